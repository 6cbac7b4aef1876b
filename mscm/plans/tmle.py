"""Targeted maximum likelihood: iterated expectations, corrected in each period by the weighted followers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, Rows, rows_of
from ..cohort.endings import Names, any_of, read_competing
from ..errors import DataError, check_between, check_count, listing, quoted
from ..kernels.arrays import Floats, Integers
from ..plots import Line
from ..weights import Weights
from ..weights.weighting import Weighting
from .backward import Backward, Targeting
from .clones import Arm, Clones
from .following import Denominators, follow
from .grid import Grid
from .learners import Learner, Logistic
from .measures import Found, Value, tabulate
from .outcome_terms import OutcomeTerms
from .plan import Plans, read_plans
from .result import Standardized
from .schedule import check_schedule
from .staying import Staying, within_periods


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
    rows = rows_of(cohort)
    check_schedule(rows)
    if floor != 0:
        check_between("floor", floor, 0, 1)
    weighting = Denominators.of(weights, rows).weighting
    if weighting.from_columns:
        raise DataError("tmle needs fitted probabilities, and cannot use a column of your own weights. Leave it out.")
    chosen, fold = _read_learners(rows, weighting, learners, folds, seed)
    weighting = _relearn(weighting, chosen, fold)
    staying = Staying.of(weighting, rows)
    denominators = replace(Denominators.of(Weights(weighting), rows), staying=staying.now, drifts=())
    rules = read_plans(plans, denominators.when)

    losses = weighting.of_kind("censoring")
    ended = {} if competing is None else read_competing(rows, competing, weighting.losses)
    grid = Grid(rows, times, {loss.column: loss.y for loss in losses if not loss.at_end}, ended, weighted=True)
    grid.endings += [loss.column for loss in losses if loss.at_end]
    terms = OutcomeTerms(grid, outcome, denominators.treatment.family.name)
    backward = Backward(terms, pooled, chosen.get("outcome", Logistic()), fold * ("outcome" in chosen))
    within = within_periods(weighting, grid)
    now, onward = _for_other_censoring(grid, any_of({loss.column: loss.y for loss in losses}, rows), within)

    found: Found = {}
    arms, floored, most = {}, [], 1 / floor if floor else np.inf
    for name, rule in rules.items():
        options, followers = terms.under(name, rule), follow(rows, name, rule, denominators)
        arm = arms[name] = Arm(replace(rows, event=rows.event | grid.competed), followers, (), rows.event)
        weight = followers.weight * (grid.period < grid.length)
        targeting = Targeting(
            np.minimum(weight * within, most) * now, np.minimum(weight * staying.onward, most) * onward
        )
        for measure, value in backward.risks(options, targeting).items():
            estimate = np.where(arm.unseen(grid.times), np.nan, value.estimate)
            found.setdefault(measure, {})[name] = Value(estimate, value.influence)
        if (weight > most).any():
            floored.append(f"{np.mean(weight[weight > 0] > most):.1%} of the rows that follow '{name}'")

    clones = Clones(rows, arms)
    notes = [grid.size, backward.note, denominators.note, clones.report(grid.times)]
    if chosen:
        shown = listing(f"{learner.name} for '{name}'" for name, learner in chosen.items())
        notes.append(f"Learners, cross-fitted in {folds} folds: {shown}.")
    if floored:
        notes.append(f"The floor cuts weights to {most:g} on {listing(floored, most=12)}.")
    notes.append(f"Standard errors: from the influence curve, clustered by {rows.unit}.")
    lines = [_line(name, value, grid, arms[name]) for name, value in found["risk"].items()]
    return Standardized("Targeted maximum likelihood", tabulate(found, grid.times), partial(list, lines), notes, clones)


def _read_learners(
    rows: Rows, weighting: Weighting, learners: Mapping[str, Any] | None, folds: int, seed: int
) -> tuple[dict[str, Learner], Integers]:
    """The learners by what they explain, and each row's fold. A person, or a cluster, lies in just one."""
    check_count("folds", folds, least=2)
    check_count("seed", seed, least=0)
    keys = ["outcome", *(correction.column for correction in weighting.corrections)]
    if learners is not None and (not isinstance(learners, Mapping) or set(learners) - set(keys)):
        raise DataError(f"learners must be a dict, and its keys must be among {quoted(keys, most=10)}.")
    if learners and folds > rows.cluster.max() + 1:
        raise DataError(f"folds={folds} is more than the number of independent people or clusters. Use fewer.")
    fold = np.random.default_rng(seed).permutation(rows.cluster.max() + 1)[rows.cluster] % folds
    return {name: Learner(one, folds, seed) for name, one in (learners or {}).items()}, fold


def _relearn(weighting: Weighting, chosen: dict[str, Learner], fold: Integers) -> Weighting:
    corrections = [
        replace(one, denominator=chosen[one.column].refit(one.denominator, fold)) if one.column in chosen else one
        for one in weighting.corrections
    ]
    return replace(weighting, corrections=tuple(corrections))


def _for_other_censoring(grid: Grid, lost: np.ndarray, within: Floats) -> tuple[Floats, Floats]:
    """Follow-up that simply ends, as when the study closes, is taken as random. Those who go on stand for it too."""
    rows, period = grid.rows, grid.period
    could_go_on = np.bincount(period, ~(rows.event | grid.competed | lost))
    go_on = np.bincount(period, ~rows.last)
    through = np.cumprod(np.divide(could_go_on, go_on, out=np.ones(len(go_on)), where=go_on > 0))
    mean_exposure = np.bincount(period, grid.exposure * within) / np.maximum(np.bincount(period, grid.seen), 1)
    now = np.append(1, through)[period] * grid.exposure / np.where(grid.exposure > 0, mean_exposure[period], 1)
    return now, np.where(rows.last, 0.0, through[period])


def _line(name: str, risk: Value, grid: Grid, arm: Arm) -> Line:
    times, (estimate, _, lower, upper) = np.append(grid.starts[0], grid.times), risk.columns("risk").T
    survival, *limits = (np.append(1, 1 - values) for values in (estimate, upper, lower))
    return Line(name, times, survival, [times, *limits], steps=False, count=arm.count_at_risk)
