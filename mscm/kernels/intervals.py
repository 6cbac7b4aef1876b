"""Regression for a normal variable that is known only to lie in an interval, as a rounded one is."""

import numpy as np

from .arrays import Floats, weighted_gram


class IntervalLikelihood:
    """The mean of log{Phi(upper_i' beta) - Phi(lower_i' beta)}, which is concave.

    For a variable with mean x' b and standard deviation s, beta is (b, 1) / s, and a row is (-x, the interval's end).
    """

    def __init__(self, beta: Floats, lower: Floats, upper: Floats) -> None:
        from scipy.special import log_ndtr

        self.beta, low, high = beta, lower @ beta, upper @ beta
        # The left tail keeps its digits, so an interval on the right is reflected.
        near, far = log_ndtr(np.where(low > 0, -low, high)), log_ndtr(np.where(low > 0, -high, low))
        log_probability = near + np.log(-np.expm1(far - near))
        at_low, at_high = (np.exp(-z * z / 2 - log_probability) / np.sqrt(2 * np.pi) for z in (low, high))
        scores = at_high[:, None] * upper - at_low[:, None] * lower
        self.loglik, self.score = float(log_probability.mean()), scores.mean(axis=0)
        bending = weighted_gram(upper, high * at_high) - weighted_gram(lower, low * at_low)
        self.information = (scores.T @ scores + bending) / len(low)
