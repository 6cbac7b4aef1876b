"""Assignment 3: a trial whose patients switch treatment, and a rank-preserving structural failure time model."""

import numpy as np

from .. import simulate
from ..cohort import Cohort
from ..estimators.cox import cox
from ..estimators.rpsft import rpsft
from ..records.builder import person_time
from .assignment import Answer, Assignment, Draws, Tables, as_cohort
from .untidy import DAY_FIRST, Register, export, spreadsheet, tidy, typed_by_hand

SIZE, MONTH, MONTHS = 5000, 30, 48


def files(rng: Draws, effect: float) -> dict[str, bytes]:
    rows = simulate.noncompliance(SIZE, seed=rng, effect=np.log(effect), end=MONTHS).data
    register, last = Register(rng, SIZE), rows.drop_duplicates("id", keep="last")
    patients = {
        "Patient": register.ids(last),
        "Arm": np.where(last["arm"], "drug", "control"),
        "Randomised": register.dates(last, 0, DAY_FIRST),
        "Last_seen": register.dates(last, np.ceil(MONTH * last["stop"]), DAY_FIRST),
        "Status": typed_by_hand(rng, np.where(last["event"], "dead", "alive")),
    }
    spell = ((rows["S"] != rows["prev"]) | (rows["visit"] == 0)).cumsum()
    spells = rows[rows["S"] == 1].groupby(spell).agg({"id": "first", "start": "first", "stop": "last"})
    began, ended = (register.dates(spells, np.ceil(MONTH * spells[name])) for name in ("start", "stop"))
    return {
        "patients.csv": spreadsheet("Trial register", patients),
        "spells.csv": export(rng, {"patient": register.ids(spells), "began": began, "ended": ended}),
    }


def build(tables: Tables) -> Cohort:
    patients, spells = map(tidy, tables)
    return person_time(
        patients.assign(arm=(patients["arm"] == "drug").astype(int), planned=MONTH * MONTHS),
        id="patient", entry="randomised", exit="last_seen", event="status", event_value="dead",
        episodes=spells, episode_start="began", episode_stop="ended",
    )  # fmt: skip


def sound(tables: Tables) -> list[Answer]:
    return [Answer.of(rpsft(build(tables), treatment="treated", arm="arm", censor_time="planned"), "psi")]


def mistakes(tables: Tables) -> dict[str, Answer]:
    trial = build(tables)
    rows = trial.data
    switched = (rows["treated"] != rows["arm"]).groupby(rows["patient"])
    # With a steady hazard, one over a hazard ratio is a ratio of survival times.
    return {
        "intention to treat": Answer.of(cox(trial, "arm"), "arm").reversed(),
        "arm as treatment": Answer.of(rpsft(trial, treatment="arm", arm="arm", censor_time="planned"), "psi"),
        "censored at the switch": Answer.of(cox(as_cohort(rows[~switched.cummax()]), "arm"), "arm").reversed(),
        "as treated": Answer.of(cox(trial, "treated")).reversed(),
        "switchers dropped": Answer.of(cox(as_cohort(rows[~switched.transform("any")]), "arm"), "arm").reversed(),
        "no recensoring": Answer.of(rpsft(trial, treatment="treated", arm="arm"), "psi"),
    }


AS_RANDOMISED = (
    "comparing the arms as randomised, which is the effect of offering the drug. Use rpsft, and give it the treatment "
    "received as treatment=."
)
PER_PROTOCOL = "dropping or censoring those who switched, which undoes the randomisation. Keep everyone, and use rpsft."
ADVICE = {
    "intention to treat": AS_RANDOMISED,
    "arm as treatment": AS_RANDOMISED,
    "censored at the switch": PER_PROTOCOL,
    "switchers dropped": PER_PROTOCOL,
    "as treated": "comparing time on the drug with time off it, although sicker patients switch to it. Use rpsft, "
    "which compares the arms.",
    "no recensoring": "leaving out the recensoring. Give rpsft each patient's planned follow-up as censor_time=.",
    "reversed": "reporting the hazard ratio that rpsft prints, which is exp(-coef). The ratio of survival times is one "
    "over it, and so are its limits. If you did that already, check that 1 means the drug.",
}

ASSIGNMENT = Assignment("ratio of survival times", True, (1.6, 2.6), files, sound, mistakes, ADVICE)
