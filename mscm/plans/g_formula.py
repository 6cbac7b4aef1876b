"""The parametric g-formula: model everything, and simulate the cohort under each plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..cohort import Cohort, Rows, rows_of
from ..cohort.endings import Names, read_endings
from ..errors import DataError, check_count, listing, quoted
from ..formulas import variables_of
from ..kernels.arrays import MOST_ROWS
from .grid import Grid
from .history import origin
from .laws import Statement
from .natural_course import NaturalCourse
from .paths import Averages
from .plan import Plans, Rule, read_plans, visits_note
from .resampled import Estimates, with_intervals
from .result import Standardized
from .schedule import check_schedule
from .world import World

USUAL_PATHS = 20_000  # in all, unless the user says otherwise


def g_formula(
    cohort: Cohort,
    plans: Plans,
    *,
    outcome: str,
    covariates: Names,
    treatment: str,
    times: ArrayLike,
    lost: Names | None = None,
    competing: Names | None = None,
    when: Mapping[str, str] | None = None,
    paths: int | None = None,
    seed: int = 0,
    replicates: int | None = None,
    n_jobs: int = 1,
) -> Standardized:
    r"""Estimate the risk had everyone followed each plan, by simulating their covariates and outcomes.

    Each path begins at a real person's first row. In every later period it draws the covariates in order, takes the
    plan's treatment, and notes the hazards :math:`d` of a competing event and :math:`h` of the outcome. The risk is
    the mean over paths of

    .. math:: \sum_{k < t} (1 - d_k) h_k \prod_{j < k} (1 - d_j)(1 - h_j)

    Every model must be right, so look at the result's ``natural_course()``. Besides what is drawn, a formula may use
    baseline columns, those that move alike for everyone (time, current age), and ``x_prev``, ``x_cum`` and ``x_0`` as
    `person_time` makes them.

    Parameters
    ----------
    cohort : Cohort
        Everyone starts at one time, and has rows on one schedule.
    plans : dict or list
        As in `clone_censor_weight`. ``"natural"`` leaves treatment to its model.
    outcome : str
        The right-hand side of a pooled logistic model, such as ``"azt + cd4 + age + rcs(month, 4)"``.
    covariates : list of str
        A formula for each time-varying covariate, in the order in which they are drawn, such as
        ``"cd4 ~ cd4_prev + azt_prev"``. A 0/1 column gets a logistic model, and keeps any value that nobody ever
        leaves. Text, numbers with up to six values, and ``"C(x) ~ ..."`` get a multinomial model. Other numbers are
        normal about a linear model, and kept within their observed range: take logs of a skewed one first.
    treatment : str
        A formula for the 0/1 treatment. Only the natural course and natural grace periods depend on it.
    times : float or list of float
        When to report. Each must be the end of a period.
    lost : str or list of str, optional
        0/1 columns that mark a last row whose outcome was not seen. Loss at a row's end, after the outcome was seen,
        needs no mention. Name a competing event here for the direct effect. If events have exact times, a row that
        stops inside its period counts as seen until then. If they all fall at the ends of periods, it is not seen.
    competing : str or list of str, optional
        A formula for each competing event that is left to happen, such as ``"died ~ azt + age"``: the total effect.
    when : dict, optional
        For columns that change only at visits, the 0/1 column that marks those: ``{"cd4": "visited"}``. If
        treatment is among them, plans act only at visits. Unless everyone's visits fall in the same periods, the
        mark needs a model of its own, earlier in `covariates`.
    paths : int, optional
        For each person. By default there are at least two each, and 20,000 in all. The column ``mc_error`` says how
        far another seed would move each estimate; with one path each it is an upper bound.
    seed : int
        Every plan gets the same random numbers, so their differences have little Monte Carlo error.
    replicates, n_jobs : int, optional
        Resamples for `bootstrap` intervals, with every model refitted, and the processes to use.

    Examples
    --------
    >>> import mscm
    >>> risks = mscm.g_formula(
    ...     mscm.simulate.statins(seed=1),
    ...     ["never", "always"],
    ...     outcome="statin + ldl + angina + age",
    ...     covariates=["ldl ~ ldl_prev + statin_prev", "angina ~ angina_prev + ldl + age"],
    ...     treatment="statin ~ statin_prev + ldl + angina + age",
    ...     lost="lost",
    ...     times=5,
    ... )
    >>> bool(risks.params["risk difference", "always", 5] < 0)
    True
    """
    paths = max(2, -(-USUAL_PATHS // len(rows_of(cohort).ids))) if paths is None else paths
    check_count("paths", paths)
    if paths * len(rows_of(cohort).ids) > MOST_ROWS:
        raise DataError(
            f"paths={paths:,} is for each person, which makes over {MOST_ROWS:,} in all. Omit it, and raise it only if "
            "mc_error is too large."
        )
    check_count("seed", seed, least=0)
    drawn = _formulas(covariates, "covariates", "cd4 ~ cd4_prev + treated_prev")
    drawn += _formulas([treatment], "treatment", "treated ~ treated_prev + cd4")
    ending = _formulas(competing, "competing", "died ~ treated + cd4")
    recipe = Recipe(read_plans(plans), outcome, drawn, ending, lost, when, times, paths, seed)
    world = recipe.fit(cohort)
    averages, grid = Averages(world, recipe.rules, paths, seed), world.grid

    notes = [grid.size, f"Drawn in each period: {listing((law.note for law in world.laws), most=30)}."]
    waiting = {name: replace(rule, when=world.when) for name, rule in recipe.rules.items()}
    notes += [*visits_note(grid.rows, world.when), grid.support(waiting, world.treated)]
    notes.append(f"{paths:,} {'path' if paths == 1 else 'paths'} for each person; mc_error is the Monte Carlo error.")
    curve_at = np.append(grid.starts[0], grid.ends[: grid.length])
    table, lines, more = with_intervals(
        cohort, recipe.estimates, grid.times, curve_at, replicates, seed, n_jobs, done=averages.estimates()
    )
    table["mc_error"] = averages.errors()
    course = partial(NaturalCourse, world, paths, seed)
    return Standardized("The parametric g-formula", table, lines, notes + more, course=course)


@dataclass(frozen=True)
class Recipe:
    """The user's arguments, ready for the cohort or for any resample of it."""

    rules: dict[str, Rule]
    outcome: str
    drawn: list[str]
    competing: list[str]
    lost: Names | None
    when: Mapping[str, str] | None
    times: ArrayLike
    paths: int
    seed: int

    def fit(self, cohort: Cohort) -> World:
        rows = rows_of(cohort)
        check_schedule(rows)
        if not isinstance(self.when, Mapping | None):
            raise DataError("when must be a dict from columns to their mark of a visit, such as {'cd4': 'visited'}.")
        when = {rows.columns.header(name): rows.columns.header(mark) for name, mark in (self.when or {}).items()}
        drawn, competing = ([Statement.of(rows, text, when) for text in own] for own in (self.drawn, self.competing))
        if stray := set(when) - {one.column for one in drawn}:
            raise DataError(f"when= names {quoted(sorted(stray))}, which has no formula. Add one, or remove it.")
        lost = {} if self.lost is None else read_endings(rows, self.lost, "lost")
        ended = read_endings(rows, [one.column for one in competing], "competing") if competing else {}
        read = [x for text in (self.outcome, *(one.formula for one in competing)) for x in variables_of(text, rows)]
        read += [x for rule in self.rules.values() if rule.condition is not None for x in rule.condition.variables]
        rows = _fill_unread_lags(rows, read)
        return World(Grid(rows, self.times, lost, ended), drawn, competing, self.outcome, self.rules)

    def estimates(self, cohort: Cohort) -> Estimates:
        return Averages(self.fit(cohort), self.rules, self.paths, self.seed).estimates()


def _formulas(given: Names | None, argument: str, example: str) -> list[str]:
    listed = (
        [] if given is None else list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    )
    for text in listed:
        if not isinstance(text, str) or "~" not in text or not text.partition("~")[0].strip():
            raise DataError(f"In g_formula, {argument}= takes formulas such as '{example}', not {text!r}.")
    return listed


def _fill_unread_lags(rows: Rows, read: list[str]) -> Rows:
    """shift() leaves a lag blank on first rows. That does no harm unless something `read`s it there."""
    table, first = rows.table, np.zeros(len(rows), dtype=bool)
    first[rows.order[rows.first]] = True
    unread = set(map(str, table.columns.drop_duplicates(keep=False))) - set(map(rows.columns.header, read))
    filled = {}
    for name in unread:
        if (made := origin(rows, name)) and made[1] == "_prev" and f"{name}_prev" not in table.columns:
            blank = table[name].isna().to_numpy() & first
            if blank.any() and table[name].notna().any():
                filled[name] = table[name].mask(blank, table[name].dropna().iloc[0]).infer_objects()
    return replace(rows, table=table.assign(**filled)) if filled else rows
