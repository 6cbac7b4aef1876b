from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.optimize import fsolve
from scipy.special import expit

import mscm
from tests.tables import cohort_of, put

MODEL = "S ~ L + prev + arm"


@pytest.fixture
def rows():
    return mscm.simulate.noncompliance(500, seed=0).data


@pytest.mark.parametrize("equation", ["published", "uncorrected", "exponential", "recensored"])
def test_one_visit_by_hand(equation):
    # The treated live 8 in all and the untreated 4. With I = +-1/2, every equation sets the arms' totals of w equal.
    cohort = mscm.Cohort(pd.DataFrame({"t": [3, 5, 1, 3], "d": 1, "S": [1, 1, 0, 0]}), stop="t", event="d")
    fit = mscm.intensity_score(cohort, "S ~ 1", randomized=0.5, equation=equation)
    assert fit.params["total"] == approx(np.log(2))
    assert fit.summary().hazard_ratio["total"] == approx(0.5)
    assert fit.summary().ratio_lower["total"] == approx(np.exp(-fit.conf_int().upper["total"]))


@pytest.mark.parametrize("equation", ["published", "uncorrected", "exponential", "recensored"])
@pytest.mark.parametrize(
    ("effect", "by"),
    [("constant", None), ("linear", None), ("per-visit", None), ("constant", "visit"), ("per-visit", "visit")],
)
def test_against_a_general_solver_and_a_numerical_jacobian(equation, effect, by):
    rows = mscm.simulate.noncompliance(3000, seed=0, exact=True).data
    shuffled = cohort_of(rows.sample(frac=1, random_state=0))
    options = {"effect": effect, "equation": equation, "censor_time": "end", "by": by}
    fit = mscm.intensity_score(shuffled, MODEL, randomized=0.5, **options)
    basis = {"constant": np.ones((3, 1)), "linear": np.vander(range(3), 2, increasing=True), "per-visit": np.eye(3)}[
        effect
    ]
    x, later, people = (
        rows.assign(one=1)[["one", "L", "prev", "arm"]].to_numpy(),
        rows.visit > 0,
        rows.groupby("id").last(),
    )
    if by:  # a block of columns for each visit; at visit 1, prev is the arm
        x = np.column_stack(
            [x[:, :3] * (rows.visit == 1).to_numpy()[:, None], x * (rows.visit == 2).to_numpy()[:, None]]
        )
    k = x.shape[1]
    t, d = people.stop.to_numpy(), people.event.to_numpy()

    def total(values):
        return pd.DataFrame(np.asarray(values)).groupby(rows.id).sum().to_numpy()

    def terms(theta):
        p, mu, a = np.where(later, expit(x @ theta[:k]), 0.5), theta[k], theta[k + 1 :]
        s, e = total(rows.S.to_numpy()[:, None] * basis[rows.visit]), total(p[:, None] * basis[rows.visit])
        w, died = t * np.exp(-mu - (s - e * (equation in ("published", "uncorrected"))) @ a), d
        if equation == "recensored":
            w, died = np.minimum(np.where(d, w, np.inf), 70 * np.exp(-mu - np.maximum(basis @ a, 0).sum())), 1
        r = w * (1 - e @ a * (equation == "published")) - died
        return np.column_stack([total(x * (later * (rows.S - p)).to_numpy()[:, None]), w - died, (s - e) * r[:, None]])

    propensity = sm.Logit(rows.S[later], x[later]).fit(disp=False).params
    guess = [*propensity, 3.5, *fit.params[1:] * 0.9]
    theta = fsolve(lambda theta: terms(theta).sum(axis=0), guess, xtol=1e-11)
    assert list(fit.params) == approx([(basis @ theta[k + 1 :]).sum(), *theta[k + 1 :]], abs=1e-7)
    jacobian = np.column_stack(
        [(terms(theta + h) - terms(theta - h)).sum(axis=0) / 2e-7 for h in 1e-7 * np.eye(len(theta))]
    )
    influence = basis.sum(axis=0) @ np.linalg.solve(jacobian, terms(theta).T)[k + 1 :]
    assert fit.bse["total"] == approx(np.linalg.norm(influence), rel=1e-5)


def test_the_exact_equation_recovers_the_truth_and_the_published_one_falls_short():
    cohort = mscm.simulate.noncompliance(200_000, seed=0, exact=True)
    exact, published = (
        mscm.intensity_score(cohort, MODEL, randomized=0.5, equation=equation, censor_time="end")
        for equation in ("recensored", "published")
    )
    assert exact.bse["total"] < 0.01
    assert exact.params["total"] == approx(0.5, abs=3 * exact.bse["total"])
    assert published.conf_int().upper["total"] < 0.49


def test_a_model_for_each_visit_by_hand():
    # Half are treated at visit 0. At visit 1 a quarter of each arm switches, so the propensities are 1/4 and 3/4.
    # With S ~ prev, visit 0 has no prev to use. Every history's mean time is 16 x 1.25^doses, so the root is log 1.25.
    first, second = np.repeat([0, 1], 4), np.array([0, 0, 0, 1, 0, 1, 1, 1])
    times = np.array([12, 16, 20, 20, 20, 20, 25, 30])
    early = pd.DataFrame({"id": range(8), "start": 0, "stop": 1, "event": 0, "S": first, "prev": 0})
    cohort = cohort_of(pd.concat([early, early.assign(start=1, stop=times, event=1, S=second, prev=first)]))
    assert mscm.intensity_score(cohort, "S ~ prev", by="start", equation="exponential").params["each visit"] == approx(
        np.log(1.25)
    )
    # The published equation depends on the propensities themselves.
    beta = mscm.intensity_score(cohort, "S ~ prev", by="start").params["each visit"]
    expected = 0.5 + np.where(first, 0.75, 0.25)
    score = first + second - expected
    w = times * np.exp(-beta * score)
    assert score @ (w / w.mean() * (1 - beta * expected) - 1) == approx(0, abs=1e-8)


def test_a_model_for_each_visit_recovers_the_truth_where_a_pooled_one_is_wrong():
    # The sick are treated at visit 1, and the well at visit 2. One slope cannot describe both.
    rng, n = np.random.default_rng(0), 40_000
    sick = rng.normal(size=n)
    treated = rng.random((n, 3)) < expit(np.outer(sick, [0, 2, -1]))
    time = 3 + rng.exponential(size=n) * np.exp(3 - 0.5 * sick)
    time *= np.exp(treated @ [0.1, 0.2, 0.3])
    table = pd.concat(
        pd.DataFrame(
            {
                "id": range(n),
                "start": k,
                "stop": time if k == 2 else k + 1,
                "event": k == 2,
                "S": treated[:, k],
                "L": sick,
            }
        )
        for k in range(3)
    )
    separate, pooled = (
        mscm.intensity_score(
            cohort_of(table), "S ~ L", randomized=0.5, effect="per-visit", equation="exponential", by=by
        )
        for by in ("start", None)
    )
    truth = [0.6, 0.1, 0.2, 0.3]
    assert ((separate.params - truth).abs() < 3 * separate.bse).all()
    assert ((pooled.params - truth).abs() > 10 * pooled.bse).any()


def test_a_level_where_treatment_never_varies_has_no_score(rows):
    rows = rows.assign(S=rows.S.where(rows.visit < 2, 0))
    merged = rows.assign(**rows.groupby("id")[["stop", "event"]].transform("last").where(rows.visit == 1, rows))
    three, two = (
        mscm.intensity_score(cohort_of(table), "S ~ L + prev", randomized=0.5, by="visit")
        for table in (rows, merged[merged.visit < 2])
    )
    assert [three.params["each visit"], three.bse["each visit"]] == approx(
        [two.params["each visit"], two.bse["each visit"]]
    )


def test_the_unit_of_time_changes_nothing(rows):
    scaled = rows.assign(start=rows.start * 365, stop=rows.stop * 365)
    first, second = (mscm.intensity_score(cohort_of(table), MODEL, randomized=0.5) for table in (rows, scaled))
    assert [*first.params, *first.bse] == approx([*second.params, *second.bse])


def test_the_second_root_is_never_returned():
    found = mscm.monte_carlo(
        lambda seed: mscm.simulate.noncompliance(seed=seed, effect=0.8, end=np.inf),
        {"fit": lambda cohort: mscm.intensity_score(cohort, MODEL, randomized=0.5)},
        truth=0.8,
        replicates=40,
        seed=0,
    )
    assert found.estimates.estimate.max() < 1.2  # the second root's total lies near 3


def test_no_root_names_the_alternatives():
    with pytest.raises(mscm.FitError, match=r"no root.*linear approximation.*equation='exponential'.*rpsft"):
        mscm.intensity_score(mscm.simulate.noncompliance(seed=0, effect=3, exact=True), MODEL, randomized=0.5)


def test_recensoring_everyone_is_not_a_root():
    # Small trials with few events often head there. At a true root, some event comes before its new censoring time.
    events_left = []
    for seed in range(60):
        cohort = mscm.simulate.noncompliance(40, seed=seed, end=5)
        with suppress(mscm.FitError, mscm.DataError):
            fit = mscm.intensity_score(cohort, "S ~ L", randomized=0.5, equation="recensored", censor_time="end")
            people = cohort.data.groupby("id").agg({"stop": "max", "event": "max", "S": "sum"})
            untreated_time = people.stop * np.exp(-people.S * fit.params["each visit"])
            limit = 5 * np.exp(-max(fit.params["total"], 0))
            events_left.append(((people.event == 1) & (untreated_time < limit)).sum())
    assert len(events_left) > 10
    assert min(events_left) > 0


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d.assign(S=d.S | d.arm), {}, "begins with 'S' = 1 ever switches.*Use rpsft"),
        (lambda d: d.drop(index=1), {}, "does not start at 0, for person 2"),
        (lambda d: d, {"equation": "recensored"}, "censored at censor_time"),
        (lambda d: d.assign(end=80), {"equation": "recensored", "censor_time": "end"}, "with drop-out"),
        (lambda d: d.assign(end=60), {"censor_time": "end"}, "goes on after 'end'"),
        (lambda d: put(d, 1, "L", np.nan), {}, "'L' is missing.*person 2"),
        (lambda d: d, {"by": "vist"}, "'vist'"),
        (lambda d: put(d.assign(site=1.0), 1, "site", np.nan), {"by": "site"}, "'site' is missing.*person 2"),
        (lambda d: d, {"by": ["visit", "arm"]}, "column"),
        (lambda d: d, {"randomized": True}, "randomized must be"),
    ],
)
def test_refusals(rows, spoil, options, message):
    with pytest.raises(mscm.DataError, match=message):
        mscm.intensity_score(cohort_of(spoil(rows)), MODEL, **{"randomized": 0.5} | options)
