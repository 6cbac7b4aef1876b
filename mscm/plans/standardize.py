"""Standardised survival curves, risk differences and restricted means under fixed treatment plans."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort, Rows, rows_of
from ..cohort.periods import ROUNDING, Periods, read_horizons
from ..errors import DataError, quoted, warn
from ..estimators.curves import Curve
from ..kernels.arrays import Floats
from ..kernels.binary import expit
from ..models.result import Result
from ..resampling.bootstrap import check_analysis
from .delta import DeltaMethod, why_no_intervals
from .plan import AnyPlan, Plan, Plans, named, strategy_of
from .prediction import PlanDesign, Predictor, Timetable
from .result import CURVE, Found, Standardized, Value, curves, exact, tabulate, with_bootstrap

FEW_STEPS = 60  # of a curve, in a stretch of time: so few are quicker to work out one by one


def standardize(
    cohort: Cohort,
    analysis: Callable[[Cohort], Result],
    *,
    treatment: str,
    times: ArrayLike,
    plans: Plans = ("never", "always"),
    cumulative: str | None = None,
    replicates: int | None = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Standardized:
    r"""Estimate what would have happened had the whole cohort followed each treatment plan.

    The outcome model predicts each person's survival from their baseline covariates and the plan, and we average.
    So the model must have the right form for the effect of a whole history of treatment. With current treatment alone,
    it understates an effect that builds up.

    A pooled logistic model's periods are taken as in `g_formula`, so it is fitted again if some rows are cut short. If
    events have exact times, a risk between the ends of two periods lies on the straight line between theirs.

    Intervals come from the delta method. With :math:`n` people, person :math:`i` moves the mean survival
    :math:`\bar S` by being in the average, through the coefficients, and through a Cox model's baseline hazard:

    .. math:: \phi_i = \frac{S_i - \bar S}{n} + \frac{\partial \bar S}{\partial \beta} \Delta_i \beta
        + \sum_k \frac{\partial \bar S}{\partial \lambda_k} \Delta_i \lambda_k

    The variance is the sum of :math:`\phi^2` over people, or over clusters. It takes the weights as known, unless the
    fit has ``variance="stacked"``. Where the formula would mislead, there are no intervals and the display says why.

    Parameters
    ----------
    cohort : Cohort
    analysis : function
        Takes a Cohort, fits the weights, and returns a fit from `cox` or `pooled_logistic`. Its formula may hold
        baseline covariates, the Cohort's time columns, `treatment`, and its lags and running sum (``a_prev``,
        ``a_prev_prev``, ``a_cum``, as `person_time` makes them), in any combination. Write products with treatment in
        the formula: a plan cannot change any other column that was made from it. `strata` may be a baseline covariate
        or `treatment`.
    treatment : str
        The 0/1 treatment column.
    times : float or list of float
        When to report. The restricted mean is the mean time alive from the start of follow-up to each.
    plans : list or dict
        ``"never"``, ``"always"``, or a time at which everyone starts and stays on; a dict gives them names. Differences
        and ratios are against the first. If the model needs the rows' schedule, treatment starts with the first period
        that begins at or after that time. For any other `Plan`, use `clone_censor_weight`.
    cumulative : str, optional
        The column with the time on treatment before each row's start, if it has another name than ``a_cum``.
    replicates : int, optional
        Resamples for `bootstrap` percentile intervals, with the weights refitted, in place of the delta method's.
    seed, n_jobs : int
        As in `bootstrap`.

    Examples
    --------
    >>> import mscm
    >>> def analysis(cohort):
    ...     weights = mscm.treatment_weights(cohort, "a ~ l1 + l2", "a ~ 1", absorbing=True, by="visit")
    ...     return mscm.cox(cohort, "a", weights=weights)
    >>> cohort = mscm.simulate.case_cohort(seed=1, hazard_ratio=0.5, subcohort=None)
    >>> risks = mscm.standardize(cohort, analysis, treatment="a", times=0.5).summary()
    >>> bool(risks.loc[("risk difference", "always", 0.5), "upper"] < 0)
    True
    """
    check_analysis(cohort, analysis)
    rows, starts = rows_of(cohort), {name: _start_of(name, plan) for name, plan in named(plans).items()}
    times = read_horizons(rows, times, max(rows.tolerance, ROUNDING / 10))
    grid = np.linspace(rows.start.min(), times[-1], 101)

    def estimate(resample: Cohort) -> Found:
        return _measures(Predictor(analysis(resample), treatment, cumulative), starts, times, grid)

    predictor = Predictor(analysis(cohort), treatment, cumulative)
    _warn_if_other_people(rows, predictor)
    if predictor.periods and predictor.periods.exact_times and predictor.model.baseline is None:
        _check_straight(predictor.periods, times)
    found = _measures(predictor, starts, times, grid)
    notes = with_bootstrap(cohort, found, estimate, replicates, seed, n_jobs)
    table, lines, finish, variance = tabulate(found, times, grid[0]), curves(found, grid, steps=True), None, None
    if replicates is None and (reason := why_no_intervals(predictor)):
        notes = [reason]
    elif replicates is None:
        delta = DeltaMethod(predictor, starts, found, times, grid)
        finish, lines, notes, variance = cache(delta.table), cache(delta.lines), [], delta.variance
    facts = replace(predictor.estimate.facts, method="Standardised to the whole cohort", plans=tuple(starts))
    facts = replace(facts, start=grid[0], variance=variance)
    return Standardized(facts, table, lines, _assumption(predictor) + notes, finish=finish)


def mean_survival(predictor: Predictor, plan: Timetable) -> Floats:
    """The mean over people of S(t | their covariates, the plan), after 0, 1, 2, ... of the curve's steps."""
    baseline, total = predictor.model.baseline, np.zeros(len(plan.steps))
    period = np.searchsorted(plan.start, plan.steps) - 1
    few = len(plan.steps) < FEW_STEPS * len(plan.start) * len(predictor.windows.levels)
    for people in predictor.blocks(len(plan.start) + (len(plan.steps) if few else FEW_STEPS)):
        design = PlanDesign(predictor, plan, people)
        if baseline is None:
            total += np.cumprod(1 - expit(design.linear), axis=1).sum(axis=0)
        elif few:
            jumps = baseline.jumps_at(plan.steps, design.stratum[:, period] if predictor.strata else 0)
            total += np.exp(-np.cumsum(np.exp(design.linear)[:, period] * jumps, axis=1)).sum(axis=0)
        else:  # the same, a stretch and a stratum at a time
            survival = np.ones(len(people))
            for k, stratum in product(np.unique(period), np.unique(design.stratum)):
                own = design.stratum[:, k] == stratum
                hazard = np.cumsum(baseline.jumps_at(plan.steps, stratum)[period == k])
                total[period == k] += _survivors(survival[own], np.exp(design.linear[own, k]), hazard)
                survival[own] *= np.exp(-np.exp(design.linear[own, k]) * hazard[-1])
    return np.append(1.0, total / len(predictor.rows.ids))


def _survivors(survival: Floats, relative: Floats, hazard: Floats) -> Floats:
    """For each cumulative baseline `hazard` H, the sum over people of `survival` times exp(-`relative` H).

    That is smooth in log H. So with thousands of event times, a polynomial through a few gives them all to 1e-12.
    """

    def exactly(logs: Floats) -> Floats:
        return survival @ np.exp(-np.outer(relative, np.exp(logs)))

    found, smooth = np.full(len(hazard), survival.sum()), hazard > 0
    if len(logs := np.log(hazard[smooth])):
        domain = logs.min(), logs.max() + 0.01
        found[smooth] = np.polynomial.Chebyshev.interpolate(exactly, int(12 + 8 * np.ptp(logs)), domain)(logs)
    found[hazard < 0] = [survival @ np.exp(-relative * one) for one in hazard[hazard < 0]]  # from negative weights
    return found


def _measures(predictor: Predictor, starts: dict[str, float], times: Floats, grid: Floats) -> Found:
    rows, found, windows = predictor.rows, Found(), predictor.windows
    shares = np.bincount(predictor.stratum[rows.first], minlength=len(windows.levels)) / len(rows.ids)
    # A plan can put everyone in one stratum of treatment, however few began there.
    windows.warn_outside(times[-1:], shares=np.ones(len(shares)) if predictor.strata in predictor.roles else shares)
    in_trials = rows.roles.own_weights is not None and not rows.changes(predictor.treated).any()
    for name, begins in starts.items():
        if in_trials and rows.start.min() < begins < rows.stop.max():
            warn(
                f"Nobody changes arm within a trial, so the risk from starting at time {begins:g} rests on "
                "the form of the model alone. Compare 'never' with 'always'."
            )
        plan = predictor.timetable(begins, times[-1])
        survival = mean_survival(predictor, plan)
        at_times, curve = (np.interp(plan.position(t), np.arange(len(survival)), survival) for t in (times, grid))
        area = np.array([plan.durations(t) @ survival for t in times])
        for measure, estimate in {"risk": exact(1 - at_times), "restricted mean": area, CURVE: curve}.items():
            found.setdefault(measure, {})[name] = Value(estimate)
    if any((np.diff(curve.estimate) > 1e-9).any() for curve in found[CURVE].values()):
        warn("Negative weights make the baseline hazard fall in places, so a survival curve rises. Look at .plot().")
    return found


def _check_straight(periods: Periods, times: Floats) -> None:
    """Inside a period we join the risks at its ends by a straight line. The crude curve must bear that out."""
    rows, period = periods.rows, periods.containing(times)
    crude = Curve(rows, np.arange(len(rows)), np.ones(len(rows)))
    before, now, after = map(crude.survival, (periods.starts[period], periods.snapped(times), periods.ends[period]))
    share = (times - periods.starts[period]) / periods.lengths[period]
    noise = np.sqrt((before - after) * before / np.bincount(periods.number)[period]) / 2
    if (bent := np.abs(before + share * (after - before) - now) > 0.005 + 4 * noise).any():
        raise DataError(
            f"A pooled logistic model gives risks at the ends of periods, and these are too long to read time "
            f"{times[bent][0]:g} off a straight line. Ask for the end of one, make them shorter, or use cox."
        )


def _assumption(predictor: Predictor) -> list[str]:
    """What the model takes for granted about a history of treatment, for the small print."""
    if not predictor.rows.changes(predictor.treated).any():
        return []
    check, treatment = "clone_censor_weight needs no such assumption, so compare the two.", predictor.treatment
    if past := [name for name, role in predictor.roles.items() if role == "past"]:
        return [f"The model assumes that earlier treatment matters only through {quoted(past, most=10)}. {check}"]
    return [
        "The model assumes that only current treatment matters. If the effect builds up or lingers, these risks "
        f"are biased: add '{treatment}_prev' or '{treatment}_cum'. {check}"
    ]


def _warn_if_other_people(given: Rows, predictor: Predictor) -> None:
    """We average over the fit's own people, which would surprise someone who passed a target population."""
    used = predictor.rows
    if used is given or used.roles.own_weights is not None:  # clones and trials are other people by design
        return
    if len(given.ids) != len(used.ids):
        warn(
            f"The risks are averages over the {len(used.ids):,} people that the model was fitted on, not the "
            f"{len(given.ids):,} in the Cohort that you passed. For a subgroup, pass that subgroup, and let analysis "
            "fit what it is given."
        )
        return
    changed = []
    for name in predictor.model.variables:
        if name not in predictor.roles and given.columns.header(name) in given.columns.names:
            theirs, ours = (rows.columns.in_order(name)[rows.first].to_numpy(dtype=object) for rows in (given, used))
            known = ~pd.isna(theirs)  # the analysis may fill in the others
            changed += [name] if (theirs[known] != ours[known]).any() else []
    if changed:
        warn(
            f"The risks are averages over the people that the model was fitted on, whose {quoted(changed)} differs "
            "from that in the Cohort that you passed. standardize cannot move to another population. If analysis only "
            "recodes the column, give the new one a new name."
        )


def _start_of(name: str, plan: AnyPlan) -> float:
    """The time at which a plan starts treatment."""
    strategy_of(plan)  # refuses what is no plan
    if not isinstance(plan, Plan) and plan != "natural":
        return np.inf if plan == "never" else -np.inf if plan == "always" else float(plan)
    if isinstance(plan, Plan) and plan.start_at is not None and not plan.grace:
        return float(plan.start_at)
    raise DataError(
        f"Under the plan '{name}', treatment depends on what happens during follow-up, which an outcome model does not "
        "describe. Use clone_censor_weight."
    )
