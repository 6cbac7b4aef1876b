"""Reading one column of the user's table as numbers, as 0/1 or as categories, or saying why it cannot be."""

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, quoted
from ..kernels.arrays import Flags, Floats, Integers

YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


class Columns:
    """A table's columns, with rows taken in `order`. `who` names the people on some rows, for messages."""

    def __init__(self, table: pd.DataFrame, who: Callable[[Flags], str], order: Integers | None = None) -> None:
        self.table, self.who, self.order = table, who, order
        self._complete: dict[str, pd.Series] = {}  # several models read the same columns, and the table never changes
        self._groups: dict[str, tuple[Integers, list[Any]]] = {}

    def find(self, name: str) -> pd.Series:
        """The column as it stands in the table."""
        if not pd.api.types.is_hashable(name) or not pd.api.types.is_scalar(name):
            raise DataError(
                f"Expected a column's name, not a {type(name).__name__}. Put the values in the table "
                "(cohort.assign(name=values) does that) and pass the name."
            )
        if name not in self.table.columns:
            names = {str(column).strip().lower(): column for column in self.table.columns}
            close = difflib.get_close_matches(str(name).lower(), names, n=1)
            hint = f"Did you mean '{names[close[0]]}'?" if close else f"It has {quoted(self.table.columns, most=20)}."
            if name in self.table.index.names:
                hint = "It is in the index: call .reset_index() on the table first."
            raise DataError(f"The table has no column '{name}'. {hint}")
        column = self.table[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The table has {column.shape[1]} columns called '{name}'. Rename or remove all but one.")
        return column

    def complete(self, name: str) -> pd.Series:
        """The column, which may have no missing or blank value."""
        if isinstance(name, str) and name in self._complete:
            return self._complete[name]
        column = self.find(name)
        if self.order is not None:
            column = column.take(self.order)
        missing = np.asarray(pd.isna(column.values))
        if column.dtype.kind == "O":
            blanks = [value for value in column.unique() if isinstance(value, str) and not value.strip()]
            if blanks:
                missing = missing | column.isin(blanks).to_numpy()
        if missing.any():
            raise DataError(
                f"Column '{name}' is missing on {missing.sum():,} of {len(column):,} rows, for {self.who(missing)}. "
                "Fill in those values, or leave those people out."
            )
        self._complete[name] = column
        return column

    def numbers(self, name: str) -> Floats:
        column = self.complete(name)
        if column.dtype.kind in "mMc":
            raise DataError(
                f"Column '{name}' holds {column.dtype} values, not plain numbers. For dates, count the time since "
                "each person's entry: (date - entry).dt.days."
            )
        values = _as_numbers(column)
        self._refuse(name, np.isnan(values), "should hold numbers, but has", "Replace that text with numbers.")
        self._refuse(name, np.isinf(values), "has the infinite value", "Replace it with a finite number.")
        return values

    def binary(self, name: str, remedy: str = "Recode it as 0 and 1.") -> Flags:
        """A column of 0/1, True/False or Yes/No."""
        column = self.complete(name)
        values = _as_numbers(column, YES_NO)
        wrong = (values != 0) & (values != 1)
        if wrong.any():
            codes = quoted(sorted(column.unique(), key=str), most=8)
            raise DataError(
                f"Column '{name}' should hold 0 and 1 (or No and Yes), but its values are {codes}; "
                f"see {self.who(wrong)}. {remedy}"
            )
        return values == 1

    def categories(self, name: str) -> pd.Categorical:
        """The column's values as levels: sorted, unless it is a pandas Categorical with an order of its own."""
        return pd.Categorical(self.complete(name))

    def groups(self, name: str) -> tuple[Integers, list[Any]]:
        """Each row's position among the levels that occur, and those levels."""
        column = self.complete(name)
        if name not in self._groups:
            codes, levels = pd.factorize(column.to_numpy() if column.dtype == np.int64 else column, sort=True)
            self._groups[name] = codes, levels.tolist()
        return self._groups[name]

    def covariate(self, name: str) -> Floats | pd.Categorical:
        """Numbers if the column holds numbers or Yes/No, and categories if it holds other text."""
        column = self.complete(name)
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return self.categories(name)
        if dtype.kind != "O":
            return self.numbers(name)
        coded = _as_numbers(column, YES_NO)
        if np.isin(coded, (0, 1)).all():
            return coded
        if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "decimal"):
            return self.numbers(name)

        # Text that is mostly numbers is far more often a spoilt measurement than a set of categories.
        as_categories = f"If the values really are categories, write C({name}) in the formula."
        text = np.isnan(_as_numbers(column))
        if not text.any():
            raise DataError(
                f"Column '{name}' holds numbers stored as text, such as {quoted(column.unique()[:3])}. "
                f"Convert it with pd.to_numeric. {as_categories}"
            )
        if text.mean() < 0.5 or column[~text].nunique() > 10:
            self._refuse(name, text, "is mostly numbers, but has", f"Replace that text with numbers. {as_categories}")
        return pd.Categorical(column)

    def _refuse(self, name: str, wrong: Flags, fault: str, remedy: str) -> None:
        if wrong.any():
            values = quoted(self.complete(name)[wrong].unique(), most=3)
            raise DataError(f"Column '{name}' {fault} {values}, for {self.who(wrong)}. {remedy}")


def _as_numbers(column: pd.Series, words: dict[str, float] | None = None) -> Floats:
    """The values as floats, with NaN for text that is neither a number nor one of `words`."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float)
    codes, distinct = pd.factorize(column)
    text = pd.Series([str(value).strip().lower() for value in distinct], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").astype(float).fillna(text.map(words or {}).astype(float))
    return np.asarray(numbers, dtype=np.float64)[codes]
