"""The columns and the lines of a descriptive table: its groups of people, and one covariate in each group."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..cohort import Rows
from ..cohort.columns import Columns, blank
from ..errors import DataError, quoted, warn
from ..kernels.arrays import Flags, Floats, Integers, effective

MOST_GROUPS = 12
MOST_LEVELS = 50


def read_groups(rows: Rows, by: str, used: Integers) -> dict[str, Flags]:
    """Which of the `used` rows have each level of `by`, under a heading such as 'treated = 1'."""
    codes, levels = rows.columns.groups(by)
    if len(present := np.unique(codes[used])) > MOST_GROUPS:
        raise DataError(f"Column '{by}' has {len(present):,} values, too many for a column each. Group it with pd.cut.")
    _warn_if_from_the_future(rows, by)
    return {f"{by} = {levels[code]}": codes[used] == code for code in present}


def changers(rows: Rows, by: str) -> Flags:
    """The people whose `by` ever changes."""
    return np.bincount(rows.person, rows.changes(rows.columns.groups(by)[0])) > 0


def _warn_if_from_the_future(rows: Rows, by: str) -> None:
    """Is `by` the "ever treated" of some column that begins at 0?"""
    if rows.first.all() or not rows.columns.is_binary(by) or changers(rows, by).any():
        return
    group, first, sources = rows.columns.binary(by)[rows.first], np.flatnonzero(rows.first), []
    for position, name in enumerate(rows.columns.names):
        column = rows.table.iloc[:, position]
        if column.dtype.kind in "biuf" and not group.all():
            positive = column.to_numpy(dtype=float, na_value=np.nan)[rows.order] > 0
            if np.array_equal(np.logical_or.reduceat(positive, first), group) and (group & ~positive[first]).any():
                sources.append(name)
    if sources:
        warn(
            f"'{by}' marks exactly the people who ever have {quoted(sources[:1])}, some of them only after entry. "
            "Groups that are defined by the future are not comparable: those people had to survive until then. "
            "Unless it was assigned at entry, group by the treatment itself."
        )


@dataclass(frozen=True)
class Line:
    """A number, or a share if `x` is 0 or 1. It is NaN where the covariate is missing."""

    level: str
    x: Floats
    share: bool

    def moments(self, weight: Floats) -> tuple[float, float]:
        """The weighted mean, and the mean square about it."""
        seen = ~np.isnan(self.x) & (weight > 0)
        if not seen.any():
            return np.nan, np.nan
        x, weight = self.x[seen], weight[seen]
        mean = np.average(x, weights=weight) if np.ptp(x) else x[0]  # rounding must not make a constant vary
        return mean, np.average((x - mean) ** 2, weights=weight)

    def describe(self, weight: Floats) -> tuple[float, float]:
        """The mean, and a standard deviation that is the usual one, over n - 1, if the weights are equal."""
        (mean, variance), seen = self.moments(weight), weight[~np.isnan(self.x) & (weight > 0)]
        spread = len(seen) > 1 and not self.share
        return mean, np.sqrt(variance / (1 - 1 / effective(seen))) if spread else np.nan

    def difference(self, groups: list[Flags], weight: Floats, unweighted: Floats) -> float:
        """The second group's mean minus the first's, over their unweighted standard deviation, as in `balance`.

        With more groups it is the largest such difference between any two, without its sign.
        """
        moments = [(self.moments(weight * own)[0], self.moments(unweighted * own)[1]) for own in groups]
        with np.errstate(divide="ignore"):  # a covariate that separates the groups is infinitely unbalanced
            pairs = [0 if a == b else (b - a) / np.sqrt((u + v) / 2) for (a, u), (b, v) in combinations(moments, 2)]
        return float(pairs[0] if len(pairs) == 1 else np.max(np.abs(pairs)))

    def text(self, weight: Floats, *, counted: bool) -> str:
        """Weighted people are not whole, so then a share has no count."""
        mean, sd = self.describe(weight)
        if np.isnan(mean):
            return ""
        if self.share:
            return f"{np.nansum(self.x * weight):,.0f} ({mean:.1%})" if counted else f"{mean:.1%}"
        scale = float(np.nanstd(self.x)) or abs(mean) or 1
        digits = max(0, 1 - int(np.floor(np.log10(scale))), int(scale < 100))  # the same in every column
        return f"{mean:,.{digits}f}" + ("" if np.isnan(sd) else f" ({sd:,.{digits}f})")


def lines_of(rows: Rows, name: str, used: Integers) -> Iterator[Line]:
    """One line for a number or a yes/no, or one for each category; and one more if any value is missing."""
    missing = blank(rows.columns.in_order(name))[used]
    seen = used[~missing]

    def spread(values: np.ndarray) -> Floats:
        x = np.full(len(used), np.nan)
        x[~missing] = values
        return x

    if len(seen):
        columns = Columns(rows.table, lambda some: rows.who(seen[some]), rows.order[seen], from_file=rows.from_file)
        values = columns.covariate(name)
        if not isinstance(values, pd.Categorical):
            share = bool(np.isin(values, (0, 1)).all())
            yield Line("%" if share else "mean (SD)", spread(values), share)
        elif len(present := np.unique(values.codes)) > MOST_LEVELS:
            raise DataError(f"Column '{name}' has {len(present):,} categories, too many to list. Merge them first.")
        else:
            yield from (Line(str(values.categories[code]), spread(values.codes == code), True) for code in present)
    if missing.any():
        yield Line("(missing)", missing.astype(float), True)
