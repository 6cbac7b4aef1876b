"""The Cohort: a user's table together with what its columns mean."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..display import as_html, describe_size
from ..errors import DataError
from ..files import FilePath, as_table
from ..files.arrow import without_arrow
from ..plots import Axes
from .checks import warn_if_event_means_censored, warn_if_time_is_a_duration
from .plotting import draw_histories
from .reading import read_rows
from .restricting import cut_at, declared_endings, restrict
from .rows import Roles, Rows


class Cohort:
    """A checked table of follow-up, with one row for each person and interval ``(start, stop]``.

    A row's covariates and treatment hold throughout its interval, and its event happens at ``stop``. Times may be
    negative. Late entry and gaps are allowed; overlaps and rows after the event are not.

    Parameters
    ----------
    data : DataFrame, str or Path
        The rows, in any order and with any index. It is copied, and never altered. A path is read as by
        `read_table`, and the file's headers then match names whatever their case or padding.
    event : str
        The column that is 1 (or True, or Yes) on a row that ends in the outcome.
    id : str, optional
        The column that identifies people. Without it, each row is a person.
    start, stop : str, optional
        The columns with each row's interval. Without `start`, rows start at 0.
    time : str, optional
        In place of `start` and `stop`, a column that numbers periods: a row is ``(time, time + 1]``.
    event_value : optional
        If `event` holds several codes, the one that means the outcome.
    subcohort : str, optional
        For a case-cohort sample, the column that is 1 for members of the random subcohort.
    cohort_size : int or dict, optional
        For a case-cohort sample, the size of the whole cohort, or of each level of `sampling_strata` in it.
    sampling_strata : str, optional
        The column within whose levels the subcohort was drawn, if it was stratified.
    cluster : str, optional
        A column, such as the hospital, whose people may resemble each other. Robust variances then sum over its
        levels, and `bootstrap` draws them whole. Both need many clusters.
    endings : str or list, optional
        All the 0/1 columns besides the event that say how follow-up ended, such as loss and competing events. `until`
        and `sequential_trials` treat those unlike covariates. Without this, they recognise them by their values.

    Examples
    --------
    >>> import mscm, pandas as pd
    >>> table = pd.DataFrame({"man": [1, 1, 2], "month": [0, 1, 0], "death": [0, 1, 0]})
    >>> mscm.Cohort(table, id="man", time="month", event="death")
    Cohort: 2 people, 3 rows, 1 event ('death'), followed from 0 to 2
    """

    def __init__(
        self,
        data: pd.DataFrame | FilePath,
        *,
        event: str,
        id: str | None = None,
        start: str | None = None,
        stop: str | None = None,
        time: str | None = None,
        event_value: object = None,
        subcohort: str | None = None,
        cohort_size: int | Mapping[Any, int] | None = None,
        sampling_strata: str | None = None,
        cluster: str | None = None,
        endings: str | Sequence[str] | None = None,
    ) -> None:
        table, from_file = as_table(data, "data", id)
        roles = Roles(event, id, start, stop, time, event_value, subcohort, cohort_size, sampling_strata, cluster)
        self._rows = read_rows(table.copy(), from_file, roles)
        if endings is not None:
            roles = replace(roles, endings=tuple(declared_endings(self._rows, endings)), all_endings=True)
            self._rows = replace(self._rows, roles=roles)
        warn_if_event_means_censored(event, event_value)
        warn_if_time_is_a_duration(self._rows)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the checked table, in your order and with your index. To change it, use `assign`."""
        return self._rows.table.copy()

    def assign(self, **columns: Any) -> "Cohort":
        """A new Cohort with columns added or replaced. The arguments are those of ``DataFrame.assign``."""
        old = self._rows
        return cohort_from(read_rows(without_arrow(old.table.assign(**columns)), old.from_file, old.roles))

    def until(self, time: float, *, endings: str | Sequence[str] | None = None) -> "Cohort":
        """A new Cohort whose follow-up ends at `time`, as if the study had closed then. Fit its weights afresh.

        Rows that start then or later are left out, and with them anyone who had not yet entered. A row that spans
        `time` stops there, and no longer ends in the event, or in any other way. An ending exactly at `time` stays.

        Parameters
        ----------
        time : float
            On the cohort's own scale. If loss means that a row's outcome was never seen (``timing="start"``), choose
            the end of a period.
        endings : str or list, optional
            The 0/1 columns besides the event that say how follow-up ended, such as loss and competing events. By
            default they are those that the Cohort knows of, and any that are 1 only on people's last rows. If there
            are too few rows to be sure of that, a warning names them.

        Examples
        --------
        >>> import mscm, pandas as pd
        >>> table = pd.DataFrame({"years": [1.5, 2.0, 3.5], "died": [1, 1, 1]})
        >>> mscm.Cohort(table, stop="years", event="died").until(2).data
           years  died
        0    1.5     1
        1    2.0     1
        2    2.0     0
        """
        return cohort_from(cut_at(self._rows, time, endings))

    def subgroup(self, condition: str) -> "Cohort":
        """A new Cohort of the people who meet a condition at baseline, with all of their rows. Fit its weights afresh.

        Choosing people by what happened after entry biases any analysis. So a column that changes over time is
        refused, as are the event and the time of exit. A constant column that you made from the future, such as
        'ever treated', can be recognised only sometimes.

        Parameters
        ----------
        condition : str
            As in `Plan`, such as ``"age >= 65 and sex == 'female'"``.

        Examples
        --------
        >>> import mscm
        >>> older = mscm.simulate.statins(100, seed=1).subgroup("age >= 65")
        >>> int(older.data.age.min())
        65
        """
        return cohort_from(restrict(self._rows, condition))

    def plot(
        self, *, people: Iterable[Any] | None = None, treatment: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a few people's follow-up, one line each, ending in a cross for the event or a circle for censoring.

        Parameters
        ----------
        people : list, optional
            Their ids. By default twelve people, evenly spread over the sorted ids.
        treatment : str, optional
            A 0/1 column. The line is thick where it is 1.
        ax : matplotlib.axes.Axes, optional

        Examples
        --------
        >>> import mscm
        >>> ax = mscm.simulate.macs(100, seed=1).plot(treatment="azt")
        >>> len(ax.get_yticks())
        12
        """
        return draw_histories(self._rows, people, treatment, ax)

    def __repr__(self) -> str:
        rows, design = self._rows, self._rows.subcohort
        sampled = "" if design is None else f"; a subcohort of {design.member.sum():,} from {design.sizes.sum():,}"
        if rows.roles.cluster is not None:
            sampled = f"; {rows.cluster.max() + 1:,} clusters ({rows.unit})"
        return (
            f"Cohort: {describe_size(len(rows.ids), len(rows), int(rows.event.sum()))} "
            f"('{rows.roles.event}'), followed from {rows.start.min():g} to {rows.stop.max():g}{sampled}"
        )

    def _repr_html_(self) -> str:
        rows = self._rows
        head = rows.table.take(rows.order[:5]).to_html(border=0, index=False, max_cols=30)
        total = (rows.stop - rows.start).sum()
        shown = f"{total:,.0f}" if total >= 1000 else f"{total:.4g}"
        note = f"Total person-time: {shown}. These are the first rows; .data has all."
        return as_html(repr(self), head, [note])


def cohort_from(rows: Rows) -> Cohort:
    """The Cohort around rows that are checked already."""
    cohort = Cohort.__new__(Cohort)
    cohort._rows = rows
    return cohort


def rows_of(cohort: Cohort) -> Rows:
    """The inside of whatever was passed as a Cohort."""
    if not isinstance(cohort, Cohort):
        raise DataError(
            f"Expected a Cohort, not a {type(cohort).__name__}. Say what your table's columns mean first: "
            "mscm.Cohort(table, id=..., start=..., stop=..., event=...)."
        )
    return cohort._rows
