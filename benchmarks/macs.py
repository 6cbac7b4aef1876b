"""Time the whole MACS analysis: the Cohort, four weight models, and an outcome model with robust standard errors.

Run it with `uv run python benchmarks/macs.py` (Linux or macOS, for the memory figure).
"""

import resource
import statistics
import sys
import time

import pandas as pd

import mscm

BASELINE = "age + year + cd4_0 + cd8_0 + wbc_0 + rbc_0 + platelets_0 + symptoms_0"
CURRENT = "cd4 + cd8 + wbc + rbc + platelets + symptoms + aids"
TIME = "rcs(month, [23, 44, 71, 94, 100])"


def analyse(table: pd.DataFrame, outcome_model: str) -> mscm.Result:
    cohort = mscm.Cohort(table, id="id", time="month", event="death")
    base = f"{BASELINE} + {TIME}"
    treatment = mscm.treatment_weights(cohort, f"azt ~ {base} + {CURRENT}", f"azt ~ {base}", absorbing=True)
    censoring = mscm.censoring_weights(
        cohort, f"censored ~ azt + {base} + {CURRENT}", f"censored ~ azt + {base}", timing="start"
    )
    if outcome_model == "cox":
        return mscm.cox(cohort, f"azt + {BASELINE}", weights=treatment * censoring)
    return mscm.pooled_logistic(cohort, f"azt + {base}", weights=treatment * censoring)


def main() -> None:
    table = mscm.simulate.macs(seed=2000).data
    print(f"{len(table):,} rows")
    for outcome_model in ("pooled_logistic", "cox"):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            analyse(table, outcome_model)
            seconds.append(time.perf_counter() - began)
        print(f"{outcome_model}: median {statistics.median(seconds):.2f} s of 5 runs; the first {seconds[0]:.2f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"peak memory of the whole process: {peak:.0f} MiB")


if __name__ == "__main__":
    main()
