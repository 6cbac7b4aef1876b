"""What must not change any method's answer: how time and people are written down, and how a plan is spelt."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import mscm
from mscm import Plan

HISTORY = "ldl + angina + age"
YEARS = 5
METHODS = ["cox", "pooled_logistic", "trials", "cloning", "g_formula", "iterated", "tmle"]
DYNAMIC = METHODS[3:]


@cache
def registry():
    """Events fall inside periods, and the study's close cuts some rows short."""
    rng, table = np.random.default_rng(0), mscm.simulate.statins(2500, seed=1, years=YEARS).data
    cut = (table.chd == 1) | ((table.year == YEARS - 1) & (table.lost == 0) & (table.id % 5 == 0))
    table = table.assign(
        start=table.year * 1.0, stop=table.year + np.where(cut, rng.integers(1, 17, len(table)) / 16, 1)
    )
    return table.assign(site=table.id % 50).drop(columns="year")


def analyse(method, table, plans, unit=1.0, origin=0):
    cohort = mscm.Cohort(table, id="id", start="start", stop="stop", event="chd", cluster="site")
    weights = mscm.treatment_weights(cohort, f"statin ~ statin_prev + {HISTORY}")
    weights *= mscm.censoring_weights(cohort, f"lost ~ statin + {HISTORY}", timing="start")
    options = {"times": [origin + 3 * unit, origin + YEARS * unit]}
    if method in ("cox", "pooled_logistic"):
        fit = getattr(mscm, method)(cohort, "statin + statin_prev + statin:start", weights=weights)
        return mscm.standardize(cohort, lambda _: fit, treatment="statin", plans=plans, **options)
    if method == "trials":
        eligible = f"statin_prev == 0 and start < {round(3 * unit, 12)}"
        trials = mscm.sequential_trials(
            cohort, treatment="statin", eligible=eligible, weights=weights, horizon=3 * unit
        )
        fit = mscm.pooled_logistic(trials, f"assigned + C(followup) + {HISTORY}", weights="weight")
        return mscm.standardize(trials, lambda _: fit, treatment="assigned", times=[unit, 3 * unit])
    if method == "cloning":
        return mscm.clone_censor_weight(cohort, plans, weights=weights, **options)
    options["outcome"] = f"statin + statin_prev + {HISTORY}"
    if method == "tmle":
        return mscm.tmle(cohort, plans, weights=weights, **options)
    if method == "iterated":
        return mscm.iterated_expectations(cohort, plans, treatment="statin", lost="lost", **options)
    options["covariates"] = ["ldl ~ ldl_prev + statin_prev", "angina ~ angina_prev + ldl + age"]
    return mscm.g_formula(cohort, plans, treatment=f"statin ~ statin_prev + {HISTORY}", lost="lost", **options)


def plans_for(method, unit=1.0):
    """3 * 0.1 is not 0.3, which is what a person would type."""
    plans = {"never": "never", "late": Plan(start_at=round(3 * unit, 12))}
    rule = Plan(start_when=f"ldl > 4 or start >= {round(3 * unit, 12)}", grace=1)
    return plans | {"rule": rule} if method in DYNAMIC else plans


@cache
def usual(method):
    return analyse(method, registry(), plans_for(method)).summary()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("unit", "kind"),
    [(0.1, float), (0.3, float), (1 / 12, np.float32), (0.7, np.float32), (365.25, float), (3e7, float)],
)
def test_the_unit_and_precision_of_time(method, unit, kind):
    table = registry().assign(
        start=lambda d: (d.start * unit).astype(kind), stop=lambda d: (d.stop * unit).astype(kind)
    )
    found = analyse(method, table, plans_for(method, unit), unit).summary()
    found[found.index.get_level_values("measure").str.startswith("restricted")] /= unit
    assert found.to_numpy() == approx(usual(method).to_numpy(), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("method", DYNAMIC)
@pytest.mark.parametrize("origin", [-2, 2000])
def test_the_origin_of_time(method, origin):
    table = registry().assign(start=lambda d: d.start + origin, stop=lambda d: d.stop + origin)
    rule = Plan(start_when=f"ldl > 4 or start >= {3 + origin}", grace=1)
    plans = {"never": "never", "late": 3 + origin, "rule": rule}
    assert analyse(method, table, plans, origin=origin).summary().to_numpy() == approx(usual(method).to_numpy())


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_rows_and_labels_that_keep_their_order(method):
    table = registry().assign(id=lambda d: d.id.map("P{:05d}".format), site=lambda d: 1000 - 7 * d.site)
    found = analyse(method, table.sample(frac=1, random_state=0), plans_for(method)).summary()
    assert found.to_numpy() == approx(usual(method).to_numpy(), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_any_other_labels(method):
    """Only the g-formula's luck goes with a person's place in the order."""
    rng = np.random.default_rng(0)
    table = registry().assign(id=lambda d: rng.permutation(3000)[d.id], site=lambda d: rng.permutation(50)[d.site])
    found, expected = analyse(method, table, plans_for(method)).summary(), usual(method)
    if method == "g_formula":
        assert (np.abs(found.estimate - expected.estimate) <= 4 * np.hypot(found.mc_error, expected.mc_error)).all()
    else:
        assert found.to_numpy() == approx(expected.to_numpy(), rel=1e-6)


SPELLINGS = {
    "always": ["always", -1, Plan(start_at=0), Plan(start_when="age > 0"), Plan(treat_when="start >= 0")],
    "from year 2": [2, 1.5, Plan(start_when="start >= 2"), Plan(start_when="start == 2"), Plan(treat_when="start > 1")],
    "once high": [
        Plan(start_when="ldl > 4"),
        Plan(start_when="not ldl <= 4"),
        Plan(start_when="ldl > 4 and statin_prev == 0"),
        Plan(start_when="ldl > 4", within="uniform"),
        Plan(treat_when="ldl > 4 or statin_prev == 1"),
    ],
    "the old": [Plan(start_when="age > 60"), Plan(treat_when="age > 60"), Plan(treat_when="age > 60 or statin_prev")],
}


@pytest.mark.parametrize("method", DYNAMIC)
@pytest.mark.parametrize("meaning", SPELLINGS)
def test_every_spelling_of_a_plan(method, meaning):
    found = analyse(method, registry(), dict(enumerate(SPELLINGS[meaning]))).summary()
    assert (found.loc["risk difference", "estimate"] == 0).all()
    assert (found.loc["risk ratio", "estimate"] == 1).all()


@pytest.mark.parametrize("method", METHODS[:2])
def test_every_spelling_of_a_fixed_plan(method):
    for spellings in (["always", -1, Plan(start_at=0)], [2, Plan(start_at=2), 1.5]):
        found = analyse(method, registry(), dict(enumerate(spellings))).summary()
        assert (found.loc["risk difference", ["estimate", "se"]] == 0).all(axis=None)
