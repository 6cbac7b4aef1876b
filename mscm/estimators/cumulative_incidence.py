"""Cumulative incidence: the risk of the outcome in a world where other things can happen first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.checks import warn_if_clusters_are_few
from ..cohort.endings import Names, any_of, read_competing
from ..display import Displayed, three_digits
from ..errors import check_choice
from ..kernels.arrays import Flags
from ..plots import Axes
from ..weights import Weights
from .curves import Curve, draw, rows_by_group, tabulate, windows_of
from .sample import Sample


def cumulative_incidence(
    cohort: Cohort, *, competing: Names, by: str | None = None, weights: Weights | str | None = None
) -> "Incidence":
    r"""Estimate the risk of the outcome when competing events can prevent it: the weighted Aalen-Johansen curve.

    .. math:: F(t) = \sum_{s \le t} S(s-) \, \frac{\text{weight with the outcome at } s}{\text{weight at risk at } s}

    Here :math:`S` is the Kaplan-Meier curve for having had no event of any kind.

    Parameters
    ----------
    cohort : Cohort
    competing : str or list of str
        0/1 columns that mark the last row of a person whose follow-up a competing event ended. Loss to follow-up is
        not one of them: it is censoring.
    by : str, optional
        One curve for each level of this column, as in `kaplan_meier`. For a treatment that changes over time, use
        `clone_censor_weight`.
    weights : Weights or str, optional
        As in `kaplan_meier`. Weight for treatment and for loss, but not for the competing events.

    Examples
    --------
    >>> import mscm
    >>> curves = mscm.cumulative_incidence(mscm.simulate.klis(seed=1), competing="died", by="arm")
    >>> list(curves.at(5).columns)
    ['group', 'time', 'risk', 'se', 'lower', 'upper']
    """
    sample = Sample(cohort, weights)
    causes = {sample.rows.columns.header(sample.rows.roles.event): sample.rows.event}
    return Incidence(sample, by, causes | read_competing(sample.rows, competing, sample.weighting.losses))


class Incidence(Displayed):
    """Curves from `cumulative_incidence`. Standard errors are clustered by person and take the weights as known."""

    def __init__(self, sample: Sample, by: str | None, causes: dict[str, Flags]) -> None:
        rows, self._by, self._causes, self._header = sample.rows, by, causes, sample.rows.columns.header
        self._groups, self._weighting = rows_by_group(sample, by), sample.weighting
        warn_if_clusters_are_few(rows, *self._groups.values())
        self._rows = replace(rows, event=any_of(causes, rows))
        self._outcome = self._curves_of(next(iter(causes)))
        self._windows = windows_of(sample, by, self._outcome)
        self._notes = [*sample.notes(), f"Standard errors: robust, clustered by {rows.unit}."]

    def _curves_of(self, cause: str) -> dict[Any, Curve]:
        check_choice("cause", cause := self._header(cause), list(self._causes))
        arguments = self._weighting.values, self._weighting.drifts, self._causes[cause]
        return {level: Curve(self._rows, own, *arguments) for level, own in self._groups.items()}

    def at(self, times: ArrayLike, *, cause: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``group, time, risk, se, lower, upper``: for the outcome, or for the competing column `cause`.

        The limits come from the log(-log) scale of one minus the risk.
        """
        curves = self._outcome if cause is None else self._curves_of(cause)
        return tabulate(curves, self._windows, times, alpha, risk=True)

    def summary(self) -> pd.DataFrame:
        """For each group and cause: the people, the events, the end of follow-up and the risk by then."""
        found = {}
        for cause, ended in self._causes.items():
            for level, curve in self._curves_of(cause).items():
                events = int(ended[self._groups[level]].sum())
                found[cause, level] = curve.people, events, curve.end, curve.estimate.risk[0, -1]
        index = pd.MultiIndex.from_tuples(found, names=["cause", self._by or "group"])
        return pd.DataFrame(found.values(), index, ["people", "events", "end", "risk"])

    def plot(
        self,
        *,
        cause: str | None = None,
        risk: bool = True,
        bands: bool = True,
        at_risk: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the risk of the outcome, or of the competing column `cause`. The options are as in ``Curves.plot``."""
        ax = draw(self._outcome if cause is None else self._curves_of(cause), self._by, risk, bands, at_risk, ax)
        ax.set_ylabel("Risk" if risk else "One minus the risk")
        return ax

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        table = self.summary()
        shown = table.assign(end=table["end"].map("{:g}".format), risk=table["risk"].map(three_digits))
        return "Cumulative incidence (Aalen-Johansen)", shown, self._notes
