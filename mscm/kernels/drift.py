"""Weights that change inside a row, and risk sets that evaluate them at each event time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Flags, Floats, Integers
from .risk_sets import RiskSets

BLOCK_CELLS = 500_000  # the size of one block of the rows-by-times table
KEPT_CELLS = 30_000_000  # blocks are kept up to this total (240 MB), and any others are recomputed when needed
SMALL = 200_000  # a block with so few cells is not worth factorising
NEGLIGIBLE = 1e-12  # a term of the series for exp, whose sum is near 1


class Drift(Protocol):
    def ratio(self, rows: Integers, times: Floats) -> Floats:
        """w(t) / w(stop), for each row and time. It is meaningful only where the row is at risk."""


@dataclass(frozen=True)
class HazardDrift:
    """From Cox models for censoring: within row i, log w(t) grows as sum_m rate[i, m] Lambda_m(t-).

    Each model m has a baseline hazard Lambda_m that jumps at `times[m]`. A row's rate is exp(x' alpha) in a
    denominator's model, minus that in a numerator's, and zero in the model for another group.
    """

    rate: Floats
    times: tuple[Floats, ...]
    cumulative: tuple[Floats, ...]  # after 0, 1, 2, ... jumps
    stop: Floats

    def before(self, times: Floats) -> Floats:
        return np.array(
            [total[np.searchsorted(own, times)] for own, total in zip(self.times, self.cumulative, strict=True)]
        )

    def ratio(self, rows: Integers, times: Floats) -> Floats:
        rate = self.rate[rows]
        log_ratio = rate @ self.before(times)
        log_ratio -= (rate * self.before(self.stop[rows]).T).sum(axis=1)[:, None]
        return np.exp(log_ratio, out=log_ratio)


@dataclass(frozen=True)
class ClippedDrift:
    """Drifting weights, `at_stop` times the `inner` ratios, held between two limits at every time."""

    at_stop: Floats
    inner: tuple[Drift, ...]
    low: float
    high: float

    def ratio(self, rows: Integers, times: Floats) -> Floats:
        at_stop = self.at_stop[rows, None]
        clipped = np.clip(at_stop * product(self.inner, rows, times), self.low, self.high)
        return clipped / np.clip(at_stop, self.low, self.high)


def product(drifts: tuple[Drift, ...], rows: Integers, times: Floats) -> Floats:
    # Where a row is not at risk its ratio can overflow; no caller reads those cells.
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = drifts[0].ratio(rows, times)
        for drift in drifts[1:]:
            ratio *= drift.ratio(rows, times)
    return ratio


class DriftingRiskSets(RiskSets):
    """Y[t, i] is w_i(t) / w_i(stop_i) in place of 1, so a solver that is given the weights at stop uses w_i(t).

    The table has a cell for each person and event time, which is too many to hold for a large study. So we halve the
    times again and again. Rows that are at risk throughout a stretch make a smooth block, which is the product of two
    thin matrices. Only what is left is written out. `rows` are these rows' positions in the drifts' arrays.
    """

    zeros_and_ones = False

    def __init__(
        self,
        start: Floats,
        stop: Floats,
        event: Flags,
        stratum: Integers | None,
        drifts: tuple[Drift, ...],
        rows: Integers,
    ) -> None:
        self._drifts, self._rows = drifts, rows
        super().__init__(start, stop, event, stratum)

    def sum_at_risk(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.times), *values.shape[1:]))
        for own, slots, block in self._written_out():
            totals[slots] += block.T @ values[own]
        for own, slots, by_row, by_slot in self._smooth:
            totals[slots] += by_slot @ (by_row.T @ values[own])
        return totals

    def sum_over_times(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.enter), *values.shape[1:]))
        for own, slots, block in self._written_out():
            totals[own] += block @ values[slots]
        for own, slots, by_row, by_slot in self._smooth:
            totals[own] += by_row @ (by_slot.T @ values[slots])
        return totals

    def _build_blocks(self) -> None:
        self._smooth: list[tuple[Integers, slice, Floats, Floats]] = []
        self._plain: list[tuple[Integers, int, int]] = []
        self._kept: list[Floats] = []
        order = np.lexsort((self.leave, self.enter))
        order = order[self.enter[order] < self.leave[order]]
        hazards = [drift for drift in self._drifts if isinstance(drift, HazardDrift)]
        if len(hazards) < len(self._drifts) or len(order) * len(self.times) < 25 * SMALL:  # truncation is not smooth
            return self._write_out(order, 0, len(self.times))
        self._rate = np.hstack([drift.rate[self._rows] for drift in hazards])
        self._cumulative = np.vstack([drift.before(self.times) for drift in hazards]).T
        models = (self._rate[order] != 0) @ np.arange(self._rate.shape[1]) ** 2  # tells apart the levels of by=
        for own in np.unique(models):
            self._halve(order[models == own], 0, len(self.times))

    def _halve(self, own: Integers, low: int, high: int) -> None:
        own, middle = own[(self.enter[own] < high) & (low < self.leave[own])], (low + high) // 2
        if len(own) * (high - low) < SMALL or high - low < 100:
            return self._write_out(own, low, high)
        throughout = (self.enter[own] <= low) & (high <= self.leave[own])
        rate, change = self._rate[own[throughout]], self._cumulative[low:high] - self._cumulative[middle]
        # Only a small exponent has a short series. Otherwise, each half will have a smaller one.
        if throughout.any() and np.abs(rate).max(axis=0) @ np.abs(change).max(axis=0) < 2:
            if factors := exp_factors(rate, change):
                by_row = factors[0] * product(self._drifts, self._rows[own[throughout]], self.times[[middle]])
                self._smooth.append((own[throughout], slice(low, high), by_row, factors[1]))
            else:
                self._write_out(own[throughout], low, high)
            own = own[~throughout]
        self._halve(own, low, middle)
        self._halve(own, middle, high)

    def _write_out(self, own: Integers, low: int, high: int) -> None:
        size = min(max(1, BLOCK_CELLS // max(1, high - low)), 1000)  # fewer rows span fewer times
        for some in (own[begin : begin + size] for begin in range(0, len(own), size)):
            self._plain.append((some, max(low, self.enter[some].min()), min(high, self.leave[some].max())))

    def _written_out(self) -> Iterator[tuple[Integers, slice, Floats]]:
        cells = 0
        for number, (own, low, high) in enumerate(self._plain):
            cells += len(own) * (high - low)
            if number < len(self._kept):
                block = self._kept[number]
            else:
                slots = np.arange(low, high)
                block = product(self._drifts, self._rows[own], self.times[low:high])
                block[(slots < self.enter[own, None]) | (slots >= self.leave[own, None])] = 0
                if cells <= KEPT_CELLS:
                    self._kept.append(block)
            yield own, slice(low, high), block


def exp_factors(a: Floats, b: Floats) -> tuple[Floats, Floats] | None:
    """Thin u and v with exp(a b') = u v' to rounding, from exp(xy) = sum_k x^k y^k / k!; or None if there are none."""
    # Baseline hazards have much the same shape, so after a rotation one column does nearly all of the work.
    scale = np.maximum(np.abs(a).max(axis=0), np.finfo(float).tiny)
    rotation = np.linalg.svd(b * scale, full_matrices=False)[2].T
    a, b = a / scale @ rotation, b * scale @ rotation
    factorials, size, steps = np.maximum(np.arange(24.0), 1).cumprod(), np.ones(1), []
    for most in np.abs(a).max(axis=0) * np.abs(b).max(axis=0):
        sizes = np.outer(size, most ** np.arange(24) / factorials)
        steps.append(np.nonzero(sizes > NEGLIGIBLE))
        if len(size := sizes[steps[-1]]) > min(len(a), len(b)) / 3:
            return None
    u, v = np.ones((1, len(a))), np.ones((1, len(b)))
    for x, y, (old, power) in zip(a.T, b.T, steps, strict=True):
        u = u[old] * np.vander(x, power.max() + 1, increasing=True).T[power]
        v = v[old] * np.vander(y, power.max() + 1, increasing=True).T[power] / factorials[power, None]
    return u.T, v.T
