"""Inverse-probability-of-censoring weights."""

import numpy as np

from ..cohort import Cohort
from ..errors import DataError, check_between, check_choice, warn
from ..kernels.arrays import Flags
from .hazard import hazard_ratio_weights
from .ratio import probability_ratio, read_formulas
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
        The same without the time-varying covariates (treatment may stay). Without it the weights are unstabilised.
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

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.macs(seed=1)
    >>> weights = mscm.censoring_weights(cohort, "censored ~ azt + cd4", "censored ~ azt", timing="start")
    >>> float(weights.to_series()[cohort.data.censored == 1].max())
    0.0
    """
    formulas = read_formulas(cohort, denominator, numerator, example="lost ~ treated + cd4")
    check_choice("model", model, ("logistic", "cox"))
    check_choice("timing", timing, ("end", "start"))
    histories = cohort._histories
    lost = read_losses(cohort, formulas.column)
    if ridge != 0:
        check_between("ridge", ridge, 0, np.inf)
    if (model == "cox" and timing != "end") or (model == "logistic" and ridge):
        raise DataError("timing= applies only to model='logistic', and ridge= only to model='cox'. Omit the other.")
    if model == "cox":
        if cohort._subcohort is not None:
            raise DataError("case_cohort_cox needs weights that are constant within a row. Use model='logistic'.")
        weights = hazard_ratio_weights(cohort, formulas, lost, by, ridge)
        if formulas.numerator is None and (weights._values > 100).any():
            warn(
                f"The probability of staying in the study ('{formulas.column}' = 0) falls below 1% for "
                f"{histories.who(weights._values > 100)}, so positivity is in doubt. End follow-up sooner, or try "
                "ridge=."
            )
        return weights
    if timing == "start" and lost.all():
        raise DataError(f"Column '{formulas.column}' is 1 on every row, so no outcome was seen. Check its coding.")
    at_end = timing == "end"
    rows = np.flatnonzero(~histories.event) if at_end else np.arange(len(lost))
    if len(rows) == 0:
        raise DataError(
            f"Every row ends in the outcome, so there is no '{formulas.column}' to model. Omit the weights."
        )
    weights, below = probability_ratio(
        cohort,
        formulas,
        kind="censoring",
        outcome=lost,
        rows=rows,
        by=by,
        lagged=at_end,
        unseen=None if at_end else lost,
    )
    if at_end and lost.any() and histories.first.all():
        warn(
            f"Each person has one row, and logistic weights for '{formulas.column}' only reach a person's later rows, "
            "so every weight is 1. Use model='cox', or split follow-up into periods."
        )
    improbable = ~lost & (below.log_observed < np.log(0.01))
    if improbable.any():
        warn(
            f"The probability of staying in the study ('{formulas.column}' = 0) is near zero for "
            f"{histories.who(improbable)}, so positivity is in doubt. Check their covariates, or end follow-up sooner."
        )
    return weights


def read_losses(cohort: Cohort, column: str) -> Flags:
    histories = cohort._histories
    lost = cohort._columns.binary(column, "Make one 0/1 column for each cause of censoring.")
    early = lost & ~histories.last
    if early.any():
        raise DataError(
            f"Column '{column}' is 1 before the last row of {histories.who(early)}. It should be 1 only on the row "
            "where the person is lost, and 0 while they stay."
        )
    both = lost & histories.event
    if both.any():
        raise DataError(
            f"Column '{column}' and the outcome '{cohort._roles['event']}' both end the follow-up of "
            f"{histories.who(both)}. Keep whichever came first."
        )
    return lost
