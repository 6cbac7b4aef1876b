"""Running seeded replicates in parallel, and keeping account of those that fail or warn."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError, check_count, collect_warnings, collecting

T = TypeVar("T")
MOST_BATCHES = 60  # enough to share the work evenly and to move a progress bar


@dataclass(frozen=True)
class Attempt:
    """What one call gave: a value or an error's text, and the text of any MscmWarnings."""

    value: Any
    error: str | None
    warnings: tuple[str, ...]


def attempt(function: Callable[[], Any]) -> Attempt:
    with collect_warnings() as caught:
        try:
            return Attempt(function(), None, tuple(caught))
        except Exception as error:  # other libraries have their own ways of saying 'no estimate'; all are counted
            return Attempt(None, f"{type(error).__name__}: {error}", tuple(caught))


def replicate_seeds(seed: int, replicates: int) -> list[int]:
    """A seed for each replicate, which depends neither on the workers nor on how many replicates follow."""
    check_count("seed", seed, least=0)
    check_count("replicates", replicates, least=2)
    return (np.random.SeedSequence(seed).generate_state(replicates, np.uint64) >> np.uint64(1)).tolist()


def run(task: Callable[[int], T], seeds: list[int], n_jobs: int, title: str) -> list[T]:
    """task(seed) for each seed, in order."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise DataError(f"n_jobs must be a number of workers, or -1 for one on each core, not {n_jobs!r}.")
    size = -(-len(seeds) // MOST_BATCHES)
    batches = (delayed(_run_batch)(task, seeds[begin : begin + size]) for begin in range(0, len(seeds), size))
    results: list[T] = []
    bar = tqdm(total=len(seeds), desc=title, unit=" replicates", leave=False, disable=not _watched())
    with bar, warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown, as it does with a large cohort. No work is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given to the executor")
        # Left to itself, joblib would group batches by the clock, and a task that holds state would not repeat.
        for batch in Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(batches):
            results += batch
            bar.update(len(batch))
    return results


def _run_batch(task: Callable[[int], T], seeds: list[int]) -> list[T]:
    # Linux's allocator returns a replicate's memory to the system, and the next pays to get it back. Once it has
    # seen a block this large freed, it keeps up to twice as much at hand.
    np.empty(31 * 2**20, dtype=np.uint8)
    # One thread each: workers do not fight over cores, and sums run in the same order for any n_jobs.
    with _thread_pools().limit(limits=1):
        return [task(seed) for seed in seeds]


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _watched() -> bool:
    """Whether someone is at a terminal or a notebook. MSCM_PROGRESS=0 says no, as when the book is built."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    nested = collecting()  # a bootstrap inside a simulation needs no bar of its own
    return interactive and not nested and os.environ.get("MSCM_PROGRESS") != "0"


def count_causes(messages: list[str]) -> pd.Series:
    """How often each kind of message occurs: its first sentence, without the people and numbers that vary."""
    causes = []
    for message in messages:
        sentence = re.split(r"\.\s", message, maxsplit=1)[0].rstrip(".")
        sentence = re.sub(r"\b(person \w*\d|people (\w*\d, )*\w*\d and \w+(,\d+)*( more)?)", "some people", sentence)
        causes.append(re.sub(r"('[^']*')|(?<![\w-])-?\d([\d.,]*\d)?(e[-+]?\d+)?", lambda m: m[1] or "#", sentence))
    return pd.Series(causes, dtype=object).value_counts().rename_axis("cause").rename("replicates")


def list_causes(counts: pd.Series) -> str:
    return "; ".join(f"{count:,} with {cause}" for cause, count in counts.head(3).items())
