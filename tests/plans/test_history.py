"""What a plan sets, what follows from it, and what a simulated covariate may be."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import mscm
from mscm import Plan
from tests.exact import Process
from tests.tables import periods_of

FIXED = ["never", "always"]


def modelled(method, cohort, outcome):
    if method == "standardize":
        return mscm.standardize(cohort, lambda c: mscm.pooled_logistic(c, outcome), treatment="A", times=3)
    if method == "tmle":
        weights = mscm.treatment_weights(cohort, "A ~ L * A_prev")
        return mscm.tmle(cohort, FIXED, outcome=f"L + {outcome}", weights=weights, times=3)
    if method == "iterated":
        return mscm.iterated_expectations(cohort, FIXED, outcome=f"L + {outcome}", treatment="A", times=3)
    drawn = {"covariates": "L ~ L_prev * A_prev", "treatment": "A ~ L * A_prev"}
    return mscm.g_formula(cohort, FIXED, outcome=f"L + {outcome}", times=3, **drawn)


@pytest.mark.parametrize("method", ["standardize", "tmle", "iterated", "g_formula"])
@pytest.mark.parametrize(
    "made", ["A * A_prev", "A * (1 - A_prev)", "A_prev * (1 - A)", "A * L", "5 - A * L", "A + A_cum > 2"]
)
def test_a_stored_column_that_is_made_from_treatment_is_named(method, made):
    cohort = Process(0).cohort().assign(A_cum=lambda d: d.groupby("id").A_prev.cumsum(), made=lambda d: d.eval(made))
    with mscm.errors.collect_warnings() as said:
        try:
            modelled(method, cohort, "A + A_prev + made")
        except mscm.DataError as error:
            said.append(str(error))
    assert any("'made'" in one for one in said)


def test_a_column_that_is_made_from_past_treatment_alone_is_one_more_covariate():
    """It is known when treatment is decided, so going backwards needs no way to set it."""
    process = Process(0)
    cohort = process.cohort().assign(made=lambda d: d.A_prev * d.L)
    found = modelled("iterated", cohort, "A * (L + A_prev + made)").params["risk"]
    assert [found["never", 3], found["always", 3]] == approx([process.risks(lambda *_, a=a: a)[-1] for a in (0, 1)])


def scores(n, treat=None):
    """A whole-number score from 0 to 10, of which many have 0. Treatment lowers it, and it raises the risk."""
    rng, tables = np.random.default_rng(0), []
    score, a, followed = rng.integers(6, size=n), np.zeros(n, int), np.ones(n, bool)
    for t in range(4):
        before = {"score_prev": score, "A_prev": a}
        score = np.clip(np.rint(0.8 * score + 0.5 - a + rng.normal(0, 1.3, n)), 0, 10).astype(int) if t else score
        chance = rng.random(n)
        a = (chance < expit(0.4 * score - 1.5) if treat is None else treat(score)) * 1
        y = rng.random(n) < expit(-2.6 + 0.3 * score - 1.2 * a)
        tables.append(pd.DataFrame({"id": range(n), "t": t, "score": score, "A": a, "Y": y, **before})[followed])
        followed = followed & ~y
    return pd.concat(tables)


@pytest.mark.parametrize("step", [1, 0.5, 10])
def test_a_score_is_drawn_in_its_own_values(step):
    table = scores(40_000).reset_index(drop=True).assign(score=lambda d: d.score * float(step))
    table.loc[table.t.idxmax(), "score"] = 3.03 * step  # a blank that was filled in with a mean
    table["score_prev"] = table.groupby("id").score.shift().fillna(table.score)
    conditions = [f"score > {2 * step}", f"score >= {3 * step}", f"score in {[k * step for k in range(3, 11)]}"]
    found = mscm.g_formula(
        periods_of(table),
        [Plan(treat_when=one) for one in conditions],
        outcome="A + score",
        covariates="score ~ score_prev + A_prev",
        treatment="A ~ score",
        times=4,
    )
    truth = scores(400_000, lambda score: score > 2).Y.sum() / 400_000
    assert (found.params["risk difference"] == 0).all()
    assert found.params["risk"].iloc[0] == approx(truth, abs=0.006)
    course = found.natural_course().summary().loc["mean of score"]
    assert list(course.simulated) == approx(list(course.observed), abs=0.03 * step)


def test_the_mark_of_a_visit_in_an_outcome_formula_is_no_cause_for_doubt():
    cohort, terms = mscm.simulate.registry(4000, seed=1), "sbp + age + diabetes"
    weights = mscm.treatment_weights(cohort, f"treated ~ treated_prev + I(start == 0) + {terms}", when="visited")
    with mscm.errors.collect_warnings() as warned:
        mscm.tmle(cohort, FIXED, outcome=f"treated + visited + {terms}", weights=weights, times=360)
    assert warned == []


def test_a_dose_that_follows_treatment_cannot_be_drawn_before_it():
    cohort = Process(0).cohort().assign(dose=lambda d: d.A * (1 + d.id % 3))
    with pytest.warns(mscm.MscmWarning, match="'dose' is tied to 'A'"):
        mscm.g_formula(cohort, FIXED, outcome="A + dose", covariates="dose ~ A_prev", treatment="A ~ A_prev", times=3)


def test_a_covariate_in_tiny_units_is_no_clock():
    cohort = Process(0).cohort().assign(L=lambda d: d.L * 1e-7)
    with pytest.raises(mscm.DataError, match="'L' has no model"):
        mscm.g_formula(cohort, FIXED, outcome="A + L", covariates=[], treatment="A ~ A_prev", times=3)


def test_a_threshold_means_the_same_in_single_precision():
    table = pd.DataFrame({"id": range(1100), "t": 0, "x": np.arange(1100) % 11 / 10, "Y": np.arange(1100) % 3 // 2})
    single, double = periods_of(table.astype({"x": "float32"})), periods_of(table)
    for condition in ("x >= 0.7", "x > 0.3", "x == 0.1"):
        assert len(single.subgroup(condition).data) == len(double.subgroup(condition).data)
        assert mscm.pooled_logistic(single, f"I({condition})").params.equals(
            mscm.pooled_logistic(double, f"I({condition})").params
        )
