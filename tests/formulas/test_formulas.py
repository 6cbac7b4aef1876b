import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

import mscm
from mscm.formulas.splines import default_knots, spline_basis
from tests.tables import cohort_of, put


def coefficients(table, formula):
    return mscm.cox(cohort_of(table), formula).params


def test_spline_basis_by_hand():
    # Knots 0, 1, 3: the second column is [p(x) - 1.5 p(x - 1) + 0.5 p(x - 3)] / 9.
    basis = spline_basis(np.array([-1.0, 1, 2, 4]), np.array([0.0, 1, 3]))
    assert basis == approx(np.array([[-1, 0], [1, 1 / 9], [2, 6.5 / 9], [4, 24 / 9]]))


def test_spline_basis_spans_scipys_natural_spline_and_is_straight_outside():
    knots, heights = np.array([23.0, 44, 71, 94, 100]), [1, -2, 0.5, 3, 2]
    beta = np.linalg.solve(np.c_[np.ones(5), spline_basis(knots, knots)], heights)
    natural, inside = CubicSpline(knots, heights, bc_type="natural"), np.linspace(23, 100, 50)
    assert beta[0] + spline_basis(inside, knots) @ beta[1:] == approx(natural(inside))
    assert beta[0] + spline_basis(np.array([150.0]), knots) @ beta[1:] == approx(2 + 50 * natural(100, 1))


@pytest.mark.parametrize(
    "percentiles", [[10, 50, 90], [5, 35, 65, 95], [5, 27.5, 50, 72.5, 95], [2.5, 18.33, 34.17, 50, 65.83, 81.67, 97.5]]
)
def test_default_knots_are_harrells(percentiles):
    assert default_knots(np.arange(101.0), len(percentiles)) == approx(percentiles, abs=0.005)


def test_a_count_of_knots_equals_listing_them(visits):
    knots = np.quantile(visits.x, [0.05, 0.35, 0.65, 0.95]).tolist()
    assert list(coefficients(visits, "rcs(x, 4)")) == approx(list(coefficients(visits, f"rcs(x, knots={knots})")))


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("a * x", lambda d: [d.a, d.x, d.a * d.x]),
        ("a * site", lambda d: [d.a, *(m * (d.site == s) for m in (1, d.a) for s in ("north", "west"))]),
        ("0 + site", lambda d: [d.site == "north", d.site == "west"]),
        ("C(site, contr.treatment('west'))", lambda d: [d.site == "east", d.site == "north"]),
        ("I(site == 'west')", lambda d: [d.site == "west"]),
        ("I(age > 50) + np.log(age) + sqrt(age)", lambda d: [d.age > 50, np.log(d.age), np.sqrt(d.age)]),
        ("center(x) + I(x**2)", lambda d: [d.x, d.x**2]),
        ("I((age > 50).astype(int))", lambda d: [d.age > 50]),
    ],
)
def test_a_formula_equals_its_columns_made_by_hand(visits, formula, columns):
    made = {f"c{j}": column for j, column in enumerate(columns(visits))}
    assert list(coefficients(visits, formula)) == approx(list(coefficients(visits.assign(**made), " + ".join(made))))


def test_a_categoricals_order_sets_the_reference_and_unused_levels_are_ignored(visits):
    table = visits.assign(site=pd.Categorical(visits.site, ["south", "west", "east", "north"]))
    assert list(coefficients(table, "site").index) == ["site[T.east]", "site[T.north]"]


@pytest.mark.parametrize("name", ["cd4.sqrt", "CD4 < 200", "âge", "dose (mg)", "a-b", "class", "scale", "C", "np"])
def test_awkward_names(visits, name):
    table = visits.rename(columns={"x": name})
    assert coefficients(table, f"site + `{name}`")[name] == approx(coefficients(visits, "site + x")["x"])


@pytest.mark.parametrize("name", ["cd4.sqrt", "CD4 < 200", "âge"])
def test_names_that_cannot_be_misread_need_no_backticks(visits, name):
    table = visits.rename(columns={"x": name})
    for formula in ("a + {}", "a + rcs({}, 3)"):
        assert list(coefficients(table, formula.format(name))) == approx(
            list(coefficients(visits, formula.format("x")))
        )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + aeg", "no column 'aeg'. Did you mean 'age'"),
        ("center(aeg)", "no column 'aeg'"),
        ("event ~ a", "only the right-hand side here: 'a'"),
        ("a + (x", "cannot be read"),
        ("a x", "cannot be read"),
        ("a | x", "several parts"),
        ("", "A formula is text"),
        (["a"], "A formula is text"),
        ("spline(x)", "cannot be evaluated.*spline"),
        ("log(a)", r"'log\(a\)' is infinite or undefined for people"),
        ("rcs(a, 4)", "knots at the usual quantiles coincide"),
        ("rcs(x, 2)", "at least 3"),
        ("rcs(x, [0, 0, 1])", "distinct knots"),
        ("lag(x)", "mix different people's rows"),
        ("I(a.cumsum())", "mix different people's rows"),
    ],
)
def test_a_faulty_formula_is_explained(visits, formula, message):
    with pytest.raises(mscm.DataError, match=message):
        coefficients(visits, formula)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("x", "<50", "'x' is mostly numbers, but has '<50', for person 1"),
        ("a", ".", r"'a' is mostly numbers, but has '\.'"),
        ("x", np.nan, "'x' is missing.*person 1"),
        ("x", -np.inf, "'x' has the infinite value"),
        ("site", None, "'site' is missing"),
        ("site", "", "'site' is missing"),
    ],
)
def test_a_spoilt_covariate_is_shown(visits, column, value, message):
    with pytest.raises(mscm.DataError, match=message):
        coefficients(put(visits, 0, column, value), "a + x + site")


def test_numbers_stored_as_text_are_ambiguous_until_declared(visits):
    table = visits.assign(stage=visits.site.map({"east": "1", "north": "2", "west": "3"}))
    with pytest.raises(mscm.DataError, match=r"numbers stored as text.*C\(stage\)"):
        coefficients(table, "stage")
    assert list(coefficients(table, "C(stage)")) == approx(list(coefficients(visits, "site")))


def test_a_category_with_one_level_is_not_dropped_in_silence(visits):
    with pytest.raises(mscm.FitError, match="'site' has only one level"):
        coefficients(visits.assign(site="east"), "a + site")


@pytest.mark.parametrize(
    ("length", "dtype", "text"), [(0.3, float, "0.9"), (0.7, "float32", "2.1"), (1 / 49, float, "3 / 49")]
)
@pytest.mark.parametrize("sign", [">=", ">", "==", "<"])
def test_a_term_that_compares_times_allows_for_rounding(visits, length, dtype, text, sign):
    other = visits.assign(start=(visits.start * length).astype(dtype), stop=(visits.stop * length).astype(dtype))
    found = mscm.pooled_logistic(cohort_of(other), f"a + I(start {sign} {text})")
    expected = mscm.pooled_logistic(cohort_of(visits), f"a + I(start {sign} 3)")
    assert found.params.tolist() == approx(expected.params.tolist())
    assert found.predict(other).tolist() == approx(expected.predict(visits).tolist())
