"""What must hold for cox and pooled_logistic alike."""

import pickle

import numpy as np
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of, put

pytestmark = pytest.mark.parametrize("estimator", [mscm.cox, mscm.pooled_logistic])


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-9, 0), (1, 1e6), (1, 2000)])
def test_units_do_not_matter(estimator, visits, scale, offset):
    plain = estimator(cohort_of(visits), "a + x", weights="w")
    fit = estimator(cohort_of(visits.assign(x=visits.x * scale + offset, w=visits.w * scale)), "a + x", weights="w")
    assert (fit.params["x"] * scale, fit.bse["x"] * scale) == approx((plain.params["x"], plain.bse["x"]), rel=1e-7)
    assert (fit.params["a"], fit.bse["a"]) == approx((plain.params["a"], plain.bse["a"]), rel=1e-7)


def test_a_quadratic_in_calendar_year_is_not_called_collinear(estimator, visits):
    cohort = cohort_of(visits.assign(year=2000 + visits.id % 8))
    raw, centred = estimator(cohort, "year + I(year**2)"), estimator(cohort, "year + I((year - 2003)**2)")
    assert (raw.params.iloc[-1], raw.bse.iloc[-1]) == approx((centred.params.iloc[-1], centred.bse.iloc[-1]), rel=1e-5)


def test_collinear_terms_are_named(estimator, visits):
    with pytest.raises(mscm.FitError, match="'total' cannot be estimated: it is collinear with 'a' and 'x'\\."):
        estimator(cohort_of(visits.assign(total=visits.a + 0.1 * visits.x)), "a + age + x + total")


def test_a_constant_is_named(estimator, visits):
    with pytest.raises(mscm.FitError, match="'one' cannot be estimated: it does not vary"):
        estimator(cohort_of(visits.assign(one=0.1)), "a + one")


def test_no_events(estimator, visits):
    with pytest.raises(mscm.FitError, match="'event' never occurs"):
        estimator(cohort_of(visits.assign(event=0)), "a")
    with pytest.raises(mscm.FitError, match="always has weight zero"):
        estimator(cohort_of(visits.assign(w=1 - visits.event)), "a", weights="w")


def test_an_infinite_coefficient_is_named_and_the_others_converge(estimator, visits):
    immune = (visits.groupby("id").event.transform("max") == 0) & (visits.id % 5 == 0)
    with pytest.warns(mscm.MscmWarning, match="coefficient of 'immune' runs to infinity") as caught:
        fit = estimator(cohort_of(visits.assign(immune=immune)), "a + x + immune", weights="w")
    assert caught[0].filename == __file__
    without = estimator(cohort_of(visits[~immune]), "a + x", weights="w")
    assert list(fit.params.drop("immune")) == approx(list(without.params), rel=1e-8)
    assert list(fit.bse) == approx([*without.bse, np.inf], rel=1e-4)  # the inverse information is nearly singular
    assert "No finite estimate exists for 'immune'" in repr(fit)


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "'w' is missing.*P2"), (np.inf, "'w' has the infinite.*P2"), (-1, "'w' has negative weights.*P2")],
)
def test_bad_weights(estimator, eight, value, message):
    with pytest.raises(mscm.DataError, match=message):
        estimator(cohort_of(put(eight, 3, "w", value)), "a", weights="w")


def test_arguments_of_the_wrong_kind(estimator, eight):
    with pytest.raises(mscm.DataError, match="Expected a Cohort, not a DataFrame"):
        estimator(eight, "a")
    with pytest.raises(mscm.DataError, match=r"not a Series.*cohort\.assign"):
        estimator(cohort_of(eight), "a", weights=eight.w)
    with pytest.raises(mscm.DataError, match="variance='hc3' is not an option"):
        estimator(cohort_of(eight), "a", variance="hc3")


def test_a_numerator_covariate_must_be_adjusted_for(estimator, visits):
    cohort = cohort_of(visits)
    weights = mscm.treatment_weights(cohort, "a ~ a_prev + start + age + site + x", "a ~ a_prev + start + age + site")
    with pytest.warns(mscm.MscmWarning, match="numerator conditions on 'age', so"):
        estimator(cohort, "a + site", weights=weights.truncate(0.01, 0.99) * "w")
    estimator(cohort, "a + site + rcs(age, 3)", weights=weights)  # any warning here fails the test


def test_the_result_agrees_with_itself(estimator, visits):
    fit = pickle.loads(pickle.dumps(estimator(cohort_of(visits), "a + x", weights="w")))
    row, (coef, se) = fit.summary(alpha=0.1).loc["x"], (fit.params["x"], fit.bse["x"])
    assert list(fit.conf_int().loc["x"]) == approx([coef - 1.959964 * se, coef + 1.959964 * se])
    assert list(row.iloc[-3:]) == approx(np.exp([coef, coef - 1.644854 * se, coef + 1.644854 * se]))
    assert fit.conf_int(alpha=row["p"]).loc["x"].abs().min() == approx(0, abs=1e-9)
    with pytest.raises(mscm.DataError, match="alpha must be"):
        fit.conf_int(95)


def test_the_display_names_the_variance_and_escapes_names(estimator, visits):
    cohort = cohort_of(visits.rename(columns={"x": "<b>x", "w": "<i>w"}))
    fit = estimator(cohort, "a + `<b>x`", weights="<i>w")
    page = fit._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "<i>" not in page
    assert f"{np.exp(fit.params['a']):.2f}" in page
    assert "robust, clustered by person" in repr(fit)
    assert "not valid" in repr(estimator(cohort, "a", weights="<i>w", variance="model"))
