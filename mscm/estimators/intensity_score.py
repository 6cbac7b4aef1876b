"""The intensity score method for treatment switching (Tanaka, Matsuyama and Ohashi, 2008)."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort, Rows, rows_of
from ..cohort.checks import warn_if_clusters_are_few
from ..cohort.columns import require_both
from ..errors import DataError, FitError, check_between, check_choice
from ..formulas import split_formula
from ..kernels.arrays import Flags, Floats, sum_by_cluster, sum_by_person
from ..kernels.intensity import People, solve
from ..kernels.newton import NotConverged
from ..models import Binary, Estimate, Result
from ..weights.formulas import fit_weight_model
from .sample import HAZARD_NOTE, Trial

EQUATIONS = ("published", "uncorrected", "exponential", "recensored")


def intensity_score(
    cohort: Cohort,
    propensity: str,
    *,
    randomized: float | None = None,
    effect: str = "constant",
    equation: str = "published",
    censor_time: str | None = None,
    by: str | None = None,
) -> Result:
    r"""Estimate how much treatment at each visit lengthens life, when people switch treatments.

    Treatment at visit :math:`k` multiplies the expected survival time by :math:`e^{\beta(k)}`. The *intensity score*
    :math:`I(k) = S(k) - P\{S(k) = 1 \mid \text{history}\}` is the part of treatment that the history does not explain,
    and the method regresses log time on it. The variance is the sandwich stacked with the propensity model.

    Parameters
    ----------
    cohort : Cohort
        A person's k-th row is their k-th visit, from time 0 and without gaps.
    propensity : str
        A logistic model for the treatment received, such as ``"S ~ L + prev + arm"``. Without `by` it is pooled over
        visits.
    randomized : float, optional
        The known probability of treatment on each person's first row, which the model then leaves out.
    effect : {"constant", "per-visit", "linear"}
        The same effect at each visit (the paper's eq. 3), a free one (eq. 7), or a line in the visit's number.
    equation : {"published", "uncorrected", "exponential", "recensored"}
        ``"published"`` is the paper's eq. 5, which is only approximately consistent and may have no root;
        ``"uncorrected"`` omits its correction term, and overstates the effect. If the model holds, ``"exponential"`` is
        consistent without censoring, and ``"recensored"`` when all censoring is at `censor_time`. But ``"recensored"``
        leans hard on the model: in the paper's own simulation with 90% censored it tends to about 0.8 for a truth of
        0.5, where ``"exponential"`` stays within about 0.03 at every rate of censoring.
    censor_time : str, optional
        For ``"recensored"``, the column with each person's planned end of follow-up.
    by : str, optional
        Fit a separate propensity model for each level of this column, usually the visit, leaving out terms that are
        constant or redundant at that level. Where the treatment never varies, the intensity score is 0.

    Returns
    -------
    Result
        ``params["total"]`` is the effect summed over all visits, on the log-time scale. Its parts follow. If a
        treatment lowers the hazard only while it is taken, the model is wrong, and the total overstates the effect
        when many people's follow-up ends before the last visit.

    Examples
    --------
    >>> import mscm
    >>> fit = mscm.intensity_score(mscm.simulate.noncompliance(seed=1), "S ~ L + prev + arm", randomized=0.5)
    >>> list(fit.params.index)
    ['total', 'each visit']
    """
    check_choice("effect", effect, ("constant", "per-visit", "linear"))
    check_choice("equation", equation, EQUATIONS)
    trial = Trial(cohort, censor_time)
    rows = rows_of(cohort)
    person, visit = rows.person, rows.visit
    column, formula = split_formula(propensity, "S ~ L + prev")
    treated = rows.columns.binary(column)
    _check_switching(rows, column, treated)
    _check_censoring(rows, trial, equation)
    if by is not None:
        rows.columns.groups(by)  # checked here too, since with one randomised visit no model is fitted
    names, basis = _basis(effect, int(visit.max()) + 1)

    p, used, parts = np.zeros(len(rows)), np.arange(len(rows)), []
    if randomized is not None:
        check_between("randomized", randomized, 0, 1)
        p[rows.first], used = randomized, used[~rows.first]
    if len(used):
        model = fit_weight_model(rows, formula, Binary(column, treated, np.ones(len(rows))), used, by, "propensity")
        p[used] = np.where(treated, np.exp(model.log_probability), -np.expm1(model.log_probability))[used]
        parts = model.fitted
    received, expected = (sum_by_person(values[:, None] * basis[visit], person) for values in (treated, p))
    try:
        root = solve(
            People(trial.time, trial.event, trial.end, basis, received, expected, received - expected), equation
        )
    except NotConverged:
        raise FitError(_no_root(equation, effect)) from None

    # Fitting the propensity model moves each p by p (1 - p) x' d(theta), and the equations with it.
    terms = root.terms
    for part in parts:
        fit, own = part.solution, part.used
        slope = fit.x[:].T @ ((p * (1 - p))[own, None] * root.by_propensity(person[own], visit[own]))
        by_row = np.zeros((len(person), terms.shape[1]))
        by_row[own] = fit.residuals() @ (fit.inverse_information @ slope)
        terms = terms + sum_by_person(by_row, person)
    report = np.vstack([basis.sum(axis=0), np.eye(len(names))])
    warn_if_clusters_are_few(rows)
    terms = sum_by_cluster(terms, rows.cluster[rows.first])
    influence = report @ np.linalg.solve(root.jacobian, terms.T)[1:]
    title = f"Intensity score ({effect} effect over {len(basis)} visits, {equation} equation)"
    coef, covariance, notes = report @ root.theta[1:], influence @ influence.T, [*trial.facts.notes(), HAZARD_NOTE]
    estimate = Estimate(["total", *names], coef, covariance, "stacked", title, "hazard_ratio", notes, sign=-1)
    return Result(replace(estimate, nobs=len(rows), facts=trial.facts))


def _no_root(equation: str, effect: str) -> str:
    cause, remedies = "There may be too few events, or too few switches at some visit.", []
    if equation == "published":
        cause = "Its correction is a linear approximation, which breaks down when effects are large or imprecise."
    if effect != "constant":
        remedies.append("effect='linear'" if effect == "per-visit" else "effect='constant'")
    if equation != "exponential":
        remedies.append("equation='exponential'")
    remedy = " or ".join([*remedies, "rpsft"])
    return f"The {equation} equation has no root for effect='{effect}'. {cause} Try {remedy}."


def _basis(effect: str, visits: int) -> tuple[list[str], Floats]:
    if effect == "constant":
        return ["each visit"], np.ones((visits, 1))
    if visits < 2:
        raise DataError(f"Everyone has one row, so the effect cannot be '{effect}'. Use effect='constant'.")
    if effect == "linear":
        return ["visit 0", "change per visit"], np.column_stack([np.ones(visits), np.arange(visits)])
    return [f"visit {k}" for k in range(visits)], np.eye(visits)


def _check_switching(rows: Rows, column: str, treated: Flags) -> None:
    require_both(treated, f"Column '{column}'")
    began_treated, switches = treated[rows.first][rows.person], rows.changes(treated)
    for arm in (0, 1):
        later = ~rows.first & (began_treated == arm)
        if later.any() and not switches[later].any():
            raise DataError(
                f"Nobody who begins with '{column}' = {arm} ever switches. Their later treatment is certain (a "
                "structural zero), so it has no intensity score. Use rpsft, which needs only the randomisation."
            )


def _check_censoring(rows: Rows, trial: Trial, equation: str) -> None:
    if equation != "recensored":
        return
    early = ~trial.event if trial.end is None else ~trial.event & (trial.time < trial.end)
    if early.any():
        raise DataError(
            "equation='recensored' needs everyone who is censored to be censored at censor_time= (a column), which is "
            f"not so for {rows.who(early[rows.person])}. Pass it, or with drop-out use "
            "equation='exponential'."
        )
