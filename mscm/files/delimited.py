"""From the bytes of a CSV or TSV file to a grid of text: its separator and its rows."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from ..errors import DataError, listing, warn
from .cells import SAMPLE, find_header_row
from .grid import make_grid
from .packed import decode

SEPARATORS = "\t;|,"  # the comma loses a tie, since it also occurs inside numbers
END = "\uffff"  # no text holds this, so it can mark the end
R_HEADER = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+ *\n')
R_CELL = re.compile(r'"(?:[^"\\]|\\"(?![\t\n]|\Z)|\\)*+"|\d{4}-\d\d-\d\d \d\d:\d\d[\d:.]*')


def read_text(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The file's text, with one kind of line ending and of quoting, and its separator."""
    text = decode(content, encoding).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise DataError("It is not a text, Excel, Stata, SAS, SPSS, R or Parquet file. Export the table as CSV.")
    if not text or text.isspace():
        raise DataError("It is empty. Check the export that produced it.")
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text[:1_000_000])
    if separator == " ":
        text = R_CELL.sub(_requote, re.sub(r"(?<! ) ++$", "", text, flags=re.MULTILINE))
    elif text.startswith('"') and re.search(rf'\\"[^\n{re.escape(separator)}]', text):  # \" is inside a cell
        text = R_CELL.sub(_requote, text)
    return text, separator


def read_grid(text: str, separator: str) -> pd.DataFrame:
    """Every cell as text, with rows numbered as a spreadsheet shows them."""
    widths: list[int] = []
    grid = make_grid(_rows(text, separator, widths))
    if grid.empty:
        raise DataError("It is empty. Check the export that produced it.")
    width = pd.Series(np.array(widths)[grid.index - 1], index=grid.index)
    if width.max() < 2 or (separator == " " and width.iloc[1:].nunique() > 1):
        raise DataError(
            "Its columns are not separated by commas, semicolons, tabs or bars, nor by spaces with the same number "
            "of cells on every row. Export it as CSV."
        )
    if _has_row_names(grid, width, text, separator):
        grid.iloc[0] = ["", *grid.iloc[0, :-1]]  # as write.csv would have written it
    else:
        _check_widths(grid, width, separator)
    return grid


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """The separator that cuts most of the first rows alike. Spaces, which also occur in text, are the last resort."""
    if R_HEADER.match(text):
        return " "
    regular = {separator: _regular_rows(text, separator) for separator in SEPARATORS}
    return max(regular, key=regular.__getitem__) if any(regular.values()) else " "


def _regular_rows(text: str, separator: str) -> int:
    """How many of the first rows this separator cuts into the same number of cells."""
    rows = islice(split_lines(io.StringIO(text), separator), SAMPLE)
    try:
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    except csv.Error:  # the wrong separator can leave a quotation mark open
        return 0


def _requote(cell: re.Match[str]) -> str:
    """R's write.table puts a backslash before a quotation mark, and leaves a date with its time unquoted."""
    return '"' + cell[0][1:-1].replace('\\"', '""') + '"' if cell[0].startswith('"') else f'"{cell[0]}"'


def _rows(text: str, separator: str, widths: list[int]) -> Iterator[tuple[str, ...]]:
    """Each row's cells, with their number added to `widths`."""
    try:
        for row in split_lines(chain(io.StringIO(text), [END]), separator):
            if row == [END]:  # an open quotation mark would have swallowed it
                return
            widths.append(len(row))
            yield tuple(map(sys.intern, row))  # equal cells share their memory
    except csv.Error:  # a cell of enormous length
        widths.append(0)
    raise DataError(f"Row {len(widths)} seems to have a quotation mark that is never closed. Close it or remove it.")


def _has_row_names(grid: pd.DataFrame, width: pd.Series, text: str, separator: str) -> bool:
    """R's write.table starts every row with a name of its own, and gives that column no header."""
    if len(grid) < 2 or grid.index[0] != 1 or grid.shape[1] != width.iloc[0] + 1:
        return False
    names = grid.iloc[1:, 0]
    if (width.iloc[1:] != grid.shape[1]).any() or not names.is_unique:
        return False
    # A comma or a space inside a value also makes a cell too many, so those separators need more evidence.
    quoted = text.startswith('"') and text.startswith('"', text.find("\n") + 1)
    return quoted or separator == "\t" or (separator != "," and bool(names.str.isdigit().all()))


def _check_widths(grid: pd.DataFrame, width: pd.Series, separator: str) -> None:
    """A row with a cell too many or too few has its values misplaced."""
    header = find_header_row(grid)
    body, expected, width = grid.iloc[header + 1 :], width.iloc[header], width.iloc[header + 1 :]
    long = (body.loc[:, expected:] != "").any(axis=1)
    if long.any():
        raise DataError(
            f"There are more cells than the header's {expected} on row {listing(body.index[long])}. Put quotation "
            f"marks around values that contain {separator!r}, and give every column a name, even one of R's row names."
        )
    named = grid.columns.to_numpy()[grid.iloc[header] != ""][-1] + 1
    short = (width > 1) & (width < named)
    if short.any():
        warn(
            f"There are fewer cells than the header's {named} on row {listing(body.index[short])} of the file. The "
            "last columns are taken to be blank there; check that no value has slipped into the wrong column."
        )
