"""Rows that cover only part of a period, and periods unlike the rest."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.errors import collect_warnings
from tests.tables import cohort_of

FIXED = ["never", "always"]
METHODS = ["g_formula", "iterated", "tmle", "standardize"]


def in_rows(people, edges):
    """Cut each person's follow-up at the `edges`."""
    count = np.searchsorted(edges, people.stop)
    rows = people.loc[people.index.repeat(count)].reset_index(names="id")
    k, edges = rows.groupby("id").cumcount(), np.asarray(edges, dtype=float)
    stop = np.minimum(rows.stop, edges[k + 1])
    return cohort_of(rows.assign(start=edges[k], stop=stop, event=rows.event * (stop == rows.stop)))


def trial(n, end, rate=0.1, shape=1, leaving=0.0):
    """Treatment halves the hazard, so the risk is 1 - exp(-rate t^shape), with half that rate if treated."""
    rng, a = np.random.default_rng(0), np.arange(n) % 2
    event = (rng.exponential(size=n) / (rate * 0.5**a)) ** (1 / shape)
    leaves = np.minimum(rng.exponential(size=n) / max(leaving, 1e-9), end)
    return pd.DataFrame({"a": a, "stop": np.minimum(event, leaves), "event": (event < leaves) * 1})


def risks(method, cohort, outcome, times, **options):
    if method == "standardize":
        return mscm.standardize(cohort, lambda c: mscm.pooled_logistic(c, outcome), treatment="a", times=times)
    options |= {"outcome": outcome, "times": times}
    if method == "g_formula":
        return mscm.g_formula(cohort, FIXED, covariates=[], treatment="a ~ 1", paths=1, **options)
    if method == "iterated":
        return mscm.iterated_expectations(cohort, FIXED, treatment="a", **options)
    return mscm.tmle(cohort, FIXED, weights=mscm.treatment_weights(cohort, "a ~ 1"), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_a_saturated_model_gives_the_kaplan_meier_curve_however_the_hazard_changes(method, shape):
    cohort = in_rows(trial(4000, 3, shape=shape, rate=0.3 / 3**shape, leaving=0.15), [0, 1, 2, 3])
    found = risks(method, cohort, "a" if method in ("iterated", "tmle") else "a * C(start)", [1, 3]).params["risk"]
    expected = 1 - mscm.kaplan_meier(cohort, by="a").at([1, 3]).survival
    assert [*found["never"], *found["always"]] == approx(list(expected), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_one_long_row_each(method):
    people = trial(40_000, 5, leaving=0.2)
    with collect_warnings() as warned:
        found = risks(method, in_rows(people, [0, 5]), "a", 5).params["risk"]
    assert any("Use shorter periods" in one for one in warned)
    assert [found["never", 5], found["always", 5]] == approx(1 - np.exp([-0.5, -0.25]), abs=0.012)


@pytest.mark.parametrize("method", METHODS)
def test_a_last_period_of_one_day_is_not_a_year(method):
    cohort, times = in_rows(trial(20_000, 731, rate=0.1 / 365), [0, 365, 730, 731]), [730, 731]
    found = risks(method, cohort, "a", times, **{"pooled": True} if method == "iterated" else {}).params["risk"]
    assert found["never", 730] == approx(1 - np.exp(-0.2), abs=0.012)
    assert found["never", 731] - found["never", 730] == approx(0.1 / 365 * np.exp(-0.2), abs=5e-4)


def test_standardize_between_the_ends_of_periods():
    cohort = in_rows(trial(100_000, 5), range(6))
    found = risks("standardize", cohort, "a", [2, 2.9, 5]).params
    assert list(found["risk", "never"]) == approx(1 - np.exp([-0.2, -0.29, -0.5]), abs=0.006)
    assert found["restricted mean", "never", 5] == approx((1 - np.exp(-0.5)) / 0.1, abs=0.02)
    simulated = risks("g_formula", cohort, "a", 5).params
    assert simulated["restricted mean", "never", 5] == approx(found["restricted mean", "never", 5])


def test_a_line_is_not_drawn_through_a_period_whose_events_come_late():
    cohort = in_rows(trial(20_000, 2, rate=0.5, shape=4), [0, 1, 2])
    with pytest.raises(mscm.DataError, match=r"too long to read time 0\.5 off a straight line"):
        risks("standardize", cohort, "a * C(start)", 0.5)


@pytest.mark.parametrize("method", ["g_formula", "iterated", "tmle"])
def test_other_methods_refuse_a_time_inside_a_period(method):
    with pytest.raises(mscm.DataError, match=r"time 2.9 is not one. The next is 3"):
        risks(method, in_rows(trial(2000, 5), range(6)), "a", 2.9)


@pytest.mark.parametrize("method", ["g_formula", "iterated"])
def test_an_outcome_that_is_measured_only_at_the_end(method):
    """Nobody can have it sooner, so the earlier periods are no evidence that a short time on the drug is safe."""
    rng, n = np.random.default_rng(0), 20_000
    a = rng.integers(2, size=(n, 3))
    y = rng.random(n) < 1 / (1 + np.exp(0.5 * a.sum(axis=1)))
    table = pd.DataFrame({"id": np.repeat(range(n), 3), "start": np.tile(range(3), n), "a": a.ravel()})
    table = table.assign(stop=table.start + 1, event=np.repeat(y, 3) & (table.start == 2))
    cohort = cohort_of(table.assign(a_cum=table.groupby("id").a.cumsum() - table.a))
    found = risks(method, cohort, "a + a_cum", [2, 3]).params["risk"]
    assert [found["never", 2], found["always", 2]] == [0, 0]
    assert [found["never", 3], found["always", 3]] == approx(1 / (1 + np.exp([0, 1.5])), abs=0.02)


@pytest.mark.parametrize("numerator", [None, "lost ~ 1"])
def test_cox_censoring_weights_and_part_periods_do_not_both_make_up_for_a_loss(numerator):
    rng, n = np.random.default_rng(0), 20_000
    a, ill = rng.integers(2, size=(2, n))
    event, loss = rng.exponential([1 / (0.08 + 0.12 * ill), 1 / (0.1 + 0.3 * ill)])
    stop = np.minimum(np.minimum(event, loss), 4)
    cohort = in_rows(pd.DataFrame({"a": a, "ill": ill, "stop": stop, "event": stop == event, "loss": loss}), range(5))
    cohort = cohort.assign(lost=lambda d: d.stop == d.loss)
    weights = mscm.censoring_weights(cohort, "lost ~ ill", numerator, model="cox")
    fit = mscm.pooled_logistic(cohort, "a * C(start)", weights=weights)
    found = mscm.standardize(cohort, lambda _: fit, treatment="a", times=4).params["risk"]
    curves = mscm.kaplan_meier(cohort, by="a", weights=weights).at(4)
    assert [found["never", 4], found["always", 4]] == approx(list(1 - curves.survival), abs=0.003)

    fit = mscm.pooled_logistic(cohort, "a", weights=mscm.censoring_weights(cohort, "lost ~ ill", timing="start"))
    with pytest.warns(mscm.MscmWarning, match="'lost' ends follow-up inside a period"):
        mscm.standardize(cohort, lambda _: fit, treatment="a", times=4)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("leaving", [0, 0.15])
def test_causes_that_strike_at_different_times_in_a_period(method, leaving):
    """The outcome is found at yearly visits, and deaths have exact times."""
    rng, people = np.random.default_rng(1), trial(5000, 3, leaving=leaving)
    people["stop"] = people.stop.where(people.event == 0, np.ceil(people.stop))
    death = rng.exponential(8, len(people))
    people = people.assign(event=people.event * (death > people.stop), stop=np.minimum(death, people.stop), death=death)
    cohort = in_rows(people, range(4)).assign(died=lambda d: d.stop == d.death)
    outcome, competing = ("a * C(start)", "died ~ a * C(start)") if method == "g_formula" else ("a", "died")
    found = risks(method, cohort, outcome, 3, competing=competing).params
    weights = mscm.treatment_weights(cohort, "a ~ 1")
    expected = mscm.clone_censor_weight(cohort, FIXED, weights=weights, times=3, competing="died").params
    assert list(found) == approx(list(expected[found.index]), abs=1e-6)


@pytest.mark.parametrize("method", ["g_formula", "standardize"])
def test_the_restricted_mean_of_one_long_period(method):
    people = trial(5000, 5, rate=0.6)
    found = risks(method, in_rows(people, [0, 5]), "a", 5).params["restricted mean"]
    assert [found["never", 5], found["always", 5]] == approx(list(people.groupby("a").stop.mean()))


@pytest.mark.parametrize("method", ["g_formula", "standardize"])
def test_a_short_last_period_when_events_come_only_at_visits(method):
    """It may end in a visit like any other, or in none."""
    visit = np.random.default_rng(0).geometric(0.15, 20_000)
    people = pd.DataFrame({"a": np.arange(20_000) % 2, "stop": np.minimum(6.0 * visit, 20), "event": (visit < 5) * 1})
    cohort = in_rows(people, [0, 6, 12, 18, 20])
    assert list(risks(method, cohort, "a", [12, 20]).params["risk", "never"]) == approx([0.2775, 0.478], abs=0.015)
    assert risks(method, cohort.until(17), "a", 12).params["risk", "never", 12] == approx(0.2775, abs=0.015)


@pytest.mark.parametrize("method", ["g_formula", "standardize"])
def test_a_pooled_model_that_misses_the_periods_events(method):
    cohort = in_rows(trial(10_000, 365, rate=0.001), [0, 30, 90, 180, 365])
    with pytest.warns(mscm.MscmWarning, match="Are the periods unequal.*Put C"):
        risks(method, cohort, "a", 30)
    assert risks(method, cohort, "a + C(start)", 30).params["risk", "never", 30] == approx(0.03, abs=0.006)


def test_six_digits_name_the_end_of_a_period_for_a_cox_model_too():
    people = trial(3000, 1, rate=1).assign(stop=lambda d: np.ceil(d.stop * 12) / 12)
    cohort = in_rows(people, np.arange(13) / 12)
    exact, typed = (
        mscm.standardize(cohort, lambda c: mscm.cox(c, "a"), treatment="a", times=t, plans={"late": start}).summary()
        for t, start in [(7 / 12, 4 / 12), (0.583333, 0.333333)]
    )
    assert typed.to_numpy() == approx(exact.to_numpy(), abs=1e-5)


def test_trials_keep_a_very_short_last_row():
    people = pd.DataFrame({"stop": [4, 4, 2.00001, 3.5], "event": [0, 0, 1, 1], "a": [0, 1, 0, 1]})
    trials = mscm.sequential_trials(in_rows(people, range(5)), treatment="a", eligible="start == 0", follow="assigned")
    assert list(trials.data.groupby("id").followup_stop.max()) == approx(list(people.stop), abs=1e-12)
