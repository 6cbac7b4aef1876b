"""A fitted regression, and the one loop that fits it. Weight models and outcome models are both of this kind."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Rows
from ..cohort.times import count_passed
from ..cohort.windows import Windows
from ..errors import DataError, quoted
from ..formulas import Design, Values
from ..kernels.arrays import Flags, Floats, Integers
from ..kernels.newton import NotIdentified, redundant_columns
from .failures import explained, report_divergence
from .parts import Part, split_design

LEVEL = re.compile(r"\[(.*?)\]")
BY = "(by)"  # where `Model.read` puts the labels of `by`, since the formula may read the same column as numbers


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


class Family(ABC):
    """An outcome `y`, with one value for each row, and the kind of regression that explains it."""

    name: str  # of the outcome's column
    y: np.ndarray
    title: str
    ratio: str | None = None  # what exp(coefficient) is called
    baseline_hazard = False  # whether a baseline hazard takes the intercept's place

    def varies(self, used: Integers) -> bool:
        return bool((self.y[used] != self.y[used[0]]).any())

    def coefficient_names(self, part: Part) -> list[str]:
        return part.terms

    @abstractmethod
    def solve(self, part: Part) -> Any:
        """A solution with `coef`, `model_covariance` and `diverging`, and in a weight model `log_probability`."""

    @abstractmethod
    def predict(self, x: Floats, part: Part) -> Floats:
        """What the model expects of rows whose design is `x`."""

    @abstractmethod
    def notes(self, rows: Rows, part: Part) -> list[str]:
        """The small print under a weight model."""


@dataclass(frozen=True, eq=False)
class Model:
    rows: Rows
    used: Integers  # those of them that it was fitted on
    design: Design
    family: Family
    by: str | None
    parts: list[Part] = field(repr=False)
    baseline: BaselineHazard | None = None  # a Cox outcome model's
    dependences: tuple[Any, ...] = field(default=(), repr=False)  # of its weights, if its variance is stacked
    weighted: Any = field(default=None, repr=False)  # a pooled logistic outcome model's Weighting and `chances`

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that a prediction depends on."""
        return self.design.variables if self.by is None else (*self.design.variables, self.by)

    @property
    def fitted(self) -> list[Part]:
        return [part for part in self.parts if part.coef is not None]

    @cached_property
    def modelled(self) -> Flags:
        """The rows on which some regression was fitted."""
        flags = np.zeros(len(self.rows), dtype=bool)
        for part in self.fitted:
            flags[part.used] = True
        return flags

    @cached_property
    def log_probability(self) -> Floats:
        """The log of each row's probability, or density, of its own outcome. It is 0 on rows that are not modelled."""
        values = np.zeros(len(self.rows))
        for part in self.fitted:
            values[part.used] = part.solution.log_probability
        return values

    @property
    def chances(self) -> Floats:
        """For a 0/1 outcome, the probability of a 1 on each row that is modelled."""
        return np.abs(~self.family.y - np.exp(self.log_probability))

    def read(self, rows: Rows) -> Values:
        """The `variables` of any cohort, in the form that `predict` takes."""
        return self.design.read(rows) | ({} if self.by is None else {BY: rows.columns.complete(self.by).array})

    def predict(self, values: Values, size: int) -> Floats:
        """For `size` new rows: a probability, one for each level, a mean, or a Cox model's log relative hazard."""
        x = self.design.matrix(values, size)
        if self.by is None:
            return self.family.predict(x[:, self.parts[0].kept], self.parts[0])
        level = pd.Index(values[BY])
        position = pd.Index([part.level for part in self.parts]).get_indexer(level)
        if (position < 0).any():
            unseen = quoted(level[position < 0].unique())
            raise DataError(f"No model was fitted for {self.by} = {unseen}. Merge that level with another.")
        pieces = [self.family.predict(x[position == k][:, part.kept], part) for k, part in enumerate(self.parts)]
        return np.concatenate(pieces)[np.argsort(np.argsort(position, kind="stable"))]

    def for_prediction(self, baseline: BaselineHazard | None = None, dependences: tuple[Any, ...] = ()) -> "Model":
        """The same without the solver's working arrays, which are as large as the design."""
        parts = [replace(part, scaled=part.scaled.only([]), solution=None) for part in self.parts]
        return replace(self, parts=parts, baseline=baseline, dependences=dependences)


def fit_model(
    rows: Rows, formula: str, family: Family, used: Integers, *, label: str, by: str | None = None, prune: bool = False
) -> Model:
    """Regress the family's outcome on a right-hand side, on the `used` rows, apart at each level of `by`.

    An outcome model's `label` reads like 'the Cox model', and a weight model's like 'azt: denominator'. With `prune`,
    terms that are constant on those rows are left out, as they are within a level of `by`.
    """
    design, parts = split_design(rows, formula, used, label, by, baseline_hazard=family.baseline_hazard)
    for part in parts:
        if prune:
            _keep(part, np.flatnonzero(part.scaled.x.any(axis=0)).tolist())
        if family.varies(part.used):
            _solve(family, part, design)
            part.coef = part.solution.coef
            part.notes = report_divergence(part.label, part.names, part.solution.diverging) + part.notes
    return Model(rows, used, design, family, by, parts)


def _solve(family: Family, part: Part, design: Design) -> None:
    """Fit the part, without any column of an interaction that only repeats the baseline hazard.

    The term g:late has a column for every level of g, and these add up to `late`, which is a function of time.
    """
    part.names = family.coefficient_names(part)
    with explained(part.label, part.names, baseline_hazard=family.baseline_hazard):
        try:
            part.solution = family.solve(part)
            return
        except NotIdentified as fault:
            tied = [*fault.explained_by, fault.column]
            if not family.baseline_hazard or not _within_an_interaction(part, design, tied):
                raise
    # Leave out the reference level, which is the one that has no main effect, such as g[T.b], of its own.
    dropped = min(
        tied, key=lambda j: any(f"[T.{level}]" in " ".join(part.terms) for level in LEVEL.findall(part.terms[j]))
    )
    part.notes.append(f"'{part.terms[dropped]}' is left to the baseline hazard.")
    _keep(part, [j for j in range(len(part.kept)) if j != dropped])
    _solve(family, part, design)


def _keep(part: Part, columns: list[int]) -> None:
    part.kept, part.terms = [part.kept[j] for j in columns], [part.terms[j] for j in columns]
    part.scaled = part.scaled.only(columns)


def _within_an_interaction(part: Part, design: Design, tied: list[int]) -> bool:
    """Whether the `tied` columns belong to one product of factors, and vary over the rows as a whole."""
    terms = [design.terms[j] for j in part.kept]
    own = [j for j, term in enumerate(terms) if term == terms[tied[0]]]
    if not (set(tied) <= set(own) and len(own) > 1 and any(":" in part.terms[j] for j in own)):
        return False
    x = part.scaled.x[:, tied]
    return not redundant_columns(x.T @ x)
