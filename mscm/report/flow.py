"""The flow of people through a study: who entered, and how each one's follow-up ended."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..cohort import Cohort, rows_of
from ..cohort.checks import warn_if_id_is_missing
from ..cohort.endings import Names, any_of, read_endings
from ..errors import DataError, check_count
from .groups import changers, read_groups
from .table import Table


def flow(
    cohort: Cohort,
    *,
    endings: Names | None = None,
    by: str | None = None,
    earlier: Mapping[str, int | Cohort] | None = None,
) -> Table:
    """Account for everyone: the people, their events, their losses and their person-time.

    Each person is counted under exactly one ending. ``summary()`` has a row for each count, and a column for all the
    people and for each group.

    Parameters
    ----------
    cohort : Cohort
    endings : str or list of str, optional
        0/1 columns that mark the last row of a person who was lost, or had a competing event.
    by : str, optional
        A column whose value *at entry* defines groups. If it changes later, as treatment may, those people stay in
        their group, and the table counts them.
    earlier : dict, optional
        The steps that led to this cohort, each with its number of people or its Cohort, such as
        ``{"In the registry": 5200, "Aged 40 or more": 5050}``.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.statins(500, seed=1, competing=True)
    >>> counts = mscm.flow(cohort, endings=["lost", "died"], by="statin").summary()["All"]
    >>> int(counts["People"]), int(counts.filter(like="Ended").sum())
    (500, 500)
    """
    rows = rows_of(cohort)
    warn_if_id_is_missing(rows, "each row is counted as a person")
    named = {} if endings is None else read_endings(rows, endings, "endings")
    censored, end = ~(rows.event | any_of(named, rows))[rows.last], rows.stop.max()
    everyone, stayed = np.ones(len(rows.ids), dtype=bool), rows.stop[rows.last] == end
    people = {"People": everyone, f"Ended in the outcome ({rows.roles.event})": rows.event[rows.last]}
    people |= {f"Ended in '{name}'": ended[rows.last] for name, ended in named.items()}
    people[f"Ended otherwise before time {end:g}"] = censored & ~stayed
    people[f"Ended at time {end:g}, still at risk"] = censored & stayed
    groups, notes = {"All": everyone}, ["Percentages are of each column's people. Nothing is weighted."]
    if by is not None:
        groups |= read_groups(rows, by, np.flatnonzero(rows.first))
        if (changed := changers(rows, by)).any():
            people[f"Changed '{by}' after entry"] = changed
            notes.append(f"Groups are by '{by}' at entry. Events and time count there even after it has changed.")
    if rows.subcohort is not None:
        notes.append(f"These are the counts in a case-cohort sample from {rows.subcohort.sizes.sum():,} people.")
    time = np.bincount(rows.person, rows.stop - rows.start)

    numbers, text = {}, {}
    for name, own in groups.items():
        counts = {step: int(flags[own].sum()) for step, flags in people.items()}
        text[name] = {step: f"{count:,} ({count / own.sum():.1%})" for step, count in counts.items()}
        text[name] |= {"People": f"{own.sum():,}", "Person-time": f"{time[own].sum():,.1f}".removesuffix(".0")}
        numbers[name] = {**counts, "Person-time": time[own].sum()}
    steps = _steps({} if earlier is None else earlier, len(rows.ids))
    index = pd.Index([step for step, _ in steps] + list(text["All"]))
    if not index.is_unique:
        raise DataError(f"The table already has a row called '{index[index.duplicated()][0]}'. Rename that step.")
    numbers["All"] |= dict(steps)
    text["All"] |= {step: f"{count:,}" for step, count in steps}
    return Table("The flow of people", pd.DataFrame(numbers, index), pd.DataFrame(text, index).fillna(""), notes)


def _steps(earlier: Mapping[str, int | Cohort], remaining: int) -> list[tuple[str, int]]:
    """Each earlier step's people, and those excluded between it and the next."""
    if not isinstance(earlier, Mapping):
        raise DataError("earlier must be a dict of steps in order, such as {'In the registry': 5200}.")
    sizes = [len(rows_of(size).ids) if isinstance(size, Cohort) else size for size in earlier.values()]
    for name, size in zip(earlier, sizes, strict=True):
        check_count(f"The number of people at the step '{name}'", size)
    steps = []
    for number, (name, size, after) in enumerate(zip(earlier, sizes, [*sizes[1:], remaining], strict=False), start=1):
        if size < after:
            raise DataError(
                f"The step '{name}' has {size:,} people, but {after:,} come after it. List the steps in order, each "
                "with the number who remain and not the number excluded."
            )
        steps += [(str(name), size), *([(f"Excluded after step {number}", size - after)] * (size > after))]
    return steps
