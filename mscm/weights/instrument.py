"""Signed weights from a time-varying instrument (Cui, Michael, Tanser and Tchetgen Tchetgen, 2023)."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort, Rows, rows_of
from ..cohort.columns import require_both
from ..errors import DataError, FitError, check_choice, listing, warn
from ..formulas import split_formula
from ..kernels.arrays import Flags, Floats, running_count, running_sum
from ..models import Binary
from .checks import warn_of_gaps
from .compliance import by_likelihood, by_prediction
from .formulas import fit_weight_model, read_formulas
from .stacked_variance import dependences_of
from .weighting import Correction, Weighting
from .weights import Weights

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

    .. math:: w(t) = \prod_{k \le t} \frac{(2Z_k - 1)(2A_k - 1) f^*(A_k)}{f(Z_k \mid H_k) \, \Delta(H_k)}

    .. math:: \Delta(H) = P(A = 1 \mid H, Z = 1) - P(A = 1 \mid H, Z = 0)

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
    rows, formulas = rows_of(cohort), read_formulas(treatment, numerator, example="A ~ L + Z")
    check_choice("link", link, ("logit", "probit"))
    if rows.subcohort is not None:
        raise DataError("iv_weights needs a whole cohort: no case-cohort estimator accepts negative weights.")
    z_name, z_formula = split_formula(instrument, "Z ~ L")
    a, z = _read_binary(rows, formulas.column, "treatment", link), _read_binary(rows, z_name, "instrument", link)

    if not rows.first.all() and not rows.changes(z.y).any():
        warn(
            f"'{z.name}' never changes within a person, yet each row counts as a new draw of it. This method needs a "
            "new instrument at each visit. If treatment is also fixed at entry, use one row for each person."
        )
    everything, logistic = np.arange(len(rows)), replace(a, link="logit")
    stabiliser = fit_weight_model(rows, formulas.numerator or "1", logistic, everything, by, "numerator")
    z_model = fit_weight_model(rows, z_formula, z, everything, by, "instrument")
    if z.name in stabiliser.design.variables or a.name in z_model.design.variables:
        raise DataError(
            f"The numerator may not contain the instrument '{z.name}', nor the instrument's model the treatment "
            f"'{a.name}', which comes after it. Use the previous row's treatment."
        )
    if compliance is None:
        delta, model, dependences = by_prediction(rows, a, z, formulas.denominator, by)
    else:
        delta, model, dependences = by_likelihood(rows, a, z, formulas.denominator, by, compliance)
    if (powerless := (np.abs(delta) < 1e-8) | ~z_model.modelled).any():
        raise FitError(
            f"The compliance difference is zero for {rows.who(powerless)}: on some rows '{z.name}' does not "
            f"vary, or does not move '{a.name}', and the weight would be infinite. Find a stronger instrument, or keep "
            "to the people and visits where it acts."
        )

    log_weight = running_sum(stabiliser.log_probability - z_model.log_probability - np.log(np.abs(delta)), rows.person)
    negative_factors = running_count((a.y != z.y) != (delta < 0), rows.person)
    with np.errstate(over="ignore"):  # an infinite value is refused, with the people concerned
        values = np.where(negative_factors % 2, -1, 1) * np.exp(log_weight)

    strength = _strength(rows, a.y, z.y, z_model.log_probability, delta, values)
    correction = Correction(
        "instrument", model, stabiliser, (*dependences_of(z_model, stabiliser), *dependences), z_model, strength
    )
    label = f"instrument weights for '{a.name}' by '{z.name}'"
    weighting = Weighting(rows, values, label, (correction,))
    warn_of_gaps(correction, label)
    _warn_if_weak(z.name, strength, values[rows.event])
    return Weights(weighting)


def _read_binary(rows: Rows, name: str, role: str, link: str) -> Binary:
    values = rows.columns.binary(name, f"This method needs a binary {role}: cut it at a meaningful value.")
    require_both(values, f"The {role} '{name}'")
    return Binary(name, values, np.ones(len(rows)), link)


def _strength(
    rows: Rows, treated: Flags, nudged: Flags, log_f: Floats, delta: Floats, weights: Floats
) -> dict[str, np.ndarray]:
    """The columns of `Weights.instrument_strength`."""
    visit = rows.visit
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
