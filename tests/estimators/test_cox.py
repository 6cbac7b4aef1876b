import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from pytest import approx

import mscm
from tests import naive
from tests.tables import cohort_of, put, random_table


def test_three_people_by_hand():
    # With u = exp(beta): a treated death (weight 2) among {2u, 1, u}, then an untreated one among {1, u}.
    # The score 2 / (3u + 1) - u / (1 + u) is zero where 3u^2 - u - 2 = 0, so u = 1.
    # The information is 2 (3/4)(1/4) + 1/4 = 5/8, and the three score residuals are 1/4, 1/8 and -3/8.
    table = pd.DataFrame({"stop": [1, 2, 3], "event": [1, 1, 0], "a": [1, 0, 1], "w": [2, 1, 1]})
    cohort = mscm.Cohort(table, stop="stop", event="event")
    fit = mscm.cox(cohort, "a", weights="w")
    assert fit.params["a"] == approx(0, abs=1e-12)
    assert fit.bse["a"] == approx(np.sqrt(1 / 16 + 1 / 64 + 9 / 64) / (5 / 8))
    assert mscm.cox(cohort, "a", weights="w", variance="model").bse["a"] == approx(np.sqrt(8 / 5))
    assert list(fit.baseline_cumulative_hazard([0.5, 1, 2, 3])) == approx([0, 2 / 4, 1, 1])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("variance", ["robust", "model"])
@pytest.mark.parametrize(
    ("key", "formula", "strata"), [("plain", "a + x + age + site", None), ("stratified", "a + x + age", "site")]
)
def test_against_r(visits, r, key, formula, strata, ties, variance):
    fit = mscm.cox(cohort_of(visits), formula, weights="w", strata=strata, ties=ties, variance=variance)
    expected = r[key][ties]
    assert list(fit.params) == approx(expected["coef"], rel=1e-8)
    assert fit.cov_params().to_numpy() == approx(np.array(expected[variance]), rel=1e-8)
    assert list(fit.baseline_cumulative_hazard(r["times"])) == approx(expected["hazard"], rel=1e-8)


def test_against_lifelines(visits):
    columns = ["id", "start", "stop", "event", "w", "a", "x", "age"]
    theirs = CoxTimeVaryingFitter().fit(visits[columns], "event", id_col="id", weights_col="w")
    ours = mscm.cox(cohort_of(visits), "a + x + age", weights="w")
    assert list(ours.params) == approx(list(theirs.params_), rel=1e-4)  # lifelines stops sooner than we do


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("efron", [True, False])
def test_against_the_formulas_on_irregular_rows(seed, efron):
    table = random_table(seed, ties=seed % 3 > 0)
    fit = mscm.cox(cohort_of(table), "a + x", weights="w", ties="efron" if efron else "breslow")
    residuals, information, jumps = naive.cox_terms(table, ["a", "x"], fit.params.to_numpy(), efron=efron)
    assert residuals.sum(axis=0) == approx([0, 0], abs=1e-10)
    assert fit.cov_params().to_numpy() == approx(naive.sandwich(table, residuals, information), rel=1e-9)
    assert list(fit.baseline_cumulative_hazard(jumps.index)) == approx(list(jumps.cumsum()), rel=1e-9)


def test_huge_late_weights_do_not_swamp_early_risk_sets(visits):
    # Late rows of people who never fail carry 1e25 times the weight of the early events.
    table = visits.assign(event=visits.event * (visits.stop <= 4), w=visits.w * np.where(visits.stop > 4, 1e25, 1))
    table.loc[table.stop.idxmax(), ["event", "w"]] = 1, 1e-12
    fit = mscm.cox(cohort_of(table), "a + x", weights="w")
    early = mscm.cox(cohort_of(table[table.stop <= 4]), "a + x", weights="w")
    assert [*fit.params, *fit.bse] == approx([*early.params, *early.bse], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_invariances(seed):
    table, rng = random_table(seed), np.random.default_rng(seed)

    def numbers(table):
        fit = mscm.cox(cohort_of(table), "a + x", weights="w", strata="group")
        return [*fit.params, *fit.bse, *fit.baseline_cumulative_hazard([1, 3])]

    cut = table.start + rng.uniform(0.1, 0.9, len(table)) * (table.stop - table.start)
    halves = pd.concat([table.assign(stop=cut, event=0), table.assign(start=cut)])
    ghosts = pd.concat([table, table.assign(id=table.id + 1000, w=0.0, x=table.x + 50)])
    for same in (halves, ghosts, table.sample(frac=1, random_state=seed), table.assign(w=table.w * 1e-150)):
        assert numbers(same) == approx(numbers(table), rel=1e-9)


def test_whole_weights_act_like_copies_under_breslow(visits):
    table = visits.assign(w=1 + visits.id % 3)
    copies = pd.concat([table[table.w > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)])
    weighted = mscm.cox(cohort_of(table), "a + x", weights="w", ties="breslow", variance="model")
    copied = mscm.cox(cohort_of(copies), "a + x", ties="breslow", variance="model")
    assert [*weighted.params, *weighted.bse] == approx([*copied.params, *copied.bse])


def test_no_covariates_gives_nelson_aalen(eight):
    fit = mscm.cox(cohort_of(eight), "1", ties="breslow")
    assert list(fit.baseline_cumulative_hazard([1, 2, 3])) == approx(np.cumsum([1 / 8, 2 / 7, 2 / 4]))


def test_baseline_hazard_is_labelled_by_stratum(visits):
    hazard = mscm.cox(cohort_of(visits), "a", strata="site").baseline_cumulative_hazard([2, 4])
    assert list(hazard.index)[:3] == [("east", 2), ("east", 4), ("north", 2)]


def test_baseline_hazard_far_from_the_data(eight):
    with pytest.raises(mscm.FitError, match="Centre the covariates"):
        mscm.cox(cohort_of(eight.assign(a=eight.a + 1e6)), "a").baseline_cumulative_hazard([1])
    with pytest.warns(mscm.MscmWarning, match="Follow-up ends at 3.*time 9"):
        mscm.cox(cohort_of(eight), "a").baseline_cumulative_hazard([1, 9])


@pytest.mark.parametrize(("formula", "strata"), [("a + start", None), ("a + C(site)", "site")])
def test_a_term_that_the_baseline_hazard_absorbs(visits, formula, strata):
    with pytest.raises(mscm.FitError, match=r"'(start|C\(site\)\[T.north\])' cannot be estimated: it does not vary"):
        mscm.cox(cohort_of(visits), formula, strata=strata)


def test_a_number_that_orders_the_deaths_perfectly():
    table = pd.DataFrame({"stop": range(1, 31), "all": 1, "first": np.arange(30) < 3, "x": np.arange(30.0)[::-1]})
    with pytest.warns(mscm.MscmWarning, match="'x' runs to infinity"):
        mscm.cox(mscm.Cohort(table, stop="stop", event="first"), "x")
    # Here exp(x beta) leaves the range of a float before the likelihood levels off.
    with pytest.raises(mscm.FitError, match="predicts the outcome perfectly"):
        mscm.cox(mscm.Cohort(table, stop="stop", event="all"), "x")


def test_bad_options(eight):
    with pytest.raises(mscm.DataError, match="'efron' and 'breslow'"):
        mscm.cox(cohort_of(eight), "a", ties="exact")
    with pytest.raises(mscm.DataError, match=r"'s' is missing.*P1"):
        mscm.cox(cohort_of(put(eight.assign(s=1), 0, "s", None)), "a", strata="s")
