"""Inverse-probability-of-treatment weights."""

import numpy as np

from ..cohort import Cohort
from ..cohort.columns import require_both
from ..errors import DataError, FitError, check_choice, warn
from ..kernels.arrays import Flags
from .other_treatments import other_treatment_weights
from .probability import Probabilities
from .ratio import probability_ratio, read_formulas
from .weights import Weights


def treatment_weights(
    cohort: Cohort,
    denominator: str,
    numerator: str | None = None,
    *,
    absorbing: bool = False,
    by: str | None = None,
    family: str = "binary",
) -> Weights:
    r"""Weights that break the link between a treatment and its measured confounders.

    The weight on a person's row :math:`t` is a product over their rows so far, the current one included:

    .. math:: sw(t) = \prod_{k \le t} \frac{P(A_k = a_k \mid \text{numerator's covariates})}
                                           {P(A_k = a_k \mid \text{denominator's covariates})}

    Both probabilities come from models pooled over rows.

    Parameters
    ----------
    cohort : Cohort
        Each row is one treatment decision, made at the row's start.
    denominator : str
        A formula such as ``"azt ~ age + cd4 + rcs(month, 5)"``, with every confounder, baseline or time-varying.
    numerator : str, optional
        The same without the time-varying confounders. Baseline covariates that stay here must also go in the
        outcome model. Without a numerator the weights are unstabilised.
    absorbing : bool
        True if treatment never stops once started. The models then use each person's rows up to and including the
        first treated one, and later factors are 1. If False, put the previous row's treatment in both formulas.
    by : str, optional
        Fit separate models for each level of this column, leaving out terms that are constant at that level.
    family : {"binary", "categorical", "normal"}
        A logistic model for a 0/1 treatment, a multinomial one for several levels, or a linear one for a dose. The
        last puts normal densities of constant variance in place of the probabilities, and needs a numerator.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.macs(seed=1)
    >>> weights = mscm.treatment_weights(cohort, "azt ~ cd4_0 + cd4 + month", "azt ~ cd4_0 + month", absorbing=True)
    >>> list(weights.models)
    ['azt: denominator', 'azt: numerator']
    """
    formulas = read_formulas(cohort, denominator, numerator, example="treated ~ age + cd4")
    check_choice("absorbing", absorbing, (True, False))
    check_choice("family", family, ("binary", "categorical", "normal"))
    if family != "binary":
        if absorbing:
            raise DataError("absorbing=True is for a 0/1 treatment. Put the previous row's treatment in the formulas.")
        return other_treatment_weights(cohort, formulas, family, by)
    histories, column = cohort._histories, formulas.column
    treated = cohort._columns.binary(column, "Recode it as 0 and 1, or pass family='categorical' or 'normal'.")
    require_both(treated, f"Column '{column}'", FitError)
    treated_before = np.roll(treated, 1) & ~histories.first
    stops = treated_before & ~treated
    if absorbing and stops.any():
        raise DataError(
            f"Treatment '{column}' stops for {histories.who(stops)}, but absorbing=True says that it never does. Carry "
            "the 1 forward, or pass absorbing=False and put the previous row's treatment in the formulas."
        )
    rows = np.flatnonzero(~treated_before) if absorbing else np.arange(len(treated))
    weights, below = probability_ratio(cohort, formulas, kind="treatment", outcome=treated, rows=rows, by=by)
    if not absorbing and by is None and treated_before.sum() >= 50 and not stops.any():
        warn(
            f"Nobody ever stops '{column}', yet each treated row is modelled as a new decision. "
            "Pass absorbing=True if treatment is permanent."
        )
    _check_positivity(cohort, column, treated, below)
    return weights


def _check_positivity(cohort: Cohort, column: str, treated: Flags, fit: Probabilities) -> None:
    """Warn of rows that did something nearly impossible, or that could hardly have done anything else."""
    if not fit.modelled.any():
        return
    own = np.exp(fit.log_observed)
    # Starting in any one month is always unlikely, so 'nearly impossible' is relative to the average row.
    share = treated[fit.modelled].mean()
    extreme = fit.modelled & ((own < np.where(treated, share, 1 - share) / 100) | (own > 1 - 1e-6))
    if extreme.any():
        smallest = np.minimum(own, -np.expm1(fit.log_observed))[extreme].min()
        warn(
            f"The probability of one value of '{column}' is near zero (down to {smallest:.2g}) for "
            f"{cohort._histories.who(extreme)}, so positivity is in doubt. Check their covariates, and consider "
            "restricting the study to people who could receive either treatment."
        )
