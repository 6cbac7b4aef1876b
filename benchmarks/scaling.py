"""Time the work that grows fastest with a study's size against that of another commit, and compare their numbers.

    uv run python benchmarks/scaling.py [commit]

Times are processor seconds on one thread, the least of three runs. It needs git and the history.
"""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from resampling import ROOT, checked_out, using
from scipy.special import expit

import mscm

BEFORE = "ea7f30f"


def untied(n):
    """One row each, with exact times of the event and of loss."""
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, n))
    a = (rng.random(n) < expit(0.5 * x)).astype(int)
    event, loss = rng.exponential(5 / np.exp(0.5 * x + 0.3 * z - 0.5 * a)), rng.exponential(8 / np.exp(0.5 * z), n)
    stop = np.minimum(np.minimum(event, loss), 8)
    table = pd.DataFrame({"a": a, "x": x, "z": z, "stop": stop, "y": stop == event, "lost": stop == loss})
    return mscm.Cohort(table, stop="stop", event="y")


def standardised(cohort):
    return mscm.standardize(cohort, lambda c: mscm.cox(c, "a + x + z"), treatment="a", times=[2, 7]).summary()


def censored(cohort):
    weights = mscm.censoring_weights(cohort, "lost ~ a + x + z", "lost ~ a + x", model="cox")
    return mscm.cox(cohort, "a + x", weights=weights).summary()[["coef", "se"]]


def registry(n):
    cohort = mscm.simulate.statins(n, seed=1)
    return cohort.assign(log_age=lambda rows: np.log(rows.age), age_2=lambda rows: rows.age**2)


def simulated(cohort, age):
    return mscm.g_formula(
        cohort,
        ["never", "always", "natural"],
        outcome=f"statin + ldl + angina + {age}",
        covariates=[f"ldl ~ ldl_prev + statin_prev + {age}", f"angina ~ angina_prev + ldl + {age}"],
        treatment=f"statin ~ statin_prev + ldl + angina + {age}",
        lost="lost",
        times=10,
    ).summary()


def daily(n):
    """1,800 days, with a marker that wanders, a complication and a treatment that both last."""
    rng, days = np.random.default_rng(1), []
    age, marker, ill, a, alive = rng.normal(size=n), rng.normal(size=n), np.zeros(n), np.zeros(n), np.ones(n, bool)
    for day in range(1800):
        before = {"marker_prev": marker, "ill_prev": ill, "a_prev": a}
        marker = 0.98 * marker - 0.005 * a + rng.normal(0, 0.2, n)
        ill = np.maximum(ill, rng.random(n) < expit(-7.5 + 0.5 * marker))
        a = np.maximum(a, rng.random(n) < (0.3 if day == 0 else expit(-7.5 + 0.3 * marker + ill)))
        y = rng.random(n) < expit(-8 + 0.4 * marker + ill + 0.3 * age - 0.3 * a)
        now = {"id": range(n), "day": day, "age": age, "marker": marker, "ill": ill, "a": a, "y": y}
        days.append(pd.DataFrame(now | before)[alive])
        alive &= ~y
    return mscm.Cohort(pd.concat(days), id="id", time="day", event="y")


def day_by_day(cohort):
    return mscm.g_formula(
        cohort,
        ["never", "always", "natural"],
        outcome="a + marker + ill + age + rcs(day, 3)",
        covariates=["marker ~ marker_prev + a_prev", "ill ~ marker + age"],
        treatment="a ~ marker + ill",
        times=1800,
    ).summary()


WORK = {
    "standardize, 3,000": (untied, 3_000, standardised),
    "standardize, 30,000": (untied, 30_000, standardised),
    "Cox censoring weights, 3,000": (untied, 3_000, censored),
    "Cox censoring weights, 30,000": (untied, 30_000, censored),
    "g-formula, columns": (registry, 5_000, lambda cohort: simulated(cohort, "log_age + age_2")),
    "g-formula, log(x) and I(x**2)": (registry, 5_000, lambda cohort: simulated(cohort, "log(age) + I(age**2)")),
    "g-formula, 1,800 days": (daily, 150, day_by_day),
}
GOALS = [15, 30, 1.3]  # for the second of each pair over the first; the last work should take under 10 s


def measure(name):
    make, size, analyse = WORK[name]
    cohort, taken = make(size), []
    warnings.filterwarnings("error", category=mscm.MscmWarning)
    while len(taken) < 3 and sum(taken) < 15:
        began = time.process_time()
        table = analyse(cohort)
        taken.append(time.process_time() - began)
    print(json.dumps([min(taken), table.to_numpy().ravel().tolist()]))


def main(commit=BEFORE):
    times = []
    with checked_out(commit) as old:
        for name in WORK:
            (before, expected), (now, found) = (using(folder, name, __file__) for folder in (old, ROOT))
            apart = np.abs(np.subtract(found, expected)).max()
            print(f"{name:<32}{now:8.3f} s, against {before:7.3f} s; at most {apart:.0e} apart")
            assert apart < 1e-8
            times.append(now)
    for k, goal in enumerate(GOALS):
        print(f"{list(WORK)[2 * k + 1]}: {times[2 * k + 1] / times[2 * k]:.2f} times as long (goal: {goal})")


if __name__ == "__main__":
    measure(sys.argv[2]) if "--measure" in sys.argv else main(*sys.argv[1:])
