"""A part of a Cohort: its follow-up until some time, or some of its people."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, check_between, quoted, warn
from ..kernels.arrays import Flags
from .condition import Condition
from .endings import CHANCE, Names, binary_columns, like_a_covariate, too_often_last
from .reading import read_rows
from .rows import Rows


def cut_at(rows: Rows, time: float, endings: Names | None) -> Rows:
    check_between("time", time, rows.start.min(), np.inf)
    rounding, roles, header = rows.tolerance * abs(time), rows.roles, rows.columns.header
    kept = rows.start < time - rounding
    cut = kept & (rows.stop > time + rounding)
    if cut.any() and roles.stop is None:
        raise DataError(
            f"time='{roles.time}' numbers whole periods, so follow-up cannot end at {time:g}. Choose a whole number."
        )
    table = rows.table.copy()
    for name in _endings(rows, cut) if endings is None else declared_endings(rows, endings):
        _clear(table, rows, name, rows.columns.binary(name), cut)
    _clear(table, rows, header(roles.event), rows.event, cut, coded=roles.event_value is not None)
    if cut.any() and roles.stop is not None:
        name, stop = header(roles.stop), np.empty(len(rows))
        stop[rows.order] = np.where(cut, time, rows.columns.numbers(roles.stop))
        table[name] = stop.astype(np.int64) if table[name].dtype.kind in "iu" and time == int(time) else stop

    if rows.subcohort is not None:
        member = rows.subcohort.member[rows.person]
        if (late := member & rows.first & ~kept).any():
            raise DataError(
                f"Some of the subcohort, {rows.who(late)}, enter after time {time:g}, and how many of the whole cohort "
                "do is unknown. Choose a later time, or make a new Cohort with the right cohort_size."
            )
        # Someone who was measured for a later event is no longer a case, so would not have been sampled.
        kept &= member | (rows.event & kept & ~cut)[rows.last][rows.person]
    if cut.any() or not kept.all():
        leavers = rows.last & (np.abs(rows.stop - time) <= rounding)
        rows = replace(rows, roles=replace(roles, closed=(time, int(leavers.sum()))))
    return keep_rows(rows, table, kept)


def declared_endings(rows: Rows, endings: Any) -> list[str]:
    names = list(endings) if pd.api.types.is_list_like(endings) else [endings]
    for name in names:
        if (early := rows.columns.binary(name) & ~rows.last).any():
            raise DataError(
                f"Column '{name}' is 1 before the last row of {rows.who(early)}, so it does not say how follow-up "
                "ended. Leave it out of endings=."
            )
    return [rows.columns.header(name) for name in names]


def _endings(rows: Rows, cut: Flags) -> list[str]:
    """The 0/1 columns that mark how some row that is cut would have ended."""
    if not (cut & rows.last).any():
        return []
    known, sure, likely = rows.roles.endings, [], []
    for name, ones in binary_columns(rows).items():
        if not (ones & cut).any() or (ones & ~rows.last).any() or (rows.roles.all_endings and name not in known):
            continue
        # Once some endings are named, another needs more to show for it than a few rows that lack the outcome.
        telling = not known or (1 - rows.event[rows.last].mean()) ** ones.sum() < CHANCE
        if name in known or too_often_last(rows, ones):
            sure.append(name)
        elif telling and not like_a_covariate(rows, ones):
            likely.append(name)
    if likely:
        warn(
            f"{quoted(likely)} seems to say how follow-up ended, so it is now 0 on the rows that were cut short. Name "
            "such columns in endings= to confirm that, or pass endings=[] if it is a covariate."
        )
    return sure + likely


def _clear(table: pd.DataFrame, rows: Rows, name: str, marked: Flags, cut: Flags, *, coded: bool = False) -> None:
    """On the rows that are cut, write the column's own way of saying that nothing happened."""
    column, cleared = rows.columns.in_order(name), cut & rows.last & (marked | coded)
    if not cleared.any():
        return
    # Where follow-up goes on, nothing has happened. Without such rows, any code but the event's may be the one.
    codes = list(column[~rows.last if (~rows.last).any() else ~marked].unique())
    if coded and len(codes) != 1:
        if 0 not in codes or rows.roles.event_value == 0:
            raise DataError(
                f"Follow-up is cut short for {rows.who(cleared)}, but it is not clear which code of '{name}' means "
                "that nothing happened. Recode it as a 0/1 column for the event, with others for other endings."
            )
        codes = [0]
    if not codes:  # every row is marked
        table[name], codes = np.ones(len(table), dtype=int), [0]
    values = table[name].array.copy()
    values[rows.order[cleared]] = codes[0]
    table[name] = pd.Series(values, index=table.index, dtype=table[name].dtype)


def restrict(rows: Rows, text: str) -> Rows:
    if rows.subcohort is not None:
        raise DataError(
            "A case-cohort sample does not say how many of the whole cohort are in a subgroup. Select the rows of "
            ".data, and make a new Cohort with the subgroup's own cohort_size."
        )
    condition, roles, header = Condition(text, "condition"), rows.roles, rows.columns.header
    future = {header(name) for name in (roles.event, roles.stop, *roles.endings) if name is not None}
    if late := [name for name in condition.variables if header(name) in future]:
        raise DataError(
            f'The subgroup "{text}" uses {quoted(late)}, which is not known at entry, so it would select people by '
            "their future. Use baseline columns. To end follow-up sooner, use .until(time)."
        )
    chosen = condition.holds(condition.read(rows))
    for name in condition.variables:
        if (changes := rows.varies(name)).any():
            raise DataError(
                f"Column '{name}' changes over time for {rows.who(changes)}, so it would select people by their "
                f"future. Use its value at entry, which person_time(baseline='{name}') adds as '{name}_0'."
            )
    if not chosen.any():
        raise DataError(f'Nobody is in the subgroup "{text}". Check its units and codes.')
    _warn_if_chosen_by_the_future(rows, text, chosen[rows.first])
    return keep_rows(rows, rows.table, chosen)


def _warn_if_chosen_by_the_future(rows: Rows, text: str, chosen: Flags) -> None:
    """'Ever treated' and 'completed the study' are constant, but they are just the people on whom some 1 falls."""
    if max(chosen.mean(), 1 - chosen.mean()) ** len(chosen) > CHANCE:
        return
    for name, ones in ({rows.roles.event: rows.event} | binary_columns(rows)).items():
        ever = np.bincount(rows.person, ones) > 0
        later = name == rows.roles.event or (ever != ones[rows.first]).any()
        if later and ((ever == chosen).all() or (ever != chosen).all()):
            warn(
                f'The subgroup "{text}" is exactly the people who {"ever" if ever[chosen].any() else "never"} have '
                f"'{name}' during follow-up. Selecting people by their future biases the estimate. Use only what was "
                "known at entry."
            )
            return


def keep_rows(rows: Rows, table: pd.DataFrame, kept: Flags) -> Rows:
    """The `kept` rows of a table like the cohort's own, in the user's order and with their index."""
    roles = replace(rows.roles, tolerance=rows.tolerance)
    return read_rows(table.take(np.sort(rows.order[kept])), rows.from_file, roles)
