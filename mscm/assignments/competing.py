"""Assignment 4: a trial whose patients may die of something else, and the total effect on the risk of heart disease."""

from functools import lru_cache

import numpy as np

from .. import simulate
from ..cohort import Cohort
from ..estimators.cumulative_incidence import Incidence, cumulative_incidence
from ..estimators.kaplan_meier import Curves, kaplan_meier
from ..records.builder import person_time
from ..weights.censoring import censoring_weights
from ..weights.weights import Weights
from .assignment import Answer, Assignment, Draws, Tables
from .untidy import DAY_FIRST, Register, export, spreadsheet, tidy, typed_by_hand, yes_or_no

SIZE, YEAR, YEARS = 8000, 364, 4
GROUPS = ["age_group", "tc_group", "hdl_group"]
CONDITIONS = ["smoking", "diabetes", "prior_drugs", "hypertension", "angina"]
HISTORY = " + ".join([*GROUPS, *CONDITIONS, "ldl", "stroke"])


def files(rng: Draws, effect: float) -> dict[str, bytes]:
    rows = simulate.klis(SIZE, seed=rng, hazard_ratio=effect, strong=True).data.query(f"start < {YEARS}")
    register, last = Register(rng, SIZE), rows.drop_duplicates("id", keep="last")
    status = np.select([last["event"] == 1, last["died"] == 1, last["lost"] == 1], ["chd", "died", "lost"], "well")
    patients = {
        "Patient": register.ids(last),
        "Arm": np.where(last["arm"], "drug", "control"),
        **{name.capitalize(): last[name].cat.codes.to_numpy() + 1 for name in GROUPS},
        **{name.capitalize(): yes_or_no(last[name]) for name in CONDITIONS},
        "Randomised": register.dates(last, 0, DAY_FIRST),
        "Last_seen": register.dates(last, np.ceil(YEAR * last["stop"]), DAY_FIRST),
        "Status": typed_by_hand(rng, status),
    }
    visits = {
        "patient": register.ids(rows),
        "date": register.dates(rows, YEAR * rows["start"]),
        "ldl": rows["ldl"].round().clip(lower=20).to_numpy(dtype=int),
        "stroke": yes_or_no(rows["infarction"]),
    }
    return {"patients.csv": spreadsheet("Trial register", patients), "visits.csv": export(rng, visits)}


@lru_cache
def true_risk(plan: str, effect: float = 1) -> float:
    size = 100_000
    rows = simulate.klis(size, seed=Draws(), hazard_ratio=effect, strong=True, force=plan, loss=False).data
    return rows["event"][rows["stop"] <= YEARS].sum() / size


def truth(effect: float) -> float:
    return true_risk("always", effect) - true_risk("never")


def build(tables: Tables) -> Cohort:
    patients, visits = map(tidy, tables)
    return person_time(
        patients, visits, id="patient", entry="randomised", exit="last_seen", event="status", event_value="chd",
        censoring={"lost": "lost", "died": "died"}, visit_time="date",
    )  # fmt: skip


def staying(trial: Cohort, ending: str, terms: str = HISTORY) -> Weights:
    return censoring_weights(trial, f"{ending} ~ {terms}", model="cox", by="arm")


def difference(curves: Curves | Incidence) -> Answer:
    end = curves.at(YEAR * YEARS).set_index("group")
    risk = end["risk"] if "risk" in end else 1 - end["survival"]
    return Answer.around(risk["drug"] - risk["control"], float(np.hypot(*end["se"])))


def sound(tables: Tables) -> list[Answer]:
    trial = build(tables)
    return [difference(cumulative_incidence(trial, competing="died", by="arm", weights=staying(trial, "lost")))]


def mistakes(tables: Tables) -> dict[str, Answer]:
    trial = build(tables)
    rows, not_lost = trial.data, staying(trial, "lost")
    rows = rows.assign(either=rows["status"] | rows["died"])
    either = Cohort(rows, id="patient", start="start", stop="stop", event="either")
    curves: dict[str, Curves | Incidence] = {
        "deaths censored": kaplan_meier(trial, by="arm", weights=not_lost),
        "direct effect": kaplan_meier(trial, by="arm", weights=not_lost * staying(trial, "died")),
        "either event": kaplan_meier(either, by="arm", weights=staying(either, "lost")),
        "no loss weights": cumulative_incidence(trial, competing="died", by="arm"),
    }
    return {name: difference(found) for name, found in curves.items()}


ADVICE = {
    "deaths censored": "Kaplan-Meier curves, which go on counting the dead as if they could fall ill. Use "
    "cumulative_incidence with competing=.",
    "direct effect": "weighting the other deaths away, which gives the direct effect. For the total effect, let them "
    "happen: use cumulative_incidence with competing=, and weight for loss only.",
    "either event": "counting other deaths as the outcome. Make heart disease the event, and pass the deaths as "
    "competing=.",
    "no loss weights": "taking those who were lost to be like those who stayed. Pass censoring_weights for loss.",
}

ASSIGNMENT = Assignment("risk difference", False, (0.4, 0.9), files, sound, mistakes, ADVICE, truth)
