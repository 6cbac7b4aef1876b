"""What simulators share: forcing a plan, an event time that obeys the Cox model, and the rows of follow-up."""

from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import check_choice
from ..formulas import Values
from ..kernels.arrays import Flags, Floats
from ..plans.history import START
from ..plans.plan import AnyPlan, Memory, draw, strategy_of

Seed = int | np.random.Generator | None


def treatment_under(force: str | None, natural: np.ndarray) -> np.ndarray:
    check_choice("force", force, (None, "always", "never"))
    return natural if force is None else np.full(natural.shape, force == "always")


def event_time(untreated: Floats, visit_times: Floats, treated: np.ndarray, hazard_ratio: float) -> Floats:
    """The T that solves: integral from 0 to T of hazard_ratio^A(t) dt = the untreated time.

    `treated` has one column for each visit. If the untreated time is exponential, then under any fixed plan the
    hazard is a constant times hazard_ratio^a(t): the marginal structural Cox model holds exactly.
    """
    return time_to_reach(untreated, visit_times, np.where(treated, hazard_ratio, 1.0))


def time_to_reach(total: Floats, visit_times: Floats, rates: Floats) -> Floats:
    """When each person's rates, constant from one visit to the next, add up to their `total`."""
    used = np.column_stack([np.zeros(len(rates)), np.cumsum(rates[:, :-1] * np.diff(visit_times), axis=1)])
    last = (used < total[:, None]).sum(axis=1) - 1
    people = np.arange(len(rates))
    return visit_times[last] + (total - used[people, last]) / rates[people, last]


def follow_up(visit_times: Floats, failure: Floats, censoring: Floats, **columns: Any) -> Cohort:
    """One row for each visit attended. `columns` have one value for each person, or for each person and visit."""
    leaves = np.minimum(failure, censoring)
    person, visit = np.nonzero(visit_times < leaves[:, None])
    stop = np.minimum(np.append(visit_times[1:], np.inf)[visit], leaves[person])
    table = {"id": person + 1, "visit": visit, "start": visit_times[visit], "stop": stop}
    table["event"] = (stop == failure[person]).astype(int)
    for name, values in columns.items():
        values = values[person] if values.ndim == 1 else values[person, visit]
        table[name] = values.astype(int) if values.dtype == bool else values
    return Cohort(pd.DataFrame(table), id="id", start="start", stop="stop", event="event")


class Forced:
    """A plan in place of the doctors, for simulated people who go through the periods together."""

    def __init__(self, plan: AnyPlan | None, people: int) -> None:
        self.strategy, self.memory = strategy_of("natural" if plan is None else plan), Memory(np.zeros(people, np.intp))

    def treats(self, values: Values, start: float, treated_before: Flags, naturally: Flags, chance: Floats) -> Flags:
        """`naturally` is the treatment that each would get without the plan, and `chance` is uniform on (0, 1)."""
        self.memory.before, natural = treated_before * 1, np.array([~naturally, naturally], dtype=float)
        return draw(self.strategy.q(values | {START: np.array([start])}, natural, self.memory), chance) == 1
