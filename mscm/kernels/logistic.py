"""Weighted logistic regression."""

import numpy as np

from .arrays import Flags, Floats, weighted_gram
from .newton import maximise, redundant_columns, standardise
from .sandwich import Solution


def expit(eta: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -eta))


class LogisticLikelihood:
    """The weighted log likelihood at one beta, with p_i = expit(x_i' beta):

    loglik      = sum_i w_i log P(y_i),  where P(1) = p_i and P(0) = 1 - p_i
    score       = sum_i w_i (y_i - p_i) x_i
    information = sum_i w_i p_i (1 - p_i) x_i x_i'
    """

    def __init__(self, beta: Floats, x: Floats, sign: Floats, weight: Floats) -> None:
        self.beta = beta
        # Working with the outcome that did happen (sign = 2y - 1) keeps probabilities near 0 and 1 accurate.
        log_odds = sign * (x @ beta)
        self.log_probability = np.minimum(log_odds, 0) - np.log1p(np.exp(-np.abs(log_odds)))
        other = -np.expm1(self.log_probability)
        self.error = sign * other  # y - p
        self.loglik = float(weight @ self.log_probability)
        self.score = (weight * self.error) @ x
        self.information = weighted_gram(x, weight * other * (1 - other))


class LogisticSolution(Solution):
    """Maximise the likelihood. With `intercept`, the first column of `x` is the constant. Both outcomes occur."""

    def __init__(self, x: Floats, y: Flags, weight: Floats, *, intercept: bool) -> None:
        self.x, middle, spread = standardise(x, centre=intercept)
        ones, zeros = weight[y].sum(), weight[~y].sum()
        unit = min(ones, zeros)
        self.weight = weight / unit
        beta = np.zeros(x.shape[1])
        self.to_original = np.diag(1 / spread)
        if intercept:
            self.x[:, 0] = 1
            beta[0] = np.log(ones / zeros)
            self.to_original[0, 1:] = -(middle / spread)[1:]
        self.sign = 2.0 * y - 1

        start = self.evaluate(beta)
        for fault in redundant_columns(start.information, np.diag(start.information)):
            raise fault
        best = maximise(self.evaluate, start)
        self.point, self.diverging = best.point, best.diverging
        if intercept:
            # The centred intercept follows any coefficient that runs away; the caller's need not.
            self.diverging[0] = self.diverging.any() and abs(self.to_original[0] @ best.next_step) > 0.01
        self.coef = self.to_original @ best.point.beta
        self.inverse_information = best.inverse_information
        self.bread = best.inverse_information @ self.to_original.T
        self.model_covariance = self.to_original @ self.bread / unit

    def evaluate(self, beta: Floats) -> LogisticLikelihood:
        return LogisticLikelihood(beta, self.x, self.sign, self.weight)

    def residuals(self) -> Floats:
        return (self.weight * self.point.error)[:, None] * self.x
