"""Weighted regression for a 0/1 outcome, with a logit or a probit link, and for one that lies anywhere between."""

from contextlib import suppress
from functools import partial

import numpy as np

from .arrays import Flags, Floats, Integers
from .newton import MOST_STEPS, NotConverged, maximise, require_full_rank
from .sandwich import Solution
from .scaling import Scaled
from .stretches import LONG, Stretches, by_cluster, gram

RIDGE = 1e-8  # moves no estimate that exists, and keeps the others finite


def expit(log_odds: Floats) -> Floats:
    with np.errstate(over="ignore"):  # odds too small for a float are a probability of 0
        return 1 / (1 + np.exp(-log_odds))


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


class BinarySolution(Solution):
    """Maximise the likelihood. Both outcomes occur. A `start` near the answer only saves time."""

    def __init__(
        self, scaled: Scaled, y: Flags, weight: Floats, *, link: str = "logit", start: Floats | None = None
    ) -> None:
        x = self.x = scaled.stored
        intercept, to_original = scaled.intercept, scaled.to_original
        ones, zeros = weight @ y, weight @ ~y
        unit = min(ones, zeros)
        weight = self.weight = weight / unit
        if start is None:
            start = np.zeros(x.shape[1])
            if intercept:
                start[0] = np.log(ones / zeros) / (1 if link == "logit" else 1.7)
            start = _rough_fit(start, x, y, weight, link)

        evaluate = partial(BinaryLikelihood, x=x, sign=2.0 * y - 1, weight=weight, link=link)
        first = evaluate(start)
        require_full_rank(first.information)
        best = maximise(evaluate, first)
        self.beta, self.log_probability, self.error = best.point.beta, best.point.log_probability, best.point.error
        self.diverging, self.inverse_information = best.diverging, best.inverse_information
        if intercept:
            # The centred intercept follows any coefficient that runs away; the caller's need not.
            self.diverging[0] = self.diverging.any() and abs(to_original[0] @ best.next_step) > 0.01
        self.coef = to_original @ self.beta
        self.bread = self.inverse_information @ to_original.T
        self.model_covariance = to_original @ self.bread / unit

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


def fit_fractions(x: Floats, y: Floats, weight: Floats, offset: Floats | None = None) -> Floats:
    """For each column of y, solve  sum_i w_i {y_i - expit(offset_i + x_i' beta)} x_i = 0.

    The first column of x is the constant. Only the predictions are wanted, and they settle even where some group has no
    events and a coefficient runs away, so that is no failure here.
    """
    from scipy.special import logit

    beta, w = np.zeros((x.shape[1], y.shape[1])), (weight / weight.mean())[:, None]
    if offset is None:
        beta[0] = logit(np.clip((w * y).mean(axis=0), 1e-12, 1 - 1e-12))
    moving = np.arange(y.shape[1])
    for _ in range(MOST_STEPS):
        p = expit(x @ beta[:, moving] + (0 if offset is None else offset[:, moving]))
        score = x.T @ (w * (y[:, moving] - p)) - RIDGE * beta[:, moving]
        curvature = (w * p * (1 - p)).T
        if len(moving) < x.shape[1]:  # the same either way, so take the shorter loop
            information = np.stack([(x.T * own) @ x for own in curvature])
        else:
            information = np.stack([curvature @ (x * column[:, None]) for column in x.T], axis=1)
        step = np.linalg.solve(information + RIDGE * np.eye(x.shape[1]), score.T[..., None])[..., 0].T
        # If Newton's step would move some logit by d, then log(1 + d) / d of it is sure to go uphill.
        reach = np.maximum(np.abs(x @ step).max(axis=0), 1)
        beta[:, moving] += step * np.where(reach > 1, np.log1p(reach) / reach, 1)
        moving = moving[(step * score).sum(axis=0) > 1e-9]
        if not len(moving):
            break
    return beta
