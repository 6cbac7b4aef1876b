"""What survival and incidence curves share: a curve for each group, its interval and its plot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Rows
from ..cohort.times import count_passed, read_times
from ..cohort.windows import Windows
from ..errors import DataError, FitError
from ..kernels.arrays import Flags, Floats, Integers, first_rows
from ..kernels.drift import Drift
from ..kernels.incidence import AalenJohansen
from ..models.result import normal_quantile
from ..plots import Axes, Line, draw_curves
from .sample import Sample

TIMES_AT_ONCE = 50  # each needs a number for every cluster
BAND_POINTS = 200  # each point of a band costs a pass over the rows, and the eye cannot tell more apart


def read_groups(rows: Rows, by: str | None) -> tuple[Integers, list[Any]]:
    codes, levels = (np.zeros(len(rows), np.intp), ["all"]) if by is None else rows.columns.groups(by)
    if len(levels) > 1000:
        raise DataError(
            f"Column '{by}' has {len(levels):,} values, too many for a curve each. Group it first, with pd.cut."
        )
    return codes, levels


def rows_by_group(sample: Sample, by: str | None) -> dict[Any, Integers]:
    """The rows that count towards each level's curve."""
    codes, levels = read_groups(sample.rows, by)
    sample.check_numerator([by], "A curve cannot adjust for covariates, so take them out of the numerator.")
    groups = {level: sample.used[codes[sample.used] == code] for code, level in enumerate(levels)}
    for level, own in groups.items():
        if not len(own):
            raise FitError(f"Every row with {by} = {level} has weight zero, so it has no curve. Remove those rows.")
    return groups


def survival_limits(survival: Floats, se: Floats, alpha: float = 0.05) -> tuple[Floats, Floats]:
    """A Wald interval for log(-log S), which stays between 0 and 1. At S = 0 or 1 it shrinks to a point."""
    inside, power = (survival > 0) & (survival < 1), np.ones(len(survival))
    with np.errstate(over="ignore"):  # an infinite power gives the limits 0 and 1
        power[inside] = np.exp(normal_quantile(alpha) * (se[inside] / survival[inside]) / -np.log(survival[inside]))
    return survival**power, survival ** (1 / power)


def risk_limits(risk: Floats, se: Floats, alpha: float = 0.05) -> tuple[Floats, Floats]:
    """The same interval, for one minus the risk."""
    lower, upper = survival_limits(np.clip(1 - risk, 0, 1), se, alpha)
    return 1 - upper, 1 - lower


class Curve:
    """The risk of one event among the `used` rows. If `rows.event` marks other kinds too, `wanted` marks that one."""

    def __init__(
        self, rows: Rows, used: Integers, weight: Floats, drifts: tuple[Drift, ...] = (), wanted: Flags | None = None
    ) -> None:
        self.start, self.stop, self.tolerance = rows.start[used], rows.stop[used], rows.tolerance
        self.people, self.end = int(first_rows(rows.person[used]).sum()), float(self.stop.max())
        competes = ~(rows.event if wanted is None else wanted)[used]
        self.estimate = AalenJohansen(rows.risk_sets(used, drifts=drifts), weight[used], competes)
        self.cluster, self.clusters = rows.cluster[used], rows.cluster.max() + 1

    def passed(self, times: Floats) -> Integers:
        return count_passed(self.estimate.sets.times, times, self.tolerance)

    def influence(self, contrast: Floats) -> Floats:
        return self.estimate.influence(contrast, self.cluster, self.clusters)

    def survival(self, times: Floats) -> Floats:
        """One minus the risk. Written so, a tiny survival keeps its digits."""
        return np.minimum(self.estimate.survival + self.estimate.risk[1], 1)[self.passed(times)]

    def restricted_mean(self, begin: float, times: Floats) -> tuple[Floats, Floats]:
        """The RMST, and each cluster's influence on it. An event of either kind at s takes t - s away from it."""
        contrast = -np.maximum(times - self.estimate.sets.times[:, None], 0) * np.ones((2, 1, 1))
        return times - begin + self.estimate.total(contrast), self.influence(contrast)

    def table(self, times: Floats, alpha: float = 0.05, *, risk: bool = False) -> pd.DataFrame:
        """What `at` shows."""
        passed, position = np.unique(self.passed(times), return_inverse=True)
        pieces = np.split(passed, range(TIMES_AT_ONCE, len(passed), TIMES_AT_ONCE))
        se = np.hstack([np.linalg.norm(self.influence(self.estimate.counting(0, some)), axis=0) for some in pieces])
        survival = self.survival(times)
        se = se[position] * (survival > 0)
        name, estimate = ("risk", self.estimate.risk[0, passed[position]]) if risk else ("survival", survival)
        lower, upper = risk_limits(estimate, se, alpha) if risk else survival_limits(estimate, se, alpha)
        return pd.DataFrame({"time": times, name: estimate, "se": se, "lower": lower, "upper": upper})

    def steps(self) -> Floats:
        return np.concatenate([[self.start.min()], self.estimate.sets.times, [self.end]])

    def count_at_risk(self, time: float) -> int:
        return int(self.at_risk(time).sum())

    def at_risk(self, time: float) -> Flags:
        """At the very start nobody is at risk yet, so there we count those who enter, as readers expect."""
        rounding = self.tolerance * abs(time)
        first = abs(time - self.start.min()) <= rounding
        entered = self.start <= time + rounding if first else self.start < time - rounding
        return entered & (time - rounding <= self.stop)

    def band(self, until: float = np.inf) -> list[Floats]:
        """Some of the steps, and the 95% limits at each."""
        steps = self.steps() if until == np.inf else np.append(self.steps()[self.steps() < until], until)
        times = steps[np.unique(np.linspace(0, len(steps) - 1, BAND_POINTS).astype(int))]
        return [times, *self.table(times)[["lower", "upper"]].to_numpy().T]


def windows_of(sample: Sample, by: str | None, curves: Mapping[Any, Curve]) -> Windows:
    """When each curve is observed. Once everyone has had an event it stays put, with or without more follow-up."""
    ends = np.array([np.inf if curve.estimate.survival[-1] == 0 else curve.end for curve in curves.values()])
    return replace(Windows.of(sample.rows, sample.used, by), ends=ends)


def tabulate(curves: Mapping[Any, Curve], windows: Windows, times: ArrayLike, alpha: float, risk: bool) -> pd.DataFrame:
    times = read_times(times)
    windows.warn_outside(times)
    tables = []
    for level, curve in curves.items():
        tables.append(curve.table(times, alpha, risk=risk))
        tables[-1].insert(0, "group", level)
    return pd.concat(tables, ignore_index=True)


def draw(
    curves: Mapping[Any, Curve], by: str | None, risk: bool, bands: bool, at_risk: ArrayLike | None, ax: Axes | None
) -> Axes:
    lines = []
    for level, curve in curves.items():
        times, label = curve.steps(), None if by is None else f"{by} = {level}"
        band = curve.band() if bands else None
        lines.append(Line(label, times, curve.survival(times), band, count=curve.count_at_risk))
    return draw_curves(lines, risk=risk, ax=ax, at_risk=None if at_risk is None else read_times(at_risk))
