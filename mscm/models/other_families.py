"""Regressions for a dose, for a score, and for a treatment with several levels."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..cohort import Rows
from ..errors import FitError, warn
from ..kernels.arrays import Floats, Integers, weighted_gram
from ..kernels.newton import maximise, require_full_rank
from .failures import explained, in_words
from .model import Family
from .parts import Part


class Fitted:
    """A fit by statsmodels, with its coefficients back in the user's units."""

    def __init__(self, fit: Any, to_original: np.ndarray, log_probability: Floats, note: str) -> None:
        self.coef = to_original @ fit.params.ravel(order="F")
        self.model_covariance = to_original @ fit.cov_params() @ to_original.T
        self.diverging = np.zeros(len(self.coef), dtype=bool)
        self.log_probability, self.note = log_probability, note


@dataclass
class Normal(Family):
    """y is normal, with mean x' beta and a constant variance."""

    name: str
    y: Floats
    title = "Linear"

    def solve(self, part: Part) -> Fitted:
        from statsmodels.regression.linear_model import OLS

        x, y = part.scaled.x, self.y[part.used]
        require_full_rank(x.T @ x)
        fit = OLS(y, x).fit()
        if fit.df_resid < 1 or fit.ssr <= 1e-20 * ((y - y.mean()) ** 2).sum():
            raise FitError(
                f"In {in_words(part.label)}, '{self.name}' is predicted exactly. Remove the term that does so."
            )
        log_density = -(fit.resid**2 / fit.scale + np.log(2 * np.pi * fit.scale)) / 2
        note = f"The residual standard deviation is {np.sqrt(fit.scale):.4g}."
        return Fitted(fit, part.scaled.to_original, log_density, note)

    def predict(self, x: Floats, part: Part) -> Floats:
        return np.full(len(x), self.y[part.used[0]]) if part.coef is None else x @ part.coef

    def notes(self, rows: Rows, part: Part) -> list[str]:
        return [] if part.coef is None else [part.solution.note, *part.notes]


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


@dataclass
class Rounded(Normal):
    """y is a normal variable with mean x' beta, rounded to the nearest of its `values`, however far away."""

    values: Floats

    @property
    def cuts(self) -> Floats:
        return (self.values[1:] + self.values[:-1]) / 2

    def solve(self, part: Part) -> Fitted:
        """Maximum likelihood, in standard deviations from the least-squares line."""
        fit, x, y = super().solve(part), part.scaled.x, self.y[part.used]
        line = x @ part.scaled.from_original(fit.coef)
        sd, position = np.std(y - line), np.searchsorted(self.cuts, y)
        ends = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        lower, upper = (np.column_stack([-x, np.clip((ends[position + k] - line) / sd, -1e6, 1e6)]) for k in (0, 1))
        evaluate = partial(IntervalLikelihood, lower=lower, upper=upper)
        beta = maximise(evaluate, evaluate(np.append(np.zeros(x.shape[1]), 1))).point.beta
        self.sd = sd / beta[-1]
        fit.coef = fit.coef + part.scaled.to_original @ beta[:-1] * self.sd
        return fit


@dataclass
class Multinomial(Family):
    """P(y = k) is proportional to exp(x' beta_k), with beta = 0 for the first level that occurs."""

    name: str
    y: Integers  # positions in `levels`
    levels: list[Any]
    title, ratio = "Multinomial", "odds_ratio"

    def coefficient_names(self, part: Part) -> list[str]:
        return [f"{self.levels[code]}: {name}" for code in np.unique(self.y[part.used])[1:] for name in part.terms]

    def solve(self, part: Part) -> Fitted:
        from statsmodels.discrete.discrete_model import MNLogit
        from statsmodels.tools.sm_exceptions import ConvergenceWarning

        x, (present, y) = part.scaled.x, np.unique(self.y[part.used], return_inverse=True)
        with explained(part.label, part.terms):
            require_full_rank(x.T @ x)
        advice = f"Some level of '{self.name}' may never occur in some group. Merge rare levels, or remove the term."
        with warnings.catch_warnings(), np.errstate(all="ignore"):  # we check the fit, and say which model failed
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                fit = MNLogit(y, x).fit(disp=False, maxiter=25)
            except np.linalg.LinAlgError:
                fit = None
        if fit is None or not np.isfinite(fit.params).all() or fit.normalized_cov_params is None:
            raise FitError(f"No estimate was found for {in_words(part.label)}. {advice}")
        if not fit.mle_retvals["converged"]:
            term = part.names[np.abs(fit.params.ravel(order="F")).argmax()]
            warn(f"In {in_words(part.label)}, the coefficient of '{term}' runs to infinity. {advice}")
        to_original = np.kron(np.eye(len(present) - 1), part.scaled.to_original)
        note = f"Each level is compared with {self.levels[present[0]]}."
        return Fitted(fit, to_original, np.log(fit.predict()[np.arange(len(y)), y]), note)

    def predict(self, x: Floats, part: Part) -> Floats:
        from scipy.special import softmax

        present = np.unique(self.y[part.used])
        eta = np.full((len(x), len(self.levels)), -np.inf)
        eta[:, present[0]] = 0
        if part.coef is not None:
            eta[:, present[1:]] = x @ part.coef.reshape(len(present) - 1, -1).T
        return softmax(eta, axis=1)

    def notes(self, rows: Rows, part: Part) -> list[str]:
        return [] if part.coef is None else [part.solution.note, *part.notes]
