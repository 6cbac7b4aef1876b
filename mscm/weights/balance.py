"""Did the treatment weights work? Balance, period by period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..display import Displayed
from ..errors import DataError
from ..formulas import build_design
from ..formulas.design import check_terms
from ..kernels.arrays import Floats
from ..models import Binary
from ..models.other_families import Multinomial, Normal
from ..plots import Axes, axes, plain
from .positivity import decisions_of, expected, periods
from .weights import Weights, inside_of

MEASURES: dict[type, tuple[str, str]] = {
    Binary: ("Standardised difference", "Treated minus untreated, in standard deviations."),
    Multinomial: ("Largest standardised difference", "The largest gap between two levels, in standard deviations."),
    Normal: ("Correlation", "Correlation with the dose; after weighting, with what the numerator leaves of it."),
}


def balance(weights: Weights, covariates: str, *, edges: ArrayLike | None = None) -> "Balance":
    """Compare those who were and were not given treatment at each decision, before and after weighting.

    The measure is the difference in means over the unweighted standard deviation; within 0.1 of zero is commonly called
    balanced. Stabilised weights leave the numerator's covariates unbalanced on purpose, so we take the numerator's
    current factor out. Both groups should then resemble everyone who faced the decision, in every covariate.

    For a categorical treatment it is the largest such difference between two levels. For a dose it is the correlation
    with each covariate, and after weighting that of the dose's residual from the numerator. Only decisions count: not
    the rows between visits (``when=``), nor those after an absorbing treatment has begun.

    Parameters
    ----------
    weights : Weights
        For one treatment, perhaps truncated or multiplied by censoring weights.
    covariates : str
        A right-hand side. It may hold terms that the weight model left out, which is the better test.
    edges : list of float, optional
        Decisions from one edge up to, but not including, the next are pooled. By default each time stands alone if
        there are at most 12, and otherwise there are five periods with about equally many treated (or, if
        treatment is not 0/1, equally many decisions).

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.iv(seed=1)
    >>> weights = mscm.treatment_weights(cohort, "A ~ L + A_prev", "A ~ A_prev", by="visit")
    >>> list(mscm.balance(weights, "L").summary().columns)
    ['before', 'after']
    """
    correction, decided = decisions_of(weights)
    rows, numerator, family = correction.rows, correction.numerator, correction.denominator.family
    design, columns = build_design(inside_of(weights).rows, covariates, decided, baseline_hazard=True)
    check_terms(design, inside_of(weights).rows, decided, columns)
    if not design.names:
        raise DataError("balance needs covariates to compare, such as 'age + cd4'.")
    x, y, before = np.array(columns, dtype=float).T, correction.y[decided], rows.sampling_weight[decided]
    after = before * inside_of(weights).values[decided]
    if isinstance(family, Normal):
        # One over a density has infinite variance, so the numerator comes out of the dose and not out of the weight.
        residual = y - (expected(numerator, decided) if numerator else 0)
    elif numerator is not None:
        after /= np.exp(numerator.log_probability[decided])
    tables = {}
    for label, here in periods(correction, decided, edges):
        if isinstance(family, Normal):
            found = [_correlations(x[here], dose[here], w[here]) for dose, w in ((y, before), (residual, after))]
        else:
            found = [_differences(x[here], y[here], before[here], w[here]) for w in (before, after)]
        tables[label] = pd.DataFrame({"before": found[0], "after": found[1]}, index=design.names)
    return Balance(pd.concat(tables, names=["time", "term"]), *MEASURES[type(family)])


def _differences(x: Floats, given: np.ndarray, unweighted: Floats, weight: Floats) -> Floats:
    """Treated minus untreated, or the highest level's mean minus the lowest's, over a pooled standard deviation."""
    groups = [given == level for level in np.unique(given)]
    if len(groups) == 1:
        return np.full(x.shape[1], np.nan)
    variances = [_mean((x[g] - _mean(x[g], unweighted[g])) ** 2, unweighted[g]) for g in groups]
    sd = np.where(np.ptp(x, axis=0) > 0, np.sqrt(np.mean(variances, axis=0)), np.inf)
    means = np.array([_mean(x[g], weight[g]) for g in groups])
    with np.errstate(divide="ignore"):  # a covariate that separates the groups is infinitely unbalanced
        return (means[1] - means[0] if given.dtype == bool else np.ptp(means, axis=0)) / sd


def _correlations(x: Floats, dose: Floats, weight: Floats) -> Floats:
    if np.ptp(dose) == 0:
        return np.full(x.shape[1], np.nan)
    varies, x, dose = np.ptp(x, axis=0) > 0, x - _mean(x, weight), dose - _mean(dose, weight)
    scale = np.where(varies, np.sqrt(_mean(x**2, weight) * _mean(dose**2, weight)), np.inf)
    return _mean(x * dose[:, None], weight) / scale


def _mean(x: Floats, weight: Floats) -> Floats:
    return weight @ x / weight.sum()


class Balance(Displayed):
    """Standardised differences or correlations, from `balance`."""

    def __init__(self, table: pd.DataFrame, measure: str, note: str) -> None:
        self._table, self._measure, self._note = table, measure, note

    def summary(self) -> pd.DataFrame:
        """Columns ``before`` and ``after``, indexed by time and term. NaN where everyone got the same treatment."""
        return self._table.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each term's differences over time: dashed before weighting, and solid after."""
        terms = self._table.index.unique("term")
        tall = {"figsize": (8, 1 + 0.25 * len(terms))} if len(terms) > 10 else {}
        ax = axes(ax, layout="constrained", **tall)  # with room for the legend
        ax.axhspan(-0.1, 0.1, color="0.9")
        for term, own in self._table.groupby("term", sort=False):
            times = own.index.get_level_values("time")
            (line,) = ax.plot(times, own["after"], "o-", label=plain(term))
            ax.plot(times, own["before"], "o--", color=line.get_color(), markerfacecolor="white")
        ax.set(xlabel="Time of decision", ylabel=self._measure)
        ax.legend(title="dashed: before\nsolid: after", loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return "Covariate balance", self._table.round(2), [self._note]
