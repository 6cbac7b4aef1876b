"""Terms that can be computed, but which the data show to be a mistake."""

import numpy as np

from ..cohort import Rows
from ..errors import quoted, warn
from ..kernels.arrays import Integers
from .design import Design


def check_terms(design: Design, rows: Rows, used: Integers, columns: list[np.ndarray]) -> None:
    side = design.side
    for doubt in side.doubts:
        warn(doubt)
    for name in side.dividends:  # a/x is R's way to write a + a:x, which suits a category but not a measurement
        if name in side.variables and name not in design.levels and not rows.columns.is_binary(name):
            warn(f"In '{side.text}', {name}/x is read as {name} + {name}:x. To divide, write I({name} / x).")
    for name, texts in (pair for expression in side.expressions for pair in expression.compared):
        if not set(texts) & set(levels := rows.columns.groups(name)[1]):
            warn(f"In '{side.text}', '{name}' is never {quoted(texts)}. Its values are {quoted(levels, most=8)}.")
    for name in side.variables:
        values = rows.columns.comparable(name) if name not in design.levels else None
        is_copy = values is not None and values[0] == rows.stop[0] and np.array_equal(values, rows.stop)
        if is_copy or rows.time_columns.get(rows.columns.header(name)) == "stop":
            _warn_if_stop_leaks(design, rows, used, columns, name)


def _warn_if_stop_leaks(design: Design, rows: Rows, used: Integers, columns: list[np.ndarray], name: str) -> None:
    """An event cuts its row short. A term gives that away if it would change were another row cut short too."""
    start, stop = rows.start[used], rows.stop[used]
    if np.allclose(stop - start, stop[0] - start[0]):
        return
    event_times = np.append(np.unique(rows.stop[rows.event]), np.inf)
    earliest = np.minimum(stop, event_times[np.searchsorted(event_times, start, side="right")])
    if (earliest == stop).all():
        return
    values = {variable: column[used] for variable, column in design.read(rows).items()}
    if name in design.levels:
        leaking = [term for term in design.names if name in term]
    else:
        changed = ~np.isclose(design.matrix(values | {name: earliest}, len(used)), np.array(columns, dtype=float).T)
        leaking = np.array(design.names)[changed.any(axis=0)].tolist()
    if leaking:
        warn(
            f"'{name}' is cut short by the event, so the term {quoted(leaking, most=2)} knows the outcome in advance. "
            "For time, cut follow-up into periods and use the start of each row."
        )
