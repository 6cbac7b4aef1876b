"""Formulas that say something other than what was meant, as R's spellings may, or that are too large to make."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.condition import QUOTED
from ..errors import DataError
from ..kernels.arrays import MOST_CELLS
from .splines import USUAL_KNOTS, spline_width

BRACKETS = "Put each comparison in brackets, and compare a 0/1 column too, as in I((age > 60) & (x == 1))."
NOT_OURS = {
    "%in%": "Write I(x.isin(['a', 'b'])).",
    r"(?<==)\s*(TRUE|FALSE)\b": "Write True or False.",
    r"(?<![\w.])pd\.\w+(?=\()": "Make it a column first.",
}
FROM_R = {
    r"(as\.)?(factor|ordered)": "For categories, write C(x).",
    "relevel": "To choose the reference level, write C(x, contr.treatment('level')).",
    r"(splines::)?ns|pspline|nsk|s": "For a natural cubic spline, write rcs(x, k), where k knots are df + 1.",
    "strata": "Leave it out, and pass strata='x' to cox.",
    "cluster": "Leave it out. Standard errors are clustered by the Cohort's id=, or by its cluster=.",
    "offset": "Offsets are not available. For rows of unequal length, use cox.",
    "frailty": "Random effects are not available. Pass strata='x' to cox, or write C(x).",
    "tt": "For an effect that changes over time, cut the rows at that time and write a + a:I(start >= 12).",
    "ifelse": "Write np.where(condition, yes, no).",
    "cut": "Make the groups a column first, with pd.cut.",
    "interaction": "Write C(a):C(b).",
    r"as\.(numeric|integer|double)": "True and False count as 1 and 0 already. To round down, write np.floor(x), and "
    "to score categories, I(x.map({'low': 1, 'high': 2})).",
    "pmin|pmax": "Write np.minimum(x, 5) or np.maximum(x, 5).",
    "mean|median|sd": "Write x.mean(), x.median() or x.std().",
    "floor|ceiling": "Write np.floor(x) or np.ceil(x).",
    "c": "Write a list in square brackets, as in rcs(x, [1, 5, 9]).",
}
# What a formula that failed may have contained, and how to write that.
OPERATORS = {
    r"\^": "A power is written with **, as in I(x**2).",
    r"[&|~]|\b(and|or)\b|[<>]=?[\w. ]+[<>]": BRACKETS,
    r"!(?!=)": "For 'not', write I(x == 0).",
}
MOST_COLUMNS = 1_000


def refuse_r_functions(text: str) -> None:
    for pattern, advice in NOT_OURS.items():
        if found := re.search(pattern, QUOTED.sub("", text)):
            raise DataError(f"The formula '{text}' cannot use {found[0].strip()}. {advice}")
    for name, advice in FROM_R.items():
        if found := re.search(rf"(?<![\w.])({name})\(", QUOTED.sub("", text)):
            raise DataError(f"In the formula '{text}', {found[1]}() is R's spelling. {advice}")


def operator_advice(text: str) -> str:
    return "".join(f" {advice}" for pattern, advice in OPERATORS.items() if re.search(pattern, QUOTED.sub("", text)))


def check_operators(text: str, words: list[str]) -> list[str]:
    """Outside I(), operators join terms and do no arithmetic. Refuse what is surely a slip, and return the doubts.

    `words` are the formula's names, calls and operators, in order.
    """
    if "~" in words:
        raise DataError(
            f"Write only the right-hand side here: '{text.partition('~')[2].strip()}', not '{text}'. "
            "The Cohort already knows the outcome."
        )
    if "." in words:
        raise DataError(f"In the formula '{text}', '.' cannot stand for every column. List them, as in 'a + age'.")
    doubts = []
    for k in range(1, len(words) - 1):
        left, operator, right = words[k - 1 : k + 2]
        if left == ")" and words[max(k - 3, 0)] == "(":  # one name in brackets
            left = words[k - 2]
        if operator in ("**", "^") and left != ")" and right != "1":
            raise DataError(
                f"In the formula '{text}', {left}{operator}{right} is not a power: it would be read as plain {left}. "
                f"Write I({left}**{right})."
            )
        if operator in ("*", ":") and left == right:
            doubts.append(f"{left}{operator}{right} is read as plain {left}. For its square, write I({left}**2).")
        if operator == "-" and right not in ("0", "1", "(") and words.count(right) == words[k:].count(right):
            doubts.append(f"'- {right}' removes a term that is not there. To subtract, write I({left} - {right}).")
    return [f"In the formula '{text}', {doubt}" for doubt in doubts]


def term_widths(formula: Any, table: pd.DataFrame, context: dict[str, Any]) -> dict[str, int]:
    """About how many columns each term needs: the product of its factors' numbers of levels."""
    return {str(term): math.prod(_width(factor, table, context) for factor in term.factors) for term in formula}


def check_size(widths: dict[str, int], rows: int) -> None:
    columns = sum(widths.values())
    if columns > MOST_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise DataError(
            f"It needs about {columns:,} coefficients, {widths[widest]:,} of them for '{widest}', and the limit is "
            f"{MOST_COLUMNS:,}. Use a measurement as a number or in rcs() with few knots, merge rare categories, or "
            "leave out an id."
        )
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"The model has {rows:,} rows and about {columns:,} coefficients, which would take "
            f"{rows * columns * 8 / 1e9:,.0f} GB; the limit is {MOST_CELLS:,} cells. Use fewer terms or longer periods."
        )


def _width(factor: Any, table: pd.DataFrame, context: dict[str, Any]) -> int:
    """Have formulaic hand us the factor's values before it codes them, which is the step that takes memory."""
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    seen = []

    def look(values: Any) -> np.ndarray:
        seen.append(values)
        return np.zeros(len(table))

    if factor.eval_method.name == "LOOKUP":
        look(table[factor.expr])
    elif factor.eval_method.name == "PYTHON":
        stand_ins: dict[str, Any] = dict.fromkeys(["bs", "cc", "cr", "cs", "poly", "hashed"], _basis) | {"_look": look}
        stand_ins["rcs"] = lambda x, knots=USUAL_KNOTS: _basis(x, spline_width(knots))
        stand_ins["C"] = lambda values, *_, **__: pd.Categorical(np.asarray(values))
        try:
            model_matrix(f"0 + _look({factor.expr})", table, context=context | stand_ins, na_action="ignore")
        except FormulaicError:
            return 1  # the real evaluation will report any fault, in the user's own words
    else:
        return 1
    (values,) = seen
    if isinstance(values, dict):
        return len(values)
    if np.ndim(values) != 1:
        return math.prod(np.shape(values)[1:])
    return len(pd.unique(np.asarray(values))) if getattr(values, "dtype", np.dtype(float)).kind in "OU" else 1


def _basis(x: Any, df: int | None = None, knots: Any = None, degree: int = 1, levels: int = 1, **_: Any) -> np.ndarray:
    """Zeros that take no memory, about as wide as the basis that these arguments ask for."""
    return np.broadcast_to(0.0, (len(x), max(df or 1, np.size(knots), degree, levels)))
