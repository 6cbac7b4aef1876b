"""Finding the Cox score's root when some weights are negative.

A risk-set total S(t) can then pass through zero as beta moves. The score has a pole there, and beside a pole it
crosses zero for no good reason. So we drop the event times whose total is not safely positive, climb in short
steps, and accept only a maximum.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, two_valued
from .newton import FLAT, MOST_STEPS, Maximum, NotConverged, invert, uphill
from .partial_likelihood import PartialLikelihood

# Coefficients are in units of each column's range, so a binary term's is its log hazard ratio.
FARTHEST_BINARY, FARTHEST_OTHER = 10, 60
SCAN = np.array([*range(-10, 0), -0.5, 0.5, *range(1, 11)])  # how far from a root we look for another


class NoRoot(NotConverged):
    """`column` ran off in `direction` (+1 or -1). A column of None means that no event time was usable."""

    def __init__(self, column: int | None, direction: float = 0) -> None:
        self.column, self.direction = column, direction


def find_root(
    evaluate: Callable[[Floats], PartialLikelihood], point: PartialLikelihood
) -> tuple[Maximum[PartialLikelihood], list[int]]:
    """The root, and the columns along which the score also changes sign somewhere else.

    Dropped event times have their entries of `point.event_weight`, which `evaluate` shares, set to zero.
    """
    x, sets, event_weight = point.x, point.sets, point.event_weight
    binary = two_valued(x)
    # With one binary term, S = R0 + exp(beta) R1. Asking for R0, R1 >= 0 removes every pole, once and for all.
    settled = len(binary) == 1 and binary[0]
    probes = np.array([-40.0, 40]) if settled else np.array([-1.0, 0, 1])
    for count in range(MOST_STEPS):
        if count == 0 or not settled:
            unsafe = point.total <= 0
            for column in range(len(binary)):
                unsafe |= (_along(point, column, probes, binary[column])[0] <= 0).any(axis=1)
            unsafe = np.isin(sets.slot, sets.slot[unsafe]) & (event_weight != 0)
            if unsafe.any():
                event_weight[unsafe] = 0
                if not event_weight.any():
                    raise NoRoot(None)
                point = evaluate(point.beta)
        inverse = invert(point.information)
        step = inverse @ point.score
        if step @ point.score < FLAT**1.5 and np.abs(step).sum() < 1e-6:
            break
        point = uphill(evaluate, point, step / max(1, np.abs(step).sum()))
        for column in np.flatnonzero(np.abs(point.beta) > np.where(binary, FARTHEST_BINARY, FARTHEST_OTHER)).tolist():
            raise NoRoot(column, np.sign(point.beta[column]))
    else:
        raise NotConverged
    if (np.linalg.eigvalsh(point.information) <= 0).any():
        raise NotConverged
    rivals = [column for column in range(len(binary)) if _has_rival(point, column, binary[column])]
    return Maximum(point, inverse, step, np.zeros(len(binary), dtype=bool)), rivals


def _along(point: PartialLikelihood, column: int, offsets: Floats, binary: bool) -> tuple[Floats, Floats]:
    """For each event and each offset to one coefficient, the risk-set totals of r and of r times that column."""
    values = point.x[:, column]
    if binary:  # two sums serve every offset
        levels = np.array([values.min(), values.max()])
        by_level = point.totals(point.risk[:, None] * (values[:, None] == levels))
        factors = np.exp(levels[:, None] * offsets)
        return by_level @ factors, (by_level * levels) @ factors
    risk = point.risk[:, None] * np.exp(values[:, None] * offsets)
    return point.totals(risk), point.totals(risk * values[:, None])


def _has_rival(point: PartialLikelihood, column: int, binary: bool) -> bool:
    """Whether the score, which falls through zero at the root, changes sign again before it meets a pole."""
    used = point.event_weight != 0
    total, total_x = (sums[used] for sums in _along(point, column, SCAN, binary))
    half = len(SCAN) // 2
    positive = (total > 0).all(axis=0)
    # The last offset before a pole is under its influence, so it does not count either.
    below, above = (
        np.minimum.accumulate(np.append(side, True))[1:] for side in (positive[:half][::-1], positive[half:])
    )
    clear = np.append(below[::-1], above)
    observed = point.event_weight @ point.x[point.sets.events, column]
    score = observed - point.term_weight[used] @ (total_x[:, clear] / total[:, clear])
    return bool((score * SCAN[clear] > 0).any())
