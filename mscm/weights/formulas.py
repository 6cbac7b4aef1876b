"""A weight's two formulas, and fitting them."""

from dataclasses import dataclass

from ..cohort import Rows
from ..errors import DataError
from ..formulas import split_formula, variables_of
from ..kernels.arrays import Integers
from ..models import Family, Model, fit_model


@dataclass(frozen=True)
class Formulas:
    """The column that both formulas explain, and their right-hand sides."""

    column: str
    denominator: str
    numerator: str | None


def read_formulas(denominator: str, numerator: str | None, example: str) -> Formulas:
    column, terms = split_formula(denominator, example)
    other, stabilising = (column, None) if numerator is None else split_formula(numerator, f"{column} ~ 1")
    if other != column:
        raise DataError(f"The denominator models '{column}' but the numerator '{other}'. Use the same column in both.")
    return Formulas(column, terms, stabilising)


def fit_both(
    rows: Rows, formulas: Formulas, family: Family, used: Integers, by: str | None
) -> tuple[Model, Model | None]:
    """The denominator's model, and the numerator's if there is one."""
    denominator = fit_weight_model(rows, formulas.denominator, family, used, by, "denominator")
    if formulas.numerator is None:
        return denominator, None
    return denominator, fit_weight_model(rows, formulas.numerator, family, used, by, "numerator")


def fit_weight_model(rows: Rows, formula: str, family: Family, used: Integers, by: str | None, role: str) -> Model:
    header = rows.columns.header
    if header(family.name) in map(header, variables_of(formula, rows)):
        raise DataError(
            f"'{family.name}' stands on both sides of the {role} formula. To adjust for its past, add a column that "
            "holds its value on the person's previous row."
        )
    return fit_model(rows, formula, family, used, label=f"{family.name}: {role}", by=by)
