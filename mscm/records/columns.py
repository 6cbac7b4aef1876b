"""Which of the user's columns go into person-time, and the columns of history that are made from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.columns import Columns
from ..cohort.derived import add_column
from ..cohort.endings import Names
from ..errors import DataError, quoted
from ..files.names import fold
from ..kernels.arrays import Floats, Integers, first_rows
from .people import listed


def visit_columns(visits: Columns, covariates: Names | None, names: dict[str, str]) -> list[str]:
    keys = [visits.find(names[role]).name for role in ("id", "visit_time")]
    chosen = visits.table.columns if covariates is None else listed("covariates", covariates)
    headers = dict.fromkeys(visits.header(name) for name in chosen if visits.find(name).name not in keys)
    return list(headers)


def baseline_columns(people: Columns, names: dict[str, str], used: list[str]) -> list[str]:
    """The columns to copy to every row. The exit and the start of treatment lie in a row's future, so are not."""
    used = [*used, *(people.header(names[role]) for role in ("id", "exit", "treatment_start") if role in names)]
    if "entry" in names and fold(names["entry"]) == "start":  # our own start column takes its place
        used.append(people.header(names["entry"]))
    return [name for name in people.table.columns if name not in used]


def refuse_shared_names(names: list[str], from_file: bool) -> None:
    distinct = pd.Index([fold(name) for name in names] if from_file else names)
    if not distinct.is_unique:
        shared = [name for name, again in zip(names, distinct.duplicated(), strict=True) if again]
        raise DataError(
            f"There are two columns called {quoted(shared)} among the people and the visits. Rename or remove one, "
            "or list only the other columns of the visits in covariates=."
        )


def add_history(
    columns: Columns,
    person: Integers,
    lengths: Floats,
    baseline: Names,
    lag: Names | Mapping[str, Any],
    cumulative: Names,
) -> None:
    # A person's first row has no previous one, and keeps its own value.
    first, above = np.flatnonzero(first_rows(person)), np.arange(len(person)) - ~first_rows(person)
    for name in listed("baseline", baseline):
        add_column(columns.table, f"{name}_0", columns.find(name).take(first[person]).reset_index(drop=True))
    for name in listed("cumulative", cumulative):
        # Value times duration, summed over earlier rows. A row's own length is not known at its start.
        total = pd.Series(columns.quantities(name) * lengths).groupby(person).cumsum().round(10)
        add_column(columns.table, f"{name}_cum", total.groupby(person).shift(fill_value=0.0))
    for name in listed("lag", lag):
        column = columns.find(name)
        # Repeating a first row's treatment as its own past would let the treatment model predict it perfectly.
        binary = columns.is_binary(name)
        lagged = (pd.Series(columns.binary(name).astype(int)) if binary else column).take(above).reset_index(drop=True)
        before = lag[name] if isinstance(lag, Mapping) else 0 if binary else None
        if before is not None:
            if not pd.api.types.is_scalar(before):
                raise DataError(f"lag['{name}'] must be the one value that '{name}' had before entry, not {before!r}.")
            lagged = pd.Series(np.where(first_rows(person), before, lagged.to_numpy(dtype=object))).infer_objects()
        add_column(columns.table, f"{name}_prev", lagged)
