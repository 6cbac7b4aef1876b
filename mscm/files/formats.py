"""Reading a table from a file, whichever program saved it."""

import os
import re
from pathlib import Path

import pandas as pd

from ..errors import DataError, check_choice
from .arrow import from_arrow, read_parquet, without_arrow
from .cells import tidy
from .clean import read_clean
from .delimited import read_grid, read_text
from .names import fold
from .packed import ZIP, unpack
from .r import WORKSPACE, read_r
from .statistical import read_statistical, transport_member
from .typed import trimmed
from .workbooks import read_xls, read_xlsx

FilePath = str | os.PathLike[str]

# A file's first bytes are better evidence than its name: many exports called .xls are text.
FIRST_BYTES = {
    "xlsx": ZIP,
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00\x00",
    "parquet": rb"PAR1",
    "dta": rb"<stata_dta>",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "cport": rb"\*\*COMPRESSED\*\*|LIB CONTROL",
    "sav": rb"\$FL[23]",
    "r": WORKSPACE + rb"|X\n\x00\x00\x00",
}
SUFFIXES = {".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport", ".por": "por", ".rds": "r"}
OTHER_FORMATS = {
    ".xlsb": "a binary Excel workbook. Save it as xlsx or CSV",
    ".ods": "an OpenDocument spreadsheet. Save it as xlsx or CSV",
    ".numbers": "a Numbers spreadsheet. Export it as xlsx or CSV",
    ".sas7bcat": "a SAS catalogue of formats. Pass the .sas7bdat file that came with it",
    **dict.fromkeys([".7z", ".rar", ".tar", ".tgz", ".zst"], "an archive of a kind that mscm cannot open. Unpack it"),
}


def read_table(
    path: FilePath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SAS, SPSS, R or Parquet file.

    `Cohort` and `person_time` take a path themselves. Call this to look at a table or change it first, or to settle
    something that the file leaves ambiguous. Titles above the header, empty rows and padding are removed. Codes with
    leading zeros stay text, as do the dates in a text file.

    Parameters
    ----------
    path : str or Path
        The file. It may be compressed with gzip, bzip2, xz or zip.
    encoding : str, optional
        The encoding of the file's text, if the file does not say and it is none of UTF-8, UTF-16 and Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if nothing in the file shows whether 1,234 is above a thousand.
    sheet : str, optional
        The table's name, if there are several: a workbook's sheet, an R file's data frame, or a SAS transport
        file's data set.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import mscm, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "export.csv")
    ...     _ = path.write_text("Clinic export\\n\\nid;dose\\n007;1,5\\n7;2,25\\n")
    ...     mscm.read_table(path)
        id  dose
    0  007  1.50
    1    7  2.25
    """
    check_choice("decimal", decimal, (None, ".", ","))
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's path, not a {type(path).__name__}.")
    return _read(Path(path), encoding, decimal, sheet, id=None)


def as_table(source: object, argument: str, id: str | None) -> tuple[pd.DataFrame, bool]:
    """The frame or the file's table, and whether it came from a file."""
    if isinstance(source, pd.DataFrame):
        return without_arrow(source), False
    if isinstance(source, str | os.PathLike):
        table = _read(Path(source), encoding=None, decimal=None, sheet=None, id=id)
        return _without_row_numbers(table, id) if argument == "visits" else table, True
    if (converted := from_arrow(source)) is None:
        library = type(source).__module__.partition(".")[0]  # several libraries have a DataFrame
        kind = f"{library}.{type(source).__name__}".removeprefix("builtins.")
        raise DataError(f"{argument} must be a pandas or polars DataFrame or a file's path, not a {kind}.")
    return converted, False


def _without_row_numbers(visits: pd.DataFrame, id: str | None) -> pd.DataFrame:
    """R and pandas save a name or number for each row. Those are no measurement, and the people have them too."""
    name = "Unnamed: 0"
    numbered = name in visits and visits[name].dtype.kind in "iO" and visits[name].is_unique
    return visits.drop(columns=name) if numbered and fold(id) != fold(name) else visits


def _read(path: Path, encoding: str | None, decimal: str | None, sheet: str | None, id: str | None) -> pd.DataFrame:
    path = path.expanduser()
    try:
        content, kind = _open(path)
        if kind in ("xlsx", "xls"):
            grid = read_xlsx(content, sheet) if kind == "xlsx" else read_xls(content, sheet)
            return tidy(grid, decimal, separator=None, id=id)
        if kind == "r":
            return trimmed(read_r(content, sheet, encoding))
        if kind == "xport":
            content = transport_member(content, sheet)
        elif sheet is not None:
            raise DataError("It holds a single table, so it has no sheets. Leave out sheet=.")
        if kind == "text":
            text, separator = read_text(content, encoding)
            table = read_clean(text, separator, decimal, id)
            return tidy(read_grid(text, separator), decimal, separator=separator, id=id) if table is None else table
        return trimmed(read_parquet(content) if kind == "parquet" else read_statistical(content, kind, encoding))
    except DataError as error:
        raise DataError(f"Cannot read '{path}'. {error}") from None
    except FileNotFoundError:
        if re.match(r"https?:", str(path)):
            raise DataError("mscm does not read web addresses. Download the file, and pass its path.") from None
        raise DataError(f"There is no file '{path}'. Check its name; Python is working in '{Path.cwd()}'.") from None
    except (MemoryError, ImportError, Warning):  # none of these is the fault of a damaged file
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise DataError(
            f"Cannot read '{path}': {error}. Check that it is a whole, unlocked file of the kind that its name says."
        ) from error


def _open(path: Path) -> tuple[bytes, str]:
    """The file's content, unpacked, and its format."""
    if path.is_dir():
        raise DataError("It is a folder. Pass the path of a file in it.")
    if other := OTHER_FORMATS.get(path.suffix.lower()):
        raise DataError(f"It is {other}.")
    content, name = unpack(path.read_bytes(), path)
    if not content:
        raise DataError("It is empty. Check the export that produced it.")
    if other := OTHER_FORMATS.get(name.suffix.lower()):
        raise DataError(f"It holds {other}.")
    if re.match(rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)", content):
        raise DataError(
            "It is a web page or XML. If you downloaded it, fetch the raw file and not the page that shows it. "
            "If it opens in Excel, save it from there as xlsx."
        )
    kind = next((kind for kind, mark in FIRST_BYTES.items() if re.match(mark, content)), None)
    if kind == "cport":
        raise DataError(
            "It was made by PROC CPORT, which only SAS can read. Export it with the XPORT engine or as CSV."
        )
    return content, kind or SUFFIXES.get(name.suffix.lower(), "text")
