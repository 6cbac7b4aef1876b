"""The bootstrap: resample people, and redo the whole analysis on each resample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort, rows_of
from ..cohort.checks import warn_if_clusters_are_few, warn_if_id_is_missing
from ..cohort.sampling import relabelled, resample
from ..display import facts_of
from ..errors import DataError, FitError, check_between, check_choice, quoted, warn
from ..kernels.arrays import Flags, Floats
from ..models import Model
from ..models.result import Estimate, Result, estimate_of, regression_of
from ..models.starts import Starts, noting_estimates
from .replicates import Attempt, attempt, count_causes, list_causes, replicate_seeds, run

NO_RATIO = "A ratio has no interval where the first plan's risk is 0 in some resample."


def bootstrap(
    cohort: Cohort, analysis: Callable[[Cohort], Any], *, replicates: int, seed: int, n_jobs: int = 1
) -> "BootstrapResult":
    """Measure an analysis's uncertainty by repeating it on people drawn with replacement.

    A person drawn twice becomes two people, and a Cohort with clusters is resampled by cluster. A case-cohort sample is
    resampled as part of its whole cohort: we draw `cohort_size` people, and keep those who were measured, with their
    subcohort membership.

    A resample's ids and clusters are renumbered, so that grouping by them works. If the analysis reads their values, as
    ``I(site < 20)`` does, they keep those instead. To find out, it is run once more on the cohort with other labels.

    Parameters
    ----------
    cohort : Cohort
    analysis : function
        Takes a Cohort, fits the weights *and* the outcome model on it, and returns a result, a Series of estimates
        or one number.
    replicates : int
        About 200 are enough for a standard error, and 1,000 or more for a percentile interval.
    seed : int
        The same seed gives the same numbers for any `n_jobs`.
    n_jobs : int
        The number of processes, or -1 for one on each core. Keep it at 1 if the analysis draws random numbers from a
        generator of its own: workers would get copies of it, and repeat the same draws.

    Examples
    --------
    >>> import mscm
    >>> def analysis(cohort):
    ...     weights = mscm.treatment_weights(cohort, "a ~ l1 + l2", "a ~ 1", absorbing=True, by="visit")
    ...     return mscm.cox(cohort, "a", weights=weights)
    >>> cohort = mscm.simulate.case_cohort(seed=1, subcohort=None)
    >>> mscm.bootstrap(cohort, analysis, replicates=20, seed=1).estimates.shape
    (20, 1)
    """
    check_analysis(cohort, analysis)
    seeds = replicate_seeds(seed, replicates)
    warn_if_id_is_missing(rows_of(cohort), "rows are resampled one by one")
    warn_if_clusters_are_few(rows_of(cohort))
    with noting_estimates() as starts:
        original = analysis(cohort)
    index, coef, _ = _read(original)
    names = list(index)
    one_resample = partial(_one_resample, cohort, analysis, names, starts)
    attempts = run(partial(one_resample, ()), seeds, n_jobs, "Bootstrap")
    # Asking only now leaves the resamples' numbers as they are if the analysis has a random generator of its own.
    if keep := _meaningful_labels(cohort, analysis, coef, starts):
        again = run(partial(one_resample, keep), seeds, n_jobs, "Bootstrap")
        attempts = again if any(one.error is None for one in again) else attempts  # its own Cohort needs distinct ids

    worked = {number: one.value for number, one in enumerate(attempts) if one.error is None}
    errors = [one.error for one in attempts if one.error is not None]
    if len(worked) < 2:
        raise FitError(f"The analysis failed on {len(errors):,} of {replicates:,} resamples. The first: {errors[0]}")
    draws = np.array([values for values, _ in worked.values()])
    if ((draws == coef) | np.isnan(coef)).all() and not np.isin(np.nan_to_num(coef), (0, 1)).all():
        raise DataError("Every resample gave the same estimate. Does analysis use the Cohort that it is given?")
    failures = count_causes(errors)
    drawn = "people" if rows_of(cohort).roles.cluster is None else f"the clusters in {rows_of(cohort).unit}"
    notes = [f"{len(worked):,} resamples of {drawn}; percentile intervals."]
    if errors:
        notes.append(f"{len(errors):,} of {replicates:,} resamples gave no estimate: {list_causes(failures)}.")
        warn(f"{notes[-1]} The intervals leave them out, and may be too narrow. See .failures.")
    covariance = np.atleast_2d(np.cov(draws, rowvar=False))
    diverged = np.any([flags for _, flags in worked.values()], axis=0)
    if diverged.any():
        covariance[diverged, diverged] = np.inf
        notes.append(f"In some resamples {quoted(np.array(names)[diverged].tolist())} ran to infinity.")
        warn(f"{notes[-1]} Its standard error is infinite; use the percentile interval, or merge rare levels.")
    if np.isnan(draws).any():
        notes.append(NO_RATIO)
    warned = count_causes([message for one in attempts for message in one.warnings])
    if len(warned):
        notes.append(f"{sum(bool(one.warnings) for one in attempts):,} resamples gave a warning; see .warnings.")

    facts = facts_of(original)
    estimate = Estimate(names, coef, covariance, "bootstrap", "Estimates", None, notes, facts=facts)
    own = estimate_of(original) if isinstance(original, Result) else estimate
    nobs = own.nobs or len(rows_of(cohort))
    estimate = replace(estimate, title=own.title, ratio=own.ratio, kind=own.kind, sign=own.sign, nobs=nobs)
    estimates = pd.DataFrame(
        draws,
        index=pd.Index(list(worked), name="replicate"),
        columns=index.set_names(None) if index.nlevels == 1 else index,
    )
    return BootstrapResult(estimate, estimates, failures, warned, regression_of(original))


def check_analysis(cohort: Cohort, analysis: object) -> None:
    rows_of(cohort)
    if not callable(analysis):
        raise DataError("analysis must be a function that takes a Cohort and fits the weights and the model on it.")


def _meaningful_labels(cohort: Cohort, analysis: Callable[[Cohort], Any], coef: Floats, starts: Starts) -> list[str]:
    """Of the roles "id" and "cluster", those whose values the analysis reads."""

    def matter(roles: list[str]) -> bool:
        with noting_estimates(starts):
            again = attempt(lambda: _read(analysis(relabelled(cohort, roles)))[1]).value
        return again is None or again.shape != coef.shape or not np.allclose(again, coef, atol=1e-7, equal_nan=True)

    labels = rows_of(cohort).roles
    roles = [role for role in ("id", "cluster") if getattr(labels, role) is not None]
    if not roles or not matter(roles) or matter([]):  # an analysis that is random differs whatever its labels
        return []
    if "id" in (roles := [role for role in roles if matter([role])]):
        warn(
            f"The analysis depends on the values of '{labels.id}', but someone who is drawn twice cannot both keep "
            "theirs and count as two people. Before the bootstrap, put what the id tells you in a column of its own."
        )
    return roles


def _one_resample(
    cohort: Cohort, analysis: Callable[[Cohort], Any], names: list[Any], starts: Starts, keep: Sequence[str], seed: int
) -> Attempt:
    def estimate() -> tuple[Floats, Flags]:
        found, values, diverged = _read(analysis(resample(cohort, np.random.default_rng(seed), keep)))
        if list(found) != names:
            raise FitError("The resample lacks a rare level of a category, so its terms differ from the original's.")
        return values, diverged

    with noting_estimates(starts):
        return attempt(estimate)


def estimates_of(result: Any) -> pd.Series:
    params = getattr(result, "params", result)
    if isinstance(params, int | float | np.number):
        params = pd.Series({"estimate": params})
    if not isinstance(params, pd.Series):
        raise DataError(f"analysis must return a result, a Series or a number, not a {type(result).__name__}.")
    return params.astype(float)


def _read(result: Any) -> tuple[pd.Index, Floats, Flags]:
    """The names and values of an analysis's estimates, and which of them ran to infinity."""
    params = estimates_of(result)
    values = params.to_numpy()
    # A ratio to a risk of 0 is undefined, but that is no reason to lose the other estimates.
    if not (np.isfinite(values) | (np.isnan(values) & _measures(params.index, "ratio"))).all():
        raise FitError("An estimate is missing or infinite.")
    diverged = np.isinf(result.bse.to_numpy()) if isinstance(result, Result) else np.zeros(len(values), dtype=bool)
    return params.index, values, diverged


def _measures(index: pd.Index, ending: str) -> Flags:
    """Which estimates are of this kind, if they are risks under plans."""
    if "measure" not in index.names:
        return np.zeros(len(index), dtype=bool)
    return np.array([str(measure).endswith(ending) for measure in index.get_level_values("measure")])


class BootstrapResult(Result):
    """The original estimates, with the spread of the resampled ones as their uncertainty.

    Attributes
    ----------
    estimates : DataFrame
        One row for each resample that gave an estimate.
    failures, warnings : Series
        How many resamples failed, or warned, by cause.
    """

    def __init__(
        self,
        estimate: Estimate,
        estimates: pd.DataFrame,
        failures: pd.Series,
        warnings: pd.Series,
        model: Model | None = None,
    ) -> None:
        super().__init__(estimate, predicts=model)
        self.estimates, self.failures, self.warnings = estimates, failures, warnings

    @property
    def _index(self) -> pd.Index:
        return self.estimates.columns.view() if self.estimates.columns.nlevels > 1 else super()._index

    def _combined(self, estimate: Estimate, matrix: Floats) -> "BootstrapResult":
        """The same combination of each resample's estimates, so that its interval is a percentile one too."""
        draws = self.estimates.to_numpy()
        combined = np.column_stack([draws[:, row != 0] @ row[row != 0] for row in matrix])
        estimates = pd.DataFrame(combined, self.estimates.index, estimate.names)
        return BootstrapResult(estimate, estimates, self.failures, self.warnings)

    def _statistics(self) -> pd.Series:
        """Of the measures under plans, only a difference can be tested against 0."""
        index = self._index
        return super()._statistics().where(_measures(index, "difference") | ("measure" not in index.names))

    def conf_int(self, alpha: float = 0.05, *, method: str = "percentile") -> pd.DataFrame:
        """Quantiles of the resampled estimates, or with ``method="wald"`` the estimate plus or minus z times `bse`."""
        check_choice("method", method, ("percentile", "wald"))
        limits = super()._limits(alpha) if method == "wald" else self._limits(alpha)
        return pd.DataFrame(limits, index=self._index, columns=["lower", "upper"])

    def _limits(self, alpha: float) -> Floats:
        check_between("alpha", alpha, 0, 1)
        return np.quantile(self.estimates, [alpha / 2, 1 - alpha / 2], axis=0).T
