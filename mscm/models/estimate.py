"""The numbers inside a Result: coefficients, their covariance, and the distribution to which they are referred."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from ..cohort import Rows
from ..display import Facts
from ..errors import check_between
from ..kernels import rubin
from ..kernels.arrays import Floats
from .parts import Part

VARIANCES = {
    "robust": "robust, clustered by {unit}",
    "jackknife": "jackknife, leaving out one {unit} at a time",
    "model": "model-based (inverse information)",
    "stacked": "stacked sandwich, allowing for the fitted probabilities",
    "design": "design-based (model plus subcohort sampling)",
    "bootstrap": "bootstrap",
    "test": "from the interval, which inverts the log-rank test",
}


def normal_quantile(alpha: float) -> float:
    """How many standard errors a 1 - alpha interval reaches on each side: 1.96 for alpha = 0.05."""
    check_between("alpha", alpha, 0, 1)
    return -NormalDist().inv_cdf(alpha / 2)


def t_quantile(alpha: float, df: Floats) -> Floats:
    """The same under t distributions, whose degrees of freedom may be infinite."""
    from scipy.special import stdtrit

    return np.where(df > 1e9, normal_quantile(alpha), -stdtrit(np.minimum(df, 1e9), alpha / 2))


@dataclass(frozen=True)
class Estimate:
    """The inside of a Result."""

    names: list[Any]
    coef: Floats
    covariance: Floats
    variance: str  # a key of VARIANCES
    title: str
    ratio: str | None  # what exp(sign * coef) is called
    notes: list[str]
    sign: int = 1
    unit: str = "person"  # what was taken as independent
    nobs: int | None = None
    complete_df: float = np.inf  # of the covariance, had no value been missing
    imputations: int = 1
    added: Floats | None = None  # the part of the covariance that comes from differences between imputations
    facts: Facts = field(default_factory=Facts)
    kind: str = ""  # what stands before the ratio's name, where that alone would mislead

    @classmethod
    def of(
        cls,
        rows: Rows,
        part: Part,
        covariance: Floats,
        variance: str,
        title: str,
        ratio: str | None,
        notes: list[str],
        facts: Facts,
    ) -> "Estimate":
        # The sandwich would give a coefficient that runs to infinity a small and meaningless variance.
        covariance, diverging = covariance.copy(), part.solution.diverging
        covariance[diverging] = covariance[:, diverging] = np.nan
        covariance[diverging, diverging] = np.inf
        df = len(np.unique(rows.cluster[part.used])) - 1 if variance == "jackknife" else np.inf
        estimate = cls(part.names, part.solution.coef, covariance, variance, title, ratio, notes, facts=facts)
        return replace(estimate, unit=rows.unit, nobs=len(part.used), complete_df=df)

    @property
    def measure(self) -> str:
        """What the result reports, in words."""
        return f"{self.kind} {self.ratio or 'estimate'}".replace("_", " ").strip()

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def df(self) -> Floats | None:
        """Each coefficient's degrees of freedom, or None if it is referred to the normal distribution."""
        if self.added is not None:
            return rubin.degrees_of_freedom(self._share, self.imputations, self.complete_df)
        return None if np.isinf(self.complete_df) else np.full(len(self.coef), float(self.complete_df))

    @property
    def missing_information(self) -> Floats:
        df = self.df
        assert df is not None
        return np.where(np.isfinite(self.se), rubin.missing_information(self._share, df, self.complete_df), np.nan)

    @property
    def _share(self) -> Floats:
        assert self.added is not None
        return rubin.missing_share(self.added.diagonal(), self.covariance.diagonal())

    def reach(self, alpha: float) -> Floats:
        """How far each Wald interval reaches on either side."""
        df = self.df
        return self.se * (normal_quantile(alpha) if df is None else t_quantile(alpha, df))

    def combined(self, names: list[Any], matrix: Floats) -> "Estimate":
        """The estimate of `matrix` times the coefficients."""
        added = None if self.added is None else _carry(self.added, matrix)
        coef = np.array([row[row != 0] @ self.coef[row != 0] for row in matrix])
        return replace(self, names=names, coef=coef, covariance=_carry(self.covariance, matrix), added=added)


def _carry(covariance: Floats, matrix: Floats) -> Floats:
    """C V C', in which a coefficient without a finite variance spoils only the combinations that hold it."""
    variances = covariance.diagonal()
    sound = np.isfinite(variances)
    carried = matrix[:, sound] @ covariance[np.ix_(sound, sound)] @ matrix[:, sound].T
    spoilt, infinite = ((matrix[:, which] != 0).any(axis=1) for which in (~sound, np.isinf(variances)))
    carried[spoilt] = carried[:, spoilt] = np.nan
    carried[infinite, infinite] = np.inf
    return carried
