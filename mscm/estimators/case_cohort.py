"""The weighted Cox model on a case-cohort sample (Lee, Hudgens, Cai and Cole, 2016)."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort
from ..cohort.rows import Subcohort
from ..cohort.windows import Windows
from ..errors import DataError, FitError, check_choice, warn
from ..kernels.arrays import Flags, Floats, first_rows, sum_by_person, weighted_gram
from ..kernels.newton import invert
from ..kernels.partial_likelihood import PartialLikelihood
from ..models import BaselineHazard, Estimate, Hazard, Model, Part, fit_model
from ..weights import Weights
from .cox import CoxResult
from .sample import Sample

METHODS = {"self-prentice": "Self-Prentice", "prentice": "Prentice", "lin-ying": "Lin-Ying", "borgan-ii": "Borgan II"}
MODEL = "the case-cohort Cox model"


def case_cohort_cox(
    cohort: Cohort,
    formula: str,
    *,
    weights: Weights | str | None = None,
    method: str = "self-prentice",
    variance: str = "design",
) -> CoxResult:
    """Fit a (marginal structural) Cox model to the cases and a random subcohort.

    Every case contributes its term to the weighted score. The methods differ in who stands in for the risk set.

    Parameters
    ----------
    cohort : Cohort
        Made with ``subcohort=`` and ``cohort_size=``, or by `draw_case_cohort`. For the paper's variance in a whole
        cohort, pass ``draw_case_cohort(cohort, 1)``.
    formula : str
        A right-hand side, with one treatment term or several.
    weights : Weights or str, optional
        Treatment and censoring weights. Do not include sampling weights: the method supplies what it needs.
    method : {"self-prentice", "prentice", "lin-ying", "borgan-ii"}
        ``"self-prentice"`` (the paper's eq. 2.8): the subcohort alone. ``"prentice"`` (eq. 2.9): the subcohort and
        the case that is failing. ``"lin-ying"``: every case throughout its follow-up, and the subcohort's non-cases
        weighted up to all non-cases. ``"borgan-ii"``: the same within sampling strata. As in R's ``cch``, ties follow
        Breslow under Self-Prentice and Efron otherwise. With a subcohort of 50 and 250 cases, the book's simulations
        find that ``"prentice"`` with ``variance="design"`` covers about 95%, and the others about 90%.
    variance : {"design", "robust"}
        ``"design"`` is the paper's eq. 3.1: a model-based part plus a part for drawing the subcohort. ``"robust"``
        (its "LY", for Lin and Ying's sandwich, which is not ``method="lin-ying"``) uses each person's score residual in
        place of the model. Both take the weights as known, and both can be too small when a few weights are large.

    Examples
    --------
    >>> import mscm
    >>> sample = mscm.simulate.case_cohort(seed=1)
    >>> weights = mscm.treatment_weights(sample, "a ~ l1 + l2", "a ~ 1", absorbing=True, by="visit")
    >>> mscm.case_cohort_cox(sample, "a", weights=weights, method="prentice").variance
    'design'
    """
    check_choice("method", method, list(METHODS))
    check_choice("variance", variance, ("design", "robust"))
    sample = Sample(cohort, weights, case_cohort=True)
    rows, subcohort = sample.rows, sample.rows.subcohort
    if subcohort is None:
        raise DataError("This is a whole cohort. Use cox, or declare a sample with Cohort(subcohort=, cohort_size=).")
    if len(subcohort.sizes) > 1 and method != "borgan-ii":
        raise DataError(f"method='{method}' assumes one sampling fraction. With sampling_strata, use 'borgan-ii'.")
    sample.require_events()

    notes = [*sample.notes(), f"The subcohort is {subcohort.member.sum():,} of {subcohort.sizes.sum():,} people."]
    if method in ("self-prentice", "prentice"):
        event = _cases_with_a_risk_set(sample, subcohort, notes)
        model = _subcohort_fit(sample, subcohort, formula, event, method)
        covariance, hazard = _subcohort_variance(sample, subcohort, model.parts[0], method, variance)
    else:
        model, covariance = _inverse_sampling_fit(sample, subcohort, formula, method, variance)
        hazard = model.parts[0].solution.baseline_hazard()
    (part,) = model.parts
    sample.check_numerator(model.variables)
    title = f"Case-cohort Cox model ({METHODS[method]})"
    estimate = Estimate.of(rows, part, covariance, variance, title, "hazard_ratio", notes + part.notes, sample.facts)
    sets, windows = part.solution.sets, Windows.of(rows, sample.used, None)
    return CoxResult(
        estimate, BaselineHazard(sets.times, sets.strata, *hazard, windows), predicts=model.for_prediction()
    )


def _cases_with_a_risk_set(sample: Sample, subcohort: Subcohort, notes: list[str]) -> Flags:
    """The events at which some subcohort member is at risk. A later case has nobody to be compared with."""
    rows, present = sample.rows, sample.weight != 0
    member = subcohort.member[rows.person] & present
    entered, left = (np.searchsorted(np.sort(edge[member]), rows.stop) for edge in (rows.start, rows.stop))
    alone = rows.event & present & (entered == left)
    if alone.sum() == sample.events:
        raise FitError("No subcohort member is at risk at any case's time. Check the subcohort column and the times.")
    if alone.any():
        notes.append(f"{alone.sum():,} of {sample.events:,} cases are left out: no subcohort member is at risk then.")
        warn(
            f"{notes[-1]} This concerns {rows.who(alone)}. Late risk sets are thin, so intervals may be too narrow. "
            "In simulations of such samples, method='prentice' with variance='design' came nearest to 95% coverage."
        )
    return rows.event & ~alone


def _subcohort_fit(sample: Sample, subcohort: Subcohort, formula: str, event: Flags, method: str) -> Model:
    """Self-Prentice or Prentice."""
    rows, prentice = sample.rows, method == "prentice"
    member = subcohort.member[rows.person]
    # A case from outside the subcohort is at risk only at the instant it fails, and only Prentice counts it then.
    start = np.where(member, rows.start, np.where(event, np.nextafter(rows.stop, -np.inf), rows.stop))
    follow_up, share = replace(rows, start=start, event=event), None if prentice else member.astype(float)
    hazard = Hazard(rows.roles.event, follow_up, sample.weight, efron=prentice, share=share)
    return fit_model(rows, formula, hazard, sample.used, label=MODEL)


def _subcohort_variance(
    sample: Sample, subcohort: Subcohort, part: Part, method: str, variance: str
) -> tuple[Floats, tuple[Floats, float]]:
    """The covariance of eq. 3.1 and the baseline hazard of eq. 5.1. Both use the subcohort alone."""
    fit, person = part.solution, sample.rows.person[sample.used]
    point = fit.point
    if method == "prentice":
        point = PartialLikelihood(
            point.beta, fit.x, fit.sets, fit.weight * subcohort.member[person], fit.event_weight, None
        )
    fraction = subcohort.member.sum() / subcohort.sizes.sum()
    hazard = fraction * fit.sets.sum_of_events(point.jump), fit.baseline_hazard()[1]
    if variance == "robust":
        return sample.covariance(fit, variance), hazard
    # The double sum of eq. 3.5 collapses, because the members' terms add up to zero at each time.
    terms = sum_by_person(point.risk_residuals(), person)
    meat = _model_part(point, fit.weight) + (1 - fraction) * terms.T @ terms
    bread = invert(point.information) / fit.spread
    return bread.T @ meat @ bread, hazard


def _inverse_sampling_fit(
    sample: Sample, subcohort: Subcohort, formula: str, method: str, variance: str
) -> tuple[Model, Floats]:
    """Lin-Ying or Borgan II: non-cases are a sample, without replacement, of the non-cases in their stratum."""
    sampled, everyone = subcohort.count(~subcohort.case), subcohort.sizes - subcohort.count(subcohort.case)
    if ((sampled < 2) & (sampled < everyone)).any():
        raise FitError(
            f"method='{method}' needs at least two subcohort members without the event in every sampling stratum. "
            "Merge the strata that have fewer."
        )
    stands_for = np.where(subcohort.case, 1.0, (everyone / np.maximum(sampled, 1))[subcohort.stratum])
    rows = sample.rows
    hazard = Hazard(rows.roles.event, rows, sample.weight, efron=True, share=stands_for[rows.person])
    model = fit_model(rows, formula, hazard, sample.used, label=MODEL)

    fit, person = model.parts[0].solution, rows.person[sample.used]
    scores = np.zeros((len(stands_for), len(fit.coef)))
    scores[person[first_rows(person)]] = fit.cluster_scores(person)  # it is people who were sampled
    meat = _model_part(fit.point, fit.weight) if variance == "design" else weighted_gram(scores, 1 / stands_for)
    for stratum in np.flatnonzero(sampled < everyone):
        own, m = scores[~subcohort.case & (subcohort.stratum == stratum)], sampled[stratum]
        centred = own - own.mean(axis=0)
        divisor = (m - 1) / m if method == "borgan-ii" else 1  # the two sources differ, and R follows each
        meat += (1 - m / everyone[stratum]) * centred.T @ centred / divisor
    return model, fit.bread.T @ meat @ fit.bread


def _model_part(point: PartialLikelihood, weight: Floats) -> Floats:
    """Eqs 3.3 and 3.4: sum_j w_j^2 [V2 + (E2 - E)(E2 - E)'], where E2 and V2 are E and its variance under w^2.

    With equal weights E2 = E, and this is the information.
    """
    squared = PartialLikelihood(
        point.beta, point.x, point.sets, point.weight * weight, point.event_weight**2, point.gone
    )
    return squared.information + weighted_gram(squared.mean - point.mean, squared.term_weight)
