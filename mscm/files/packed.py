"""From a file's bytes to what is inside: unpacking it, and decoding its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from ..errors import DataError, quoted, warn

MB = 2**20
ZIP = b"PK\x03\x04"
OPENERS: dict[bytes, Callable[..., Any]] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What other code pages look like when read as Windows-1252: runs of accents, or symbols inside a word.
GARBLED = re.compile(r"\w*(?:[^\x00-\x7f]{3}|[a-zA-Z][\xa1-\xb3\xb6-\xb9\xbc-\xbfƒ†‡‰ŠŽšžŸ][a-z]|[ÃÂ][\xa0-\xbf])\w*")


def unpack(content: bytes, name: PurePath) -> tuple[bytes, PurePath]:
    """The content and the name of the file inside. A workbook, or a file that is not compressed, stays as it is."""
    size = len(content)
    for _ in range(2):  # what is inside may be compressed too, as R's files and workbooks are
        if content.startswith(ZIP):
            content, name = _unzip(content, name, size)
        elif opener := next((opener for mark, opener in OPENERS.items() if re.match(mark, content)), None):
            with opener(io.BytesIO(content)) as file:
                while file.read(MB):  # measure it first, keeping nothing
                    _check_size(file.tell(), size)
                file.seek(0)
                content = file.read()
    if content.startswith(ZIP) and _unzip(content, name, size)[0] is not content:
        raise DataError("It holds archives within archives. Unpack it, and pass the file that holds the table.")
    return content, name.with_suffix("") if name.suffix.lower() in (".gz", ".bz2", ".xz") else name


def _unzip(content: bytes, name: PurePath, size: int) -> tuple[bytes, PurePath]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "[Content_Types].xml" in archive.namelist():  # every Office document is a zip archive with this part
            _check_size(sum(part.file_size for part in archive.infolist()), size, "Save the sheet as CSV.")
            return content, name
        # macOS adds hidden files of its own.
        files = [part for part in archive.infolist() if not (part.is_dir() or PurePath(part.filename).name[0] == ".")]
        if len(files) != 1:
            raise DataError(
                f"It is an archive of {quoted(part.filename for part in files) or 'nothing'}. "
                "Unpack it, and pass the file that holds the table."
            )
        _check_size(files[0].file_size, size)
        with archive.open(files[0]) as file:
            return file.read(files[0].file_size), PurePath(files[0].filename)


def _check_size(expanded: int, packed: int, remedy: str = "") -> None:
    """Tables seldom shrink a hundredfold, and a small file should not be able to fill the memory."""
    limit = min(max(100 * packed, 25 * MB), 1000 * MB)
    if expanded > limit:
        remedy = remedy or "If the table really is so large, unpack it first, or save it from R with compress = FALSE."
        raise DataError(f"It expands to more than {limit // MB:,} MB, the limit for a file of its size. {remedy}")


def decode(content: bytes, encoding: str | None) -> str:
    """Text, by the encoding that is given or marked; failing that UTF-8, and then Windows-1252."""
    encoding = encoding or next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 pads each Latin letter with a zero
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    remedy = "Save it as UTF-8, or name its encoding, as in mscm.read_table(path, encoding='cp1250')."
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt)
        except UnicodeError:
            continue
        except LookupError:
            raise DataError(f"encoding={encoding!r} is not an encoding that Python knows. {remedy}") from None
        if encoding is None and attempt == "cp1252" and (odd := GARBLED.search(text)):
            warn(f"The file is not UTF-8, and as Windows-1252 it has the unlikely text '{odd[0]}'. {remedy}")
        return text
    raise DataError(f"It is not text in {encoding or 'UTF-8 or Windows-1252'}. {remedy}")
