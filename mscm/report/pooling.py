"""Rubin's rules: one answer from the analyses of several imputed cohorts."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..display import Facts, degrees, facts_of, two_decimals
from ..errors import DataError, collect_warnings, quoted, warn
from ..estimators.cox import CoxResult
from ..estimators.curves import risk_limits
from ..kernels import rubin
from ..models import Estimate, Model, Result
from ..models.estimate import normal_quantile, t_quantile
from ..models.result import estimate_of, regression_of
from ..plans.result import Standardized, joined
from ..weights import Weights

RULES = "Pooled over {} imputations by Rubin's rules, with t intervals. fmi is the fraction of missing information."


def pool(results: Iterable[Result] | Iterable[Standardized]) -> Any:
    r"""Combine the results of one analysis, weights and all, on each of :math:`m` imputed cohorts.

    The estimate is the mean of the :math:`m` estimates. With :math:`W` the mean of their variances and :math:`B` the
    variance between them, its variance and degrees of freedom are

    .. math:: T = W + (1 + 1/m) B, \qquad \nu = (m - 1) / (1 - W/T)^2

    Hazard, odds and risk ratios are pooled on the log scale. After ``variance="jackknife"``, :math:`\nu` is held below
    the jackknife's own, as in Barnard and Rubin (1999).

    Parameters
    ----------
    results : list
        Regression results, or risks under plans that have standard errors. Either may come from `bootstrap`.
        They must be of one analysis. Weighted beside unweighted results are refused, as are very different numbers
        of people. A small difference, which an imputed subgroup can make, gets a warning.

    Returns
    -------
    Result or Standardized
        Its `summary` also has ``df``, and ``fmi``: the fraction of the information on each estimate that is missing.

    Examples
    --------
    >>> import mscm, numpy as np
    >>> cohort, rng = mscm.simulate.statins(500, seed=1), np.random.default_rng(1)
    >>> copies = [cohort.assign(ldl=lambda d: rng.normal(d.ldl, 0.3)) for _ in range(5)]  # in place of imputations
    >>> list(mscm.pool([mscm.cox(one, "statin + ldl") for one in copies]).summary().columns)
    ['coef', 'se', 't', 'p', 'df', 'fmi', 'hazard_ratio', 'ratio_lower', 'ratio_upper']
    """
    found: list[Any] = list(results) if isinstance(results, Iterable) and not isinstance(results, dict | str) else []
    if len(found) < 2:
        raise DataError("pool needs a list of at least two results: one from each imputed cohort.")
    _check_alike(found)
    _check_same_weights(found)
    _check_same_people(found)
    if all(np.array_equal(one.params, found[0].params, equal_nan=True) for one in found):
        warn(
            "Every result has the same estimates, so nothing is added for the missing values. Check that the imputed "
            "cohorts differ, and that the weights and the model are fitted afresh on each."
        )
    fits = [one for one in found if isinstance(one, Result)]
    if not fits or "measure" in fits[0].params.index.names:
        return _pool_risks(found)
    estimate = _pool_estimates([estimate_of(fit) for fit in fits])
    model = _shared_model([regression_of(fit) for fit in fits], estimate)
    return PooledCox(estimate, model, fits) if isinstance(fits[0], CoxResult) else Result(estimate, predicts=model)


def _check_alike(results: Sequence[Any]) -> None:
    for number, one in enumerate(results, start=1):
        if not isinstance(one, Result | Standardized):
            raise DataError(
                f"pool takes regression results or risks under plans, not a {type(one).__name__}. For curves, use "
                "clone_censor_weight; for any other estimate, pool the results of bootstrap."
            )
        if estimate_of(one).added is not None if isinstance(one, Result) else "fmi" in one.summary():
            raise DataError(f"Result {number} is pooled already. Pool the results of all the imputations at once.")
        if (kind := _kind(one)) != _kind(results[0]):
            raise DataError(
                f"Result {number} is '{kind}', but the first is '{_kind(results[0])}'. Run one analysis on every "
                "imputed cohort."
            )
        if odd := set(one.params.index) ^ set(results[0].params.index):
            raise DataError(
                f"Result {number} and the first differ in {quoted(sorted(odd, key=str))}. Use the same formula, plans "
                "and times throughout, and merge any level that some imputed cohorts lack."
            )


def _kind(result: Result | Standardized) -> str:
    if isinstance(result, Standardized):
        return str(facts_of(result).method)
    return f"{facts_of(result).method or estimate_of(result).title}, with {result.variance} variance"


def _check_same_weights(results: Sequence[Result | Standardized]) -> None:
    first, *others = (facts_of(one).weights for one in results)
    for number, own in enumerate(others, start=2):
        if (own is None) != (first is None):
            raise DataError(
                f"Result {number} is {'weighted' if own else 'unweighted'}, but the first is not. Run one analysis, "
                "weights and all, on every imputed cohort. To set different analyses side by side, use compare."
            )
    for number, own in enumerate(others, start=2):
        if own != first:  # perhaps only in the name of a column
            warn(
                f"Result {number} uses {own}, but the first uses {first}. Rubin's rules need one analysis, so make "
                "the weights in the same way, and under the same names, in every imputed cohort."
            )
            return


def _check_same_people(results: Sequence[Result | Standardized]) -> None:
    sizes = {number: size for number, one in enumerate(results, start=1) if (size := facts_of(one).people)}
    if len(set(sizes.values())) < 2:
        return
    few, many = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    fault = f"Result {few} is of {sizes[few]:,} people, but result {many} is of {sizes[many]:,}."
    # Imputing who is eligible moves a count of n by a few times its square root.
    if sizes[many] - sizes[few] > max(0.2 * sizes[many], 5 * np.sqrt(sizes[many])):
        raise DataError(
            f"{fault} That is too far apart for imputations of one cohort. pool does not combine subgroups or "
            "studies: set those side by side with compare."
        )
    warn(
        f"{fault} That is right only if an imputed column decides who is analysed, as in a subgroup. Otherwise these "
        "are not imputations of one cohort: set them side by side with compare."
    )


def _pool_estimates(estimates: list[Estimate]) -> Estimate:
    first, m = estimates[0], len(estimates)
    orders = [[one.names.index(name) for name in first.names] for one in estimates]
    coef = np.array([one.coef[order] for one, order in zip(estimates, orders, strict=True)])
    within = np.mean([one.covariance[np.ix_(k, k)] for one, k in zip(estimates, orders, strict=True)], axis=0)
    added = (1 + 1 / m) * np.atleast_2d(np.cov(coef, rowvar=False))
    # The notes on a result's own kind of interval no longer hold.
    notes = [note for note in first.notes if all(note in one.notes for one in estimates) and "intervals" not in note]
    if not (finite := np.isfinite(within.diagonal())).all():
        lost = [first.names[j] for j in np.flatnonzero(~finite)]
        notes.append(f"In some imputations there is no finite standard error for {quoted(lost)}.")
    sizes = [one.nobs for one in estimates if one.nobs is not None]
    return replace(
        first,
        coef=coef.mean(axis=0),
        covariance=within + added,
        notes=[*notes, RULES.format(m)],
        nobs=round(np.mean(sizes)) if sizes else None,
        complete_df=min(one.complete_df for one in estimates),
        imputations=m,
        added=added,
    )


def _shared_model(models: list[Model | None], estimate: Estimate) -> Model | None:
    """The first fit's design with the pooled coefficients. They must mean the same thing in every fit."""
    first, *others = models
    if first is None:
        return None
    some = first.used[:: max(1, len(first.used) // 200)]
    values = {name: column[some] for name, column in first.design.read(first.rows).items()}
    x, moved = first.design.matrix(values, len(some)), set()
    for design in (model.design for model in others if model is not None and model.design.names == first.design.names):
        same = np.isclose(design.matrix(values, len(some)), x)
        moved |= {name for j, name in enumerate(design.names) if not same[:, j].all()}
    if moved:
        warn(
            f"The knots or the centre of {quoted(sorted(moved))} differ between the imputed cohorts, so their "
            "coefficients do not mean quite the same in each. Give them as numbers, as in rcs(x, [1, 5, 9])."
        )
    return replace(first, parts=[replace(first.parts[0], coef=estimate.coef)])


class PooledCox(CoxResult):
    def __init__(self, estimate: Estimate, model: Model | None, fits: list[Any]) -> None:
        Result.__init__(self, estimate, predicts=model)
        self._fits = [copy.copy(fit) for fit in fits]  # a copy, like a pickle, leaves the people behind

    def baseline_cumulative_hazard(self, times: ArrayLike) -> pd.Series:
        """The geometric mean of the fits' own, which goes with the mean of their log hazard ratios."""
        hazards = [self._fits[0].baseline_cumulative_hazard(times)]
        with collect_warnings():  # the others would only repeat the first's
            hazards += [fit.baseline_cumulative_hazard(times) for fit in self._fits[1:]]
        return (pd.concat(hazards, axis=1) ** (1 / len(hazards))).prod(axis=1, skipna=False).rename(hazards[0].name)


def _pool_risks(results: Sequence[Any]) -> Standardized:
    index, m = results[0].params.index, len(results)
    estimates, errors = (np.array([getattr(one, name)[index] for one in results]) for name in ("params", "bse"))
    if np.isnan(errors).all(axis=1).any():
        raise DataError(
            "These risks have no standard errors, which Rubin's rules need. Print one: its small print says why, or "
            "that it needs replicates=."
        )
    measure = index.get_level_values("measure")
    ratio, risk = measure.str.endswith("ratio"), measure.str.endswith("risk")
    positive = np.where(estimates[:, ratio] > 0, estimates[:, ratio], np.nan)
    estimates[:, ratio], errors[:, ratio] = np.log(positive), errors[:, ratio] / positive

    mean, added = estimates.mean(axis=0), (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    se = np.sqrt((errors**2).mean(axis=0) + added)
    share = np.where(np.isnan(se), np.nan, rubin.missing_share(added, se**2))
    df = rubin.degrees_of_freedom(share, m, np.inf)
    reach = t_quantile(0.05, df) * se
    table = pd.DataFrame({"estimate": mean, "se": se, "lower": mean - reach, "upper": mean + reach}, index)
    table.loc[risk, ["lower", "upper"]] = np.column_stack(risk_limits(mean[risk], reach[risk] / normal_quantile(0.05)))
    table.loc[ratio, ["estimate", "lower", "upper"]] = np.exp(table.loc[ratio, ["estimate", "lower", "upper"]])
    table.loc[ratio, "se"] *= table.loc[ratio, "estimate"]
    table = table.assign(df=df, fmi=rubin.missing_information(share, df, np.inf))

    plan, facts = index.get_level_values("plan"), facts_of(results[0])
    # A bootstrap of bare estimates knows no order of the plans, but its reference is the one that has no contrasts.
    contrasted = plan[measure.str.endswith("difference")]
    plans = facts.plans or tuple(sorted(plan.unique(), key=lambda one: one in contrasted))
    table = table.iloc[np.lexsort((pd.Index(plans).get_indexer(plan), measure, ~measure.str.startswith("risk")))]
    notes = [RULES.format(m), "The small print of each imputation's result applies too."]
    if table["estimate"].isna().any():
        notes.append("A blank is undefined in some imputation, as a ratio is if either risk is 0.")
    facts = Facts(start=facts.start, method=facts.method or "Risks under plans", plans=plans)
    return PooledRisks(facts, table, partial(joined, table, facts.start, style="o-"), notes)


class PooledRisks(Standardized):
    def _people(self) -> NoReturn:
        raise DataError(
            "Pooled risks have no followers or numbers at risk of their own, since those can differ between "
            "imputations. For clone_censor_weight or tmle, ask one imputation's result, as in results[0].followers()."
        )

    def natural_course(self, weights: Weights | None = None) -> NoReturn:
        raise DataError("Pooled risks have no natural course. For g_formula, ask each imputation's own result.")

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        title, text, notes = super()._display()
        df, fmi = self._table["df"].map(degrees), self._table["fmi"].map(two_decimals)
        return title, text.assign(df=df.to_numpy(), fmi=fmi.to_numpy()), notes
