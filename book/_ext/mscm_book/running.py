"""Which chapters run, and how: side by side or just one, and with no warning that the page does not expect."""

import os
import re
from pathlib import Path

import nbformat
import sphinx.builders
from docutils import nodes
from joblib import cpu_count
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.parallel import parallel_available

logger = logging.getLogger(__name__)
FENCED = re.compile(r"^(`{3,}).*?^\1$", re.DOTALL | re.M)
HEADING_OR_LABEL = re.compile(r"^(?:#+ .*|\([\w:-]+\)=)$", re.M)
MOST_AT_ONCE = 2  # a chapter's simulations use up to four processes of their own


def only_page() -> str | None:
    """The page that `make page` names, as Sphinx spells it."""
    page = os.environ.get("MSCM_PAGE")
    return Path(page).with_suffix("").as_posix() if page else None


def before_reading(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    # These share nothing between pages while an HTML build reads them, but they omit to say that they are safe.
    for name in ("sphinx_multitoc_numbering", "sphinx-mathjax-offline", "sphinx_jupyterbook_latex"):
        app.extensions[name].parallel_read_safe = True
    if (page := only_page()) and page not in env.found_docs:
        raise SystemExit(f"'{page}' is not in _toc.yml. Name a page as in PAGE=book/papers/macs.")


def outline_others(app: Sphinx, page: str, source: list[str]) -> None:
    """Other chapters shrink to their headings, so that links to them still resolve."""
    if only_page() not in (None, page) and "kernelspec:" in source[0][:300]:
        source[0] = "\n\n".join([*HEADING_OR_LABEL.findall(FENCED.sub("", source[0])), "Not built."])


def surprises(notebook: nbformat.NotebookNode) -> list[str]:
    """Only a cell tagged `warns` may write to stderr, and only MscmWarnings. That goes for hidden cells too."""
    found = []
    for cell in notebook.cells:
        stderr = "".join(output.text for output in cell.get("outputs", []) if output.get("name") == "stderr")
        allowed = "warns" in cell.metadata.get("tags", [])
        found += [line for line in stderr.splitlines() if not (allowed and line.startswith("MscmWarning: "))]
    return found


def report_surprises(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    if "kernelspec" in app.env.metadata.get(page, {}):
        for line in surprises(nbformat.read(Path(app.env.mystnb_config.output_folder, f"{page}.ipynb"), 4)):
            logger.warning(f"A cell wrote to stderr: {line}", location=page)


def share_cores(app: Sphinx) -> None:
    cores = cpu_count()
    app.parallel = min(MOST_AT_ONCE, cores) if parallel_available else 1
    # Sphinx deals out a dozen pages at a time, which leaves one process with all the slow chapters. It deals from
    # the end of the list, and we want the short pages, such as the teachers', to come last.
    sphinx.builders.make_chunks = lambda pages, processes: [[page] for page in reversed(pages)]
    # Workers take seconds to start, and gain nothing unless a core is free. At the papers' counts one often is.
    if not only_page() and os.environ.get("MSCM_REPLICATES") != "paper":
        os.environ.setdefault("LOKY_MAX_CPU_COUNT", str(cores // app.parallel))  # teaching.N_JOBS obeys this


def setup(app: Sphinx) -> dict[str, bool]:
    # The chapters' kernels inherit these: no progress bars, and no deprecation that Python would hide.
    os.environ["MSCM_PROGRESS"] = "0"
    os.environ["PYTHONWARNINGS"] = "default::DeprecationWarning,default::PendingDeprecationWarning"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or chapters that run side by side would fight over cores
    share_cores(app)
    app.connect("env-before-read-docs", before_reading)
    app.connect("source-read", outline_others)
    app.connect("doctree-read", report_surprises)
    return {"parallel_read_safe": True}
