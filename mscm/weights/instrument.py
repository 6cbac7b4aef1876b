"""Signed weights from a time-varying instrument (Cui, Michael, Tanser and Tchetgen Tchetgen, 2023)."""

import numpy as np

from ..cohort import Cohort
from ..cohort.columns import require_both
from ..errors import DataError, FitError, check_choice, listing, warn
from ..formulas import split_formula
from ..kernels.arrays import Flags, Floats, running_sum
from .compliance import by_likelihood, by_prediction
from .probability import fit_probabilities
from .ratio import baseline_covariates, read_formulas, warn_of_gaps
from .weights import Origin, Weights

WEAK = 10  # the usual rule of thumb for a first-stage F statistic, which we also apply to the effective events


def iv_weights(
    cohort: Cohort,
    *,
    treatment: str,
    instrument: str,
    numerator: str,
    by: str | None = None,
    link: str = "logit",
    compliance: str | None = None,
) -> Weights:
    r"""Weights that remove unmeasured confounding by means of a 0/1 instrument :math:`Z`.

    With :math:`H` the history before the instrument, the weight is a product over the person's rows so far:

    .. math:: w(t) = \prod_{k \le t} \frac{(2Z_k - 1)(2A_k - 1) f^*(A_k)}{f(Z_k \mid H_k) \, \Delta(H_k)}, \qquad
              \Delta(H) = P(A = 1 \mid H, Z = 1) - P(A = 1 \mid H, Z = 0)

    A factor is negative where treatment goes against the instrument. Only `cox` accepts such weights. The compliance
    difference :math:`\Delta` must not depend on the unmeasured confounders.

    Parameters
    ----------
    cohort : Cohort
        Each row is a visit.
    treatment : str
        The model for treatment given the history and the instrument, such as ``"A ~ L + A_prev + Z"``.
    instrument : str
        The model for the instrument given the history, such as ``"Z ~ L + A_prev + Z_prev"``.
    numerator : str
        The logistic model for :math:`f^*`: past treatment, and any baseline covariates of the outcome model.
    by : str, optional
        Fit separate models for each level of this column, usually the visit.
    link : {"logit", "probit"}
        The link :math:`F` of the treatment, instrument and compliance models.
    compliance : str, optional
        A right-hand side that models :math:`\Delta = F(\alpha'c)` directly, as in the paper's simulation. `treatment`
        then leaves out the instrument, and :math:`P(A = 1) = F(\theta'x)(1 - \Delta) + Z\Delta`.

    Examples
    --------
    >>> import mscm
    >>> weights = mscm.iv_weights(
    ...     mscm.simulate.iv(seed=1),
    ...     treatment="A ~ L + A_prev + Z", instrument="Z ~ L + A_prev + Z_prev", numerator="A ~ A_prev", by="visit",
    ... )
    >>> list(weights.instrument_strength().columns)
    ['rows', 'compliance', 'F', 'negative']
    """
    formulas = read_formulas(cohort, treatment, numerator, example="A ~ L + Z")
    check_choice("link", link, ("logit", "probit"))
    if cohort._subcohort is not None:
        raise DataError("iv_weights needs a whole cohort: no case-cohort estimator accepts negative weights.")
    a_name, (z_name, z_formula) = formulas.column, split_formula(instrument, "Z ~ L")
    treated, nudged = (_read_binary(cohort, *pair) for pair in [(a_name, "treatment"), (z_name, "instrument")])
    histories, rows = cohort._histories, np.arange(len(treated))

    above = fit_probabilities(
        cohort, formulas.numerator or "1", column=a_name, outcome=treated, rows=rows, by=by, role="numerator"
    )
    below = fit_probabilities(
        cohort, z_formula, column=z_name, outcome=nudged, rows=rows, by=by, role="instrument", link=link
    )
    if z_name in above.design.variables or a_name in below.design.variables:
        raise DataError(
            f"The numerator may not contain the instrument '{z_name}', nor the instrument's model the treatment "
            f"'{a_name}', which comes after it. Use the previous row's treatment."
        )
    arguments = cohort, a_name, z_name, treated, nudged, formulas.denominator, by, link
    difference = by_prediction(*arguments) if compliance is None else by_likelihood(*arguments, compliance)
    powerless = (np.abs(difference.delta) < 1e-8) | ~below.modelled
    if powerless.any():
        raise FitError(
            f"The compliance difference is zero for {histories.who(powerless)}: on some rows '{z_name}' does not "
            f"vary, or does not move '{a_name}', and the weight would be infinite. Find a stronger instrument, or keep "
            "to the people and visits where it acts."
        )

    log_weight = running_sum(
        above.log_observed - below.log_observed - np.log(np.abs(difference.delta)), histories.person
    )
    flips = running_sum(((treated != nudged) != (difference.delta < 0)).astype(float), histories.person)
    with np.errstate(over="ignore"):  # Weights refuses an infinite value
        values = (1 - 2 * (flips % 2)) * np.exp(log_weight)
    strength = _strength(cohort, treated, nudged, below.log_observed, difference.delta, values)
    origin = Origin(
        f"instrument weights for '{a_name}' by '{z_name}'",
        difference.models | below.models | above.models,
        baseline_covariates(cohort, (*above.design.variables, by)),
        (*above.dependences(+1), *below.dependences(-1), *difference.dependences),
        strength,
    )
    weights = Weights(cohort, values, origin)
    warn_of_gaps(cohort, rows, origin.label)
    _warn_if_weak(z_name, strength, values[histories.event])
    return weights


def _read_binary(cohort: Cohort, name: str, role: str) -> Flags:
    values = cohort._columns.binary(name, f"This method needs a binary {role}: cut it at a meaningful value.")
    require_both(values, f"The {role} '{name}'")
    return values


def _strength(
    cohort: Cohort, treated: Flags, nudged: Flags, log_f: Floats, delta: Floats, weights: Floats
) -> dict[str, np.ndarray]:
    """The columns of `Weights.instrument_strength`, with visit k each person's k-th row."""
    visit = running_sum(np.ones(len(delta)), cohort._histories.person).astype(np.intp) - 1
    count = np.bincount(visit)

    def mean(values: np.ndarray) -> Floats:
        return np.bincount(visit, values) / count

    # The mean of this contrast estimates the average compliance difference without trusting the treatment model.
    contrast = np.sign(delta) * (2 * nudged - 1) * (treated - mean(treated)[visit]) * np.exp(-log_f)
    variance = mean((contrast - mean(contrast)[visit]) ** 2)
    f = np.divide(
        (count - 1) * mean(contrast) ** 2, variance, out=np.where(mean(contrast) > 0, np.inf, 0), where=variance > 0
    )
    return {"rows": count, "compliance": mean(delta), "F": f, "negative": mean(weights < 0)}


def _warn_if_weak(name: str, strength: dict[str, np.ndarray], event_weights: Floats) -> None:
    advice = "The estimate may be wild or may not exist, and its interval may mislead. See .instrument_strength()."
    weak = np.flatnonzero(strength["F"] < WEAK)
    if len(weak):
        warn(f"'{name}' is a weak instrument: its F statistic is below {WEAK} at visit {listing(weak)}. {advice}")
    elif len(event_weights):
        # Positive and negative weights cancel, so many events can carry the information of very few.
        effective = max(event_weights.sum(), 0) ** 2 / (event_weights**2).sum()
        if effective < WEAK:
            warn(
                f"'{name}' is a weak instrument for so few events: weighted, the {len(event_weights):,} events "
                f"are worth {effective:.1f}. {advice}"
            )
