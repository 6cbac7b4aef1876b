"""The usual terms, made straight from their columns. formulaic would give the same, but takes many times as long."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .expressions import evaluate
from .parsing import RightSide, Term
from .splines import rcs, spline_width


def is_direct(side: RightSide, values: dict[str, Any]) -> bool:
    """Whether every term is arithmetic on numbers, a spline of one, or categories with a reference level."""

    def usual(term: Term) -> bool:
        if not labels.isdisjoint(term.variables):
            return side.intercept and len(term.variables) + len(term.arithmetic) == 1 and term.function != "rcs"
        return term.function != "C"

    labels = {name for name, column in values.items() if isinstance(column, pd.Categorical)}
    computed = {name for expression in side.expressions if expression.arithmetic for name, _ in expression.uses}
    if side.terms is None or labels & computed or (computed and "Intercept" in values):
        return False
    return all(map(usual, side.terms))


def width(term: Term, values: dict[str, Any]) -> int:
    if term.function == "rcs":
        return spline_width(term.knots)
    first = values[term.variables[0]] if term.variables else None
    return len(first.categories) if isinstance(first, pd.Categorical) else 1


def columns_of(term: Term, values: dict[str, Any], knots: dict[str, Any]) -> list[tuple[str, np.ndarray]]:
    """`knots` remembers where each spline's knots were put, so that new rows get the same ones."""
    first, *others = [values[name] for name in term.variables] + [evaluate(code, values) for code in term.arithmetic]
    if term.function == "rcs":
        basis = rcs(first, term.knots, knots.setdefault(term.label, {}))
        return [(f"{term.label}[{number}]", column) for number, column in basis.items()]
    if isinstance(first, pd.Categorical):
        return [(f"{term.label}[T.{level}]", first.codes == k) for k, level in enumerate(first.categories) if k > 0]
    return [(term.label, math.prod(others, start=first))]
