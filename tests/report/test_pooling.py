import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import mscm
from mscm.models import Estimate
from tests.calibration import by_site, hospitals
from tests.tables import cohort_of, point_treatment, statin_weights


def result(coef, covariance, **more):
    names = list("abc"[: len(coef)])
    return mscm.Result(Estimate(names, np.array(coef, float), np.array(covariance), "robust", "Fit", None, [], **more))


@pytest.fixture(scope="module")
def cohorts():
    table, rng = point_treatment(400), np.random.default_rng(0)
    return [cohort_of(table.assign(x=rng.normal(table.x, 0.7))) for _ in range(5)]


@pytest.fixture(scope="module")
def risks():
    cohort, rng = mscm.simulate.statins(2000, seed=1, years=3), np.random.default_rng(0)
    copies = [cohort.assign(ldl=lambda d: rng.normal(d.ldl, 0.5)) for _ in range(3)]
    return [mscm.clone_censor_weight(c, ["never", "always"], weights=statin_weights(c), times=[2, 3]) for c in copies]


def test_three_imputations_by_hand():
    # W = 8/3 and B = 1, so T = 4, a third of which is added, and there are 2 * 3^2 degrees of freedom.
    row = mscm.pool([result([b], [[w]]) for b, w in [(1, 2), (2, 3), (3, 3)]]).summary().loc["a"]
    assert row[["coef", "se", "df", "fmi"]].tolist() == approx([2, 2, 18, (1 / 2 + 2 / 21) / (3 / 2)])
    assert [row.lower, row.upper, row.p] == approx([*stats.t.interval(0.95, 18, 2, 2), 2 * stats.t.sf(1, 18)])
    few = mscm.pool([result([b], [[w]], complete_df=7) for b, w in [(1, 2), (2, 3), (3, 3)]])
    assert few.summary().df.item() == approx(1 / (1 / 18 + 1 / (8 / 10 * 7 * 2 / 3)))


def test_a_joint_test_by_hand():
    # W = I and B = diag(5/3, 0), so r = 25/24; and t = 2 * 3.
    found = mscm.pool([result([b, 1], np.eye(2)) for b in (0.5, 1.5, 2.5, 3.5)]).wald_test(["a", "b"])
    f, df = 5 / 2 / (49 / 24), 4 + 2 * (1 + 2 / 3 * 24 / 25) ** 2
    assert (found.statistic, found.df_denom, found.pvalue) == approx((f, df, stats.f.sf(f, 2, df)))


def test_as_statsmodels_combines(cohorts):
    import statsmodels.api as sm
    from statsmodels.imputation.mice import MICE

    theirs = MICE("event ~ a + x", sm.Logit, None)
    theirs.results_list = [sm.Logit.from_formula("event ~ a + x", c.data).fit(disp=0) for c in cohorts]
    theirs.endog_names, theirs.exog_names = "event", ["Intercept", "a", "x"]
    wanted = theirs.combine()
    ours = mscm.pool(mscm.pooled_logistic(c.assign(stop=1), "a + x", variance="model") for c in cohorts)
    assert ours.params.to_numpy() == approx(np.asarray(wanted.params))
    assert ours.cov_params().to_numpy() == approx(np.asarray(wanted.cov_params()))


def test_intervals_cover_when_half_of_a_sample_is_imputed():
    rng, covered, alone = np.random.default_rng(0), [], []
    for _ in range(1000):
        seen = rng.normal(size=50)
        full = [np.append(seen, rng.normal(rng.normal(seen.mean(), 50**-0.5), size=50)) for _ in range(3)]
        fits = [result([values.mean()], [[1 / 100]]) for values in full]
        covered.append(mscm.pool(fits).conf_int().to_numpy().prod() < 0)
        alone.append(abs(full[0].mean()) < 0.196)
    assert np.mean(covered) == approx(0.95, abs=0.021)  # three Monte Carlo errors
    assert np.mean(alone) < 0.85


def test_a_pooled_cox_model_does_what_one_does(cohorts):
    fits = [mscm.cox(c, "a * x" if k % 2 else "a + a:x + x") for k, c in enumerate(cohorts)]
    pooled = mscm.pool(fits)
    assert isinstance(pooled, mscm.CoxResult)
    assert (pooled.nobs, "fmi" in repr(pooled)) == (400, True)
    pd.testing.assert_frame_equal(
        pooled.contrast("a + a:x").summary(), mscm.pool([fit.contrast("a + a:x") for fit in fits]).summary()
    )
    assert pooled.wald_test("x").pvalue == approx(pooled.pvalues["x"])
    new = {"a": 1, "x": 2}
    logs = [np.log(fit.baseline_cumulative_hazard(3).item()) + fit.predict(new).item() for fit in [*fits, pooled]]
    assert logs[-1] == approx(np.mean(logs[:-1]))
    assert cohorts[0].data.x.to_numpy()[:2].tobytes() not in pickle.dumps(pooled)
    for method in (pooled.predict, pooled.proportional_hazards):
        with pytest.raises(mscm.DataError, match="pooled"):
            method()


def test_the_jackknife_and_the_bootstrap(cohorts):
    table, rng = hospitals(np.random.default_rng(0), people=300), np.random.default_rng(1)
    fits = [mscm.cox(by_site(table.assign(x=rng.normal(table.x))), "a + x", variance="jackknife") for _ in range(4)]
    assert (mscm.pool(fits).summary().df < 7).all()
    assert mscm.pool(fits).wald_test(["a", "x"]).df_denom < 6
    boots = [mscm.bootstrap(c, lambda c: mscm.cox(c, "x"), replicates=4, seed=1) for c in cohorts[:2]]
    pooled = mscm.pool(boots)
    between = np.var([boot.params.item() for boot in boots], ddof=1)
    assert pooled.bse.item() ** 2 == approx(np.mean([boot.bse.item() ** 2 for boot in boots]) + 1.5 * between)
    assert "percentile" not in repr(pooled)


def test_risks_under_plans(risks):
    pooled = mscm.pool(risks)
    table = pooled.summary()
    assert "against 'never'" in repr(pooled)
    assert table.estimate["risk difference", "always", 3] == approx(-table.estimate["risk", :, 3].diff().iloc[-1])
    columns = ["se", "lower", "upper", "df", "fmi"]
    key = ("risk difference", "always", 3)
    wanted = mscm.pool([result([one.params[key]], [[one.bse[key] ** 2]]) for one in risks]).summary().iloc[0]
    assert table.loc[key, columns].tolist() == approx(wanted[columns].tolist())

    key = ("risk ratio", "always", 2)
    logs = [result([np.log(one.params[key])], [[(one.bse[key] / one.params[key]) ** 2]]) for one in risks]
    wanted = np.exp(mscm.pool(logs).summary().iloc[0][["coef", "lower", "upper"]])
    assert table.loc[key, ["estimate", "lower", "upper"]].tolist() == approx(wanted.tolist())
    drawn = {line.get_label(): line.get_ydata() for line in pooled.plot(risk=True).lines}
    assert drawn["always"] == approx([0, *table.estimate["risk", "always"]])


def test_identical_results_change_nothing_and_warn(risks):
    with pytest.warns(mscm.MscmWarning, match="same estimates"):
        pooled = mscm.pool([risks[0]] * 2)
    pd.testing.assert_frame_equal(pooled.summary().iloc[:, :4], risks[0].summary())


def test_knots_that_move_with_the_imputations(cohorts):
    mscm.pool([mscm.cox(c, "rcs(x, [-1, 0, 1])") for c in cohorts])
    with pytest.warns(mscm.MscmWarning, match="knots"):
        mscm.pool([mscm.cox(c, "rcs(x, 3)") for c in cohorts])


def test_what_cannot_be_pooled(cohorts, risks):
    one, two = (mscm.cox(c, "a + x") for c in cohorts[:2])
    with pytest.warns(mscm.MscmWarning, match="other people's values"):
        bare = [mscm.standardize(c, lambda c: mscm.cox(c, "a + I(x.rank())"), treatment="a", times=2) for c in cohorts]
    for results, message in [
        (one, "at least two"),
        ([one], "at least two"),
        ([one, 1.5], "not a float"),
        ([one, risks[0]], "one analysis"),
        ([one, mscm.cox(cohorts[1], "a + x", variance="model")], "one analysis"),
        ([one, mscm.cox(cohorts[1], "a")], "differ in 'x'"),
        ([mscm.pool([one, two]), one], "pooled already"),
        ([mscm.pool(risks), risks[0]], "pooled already"),
        (bare, "replicates="),
    ]:
        with pytest.raises(mscm.DataError, match=message):
            mscm.pool(results)


def test_results_that_are_not_of_one_analysis(cohorts):
    def weighted(cohort, numerator="a ~ 1"):
        return mscm.cox(cohort, "a", weights=mscm.treatment_weights(cohort, "a ~ x", numerator))

    def resampled(analysis, cohort):
        return mscm.bootstrap(cohort, analysis, replicates=3, seed=1)

    one, two = cohorts[:2]
    with pytest.raises(mscm.DataError, match="Result 2 is unweighted, but the first is not"):
        mscm.pool([weighted(one), mscm.cox(two, "a")])
    with pytest.raises(mscm.DataError, match="Result 2 is weighted, but the first is not"):
        mscm.pool([resampled(lambda c: mscm.cox(c, "a"), one), resampled(weighted, two)])
    with pytest.warns(mscm.MscmWarning, match=r"Result 2 uses unstabilised"):
        mscm.pool([weighted(one), weighted(two, None)])
    with pytest.raises(mscm.DataError, match=r"Result 2 is of 200 people, but result 1 is of 400.*compare"):
        mscm.pool([weighted(one), weighted(cohort_of(two.data.head(200)))])
    with pytest.warns(mscm.MscmWarning, match=r"390 people.*only if an imputed column decides"):
        mscm.pool([weighted(one), weighted(cohort_of(two.data.head(390)))])


def test_risks_of_other_people_are_refused(risks):
    fewer = mscm.simulate.statins(1200, seed=1, years=3)
    other = mscm.clone_censor_weight(fewer, ["never", "always"], weights=statin_weights(fewer), times=[2, 3])
    with pytest.raises(mscm.DataError, match="1,200 people, but result 1 is of 2,000"):
        mscm.pool([risks[0], other])


@pytest.mark.parametrize("start", [0, 50])
def test_pooled_curves_begin_with_follow_up_and_keep_the_plans_order(cohorts, start):
    def analysis(cohort):
        plans, weights = {"never": "never", "z": "always", "b": "always"}, mscm.treatment_weights(cohort, "a ~ x")
        return mscm.clone_censor_weight(cohort, plans, weights=weights, times=start + 2)

    moved = [cohort_of(one.data.assign(start=start, stop=one.data.stop + start)) for one in cohorts[:2]]
    each = [analysis(one) for one in moved]
    own = [(line.get_label(), line.get_color()) for line in each[0].plot().lines]
    for results in (each, [mscm.bootstrap(one, analysis, replicates=3, seed=1) for one in moved]):
        lines = mscm.pool(results).plot(risk=True).lines
        assert [(line.get_label(), line.get_color()) for line in lines] == own
        assert [line.get_xydata()[0].tolist() for line in lines] == [[start, 0]] * 3


def test_pooled_risks_send_you_to_one_imputation_for_followers(risks):
    pooled = mscm.pool(risks)
    for call in (pooled.followers, pooled.clones, lambda: pooled.plot(at_risk=[0, 2])):
        with pytest.raises(mscm.DataError, match="ask one imputation's result"):
            call()


def test_huge_degrees_of_freedom_are_not_spelt_out(risks):
    fit = mscm.pool([result([b], [[1]]) for b in (1, 1.0001)])
    for shown in (fit, fit.wald_test("a"), mscm.pool(risks)):
        assert ">9,999" in repr(shown)
        assert "e+" not in repr(shown)
