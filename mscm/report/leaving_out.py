"""For `heavy_weights`: whose weights count in an analysis, and that analysis without one person at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort, rows_of
from ..cohort.cohort import cohort_from
from ..cohort.restricting import keep_rows
from ..errors import DataError, FitError, collect_warnings, listing, quoted, warn
from ..kernels.arrays import Integers
from ..plans.result import followers_of
from ..resampling.bootstrap import estimates_of
from ..weights.weighting import Weighting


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
