"""The inside of a Cohort: its rows as arrays, sorted by person and then by time.

Everything in the package reads a Cohort through this one view, which ``rows_of(cohort)`` returns. Every array with
an entry for each row follows its order.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..files.names import free_name
from ..kernels.arrays import Flags, Floats, Integers, first_rows, runs
from ..kernels.drift import Drift, DriftingRiskSets
from ..kernels.risk_sets import RiskSets
from .columns import Columns, naming
from .times import TOLERANCE


@dataclass(frozen=True)
class Subcohort:
    """A case-cohort design. Its first three fields have an entry for each person, and the rest for each stratum."""

    member: Flags
    case: Flags
    stratum: Integers
    levels: list[Any]
    sizes: Integers  # in the whole cohort

    def count(self, people: Flags) -> Integers:
        return np.bincount(self.stratum[people], minlength=len(self.sizes))

    def sampling_weights(self) -> Floats:
        """1 for a case, and one over the sampling fraction for anyone else."""
        return np.where(self.case, 1.0, (self.sizes / self.count(self.member))[self.stratum])


@dataclass(frozen=True)
class OwnWeights:
    """The weights that a Cohort of clones or of trials was made with, and the confounders that they leave."""

    column: str
    needed: bool  # False if they are all 1
    conditioned_on: tuple[str, ...] = ()  # by their numerators
    at_assignment: tuple[tuple[str, ...], ...] = ()  # of a trial's first treatment, each under any of its names
    unweighted_switches: bool = False  # whether a change of treatment censors people, with no weights for that
    stabilised: tuple[str, ...] = ()  # the columns whose numerators leave some groups censored more than others
    frozen_treatment: str | None = None  # the original column, if it went on to change within the trials
    running: tuple[str, ...] = ()  # the columns that were taken for endings, and so were not frozen
    spoilt: tuple[str, ...] = ()  # the 0/1 columns that would now be wrong as endings


@dataclass(frozen=True)
class Roles:
    """What the user said that their columns mean: the arguments of `Cohort`."""

    event: str
    id: str | None = None
    start: str | None = None
    stop: str | None = None
    time: str | None = None
    event_value: object = None
    subcohort: str | None = None
    cohort_size: Any = None
    sampling_strata: str | None = None
    cluster: str | None = None
    own_weights: OwnWeights | None = None
    tolerance: float = TOLERANCE  # more, if the times were computed from columns of single precision
    endings: tuple[str, ...] = ()  # the columns that are known to say how follow-up ended
    all_endings: bool = False  # whether the user has said that there are no others
    closed: tuple[float, int] | None = None  # when `until` ended follow-up, and how many were leaving then anyway


@dataclass(frozen=True, eq=False)
class Rows:
    table: pd.DataFrame  # in the user's order, and never changed
    from_file: bool  # if so, a name finds a header whatever its case or padding
    roles: Roles
    ids: pd.Index  # the user's name for each person: the table's row labels, if it has no ids
    tolerance: float  # times this close, relative to their size, are one time

    # One entry for each row:
    start: Floats
    stop: Floats
    event: Flags
    person: Integers  # a position in `ids`
    cluster: Integers  # different clusters are independent; unless the Cohort names them, each person is one
    order: Integers  # where the row stands in `table`

    subcohort: Subcohort | None = None

    def __len__(self) -> int:
        return len(self.person)

    @cached_property
    def who(self) -> Callable[[Any], str]:
        """who(some rows) names their people, for a message."""
        return naming(self.ids, self.person, by_row=self.roles.id is None)

    @cached_property
    def columns(self) -> Columns:
        """The table's columns in this order, checked as they are read."""
        in_order = (self.order[1:] > self.order[:-1]).all()
        return Columns(self.table, self.who, None if in_order else self.order, from_file=self.from_file)

    @cached_property
    def first(self) -> Flags:
        return first_rows(self.person)

    @cached_property
    def last(self) -> Flags:
        return np.append(self.first[1:], True)

    @property
    def visit(self) -> Integers:
        """0 on each person's first row, 1 on their second, and so on."""
        return np.arange(len(self)) - np.flatnonzero(self.first)[self.person]

    @property
    def sampling_weight(self) -> Floats:
        """How many of the whole cohort's people each row stands for: 1, except in a case-cohort sample."""
        return np.ones(len(self)) if self.subcohort is None else self.subcohort.sampling_weights()[self.person]

    @property
    def unit(self) -> str:
        """What counts as independent, for the small print."""
        return "person" if self.roles.cluster is None else f"'{self.roles.cluster}'"

    @property
    def time_columns(self) -> dict[str, str]:
        """The header of each column that holds the rows' times, with its role: start, stop or time."""
        names = {role: getattr(self.roles, role) for role in ("start", "stop", "time")}
        return {self.columns.header(name): role for role, name in names.items() if name is not None}

    def holds_times(self, name: str) -> bool:
        """Whether a column is one of those, or a running sum of durations."""
        return self.columns.header(name) in self.time_columns or name.lower().endswith("_cum")

    def risk_sets(self, used: Integers, stratum: Integers | None = None, drifts: tuple[Drift, ...] = ()) -> RiskSets:
        """Which of the `used` rows are at risk at each of their event times."""
        if len(used) == len(self) and stratum is None and not drifts:
            return self._whole_risk_sets
        arguments = self.start[used], self.stop[used], self.event[used], None if stratum is None else stratum[used]
        return DriftingRiskSets(*arguments, drifts, used) if drifts else RiskSets(*arguments)

    @cached_property
    def _whole_risk_sets(self) -> RiskSets:
        return RiskSets(self.start, self.stop, self.event)

    def of_people(self, people: Integers, clusters: Integers | None = None, keep: Collection[str] = ()) -> "Rows":
        """These people's rows, renumbered so that someone who is listed twice becomes two people.

        They are independent, unless `clusters` gives a new cluster for each. The new numbers replace the ids and the
        clusters in the table, but for the roles to `keep`, for which they go in a new column.
        """
        first = np.flatnonzero(self.first)
        person, taken = runs(first[people], np.diff(first, append=len(self))[people])
        cluster = person if clusters is None else clusters[person]
        table = self.table.take(self.order[taken])
        table.index = pd.RangeIndex(len(table))
        roles = replace(self.roles, closed=None)
        for role, numbers in (("cluster", cluster), ("id", person)):
            if (name := getattr(roles, role)) is not None:
                column: Any = free_name(name, table.columns) if role in keep else self.columns.header(name)
                table[column], roles = numbers, replace(roles, **{role: column})
        copied = {name: getattr(self, name)[taken] for name in ("start", "stop", "event")}
        copied |= {"ids": pd.RangeIndex(len(people)), "person": person, "cluster": cluster}
        return replace(self, table=table, roles=roles, order=np.arange(len(person)), subcohort=None, **copied)

    def after_first(self, compared: Flags) -> Flags:
        """A comparison of each row with the one above, kept where both are the same person's."""
        return ~self.first & np.concatenate([[False], compared])

    def changes(self, values: np.ndarray) -> Flags:
        """The rows on which `values` differs from the same person's previous row."""
        return self.after_first(values[1:] != values[:-1])

    def varies(self, name: str) -> Flags:
        """The same for a column."""
        return self.changes(self.columns.comparable(name))

    def gaps(self) -> Flags:
        """The rows that start after the person's previous row stopped."""
        return self.after_first(self.start[1:] > self.stop[:-1])

    def spans_a_start(self) -> Flags:
        """The rows inside which some other row starts. There are none if everyone follows one schedule."""
        starts = np.unique(self.start)
        return np.searchsorted(starts, self.stop) > np.searchsorted(starts, self.start, side="right")

    def one_per_person(self, values: np.ndarray, name: str) -> np.ndarray:
        if (changes := self.changes(values)).any():
            raise DataError(f"Column '{name}' changes over time for {self.who(changes)}. Give each person one value.")
        return values[self.first]

    def visits(self, when: str, name: str) -> Flags:
        """The rows that `when` marks. The column `name` may change on no others."""
        if (between := self.varies(name) & ~self.columns.binary(when)).any():
            raise DataError(
                f"'{name}' changes on rows where '{when}' is 0, for {self.who(between)}, but when= says that it "
                "cannot. Correct one column or the other."
            )
        return self.columns.binary(when)

    def same_follow_up(self, other: "Rows") -> bool:
        fields = ("person", "start", "stop", "ids")
        return self is other or all(np.array_equal(getattr(self, name), getattr(other, name)) for name in fields)
