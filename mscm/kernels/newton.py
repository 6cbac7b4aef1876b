"""Newton's method for a concave log likelihood, with the checks that say when no maximum exists."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from .arrays import Flags, Floats

# These assume the callers' scaling: columns with a range of 1, and weights that total 1 over the events.
FLAT = 1e-12  # stop once a step would raise the log likelihood by less than this
ALIASED = 1e-11  # a column adds nothing if the earlier ones explain all but this share of it
MOST_STEPS = 100


class NotConverged(ArithmeticError):
    """The search ended without finding an estimate."""


class NotIdentified(ArithmeticError):
    """`column` carries no information beyond the columns in `explained_by` (none at all, if that is empty)."""

    def __init__(self, column: int, explained_by: list[int]) -> None:
        self.column, self.explained_by = column, explained_by


class Point(Protocol):
    """A log likelihood and its first two derivatives at one value of the coefficients."""

    beta: Floats
    loglik: float
    score: Floats
    information: Floats


P = TypeVar("P", bound=Point)


@dataclass
class Maximum(Generic[P]):
    point: P
    inverse_information: Floats
    next_step: Floats
    diverging: Flags


def redundant_columns(gram: Floats, sizes: Floats | None = None) -> list[NotIdentified]:
    """The columns that earlier ones explain.

    If something has been projected out of `gram` already, `sizes` are the columns' sums of squares before that.
    """
    left, sizes = gram.copy(), gram.diagonal() if sizes is None else sizes
    kept: list[int] = []
    found = []
    for j in range(len(gram)):
        if left[j, j] > ALIASED * sizes[j]:
            left -= left[:, j, None] * (left[j] / left[j, j])
            kept.append(j)
        elif gram[j, j] <= ALIASED * sizes[j]:
            found.append(NotIdentified(j, []))
        else:
            slopes = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, j])
            shares = np.abs(slopes) * np.sqrt(np.diag(gram)[kept] / gram[j, j])
            found.append(NotIdentified(j, [k for k, share in zip(kept, shares, strict=True) if share > 1e-5]))
    return found


def require_full_rank(gram: Floats, sizes: Floats | None = None) -> None:
    for fault in redundant_columns(gram, sizes):
        raise fault


def invert(information: Floats) -> Floats:
    """The inverse, kept finite when a coefficient runs to infinity and its information falls to rounding error.

    Where a likelihood is not concave, taking the eigenvalues' sizes still gives a step that points uphill.
    """
    if len(information) <= 1:  # one term is much the commonest case in a simulation
        return 1 / np.maximum(np.abs(information), 1e-15)
    from scipy.linalg.lapack import dsyevd

    values, vectors, _ = dsyevd(information, lower=True)  # np.linalg.eigh, but quicker on a small matrix
    return (vectors / np.maximum(np.abs(values), 1e-15)) @ vectors.T


def maximise(evaluate: Callable[[Floats], P], point: P) -> Maximum[P]:
    """Climb from `point`, halving any step that goes downhill.

    We stop on the likelihood and not on the coefficients. When one coefficient runs to infinity (say, a category
    with no events) the likelihood still levels off, and the other coefficients and the fitted values converge.
    """
    inverse = first_inverse = invert(point.information)
    for _ in range(MOST_STEPS):
        step = inverse @ point.score
        gain = step @ point.score
        if gain > FLAT**1.75:  # a step that gains less would change no digit that matters
            point = uphill(evaluate, point, step)
            inverse = invert(point.information)
        if gain < FLAT:
            step = inverse @ point.score
            # At a finite maximum the next step is tiny. On a plateau it stays large, or the information is gone.
            diverging = (np.abs(step) > 0.01) | (inverse.diagonal() > 1e9 * first_inverse.diagonal())
            return Maximum(point, inverse, step, diverging)
    raise NotConverged


def uphill(evaluate: Callable[[Floats], P], point: P, step: Floats) -> P:
    rounding = 1e-13 * (1 + abs(point.loglik))
    for halvings in range(60):
        # A step that is far too long overflows; the test below then rejects it.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            trial = evaluate(point.beta + step / 2**halvings)
        if point.loglik - rounding <= trial.loglik < np.inf and np.isfinite(trial.information).all():
            return trial
    raise NotConverged
