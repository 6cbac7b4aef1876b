"""The inside of Weights: a number for each row, and a record of what it corrects for and was fitted on.

Estimators read weights through this one view, which ``weighting_of(weights, rows)`` returns.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..cohort import Rows
from ..cohort.endings import check_one_ending
from ..errors import DataError, FitError, quoted
from ..kernels.arrays import Flags, Floats, previous, running_sum
from ..kernels.drift import Drift, product
from ..models import Hazard, Model
from .hazard import hazard_at_start, hazard_before_stop
from .stacked_variance import Dependence


@dataclass(frozen=True, eq=False)
class Correction:
    """One thing that weights correct for. Its models hold the rows, the outcome and the covariates that they saw."""

    kind: str  # "treatment", "censoring" or "instrument"
    denominator: Model  # for an instrument, the model of treatment
    numerator: Model | None
    dependences: tuple[Dependence, ...] | None = None  # for the stacked variance, where that is available
    instrument: Model | None = None
    strength: dict[str, np.ndarray] | None = None  # the instrument's, by visit
    at_end: bool = False  # whether a loss comes after the row's outcome is seen
    when: str | None = None  # the 0/1 column that marks the only rows on which treatment can change

    @property
    def rows(self) -> Rows:
        return self.denominator.rows

    @property
    def column(self) -> str:
        return self.denominator.family.name

    @property
    def y(self) -> np.ndarray:
        """The treatment, or who was lost."""
        return self.denominator.family.y

    @property
    def models(self) -> list[Model]:
        return [model for model in (self.denominator, self.instrument, self.numerator) if model is not None]

    @property
    def unseen(self) -> Flags:
        """The rows whose outcome was never seen, so that they have no weight."""
        return self.y & (not self.at_end) if self.kind == "censoring" else np.zeros(len(self.rows), dtype=bool)

    def log_probabilities(self, model: Model | None) -> tuple[Floats, Floats]:
        """By one of its models, log P(the person's history): before each row, and as far as the row's weight goes."""
        if model is None:
            return np.zeros(len(self.rows)), np.zeros(len(self.rows))
        if isinstance(model.family, Hazard):
            return -hazard_at_start(model), -hazard_before_stop(model)
        through = running_sum(model.log_probability, self.rows.person)
        before = previous(through, self.rows.person)
        return before, before if self.at_end else through  # staying to a row's end matters only to later rows

    @property
    def left_in(self) -> list[str]:
        """The numerator's columns other than time, on which treatment or loss still depends after weighting."""
        names = map(self.rows.columns.header, self.numerator.variables if self.numerator else ())
        return [name for name in names if name not in self.rows.time_columns]

    @cached_property
    def conditioned_on(self) -> list[str]:
        """Of those, the baseline covariates, which the weights leave unbalanced: not past treatment."""
        rows, used = self.rows, self.denominator.used
        values = {name: rows.columns.comparable(name) for name in self.left_in}
        if len(used) < len(rows) and rows.first[used].all():  # one decision, so whatever it saw was baseline
            return [name for name, x in values.items() if np.ptp(x[used] * 1)]
        return [name for name, x in values.items() if (x != x[0]).any() and not rows.changes(x).any()]


@dataclass(frozen=True, eq=False)
class Weighting:
    rows: Rows = field(repr=False)
    values: Floats  # at each row's stop; a row of weight 0 is absent
    label: str
    corrections: tuple[Correction, ...] = ()
    drifts: tuple[Drift, ...] = ()  # how the weights change inside a row
    as_fitted: bool = True  # whether the corrections' models alone determine the values
    from_columns: tuple[tuple[str, Rows], ...] = ()  # the user's own weights: each column, and where it was read
    truncated: bool = False

    def __post_init__(self) -> None:
        if (overflow := ~np.isfinite(self.values)).any():
            raise FitError(
                f"The {self.label} are too large to represent for {self.rows.who(overflow)}. "
                "Stabilise them with a numerator, or use fewer, longer periods."
            )
        if not self.values.any():
            raise DataError(f"The {self.label} are all zero. Check how they were computed.")

    def of_kind(self, kind: str) -> list[Correction]:
        return [correction for correction in self.corrections if correction.kind == kind]

    @property
    def losses(self) -> dict[str, Flags]:
        """Who was lost to each cause that these weights make up for."""
        return {correction.column: correction.y for correction in self.of_kind("censoring")}

    def of_visits(self) -> list[Correction]:
        """The corrections for coming to a visit: their 'treatment' is the column that another has as when=."""
        header, treatments = self.rows.columns.header, self.of_kind("treatment")
        return [one for one in treatments if header(one.column) in {header(x.when) for x in treatments if x.when}]

    def present(self) -> tuple[Floats, Floats]:
        """The weights that are not 0, and how many of the whole cohort's rows each stands for."""
        present = self.values != 0
        return self.values[present], self.rows.sampling_weight[present]

    def at(self, time: float) -> tuple[Floats, Floats]:
        """The same for those at risk at a time."""
        rows = self.rows
        just_before = time - rows.tolerance * abs(time)
        at_risk = (self.values != 0) & (rows.start < just_before) & (just_before <= rows.stop)
        if not at_risk.any():
            raise DataError(
                f"Nobody is at risk at time {time:g}. Choose times after {rows.start.min():g} (a row is not at risk "
                f"at its own start) and up to {rows.stop[self.values != 0].max():g}."
            )
        ratio = product(self.drifts, np.flatnonzero(at_risk), np.array([just_before]))[:, 0] if self.drifts else 1
        return self.values[at_risk] * ratio, rows.sampling_weight[at_risk]

    def multiplied_by(self, other: "Weighting") -> "Weighting":
        for ours, theirs in itertools.product(self.corrections, other.corrections):
            copy = "censoring" not in (ours.kind, theirs.kind) and np.array_equal(ours.y, theirs.y)
            if copy or self.rows.columns.header(ours.column) == self.rows.columns.header(theirs.column):
                raise DataError(
                    f"Both sets of weights model {quoted(dict.fromkeys([ours.column, theirs.column]))}, so their "
                    "product would correct for the same thing twice. Keep one, with every confounder in it."
                )
        check_one_ending(self.rows, self.losses | other.losses)
        with np.errstate(over="ignore"):  # an infinite value is refused, with the people concerned
            values = self.values * other.values
        return Weighting(
            self.rows,
            values,
            f"{self.label} times {other.label}",
            self.corrections + other.corrections,
            self.drifts + other.drifts,
            self.as_fitted and other.as_fitted,
            self.from_columns + other.from_columns,
            self.truncated or other.truncated,
        )
