import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of


def test_three_people_by_hand():
    # The one event has E = 2/3, so the score is 1/3. The residuals are 1/3 - 1/9, 2/9 and -1/9.
    cohort = mscm.Cohort(pd.DataFrame({"t": [1, 2, 2], "d": [1, 0, 0], "a": [1, 0, 1]}), stop="t", event="d")
    test = mscm.log_rank(cohort, "a")
    assert (test.statistic, test.df, test.pvalue) == approx((1, 1, 0.3173105))


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_against_rs_robust_score_test(visits, r, scale):
    test = mscm.log_rank(cohort_of(visits.assign(w=visits.w * scale)), "site", weights="w")
    assert (test.statistic, test.df) == approx((r["log_rank"], 2))


def test_it_keeps_its_level_under_confounding_only_with_weights():
    def p_value(cohort, weighted):
        weights = (
            mscm.treatment_weights(cohort, "a ~ l1 + l2", "a ~ 1", absorbing=True, by="visit") if weighted else None
        )
        return float(mscm.log_rank(cohort, "a", weights=weights).pvalue < 0.05)

    tests = {"weighted": lambda c: p_value(c, True), "plain": lambda c: p_value(c, False)}
    found = mscm.monte_carlo(
        lambda seed: mscm.simulate.case_cohort(seed=seed, subcohort=None), tests, truth=0, replicates=300, seed=0
    )
    rejected = found.summary().bias
    assert 0.01 < rejected["weighted"] < 0.09 < 0.25 < rejected["plain"]


def test_groups_that_cannot_be_compared(visits):
    with pytest.raises(mscm.DataError, match="'one' has 1 levels"):
        mscm.log_rank(cohort_of(visits.assign(one=1)), "one")
    with pytest.raises(mscm.FitError, match="never at risk beside another"):
        mscm.log_rank(cohort_of(visits), "start")
