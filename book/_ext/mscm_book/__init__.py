"""The book's own Sphinx extension."""

import os

from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    os.environ["MSCM_PROGRESS"] = "0"  # the chapters' kernels inherit this, so pages show no progress bars
    app.setup_extension("mscm_book.downloads")
    app.setup_extension("mscm_book.scorecard")
    app.setup_extension("mscm_book.thebe")
