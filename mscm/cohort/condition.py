"""A condition on a person's current row, such as "cd4 < 350 or symptoms == 1"."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, quoted
from ..kernels.arrays import Flags
from .rows import Rows
from .times import same_time

Values = dict[str, Any]  # an array of numbers or a pandas Categorical for each column
QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
ADVICE = 'Compare columns with <, ==, >= or in, and join comparisons with and, or and not: "cd4 < 350 or aids == 1".'
DATES = (
    "first make a column of numbers, such as the year, and compare that: "
    "cohort.assign(year=lambda rows: pd.to_datetime(rows[{!r}]{}).dt.year)"
)
FUNCTIONS = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.Mod: np.mod, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.In: np.isin, ast.NotIn: lambda x, y: ~np.isin(x, y)},
}


class Condition:
    """It is written as for ``DataFrame.query``, but nothing in it can look at another row, as a mean or a shift would.

    We evaluate it ourselves, since pandas counts True + True as True and lets text that never occurs pass unnoticed.
    """

    def __init__(self, text: str, argument: str) -> None:
        if not isinstance(text, str) or not text.strip():
            given = repr(text) if np.isscalar(text) else f"a {type(text).__name__}"
            raise DataError(f'{argument} must be a condition in quotes, such as "cd4 < 350", not {given}.')
        # As in pandas, & and | join whole comparisons, with or without brackets.
        parts, words = QUOTED.split(text), {"&": " and ", "|": " or ", "~": " not ", "\n": " "}
        parts[::2] = [re.sub(r"&+|\|+|~|\n", lambda found: words[found[0][0]], part) for part in parts[::2]]
        parts[1::2] = [f"Q({part[1:-1]!r})" if part[0] == "`" else part for part in parts[1::2]]
        try:
            self.text, self.tree = text, ast.parse("".join(parts).strip(), mode="eval").body
        except SyntaxError:
            raise DataError(
                f'The condition "{text}" cannot be read. {ADVICE} Put backticks around an unusual name.'
            ) from None
        if isinstance(self.tree, ast.Tuple):
            raise DataError(f'The condition "{text}" has a stray comma. Write decimals with a point. {ADVICE}')
        self.labels: set[str] = set()  # the columns that it compares with text
        self.variables = tuple(dict.fromkeys(self._columns_in(self.tree)))
        if not self.variables:
            raise DataError(f'The condition "{text}" names no column. {ADVICE}')

    def _columns_in(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return [name]
            case ast.Constant(value=str() | int() | float()):
                return []
            case ast.Call(func=ast.Name(id=function), args=[_] as parts, keywords=[]) if function in FUNCTIONS:
                pass
            case ast.BoolOp(values=parts) | ast.List(elts=parts) | ast.Tuple(elts=parts):
                pass
            case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
                parts = [operand]
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in OPERATORS:
                parts = [left, right]
            case ast.Compare(left=left, ops=signs, comparators=rest) if all(type(sign) in OPERATORS for sign in signs):
                parts = [left, *rest]
                if any(isinstance(getattr(x, "value", 0), str) for one in parts for x in getattr(one, "elts", [one])):
                    self.labels |= {name for part in parts for name in self._columns_in(part)}
            case _:
                raise DataError(
                    f'The condition "{self.text}" cannot use {ast.unparse(node)}. {ADVICE} Make anything else a '
                    "column first, from what was known at each row's start."
                )
        return [name for part in parts for name in self._columns_in(part)]

    def read(self, rows: Rows) -> Values:
        """Its `variables`, in the form that `holds` takes."""
        columns = rows.columns
        try:
            self._refuse_dates_and_unordered_text(rows)
            return {x: (columns.categories if x in self.labels else columns.covariate)(x) for x in self.variables}
        except DataError as error:
            raise DataError(f'In the condition "{self.text}": {error}') from None

    def _refuse_dates_and_unordered_text(self, rows: Rows) -> None:
        ranked = {
            name
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Compare)
            and any(isinstance(x, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for x in node.ops)
            for side in (node.left, *node.comparators)
            if isinstance(side, ast.Name | ast.Call)  # not a comparison of its own, as in (site == 'W') + old >= 1
            for name in self._columns_in(side)
        }
        for name in self.variables:
            column = rows.columns.find(name)
            if column.dtype.kind not in "MO":
                continue
            kind = pd.api.types.infer_dtype(column)
            if kind.startswith("date"):
                raise DataError(f"Column '{name}' holds dates, so {DATES.format(column.name, '')}.")
            unordered = kind == "string" or (kind == "categorical" and not column.cat.ordered)
            if unordered and name in ranked & self.labels:
                raise DataError(
                    f"Column '{name}' holds text, which has no order. If it is dates, "
                    f"{DATES.format(column.name, ', format=...')}. Otherwise list the values that you want, after 'in'."
                )

    def holds(self, values: Values, tolerances: Mapping[str, float] | None = None) -> Flags:
        """`tolerances` has the columns that hold times. In a comparison with one, rounding makes no difference."""
        try:
            with np.errstate(invalid="raise", divide="ignore", over="ignore"):
                return _truth(_evaluate(self.tree, values, tolerances or {}))
        except DataError as error:
            raise DataError(f'In the condition "{self.text}": {error}') from None
        except (ArithmeticError, TypeError, ValueError) as error:
            raise DataError(f'The condition "{self.text}" cannot be evaluated: {error}. {ADVICE}') from None


def _evaluate(node: ast.expr, values: Values, tolerances: Mapping[str, float]) -> Any:
    value_of = partial(_evaluate, values=values, tolerances=tolerances)
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return values[name]
        case ast.Call(func=ast.Name(id=function), args=[argument]):
            return FUNCTIONS[function](_number(value_of(argument)))
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return list(map(value_of, parts))
        case ast.BoolOp(op=word, values=parts):
            truths = np.broadcast_arrays(*(_truth(value_of(part)) for part in parts))
            return np.all(truths, axis=0) if isinstance(word, ast.And) else np.any(truths, axis=0)
        case ast.UnaryOp(op=sign, operand=operand):
            return ~_truth(value_of(operand)) if isinstance(sign, ast.Not) else -_number(value_of(operand))
        case ast.BinOp(left=left, op=sign, right=right):
            x, y = _number(value_of(left)), _number(value_of(right))
            if isinstance(sign, ast.Sub | ast.Mod) and (tolerance := _tolerance(node, tolerances)):
                leaves_none = y if isinstance(sign, ast.Sub) else y * np.rint(x / y)
                return OPERATORS[type(sign)](x, y) * ~same_time(x, leaves_none, tolerance)
            return OPERATORS[type(sign)](x, y)
        case ast.Compare(left=left, ops=signs, comparators=rest):
            pairs, tolerance = pairwise(map(value_of, (left, *rest))), _tolerance(node, tolerances)
            found = [_compare(x, sign, y, tolerance) for sign, (x, y) in zip(signs, pairs, strict=True)]
            return np.all(np.broadcast_arrays(*found), axis=0)
    return ast.literal_eval(node)


def _tolerance(node: ast.expr, tolerances: Mapping[str, float]) -> float:
    parts = ast.walk(node) if tolerances else ()
    return max((tolerances.get(getattr(x, "id", None) or getattr(x, "value", ""), 0) for x in parts), default=0)


def _compare(x: Any, sign: ast.cmpop, y: Any, tolerance: float) -> Any:
    listed = y if isinstance(y, list) else [y]
    if isinstance(y, list) != isinstance(sign, ast.In | ast.NotIn) or (listed is y and any(map(np.ndim, y))):
        raise DataError("A list holds plain values and follows 'in', as in stage in [3, 4].")
    for column, others in ((x, listed), (y, [x])):
        if texts := [one for one in others if isinstance(one, str)]:
            levels = pd.Categorical(column).categories.tolist()
            if not any(isinstance(level, str) for level in levels):
                raise DataError(f"The column holds numbers, so it is never the text '{texts[0]}'. Drop the quotes.")
            if unknown := [text for text in texts if text not in levels]:
                raise DataError(f"The column is never {quoted(unknown)}. Its values are {quoted(levels, most=8)}.")
            return OPERATORS[type(sign)](x, y)
    if isinstance(x, pd.Categorical) and isinstance(y, pd.Categorical) and isinstance(sign, ast.Eq | ast.NotEq):
        return OPERATORS[type(sign)](np.asarray(x), np.asarray(y))
    for other in map(_number, listed if tolerance else []):
        x = np.where(same_time(_number(x), other, tolerance), other, _number(x))
    return OPERATORS[type(sign)](_number(x), _number(y))


def _number(x: Any) -> np.ndarray:
    if isinstance(x, pd.Categorical) and x.categories.dtype.kind not in "biuf":
        raise DataError(
            f"A column of the categories {quoted(x.categories, most=8)} is used as a number. Compare it with one of "
            f"them, as in == {x.categories[-1]!r}, or use a column that holds the measurement."
        )
    return np.asarray(x, dtype=float)


def _truth(x: Any) -> Flags:
    x = _number(x)
    if ((x != 0) & (x != 1)).any():
        raise DataError(f"A number stands where true or false is needed. {ADVICE}")
    return x == 1
