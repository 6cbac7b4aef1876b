"""The delta-method intervals of standardize."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import mscm
from mscm.errors import collect_warnings
from mscm.plans import delta, prediction
from tests.calibration import by_site, hospitals, standardised_coverage
from tests.tables import cohort_of, in_periods, point_treatment, random_table


def standardised(cohort, analysis, **options):
    return mscm.standardize(cohort, analysis, **{"treatment": "a", "times": 3} | options)


def test_a_cox_model_by_hand():
    """Each arm loses one of two at time 1. The ratio is 1, and the baseline jumps by 2/4.

    The information is 2 * 1/4, and each score residual is +-1/4, so each person moves beta by +-1/2. They move the
    jump by (event - 1/2) / 4 = +-1/8, less jump * mean(a) * that. So an arm's hazard moves by +-1/4 for each of its own
    two people, and not at all for the others.
    """
    table = pd.DataFrame({"stop": [1, 2, 1, 2], "event": [1, 0, 1, 0], "a": [0, 0, 1, 1]})
    cohort = mscm.Cohort(table, stop="stop", event="event")
    found = standardised(cohort, lambda c: mscm.cox(c, "a", ties="breslow"), times=1.5).bse
    se, risk = np.exp(-0.5) * np.sqrt(2) / 4, 1 - np.exp(-0.5)
    assert list(found["risk"]) == approx([se, se])
    assert list(found["restricted mean"]) == approx([se / 2, se / 2])
    assert (found["risk difference"].item(), found["risk ratio"].item()) == approx(
        2**0.5 * se * np.array([1, 1 / risk])
    )


def test_the_sample_of_covariates_by_hand():
    """Untreated, the risk is 1/4 at x = 0 and 3/4 at x = 1, from four people each. Half of the 16 have each x."""
    cells = [(a, x, int(k < deaths)) for a, x, deaths in [(0, 0, 1), (0, 1, 3), (1, 0, 2), (1, 1, 2)] for k in range(4)]
    cohort = mscm.Cohort(pd.DataFrame(cells, columns=["a", "x", "y"]).assign(t=1), stop="t", event="y")
    found = standardised(cohort, lambda c: mscm.pooled_logistic(c, "a * x"), times=1).bse
    from_the_fit, from_the_average = 2 * (1 / 2) ** 2 * (1 / 4 * 3 / 4) / 4, (1 / 4) ** 2 / 16
    assert found["risk", "never", 1] == approx(np.sqrt(from_the_fit + from_the_average))


def each_survival(predictor, plan):
    design, baseline = prediction.PlanDesign(predictor, plan, predictor.blocks(1)[0]), predictor.model.baseline
    if baseline is None:
        chances = 1 / (1 + np.exp(design.linear))
    else:
        period = np.searchsorted(plan.start, plan.steps) - 1
        chances = np.exp(-np.exp(design.linear)[:, period] * baseline.jumps_at(plan.steps, design.stratum[:, period]))
    return np.cumprod(np.insert(chances, 0, 1, axis=1), axis=1)


def nudged(cohort, fit_with, cluster, times, plans):
    """Standard errors from a little more weight on each cluster in turn, in the fit and in the average."""
    fit, labels = fit_with(cohort, np.ones(len(cluster))), np.unique(cluster)
    of_person = cluster[~cohort.data.duplicated("id")]

    def estimates(fit, share):
        predictor, found = prediction.Predictor(fit, "a", None), []
        for begins in plans:
            plan = predictor.timetable(begins, times[-1])
            survival = np.average(each_survival(predictor, plan), axis=0, weights=share)
            at_times = np.interp(plan.position(times), np.arange(len(survival)), survival)
            found.append([1 - at_times, np.array([plan.durations(t) @ survival for t in times])])
        (risk, mean), (other_risk, other_mean) = found
        return np.array([mean, other_mean, other_mean - mean, risk, other_risk, other_risk - risk, other_risk / risk])

    middle, step = estimates(fit, None), 1e-5
    moved = [estimates(fit_with(cohort, 1 + step * (cluster == k)), 1 + step * (of_person == k)) for k in labels]
    return np.linalg.norm((np.array(moved) - middle) / step, axis=0).ravel()


def periodic():
    """Treatment that starts and stops, some of it before entry; with late entry and rows of weight 0."""
    rng = np.random.default_rng(0)
    table = in_periods(point_treatment(40)).query("start < 5 and (start > 0 or id % 4 > 0)").reset_index(drop=True)
    table = table.assign(a=rng.integers(2, size=len(table)), w=rng.lognormal(0, 0.5, len(table)), group=table.id % 2)
    table["a_prev"] = table.groupby("id").a.shift().fillna(table.id % 3 // 2)
    return table.assign(w=table.w * (table.id != 5))


def signed():
    table = random_table(3, ties=False)
    return table.assign(w=table.w * np.where(table.index % 9 == 0, -1, 1))


CASES = {
    "Efron, late entry": (lambda: random_table(0), mscm.cox, "a + group", {}),
    "Breslow, strata": (lambda: random_table(1), mscm.cox, "a", {"ties": "breslow", "strata": "group"}),
    "no ties": (lambda: random_table(2, ties=False), mscm.cox, "a + a:I(group - 0.5)", {}),
    "strata of treatment": (lambda: random_table(1), mscm.cox, "group", {"strata": "a"}),
    "no terms": (lambda: random_table(1), mscm.cox, "1", {"strata": "a"}),
    "negative weights": (signed, mscm.cox, "a", {}),
    "Cox by period": (periodic, mscm.cox, "a + a:start + a_prev + I(x + 2000)", {"strata": "group"}),
    "logistic": (periodic, mscm.pooled_logistic, "a * x + a_prev + start", {}),
    "logistic, no constant": (periodic, mscm.pooled_logistic, "0 + C(group) + a + x:start", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_against_nudging_each_clusters_weight(case):
    make, estimator, formula, options = CASES[case]
    table = make()
    cohort = cohort_of(table.assign(site=table.id % 7), cluster="site")

    def fit_with(cohort, factor):
        weights = mscm.signed_weights(cohort.assign(w=table.w * factor), "w")
        return estimator(cohort, formula, weights=weights, **options)

    with collect_warnings():  # seven clusters are few
        found = standardised(cohort, lambda c: fit_with(c, 1), times=[2.5, 4], plans=["never", 1])
        expected = nudged(cohort, fit_with, table.id.to_numpy() % 7, np.array([2.5, 4]), [np.inf, 1])
    assert list(found.bse) == approx(expected, rel=1e-3)
    assert "With only 7 clusters" in repr(found)


@pytest.mark.parametrize("estimator", [mscm.cox, mscm.pooled_logistic])
def test_the_stacked_variance_against_nudging_the_weight_model_too(estimator):
    table = periodic()
    cohort, x = cohort_of(table.assign(site=table.id % 7), cluster="site"), sm.add_constant(table[["x", "a_prev"]])

    def fit_with(cohort, factor):
        p = sm.GLM(table.a, x, sm.families.Binomial(), var_weights=factor).fit(tol=1e-13).mu
        weight = pd.Series(1 / np.where(table.a, p, 1 - p)).groupby(table.id).cumprod()
        return estimator(cohort.assign(w=weight * factor), "a + x", weights="w")

    with collect_warnings():
        weights = mscm.treatment_weights(cohort, "a ~ x + a_prev")
        found = standardised(
            cohort, lambda c: estimator(c, "a + x", weights=weights, variance="stacked"), plans=["never", 0]
        )
        expected = nudged(cohort, fit_with, table.id.to_numpy() % 7, np.array([3.0]), [np.inf, 0])
    assert list(found.bse) == approx(expected, rel=1e-3)
    assert "with the weights fitted" in repr(found)


def test_weights_that_change_inside_a_row():
    table = point_treatment(60).assign(lost=lambda d: (1 - d.event) * (d.id % 2), site=lambda d: d.id % 7, w=1.0)
    cohort = cohort_of(table, cluster="site")
    with collect_warnings():
        weights = mscm.censoring_weights(cohort, "lost ~ x", model="cox")

        def nudge(c, factor):
            return mscm.cox(c, "a + x", weights=weights * mscm.signed_weights(c.assign(w=factor), "w"))

        found = standardised(cohort, lambda c: mscm.cox(c, "a + x", weights=weights), plans=["never", 0])
        expected = nudged(cohort, nudge, table.site.to_numpy(), np.array([3.0]), [np.inf, 0])
    assert list(found.bse) == approx(expected, rel=1e-3)


def test_against_the_bootstrap():
    cohort, replicates = cohort_of(point_treatment(300)), 100
    found, resampled = (standardised(cohort, lambda c: mscm.cox(c, "a * x"), replicates=n) for n in (None, replicates))
    assert found.params.equals(resampled.params)
    assert list(found.bse) == approx(list(resampled.bse), rel=3 / np.sqrt(2 * replicates))  # 3 Monte Carlo errors


def test_coverage():
    replicates = 100
    covered = standardised_coverage(np.random.default_rng(1), replicates, "cox", "stacked", people=300)
    assert list(covered["coverage"]) == approx([0.95] * 7, abs=3 * np.sqrt(0.95 * 0.05 / replicates))


@pytest.mark.parametrize("strata", [None, "site"])
def test_pieces_of_several_steps_and_blocks_change_next_to_nothing(monkeypatch, strata):
    cohort = cohort_of(point_treatment(600))
    fit = mscm.cox(cohort, "a * x", strata=strata)
    errors = []
    for cells, block in [(10**9, 10**9), (0, 2000)]:
        monkeypatch.setattr(delta, "EXACT_CELLS", cells)
        monkeypatch.setattr(prediction, "BLOCK_CELLS", block)
        monkeypatch.setattr(delta, "BLOCK_CELLS", block)
        errors.append(standardised(cohort, lambda _: fit, times=[0.3, 8], plans=["never", "always", 2]).bse)
    exact, found = errors
    assert list(found.loc["risk":]) == approx(list(exact.loc["risk":]))
    assert list(found) == approx(list(exact), rel=0.01)


def test_the_band_meets_the_table_and_a_saved_result_keeps_both_without_the_people():
    cohort = cohort_of(point_treatment(300))
    found = standardised(cohort, lambda c: mscm.cox(c, "a + x"), times=[0, 3])
    saved = pickle.dumps(found)
    assert b"Rows" not in saved
    for result in (found, pickle.loads(saved)):
        edge = result.plot(risk=True).collections[0].get_paths()[0].vertices
        row = result.summary().loc["risk", "never", 3]
        assert [np.isclose(edge[edge[:, 0] == 3, 1], limit).any() for limit in (row.lower, row.upper)] == [True] * 2
        assert list(result.summary().loc["risk", "never", 0]) == [0] * 4


def test_reading_only_the_estimates_computes_no_interval(monkeypatch):
    monkeypatch.setattr(delta, "Influence", None)
    cohort = cohort_of(point_treatment(200))
    mscm.bootstrap(cohort, lambda one: standardised(one, lambda c: mscm.cox(c, "a + x")), replicates=2, seed=1)


def test_compare_and_pool_take_the_intervals():
    cohorts = [cohort_of(point_treatment(200).assign(x=lambda d, k=k: d.x + np.sin(k * d.id))) for k in (1, 2, 3)]
    results = [standardised(cohort, lambda c: mscm.cox(c, "a + x")) for cohort in cohorts]
    both = mscm.compare({"one": results[0], "pooled": mscm.pool(results)})
    assert both.summary().notna().all(axis=None)
    assert both.plot().lines
    assert both.summary().se.iloc[1] ** 2 > np.mean([one.bse["risk difference"].item() ** 2 for one in results])


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("a + x", {"variance": "jackknife"}, "with 8 clusters they would be too narrow"),
        ("a + I(x.rank())", {}, "depends on other people's values"),
        ("a + a:spared", {}, "of 'a:spared' is not finite"),
    ],
)
def test_no_intervals_where_they_would_mislead(formula, options, reason):
    table = hospitals(np.random.default_rng(0), people=200).assign(spared=lambda d: (1 - d.event) * (d.id % 2))
    with collect_warnings():
        found = standardised(by_site(table), lambda c: mscm.cox(c, formula, **options), times=0.9)
    assert list(found.summary()) == ["estimate"]
    assert reason in " ".join(repr(found).split())


@pytest.mark.parametrize("formula", ["a + C(start) + x", "a + start + x + spared"])
def test_a_level_without_events_does_the_intervals_no_harm(formula):
    table = in_periods(point_treatment(200)).query("start < 4")
    table = table.assign(event=table.event * (table.start > 0))
    table = table.assign(spared=(1 - table.groupby("id").event.transform("max")) * (table.id % 2))
    cohort = cohort_of(table)
    with collect_warnings():
        found = standardised(cohort, lambda c: mscm.pooled_logistic(c, formula))
    # The same, but for one event of next to no weight at that level.
    extra = table.iloc[:1].assign(id=-1, event=1, spared=1, w=1e-5)
    nearly = cohort_of(pd.concat([table.assign(w=1.0), extra]))
    with collect_warnings():
        expected = standardised(nearly, lambda c: mscm.pooled_logistic(c, formula, weights="w"))
    assert list(found.bse) == approx(list(expected.bse), rel=0.02)


def test_columns_with_awkward_names_are_known_to_be_personal():
    table = in_periods(point_treatment(200))
    plain = standardised(cohort_of(table), lambda c: mscm.pooled_logistic(c, "a + a:x + I(x * start) + site"))
    cohort = cohort_of(table.rename(columns={"x": "LDL (mg/l)", "site": "Größe"}))
    found = standardised(
        cohort, lambda c: mscm.pooled_logistic(c, "a + a:`LDL (mg/l)` + I(`LDL (mg/l)` * start) + Größe")
    )
    pd.testing.assert_frame_equal(found.summary(), plain.summary())


def test_another_population_of_the_same_size_is_noticed():
    cohort = mscm.simulate.statins(300, seed=1)
    fit, options = mscm.cox(cohort, "statin + age"), {"treatment": "statin", "times": 3}
    with pytest.warns(mscm.MscmWarning, match="whose 'age' differs"):
        mscm.standardize(cohort.assign(age=cohort.data.age + 30), lambda _: fit, **options)
    mscm.standardize(cohort.assign(age=cohort.data.age.where(cohort.data.id > 9)), lambda _: fit, **options)


def test_a_risk_of_zero_is_not_shown_as_certain():
    table = pd.DataFrame({"stop": [1, 4, 3, 4], "event": [1, 0, 1, 0], "a": [0, 0, 1, 1]})
    cohort = mscm.Cohort(table, stop="stop", event="event")
    early, late = (standardised(cohort, lambda some: mscm.cox(some, "1", strata="a"), times=t) for t in (2, 3))
    assert "under 'always', it is 0 and has no interval" in " ".join(repr(early).split())
    assert "too narrow" not in repr(late)


def test_an_event_with_a_heavy_weight_counts_in_full_in_the_error_of_an_area(monkeypatch):
    table = point_treatment(3000)
    heavy = table.query("event == 1 and 1 < stop < 3").index[:3]
    cohort = cohort_of(table.assign(w=np.where(table.index.isin(heavy), 300, 1)))
    errors = []
    for cells in (10**9, 0):
        monkeypatch.setattr(delta, "EXACT_CELLS", cells)
        errors.append(standardised(cohort, lambda c: mscm.cox(c, "a + x", weights="w")).bse["restricted mean"])
    assert list(errors[1]) == approx(list(errors[0]), rel=0.002)
