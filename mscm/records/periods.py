"""Cutting each person's follow-up into rows."""

import numpy as np

from ..cohort.derived import check_size
from ..kernels.arrays import Floats, Integers, first_rows, runs


def grid(entry: Floats, exit: Floats, every: float, columns: int) -> tuple[Integers, Floats]:
    """Each row's person and start, for periods of length `every` counted from that person's entry."""
    with np.errstate(over="ignore"):  # an infinite count is refused like any other that is too large
        counts = np.maximum(np.ceil((exit - entry) / every), 1)
        rows = float(counts.sum())
    longest = f"With every={every:g}, the longest follow-up is {(exit - entry).max():g}"
    check_size(rows, columns, f"{longest}: check the unit and the exit times, or use longer periods or fewer columns.")
    person, period = runs(np.zeros(len(entry), np.intp), counts.astype(np.intp))
    return person, entry[person] + period * every


def cut(person: Integers, times: Floats, entry: Floats, exit: Floats) -> tuple[Integers, Floats, Floats]:
    """The sorted rows (person, start, stop) that start at `times`. Those outside follow-up cut nothing."""
    inside = (entry[person] <= times) & (times < exit[person])
    order = np.flatnonzero(inside)[np.lexsort((times[inside], person[inside]))]
    person, times = person[order], times[order]
    new = first_rows(person) | (times != np.roll(times, 1))
    person, start = person[new], times[new]
    return person, start, np.where(np.roll(first_rows(person), -1), exit[person], np.roll(start, -1))
