"""Run mscm beside lifelines, statsmodels and R on the same data and one thread, and check that they agree.

    uv run python benchmarks/peers.py

Times are the best of several runs, and include building the Cohort and the design. Memory is the peak that Python
and NumPy allocate during a further run, beyond the table itself. It needs about 8 GB; --quick skips the largest tables.
"""

import shutil
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from lifelines import CoxTimeVaryingFitter
from papers import MACS_BASELINE, MACS_CURRENT, macs_analysis
from threadpoolctl import threadpool_limits

import mscm
from mscm.formulas.splines import spline_basis
from mscm.kernels.arrays import weighted_gram
from mscm.kernels.cox import CoxSolution
from mscm.kernels.scaling import scale

COVARIATES = [f"x{j}" for j in range(16)]


def best(work, runs=5):
    return min(timeit.repeat(work, number=1, repeat=runs))


def measure(name, work, runs=5):
    """Print and return the seconds, with the peak MiB and the answer."""
    seconds = best(work, runs)
    tracemalloc.start()
    answer = work()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(f"{name:<46}{seconds:8.3f} s {peak:7.0f} MiB")
    return seconds, peak, answer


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


def against_cox_peers(table):
    ours, peak, answer = measure(f"mscm Cox, {len(table):,} rows", lambda: our_cox(table))
    fitter = CoxTimeVaryingFitter()
    theirs, _, coef = measure(
        "lifelines, no robust SE", lambda: fitter.fit(table, "event", id_col="id", weights_col="w").params_.iloc[0], 2
    )
    np.testing.assert_allclose(answer[0], coef, rtol=1e-4)  # lifelines stops sooner
    print(f"  -> {theirs / ours:.1f} times faster than lifelines")
    if not shutil.which("Rscript"):
        print("R is skipped: install it, with the survival package (Debian: r-cran-survival).")
        return ours
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        output = subprocess.check_output(["Rscript", Path(__file__).with_name("coxph.R"), path], text=True)
    seconds, peak, *from_r = map(float, output.split())
    np.testing.assert_allclose(answer, from_r, rtol=1e-6)
    print(f"{'R coxph':<46}{seconds:8.3f} s {peak:7.0f} MiB\n  -> {seconds / ours:.1f} times faster than R")
    return ours


def newton_step(table):
    cohort = mscm.Cohort(table, id="id", start="start", stop="stop", event="event")
    scaled = scale(list(table[COVARIATES].to_numpy().T), len(table), intercept=False, centre=True, by_row=True)
    fit = CoxSolution(scaled, cohort._histories.risk_sets, table.w.to_numpy(), efron=True)
    step, floor = best(lambda: fit.evaluate(fit.point.beta)), best(lambda: weighted_gram(fit.x, fit.weight))
    print(
        f"One Newton step {1000 * step:.1f} ms; one X'WX {1000 * floor:.1f} ms\n  -> {step / floor:.1f} times the floor"
    )


def scaling(macs, table, seconds):
    # Each man's months are shifted a little, so that no two deaths share a time.
    shift = np.random.default_rng(0).random(table.id.max() + 1)[table.id]
    larger = {"untied times": lambda: table.assign(start=table.start + shift, stop=table.stop + shift)}
    larger |= {"10 times the rows": lambda: cox_table(macs, 10), "10 million rows": lambda: cox_table(macs, 70)}
    for name, make in larger.items():
        rows = make()
        taken, peak, _ = measure(f"mscm Cox, {name}", lambda rows=rows: our_cox(rows), 1 if len(rows) > 5e6 else 3)
        size = rows.memory_usage().sum() / 2**20
        print(
            f"  -> {taken / seconds:.1f} times the time; {peak / (len(rows) * 128 / 2**20):.1f} design matrices; the "
            f"table is {size:.0f} MiB"
        )


def small_analysis():
    table = mscm.simulate.iv(1000, seed=1).data

    def analyse():
        cohort = mscm.Cohort(table, id="id", start="start", stop="stop", event="event")
        mscm.cox(cohort, "A", weights=mscm.treatment_weights(cohort, "A ~ L + A_prev", "A ~ A_prev"))

    print(f"A whole analysis of 1,000 people: {1000 * best(analyse, 50):.1f} ms")


def imports():
    ours, theirs = (
        best(lambda m=m: subprocess.run([sys.executable, "-c", f"import {m}"], check=True)) for m in ("mscm", "pandas")
    )
    print(f"import mscm {ours:.2f} s; import pandas {theirs:.2f} s\n  -> {ours / theirs:.1f} times the time")


def main():
    macs = mscm.simulate.macs(seed=2000).data
    table = cox_table(macs)
    seconds = against_cox_peers(table)
    newton_step(table)
    ours, _, fit = measure(
        "mscm, four weight models and pooled logistic", lambda: macs_analysis(macs, mscm.pooled_logistic)
    )
    theirs, _, answer = measure("statsmodels", lambda: by_statsmodels(macs), 2)
    np.testing.assert_allclose((fit.params["azt"], fit.bse["azt"]), answer, rtol=1e-6)
    print(f"  -> {theirs / ours:.1f} times faster than statsmodels")
    small_analysis()
    imports()
    if "--quick" not in sys.argv:
        scaling(macs, table, seconds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
