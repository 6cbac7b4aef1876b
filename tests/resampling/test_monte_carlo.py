import io
import sys
from functools import partial

import joblib
import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from threadpoolctl import threadpool_info

import mscm
from mscm.errors import warn
from mscm.resampling.replicates import count_causes

simulate = partial(mscm.simulate.case_cohort, 300, subcohort=None)


def normal(seed):
    return np.random.default_rng(seed).normal()


def study(replicates=12, **options):
    estimators = {"cox": lambda cohort: mscm.cox(cohort, "a + l2")}
    return mscm.monte_carlo(simulate, estimators, truth=0, replicates=replicates, seed=1, **options)


def test_every_measure_by_hand():
    values = iter([0.0, 1, 2, 5])
    found = mscm.monte_carlo(
        lambda _: next(values), {"e": lambda v: (v, 1, v - 1.5, v + 1.5)}, truth=1, replicates=4, seed=0
    )
    row = found.summary().loc["e"]
    expected = {"bias": 1, "empirical_se": np.sqrt(14 / 3), "mean_se": 1, "mse": 4.5, "ci_length": 3}
    expected |= {"coverage": 0.75, "rejection": 0.5, "bias_mcse": np.sqrt(14 / 3) / 2, "coverage_mcse": 0.25}
    assert row[list(expected)].to_dict() == approx(expected)


def test_monte_carlo_errors_match_normal_theory():
    n = 20_000
    row = mscm.monte_carlo(normal, {"e": lambda z: (z, 1)}, truth=0, replicates=n, seed=0).summary().loc["e"]
    theory = {"bias": (0, 1), "empirical_se": (1, 0.5), "mse": (1, 2), "coverage": (0.95, 0.95 * 0.05)}
    for name, (value, variance) in theory.items():
        assert row[name] == approx(value, abs=3 * np.sqrt(variance / n))
        assert row[f"{name}_mcse"] == approx(np.sqrt(variance / n), rel=0.05)


def test_a_replicate_can_be_reproduced_from_its_seed_and_more_replicates_extend_the_same_ones():
    few = study(5).estimates
    assert few.estimate[3] == approx(mscm.cox(simulate(seed=few.seed[3]), "a + l2").params["a"])
    assert few.equals(study().estimates.head(5))


def test_workers_change_nothing():
    assert study().estimates.equals(study(n_jobs=2).estimates)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_replicate_runs_on_one_blas_thread(n_jobs):
    threads = {"threads": lambda _: max(pool["num_threads"] for pool in threadpool_info())}
    assert set(mscm.monte_carlo(normal, threads, truth=1, replicates=4, seed=0, n_jobs=n_jobs).estimates.estimate) == {
        1
    }


def test_a_dask_cluster_gives_the_same_numbers():
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        found = study(n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert found.estimates.equals(study().estimates)


def test_truth_by_term_and_results_from_other_libraries():
    estimators = {"ours": lambda c: mscm.cox(c, "a + l2"), "theirs": lambda c: smf.ols("stop ~ a", c.data).fit()}
    found = mscm.monte_carlo(simulate, estimators, truth={"a": 0, "l2": 1}, replicates=3, seed=0)
    assert list(found.summary().term.items()) == [("ours", "a"), ("ours", "l2"), ("theirs", "a")]


def test_failures_and_warnings_are_counted_by_cause():
    def fussy(z):
        if z > 1:
            raise mscm.FitError(f"No root below {z:.3f}. Try again.")
        if 0 < z < 0.5:
            warn("Close to zero.")
        return np.inf if z < -1 else z

    with pytest.warns(mscm.MscmWarning, match="'fussy' gave no estimate in .* of 100 replicates"):
        found = mscm.monte_carlo(normal, {"all": lambda z: z, "fussy": fussy}, truth=0, replicates=100, seed=0)
    z = found.estimates.query("estimator == 'all'").estimate
    assert found.failures.set_index("cause").replicates.to_dict() == {
        "FitError: No root below #": (z > 1).sum(),
        "FitError: The estimate is missing or runs to infinity": (z < -1).sum(),
    }
    row = found.summary().loc["fussy"]
    assert (row.failed, row.warned, row.bias) == approx(
        ((z.abs() > 1).sum(), z.between(0, 0.5).sum(), z[z.abs() <= 1].mean())
    )
    assert found.warnings.replicates.item() == row.warned
    assert f"No estimate: fussy {row.failed}" in repr(found)


def test_causes_ignore_who_and_how_much():
    messages = ["'l2' is 1e-07 for person 12. Fix.", "'l2' is 0.5 for people 1, 2, 3, 4, 5 and 1,204 more. Fix it."]
    assert count_causes([*messages, "'l2' is -3 for people P1 and P2."]).to_dict() == {"'l2' is # for some people": 3}


@pytest.mark.parametrize(
    ("make", "estimator", "truth", "message"),
    [
        (simulate, lambda c: mscm.cox(c, "b"), 0, "DataError: The table has no column 'b'"),
        (simulate, lambda c: mscm.cox(c, "a"), {"azt": 0}, "truth names 'azt', but the result's terms are 'a'"),
        (lambda seed: 1 / 0, float, 0, "ZeroDivisionError"),
    ],
)
def test_an_estimator_that_never_works_is_an_error(make, estimator, truth, message):
    with pytest.raises(mscm.FitError, match=f"failed in every replicate.*{message}"):
        mscm.monte_carlo(make, {"e": estimator}, truth=truth, replicates=3, seed=0)


@pytest.mark.parametrize("option", [{"seed": None}, {"replicates": 1}, {"n_jobs": 0}, {"truth": "0"}])
def test_bad_settings(option):
    with pytest.raises(mscm.DataError, match=f"{next(iter(option))} must be"):
        mscm.monte_carlo(normal, {"e": float}, **{"truth": 0, "replicates": 3, "seed": 0} | option)


@pytest.mark.parametrize(
    ("place", "setting", "shown"),
    [("terminal", "", True), ("notebook", "", True), ("notebook", "0", False), ("log", "", False)],
)
def test_progress_is_shown_only_to_someone_watching(monkeypatch, place, setting, shown):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("MSCM_PROGRESS", setting)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    mscm.monte_carlo(normal, {"e": float}, truth=0, replicates=3, seed=0)
    assert ("replicates" in stream.getvalue()) == shown


def test_estimators_that_fail_alike_share_one_warning():
    def fussy(divisor):
        return lambda seed: 1 / (seed % divisor)

    estimators = {"one": fussy(2), "other": fussy(7), "twin": fussy(2)}
    with pytest.warns(mscm.MscmWarning) as caught:
        mscm.monte_carlo(lambda seed: seed, estimators, truth=0, replicates=50, seed=1)
    assert [str(one.message).split(" gave")[0] for one in caught] == ["'one' and 'twin'", "'other'"]
