"""The g-formula as iterated expectations, which needs no model for any covariate."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, rows_of
from ..cohort.endings import Names, read_endings
from ..errors import DataError, quoted, warn
from .backward import Backward
from .grid import Grid
from .history import derived_columns
from .learners import Logistic
from .outcome_terms import OutcomeTerms
from .plan import Plans, Rule, read_plans, visits_note
from .resampled import CURVE, Estimates, with_intervals
from .result import Standardized
from .schedule import check_schedule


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
    rules, prepare = read_plans(plans, when), partial(_prepare, outcome, treatment, times, lost, competing)
    backward = prepare(pooled, cohort)
    grid, done = backward.grid, _estimates(backward, rules)
    _warn_if_a_condition_is_not_modelled(backward.terms, rules)
    notes = [grid.size, backward.note, grid.support(rules, backward.terms.treated), *visits_note(grid.rows, when)]
    pooled, curve_at = backward.pooled, np.append(grid.starts[0], grid.times)  # every resample makes the same choice

    def estimate(resample: Cohort) -> Estimates:
        return _estimates(prepare(pooled, resample), rules)

    table, lines, more = with_intervals(cohort, estimate, grid.times, curve_at, replicates, seed, n_jobs, done=done)
    return Standardized("Iterated expectations", table, lines, notes + more)


def _prepare(
    outcome: str,
    treatment: str,
    times: ArrayLike,
    lost: Names | None,
    competing: Names | None,
    pooled: bool | None,
    cohort: Cohort,
) -> Backward:
    rows = rows_of(cohort)
    check_schedule(rows)
    if isinstance(treatment, str) and "~" in treatment:
        raise DataError("This method has no model for treatment, so treatment= is just the name of its column.")
    unseen = {} if lost is None else read_endings(rows, lost, "lost")
    ended = {} if competing is None else read_endings(rows, competing, "competing")
    terms = OutcomeTerms(Grid(rows, times, unseen, ended), outcome, treatment)
    if not terms.holds_treatment:
        raise DataError(f"The outcome formula does not contain '{treatment}', so every plan would give one curve.")
    return Backward(terms, pooled, Logistic(), np.zeros(len(rows), dtype=np.intp))


def _estimates(backward: Backward, rules: dict[str, Rule]) -> Estimates:
    found: Estimates = {}
    for name, rule in rules.items():
        for measure, value in backward.risks(backward.terms.under(name, rule)).items():
            found.setdefault(measure, {})[name] = value.estimate
    return found | {CURVE: {name: np.append(1, 1 - risk) for name, risk in found["risk"].items()}}


def _warn_if_a_condition_is_not_modelled(terms: OutcomeTerms, rules: dict[str, Rule]) -> None:
    """What decides treatment under a plan also decides the risk under it."""
    rows = terms.grid.rows
    reads = [rows.columns.header(x) for rule in rules.values() if rule.condition for x in rule.condition.variables]
    known = {*terms.reader.headers.values(), *rows.time_columns, *derived_columns(rows, reads, terms.treatment)}
    if absent := [name for name in dict.fromkeys(reads) if name not in known]:
        warn(
            f"A plan's condition reads {quoted(absent)}, which the outcome formula lacks, so the model cannot tell "
            "those whom the plan would treat from the rest. Add it."
        )
