"""Weighted Kaplan-Meier curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.times import count_passed, read_times, warn_if_past_follow_up
from ..errors import FitError
from ..kernels.arrays import Floats, first_rows
from ..kernels.product_limit import ProductLimit
from ..kernels.risk_sets import RiskSets
from ..results import Displayed, normal_quantile
from ..weights import Weights
from .sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND_POINTS = 200  # each point of a band costs a pass over the rows, and the eye cannot tell more apart


def kaplan_meier(cohort: Cohort, *, by: str | None = None, weights: Weights | str | None = None) -> "Curves":
    r"""Estimate survival curves from weighted person-time.

    .. math:: S(t) = \prod_{s \le t} \left(1 - \frac{\text{weight failing at } s}{\text{weight at risk at } s}\right)

    Parameters
    ----------
    cohort : Cohort
    by : str, optional
        One curve for each level of this column. If it changes over time, as treatment may, each row counts towards
        its current level. The curves then show survival under "always" and "never" only if the hazard depends on
        current treatment alone.
    weights : Weights or str, optional
        Fitted weights, or the name of a column of weights. A curve adjusts for nothing else, so leave baseline
        covariates out of the weights' numerator.

    Examples
    --------
    >>> import mscm
    >>> curves = mscm.kaplan_meier(mscm.simulate.macs(seed=1), by="symptoms_0")
    >>> list(curves.at([24, 84]).columns)
    ['group', 'time', 'survival', 'se', 'lower', 'upper']
    """
    sample = Sample(cohort, weights)
    codes, levels = (np.zeros(len(cohort._table), np.intp), ["all"]) if by is None else cohort._columns.groups(by)
    sample.check_numerator([by], "A curve cannot adjust for covariates, so take them out of the numerator.")
    curves = {}
    for code, level in enumerate(levels):
        own = codes[sample.rows] == code
        if not own.any():
            raise FitError(f"Every row with {by} = {level} has weight zero, so it has no curve. Remove those rows.")
        sets = RiskSets(sample.start[own], sample.stop[own], sample.event[own])
        estimate = ProductLimit(sets, sample.weight[own], sample.person[own])
        curves[level] = Curve(estimate, sample.start[own].min(), sample.stop[own].max(), cohort._histories.tolerance)
    return Curves(curves, by, sample.notes())


@dataclass(frozen=True)
class Curve:
    estimate: ProductLimit
    begin: float
    end: float
    tolerance: float

    def survival(self, times: Floats) -> Floats:
        return self.estimate.survival[count_passed(self.estimate.sets.times, times, self.tolerance)]

    def table(self, times: Floats, alpha: float) -> pd.DataFrame:
        survival = self.survival(times)
        log_se = self.estimate.log_standard_error(count_passed(self.estimate.sets.times, times, self.tolerance))
        # A Wald interval for log(-log S) stays between 0 and 1. At S = 0 or 1 it shrinks to a point.
        inside = (survival > 0) & (survival < 1)
        power = np.ones(len(times))
        with np.errstate(over="ignore"):  # an infinite power gives the limits 0 and 1
            power[inside] = np.exp(normal_quantile(alpha) * log_se[inside] / -np.log(survival[inside]))
        limits = {"lower": survival**power, "upper": survival ** (1 / power)}
        return pd.DataFrame({"time": times, "survival": survival, "se": survival * log_se, **limits})


class Curves(Displayed):
    """Survival curves from `kaplan_meier`. Standard errors are clustered by person and take the weights as known."""

    def __init__(self, curves: dict[Any, Curve], by: str | None, notes: list[str]) -> None:
        self._curves, self._by, self._notes = curves, by, notes

    def at(self, times: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``group, time, survival, se, lower, upper``. The limits come from the log(-log) scale."""
        times = read_times(times)
        tables = []
        for level, curve in self._curves.items():
            where = "" if self._by is None else f" for {self._by} = {level}"
            warn_if_past_follow_up(times, curve.end, curve.tolerance, where)
            tables.append(curve.table(times, alpha))
            tables[-1].insert(0, "group", level)
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """For each group: its people, events, end of follow-up and median survival time (NaN if never reached)."""
        rows = []
        for curve in self._curves.values():
            estimate = curve.estimate
            halved = estimate.sets.times[estimate.survival[1:] <= 0.5 + 1e-12]
            median = halved[0] if len(halved) else np.nan
            rows.append((int(first_rows(estimate.person).sum()), len(estimate.sets.events), curve.end, median))
        index = pd.Index(list(self._curves), name=self._by or "group")
        return pd.DataFrame(rows, index=index, columns=["people", "events", "end", "median"])

    def plot(self, *, bands: bool = True, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves, with pointwise 95% `bands`."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots()[1]
        for level, curve in self._curves.items():
            times = np.concatenate([[curve.begin], curve.estimate.sets.times, [curve.end]])
            label = None if self._by is None else f"{self._by} = {level}"
            (line,) = ax.step(times, curve.survival(times), where="post", label=label)
            if bands:
                band = curve.table(times[np.unique(np.linspace(0, len(times) - 1, BAND_POINTS).astype(int))], 0.05)
                shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.15, "linewidth": 0}
                ax.fill_between(band["time"], band["lower"], band["upper"], step="post", **shade)
        ax.set(xlabel="Time", ylabel="Survival")
        if self._by is not None:
            ax.legend()
        return ax

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return "Kaplan-Meier curves", self.summary(), [*self._notes, "Standard errors: robust, clustered by person."]
