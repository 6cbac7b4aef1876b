"""G-estimation of the rank-preserving structural failure time model (Robins and Tsiatis, 1991)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cohort import Cohort, rows_of
from ..cohort.columns import require_both
from ..display import Facts
from ..errors import DataError, FitError, check_between, warn
from ..kernels.arrays import Flags, Floats, sum_by_person
from ..kernels.log_rank import log_rank_z
from ..models.result import Estimate, Result, normal_quantile
from ..plots import Axes, axes
from .sample import HAZARD_NOTE, Trial


def rpsft(
    cohort: Cohort, *, treatment: str, arm: str, censor_time: str | None = None, search: tuple[float, float] = (-3, 3)
) -> "RpsftResult":
    r"""Find the effect :math:`\psi` that, once undone, makes a trial's randomised arms alike.

    Time on treatment is stretched by :math:`e^\psi`, so a person's untreated time is

    .. math:: U(\psi) = \text{time off} + e^{-\psi} \times \text{time on}.

    The estimate is where the log-rank statistic :math:`Z(\psi)`, comparing :math:`U(\psi)` between arms, crosses zero.
    It needs no confounders. A positive :math:`\psi` means that treatment prolongs life; R's rpsftm uses minus ours.

    Parameters
    ----------
    cohort : Cohort
        Followed from time 0, without gaps.
    treatment : str
        The 0/1 treatment received on each row.
    arm : str
        The 0/1 randomised arm.
    censor_time : str, optional
        The column with each person's planned end of follow-up :math:`C`. Both arms are then recensored at
        :math:`C \min(1, e^{-\psi})`. Without it, censoring depends on the treatment received, which can cause bias.
    search : (float, float)
        The range of :math:`\psi` to search.

    Examples
    --------
    >>> import mscm
    >>> fit = mscm.rpsft(mscm.simulate.noncompliance(seed=1), treatment="S", arm="arm", censor_time="end")
    >>> abs(fit.z(fit.params["psi"])) < 0.1
    True
    """
    if rows_of(cohort).roles.cluster is not None:
        raise DataError("rpsft's log-rank test takes people as independent. Omit the Cohort's cluster=.")
    trial = Trial(cohort, censor_time)
    if np.shape(search) != (2,):
        raise DataError(f"search must be a pair such as (-3, 3), not {search!r}.")
    check_between("search's lower end", search[0], -50, 50)
    check_between("search's upper end", search[1], search[0], 50)
    rows = rows_of(cohort)
    treated, assigned = rows.columns.binary(treatment), rows.one_per_person(rows.columns.binary(arm), arm)
    require_both(treated, f"Column '{treatment}'")
    require_both(assigned, f"Column '{arm}'")
    length = rows.stop - rows.start
    on, off = (sum_by_person(length * counted, rows.person) for counted in (treated, ~treated))
    test = Statistic(trial.time, np.where(off == 0, trial.time, on), trial.event, trial.end, assigned)

    grid, z = test.scan(*search)
    crossings = np.flatnonzero((z[1:] > 0) != (z[:-1] > 0))
    if len(crossings) == 0:
        raise FitError(
            f"Z(psi) does not cross zero between {search[0]:g} and {search[1]:g}. The arms may differ too little in "
            f"the '{treatment}' that they received, or one arm may have no events. Check both, or widen search=."
        )
    first, last = (_bisect(lambda psi: test(psi) > 0, grid[k], grid[k + 1]) for k in crossings[[0, -1]])
    notes = [
        *trial.facts.notes(),
        "Not recensored." if censor_time is None else f"Both arms are recensored at '{censor_time}'.",
    ]
    if len(crossings) > 1:
        notes.append(f"Z(psi) crosses zero {len(crossings)} times, from {first:.3f} to {last:.3f}.")
        warn(f"{notes[-1]} The estimate is midway. Look at .plot(): a wide range means that psi is poorly determined.")
    return RpsftResult(test, grid, z, (first + last) / 2, [*notes, HAZARD_NOTE], trial.facts)


@dataclass(frozen=True)
class Statistic:
    time: Floats
    on: Floats
    event: Flags
    end: Floats | None
    arm: Flags

    def __call__(self, psi: float) -> float:
        # Written as a change to the observed time, so that ties survive rounding.
        change = np.expm1(-psi)
        untreated = self.time + change * self.on
        if self.end is None:
            return log_rank_z(untreated, self.event, self.arm)
        limit = self.end + min(change, 0) * self.end
        return log_rank_z(np.minimum(untreated, limit), self.event & (untreated <= limit), self.arm)

    def scan(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Z in steps of 0.1, and of 0.01 wherever it is near enough to zero to matter; where it is defined."""
        grid = np.linspace(low, high, 10 * int(np.ceil((high - low) / 0.1 - 1e-9)) + 1)
        z = np.full(len(grid), np.nan)
        coarse = z[::10] = np.array([self(psi) for psi in grid[::10]])
        near = (np.minimum(np.abs(coarse[1:]), np.abs(coarse[:-1])) < 2.3) | (coarse[1:] * coarse[:-1] < 0)
        fine = (10 * np.flatnonzero(near)[:, None] + np.arange(1, 10)).ravel()
        z[fine] = [self(psi) for psi in grid[fine]]
        return grid[~np.isnan(z)], z[~np.isnan(z)]


def _bisect(holds: Callable[[float], bool], left: float, right: float) -> float:
    """Where, to within 0.0001, the condition changes between two points."""
    on_left = holds(left)
    while abs(right - left) > 1e-4:
        middle = (left + right) / 2
        left, right = (middle, right) if holds(middle) == on_left else (left, middle)
    return float(left + right) / 2


class RpsftResult(Result):
    """A g-estimate. `conf_int` inverts the test, `bse` is the 95% interval's length over 3.92, and the p-value is the
    intention-to-treat log-rank test's."""

    def __init__(self, test: Statistic, grid: Floats, z: Floats, psi: float, notes: list[str], facts: Facts) -> None:
        self._test, self._grid, self._z, self._psi = test, grid, z, psi
        self._usual, doubts = self._invert(0.05)
        se = np.diff(self._usual) / (2 * normal_quantile(0.05))
        title = "Rank-preserving structural failure time model"
        described = "test", title, "hazard_ratio", notes + doubts
        super().__init__(Estimate(["psi"], np.array([psi]), se**2, *described, sign=-1, facts=facts))

    def z(self, psi: float) -> float:
        """The log-rank statistic at `psi`: observed minus expected events in arm 1, standardised."""
        check_between("psi", psi, -50, 50)
        return self._test(psi)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw Z against psi, with the estimate and the 95% interval."""
        ax = axes(ax)
        lower, upper = np.clip(self._usual[0], self._grid[0], self._grid[-1])
        shown = np.abs(self._grid - (lower + upper) / 2) < 1.5 * (upper - lower) + 0.1
        ax.plot(self._grid[shown], self._z[shown], label=r"$Z(\psi)$")
        for level in (-normal_quantile(0.05), 0, normal_quantile(0.05)):
            ax.axhline(level, color="0.6", linewidth=1, linestyle=":" if level else "-")
        ax.axvspan(lower, upper, alpha=0.12, label="95% interval")
        ax.plot(self._psi, 0, "o", label="estimate")
        ax.set(xlabel=r"$\psi$", ylabel="Log-rank statistic")
        ax.legend()
        return ax

    def _statistics(self) -> pd.Series:
        direction = 1 if self._z[-1] >= self._z[0] else -1
        return pd.Series(-direction * self._test(0), index=self._index)

    def _limits(self, alpha: float) -> Floats:
        return self._usual.copy() if alpha == 0.05 else self._invert(alpha)[0]

    def _invert(self, alpha: float) -> tuple[Floats, list[str]]:
        """The span of all psi that the test does not reject, and what is doubtful about it."""
        critical, grid = normal_quantile(alpha), self._grid
        accepted = np.flatnonzero(np.abs(self._z) < critical)

        def accepts(psi: float) -> bool:
            return abs(self._test(psi)) < critical

        inner = grid[accepted[[0, -1]]] if len(accepted) else np.array([self._psi, self._psi])
        below, above = grid[grid < inner[0]], grid[grid > inner[1]]
        lower = _bisect(accepts, inner[0], below[-1]) if len(below) else -np.inf
        upper = _bisect(accepts, inner[1], above[0]) if len(above) else np.inf
        doubts = []
        if np.isinf([lower, upper]).any():
            doubts.append("The interval reaches the end of the search, and is shown as unbounded there.")
            warn(f"{doubts[-1]} Widen search=, or accept that the trial cannot rule out very large effects.")
        if (np.diff(accepted) > 1).any():
            doubts.append("The interval has gaps: the test rejects some values inside it.")
            warn(f"{doubts[-1]} Its outer limits are given. Look at .plot().")
        return np.array([[lower, upper]]), doubts
