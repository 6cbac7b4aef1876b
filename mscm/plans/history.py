"""The columns that follow another under a plan: x_prev, x_cum and x_0, as `person_time` makes them."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Rows
from ..errors import DataError, quoted, warn
from ..formulas import Values
from ..kernels.arrays import Flags, Floats, previous, running_count, running_sum
from .checks import absent_from

MEANINGS = {
    "_prev": "the value of '{}' on the person's previous row",
    "_cum": "the sum of '{}' times duration over the person's earlier rows",
    "_0": "the value of '{}' on the person's first row",
}


def plain_values(rows: Rows, name: str) -> Floats | pd.Categorical:
    """A column as numbers, with Yes and No as 1 and 0, or else as categories."""
    columns = rows.columns
    if columns.complete(name).dtype.kind in "biuf":
        return columns.numbers(name)
    return columns.quantities(name) if columns.is_binary(name) else columns.categories(name)


class Reader:
    """Puts plain values, by header, into the form in which a model or a condition `read` them from the cohort."""

    def __init__(self, rows: Rows, read: Values) -> None:
        self.read, self.headers, self.labels = read, {name: rows.columns.header(name) for name in read}, {}
        for name, column in read.items():
            if isinstance(column, pd.Categorical) and not isinstance(plain := plain_values(rows, name), pd.Categorical):
                numbers, like_row = np.unique(plain, return_index=True)
                self.labels[name] = numbers, column[like_row]

    def __call__(self, plain: Values) -> Values:
        return {name: self.one(name, plain[header]) for name, header in self.headers.items()}

    def changed(self, plain: Values) -> Values:
        """The cohort's own values, but for these."""
        return self.read | {name: self.one(name, plain[key]) for name, key in self.headers.items() if key in plain}

    def one(self, name: str, values: Any) -> Any:
        if name not in self.labels:
            return values if isinstance(self.read[name], pd.Categorical) else np.asarray(values, dtype=float)
        numbers, labels = self.labels[name]
        position = np.minimum(np.searchsorted(numbers, values - 1e-9), len(numbers) - 1)
        if (unseen := np.abs(numbers[position] - values) > 1e-9).any():
            raise DataError(
                f"'{name}' is used as categories, but under a plan it takes the value {values[unseen][0]:g}, which "
                f"nobody has. Use it as a number. If it is a covariate with levels, model it as 'C({name}) ~ ...'."
            )
        return labels[position]


def origin(rows: Rows, name: str) -> tuple[str, str] | None:
    """The column that `name` says it was made from, and the ending that says how."""
    for ending in MEANINGS:
        if name.lower().endswith(ending) and (base := rows.columns.header(name[: -len(ending)])) in rows.columns.names:
            return base, ending
    return None


def derived_columns(
    rows: Rows, wanted: Iterable[str], treatment: str, drawn: Collection[str] = ()
) -> dict[str, tuple[str, str]]:
    """The `wanted` headers that follow treatment or a `drawn` covariate, each after the one that it follows."""
    found: dict[str, tuple[str, str]] = {}

    def moves(name: str) -> bool:
        if name == treatment or name in drawn or name in found:
            return True
        made = origin(rows, name)
        if made is None or not (made[0] == treatment if made[1] == "_0" else moves(made[0])):
            return False  # a covariate's value at entry is as it was, whatever the plan
        _check(rows, name, *made)
        found[name] = made
        return True

    for name in wanted:
        moves(name)
    return found


def _check(rows: Rows, name: str, base: str, ending: str) -> None:
    has, source, above = plain_values(rows, name), plain_values(rows, base), np.arange(len(rows)) - 1
    labels = isinstance(has, pd.Categorical) or isinstance(source, pd.Categorical)
    expected: Any
    if ending == "_cum":
        expected = rows.columns.numbers(name)[above] + (rows.columns.quantities(base) * (rows.stop - rows.start))[above]
    else:
        expected = source[above if ending == "_prev" else np.flatnonzero(rows.first)[rows.person]]
    if labels:
        wrong = np.asarray(has, dtype=object) != np.asarray(expected, dtype=object)
    else:
        wrong = ~np.isclose(has, expected, atol=1e-6)
    if ending != "_0":  # what went before entry is for the user to say
        wrong &= ~rows.first
    if wrong.any():
        option = {"_prev": "lag", "_cum": "cumulative", "_0": "baseline"}[ending]
        raise DataError(
            f"Column '{name}' is not {MEANINGS[ending].format(base)}, for {rows.who(wrong)}. A plan takes that name to "
            f"mean so. Make it with person_time({option}='{base}'), or rename it."
        )


def with_treatment(
    rows: Rows, derived: dict[str, tuple[str, str]], treatment: str, now: Floats, past: Floats
) -> Values:
    """Treatment and what follows from it, had each row got `now`, and the person's earlier rows `past`."""
    found, entry = {treatment: past}, np.flatnonzero(rows.first)[rows.person]
    for name, (base, ending) in derived.items():
        at_entry = rows.columns.quantities(name)[entry]
        if ending == "_prev":
            found[name] = np.where(rows.first, at_entry, previous(found[base], rows.person))
        elif ending == "_cum":
            found[name] = at_entry + previous(
                running_sum(found[base] * (rows.stop - rows.start), rows.person), rows.person
            )
        else:
            found[name] = np.where(rows.first, now, past[entry])
    return found | {treatment: now}


def warn_if_holds_treatment(rows: Rows, names: Iterable[str], treated: Flags, treatment: str) -> None:
    """A stored a * x gives itself away: among those not yet treated, it changes the moment that treatment does."""
    fresh = previous(running_count(treated, rows.person), rows.person) == 0
    now, found = treated[fresh], []
    for name in names if now.any() and not now.all() else ():
        x = rows.columns.comparable(name)[fresh].astype(float)
        if name not in rows.time_columns and (absent_from(now, x) or absent_from(~now, x)):
            found.append(name)
    if found:
        warn(
            f"Something in {quoted(found)} is tied to '{treatment}', but a plan leaves it as it is. If it was made "
            f"from '{treatment}', these risks are wrong: write it in the formula, as in '{treatment}:x', or use the "
            f"columns '{treatment}_prev', '{treatment}_cum' and '{treatment}_0'. If not, some kinds of people only "
            "ever get one treatment, and their risk under the other is a guess."
        )
