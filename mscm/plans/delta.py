"""Intervals for standardised risks by the delta method, which needs no resampling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cohort.checks import FEW_CLUSTERS
from ..cohort.times import count_passed
from ..errors import quoted
from ..estimators.curves import risk_limits
from ..estimators.influence import Influence
from ..kernels.arrays import Floats, Integers, sum_by_cluster
from ..kernels.binary import expit
from ..plots import Line
from .prediction import PlanDesign, Predictor, Timetable, variables_by_column
from .result import CURVE, Found, Value, tabulate

BLOCK_CELLS = 2_000_000  # how many rows' influences we hold at once
EXACT_CELLS = 50_000  # so many people times steps take no time, however small the fit
FEWEST_PIECES = 8
HEAVY = 10  # times the usual jump of the baseline hazard


def why_no_intervals(predictor: Predictor) -> str | None:
    """The small print for a fit on which the delta method would mislead."""
    model, estimate = predictor.model, predictor.estimate
    if not model.design.row_by_row:
        return "There are no intervals, because a term depends on other people's values. Make it a column first."
    clusters = _clusters(predictor)
    if clusters < 2 or (clusters < FEW_CLUSTERS and estimate.variance == "jackknife"):
        return (
            f"There are no intervals, because with {clusters} clusters they would be too narrow. The jackknife "
            "corrects only those of the coefficients."
        )
    # A level without events rightly has a risk of 0. But an effect of treatment that ran away would seem certain.
    by_plan = {name for name, role in predictor.roles.items() if role in ("treatment", "past")}
    reads = variables_by_column(tuple(estimate.names), model.design.variables)
    if lost := [estimate.names[j] for j in np.flatnonzero(~np.isfinite(estimate.se)) if reads[j] & by_plan]:
        return f"There are no intervals: the standard error of {quoted(lost)} is not finite. Simplify the model."
    return None


def _clusters(predictor: Predictor) -> int:
    return int(np.count_nonzero(np.bincount(predictor.rows.cluster[predictor.model.used])))


@dataclass
class DeltaMethod:
    """The intervals of what was `found`. They wait until asked for, as a bootstrap never does."""

    predictor: Predictor
    starts: dict[str, float]
    found: Found
    times: Floats
    grid: Floats

    @property
    def variance(self) -> str:
        rows, clusters = self.predictor.rows, _clusters(self.predictor)
        weights = "the weights fitted" if self.predictor.model.dependences else "any weights taken as known"
        few = f". With only {clusters} clusters they are too small" if clusters < FEW_CLUSTERS else ""
        return f"delta method, clustered by {rows.unit}, with {weights}{few if rows.roles.cluster else ''}"

    def table(self) -> pd.DataFrame:
        fit = Influence(self.predictor.model, self.predictor.values)
        found: Found = {"risk": {}, "restricted mean": {}}
        for plan, begins in self.starts.items():
            survival, area = np.hsplit(self._influence(fit, begins, self.times, self.times), 2)
            for measure, influence in (("risk", -survival), ("restricted mean", area)):
                found[measure][plan] = Value(self.found[measure][plan].estimate, influence)
        return tabulate(found, self.times, self.grid[0])

    def lines(self) -> list[Line]:
        fit, grid, lines = Influence(self.predictor.model, self.predictor.values), self.grid, []
        for plan, begins in self.starts.items():
            # Points of the grid with no step between them share a standard error.
            passed, curve = self.predictor.timetable(begins, grid[-1]).position(grid), self.found[CURVE][plan].estimate
            _, distinct, back = np.unique(passed, return_index=True, return_inverse=True)
            se = np.linalg.norm(self._influence(fit, begins, grid[distinct], np.empty(0)), axis=0)[back]
            lower, upper = risk_limits(1 - curve, se)
            lines.append(Line(plan, grid, curve, [grid, 1 - upper, 1 - lower]))
        return lines

    def _influence(self, fit: Influence, begins: float, survival_at: Floats, area_to: Floats) -> Floats:
        """How far each cluster moves each quantity: by being in the average, and through the fit."""
        rows = self.predictor.rows
        by_person, by_coefficient, by_log_jump = gradient(self.predictor, begins, survival_at, area_to)
        influence, step = sum_by_cluster(by_person, rows.cluster[rows.first]), max(1, BLOCK_CELLS // len(rows))
        for some in (slice(k, k + step) for k in range(0, influence.shape[1], step)):
            influence[:, some] += fit.on(by_coefficient[:, some], by_log_jump[:, some])
        return influence


def gradient(predictor: Predictor, begins: float, survival_at: Floats, area_to: Floats) -> tuple[Floats, ...]:
    """For the mean survival at some times and then its area up to others, if everyone starts treatment at `begins`:
    the derivatives by each person in the average, by each coefficient, and by the log of each of the baseline's jumps.

    Cut time into pieces, in which person i has the hazard h_im. Their survival and each quantity are

        S_il = exp(-sum_{m <= l} h_im)        Q = mean_i sum_l c_l S_il        dQ / dh_im = -sum_{l >= m} c_l S_il / n

    For survival c picks out one time, and for an area it holds the pieces' lengths. In a Cox model h is
    exp(x' beta) times the baseline's jumps in the piece, so dh / dbeta = h x. In a logistic model h = -log(1 - p), so
    dh / dbeta = p x.
    """
    baseline, plan = predictor.model.baseline, predictor.timetable(begins, np.append(survival_at, area_to).max())
    times, position = plan.steps, plan.position(survival_at)
    ends = _piece_ends(predictor, plan, position, area_to)
    counts = _counts(plan, ends, position, area_to)
    period = np.searchsorted(plan.start, times[ends - 1]) - 1

    # Each jump of the baseline hazard falls in one cell of a table of strata by pieces. Later ones fall beyond it.
    shape = len(predictor.windows.levels), len(ends) + 1
    cell, jumps = np.empty(0, np.intp), np.empty(0)
    if baseline is not None:
        cell, jumps = baseline.strata * shape[1] + np.searchsorted(times[ends - 1], baseline.times), baseline.jumps
    in_cell = np.bincount(cell, jumps, shape[0] * shape[1])

    own, by_coefficient = [], np.zeros((len(predictor.coef), len(counts)))
    by_cell = np.zeros((len(in_cell), len(counts)))
    for people in predictor.blocks(len(ends)):
        design = PlanDesign(predictor, plan, people)
        if baseline is None:
            by_predictor = expit(design.linear)
            survival = np.cumprod(1 - by_predictor, axis=1)
        else:
            relative = np.exp(design.linear)[:, period]
            where = np.arange(len(ends)) + (0 if predictor.strata is None else design.stratum[:, period] * shape[1])
            by_predictor = relative * in_cell[where]
            survival = np.exp(-np.cumsum(by_predictor, axis=1))
        own.append(survival @ counts.T)
        for k, count in enumerate(counts):
            if not len(used := np.flatnonzero(count)):
                continue
            upto = slice(used[-1] + 1)
            later = survival[:, used] * count[used] if len(used) == 1 else _onwards(survival[:, upto] * count[upto])
            by_coefficient[:, k] -= design.total(later * by_predictor[:, upto], period[upto])
            if baseline is not None:
                by_cell[:, k] -= _by_cell(later * relative[:, upto], where[..., upto], len(in_cell))

    values = np.vstack(own)
    n = len(values)
    return (values - values.mean(axis=0)) / n, by_coefficient / n, by_cell[cell] * jumps[:, None] / n


def _onwards(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _by_cell(values: Floats, where: Integers, cells: int) -> Floats:
    """Totals by cell. `where` has one row if it is the same for everyone."""
    return np.bincount(where.ravel(), values.sum(axis=0) if where.ndim == 1 else values.ravel(), cells).astype(float)


def _piece_ends(predictor: Predictor, plan: Timetable, position: Floats, area_to: Floats) -> Integers:
    """How many of the curve's steps have been taken at the end of each piece.

    A step for each piece would be exact. But a large study in continuous time has thousands, and only an area needs
    more than the ends of the periods and the times asked for. So there, each piece of an area holds several steps.
    """
    rows, times, baseline = predictor.rows, plan.steps, predictor.model.baseline
    affordable = max(EXACT_CELLS, len(rows)) // len(rows.ids)
    if baseline is None or len(times) <= affordable:
        return np.arange(1, len(times) + 1)
    pieces, begin, jumps = max(FEWEST_PIECES, affordable // 2), rows.start.min(), np.abs(baseline.jumps)
    steps = count_passed(times, plan.snapped(area_to), plan.tolerance)
    by_time = count_passed(times, np.append(plan.stop, begin + _cuts(area_to - begin, pieces)), plan.tolerance)
    # An event with a heavy weight makes much of the variance, so its step is a piece of its own.
    heavy = [k for k in np.argsort(jumps)[-pieces:] if jumps[k] > HEAVY * np.median(jumps)]
    alone = np.minimum(np.searchsorted(times, baseline.times[heavy]) + np.array([[0], [1]]), len(times))
    ends = [position, by_time, np.rint(_cuts(steps.astype(float), pieces)), alone.ravel()]
    return np.setdiff1d(np.concatenate(ends).astype(np.intp), [0])


def _cuts(limits: Floats, pieces: int) -> Floats:
    """Points from 0 that include the sorted `limits`, and cut the way to each into at least so many `pieces`."""
    cuts = [np.zeros(1)]
    for low, high in zip(np.append(0, limits)[:-1], limits, strict=True):
        if high > low:
            cuts.append(np.linspace(low, high, 1 + int(np.ceil(pieces * (high - low) / high - 1e-4))))
    return np.concatenate(cuts)


def _counts(plan: Timetable, ends: Integers, position: Floats, area_to: Floats) -> Floats:
    """c: how much survival at the end of each piece counts in each quantity. Inside a piece it is interpolated."""

    def spread(steps: Floats, amounts: Floats) -> Floats:
        before, share = np.divmod(np.interp(steps, np.append(0, ends), np.arange(len(ends) + 1)), 1)
        pieces, parts = np.append(before, before + 1), np.append(amounts * (1 - share), amounts * share)
        # Survival before the first step is 1, and has no derivative.
        return np.bincount(pieces.astype(np.intp), parts, len(ends) + 2)[1:-1].astype(float)

    areas = [spread(np.arange(len(plan.steps) + 1.0), plan.durations(limit)) for limit in area_to]
    return np.array([*(spread(steps, np.ones(1)) for steps in position[:, None]), *areas])
