"""The usual terms bypass formulaic, so they must come out exactly as formulaic would make them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from mscm.cohort import rows_of
from mscm.formulas import build_design, direct
from tests.tables import cohort_of

USUAL = [
    "1",
    "0 + a + x",
    "a * x * age",
    "site + a",
    "x:a + grade + site",
    "C(stage) + C(site) + C(half) + C(flag)",
    "`odd site` + `dose (mg)`",
    "rcs(x) + rcs(age,3) + a",
    "rcs(x, [-1, 0, .5, 1.25]) + site",
    "rcs(age, 4) - 1",
    "log(age) + I(x**2) + a:sqrt(age) + site",
    "a * I(x>0) * I(age / 10 - 5)",
    "0 + I(x > 0) + {age**3} + np.log1p(age):abs(-x)",
    "I((x > 0) + (age > 50)) + I((x > 0) - a) + np.maximum(x, 0)",
]


@pytest.fixture
def rows(visits):
    stage = np.arange(len(visits)) % 3
    grade = pd.Categorical(stage + 1, categories=[3, 9, 1, 2], ordered=True)
    odd = {"odd site": visits.site + " [x]", "dose (mg)": visits.x**2}
    return rows_of(cohort_of(visits.assign(stage=stage, grade=grade, half=stage / 2, flag=stage == 1, **odd)))


@pytest.mark.parametrize("baseline_hazard", [False, True])
@pytest.mark.parametrize("formula", USUAL)
def test_names_columns_and_predictions_are_formulaics(rows, formula, baseline_hazard, monkeypatch):
    used = np.arange(5, len(rows))
    ours, our_columns = build_design(rows, formula, used, baseline_hazard=baseline_hazard)
    monkeypatch.setattr(direct, "is_direct", lambda side, values: False)
    theirs, their_columns = build_design(rows, formula, used, baseline_hazard=baseline_hazard)

    assert isinstance(ours.recipe, dict)
    assert not isinstance(theirs.recipe, dict)
    assert ours.names == theirs.names
    assert np.array(our_columns, dtype=float) == approx(np.array(their_columns), rel=1e-14)
    if ours.variables:  # three rows alone would give other knots and fewer levels
        few = {name: column[used[:3]] for name, column in ours.read(rows).items()}
        assert ours.matrix(few, 3) == approx(np.array(their_columns).T[:3], rel=1e-14)


@pytest.mark.parametrize(
    "formula",
    ["0 + site", "a * site", "a:rcs(x, 3)", "rcs(x, 2 + 1)", "rcs(log(age), 3)", "2:x", "C(stage):x", "site:log(age)"],
)
def test_other_terms_are_left_to_formulaic(rows, formula):
    assert not isinstance(build_design(rows, formula, np.arange(len(rows)))[0].recipe, dict)
