"""The built site works in a browser."""

import re
from pathlib import Path

import nbformat
import pytest

from tests.book.site.browser import serve
from tests.book.site.checks import goes_dark, problems, search

HTML = Path("_build/html").absolute()
PAGES = sorted(path.relative_to(HTML).as_posix() for path in HTML.glob("book/**/*.html"))


@pytest.fixture(scope="module")
def site():
    assert PAGES, "There is no site to check. Run `make book` first."
    with serve(HTML) as address:
        yield address


@pytest.mark.parametrize("path", [*PAGES, "genindex.html", "search.html"])
def test_page(page, site, path):
    assert problems(page, site, path) == []


def test_search_finds_a_chapter(page, site):
    assert any("book/papers/macs.html" in link for link in search(page, site, "zidovudine"))
    assert search(page, site, "xylophone") == []


def test_dark_mode(page, site):
    assert goes_dark(page, site + "book/papers/macs.html")


@pytest.mark.parametrize("path", [path for path in PAGES if 'class="cell ' in (HTML / path).read_text("utf-8")])
def test_a_page_with_code_offers_a_readable_notebook(path):
    download = f"_sources/{path.removesuffix('.html')}.ipynb"
    assert download in (HTML / path).read_text("utf-8")
    prose = "\n".join(cell.source for cell in nbformat.read(HTML / download, 4).cells if cell.cell_type == "markdown")
    assert re.findall(r"""\{[\w:-]+\}`.*|^(?:```|:::)+\{.*|`f["'].*""", prose, re.M) == []
