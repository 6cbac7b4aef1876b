"""The parametric g-formula: model everything, and simulate the cohort under each plan."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names
from ..errors import DataError, check_count, listing, quoted, warn
from ..kernels.arrays import MOST_ROWS, Floats, Integers
from ..weights import Weights
from .g_formula_models import GFormulaModel
from .history import START
from .natural_course import NaturalCourse
from .plan import Memory, Natural, Plans, Strategy, draw, named
from .result import CURVE, Found, Standardized, Value, curves, exact, tabulate, with_bootstrap

USUAL_PATHS = 20_000  # in all, unless the user says otherwise
BLOCK_PATHS = 20_000  # how many are held at once
MEASURES = ["risk", "competing risk", "restricted mean"]


def g_formula(
    cohort: Cohort,
    plans: Plans,
    *,
    outcome: str,
    covariates: Names,
    treatment: str,
    times: ArrayLike,
    lost: Names | None = None,
    competing: Names | None = None,
    when: Mapping[str, str] | None = None,
    paths: int | None = None,
    seed: int = 0,
    replicates: int | None = None,
    n_jobs: int = 1,
) -> Standardized:
    r"""Estimate the risk had everyone followed each plan, by simulating their covariates and outcomes.

    Each path begins at a real person's first row. In every later period it draws the covariates in order, takes the
    plan's treatment, and notes the hazards :math:`d` of a competing event and :math:`h` of the outcome. The risk is
    the mean over paths of

    .. math:: \sum_{k < t} (1 - d_k) h_k \prod_{j < k} (1 - d_j)(1 - h_j)

    Every model must be right, so look at the result's ``natural_course()``. Besides what is drawn, a formula may use
    baseline columns, those that move alike for everyone (time, current age), and ``x_prev``, ``x_cum`` and ``x_0`` as
    `person_time` makes them.

    Parameters
    ----------
    cohort : Cohort
        Everyone starts at one time, and has rows on one schedule.
    plans : dict or list
        As in `clone_censor_weight`. ``"natural"`` leaves treatment to its model.
    outcome : str
        The right-hand side of a pooled logistic model, such as ``"azt + cd4 + age + rcs(month, 4)"``.
    covariates : list of str
        A formula for each time-varying covariate, in the order in which they are drawn, such as
        ``"cd4 ~ cd4_prev + azt_prev"``. A 0/1 column gets a logistic model, and keeps any value that nobody ever
        leaves. Text, numbers with up to six values, and ``"C(x) ~ ..."`` get a multinomial model. Other numbers are
        normal about a linear model, and kept within their observed range: take logs of a skewed one first. Whole
        numbers, and scores in coarse steps, are also rounded to the nearest value that occurs.
    treatment : str
        A formula for the 0/1 treatment. Only the natural course and natural grace periods depend on it.
    times : float or list of float
        When to report. Each must be the end of a period.
    lost : str or list of str, optional
        0/1 columns that mark a last row whose outcome was not seen. Loss at a row's end, after the outcome was seen,
        needs no mention. Name a competing event here for the direct effect. If events have exact times, a row that
        stops inside its period counts as seen until then. If they all fall at the ends of periods, it is not seen.
    competing : str or list of str, optional
        A formula for each competing event that is left to happen, such as ``"died ~ azt + age"``: the total effect.
    when : dict, optional
        For columns that change only at visits, the 0/1 column that marks those: ``{"cd4": "visited"}``. If
        treatment is among them, plans act only at visits. Unless everyone's visits fall in the same periods, the
        mark needs a model of its own, earlier in `covariates`.
    paths : int, optional
        For each person. By default there are at least two each, and 20,000 in all. The column ``mc_error`` says how
        far another seed would move each estimate; with one path each it is an upper bound.
    seed : int
        Every plan gets the same random numbers, so their differences have little Monte Carlo error.
    replicates, n_jobs : int, optional
        Resamples for `bootstrap` intervals, with every model refitted, and the processes to use.

    Examples
    --------
    >>> import mscm
    >>> risks = mscm.g_formula(
    ...     mscm.simulate.statins(seed=1),
    ...     ["never", "always"],
    ...     outcome="statin + ldl + angina + age",
    ...     covariates=["ldl ~ ldl_prev + statin_prev", "angina ~ angina_prev + ldl + age"],
    ...     treatment="statin ~ statin_prev + ldl + angina + age",
    ...     lost="lost",
    ...     times=5,
    ... )
    >>> bool(risks.params["risk difference", "always", 5] < 0)
    True
    """
    paths = max(2, -(-USUAL_PATHS // len(rows_of(cohort).ids))) if paths is None else paths
    check_count("paths", paths)
    if paths * len(rows_of(cohort).ids) > MOST_ROWS:
        raise DataError(
            f"paths={paths:,} is for each person, which makes over {MOST_ROWS:,} in all. Omit it, and raise it only if "
            "mc_error is too large."
        )
    check_count("seed", seed, least=0)
    formulas = {"outcome": outcome, "covariates": covariates, "treatment": treatment, "competing": competing}
    fit = partial(GFormulaModel, plans=named(plans), times=times, lost=lost, when=when, formulas=formulas)
    model = fit(rows_of(cohort))
    question, found = model.question, _averages(model, paths, seed)
    facts = question.facts("The parametric g-formula")
    errors = tabulate(found, question.times, facts.start)["se"]

    notes = [f"Drawn in each period: {listing((one.note for one in model.drawn), most=30)}.", question.support()]
    notes.append(f"{paths:,} {'path' if paths == 1 else 'paths'} for each person; mc_error is the Monte Carlo error.")
    found = {measure: {plan: Value(x.estimate) for plan, x in own.items()} for measure, own in found.items()}
    notes += with_bootstrap(cohort, found, lambda x: _averages(fit(rows_of(x)), paths, seed), replicates, seed, n_jobs)
    table = tabulate(found, question.times, facts.start).assign(mc_error=errors)
    lines = curves(found, np.append(facts.start, model.periods.ends[: question.last + 1]))
    return Standardized(facts, table, lines, notes, course=partial(_natural_course, model, paths, seed))


class Paths:
    """Copies of some `people` under one plan. No path is ever ended: each carries its chance of being event-free."""

    def __init__(self, model: GFormulaModel, strategies: list[Strategy], people: Integers) -> None:
        self.model, self.strategies, self.people = model, strategies, people
        self.history = self.at_entry = model.at_entry(people)
        self.memories = [Memory(np.zeros(len(people), np.intp)) for _ in strategies]
        self.event_free, self.totals = np.ones(len(people)), np.zeros((len(MEASURES), len(people)))
        self.unheard_of = False  # whether the plan has made a change of treatment that never occurs in the cohort

    def simulate(self, period: int, luck: Floats) -> None:
        """One period of the equation above: covariates, treatments, competing events, the outcome."""
        model, size, count = self.model, len(self.people), len(self.model.covariates)
        if period > 0:
            self.history = model.advance(self.history, self.at_entry, period)
            for covariate, chance in zip(model.covariates, luck, strict=False):
                self.history[covariate.column] = covariate.draw(self.history, chance)
        self.history[START] = model.periods.starts[[period]]
        for j in range(len(self.strategies)):
            self._treat(j, period, luck[count + 2 * j], luck[count + 2 * j + 1])

        *competing, outcome = (hazard.in_period(self.history, period, size) for hazard in model.hazards)
        self.at_risk, spared = self.event_free, math.prod((1 - d for d in competing), start=self.event_free)
        self.event_free = spared - spared * outcome
        ended, missed = (spared * outcome, self.at_risk - spared), model.missed[:, period]
        lived = self.at_risk  # less the rest of the period, for those whose follow-up ends inside it
        if missed.any():
            lived = lived - (missed[:, self.memories[0].before] * ended).sum(axis=0)
        for total, more in zip(self.totals, [*ended, lived * model.periods.lengths[period]], strict=True):
            total += more

    def _treat(self, j: int, period: int, for_practice: Floats, for_plan: Floats) -> None:
        model, history, strategy, memory = self.model, self.history, self.strategies[j], self.memories[j]
        treatment, before = model.treatments[j], memory.before
        unused = np.zeros((len(treatment.levels), 1))
        natural = model.natural(j, history, for_practice, period) if strategy.leaves_choices else unused
        level = draw(strategy.q(history, natural, memory), for_plan)
        if period == 0:
            history |= model.history.at_entry(treatment.name, treatment.levels[level])
        else:
            level = level if treatment.when is None else np.where(history[treatment.when] == 1, level, before)
            self.unheard_of |= any(((before == x) & (level != x)).any() for x in model.practice[j].permanent)
        history[treatment.name], memory.before = treatment.levels[level], level


def _simulate(
    model: GFormulaModel, regimes: Collection[list[Strategy]], paths: int, seed: int
) -> Iterator[tuple[int, list[Paths]]]:
    """A block of paths at a time, after each period. The plans go along together, so that all meet the same luck."""
    total = len(model.periods.rows.ids) * paths
    for begin in range(0, total, BLOCK_PATHS):
        people, rng = np.arange(begin, min(begin + BLOCK_PATHS, total)) // paths, np.random.default_rng([seed, begin])
        plans = [Paths(model, strategies, people) for strategies in regimes]
        for period in range(model.question.last + 1):
            luck = model.luck(rng, len(people))
            for plan in plans:
                plan.simulate(period, luck)
            yield period, plans


def _averages(model: GFormulaModel, paths: int, seed: int) -> Found:
    """Each measure under each plan, with its Monte Carlo error in the form of influence values."""
    question, plans, count = model.question, list(model.question.regimes), len(model.periods.rows.ids) * paths
    mean, unheard_of = np.zeros((len(MEASURES), len(plans), question.last + 1)), set[str]()
    covariance, pairs = np.zeros((len(question.times), len(MEASURES), len(plans), len(plans))), 0
    for period, block in _simulate(model, question.regimes.values(), paths, seed):
        mean[..., period] += np.transpose([one.totals.sum(axis=1) for one in block]) / count
        if (asked := model.horizons == period).any():
            # Two paths of one person differ only by chance. With one path each, two people give an upper bound.
            people = block[0].people
            paired = np.flatnonzero((people[1:] == people[:-1]) | (paths == 1))[:: 1 + (len(people) > 10_000)]
            gaps = np.stack([one.totals[:, paired + 1] - one.totals[:, paired] for one in block], axis=1)
            covariance[asked] += gaps @ gaps.swapaxes(1, 2) / 2
            pairs += len(paired) * (period == question.last)
            unheard_of |= {plan for plan, one in zip(plans, block, strict=True) if one.unheard_of}
    if unheard_of:
        warn(
            f"Under {quoted(sorted(unheard_of))}, treatment starts or stops in a way that it never does in the "
            "cohort, so that risk rests on the form of the models alone. If it never stops, use start_when= or "
            "start_at=."
        )

    sizes, directions = np.linalg.eigh(covariance / (max(pairs, 1) * count))
    root = directions * np.sqrt(np.where(sizes > 1e-14 * sizes[..., -1:], sizes, 0))[..., None, :]
    mean[:2], found = exact(mean[:2]), Found()
    for m, measure in enumerate(MEASURES):
        if measure != "competing risk" or model.periods.competing:
            found[measure] = {x: Value(mean[m, k, model.horizons], root[:, m, k].T) for k, x in enumerate(plans)}
    return found | {CURVE: {plan: Value(np.append(1, 1 - mean[0, k])) for k, plan in enumerate(plans)}}


def _natural_course(model: GFormulaModel, paths: int, seed: int, weights: Weights | None) -> NaturalCourse:
    present = np.zeros(model.question.last + 1)
    sums = defaultdict[str, Floats](lambda: np.zeros(len(present)))
    for period, (one,) in _simulate(model, [[Natural()] * len(model.treatments)], paths, seed):
        present[period] += one.at_risk.sum()
        for name, values in model.quantities(one.history):
            sums[name][period] += one.at_risk @ values
        for name, total in zip(MEASURES, one.totals, strict=True):
            sums[name][period] += total.sum()
    means = {name: total / (present[0] if name in MEASURES else present) for name, total in sums.items()}
    return NaturalCourse(model, means, weights)
