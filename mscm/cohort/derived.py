"""A Cohort made of copies of another's rows: clones, or the participants of many trials."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..files.names import free_name
from ..kernels.arrays import MOST_CELLS, MOST_ROWS, Flags, Floats, Integers
from .cohort import Cohort, cohort_from
from .reading import read_rows
from .rows import OwnWeights, Rows


def check_size(count: float, columns: int, remedy: str) -> None:
    if count > MOST_ROWS or count * columns > MOST_CELLS:
        raise DataError(
            f"This would make {count:,.0f} rows of {columns:,} columns, and the limits are {MOST_ROWS:,} rows and "
            f"{MOST_CELLS:,} cells. {remedy}"
        )


def derive(
    rows: Rows,
    taken: Integers,
    new: dict[str, Any],
    *,
    id: str,
    own_weights: OwnWeights,
    times: dict[str, str] | None = None,
    frozen_at: Integers | None = None,
    running: Collection[str] = (),
    dropped: Collection[str] = (),
) -> Cohort:
    """The `taken` rows with `new` columns, clustered by the original person, or by the original clusters.

    `id`, `own_weights` and `times` (by role) name new columns. If `frozen_at` gives another row for each, all but the
    `running` columns take their values from that.
    """
    check_size(len(taken), rows.table.shape[1] + len(new), "Use fewer plans, longer periods or fewer columns.")
    table = rows.table.drop(columns=list(dropped)).take(rows.order[taken if frozen_at is None else frozen_at])
    table.index = pd.RangeIndex(len(table))
    for name in running:
        table[name] = rows.table[name].array.take(rows.order[taken])
    cluster = rows.roles.cluster or rows.roles.id
    if cluster is None:
        new = new | {"person": rows.person[taken]}
    names = {name: add_column(table, name, values, k) for k, (name, values) in enumerate(new.items())}

    own_weights = replace(own_weights, column=names[own_weights.column])
    roles = replace(rows.roles, id=names[id], cluster=cluster or names["person"], own_weights=own_weights)
    roles = replace(roles, tolerance=rows.tolerance, closed=None)
    if times is not None:
        start, stop, time = (names.get(times.get(role, "")) for role in ("start", "stop", "time"))
        roles = replace(roles, start=start, stop=stop, time=time)
    return cohort_from(read_rows(table, rows.from_file, roles))


def add_column(table: pd.DataFrame, name: str, values: Any, position: int | None = None) -> str:
    """Add a column of ours without touching any of the user's, and return the name that it got."""
    free = free_name(name, table.columns)
    if free != name:
        warn(f"You already have a column '{name}', so the new one is called '{free}'. Rename yours to avoid mix-ups.")
    table.insert(table.shape[1] if position is None else position, free, values)
    return free


def check_constant_within_rows(start: Floats, stop: Floats, event: Flags) -> None:
    """A column holds a Cox censoring weight's value at the stop, which will do only if no event falls inside a row."""
    times = np.unique(stop[event].round(9))
    if (np.searchsorted(times, stop.round(9)) > np.searchsorted(times, start.round(9), side="right")).any():
        raise DataError(
            "Censoring weights from a Cox model change inside a row, so a column cannot hold them. Fit them with "
            "model='logistic', which suits rows on a schedule."
        )
