"""The g-formula's models: of each hazard, and of how each column moves from period to period."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Rows
from ..cohort.periods import ADD_TIME, Periods, within
from ..errors import DataError, collect_warnings, quoted
from ..formulas import Values, split_formula, variables_of
from ..kernels.arrays import Flags, Floats, Integers
from ..kernels.binary import expit
from ..models import Binary, Family, fit_model
from ..models.other_families import Multinomial, Normal, Rounded
from ..weights.treatment import MOST_LEVELS
from .history import History, Reader, check_stored, clock, origin, plain_values, root
from .plan import headers_of
from .question import NamedPlans, Question, periods_of

EXAMPLES = {"covariates": "cd4 ~ cd4_prev + a_prev", "treatment": "a ~ a_prev + cd4", "competing": "died ~ a + cd4"}
FEW_LEVELS = 6  # numbers that take no more values than this are drawn as categories
FINE = 0.05  # steps smaller than this many standard deviations are as good as none


@dataclass(frozen=True)
class Statement:
    """'x ~ ...', or 'C(x) ~ ...' for categories. `when` is the 0/1 column without which x stays as it was."""

    column: str
    formula: str
    as_categories: bool
    when: str | None


class GFormulaModel:
    """`formulas` has those that the user gave as outcome=, covariates=, treatment= and competing=."""

    def __init__(
        self, rows: Rows, plans: NamedPlans, times: ArrayLike, lost: Any, when: Any, formulas: dict[str, Any]
    ) -> None:
        if not isinstance(when, Mapping | None):
            raise DataError("when must be a dict from columns to their mark of a visit, such as {'cd4': 'visited'}.")
        header, outcome = rows.columns.header, formulas["outcome"]
        when = {header(name): header(mark) for name, mark in (when or {}).items()}
        covariates, treatments, competing = (_statements(rows, kind, formulas[kind], when) for kind in EXAMPLES)
        drawn = [one.column for one in covariates]
        if stray := set(when) - {*drawn, *(one.column for one in treatments)}:
            raise DataError(f"when= names {quoted(sorted(stray))}, which has no formula. Add one, or remove it.")
        read = [header(x) for text in (outcome, *(one.formula for one in competing)) for x in variables_of(text, rows)]
        rows = _fill_unread_lags(rows, read)
        periods = self.periods = periods_of(rows, lost, [one.column for one in competing] or None)
        question = self.question = Question(periods, plans, [(one.column, one.when) for one in treatments], times)
        self.horizons, self.treatments = periods.ended_by(question.times), question.treatments

        # Every column must be drawn, or follow one that is, or be known in advance.
        question.check_known(read, "A model of a hazard")
        uses, names = _check_order(question, [*covariates, *treatments]), question.columns
        wanted = [*chain(*uses), *read, *chain(*map(headers_of, question.regimes.values()))]
        self.history = History(rows, wanted, names, drawn)
        if {root(rows, name) for name in chain(read, *uses[: len(drawn)])}.isdisjoint(names):
            raise DataError(
                f"Nothing depends on {quoted(names)}, so every plan would give one curve. Put it in the outcome "
                f"formula, and '{names[0]}_prev' in the covariates' formulas."
            )
        known = [name for name in dict.fromkeys(wanted) if name not in (*drawn, *names, *self.history.derived)]
        self.clocks = {name: _clock(periods, name) for name in known if rows.varies(name).any()}
        for treatment in self.treatments:
            check_stored(treatment, [name for name in (*known, *drawn) if name not in self.clocks], drawn)
        self.entry = {x: plain_values(rows, x)[rows.first] for x in [*drawn, *names, *self.history.derived, *known]}

        # After an earlier treatment has been set, a later one must be drawn even in the first period.
        self.covariates = [CovariateModel(rows, one) for one in covariates]
        self.practice = [CovariateModel(rows, one, from_entry=j > 0) for j, one in enumerate(treatments)]
        self.drawn = [*self.covariates, *self.practice]
        exposure, at_risk, self.hazards = periods.exposure(self.treatments[0].taken, question.last), periods.seen, []
        endings = {rows.roles.event: rows.event} | periods.competing
        self.missed = periods.missed(self.treatments[0].taken)
        for name, formula in [*((one.column, one.formula) for one in competing), (rows.roles.event, outcome)]:
            self.hazards.append(HazardModel(periods, formula, Binary(name, endings[name], exposure), at_risk))
            at_risk = at_risk & ~endings[name]

    def at_entry(self, people: Integers) -> Values:
        """The history on their first rows. Time is the same for everyone, so it has just one value."""
        alike = self.periods.rows.time_columns
        return {name: x[:1] if name in alike else x[people] for name, x in self.entry.items()}

    def advance(self, old: Values, at_entry: Values, period: int) -> Values:
        """Move the clocks, the lags and the running sums on by one period."""
        new = self.history.advance(old, self.periods.lengths[period - 1])
        for name, moved in self.clocks.items():
            as_label = isinstance(moved, pd.Categorical)
            new[name] = moved[np.full(len(old[name]), period)] if as_label else at_entry[name] + moved[period]
        return new

    def luck(self, rng: np.random.Generator, size: int) -> Floats:
        """One period's random numbers: a row for each covariate, and two for each treatment."""
        from scipy.special import ndtri

        luck = rng.random((len(self.covariates) + 2 * len(self.treatments), size))
        for chance, covariate in zip(luck, self.covariates, strict=False):
            if isinstance(covariate.family, Normal):
                ndtri(chance, out=chance)
        return luck

    def natural(self, j: int, history: Values, chance: Floats, period: int) -> Floats:
        """The j-th treatment as it would fall, as a certainty of one level."""
        treatment = self.treatments[j]
        if period == 0 and j > 0:
            history = history | {treatment.name: treatment.levels[np.zeros(len(chance), np.intp)]}
        values = self.practice[j].draw(history, chance) if period > 0 or j > 0 else history[treatment.name]
        return np.array([values == level for level in treatment.levels], dtype=float)

    def quantities(self, values: Values) -> Iterator[tuple[str, Floats]]:
        """Each column that is drawn, or for categories whether it is at each level."""
        for one in self.drawn:
            if isinstance(one.family, Multinomial):
                yield from ((f"share with {one.column} = {x}", (values[one.column] == x) * 1.0) for x in one.levels)
            else:
                yield f"mean of {one.column}", values[one.column]


def _statements(rows: Rows, argument: str, given: Any, when: dict[str, str]) -> list[Statement]:
    listed, found = given if isinstance(given, Sequence) and not isinstance(given, str) else [given], []
    for text in [] if given is None and argument != "treatment" else listed:
        if not isinstance(text, str) or "~" not in text or not text.partition("~")[0].strip():
            raise DataError(f"In g_formula, {argument}= takes formulas such as '{EXAMPLES[argument]}', not {text!r}.")
        left, formula = split_formula(text, EXAMPLES[argument])
        inner = re.fullmatch(r"C\(`?(.+?)`?\)", left)
        column = rows.columns.header(inner[1] if inner else left)
        if "(" in column and column not in rows.columns.names:
            raise DataError(
                f"The left side of a formula must be a column, not '{column}'. Make that a column, with a _prev column "
                "of its own, and use those in every formula."
            )
        rows.columns.find(column)
        found.append(Statement(column, formula, bool(inner), when.get(column)))
    return found


def _check_order(question: Question, drawn: list[Statement]) -> list[list[str]]:
    """Each model may use this period's value only of what was drawn before it. Returns what each uses."""
    rows, columns, uses = question.rows, [one.column for one in drawn], []
    if twice := [name for name in dict.fromkeys(columns) if columns.count(name) > 1]:
        raise DataError(f"{quoted(twice)} has two models. Keep one; treatment's goes in treatment=.")
    question.check_known(columns, "The left side of a formula")
    for position, one in enumerate(drawn):
        uses.append([*map(rows.columns.header, variables_of(one.formula, rows)), *filter(None, [one.when])])
        question.check_known(uses[-1], f"The model for '{one.column}'")
        if early := [name for name in uses[-1] if name in columns[position:]]:
            if early[0] != columns[-1] and (origin(rows, early[0]) or not rows.varies(early[0]).any()):
                raise DataError(f"'{early[0]}' needs no model: it is a lag, a sum or fixed at entry. Remove that.")
            raise DataError(
                f"The model for '{one.column}' uses {quoted(early)} before it is drawn. In each period the order is "
                f"{quoted(columns, most=20)}. Use '{early[0]}_prev', the previous row's value, or reorder covariates=."
            )
    return uses


def _clock(periods: Periods, name: str) -> Any:
    rows = periods.rows
    if rows.time_columns.get(name) == "stop":
        raise DataError(f"'{name}' is cut short by events, so it cannot be simulated. Use each row's start.")
    if (moved := clock(periods, name)) is not None:
        return moved
    lacking = made[0] if (made := origin(rows, name)) else name
    raise DataError(
        f"Column '{name}' changes over time for {rows.who(rows.varies(name))}, but '{lacking}' has no model. Add "
        f"'{lacking} ~ ...' to covariates=. If it is made from other columns, write that in the formula instead; or, "
        "if it is the lag or the running sum of a column x, name it 'x_prev' or 'x_cum'."
    )


def _fill_unread_lags(rows: Rows, read: list[str]) -> Rows:
    """shift() leaves a lag blank on first rows. That does no harm unless something `read`s it there."""
    table, first = rows.table, np.zeros(len(rows), dtype=bool)
    first[rows.order[rows.first]] = True
    filled = {}
    for name in set(map(str, table.columns.drop_duplicates(keep=False))) - set(read):
        if (made := origin(rows, name)) and made[1] == "_prev" and f"{name}_prev" not in table.columns:
            blank = table[name].isna().to_numpy() & first
            if blank.any() and table[name].notna().any():
                filled[name] = table[name].mask(blank, table[name].dropna().iloc[0]).infer_objects()
    return replace(rows, table=table.assign(**filled)) if filled else rows


class Regression:
    """A model that predicts for simulated people."""

    def __init__(self, rows: Rows, formula: str, family: Family, used: Integers, *, prune: bool = False) -> None:
        self.model = fit_model(rows, formula, family, used, label=f"the model for '{family.name}'", prune=prune)
        self.reader = Reader(rows, self.model.read(rows))
        if not self.model.design.row_by_row:
            raise DataError(f"A term of '{formula}' depends on other people's values, so it cannot be simulated.")

    def predict(self, history: Values, size: int) -> Floats:
        """A column that is the same for everyone, as time is, may have just one value."""
        model, (part,) = self.model, self.model.parts
        if part.coef is None or isinstance(model.family, Multinomial):
            return model.predict(self.reader(history), size)
        columns, linear = model.design.columns(self.reader(history), size), np.zeros(size)
        for column, coef in zip(part.kept, part.coef, strict=True):
            linear += coef * columns[column]
        return expit(linear) if isinstance(model.family, Binary) else linear


class HazardModel(Regression):
    """A pooled logistic model of one ending, on the rows that are `at_risk` of it."""

    def __init__(self, periods: Periods, formula: str, family: Binary, at_risk: Flags) -> None:
        self.room, exposure = periods.room(family.y), family.weight * at_risk
        family.weight = family.weight * np.where(family.y, 1, self.room[periods.number])
        super().__init__(periods.rows, formula, family, np.flatnonzero(at_risk))
        periods.check_fit(family.y, within(self.room[periods.number], self.model.chances), exposure, ADD_TIME)

    def in_period(self, history: Values, period: int, size: int) -> Floats:
        return within(self.room[period], self.predict(history, size))


class CovariateModel:
    """It is fitted on the rows where the column can change. Those do not include first rows, unless `from_entry`."""

    def __init__(self, rows: Rows, statement: Statement, *, from_entry: bool = False) -> None:
        self.column, self.when = statement.column, statement.when
        values, changes = plain_values(rows, self.column), rows.varies(self.column)
        can_change = (~rows.first | from_entry) & (True if self.when is None else rows.visits(self.when, self.column))
        family = self.family = self._family(rows, statement, values)

        # A value that nobody ever leaves, such as having had AIDS, is kept and needs no model.
        self.permanent: list[int] = []
        for value in (0, 1) if isinstance(family, Binary) else ():
            had = can_change & ~rows.first & (np.roll(family.y, 1) == value)
            if had.any() and not changes[had].any():
                self.permanent.append(value)
                can_change = can_change & ~had

        used, self.fitted = np.flatnonzero(can_change), None
        fit = partial(Regression, rows, statement.formula, used=used, prune=len(used) < (~rows.first).sum())
        if changes.any() or from_entry:
            self.fitted = fit(family)
        if self.fitted is not None and isinstance(family, Normal):
            self.sd = float(np.sqrt(np.mean((family.y - self.fitted.predict({}, len(rows)))[used] ** 2)))
            self.values, self.rounded = _own_values(family.y[used], self.sd)
            if self.rounded:
                self.family = Rounded(self.column, family.y, self.values)
                with collect_warnings():  # the same again
                    self.fitted = fit(self.family)
                self.sd = self.family.sd

    def _family(self, rows: Rows, statement: Statement, values: Any) -> Family:
        if rows.columns.is_binary(self.column):
            return Binary(self.column, values == 1, np.ones(len(rows)))
        if not (isinstance(values, pd.Categorical) or statement.as_categories or len(pd.unique(values)) <= FEW_LEVELS):
            return Normal(self.column, values)
        codes, self.levels = pd.factorize(values, sort=True)
        if len(self.levels) > MOST_LEVELS:
            raise DataError(f"Column '{self.column}' has {len(self.levels):,} levels. Merge them, or use numbers.")
        return Multinomial(self.column, codes, list(self.levels))

    def draw(self, history: Values, chance: Floats) -> Any:
        """This period's values; `history` has the last one's. `chance` is uniform, or for a normal model normal."""
        before = history[self.column]
        if self.fitted is None:
            return before
        expected = self.fitted.predict(history, len(chance))
        if isinstance(self.family, Binary):
            drawn = (chance < expected).astype(float)
        elif isinstance(self.family, Rounded):
            drawn = self.values[np.searchsorted(self.family.cuts, expected + self.sd * chance)]
        elif isinstance(self.family, Normal):
            drawn = np.clip(expected + self.sd * chance, self.values[0], self.values[-1])
        else:
            drawn = self.levels[(chance[:, None] > expected.cumsum(axis=1)[:, :-1]).sum(axis=1)]
        kept = [before == value for value in self.permanent] + ([history[self.when] == 0] if self.when else [])
        for stays in map(np.flatnonzero, kept):
            drawn[stays] = before[stays]
        return drawn

    @property
    def note(self) -> str:
        if self.fitted is None:
            return f"'{self.column}' (never changes)"
        if isinstance(self.family, Normal):
            kept = "rounded to its values from" if self.rounded else "kept within its observed range of"
            kind = f"normal, {kept} {self.values[0]:.3g} to {self.values[-1]:.3g}"
        else:
            kind = self.family.title.lower() + "".join(f", staying at {value} once there" for value in self.permanent)
        return f"'{self.column}' ({kind}{'' if self.when is None else f', only where {self.when!r} is 1'})"


def _own_values(y: Floats, sd: float) -> tuple[Floats, bool]:
    """The values that occur, and whether they are a score's. Those of a score leave out any that were filled in."""
    values, counts = np.unique(y.round(10), return_counts=True)
    if counts[(whole := values % 1 == 0)].sum() > 0.8 * len(y) and whole.sum() > 1:
        return values[whole], True
    close = np.diff(values, prepend=-np.inf, append=np.inf) < FINE * sd
    usual = ~(close[:-1] & (counts < np.roll(counts, 1) / 5)) & ~(close[1:] & (counts < np.roll(counts, -1) / 5))
    coarse = usual.sum() > 1 and np.diff(values[usual]).min() > FINE * sd
    return (values[usual], True) if coarse else (np.unique(y), False)
