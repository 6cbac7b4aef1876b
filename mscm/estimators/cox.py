"""The weighted Cox model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.times import read_times
from ..cohort.windows import Windows
from ..errors import DataError, FitError, check_choice, quoted, warn
from ..models import BaselineHazard, Estimate, Hazard, Model, Part, Result, fit_model
from ..weights import Weights
from .proportional_hazards import ProportionalHazards
from .sample import Sample


def cox(
    cohort: Cohort,
    formula: str,
    *,
    weights: Weights | str | None = None,
    strata: str | None = None,
    ties: str = "efron",
    variance: str = "robust",
) -> "CoxResult":
    r"""Fit a Cox model. With inverse-probability weights, this is the marginal structural Cox model.

    The estimate solves the weighted score equation, a sum over events :math:`j` with rows :math:`i` at risk:

    .. math:: \sum_j w_j \left[x_j - \frac{\sum_i w_i e^{x_i'\beta} x_i}{\sum_i w_i e^{x_i'\beta}}\right] = 0

    Parameters
    ----------
    cohort : Cohort
    formula : str
        A right-hand side, such as ``"azt + age"``.
    weights : Weights or str, optional
        Fitted weights, or the name of a column of weights.
    strata : str, optional
        A column whose levels each get their own baseline hazard.
    ties : {"efron", "breslow"}
        How to treat events at the same time.
    variance : {"robust", "stacked", "model", "jackknife"}
        ``"robust"`` is the sandwich clustered by person, with the weights taken as known; use it first.
        ``"stacked"`` also allows for the fitted weight models. It is usually smaller, and its intervals can then
        cover too seldom. ``"model"`` is the inverse information, which is not valid with inverse-probability weights.
        ``"jackknife"`` is for a Cohort with few clusters: it fits again without each, keeping the weights, and uses t
        with one degree of freedom fewer than there are clusters.

    Examples
    --------
    >>> import mscm
    >>> fit = mscm.cox(mscm.simulate.macs(seed=1), "azt + age")
    >>> list(fit.summary().columns)
    ['coef', 'se', 'z', 'p', 'hazard_ratio', 'ratio_lower', 'ratio_upper']
    """
    check_choice("ties", ties, ("efron", "breslow"))
    check_choice("variance", variance, ("robust", "stacked", "model", "jackknife"))
    sample = Sample(cohort, weights, allow_negative=variance != "model")
    sample.require_events()
    rows, drifts = sample.rows, sample.weighting.drifts
    stratum = None if strata is None else rows.columns.groups(strata)[0]

    # Solve the score equation above, which kernels/partial_likelihood.py computes, and put a sandwich around it.
    hazard = Hazard(rows.roles.event, rows, sample.weight, efron=ties == "efron", stratum=stratum, drifts=drifts)
    model = fit_model(rows, formula, hazard, sample.used, label="the Cox model")
    (part,) = model.parts
    fit = part.solution
    covariance, notes = sample.uncertainty(model, variance)
    jumps, log_factor = fit.baseline_hazard()
    baseline = BaselineHazard(fit.sets.times, fit.sets.strata, jumps, log_factor, Windows.of(rows, sample.used, strata))

    sample.check_numerator([*model.variables, strata])
    notes += _report_signed(sample, part)
    title = f"Cox model ({ties.title()} ties{'' if strata is None else f', stratified by {strata}'})"
    estimate = Estimate.of(rows, part, covariance, variance, title, "hazard_ratio", notes, sample.facts)
    return CoxResult(estimate, baseline, model.for_prediction(baseline, sample.dependences(variance)))


def _report_signed(sample: Sample, part: Part) -> list[str]:
    """Warn of what negative weights made the solver do, and return the same as notes for the display."""
    fit, notes = part.solution, []
    if len(fit.dropped):
        notes.append(
            f"{len(fit.dropped):,} of {sample.events:,} events are left out, because negative weights outweigh "
            "the positive ones in all or part of their risk sets."
        )
        who = sample.rows.who(sample.used[fit.dropped])
        warn(f"{notes[-1]} This concerns {who}. A few late ones do no harm; many point to a weak instrument.")
    if fit.rivals:
        notes.append(f"The score for {quoted(part.names[j] for j in fit.rivals)} changes sign again near this root.")
        warn(f"{notes[-1]} The estimate may be spurious: the instrument is too weak for these data.")
    return notes


class CoxResult(Result):
    """A fitted Cox model: a `Result` that also has a baseline hazard."""

    def __init__(
        self, estimate: Estimate, baseline: BaselineHazard, model: Model | None = None, *, predicts: Model | None = None
    ) -> None:
        super().__init__(estimate, model, predicts=predicts)
        self._baseline = baseline

    def proportional_hazards(self) -> ProportionalHazards:
        r"""Test whether each term's hazard ratio, and any of them, changes with time.

        This is the score test of :math:`\theta = 0` in :math:`\beta(t) = \beta + \theta g(t)`, where :math:`g` is the
        rank of :math:`t` among the event times. Its variance is robust, whichever the fit has, so it stays valid under
        weights and clusters. It looks for a trend, and can miss an effect that rises and then falls: see its plot.

        Examples
        --------
        >>> import mscm
        >>> fit = mscm.cox(mscm.simulate.statins(1000, seed=1), "statin + rcs(age, 3)")
        >>> fit.proportional_hazards().summary()["df"].to_dict()
        {'statin': 1, 'rcs(age, 3)': 2, 'overall': 3}
        """
        if self._regression is None or self._estimate.added is not None:
            raise DataError(
                "This test needs the fit's own rows, and a result that was pooled, pickled or copied has none. Run it "
                "on the original fit, or on that of each imputed cohort."
            )
        return ProportionalHazards(self._regression)

    def baseline_cumulative_hazard(self, times: ArrayLike) -> pd.Series:
        """The cumulative hazard at each time with all covariates zero, indexed by time or by (stratum, time).

        It uses the fit's weights and tie method, and includes events at the time itself.
        """
        times, baseline = read_times(times), self._baseline
        if abs(baseline.log_factor) > 600:
            raise FitError(
                "Covariates of zero lie so far from the data that the baseline hazard there cannot be represented. "
                "Centre the covariates, as in 'I(year - 2000)', and fit again."
            )
        baseline.windows.warn_outside(times)
        if baseline.windows.column is None:
            return pd.Series(baseline.cumulative(times, 0), pd.Index(times, name="time"), name="cumulative_hazard")
        values = np.concatenate([baseline.cumulative(times, code) for code in range(len(baseline.windows.levels))])
        index = pd.MultiIndex.from_product([baseline.windows.levels, times.tolist()], names=["stratum", "time"])
        return pd.Series(values, index, name="cumulative_hazard")
