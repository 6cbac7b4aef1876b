"""What a fit returns: coefficients, their covariance, and a readable display."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.checks import FEW_CLUSTERS
from ..display import Displayed, Facts, blank_or_three_digits, degrees, p_value, two_decimals
from ..errors import DataError
from ..kernels.arrays import Floats
from .estimate import VARIANCES, Estimate
from .estimate import normal_quantile as normal_quantile
from .model import Model
from .new_rows import NewRows, predictions
from .terms import Terms, read_terms
from .wald import WaldTest, joint_test


class Result(Displayed):
    """A fitted regression model. The names follow statsmodels'.

    Attributes
    ----------
    variance : str
        Which variance the standard errors and intervals use.
    nobs : int or None
        The number of rows that were fitted, without those of weight 0. It is not the number of people. A g-estimate
        that does not count rows has None.
    """

    def __init__(self, estimate: Estimate, model: Model | None = None, *, predicts: Model | None = None) -> None:
        # Only a `model` may be standardised. One that just `predicts` is of another kind, or was not fitted as it is.
        self._estimate, self._model, self._regression = estimate, model, model or predicts
        self.variance, self.nobs, self._facts = estimate.variance, estimate.nobs, estimate.facts

    def __getstate__(self) -> dict[str, Any]:
        # A saved result should not carry the people's data with it.
        return vars(self) | {"_model": None, "_regression": None}

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._estimate.names, tupleize_cols=False)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by term, on the log scale."""
        return pd.Series(self._estimate.coef, index=self._index, name="coef", copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors. A coefficient that runs to infinity has an infinite one."""
        return pd.Series(self._estimate.se, index=self._index, name="se")

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values, as in `summary`."""
        from scipy.special import ndtr, stdtr

        below, df = -self._statistics().abs(), self._estimate.df
        return (2 * (ndtr(below) if df is None else stdtr(np.minimum(df, 1e12), below))).rename("p")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        return pd.DataFrame(
            self._estimate.covariance, index=self._estimate.names, columns=self._estimate.names, copy=True
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients, in columns ``lower`` and ``upper``."""
        return pd.DataFrame(self._limits(alpha), index=self._estimate.names, columns=["lower", "upper"])

    def _limits(self, alpha: float) -> Floats:
        reach = self._estimate.reach(alpha)
        return np.column_stack([self._estimate.coef - reach, self._estimate.coef + reach])

    def _statistics(self) -> pd.Series:
        return self.params / self.bse

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term.

        The columns are ``coef``, ``se``, ``z``, ``p``, then exp(coef) as ``hazard_ratio`` (``odds_ratio`` in a
        logistic model) and its interval as ``ratio_lower`` and ``ratio_upper``. Estimates that
        are not logs of ratios have just ``lower`` and ``upper``. After the jackknife or `pool`, ``t`` takes the
        place of ``z``, and ``df`` follows ``p``.
        """
        table = pd.DataFrame({"coef": self.params, "se": self.bse})
        df = self._estimate.df
        table["z" if df is None else "t"], table["p"] = self._statistics(), self.pvalues
        if df is not None:
            table["df"] = df
        if self._estimate.added is not None:
            table["fmi"] = self._estimate.missing_information
        limits = self.conf_int(alpha)
        if self._estimate.ratio is None:
            return table.join(limits)
        with np.errstate(over="ignore"):  # a ratio too large for a float is shown as inf
            table[self._estimate.ratio] = np.exp(self._estimate.sign * table["coef"])
            table["ratio_lower"], table["ratio_upper"] = np.sort(np.exp(self._estimate.sign * limits.to_numpy())).T
        return table

    def contrast(self, terms: Terms, *, name: str | list[str] | None = None) -> "Result":
        """A sum of multiples of coefficients, such as the effect in one subgroup, as a Result of its own.

        Parameters
        ----------
        terms : str, dict or list
            Such as ``"a + a:male"``, ``"10 * age"`` or ``"plan[T.early] - plan[T.late]"``, with the names that
            `params` shows; or a dict of multiples by name. A list of either gives a row for each.
        name : str or list of str, optional
            What to call each row, in place of its terms. `compare` sets contrasts of the same name side by side.

        Examples
        --------
        >>> import mscm
        >>> fit = mscm.cox(mscm.simulate.statins(1000, seed=1), "statin * angina + age")
        >>> list(fit.contrast(["statin + statin:angina", "10 * age"]).params.index)
        ['statin + statin:angina', '10 * age']
        """
        labels, matrix = read_terms(terms, self._estimate.names, whole_factors=False)
        if len(set(labels)) < len(labels):
            raise DataError("The list holds the same contrast twice. Remove one.")
        if name is not None:
            given = list(name) if isinstance(name, list | tuple) else [name]
            if not all(isinstance(one, str) for one in given) or not len(set(given)) == len(given) == len(labels):
                raise DataError(
                    f"name= needs a different name, in quotes, for each contrast ({len(labels)} here), not {name!r}."
                )
            labels = given
        return self._combined(self._estimate.combined(labels, matrix), matrix)

    def _combined(self, estimate: Estimate, matrix: Floats) -> "Result":
        if self.variance == "test":
            estimate = replace(estimate, notes=[*estimate.notes, "A contrast's interval and p-value are Wald's."])
        return Result(estimate)

    def wald_test(self, terms: Terms) -> WaldTest:
        """Test that several coefficients are all 0: by chi-squared, or after the jackknife or `pool` by F.

        Parameters
        ----------
        terms : str or list
            Coefficients, or anything that `contrast` takes. The name of a factor or spline, such as ``"site"`` or
            ``"rcs(age, 4)"``, means all of its columns. Its interactions are terms of their own, such as ``"a:site"``.

        Examples
        --------
        >>> import mscm
        >>> fit = mscm.cox(mscm.simulate.statins(1000, seed=1), "statin + rcs(age, 4)")
        >>> fit.wald_test(["statin", "rcs(age, 4)"]).df
        4
        """
        return joint_test(self._estimate, *read_terms(terms, self._estimate.names, whole_factors=True))

    def predict(self, data: NewRows | None = None) -> pd.Series | pd.DataFrame:
        """Each row's probability of the event or, from a Cox model, its log hazard ratio against all covariates zero.

        Parameters
        ----------
        data : DataFrame, dict or Cohort, optional
            It needs only the formula's columns. By default, the rows that were fitted.

        Examples
        --------
        >>> import mscm
        >>> fit = mscm.cox(mscm.simulate.statins(1000, seed=1), "statin")
        >>> fit.predict({"statin": [0, 1]}).tolist() == [0, fit.params["statin"]]
        True
        """
        if self._regression is None:
            raise DataError(
                "This result has no regression to predict from. A contrast or a g-estimate has none, and a result "
                "that was pickled or copied leaves its own behind with the people's data. Use the original fit."
            )
        if data is None and self._estimate.added is not None:
            raise DataError("A pooled result has no rows of its own. Pass the rows to predict for, as data.")
        return predictions(self._regression, data)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        table = self.summary()
        text = table.map(blank_or_three_digits)
        interval = [f"{lower} to {upper}" if lower and upper else "" for lower, upper in text.iloc[:, -2:].to_numpy()]
        if self._estimate.ratio is None:
            shown = {"estimate": text["coef"], "95% interval": interval}
        else:
            shown = {
                self._estimate.ratio.replace("_", " "): text[self._estimate.ratio],
                "95% interval": interval,
                "coef": text["coef"],
            }
        shown |= {"se": text["se"], "p": table["p"].map(p_value)}
        if "fmi" in table:
            shown |= {"df": table["df"].map(degrees), "fmi": table["fmi"].map(two_decimals)}
        kind = VARIANCES[self.variance].format(unit=self._estimate.unit)
        variance = [f"Standard errors: {kind}."] if self._estimate.names else []
        return self._estimate.title, pd.DataFrame(shown), [*self._estimate.notes, *variance]


def results_of(model: Model) -> dict[str, Result]:
    """A weight model as the user sees it: one Result for each level of `by`."""
    rows, family, results = model.rows, model.family, {}
    variance = "model" if rows.subcohort is None and rows.roles.cluster is None else "robust"
    for part in model.parts:
        fit, notes = part.solution, family.notes(rows, part)
        described = variance, f"{family.title} weight model ({part.label})", family.ratio, notes
        if fit is not None:
            covariance = fit.model_covariance if variance == "model" else fit.robust_covariance(rows.cluster[part.used])
            if rows.roles.cluster is not None and (count := rows.cluster.max() + 1) < FEW_CLUSTERS:
                notes.append(f"With only {count} clusters these standard errors are too small. No weight uses them.")
            own = replace(model, by=None, parts=[part]).for_prediction()
            results[part.label] = Result(Estimate.of(rows, part, covariance, *described, Facts()), predicts=own)
        elif notes:
            results[part.label] = Result(Estimate([], np.empty(0), np.empty((0, 0)), *described))
    return results


def estimate_of(result: Result) -> Estimate:
    return result._estimate


def model_of(result: object) -> Model | None:
    """The model behind an outcome model's result."""
    return result._model if isinstance(result, Result) else None


def regression_of(result: object) -> Model | None:
    """The regression, of any kind, whose coefficients these are."""
    return result._regression if isinstance(result, Result) else None
