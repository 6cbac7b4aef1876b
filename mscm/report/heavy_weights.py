"""Who carries the largest weights, why, and whether it matters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort, rows_of
from ..cohort.cohort import cohort_from
from ..cohort.restricting import keep_rows
from ..display import facts_of, three_digits
from ..errors import DataError, FitError, check_count, collect_warnings, listing, quoted, warn
from ..kernels.arrays import Integers
from ..models.other_families import Normal
from ..models.result import Result, estimate_of
from ..plans.result import followers_of
from ..resampling.bootstrap import check_analysis, estimates_of
from ..weights.factors import Factor, factors_of
from ..weights.weighting import Weighting
from ..weights.weights import Weights, weighting_of
from .table import Table


def heavy_weights(
    cohort: Cohort,
    weights: Weights | str,
    *,
    analysis: Callable[[Cohort], Any] | None = None,
    term: Any = None,
    people: int = 5,
) -> "HeavyWeights":
    r"""Find who carries the largest weights, what made each grow, and how far each person moves the estimate.

    A weight is a product of factors, one for each correction :math:`c` and row :math:`k` so far:

    .. math:: w(t) = \prod_c \prod_{k \le t} \frac{P_c(\text{what they did at } k \mid \text{numerator's covariates})}
                                                  {P_c(\text{what they did at } k \mid \text{denominator's covariates})}

    The largest factor marks the period in which the person did something that the model thought unlikely. Look there
    for an error in the data, a reason that the model lacks, or people for whom one treatment is no real option. Leaving
    people out is a check, and no remedy: they stand for all those like them who did the likely thing.

    Parameters
    ----------
    cohort : Cohort
    weights : Weights or str
        Any weights, or a product of them. People are ranked by their largest at the end of a row.
    analysis : function, optional
        As in `bootstrap`: it takes a Cohort, fits the weights, and returns a result. It is run again without each of
        the people in turn. If it is `clone_censor_weight`, people are ranked by their weights as followers of a plan.
    term : str or tuple, optional
        The estimate to show, from the result's ``params``. A plan's name means its risk difference at the last time.
        By default it is the treatment's coefficient, or that of the first plan after the reference.
    people : int
        How many to show.

    Examples
    --------
    >>> import mscm
    >>> def weigh(cohort):
    ...     return mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl + angina + age", "statin ~ statin_prev")
    >>> cohort = mscm.simulate.statins(1000, seed=1, years=3, censoring=False)
    >>> heavy = mscm.heavy_weights(cohort, weigh(cohort), analysis=lambda c: mscm.cox(c, "statin", weights=weigh(c)))
    >>> heavy.summary()[["weight", "did", "probability", "change"]].shape
    (5, 4)
    """
    rows = rows_of(cohort)
    check_count("people", people)
    if weights is None or (analysis is None and term is not None):
        raise DataError("heavy_weights needs weights, and term= needs the analysis= whose estimate it names.")
    weighting, result = weighting_of(weights, rows), None
    if analysis is not None:
        check_analysis(cohort, analysis)
        result = analysis(cohort)
    followers = followers_weights(weighting, result)
    weighting, rest = (followers[0], "the plan") if followers else (weighting, "truncating or rescaling")
    peaks = _peaks(weighting, people)
    chosen, factors = rows.person[peaks], factors_of(weighting, peaks, rest)
    index = rows.ids[chosen].to_flat_index().rename("person")
    table = pd.DataFrame({"weight": weighting.values[peaks], "time": rows.stop[peaks]}, index)
    if followers:
        table["plan"] = [listing(own.index[own], most=len(own)) for _, own in followers[1].iloc[peaks].iterrows()]
    table["share"] = [_share(weighting, peak) for peak in peaks]
    table["event"] = rows.event[rows.last][chosen] * 1
    nothing = Factor(np.nan, np.nan, "", "", np.nan, 1.0, "")
    largest = [max(own, key=lambda one: abs(one.factor), default=nothing) for own in factors]
    table = pd.concat([table, pd.DataFrame(largest, index)], axis=1)
    every = pd.DataFrame(
        [one for own in factors for one in own], index.repeat(list(map(len, factors))), list(Factor.__annotations__)
    )
    text, notes = _as_text(table), _notes(weighting)
    if analysis is None:
        return HeavyWeights(table, text, notes, every, None)

    params = estimates_of(result)
    treatments = [one.column for one in weighting.corrections if one.kind != "censoring"]
    term = choose_term(params, term, treatments, facts_of(result).plans)
    influence, doubts = leave_out(cohort, analysis, chosen, result)
    shown = influence.iloc[list(params.index).index(term) :: len(params)].set_axis(index)
    table = pd.concat([table, shown[["without", "change"]]], axis=1)
    without, note = _describe(result, term, shown)
    text.insert(text.columns.size - 1, "without them", without)
    return HeavyWeights(table, text, [*notes, note, *doubts], every, influence)


def _peaks(weighting: Weighting, people: int) -> Integers:
    """The row on which each of the heaviest people first reaches their largest weight."""
    rows, size = weighting.rows, np.abs(weighting.values)
    first = np.flatnonzero(rows.first)
    largest = np.maximum.reduceat(size, first)
    # Truncation makes many people tie, and then those who carry most weight in all come first.
    ranked = np.lexsort((-np.add.reduceat(size, first), -largest))[: min(people, np.count_nonzero(largest))]
    ends = np.append(first[1:], len(rows))
    return np.array([first[k] + size[first[k] : ends[k]].argmax() for k in ranked])


def _share(weighting: Weighting, peak: int) -> float:
    values, counts = weighting.at(weighting.rows.stop[peak])
    return float(abs(weighting.values[peak]) * weighting.rows.sampling_weight[peak] / (np.abs(values) @ counts))


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else three_digits(value)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    text = {"weight": table["weight"].map(_number), "at": table["time"].map("{:g}".format)}
    if "plan" in table:
        text["under plan"] = table["plan"]
    text |= {"share": table["share"].map("{:.1%}".format), "event": table["event"].map({0: "no", 1: "yes"})}
    text["grew most in"] = table["start"].map("{:g} to ".format) + table["stop"].map("{:g}".format)
    text |= {"factor": table["factor"].map(_number), "from": table["correction"], "did": table["did"]}
    text |= {"probability": table["probability"].map(_number), "covariates then": table["covariates"]}
    return pd.DataFrame(text)


def _notes(weighting: Weighting) -> list[str]:
    doses = any(isinstance(one.denominator.family, Normal) for one in weighting.corrections)
    return [
        f"Using {weighting.label}.",
        "The share is of all the weight at risk at that time, and the event is the outcome at any time.",
        f"The probability{' (for a dose, the density)' * doses} is that of what they did, by the denominator's model.",
    ]


def _describe(result: Any, term: Any, shown: pd.DataFrame) -> tuple[pd.Series, str]:
    """The estimate without each person, on the scale that the result itself shows, and a note on how to read it."""
    own = estimate_of(result) if isinstance(result, Result) else None
    values, name = shown[["estimate", "without"]], f"estimate of '{term}'"
    if own is not None and own.ratio is not None:
        values, name = values.mul(own.sign).apply(np.exp), f"{own.measure} for '{term}'"
    elif isinstance(term, tuple) and len(term) == 3:
        name = f"{term[0]} for '{term[1]}' at time {term[2]}".removesuffix(".0")
    note = f"With everyone, the {name} is {_number(values['estimate'].iloc[0]) or 'unknown'}."
    if shown["change_in_se"].notna().any():
        note += f" The furthest that one of these moves it is {shown['change_in_se'].abs().max():.2f} standard errors."
    return values["without"].map(_number), note


class HeavyWeights(Table):
    """The people with the largest weights, from `heavy_weights`."""

    def __init__(
        self,
        table: pd.DataFrame,
        text: pd.DataFrame,
        notes: list[str],
        factors: pd.DataFrame,
        influence: pd.DataFrame | None,
    ) -> None:
        super().__init__("The largest weights", table, text, notes)
        self._factors, self._influence = factors, influence

    def summary(self) -> pd.DataFrame:
        """For each person: their largest ``weight``, its ``time``, its ``share`` of the weight then at risk, and
        whether they have the ``event``. Then their largest line of `factors` and, with an analysis, the ``without`` and
        ``change`` of `influence` for the chosen term. For clones, ``plan`` lists the plans under which they have that
        weight."""
        return super().summary()

    def factors(self) -> pd.DataFrame:
        """Every ``factor`` in each person's largest weight, which is their product.

        With each are its row's ``start`` and ``stop``, the ``correction``, what the person ``did``, the fitted
        ``probability`` of that, and the model's ``covariates`` then.
        """
        return self._factors.copy()

    def influence(self) -> pd.DataFrame:
        """For each person and each of the analysis's ``params`` (so a hazard ratio is on the log scale): the
        ``estimate``, the same ``without`` them, the ``change``, and that in standard errors as ``change_in_se``."""
        if self._influence is None:
            raise DataError("Nothing was estimated. Pass analysis= to heavy_weights.")
        return self._influence.copy()


def followers_weights(weighting: Weighting, result: Any) -> tuple[Weighting, pd.DataFrame] | None:
    """If `result` has clones: each row's largest weight under any plan, up to the last time that is reported; and
    a column for each plan, which says whether that weight is the plan's.

    The cohort's own largest weights are mostly those of people who switch to and fro. They follow no plan, so leaving
    them out would move nothing, and reassure for no reason.
    """
    rows, followers = weighting.rows, followers_of(result)
    if followers is None or not rows.ids.is_unique:
        return None
    own = followers.periods.rows  # the analysis may have cut follow-up short, or taken a subgroup
    keys = [rows.ids.get_indexer(own.ids)[own.person], own.start]
    position = pd.MultiIndex.from_arrays([rows.person, rows.start]).get_indexer(pd.MultiIndex.from_arrays(keys))
    if (position < 0).any():
        return None
    each = np.zeros((len(rows), len(followers.arms)))
    for column, arm in zip(each.T, followers.arms.values(), strict=True):
        column[position[arm.used]] = arm.weight * (arm.start < result.params.index.unique("time").max())
    values = each.max(axis=1)
    denominators = tuple(replace(correction, numerator=None) for correction in weighting.corrections)
    weighting = Weighting(rows, values, "the weights of those who follow a plan, which have no numerator", denominators)
    return weighting, pd.DataFrame(np.isclose(each, values[:, None]), columns=list(followers.arms))


def choose_term(params: pd.Series, term: Any, treatments: list[str], plans: Sequence[str]) -> Any:
    """The estimate to show: by default the first risk difference at the last time, or the treatment's coefficient."""
    names, risks = list(params.index), params.index.names == ["measure", "plan", "time"]
    plans = list(dict.fromkeys([*plans, *params.index.unique("plan")])) if risks else []
    if isinstance(term, str) and term in plans:
        names = [key for key in names if key[1] == term]
    elif term is not None:
        if term not in names:
            raise DataError(
                f"The analysis has no estimate {term!r}. Choose term= from {quoted([*plans, *names], most=8)}."
            )
        return names[names.index(term)]
    if risks:
        return min(names, key=lambda key: (key[0] != "risk difference", key[0] != "risk", -key[2], plans.index(key[1])))
    return min(names, key=lambda name: (name not in treatments, name == "Intercept"))


def leave_out(
    cohort: Cohort, analysis: Callable[[Cohort], Any], people: Integers, result: Any
) -> tuple[pd.DataFrame, list[str]]:
    """Every estimate of `result` with and without each of the `people`, and some small print."""
    rows, params, tables, warned = rows_of(cohort), estimates_of(result), [], []
    se = result.bse.to_numpy() if hasattr(result, "bse") else np.full(len(params), np.nan)
    for person, name in zip(people, rows.ids[people], strict=True):
        try:
            with collect_warnings() as caught:  # mostly, the whole cohort's warnings over again
                others = cohort_from(keep_rows(rows, rows.table, rows.person != person))
                found = estimates_of(analysis(others)).reindex(params.index)
            warned += [name] * bool(caught)
        except FitError as error:
            warn(f"Without person {name} the analysis gives no estimate, so it rests on them. {error}")
            found = params * np.nan
        except DataError as error:
            raise DataError(f"The analysis failed once person {name} was left out. {error}") from error
        change = found - params
        in_se = change / np.where(se > 0, se, np.nan)
        tables.append(pd.DataFrame({"estimate": params, "without": found, "change": change, "change_in_se": in_se}))
    levels = params.index.names if params.index.nlevels > 1 else ["term"]
    table = pd.concat(tables, keys=rows.ids[people].to_flat_index()).rename_axis(["person", *levels])
    if ((table["change"] == 0) | table["estimate"].isna()).all():
        warn("Leaving these people out changes nothing at all. Does analysis use the Cohort that it is given?")
    return table, [f"The analysis gave a warning without {listing(warned)}."] if warned else []
