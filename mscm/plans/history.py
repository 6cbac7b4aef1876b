"""The past under a plan. This is the one place where x_prev, x_cum and x_0, as `person_time` makes them, move on."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Rows
from ..cohort.endings import CHANCE
from ..cohort.periods import Periods
from ..errors import DataError, quoted, warn
from ..formulas import Values
from ..kernels.arrays import Flags, Floats, Integers, previous, running_count
from ..kernels.newton import redundant_columns
from ..weights.treatment import MOST_LEVELS

START = "(start)"  # where a history holds the time at which its period starts
SUFFIXES = {
    "_prev": ("lag", "the value of '{}' on the person's previous row"),
    "_cum": ("cumulative", "the sum of '{}' times duration over the person's earlier rows"),
    "_0": ("baseline", "the value of '{}' on the person's first row"),
}


def plain_values(rows: Rows, name: str) -> Floats | pd.Categorical:
    """A column as numbers, with Yes and No as 1 and 0, or else as categories. A history holds these, by header."""
    columns = rows.columns
    if columns.complete(name).dtype.kind in "biuf":
        return columns.numbers(name)
    return columns.quantities(name) if columns.is_binary(name) else columns.categories(name)


@dataclass(frozen=True, eq=False)
class Treatment:
    """A column that plans set."""

    rows: Rows
    name: str
    levels: Floats | pd.Categorical  # as plain values
    taken: Integers  # on each row, a position in `levels`
    when: str | None  # the 0/1 column for visits, if it waits for those
    waiting: Flags  # the rows between visits

    @classmethod
    def of(cls, rows: Rows, name: str, when: str | None = None) -> "Treatment":
        columns = rows.columns
        levels: Any = np.array([0.0, 1.0])
        if columns.is_binary(name) or not 1 < len(columns.groups(name)[1]) <= MOST_LEVELS:
            taken = columns.binary(name).astype(np.intp)
        else:
            taken = columns.groups(name)[0]
            levels = plain_values(rows, name)[np.unique(taken, return_index=True)[1]]
        waiting = np.zeros(len(rows), dtype=bool) if when is None else ~rows.visits(when, name) & ~rows.first
        if when is None or not waiting.any() or waiting[~rows.first].all():  # there is no later visit to wait for
            return cls(rows, columns.header(name), levels, taken, None, np.zeros(len(rows), dtype=bool))
        return cls(rows, columns.header(name), levels, taken, columns.header(when), waiting)

    @cached_property
    def before(self) -> Integers:
        """The level on the person's previous row, or the first level at entry."""
        return previous(self.taken, self.rows.person)


class Reader:
    """Puts a history's values into the form in which a model or a condition `read` them from the cohort."""

    def __init__(self, rows: Rows, read: Values) -> None:
        self.read, self.headers, self.labels = read, {name: rows.columns.header(name) for name in read}, {}
        for name, column in read.items():
            if isinstance(column, pd.Categorical) and not isinstance(plain := plain_values(rows, name), pd.Categorical):
                numbers, like_row = np.unique(plain, return_index=True)
                self.labels[name] = numbers, column[like_row], 1e-9 + 10 * rows.tolerance * np.abs(numbers).max()

    def __call__(self, history: Values) -> Values:
        """Whatever the history lacks is as it was on the cohort's own rows."""
        return self.read | {name: self._one(name, history[key]) for name, key in self.headers.items() if key in history}

    def _one(self, name: str, values: Any) -> Any:
        if name not in self.labels:
            return values if isinstance(self.read[name], pd.Categorical) else np.asarray(values, dtype=float)
        numbers, labels, rounding = self.labels[name]
        position = np.minimum(np.searchsorted(numbers, values - rounding), len(numbers) - 1)
        if (unseen := np.abs(numbers[position] - values) > rounding).any():
            raise DataError(
                f"'{name}' is used as categories, but under a plan it takes the value {values[unseen][0]:g}, which "
                f"nobody has. Use it as a number. If it is a covariate with levels, model it as 'C({name}) ~ ...'."
            )
        return labels[position]


def origin(rows: Rows, name: str) -> tuple[str, str] | None:
    """The column that `name` says it was made from, and the suffix that says how."""
    for suffix in SUFFIXES:
        if name.lower().endswith(suffix) and (base := rows.columns.header(name[: -len(suffix)])) in rows.columns.names:
            return base, suffix
    return None


def root(rows: Rows, name: str) -> str:
    """The column at the end of that chain."""
    return root(rows, made[0]) if (made := origin(rows, name)) else name


def clock(periods: Periods, name: str) -> Any:
    """How far a column such as time or current age has moved by each period, if that is alike for all; else None."""
    rows, values = periods.rows, plain_values(periods.rows, name)
    if isinstance(values, pd.Categorical):
        return values[periods.example] if periods.alike(values.codes) else None
    moved = values - values[rows.first][rows.person]
    alike = np.allclose(moved, moved[periods.example][periods.number], atol=min(1e-5, np.ptp(moved) / 1000))
    return moved[periods.example] if alike else None


class History:
    """The `wanted` headers that follow a treatment or a `drawn` covariate, and how they move from period to period."""

    def __init__(self, rows: Rows, wanted: Iterable[str], treatments: list[str], drawn: Collection[str] = ()) -> None:
        self.rows, self.treatments, self.drawn = rows, treatments, drawn
        self.derived: dict[str, tuple[str, str]] = {}  # each with its base and suffix, and after its base
        for name in wanted:
            self._moves(name)

    def _moves(self, name: str) -> bool:
        if name in self.treatments or name in self.drawn or name in self.derived:
            return True
        made = origin(self.rows, name)
        if made is None or not (made[0] in self.treatments if made[1] == "_0" else self._moves(made[0])):
            return False  # a covariate's value at entry is as it was, whatever the plan
        self.add(name, *made)
        return True

    def add(self, name: str, base: str, suffix: str) -> None:
        """Let a column follow another, if the cohort's own rows bear that out."""
        rows, has, above = self.rows, plain_values(self.rows, name), np.arange(len(self.rows)) - 1
        if suffix == "_0":
            expected = plain_values(rows, base)[np.flatnonzero(rows.first)[rows.person]]
        else:
            old = {one: plain_values(rows, one)[above] for one in (name, base)}
            expected = _next(old, name, base, suffix, (rows.stop - rows.start)[above])
        if isinstance(has, pd.Categorical) or isinstance(expected, pd.Categorical):
            wrong = np.asarray(has, dtype=object) != np.asarray(expected, dtype=object)
        else:
            rounding = 4 * rows.tolerance * np.abs(rows.stop).max() if suffix == "_cum" else 0
            wrong = ~np.isclose(has, expected, atol=1e-6 + rounding)
        if (wrong := wrong & (~rows.first | (suffix == "_0"))).any():  # what went before entry is for the user to say
            option, meaning = SUFFIXES[suffix]
            raise DataError(
                f"Column '{name}' is not {meaning.format(base)}, for {rows.who(wrong)}. A plan takes it to be so. Make "
                f"it with person_time({option}='{base}'), or rename it."
            )
        self.derived[name] = base, suffix

    def at_entry(self, treatment: str, values: Any) -> Values:
        """What changes if the first period's treatment is set."""
        return {treatment: values} | {name: values for name, made in self.derived.items() if made == (treatment, "_0")}

    def advance(self, old: Values, length: float) -> Values:
        """The history one period later, before anything is measured or decided."""
        return old | {name: _next(old, name, *made, length) for name, made in self.derived.items()}

    def replay(self, people: Integers, lengths: Floats, treat: Callable[[int, Values], Floats]) -> Values:
        """One 0/1 treatment and all that follows it, by period and person, if treat(period, history) sets it.

        `people` are their first rows, whose lags and sums say what went before entry.
        """
        (treatment,), states = self.treatments, []
        state = {name: self.rows.columns.quantities(name)[people] for name in self.derived}
        for period, length in enumerate(lengths):
            treated = np.broadcast_to(treat(period, state), len(people))
            states.append(state | (self.at_entry(treatment, treated) if period == 0 else {treatment: treated}))
            state = self.advance(states[-1], length)
        return {name: np.array([one[name] for one in states]) for name in states[0]}


def _next(old: Values, name: str, base: str, suffix: str, length: Floats | float) -> Any:
    if suffix != "_cum":
        return old[base] if suffix == "_prev" else old[name]
    try:
        return np.asarray(old[name], dtype=float) + np.asarray(old[base], dtype=float) * length
    except ValueError:
        raise DataError(f"By its name, '{name}' is a sum of '{base}', but one of them holds text. Rename it.") from None


def check_stored(treatment: Treatment, names: Iterable[str], drawn: Collection[str] = ()) -> None:
    """A plan leaves a stored column as it is, so none may be made from the treatment that the plan sets.

    Such a column gives itself away among people with the same past: some of its values go with only one treatment.
    """
    rows, taken, name, decided = treatment.rows, treatment.taken, treatment.name, ~treatment.waiting
    values = {x: rows.columns.comparable(x) for x in names if x not in rows.time_columns}
    fresh = decided & (running_count(treatment.before > 0, rows.person) == 0)  # untreated until now
    remedy, tied = f"write it in the formula, as in '{name}:x' or '{name}:{name}_prev'", []
    for x, column in values.items():
        labels, found = rows.columns.complete(x).dtype.kind not in "biuf", False
        for given in (taken == level for level in range(len(treatment.levels))):
            # A product with past treatment shows only among the treated. It is constant wherever one level is given.
            pasts = [fresh, decided & (treatment.before > 0)] if len(pd.unique(column[given])) == 1 else [fresh]
            found |= any(_absent_from(given[past], column[past], labels) for past in pasts)
        if not rows.first.all() and _follows_from_treatment(treatment, column, found):
            raise DataError(f"Column '{x}' is made from '{name}', but a plan cannot change it. Instead, {remedy}.")
        # A covariate such as a visit can be needed for a start. One such as a dose follows it.
        tied += [x] if found and (x not in drawn or len(pd.unique(column[taken == 0])) == 1) else []
    at_entry = {x: column[rows.first] for x, column in values.items()}
    for level in range(len(treatment.levels)):
        tied += sorted(_collinear(at_entry, taken[rows.first] == level) - _collinear(at_entry, slice(None)))
    if tied:
        warn(
            f"Something in {quoted(dict.fromkeys(tied))} is tied to '{name}', but a plan leaves it as it is. If it was "
            f"made from '{name}', these risks are wrong: {remedy}. If not, some kinds of people only ever get one "
            "treatment, and their risk under the other is a guess."
        )


def _follows_from_treatment(treatment: Treatment, column: np.ndarray, suspected: bool) -> bool:
    """Whether treatment, its lag and its count so far determine the column, though the last two alone do not."""
    taken, before = treatment.taken, treatment.before
    count = running_count(before > 0, treatment.rows.person)
    if len(pd.unique(column[count + taken == 0])) > 1:
        return False
    by_past, by_all = (pd.Series(column).groupby([count, before, *now]).nunique() for now in ([], [taken]))
    return by_all.max() == 1 and (suspected or (by_past.max() > 1 and len(column) > 20 * len(by_all)))


def _absent_from(group: Flags, values: np.ndarray, labels: bool) -> bool:
    """Whether some common kind of value never occurs in the group."""
    if len(present := pd.unique(values[group])) == 1:
        outsiders = np.count_nonzero(values != present[0])
    elif labels and group.any():
        outsiders = np.bincount(values[~np.isin(values, present)]).max(initial=0)
    else:
        return False
    # The chance that none of them would be in the group, were it drawn at random.
    return bool(np.log1p(-group.sum() / (len(group) - np.arange(outsiders))).sum() < np.log(CHANCE))


def _collinear(values: Values, group: Flags | slice) -> set[str]:
    own = {name: x[group] * 1.0 for name, x in values.items() if len(x[group])}
    measured = {name: x for name, x in own.items() if np.count_nonzero(x != np.median(x)) > 10 + len(values)}
    faults = redundant_columns(np.cov(list(measured.values()))) if len(measured) > 1 else []
    return {list(measured)[j] for fault in faults for j in (*fault.explained_by, fault.column)}
