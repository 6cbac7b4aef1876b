"""Pooled logistic regression: the discrete-time stand-in for the Cox model."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort, Rows
from ..errors import FitError, check_choice, warn
from ..kernels.arrays import Integers
from ..models import Binary, Estimate, Result, fit_model
from ..weights import Weights
from .sample import Sample


def pooled_logistic(
    cohort: Cohort, formula: str, *, weights: Weights | str | None = None, variance: str = "robust"
) -> Result:
    r"""Fit a logistic model for the event in each row, given survival up to that row.

    .. math:: \operatorname{logit} P(\text{event in row } i) = x_i'\beta

    When rows are equally long and the event is rare in each, the odds ratios are close to a Cox model's hazard
    ratios. Time enters only through the formula, so include a term such as ``rcs(month, 5)`` for the baseline hazard.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        A right-hand side, such as ``"azt + age + rcs(month, 5)"``. The constant is named ``Intercept``.
    weights : Weights or str, optional
        Fitted weights, or the name of a column of weights.
    variance : {"robust", "stacked", "model", "jackknife"}
        As in `cox`.

    Examples
    --------
    >>> import mscm
    >>> fit = mscm.pooled_logistic(mscm.simulate.macs(seed=1), "azt + rcs(month, 3)")
    >>> list(fit.params.index)
    ['Intercept', 'azt', 'rcs(month, 3)[1]', 'rcs(month, 3)[2]']
    """
    check_choice("variance", variance, ("robust", "stacked", "model", "jackknife"))
    sample = Sample(cohort, weights)
    sample.require_events()
    rows = sample.rows
    if sample.events == len(sample.used):
        raise FitError(
            "Every row ends in the event, so its odds are infinite. Split follow-up into periods, or use cox."
        )
    outcome = Binary(rows.roles.event, rows.event, sample.weight)
    model = fit_model(rows, formula, outcome, sample.used, label="the pooled logistic model")
    (part,) = model.parts
    covariance, notes = sample.uncertainty(model, variance)

    sample.check_numerator(model.variables)
    _check_periods(rows, sample.used)
    notes.append("Odds ratios approximate hazard ratios when the event is rare in each row.")
    estimate = Estimate.of(rows, part, covariance, variance, "Pooled logistic model", "odds_ratio", notes, sample.facts)
    model = replace(model, weighted=(sample.weighting, model.chances))
    return Result(estimate, model.for_prediction(dependences=sample.dependences(variance)))


def _check_periods(rows: Rows, used: Integers) -> None:
    """The model counts rows, not time, so rows must be about equally long or follow one schedule for everyone."""
    length = rows.stop - rows.start
    if length.max() <= 1.5 * length.min():
        return
    remedy = "so these odds ratios do not approximate hazard ratios. Use cox, or split follow-up into equal periods."
    whole, spans_a_start = length[~rows.last], rows.spans_a_start()  # a last row may be cut short
    if len(whole) and length.max() > 1.5 * whole.min() and spans_a_start.any():
        warn(
            f"Rows last from {whole.min():g} to {length.max():g} and follow no common schedule (see "
            f"{rows.who(spans_a_start)}), {remedy}"
        )
        return
    # A row that censoring cuts short counts as a whole period survived.
    period = np.zeros(len(rows), np.intp) if spans_a_start.any() else np.unique(rows.start, return_inverse=True)[1]
    longest = np.zeros(period.max() + 1)
    np.maximum.at(longest, period, length)
    survived = used[~rows.event[used]]
    seen = length[survived] / longest[period[survived]]
    if seen.mean() < 0.8:
        warn(
            f"Rows without the event cover on average only {seen.mean():.0%} of a period (see "
            f"{rows.who(survived[seen < 0.8])}), but each counts as a whole period survived, {remedy}"
        )
