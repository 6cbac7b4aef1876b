"""The design matrix: one row for each row of the cohort that a model uses, one column for each coefficient."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import DataError, FitError
from ..kernels.arrays import Floats, Integers
from .parsing import RightSide, parse
from .size import check_size, term_widths
from .splines import rcs


@dataclass(frozen=True)
class Design:
    matrix: Floats
    names: list[str]
    intercept: bool  # the first column is the constant
    values: dict[str, Any]  # the table's columns that the formula reads, on these rows
    side: RightSide
    recipe: Any  # formulaic's record of levels and knots, if it was needed

    @property
    def variables(self) -> tuple[str, ...]:
        return self.side.variables

    @property
    def has_constant(self) -> bool:
        """Whether the model absorbs a constant, by an intercept or by a baseline hazard."""
        return self.side.intercept

    def without_matrix(self) -> "Design":
        """What `changed` needs, at a fraction of the memory."""
        values = {name: column[:0].copy() for name, column in self.values.items()}
        return replace(self, matrix=np.empty((0, len(self.names))), values=values)

    def changed(self, values: dict[str, Any]) -> Floats:
        """The matrix with some of the table's columns replaced, using the same levels and knots."""
        values = self.values | values
        size = len(next(iter(values.values())))
        if self.recipe is None:
            matrix = _multiply_columns(self.side, values, size)[0]
        else:
            matrix = _evaluate(self.recipe, values, size, str(self.side.formula))[0]
        return matrix[:, matrix.shape[1] - len(self.names) :]


def build_design(cohort: Cohort, formula: str, rows: Integers, *, baseline_hazard: bool = False) -> Design:
    """Evaluate a right-hand side on some of the cohort's rows.

    In a Cox model the `baseline_hazard` plays the part of the intercept: categories are coded against a reference
    level as if there were a constant column, but there is none.
    """
    columns = cohort._columns
    side = parse(formula, columns.table.columns.tolist(), force_intercept=baseline_hazard, any_case=columns.from_file)
    values: dict[str, Any] = {}
    for name in side.variables:
        column = columns.categories(name) if name in side.as_categories else columns.covariate(name)
        values[name] = _levels_present(column[rows]) if isinstance(column, pd.Categorical) else column[rows]

    if side.products is not None and not any(isinstance(value, pd.Categorical) for value in values.values()):
        (matrix, names), recipe = _multiply_columns(side, values, len(rows)), None
    else:
        matrix, names, recipe = _evaluate(side.formula, values, len(rows), formula)
    if not np.isfinite(matrix).all():
        wrong = ~np.isfinite(matrix)
        term = int(wrong.any(axis=0).argmax())
        raise DataError(
            f"The term '{names[term]}' is infinite or undefined for {cohort._histories.who(rows[wrong[:, term]])}. "
            "Look for a logarithm of zero, a root of a negative number or a division by zero."
        )
    if baseline_hazard:
        return Design(matrix[:, 1:], names[1:], False, values, side, recipe)
    return Design(matrix, names, side.intercept, values, side, recipe)


def _levels_present(column: pd.Categorical) -> pd.Categorical:
    present = np.bincount(column.codes, minlength=len(column.categories)) > 0
    return column if present.all() else column.remove_unused_categories()


def _multiply_columns(side: RightSide, values: dict[str, Floats], size: int) -> tuple[Floats, list[str]]:
    """Plain numbers and their products need none of formulaic's machinery, which costs milliseconds a call."""
    terms = [()] * side.intercept + list(side.products or ())
    check_size(dict.fromkeys(map(":".join, terms), 1), size)
    matrix = np.empty((size, len(terms)), order="F")
    for j, term in enumerate(terms):
        matrix[:, j] = math.prod(values[name] for name in term)
    return matrix, [":".join(term) or "Intercept" for term in terms]


def _evaluate(recipe: Any, values: dict[str, Any], size: int, formula: str) -> tuple[Floats, list[str], Any]:
    from formulaic.errors import FormulaicError
    from formulaic.utils.stateful_transforms import stateful_transform

    table = pd.DataFrame(values, index=pd.RangeIndex(size), copy=False)
    context = {"rcs": stateful_transform(rcs), "sqrt": np.sqrt}
    try:
        # log(0) and the like are reported by the caller, with the people concerned.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            check_size(term_widths(getattr(recipe, "formula", recipe), table, context), size)
            frame = recipe.get_model_matrix(table, context=context, na_action="ignore")
        matrix = frame.to_numpy(dtype=float)
    except (FormulaicError, ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
        reason = error.__cause__ if isinstance(error.__cause__, DataError) else error
        raise DataError(f"The formula '{formula}' cannot be evaluated: {reason}") from error
    for term in frame.model_spec.structure:
        if not term.columns:
            raise FitError(f"The term '{term.term}' has only one level on the rows that '{formula}' uses. Remove it.")
    return matrix, [str(name) for name in frame.columns], frame.model_spec
