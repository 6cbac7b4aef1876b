"""The design matrix: one row for each row of the cohort that a model uses, one column for each coefficient."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import DataError, FitError
from ..kernels.arrays import Floats, Integers
from ..kernels.scaling import Scaled, scale
from . import direct
from .parsing import RightSide, parse
from .size import check_size, term_widths
from .splines import rcs


@dataclass(frozen=True)
class Design:
    columns: list[np.ndarray]  # numbers, or True and False for a category's level
    names: list[str]
    size: int  # the number of rows
    baseline_hazard: bool
    values: dict[str, Any]  # the table's columns that the formula reads, on these rows
    side: RightSide
    recipe: Any  # the record of levels and knots: our own dict, or formulaic's ModelSpec

    @property
    def variables(self) -> tuple[str, ...]:
        return self.side.variables

    def scaled(self, rows: Integers | None = None) -> Scaled:
        """The matrix as the solvers want it: all of it, or some rows."""
        columns, size = (self.columns, self.size) if rows is None else ([c[rows] for c in self.columns], len(rows))
        # Columns may be centred if a constant absorbs the shift. Only the Cox solver reads row by row.
        constant, cox = self.side.intercept, self.baseline_hazard
        return scale(columns, size, intercept=constant and not cox, centre=constant, by_row=cox)

    def without_rows(self) -> "Design":
        """What `changed` needs, at a fraction of the memory."""
        values = {name: column[:0].copy() for name, column in self.values.items()}
        return replace(self, columns=[], size=0, values=values)

    def changed(self, values: dict[str, Any]) -> Floats:
        """The matrix with some of the table's columns replaced, using the same levels and knots."""
        values = self.values | values
        columns = _evaluate(self.side, self.recipe, values, len(next(iter(values.values()))))[0]
        return np.array([column for _, column in columns[self.baseline_hazard :]], dtype=float).T


def build_design(cohort: Cohort, formula: str, rows: Integers, *, baseline_hazard: bool = False) -> Design:
    """Evaluate a right-hand side on some of the cohort's rows, which are in order.

    In a Cox model the `baseline_hazard` plays the part of the intercept: categories are coded against a reference
    level as if there were a constant column, but there is none.
    """
    table = cohort._columns
    side = parse(formula, table.names, force_intercept=baseline_hazard, any_case=table.from_file)
    values: dict[str, Any] = {}
    for name in side.variables:
        column = table.categories(name) if name in side.as_categories else table.covariate(name)
        column = column if len(rows) == len(column) else column[rows]
        values[name] = _levels_present(column) if isinstance(column, pd.Categorical) else column

    columns, recipe = _evaluate(side, {} if direct.is_direct(side, values) else side.formula, values, len(rows))
    columns = columns[baseline_hazard:]
    for name, column in columns:
        if not np.isfinite(column).all():
            raise DataError(
                f"The term '{name}' is infinite or undefined for {cohort._histories.who(rows[~np.isfinite(column)])}. "
                "Look for a logarithm of zero, a root of a negative number or a division by zero."
            )
    names = [name for name, _ in columns]
    return Design([column for _, column in columns], names, len(rows), baseline_hazard, values, side, recipe)


def _levels_present(column: pd.Categorical) -> pd.Categorical:
    present = np.bincount(column.codes, minlength=len(column.categories)) > 0
    return column if present.all() else column.remove_unused_categories()


def _evaluate(side: RightSide, recipe: Any, values: dict[str, Any], size: int) -> tuple[direct.Named, Any]:
    """The columns, with the intercept first, and the recipe that would make them again."""
    with _explained(side.text):
        if isinstance(recipe, dict):
            terms = side.terms or ()
            constant = [("Intercept", np.ones(size))] * side.intercept
            check_size({"1": len(constant)} | {term.label: direct.width(term, values) for term in terms}, size)
            by_term = {term.label: direct.columns_of(term, values, recipe) for term in terms}
            columns = constant + [column for own in by_term.values() for column in own]
            empty = [label for label, own in by_term.items() if not own]
        else:
            frame = _by_formulaic(recipe, pd.DataFrame(values, index=pd.RangeIndex(size), copy=False))
            columns = list(zip(map(str, frame.columns), frame.to_numpy(dtype=float).T, strict=True))
            recipe = frame.model_spec
            empty = [term.term for term in recipe.structure if not term.columns]
    if empty:
        raise FitError(f"The term '{empty[0]}' has only one level on the rows that '{side.text}' uses. Remove it.")
    return columns, recipe


def _by_formulaic(recipe: Any, table: pd.DataFrame) -> Any:
    from formulaic.utils.stateful_transforms import stateful_transform

    context = {"rcs": stateful_transform(rcs), "sqrt": np.sqrt}
    check_size(term_widths(getattr(recipe, "formula", recipe), table, context), len(table))
    return recipe.get_model_matrix(table, context=context, na_action="ignore")


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        # log(0) and the like are reported by build_design, with the people concerned.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            yield
    except (FormulaicError, ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
        reason = error.__cause__ if isinstance(error.__cause__, DataError) else error
        raise DataError(f"The formula '{formula}' cannot be evaluated: {reason}") from error
