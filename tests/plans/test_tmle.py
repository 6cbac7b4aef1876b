"""Iterated expectations, and TMLE, which is the same recursion with one more step."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import RadiusNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import mscm
from mscm.kernels.binary import fit_fractions
from tests.tables import in_r, periods_of, share_with, statin_weights, two_visits

TERMS = "statin + ldl + angina + age"
FIXED = ["never", "always"]
PLANS = {
    "never": "never",
    "natural": "natural",
    "high": mscm.Plan(start_when="ldl > 4"),
    "grace": mscm.Plan(start_when="ldl > 4", grace=2),
    "uniform": mscm.Plan(start_when="ldl > 4", grace=2, within="uniform"),
}


@pytest.fixture(scope="module")
def registry():
    return mscm.simulate.statins(3000, seed=1, years=3)


def targeted(cohort, plans=FIXED, **changes):
    return mscm.tmle(cohort, plans, **{"outcome": TERMS, "times": 3, "weights": statin_weights(cohort)} | changes)


def iterated(cohort, plans=FIXED, **changes):
    options = {"outcome": TERMS, "times": 3, "treatment": "statin", "lost": "lost"}
    return mscm.iterated_expectations(cohort, plans, **options | changes)


def remade(table, **options):
    return mscm.Cohort(table, id="id", time="year", event="chd", **options)


def test_fractions_as_in_statsmodels():
    rng = np.random.default_rng(0)
    x, w = sm.add_constant(rng.normal(size=(200, 2))), rng.lognormal(size=200)
    y, offset = rng.beta(0.3, 3, (200, 3)), rng.normal(0, 3, (200, 3))
    for j, ours in enumerate(fit_fractions(x, y, w, offset).T):
        theirs = sm.GLM(y[:, j], x, sm.families.Binomial(), offset[:, j], var_weights=w).fit()
        assert ours == approx(theirs.params, abs=1e-6)


def test_two_visits_by_hand_with_either_model_wrong():
    cohort, plans, same = two_visits(), [*FIXED, 1], {"times": 2, "pooled": False}
    right, wrong = "A_prev * L * A", "A"
    weights = {terms: mscm.treatment_weights(cohort, f"A ~ {terms}", by="t") for terms in ["L", "A_prev"]}
    truth = approx([0.4, 0.5, 0.45], abs=1e-6)

    def risks(method, outcome, **options):
        return method(cohort, plans, outcome=outcome, **options, **same).params["risk"].tolist()

    assert risks(mscm.iterated_expectations, right, treatment="A") == truth
    assert risks(mscm.iterated_expectations, wrong, treatment="A") != truth
    assert risks(mscm.tmle, wrong, weights=weights["L"]) == truth
    assert risks(mscm.tmle, right, weights=weights["A_prev"]) == truth
    assert risks(mscm.tmle, wrong, weights=weights["A_prev"]) != truth


@pytest.mark.parametrize(("key", "floor"), [("h7", 0.01), ("bound_0.1", 0.1), ("unbounded", 0)])
def test_as_in_ltmle(key, floor):
    rows, r = in_r("tmle")
    cohort, same = periods_of(rows), {"outcome": "age + sex + B + L + A", "times": [3, 7], "competing": "D"}
    weights = mscm.treatment_weights(cohort, "A ~ age + B + L + A_prev", by="t")
    weights *= mscm.censoring_weights(cohort, "C ~ sex + age + B + L + A", timing="start", by="t")
    found = mscm.tmle(cohort, FIXED, weights=weights, floor=floor, **same)
    right = r[f"total_tmle_{key}"]["tmle"]
    assert found.params["risk", "always", 7] == approx(right["risk1"], abs=1e-5)
    assert found.bse["risk difference", "always", 7] == approx(right["se_rd"], rel=1e-3)  # ltmle divides by n - 1
    assert ("The floor cuts weights" in repr(found)) == (floor > 0)
    plain = mscm.iterated_expectations(cohort, FIXED, treatment="A", lost="C", **same).params["risk difference"]
    assert plain.tolist() == approx([r[f"total_gcomp_h{h}"]["gcomp"]["rd"] for h in (3, 7)], abs=1e-5)


@pytest.mark.parametrize("timing", ["start", "end"])
def test_with_no_outcome_model_it_is_weighting(timing):
    rows = mscm.simulate.statins(4000, seed=1, years=4, competing=True).data
    cohort = remade(rows[rows.year <= 1 + rows.id % 5])  # the study closes early for some
    same = {"weights": statin_weights(cohort, timing), "times": [2, 4], "competing": "died"}
    found = mscm.tmle(cohort, FIXED, outcome="1", floor=0, **same).summary()
    weighted = mscm.clone_censor_weight(cohort, FIXED, **same).summary().loc[found.index]
    assert found.estimate.tolist() == approx(weighted.estimate.tolist(), abs=1e-6)
    assert found.se.tolist() == approx(weighted.se.tolist(), rel=0.07)


@pytest.fixture(scope="module")
def large():
    forced = {"seed": 2, "years": 4, "competing": True, "censoring": False}
    truths = {name: mscm.simulate.statins(200_000, force=plan, **forced) for name, plan in PLANS.items()}
    truths = {name: [share_with(one, end, 4) for end in ("chd", "died")] for name, one in truths.items()}
    return mscm.simulate.statins(40_000, seed=1, years=4, competing=True), truths


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("method", [iterated, targeted])
def test_recovers_plans_that_remember(large, method, pooled):
    cohort, truths = large
    found = method(cohort, PLANS, times=4, competing="died", pooled=pooled).params
    for name, truth in truths.items():
        assert [found[measure, name, 4] for measure in ("risk", "competing risk")] == approx(truth, abs=0.008)


def test_loss_at_a_rows_end():
    """The frail have a hazard of 1/2 and the rest of 1/10. Three in four of the frail who survive then leave."""
    #        frail, Y at 0, lost, Y at 1, people
    kinds = [(1, 1, 0, 0, 80), (1, 0, 1, 0, 60), (1, 0, 0, 1, 10), (1, 0, 0, 0, 10)]
    kinds += [(0, 1, 0, 0, 16), (0, 0, 1, 0, 44), (0, 0, 0, 1, 10), (0, 0, 0, 0, 90)]
    people = [(a, *kind[:4]) for a in (0, 1) for kind in kinds for _ in range(kind[4])]
    rows = [(i, 0, a, frail, y, lost) for i, (a, frail, y, lost, _) in enumerate(people)]
    rows += [(i, 1, a, frail, later, 0) for i, (a, frail, y, lost, later) in enumerate(people) if not y + lost]
    cohort = periods_of(pd.DataFrame(rows, columns=["id", "t", "A", "frail", "Y", "lost"]))
    treatment, truth = mscm.treatment_weights(cohort, "A ~ 1"), approx([(0.75 + 0.19) / 2] * 2)
    weights = treatment * mscm.censoring_weights(cohort, "lost ~ frail", by="t")

    def risks(method, outcome, **options):
        return method(cohort, FIXED, outcome=outcome, times=2, **options).params["risk"].tolist()

    for pooled in (False, True):
        assert risks(mscm.iterated_expectations, "A + frail", treatment="A", pooled=pooled) == truth
        assert risks(mscm.tmle, "A", weights=weights, pooled=pooled) == truth
    assert risks(mscm.tmle, "A", weights=treatment) != truth


def test_a_hundred_thin_periods_are_pooled():
    rng, n, tables = np.random.default_rng(0), 600, []
    x, a, alive = rng.normal(size=n), np.zeros(n, bool), np.ones(n, bool)
    for t in range(100):
        a = a | (rng.random(n) < (0.4 if t == 0 else 0.004) * np.where(x > 0, 1.5, 0.5))
        y = rng.random(n) < 0.005 * np.where(x > 0, 1.6, 0.4) * np.where(a, 0.5, 1)
        tables.append(pd.DataFrame({"id": range(n), "t": t, "high": x > 0, "A": a, "Y": y})[alive])
        alive &= ~y
    cohort, same = periods_of(pd.concat(tables)), {"outcome": "A + high", "times": range(10, 101, 10)}
    weights = mscm.treatment_weights(cohort, "A ~ high + I(t == 0)", absorbing=True)
    found = mscm.tmle(cohort, FIXED, weights=weights, **same)
    plain = mscm.iterated_expectations(cohort, FIXED, treatment="A", **same)
    truth = 1 - np.mean(
        (1 - 0.005 * np.outer([0.5, 1], [1.6, 0.4])[:, None]) ** np.arange(10, 101, 10)[:, None], axis=2
    )
    for one in (found, plain):
        assert "pooled over periods (with a spline in time added), since" in repr(one)
        assert (abs(one.params["risk"] - truth.ravel()) < 3 * found.bse["risk"]).all()


def test_other_times_order_and_coding_do_not_matter(registry):
    rows = registry.data.sample(frac=1, random_state=0)
    other = remade(rows.assign(statin=rows.statin.map({0: "No", 1: "Yes"}), ldl=rows.ldl * 38 + 1e4))
    for method in (iterated, targeted):
        curve = method(other, outcome="C(statin) + ldl + angina + age", times=[1, 2, 3]).summary()
        assert curve.xs(3, level="time").to_numpy() == approx(method(registry).summary().to_numpy(), abs=1e-6)


def test_past_treatment_follows_the_plan(registry):
    """With a sum over two periods as the only term, each step is one logistic regression."""
    rows = registry.data.query("year < 2").assign(statin_cum=lambda d: d.statin_prev)
    seen = rows[rows.lost == 0]
    first, second = seen[seen.year == 0], seen[seen.year == 1]

    def predict(y, x, at):
        return sm.GLM(y, sm.add_constant(x), sm.families.Binomial()).fit().predict([1, at]).item()

    ahead = predict(second.chd, second.statin + second.statin_cum, 2)
    by_hand = predict(first.chd + (1 - first.chd) * ahead, first.statin, 1)
    found = iterated(remade(rows), ["always"], outcome="I(statin + statin_cum)", times=2)
    assert found.params.item() == approx(by_hand)


def test_clusters_of_copies_add_nothing(registry):
    rows = registry.data.assign(site=lambda d: d.id)
    doubled = remade(pd.concat([rows, rows.assign(id=-rows.id)]), cluster="site")
    assert targeted(doubled).summary().to_numpy() == approx(targeted(registry).summary().to_numpy(), abs=1e-6)


def test_intervals_plots_and_pickles(registry):
    plain, found = iterated(registry, times=[1, 3], replicates=30), targeted(registry, times=[1, 3])
    assert plain.bse["risk"].tolist() == approx(found.bse["risk"].tolist(), rel=0.5)
    for one in (plain, found):
        line = pickle.loads(pickle.dumps(one)).plot(risk=True).lines[0]
        assert line.get_ydata() == approx([0, *one.params["risk", "never"]])
    assert found.followers(3).followers.min() > 100


@pytest.mark.parametrize("learner", [LogisticRegression(C=1e6), make_pipeline(StandardScaler(), LogisticRegression())])
def test_a_logistic_learner_is_near_the_logistic_model(registry, learner):
    found = targeted(registry, learners=dict.fromkeys(["outcome", "statin", "lost"], learner), folds=3)
    assert found.params["risk"].tolist() == approx(targeted(registry).params["risk"].tolist(), abs=0.004)
    assert found.bse.tolist() == approx(targeted(registry).bse.tolist(), rel=0.1)


class Spy(RegressorMixin, BaseEstimator):
    """It predicts wildly for any row that it was trained on, which it knows by the last feature."""

    def fit(self, x, y):
        self.mean_, self.seen_ = y.mean(), x[:, -1]
        return self

    def predict(self, x):
        return np.where(np.isin(x[:, -1], self.seen_), 0.99, self.mean_)


def test_nobody_is_predicted_by_a_fit_that_saw_them(registry):
    options = {"outcome": "statin + id", "times": 1, "floor": 0}
    found = targeted(registry, learners={"outcome": Spy()}, **options)
    assert found.summary().to_numpy() == approx(targeted(registry, outcome="1", times=1).summary().to_numpy(), rel=0.03)


def test_learners_find_what_both_formulas_miss():
    rng, n = np.random.default_rng(0), 6000
    x = rng.normal(size=n)
    a, y = (rng.random(n) < np.where(abs(x) > 1, high, 0.2) for high in (0.8, 0.6))  # the drug does nothing
    cohort = periods_of(pd.DataFrame({"id": range(n), "t": 0, "x": x, "A": a, "Y": y}).astype({"Y": int}))
    options = {"outcome": "A + x", "weights": mscm.treatment_weights(cohort, "A ~ x"), "times": 1, "folds": 2}

    def z(**learners):
        found = mscm.tmle(cohort, FIXED, learners=learners, **options)
        return (found.params / found.bse)["risk difference"].item()

    assert z() > 10
    assert abs(z(outcome=HistGradientBoostingRegressor(max_depth=2), A=HistGradientBoostingClassifier(max_depth=2))) < 3


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        (iterated, {"outcome": "ldl"}, "does not contain 'statin'"),
        (iterated, {"treatment": "statin ~ ldl"}, "just the name"),
        (iterated, {"outcome": "statin + chd"}, "says how the row ends"),
        (iterated, {"pooled": "yes"}, "not an option"),
        (targeted, {"outcome": "statin + lost"}, "says how the row ends"),
        (targeted, {"times": 1.5}, "ends of periods"),
        (targeted, {"floor": 1}, "floor must be"),
        (targeted, {"weights": None}, "fitted probabilities"),
        (targeted, {"competing": "lost"}, "treat it as censoring"),
        (targeted, {"learners": {"treatment": LogisticRegression()}}, "among 'outcome', 'statin' and 'lost'"),
        (targeted, {"learners": {"outcome": LogisticRegression}}, "with its brackets"),
        (targeted, {"learners": {"outcome": StandardScaler()}}, "classifier or regressor"),
        (targeted, {"learners": {"outcome": LinearSVC()}}, "gives no probabilities"),
    ],
)
def test_bad_input(registry, method, changes, message):
    with pytest.raises(mscm.DataError, match=message):
        method(registry, **changes)


def test_columns_that_a_plan_cannot_set(registry):
    with pytest.raises(mscm.DataError, match="'statin_prev' is not the value of 'statin'"):
        iterated(registry.assign(statin_prev=lambda d: d.statin * (d.id % 2)), outcome=f"{TERMS} + statin_prev")
    with pytest.warns(mscm.MscmWarning, match="'both' and 'ldl' is tied to 'statin'"):
        iterated(registry.assign(both=lambda d: d.statin * d.ldl), outcome=f"{TERMS} + both")
    nobody_at_first = mscm.simulate.statins(3000, seed=1, years=3, force="never", during=[0])
    with pytest.warns(mscm.MscmWarning) as caught:
        iterated(nobody_at_first)
    assert "In the periods that start at 0, 'statin' does not vary enough" in str(caught[0].message)


def test_every_method_waits_for_a_visit():
    cohort, late = mscm.simulate.registry(30_000, seed=1, build_up=1), {"late": mscm.Plan(start_at=180)}
    truth = mscm.simulate.registry(100_000, seed=2, build_up=1, censoring=False, force=180).data
    truth = truth.stroke[truth.stop <= 360].sum() / 100_000
    base = "sbp + age + diabetes + hospital"
    treatment, same = f"treated ~ treated_prev + I(start == 0) + {base}", {"outcome": f"treated + {base}", "times": 360}
    weights = mscm.treatment_weights(cohort, treatment, when="visited")
    drawn = {"covariates": ["visited ~ sbp_prev + diabetes", "sbp ~ sbp_prev + treated_prev + age + diabetes"]}
    drawn |= {"treatment": treatment.replace("+ I(start == 0)", ""), "paths": 1}
    for found in [
        mscm.tmle(cohort, late, weights=weights, **same),
        mscm.iterated_expectations(cohort, late, treatment="treated", when="visited", **same),
        mscm.g_formula(cohort, late, when={"sbp": "visited", "treated": "visited"}, **drawn, **same),
    ]:
        assert "waits for the next" in repr(found)
        assert found.params["risk"].item() == approx(truth, abs=0.005)
    at_once = mscm.iterated_expectations(cohort, late, treatment="treated", **same)
    assert at_once.params["risk"].item() < truth - 0.008


def test_a_condition_on_past_treatment_reads_the_plans_own(registry):
    cohort = registry.assign(statin_cum=lambda d: d.groupby("id").statin_prev.cumsum())
    plans = {"by sum": mscm.Plan(treat_when="statin_cum < 2"), "by time": mscm.Plan(treat_when="year < 2")}
    for method in (iterated, targeted):
        found = method(cohort, plans, outcome=f"{TERMS} + statin_cum").params["risk difference"]
        assert found.item() == approx(0, abs=1e-9)
    with pytest.warns(mscm.MscmWarning, match="reads 'ldl', which the outcome formula lacks"):
        iterated(cohort, [PLANS["high"]], outcome="statin + angina")


@pytest.mark.filterwarnings("ignore:One or more samples have no neighbors")
def test_a_learner_that_cannot_predict_for_everyone(registry):
    with pytest.raises(mscm.FitError, match="missing or infinite predictions"):
        targeted(registry, times=1, learners={"outcome": RadiusNeighborsRegressor(1e-3)}, folds=2)


@pytest.fixture(scope="module")
def exact():
    """Events and deaths at exact times. The frail have far more of both, and treatment halves the outcome's rate."""
    rng, n = np.random.default_rng(0), 60_000
    frail = rng.integers(2, size=n)
    a = (rng.random(n) < 0.3 + 0.4 * frail).astype(int)
    event, death = rng.exponential((1 + a) / (0.02 + 0.18 * frail)), rng.exponential(1 / (0.02 + 0.6 * frail))
    end = np.minimum(np.minimum(event, death), 2)
    people = pd.DataFrame({"id": range(n), "exit": end, "A": a, "frail": frail, "Y": event == end, "D": death == end})
    cohort = mscm.person_time(people, id="id", entry=None, exit="exit", event="Y", censoring="D", every=1)
    truth = [1 - np.exp(-2 * np.array([0.02, 0.2]) / (1 + a)).mean() for a in (1, 0)]
    return cohort, approx(truth, abs=0.008), mscm.censoring_weights(cohort, "D ~ frail", model="cox")


def test_direct_effect_with_exact_times(exact):
    cohort, truth, alive = exact
    same = {"outcome": "A * frail", "lost": "D", "times": 2}
    assert mscm.iterated_expectations(cohort, FIXED, treatment="A", **same).params["risk"].tolist() == truth
    found = mscm.g_formula(cohort, FIXED, covariates=[], treatment="A ~ frail", paths=1, **same)
    assert found.params["risk"].tolist() == truth
    course = found.natural_course(alive).summary().loc["risk"]
    assert course.simulated.between(course.lower, course.upper).all()


def test_cox_weights_repair_a_wrong_outcome_model_inside_periods(exact):
    cohort, truth, alive = exact
    weights = mscm.treatment_weights(cohort, "A ~ frail") * alive
    assert mscm.tmle(cohort, FIXED, outcome="A", weights=weights, times=2).params["risk"].tolist() == truth


@pytest.mark.parametrize(("timing", "harm"), [("start", "risks are too high"), ("end", "only from the next period")])
def test_logistic_weights_for_loss_inside_periods(exact, timing, harm):
    cohort = exact[0]
    weights = mscm.treatment_weights(cohort, "A ~ frail") * mscm.censoring_weights(cohort, "D ~ frail", timing=timing)
    message = f"'D' ends follow-up inside a period for people .*{harm}.*model='cox'"
    with pytest.warns(mscm.MscmWarning, match=message):
        mscm.tmle(cohort, FIXED, outcome="A", weights=weights, times=2)
    with pytest.warns(mscm.MscmWarning, match=message):
        mscm.clone_censor_weight(cohort, FIXED, weights=weights, times=1.5)


def test_cox_weights_for_heavy_loss_at_the_ends_of_periods():
    """Half of the frail leave after the first period, and nobody else. So those who stay should count twice."""
    rows = [(i, 0, i % 2, i % 4 == 1, 0) for i in range(400)]
    rows += [(i, 1, i % 2, False, i % 3 == 0) for i in range(400) if i % 4 != 1 and i != 0]
    table = pd.DataFrame(rows, columns=["id", "t", "frail", "D", "Y"]).astype(int)
    table.loc[0, "D"] = 1
    cohort = mscm.Cohort(table, id="id", time="t", event="Y")
    with pytest.warns(mscm.MscmWarning, match="very same times.*model='logistic'"):
        assert mscm.censoring_weights(cohort, "D ~ frail", model="cox").to_series().max() == approx(np.exp(0.5))
    with mscm.errors.collect_warnings():  # nobody leaves in the last period, so its coefficient has no finite value
        assert mscm.censoring_weights(cohort, "D ~ frail + t").to_series().max() == approx(2)


def test_rows_cut_short_are_unseen_if_events_come_only_at_the_ends_of_periods():
    """In each arm, 20 of the 100 who reach the end have the event. Another 100 leave half way."""
    kinds = [(1, 1)] * 20 + [(1, 0)] * 80 + [(0.5, 0)] * 100
    table = pd.DataFrame([(a, *kind) for a in (0, 1) for kind in kinds], columns=["A", "stop", "Y"])
    cohort, same = mscm.Cohort(table, stop="stop", event="Y"), {"outcome": "A", "times": 1}
    for found in (
        mscm.g_formula(cohort, FIXED, covariates=[], treatment="A ~ 1", **same),
        mscm.iterated_expectations(cohort, FIXED, treatment="A", **same),
        mscm.tmle(cohort, FIXED, weights=mscm.treatment_weights(cohort, "A ~ 1"), **same),
    ):
        assert found.params["risk"].tolist() == approx([0.2, 0.2])


def test_an_exact_time_of_loss_may_fall_at_the_end_of_a_period():
    """In each arm 20 have the event and 40 stay. Another 60 leave before any event and 10 at the end: 20 in 70."""
    kinds = [(0.5, 1, 0)] * 20 + [(1, 0, 0)] * 40 + [(0.25, 0, 1)] * 60 + [(1, 0, 1)] * 10
    table = pd.DataFrame([(a, *kind) for a in (0, 1) for kind in kinds], columns=["A", "stop", "Y", "D"])
    cohort = mscm.Cohort(table, stop="stop", event="Y")
    with pytest.warns(mscm.MscmWarning, match="46% of rows are censored part of the way through"):
        found = mscm.iterated_expectations(cohort, FIXED, outcome="A", treatment="A", lost="D", times=1)
    assert found.params["risk"].tolist() == approx([2 / 7, 2 / 7])
