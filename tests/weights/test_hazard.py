"""Cox censoring weights, which change inside a row."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from pytest import approx
from statsmodels.duration.hazard_regression import PHReg

import mscm
from mscm.errors import collect_warnings
from mscm.kernels import drift
from tests import naive
from tests.tables import cohort_of, put, random_table


def with_endings(seed, ties):
    table = random_table(seed, people=130, ties=ties)
    last = table.stop == table.groupby("id").stop.transform("max")
    table["start"] = table.groupby("id").stop.shift().fillna(table.start)  # no gaps
    cause = np.random.default_rng(seed).integers(4, size=len(table)) * last
    return table.assign(event=(cause == 1) * 1, lost=(cause == 2) * 1, died=(cause == 3) * 1)


def split_by_hand(table, cause_formulas):
    """Rows cut at every exit time, each with its weight from statsmodels' coefficients and Breslow's jumps."""
    cuts = np.unique(table.stop)
    pieces = []
    for row in table.itertuples(index=False):
        edges = [row.start, *cuts[(cuts > row.start) & (cuts <= row.stop)]]
        for start, stop in pairwise(edges):
            ends = {name: getattr(row, name) * (stop == row.stop) for name in ("event", "lost", "died")}
            pieces.append(row._asdict() | {"start": start, "stop": stop} | ends)
    pieces = pd.DataFrame(pieces)
    hazard = pd.Series(0.0, pieces.index)
    for cause, columns, sign in cause_formulas:
        for group, own in table.groupby("group"):
            entry = own.start + 10 + 1e-9  # statsmodels wants positive times, and counts a row at its own start
            alpha = PHReg(own.stop + 10, own[columns], own[cause], entry=entry).fit().params if columns else np.empty(0)
            jumps = naive.cox_terms(own.assign(event=own[cause], w=1), columns, alpha, efron=False)[2]
            mine = pieces[pieces.group == group]
            hazard[mine.index] += sign * mine.stop.map(jumps).fillna(0) * np.exp(mine[columns].to_numpy(float) @ alpha)
    return pieces.assign(ipcw=np.exp(hazard.groupby(pieces.id).cumsum() - hazard))


def test_six_men_by_hand():
    # Losses at 1 (of 6 at risk) and at 3 (of 4): the hazard strictly before each exit.
    table = pd.DataFrame({"stop": [1, 2, 3, 3, 4, 5], "event": [0, 1, 0, 1, 1, 0], "lost": [1, 0, 1, 0, 0, 0]})
    weights = mscm.censoring_weights(mscm.Cohort(table, stop="stop", event="event"), "lost ~ 1", model="cox")
    assert list(np.log(weights.to_series())) == approx([0, 1 / 6, 1 / 6, 1 / 6, 5 / 12, 5 / 12])
    assert list(np.log(weights.summary([1, 1.5, 3, 3.5])["max"])) == approx([0, 1 / 6, 1 / 6, 5 / 12])


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize(("ties", "cells"), [(True, 10**6), (False, 10**6), (False, 200)])
def test_everything_equals_the_same_on_rows_split_by_hand(ties, cells, truncate, monkeypatch):
    monkeypatch.setattr(drift, "BLOCK_CELLS", cells)
    monkeypatch.setattr(drift, "KEPT_CELLS", 3 * cells)
    table = with_endings(0, ties)
    cohort = cohort_of(table.sample(frac=1, random_state=0))
    lost = mscm.censoring_weights(cohort, "lost ~ a + x", model="cox", by="group")
    died = mscm.censoring_weights(cohort, "died ~ a + x", "died ~ a", model="cox", by="group")
    weights = pickle.loads(pickle.dumps(lost * "w" * died))
    pieces = split_by_hand(table, [("lost", ["a", "x"], 1), ("died", ["a", "x"], 1), ("died", ["a"], -1)]).eval(
        "w = w * ipcw"
    )
    if truncate:
        pieces["w"] = pieces.w.clip(*weights.to_series().quantile([0.1, 0.9]))
        weights = weights.truncate(0.1, 0.9)
    at_stop = table[["id", "stop"]].merge(pieces).w
    assert list(weights.to_series().sort_index()) == approx(list(at_stop))

    def numbers(cohort, weights):
        fit = mscm.cox(cohort, "a + x", weights=weights, strata="group")
        curves = mscm.kaplan_meier(cohort, by="group", weights=weights).at([2, 4])
        with collect_warnings():  # some of these groups are small
            test = mscm.log_rank(cohort, "group", weights=weights)
        return [
            *fit.params,
            *fit.bse,
            *fit.baseline_cumulative_hazard([2, 4]),
            *curves.survival,
            *curves.se,
            test.statistic,
        ]

    assert numbers(cohort, weights) == approx(numbers(cohort_of(pieces), "w"))


def test_ridge_against_lifelines():
    table = with_endings(1, ties=False).eval("start = start + 10").eval("stop = stop + 10")
    ours = mscm.censoring_weights(cohort_of(table), "lost ~ x", model="cox", ridge=5).models["lost: denominator"]
    # lifelines multiplies its penalty by the number of rows, and divides the variance by one less.
    fitter = CoxTimeVaryingFitter(penalizer=5 * (len(table) - 1) / len(table) ** 2)
    theirs = fitter.fit(table[["id", "start", "stop", "lost", "x"]], "lost", id_col="id")
    assert ours.params["x"] == approx(theirs.params_["x"], rel=1e-4)


def test_a_rare_covariate_warns_and_the_weights_converge_unless_a_ridge_holds_it():
    table = with_endings(2, ties=False)
    table["rare"] = table.id.isin(table.id[table.died == 1][:6])
    with pytest.warns(mscm.MscmWarning, match="'lost: denominator', the coefficient of 'rare' runs to infinity"):
        weights = mscm.censoring_weights(cohort_of(table), "lost ~ x + rare", model="cox").to_series()
    others = mscm.censoring_weights(cohort_of(table[~table.rare]), "lost ~ x", model="cox").to_series()
    assert list(weights) == approx(list(others.reindex(table.index, fill_value=1)))
    held = mscm.censoring_weights(cohort_of(table), "lost ~ x + rare", model="cox", ridge=0.25)
    assert -5 < held.models["lost: denominator"].params["rare"] < 0


def test_a_cause_that_never_occurs_in_an_arm_gives_weight_one_there():
    table = with_endings(0, ties=True).eval("lost = lost * group")
    weights = mscm.censoring_weights(cohort_of(table), "lost ~ x", model="cox", by="group").to_series()
    assert weights.groupby(table.group).max().tolist() == [1, approx(weights.max())]
    assert weights.max() > 1


def test_two_endings_and_options_that_do_not_apply():
    table = with_endings(0, ties=True)
    row = int(table.lost.argmax())
    cohort = cohort_of(put(table, row, "died", 1))
    lost, died = (mscm.censoring_weights(cohort, f"{cause} ~ x", model="cox") for cause in ("lost", "died"))
    with pytest.raises(mscm.DataError, match=f"'lost' and 'died' both end the follow-up of person {table.id[row]}"):
        lost * died
    with pytest.raises(mscm.DataError, match=r"mscm\.bootstrap"):
        mscm.cox(cohort, "a", weights=lost, variance="stacked")
    with pytest.raises(mscm.DataError, match="ridge= only to model='cox'"):
        mscm.censoring_weights(cohort, "lost ~ x", ridge=1)


def test_the_bootstrap_and_the_plot_work():
    def analysis(cohort):
        return mscm.cox(cohort, "a", weights=mscm.censoring_weights(cohort, "lost ~ x", model="cox"))

    cohort = cohort_of(with_endings(0, ties=False))
    assert mscm.bootstrap(cohort, analysis, replicates=100, seed=0).bse["a"] == approx(
        analysis(cohort).bse["a"], rel=0.3
    )
    weights = mscm.censoring_weights(cohort, "lost ~ x", model="cox")
    stars = [line.get_ydata()[0] for line in weights.plot([2, 4]).lines if line.get_marker() == "*"]
    assert stars == approx(list(weights.summary([2, 4])["mean"]))


def test_they_recover_the_risk_without_competing_events():
    # The same men with the competing events switched off are the truth.
    seen, unseen = (mscm.simulate.klis(25_000, seed=0, strong=True, force="never", competing=c) for c in (True, False))
    covariates = (
        "age_group + tc_group + hdl_group + smoking + diabetes + prior_drugs + hypertension + angina + ldl + infarction"
    )
    lost, died = (mscm.censoring_weights(seen, f"{cause} ~ {covariates}", model="cox") for cause in ("lost", "died"))
    truth, weighted = (
        mscm.kaplan_meier(unseen).at(4).survival[0],
        mscm.kaplan_meier(seen, weights=lost * died).at(4).iloc[0],
    )
    assert weighted.survival == approx(truth, abs=2 * weighted.se)
    assert mscm.kaplan_meier(seen).at(4).survival[0] > truth + 4 * weighted.se
    bounds = mscm.peterson_bounds(seen, competing=["lost", "died"], end="end").at(4).iloc[0]
    assert bounds.risk_lower < 1 - truth < bounds.risk_upper


@pytest.mark.parametrize("models", [1, 3])
def test_smooth_blocks_equal_the_whole_table(models, monkeypatch):
    """With late entry, strata, rates of both signs and a few that are huge."""
    monkeypatch.setattr(drift, "SMALL", 1000)
    rng, n = np.random.default_rng(models), 6000
    rate = rng.lognormal(0, 1.5, (n, models)) * (-1) ** np.arange(models)
    start = rng.uniform(0, 0.5, n) * (rng.random(n) < 0.3)
    stop, stratum = start + rng.exponential(1 / (1 + np.abs(rate).sum(axis=1))), rng.integers(2, size=n)
    times = tuple(np.sort(rng.uniform(0, 4, 300)) ** (1 + k / 5) for k in range(models))
    drifts = (drift.HazardDrift(rate, times, (np.linspace(0, 1, 301),) * models, stop),)
    sets = drift.DriftingRiskSets(start, stop, rng.random(n) < 0.8, stratum, drifts, np.arange(n))
    at_risk = (start[:, None] < sets.times) & (sets.times <= stop[:, None]) & (stratum[:, None] == sets.strata)
    table = np.where(at_risk, drift.product(drifts, np.arange(n), sets.times), 0)
    by_row, by_slot = rng.lognormal(0, 3, (n, 2)), rng.lognormal(0, 3, len(sets.times))
    assert sets._smooth
    assert sets.sum_at_risk(by_row) == approx(table.T @ by_row, rel=1e-11, abs=0)
    assert sets.sum_over_times(by_slot) == approx(table @ by_slot, rel=1e-11, abs=0)
