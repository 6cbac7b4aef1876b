"""A Cox model's baseline hazard."""

from dataclasses import dataclass

import numpy as np

from ..cohort.times import count_passed
from ..cohort.windows import Windows
from ..kernels.arrays import Floats, Integers


@dataclass(frozen=True)
class BaselineHazard:
    """At times[k] in stratum strata[k], the hazard with all covariates zero jumps by jumps[k] * exp(log_factor)."""

    times: Floats
    strata: Integers
    jumps: Floats
    log_factor: float
    windows: Windows  # the strata, and when each is observed

    def jumps_at(self, times: Floats, strata: Integers | int) -> Floats:
        """The jump at times[k] in stratum strata[i, k]. `times` are the distinct ones, from the first on."""
        if self.windows.column is None:
            return self.jumps[: len(times)]
        # Strata laid end to end make one sorted list of positions.
        known = self.strata * (len(times) + 1) + np.searchsorted(times, self.times)
        wanted = strata * (len(times) + 1) + np.arange(len(times))
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, self.jumps[found], 0)

    def cumulative(self, times: Floats, stratum: int) -> Floats:
        own = self.strata == stratum
        totals = np.cumsum(np.append(0.0, self.jumps[own]))
        return totals[count_passed(self.times[own], times, self.windows.tolerance)] * np.exp(self.log_factor)
