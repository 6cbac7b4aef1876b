"""When two times are the same time."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ..kernels.arrays import Flags, Floats, Integers

# Far above the rounding error of arithmetic on times, and far below any difference that people record.
TOLERANCE = 1e-11
SINGLE_PRECISION_TOLERANCE = 3e-7  # Stata's default storage keeps only seven digits


def merge_rounding(start: Floats, stop: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Give times that differ only by rounding (0.1 + 0.2 and 0.3) one value, the smallest of them."""
    distinct = np.unique(np.concatenate([start, stop]))
    size = np.abs(distinct)
    # Near zero, rounding error reflects the numbers that were subtracted, so a typical time sets a floor.
    size = np.maximum(size, np.median(size))
    reach = tolerance * size
    whole = distinct == np.round(distinct)  # two whole numbers never differ by rounding
    new = np.append(True, (np.diff(distinct) > reach[1:]) | (whole[1:] & whole[:-1]))
    if new.all():
        return start, stop
    # Where times are dense, each may be close to the next. Measure from the first, so that none moves far.
    first = 0
    for k in np.flatnonzero(~new).tolist():
        first = k - 1 if new[k - 1] else first
        new[k] = distinct[k] - distinct[first] > reach[k]
    kept = distinct[new]
    return kept[np.searchsorted(kept, start, side="right") - 1], kept[np.searchsorted(kept, stop, side="right") - 1]


def same_time(a: ArrayLike, b: ArrayLike, tolerance: float) -> Flags:
    """Whether two times differ only by rounding, which two whole numbers never do."""
    gap = np.abs(np.subtract(a, b))
    return (gap <= tolerance * np.maximum(np.abs(a), np.abs(b)) + 1e-15) & ((gap < 1) | (gap % 1 > 0))


def read_times(times: ArrayLike) -> Floats:
    """The times at which a user asks for a value, as a flat array."""
    try:
        values = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if isinstance(times, bool) or values.ndim != 1 or not np.isfinite(values).all():
        raise DataError(f"times must be a finite number or a list of them, on the cohort's time scale, not {times!r}.")
    return values


def count_passed(event_times: Floats, times: Floats, tolerance: float) -> Integers:
    """How many of the sorted `event_times` are at or before each of `times`, allowing for rounding."""
    return np.searchsorted(event_times, times + tolerance * np.abs(times), side="right")
