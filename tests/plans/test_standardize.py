import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import mscm
from tests.tables import MACS_BASELINE, MACS_TIME, cohort_of, random_table


def estimates(cohort, analysis, **options):
    return mscm.standardize(cohort, analysis, **{"treatment": "a"} | options).summary().estimate


def test_a_cox_model_by_hand():
    # Each group loses one of two at time 1, and one of one at time 2: the ratio is 1, and Breslow's jumps 1/2 and 1.
    table = pd.DataFrame({"stop": [1, 2, 1, 2], "event": 1, "a": [0, 0, 1, 1]})
    found = estimates(
        mscm.Cohort(table, stop="stop", event="event"), lambda c: mscm.cox(c, "a", ties="breslow"), times=[1.5, 2]
    )
    assert list(found["risk", "always"]) == approx(1 - np.exp([-0.5, -1.5]))
    assert list(found["restricted mean", "never"]) == approx([1 + 0.5 * np.exp(-0.5), 1 + np.exp(-0.5)])
    assert list(found["risk difference", "always"]) == approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("estimator", [mscm.cox, mscm.pooled_logistic])
@pytest.mark.parametrize("formula", ["a + age + site", "a + a:I(start >= 3) + a:age", "a + total + site"])
def test_against_predicting_every_person_and_period(visits, estimator, formula):
    table = visits.assign(total=visits.groupby("id").a.cumsum() - visits.a)
    formula = formula.replace("I(start >= 3)", "I(1 * (start >= 3))")
    cohort = cohort_of(table.sample(frac=1, random_state=0))
    found = estimates(
        cohort, lambda c: estimator(c, formula, weights="w"), times=6, plans=["never", 2], cumulative="total"
    )
    fit, people = estimator(cohort, formula, weights="w"), table.groupby("id")[["age", "site"]].first().reset_index()
    grid = people.merge(pd.DataFrame({"start": range(6)}), how="cross").eval("a = (start >= 2) * 1")
    grid["total"] = (grid.start - 2).clip(lower=0)
    model = smf.ols(f"age ~ {formula}", grid)
    eta = pd.DataFrame(model.exog, columns=model.exog_names)[fit.params.index] @ fit.params
    if estimator is mscm.cox:
        staying = np.exp(-np.exp(eta) * np.diff(fit.baseline_cumulative_hazard(range(7)))[grid.start])
    else:
        staying = 1 / (1 + np.exp(eta))
    survival = staying.groupby(grid.id).cumprod().groupby(grid.start).mean()
    assert found["risk", "start at 2", 6] == approx(1 - survival[5])
    assert found["restricted mean", "start at 2", 6] == approx(1 + survival[:5].sum())


def test_strata_and_irregular_rows_and_a_labelled_treatment():
    table = random_table(0, people=100, ties=False)
    cohort = cohort_of(table.assign(a=pd.Categorical(table.a.map({0: "No", 1: "Yes"}))))
    fit = mscm.cox(cohort, "a", strata="group")
    hazard, share = (
        fit.baseline_cumulative_hazard([1.234, 4]).unstack(),
        table.groupby("id").group.first().value_counts() / 100,
    )
    expected = 1 - share @ np.exp(-hazard[1.234] - np.exp(fit.params.item()) * (hazard[4] - hazard[1.234]))
    found = estimates(cohort, lambda c: mscm.cox(c, "a", strata="group"), times=4, plans=[1.234])
    assert found["risk"].item() == approx(expected)


@pytest.mark.parametrize(("estimator", "time"), [(mscm.cox, ""), (mscm.pooled_logistic, f" + {MACS_TIME}")])
def test_it_recovers_the_simulators_forced_plans(estimator, time):
    def analysis(cohort):
        base = f"{MACS_BASELINE} + {MACS_TIME}"
        weights = mscm.treatment_weights(
            cohort, f"azt ~ {base} + cd4 + symptoms + aids", f"azt ~ {base}", absorbing=True
        )
        return estimator(cohort, f"azt + {MACS_BASELINE}{time}", weights=weights)

    options = {"n": 8000, "seed": 0, "censoring": False}
    found = estimates(mscm.simulate.macs(**options), analysis, treatment="azt", times=72, plans=["never", "always", 36])
    for plan, force in [("never", "never"), ("always", "always"), ("start at 36", 36)]:
        months = mscm.simulate.macs(force=force, **options).data.groupby("id").size()
        # With this many men the weighted estimates have standard errors near 0.01 and a third of a month.
        assert found["risk", plan, 72] == approx((months <= 72).mean(), abs=0.025)
        assert found["restricted mean", plan, 72] == approx(months.clip(upper=72).mean(), abs=0.8)
    assert found["risk difference", "always", 72] < found["risk difference", "start at 36", 72] < -0.02


def test_intervals_come_from_the_bootstrap_and_are_drawn(visits):
    cohort = cohort_of(visits)
    found = mscm.standardize(cohort, lambda c: mscm.cox(c, "a"), treatment="a", times=4, replicates=30, seed=3)

    def risk_if_untreated(cohort):
        return 1 - np.exp(-mscm.cox(cohort, "a").baseline_cumulative_hazard(4).item())

    expected = mscm.bootstrap(cohort, risk_if_untreated, replicates=30, seed=3)
    row = pickle.loads(pickle.dumps(found)).summary().loc[("risk", "never", 4)]
    assert list(row) == approx([*expected.params, *expected.bse, *expected.conf_int().iloc[0]])
    ax = found.plot()
    assert (ax.lines[0].get_ydata()[-1], len(ax.collections)) == approx((1 - row.estimate, 2))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a + x", {}, "'x' changes over time"),
        ("age", {}, "does not contain 'a'"),
        ("a + w", {"cumulative": "w"}, "'w' is not the sum of 'a' times duration"),
        ("a", {"times": 9}, "within follow-up, from 0 to 8"),
        ("a", {"plans": ["sometimes"]}, "A plan is 'never'"),
    ],
)
def test_refusals(visits, formula, options, message):
    with pytest.raises(mscm.DataError, match=message):
        estimates(cohort_of(visits), lambda c: mscm.cox(c, formula), **{"times": 4} | options)


def test_an_effect_that_changes_over_time_needs_a_common_schedule():
    with pytest.raises(mscm.DataError, match="one schedule"):
        estimates(cohort_of(random_table(0)), lambda c: mscm.cox(c, "a + a:start"), times=3)


def test_ratios_named_plans_and_the_risk_plot():
    cohort = mscm.simulate.statins(500, seed=1)
    plans = {"no": "never", "late": mscm.Plan(start_at=3), "also": 3}
    found = mscm.standardize(
        cohort, lambda c: mscm.cox(c, "statin"), treatment="statin", times=[0, 5], plans=plans, replicates=20
    )
    risk, ratio = found.params["risk"][:, 5], found.summary().loc["risk ratio", "late"]
    assert (ratio.estimate[5], risk["also"]) == approx((risk["late"] / risk["no"], risk["late"]))
    assert ratio.isna().to_numpy().tolist() == [[True] * 4, [False] * 4]
    assert found.plot(risk=True).lines[0].get_ydata()[-1] == approx(risk["no"])
    with pytest.raises(mscm.DataError, match="Only clone_censor_weight and tmle have"):
        found.followers()
    with pytest.raises(mscm.DataError, match="Use clone_censor_weight"):
        mscm.standardize(cohort, print, treatment="statin", times=5, plans=[mscm.Plan(start_when="ldl > 4")])


def test_lagged_treatment_by_hand():
    """The hazard is 1/2 on the drug for the first time, 1/4 on it again, and 3/4 off it, whatever came before."""
    hazard, rows = {(0, 0): 3, (1, 0): 3, (0, 1): 2, (1, 1): 1}, []
    for a0, a1, first, second in np.ndindex(2, 2, 4, 4):
        person, early = f"{a0}{a1}{first}{second}", first < hazard[0, a0]
        rows += [(person, 0, 0, a0, early)] + [(person, 1, a0, a1, second < hazard[a0, a1])] * (not early)
    cohort = mscm.Cohort(pd.DataFrame(rows, columns=["id", "t", "a_prev", "a", "y"]), id="id", time="t", event="y")
    for formula in ["a * a_prev", "a * C(a_cum)"]:
        found = mscm.standardize(
            cohort.assign(a_cum=lambda d: d.a_prev),
            lambda cohort, formula=formula: mscm.pooled_logistic(cohort, formula),
            treatment="a",
            times=2,
            plans=["never", "always", 1],
        )
        assert found.params["risk"].tolist() == approx([1 - 1 / 2 * 3 / 4, 1 - 1 / 16, 1 - 1 / 4 * 1 / 2])
        assert "earlier treatment matters only through" in repr(found)


def test_an_effect_that_builds_up_needs_lags():
    cohort = mscm.simulate.registry(40_000, seed=1)
    lags = [f"treated{'_prev' * k}" for k in range(4)]
    by_person = cohort.data.groupby("id").treated
    cohort = cohort.assign(**{name: by_person.shift(k, fill_value=0) for k, name in enumerate(lags)})
    past = "treated ~ treated_prev + I(start == 0) + age + diabetes + hospital"
    weights = mscm.treatment_weights(cohort, f"{past} + sbp", past, when="visited")
    weights *= mscm.censoring_weights(cohort, "lost ~ treated + age + sbp", "lost ~ treated + age")
    forced = [mscm.simulate.registry(60_000, seed=2, censoring=False, force=plan) for plan in ("never", "always")]
    truth = np.diff([one.data.stroke.sum() / 60_000 for one in forced]).item()

    def risks(terms):
        fit = mscm.cox(cohort, " + ".join([*terms, "age + diabetes + hospital"]), weights=weights)
        return mscm.standardize(cohort, lambda _: fit, treatment="treated", times=1080)

    current = risks(lags[:1])
    assert "only current treatment matters" in repr(current)
    assert current.params["risk difference"].item() / truth < 0.8
    assert risks(lags).params["risk difference"].item() == approx(truth, abs=0.015)


def test_a_fit_to_other_people_is_named():
    cohort = mscm.simulate.registry(500, seed=1)
    fit = mscm.cox(cohort, "treated + diabetes")
    with pytest.warns(mscm.MscmWarning, match="over the 500 people that the model was fitted on"):
        mscm.standardize(cohort.subgroup("diabetes == 1"), lambda _: fit, treatment="treated", times=360)
