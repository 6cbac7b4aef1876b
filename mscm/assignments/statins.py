"""Assignment 5: a registry with a pharmacy's records, and the risk under a rule for starting a statin."""

from functools import lru_cache

import numpy as np
import pandas as pd

from .. import simulate
from ..cohort import Cohort
from ..plans.cloning import clone_censor_weight
from ..plans.plan import AnyPlan, Plan
from ..plans.result import Standardized
from ..plans.tmle import tmle
from ..records.builder import person_time
from ..weights.censoring import censoring_weights
from ..weights.treatment import treatment_weights
from ..weights.weights import Weights
from .assignment import Answer, Assignment, Draws, Tables
from .untidy import DAY_FIRST, Register, export, spreadsheet, tidy, typed_by_hand, yes_or_no

SIZE, YEAR, YEARS = 10_000, 365, 5
RULE = Plan(start_when="ldl > 4")
HISTORY = "ldl + angina + age"


def files(rng: Draws, effect: float) -> dict[str, bytes]:
    rows = simulate.statins(SIZE, seed=rng, years=YEARS, effect=effect).data
    register, last = Register(rng, SIZE), rows.drop_duplicates("id", keep="last")
    patients = {
        "Patient": register.ids(last),
        "Age": last["age"].to_numpy(dtype=int),
        "Enrolled": register.dates(last, 0, DAY_FIRST),
        "Closed": register.dates(last, YEAR * (last["year"] + 1), DAY_FIRST),
        "Status": typed_by_hand(rng, np.select([last["chd"] == 1, last["lost"] == 1], ["chd", "lost"], "well")),
    }
    visits = {
        "patient": register.ids(rows),
        "date": register.dates(rows, YEAR * rows["year"]),
        "ldl": rows["ldl"].clip(lower=0.5).to_numpy(),
        "angina": yes_or_no(rows["angina"]),
    }
    statin = rows[rows["statin"] == 1]
    statin = statin.assign(drug=np.where(statin["id"] % 3, "atorvastatin", "simvastatin"))
    fills = pd.concat([statin, rows[rng.random(len(rows)) < 0.3].assign(drug="omeprazole")])
    pharmacy = {
        "patient": register.ids(fills),
        "dispensed": register.dates(fills, YEAR * fills["year"]),
        "drug": typed_by_hand(rng, fills["drug"].to_numpy()),
        "days": 360,
    }
    return {
        "patients.csv": spreadsheet("Heart registry", patients),
        "visits.csv": export(rng, visits),
        "pharmacy.csv": export(rng, pharmacy),
    }


@lru_cache
def true_risk(by_rule: bool, effect: float = 1) -> float:
    size, plan = 100_000, RULE if by_rule else "never"
    world = simulate.statins(size, seed=Draws(), years=YEARS, effect=effect, censoring=False, force=plan)
    return world.data["chd"].sum() / size


def truth(effect: float) -> float:
    return true_risk(True, effect) - true_risk(False)


def build(tables: Tables, drugs: str = "statin") -> Cohort:
    patients, visits, fills = map(tidy, tables)
    return person_time(
        patients, visits, id="patient", entry="enrolled", exit="closed", event="status", event_value="chd",
        censoring={"lost": "lost"}, visit_time="date", every=YEAR, lag="treated",
        episodes=fills[fills["drug"].str.lower().str.contains(drugs)], episode_start="dispensed", episode_length="days",
    )  # fmt: skip


def weigh(cohort: Cohort, terms: str = f"treated_prev + {HISTORY}", timing: str = "start") -> Weights:
    staying = censoring_weights(cohort, f"lost ~ treated + {HISTORY}", timing=timing)
    return treatment_weights(cohort, f"treated ~ {terms}") * staying


def difference(risks: Standardized) -> Answer:
    return Answer(*risks.summary().loc["risk difference"].iloc[0][["estimate", "lower", "upper"]])


def cloned(cohort: Cohort, weights: Weights, plan: AnyPlan = RULE) -> Answer:
    plans = {"never": "never", "rule": plan}
    return difference(clone_censor_weight(cohort, plans, weights=weights, times=YEAR * YEARS))


def sound(tables: Tables) -> list[Answer]:
    cohort = build(tables)
    weights = weigh(cohort)
    plans: dict[str, AnyPlan] = {"never": "never", "rule": RULE}
    targeted = tmle(cohort, plans, outcome=f"treated + {HISTORY}", weights=weights, times=YEAR * YEARS)
    return [cloned(cohort, weights), difference(targeted)]


def mistakes(tables: Tables) -> dict[str, Answer]:
    cohort, any_drug = build(tables), build(tables, drugs="")
    weights = weigh(cohort)
    return {
        "no confounders": cloned(cohort, weigh(cohort, "treated_prev")),
        "no previous treatment": cloned(cohort, weigh(cohort, HISTORY)),
        "loss at the row's end": cloned(cohort, weigh(cohort, timing="end")),
        "every drug": cloned(any_drug, weigh(any_drug)),
        "always": cloned(cohort, weights, "always"),
        "as needed": cloned(cohort, weights, Plan(treat_when="ldl > 4")),
    }


ADVICE = {
    "no confounders": "weights that ignore why people are treated. Put what the doctor saw in the denominator.",
    "no previous treatment": "a treatment model that forgets last year's treatment. Make it with lag=, and add it.",
    "loss at the row's end": "counting those who were lost as free of disease in their last year, which nobody saw. "
    "Read about timing= in censoring_weights.",
    "every drug": "counting every prescription as a statin. Look at the pharmacy's drugs, and keep only the statins.",
    "always": "treating everyone from enrolment. The plan waits for a high LDL: use Plan(start_when=...).",
    "as needed": "a plan that stops the statin when LDL falls. Use start_when=, not treat_when=.",
}

ASSIGNMENT = Assignment("risk difference", False, (0.9, 1.8), files, sound, mistakes, ADVICE, truth)
