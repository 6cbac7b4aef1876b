"""The Cox solver under negative weights."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.errors import collect_warnings
from tests import naive
from tests.tables import cohort_of, random_table


def fit_people(people, formula="a"):
    table = pd.DataFrame(people, columns=["stop", "event", "a", "w"])
    cohort = mscm.Cohort(table, stop="stop", event="event")
    return mscm.cox(cohort, formula, weights=mscm.signed_weights(cohort, "w"), ties="breslow")


def test_by_hand():
    # One time, with treated weight 4 - 1 and untreated weight 6 at risk. Events weigh 2 treated and 1 untreated,
    # so 3u / (6 + 3u) = 2/3 and u = 4.
    people = [(1, 1, 1, 2), (1, 1, 0, 1), (2, 0, 1, 2), (2, 0, 1, -1), (2, 0, 0, 5)]
    assert np.exp(fit_people(people).params["a"]) == approx(4)


def test_a_time_that_could_be_a_pole_is_dropped_and_counted():
    # At time 2 the treated weigh -1 in all, so that total is zero at u = 5.
    people = [(1, 1, 1, 2), (1, 1, 0, 1), (1.5, 0, 1, 2), (2, 0, 1, -1), (2, 1, 0, 5)]
    with pytest.warns(mscm.MscmWarning, match="1 of 3 events are left out.*row 4"):
        assert np.exp(fit_people(people).params["a"]) == approx(4)


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ([(1, 1, 1, -1), (1, 1, 0, 3), (2, 0, 1, 4), (2, 0, 0, 1)], "no root.*'a' goes to -infinity"),
        ([(1, 1, 1, 1), (2, 0, 1, -3), (2, 0, 0, 1)], "no event time has a risk set with positive total weight"),
    ],
)
def test_a_missing_root_is_explained(people, message):
    with pytest.raises(mscm.FitError, match=message):
        fit_people(people)


def test_a_minimum_is_not_passed_off_as_the_estimate():
    # Both events have negative weight, and the score rises through zero at exactly beta = 0.
    with pytest.raises(mscm.FitError):
        fit_people([(1, 1, 1, -1), (1, 1, 0, -1), (2, 0, 1, 3), (2, 0, 0, 3)])


def test_a_second_root_is_reported():
    # The score is 1 - 4 u / (1 + u) + 4 u / (50 + u): it falls through zero, and rises through it again.
    people = [
        (1, 1, 1, 3),
        (1, 1, 0, 1),
        (1.5, 0, 1, 96),
        (1.5, 0, 0, 49),
        (2, 1, 1, -2),
        (2, 1, 0, -2),
        (3, 0, 1, 3),
        (3, 0, 0, 52),
    ]
    with pytest.warns(mscm.MscmWarning, match="changes sign again"):
        u = np.exp(fit_people(people).params["a"])
    assert 1 - 4 * u / (1 + u) + 4 * u / (50 + u) == approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("columns", [["a"], ["a", "x"]])
def test_any_formula_against_the_formulas(seed, columns):
    table = random_table(seed, people=150, ties=seed % 2 == 0)
    table["w"] *= np.where(np.random.default_rng(seed).random(len(table)) < 0.15, -0.7, 1)
    cohort = cohort_of(table)
    with collect_warnings():
        fit = mscm.cox(cohort, " + ".join(columns), weights=mscm.signed_weights(cohort, "w"))
    times = np.unique(table.stop[table.event == 1])
    used = times[np.diff(fit.baseline_cumulative_hazard(times), prepend=0) != 0]
    assert len(used) > 0.8 * len(times)
    kept = table.assign(event=table.event * table.stop.isin(used))
    residuals, information, _ = naive.cox_terms(kept, columns, fit.params.to_numpy(), efron=True)
    assert residuals.sum(axis=0) == approx(0, abs=1e-6)
    assert fit.cov_params().to_numpy() == approx(naive.sandwich(kept, residuals, information), rel=1e-8)
