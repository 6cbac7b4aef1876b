"""Follow-up as numbered periods, for the methods that go through it one period at a time."""

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Rows
from ..cohort.endings import any_of
from ..display import describe_size
from ..errors import DataError, FitError, listing, quoted, warn
from ..kernels.arrays import Flags, running_count
from ..weights.weighting import check_one_ending
from .plan import Rule
from .schedule import read_horizons

ROUNDING = 1e-4  # of a period: a row that falls short by less than this is whole


class Grid:
    """The rows follow one schedule. `lost` marks those whose outcome was not seen.

    If events have exact times, a marked row that stops inside its period was seen until then, and counts in part.
    With `weighted` it does not, since the weights have already handed all of it to other people.
    """

    def __init__(
        self, rows: Rows, times: ArrayLike, lost: dict[str, Flags], competing: dict[str, Flags], weighted: bool = False
    ) -> None:
        if both := set(lost) & set(competing):
            raise DataError(
                f"{quoted(sorted(both))} is named both as loss and as a competing event. Keep it in competing= for "
                "the total effect, or in lost= for the direct effect."
            )
        if (own := rows.roles.own_weights) is not None and (own.needed or own.unweighted_switches):
            raise DataError("These clones or trials need weights that this method cannot use. Pass the original.")
        check_one_ending(rows, lost | competing)
        if not rows.event.any():
            raise FitError(f"'{rows.roles.event}' never occurs, so there is no risk to model. Check its coding.")
        self.rows, self.competing, self.endings = rows, competing, [*lost, *competing]
        self.seen, self.competed = ~any_of(lost, rows), any_of(competing, rows)
        self.starts, self.period = np.unique(rows.start, return_inverse=True)
        self.ends = np.append(self.starts[1:], rows.stop.max())
        self.times = read_horizons(rows, times)

        self.horizons = np.abs(self.ends - self.times[:, None]).argmin(axis=1)  # the period that each time ends
        if (inside := ~np.isclose(self.ends[self.horizons], self.times, rtol=1e-6, atol=0)).any():
            raise DataError(
                f"This method gives risks at the ends of periods, and time {self.times[inside][0]:g} is not one. The "
                f"nearest is {self.ends[self.horizons[inside][0]]:.7g}. Ask for that, or make the periods shorter."
            )
        self.length = int(self.horizons[-1]) + 1  # how many periods are needed

        # The share of its period that each row covers. As in a life table, someone who is censored half way through
        # counts as half a person. But if events come only at the ends of periods, that person could not have had one.
        self.share = (rows.stop - rows.start) / (self.ends - self.starts)[self.period]
        ended, short = rows.event | self.competed, self.share < 1 - ROUNDING
        self.partly_seen = short & ~ended & (short & ended).any()
        if not weighted:
            timed = {name: marked for name, marked in lost.items() if self.has_exact_times(marked)}
            self.seen = self.seen | self.partly_seen | any_of(timed, rows)
        self.exposure = np.where(self.partly_seen, self.share, ended | ~short) * self.seen
        if not (count := np.bincount(self.period, self.exposure)[: self.length]).all():
            raise DataError(f"Nobody's outcome is seen after time {self.starts[count.argmin()]:g}. Ask for less.")

    @property
    def size(self) -> str:
        return f"{describe_size(len(self.rows.ids), len(self.rows), int(self.rows.event.sum()))}."

    def has_exact_times(self, ending: Flags) -> bool:
        """If most of these endings fall inside periods, the rest fall at the ends only by chance."""
        return bool(self.partly_seen[ending].sum() > ending.sum() / 2)

    def check_known(self, variables: tuple[str, ...], where: str) -> None:
        """A model may use only what is known when a row starts."""
        header = self.rows.columns.header
        endings = [header(self.rows.roles.event), *self.endings]
        if early := [name for name in variables if header(name) in endings]:
            raise DataError(f"{where} uses {quoted(early)}, which says how the row ends. Remove it.")

    def support(self, rules: dict[str, Rule], treated: Flags) -> str:
        """A model answers any question, so say how many people really did keep to each plan."""
        counts = {}
        for name, rule in rules.items():
            against = rule.chance_on(self.rows, treated) == ~treated
            following = running_count(against, self.rows.person) == 0
            counts[name] = np.count_nonzero(following & (self.period == self.length - 1))
        if nobody := [name for name, count in counts.items() if count == 0]:
            warn(
                f"Nobody keeps to {quoted(nobody)} until time {self.times[-1]:g}, so that risk rests on the form of "
                "the models alone. Ask for earlier times, or choose plans nearer to practice."
            )
        shown = listing((f"{count:,} for '{name}'" for name, count in counts.items()), most=12)
        return f"People still on each plan in the last period: {shown}."
