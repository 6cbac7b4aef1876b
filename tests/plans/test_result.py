"""Zero is zero, unknown is unknown, and the small print comes from the facts."""

import numpy as np
import pytest

import mscm
from mscm.errors import collect_warnings
from tests.tables import statin_weights

TERMS = "statin + ldl + angina + age"


@pytest.fixture(scope="module")
def spared():
    """Nobody has the outcome while on the drug."""
    return mscm.simulate.statins(3000, seed=1, years=3).assign(chd=lambda d: d.chd * (1 - d.statin))


def estimate(method, cohort, plans):
    if method == "iterated_expectations":
        return mscm.iterated_expectations(cohort, plans, outcome=TERMS, treatment="statin", lost="lost", times=3)
    options = {"outcome": TERMS} if method == "tmle" else {}
    return getattr(mscm, method)(cohort, plans, weights=statin_weights(cohort), times=3, **options)


@pytest.mark.parametrize("method", ["clone_censor_weight", "tmle", "iterated_expectations"])
def test_no_events_under_a_plan(spared, method):
    table = estimate(method, spared, ["never", "always"]).summary().droplevel("time")
    for measure in ("risk", "risk ratio"):
        assert table.loc[(measure, "always"), "estimate"] == 0
        assert table.reindex(columns=["lower", "upper"]).loc[measure, "always"].isna().all()
    reverse = estimate(method, spared, ["always", "never"])
    assert np.isnan(reverse.params["risk ratio"].item())
    assert "under 'always', it is 0 and has no interval" in " ".join(repr(reverse).split())


def test_rounding_noise_gets_no_p_value():
    def analysis(cohort):
        return estimate("tmle", cohort, ["always", mscm.Plan(start_when="age > 0")])

    row = mscm.bootstrap(mscm.simulate.statins(1500, seed=1, years=3), analysis, replicates=4, seed=1).summary()
    assert row.loc["risk difference", ["coef", "se"]].to_numpy().tolist() == [[0, 0]]
    assert row.loc["risk difference", "p"].isna().all()


def test_followers_who_are_few_and_unlike_the_cohort_get_both_warnings():
    table = mscm.simulate.statins(3000, seed=1, years=3).data
    kept = table[table.id.isin(table.query("year == 0 and (statin == 0 or id < 60)").id)]
    with collect_warnings() as warned:
        estimate("clone_censor_weight", mscm.Cohort(kept, id="id", time="year", event="chd"), ["always"])
    assert [any(words in one for one in warned) for words in ("handful", "should stand for everyone")] == [True, True]


def test_what_a_result_is_does_not_depend_on_its_columns_names():
    cohort = mscm.simulate.klis(1500, seed=1).assign(Cox=lambda d: d.arm, **{"Using x": lambda d: d.diabetes})
    fits = {"cause": mscm.cox(cohort, "Cox"), "risk": mscm.fine_gray(cohort, "Cox", competing="died")}
    text = " ".join(repr(mscm.compare(fits)).split())
    assert "hazard ratio for 'cause'; subdistribution hazard ratio for 'risk'" in text
