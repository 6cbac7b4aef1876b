import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit, ndtr

import mscm
from tests import naive
from tests.tables import cohort_of, put

LOGISTIC = {"treatment": "A ~ L + A_prev + Z", "instrument": "Z ~ L + A_prev + Z_prev", "numerator": "A ~ A_prev"}
COMPLIANCE = LOGISTIC | {"treatment": "A ~ L", "compliance": "L", "link": "probit"}


@pytest.fixture
def rows():
    return mscm.simulate.iv(600, seed=0).data


def one_visit(treated_if_far, treated_if_near):
    """100 people at each value of the instrument, everyone with an event."""
    a = np.append(np.arange(100) < treated_if_far, np.arange(100) < treated_if_near)
    return mscm.Cohort(pd.DataFrame({"Z": np.repeat([0, 1], 100), "A": a, "t": 0, "d": 1}), time="t", event="d")


@pytest.mark.parametrize(
    "options",
    [{"treatment": "A ~ Z"}, {"treatment": "A ~ 1", "compliance": "1"}, {"treatment": "A ~ Z", "link": "probit"}],
)
def test_one_visit_by_hand(options):
    # Delta = 0.7 - 0.2, f(Z) = 1/2, and f* is 0.45 for the treated and 0.55 for the others.
    cohort = one_visit(20, 70)
    weights = mscm.iv_weights(cohort, instrument="Z ~ 1", numerator="A ~ 1", **options)
    assert list(weights.to_series().groupby([cohort.data.Z, cohort.data.A]).mean()) == approx([2.2, -1.8, -2.2, 1.8])
    # The contrast is 1.1 in size for the treated and 0.9 for the others: mean 0.5, mean square 0.99.
    assert list(weights.instrument_strength().loc[0]) == approx([200, 0.5, 199 * 0.25 / 0.74, 0.25])


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("by", [None, "visit"])
def test_against_statsmodels(rows, link, by):
    factors = []
    for _, own in rows.groupby(rows.visit * (by is not None)):
        past = " + A_prev" if own.A_prev.any() else ""
        a = getattr(smf, link)(f"A ~ L + Z{past}", own).fit(disp=False)
        z = getattr(smf, link)(f"Z ~ L{past}", own).fit(disp=False).predict(own)
        star = smf.logit(f"A ~ 1{past}", own).fit(disp=False).predict(own)
        delta = a.predict(own.assign(Z=1)) - a.predict(own.assign(Z=0))
        factors.append(star.where(own.A == 1, star - 1) / z.where(own.Z == 1, z - 1) / delta)
    expected = pd.concat(factors).sort_index().groupby(rows.id).cumprod()
    formulas = {"treatment": "A ~ L + Z + A_prev", "instrument": "Z ~ L + A_prev", "numerator": "A ~ A_prev"}
    weights = mscm.iv_weights(cohort_of(rows), by=by, link=link, **formulas)
    assert list(pickle.loads(pickle.dumps(weights)).to_series()) == approx(list(expected), rel=1e-6)


def test_the_compliance_likelihood_against_a_general_optimiser(rows):
    def loss(b):
        delta = ndtr(b[2] + b[3] * rows.L)
        p = ndtr(b[0] + b[1] * rows.L) * (1 - delta) + rows.Z * delta
        return -np.log(p.where(rows.A == 1, 1 - p)).sum()

    model = mscm.iv_weights(cohort_of(rows), **COMPLIANCE).models["A: treatment"]
    assert list(model.params) == approx(minimize(loss, np.zeros(4), method="BFGS", jac="3-point").x, abs=1e-5)


@pytest.mark.parametrize(
    "recode", [lambda z: 1 - z, lambda z: pd.Categorical(z.map({0: "No", 1: "Yes"})), lambda z: z.astype(bool)]
)
def test_the_coding_of_the_instrument_changes_nothing(rows, recode):
    expected = mscm.iv_weights(cohort_of(rows), **LOGISTIC).to_series()
    shuffled = rows.assign(Z=recode(rows.Z)).sample(frac=1, random_state=0)
    assert list(mscm.iv_weights(cohort_of(shuffled), **LOGISTIC).to_series().sort_index()) == approx(list(expected))


@pytest.mark.parametrize("route", ["prediction", "likelihood"])
def test_the_stacked_variance_against_a_numerical_jacobian(rows, route):
    rows = rows.assign(one=1.0)
    options = {"treatment": "A ~ L + Z"} if route == "prediction" else {"treatment": "A ~ L", "compliance": "L"}
    weights = mscm.iv_weights(cohort_of(rows), instrument="Z ~ L", numerator="A ~ 1", link="probit", **options)
    fit = mscm.cox(cohort_of(rows), "A", weights=weights, variance="stacked")
    x = rows[["one", "L"]].to_numpy()

    def pieces(eta):
        if route == "prediction":
            p, delta = ndtr(x @ eta[:2] + eta[2] * rows.Z), ndtr(x @ eta[:2] + eta[2]) - ndtr(x @ eta[:2])
        else:
            delta = ndtr(x @ eta[2:4])
            p = ndtr(x @ eta[:2]) * (1 - delta) + rows.Z * delta
        z, star = ndtr(x @ eta[-3:-1]), expit(eta[-1])
        own = [np.where(y == 1, q, 1 - q) for y, q in ((rows.A, p), (rows.Z, z), (rows.A, star))]
        return np.log(own).sum(axis=0), (2 * rows.Z - 1) * (2 * rows.A - 1) * own[2] / own[1] / delta

    def equations(theta):
        eta = theta[:-1]
        scores = [(pieces(eta + h)[0] - pieces(eta - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(eta))]
        table = rows.assign(w=pieces(eta)[1].groupby(rows.id).cumprod())
        residuals = naive.cox_terms(table, ["A"], theta[-1:], efron=False)[0]
        return pd.DataFrame(np.column_stack([*scores, residuals])).groupby(rows.id).sum().to_numpy()

    theta = np.concatenate([*(model.params for model in weights.models.values()), fit.params])
    steps = 1e-4 * np.eye(len(theta))
    jacobian = np.column_stack([(equations(theta + h) - equations(theta - h)).sum(axis=0) / 2e-4 for h in steps])
    influence = np.linalg.solve(jacobian, equations(theta).T)[-1]
    assert fit.bse["A"] == approx(np.linalg.norm(influence), rel=1e-5)


@pytest.mark.parametrize("visits", [2, 3])
def test_it_recovers_the_truth_where_ordinary_weights_do_not(visits):
    cohort = mscm.simulate.iv(150_000, seed=0, visits=visits)
    fit = mscm.cox(cohort, "A", weights=mscm.iv_weights(cohort, by="visit", **COMPLIANCE), variance="stacked")
    assert fit.bse["A"] < 0.025
    assert fit.params["A"] == approx(-1, abs=3 * fit.bse["A"])
    ordinary = mscm.treatment_weights(cohort, "A ~ L + A_prev", "A ~ A_prev", by="visit")
    assert mscm.cox(cohort, "A", weights=ordinary).params["A"] > -0.9


def test_a_baseline_covariate_and_censoring_weights():
    rows = pd.concat([mscm.simulate.art_coverage(60_000, seed=k, strength=3).data.assign(V=k) for k in (0, 1)])
    cohort = cohort_of(rows.assign(id=2 * rows.id + rows.V))
    weights = mscm.iv_weights(cohort, by="visit", **LOGISTIC | {"numerator": "A ~ A_prev + V"})
    weights *= mscm.censoring_weights(cohort, "lost ~ A + L", "lost ~ A", by="visit")
    fit = mscm.cox(cohort, "A + V", weights=weights, variance="stacked")
    assert (abs(fit.params - [np.log(0.19), 0]) < 3 * fit.bse).all()
    with pytest.warns(mscm.MscmWarning, match="conditions on 'V'"):
        mscm.cox(cohort, "A", weights=weights)


def test_weak_instruments_warn():
    with pytest.warns(mscm.MscmWarning, match="'Z' is a weak instrument: its F statistic is below 10 at visit 0"):
        mscm.iv_weights(one_visit(45, 55), treatment="A ~ Z", instrument="Z ~ 1", numerator="A ~ 1")
    with pytest.warns(mscm.MscmWarning, match="weak instrument for so few events"):
        mscm.iv_weights(mscm.simulate.art_coverage(seed=0), by="visit", **LOGISTIC)


def test_no_compliance_difference():
    with pytest.raises(mscm.FitError, match="compliance difference is zero"):
        mscm.iv_weights(one_visit(40, 40), treatment="A ~ Z", instrument="Z ~ 1", numerator="A ~ 1")


@pytest.mark.parametrize(
    ("spoil", "options", "error", "message"),
    [
        (lambda d: put(d, 0, "Z", 2), LOGISTIC, mscm.DataError, "'Z' should hold 0 and 1.*person 1.*binary instrument"),
        (lambda d: put(d, 0, "A", 0.5), LOGISTIC, mscm.DataError, "binary treatment"),
        (lambda d: d.assign(Z=1), LOGISTIC, mscm.DataError, "instrument 'Z' is 1 on every row"),
        (lambda d: d.assign(Z=d.Z * (1 - d.visit)), LOGISTIC, mscm.FitError, "difference is zero"),
        (lambda d: d.assign(Z=d.Z * (1 - d.visit)), COMPLIANCE, mscm.FitError, "difference is zero"),
        (lambda d: d, LOGISTIC | {"treatment": "A ~ L"}, mscm.DataError, "lacks the instrument"),
        (lambda d: d, COMPLIANCE | {"treatment": "A ~ L + Z"}, mscm.DataError, "neither 'Z' nor 'A'"),
        (lambda d: d, LOGISTIC | {"numerator": "A ~ Z"}, mscm.DataError, "numerator may not contain"),
    ],
)
def test_refusals(rows, spoil, options, error, message):
    with pytest.raises(error, match=message):
        mscm.iv_weights(cohort_of(spoil(rows)), by="visit", **options)


def test_signed_weights_are_summarised_drawn_and_kept_from_other_estimators(rows):
    cohort = cohort_of(rows)
    weights = mscm.iv_weights(cohort, **LOGISTIC)
    values = weights.to_series()
    assert weights.summary().negative.item() == (values < 0).mean()
    assert weights.truncate(0.025, 0.975).to_series().min() == approx(values.quantile(0.025))
    assert weights.plot([0.5, 1.5]).get_ylim()[0] < 0
    for refused in (
        lambda: mscm.kaplan_meier(cohort, weights=weights),
        lambda: mscm.pooled_logistic(cohort, "A", weights=weights),
        lambda: mscm.cox(cohort, "A", weights=weights, variance="model"),
    ):
        with pytest.raises(mscm.DataError, match="Only cox"):
            refused()
