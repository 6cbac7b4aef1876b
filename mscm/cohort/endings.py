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
    ended, own = rows.columns.binary(name, RECODE), rows.roles.own_weights
    if _outlives_until(rows, ended) or (own and rows.columns.header(name) in own.spoilt):
        raise DataError(
            f"Column '{name}' was not known to be an ending when follow-up was cut by until() or made into trials, so "
            f"it is now wrong for some of {rows.who(ended)}. Make it first, and give it to Cohort as endings=."
        )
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
    for name, ended in endings.items() if argument == "lost" else ():
        warn_if_finishers_are_lost(rows, name, ended, unseen=True)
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


def _outlives_until(rows: Rows, ended: Flags) -> bool:
    """Whether more rows are marked at the time when `until` closed the study than were ending then anyway."""
    time, leavers = rows.roles.closed or (np.inf, 0)
    return bool((ended & (rows.stop >= time * (1 - np.sign(time) * rows.tolerance))).sum() > leavers)


def warn_if_finishers_are_lost(rows: Rows, name: str, lost: Flags, *, unseen: bool) -> None:
    """A column such as 1 - event also marks everyone who was followed until the study closed."""
    survived, margin = ~rows.event, 0.03 * (rows.stop.max() - rows.start.min())  # last visits are not all on one day
    for close in np.quantile(rows.stop[rows.last], [1, 0.98, 0.9], method="lower"):  # and a few people may stay on
        at_close = np.abs(rows.stop - close) <= margin
        finishers, earlier = lost & at_close, lost[survived & (rows.stop < close - margin)]
        share = finishers.sum() / max(np.count_nonzero(survived & rows.last & (rows.stop >= close - margin)), 1)
        just_before = lost[survived & (rows.stop == np.median(rows.start[at_close]))]  # loss may rise towards the close
        usual = max((own.mean() for own in (earlier, just_before) if len(own)), default=1)
        sudden = finishers.sum() >= FEW_FINISHERS + 3 * lost[np.abs(rows.stop - close + 2 * margin) < margin].sum()
        if sudden and share >= (1 + usual) / 2 and (unseen or earlier.any()):
            harm = "their last outcome counts as unseen" if unseen else "its model confuses them with the lost"
            return warn(
                f"Column '{name}' is 1 for {share:.0%} of those who reach time {close:g} without the outcome, such as "
                f"{rows.who(finishers)}. So {harm}, which biases the estimates. If they simply finished the study, set "
                f"'{name}' to 0 for them."
            )


def binary_columns(rows: Rows) -> dict[str, Flags]:
    """Every 0/1 column that has no role."""
    roles, columns = rows.roles, rows.columns
    taken = [*rows.time_columns, *(columns.header(x) for x in (roles.event, roles.id, roles.subcohort) if x)]
    taken += [] if roles.own_weights is None else [roles.own_weights.column]
    names = [name for name in rows.table.columns.drop_duplicates(keep=False) if name not in taken]
    return {name: columns.binary(name) for name in names if columns.is_binary(name)}


def spoilt_endings(rows: Rows, running: list[str]) -> tuple[str, ...]:
    """The columns that could not say how a trial ended, were all but the `running` ones frozen at its start."""
    marks, later = binary_columns(rows).items(), ~rows.first
    return tuple(x for x, ones in marks if _outlives_until(rows, ones) or (x not in running and ones[later].any()))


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
