"""The Cohort: a user's table together with what its columns mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, quoted
from ..kernels.arrays import Flags, Floats, Integers
from .columns import Columns
from .histories import Histories, name_people
from .subcohort import read_subcohort
from .times import SINGLE_PRECISION_TOLERANCE, TOLERANCE, merge_rounding


class Cohort:
    """A checked table of follow-up, with one row for each person and interval ``(start, stop]``.

    A row's covariates and treatment hold throughout its interval, and its event happens at ``stop``. Times may be
    negative. Late entry and gaps are allowed; overlaps and rows after the event are not.

    Parameters
    ----------
    data : DataFrame
        The rows, in any order and with any index. It is copied, and never altered.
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

    Examples
    --------
    >>> import mscm, pandas as pd
    >>> table = pd.DataFrame({"man": [1, 1, 2], "month": [0, 1, 0], "death": [0, 1, 0]})
    >>> mscm.Cohort(table, id="man", time="month", event="death")
    Cohort: 2 people, 3 rows, 1 event ('death'), followed from 0 to 2
    """

    def __init__(
        self,
        data: pd.DataFrame,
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
    ) -> None:
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"data must be a pandas DataFrame, not a {type(data).__name__}. Try pd.read_csv(path).")
        if len(data) == 0:
            raise DataError("The table has no rows. Check the filter or the file that produced it.")
        self._table = data.copy()
        self._roles: dict[str, Any] = dict(
            event=event, id=id, start=start, stop=stop, time=time, event_value=event_value
        )
        self._roles |= dict(subcohort=subcohort, cohort_size=cohort_size, sampling_strata=sampling_strata)
        time_columns = [name for name in (start, stop, time) if name is not None]

        person, ids = _read_people(self._table, id)
        unsorted = Columns(self._table, lambda rows: name_people(ids, person[rows], by_row=id is None))
        starts, stops = _read_intervals(unsorted, start, stop, time)
        single = any(str(data[name].dtype).lower() == "float32" for name in time_columns)
        tolerance = SINGLE_PRECISION_TOLERANCE if single else TOLERANCE
        starts, stops = merge_rounding(starts, stops, tolerance)
        events = _read_events(unsorted, event, event_value)

        order = np.lexsort((stops, starts, person))
        self._histories = Histories(
            ids, id is None, person[order], starts[order], stops[order], events[order], order, tolerance
        )
        self._histories.check(time_columns=time_columns, event_column=event)
        already_sorted = (np.diff(order) == 1).all()
        self._columns = Columns(self._table, self._histories.who, None if already_sorted else order)
        self._subcohort = read_subcohort(self._columns, self._histories, subcohort, cohort_size, sampling_strata)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the checked table, in your order and with your index. To change it, use `assign`."""
        return self._table.copy()

    def assign(self, **columns: Any) -> "Cohort":
        """A new Cohort with columns added or replaced. The arguments are those of ``DataFrame.assign``."""
        return Cohort(self._table.assign(**columns), **self._roles)

    def _sampling_weights(self) -> Floats:
        """How many of the whole cohort's people each row stands for: 1, except in a case-cohort sample."""
        person = self._histories.person
        return np.ones(len(person)) if self._subcohort is None else self._subcohort.sampling_weights()[person]

    def __repr__(self) -> str:
        rows, design = self._histories, self._subcohort
        sampled = "" if design is None else f"; a subcohort of {design.member.sum():,} from {design.sizes.sum():,}"
        return (
            f"Cohort: {describe_size(len(rows.ids), len(rows.person), int(rows.event.sum()))} "
            f"('{self._roles['event']}'), followed from {rows.start.min():g} to {rows.stop.max():g}{sampled}"
        )


def describe_size(people: int, rows: int, events: int) -> str:
    counts = [(people, "person", "people"), (rows, "row", "rows"), (events, "event", "events")]
    return ", ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts)


def check_cohort(cohort: object) -> None:
    if not isinstance(cohort, Cohort):
        raise DataError(
            f"Expected a Cohort, not a {type(cohort).__name__}. Say what your table's columns mean first: "
            "mscm.Cohort(table, id=..., start=..., stop=..., event=...)."
        )


def _read_people(table: pd.DataFrame, id: str | None) -> tuple[Integers, pd.Index]:
    position = np.arange(len(table))
    if id is None:
        return position, table.index
    by_row = Columns(table, lambda rows: name_people(table.index, position[rows], by_row=True))
    return pd.factorize(by_row.complete(id), sort=True)


def _read_intervals(columns: Columns, start: str | None, stop: str | None, time: str | None) -> tuple[Floats, Floats]:
    if time is not None and start is None and stop is None:
        periods = columns.numbers(time)
        fractional = np.abs(periods - np.round(periods)) > 1e-6
        if fractional.any():
            raise DataError(
                f"time='{time}' should number the periods 0, 1, 2, ..., but it has fractions for "
                f"{columns.who(fractional)}. If it is the time at which follow-up ends, pass stop='{time}' instead."
            )
        return np.round(periods), np.round(periods) + 1
    if time is not None or stop is None:
        raise DataError(
            "Say when each row begins and ends: pass either stop= (with start=, unless every row starts at 0), "
            "or time= for a column that numbers periods of length 1."
        )
    stops = columns.numbers(stop)
    return np.zeros(len(stops)) if start is None else columns.numbers(start), stops


def _read_events(columns: Columns, event: str, event_value: object) -> Flags:
    if event_value is None:
        return columns.binary(event, "Pass event_value= to say which code is the outcome.")
    if not pd.api.types.is_scalar(event_value):
        raise DataError(f"event_value must be one code, not {event_value!r}. To combine codes, make a 0/1 column.")
    codes, levels = columns.groups(event)
    if event_value not in levels:
        raise DataError(
            f"event_value={event_value!r} never occurs in column '{event}', whose codes are {quoted(levels, most=8)}. "
            "Pass one of those."
        )
    return codes == levels.index(event_value)
