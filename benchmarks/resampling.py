"""Time a bootstrap against that of another commit, on one thread, and check that the same seed gives the same numbers.

    uv run python benchmarks/resampling.py [commit]

The two take turns in fresh processes, and we report medians of the processor time. It needs git and the history.
"""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from papers import iv_analysis, iv_cohort, weighted_macs

import mscm

ROOT = Path(__file__).parents[1]
BEFORE = "168b32b"
GOALS = {"macs": 3, "iv": 2}


def measure(work):
    """Print the seconds for each resample, and the estimates."""
    if work == "macs":
        cohort, analysis, count = mscm.simulate.macs(seed=2000), partial(weighted_macs, mscm.pooled_logistic), 20
    else:
        cohort, analysis, count = iv_cohort(1, psi=-1), iv_analysis, 100
    mscm.bootstrap(cohort, analysis, replicates=2, seed=1)  # load what is imported lazily
    began = time.process_time()
    boot = mscm.bootstrap(cohort, analysis, replicates=count, seed=1)
    print(json.dumps([(time.process_time() - began) / count, boot.estimates.to_numpy().tolist()]))


def using(folder, work, script=__file__):
    settings = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, script, "--measure", work], env=settings))


@contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", "--format=zip", commit, "mscm"], cwd=ROOT)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(old)
        yield old


def main(commit=BEFORE):
    with checked_out(commit) as old:
        for work, goal in GOALS.items():
            rounds = [[using(folder, work) for folder in (old, ROOT)] for _ in range(5)]
            apart = np.abs(np.subtract(rounds[0][0][1], rounds[0][1][1])).max()
            assert apart < 1e-6, apart
            times = np.array([[seconds for seconds, _ in pair] for pair in rounds])
            (before, now), ratios = np.median(times, axis=0), times[:, 0] / times[:, 1]
            print(
                f"{work}: {1000 * now:.0f} ms a resample, against {1000 * before:.0f} ms; {before / now:.1f} times "
                f"faster (goal: {goal}; {'met' if before / now >= goal else 'MISSED'}), and {ratios.min():.1f} to "
                f"{ratios.max():.1f} in single rounds; at most {apart:.0e} apart"
            )


if __name__ == "__main__":
    measure(sys.argv[2]) if "--measure" in sys.argv else main(*sys.argv[1:])
