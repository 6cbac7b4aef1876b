"""Weighted regression for a 0/1 outcome, with a logit or a probit link."""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from .arrays import Flags, Floats, Integers
from .copies import find_copies
from .newton import NotConverged, invert, maximise, require_full_rank
from .sandwich import Solution
from .scaling import Scaled
from .stretches import LONG, Stretches, by_cluster, gram

STRAIGHT = 1e-6  # over a step this short, the tangent gives fitted values to 1e-12


def expit(eta: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -eta))


def log_link(u: Floats, link: str) -> tuple[Floats, Floats, Floats]:
    """log F(u), its derivative and minus its second derivative, for F the logistic or the normal distribution."""
    if link == "logit":
        against = np.exp(np.minimum(-u, 700))  # the odds, kept finite; beyond that, log F(u) is u
        p = 1 / (1 + against)
        slope = against * p  # 1 - F(u)
        return np.minimum(-np.log1p(against), u), slope, slope * p
    from scipy.special import log_ndtr

    log_p = log_ndtr(u)
    slope = np.exp(-u * u / 2 - log_p) / np.sqrt(2 * np.pi)
    return log_p, slope, slope * (u + slope)


class BinaryLikelihood:
    """The weighted log likelihood at one beta. With the logit link and p_i = expit(x_i' beta),

    loglik      = sum_i w_i log P(y_i),  where P(1) = p_i and P(0) = 1 - p_i
    score       = sum_i w_i (y_i - p_i) x_i
    information = sum_i w_i p_i (1 - p_i) x_i x_i'
    """

    def __init__(self, beta: Floats, x: Floats | Stretches, sign: Floats, weight: Floats, link: str) -> None:
        self.beta = beta
        # Working with the outcome that did happen (sign = 2y - 1) keeps probabilities near 0 and 1 accurate.
        self.log_probability, slope, self.curvature = log_link(sign * (x @ beta), link)
        self.error = sign * slope  # y - p, under the logit link
        self.loglik = float(weight @ self.log_probability)
        self.score = (weight * self.error) @ x
        self.information = gram(x, weight * self.curvature)

    def follow_tangent(self, step: Floats, x: Floats | Stretches) -> None:
        """Move beta and the fitted values by a step that is too short to be worth another pass over the rows."""
        moved = x @ step
        self.beta = self.beta + step
        self.log_probability += self.error * moved
        self.error -= self.curvature * moved


class BinarySolution(Solution):
    """Maximise the likelihood. Both outcomes occur.

    Two options only save time: a `start` near the answer, and each row's `source`, which copies of a row share.
    """

    def __init__(
        self,
        scaled: Scaled,
        y: Flags,
        weight: Floats,
        *,
        link: str = "logit",
        start: Floats | None = None,
        source: Integers | None = None,
    ) -> None:
        x = self.x = scaled.stored
        intercept, to_original = scaled.intercept, scaled.to_original
        ones, zeros = weight @ y, weight @ ~y
        unit = min(ones, zeros)
        weight = self.weight = weight / unit
        leave = 0 if start is None else STRAIGHT
        if start is None:
            start = np.zeros(x.shape[1])
            if intercept:
                start[0] = np.log(ones / zeros) / (1 if link == "logit" else 1.7)
            start = _rough_fit(start, x, y, weight, link)
        position: Integers | slice = slice(None)
        if source is not None and (copies := find_copies(x, y, source)):
            distinct, position = copies
            x = x.only(distinct) if isinstance(x, Stretches) else x.T.take(distinct, axis=1).T
            y, weight = y[distinct], np.bincount(position, weight).astype(float, copy=False)

        evaluate = partial(BinaryLikelihood, x=x, sign=2.0 * y - 1, weight=weight, link=link)
        first = evaluate(start)
        require_full_rank(first.information)
        best = maximise(evaluate, first, leave=leave)
        point, self.diverging = best.point, best.diverging
        if leave and not self.diverging.any():
            point.follow_tangent(best.next_step, x)
            self._evaluate = evaluate
        else:
            self.inverse_information = best.inverse_information
        self.beta, self.log_probability, self.error = point.beta, point.log_probability[position], point.error[position]
        if intercept:
            # The centred intercept follows any coefficient that runs away; the caller's need not.
            self.diverging[0] = self.diverging.any() and abs(to_original[0] @ best.next_step) > 0.01
        self.coef = to_original @ self.beta
        self._to_original, self._unit = to_original, unit

    @cached_property
    def inverse_information(self) -> Floats:  # type: ignore[override]
        """After the tangent, this takes the pass that was put off. A resample's weight models seldom ask for it."""
        return invert(self._evaluate(self.beta).information)

    @cached_property
    def bread(self) -> Floats:  # type: ignore[override]
        return self.inverse_information @ self._to_original.T

    @cached_property
    def model_covariance(self) -> Floats:  # type: ignore[override]
        return self._to_original @ self.bread / self._unit

    def residuals(self) -> Floats:
        return (self.weight * self.error)[:, None] * self.x[:]

    def cluster_scores(self, cluster: Integers) -> Floats:
        return by_cluster(self.x, self.weight * self.error, cluster)


def _rough_fit(beta: Floats, x: Floats | Stretches, y: Flags, weight: Floats, link: str) -> Floats:
    """A head start for a long table with few ones, as person-time is: fit all the ones and every 17th zero."""
    if len(y) < LONG or y.mean() > 0.1:
        return beta
    rows = np.append(np.flatnonzero(y), np.flatnonzero(~y)[::17])
    weight = weight[rows] * np.where(y[rows], 1, 17)
    evaluate = partial(BinaryLikelihood, x=x[rows], sign=2.0 * y[rows] - 1, weight=weight, link=link)
    with suppress(NotConverged):  # the full fit will say what is wrong, if anything is
        rough = maximise(evaluate, evaluate(beta))
        if not rough.diverging.any() and np.abs(x @ rough.point.beta).max() < 20:
            return rough.point.beta
    return beta
