"""Weights that change inside a row, and risk sets that evaluate them at each event time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Flags, Floats, Integers
from .risk_sets import RiskSets

BLOCK_CELLS = 500_000  # the size of one block of the rows-by-times table
KEPT_CELLS = 30_000_000  # blocks are kept up to this total (240 MB), and any others are recomputed when needed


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

    The table has a cell for each person and event time, which is too many to hold for a large study. We work
    through it in blocks of rows that span similar times. `rows` are these rows' positions in the drifts' arrays.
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
        for own, slots, block in self._blocks():
            totals[slots] += block.T @ values[own]
        return totals

    def sum_over_times(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.enter), *values.shape[1:]))
        for own, slots, block in self._blocks():
            totals[own] = block @ values[slots]
        return totals

    def _build_blocks(self) -> None:
        order = np.lexsort((self.leave, self.enter))
        order = order[self.enter[order] < self.leave[order]]
        size = min(max(1, BLOCK_CELLS // max(1, len(self.times))), 1000)  # fewer rows span fewer times
        self._groups = [order[begin : begin + size] for begin in range(0, len(order), size)]
        self._kept: list[Floats] = []

    def _blocks(self) -> Iterator[tuple[Integers, slice, Floats]]:
        cells = 0
        for number, own in enumerate(self._groups):
            low, high = self.enter[own].min(), self.leave[own].max()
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
