"""From a table's id, time and event columns to checked Rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError, check_count, quoted, warn
from ..files.names import fold
from ..kernels.arrays import Flags, Floats, Integers
from .columns import NO_EXIT, Columns, factorize, naming, same_but_for, warn_of_spellings
from .rows import Roles, Rows, Subcohort
from .times import SINGLE_PRECISION_TOLERANCE, merge_rounding

NO_CLUSTERED_SAMPLE = "A case-cohort sample's variance takes people as independent, so it cannot have cluster=."


def read_rows(table: pd.DataFrame, from_file: bool, roles: Roles) -> Rows:
    """Check and sort a table, which nobody may change afterwards."""
    if len(table) == 0:
        raise DataError("The table has no rows. Check the filter or the file that produced it.")
    time_columns = [name for name in (roles.start, roles.stop, roles.time) if name is not None]

    person, ids = read_people(table, roles.id, from_file)
    unsorted = Columns(table, naming(ids, person, by_row=roles.id is None), from_file=from_file)
    start, stop = _read_intervals(unsorted, roles.start, roles.stop, roles.time)
    single = any(str(unsorted.complete(name).dtype).lower() == "float32" for name in time_columns)
    tolerance = SINGLE_PRECISION_TOLERANCE if single else roles.tolerance
    start, stop = merge_rounding(start, stop, tolerance)
    event = read_events(unsorted, roles.event, roles.event_value)

    in_order = (person[1:] > person[:-1]) | ((person[1:] == person[:-1]) & (start[1:] > start[:-1]))
    order = np.arange(len(person)) if in_order.all() else np.lexsort((stop, start, person))
    start, stop, event, person = start[order], stop[order], event[order], person[order]
    rows = Rows(table, from_file, roles, ids, tolerance, start, stop, event, person, person, order)
    _check_histories(rows, time_columns)
    return with_subcohort(_with_clusters(rows))


def read_people(table: pd.DataFrame, id: str | None, from_file: bool) -> tuple[Integers, pd.Index]:
    position = np.arange(len(table))
    if id is None:
        return position, table.index
    by_row = Columns(table, naming(table.index, position, by_row=True), from_file=from_file)
    column = by_row.complete(id)
    person, ids = factorize(column)
    if column.dtype.kind == "O" and len({str(name).strip().lower() for name in ids.tolist()}) < len(ids):
        if pair := same_but_for(lambda name: str(name).strip(), ids):
            raise DataError(
                f"Column '{id}' has both {quoted(pair)}, which would be two people. Spell each id one way: "
                f"table['{id}'].astype(str).str.strip() does that."
            )
        warn_of_spellings(id, column, ids)
    return person, ids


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
    columns.complete(stop, NO_EXIT)
    stops = columns.numbers(stop)
    return np.zeros(len(stops)) if start is None else columns.numbers(start), stops


def read_events(columns: Columns, event: str, event_value: object, argument: str = "event_value") -> Flags:
    columns.complete(
        event,
        "If they were lost or censored on that row, put 0 there and keep them. Where the row's outcome was never seen, "
        "censoring_weights(timing='start') then gives it no weight.",
    )
    if event_value is None:
        return columns.binary(event, "Pass event_value= to say which code is the outcome.")
    if not pd.api.types.is_scalar(event_value):
        raise DataError(f"{argument} must be one code, not {event_value!r}. To combine codes, make a 0/1 column.")
    codes, levels = columns.groups(event)
    if event_value not in levels:
        raise DataError(
            f"{argument}={event_value!r} never occurs in column '{event}', whose codes are {quoted(levels, most=8)}. "
            "Pass one of those."
        )
    if others := [level for level in levels if level != event_value and fold(level) == fold(event_value)]:
        warn(
            f"Only {event_value!r} counts as the outcome in column '{event}', so "
            f"{columns.who(np.isin(codes, [levels.index(level) for level in others]))}, with {quoted(others)}, "
            "had none. Spell them alike."
        )
    return codes == levels.index(event_value)


def _check_histories(rows: Rows, time_columns: list[str]) -> None:
    """Refuse rows that cannot be anyone's follow-up."""
    times = " and ".join(f"'{name}'" for name in time_columns)
    start, stop = rows.start, rows.stop
    # Forgetting `start` makes every row begin at 0, which shows up here as an overlap.
    forgot_start = " If people have several rows, pass start= (or time=) too." if len(time_columns) == 1 else ""
    _refuse(
        rows,
        stop <= start,
        f"A row does not stop after it starts ({times})",
        "Correct the times. For an event on the day of entry, add a small amount such as half a day to the stop.",
    )
    _refuse(
        rows,
        rows.after_first((start[1:] == start[:-1]) & (stop[1:] == stop[:-1])),
        f"Two rows are duplicates in {times}",
        "Keep one row for each person and interval; a merge of two tables often causes this.",
    )
    _refuse(
        rows,
        rows.after_first(start[1:] < stop[:-1]),
        f"Two rows overlap in {times}",
        f"Each row must start when the previous one stops, or later.{forgot_start}",
    )
    _refuse(
        rows,
        rows.event & ~rows.last,
        f"More rows follow the event in column '{rows.roles.event}'",
        "Mark the event only on the row that it ends, and remove any follow-up after it.",
    )


def _refuse(rows: Rows, wrong: Flags, fault: str, remedy: str) -> None:
    if wrong.any():
        row = wrong.argmax()
        example = f"({rows.start[row]:.10g}, {rows.stop[row]:.10g}]"
        raise DataError(f"{fault} for {rows.who(wrong)}, first at {example}. {remedy}")


def _with_clusters(rows: Rows) -> Rows:
    if (name := rows.roles.cluster) is None:
        return rows
    if rows.roles.subcohort is not None:
        raise DataError(NO_CLUSTERED_SAMPLE)
    cluster, levels = rows.columns.groups(name)
    rows.one_per_person(cluster, name)
    if len(levels) < 2:
        raise DataError(f"Column '{name}' has one value, and one cluster gives no standard error. Omit cluster=.")
    return replace(rows, cluster=cluster)


def with_subcohort(rows: Rows) -> Rows:
    """The rows with their case-cohort design, if their roles declare one."""
    subcohort, cohort_size, sampling_strata = rows.roles.subcohort, rows.roles.cohort_size, rows.roles.sampling_strata
    if subcohort is None and cohort_size is None and sampling_strata is None:
        return rows
    if subcohort is None or cohort_size is None:
        raise DataError("A case-cohort sample needs both subcohort= (a 0/1 column) and cohort_size= (a number).")
    member = rows.one_per_person(rows.columns.binary(subcohort), subcohort)
    case = rows.event[rows.last]
    if not (member | case).all():
        raise DataError(
            f"A case-cohort sample holds only cases and subcohort members, but '{subcohort}' is 0 with no event "
            f"for {rows.who(~(member | case)[rows.person])}. Remove them, and count them in cohort_size."
        )
    if isinstance(cohort_size, Mapping) != (sampling_strata is not None):
        raise DataError(
            "For a stratified subcohort, pass sampling_strata= (a column) and cohort_size= as a dict with the size of "
            "each of its levels. Otherwise cohort_size is one number."
        )
    stratum, levels, sizes = np.zeros(len(case), dtype=np.intp), [None], {None: cohort_size}
    if sampling_strata is not None:
        codes, levels = rows.columns.groups(sampling_strata)
        stratum, sizes = rows.one_per_person(codes, sampling_strata), cohort_size
        if set(sizes) != set(levels):
            raise DataError(
                f"cohort_size has the keys {quoted(sizes)}, but the levels of '{sampling_strata}' in the sample are "
                f"{quoted(levels)}. Give one size for each level."
            )
    for code, level in enumerate(levels):
        where, here = "" if level is None else f" with {sampling_strata} = {level}", stratum == code
        check_count("cohort_size", sizes[level])
        if sizes[level] < here.sum():
            raise DataError(
                f"cohort_size is {sizes[level]:,}, but the sample{where} already has {here.sum():,} people, "
                f"{member[here].sum():,} of them in '{subcohort}'. Give the size of the whole cohort."
            )
        if not member[here].any():
            raise DataError(f"Nobody{where} is in the subcohort: '{subcohort}' is always 0. Check its coding.")
    design = Subcohort(member, case, stratum, levels, np.array([sizes[level] for level in levels]))
    return replace(rows, subcohort=design)
