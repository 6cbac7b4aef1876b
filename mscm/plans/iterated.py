"""The g-formula as iterated expectations, which needs no model for any covariate."""

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names
from ..errors import DataError, quoted, warn
from ..kernels.arrays import Floats
from .history import History
from .plan import Plans, Strategy, headers_of, named
from .question import Question, periods_of
from .regressions import Decision, SequentialRegression, Step, Terms
from .result import CURVE, Found, Standardized, Value, curves, exact, tabulate, with_bootstrap


def iterated_expectations(
    cohort: Cohort,
    plans: Plans,
    *,
    outcome: str,
    treatment: str,
    times: ArrayLike,
    lost: Names | None = None,
    competing: Names | None = None,
    when: str | None = None,
    pooled: bool | None = None,
    replicates: int | None = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Standardized:
    r"""Estimate the risk had everyone followed each plan, by working backwards from the last period.

    In each period we regress the risk from then on, and predict it for everyone with treatment set by the plan. That
    prediction is the next regression's outcome, one period earlier:

    .. math:: Q_k = E\{Y_k + (1 - Y_k - D_k) \, Q_{k+1}(\text{the plan}) \mid \text{history}, A_k\}

    The risk is the mean of :math:`Q_0`. Every one of these logistic regressions must be right. Each time has its own
    chain of them, so the curve need not rise.

    Parameters
    ----------
    cohort : Cohort
        Everyone starts at one time, and has rows on one schedule.
    plans : dict or list
        As in `clone_censor_weight`.
    outcome : str
        A right-hand side with treatment, every confounder, and whatever the plans' conditions read. Write products
        with treatment in the formula, since of stored columns only its ``_prev``, ``_cum`` and ``_0`` follow a plan.
    treatment : str
        The 0/1 treatment column.
    times : float or list of float
        When to report. Each must be the end of a period. List them all for a whole curve.
    lost : str or list of str, optional
        As in `g_formula`.
    competing : str or list of str, optional
        0/1 columns for competing events, which are left to happen: the total effect.
    when : str, optional
        As in `treatment_weights`: a 0/1 column for the visits, if treatment changes only at those.
    pooled : bool, optional
        If True, each period's own hazard comes from one model for all periods, with a spline in time if `outcome` has
        no time column. By default it does if some period has fewer than ten events. The result says which was used.
    replicates, seed, n_jobs : int, optional
        For `bootstrap` intervals. Without `replicates` there are none.

    Examples
    --------
    >>> import mscm
    >>> cohort, terms = mscm.simulate.statins(seed=1), "statin + ldl + angina + age"
    >>> risks = mscm.iterated_expectations(
    ...     cohort, ["never", "always"], outcome=terms, treatment="statin", lost="lost", times=[1, 2, 3, 4, 5]
    ... )
    >>> bool(risks.params["risk difference", "always", 5] < 0)
    True
    """
    plans, columns = named(plans), treatment if isinstance(treatment, list) else [treatment]
    if any(isinstance(name, str) and "~" in name for name in columns):
        raise DataError("This method has no model for treatment, so treatment= is just the name of its column.")

    def prepare(some: Cohort, pooled: bool | None) -> SequentialRegression:
        periods = periods_of(rows_of(some), lost, competing)
        return SequentialRegression(Question(periods, plans, [(x, when) for x in columns], times), outcome, pooled)

    regression = prepare(cohort, pooled)
    if regression.terms.stored == regression.terms.headers:
        raise DataError(f"The outcome formula does not contain '{treatment}', so every plan would give one curve.")
    question, found, pooled = regression.question, _estimates(regression), regression.pooled  # as in every resample
    notes = [regression.note, question.support()]
    notes += with_bootstrap(cohort, found, lambda some: _estimates(prepare(some, pooled)), replicates, seed, n_jobs)
    facts = question.facts("Iterated expectations")
    lines = curves(found, np.append(facts.start, question.times))
    return Standardized(facts, tabulate(found, question.times, facts.start), lines, notes)


def iterate(steps: list[Step], measure: str) -> Floats:
    """The equation above, from the last period back to the first. The risk at each time is the mean of Q_0."""
    risk = np.empty(0)
    for step in steps:
        ahead = step.from_next(risk)
        if step.models_leaving:  # those who stay stand for the survivors who leave
            ahead = step.regress(ahead[0], step.stayed)
        _, Q = step.regress_risk(measure, ahead)
        for later in range(len(step.decisions) - 1, 0, -1):  # with several treatments, one decision at a time
            Q = step.regress(step.under_plan(Q, later), decision=later - 1)
        risk = step.under_plan(Q, 0)
    return step.own(risk).mean(axis=0)


def _estimates(regression: SequentialRegression) -> Found:
    found: Found = {}
    for name, strategies in regression.question.regimes.items():
        steps = regression.backwards(name)
        _warn_if_a_condition_is_not_modelled(regression.terms, strategies, steps[0].decisions[0])
        for measure in regression.periods.causes:
            found.setdefault(measure, {})[name] = Value(exact(iterate(steps, measure)))
    return found | {CURVE: {name: Value(np.append(1, 1 - risk.estimate)) for name, risk in found["risk"].items()}}


def _warn_if_a_condition_is_not_modelled(terms: Terms, strategies: list[Strategy], decision: Decision) -> None:
    """What decides treatment under a plan also decides the risk under it."""
    rows, needed = terms.periods.rows, headers_of(strategies)
    for name, (base, suffix) in History(rows, needed, terms.names).derived.items():
        # One step back, a lag is the column itself. And a plan that brings its own past needs none of the person's.
        instead = [base if suffix == "_prev" else name] if decision.own_past and name in needed else []
        needed = [x for x in needed if x != name] + instead
    absent = [name for name in dict.fromkeys(needed) if name not in (*terms.headers, *terms.names, *rows.time_columns)]
    if absent := [name for name in absent if not terms.periods.alike(rows.columns.comparable(name))]:
        warn(
            f"A plan's condition reads {quoted(absent)}, which the outcome formula lacks, so the model cannot tell "
            "those whom the plan would treat from the rest. Add it."
        )
