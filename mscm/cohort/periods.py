"""Follow-up as numbered periods. Every method that takes plans gets its idea of time from here."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Flags, Floats, Integers, first_rows, previous, running_count, running_sum
from .checks import warn_if_id_is_missing
from .endings import CHANCE, any_of, check_one_ending
from .rows import Rows
from .times import read_times, same_time

ROUNDING = 1e-5  # times on a schedule are far apart, so six significant digits are enough to tell which is meant
FEW_EVENTS = 10
ADD_TIME = "Put C() of the time column in its formula"
UNASSESSED = 1e-8  # in place of 0, so that a term for time can still be estimated
MOST_IMPUTED = 0.05  # a period's risk times the share of its rows that are cut short: the bias can be a tenth of it


def check_histories(rows: Rows, *, late_entry: bool = False) -> None:
    """A plan needs everyone's whole history."""
    if rows.subcohort is not None:
        raise DataError("This method needs a whole cohort, not a case-cohort sample. Use case_cohort_cox.")
    warn_if_id_is_missing(rows, "nobody has a history of treatment")
    if not late_entry and (late := rows.first & (rows.start > rows.start.min())).any():
        raise DataError(
            f"A plan begins for everyone at time {rows.start.min():g}, but the schedule of {rows.who(late)} starts "
            "later. Count time from each person's own entry, and pass id= if people have several rows."
        )
    if (gaps := rows.gaps()).any():
        raise DataError(
            f"The schedule has a gap for {rows.who(gaps)}, in which their treatment is unknown. Add the missing rows "
            "(person_time does), or end their follow-up at the gap and count them as lost."
        )


def read_horizons(rows: Rows, times: ArrayLike, tolerance: float) -> Floats:
    """The times to report, in order."""
    times, begin, end = np.unique(read_times(times)), rows.start.min(), rows.stop.max()
    if len(times) == 0:
        raise DataError(f"times is empty. It must lie within follow-up, from {begin:g} to {end:g}.")
    if not same_time(times, np.clip(times, begin, end), tolerance).all():
        raise DataError(f"times must lie within follow-up, from {begin:g} to {end:g}: the data say nothing beyond it.")
    return times


class Periods:
    """Each row's period, the share of it that the row covers, and how the row ends.

    A row ends in the outcome, in a `competing` event or in loss, or else the person goes on or the study closes.
    `unseen` names the losses that hide the row's outcome. `weighted` has every loss that weights make up for.
    A `short` row stops before its period ends. It is `partly_seen` if it might have had an event by then, but had none.
    """

    def __init__(
        self,
        rows: Rows,
        unseen: dict[str, Flags] | None = None,
        competing: dict[str, Flags] | None = None,
        weighted: dict[str, Flags] | None = None,
    ) -> None:
        self.rows, self.unseen, self.competing = rows, unseen or {}, competing or {}
        self.starts, self.number = np.unique(rows.start, return_inverse=True)
        self.ends = np.append(self.starts[1:], rows.stop.max())
        self.lengths = self.ends - self.starts
        if (spanning := rows.stop > self.ends[self.number]).any():
            raise DataError(
                f"This method needs everyone's rows to follow one schedule, but those of {rows.who(spanning)} span "
                "the start of someone else's. Build the cohort with person_time(every=...), and round any late entry "
                "to that grid."
            )
        closest = self.lengths[: max(1, len(self.starts) - 1)].min() / max(abs(self.starts[0]), abs(self.ends[-1]))
        self.tolerance = max(rows.tolerance, min(ROUNDING, closest / 1000))
        self.short = rows.stop < self.ends[self.number]
        self.short[self.short] = ~same_time(rows.stop[self.short], self.ends[self.number[self.short]], self.tolerance)
        self.share = np.where(self.short, (rows.stop - rows.start) / self.lengths[self.number], 1)

        if both := set(self.unseen) & set(self.competing):
            raise DataError(
                f"{quoted(sorted(both))} is named both as loss and as a competing event. Keep it in competing= for "
                "the total effect, or in lost= for the direct effect."
            )
        check_one_ending(rows, self.unseen | self.competing)
        self.endings = self.unseen | self.competing | (weighted or {})
        self.competed = any_of(self.competing, rows)
        self.ended = rows.event | self.competed
        self.causes = {"risk": rows.event} | ({"competing risk": self.competed} if competing else {})  # by measure
        # If events come only at the ends of periods, someone who leaves half way through could not have had one.
        self.exact_times = bool((self.short & self.ended).any())
        self.partly_seen = self.short & ~self.ended & self.exact_times
        self.seen = ~any_of(self.unseen, rows)
        if weighted is None:  # weights would have handed all of a marked row to other people
            timed = {name: marked for name, marked in self.unseen.items() if self.mostly_inside(marked)}
            self.seen |= self.partly_seen | any_of(timed, rows)

    def mostly_inside(self, ending: Flags) -> bool:
        """If most of these endings fall inside periods, the rest fall at the ends only by chance."""
        return bool(self.partly_seen[ending].sum() > ending.sum() / 2)

    @cached_property
    def members(self) -> list[Integers]:
        """The rows of each period."""
        return np.split(np.argsort(self.number, kind="stable"), np.cumsum(np.bincount(self.number))[:-1])

    @cached_property
    def example(self) -> Integers:
        """A row of each period."""
        return np.array([own[0] for own in self.members])

    def alike(self, values: np.ndarray) -> bool:
        """Whether they depend on the period alone."""
        return bool((values == values[self.example][self.number]).all())

    def snapped(self, times: Floats) -> Floats:
        """The times, with any that is a period's edge but for rounding made exactly that."""
        edges = np.append(self.starts, self.ends[-1])
        nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
        return np.where(same_time(times, nearest, self.tolerance), nearest, times)

    def containing(self, times: Floats) -> Integers:
        """The period that each time falls in, or ends."""
        return np.maximum(np.searchsorted(self.starts, self.snapped(times)) - 1, 0)

    def ended_by(self, times: Floats) -> Integers:
        """The same, for a method that models whole periods."""
        if (own := self.rows.roles.own_weights) is not None and (own.needed or own.unweighted_switches):
            raise DataError("These clones or trials need weights that this method cannot use. Pass the original.")
        if not self.rows.event.any():
            raise FitError(f"'{self.rows.roles.event}' never occurs, so there is no risk to model. Check its coding.")
        period = self.containing(times)
        if (inside := self.snapped(times) != self.ends[period]).any():
            raise DataError(
                f"This method gives risks at the ends of periods, and time {times[inside][0]:g} is not one. The next "
                f"is {self.ends[period[inside][0]]:.7g}. Ask for that, or make the periods shorter."
            )
        informative = self.seen & (self.partly_seen | self.ended | ~self.short)
        if not (count := np.bincount(self.number, informative)[: period[-1] + 1]).all():
            raise DataError(f"Nobody's outcome is seen after time {self.starts[count.argmin()]:g}. Ask for less.")
        return period

    def exposure(self, treatment: Integers, until: int) -> Floats:
        """How much each row counts in a model of its period's risk: 1 if it is whole, and 0 if it is unseen.

        Someone who leaves at c counts as part of a survivor. A life table takes the share of the time. We take
        odds F(c) / odds F(the period's end), with F the risk within the period among those on the same treatment.
        Then a model of period and treatment alone gives just the Kaplan-Meier curve, however the hazard changes.
        """
        exposure = np.where(self.partly_seen, self.share, self.ended | ~self.short) * self.seen
        if not self.partly_seen.any():
            return exposure
        cell = self.number * (treatment.max() + 1) + treatment
        some, log_survival, events = self.kaplan_meier(cell)
        odds, own = np.expm1(-log_survival), np.cumsum(first_rows(cell[some])) - 1
        at_end = odds[np.roll(first_rows(own), -1)][own]
        known = self.partly_seen[some] & (np.bincount(own, self.ended[some]) >= FEW_EVENTS)[own]
        exposure[some[known]] = odds[known] / at_end[known]
        # Censoring hides more of the cause that strikes later, so each gets its share of the Aalen-Johansen curve.
        ended, cause = self.ended[some], 2 * own + self.competed[some]
        exposure[some[ended]] = _mean_of(events[ended], cause[ended]) / _mean_of(events[ended], own[ended])

        count = np.maximum(np.bincount(self.number, self.seen), 1)
        risk = np.bincount(self.number, self.ended) / np.maximum(np.bincount(self.number, exposure), 1)
        cut = np.bincount(self.number, self.partly_seen * self.seen) / count
        if ((imputed := risk * cut * (count >= count[0] / 4))[: until + 1] > MOST_IMPUTED).any():
            k = imputed[: until + 1].argmax()
            warn(
                f"In the period that starts at {self.starts[k]:g}, the risk is {risk[k]:.0%}, and {cut[k]:.0%} of "
                "rows are censored part of the way through. A model of whole periods allows for that only roughly. Use "
                "shorter periods, with person_time(every=...), or use clone_censor_weight."
            )
        return exposure

    def kaplan_meier(self, cell: Integers) -> tuple[Integers, Floats, Floats]:
        """Within each cell, the rows that leave, in order; log S after each; and how many events each stands for."""
        some = np.flatnonzero((self.short | self.ended) & self.seen)
        some = some[np.lexsort((~self.ended[some], self.share[some], cell[some]))]
        size = np.bincount(cell, self.seen)[cell[some]]
        hazard = self.ended[some] / (size + 1 - running_count(np.ones(len(some), dtype=bool), cell[some]))
        log_survival = running_sum(np.log1p(-np.minimum(hazard, 1 - 1e-9)), cell[some])
        return some, log_survival, size * hazard * np.exp(previous(log_survival, cell[some]))

    def missed(self, treatment: Integers) -> Floats:
        """The share of its period that an event takes away, by cause, period and treatment."""
        shape = 2, len(self.starts), max(2, treatment.max() + 1)
        if not self.exact_times:
            return np.zeros(shape)
        some, _, events = self.kaplan_meier(self.number * shape[2] + treatment)
        cell = np.ravel_multi_index((self.competed * 1, self.number, treatment), shape)[some]
        early = events * (1 - self.share[some])
        count, total, weight = (np.bincount(cell, x, np.prod(shape)) for x in (events > 0, early, events))
        return np.where(count < FEW_EVENTS, total.sum() / weight.sum(), total / np.maximum(weight, 1)).reshape(shape)

    def room(self, event: Flags) -> Floats:
        """The odds of this event in each period against a usual one's, for a model that is pooled over periods.

        The study's close may leave the last period short. And an outcome may be measured only when the study ends.
        """
        room, last = np.ones(len(self.starts)), self.number == len(self.starts) - 1
        if last[event].all() and last.mean() ** event.sum() < CHANCE:
            room[:-1] = UNASSESSED
        elif len(room) > 1 and self.ends[-1] < self.snapped(self.starts[-1:] + self.lengths[:-1].min())[0]:
            room[-1] = self.lengths[-1] / self.lengths[-2]
            if not self.exact_times:  # the chance may be for a visit, or be none at all, so take the likeliest
                usual, rooms = last.sum() * (event[~last].mean() or 1), np.array([UNASSESSED, room[-1], 1])
                room[-1] = rooms[np.argmax(event[last].sum() * np.log(rooms) - usual * rooms)]
        return room

    def check_fit(self, event: Flags, chance: Floats, weight: Floats, remedy: str) -> None:
        """A model that is pooled over periods must give each about the events that it had."""
        seen, due, squares = (np.bincount(self.number, weight * x) for x in (event, chance, weight * (event + chance)))
        seen, due = np.array([seen, due]) * (seen + due) / np.maximum(squares, 1e-300)  # effective numbers
        far = (np.maximum(seen, due) > 2 * np.minimum(seen, due)) & (np.abs(np.sqrt(seen) - np.sqrt(due)) > 3)
        if far.any():
            k = np.argmax(far * np.abs(seen - due))
            warn(
                f"The model of a hazard expects {due[k]:,.0f} events in the period that starts at {self.starts[k]:g}, "
                f"which has {seen[k]:,.0f}. So its risks are wrong. Are the periods unequal, or is the outcome looked "
                f"for only at some times? {remedy}, so that each period has its own hazard."
            )


def _mean_of(values: Floats, group: Integers) -> Floats:
    return np.bincount(group, values)[group] / np.bincount(group)[group]


def within(room: Floats, probability: Floats) -> Floats:
    """A usual period's probability, with its odds multiplied by the `room` that this one has."""
    return probability if (room == 1).all() else probability * room / (1 - probability + probability * room)
