"""Peterson's bounds: what the data alone say about the risk that would remain without competing events."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.times import read_times, warn_if_past_follow_up
from ..display import Displayed
from ..errors import DataError, check_between
from ..kernels.product_limit import ProductLimit
from ..kernels.risk_sets import RiskSets
from ..weights.censoring import read_losses
from ..weights.weights import check_one_ending
from .kaplan_meier import Curve, read_groups
from .sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def peterson_bounds(
    cohort: Cohort, *, competing: str | Sequence[str], by: str | None = None, end: float | str | None = None
) -> "Bounds":
    """Bound the risk of the outcome had the competing events not happened, assuming nothing about them.

    The upper bound supposes that everyone with a competing event would have had the outcome at that moment. The lower
    bound supposes that they would have stayed free of it until the planned end of follow-up. Each is one minus a
    Kaplan-Meier curve, so other censoring must be independent.

    Parameters
    ----------
    cohort : Cohort
    competing : list of str
        0/1 columns that mark the last row of a person whose follow-up a competing event ended.
    by : str, optional
        One pair of bounds for each level of this column.
    end : float or str, optional
        The planned end of follow-up, as a number or a column. The default is the last time seen.

    Examples
    --------
    >>> import mscm
    >>> bounds = mscm.peterson_bounds(mscm.simulate.klis(seed=1), competing=["lost", "died"], by="arm", end="end")
    >>> list(bounds.at(5).columns)
    ['group', 'time', 'risk_lower', 'risk_upper']
    """
    sample, names = Sample(cohort, None), [competing] if isinstance(competing, str) else list(competing)
    if not names:
        raise DataError("competing must name at least one 0/1 column, such as ['lost', 'died'].")
    histories, endings = cohort._histories, {name: read_losses(cohort, name) for name in names}
    check_one_ending(histories, endings)
    competes = np.any(list(endings.values()), axis=0)
    if not (end is None or isinstance(end, str)):
        check_between("end", end, -np.inf, np.inf)
    planned = cohort._columns.numbers(end) if isinstance(end, str) else sample.stop.max() if end is None else end
    late = competes & (sample.stop - histories.tolerance * np.abs(sample.stop) > planned)
    if late.any():
        raise DataError(
            f"A competing event comes after end={end!r} for {histories.who(late)}. Give the planned end of follow-up, "
            "on the same time scale as the rows."
        )
    extended = np.where(competes, np.maximum(planned, sample.stop), sample.stop)
    codes, levels = read_groups(cohort, by)
    pairs = {}
    for code, level in enumerate(levels):
        own, pair = codes == code, []
        for stop, event in ((extended, sample.event), (sample.stop, sample.event | competes)):
            estimate = ProductLimit(
                RiskSets(sample.start[own], stop[own], event[own]), sample.weight[own], sample.person[own]
            )
            pair.append(Curve(estimate, sample.start[own], stop[own], histories.tolerance))
        pairs[level] = pair
    return Bounds(pairs, by, sample.notes())


class Bounds(Displayed):
    """Bounds on the risk (not the survival), from `peterson_bounds`. They carry no sampling error."""

    def __init__(self, pairs: dict[Any, list[Curve]], by: str | None, notes: list[str]) -> None:
        self._pairs, self._by, self._notes = pairs, by, notes

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Columns ``group, time, risk_lower, risk_upper``."""
        times, tables = read_times(times), []
        for level, (lower, upper) in self._pairs.items():
            warn_if_past_follow_up(
                times, lower.end, lower.tolerance, "" if self._by is None else f" for {self._by} = {level}"
            )
            risks = {"risk_lower": 1 - lower.survival(times), "risk_upper": 1 - upper.survival(times)}
            tables.append(pd.DataFrame({"group": [level] * len(times), "time": times, **risks}))
        return pd.concat(tables, ignore_index=True)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's bounds, in the colours that ``Curves.plot`` gives the same groups."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots()[1]
        for number, (level, pair) in enumerate(self._pairs.items()):
            for curve, side, style in zip(pair, ("lower", "upper"), ("--", ":"), strict=True):
                label = f"{side} bound" if self._by is None else f"{self._by} = {level}, {side} bound"
                times = curve.steps()
                ax.step(times, 1 - curve.survival(times), style, where="post", color=f"C{number}", label=label)
        ax.set(xlabel="Time", ylabel="Risk")
        ax.legend()
        return ax

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        end = min(lower.end for lower, _ in self._pairs.values())
        return "Peterson's bounds on the risk, at the end of follow-up", self.at(end).set_index("group"), self._notes
