"""The table with one row for each person: who they are, and how their follow-up ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.columns import Columns, naming
from ..cohort.endings import Names
from ..cohort.reading import read_events, read_people
from ..errors import DataError, warn
from ..files import as_table
from ..kernels.arrays import Flags, Floats


def listed(argument: str, names: Any) -> list[str]:
    """One name or several, as a list."""
    if isinstance(names, str):
        return [names]
    if not pd.api.types.is_list_like(names) or not all(isinstance(name, str) for name in names):
        raise DataError(f"{argument} must be a column's name or a list of names, not {names!r}.")
    return list(dict.fromkeys(names))


def open_table(source: object, argument: str, id: str) -> Columns:
    """A DataFrame or a file, as columns whose messages name people by `id`."""
    table, from_file = as_table(source, argument, id)
    if len(table) == 0:
        raise DataError(f"The table of {argument} has no rows. Check the filter or the file that produced it.")
    try:
        person, ids = read_people(table, id, from_file)
    except DataError as error:
        raise DataError(f"In the table of {argument}: {error}") from None
    return Columns(table, naming(ids, person), from_file=from_file)


def read_ids(people: Columns, id: str) -> pd.Index:
    ids = pd.Index(np.asarray(people.complete(id)))
    if not ids.is_unique:
        raise DataError(
            f"The table of people has several rows for {people.who(ids.duplicated())}. Keep one row for each '{id}', "
            "and pass repeated measurements as visits."
        )
    return ids


def read_endings(
    people: Columns, event: str, event_value: object, censoring: Names | Mapping[str, Any]
) -> dict[str, Flags]:
    """Whose follow-up ended in the outcome, and whose in each cause of censoring, by the name of its column."""
    endings = {people.header(event): read_events(people, event, event_value)}
    outcome = endings[people.header(event)]
    for name in listed("censoring", censoring):
        if isinstance(censoring, Mapping):
            if people.header(name) in people.table.columns:
                raise DataError(f"The table of people already has a column '{name}'. Use a new name in censoring=.")
            marked = read_events(people, event, censoring[name], f"censoring['{name}']")
        else:
            marked = people.binary(name, "For one code of the event column, pass censoring={'lost': code}.")
        if (marked & outcome).any():
            raise DataError(
                f"Both '{name}' and the outcome '{event}' end the follow-up of {people.who(marked & outcome)}. "
                "Keep whichever came first."
            )
        endings[people.header(name)] = marked
    return endings


def report_treatment(people: Columns, name: str, began: Floats, entry: Floats, exit: Floats, shown: Flags) -> None:
    if (early := began < entry).any():
        warn(
            f"Treatment ('{name}') starts before entry for {people.who(early)}. They are treated from their first row, "
            "but their covariates at entry may be its effects. Consider keeping to new users."
        )
    if (late := np.isfinite(began) & (began >= exit)).any():
        warn(
            f"Treatment ('{name}') starts at or after exit for {people.who(late)}, so they are never treated during "
            "follow-up. Check those times, and leave them blank if that is right."
        )
    if (hidden := (began < exit) & ~shown).any():
        warn(
            f"Treatment ('{name}') starts inside the last period of {people.who(hidden)}, so none of their rows is "
            "treated. If that is many people, use shorter periods."
        )
