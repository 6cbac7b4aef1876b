import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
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
@pytest.mark.parametrize("effect", ["constant", "linear", "per-visit"])
def test_against_a_general_solver_and_a_numerical_jacobian(equation, effect):
    rows = mscm.simulate.noncompliance(3000, seed=0, exact=True).data
    shuffled = cohort_of(rows.sample(frac=1, random_state=0))
    fit = mscm.intensity_score(shuffled, MODEL, randomized=0.5, effect=effect, equation=equation, censor_time="end")
    basis = {"constant": np.ones((3, 1)), "linear": np.vander(range(3), 2, increasing=True), "per-visit": np.eye(3)}[
        effect
    ]
    x, later, people = (
        rows.assign(one=1)[["one", "L", "prev", "arm"]].to_numpy(),
        rows.visit > 0,
        rows.groupby("id").last(),
    )
    t, d = people.stop.to_numpy(), people.event.to_numpy()

    def total(values):
        return pd.DataFrame(np.asarray(values)).groupby(rows.id).sum().to_numpy()

    def terms(theta):
        p, mu, a = np.where(later, expit(x @ theta[:4]), 0.5), theta[4], theta[5:]
        s, e = total(rows.S.to_numpy()[:, None] * basis[rows.visit]), total(p[:, None] * basis[rows.visit])
        w, died = t * np.exp(-mu - (s - e * (equation in ("published", "uncorrected"))) @ a), d
        if equation == "recensored":
            w, died = np.minimum(np.where(d, w, np.inf), 70 * np.exp(-mu - np.maximum(basis @ a, 0).sum())), 1
        r = w * (1 - e @ a * (equation == "published")) - died
        return np.column_stack([total(x * (later * (rows.S - p)).to_numpy()[:, None]), w - died, (s - e) * r[:, None]])

    propensity = smf.logit(MODEL, rows[later]).fit(disp=False).params
    guess = [*propensity, 3.5, *fit.params[1:] * 0.9]
    theta = fsolve(lambda theta: terms(theta).sum(axis=0), guess, xtol=1e-11)
    assert list(fit.params) == approx([(basis @ theta[5:]).sum(), *theta[5:]], abs=1e-7)
    jacobian = np.column_stack(
        [(terms(theta + h) - terms(theta - h)).sum(axis=0) / 2e-7 for h in 1e-7 * np.eye(len(theta))]
    )
    influence = basis.sum(axis=0) @ np.linalg.solve(jacobian, terms(theta).T)[5:]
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
    with pytest.raises(mscm.FitError, match=r"no root.*equation='exponential'.*rpsft"):
        mscm.intensity_score(mscm.simulate.noncompliance(seed=0, effect=3, exact=True), MODEL, randomized=0.5)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d.assign(S=d.S | d.arm), {}, "begins with 'S' = 1 ever switches.*Use rpsft"),
        (lambda d: d.drop(index=1), {}, "does not start at 0, for person 2"),
        (lambda d: d, {"equation": "recensored"}, "censored at censor_time"),
        (lambda d: d.assign(end=80), {"equation": "recensored", "censor_time": "end"}, "with drop-out"),
        (lambda d: d.assign(end=60), {"censor_time": "end"}, "goes on after 'end'"),
        (lambda d: put(d, 1, "L", np.nan), {}, "'L' is missing.*person 2"),
        (lambda d: d, {"randomized": True}, "randomized must be"),
    ],
)
def test_refusals(rows, spoil, options, message):
    with pytest.raises(mscm.DataError, match=message):
        mscm.intensity_score(cohort_of(spoil(rows)), MODEL, **{"randomized": 0.5} | options)
