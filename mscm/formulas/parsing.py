"""Reading a formula's text. formulaic does the parsing; we find out which columns it uses, and how."""

import ast
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ..errors import DataError
from .checks import QUOTED, check_operators, operator_advice, refuse_r_functions
from .expressions import Expression
from .splines import USUAL_KNOTS

SIMPLE_CALL = re.compile(r"(C|rcs)\(([^\W\d]\w*)(?:, (\d+|\[(?:-?[\d.]+, )*-?[\d.]+\]))?\)")  # rcs(age, [30, 40, 55])


@dataclass(frozen=True)
class Term:
    """A product such as a:log(x), or one column in a `function`: C(x), or rcs(x, knots)."""

    label: str
    variables: tuple[str, ...]
    function: str | None = None
    knots: Any = None
    arithmetic: tuple[str, ...] = ()  # the factors that are not plain `variables`


@dataclass(frozen=True)
class RightSide:
    text: str
    formula: Any  # formulaic's, with each expression's `code`
    expressions: tuple[Expression, ...]
    intercept: bool
    variables: tuple[str, ...]
    as_categories: frozenset[str]  # the variables that appear only as C(name), or compared with text
    terms: tuple[Term, ...] | None  # those after the intercept, or None if any has another form
    doubts: tuple[str, ...]
    dividends: tuple[str, ...]  # the names that stand before a /

    def as_written(self, text: str) -> str:
        """A name or a message from formulaic, with the user's own expressions in place of our code."""
        for expression in sorted(self.expressions, key=lambda one: len(one.code), reverse=True):
            text = text.replace(expression.code, expression.text)
        return text


def split_formula(formula: str, example: str) -> tuple[str, str]:
    """The column on the left of '~', and the text on the right."""
    left, tilde, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (tilde and left.strip()):
        raise DataError(f"The formula {formula!r} needs a 0/1 column on the left of '~', as in '{example}'.")
    return left.strip().strip("`"), right.strip()


def parse(text: str, columns: Iterable[object], *, force_intercept: bool, any_case: bool = False) -> RightSide:
    if not isinstance(text, str) or not text.strip():
        raise DataError(f"A formula is text that lists covariates, such as 'treated + age', not {text!r}.")
    names = [name for name in columns if isinstance(name, str)]
    _refuse_respelt(text, names)
    awkward = [name for name in names if not name.isidentifier()]
    if any_case:
        awkward = [spelling for name in awkward for spelling in re.findall(re.escape(name), text, re.IGNORECASE)]
    return _parse(text, tuple(name for name in awkward if name in text), force_intercept)


def _refuse_respelt(text: str, names: list[str]) -> None:
    """Inside a function, a name is read as Python, which turns signs such as the micro sign into other letters."""
    for name in () if text.isascii() else names:
        respelt = unicodedata.normalize("NFKC", name) != name
        if respelt and re.search(rf"\w\([^()'\"]*(?<!\w){re.escape(name)}(?!\w)", text):
            raise DataError(
                f"The name '{name}' has a sign that cannot be used inside a function in a formula. Copy the column "
                f"to a plain name first, as in cohort.assign(x=cohort.data['{name}'])."
            )


@lru_cache(maxsize=256)  # a bootstrap or a simulation reads the same few formulas thousands of times
def _parse(text: str, awkward: tuple[str, ...], force_intercept: bool) -> RightSide:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Product

    advice = operator_advice(text) or (
        " Join terms with + or *, put arithmetic and comparisons inside I(), as in I(age / 10), and put backticks "
        "around an unusual name, as in `CD4 < 200`."
    )
    try:
        source = _add_backticks(text, awkward)
        words = [token.token for token in tokenize(source)]
        doubts = check_operators(text, words)
        refuse_r_functions(text)
        formula = Formula(source)
        if not isinstance(formula, SimpleFormula):
            raise DataError(f"The formula '{text}' has several parts.{advice}")
        intercept = any(term.degree == 0 for term in formula)
        if force_intercept and not intercept:
            return replace(_parse(f"{source} + 1", (), force_intercept), text=text)
        factors = [factor for term in formula if term.degree for factor in term.factors]
        python = {factor.expr: Expression(factor.expr) for factor in factors if factor.eval_method.name == "PYTHON"}
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise DataError(f"The formula '{text}' cannot be read: {reason}{advice}") from error
    uses: list[tuple[str, bool]] = []
    for factor in factors:
        if factor.eval_method.name != "LITERAL":
            uses += python[factor.expr].uses if factor.expr in python else [(factor.expr, False)]
    rewritten = {text: Factor(one.code, eval_method="python") for text, one in python.items() if one.code != text}
    terms = [_simple_term(term.factors, python) for term in formula if term.degree]
    return RightSide(
        text=text,
        formula=SimpleFormula([Product(rewritten.get(one.expr, one) for one in term.factors) for term in formula]),
        expressions=tuple(python.values()),
        intercept=intercept,
        variables=tuple(dict.fromkeys(name for name, _ in uses)),
        as_categories=frozenset(name for name, _ in uses) - {name for name, as_label in uses if not as_label},
        terms=tuple(filter(None, terms)) if all(terms) else None,
        doubts=(*doubts, *(doubt for one in python.values() for doubt in one.doubts)),
        dividends=tuple(word for word, following in pairwise(one for one in words if one != ")") if following == "/"),
    )


def _simple_term(factors: Any, python: dict[str, Expression]) -> Term | None:
    texts = tuple(factor.expr for factor in factors)
    columns = tuple(factor.expr for factor in factors if factor.eval_method.name == "LOOKUP")
    arithmetic = tuple(code for text in texts if text in python and (code := python[text].arithmetic))
    if len(columns) + len(arithmetic) == len(texts):
        return Term(":".join(texts), columns, arithmetic=arithmetic)
    if len(texts) == 1 and (call := SIMPLE_CALL.fullmatch(texts[0])):
        function, name, rest = call.groups()
        if rest is None or function == "rcs":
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
