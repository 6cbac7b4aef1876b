"""Clone, censor, weight: risks under plans, from the people who happened to follow them."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names
from ..errors import quoted, warn
from ..estimators.curves import TIMES_AT_ONCE
from ..kernels.arrays import Floats, previous, running_count, running_sum
from ..plots import Line
from ..weights import Weights
from ..weights.checks import warn_if_own_weights_are_missing
from ..weights.nuisance import NuisanceModels
from .followers import Arm, Followers, check_positivity
from .plan import Plans, named, on_rows
from .question import Question
from .result import Found, Standardized, Value, exact, tabulate


def clone_censor_weight(
    cohort: Cohort, plans: Plans, *, weights: Weights, times: ArrayLike, competing: Names | None = None
) -> Standardized:
    r"""Estimate the risk had everyone followed each plan, with no model for the outcome.

    Everyone is copied into every plan, and a copy is censored before the first row that goes against its plan. Those
    who remain stand for those who do not, with weight

    .. math:: w(t) = \prod_{k \le t} \frac{P(A_k = a_k \text{ under the plan})}{P(A_k = a_k \text{ in the cohort})}

    times the weight for loss to follow-up. Each plan's risk is a weighted Kaplan-Meier or Aalen-Johansen curve.
    Standard errors take the weights as known, and allow for the people that plans share.

    Parameters
    ----------
    cohort : Cohort
        Everyone starts at one time, and has rows on one schedule.
    plans : dict or list
        Plans by name, such as ``{"never": "never", "early": Plan(start_when="cd4 < 500")}``. Differences and ratios
        are against the first.
    weights : Weights
        `treatment_weights`, times any `censoring_weights`, fitted on `cohort`. Only their denominators are used. The
        treatment model must hold every confounder, and whatever the plans' conditions read if that guides treatment.
    times : float or list of float
        When to report.
    competing : str or list of str, optional
        0/1 columns for competing events, which are left to happen: the total effect. For the direct effect, omit
        this and give them censoring weights.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.statins(seed=1, censoring=False)
    >>> weights = mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl + angina + age")
    >>> plans = {"never": "never", "when high": mscm.Plan(start_when="ldl > 4", grace=1)}
    >>> risks = mscm.clone_censor_weight(cohort, plans, weights=weights, times=5)
    >>> bool(risks.params["risk difference", "when high", 5] < 0)
    True
    """
    nuisance = NuisanceModels.of(weights, rows_of(cohort))
    question = Question.weighted(nuisance, named(plans), times, competing)
    rows, periods, times, ipcw = question.rows, question.periods, question.times, nuisance.ipcw
    warn_if_own_weights_are_missing(rows, nuisance.weighting)
    if (own := rows.roles.own_weights) and own.conditioned_on:
        warn(f"The trials' weights leave {quoted(own.conditioned_on)} unbalanced. Take it out of their numerator.")
    nuisance.warn_if_lost_inside(periods, question.last)

    # Weight each plan's followers for treatment and for loss, and draw their curve.
    staying = np.prod([ipcw.at_stop, *(old.columns.numbers(x) for x, old in nuisance.weighting.from_columns)], axis=0)
    arms = {x: Arm(x, periods, iptw(question, x, nuisance)[-1], staying, ipcw.drifts) for x in question.regimes}

    variance = f"robust, clustered by {rows.unit}, with the weights taken as known"
    facts = question.facts("Cloned, censored and weighted", weights=nuisance.label, variance=variance)
    pieces, followers = np.split(times, range(TIMES_AT_ONCE, len(times), TIMES_AT_ONCE)), Followers(periods, arms)
    table = pd.concat([tabulate(_measures(followers, some), some, facts.start) for some in pieces])
    lines = partial(_lines, arms, periods.snapped(times)[-1])
    return Standardized(facts, table, lines, [followers.report(times)], followers)


def iptw(question: Question, name: str, nuisance: NuisanceModels) -> Floats:
    """A plan's inverse-probability-of-treatment weights: the running product of q / g, by treatment and row.

    A factor of 0 is the artificial censoring, so one formula does both jobs. Each row takes its treatments in order.
    """
    rows, treatments, every = question.rows, question.treatments, np.arange(len(question.rows))
    q, g = np.empty((2, len(rows), len(treatments)))
    for j, (treatment, natural) in enumerate(zip(treatments, nuisance.propensities, strict=True)):
        q[:, j] = on_rows(question.regimes[name][j], treatment, natural)[0][treatment.taken, every]
        g[:, j] = natural[treatment.taken, every]

    person = np.repeat(rows.person, len(treatments))
    deviated = running_count(q.ravel() == 0, person) > 0
    with np.errstate(over="ignore"):  # refused later, with the people concerned
        weight = np.exp(running_sum(np.log(np.where(deviated, 1, (q / g).ravel())), person)) * ~deviated

    asked = (q < 1) & ~previous(deviated, person).reshape(q.shape)
    for correction, own in zip(nuisance.treatments, asked.T, strict=True):
        check_positivity(name, correction, own)
    return weight.reshape(q.shape).T


def _measures(followers: Followers, times: Floats) -> Found:
    periods, found, times = followers.periods, Found(), followers.periods.snapped(times)
    for name, arm in followers.arms.items():
        contrasts = {measure: arm.estimate.counting(k, arm.passed(times)) for k, measure in enumerate(periods.causes)}
        own = {measure: (exact(arm.estimate.total(one)), arm.influence(one)) for measure, one in contrasts.items()}
        own["restricted mean"] = arm.restricted_mean(periods.starts[0], times)
        for measure, (estimate, influence) in own.items():
            found.setdefault(measure, {})[name] = Value(np.where(arm.unseen(times), np.nan, estimate), influence)
    return found


def _lines(arms: dict[str, Arm], until: float) -> list[Line]:
    lines = []
    for name, arm in arms.items():
        end = until if arm.estimate.survival[-1] == 0 else min(until, arm.end)
        steps, band = np.append(arm.steps()[arm.steps() < end], end), arm.band(end)
        # A step at the very end would have no width, so it and its band could not be seen.
        beyond = end + 0.02 * (end - steps[0])
        band = [np.append(band[0], beyond), *(np.append(limit, limit[-1]) for limit in band[1:])]
        lines.append(
            Line(name, np.append(steps, beyond), arm.survival(np.append(steps, end)), band, count=arm.count_at_risk)
        )
    return lines
