"""Who is at risk at each event time, and sums over them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Flags, Floats, Integers
from .stretches import Stretches


class RiskSets:
    """The table Y[t, i] = 1 if start_i < t <= stop_i, for event times t and rows i, without storing it.

    Every estimator needs just two things from Y: `sum_at_risk` is Y @ values, and `sum_over_times` is Y.T @ values.

    The usual shortcut adds each row to a running total where it enters and subtracts it where it leaves. That
    loses every digit when weights differ by many orders of magnitude, as unstabilised ones do. So we never
    subtract. Rows that are at risk at the same run of event times share a span. The times are grouped into blocks of
    1, 2, 4, ... (a segment tree); a span is covered by a few whole blocks, and each time lies in one block of each
    size. Y is then the product of three sparse tables: times by blocks, blocks by spans, and spans by rows.

    Attributes
    ----------
    times, strata : the distinct (stratum, event time) pairs, sorted. We call a position in this list a slot.
    enter, leave : row i is at risk in slots enter[i], ..., leave[i] - 1.
    events : the rows that end in an event, sorted by slot.
    slot : the slot of each of those rows.
    """

    zeros_and_ones = True  # False in a subclass whose Y holds other numbers too

    def __init__(self, start: Floats, stop: Floats, event: Flags, stratum: Integers | None = None) -> None:
        self.times = np.unique(stop[event])
        self.strata = np.zeros(len(self.times), dtype=np.intp)
        self.enter = np.searchsorted(self.times, start, side="right")
        self.leave = np.searchsorted(self.times, stop, side="right")
        if stratum is not None:
            # Lay the strata end to end, and keep the times at which each has events of its own.
            width = len(self.times) + 1
            enter, leave = stratum * width + self.enter, stratum * width + self.leave
            slots = np.unique(leave[event] - 1)
            self.times, self.strata = self.times[slots % width], slots // width
            self.enter, self.leave = np.searchsorted(slots, enter), np.searchsorted(slots, leave)
        events = np.flatnonzero(event)
        self.events = events[np.argsort(self.leave[events], kind="stable")]
        self.slot = self.leave[self.events] - 1
        self.ties = np.bincount(self.slot, minlength=len(self.times))
        self._first_event = np.cumsum(self.ties) - self.ties
        self._build_blocks()

    def sum_at_risk(self, values: Floats) -> Floats:
        """For each slot, the total of `values` (one per row) over the rows at risk."""
        if values.size != len(values):
            return self._by_slot(self._spans_by_rows @ values)
        return self._by_slot(np.bincount(self._span, values.ravel())).reshape(-1, *values.shape[1:])

    def weighted_sum_at_risk(self, x: Floats | Stretches, weight: Floats) -> Floats:
        """`sum_at_risk` of weight[:, None] * x. If x is large we weight the sparse table, to avoid copying x."""
        if not self.zeros_and_ones or (not isinstance(x, Stretches) and x.size < 50_000):
            return self.sum_at_risk(weight[:, None] * x[:])
        if not isinstance(x, Stretches):
            return self._by_slot(self._rows_by_spans(weight).T @ x)
        steady = self._by_slot(self._rows_by_spans(weight, x.begin).T @ x.steady)
        moving = [self.sum_at_risk(weight * column[x.period]) for column in x.moving.T]
        return np.column_stack([steady, *moving])[:, np.argsort(x.place)]

    def sum_over_times(self, values: Floats) -> Floats:
        """For each row, the total of `values` (one per slot) over the slots in which it is at risk."""
        return self._by_span(values).take(self._span, axis=0)

    def grouped_sum_over_times(self, values: Floats, weight: Floats, begin: Integers) -> Floats:
        """weight[:, None] times `sum_over_times`, added up over the runs of rows that start at `begin`."""
        if not self.zeros_and_ones:
            return np.add.reduceat(weight[:, None] * self.sum_over_times(values), begin)
        return self._rows_by_spans(weight, begin) @ self._by_span(values)

    def sum_of_events(self, values: Floats) -> Floats:
        """For each slot, the total of `values` (one per event) over the events tied there."""
        if len(self.events) == len(self.times):  # no ties
            return values
        if values.ndim == 1:
            return np.bincount(self.slot, values).astype(float, copy=False)
        return np.add.reduceat(values, self._first_event, axis=0)

    def rank_among_ties(self) -> Integers:
        """0, 1, ..., d - 1 for the d events in each slot."""
        return np.arange(len(self.events)) - self._first_event[self.slot]

    def _by_slot(self, by_span: np.ndarray) -> Floats:
        return self._slots_by_blocks @ (self._blocks_by_spans @ by_span)

    def _by_span(self, by_slot: Floats) -> Floats:
        return self._spans_by_blocks @ (self._blocks_by_slots @ by_slot)

    def _rows_by_spans(self, weight: Floats, begin: Integers | None = None) -> Any:
        """The table with each row's weight at its span, and with any runs of rows that `begin` marks as one."""
        from scipy.sparse import csr_array

        ends = np.arange(len(weight) + 1) if begin is None else np.append(begin, len(weight))
        return csr_array((weight, self._span, ends), shape=(len(ends) - 1, self._spans_by_blocks.shape[0]))

    @cached_property
    def _spans_by_rows(self) -> Any:
        return self._rows_by_spans(np.ones(len(self._span))).T

    def _build_blocks(self) -> None:
        """Block b is the union of blocks 2b and 2b + 1; with T slots, block T + t is slot t alone."""
        from scipy.sparse import csr_array

        count = len(self.times)
        self._span, spans = pd.factorize(self.enter * (count + 1) + self.leave)
        low, high = np.array(np.divmod(spans, count + 1), dtype=np.int32) + count
        parts = [_cover(low[begin : begin + 8192], high[begin : begin + 8192]) for begin in range(0, len(spans), 8192)]
        blocks, used = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
        layout = np.ones(len(blocks)), blocks, np.append(0, np.cumsum(used))
        self._spans_by_blocks = csr_array(layout, shape=(len(spans), 2 * count))

        # Halving a block's number gives the block that contains it. No row uses block 0, where the halving ends.
        sizes = (2 * count).bit_length()
        containing = (np.arange(count, 2 * count)[:, None] >> np.arange(sizes)).ravel()
        layout = np.ones(len(containing)), containing, np.arange(count + 1) * sizes
        self._slots_by_blocks = csr_array(layout, shape=(count, 2 * count))
        self._blocks_by_spans, self._blocks_by_slots = self._spans_by_blocks.T, self._slots_by_blocks.T


def _cover(low: Integers, high: Integers) -> tuple[Integers, Integers]:
    """The fewest blocks that cover each run of smallest blocks low, ..., high - 1, and how many each run needs."""
    halvings = np.arange(int((high - low).max()).bit_length(), dtype=low.dtype)[:, None]
    # At each size, blocks first, ..., last lie wholly inside the run. An end one is needed if its twin does not.
    first, last = ((low - 1) >> halvings) + 1, (high >> halvings) - 1
    inside = first <= last
    needed = np.vstack([inside & (first & 1 == 1), inside & (last & 1 == 0)])
    return np.vstack([first, last]).T.compress(needed.T.ravel()), needed.sum(axis=0)


class LingeringRiskSets(RiskSets):
    """Fine and Gray's: the `ordinary` sets, with each `lingering` row kept after its stop T with weight G(s) / G(T).

    `at_times` is G at the event times, and `at_stop` at those rows' stops. Since the weight is one factor for the
    time and one for the row, a running total does the work of a table of all rows and times.
    """

    zeros_and_ones = False

    def __init__(self, ordinary: RiskSets, lingering: Integers, at_times: Floats, at_stop: Floats) -> None:
        vars(self).update(vars(ordinary))  # the same times and events
        order = np.argsort(ordinary.leave[lingering], kind="stable")
        self._ordinary, self._lingering = ordinary, lingering[order]
        self._at_times, self._at_stop = at_times, at_stop[order]
        self._from = ordinary.leave[self._lingering]  # the first slot after each one's stop

    def sum_at_risk(self, values: Floats) -> Floats:
        so_far = _running_total((values[self._lingering].T / self._at_stop).T)
        gone = np.searchsorted(self._from, np.arange(len(self.times)), side="right")
        return self._ordinary.sum_at_risk(values) + (so_far[gone].T * self._at_times).T

    def sum_over_times(self, values: Floats) -> Floats:
        onwards = _running_total((values.T * self._at_times).T[::-1])[::-1]
        totals = self._ordinary.sum_over_times(values)
        totals[self._lingering] += (onwards[self._from].T / self._at_stop).T
        return totals


def _running_total(values: Floats) -> Floats:
    """The totals of the first 0, 1, 2, ... values."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
