"""Every method against true risks, in cohorts that have no sampling error."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm import Plan
from mscm.cohort import rows_of
from mscm.cohort.periods import Periods
from mscm.errors import collect_warnings
from mscm.plans.plan import Regime, Rule, SetLevel, StartOnce
from tests.exact import Process, starting

PROCESSES = {
    "plain": {},
    "loss before the outcome": {"periods": 2, "loss": "start"},
    "loss after it": {"periods": 2, "loss": "end"},
    "loss and a competing event": {"periods": 2, "loss": "start", "competing": True},
    "a study that closes early": {"closes": True},
    "visits": {"visits": True},
    "three levels": {"periods": 2, "treatments": {"A": ("none", "pill", "shot")}, "copies": 3},
    "two treatments": {"periods": 2, "treatments": {"A": (0, 1), "B": (0, 1)}},
}
PLANS = {
    "never": ("never", lambda L, A: 0),
    "always": ("always", lambda L, A: 1),
    "natural": ("natural", lambda L, A: None),
    "later": (1, starting(lambda k, L: k >= 1)),
    "while": (Plan(treat_when="L == 1"), lambda L, A: L[-1]),
    "once": (Plan(start_when="L == 1"), starting(lambda k, L: L)),
    "settled at entry": (Plan(start_when="t == 0 and L == 1"), starting(lambda k, L: k == 0 and L)),
    "once, by its past": (Plan(treat_when="L == 1 or A_prev == 1"), lambda L, A: int(L[-1] or A[-1:] == [1])),
    "never twice": (Plan(treat_when="L == 1 and A_prev == 0"), lambda L, A: int(L[-1] and A[-1:] != [1])),
    "natural grace": (Plan(start_when="L == 1", grace=1), starting(lambda k, L: L, 1)),
    "uniform grace": (Plan(start_when="L == 0", grace=1, within="uniform"), starting(lambda k, L: not L, 1, True)),
    "long grace": (Plan(start_at=0, grace=2, within="uniform"), starting(lambda k, L: True, 2, True)),
}
METHODS = ["cloning", "g-formula", "iterated", "tmle by its weights", "tmle by its outcome model"]
STEP = 1e-4  # of a person, for a derivative


@cache
def study(kind, seed):
    process = Process(seed, **PROCESSES[kind])
    return process, process.cohort()


def weights_for(process, cohort, wrong=False):
    def formula(name):
        return f"{name} ~ {name if name == 'B' else 'A'}_prev" if wrong else process.formula(name)

    weights = None
    for name, levels in process.treatments.items():
        options = {"family": "categorical"} if len(levels) > 2 else {"when": "V"} if process.visits else {}
        own = mscm.treatment_weights(cohort, formula(name), **options)
        weights = own if weights is None else weights * own
    return weights * mscm.censoring_weights(cohort, formula("lost"), timing=process.loss) if process.loss else weights


def estimate(method, process, cohort, plans):
    names, saturated = list(process.treatments), " * ".join(process.parents["Y"])
    saturated += " * B_prev" * (len(names) > 1 and method != "g-formula")  # it bears on a B that is left as it falls
    options = {"times": range(1, process.periods + 1), "competing": "died" if process.competing else None}
    lost, pooled = "lost" if process.loss == "start" else None, process.seed == 1
    if method == "cloning":
        return mscm.clone_censor_weight(cohort, plans, weights=weights_for(process, cohort), **options)
    if method.startswith("tmle"):
        by_weights = method.endswith("weights")
        weights, outcome = weights_for(process, cohort, not by_weights), "A" if by_weights else saturated
        with collect_warnings() as warned:
            found = mscm.tmle(cohort, plans, outcome=outcome, weights=weights, floor=0, pooled=pooled, **options)
        assert all("the treatment model is wrong" in one and not by_weights for one in warned)
        return found
    options |= {"outcome": saturated, "lost": lost}
    if method == "iterated":
        when, treatment = "V" if process.visits else None, names if len(names) > 1 else "A"
        return mscm.iterated_expectations(cohort, plans, treatment=treatment, when=when, pooled=pooled, **options)
    options |= {"competing": process.formula("died") if process.competing else None}
    options |= {"when": {"A": "V"} if process.visits else None, "treatment": list(map(process.formula, names))}
    covariates, people = map(process.formula, ["V"] * process.visits + ["L"]), cohort.data.id.max() + 1
    return mscm.g_formula(cohort, plans, covariates=list(covariates), paths=-(-60_000 // people), **options)


def check(method, process, cohort, plans):
    found = estimate(method, process, cohort, {name: plan for name, (plan, *_) in plans.items()}).summary()
    for measure, ending in [("risk", "Y"), ("competing risk", "died")][: 1 + process.competing]:
        for name, (_, *strategies) in plans.items():
            own, truth = found.loc[measure, name], process.risks(*strategies, ending=ending)
            chance = own["mc_error"].to_numpy() if method == "g-formula" else 0
            assert (np.abs(own["estimate"] - truth) < 1e-6 + 4 * chance).all(), (measure, name, own["estimate"], truth)
            assert np.max(chance) < 0.002
    if method in ("cloning", "g-formula"):
        for name, (_, *strategies) in plans.items():
            ended = process.risks(*strategies) + process.risks(*strategies, ending="died")
            own = found.loc["restricted mean", name].iloc[-1]
            assert own["estimate"] == approx(process.periods - ended[:-1].sum(), abs=1e-6 + 4 * own.get("mc_error", 0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "seed"), [*product(list(PROCESSES)[:5], range(3)), ("visits", 0)])
def test_every_plan(method, kind, seed):
    process, cohort = study(kind, seed)
    plans = {name: PLANS[name] for name in PLANS if name != "long grace" or process.periods > 2}
    check(method, process, cohort, plans)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_a_treatment_with_three_levels(method, seed):
    plans = {f"level {k}": (Regime(A=SetLevel(k)), lambda L, A, k=k: k) for k in range(3)}
    process, cohort = study("three levels", seed)
    high = Rule("L == 1", "treat_when", Periods(rows_of(cohort)))
    plans["a choice"] = Regime(A=SetLevel(2, high, otherwise=1)), lambda L, A: 1 + L[-1]
    plans["natural"] = Regime(), lambda L, A: None
    check(method, process, cohort, plans)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_two_treatments(method, seed):
    process, cohort = study("two treatments", seed)
    high = Rule("L == 1", "start_when", Periods(rows_of(cohort)))
    never, always, natural, once = (PLANS[name][1] for name in ("never", "always", "natural", "once"))
    plans = {
        "both set": (Regime(A=SetLevel(1), B=SetLevel(0)), always, never),
        "the second is a mediator": (Regime(A=SetLevel(1)), always, natural),
        "the first is a confounder": (Regime(B=SetLevel(1)), natural, always),
        "the first starts once": (Regime(A=StartOnce(high), B=SetLevel(0)), once, never),
        "the second is a rule": (Regime(A=SetLevel(0), B=SetLevel(1, high)), never, PLANS["while"][1]),
    }
    check(method, process, cohort, plans)


class Coin:
    """A new kind of plan, written as the contributing page says."""

    rule, grace, leaves_choices = None, 0, False

    def q(self, history, natural, memory):
        return np.array([[0.7], [0.3]])


@pytest.mark.parametrize("method", METHODS)
def test_a_new_strategy_needs_only_its_probabilities(method):
    check(method, *study("plain", 0), {"coin": (Regime(A=Coin()), lambda L, A: [0.7, 0.3])})


def test_a_mediator_is_drawn_afresh_in_the_very_first_period():
    process, plans = Process(0, 1, {"A": (0, 1), "B": (0, 1)}, copies=10), {"plan": Regime(A=SetLevel(1))}
    options = {"outcome": "L * A * B", "covariates": [], "treatment": ["A ~ L", "B ~ L * A"], "paths": 200}
    found = mscm.g_formula(process.cohort(), plans, times=1, **options).summary().loc["risk"].iloc[0]
    assert found.estimate == approx(process.risks(PLANS["always"][1], PLANS["natural"][1])[0], abs=4 * found.mc_error)


@pytest.mark.parametrize("kind", ["loss before the outcome", "loss after it"])
@pytest.mark.parametrize("seed", range(3))
def test_a_saturated_structural_model_and_the_first_trial(kind, seed):
    process, cohort = study(kind, seed)
    weights, plans = weights_for(process, cohort), {name: PLANS[name][0] for name in ("never", "always", "later")}
    fit = mscm.pooled_logistic(cohort, "A * t + A * A_prev", weights=weights)
    risks = mscm.standardize(cohort, lambda _: fit, treatment="A", plans=plans, times=[1, 2]).params["risk"]
    for name in plans:
        assert list(risks[name]) == approx(process.risks(PLANS[name][1]))

    trial = mscm.sequential_trials(cohort, treatment="A", eligible="t == 0", weights=weights)
    fit = mscm.pooled_logistic(trial, "assigned * L * followup", weights="weight")
    risks = mscm.standardize(trial, lambda _: fit, treatment="assigned", times=[1, 2]).params["risk"]
    for name in ("never", "always"):
        assert list(risks[name]) == approx(process.risks(PLANS[name][1]))


def by_formula(table, count, treat):
    """The risk by the last period with no models, from distinct histories that each stand for `count` people."""
    table, last = table.assign(w=count[table.kind], Q=table.Y * 1.0), table.t.max()
    for k in range(last, -1, -1):
        here = table[table.t == k]
        usable = (treat(here.L) == here.A) & (here.lost == 0)
        sums = (here[["w"]].assign(total=here.w * here.Q) * usable.to_numpy()[:, None]).groupby(here.past)
        expected = sums.transform("sum").eval("total / w").fillna(0)
        table.loc[here.index - (k > 0), "Q"] = expected.to_numpy()
    return np.average(expected, weights=here.w)


@pytest.mark.parametrize("seed", range(2))
def test_tmles_standard_errors_are_those_of_the_efficient_influence_curve(seed):
    """That is the derivative of the formula with respect to the number of people who have each history."""
    process, cohort = study("loss and a competing event", seed)
    rows = cohort.data
    code = rows[["L", "A", "lost", "died", "Y"]] @ 2 ** np.arange(5) + 1
    kind, count = np.unique((code * 33**rows.t).groupby(rows.id).sum(), return_inverse=True, return_counts=True)[1:]
    table = rows.assign(kind=kind[rows.id], past=rows.L + 2 * rows.t * code.shift(fill_value=0))
    table = table.drop_duplicates(["kind", "t"]).reset_index(drop=True)

    treats = {"always": lambda L: 1, "while": lambda L: L}
    plans = {name: PLANS[name][0] for name in treats}
    weights, options = weights_for(process, cohort), {"times": 2, "floor": 0, "competing": "died"}
    found = mscm.tmle(cohort, plans, outcome="L * A * A_prev", weights=weights, **options).bse.droplevel("time")
    influence = {}
    for name, treat in treats.items():
        risk = by_formula(table, count * 1.0, treat)
        assert risk == approx(process.risks(PLANS[name][1])[-1])
        influence[name] = np.array([by_formula(table, count + STEP * one, treat) - risk for one in np.eye(len(count))])
        assert found["risk", name] == approx(np.sqrt(count @ influence[name] ** 2) / STEP, rel=1e-4)
    difference = pd.DataFrame(influence).diff(axis=1)["while"] / STEP
    assert found["risk difference", "while"] == approx(np.sqrt(count @ difference**2), rel=1e-4)
