"""Inverse-probability-of-censoring weights."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort, Rows, rows_of
from ..cohort.endings import read_ending, warn_if_finishers_are_lost
from ..errors import DataError, check_between, check_choice, warn
from ..kernels.arrays import Flags, Integers, previous, running_sum
from ..models import Binary, Hazard, Model
from .checks import finish
from .formulas import Formulas, fit_both, read_formulas
from .hazard import drifts_of, hazard_before_stop, shortfall_from_ties
from .weighting import Correction
from .weights import Weights


def censoring_weights(
    cohort: Cohort,
    denominator: str,
    numerator: str | None = None,
    *,
    model: str = "logistic",
    timing: str = "end",
    by: str | None = None,
    ridge: float = 0,
) -> Weights:
    r"""Weights that let the people who stay in a study stand in for similar people who were lost.

    With :math:`C_k = 1` on the row where a person is lost, the weight on row :math:`t` is

    .. math:: sw^\dagger(t) = \prod_{k < t} \frac{P(C_k = 0 \mid \text{numerator's covariates})}
                                                 {P(C_k = 0 \mid \text{denominator's covariates})}

    For several causes of censoring, call this once for each and multiply the results.

    Parameters
    ----------
    cohort : Cohort
    denominator : str
        A formula such as ``"lost ~ azt + age + cd4"``. Its left side is 1 on the last row of a person who was lost.
    numerator : str, optional
        The same without the time-varying covariates (treatment may stay, except in intention-to-treat trials).
        Without it the weights are unstabilised.
    model : {"logistic", "cox"}
        A logistic model pooled over rows suits equal periods. A Cox model, with Breslow's ties and baseline, suits
        exact times: the weight at t is then exp(cumulative hazard strictly before t), which changes inside a row.
        `cox`, `kaplan_meier` and `log_rank` evaluate it at each event time, so there is no need to split rows.
    timing : {"end", "start"}
        ``"end"``: the person was seen to survive the marked row and was lost at its end. The models use the rows
        without the outcome, and the product runs over earlier rows. ``"start"``, as in Hernán, Brumback and Robins
        (2000): the marked row's outcome was never seen. The models use every row, the product includes the current
        row, and the marked row gets weight 0, which takes it out of the outcome model.
    by : str, optional
        Fit separate models for each level of this column. Where nobody is lost, the factors are 1.
    ridge : float
        For the Cox model, a penalty of ridge * sum(a^2) / 2 on the log likelihood, with a the coefficient of a binary
        term or per standard deviation of any other. About 0.25 keeps rare terms finite; more weakens the correction.
        It does not repair positivity.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.macs(seed=1)
    >>> weights = mscm.censoring_weights(cohort, "censored ~ azt + cd4", "censored ~ azt", timing="start")
    >>> float(weights.to_series()[cohort.data.censored == 1].max())
    0.0
    """
    rows, formulas = rows_of(cohort), read_formulas(denominator, numerator, example="lost ~ treated + cd4")
    _check_options(model, timing, ridge)
    lost, at_end = read_ending(rows, formulas.column), timing == "end"
    warn_if_finishers_are_lost(rows, formulas.column, lost, unseen=not at_end)
    if model == "cox":
        return _from_hazards(rows, formulas, lost, by, ridge)
    could_be_lost = _could_be_lost(rows, formulas.column, lost, at_end)

    # Fit two models, divide, and multiply down each person's rows, on the log scale. Each model gives the
    # probability of what the row did, which on every row but a person's last is to stay.
    loss = Binary(formulas.column, lost, rows.sampling_weight)
    models = Correction("censoring", *fit_both(rows, formulas, loss, could_be_lost, by), at_end=at_end)
    log_factor = (models.numerator.log_probability if models.numerator else 0) - models.denominator.log_probability
    log_weight = running_sum(log_factor, rows.person)
    if at_end:  # staying to the end of a row matters only to later rows
        log_weight = previous(log_weight, rows.person)
    weighting = finish(models, log_weight, "censoring")
    _check_staying(models.denominator, at_end)
    return Weights(weighting)


def _from_hazards(rows: Rows, formulas: Formulas, lost: Flags, by: str | None, ridge: float) -> Weights:
    """The probability of staying until t is exp(-H(t-)), so the weight is exp(H_denominator(t-) - H_numerator(t-))."""
    if rows.subcohort is not None:
        raise DataError("case_cohort_cox needs weights that are constant within a row. Use model='logistic'.")
    loss = Hazard(formulas.column, replace(rows, event=lost), np.ones(len(rows)), efron=False, ridge=ridge)
    denominator, numerator = fit_both(rows, formulas, loss, np.arange(len(rows)), by)
    log_weight = hazard_before_stop(denominator) - (hazard_before_stop(numerator) if numerator else 0)

    models = Correction("censoring", denominator, numerator, at_end=True)
    weighting = finish(models, log_weight, "Cox censoring", drifts_of(denominator, numerator))
    later = shortfall_from_ties(denominator)[~rows.first]
    if len(later) and later.std() > 0.05:  # a shortfall that everyone shares does no harm
        warn(
            f"Many people leave ('{formulas.column}' = 1) at the very same times, and Cox weights then make up for too "
            "few of them. If people leave at the ends of periods, use model='logistic'."
        )
    if numerator is None and (large := weighting.values > 100).any():
        warn(
            f"The probability of staying in the study ('{formulas.column}' = 0) falls below 1% for "
            f"{rows.who(large)}, so positivity is in doubt. Check their covariates, or end follow-up sooner."
        )
    return Weights(weighting)


def _check_options(model: str, timing: str, ridge: float) -> None:
    check_choice("model", model, ("logistic", "cox"))
    check_choice("timing", timing, ("end", "start"))
    if ridge != 0:
        check_between("ridge", ridge, 0, np.inf)
    if (model == "cox" and timing != "end") or (model == "logistic" and ridge):
        raise DataError("timing= applies only to model='logistic', and ridge= only to model='cox'. Omit the other.")


def _could_be_lost(rows: Rows, column: str, lost: Flags, at_end: bool) -> Integers:
    """The rows to model. Nobody is lost at the end of a row that ends in the outcome."""
    if not at_end and lost.all():
        raise DataError(f"Column '{column}' is 1 on every row, so no outcome was seen. Check its coding.")
    if at_end and rows.event.all():
        raise DataError(f"Every row ends in the outcome, so there is no '{column}' to model. Omit the weights.")
    return np.flatnonzero(~rows.event) if at_end else np.arange(len(rows))


def _check_staying(model: Model, at_end: bool) -> None:
    rows, column, lost = model.rows, model.family.name, model.family.y
    if at_end and lost.any() and rows.first.all():
        warn(
            f"Each person has one row, and logistic weights for '{column}' only reach a person's later rows, "
            "so every weight is 1. Use model='cox', or split follow-up into periods."
        )
    if (improbable := ~lost & (model.log_probability < np.log(0.01))).any():
        warn(
            f"The probability of staying in the study ('{column}' = 0) is near zero for "
            f"{rows.who(improbable)}, so positivity is in doubt. Check their covariates, or end follow-up sooner."
        )
