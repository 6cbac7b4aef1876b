"""The Python inside a formula, such as I(x - x.mean()): which columns it reads, and making it mean what it says."""

import ast
import re
from collections.abc import Collection
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, quoted
from .checks import BRACKETS, QUOTED
from .splines import rcs

NUMBER = re.compile(r"-?[\d.]+( [*/] [\d.]*[1-9][\d.]*)*")  # 0.9, or 7 / 12
MODULES = {"np", "contr"}
CODINGS = {"Treatment", "Poly", "Sum", "Helmert", "Diff"}
# These would run down the whole table, carrying one person's values into the next person's rows.
ACROSS_ROWS = {"lag", "shift", "diff", "cumsum", "cumprod", "cummax", "cummin", "ffill", "bfill", "rolling"}
SUMMARIES = {"mean", "average", "median", "quantile", "percentile", "std", "var", "min", "max", "ptp", "sum", "len"}
ROW_BY_ROW = {"astype", "between", "clip", "isin", "round", "where"}
# The functions that need nothing from formulaic. Any of NumPy's that work number by number need nothing either.
PLAIN = {"I": np.asarray, "abs": np.abs} | {name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "sqrt")}


class Expression(ast.NodeTransformer):
    """One factor of a formula.

    Attributes
    ----------
    uses : the columns that it reads, and whether it takes each as a label rather than a quantity.
    compared : each column that it compares with text, and that text.
    thresholds : each column that it compares with a number, and that number.
    doubts : what it probably does not mean.
    unfamiliar : whether it does something that might look at other rows than its own.
    code : what to evaluate. Summaries are wrapped in `_fixed`, and sums are made by `_plus`.
    arithmetic : the same, ready for `evaluate`, if it is just arithmetic on columns.
    """

    def __init__(self, text: str) -> None:
        self.text, self.unfamiliar = text, False
        self.uses: list[tuple[str, bool]] = []
        self.compared: list[tuple[str, list[str]]] = []
        self.thresholds: list[tuple[str, float]] = []
        self.doubts: list[str] = []
        # Q('name') is the other way to quote a name, and is valid Python.
        source = QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0].startswith("`") else m[0], text)
        tree = ast.parse(source, mode="eval")
        self._find_columns(tree)
        plain = bool(self.uses) and _is_arithmetic(tree.body)
        before, after = ast.unparse(tree), ast.unparse(self.visit(tree))
        self.code = text if after == before else after
        self.arithmetic = after if plain else None

    def _find_columns(self, node: ast.AST, as_label: bool = False) -> None:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]) | ast.Name(id=name):
                self.uses.append((name, as_label))
            case ast.Attribute(value=ast.Name(id=module)) if module in MODULES:
                pass
            case (
                ast.Compare(left=column, comparators=[other])
                | ast.Call(func=ast.Attribute(value=column, attr="eq" | "ne" | "isin" | "map"), args=[other])
            ) if _texts(other):
                self._find_labels(column, _texts(other))
            case ast.Compare(left=other, comparators=[column]) if _texts(other):
                self._find_labels(column, _texts(other))
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in ACROSS_ROWS:
                raise mixes_people(self.text)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                for position, argument in enumerate([*arguments, *(keyword.value for keyword in keywords)]):
                    if not (name == "C" and position > 0 and ast.unparse(argument) in CODINGS):
                        self._find_columns(argument, as_label=name == "C" and position == 0)
            case ast.Call(func=ast.Attribute(attr="astype", value=value)):
                self._find_columns(value)  # its argument is a type, not a column
            case _:
                for child in ast.iter_child_nodes(node):
                    self._find_columns(child)

    def _find_labels(self, column: ast.AST, texts: list[str]) -> None:
        self._find_columns(column, as_label=True)
        if isinstance(column, ast.Name) or ast.unparse(getattr(column, "func", column)) == "Q":
            self.compared.append((self.uses[-1][0], texts))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = str(getattr(node.func, "attr", None) or getattr(node.func, "id", ""))
        if name.removeprefix("nan") in SUMMARIES:
            self.unfamiliar |= isinstance(getattr(node.func, "value", None), ast.Call)
            return _call("_fixed", node)
        if not isinstance(node.func, ast.Attribute) or ast.unparse(node.func.value) == "contr":
            return node
        if name in ROW_BY_ROW or isinstance(getattr(np, name, None), np.ufunc):
            return node
        self.unfamiliar = True
        return _call("_scores" if name == "map" else "_fixed", node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.unfamiliar = True
        self.generic_visit(node)
        return _call("_fixed", node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub) and not isinstance(node.left, ast.Name | ast.Constant):
            return _call("_plus" if isinstance(node.op, ast.Add) else "_minus", node.left, node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for side, other in permutations((node.left, *node.comparators), 2):
            if isinstance(side, ast.Name) and NUMBER.fullmatch(number := ast.unparse(other)):
                self.thresholds.append((side.id, evaluate(number, {})))
        for side in (node.left, *node.comparators):
            joined = isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            if joined and any(isinstance(part, ast.Name | ast.Constant) for part in ast.iter_child_nodes(side)):
                self.doubts.append(f"In '{self.text}', & and | are worked out before the comparison. {BRACKETS}")
        return self.generic_visit(node)


def _is_arithmetic(node: ast.AST) -> bool:
    match node:
        case ast.Name() | ast.Constant(value=int() | float()):
            return True
        case ast.Call(func=ast.Name(id=name), args=[_] as parts, keywords=[]) if name in PLAIN:
            pass
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name), args=parts, keywords=[]):
            return isinstance(getattr(np, name, None), np.ufunc) and all(map(_is_arithmetic, parts))
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow(), right=right):
            parts = [left, right]
        case ast.Compare(left=left, comparators=[right]):
            parts = [left, right]
        case ast.UnaryOp(op=ast.USub(), operand=ast.Name() | ast.Constant()):
            return True
        case _:
            return False
    return all(map(_is_arithmetic, parts))


def evaluate(arithmetic: str, values: dict[str, Any]) -> Any:
    return eval(arithmetic, PLAIN | {"np": np, "_plus": _plus, "_minus": _minus}, values)


def _texts(node: ast.AST) -> list[str]:
    """The text in 'a', in ['a', 'b'] or among the keys of {'a': 1}."""
    items = getattr(node, "elts", None) or getattr(node, "keys", None) or [node]
    return [item.value for item in items if isinstance(item, ast.Constant) and isinstance(item.value, str)]


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def mixes_people(term: str) -> DataError:
    return DataError(
        f"'{term}' could mix different people's rows. Make it a column first, within each person: "
        "table.groupby('id')['x'].shift(fill_value=0) on rows sorted by time, for example."
    )


def functions(size: int) -> dict[str, Any]:
    """What a formula on `size` rows can call, beyond formulaic's own functions."""
    from formulaic.transforms import C, stateful_transform

    def fixed(value: Any, _state: Any = None) -> Any:
        """A summary such as x.mean() keeps, for new rows, the value that it had when the model was fitted."""
        if not _state:
            short = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] != (size,)
            _state["value"] = value if short or np.isscalar(value) else None
        return value if _state["value"] is None else _state["value"]

    def categories(values: Any, *arguments: Any, levels: Collection[Any] | None = None, **options: Any) -> Any:
        if missing := [] if levels is None else [one for one in np.unique(values).tolist() if one not in levels]:
            raise DataError(f"levels= leaves out {quoted(missing)}. List every level, or merge them in a column first.")
        return C(values, *arguments, levels=levels, **options)

    stateful = {"rcs": stateful_transform(rcs), "_fixed": stateful_transform(fixed)}
    return stateful | {"C": categories, "sqrt": np.sqrt, "_plus": _plus, "_minus": _minus, "_scores": _scores}


def _plus(left: Any, right: Any) -> Any:
    """NumPy takes True + True to be True, where R and most people count 2."""
    both_true = _is_logical(left) and _is_logical(right) and np.any(left & right)
    return left.astype(int) + right if both_true else left + right


def _minus(left: Any, right: Any) -> Any:
    return (left.astype(int) if _is_logical(left) else left) - right


def _is_logical(values: Any) -> bool:
    return getattr(values, "dtype", None) == np.bool_


def _scores(values: Any) -> Any:
    """pandas keeps categories that were mapped to numbers as categories, but a score was meant."""
    levels = getattr(values.dtype, "categories", None)
    return values if levels is None or levels.dtype.kind not in "biuf" else values.astype(levels.dtype)
