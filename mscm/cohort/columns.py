"""Reading one column of the user's table as numbers, as 0/1 or as categories, or saying why it cannot be."""

import difflib
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing, quoted, warn
from ..files.cells import ERRORS
from ..files.names import find_header, fold
from ..kernels.arrays import Flags, Floats, Integers

YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
FORMATTED_NUMBER = re.compile(r"[-$€£ ]*\d[\d.,]*\s*[%€]?")
FILL_IN = (
    "Fill in those values; leaving out rows or people can bias the result. For a measurement that was skipped at a "
    "visit, person_time carries the last one forward."
)
NO_EXIT = "For people without the event, give the time at which they were last seen. Do not leave them out."


class Columns:
    """A table's columns, with rows taken in `order`. `who` names the people on some rows, for messages.

    If the table came `from_file`, a name also finds a header that differs from it only in case or padding.
    """

    def __init__(
        self, table: pd.DataFrame, who: Callable[[Any], str], order: Integers | None = None, *, from_file: bool = False
    ) -> None:
        self.table, self.who, self.order, self.from_file = table, who, order, from_file
        self.names = table.columns.tolist()
        self._complete: dict[str, pd.Series] = {}  # several models read the same columns, and the table never changes
        self._numbers: dict[str, Floats] = {}
        self._groups: dict[str, tuple[Integers, list[Any]]] = {}

    def only(self, rows: Integers) -> "Columns":
        """The same columns on some rows of the table."""
        return Columns(self.table, lambda some: self.who(rows[some]), rows, from_file=self.from_file)

    def header(self, name: str) -> str:
        """The table's own spelling of a name."""
        return find_header(name, self.table.columns) if self.from_file and isinstance(name, str) else name

    def find(self, name: str) -> pd.Series:
        """The column as it stands in the table."""
        if not pd.api.types.is_hashable(name) or not pd.api.types.is_scalar(name):
            raise DataError(
                f"Expected a column's name, not a {type(name).__name__}. Put the values in the table "
                "(cohort.assign(name=values) does that) and pass the name."
            )
        name = self.header(name)
        if name not in self.table.columns:
            names = {str(column).strip().lower(): column for column in self.table.columns}
            close = difflib.get_close_matches(str(name).lower(), names, n=1)
            hint = f"Did you mean '{names[close[0]]}'?" if close else f"It has {quoted(self.table.columns, most=20)}."
            if name is not None and name in self.table.index.names:
                hint = "It is in the index: call .reset_index() on the table first."
            raise DataError(f"The table has no column '{name}'. {hint}")
        column = self.table[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The table has {column.shape[1]} columns called '{name}'. Rename or remove all but one.")
        return column

    def in_order(self, name: str) -> pd.Series:
        """The column in our order, unchecked."""
        return self.find(name) if self.order is None else self.find(name).take(self.order)

    def complete(self, name: str, remedy: str = FILL_IN) -> pd.Series:
        """The column, which may have no missing or blank value."""
        if isinstance(name, str) and name in self._complete:
            return self._complete[name]
        column = self.in_order(name)
        missing = blank(column)
        if missing.any():
            raise DataError(
                f"Column '{name}' is missing on {missing.sum():,} of {len(column):,} rows, for {self.who(missing)}. "
                f"{remedy}"
            )
        if column.dtype.kind == "O" and _distinct(column).isin(ERRORS).any() and (failed := column.isin(ERRORS)).any():
            raise DataError(
                f"Column '{name}' has the spreadsheet error {quoted(column[failed].unique())} for "
                f"{self.who(failed.to_numpy())}. Correct the formula in the spreadsheet, and save it again."
            )
        self._complete[name] = column
        return column

    def numbers(self, name: str) -> Floats:
        """The values as floats. Callers share the array, so it is read-only."""
        column = self.complete(name)
        if name in self._numbers:
            return self._numbers[name]
        if column.dtype.kind in "mMc":
            raise DataError(
                f"Column '{name}' holds {column.dtype} values, not plain numbers. For dates, count the time since "
                "each person's entry: (date - entry).dt.days."
            )
        values = _as_numbers(column)
        if not np.isfinite(values).all():
            remedy = "Replace that text with numbers. If it is dates, person_time turns them into time since entry."
            self._refuse(name, np.isnan(values), "should hold numbers, but has", remedy)
            self._refuse(name, np.isinf(values), "has the infinite value", "Replace it with a finite number.")
        values = self._numbers[name] = values.view()
        values.flags.writeable = False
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

    def is_binary(self, name: str) -> bool:
        column = self.find(name)
        return not blank(column).any() and bool(np.isin(_as_numbers(column, YES_NO), (0, 1)).all())

    def quantities(self, name: str) -> Floats:
        """Numbers, with Yes and No as 1 and 0."""
        return self.binary(name).astype(float) if self.is_binary(name) else self.numbers(name)

    def categories(self, name: str) -> pd.Categorical:
        """The column's values as levels: sorted, unless it is a pandas Categorical with an order of its own."""
        column = self.complete(name)
        if isinstance(column.array, pd.Categorical):
            return column.array
        values = pd.Categorical(column)
        warn_of_spellings(name, column, values.categories)
        return values

    def groups(self, name: str) -> tuple[Integers, list[Any]]:
        """Each row's position among the levels that occur, and those levels."""
        column = self.complete(name)
        if name not in self._groups:
            codes, levels = factorize(column)
            warn_of_spellings(name, column, levels)
            self._groups[name] = codes, levels.tolist()
        return self._groups[name]

    def comparable(self, name: str) -> np.ndarray:
        """Numbers that are equal where the column's values are."""
        column = self.complete(name)
        if isinstance(column.array, pd.Categorical):
            return column.array.codes
        return column.to_numpy() if column.dtype.kind in "biuf" else self.groups(name)[0]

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
        formatted = [cell for cell in column[text].unique() if FORMATTED_NUMBER.fullmatch(str(cell).strip())]
        if len(formatted) > 10 or column.isin(formatted).mean() >= 0.5:
            remedy = f"Write plain numbers, with a decimal point and no units. {as_categories}"
            self._refuse(name, text, "seems to hold numbers, but has the text", remedy, last=formatted)
        return self.categories(name)

    def _refuse(self, name: str, wrong: Flags, fault: str, remedy: str, last: Collection[Any] = ()) -> None:
        if wrong.any():
            values = quoted(sorted(self.complete(name)[wrong].unique(), key=set(last).__contains__), most=3)
            raise DataError(f"Column '{name}' {fault} {values}, for {self.who(wrong)}. {remedy}")


def naming(ids: pd.Index, person: Integers, *, by_row: bool = False) -> Callable[[Any], str]:
    """A function from some rows to their people's names. `person` is each row's position in `ids`."""
    return partial(_name_rows, ids, person, by_row)  # unlike a lambda, it can be pickled


def _name_rows(ids: pd.Index, person: Integers, by_row: bool, rows: Any) -> str:
    return name_people(ids, person[rows], by_row=by_row)


def name_people(ids: pd.Index, people: Integers, *, by_row: bool = False) -> str:
    """'person 7' or 'people 7, 9 and 12'. A table without ids has only row labels to go by."""
    named = ids[pd.unique(people)]
    singular, plural = ("row", "rows") if by_row else ("person", "people")
    return f"{singular if len(named) == 1 else plural} {listing(named)}"


def require_both(values: Flags, subject: str, error: type[Exception] = DataError) -> None:
    """Refuse a 0/1 column that never varies. `subject` reads like "Column 'arm'"."""
    if values.all() or not values.any():
        raise error(f"{subject} is {int(values[0])} on every row, so there is nothing to compare. Check its coding.")


def blank(column: pd.Series) -> Flags:
    """Where a value is missing, or is nothing but spaces."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return np.isnan(column.to_numpy())
    missing = np.asarray(pd.isna(column.array))
    if dtype.kind == "O":
        blanks = [value for value in _distinct(column) if isinstance(value, str) and not value.strip()]
        if blanks:
            missing = missing | column.isin(blanks).to_numpy()
    return missing


def _distinct(column: pd.Series) -> pd.Index:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories
    return pd.Index(column.unique(), dtype=object, tupleize_cols=False)


def warn_of_spellings(name: str, column: pd.Series, levels: Any) -> None:
    """'Male' and 'male ' are seldom meant as two levels, unless a pandas Categorical declares them."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    if pair := same_but_for(fold, levels):
        warn(
            f"Column '{name}' has both {quoted(pair)}, which count as different values. Spell them alike, or make the "
            "column a pandas Categorical if they do differ."
        )


def same_but_for(simplify: Callable[[Any], str], levels: Any) -> list[Any]:
    """Two of the distinct `levels` that simplify to the same text, if there are any."""
    seen: dict[str, Any] = {}
    for level in levels.tolist():
        if (other := seen.setdefault(simplify(level), level)) is not level:
            return [other, level]
    return []


def factorize(column: pd.Series) -> tuple[Integers, Any]:
    """Each value's position among the sorted distinct ones, and those."""
    values = column.to_numpy() if column.dtype == np.int64 else None
    if values is None or len(values) == 0 or values.min() < 0 or values.max() > len(values):
        return pd.factorize(column, sort=True)
    present = np.bincount(values) > 0  # small whole numbers, such as ids and visits, need no sorting
    return (np.cumsum(present) - 1)[values], pd.Index(np.flatnonzero(present))


def _as_numbers(column: pd.Series, words: dict[str, float] | None = None) -> Floats:
    """The values as floats, with NaN for text that is neither a number nor one of `words`."""
    if column.dtype == np.float32:  # its 0.7 is 0.699999988, which would fail "x >= 0.7"
        values = column.to_numpy(dtype=float)
        scale = 10 ** (6 - np.floor(np.log10(np.clip(np.abs(values), 1e-9, 1e6))))
        return np.where((short := np.round(values * scale) / scale).astype(np.float32) == values, short, values)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float)
    codes, distinct = pd.factorize(column)
    text = pd.Series([str(value).strip().lower() for value in distinct], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").astype(float).fillna(text.map(words or {}).astype(float))
    return np.asarray(numbers, dtype=np.float64)[codes]
