"""Run mscm beside lifelines, statsmodels and R on the same data and one thread, and check that they agree.

    uv run python benchmarks/peers.py

Our times include building the Cohort and the design. The two sides of a ratio take turns, so that a change in the
machine's speed touches both, and we report medians. Memory is the peak that Python and NumPy allocate during a first,
untimed run, beyond the table itself. It needs 7 GB, and Linux or macOS; --quick skips the largest tables.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from lifelines import CoxTimeVaryingFitter
from papers import MACS_BASELINE, MACS_CURRENT, macs_analysis, peak_memory
from threadpoolctl import threadpool_limits

import mscm
from mscm.cohort import rows_of
from mscm.formulas.splines import spline_basis
from mscm.kernels.arrays import weighted_gram
from mscm.models import Hazard, fit_model

COVARIATES = [f"x{j}" for j in range(16)]


def seconds(work):
    return timeit.timeit(work, number=1)


def take_turns(*works, rounds=5):
    """Each work's median time."""
    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def traced(work):
    """The answer, and the peak MiB."""
    tracemalloc.start()
    answer = work()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return answer, peak


def show(name, taken, peak=None):
    print(f"{name:<46}{taken:8.4f} s" + ("" if peak is None else f"{peak:7.0f} MiB"))


def judge(value, unit, *, least=None, most=None):
    goal, met = (f"at most {most}", value <= most) if least is None else (f"at least {least}", value >= least)
    print(f"  -> {value:.1f} {unit} (goal: {goal}; {'met' if met else 'MISSED'})")


def race(name, ours, peer, theirs, *, rtol, goal):
    """Both return the treatment's coefficient and standard error, or the peer just the coefficient."""
    ours()  # load what is imported lazily
    (answer, peak), (their_answer, their_peak) = traced(ours), traced(theirs)
    np.testing.assert_allclose(answer[: len(their_answer)], their_answer, rtol=rtol)
    taken, they_took = take_turns(ours, theirs)
    show(name, taken, peak)
    show(peer, they_took, their_peak)
    judge(they_took / taken, "times faster", least=goal)


def cox_table(macs, copies=1):
    """The MACS stand-in with its 16 outcome-model columns as plain numbers, and random weights."""
    x = (
        pd.get_dummies(macs[["azt", *MACS_BASELINE.split(" + ")]], drop_first=True)
        .astype(float)
        .set_axis(COVARIATES, axis=1)
    )
    w = np.random.default_rng(0).lognormal(0, 0.4, len(macs))
    table = x.assign(id=macs.id, start=macs.month, stop=macs.month + 1.0, event=macs.death, w=w)
    return pd.concat([table.assign(id=table.id + copy * macs.id.max()) for copy in range(copies)], ignore_index=True)


def our_cox(table):
    fit = mscm.cox(
        mscm.Cohort(table, id="id", start="start", stop="stop", event="event"), " + ".join(COVARIATES), weights="w"
    )
    return fit.params.iloc[0], fit.bse.iloc[0]


def by_statsmodels(macs):
    rows = macs.join(
        pd.DataFrame(spline_basis(macs.month.to_numpy(float), np.array([23.0, 44, 71, 94, 100]))).add_prefix("t")
    )
    base, weight = f"{MACS_BASELINE} + t0 + t1 + t2 + t3", pd.Series(1.0, rows.index)
    deciding = rows[rows.groupby("id").azt.shift(fill_value=0) == 0]
    for outcome, terms, used in (("azt", base, deciding), ("censored", f"azt + {base}", rows)):
        for extra, power in (("", 1), (f" + {MACS_CURRENT}", -1)):
            p = sm.Logit.from_formula(f"{outcome} ~ {terms}{extra}", used).fit(disp=False).predict()
            weight[used.index] *= np.where(used[outcome], p, 1 - p) ** power
    seen = rows.assign(w=weight.groupby(rows.id).cumprod()).query("censored == 0")
    fit = sm.GLM.from_formula(f"death ~ azt + {base}", seen, family=sm.families.Binomial(), var_weights=seen.w).fit()
    influence = (
        pd.DataFrame(fit.model.score_obs(fit.params)).groupby(seen.id.to_numpy()).sum().to_numpy() @ fit.cov_params()
    )
    return fit.params["azt"], np.linalg.norm(influence["azt"])


def our_pooled(macs):
    fit = macs_analysis(macs, mscm.pooled_logistic)
    return fit.params["azt"], fit.bse["azt"]


def by_lifelines(table):
    return (CoxTimeVaryingFitter().fit(table, "event", id_col="id", weights_col="w").params_.iloc[0],)


def against_r(table):
    if not shutil.which("Rscript"):
        print("R is skipped: install it, with the survival package (Debian: r-cran-survival).")
        return
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        command, rounds = ["Rscript", Path(__file__).with_name("coxph.R"), path], []
        for _ in range(3):
            from_r = subprocess.check_output(command, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
            rounds.append([*take_turns(partial(our_cox, table), rounds=3), *map(float, from_r.split())])
    taken, they_took, their_peak, *their_answer = np.median(rounds, axis=0)
    np.testing.assert_allclose(our_cox(table), their_answer, rtol=1e-6)
    show("mscm Cox", taken)
    show("R coxph", they_took, their_peak)
    judge(they_took / taken, "times faster", least=8)


def newton_step(table):
    cohort = mscm.Cohort(table, id="id", start="start", stop="stop", event="event")
    rows = rows_of(cohort)
    hazard = Hazard("event", rows, table.w.to_numpy(), efron=True)
    fit = fit_model(rows, " + ".join(COVARIATES), hazard, np.arange(len(rows)), label="").parts[0].solution
    x = np.ascontiguousarray(fit.point.x)
    step, floor, plain = take_turns(
        lambda: fit.evaluate(fit.point.beta),
        lambda: weighted_gram(x, fit.weight),
        lambda: (x.T * fit.weight) @ x,
        rounds=25,
    )
    show("One Newton step", step)
    show("One X'WX, in blocks", floor)
    show("One X'WX, in one piece", plain)
    print(f"  -> a step is {step / floor:.1f} times the blocked product, and {step / plain:.1f} times the plain one")


def beside_the_usual(name, other, table):
    _, peak = traced(partial(our_cox, other))
    taken, usual = take_turns(partial(our_cox, other), partial(our_cox, table))
    show(f"mscm Cox, {name}", taken, peak)
    judge(taken / usual, "times the time", most=15)
    judge(peak * 2**20 / (8 * len(other) * len(COVARIATES)), "design matrices", most=4)


def untied(table):
    """Each man's months are shifted a little, so that no two deaths share a time."""
    shift = np.random.default_rng(0).random(table.id.max() + 1)[table.id]
    return table.assign(start=table.start + shift, stop=table.stop + shift)


def ten_million(macs):
    table = cox_table(macs, 70)
    show(f"mscm Cox, {len(table):,} rows", seconds(partial(our_cox, table)))
    judge(peak_memory() / 1e9, "GB for the whole process, table included", most=8)


def small_analysis():
    table = mscm.simulate.iv(1000, seed=1).data

    def analyse():
        cohort = mscm.Cohort(table, id="id", start="start", stop="stop", event="event")
        mscm.cox(cohort, "A", weights=mscm.treatment_weights(cohort, "A ~ L + A_prev", "A ~ A_prev"))

    (taken,) = take_turns(analyse, rounds=200)
    show(f"A whole analysis: 1,000 people, {len(table):,} rows", taken)
    judge(1000 * taken, "ms", most=10)


def delta_method(macs):
    """`standardize` puts its intervals off until they are asked for, so we can time them alone."""
    cohort = mscm.Cohort(macs, id="id", time="month", event="death")
    weights = mscm.treatment_weights(cohort, f"azt ~ {MACS_CURRENT}", "azt ~ 1", absorbing=True)
    for estimator, time in ((mscm.cox, ""), (mscm.pooled_logistic, " + rcs(month, 5)")):
        fit = partial(estimator, formula=f"azt + {MACS_BASELINE}{time}", weights=weights)
        for times in ([60], [12, 24, 36, 48, 60]):
            risks = partial(mscm.standardize, cohort, fit, treatment="azt", times=times)
            rounds = [[seconds(partial(fit, cohort)), seconds(risks().summary)] for _ in range(25)]
            fitting, taken = np.median(rounds, axis=0)
            show(f"Intervals from {estimator.__name__}, {len(times)} time(s)", taken)
            judge(taken / fitting, "times the outcome model's fit", most=1)


def imports():
    commands = ([sys.executable, "-c", f"import {module}"] for module in ("mscm", "pandas"))
    taken, they_took = take_turns(*(partial(subprocess.run, command, check=True) for command in commands))
    show("import mscm", taken)
    show("import pandas", they_took)
    judge(taken / they_took, "times the time", most=2)


def main():
    macs = mscm.simulate.macs(seed=2000).data
    table = cox_table(macs)
    # lifelines stops sooner than we do, so it agrees to fewer digits.
    ours, theirs = partial(our_cox, table), partial(by_lifelines, table)
    race(f"mscm Cox, {len(table):,} rows", ours, "lifelines, no robust SE", theirs, rtol=1e-4, goal=9)
    against_r(table)
    newton_step(table)
    ours, theirs = partial(our_pooled, macs), partial(by_statsmodels, macs)
    race("mscm, four weight models and pooled logistic", ours, "statsmodels", theirs, rtol=1e-6, goal=7)
    small_analysis()
    delta_method(macs)
    imports()
    beside_the_usual("untied times", untied(table), table)
    if "--quick" not in sys.argv:
        beside_the_usual("10 times the rows", cox_table(macs, 10), table)
        ten_million(macs)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
