"""A treatment plan: the treatment that each history gets."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real

import numpy as np

from ..cohort import Rows
from ..cohort.condition import Condition
from ..errors import DataError, check_between, check_choice, check_count, quoted, warn
from ..formulas import Values
from ..kernels.arrays import Flags, Floats, Integers, previous, running_count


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
        Rule.of(self)  # a condition that cannot be read is refused now

    def __repr__(self) -> str:
        given = [f"{one.name}={value!r}" for one in fields(self) if (value := getattr(self, one.name)) != one.default]
        return f"Plan({', '.join(given)})"


AnyPlan = Plan | str | float
Plans = Mapping[str, AnyPlan] | Sequence[AnyPlan]


@dataclass(frozen=True)
class Rule:
    """The inside of a plan. Treatment is called for where the `condition` holds, or else from the time `begins`."""

    name: str
    begins: float = np.inf
    condition: Condition | None = None
    permanent: bool = True
    grace: float = 0
    uniform: bool = False
    natural: bool = False
    when: str | None = None  # the 0/1 column for visits, if treatment cannot change between them

    @classmethod
    def of(cls, plan: AnyPlan) -> "Rule":
        if isinstance(plan, str) and plan in ("never", "always", "natural"):
            return cls(plan, begins=-np.inf if plan == "always" else np.inf, natural=plan == "natural")
        if isinstance(plan, Real) and np.isfinite(float(plan)):
            return cls(f"start at {plan:g}", begins=float(plan))
        if not isinstance(plan, Plan):
            raise DataError(
                f"A plan is 'never', 'always', 'natural', a number that says when to start, or an mscm.Plan, such as "
                f'mscm.Plan(start_when="cd4 < 350"); not {plan!r}.'
            )
        if plan.treat_when is not None:
            condition = Condition(plan.treat_when, "treat_when")
            return cls(f"treat when {plan.treat_when}", condition=condition, permanent=False)
        grace, uniform = plan.grace, plan.within == "uniform"
        window = f" (grace {grace}, {plan.within})" if grace else ""
        if plan.start_when is None:
            return cls(f"start at {plan.start_at:g}{window}", float(plan.start_at or 0), grace=grace, uniform=uniform)
        condition = Condition(plan.start_when, "start_when")
        return cls(f"start when {plan.start_when}{window}", condition=condition, grace=grace, uniform=uniform)

    def calls_for(self, values: Values, start: Floats, tolerance: float = 0) -> Flags:
        if self.condition is not None:
            return self.condition.holds(values)
        return (start >= self.begins) | np.isclose(start, self.begins, rtol=tolerance, atol=0)

    def chance(self, called_for: Flags, due_for: Integers, treated_before: Flags) -> Floats:
        """The plan's probability of treating on each row, or NaN where it leaves treatment as it falls.

        `due_for` is 1 on the first row that calls for treatment, 2 on the next, and so on.
        """
        if self.natural:
            return np.full(len(called_for), np.nan)
        if not self.permanent:
            return called_for.astype(float)
        chances_left = self.grace + 2 - due_for  # counting this one
        waiting = 1 / np.maximum(chances_left, 1) if self.uniform else np.nan
        return np.select([due_for == 0, treated_before | (chances_left <= 1)], [0.0, 1.0], waiting)

    def chance_on(self, rows: Rows, treated: Flags) -> Floats:
        """The same for each row of a cohort, given the person's recorded past."""
        called_for, due_for = self.due_on(rows)
        if self.condition is not None and not called_for.any():
            warn(f'"{self.condition.text}" never holds, so that plan is the same as never treating. Check its units.')
        elif np.isfinite(self.begins) and not called_for.any():
            warn(f"No row starts at or after {self.begins:g}, so that plan never treats. Check the unit of time.")
        elif 0 < due_for.max() <= self.grace:
            warn(f"Nobody is followed to the end of a grace period of {self.grace:g}. It counts rows, not days.")
        chance = self.chance(called_for, due_for, previous(treated, rows.person))
        return np.where(between_visits(rows, self.when), np.nan, chance)

    def due_on(self, rows: Rows) -> tuple[Flags, Integers]:
        """The rows that call for treatment, and for how many rows it has been due."""
        values = {} if self.condition is None else self.condition.read(rows)
        called_for = self.calls_for(values, rows.start, rows.tolerance)
        due = running_count(called_for, rows.person) > 0
        return called_for, running_count(due, rows.person)


def between_visits(rows: Rows, when: str | None) -> Flags:
    """The rows where a plan leaves treatment alone; none if there is no later visit to wait for."""
    between = np.zeros(len(rows), dtype=bool) if when is None else ~rows.columns.binary(when)
    return between & ~rows.first & (~between & ~rows.first).any()


def visits_note(rows: Rows, when: str | None) -> list[str]:
    waits = f"Plans act where '{when}' is 1: a change that falls due between those rows waits for the next."
    return [waits] if between_visits(rows, when).any() else []


class Doctor:
    """Applies a rule to simulated people, one period after another."""

    def __init__(self, rule: Rule, people: int) -> None:
        self.rule, self.due_for = rule, np.zeros(people, dtype=np.intp)

    def treats(self, values: Values, start: float, treated_before: Flags, naturally: Flags, draw: Floats) -> Flags:
        """`naturally` is the treatment that each would get without the plan, and `draw` is uniform on (0, 1)."""
        if self.rule.condition is not None and (unknown := set(self.rule.condition.variables) - set(values)):
            raise DataError(f"A plan cannot use {quoted(sorted(unknown))} here. Use {quoted(values, most=30)}.")
        called_for = self.rule.calls_for(values, np.full(len(draw), start), 1e-11)
        self.due_for += called_for | (self.due_for > 0)
        chance = self.rule.chance(called_for, self.due_for, treated_before)
        return np.where(np.isnan(chance), naturally, draw < chance)


def read_plans(plans: Plans, when: str | None = None) -> dict[str, Rule]:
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
        return {rule.name: replace(rule, when=when) for rule in map(Rule.of, plans)}
    rules = {str(name): replace(Rule.of(plan), when=when) for name, plan in plans.items()}
    if len(rules) < len(plans):
        raise DataError(f"Two of the plans {quoted(plans)} have the same name. Rename one.")
    return rules
