"""A long design in which most columns stay the same from one row to the next, as they do between a person's visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Integers, first_rows, sum_by_cluster, weighted_gram

LONG = 20_000  # with fewer rows, a plain matrix is as quick


@dataclass(frozen=True, eq=False)
class Stretches:
    """The matrix x, with its steady columns stored once for each stretch of rows over which none of them changes.

    If the first moving column counts periods and fixes the others, as in a spline of the month, those are stored once
    for each period. Row i, in stretch s(i) and period t(i), has x_i = (u_s(i), v_t(i)), and sums over rows shrink:

        sum_i w_i u_s(i) v_t(i)' = U' W V,   where W[s, t] is the total of w_i in stretch s and period t
    """

    steady: Floats  # U: one row for each stretch
    moving: Floats  # V: one row for each period
    begin: Integers  # each stretch's first row
    period: Integers  # t(i); if the moving columns follow no clock, each row is a period of its own
    place: Integers  # where each column of (U, V) stands in x

    __array_ufunc__ = None  # NumPy then leaves `values @ x` to us

    def __len__(self) -> int:
        return len(self.period)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.place)

    @cached_property
    def lengths(self) -> Integers:
        return np.diff(self.begin, append=len(self))

    @cached_property
    def stretch(self) -> Integers:
        """s(i)."""
        return np.repeat(np.arange(len(self.begin)), self.lengths)

    def __getitem__(self, rows: Integers | slice) -> Floats:
        """These rows, as a plain matrix."""
        stretch, period = self.stretch[rows], self.period[rows]
        x = np.empty((len(stretch), len(self.place)), order="F")
        columns = [(u, stretch) for u in self.steady.T] + [(v, period) for v in self.moving.T]
        for j, (column, position) in zip(self.place, columns, strict=True):
            x[:, j] = column[position]
        return x

    def __matmul__(self, beta: Floats) -> Floats:
        beta, split = beta[self.place], self.steady.shape[1]
        eta = np.repeat(self.steady @ beta[:split], self.lengths, axis=0)
        if split < len(beta):
            eta += (self.moving @ beta[split:]).take(self.period, axis=0)
        return eta

    def __rmatmul__(self, values: Floats) -> Floats:
        by_stretch, by_period = self._totals(values)
        return np.append(by_stretch @ self.steady, by_period @ self.moving)[np.argsort(self.place)]

    def gram(self, weight: Floats) -> Floats:
        """X' diag(weight) X."""
        by_stretch, by_period = self._totals(weight)
        u, v = self.place[: self.steady.shape[1]], self.place[self.steady.shape[1] :]
        total = np.empty((len(self.place), len(self.place)))
        total[u[:, None], u] = weighted_gram(self.steady, by_stretch)
        total[v[:, None], v] = weighted_gram(self.moving, by_period)
        total[v[:, None], u] = total[u, v[:, None]] = self._moving_totals(weight, self.begin) @ self.steady
        return total

    def by_cluster(self, values: Floats, cluster: Integers) -> Floats:
        """The total of values_i x_i in each cluster. A stretch that spans two clusters is cut in two."""
        begin = np.flatnonzero(first_rows(self.stretch) | first_rows(cluster))
        steady = self.steady.T.take(self.stretch[begin], axis=1) * np.add.reduceat(values, begin)
        totals = np.vstack([steady, self._moving_totals(values, begin)]).T
        return sum_by_cluster(totals, cluster[begin])[:, np.argsort(self.place)]

    def _totals(self, values: Floats) -> tuple[Floats, Floats]:
        """In each stretch, and in each period."""
        by_period = np.bincount(self.period, values, len(self.moving)) if self.moving.size else np.zeros(1)
        return np.add.reduceat(values, self.begin), by_period.astype(float, copy=False)

    def _moving_totals(self, weight: Floats, begin: Integers) -> Floats:
        """(W V)'. As a sparse table, W is the weights just as they stand, so making it copies nothing."""
        from scipy.sparse import csr_array

        table = csr_array((weight, self.period, np.append(begin, len(self))), shape=(len(begin), len(self.moving)))
        return np.array([table @ column for column in self.moving.T]).reshape(-1, len(begin))


def find_stretches(columns: list[np.ndarray], size: int) -> tuple[Integers, list[int]] | None:
    """Each stretch's first row, and which columns are steady; or None if that would not halve the matrix."""
    if size < LONG:
        return None
    changes = [column[1:] != column[:-1] for column in columns]
    order = np.argsort([np.count_nonzero(flags) for flags in changes], kind="stable").tolist()
    # Take the steadiest columns first. Each one more makes the stretches shorter, so we stop where most is saved.
    breaks, best, most_saved = np.zeros(size - 1, dtype=bool), None, size * len(columns) / 2
    for count, j in enumerate(order, start=1):
        breaks = breaks | changes[j]
        if (saved := count * (size - 1 - int(np.count_nonzero(breaks)))) > most_saved:
            best, most_saved = (breaks, sorted(order[:count])), saved
    return None if best is None else (np.flatnonzero(np.append(True, best[0])), best[1])


def find_periods(columns: list[np.ndarray], size: int) -> tuple[Integers, Integers] | None:
    """Each row's period, and a row from each period, if the first column counts periods and fixes the others."""
    if not columns:
        return np.zeros(size, dtype=np.intp), np.zeros(1, dtype=np.intp)
    low, high = float(columns[0].min()), float(columns[0].max())
    if high - low < size / 10:
        period, example = (columns[0] - low).astype(np.intp), np.zeros(int(high - low) + 1, dtype=np.intp)
        example[period] = np.arange(size)
        if all((column[example].take(period) == column).all() for column in columns):
            return period, example
    return None


def gram(x: Floats | Stretches, weight: Floats) -> Floats:
    """X' diag(weight) X, however x is stored."""
    return x.gram(weight) if isinstance(x, Stretches) else weighted_gram(x, weight)


def by_cluster(x: Floats | Stretches, values: Floats, cluster: Integers) -> Floats:
    """The total of values_i x_i in each cluster, however x is stored."""
    if isinstance(x, Stretches):
        return x.by_cluster(values, cluster)
    if len(x) < LONG or x.shape[1] == 0:
        return sum_by_cluster(values[:, None] * x, cluster)
    return np.array([sum_by_cluster(values * column, cluster) for column in x.T]).T  # x is too long to copy
