"""How a build shares the cores between chapters and their workers."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import sphinx.builders

from mscm_book import running

LIMIT = "LOKY_MAX_CPU_COUNT"


@pytest.mark.parametrize(
    ("cores", "forks", "settings", "at_once", "workers"),
    [
        (1, True, {}, 1, "1"),
        (2, True, {}, 2, "1"),
        (8, True, {}, 2, "4"),
        (2, False, {}, 1, "2"),
        (2, True, {"MSCM_PAGE": "book/papers/macs"}, 2, None),
        (2, True, {"MSCM_REPLICATES": "paper"}, 2, None),
    ],
)
def test_workers_are_held_to_the_free_cores(cores, forks, settings, at_once, workers, monkeypatch):
    monkeypatch.setattr(running, "os", SimpleNamespace(environ=(environment := dict(settings))))
    monkeypatch.setattr(running, "cpu_count", lambda: cores)
    monkeypatch.setattr(running, "parallel_available", forks)
    monkeypatch.setattr(sphinx.builders, "make_chunks", None)
    running.share_cores(app := SimpleNamespace())
    assert (app.parallel, environment.get(LIMIT)) == (at_once, workers)


@pytest.mark.parametrize(("limit", "most"), [("1", 1), ("0", 1), ("64", 4), ("", 4)])
def test_the_chapters_obey_that_limit(limit, most):
    command = [sys.executable, "-c", "import mscm; print(mscm.teaching.N_JOBS)"]
    assert int(subprocess.check_output(command, env=os.environ | {LIMIT: limit})) == min(most, os.cpu_count())
