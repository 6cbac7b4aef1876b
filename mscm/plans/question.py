"""One question for several methods: the risks by these times, had everyone followed each of these plans."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Rows
from ..cohort.endings import Names, read_competing, read_endings
from ..cohort.periods import Periods, check_histories, read_horizons
from ..display import Facts
from ..errors import DataError, listing, quoted, warn
from ..kernels.arrays import running_count
from ..weights.nuisance import NuisanceModels
from .history import START, Treatment
from .plan import AnyPlan, Natural, Regime, Strategy, on_rows, strategy_of

NamedPlans = Mapping[str, AnyPlan | Regime]


class Question:
    """`treatments` has each column, in the order of the decisions, with any column that marks its visits.

    `regimes` has, for each plan, a strategy for each treatment.
    """

    def __init__(
        self, periods: Periods, plans: NamedPlans, treatments: Iterable[tuple[str, str | None]], times: ArrayLike
    ) -> None:
        self.periods, self.rows = periods, periods.rows
        check_histories(self.rows)
        self.times = read_horizons(self.rows, times, periods.tolerance)
        self.last = int(periods.containing(self.times)[-1])  # the last period that is needed
        self.treatments = [Treatment.of(self.rows, *one) for one in treatments]
        self.columns = [one.name for one in self.treatments]
        self.regimes = {name: self._strategies(plan) for name, plan in plans.items()}
        for name, strategies in self.regimes.items():
            for position, strategy in enumerate(strategies):
                self._check_rule(name, strategy, self.columns[position:])

    @classmethod
    def weighted(cls, nuisance: NuisanceModels, plans: NamedPlans, times: ArrayLike, competing: Any) -> "Question":
        """The weights say which columns are treatment and loss."""
        rows, weighting = nuisance.rows, nuisance.weighting
        unseen = {loss.column: loss.y for loss in weighting.of_kind("censoring") if not loss.at_end}
        ended = {} if competing is None else read_competing(rows, competing, weighting.losses)
        treatments = [(one.column, one.when) for one in nuisance.treatments]
        return cls(Periods(rows, unseen, ended, weighting.losses), plans, treatments, times)

    def _strategies(self, plan: AnyPlan | Regime) -> list[Strategy]:
        if isinstance(plan, Regime):
            return [plan.get(column, Natural()) for column in self.columns]
        if len(self.columns) > 1:
            raise DataError(
                f"A plan sets one 0/1 treatment, but there are models for {quoted(self.columns)}. Leave out all but "
                "the one that the plans set."
            )
        if list(self.treatments[0].levels) != [0, 1]:
            self.rows.columns.binary(self.columns[0], "A plan sets one 0/1 treatment, so recode it as 0 and 1.")
        return [strategy_of(plan, self.periods)]

    def _check_rule(self, name: str, strategy: Strategy, undecided: list[str]) -> None:
        """A plan decides at a row's start, so it cannot know that treatment, any later one, or how the row ends."""
        if (rule := strategy.rule) is None:
            return
        rows, ends = self.rows, [self.rows.roles.event, self.rows.roles.stop or "", *self.periods.endings]
        if early := [x for x in rule.headers if x in (*undecided, *map(rows.columns.header, ends))]:
            raise DataError(
                f"The plan '{name}' uses {quoted(early)}, which is not known when treatment is decided. Use the row's "
                "start, its covariates, or a column that holds the previous row's treatment."
            )
        if not (holds := rule({START: rows.start})).any():
            warn(f"{rule.never}, so the plan '{name}' never treats. Check the units.")
        elif strategy.grace and np.bincount(rows.person, running_count(holds, rows.person) > 0).max() <= strategy.grace:
            warn(f"Nobody is followed to the end of a grace period of {strategy.grace:g}. It counts rows, not days.")

    def check_known(self, names: Iterable[str], where: str) -> None:
        """A model may use only what is known when a row starts."""
        header = self.rows.columns.header
        if early := [x for x in names if header(x) in map(header, (self.rows.roles.event, *self.periods.endings))]:
            raise DataError(f"{where} uses {quoted(early)}, which says how the row ends. Remove it.")

    def support(self) -> str:
        """A model answers any question, so say how many people really did keep to each plan."""
        every, in_last, counts = np.arange(len(self.rows)), self.periods.number == self.last, {}
        for name, strategies in self.regimes.items():
            pairs = zip(strategies, self.treatments, strict=True)
            against = np.any([on_rows(strategy, one)[0][one.taken, every] == 0 for strategy, one in pairs], axis=0)
            counts[name] = np.count_nonzero(in_last & (running_count(against, self.rows.person) == 0))
        if nobody := [name for name, count in counts.items() if count == 0]:
            warn(
                f"Nobody keeps to {quoted(nobody)} until time {self.times[-1]:g}, so that risk rests on the form of "
                "the models alone. Ask for earlier times, or choose plans nearer to practice."
            )
        shown = listing((f"{count:,} for '{name}'" for name, count in counts.items()), most=12)
        return f"People still on each plan in the last period: {shown}."

    def facts(self, method: str, **more: Any) -> Facts:
        size = len(self.rows.ids), len(self.rows), int(self.rows.event.sum())
        more |= {"plans": tuple(self.regimes), "visits": tuple(one.when for one in self.treatments if one.when)}
        return Facts(*size, start=float(self.periods.starts[0]), method=method, **more)


def periods_of(rows: Rows, lost: Names | None, competing: Names | None) -> Periods:
    """For the methods that use no weights, and so are told how rows end."""
    unseen = {} if lost is None else read_endings(rows, lost, "lost")
    return Periods(rows, unseen, {} if competing is None else read_endings(rows, competing, "competing"))
