"""Simulation studies: how estimators behave over many cohorts whose truth is known."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..display import Displayed
from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Floats
from ..models.result import normal_quantile
from .replicates import Attempt, attempt, count_causes, list_causes, replicate_seeds, run

FOUND = ["term", "truth", "estimate", "se", "lower", "upper"]
MEASURES = ["bias", "empirical_se", "mean_se", "mse", "ci_length", "coverage", "rejection"]
Truth = float | Mapping[str, float]


def monte_carlo(
    simulate: Callable[..., Any],
    estimators: Mapping[str, Callable[[Any], Any]],
    *,
    truth: Truth,
    replicates: int,
    seed: int,
    n_jobs: int = 1,
) -> "Simulation":
    """Simulate many data sets, apply each estimator to each, and summarise how they did.

    Parameters
    ----------
    simulate : function
        Takes a whole-number ``seed`` and returns a data set: usually a Cohort, but anything the estimators accept.
        Work that they share, such as fitting weights, can go here.
    estimators : dict
        Functions by name. Each takes the data set and returns a result with ``params``, ``bse`` and ``conf_int()``;
        or ``estimate``, ``(estimate, se)`` or ``(estimate, se, lower, upper)`` as plain numbers.
    truth : float or dict
        True values on the scale of ``params``, by term. One number refers to the first term that is not the intercept.
    replicates : int
    seed : int
        The same seed gives the same numbers for any `n_jobs`, and more replicates extend the same sequence.
    n_jobs : int
        The number of processes, or -1 for one on each core. Inside ``joblib.parallel_config(backend="dask")``,
        -1 uses the whole cluster.

    Examples
    --------
    >>> import mscm
    >>> study = mscm.monte_carlo(
    ...     lambda seed: mscm.simulate.case_cohort(seed=seed, subcohort=None),
    ...     {"unweighted": lambda cohort: mscm.cox(cohort, "a")},
    ...     truth=0, replicates=20, seed=1,
    ... )
    >>> bool(study.summary().bias["unweighted"] > 0)
    True
    """
    if not (callable(simulate) and isinstance(estimators, Mapping) and estimators):
        raise DataError("Pass a function that simulates from a seed, then a dict of estimators: {'name': function}.")
    known = list(truth.values()) if isinstance(truth, Mapping) else [truth]
    if not (known and all(isinstance(value, int | float | np.number) and np.isfinite(value) for value in known)):
        raise DataError(f"truth must be a finite number, or a dict of them by term, not {truth!r}.")
    seeds = replicate_seeds(seed, replicates)
    by_name = "seed" in inspect.signature(simulate).parameters
    attempts = run(partial(_one_replicate, simulate, by_name, dict(estimators), truth), seeds, n_jobs, "Simulation")

    rows = []
    for number, (own_seed, replicate) in enumerate(zip(seeds, attempts, strict=True)):
        for name, one in replicate.items():
            for values in one.value or [(None, *[np.nan] * 5)]:
                rows.append((number, own_seed, name, *values, one.error, one.warnings))
    _report_failures({name: [replicate[name].error for replicate in attempts] for name in estimators}, seeds)
    return Simulation(pd.DataFrame(rows, columns=["replicate", "seed", "estimator", *FOUND, "error", "warnings"]))


def _report_failures(by_estimator: dict[str, list[str | None]], seeds: list[int]) -> None:
    """Estimators that share their work often fail together, and then they share a warning."""
    alike: dict[str, list[str]] = {}
    for name, outcomes in by_estimator.items():
        errors = [error for error in outcomes if error is not None]
        if len(errors) == len(seeds):
            raise FitError(f"'{name}' failed in every replicate. The first, with seed {seeds[0]}: {errors[0]}")
        if errors:
            account = f"{len(errors):,} of {len(seeds):,} replicates: {list_causes(count_causes(errors))}"
            alike.setdefault(account, []).append(name)
    for account, names in alike.items():
        warn(f"{quoted(names, most=len(names))} gave no estimate in {account}. The summaries describe the others.")


def _one_replicate(
    simulate: Callable[..., Any], by_name: bool, estimators: dict[str, Callable[[Any], Any]], truth: Truth, seed: int
) -> dict[str, Attempt]:
    data = attempt(partial(simulate, seed=seed) if by_name else partial(simulate, seed))
    attempts = {}
    for name, estimator in estimators.items():
        one = Attempt(None, data.error, ()) if data.error else attempt(partial(_apply, estimator, data.value, truth))
        attempts[name] = Attempt(one.value, one.error, data.warnings + one.warnings)
    return attempts


def _apply(estimator: Callable[[Any], Any], data: Any, truth: Truth) -> list[tuple[Any, ...]]:
    """What is `FOUND` for each term whose truth is known."""
    result = estimator(data)
    if hasattr(result, "params"):
        params = result.params
        names, table = list(params.index), np.column_stack([params, result.bse, result.conf_int()])
    else:
        numbers = [float(number) for number in np.atleast_1d(result)]
        if len(numbers) not in (1, 2, 4):
            raise DataError("An estimator returns a result, estimate, (estimate, se) or (estimate, se, lower, upper).")
        estimate, se = [*numbers, np.nan][:2]
        limits = numbers[2:] or [estimate + sign * normal_quantile(0.05) * se for sign in (-1, 1)]
        names, table = ["estimate"], np.array([[estimate, se, *limits]])
    if not isinstance(truth, Mapping):
        truth = {next((name for name in names if name != "Intercept"), "Intercept"): truth}
    rows: list[tuple[Any, ...]] = [(name, truth[name], *table[j]) for j, name in enumerate(names) if name in truth]
    if not rows:
        raise DataError(f"truth names {quoted(truth)}, but the result's terms are {quoted(names)}.")
    if any(not np.isfinite(row[2]) or np.isinf(row[3]) for row in rows):
        raise FitError("The estimate is missing or runs to infinity.")
    return rows


def _mean(values: Floats) -> tuple[float, float]:
    """A mean over replicates, and its Monte Carlo standard error."""
    if len(values) < 2 or not np.isfinite(values).all():
        return values.mean(), np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _performance(rows: pd.DataFrame) -> dict[str, float]:
    truth, estimate, se, lower, upper = rows[FOUND[1:]].to_numpy(dtype=float).T
    # The delta method gives the error of a standard deviation without assuming normal estimates, which ours are not.
    count = len(rows)
    variance, variance_error = _mean((estimate - estimate.mean()) ** 2 * (count / (count - 1) if count > 1 else np.nan))
    no_interval = np.isnan(lower) | np.isnan(upper)
    measures = [
        _mean(estimate - truth),
        (np.sqrt(variance), variance_error / (2 * np.sqrt(variance)) if variance else 0.0),
        _mean(se),
        _mean((estimate - truth) ** 2),
        _mean(upper - lower),
        _mean(np.where(no_interval, np.nan, (lower <= truth) & (truth <= upper))),
        _mean(np.where(no_interval, np.nan, (lower > 0) | (upper < 0))),
    ]
    performance: dict[str, float] = {}
    for name, (value, error) in zip(MEASURES, measures, strict=True):
        performance |= {name: value, f"{name}_mcse": error}
    return performance


class Simulation(Displayed):
    """What `monte_carlo` found.

    Attributes
    ----------
    estimates : DataFrame
        One row for each replicate, estimator and term, failed ones included. Its ``seed`` reproduces the data set.
    """

    def __init__(self, estimates: pd.DataFrame) -> None:
        self.estimates = estimates

    @property
    def failures(self) -> pd.DataFrame:
        """How many replicates gave no estimate, by estimator and cause."""
        return self._count("error")

    @property
    def warnings(self) -> pd.DataFrame:
        """How many replicates gave each kind of warning, by estimator. They stay in the summaries."""
        return self._count("warnings")

    def summary(self) -> pd.DataFrame:
        """One row for each estimator and term, indexed by estimator.

        ``replicates`` counts those that gave an estimate, beside ``failed`` and ``warned``. The measures are ``bias``,
        ``empirical_se``, ``mean_se``, ``mse``, and the 95% intervals' ``ci_length``, ``coverage`` and ``rejection``
        (of zero). Each has its Monte Carlo standard error in a column ending ``_mcse``.
        """
        rows = []
        for name, own in self.estimates.groupby("estimator", sort=False):
            for term, worked in own[own["error"].isna()].groupby("term", sort=False):
                counts = {"replicates": len(worked), "failed": own["replicate"].nunique() - len(worked)}
                warned = {"warned": sum(map(bool, worked["warnings"]))}
                rows.append({"estimator": name, "term": term} | counts | warned | _performance(worked))
        return pd.DataFrame(rows).set_index("estimator")

    def _count(self, column: str) -> pd.DataFrame:
        once = self.estimates.drop_duplicates(["replicate", "estimator"])
        rows = [
            (name, cause, count)
            for name, own in once.groupby("estimator", sort=False)
            for cause, count in count_causes(own[column].explode().dropna().tolist()).items()
        ]
        return pd.DataFrame(rows, columns=["estimator", "cause", "replicates"])

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        summary = self.summary()
        table = summary[["term"]].copy() if summary.index.has_duplicates else summary[[]].copy()
        for name in MEASURES:
            if summary[name].notna().any():
                pairs = zip(summary[name], summary[f"{name}_mcse"], strict=True)
                table[name.replace("_", " ")] = [f"{value:.3f} ({error:.3f})" for value, error in pairs]
        notes = ["Monte Carlo standard errors are in parentheses."]
        for count, verb, where in [("failed", "No estimate", "failures"), ("warned", "Warnings", "warnings")]:
            hit = summary[count][summary[count] > 0].to_dict()
            if hit:
                notes.append(f"{verb}: {', '.join(f'{name} {n:,}' for name, n in hit.items())}. See .{where}.")
        return f"Simulation with {self.estimates['replicate'].nunique():,} replicates", table.rename_axis(None), notes
