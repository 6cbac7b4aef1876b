"""What a fitted outcome model predicts for every person in every period, had they followed one plan."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ..cohort.checks import warn_if_id_is_missing
from ..cohort.periods import ADD_TIME, Periods, within
from ..cohort.times import count_passed, same_time
from ..cohort.windows import Windows
from ..errors import DataError, collect_warnings, warn
from ..files.names import fold
from ..formulas import Values
from ..kernels.arrays import Flags, Floats, Integers
from ..models import Binary, fit_model
from ..models.result import Result, estimate_of, model_of
from ..weights.nuisance import NuisanceModels
from .history import History, Reader, Treatment, check_stored

BLOCK_CELLS = 500_000  # how many predictions we hold at once


@dataclass(frozen=True)
class Timetable:
    """The stretches in which a plan holds everything constant, and the `steps` of its survival curve.

    A logistic model steps at the ends of periods. If events come sooner, they take away the share `missed` of one.
    """

    start: Floats
    stop: Floats
    treated: Flags
    steps: Floats
    missed: Floats
    tolerance: float
    snapped: Callable[[Floats], Floats]  # see Periods

    def position(self, times: Floats) -> Floats:
        """How many steps the curve has taken by each time. Events at exact times are spread evenly over a period."""
        passed = count_passed(self.steps, times := self.snapped(times), self.tolerance)
        spread = np.interp(times, np.append(self.start[0], self.steps), np.arange(len(self.steps) + 1))
        return spread if self.missed.any() else passed.astype(float)

    def durations(self, until: float) -> Floats:
        """How long survival after 0, 1, 2, ... steps counts for, in the area under the curve."""
        edges = np.append(self.start[0], self.steps)
        lasts = np.diff(np.minimum(np.append(edges, np.inf), until))
        early = self.missed * lasts[:-1] ** 2 / np.diff(edges)
        return lasts - np.append(early, 0) + np.append(0, early)


class Predictor:
    """An outcome model, with what a plan sets in it: treatment, its past and time. The rest are baseline covariates."""

    def __init__(self, fit: Result, treatment: str, cumulative: str | None) -> None:
        if (model := model_of(fit)) is None:
            raise DataError(
                "analysis must return a fit from cox or pooled_logistic. One that was pickled, copied or pooled has "
                "lost its rows, so fit it inside analysis."
            )
        self.model, self.rows, self.values = model, model.rows, model.read(model.rows)
        rows, header, self.estimate = self.rows, self.rows.columns.header, estimate_of(fit)
        self.treated, self.treatment = rows.columns.binary(treatment), header(treatment)
        self.windows = model.baseline.windows if model.baseline else Windows.of(rows, model.used, None)
        self.strata = self.windows.column
        self.stratum = np.zeros(len(rows), np.intp) if self.strata is None else rows.columns.groups(self.strata)[0]
        variables = [*model.variables, *([] if self.strata is None else [self.strata])]

        # Lags and running sums of treatment follow it. Any that never changes is left as a baseline covariate.
        roles = rows.time_columns | {self.treatment: "treatment"}
        changing = [name for name in map(header, variables) if name not in roles and rows.varies(name).any()]
        self.history = History(rows, [x for x in changing if x != header(cumulative or "")], [self.treatment])
        if cumulative is not None:
            self.history.add(header(cumulative), self.treatment, "_cum")
        roles |= dict.fromkeys(self.history.derived, "past")
        self.roles = {name: roles[header(name)] for name in variables if header(name) in roles}
        self.reader = Reader(rows, {name: x for name, x in self.values.items() if self.roles.get(name) == "past"})
        self._check([name for name in changing if name not in roles], [x for x in variables if x not in self.roles])

        # A Cox model of current treatment alone works in continuous time. Any other goes period by period.
        by_period = model.baseline is None or set(self.roles.values()) != {"treatment"}
        self.schedule, self.room = None, np.ones(1)
        if by_period or not rows.spans_a_start().any():
            absent = np.bincount(model.used, minlength=len(rows)) == 0
            self.schedule = Periods(rows, {"weights": absent}, weighted={})
        self.periods = self.schedule if by_period else None
        if self.periods is not None and isinstance(model.family, Binary):
            self.room, self.missed = self.periods.room(rows.event), self.periods.missed(self.treated * 1)
            self._refit(model.family, self.periods)
        self.coef = np.asarray(self.model.parts[0].coef)

    def _check(self, changing: list[str], covariates: list[str]) -> None:
        rows, name = self.rows, self.treatment
        if not {"treatment", "past"} & set(self.roles.values()):
            raise DataError(f"The outcome model does not contain '{name}', so every plan would give one curve.")
        if self.roles.get(self.strata or "") not in (None, "treatment"):
            raise DataError(f"A plan cannot set the strata '{self.strata}'. Write C({self.strata}) in the formula.")
        if changing:
            raise DataError(
                f"Column '{changing[0]}' changes over time for {rows.who(rows.varies(changing[0]))}, and a plan does "
                "not say how. The outcome model may hold only baseline covariates, the Cohort's time columns, "
                "treatment a and its past (a_prev, a_cum or cumulative=). Make any other term from those in the "
                "formula, as in a:x or a:I(start >= 12)."
            )
        check_stored(Treatment.of(rows, name), covariates)
        if not self.model.design.row_by_row:
            warn(
                f"A term of '{self.model.design.side.text}' depends on other people's values, and is computed afresh "
                "under each plan, so these risks can be wrong. If it does not hold treatment, make it a column first."
            )
        warn_if_id_is_missing(rows, "people with more rows count for more in the average")

    def _refit(self, family: Binary, periods: Periods) -> None:
        """`pooled_logistic` counts every row as a whole period, which would make risks too low."""
        model, exposure = self.model, periods.exposure(self.treated * 1, len(periods.starts) - 1)
        nuisance, chances = NuisanceModels(self.rows, model.weighted[0]), model.weighted[1]
        nuisance.warn_if_lost_inside(periods, len(periods.starts))
        weight, room = family.weight * exposure * nuisance.still_lost, self.room[periods.number]
        if ((again := replace(family, weight=weight * np.where(family.y, 1, room))).weight != family.weight).any():
            with collect_warnings():  # those of the user's own fit, over again
                refit = fit_model(self.rows, model.design.side.text, again, model.used, label=model.parts[0].label)
            self.model, chances = refit.for_prediction(dependences=model.dependences), refit.chances
        periods.check_fit(family.y, within(room, chances), weight, ADD_TIME)

    def timetable(self, begins: float, until: float) -> Timetable:
        """For a plan that starts treatment at `begins`. It goes just beyond `until`."""
        rows, periods, baseline = self.rows, self.periods, self.model.baseline
        snapped, first, last = self.schedule.snapped if self.schedule else np.asarray, rows.start.min(), rows.stop.max()
        # Rounding must not put the start on the wrong side of a period's edge, or of an event.
        if np.isfinite(begins):
            begins, events = snapped(np.array([begins]))[0], rows.stop[rows.event]
            begins = np.append(begins, events[same_time(events, begins, rows.tolerance) & (periods is None)])[-1]
        starts = periods.starts if periods else np.unique([first, np.clip(begins, first, last)])
        stops = np.append(starts[1:], last)
        steps = np.unique(baseline.times) if baseline else stops
        if self.model.design.row_by_row:  # otherwise later periods can change the earlier ones' columns
            steps = steps[: count_passed(steps, snapped(np.array([until])), rows.tolerance)[0] + 1]
            starts, stops = starts[starts < steps[-1]], stops[starts < steps[-1]]
        missed = np.zeros(1) if baseline else self.missed[0, np.arange(len(starts)), (starts >= begins) * 1]
        return Timetable(starts, stops, starts >= begins, steps, missed, rows.tolerance, snapped)

    def blocks(self, width: int) -> list[Integers]:
        """Everyone's first row, in groups that are small enough to hold `width` numbers for each person."""
        first_rows, size = np.flatnonzero(self.rows.first), max(1, BLOCK_CELLS // width)
        return np.split(first_rows, range(size, len(first_rows), size))

    def values_under(self, plan: Timetable, people: Integers, periods: Integers) -> Values:
        """The model's variables, person by person, in some of the plan's stretches. `people` are their first rows."""
        own_row, period = np.repeat(people, len(periods)), np.tile(periods, len(people))
        values: Values = {}
        if self.history.derived:
            past = self.history.replay(people, plan.stop - plan.start, lambda k, _: plan.treated[[k]].astype(float))
            values = self.reader({name: x[periods].T.ravel() for name, x in past.items()})
        for name, column in self.values.items():
            if (role := self.roles.get(name)) in ("start", "time") and self.periods:
                values[name] = column[self.periods.example[period]]
            elif role == "stop":
                values[name] = plan.stop[period]
            elif role != "past":
                values[name] = column[self.like_row(plan)[period] if role == "treatment" else own_row]
        return values

    def like_row(self, plan: Timetable) -> Integers:
        """For each stretch, a row with its treatment. Copying that row's value keeps the user's own coding."""
        return np.where(plan.treated, self.treated.argmax(), self.treated.argmin())


class PlanDesign:
    """x[i, p], for person i in stretch p of a plan, without writing all of it out.

    Most columns repeat themselves. One like `rcs(month, 5)` is `shared` by everyone. A person's `own` columns, like
    `age` and `a:age`, are the same throughout a `group` of stretches: here, the untreated ones and the treated ones.
    """

    def __init__(self, predictor: Predictor, plan: Timetable, people: Integers) -> None:
        design, (part,), roles = predictor.model.design, predictor.model.parts, predictor.roles
        personal, periods = [name for name in predictor.values if name not in roles], np.arange(len(plan.start))
        if any(np.ptp(predictor.rows.columns.quantities(name)[people]) for name in predictor.history.derived):
            personal += [name for name, role in roles.items() if role == "past"]  # some were treated before entry
        reads = variables_by_column(tuple(part.terms), design.variables)
        self.is_own = np.array([not design.row_by_row or not names.isdisjoint(personal) for names in reads], dtype=bool)
        kept, one_person = np.array(part.kept, dtype=np.intp), predictor.values_under(plan, people[:1], periods)
        shared = kept[~self.is_own]
        self.shared = design.matrix(one_person, len(periods))[:, shared] if len(shared) else np.empty((len(periods), 0))

        mixed = {name for names, own in zip(reads, self.is_own, strict=True) if own for name in names} & set(roles)
        if design.row_by_row and mixed.isdisjoint(personal):
            codes = [np.zeros(len(periods)), *(pd.factorize(one_person[name])[0] for name in sorted(mixed))]
            _, typical, group = np.unique(np.column_stack(codes), axis=0, return_index=True, return_inverse=True)
            self.group = group.ravel()
        else:
            typical = self.group = periods
        self.shape = len(people), len(typical)
        x = design.matrix(predictor.values_under(plan, people, typical), len(people) * len(typical))
        self.own, coef = x[:, kept[self.is_own]], predictor.coef

        # The log odds or the log relative hazard, and the stratum, of each person in each stretch.
        baseline = predictor.model.baseline
        offset = baseline.log_factor if baseline else np.log(predictor.room[: len(periods)])
        self.linear = (self.own @ coef[self.is_own]).reshape(self.shape)[:, self.group]
        self.linear += self.shared @ coef[~self.is_own] + offset
        stratum = predictor.stratum[predictor.like_row(plan) if predictor.strata in roles else people[:, None]]
        self.stratum = np.broadcast_to(stratum, self.linear.shape)

    def total(self, weight: Floats, period: Integers) -> Floats:
        """The sum of weight[i, m] x[i, period[m]] over all i and m."""
        total = np.empty(len(self.is_own))
        total[self.is_own] = (weight @ np.eye(self.shape[1])[self.group[period]]).ravel() @ self.own
        total[~self.is_own] = weight.sum(axis=0) @ self.shared[period]
        return total


@lru_cache(maxsize=64)
def variables_by_column(columns: tuple[str, ...], variables: tuple[str, ...]) -> list[set[str]]:
    """The variables in each column's name. One too many only costs time, so in any doubt a column gets them all."""
    words = {name: re.compile(rf"(?<!\w){re.escape(fold(name))}(?!\w)") for name in variables}
    found = [{name for name in variables if words[name].search(fold(column))} for column in columns]
    return found if set().union(*found) == set(variables) else [set(variables) for _ in columns]
