"""Assignment 1: a drug that starts at enrolment or at one review, and a marginal structural Cox model."""

import numpy as np
import pandas as pd

from .. import simulate
from ..cohort import Cohort
from ..estimators.cox import cox
from ..records.builder import person_time
from ..weights.treatment import treatment_weights
from ..weights.weights import Weights
from .assignment import Answer, Assignment, Draws, Tables
from .untidy import DAY_FIRST, Register, export, spreadsheet, tidy, typed_by_hand, yes_or_no

REVIEW, CLOSE = 365, 1825  # days


def records(
    rng: Draws, n: int, hazard_ratio: float, mean_life: float
) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    """The columns of the patients and of their visits. Untreated, a patient lives `mean_life` days on average."""
    rows = simulate.case_cohort(
        n, seed=rng, hazard_ratio=hazard_ratio, subcohort=None, confounding=1, second_visit=REVIEW / mean_life,
        events=1 - 1e-10,  # nobody is censored, until the study closes
    ).data  # fmt: skip
    register, last = Register(rng, n), rows.drop_duplicates("id", keep="last")
    death, day = np.ceil(last["stop"].to_numpy() * mean_life), REVIEW * rows["visit"]
    patients: dict[str, object] = {
        "Patient": register.ids(last),
        "Enrolled": register.dates(last, 0, DAY_FIRST),
        "Drug_start": register.dates(last, day.where(rows["a"] == 1).groupby(rows["id"]).min(), DAY_FIRST),
        "Last_seen": register.dates(last, np.minimum(death, CLOSE), DAY_FIRST),
        "Status": typed_by_hand(rng, np.where(death <= CLOSE, "dead", "alive")),
    }
    marker = 70 + 10 * np.where(rows["visit"] == 0, rng.normal(size=len(rows)), rows["l2"])
    visits = {"patient": register.ids(rows), "date": register.dates(rows, day), "symptoms": yes_or_no(rows["l1"])}
    return patients, visits | {"marker": marker.round(1)}


def files(rng: Draws, effect: float) -> dict[str, bytes]:
    patients, visits = records(rng, 6000, effect, mean_life=1825)
    other_lab = rng.random(len(visits["marker"])) < 0.4
    marker = np.where(other_lab, visits["marker"] / 10, visits["marker"]).round(2)
    return {
        "patients.csv": spreadsheet("Clinic register", patients),
        "visits.csv": export(rng, {**visits, "marker": marker, "unit": np.where(other_lab, "g/dL", "g/L")}),
    }


def build(patients: pd.DataFrame, visits: pd.DataFrame) -> Cohort:
    return person_time(
        patients, visits, id="patient", entry="enrolled", exit="last_seen", event="status", event_value="dead",
        treatment_start="drug_start", visit_time="date", covariates=["symptoms", "marker"],
    )  # fmt: skip


def in_one_unit(visits: pd.DataFrame) -> pd.DataFrame:
    return visits.assign(marker=visits["marker"] * np.where(visits["unit"] == "g/dL", 10, 1))


def weigh(cohort: Cohort, confounders: str = "symptoms + marker", numerator: str | None = "treated ~ 1") -> Weights:
    return treatment_weights(cohort, f"treated ~ {confounders}", numerator, absorbing=True, by="start")


def sound(tables: Tables) -> list[Answer]:
    patients, visits = map(tidy, tables)
    cohort = build(patients, in_one_unit(visits))
    weights = weigh(cohort)
    return [
        Answer.of(cox(cohort, "treated", weights=weights)),
        Answer.of(cox(cohort, "treated", weights=weights, variance="stacked")),
        Answer.of(cox(cohort, "treated", weights=weigh(cohort, numerator=None))),
        Answer.of(cox(cohort, "treated", weights=weigh(cohort, "symptoms + rcs(marker, 4)"))),
    ]


def mistakes(tables: Tables) -> dict[str, Answer]:
    patients, visits = map(tidy, tables)
    cohort, mixed = build(patients, in_one_unit(visits)), build(patients, visits)
    ever = cohort.assign(treated=cohort.data.groupby("patient")["treated"].transform("max"))
    formulas = "treated ~ symptoms + marker", "treated ~ 1"
    fits = {
        "no weights": cox(cohort, "treated"),
        "adjusted": cox(cohort, "treated + symptoms + marker"),
        "ever treated": cox(ever, "treated"),
        "marker left out": cox(cohort, "treated", weights=weigh(cohort, "symptoms")),
        "symptoms left out": cox(cohort, "treated", weights=weigh(cohort, "marker")),
        "one model": cox(cohort, "treated", weights=treatment_weights(cohort, *formulas, absorbing=True)),
        "not absorbing": cox(cohort, "treated", weights=treatment_weights(cohort, *formulas, by="start")),
        "mixed units": cox(mixed, "treated", weights=weigh(mixed)),
        "model variance": cox(cohort, "treated", weights=weigh(cohort, numerator=None), variance="model"),
    }
    return {name: Answer.of(fit) for name, fit in fits.items()}


LEFT_OUT = "weights that leave out a confounder. Check the balance of everything that the doctor saw."
ADVICE = {
    "no weights": "a Cox model with no weights, or with weights that cancel. Pass weights= to cox, and keep the "
    "confounders out of the numerator.",
    "adjusted": "a Cox model that adjusts for the symptoms and the marker, which treatment changes. Put them in the "
    "weights' denominator only.",
    "ever treated": "counting people as treated from enrolment because they start later. Let treatment change on the "
    "day that it starts.",
    "marker left out": LEFT_OUT,
    "symptoms left out": LEFT_OUT,
    "one model": 'one treatment model for both decisions, although the first was made by lot. Pass by="start".',
    "not absorbing": "weights that take staying on the drug for a new decision. Nobody stops, so pass absorbing=True.",
    "mixed units": "taking the marker as it is written. Draw its histogram, and read the column beside it.",
    "model variance": "a model-based variance, which takes the weights for numbers of people. Use the robust one.",
}

ASSIGNMENT = Assignment("hazard ratio", True, (0.4, 0.9), files, sound, mistakes, ADVICE)
