"""The design matrix: one row for each row of the cohort that a model uses, one column for each coefficient."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..cohort import Rows
from ..cohort.times import same_time
from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Floats, Integers, first_rows
from ..kernels.scaling import Scaled, scale
from . import direct
from .checks import check_size, operator_advice, term_widths
from .expressions import functions, mixes_people
from .parsing import RightSide, parse

Values = dict[str, Any]  # a formula's variables by name: an array of numbers or a pandas Categorical for each


class Column(NamedTuple):
    name: str
    term: int
    values: np.ndarray  # numbers, or True and False


@dataclass(frozen=True)
class Design:
    """A formula with the state that it learnt when it was fitted, so that new rows get the same columns."""

    side: RightSide
    names: list[str]
    terms: list[int]  # which of the formula's terms each column belongs to
    baseline_hazard: bool
    levels: dict[str, pd.CategoricalDtype]  # of the variables that are categories
    recipe: Any  # the knots and codings: our own dict, or formulaic's ModelSpec
    thresholds: list[tuple[str, float, float]]  # each time, the number that it is compared with, and their tolerance
    row_by_row: bool = True  # False if a term, such as a rank, depends on which other people there are

    @property
    def variables(self) -> tuple[str, ...]:
        return self.side.variables

    def read(self, rows: Rows) -> Values:
        """The `variables` of any cohort, in the form that `matrix` takes."""
        return _read(self.side, rows)

    def matrix(self, values: Values, size: int) -> Floats:
        """The design of `size` new rows."""
        columns = [np.broadcast_to(column, size) for column in self.columns(values, size)]
        return np.array(columns, dtype=float).reshape(-1, size).T

    def columns(self, values: Values, size: int) -> list[np.ndarray]:
        """The same, column by column. What is alike on all rows may be given, and may come back, as one value."""
        values = _without_rounding({name: values[name] for name in self.variables}, self.thresholds)
        for name, levels in self.levels.items():
            given = values[name]
            alike = isinstance(given, pd.Categorical) and given.categories.equals(levels.categories)
            codes = given.codes if alike else levels.categories.get_indexer(pd.Index(given))
            if (codes < 0).any():
                raise DataError(f"The plan needs a level of '{name}' that the fit never saw. Use it as a number.")
            values[name] = pd.Categorical.from_codes(codes, dtype=levels)
        columns = [column.values for column in _evaluate(self.side, self.recipe, values, size)[0]]
        return columns[len(columns) - len(self.names) :]

    def scale(self, columns: list[np.ndarray], size: int) -> Scaled:
        """The matrix as the solvers want it."""
        # Columns may be centred if a constant absorbs the shift. Only the Cox solver reads row by row.
        constant, cox = self.side.intercept, self.baseline_hazard
        return scale(columns, size, intercept=constant and not cox, centre=constant, by_row=cox)


def build_design(
    rows: Rows, formula: str, used: Integers, *, baseline_hazard: bool = False
) -> tuple[Design, list[np.ndarray]]:
    """Fit a right-hand side's state on the `used` rows, which are in order, and give its columns there.

    In a Cox model the `baseline_hazard` plays the part of the intercept: categories are coded against a reference
    level as if there were a constant column, but there is none.
    """
    side = parse(formula, rows.columns.names, force_intercept=baseline_hazard, any_case=rows.from_file)
    values, levels = _read(side, rows), {}
    for name, column in values.items():
        values[name] = column if len(used) == len(rows) else column[used]
        if isinstance(column, pd.Categorical):
            values[name] = _levels_present(values[name])
            levels[name] = values[name].dtype

    for name, texts in (pair for expression in side.expressions for pair in expression.compared):
        if name not in levels:
            raise DataError(
                f"'{formula}' uses '{name}' as a number, with any Yes and No as 1 and 0, so it never equals "
                f"'{texts[0]}'. Compare it with a number, as in ({name} == 1)."
            )

    compared = [pair for expression in side.expressions for pair in expression.thresholds if pair[0] not in levels]
    thresholds = [(name, number, rows.tolerance) for name, number in compared if rows.holds_times(name)]
    values = _without_rounding(values, thresholds)
    columns, recipe = _evaluate(side, {} if direct.is_direct(side, values) else side.formula, values, len(used))
    if baseline_hazard:
        columns = columns[1:]
    elif not columns:
        raise DataError(f"The formula '{formula}' has no terms. For a constant alone, write 1 in its place.")
    for name, _, column in columns:
        if column is not values.get(name) and not np.isfinite(column).all():  # a plain variable is checked already
            raise DataError(
                f"The term '{name}' is infinite or undefined for {rows.who(used[~np.isfinite(column)])}. "
                "Look for a logarithm of zero, a root of a negative number or a division by zero."
            )
    names, terms = [one.name for one in columns], [one.term for one in columns]
    design = Design(side, names, terms, baseline_hazard, levels, recipe, thresholds)
    if any(expression.unfamiliar for expression in side.expressions):
        design = _try_other_people(design, values, rows.person[used])
    return design, [column.values for column in columns]


def check_terms(design: Design, rows: Rows, used: Integers, columns: list[np.ndarray]) -> None:
    side = design.side
    for doubt in side.doubts:
        warn(doubt)
    for name in side.dividends:  # a/x is R's way to write a + a:x, which suits a category but not a measurement
        if name in side.variables and name not in design.levels and not rows.columns.is_binary(name):
            warn(f"In '{side.text}', {name}/x is read as {name} + {name}:x. To divide, write I({name} / x).")
    for name, texts in (pair for expression in side.expressions for pair in expression.compared):
        if not set(texts) & set(levels := rows.columns.groups(name)[1]):
            warn(f"In '{side.text}', '{name}' is never {quoted(texts)}. Its values are {quoted(levels, most=8)}.")
    for name in side.variables:
        values = rows.columns.comparable(name) if name not in design.levels else None
        is_copy = values is not None and values[0] == rows.stop[0] and np.array_equal(values, rows.stop)
        if is_copy or rows.time_columns.get(rows.columns.header(name)) == "stop":
            _warn_if_stop_leaks(design, rows, used, columns, name)


def _warn_if_stop_leaks(design: Design, rows: Rows, used: Integers, columns: list[np.ndarray], name: str) -> None:
    """An event cuts its row short. A term gives that away if it would change were another row cut short too."""
    start, stop = rows.start[used], rows.stop[used]
    if np.allclose(stop - start, stop[0] - start[0]):
        return
    event_times = np.append(np.unique(rows.stop[rows.event]), np.inf)
    earliest = np.minimum(stop, event_times[np.searchsorted(event_times, start, side="right")])
    if (earliest == stop).all():
        return
    values = {variable: column[used] for variable, column in design.read(rows).items()}
    if name in design.levels:
        leaking = [term for term in design.names if name in term]
    else:
        changed = ~np.isclose(design.matrix(values | {name: earliest}, len(used)), np.array(columns, dtype=float).T)
        leaking = np.array(design.names)[changed.any(axis=0)].tolist()
    if leaking:
        warn(
            f"'{name}' is cut short by the event, so the term {quoted(leaking, most=2)} knows the outcome in advance. "
            "For time, cut follow-up into periods and use the start of each row."
        )


def _without_rounding(values: Values, thresholds: list[tuple[str, float, float]]) -> Values:
    """I(start >= 0.9) must hold for a row that starts at 3 * 0.3, which is 0.8999999999999999."""
    for name, number, tolerance in thresholds:
        values[name] = np.where(same_time(values[name], number, tolerance), number, values[name])
    return values


def _try_other_people(design: Design, values: Values, person: Integers) -> Design:
    """Find by experiment whether a term looks beyond its own person: reverse the people, and drop every other one.

    A shift changes both times. A rank changes only when people are dropped, so it is sound but cannot be predicted.
    """
    whole = design.matrix(values, len(person))

    def differing(taken: Integers) -> list[str]:
        again = design.matrix({name: column[taken] for name, column in values.items()}, len(taken))
        return np.array(design.names)[~np.isclose(again, whole[taken]).all(axis=0)].tolist()

    by_order = differing(np.argsort(-person, kind="stable"))
    by_company = differing(np.flatnonzero(np.cumsum(first_rows(person)) % 2))
    if terms := [term for term in by_order if term in by_company]:
        raise mixes_people(terms[0])
    return replace(design, row_by_row=not (by_order or by_company))


def variables_of(formula: str, rows: Rows) -> tuple[str, ...]:
    """The columns that a right-hand side reads."""
    return parse(formula, rows.columns.names, force_intercept=False, any_case=rows.from_file).variables


def _read(side: RightSide, rows: Rows) -> Values:
    columns = rows.columns
    return {
        name: (columns.categories if name in side.as_categories else columns.covariate)(name) for name in side.variables
    }


def _levels_present(column: pd.Categorical) -> pd.Categorical:
    count = len(column.categories)
    present = (k in column.codes for k in range(count)) if count < 20 else np.bincount(column.codes, minlength=count)
    return column if all(present) else column.remove_unused_categories()


def _evaluate(side: RightSide, recipe: Any, values: Values, size: int) -> tuple[list[Column], Any]:
    """The columns, with any intercept first, and the recipe that would make them again."""
    with _explained(side):
        if isinstance(recipe, dict):
            terms, by_term = side.terms or (), [("1", [("Intercept", np.ones(size))])] if side.intercept else []
            check_size({"1": len(by_term)} | {term.label: direct.width(term, values) for term in terms}, size)
            by_term += [(term.label, direct.columns_of(term, values, recipe)) for term in terms]
        else:
            values = {name: x if len(x) == size else x.repeat(size) for name, x in values.items()}
            by_term, recipe = _by_formulaic(side, recipe, pd.DataFrame(values, index=pd.RangeIndex(size), copy=False))
    if empty := [term for term, own in by_term if not own]:
        raise FitError(f"The term '{empty[0]}' has only one level on the rows that '{side.text}' uses. Remove it.")
    return [Column(name, k, column) for k, (_, own) in enumerate(by_term) for name, column in own], recipe


def _by_formulaic(side: RightSide, recipe: Any, table: pd.DataFrame) -> tuple[list[tuple[str, Any]], Any]:
    context = functions(len(table))
    if recipe is side.formula:  # not fitted yet
        widths = term_widths(recipe, table, context)
        check_size({side.as_written(term): width for term, width in widths.items()}, len(table))
    frame = recipe.get_model_matrix(table, context=context, na_action="ignore")
    names, columns = [side.as_written(str(name)) for name in frame.columns], frame.to_numpy(dtype=float).T
    spec = frame.model_spec
    if len(set(names)) < len(spec.column_names):
        raise DataError("Two of its coefficients would have one name. Rename the column or level at fault.")
    terms = spec.term_indices.items()
    return [(side.as_written(str(term)), [(names[j], columns[j]) for j in own]) for term, own in terms], spec


@contextmanager
def _explained(side: RightSide) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        # log(0) and the like are reported by build_design, with the people concerned.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            yield
    except (FormulaicError, ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
        ours = next((one for one in (error, error.__cause__) if isinstance(one, DataError)), None)
        reason = ours or side.as_written(str(error)) + operator_advice(side.text)
        raise DataError(f"The formula '{side.text}' cannot be evaluated: {reason}") from error
