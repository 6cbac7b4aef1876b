"""Clone, censor, weight: risks under plans, from the people who happened to follow them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names, any_of, read_competing
from ..display import describe_size
from ..estimators.cumulative_incidence import TIMES_AT_ONCE
from ..kernels.arrays import Floats
from ..models import Binary
from ..plots import Line
from ..weights import Weights
from ..weights.own import warn_if_own_weights_are_missing
from .clones import Arm, Clones
from .following import Denominators, check_condition, follow
from .measures import Found, Value, tabulate
from .plan import Plans, read_plans
from .result import Standardized
from .schedule import check_schedule, read_horizons
from .staying import warn_if_lost_inside_periods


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
    rows = rows_of(cohort)
    check_schedule(rows)
    times, denominators = read_horizons(rows, times), Denominators.of(weights, rows)
    rules = read_plans(plans, denominators.when)
    warn_if_own_weights_are_missing(rows, denominators.weighting)
    endings = {} if competing is None else read_competing(rows, competing, denominators.weighting.losses)
    losses = [correction.column for correction in denominators.weighting.of_kind("censoring")]
    either = replace(rows, event=rows.event | any_of(endings, rows))

    arms = {}
    for name, rule in rules.items():
        check_condition(rows, rule, denominators.treatment.family.name, [*endings, *losses])
        arms[name] = Arm(either, follow(rows, name, rule, denominators), denominators.drifts, rows.event)

    for loss in denominators.weighting.of_kind("censoring"):
        if isinstance(loss.denominator.family, Binary):
            warn_if_lost_inside_periods(loss, either.event, times[-1])

    pieces = np.split(times, range(TIMES_AT_ONCE, len(times), TIMES_AT_ONCE))
    table = pd.concat([tabulate(_measures(arms, some, bool(endings)), some) for some in pieces])
    clones = Clones(rows, arms)
    notes = [f"{describe_size(len(rows.ids), len(rows), int(rows.event.sum()))}.", denominators.note]
    notes.append(clones.report(times))
    notes.append(f"Standard errors: robust, clustered by {rows.unit}, with the weights taken as known.")
    return Standardized("Cloned, censored and weighted", table, partial(_lines, arms, times[-1]), notes, clones)


def _measures(arms: dict[str, Arm], times: Floats, competing: bool) -> Found:
    found: Found = {}
    for name, arm in arms.items():
        curve, passed = arm.estimate, arm.passed(times)
        worths = {"risk": curve.counting(0, passed)}
        if competing:
            worths["competing risk"] = curve.counting(1, passed)
        # An event of either kind at s takes t - s away from the time that is free of both.
        worths["restricted mean"] = -np.maximum(times - curve.sets.times[:, None], 0) * np.ones((2, 1, 1))
        for measure, worth in worths.items():
            estimate = curve.total(worth) + (times - arm.start.min() if measure == "restricted mean" else 0)
            value = Value(np.where(arm.unseen(times), np.nan, estimate), arm.influence(worth))
            found.setdefault(measure, {})[name] = value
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
