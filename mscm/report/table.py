"""A table for a report, and writing it for Word, LaTeX, a browser or a spreadsheet so that text stays text."""

import csv
import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..display import Displayed
from ..errors import DataError, quoted
from ..files import FilePath

LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "[": "{[}",  # these two would be read as options of a line break before them
    "*": "{*}",
    "≤": r"$\leq$",  # and these, common in labels, are unknown to pdfLaTeX
    "≥": r"$\geq$",
    "\N{GREEK SMALL LETTER ALPHA}": r"$\alpha$",
    "β": r"$\beta$",
    "μ": r"$\mu$",
}


class Table(Displayed):
    """A table for a report, such as those of `table_one` and `flow`."""

    def __init__(self, title: str, numbers: pd.DataFrame, text: pd.DataFrame, notes: list[str]) -> None:
        self._title, self._numbers, self._text, self._notes = title, numbers, text, notes

    def summary(self) -> pd.DataFrame:
        """The numbers behind the table, unrounded."""
        return self._numbers.copy()

    def save(self, path: FilePath, *, title: str | None = None) -> None:
        """Write the table, with its small print and under your `title`, replacing any file at `path`.

        The name's ending chooses the format. In each, labels stay plain text, whatever characters they hold.

        - ``.docx``: a Word table.
        - ``.tex``: a ``table`` to ``\\input`` in a document that loads the booktabs and graphicx packages.
        - ``.html``: a page.
        - ``.xlsx``: the table on one sheet, and the numbers of `summary` on another.
        - ``.csv``: those numbers alone. An apostrophe goes before text that a spreadsheet would run as a formula.

        Examples
        --------
        >>> import mscm, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mscm.flow(mscm.simulate.iv(seed=1)).save(f"{folder}/flow.docx", title="Table 2. Follow-up")
        """
        file = Path(path).expanduser() if isinstance(path, str | PathLike) else None
        if file is None or file.suffix.lower() not in WRITERS:
            raise DataError(f"Cannot tell which format to write from {path!r}. End it in one of {quoted(WRITERS)}.")
        if not file.parent.is_dir():
            raise DataError(f"There is no folder '{file.parent}' to save in. Make it first, or correct the path.")
        page = Page.of(self._title if title is None else str(title), self._text, self._notes, self._numbers)
        WRITERS[file.suffix.lower()](page, file)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return self._title, self._text, self._notes


@dataclass(frozen=True)
class Page:
    title: str
    cells: list[list[str]]  # the first row is the header
    labels: int  # how many columns hold the rows' names
    notes: list[str]
    numbers: list[list[Any]]  # with a header too, and None for what is missing

    @classmethod
    def of(cls, title: str, text: pd.DataFrame, notes: list[str], numbers: pd.DataFrame) -> "Page":
        cells, labels = [[_line(cell) for cell in row] for row in _grid(text)], text.index.nlevels
        # A name is not repeated down a run of rows.
        for above, row in zip(cells[-2:0:-1], cells[:1:-1], strict=True):
            same = next((k for k in range(labels - 1) if above[k] != row[k]), labels - 1)
            row[:same] = [""] * same
        values = [[_value(cell) for cell in row] for row in _grid(numbers)]
        return cls(_line(title), cells, labels, [_line(note) for note in notes], values)


def _grid(table: pd.DataFrame) -> list[list[Any]]:
    keys = table.index.to_frame().itertuples(index=False)
    body = [[*key, *row] for key, row in zip(keys, table.itertuples(index=False), strict=True)]
    return [[*(name or "" for name in table.index.names), *table.columns], *body]


def _line(text: object) -> str:
    """Word and Excel refuse control characters, and a blank line would end a LaTeX caption."""
    return re.sub("[\x00-\x1f\x7f\ufffe\uffff]+", " ", str(text))


def _value(cell: Any) -> Any:
    if isinstance(cell, int | np.integer):
        return int(cell)
    if isinstance(cell, float | np.floating) and not np.isinf(cell):
        return None if np.isnan(cell) else float(cell)
    return _line(cell)


def write_csv(page: Page, path: Path) -> None:
    def guarded(cell: Any) -> Any:
        formula = isinstance(cell, str) and cell != "-inf" and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if formula else cell

    with path.open("w", encoding="utf-8-sig", newline="") as file:  # without the mark, Excel garbles accents
        # With quotes around all text, a spreadsheet that splits at semicolons cannot cut a formula out of a label.
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([map(guarded, row) for row in page.numbers])


def write_excel(page: Page, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    shown, numbers = book.active, book.create_sheet("Numbers")
    shown.title = "Table"
    for row in [[page.title], *page.cells, [], *([note] for note in page.notes)]:
        shown.append(row)
    for row in page.numbers:
        numbers.append(row)
    for sheet, grid, headers in ((shown, page.cells, 2), (numbers, page.numbers, 1)):
        for cell in (cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, str)):
            # openpyxl takes "=..." for a formula and "#N/A" for an error. The prefix keeps it text if it is edited.
            cell.data_type, cell.quotePrefix, cell.font = "s", True, Font(name="Calibri", bold=cell.row <= headers)
        for top, column in zip(sheet[1], zip(*grid, strict=True), strict=True):
            widest = max(len(cell) if isinstance(cell, str) else 10 for cell in column)
            sheet.column_dimensions[top.column_letter].width = min(widest + 3, 60)
    book.save(path)


def write_word(page: Page, path: Path) -> None:
    from docx import Document
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    document, columns = Document(), len(page.cells[0])
    document.core_properties.author = document.core_properties.comments = ""
    if columns > 6:
        section = document.sections[0]
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    document.add_paragraph().add_run(page.title).bold = True
    table = document.add_table(len(page.cells), columns, style="Light Shading")  # rules above and below
    for row, texts in zip(table.rows, page.cells, strict=True):
        for number, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.paragraphs[0].add_run(text).font.size = Pt(9)
            if number >= page.labels:
                cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT
    document.add_paragraph().add_run(" ".join(page.notes)).font.size = Pt(8)
    document.save(str(path))


def write_latex(page: Page, path: Path) -> None:
    def escaped(text: str) -> str:
        text = "".join(LATEX.get(character, character) for character in text)
        return re.sub(r"(?<![^ (])-(?=\d)", "$-$", re.sub("-(?=-)", "-{}", text))  # a minus sign, and no dashes

    def heading(text: str) -> str:  # on two lines, a wide table need not be shrunk so far
        return r"\shortstack[r]{" + text.replace(": ", r":\\", 1) + "}" if ": " in text else text

    header = " & ".join(heading(escaped(text)) for text in page.cells[0]) + r" \\"
    body = [" & ".join(map(escaped, row)) + r" \\" for row in page.cells[1:]]
    columns = "l" * page.labels + "r" * (len(page.cells[0]) - page.labels)
    lines = [
        r"% Needs \usepackage{booktabs, graphicx}",
        *[r"\begin{table}[htbp]", r"\centering", rf"\caption{{{escaped(page.title)}}}", r"\smallskip"],
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{% shrunk only if it is too wide",
        *[rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body, r"\bottomrule"],
        *[r"\end{tabular}}", r"\par\smallskip"],
        rf"\parbox{{\linewidth}}{{\footnotesize {escaped(' '.join(page.notes))}}}",
        r"\end{table}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_html(page: Page, path: Path) -> None:
    def row(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    title = html.escape(page.title)
    lines = [
        f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>',
        "<style>table { border-collapse: collapse; border-bottom: 1px solid } th { border-block: 1px solid }",
        "th, td { padding: 0.2em 0.7em; text-align: left }",
        f"tr > :nth-child(n + {page.labels + 1}) {{ text-align: right }}</style>",
        f"<table>\n<caption><strong>{title}</strong></caption>",
        *[row("th", page.cells[0]), *(row("td", texts) for texts in page.cells[1:])],
        f"</table>\n<p><small>{'<br>'.join(map(html.escape, page.notes))}</small></p>\n</html>",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


WRITERS: dict[str, Callable[[Page, Path], None]] = {
    ".docx": write_word,
    ".tex": write_latex,
    ".xlsx": write_excel,
    ".csv": write_csv,
    ".html": write_html,
}
