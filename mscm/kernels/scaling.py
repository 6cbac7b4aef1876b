"""Putting a design's columns on one scale, so that calendar years and millions need no special care."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Scaled:
    """x = (the user's columns - middle) / spread. With `intercept`, the first column is the constant."""

    x: Floats
    middle: Floats
    spread: Floats
    intercept: bool

    @property
    def to_original(self) -> Floats:
        """The matrix that turns coefficients of `x` into coefficients of the user's columns."""
        back = np.diag(1 / self.spread)
        if self.intercept:
            back[0, 1:] = -(self.middle / self.spread)[1:]
        return back

    def apply(self, other_rows: Floats) -> Floats:
        return (other_rows - self.middle) / self.spread

    def only(self, columns: list[int]) -> "Scaled":
        return Scaled(self.x[:, columns], self.middle[columns], self.spread[columns], self.intercept)


def scale_in_place(x: Floats, *, intercept: bool, centre: bool) -> Scaled:
    """Give each column a range of 1, or without `centre` a largest size of 1. A constant column becomes 0.

    `x` is overwritten, because the design is the largest thing that we hold.
    """
    low, high = x.min(axis=0), x.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    middle, spread = (x.sum(axis=0) / len(x), high - low) if centre else (np.zeros(x.shape[1]), size)
    constant = spread <= 1e-14 * size
    spread[constant] = 1
    x -= middle
    x /= spread
    x[:, constant] = 0
    if intercept:
        x[:, 0], middle[0] = 1, 0
    return Scaled(x, middle, spread, intercept)
