"""Stata, SAS and SPSS files. pyreadstat reads them with ReadStat, the library behind R's haven."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, collect_warnings, warn
from .names import choose_table
from .packed import decode
from .typed import DAY, as_dates, with_labels

# A date is a number with a display format. pyreadstat knows only the commoner ones, so we convert them ourselves.
# Each entry is a pattern for the format, the origin, and the step in seconds. Times of day and durations match none,
# and stay numbers of seconds.
STATA = [(r"%-?t?d.*", "1960-01-01", DAY), (r"%-?t[cC].*", "1960-01-01", 0.001)]
SAS_DATES = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|NENGO|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEKDAY|WEEK[UVW]"
    "|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|NLDATE[A-Z]*"
    "|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
SAS_DATETIMES = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
SAS = [(rf"(?i)({SAS_DATES})[\d.]*", "1960-01-01", DAY), (rf"(?i)({SAS_DATETIMES})[\d.]*", "1960-01-01", 1)]
SPSS = [(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", "1582-10-14", 1)]
DATES: dict[str, Any] = {"dta": STATA, "sas7bdat": SAS, "xport": SAS, "sav": SPSS, "por": SPSS}
STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year

MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
RAW = "ISO-8859-1"  # one character for each byte, so that the bytes can be recovered


def read_statistical(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """`kind` is pyreadstat's name for the format."""
    table, about, raw = _parse(content, kind, encoding)
    labels = about.variable_value_labels
    if raw:
        table, labels = _decoded(table, labels, encoding)
    for name, stored, shown in zip(
        table.columns, about.readstat_variable_types.values(), about.original_variable_types.values(), strict=True
    ):
        column = table[name]
        if stored == "string":
            column = column.mask(column == "")
        else:
            # Whole numbers get 64 bits, or age**2 would overflow. Single precision is kept, since it shows how
            # roughly times were rounded.
            whole = stored.startswith("int") and column.notna().all()
            column = column.astype(np.int64 if whole else np.float32 if stored == "float" else np.float64)
            column = _dated(column, shown or "", kind)
        table[name] = with_labels(column, labels.get(name, {}))
    return table


def _parse(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any, bool]:
    """The table, its metadata, and whether its text has still to be decoded."""
    import pyreadstat

    def parse(**options: str) -> tuple[pd.DataFrame, Any]:
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), disable_datetime_conversion=True, **options)

    if kind == "por":  # it has a character set of its own
        return *parse(), False
    unicode = re.match(rb"<stata_dta><header><release>(?!117)", content)  # Stata 14 and later
    if unicode or (kind in ("sav", "sas7bdat") and encoding is None):
        try:
            return *parse(), False
        except (UnicodeError, pyreadstat.ReadstatError):
            pass  # the text may not be in the encoding that the file declares; any other fault will recur below
    return *parse(encoding=RAW), True


def _decoded(table: pd.DataFrame, labels: dict[str, Any], encoding: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    def text(cell: Any) -> Any:
        return decode(cell.encode(RAW), encoding) if isinstance(cell, str) and not cell.isascii() else cell

    with collect_warnings() as doubts:
        for name, column in table.items():
            if pd.api.types.infer_dtype(column) == "string":
                table[name] = column.map({cell: text(cell) for cell in column.dropna().unique()})
        labels = {text(name): {text(k): text(v) for k, v in pairs.items()} for name, pairs in labels.items()}
        table = table.rename(columns=text)
    if doubts:
        warn(doubts[0])  # one is enough, since they have one cause
    return table, labels


def _dated(column: pd.Series, shown: str, kind: str) -> pd.Series:
    """Dates, if the display format says that the numbers are."""
    if kind == "dta" and (period := re.match(r"%-?t([wmqh])", shown)):
        return _period_starts(column, STATA_PERIODS[period[1]])
    for pattern, origin, seconds in DATES[kind]:
        if re.fullmatch(pattern, shown):
            return as_dates(column, origin, seconds)
    return column


def _period_starts(column: pd.Series, in_a_year: int) -> pd.Series:
    """The first day of each of Stata's weeks, months, quarters or half-years since 1960."""
    years, period = np.divmod(column.fillna(0).to_numpy().astype(np.int64), in_a_year)
    years += 1960 - 1970
    months, days = (0, 7 * period) if in_a_year == 52 else (period * (12 // in_a_year), 0)
    days += (12 * years + months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    dates = as_dates(pd.Series(days, name=column.name).where(column.notna()), "1970-01-01", DAY)
    return dates if dates.dtype.kind == "M" else column


def transport_member(content: bytes, sheet: str | None) -> bytes:
    """A transport file with just one of its data sets. ReadStat would take the others for further rows."""
    starts = [found.start() for found in MEMBER.finditer(content) if found.start() % 80 == 0]
    if not starts:
        raise DataError("It holds no SAS data set. Export the table again with SAS's XPORT engine, or as CSV.")
    if len(content) % 80:
        warn("The file ends in the middle of a record, so its last rows may be lost. Copy or download it again.")
    length = 32 if b"LIBV8" in content[:80] else 8  # of a data set's name, which is on its third record
    members = {
        content[start + 168 : start + 168 + length].decode(RAW).strip(): slice(start, stop)
        for start, stop in zip(starts, [*starts[1:], len(content)], strict=True)
    }
    return content[: starts[0]] + content[members[choose_table(members, sheet, "data set")]]
