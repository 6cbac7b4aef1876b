"""The unweighted two-sample log-rank statistic, built for the hundreds of evaluations that g-estimation needs."""

import numpy as np

from .arrays import Flags, Floats


def log_rank_z(time: Floats, event: Flags, arm: Flags) -> float:
    """Observed minus expected events in `arm`, over the root of the hypergeometric variance. NaN if that is zero."""
    order = np.argsort(time)
    time, arm = time[order], arm[order]
    failing = np.flatnonzero(event[order])
    first, tied = failing, np.ones(len(failing), dtype=np.intp)
    if (time[failing] == time[failing - 1]).any() or (time[failing] == time[(failing + 1) % len(time)]).any():
        times = time[failing]
        first = np.searchsorted(time, times)
        tied = np.searchsorted(times, times, "right") - np.searchsorted(times, times)
    at_risk = len(time) - first
    share = np.cumsum(arm[::-1])[at_risk - 1] / at_risk
    variance = (share * (1 - share)) @ ((at_risk - tied) / np.maximum(at_risk - 1, 1))
    return float((np.count_nonzero(arm[failing]) - share.sum()) / np.sqrt(variance)) if variance > 0 else np.nan
