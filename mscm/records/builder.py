"""Building person-time from tables of people, of visits and of episodes of treatment."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.checks import warn_if_event_means_censored
from ..cohort.cohort import Cohort, cohort_from
from ..cohort.columns import Columns
from ..cohort.derived import add_column
from ..cohort.endings import Names
from ..cohort.reading import read_rows
from ..cohort.rows import Roles
from ..errors import DataError, check_between, check_choice
from ..files import FilePath
from ..kernels.arrays import first_rows
from .columns import add_history, baseline_columns, refuse_shared_names, visit_columns
from .dates import SECONDS
from .episodes import treated_on
from .people import listed, open_table, read_endings, read_ids, report_treatment
from .periods import cut, grid
from .timeline import read_timeline
from .visits import carry_forward, check_visits, rows_visited, wide_columns


def person_time(
    people: pd.DataFrame | FilePath,
    visits: pd.DataFrame | FilePath | None = None,
    *,
    id: str,
    entry: str | None,
    exit: str,
    event: str,
    event_value: object = None,
    censoring: Names | Mapping[str, Any] = (),
    treatment_start: str | None = None,
    visit_time: str | None = None,
    covariates: Names | None = None,
    wide: Names = (),
    every: float | None = None,
    unit: str | None = None,
    date_format: str | None = None,
    baseline: Names = (),
    lag: Names | Mapping[str, Any] = (),
    cumulative: Names = (),
    cluster: str | None = None,
    episodes: pd.DataFrame | FilePath | None = None,
    episode_start: str | None = None,
    episode_length: str | None = None,
    episode_stop: str | None = None,
    gap: float = 0,
    mark_visits: bool = False,
) -> Cohort:
    """Build a Cohort from a table of people, and tables of their visits and their prescriptions.

    A row ``(start, stop]`` holds only what was known at ``start``: each covariate's last value at or before then,
    and ``treated`` = 1 if they were on treatment then. So on a grid, a visit or a change of treatment inside a
    period takes effect when the next period starts. Values are never carried backward.

    Parameters
    ----------
    people : DataFrame, str or Path
        One row for each person. Columns that no argument names are baseline covariates, copied to every row.
    visits : DataFrame, str or Path, optional
        One row for each visit, at any times. A blank cell leaves the earlier value in force.
    id : str
        The column that identifies people, in every table.
    entry, exit : str
        The columns with the beginning and end of follow-up. Dates become time since each person's entry. Numbers
        keep their own scale, and with ``entry=None`` everyone enters at 0.
    event : str
        The column that is 1 if follow-up ended in the outcome. In the result it is 1 only on the last row.
    event_value : optional
        If `event` holds several codes, the one that means the outcome.
    censoring : str, list or dict, optional
        Other 0/1 columns to mark on the last row only, for `censoring_weights`. A dict such as ``{"lost": 2}``
        makes them from codes of `event`.
    treatment_start : str, optional
        The column with the time at which treatment started, blank if it never did. It makes the column ``treated``.
    visit_time : str, optional
        The column of `visits` with the time of each visit.
    covariates : str or list, optional
        The columns of `visits` to carry forward; by default all of them.
    wide : str or list, optional
        Covariates that `people` holds in one column for each time since entry: ``"cd4"`` for ``cd4_0``, ``cd4_6``.
    every : float, optional
        The length of a period, counted from each person's entry; the last one stops at exit. Without it, a new row
        starts at each visit and whenever treatment starts or ends.
    unit : {"days", "weeks", "months", "years"}, optional
        For dates, the unit of the result, of `every` and of `wide`; by default days. A year is 365.25 days, and a
        month a twelfth of that.
    date_format : str, optional
        How to read dates that are ambiguous, such as ``"%d/%m/%Y"``.
    baseline : str or list, optional
        For each of these columns, add ``<name>_0``: its value on the person's first row.
    lag : str, list or dict, optional
        Add ``<name>_prev``: the value on the previous row. On a first row it is 0 for a 0/1 column, and otherwise the
        value at entry; a dict such as ``{"dose": 0}`` chooses it. List ``"cd4_prev"`` too for ``cd4_prev_prev``.
    cumulative : str or list, optional
        Add ``<name>_cum``: value times duration from entry to the row's start, such as the time treated so far.
    cluster : str, optional
        As in `Cohort`.
    episodes : DataFrame, str or Path, optional
        In place of `treatment_start`, one row for each prescription or spell of one treatment. ``treated`` is 1 on a
        row whose start is covered.
    episode_start : str, optional
        The column of `episodes` with the time at which each begins.
    episode_length, episode_stop : str, optional
        One of these. The length of a supply, which is saved until earlier supplies have run out; or the first time
        at which a spell no longer covers, which may be 9999-12-31 if it is ongoing. **With dates, a length is in
        days, whatever the unit.**
    gap : float
        How long treatment still counts after cover runs out, whether or not a refill follows. Like a length, it is in
        days if times are dates, and otherwise on their own scale.
    mark_visits : bool
        Add ``visited``, for ``treatment_weights(when="visited")``. It is 1 if a visit, even one with blank values,
        fell after the previous row's start and at or before this one's.

    Returns
    -------
    Cohort
        With the new columns ``start`` and ``stop``. Where one of your columns already has the name of a new one,
        yours keeps it, the new one ends in an underscore, and a warning says so.

    Examples
    --------
    >>> import mscm, pandas as pd
    >>> people = pd.DataFrame({"id": [1, 2], "end": [5, 3], "died": [1, 0], "began": [1.5, None]})
    >>> visits = pd.DataFrame({"id": [1, 1, 2], "month": [0, 3, 0], "cd4": [400, 250, 600]})
    >>> mscm.person_time(
    ...     people, visits, id="id", entry=None, exit="end", event="died",
    ...     treatment_start="began", visit_time="month", every=2,
    ... ).data
       id  start  stop  treated  cd4  died
    0   1    0.0   2.0        0  400     0
    1   1    2.0   4.0        1  400     0
    2   1    4.0   5.0        1  250     1
    3   2    0.0   2.0        0  600     0
    4   2    2.0   3.0        0  600     0

    The refill at time 1 is saved until the first supply runs out at 2, so cover lasts until 4.

    >>> fills = pd.DataFrame({"id": [1, 1], "month": [0, 1], "supply": [2, 2]})
    >>> mscm.person_time(
    ...     people[["id", "end", "died"]], id="id", entry=None, exit="end", event="died",
    ...     episodes=fills, episode_start="month", episode_length="supply",
    ... ).data
       id  start  stop  treated  died
    0   1    0.0   4.0        1     0
    1   1    4.0   5.0        0     1
    2   2    0.0   3.0        0     0
    """
    if any(name is None for name in (id, exit, event)):
        raise DataError("id=, exit= and event= must each name a column of the table of people.")
    if every is not None:
        check_between("every", every, 0, np.inf)
    check_choice("unit", unit, (None, *SECONDS))
    if (visits is None) != (visit_time is None) or (visits is None and covariates is not None):
        raise DataError("Pass a table of visits together with visit_time=, the column that says when each was made.")
    check_choice("mark_visits", mark_visits, (True, False))
    if mark_visits and visits is None and not listed("wide", wide):
        raise DataError("mark_visits=True needs visits to mark. Pass a table of them, with visit_time=.")
    given = dict(id=id, entry=entry, exit=exit, treatment_start=treatment_start, visit_time=visit_time)
    given |= dict(episode_start=episode_start, episode_length=episode_length, episode_stop=episode_stop)
    names = {role: name for role, name in given.items() if name is not None}
    _check_episodes(episodes, names, gap)

    persons = open_table(people, "people", id)
    seen = None if visits is None else open_table(visits, "visits", id)
    supplied = None if episodes is None else open_table(episodes, "episodes", id)
    from_file = persons.from_file or (seen is not None and seen.from_file)
    ids, endings = read_ids(persons, id), read_endings(persons, event, event_value, censoring)
    warn_if_event_means_censored(event, event_value)

    stems = {stem: wide_columns(persons, stem) for stem in listed("wide", wide)}
    measured = [] if seen is None else visit_columns(seen, covariates, names)
    fixed = baseline_columns(persons, names, [*endings, *(name for stem in stems.values() for name in stem)])
    refuse_shared_names([*fixed, *endings, *stems, *measured], from_file)

    timeline = read_timeline(persons, seen, supplied, names, measured, stems, unit, date_format, gap)
    if every is None:
        timeline, _ = timeline.merged_with(np.empty(0))
        person, start = timeline.changes()
    else:
        person, start = grid(timeline.entry, timeline.exit, every, len(fixed) + len(stems) + len(measured) + 5)
        timeline, start = timeline.merged_with(start)
    if (empty := timeline.exit <= timeline.entry).any():
        raise DataError(
            f"Exit ('{exit}') is not after entry for {persons.who(empty)}. Correct the times or leave those people "
            "out. For an event on the day of entry, add a small amount such as half a day to the exit."
        )
    person, start, stop = cut(person, start, timeline.entry, timeline.exit)
    last = np.roll(first_rows(person), -1)

    theirs: dict[Any, Any] = {name: persons.find(name).take(person).reset_index(drop=True) for name in fixed}
    for source in timeline.visits:
        theirs |= carry_forward(check_visits(source, timeline.exit, ids), person, start, ids)
    theirs |= {name: (ended[person] & last).astype(int) for name, ended in endings.items()}
    ours: dict[str, Any] = {"start": start, "stop": stop}
    if treatment_start is not None:
        treated = timeline.treatment[person] <= start
        report_treatment(persons, treatment_start, timeline.treatment, timeline.entry, timeline.exit, treated[last])
        ours["treated"] = treated.astype(int)
    if episode_start is not None:
        treated = treated_on(timeline.cover, person, start, timeline.entry, timeline.exit, episode_start, ids)
        ours["treated"] = treated.astype(int)
    if mark_visits:
        ours["visited"] = rows_visited(timeline.visits, person, start).astype(int)

    table = pd.DataFrame({persons.header(id): ids.take(person)} | theirs)
    added = {name: add_column(table, name, values, k) for k, (name, values) in enumerate(ours.items(), start=1)}
    columns = Columns(table, lambda rows: persons.who(person[rows]), from_file=from_file)
    add_history(columns, person, stop - start, baseline, lag, cumulative)
    roles = Roles(event, id, added["start"], added["stop"], cluster=cluster, tolerance=timeline.tolerance)
    rows = read_rows(table, from_file, replace(roles, endings=tuple(endings)))
    return cohort_from(rows)


def _check_episodes(episodes: object, names: dict[str, str], gap: float) -> None:
    if isinstance(gap, bool) or not isinstance(gap, Real) or not 0 <= float(gap) < np.inf:
        raise DataError(f"gap must be a number that is 0 or more, in days if times are dates, not {gap!r}.")
    given = {role for role in names if role.startswith("episode_")}
    if episodes is None:
        if given or gap:
            raise DataError("episode_start=, episode_length=, episode_stop= and gap= need a table in episodes=.")
    elif "treatment_start" in names:
        raise DataError("treatment_start= and episodes= would both make the column 'treated'. Pass one of them.")
    elif "episode_start" not in given or len(given) != 2:
        raise DataError(
            "Pass episodes= together with episode_start=, and with either episode_length= (for supplies) or "
            "episode_stop= (for spells)."
        )
