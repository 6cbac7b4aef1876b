"""The columns that say how follow-up ended, other than in the outcome: loss, and competing events."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..errors import DataError, quoted, warn
from ..kernels.arrays import Flags
from .rows import Rows

Names = str | Sequence[str]
RECODE = "Make a 0/1 column for each ending, such as died = (status == 2)."
CHANCE = 1e-6  # a pattern less likely than this is no coincidence
FEW_FINISHERS = 5


def read_ending(rows: Rows, name: str) -> Flags:
    """A column that is 1 on the row where something other than the outcome ends a person's follow-up."""
    ended = rows.columns.binary(name, RECODE)
    if (early := ended & ~rows.last).any():
        raise DataError(
            f"Column '{name}' is 1 before the last row of {rows.who(early)}. It should be 1 only on the row that it "
            "ends, with no follow-up after that."
        )
    if (both := ended & rows.event).any():
        raise DataError(
            f"Column '{name}' and the outcome '{rows.roles.event}' both end the follow-up of {rows.who(both)}. "
            "Keep whichever came first."
        )
    return ended


def read_endings(rows: Rows, names: Names, argument: str) -> dict[str, Flags]:
    """The same for each column that an argument names, by header."""
    listed = [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else []
    if not listed or len(listed) == len(rows) > 10:  # none, or the column's values in place of its name
        example = "lost" if argument == "lost" else "died"
        raise DataError(f"{argument} must name at least one 0/1 column, such as '{example}'.")
    if isinstance(names, Mapping) or any(not isinstance(x, str) and x not in rows.columns.names for x in listed):
        raise DataError(f"{argument} takes the names of 0/1 columns, not codes. {RECODE}")
    endings = {rows.columns.header(name): read_ending(rows, name) for name in listed}
    check_one_ending(rows, endings)
    for name, ended in endings.items():
        if argument == "lost":
            warn_if_finishers_are_lost(rows, name, ended, unseen=True)
        if argument == "competing":
            _check_cut_by_until(rows, name, ended)
    return endings


def read_competing(rows: Rows, names: Names, losses: dict[str, Flags]) -> dict[str, Flags]:
    """The competing events, which the weights for those `losses` must leave to happen."""
    endings = read_endings(rows, names, "competing")
    for loss, lost in losses.items():
        for name, ended in endings.items():
            if (both := ended & lost).any():
                raise DataError(
                    f"competing= leaves '{name}' to happen, but the weights for '{loss}' treat it as "
                    f"censoring, for {rows.who(both)}. For the real-world risk, weight for loss alone. For the risk "
                    "had it been prevented, keep the weights and use kaplan_meier or omit competing=."
                )
    return endings


def any_of(endings: dict[str, Flags], rows: Rows) -> Flags:
    return np.any([np.zeros(len(rows), dtype=bool), *endings.values()], axis=0)


def check_one_ending(rows: Rows, endings: dict[str, Flags]) -> None:
    twice = np.sum(list(endings.values()), axis=0) > 1
    if twice.any():
        names = quoted(name for name, ended in endings.items() if ended[twice].any())
        raise DataError(f"Columns {names} both end the follow-up of {rows.who(twice)}. Keep whichever came first.")


def _check_cut_by_until(rows: Rows, name: str, ended: Flags) -> None:
    if rows.roles.closed is None:
        return
    time, leavers = rows.roles.closed
    if (at_close := ended & (rows.stop >= time - rows.tolerance * abs(time))).sum() > leavers:
        raise DataError(
            f"Column '{name}' still marks endings that came after until({time:g}), among {rows.who(at_close)}. Make "
            f"it before cutting follow-up, and name it there: until({time:g}, endings='{name}')."
        )


def warn_if_finishers_are_lost(rows: Rows, name: str, lost: Flags, *, unseen: bool) -> None:
    """A column such as 1 - event also marks everyone who was followed until the study closed."""
    at_close = rows.stop == rows.stop.max()
    finishers, earlier = lost[at_close & ~rows.event], lost[~at_close & ~rows.event]
    if finishers.sum() < FEW_FINISHERS or not (unseen or earlier.any()):
        return
    just_before = lost[(rows.stop == rows.start[at_close].max()) & ~rows.event]  # loss may rise towards the close
    if finishers.mean() >= (1 + max((own.mean() for own in (earlier, just_before) if len(own)), default=1)) / 2:
        harm = "their last outcome counts as unseen" if unseen else "its model confuses them with those who were lost"
        warn(
            f"Column '{name}' is 1 for {finishers.mean():.0%} of those who reach time {rows.stop.max():g} without the "
            f"outcome, such as {rows.who(lost & at_close)}. So {harm}, which biases the estimates. If they simply "
            f"finished the study, set '{name}' to 0 for them."
        )


def too_often_last(rows: Rows, marked: Flags) -> bool:
    """Whether the marks fall only on last rows, too often for chance, given how many people leave after each row."""
    if (marked & ~rows.last).any():
        return False
    leaving = np.bincount(rows.visit, rows.last) / np.bincount(rows.visit)
    return bool(np.log(leaving[rows.visit[marked]]).sum() < np.log(CHANCE))


def like_a_covariate(rows: Rows, marked: Flags) -> bool:
    """A covariate occurs both with and without the outcome. An ending does not."""
    return len(np.unique(rows.event[marked])) > 1


def ending_columns(rows: Rows) -> list[str]:
    """The headers of those that were declared and, unless they are all, of any others that behave like them."""
    found = [rows.columns.header(name) for name in (rows.roles.event, *rows.roles.endings)]
    if rows.roles.all_endings:
        return found
    earlier = rows.order[~rows.last]
    for name in rows.table.columns.drop_duplicates(keep=False).drop([*found, *rows.time_columns], errors="ignore"):
        column = rows.table[name]
        if not len(earlier) or column.iloc[earlier[:1000]].astype(str).nunique() > 1:  # rules out nearly every column
            continue
        codes = rows.columns.in_order(name).factorize()[0]
        marked = codes != codes[~rows.last][0]
        before_the_end = (marked & (rows.start < rows.start.max())).any()
        if marked.any() and rows.last[marked].all() and (before_the_end or not like_a_covariate(rows, marked)):
            found.append(name)
    return found
