"""Several results side by side: the same question by several methods, or several fits."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort.times import TOLERANCE, read_times
from ..display import facts_of, p_value, three_digits
from ..errors import DataError, listing, quoted
from ..models.result import Result, estimate_of
from ..plans.result import Standardized
from ..plots import Axes, draw_forest, plain
from .table import Table


def compare(
    results: Mapping[Any, Standardized | Result],
    *,
    measure: str | None = None,
    time: ArrayLike | None = None,
    terms: str | Sequence[str] | None = None,
) -> "Comparison":
    """Set results side by side, as a table and as a forest plot.

    Nothing is estimated again. Nor is anything tested: two intervals may overlap although the estimates differ, and
    results from the same people are not independent.

    Parameters
    ----------
    results : dict
        Results by name. Either all are risks under plans (or a `bootstrap` of those), or all are regressions. Plans and
        terms are matched by name, so give one name to one thing; ``contrast(..., name=)`` names a contrast.
    measure : str, optional
        For risks under plans: a measure from their ``summary()``, by default ``"risk difference"``. For a difference
        or a ratio, every result must have the same first plan.
    time : float or list of float, optional
        For risks under plans. By default, the last time that they all report.
    terms : str or list of str, optional
        For regressions. By default, the terms that they all have, but for the intercept.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.iv(seed=1)
    >>> both = mscm.compare({"crude": mscm.cox(cohort, "A"), "adjusted": mscm.cox(cohort, "A + L")})
    >>> list(both.summary().index)
    [('A', 'crude'), ('A', 'adjusted')]
    """
    if not isinstance(results, Mapping) or not results:
        raise DataError("compare takes a dict of results by name, such as {'crude': fit, 'weighted': other_fit}.")
    for name, result in results.items():
        if not isinstance(result, Standardized | Result):
            raise DataError(f"'{name}' is a {type(result).__name__}. Pass risks under plans, or fitted regressions.")
    named: dict[str, Any] = {str(name): result for name, result in results.items()}
    if len(named) < len(results):
        raise DataError(f"Two of the names {quoted(results)} read alike. Give each result its own.")
    risks = [name for name, result in named.items() if "measure" in result.params.index.names]
    if 0 < len(risks) < len(named):
        raise DataError(
            f"Risks under plans ({quoted(risks)}) and coefficients ({quoted(n for n in named if n not in risks)}) are "
            "on different scales. Compare each kind apart, or turn the regressions into risks with standardize."
        )
    if (terms is not None) if risks else (measure is not None or time is not None):
        raise DataError("measure= and time= are for risks under plans, and terms= is for regressions. Omit the other.")
    return (
        _of_risks(named, "risk difference" if measure is None else measure, time) if risks else _of_fits(named, terms)
    )


def _of_risks(results: dict[str, Standardized | Result], measure: str, time: ArrayLike | None) -> "Comparison":
    tables = {name: one.summary().rename(columns={"coef": "estimate"}).reset_index() for name, one in results.items()}
    for name, table in tables.items():
        if not isinstance(measure, str) or measure not in set(table["measure"]):
            has = quoted(table["measure"].unique(), most=10)
            raise DataError(
                f"'{name}' has no {measure!r}. Pass measure= as one that all the results have; it has {has}."
            )
    reference = _reference(tables, measure) if measure.endswith((" difference", " ratio")) else None
    tables = {name: table[table["measure"] == measure] for name, table in tables.items()}
    order = [plan for one in results.values() for plan in facts_of(one).plans]
    plans = dict.fromkeys([*order, *(plan for table in tables.values() for plan in table["plan"])])
    found = {}
    for at in _times(tables, time):
        for plan in plans:
            for name, table in tables.items():
                if len(row := table[(table["plan"] == plan) & _same(table["time"], at)]):
                    found[plan, at, name] = row.reindex(columns=["estimate", "se", "lower", "upper"]).iloc[0]
    table = pd.DataFrame(found).T.rename_axis(["plan", "time", "result"])
    bare = [name for name, own in tables.items() if "lower" not in own]
    notes = [f"No interval was computed for {quoted(bare, most=20)}."] if bare else []
    if reference is None:
        return Comparison(table, measure, None, notes)
    return Comparison(table, f"{measure} against '{reference}'", 1 if measure.endswith(" ratio") else 0, notes)


def _reference(tables: dict[str, pd.DataFrame], measure: str) -> str:
    """The plan that is in every contrast, and so has no row of its own among them."""
    firsts = {
        name: listing(set(table["plan"]) - set(table["plan"][table["measure"] == measure]))
        for name, table in tables.items()
    }
    if len(set(firsts.values())) > 1:
        against = listing((f"'{first}' in '{name}'" for name, first in firsts.items()), most=10)
        raise DataError(
            f"Each {measure} is against its own first plan, which is {against}. List the same plan first, under the "
            "same name, in every analysis. Or compare the risks themselves, with measure='risk'."
        )
    return next(iter(firsts.values()))


def _same(times: pd.Series, time: float) -> Any:
    return np.isclose(times, time, rtol=TOLERANCE, atol=0)


def _times(tables: dict[str, pd.DataFrame], asked: ArrayLike | None) -> list[float]:
    times = np.unique(next(iter(tables.values()))["time"] if asked is None else read_times(asked))
    shared = [float(time) for time in times if all(_same(table["time"], time).any() for table in tables.values())]
    if not shared or (asked is not None and len(shared) < len(times)):
        fault = "share no time" if asked is None else f"do not all report time={asked!r}"
        own = "; ".join(f"'{n}' has {listing(map('{:g}'.format, t['time'].unique()), 8)}" for n, t in tables.items())
        raise DataError(f"The results {fault}: {own}. Give every analysis the same times=.")
    return shared[-1:] if asked is None else shared


def _of_fits(results: dict[str, Result], asked: str | Sequence[str] | None) -> "Comparison":
    ratios = {name: estimate_of(result).ratio for name, result in results.items()}
    if others := [name for name, ratio in ratios.items() if ratio is None and any(ratios.values())]:
        raise DataError(
            f"The estimates of {quoted(others)} are not ratios, and the others are. Compare each kind apart."
        )
    tables = {name: result.summary() for name, result in results.items()}
    spellings: dict[Any, Any] = {}
    for name, table in tables.items():
        if len(set(map(_unspaced, table.index))) == len(table):
            labels = [spellings.setdefault(_unspaced(term), term) for term in table.index]
            tables[name] = table.set_axis(pd.Index(labels, tupleize_cols=False))
    found = {}
    for term in _terms(tables, asked):
        for name, table in tables.items():
            if term in table.index:
                columns = [ratios[name], "ratio_lower", "ratio_upper"] if ratios[name] else ["coef", "lower", "upper"]
                found[term, name] = table[[*columns, "p"]].to_numpy()[list(table.index).index(term)]
    index = pd.MultiIndex.from_tuples(found, names=["term", "result"])
    kinds = {name: estimate_of(result).measure for name, result in results.items()}
    notes = [f"Variance: {_which({name: result.variance for name, result in results.items()})}."]
    if len(set(kinds.values())) > 1:
        notes.insert(0, f"The measure is the {_which(kinds)}.")
    table = pd.DataFrame(found.values(), index, ["estimate", "lower", "upper", "p"])
    return Comparison(table, " or ".join(dict.fromkeys(kinds.values())), 1 if any(ratios.values()) else 0, notes)


def _unspaced(term: Any) -> Any:
    """'a+b' for 'a + b'. Spaces inside a name or a level are part of it."""
    return re.sub(r"(\[.*?\]|`.*?`)|\s*([-+*/=:,()])\s*", r"\1\2", term) if isinstance(term, str) else term


def _terms(tables: dict[str, pd.DataFrame], asked: str | Sequence[str] | None) -> list[Any]:
    every = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    if asked is None:
        terms = [term for term in every if term != "Intercept" and all(term in one.index for one in tables.values())]
    else:
        terms = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
        spelt = {_unspaced(term): term for term in every}
        terms = [
            spelt.get(_unspaced(term), term) if isinstance(term, str) and term not in every else term for term in terms
        ]
    if unknown := [term for term in terms if term not in every]:
        raise DataError(f"No result has the term {quoted(unknown)}. Choose terms= from {quoted(every, most=20)}.")
    if absent := [name for name, table in tables.items() if not any(term in table.index for term in terms)]:
        fault = "The results share no term" if asked is None else f"None of these terms is in {quoted(absent)}"
        raise DataError(
            f"{fault}. Pass terms= with at least one from each: they have {quoted(every, most=20)}. To set different "
            "contrasts side by side, give them the same name=."
        )
    return terms


def _which(kinds: dict[str, str]) -> str:
    """'robust', or "robust for 'a' and 'b'; bootstrap for 'c'"."""
    names = {kind: [name for name in kinds if kinds[name] == kind] for kind in kinds.values()}
    return "; ".join(kind + f" for {quoted(own, most=20)}" * (len(names) > 1) for kind, own in names.items())


class Comparison(Table):
    """Results side by side, from `compare`."""

    def __init__(self, table: pd.DataFrame, measure: str, null: int | None, notes: list[str]) -> None:
        self._measure, self._null = measure[0].upper() + measure[1:], null
        super().__init__("Results side by side", table, _as_text(table, self._measure), notes)

    def summary(self) -> pd.DataFrame:
        """For risks, ``estimate, se, lower, upper`` by plan, time and result; NaN where a method gives no interval.

        For regressions, ``estimate, lower, upper, p`` by term and result. A ratio is given as such, not as its log.
        """
        return self._numbers.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """A forest plot of the estimates and their 95% intervals. Ratios get a log axis, and no effect a line."""
        keys = self._numbers.index
        groups = [f"{key[0]}, at time {key[1]:g}" if len(key) == 3 else str(key[0]) for key in keys]
        text = [f"{value} ({limits})" if limits else value for value, limits in self._text.iloc[:, :2].to_numpy()]
        values = self._numbers[["estimate", "lower", "upper"]].to_numpy()
        ax = draw_forest(groups, [key[-1] for key in keys], values, text, null=self._null, ax=ax)
        ax.set_xlabel(plain(self._measure))
        return ax


def _as_text(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    text = table.map(lambda value: "" if np.isnan(value) else three_digits(value))
    limits = [f"{lower} to {upper}" if lower else "" for lower, upper in text[["lower", "upper"]].to_numpy()]
    shown = pd.DataFrame({measure: text["estimate"].replace("", "unknown"), "95% interval": limits})
    return shown.assign(p=table["p"].map(p_value)) if "p" in text else shown.rename(index="{:g}".format, level="time")
