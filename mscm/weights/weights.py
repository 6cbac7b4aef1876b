"""The Weights object: one weight for each row of a cohort, and what a user can do with them."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort, Rows, rows_of
from ..cohort.times import read_times
from ..display import Displayed, three_digits
from ..errors import DataError
from ..kernels.drift import ClippedDrift
from ..models.result import Result, results_of
from ..plots import Axes
from .checks import check_weights_belong
from .distribution import box_plot, describe, quantiles
from .weighting import Weighting


class Weights(Displayed):
    """A weight for each row of a Cohort. Made by `treatment_weights` and its relatives, not directly.

    Multiply weights with ``*``, by each other or by the name of a column of your own weights. Methods return new
    weights and leave these unchanged. Rows of weight 0, such as those whose outcome is unseen
    (``timing="start"``), keep it, and no quantile, mean or plot counts them. In a case-cohort sample, those describe
    the whole cohort: each row counts for as many people as it stands for.
    """

    def __init__(self, inside: Weighting) -> None:
        self._inside = inside

    @property
    def models(self) -> dict[str, Result]:
        """The fitted weight models, under names such as ``"azt: denominator"`` or ``"lost: numerator, arm = 1"``."""
        models = [model for correction in self._inside.corrections for model in correction.models]
        return {label: result for model in models for label, result in results_of(model).items()}

    def to_series(self) -> pd.Series:
        """Each row's weight at its stop, in the order and with the index of your table."""
        rows = self._inside.rows
        values = np.empty(len(rows))
        values[rows.order] = self._inside.values
        return pd.Series(values, index=rows.table.index, name="weight")

    def __mul__(self, other: "Weights | str") -> "Weights":
        rows = self._inside.rows
        if isinstance(other, str) and rows.columns.header(other) not in rows.columns.names:
            raise DataError(
                f"The cohort that these weights were made for has no column '{other}'. If you added it later, multiply "
                f"by mscm.signed_weights(new_cohort, '{other}')."
            )
        return Weights(self._inside.multiplied_by(weighting_of(other, rows)))

    __rmul__ = __mul__

    def truncate(self, lower: float, upper: float) -> "Weights":
        """Pull weights in to two quantiles over rows, such as 0.01 and 0.99. Less variance, at the price of bias.

        Weights that change inside a row take their quantiles at the rows' stops, and are clipped at every time.
        """
        if not (isinstance(lower, Real) and isinstance(upper, Real) and 0 <= lower < upper <= 1):
            raise DataError(f"truncate takes two quantiles in order, such as (0.01, 0.99), not ({lower}, {upper}).")
        old = self._inside
        low, high = quantiles(*old.present(), [lower, upper])
        # A zero says that the row does not count, which is not an extreme value to be pulled in.
        values = np.where(old.values == 0, 0, np.clip(old.values, low, high))
        drifts = (ClippedDrift(old.values, old.drifts, low, high),) if old.drifts else ()
        label = f"{old.label}, truncated at the {lower:g} and {upper:g} quantiles"
        return Weights(replace(old, values=values, label=label, drifts=drifts, as_fitted=False, truncated=True))

    def normalize(self, *, by: str | None = None) -> "Weights":
        """Rescale to a mean of 1, over all rows or within each level of the column `by`.

        Rescaling all rows alike changes no estimate or robust standard error. With ``by`` the period, every risk set
        has mean weight 1, which stops late periods from dominating a fit with unstabilised weights.
        """
        old = self._inside
        group = np.zeros(len(old.rows), dtype=np.intp) if by is None else old.rows.columns.groups(by)[0]
        stands_for = old.rows.sampling_weight * (old.values != 0)
        totals, counts = np.bincount(group, stands_for * old.values), np.bincount(group, stands_for)
        if (totals < 0).any():
            raise DataError(
                "Some of these signed weights have a negative mean, so they cannot be normalised. Omit that."
            )
        label = f"{old.label}, normalised" + ("" if by is None else f" by '{by}'")
        factor = np.divide(counts, totals, out=np.ones(len(totals)), where=totals != 0)
        return Weights(
            replace(old, values=old.values * factor[group], label=label, as_fitted=old.as_fitted and by is None)
        )

    def summary(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The count, mean, standard deviation and quantiles: over all rows, or over those at risk at each time.

        ``effective`` is the effective sample size, (sum w)^2 / sum w^2. Signed weights also get the share that are
        ``negative``.
        """
        signed = bool((self._inside.values < 0).any())
        if times is None:
            return pd.DataFrame([describe(*self._inside.present(), signed)], index=["all rows"])
        times = read_times(times)
        return pd.DataFrame(
            [describe(*self._inside.at(time), signed) for time in times], index=pd.Index(times, name="time")
        )

    def instrument_strength(self) -> pd.DataFrame:
        """For `iv_weights`, one row for each visit (each person's first row, second row, ...).

        ``compliance`` is the mean compliance difference, ``F`` the squared z statistic for the instrument's effect
        on treatment (below 10 is weak), and ``negative`` the share of negative weights.
        """
        if not (instruments := self._inside.of_kind("instrument")):
            raise DataError(f"These are {self._inside.label}. Only iv_weights have an instrument.")
        return pd.DataFrame(instruments[0].strength).rename_axis("visit")

    def plot(self, times: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
        """Box plots of the weights of those at risk at each time (by default up to ten, spread over follow-up)."""
        if times is None:
            stops = self._inside.rows.stop[self._inside.values != 0]
            evenly = np.linspace(stops.min(), stops.max(), 10)
            distinct = np.unique(stops)
            times = np.unique(distinct[np.searchsorted(distinct, evenly)])
        times = read_times(times)
        return box_plot(times, [self._inside.at(time) for time in times], ax)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        summary, label = self.summary(), self._inside.label
        table = summary.map(three_digits).assign(
            **{name: summary[name].map("{:,.0f}".format) for name in ("rows", "effective")}
        )
        absent = np.count_nonzero(self._inside.values == 0)
        notes = [f"{absent:,} more rows have weight 0."] if absent else []
        return label[0].upper() + label[1:], table, notes


def weighting_of(weights: Weights | str | None, rows: Rows) -> Weighting:
    """The inside of whatever was passed as ``weights=``, checked against the rows that it is to weight."""
    if weights is None:
        return Weighting(rows, np.ones(len(rows)), "no weights")
    if isinstance(weights, Weights):
        check_weights_belong(inside_of(weights), rows)
        return inside_of(weights)
    supplied = _from_column(rows, weights)
    if (negative := supplied.values < 0).any():
        raise DataError(
            f"Column '{weights}' has negative weights for {rows.who(negative)}. An inverse probability is never "
            f"negative, so check them. If they are meant to be, pass signed_weights(cohort, '{weights}')."
        )
    return supplied


def inside_of(weights: Weights) -> Weighting:
    return weights._inside


def signed_weights(cohort: Cohort, column: str) -> Weights:
    """A column of your own weights, with negative values allowed. ``weights="column"`` refuses those.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.iv(100, seed=1).assign(w=lambda rows: rows.L)
    >>> bool(mscm.signed_weights(cohort, "w").summary().negative.item() > 0)
    True
    """
    return Weights(_from_column(rows_of(cohort), column))


def _from_column(rows: Rows, column: str) -> Weighting:
    label = f"weights from column '{column}'"
    return Weighting(rows, rows.columns.numbers(column), label, as_fitted=False, from_columns=((column, rows),))
