"""The unweighted two-sample log-rank statistic, built for the hundreds of evaluations that g-estimation needs."""

import numpy as np

from .arrays import Flags, Floats


def log_rank_z(time: Floats, event: Flags, arm: Flags) -> float:
    """Observed minus expected events in `arm`, over the root of the hypergeometric variance. NaN if that is zero."""
    order = np.argsort(time)
    time, event, arm = time.take(order), event.take(order), arm.take(order)
    first = failing = np.flatnonzero(event)
    for_ties: Floats | float = 1
    if ((time[1:] == time[:-1]) & (event[1:] | event[:-1])).any():
        times = time[failing]
        first = np.searchsorted(time, times)
        tied = np.searchsorted(times, times, "right") - np.searchsorted(times, times)
        for_ties = (len(time) - first - tied) / np.maximum(len(time) - first - 1, 1)
    at_risk = len(time) - first
    share = np.cumsum(arm[::-1]).take(at_risk - 1) / at_risk
    variance = share @ ((1 - share) * for_ties)
    return float((np.count_nonzero(arm & event) - share.sum()) / np.sqrt(variance)) if variance > 0 else np.nan
