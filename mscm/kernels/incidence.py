"""The weighted Kaplan-Meier and Aalen-Johansen curves, and each cluster's influence on them."""

import numpy as np

from .arrays import Flags, Floats, Integers
from .risk_sets import RiskSets

BLOCK_CELLS = 1_000_000  # the most cells of a rows-by-answers table that we hold at once


class AalenJohansen:
    """The risks of two causes, of which the first to happen ends follow-up. `sets` has the events of both.

        h_k(s) = the weight that fails of cause k at s, over the weight at risk, R(s)
        S(t)   = the product over s <= t of 1 - h_0(s) - h_1(s)
        F_k(t) = the sum over s <= t of S(s-) h_k(s)

    Cause 1 is on the rows where `competes`. Without it, F_0 is one minus the Kaplan-Meier curve S, and with one row
    a person and equal weights its variance is Greenwood's.
    """

    def __init__(self, sets: RiskSets, weight: Floats, competes: Flags) -> None:
        self.sets, self.weight, self.cause = sets, weight / np.abs(weight).max(), competes[sets.events].astype(int)
        self.at_risk = sets.sum_at_risk(self.weight)
        failing = np.array([sets.sum_of_events(self.weight[sets.events] * (self.cause == k)) for k in (0, 1)])
        self.hazard = failing / self.at_risk
        self.spared = 1 - self.hazard.sum(axis=0)
        self.spared[self.spared < 1e-13] = 0  # when everyone fails, the two sums agree only up to rounding
        self.survival = np.cumprod(np.append(1.0, self.spared))  # after 0, 1, 2, ... event times
        self.jumps = self.survival[:-1] * self.hazard
        self.risk = np.minimum(np.cumsum(np.column_stack([np.zeros(2), self.jumps]), axis=1), 1)

    def counting(self, cause: int, passed: Integers) -> Floats:
        """The `contrast` that makes each answer the risk of a cause, once a number of event times has `passed`."""
        contrast = np.zeros((2, len(self.at_risk), len(passed)))
        contrast[cause] = np.arange(len(self.at_risk))[:, None] < passed
        return contrast

    def total(self, contrast: Floats) -> Floats:
        """Answers of the form: the sum over causes k and times s of contrast[k, s] times the jump in F_k at s."""
        return np.einsum("ks,ksj->j", self.jumps, contrast)

    def influence(self, contrast: Floats, cluster: Integers, clusters: int) -> Floats:
        """How far each cluster moves each `total`. A variance is the sum of the squares: the infinitesimal jackknife.

        A row moves h_k(s) by w [dN_k(s) - Y(s) h_k(s)] / R(s). That adds to the jump at s, and takes the same people
        away from all later jumps:

            d total / d h_k(s) = contrast[k, s] S(s-) - (the total's part that comes after s) / (1 - h_0(s) - h_1(s))
        """
        from scipy.sparse import csc_array

        sets, gained = self.sets, np.einsum("ks,ksj->sj", self.jumps, contrast)
        later = np.cumsum(gained[::-1], axis=0)[::-1] - gained
        lost = np.divide(later, self.spared[:, None], out=np.zeros(later.shape), where=self.spared[:, None] > 0)
        slope = (contrast * self.survival[:-1, None] - lost) / self.at_risk[:, None]
        expected = np.einsum("ks,ksj->sj", self.hazard, slope)

        size, answers = len(self.weight), contrast.shape[2]
        add_up = csc_array((self.weight, cluster, np.arange(size + 1)), shape=(clusters, size))
        influence, width = np.zeros((clusters, answers)), max(1, BLOCK_CELLS // size)
        for some in (slice(begin, begin + width) for begin in range(0, answers, width)):
            by_row = -sets.sum_over_times(expected[:, some])
            by_row[sets.events] += slope[self.cause, sets.slot, some]
            influence[:, some] = add_up @ by_row
        return influence
