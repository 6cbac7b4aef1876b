"""Peterson's bounds: what the data alone say about the risk that would remain without competing events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.endings import any_of, read_endings
from ..cohort.times import read_times
from ..cohort.windows import Windows
from ..display import Displayed
from ..errors import DataError, check_between
from ..kernels.arrays import Floats
from ..plots import Axes, Line, draw_curves
from .curves import Curve, read_groups
from .sample import Sample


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
    sample = Sample(cohort, None)
    rows = sample.rows
    competes = any_of(read_endings(rows, competing, "competing"), rows)
    if not (end is None or isinstance(end, str)):
        check_between("end", end, -np.inf, np.inf)
    planned = rows.columns.numbers(end) if isinstance(end, str) else rows.stop.max() if end is None else end
    late = competes & (rows.stop - rows.tolerance * np.abs(rows.stop) > planned)
    if late.any():
        raise DataError(
            f"A competing event comes after end={end!r} for {rows.who(late)}. Give the planned end of follow-up, "
            "on the same time scale as the rows."
        )
    spared = replace(rows, stop=np.where(competes, np.maximum(planned, rows.stop), rows.stop))
    doomed = replace(rows, event=rows.event | competes)
    codes, levels = read_groups(rows, by)
    pairs = {
        level: [Curve(supposed, np.flatnonzero(codes == code), sample.weight) for supposed in (spared, doomed)]
        for code, level in enumerate(levels)
    }
    return Bounds(pairs, Windows.of(spared, sample.used, by), sample.notes())


class Bounds(Displayed):
    """Bounds on the risk (not the survival), from `peterson_bounds`. They carry no sampling error."""

    def __init__(self, pairs: dict[Any, list[Curve]], windows: Windows, notes: list[str]) -> None:
        self._pairs, self._windows, self._by, self._notes = pairs, windows, windows.column, notes

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Columns ``group, time, risk_lower, risk_upper``."""
        times = read_times(times)
        self._windows.warn_outside(times)
        return self._table(times)

    def _table(self, times: Floats) -> pd.DataFrame:
        tables = []
        for level, (lower, upper) in self._pairs.items():
            risks = {"risk_lower": 1 - lower.survival(times), "risk_upper": 1 - upper.survival(times)}
            tables.append(pd.DataFrame({"group": [level] * len(times), "time": times, **risks}))
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """For each group, ``time, risk_lower, risk_upper`` at the last time to which every group is followed."""
        return self._table(self._windows.ends.min(keepdims=True)).set_index("group")

    def plot(
        self, *, risk: bool = True, bands: bool = False, at_risk: ArrayLike | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw each group's bounds, with the options of ``Curves.plot`` and in the colours that it gives the groups.

        The `bands` show the sampling error of each bound, and the numbers `at_risk` are those observed.
        """
        lines = []
        for number, (level, pair) in enumerate(self._pairs.items()):
            group = None if self._by is None else f"{self._by} = {level}"
            sides = ("lower", "upper") if risk else ("upper", "lower")
            for curve, side, style in zip(pair, sides, ("--", ":"), strict=True):
                label = f"{side} bound" if group is None else f"{group}, {side} bound"
                steps, band = curve.steps(), curve.band() if bands else None
                lines.append(Line(label, steps, curve.survival(steps), band, style, f"C{number}"))
            # Only the second curve leaves everyone's exit as it was.
            lines[-1] = replace(lines[-1], count=pair[1].count_at_risk, counted=group or "At risk")
        return draw_curves(lines, risk=risk, ax=ax, at_risk=None if at_risk is None else read_times(at_risk))

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return "Peterson's bounds on the risk, at the end of follow-up", self.summary(), self._notes
