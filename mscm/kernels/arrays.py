"""Sums over rows and over people. Rows are sorted by person and then by time."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

BLOCK_ROWS = 4096  # few enough that a block of the design stays in the processor's cache
MOST_ROWS = 50_000_000  # the longest table that we build
MOST_CELLS = 2_000_000_000  # the largest table or design that we build: 16 GB of numbers


def first_rows(person: Integers) -> Flags:
    """True on each person's first row."""
    first = np.ones(len(person), dtype=bool)
    first[1:] = person[1:] != person[:-1]
    return first


def sum_by_person(values: Floats, person: Integers) -> Floats:
    """One total for each person who has a row."""
    return np.add.reduceat(values, np.flatnonzero(first_rows(person)), axis=0)


def sum_by_cluster(values: Floats, cluster: Integers) -> Floats:
    """One total for each cluster that has a row. Unlike a person's, a cluster's rows may be scattered."""
    totals, labels = sum_by_person(values, cluster), cluster[first_rows(cluster)]
    if (labels[1:] > labels[:-1]).all():
        return totals
    order = np.argsort(labels, kind="stable")
    return sum_by_person(totals[order], labels[order])


def running_sum(values: Floats, person: Integers) -> Floats:
    """Each row's value plus those of the same person's earlier rows."""
    first = np.flatnonzero(first_rows(person))
    # One cumulative sum serves everyone if it is brought back to zero between people.
    steps = values.copy()
    steps[first[1:]] -= np.add.reduceat(values, first, axis=0)[:-1]
    totals = np.cumsum(steps, axis=0)
    rounding = totals[first] - values[first]
    return totals - np.repeat(rounding, np.diff(first, append=len(values)), axis=0)


def running_count(flags: Flags, person: Integers) -> Integers:
    """How many of the same person's rows are flagged, up to and including each row."""
    first, totals = np.flatnonzero(first_rows(person)), np.cumsum(flags, dtype=np.intp)
    return totals - np.repeat(totals[first] - flags[first], np.diff(first, append=len(flags)))


def previous(values: np.ndarray, person: Integers) -> np.ndarray:
    """The value on the same person's previous row, and 0 on a first row."""
    shifted = np.roll(values, 1, axis=0)
    shifted[first_rows(person)] = 0
    return shifted


def runs(begin: Integers, length: Integers) -> tuple[Integers, Integers]:
    """Runs of consecutive positions, laid end to end: the run that each entry belongs to, and its position."""
    run = np.repeat(np.arange(len(begin)), length)
    return run, np.arange(len(run)) + (begin - (np.cumsum(length) - length))[run]


def effective(weight: Floats) -> float:
    """The effective sample size, (sum w)^2 / sum w^2."""
    scaled = weight / (np.abs(weight).max() or 1)
    return float(scaled.sum() ** 2 / ((scaled**2).sum() or 1))


def two_valued(x: Floats) -> Flags:
    """Which columns are binary, however they are coded."""
    return np.asarray(((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0))


def weighted_gram(x: Floats, weight: Floats) -> Floats:
    """X' diag(weight) X, a block of rows at a time."""
    if len(x) <= BLOCK_ROWS:
        return (x.T * weight) @ x
    total, positive = np.zeros((x.shape[1], x.shape[1])), weight.min() >= 0
    for begin in range(0, len(x), BLOCK_ROWS):
        block, own = x[begin : begin + BLOCK_ROWS], weight[begin : begin + BLOCK_ROWS]
        if positive:  # a matrix times its own transpose is half the work
            root = block.T * np.sqrt(own)
            total += root @ root.T
        else:
            total += (block.T * own) @ block
    return total
