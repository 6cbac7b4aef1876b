"""A treatment plan, and the strategy that it stands for.

A strategy is one function, q(history, natural, memory): each level's probability of being given in a period. Weighting
multiplies q / g, the g-formula draws from q, and iterated expectations average over q. `natural` is what would be done
without the plan: the fitted g, or a certainty of the level that was observed or drawn. Both are by level and person.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np

from ..cohort import Rows
from ..cohort.condition import Condition
from ..cohort.periods import Periods
from ..cohort.times import TOLERANCE
from ..errors import DataError, check_between, check_choice, check_count, quoted, warn
from ..formulas import Values
from ..kernels.arrays import Flags, Floats, Integers, running_count
from .history import START, Reader, Treatment


@dataclass(frozen=True)
class Plan:
    """A rule for a 0/1 treatment. Give one of `start_when`, `start_at` and `treat_when`.

    Wherever a plan is wanted, you can also write ``"always"``, ``"never"``, ``"natural"`` (treatment as it falls), or
    a number for ``Plan(start_at=number)``. If a method is told, by ``when=``, that treatment changes only at visits,
    then a change that falls due between visits waits for the next.

    Parameters
    ----------
    start_when : str, optional
        A condition, such as ``"cd4 < 350 or aids == 1"``. Treatment is due from the first row on which it holds,
        even if it then ceases to. It never starts before that, and never stops. A condition can use the row's own
        columns, with arithmetic, comparisons, ``in``, ``and``, ``or``, ``not``, ``abs``, ``exp``, ``log`` and ``sqrt``.
    start_at : float, optional
        The same, with treatment due from the first row that starts at or after this time.
    treat_when : str, optional
        Treat on exactly the rows where this condition holds.
    grace : int
        How many further rows the start may wait. With ``grace=2`` there are three chances to start.
    within : {"natural", "uniform"}
        When people start during the grace period: when they would have anyway, and otherwise at the deadline; or on
        each of its rows with equal chance. These are different plans, with different risks.

    Examples
    --------
    >>> import mscm
    >>> mscm.Plan(start_when="cd4 < 350", grace=2)
    Plan(start_when='cd4 < 350', grace=2)
    """

    _: KW_ONLY
    start_when: str | None = None
    start_at: float | None = None
    treat_when: str | None = None
    grace: int = 0
    within: str = "natural"

    def __post_init__(self) -> None:
        if sum(one is not None for one in (self.start_when, self.start_at, self.treat_when)) != 1:
            raise DataError("A Plan takes one of start_when=, start_at= and treat_when=.")
        if self.start_at is not None:
            check_between("start_at", self.start_at, -np.inf, np.inf)
        check_count("grace", self.grace, least=0)
        check_choice("within", self.within, ("natural", "uniform"))
        if self.treat_when is not None and (self.grace or self.within != "natural"):
            raise DataError("grace= and within= are for starting once. Omit them, or use start_when=.")
        strategy_of(self)  # a condition that cannot be read is refused now

    def __repr__(self) -> str:
        given = [f"{one.name}={value!r}" for one in fields(self) if (value := getattr(self, one.name)) != one.default]
        return f"Plan({', '.join(given)})"


AnyPlan = Plan | str | float
Plans = Mapping[str, AnyPlan] | Sequence[AnyPlan]


class Memory:
    """What a strategy remembers: the level given `before`, and what it has counted.

    Simulated people go through the periods one by one. A cohort's `rows` hold all periods, so one call does them all.
    """

    def __init__(self, before: Integers, rows: Rows | None = None) -> None:
        self.before, self.rows, self.counts = before, rows, dict[str, Any]()

    def count(self, name: str, flags: Flags) -> Integers:
        """In how many periods the flag has been up, this one included."""
        total = self.counts.get(name, 0) + flags if self.rows is None else running_count(flags, self.rows.person)
        self.counts[name] = total
        return total


class Rule:
    """A condition, for the histories of a cohort's `periods` or, without them, for a simulator's own values."""

    def __init__(self, text: str, argument: str, periods: Periods | None = None) -> None:
        self.condition, self.never = Condition(text, argument), f'"{text}" never holds'
        self.reader, self.tolerances = None, {START: periods.tolerance if periods else TOLERANCE}
        if periods is not None and START not in self.condition.variables:
            self.reader = Reader(periods.rows, self.condition.read(periods.rows))
            self.tolerances = {x: periods.tolerance for x in self.condition.variables if periods.rows.holds_times(x)}
        self.headers = list(self.reader.headers.values()) if self.reader else []

    def __call__(self, history: Values) -> Flags:
        if self.reader is None and (unknown := set(self.condition.variables) - set(history)):
            known = quoted((name for name in history if name != START), most=30)
            raise DataError(f"A plan cannot use {quoted(sorted(unknown))} here. Use {known}.")
        return self.condition.holds(self.reader(history) if self.reader else history, self.tolerances)


class Natural:
    """Treatment as it falls."""

    rule, grace, leaves_choices = None, 0, True

    def q(self, history: Values, natural: Floats, memory: Memory) -> Floats:
        return natural


@dataclass(frozen=True)
class SetLevel:
    """One level where the `rule` holds, or always; and `otherwise` another. Levels are counted from 0."""

    level: int
    rule: Rule | None = None
    otherwise: int = 0
    grace, leaves_choices = 0, False

    def q(self, history: Values, natural: Floats, memory: Memory) -> Floats:
        level = self.level if self.rule is None else np.where(self.rule(history), self.level, self.otherwise)
        return certainly(level, len(natural))


@dataclass(frozen=True)
class StartOnce:
    """A 0/1 treatment falls due when the `rule` first holds, starts within `grace` more periods, and never stops."""

    rule: Any
    grace: int = 0
    leaves_choices: bool = False  # whether people start when they would have anyway, or evenly over those periods

    def q(self, history: Values, natural: Floats, memory: Memory) -> Floats:
        due_for = memory.count("due", memory.count("held", self.rule(history)) > 0)
        chances_left = np.where(memory.before == 1, 1, np.maximum(self.grace + 2 - due_for, 1))  # counting this one
        start = (due_for > 0) / chances_left
        evenly = np.stack([1 - start, start])
        return np.where((start > 0) & (start < 1), natural, evenly) if self.leaves_choices else evenly

    def state(self, memory: Memory, level: Integers | int) -> list[Floats]:
        """What later treatment depends on, once `level` is given: whether, and for how long, a start has been due."""
        due_for = memory.counts["due"] * (level == 0)
        return [np.minimum(due_for, 1.0), np.minimum(due_for / max(self.grace, 1), 1)]


Strategy = Natural | SetLevel | StartOnce


class Regime(dict[str, Strategy]):
    """A plan for several treatments: a strategy for each column. Any other is left as it falls."""


def certainly(level: Integers | int, levels: int) -> Floats:
    return np.asarray(level == np.arange(levels)[:, None], dtype=float)


def draw(q: Floats, chance: Floats) -> Integers:
    """A level from q, given a `chance` that is uniform on (0, 1)."""
    return np.sum([chance < at_least for at_least in accumulate(q[:0:-1])], axis=0)


def on_rows(strategy: Strategy, treatment: Treatment, g: Floats | None = None) -> tuple[Floats, Memory]:
    """q on each of a cohort's rows, given the person's recorded past. Between visits, treatment stays as it is."""
    memory = Memory(treatment.before, treatment.rows)
    natural = certainly(treatment.taken, len(treatment.levels)) if g is None else g
    return np.where(treatment.waiting, natural, strategy.q({START: treatment.rows.start}, natural, memory)), memory


def headers_of(strategies: list[Strategy]) -> list[str]:
    """The columns that their conditions read."""
    return [name for strategy in strategies if strategy.rule for name in strategy.rule.headers]


def strategy_of(plan: AnyPlan, periods: Periods | None = None) -> Strategy:
    """For a cohort's periods or, without them, for a simulator."""
    if isinstance(plan, str) and plan in ("never", "always", "natural"):
        return Natural() if plan == "natural" else SetLevel(int(plan == "always"))
    if isinstance(plan, Real) and np.isfinite(float(plan)):
        plan = Plan(start_at=float(plan))
    if not isinstance(plan, Plan):
        raise DataError(
            f"A plan is 'never', 'always', 'natural', a number that says when to start, or an mscm.Plan, such as "
            f'mscm.Plan(start_when="cd4 < 350"); not {plan!r}.'
        )
    if plan.treat_when is not None:
        return SetLevel(1, Rule(plan.treat_when, "treat_when", periods))
    if plan.start_when is not None:
        rule = Rule(plan.start_when, "start_when", periods)
    else:  # one more condition on time, so that the two cannot disagree
        rule = Rule(f"`{START}` >= {float(plan.start_at or 0)!r}", "start_at", periods)
        rule.never = f"No row starts at or after {plan.start_at:g}"
    return StartOnce(rule, plan.grace, plan.grace > 0 and plan.within == "natural")


def named(plans: Plans) -> dict[str, AnyPlan]:
    """Each plan under its name. The first is the one that the others are compared with."""
    if isinstance(plans, str) or not isinstance(plans, Mapping | Sequence) or not plans:
        raise DataError(
            f"plans must be a list such as ['never', 'always', 12], or a dict of plans by name, not {plans!r}."
        )
    given = list(plans.values() if isinstance(plans, Mapping) else plans)
    numbers = all(isinstance(plan, Real) for plan in given)
    if any(isinstance(plan, bool) for plan in given) or (numbers and given in ([0, 1], [1, 0])):
        warn(
            "A number is the time at which a plan starts treatment, so 0 or False treats from time 0, and 1 or True "
            "from time 1. Write 'never' and 'always'; or, if you do mean those times, Plan(start_at=...)."
        )
    if not isinstance(plans, Mapping):
        return {_in_words(plan): plan for plan in plans}
    if len(set(map(str, plans))) < len(plans):
        raise DataError(f"Two of the plans {quoted(plans)} have the same name. Rename one.")
    return {str(name): plan for name, plan in plans.items()}


def _in_words(plan: AnyPlan) -> str:
    if not isinstance(plan, Plan):
        return f"start at {plan:g}" if isinstance(plan, Real) else str(plan)
    if plan.treat_when is not None:
        return f"treat when {plan.treat_when}"
    start = f"start at {plan.start_at:g}" if plan.start_when is None else f"start when {plan.start_when}"
    return start + (f" (grace {plan.grace}, {plan.within})" if plan.grace else "")
