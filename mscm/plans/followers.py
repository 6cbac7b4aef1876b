"""The people who follow each plan: their curve, whether they are enough, and the same people as a Cohort of clones."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.checks import warn_if_clusters_are_few
from ..cohort.derived import check_constant_within_rows, derive
from ..cohort.periods import Periods, read_horizons
from ..cohort.rows import OwnWeights
from ..errors import DataError, FitError, listing, warn
from ..estimators.curves import Curve
from ..kernels.arrays import Flags, Floats, first_rows, previous
from ..kernels.drift import Drift, product
from ..weights.weighting import Correction

FEW_FOLLOWERS = 30
REPRESENTED = 0.75, 1.33


class Arm(Curve):
    """One plan's followers, and their curve. A row's weight is its `iptw` times its `ipcw`."""

    def __init__(self, name: str, periods: Periods, iptw: Floats, ipcw: Floats, drifts: tuple[Drift, ...] = ()) -> None:
        rows = periods.rows
        with np.errstate(over="ignore", invalid="ignore"):
            weight = iptw * ipcw
        if not weight.any():
            raise DataError(
                f"Nobody follows the plan '{name}', even for one period: everyone's first treatment is against it. "
                "Allow a grace period, as in Plan(start_at=0, grace=3), or choose a plan that is nearer to practice."
            )
        if (overflow := ~np.isfinite(weight)).any():
            raise FitError(f"The weights of '{name}' are too large to represent for {rows.who(overflow)}. End sooner.")
        self.used, self.drifts = np.flatnonzero(weight), drifts
        super().__init__(replace(rows, event=periods.ended), self.used, weight, drifts, rows.event)
        self.weight = weight[self.used]

        # In each period, the share of the cohort that they stand for. Weights should hand on to those who keep to the
        # plan just what those who leave it had, so this stays near 1.
        brought = np.where(rows.first, 1, previous(iptw, rows.person)) * ipcw
        after, before = np.bincount(periods.number, weight), np.bincount(periods.number, brought)
        self.represented = np.cumprod(np.divide(after, before, out=np.ones(len(after)), where=before > 0))

    def unseen(self, times: Floats) -> Flags:
        """The times that come after the last follower has left."""
        return (times - self.tolerance * np.abs(times) > self.end) & (self.estimate.survival[-1] > 0)

    def weights_at(self, time: float) -> Floats:
        at_risk, just_before = np.flatnonzero(self.at_risk(time)), np.array([time - self.tolerance * abs(time)])
        ratio = product(self.drifts, self.used[at_risk], just_before)[:, 0] if self.drifts else 1
        return self.weight[at_risk] * ratio


@dataclass(frozen=True, eq=False)
class Followers:
    """Those of all the plans."""

    periods: Periods
    arms: dict[str, Arm]

    def table(self, times: ArrayLike | None) -> pd.DataFrame:
        periods, rows, found = self.periods, self.periods.rows, {}
        times = periods.ends if times is None else read_horizons(rows, times, periods.tolerance)
        for name, arm in self.arms.items():
            event_times = np.sort(arm.stop[rows.event[arm.used]])
            for label, time, period in zip(times, periods.snapped(times), periods.containing(times), strict=True):
                w = arm.weights_at(time)
                events = np.searchsorted(event_times, time + rows.tolerance * abs(time), side="right")
                spread = (w.sum() ** 2 / (w**2).sum(), w.max()) if len(w) else (0.0, np.nan)
                found[name, label] = len(w), events, *spread, arm.represented[period]
        index = pd.MultiIndex.from_tuples(found, names=["plan", "time"])
        return pd.DataFrame(found.values(), index, ["followers", "events", "effective", "largest", "represented"])

    def report(self, times: Floats) -> str:
        """Warn of any plan whose followers cannot carry it, and return the small print."""
        warn_if_clusters_are_few(self.periods.rows, *(arm.used for arm in self.arms.values()))
        times, fewest, few, unlike = self.periods.snapped(times), {}, [], []
        for name, arm in self.arms.items():
            if (unseen := arm.unseen(times)).any():
                warn(
                    f"Nobody follows the plan '{name}' after time {arm.end:g}, so its risk at "
                    f"{listing(f'{t:g}' for t in times[unseen])} is unknown (NaN). Ask for earlier times, or choose "
                    "a plan nearer to practice."
                )
            period, w = self.periods.number[arm.used], arm.weight / arm.weight.max()
            effective = np.bincount(period, w) ** 2 / np.maximum(np.bincount(period, w**2), np.finfo(float).tiny)
            begins = self.periods.starts[: min(len(effective), self.periods.containing(times)[-1] + 1)]
            # Once nearly everyone has had an event, the few who remain cannot move the risk far.
            matter = np.flatnonzero(arm.estimate.survival[arm.passed(begins)] > 0.1)
            fewest[name], share = effective[matter].min(), arm.represented[matter]
            if (thin := effective[matter] < FEW_FOLLOWERS).any():
                few.append(f"'{name}' (from time {begins[thin.argmax()]:g}, down to {int(fewest[name] + 1e-9)})")
            if (off := (share < REPRESENTED[0]) | (share > REPRESENTED[1])).any():
                size = "over 1000%" if share[off][-1] > 10 else f"{share[off][-1]:.0%}"
                unlike.append(f"{size} of the cohort under '{name}'")
        if few:
            warn(
                f"Only a handful of people, in effect under {FEW_FOLLOWERS}, carry {listing(few, most=12)}. The risks "
                "are then unstable, and their intervals cover too seldom. Look at .followers(). Ask for earlier times, "
                "or choose plans nearer to practice, as with a longer grace period."
            )
        if unlike:
            warn(
                f"The weighted followers should stand for everyone, but they stand for {listing(unlike, most=12)}. "
                "Some kinds of people hardly ever follow the plan, or the treatment model is wrong. Look at "
                ".followers(), check the model, and choose plans nearer to practice."
            )
        sizes = listing((f"{size:,.0f} for '{name}'" for name, size in fewest.items()), most=12)
        return f"Smallest effective number of followers: {sizes}."

    def cohort(self) -> Cohort:
        rows, arms = self.periods.rows, self.arms.values()
        taken, weight = np.concatenate([arm.used for arm in arms]), np.concatenate([arm.weight for arm in arms])
        plan = np.repeat(np.arange(len(arms)), [len(arm.used) for arm in arms])
        if any(arm.drifts for arm in arms):
            check_constant_within_rows(rows.start[taken], rows.stop[taken], rows.event[taken])
        new = {
            "clone": np.cumsum(first_rows(plan * len(rows.ids) + rows.person[taken])),
            "plan": pd.Categorical.from_codes(plan, pd.Index(list(self.arms))),
            "weight": weight,
        }
        return derive(rows, taken, new, id="clone", own_weights=OwnWeights("weight", bool(np.ptp(weight))))


def check_positivity(name: str, correction: Correction, asked: Flags) -> None:
    """Followers can stand for those who deviate only if the model gave the treatment `asked` for some chance."""
    rows, model, when = correction.rows, correction.denominator, correction.when
    column, impossible = correction.column, asked & ~model.modelled
    decided = np.zeros(len(rows), dtype=bool)
    decided[model.used] = True
    if when is not None and (unseen := impossible & ~decided & rows.first).any():
        raise DataError(
            f"The plan '{name}' would change '{column}' on the first row of {rows.who(unseen)}, where '{when}' is 0, "
            f"so nobody can stand for them. Start follow-up at a visit, or set '{when}' to 1 on first rows if "
            "treatment was chosen then."
        )
    if (fixed := impossible & ~decided).any():
        raise DataError(
            f"The plan '{name}' would change '{column}' for {rows.who(fixed)} on rows where, by its model, it cannot "
            "change, so nobody can stand for them. If treatment never stops, use start_when= or start_at=. If it is "
            "decided at entry, so must the plan be."
        )
    if impossible.any():
        warn(
            f"The plan '{name}' asks for a value of '{column}' that nobody has at that level of '{model.by}', so "
            f"nobody stands for {rows.who(impossible)}. Merge levels, or choose a plan nearer to practice."
        )
