"""Putting a design's columns on one scale, so that calendar years and millions need no special care."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import BLOCK_ROWS, Floats, Integers
from .stretches import Stretches, find_periods, find_stretches


@dataclass(frozen=True)
class Scaled:
    """x = (the user's columns - middle) / spread. With `intercept`, the first column is the constant."""

    stored: Floats | Stretches
    middle: Floats
    spread: Floats
    intercept: bool

    @cached_property
    def x(self) -> Floats:
        """As a plain matrix."""
        return self.stored[:] if isinstance(self.stored, Stretches) else self.stored

    @property
    def to_original(self) -> Floats:
        """The matrix that turns coefficients of `x` into coefficients of the user's columns."""
        back = np.diag(1 / self.spread)
        if self.intercept:
            back[0, 1:] = -(self.middle / self.spread)[1:]
        return back

    def from_original(self, coef: Floats) -> Floats:
        """The coefficients of `x`, given those of the user's columns."""
        beta = coef * self.spread
        if self.intercept:
            beta[0] += coef @ self.middle
        return beta

    def apply(self, other_rows: Floats) -> Floats:
        return (other_rows - self.middle) / self.spread

    def only(self, columns: list[int]) -> "Scaled":
        x = self.x[:, columns] if columns else np.zeros((len(self.stored), 0))
        return Scaled(x, self.middle[columns], self.spread[columns], self.intercept)


def scale(columns: list[np.ndarray], size: int, *, intercept: bool, centre: bool, by_row: bool = False) -> Scaled:
    """Give each column a range of 1, or without `centre` a largest size of 1. A constant column becomes 0.

    This makes the only copy of the design that a solver needs, in stretches if it can, or else `by_row` or by column.
    """
    middle, spread = np.zeros(len(columns)), np.ones(len(columns))

    def matrix(own: list[int], rows: Integers | slice, counts: Integers | None, by_row: bool) -> Floats:
        """Some columns on some rows, each of which may stand for several."""
        values, varying = [columns[j][rows] for j in own], []
        for k, (j, column) in enumerate(zip(own, values, strict=True)):
            if j > 0 or not intercept:
                low, high = float(column.min()), float(column.max())
                largest = max(-low, high)
                total = column.sum() if counts is None else column.astype(float) @ counts
                middle[j], reach = (total / size, high - low) if centre else (0, largest)
                if reach <= 1e-14 * largest:
                    continue
                spread[j] = reach
            varying.append((k, j))
        length = size if counts is None else len(counts)
        x, step = np.zeros((length, len(own)), order="C" if by_row else "F"), BLOCK_ROWS if by_row else length
        for first in range(0, length, step):
            for k, j in varying:
                np.divide(values[k][first : first + step] - middle[j], spread[j], out=x[first : first + step, k])
        return x

    if not (found := find_stretches(columns, size)):
        return Scaled(matrix(list(range(len(columns))), slice(None), None, by_row), middle, spread, intercept)
    begin, steady = found
    moving = [j for j in range(len(columns)) if j not in steady]
    u = matrix(steady, begin, np.diff(begin, append=size), by_row)
    if clock := find_periods([columns[j] for j in moving], size):
        period, example = clock
        v = matrix(moving, example, np.bincount(period), by_row=False)
    else:
        period, v = np.arange(size), matrix(moving, slice(None), None, by_row=False)
    return Scaled(Stretches(u, v, begin, period, np.array(steady + moving)), middle, spread, intercept)
