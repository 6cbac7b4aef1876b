"""Targeted maximum likelihood: iterated expectations, corrected in each period by the weighted followers."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names, any_of
from ..cohort.periods import Periods
from ..errors import DataError, check_between, listing
from ..kernels.arrays import Floats, sum_by_cluster
from ..kernels.binary import expit, fit_fractions
from ..models import Hazard
from ..models.learners import read_learners
from ..weights import Weights
from ..weights.hazard import hazard_over
from ..weights.nuisance import NuisanceModels
from .cloning import iptw
from .followers import Arm, Followers
from .plan import Plans, named
from .question import Question
from .regressions import SequentialRegression, Step
from .result import Found, Standardized, Value, exact, joined, tabulate

EDGE = 1e-9  # keeps logits finite
LEAST_SEEN = 0.01  # of a period; keeps a weight finite


def tmle(
    cohort: Cohort,
    plans: Plans,
    *,
    outcome: str,
    weights: Weights,
    times: ArrayLike,
    competing: Names | None = None,
    floor: float = 0.01,
    pooled: bool | None = None,
    learners: Mapping[str, Any] | None = None,
    folds: int = 5,
    seed: int = 0,
) -> Standardized:
    r"""Estimate the risk had everyone followed each plan, in a way that needs only one set of models to be right.

    This is `iterated_expectations` with one more step in each period. Every prediction's logit is shifted by the
    :math:`\epsilon` for which the errors of the plan's followers, weighted as in `clone_censor_weight`, cancel:

    .. math:: \sum_i w_i \{\text{target}_i - \operatorname{expit}(\operatorname{logit} Q_i + \epsilon)\} = 0

    The estimate is consistent if the outcome models or the weight models are right. Standard errors come from the
    influence curve. They can be too small if the weight models are wrong, or if few people follow a plan.

    Parameters
    ----------
    cohort, plans, weights, competing
        As in `clone_censor_weight`. The weights say which column is treatment, and who was lost and when. If
        events and losses have exact times, inside periods, fit the censoring weights with ``model="cox"``.
    outcome, times, pooled
        As in `iterated_expectations`.
    floor : float
        The least that the running probability of keeping to the plan and the study may be, so that no weight exceeds
        1 / floor. The outcome models must make up for what this cuts off. Use 0 for no limit.
    learners : dict, optional
        scikit-learn classifiers or regressors in place of logistic models, under the key ``"outcome"`` or the column
        that a weight model explains: ``{"outcome": forest, "statin": forest}``. Their features are the formulas'
        terms, centred and scaled to a range of 1. Each person's predictions come from fits to other people.
    folds, seed : int
        Into how many groups the people are split for that, and the seed for the split and for unseeded learners.

    Examples
    --------
    >>> import mscm
    >>> cohort, history = mscm.simulate.statins(seed=1, censoring=False), "ldl + angina + age"
    >>> weights = mscm.treatment_weights(cohort, f"statin ~ statin_prev + {history}")
    >>> risks = mscm.tmle(cohort, ["never", "always"], outcome=f"statin + {history}", weights=weights, times=5)
    >>> bool(risks.summary().loc[("risk difference", "always", 5), "upper"] < 0)
    True
    """
    rows, found, arms, floored = rows_of(cohort), Found(), {}, []
    if floor != 0:
        check_between("floor", floor, 0, 1)
    nuisance = NuisanceModels.of(weights, rows)
    if nuisance.weighting.from_columns:
        raise DataError("tmle needs fitted probabilities, and cannot use a column of your own weights. Leave it out.")
    chosen = read_learners(rows, learners, [one.column for one in nuisance.weighting.corrections], folds, seed)
    nuisance = nuisance.relearnt(chosen)
    question = Question.weighted(nuisance, named(plans), times, competing)
    periods, times, most = question.periods, question.times, 1 / floor if floor else np.inf
    regression = SequentialRegression(question, outcome, pooled, chosen.get("outcome"))
    nuisance.warn_if_lost_inside(periods, question.last)

    # Weight each plan's followers as cloning does, and let them correct each regression.
    ipcw, other = _staying(nuisance, periods, regression.exposure)
    for name in question.regimes:
        weight, steps = iptw(question, name, nuisance), regression.backwards(name)
        arm = arms[name] = Arm(name, periods, weight[-1], nuisance.ipcw.at_outcome)
        decided, seen, onward = np.minimum(ipcw[:, None] * weight, most) * other[:, None]
        for measure in periods.causes:
            risk, influence = target(steps, measure, decided, seen[-1], onward[-1])
            risk = np.where(arm.unseen(periods.snapped(times)), np.nan, exact(risk))
            found.setdefault(measure, {})[name] = Value(risk, influence)
        if (cut := arm.weight[periods.number[arm.used] <= question.last] > most).any():
            floored.append(f"{cut.mean():.1%} of the rows that follow '{name}'")

    followers = Followers(periods, arms)
    notes = [regression.note, followers.report(times)]
    if chosen:
        shown = listing(f"{learner.name} for '{name}'" for name, learner in chosen.items())
        notes.append(f"Learners, cross-fitted in {folds} folds: {shown}.")
    if floored:
        notes.append(f"The floor cuts weights to {most:g} on {listing(floored, most=12)}.")
    variance = f"from the influence curve, clustered by {rows.unit}"
    facts = question.facts("Targeted maximum likelihood", weights=nuisance.label, variance=variance)
    table = tabulate(found, times, facts.start)
    return Standardized(facts, table, partial(joined, table, facts.start, followers), notes, followers)


def target(steps: list[Step], measure: str, decided: Floats, seen: Floats, onward: Floats) -> tuple[Floats, Floats]:
    """The loop of `iterated_expectations`, with each prediction fluctuated. Gives the risk and its influence curve:

        D = the sum over regressions of w (target - Q), plus Q_0 - risk

    w is the followers' weight as each treatment is `decided`, as the outcome is `seen`, or as they go `onward`.
    """
    rows = steps[0].regression.periods.rows
    risk, influence = np.empty(0), np.zeros((len(rows.ids), len(steps[0].regression.horizons)))

    def fluctuated(step: Step, y: Floats, Q: Floats, weight: Floats) -> Floats:
        Q = fluctuate(Q, step.own(Q[0]), step.own(y), weight[step.rows])
        influence[rows.person[step.rows], -y.shape[-1] :] += weight[step.rows, None] * step.own(y - Q[0])
        return Q

    for step in steps:
        ahead = step.from_next(risk)
        if step.models_leaving:  # those who stay stand for the survivors who leave
            ahead = fluctuated(step, ahead[0], step.regress(ahead[0], step.stayed), onward)
        Q = fluctuated(step, *step.regress_risk(measure, ahead), seen)
        for later in range(len(step.decisions) - 1, 0, -1):  # with several treatments, one decision at a time
            y = step.under_plan(Q, later)
            Q = fluctuated(step, y, step.regress(y, decision=later - 1), decided[later - 1])
        risk = step.under_plan(Q, 0)

    at_entry = step.own(risk)
    influence += at_entry - at_entry.mean(axis=0)
    return at_entry.mean(axis=0), sum_by_cluster(influence, rows.cluster[rows.first]) / len(rows.ids)


def fluctuate(Q: Floats, fitted: Floats, y: Floats, weight: Floats) -> Floats:
    """Shift every logit of Q by the epsilon for which the followers' weighted errors, y - `fitted`, sum to 0."""
    from scipy.special import logit

    if not len(followers := np.flatnonzero(weight)):
        return Q
    offset, y = logit(np.clip(fitted[followers], EDGE, 1 - EDGE)), y[followers]
    epsilon = fit_fractions(np.ones((len(y), 1)), y, weight[followers], offset)[0]
    epsilon[y.max(axis=0) < EDGE], epsilon[y.min(axis=0) > 1 - EDGE] = -np.inf, np.inf  # none has the event, or all do
    return expit(logit(np.clip(Q, EDGE, 1 - EDGE)) + epsilon)


def _staying(nuisance: NuisanceModels, periods: Periods, exposure: Floats) -> tuple[Floats, Floats]:
    """The weights for staying until a row's decisions, its outcome and the next row: the IPCW, and the rest.

    The rest is for follow-up that simply ends, as when the study closes, which is taken as random: `through` is one
    over the chance that it has not done so by a period's end. A row that is cut short counts for its `exposure` alone,
    so those who are often lost need more weight inside a period too: `inside` is 1 / E(exposure | covariates).
    """
    rows, period, ipcw = periods.rows, periods.number, nuisance.ipcw
    expected = np.ones(len(rows))
    for loss in nuisance.weighting.of_kind("censoring"):
        if isinstance(loss.denominator.family, Hazard):
            leaves = -np.expm1(-hazard_over(loss.denominator, periods.starts, periods.ends, period))
            missed = np.bincount(period, loss.y * (1 - exposure)) / np.maximum(np.bincount(period, leaves), EDGE)
            expected *= 1 - leaves * missed[period]
    inside = 1 / np.maximum(expected, LEAST_SEEN)

    could_go_on = np.bincount(period, ~(periods.ended | any_of(nuisance.weighting.losses, rows)))
    go_on = np.bincount(period, ~rows.last)
    through = np.cumprod(np.divide(could_go_on, go_on, out=np.ones(len(go_on)), where=go_on > 0))
    mean = np.bincount(period, exposure * inside) / np.maximum(np.bincount(period, periods.seen), 1)
    so_far = np.append(1, through)[period]
    other = so_far, so_far * exposure / np.where(exposure > 0, mean[period], 1), ~rows.last * through[period]
    return np.array([ipcw.at_start, ipcw.at_outcome * inside, np.roll(ipcw.at_start, -1)]), np.array(other)
