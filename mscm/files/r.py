"""R's .rds and .RData files.

rdata parses them into a tree of R's objects. We convert only the data frame that is wanted, since a workspace may also
hold models and functions, and rdata's own conversion leaves dates as numbers.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, quoted, warn
from .names import choose_table
from .packed import decode
from .typed import DAY, as_dates, with_labels

WORKSPACE = rb"RD[XAB][23]\r?\n"
ORIGINS = {"Date": "1970-01-01", "dates": "1970-01-01", "date": "1960-01-01"}  # base R's, chron's and survival's
LATIN1, UTF8 = 4, 8  # the flags with which R marks a string's encoding


def read_r(content: bytes, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    from rdata import parser

    is_workspace = re.match(WORKSPACE, content) is not None
    try:
        parsed = parser.parse_data(
            content,
            extension=".rda" if is_workspace else ".rds",
            altrep_constructor_dict={**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text},
        )
    except (NotImplementedError, KeyError, RecursionError, ValueError) as error:
        raise DataError(
            "It holds something that only R can read, such as a fitted model, or it is damaged. In R, save the table "
            'alone, with saveRDS(table, "table.rds") or write.csv(table, "table.csv").'
        ) from error
    top = Object(parsed.object, encoding or {"UTF-8": "utf-8"}.get(parsed.extra.encoding or ""))
    frames = {name: item for name, item in top.items() if "data.frame" in item.classes}
    if "data.frame" in top.classes:
        if sheet is not None:
            raise DataError("It holds a single data frame. Leave out sheet=.")
        return _frame(top)
    if not frames:
        raise DataError('It holds no data frame. In R, use saveRDS(as.data.frame(table), "table.rds").')
    return _frame(frames[choose_table(frames, sheet, "data frame")])


def _numbers_as_text(state: Any) -> tuple[Any, list[Any]]:
    """R stores as.character(numbers) as the numbers, and rdata would spell the missing ones as text."""
    from rdata import parser

    numbers = state.value[0]
    missing = np.ma.getmaskarray(numbers.value) | np.isnan(np.ma.getdata(numbers.value))
    numbers.value = np.ma.getdata(numbers.value)
    info, cells = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for position in np.flatnonzero(missing):
        cells[position].value = None
    return info, cells


class Object:
    """One of R's objects: its `type`, its attributes, and its values or its parts."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.type = self.node.info.type.name

    def attribute(self, name: str) -> "Object | None":
        return dict(self._pairs(self.node.attributes)).get(name)

    def listed(self, name: str) -> list[Any]:
        """An attribute's values, or none if there is no such attribute."""
        return [] if (found := self.attribute(name)) is None else found.values().tolist()

    @property
    def classes(self) -> list[str]:
        return self.listed("class")

    def items(self) -> list[tuple[str, "Object"]]:
        """The parts of a list or a workspace, by their names or else their positions."""
        if self.type != "VEC":
            return list(self._pairs(self.node))
        names = self.listed("names") or [None] * len(self.node.value)
        return [(names[k] or str(k + 1), Object(part, self.encoding)) for k, part in enumerate(self.node.value)]

    def values(self) -> pd.Series:
        """A vector's values. Whole numbers and logicals become floats if any is NA."""
        values = self.node.value
        if self.type == "STR":
            return pd.Series([self._text(cell) for cell in values], dtype=object)
        if self.type == "REAL" or np.ma.is_masked(values):
            return pd.Series(np.ma.filled(values.astype(float), np.nan))
        return pd.Series(np.asarray(values, dtype=bool if self.type == "LGL" else np.int64))

    def _pairs(self, node: Any) -> Iterator[tuple[str, "Object"]]:
        while node is not None and node.info.type.name == "LIST" and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield self._text(symbol.value), Object(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, cell: Any) -> Any:
        if cell.value is None or cell.value.isascii():
            return None if cell.value is None else cell.value.decode()
        return decode(
            cell.value, "utf-8" if cell.info.gp & UTF8 else "latin-1" if cell.info.gp & LATIN1 else self.encoding
        )


def _frame(frame: Object) -> pd.DataFrame:
    columns = [column for name, item in frame.items() for column in _columns(name, item)]
    if (row_names := frame.attribute("row.names")) is not None and row_names.type == "STR":
        columns.insert(0, row_names.values().rename("Unnamed: 0"))  # they may be the ids; write.csv keeps them too
    units = {name: item.listed("units")[0] for name, item in frame.items() if item.classes == ["difftime"]}
    if len(set(units.values())) > 1:  # R chooses a difference's unit by its size
        warn(
            f"The durations {quoted(units)} are read as numbers in their own units, which differ: "
            f'{", ".join(units.values())}. In R, give them one unit with as.numeric(x, units = "days").'
        )
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def _columns(name: str, item: Object) -> list[pd.Series]:
    """A data frame's column, or several if it is a matrix, such as a Surv, or a data frame itself."""
    if "data.frame" in item.classes:
        return [column for part, inner in item.items() for column in _columns(f"{name}.{part}", inner)]
    if "POSIXlt" in item.classes:
        return [_from_clock(dict(item.items())).rename(name)]
    if item.type not in ("LGL", "INT", "REAL", "STR") or len(shape := item.listed("dim")) > 2:
        warn(f"Column '{name}' is left out, since its cells are not single values. If you need it, unlist it in R.")
        return []
    column = _vector(item, item.values().rename(name)).rename(name)
    if len(shape) < 2 or shape[1] == 1:
        return [column]
    titles = dimnames.items()[1][1] if (dimnames := item.attribute("dimnames")) else None
    parts = titles.values() if titles and titles.type == "STR" else range(1, shape[1] + 1)
    return [
        column.iloc[k * shape[0] : (k + 1) * shape[0]].reset_index(drop=True).rename(f"{name}.{part}")
        for k, part in enumerate(parts)
    ]


def _vector(item: Object, values: pd.Series) -> pd.Series:
    """What the values mean, given their class."""
    classes = item.classes
    if "factor" in classes:
        levels = np.array([None, *item.listed("levels")], dtype=object)
        cells = levels[values.fillna(0).to_numpy(dtype=int)]
        return pd.Series(pd.Categorical(cells, pd.Index(list(levels)).dropna().unique(), ordered="ordered" in classes))
    if origin := next((ORIGINS[name] for name in classes if name in ORIGINS), None):
        return as_dates(values, origin, DAY)
    if "POSIXct" in classes:
        dates, zone = as_dates(values, "1970-01-01", 1), [*item.listed("tzone"), ""][0]
        plain = zone in ("", "UTC", "GMT") or dates.dtype.kind != "M"
        return dates if plain else dates.dt.tz_localize("UTC").dt.tz_convert(zone)
    if "integer64" in classes:  # bit64 hides its integers in the bits of doubles
        whole = pd.Series(values.to_numpy().view(np.int64))
        return whole.mask(whole == np.iinfo(np.int64).min)
    # haven keeps another program's labels and missing values as attributes.
    if codes := item.listed("na_values"):
        values = values.mask(values.isin(codes))
    if limits := item.listed("na_range"):
        values = values.mask(values.between(*limits))
    if "haven_labelled" in classes and (labels := item.attribute("labels")) and labels.listed("names"):
        return with_labels(values, dict(zip(labels.values(), labels.listed("names"), strict=True)))
    return values


def _from_clock(fields: dict[str, Object]) -> pd.Series:
    """strptime gives a list of years since 1900, months from 0, and so on."""
    year, month, day, hour, minute, second = (fields[k].values() for k in ("year", "mon", "mday", "hour", "min", "sec"))
    dates = pd.to_datetime(pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day}), errors="coerce")
    return dates + pd.to_timedelta((3600 * hour + 60 * minute + second).fillna(0), unit="s")
