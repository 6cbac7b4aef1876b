"""Reading a formula's text. formulaic does the parsing; we find out which columns it uses, and how."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from ..errors import DataError
from .splines import USUAL_KNOTS

QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
SIMPLE_CALL = re.compile(r"(C|rcs)\(([^\W\d]\w*)(?:, (\d+|\[(?:-?[\d.]+, )*-?[\d.]+\]))?\)")  # rcs(age, [30, 40, 55])
NAMESPACES = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff"}
# These would run down the whole table, carrying one person's values into the next person's rows.
ACROSS_ROWS = {"lag", "shift", "diff", "cumsum", "cumprod", "cummax", "cummin", "ffill", "bfill", "rolling"}


@dataclass(frozen=True)
class Term:
    """A product of columns such as a:b, or one column in a `function`: C(x), or rcs(x, knots)."""

    label: str
    variables: tuple[str, ...]
    function: str | None = None
    knots: Any = None


@dataclass(frozen=True)
class RightSide:
    text: str
    formula: Any  # formulaic's parsed formula
    intercept: bool
    variables: tuple[str, ...]
    as_categories: frozenset[str]  # the variables that appear only as C(name), or compared with text
    terms: tuple[Term, ...] | None  # those after the intercept, or None if any has another form


def split_formula(formula: str, example: str) -> tuple[str, str]:
    """The column on the left of '~', and the text on the right."""
    left, tilde, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (tilde and left.strip()):
        raise DataError(f"The formula {formula!r} needs a 0/1 column on the left of '~', as in '{example}'.")
    return left.strip().strip("`"), right.strip()


def parse(text: str, columns: Iterable[object], *, force_intercept: bool, any_case: bool = False) -> RightSide:
    if not isinstance(text, str) or not text.strip():
        raise DataError(f"A formula is text that lists covariates, such as 'treated + age', not {text!r}.")
    if "~" in QUOTED.sub("", text):
        raise DataError(
            f"Write only the right-hand side here: '{text.rpartition('~')[2].strip()}', not '{text}'. "
            "The Cohort already knows the outcome."
        )
    awkward = [name for name in columns if isinstance(name, str) and not name.isidentifier()]
    if any_case:
        awkward = [spelling for name in awkward for spelling in re.findall(re.escape(name), text, re.IGNORECASE)]
    return _parse(text, tuple(name for name in awkward if name in text), force_intercept)


@lru_cache(maxsize=256)  # a bootstrap or a simulation reads the same few formulas thousands of times
def _parse(text: str, awkward: tuple[str, ...], force_intercept: bool) -> RightSide:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    advice = "Join terms with + or *, and put backticks around an unusual name, as in `CD4 < 200`."
    try:
        source = _add_backticks(text, awkward)
        formula = Formula(source)
        if not isinstance(formula, SimpleFormula):
            raise DataError(f"The formula '{text}' has several parts. {advice}")
        intercept = any(term.degree == 0 for term in formula)
        if force_intercept and not intercept:
            return replace(_parse(f"{source} + 1", (), force_intercept), text=text)
        factors = [factor for term in formula if term.degree for factor in term.factors]
        uses = [use for factor in factors for use in _uses(factor)]
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise DataError(f"The formula '{text}' cannot be read: {reason} {advice}") from error
    terms = [_simple_term(term.factors) for term in formula if term.degree]
    return RightSide(
        text=text,
        formula=formula,
        intercept=intercept,
        variables=tuple(dict.fromkeys(name for name, _ in uses)),
        as_categories=frozenset(name for name, _ in uses) - {name for name, as_label in uses if not as_label},
        terms=tuple(filter(None, terms)) if all(terms) else None,
    )


def _simple_term(factors: Any) -> Term | None:
    texts = tuple(factor.expr for factor in factors)
    if all(factor.eval_method.name == "LOOKUP" for factor in factors):
        return Term(":".join(texts), texts)
    if len(texts) == 1 and (call := SIMPLE_CALL.fullmatch(texts[0])):
        function, name, rest = call.groups()
        if name not in NAMESPACES and (rest is None or function == "rcs"):
            return Term(texts[0], (name,), function, ast.literal_eval(rest) if rest else USUAL_KNOTS)
    return None


def _add_backticks(text: str, names: tuple[str, ...]) -> str:
    """Quote column names such as cd4.sqrt or 'CD4 < 200', unless they could also be read as a formula."""
    for name in sorted(names, key=len, reverse=True):
        if re.search(r"[^\W\d]", name) and not re.search(r"[-+*/:^|(),`]", name):
            pattern = re.compile(rf"(?<![\w.]){re.escape(name.strip())}(?![\w.(])")
            parts = QUOTED.split(text)
            parts[::2] = [pattern.sub(f"`{name}`".replace("\\", r"\\"), part) for part in parts[::2]]
            text = "".join(parts)
    return text


def _uses(factor: Any) -> list[tuple[str, bool]]:
    """The columns that one factor reads, and whether it takes each as a label rather than a quantity."""
    if factor.eval_method.name != "PYTHON":
        return [(factor.expr, False)] if factor.eval_method.name == "LOOKUP" else []
    # Q('name') is the other way to quote a name, and is valid Python.
    source = QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0].startswith("`") else m[0], factor.expr)
    uses = []

    def visit(node: ast.AST, as_label: bool = False) -> None:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                uses.append((name, as_label))
            case ast.Name(id=name) if name not in NAMESPACES:
                uses.append((name, as_label))
            case ast.Compare(left=left, comparators=[ast.Constant(value=str())]):
                visit(left, as_label=True)
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in ACROSS_ROWS:
                raise DataError(
                    f"'{factor.expr}' would mix different people's rows. Make it a column first, within each "
                    "person: table.groupby('id')['x'].shift(fill_value=0) on rows sorted by time, for example."
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                for position, argument in enumerate([*arguments, *keywords]):
                    visit(argument, as_label=name == "C" and position == 0)
            case ast.Call(func=ast.Attribute(attr="astype", value=value)):
                visit(value)  # its argument is a type, not a column
            case _:
                for child in ast.iter_child_nodes(node):
                    visit(child)

    visit(ast.parse(source, mode="eval"))
    return uses
