"""Weighted Kaplan-Meier curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.checks import warn_if_clusters_are_few
from ..cohort.times import read_times
from ..cohort.windows import Windows
from ..display import Displayed
from ..errors import DataError, check_choice
from ..models.result import normal_quantile
from ..plots import Axes
from ..weights import Weights
from .curves import Curve, draw, rows_by_group, tabulate, windows_of
from .sample import Sample

BLOCK_CELLS = 4_000_000  # so many rows times event times take no time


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
    rows, drifts, groups = sample.rows, sample.weighting.drifts, rows_by_group(sample, by)
    warn_if_clusters_are_few(rows, *groups.values())
    curves = {level: Curve(rows, own, sample.weight, drifts) for level, own in groups.items()}
    notes = [*sample.notes(), f"Standard errors: robust, clustered by {rows.unit}."]
    return Curves(curves, windows_of(sample, by, curves), notes)


def _median(curve: Curve) -> float:
    halved = curve.estimate.sets.times[curve.estimate.survival[1:] <= 0.5 + 1e-12]
    return float(halved[0]) if len(halved) else np.nan


def _limit_halves(curve: Curve, side: str, alpha: float) -> float:
    """The first event time at which the "lower" or "upper" limit of survival is one half or less.

    Each time costs a pass over the rows. So in a large study we try a few, and then look between two of those.
    """
    times, survival = curve.estimate.sets.times, curve.estimate.survival[1:]
    # The upper limit lies above the curve; and where that is 0, it is 0 only for want of data.
    times = times[(survival > 0) & (survival <= 0.5 + 1e-12) if side == "upper" else ~(times > _median(curve))]
    found, at_once = np.nan, max(4, BLOCK_CELLS // len(curve.stop))
    while len(times):
        tried = np.unique(np.linspace(0, len(times) - 1, min(at_once, len(times))).round().astype(int))
        halved = np.flatnonzero(curve.table(times[tried], alpha)[side] <= 0.5 + 1e-12)
        if not len(halved):
            break
        first = halved[0]
        found, times = times[tried[first]], times[tried[max(first - 1, 0)] + 1 : tried[first]]
    return found


class Curves(Displayed):
    """Survival curves from `kaplan_meier`. Standard errors are clustered by person and take the weights as known."""

    def __init__(self, curves: dict[Any, Curve], windows: Windows, notes: list[str]) -> None:
        self._curves, self._windows, self._by, self._notes = curves, windows, windows.column, notes

    def at(self, times: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``group, time, survival, se, lower, upper``. The limits come from the log(-log) scale."""
        return tabulate(self._curves, self._windows, times, alpha, risk=False)

    def summary(self) -> pd.DataFrame:
        """For each group: its people, events, end of follow-up and median survival time (NaN if never reached)."""
        rows = [(one.people, len(one.estimate.sets.events), one.end, _median(one)) for one in self._curves.values()]
        return pd.DataFrame(rows, index=self._groups(), columns=["people", "events", "end", "median"])

    def median(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's median survival time, in columns ``estimate, lower, upper``.

        These are the first times at which the curve, and the two limits that `at` gives, fall to one half: Brookmeyer
        and Crowley's interval. NaN means that this does not happen during follow-up.

        Examples
        --------
        >>> import mscm, pandas as pd
        >>> cohort = mscm.Cohort(pd.DataFrame({"t": range(1, 22), "died": 1}), stop="t", event="died")
        >>> mscm.kaplan_meier(cohort).median().loc["all"].tolist()
        [11.0, 6.0, 15.0]
        """
        normal_quantile(alpha)  # checked even if no curve has an event
        rows = [
            (_median(curve), _limit_halves(curve, "lower", alpha), _limit_halves(curve, "upper", alpha))
            for curve in self._curves.values()
        ]
        return pd.DataFrame(rows, index=self._groups(), columns=["estimate", "lower", "upper"])

    def restricted_mean(self, time: float, *, difference: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        r"""The mean time without the event up to `time`: each group's ``estimate, se, lower, upper``.

        .. math:: \mu(\tau) = \int_{t_0}^{\tau} S(t) \, dt

        Here :math:`t_0` is the start of follow-up, the earliest in any group. With `difference`, each later group
        minus the first, with a standard error that allows for any people or clusters that the two share.

        Examples
        --------
        >>> import mscm, pandas as pd
        >>> cohort = mscm.Cohort(pd.DataFrame({"t": [1, 2, 6, 9], "died": 1}), stop="t", event="died")
        >>> round(mscm.kaplan_meier(cohort).restricted_mean(5).estimate.item(), 2)  # (1 + 2 + 5 + 5) / 4
        3.25
        """
        times, origin, curves = read_times(time), self._windows.begins.min(), self._curves.values()
        if len(times) != 1 or times[0] <= origin:
            raise DataError(f"time must be one number after the start of follow-up, at {origin:g}, not {time!r}.")
        check_choice("difference", difference, (True, False))
        if difference and len(curves) < 2:
            raise DataError("A difference needs two curves. Pass by= to kaplan_meier, or omit difference=.")
        self._windows.warn_outside(times)
        found = [curve.restricted_mean(origin, times) for curve in curves]
        if difference:
            found = [(area - found[0][0], influence - found[0][1]) for area, influence in found[1:]]
        estimate, se = np.array([(area[0], np.linalg.norm(influence)) for area, influence in found]).T
        reach = normal_quantile(alpha) * se
        table = {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}
        return pd.DataFrame(table, index=self._groups()[-len(found) :])

    def _groups(self) -> pd.Index:
        return pd.Index(list(self._curves), name=self._by or "group")

    def plot(
        self, *, risk: bool = False, bands: bool = True, at_risk: ArrayLike | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw survival, or with `risk` one minus it, with pointwise 95% `bands`.

        `at_risk` lists times at which to print the unweighted number of people at risk. To add Peterson's bounds to
        a plot of the risk, pass the returned Axes to ``Bounds.plot``.
        """
        return draw(self._curves, self._by, risk, bands, at_risk, ax)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return "Kaplan-Meier curves", self.summary(), self._notes
