"""The sequential regressions of `iterated_expectations` and `tmle`: their terms under a plan, and one period's fits."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..cohort.periods import FEW_EVENTS, within
from ..errors import DataError, check_choice, listing, quoted, warn
from ..formulas import Values, build_design, variables_of
from ..formulas.design import check_terms
from ..formulas.splines import spline_basis
from ..kernels.arrays import Flags, Floats, Integers, previous
from ..models.learners import Learner, Logistic
from .history import START, History, Reader, check_stored, plain_values, root
from .plan import Memory, StartOnce, Strategy, headers_of, on_rows
from .question import Question

Levels = dict[int, int]  # for some treatments, by their place in the order


@dataclass(frozen=True)
class Decision:
    """The terms under each option for one treatment, by option, row and term. Option 0 is what was observed."""

    x: Floats
    memory: Floats  # more terms, for what the plan remembers, and later periods' risks therefore depend on
    q: Floats  # the plan's probability of each of the other options, by option and row
    own_past: bool = True  # False if the options do not depend on the person's recorded treatment


class Terms:
    """The outcome formula's terms on every row: as they were, and with treatment set by a plan."""

    def __init__(self, question: Question, formula: str) -> None:
        rows, everyone = question.rows, np.arange(len(question.rows))
        self.periods, self.treatments, self.names = question.periods, question.treatments, question.columns
        question.check_known(variables_of(formula, rows), "The outcome formula")
        self.design, columns = build_design(rows, formula, everyone, baseline_hazard=True)
        check_terms(self.design, rows, everyone, columns)
        if not self.design.row_by_row:
            raise DataError(f"A term of '{formula}' depends on other people's values. Make it a column first.")
        self.scaled, self.reader = self.design.scale(columns, len(rows)), Reader(rows, self.design.read(rows))
        self.headers = list(self.reader.headers.values())
        self.history, self._known = History(rows, self.headers, self.names), dict[frozenset, Floats]()
        self.stored = [name for name in self.headers if root(rows, name) not in self.names]
        for treatment in self.treatments:
            check_stored(treatment, self.stored)

    def decisions(self, strategies: list[Strategy]) -> list[Decision]:
        """One for each treatment, in order. Everyone keeps their own past, and the plan takes over from there.

        Setting one decision at each step back comes to setting them all, so that `_stepwise` route is always valid.
        But how a plan is spelt must not matter. So one that leaves nothing to chance is first run through each
        person's covariates, and what it does there picks the route that asks least of the regressions.
        """
        if (course := self._course(strategies)) is None or (course[self.names[0]] % 1).any():
            return self._stepwise(strategies, own_past=True)
        (treatment,), rows = self.treatments, self.periods.rows
        planned = course[treatment.name]
        by_time_alone = self.periods.alike(planned)
        if not by_time_alone and treatment.when is None and (planned >= previous(planned, rows.person)).all():
            return self._stepwise([StartOnce(lambda _: planned == 1)], own_past=False)  # it starts once, and stays on
        # The plan's own past can take the place of the person's, as long as the regressions can tell what it is.
        only_lag = all(made == (treatment.name, "_prev") for made in self.history.derived.values())
        if by_time_alone or (only_lag and (on_rows(strategies[0], treatment)[0][1] == planned).all()):
            x = np.stack([self._matrix({}), self._matrix(course)])
            return [Decision(x, x[..., :0], np.ones((1, len(rows))), own_past=False)]
        return self._stepwise(strategies, own_past=True)

    def _course(self, strategies: list[Strategy]) -> Values | None:
        """Treatment and its past on every row, had the plan been followed; None if that leaves any to chance."""
        (strategy, *others), treatment, rows = strategies, self.treatments[0], self.periods.rows
        if others or len(treatment.levels) > 2 or strategy.leaves_choices or strategy.grace:
            return None
        first, last = np.flatnonzero(rows.first), np.flatnonzero(rows.last)
        recorded = {name: plain_values(rows, name) for name in headers_of(strategies)} | {START: rows.start}
        memory, unused = Memory(np.zeros(len(first), np.intp)), np.zeros((2, 1))

        def treat(period: int, past: Values) -> Floats:
            row = np.minimum(first + period, last)
            q = strategy.q({name: x[row] for name, x in recorded.items()} | past, unused, memory)
            memory.before = np.where(treatment.waiting[row], memory.before, q[1])
            return memory.before.astype(float)

        history = History(rows, [*self.headers, *headers_of(strategies)], self.names)
        course = history.replay(first, self.periods.lengths, treat)
        return {name: values[self.periods.number, rows.person] for name, values in course.items()}

    def _stepwise(self, strategies: list[Strategy], own_past: bool) -> list[Decision]:
        plans = [on_rows(*pair) for pair in zip(strategies, self.treatments, strict=True)]
        decisions = []
        for j, (strategy, treatment, (q, _)) in enumerate(zip(strategies, self.treatments, plans, strict=True)):
            if isinstance(strategy, StartOnce):  # whoever started too soon stays on, for the data may hold no stops
                q[:, treatment.before == 1] = [[0], [1]]
            options = [{}, *({j: level} for level in range(len(treatment.levels)))]
            x = np.stack([self._up_to(j, option) for option in options])
            remembered = [x[..., :0]]
            for i, (one, (_, memory)) in enumerate(zip(strategies, plans, strict=True)):
                remembered += self._memory(j, options, i, one, memory) if isinstance(one, StartOnce) else []
            decisions.append(Decision(x, np.concatenate(remembered, axis=2), q, own_past))
        return decisions

    def _memory(self, j: int, options: list[Levels], i: int, strategy: StartOnce, memory: Memory) -> list[Floats]:
        """Terms for what strategy i remembers at decision j: its state s, and s {x(a = 1) - x(a = 0)}."""
        state = np.array([strategy.state(memory, option.get(i, self.treatments[i].taken)) for option in options])
        if i > j:  # not yet brought up to date
            state = previous(state.T, self.periods.rows.person).T
        effect = np.stack([self._up_to(j, option | {i: 1}) - self._up_to(j, option | {i: 0}) for option in options])
        modifiers = effect[..., np.ptp(effect, axis=(0, 1)) > 1e-9]
        return [state.swapaxes(1, 2), *(one[..., None] * modifiers for one in state.swapaxes(0, 1))]

    def _up_to(self, j: int, levels: Levels) -> Floats:
        """With these `levels` set. Treatments after the j-th are not known yet, so the terms recur for theirs."""
        later = product(*(range(len(one.levels)) for one in self.treatments[j + 1 :]))
        settings = [frozenset((dict(enumerate(own, j + 1)) | levels).items()) for own in later]
        for setting in set(settings) - set(self._known):
            values: Values = {}
            for k, level in setting:
                treatment, first = self.treatments[k], self.periods.rows.first
                at_entry = np.where(first, level, treatment.taken[first][self.periods.rows.person])
                values |= self.history.at_entry(treatment.name, treatment.levels[at_entry])
                values[treatment.name] = treatment.levels[np.full(len(first), level)]
            self._known[setting] = self._matrix(values)
        return np.hstack([self._known[setting] for setting in settings])

    def _matrix(self, changed: Values) -> Floats:
        size = len(self.periods.rows)
        terms = np.ones((size, 1 + len(self.design.names)))  # stored by row, since each period takes scattered rows
        terms[:, 1:] = self.scaled.apply(self.design.matrix(self.reader(changed), size)) if changed else self.scaled.x
        return terms


class SequentialRegression:
    """What the regressions of all periods and plans share."""

    def __init__(self, question: Question, formula: str, pooled: bool | None, learner: Learner | None = None) -> None:
        check_choice("pooled", pooled, (None, True, False))
        periods = self.periods = question.periods
        self.question, self.horizons, self.last = question, periods.ended_by(question.times), question.last
        self.terms, self.learner = Terms(question, formula), learner or Logistic()
        self.fold = np.broadcast_to(learner.fold if learner else 0, len(periods.rows))
        self.exposure = periods.exposure(question.treatments[0].taken, self.last)
        fewest = np.bincount(periods.number, periods.rows.event)[: self.last + 1].min()
        self.chosen = pooled is None and self.last > 0 and fewest < FEW_EVENTS
        self.pooled = bool(pooled or self.chosen)
        self.adds_time = set(self.terms.headers).isdisjoint(periods.rows.time_columns)

    @property
    def note(self) -> str:
        if not self.pooled:
            return "Outcome models: one for each period."
        time = " (with a spline in time added)" if self.adds_time else ""
        reason = f", since some have fewer than {FEW_EVENTS} events" if self.chosen else ""
        return f"Outcome models: the hazard is pooled over periods{time}{reason}; later risk has one for each."

    def backwards(self, name: str) -> list["Step"]:
        """The periods under one plan, from the last to the first."""
        decisions = self.terms.decisions(self.question.regimes[name])
        hazards = self._hazards(decisions[-1].x) if self.pooled else None
        steps = [Step(self, period, decisions, hazards) for period in range(self.last + 1)]
        if blind := [f"{self.periods.starts[step.period]:g}" for step in steps if step.is_blind()]:
            warn(
                f"In the periods that start at {listing(blind)}, {quoted(self.terms.names)} does not vary enough to "
                f"estimate the terms that the plan '{name}' changes, so their effect there is a guess. Use fewer terms "
                "that hold treatment, longer periods or earlier times."
            )
        return steps[::-1]

    def fit(self, x: Floats, y: Floats, weight: Floats, rows: Integers) -> Floats:
        """Regress y on the observed terms, and predict it under every option."""
        found = self.learner.fit(x[0], y, weight, self.fold[rows], x.reshape(-1, x.shape[2]))
        return found.reshape(len(y), len(x), *y.shape[1:]).swapaxes(0, 1)

    def _hazards(self, x: Floats) -> dict[str, Floats]:
        """Each row's chance of each ending, from models pooled over periods (Wen and others, 2021)."""
        periods, count = self.periods, len(self.periods.starts)
        if self.adds_time:
            time, knots = periods.number / count, np.linspace(0.05, 0.95, min(count, 4)) * (count - 1) / count
            spline = time[:, None] if count < 3 else spline_basis(time, knots)
            x = np.concatenate([x, np.broadcast_to(spline, (len(x), *spline.shape))], axis=2)

        def chance_of(ended: Flags, weight: Floats) -> Floats:
            y = np.broadcast_to(ended[:, None] * 1.0, (self.learner.folds, len(ended), 1))
            room = periods.room(ended)[periods.number]
            found = within(room[:, None], self.fit(x, y, weight * np.where(ended, 1, room), np.arange(len(ended))))
            periods.check_fit(ended, found[0, 0, :, 0], weight, "Pass pooled=False")
            return found

        outcome = chance_of(periods.rows.event, self.exposure * ~periods.competed)
        competing = chance_of(periods.competed, self.exposure) if periods.competing else 0 * outcome
        spared = 1 - competing
        return {"risk": spared * outcome, "competing risk": competing, "neither": spared * (1 - outcome)}


@dataclass
class Step:
    """One period's regressions under a plan.

    A value is an array by fold, row and time asked for. Without learners there is one fold; with them, fold k comes
    from fits that left out the k-th group of people. A prediction Q has one such value for each option.
    """

    regression: SequentialRegression
    period: int
    decisions: list[Decision]
    hazards: dict[str, Floats] | None

    def __post_init__(self) -> None:
        regression, period, periods = self.regression, self.period, self.regression.periods
        rows = self.rows = periods.members[period]
        self.survived, self.stayed = ~periods.ended[rows] & periods.seen[rows], ~periods.rows.last[rows]
        # The risk that lies ahead of a survivor needs a model of its own only if some of them leave now.
        self.models_leaving = period < regression.last and (regression.pooled or (self.survived & ~self.stayed).any())

    def from_next(self, risk: Floats) -> Floats:
        """The next period's risks, as a prediction for the rows that go on to it."""
        ahead = np.zeros((1, self.regression.learner.folds, len(self.rows), risk.shape[-1]))
        ahead[0][:, self.stayed & (risk.size > 0)] = risk
        return ahead

    def regress(self, y: Floats, weight: Floats | Flags | None = None, decision: int = -1) -> Floats:
        own = self.decisions[decision]
        x = np.concatenate([own.x.take(self.rows, axis=1), own.memory.take(self.rows, axis=1)], axis=2)
        return self.regression.fit(x, y, np.ones(len(self.rows)) if weight is None else weight.astype(float), self.rows)

    def regress_risk(self, measure: str, ahead: Floats) -> tuple[Floats, Floats]:
        """The risk from this period on, Y + (1 - Y - D) * `ahead`, and its prediction. None is ahead at a horizon."""
        ahead = np.pad(ahead, [(0, 0)] * 3 + [(np.count_nonzero(self.regression.horizons == self.period), 0)])
        y = self.regression.periods.causes[measure][self.rows, None] + self.survived[:, None] * ahead[0]
        if self.hazards is None:
            return y, self.regress(y, self.regression.exposure[self.rows])
        return y, self.hazards[measure][:, :, self.rows] + self.hazards["neither"][:, :, self.rows] * ahead

    def under_plan(self, Q: Floats, decision: int) -> Floats:
        """The average over q."""
        return (self.decisions[decision].q[:, None, self.rows, None] * Q[1:]).sum(axis=0)

    def own(self, value: Floats) -> Floats:
        """Each person's, from the fits that never saw them."""
        return value[self.regression.fold[self.rows], np.arange(len(self.rows))]

    def is_blind(self) -> bool:
        """Where terms are tied together, as when everyone is treated, the plan must not pull them apart."""
        seen = self.rows[self.regression.periods.seen[self.rows]]
        for decision in self.decisions:
            x = decision.x.take(seen, axis=1)
            sizes, directions = np.linalg.eigh(x[0].T @ x[0])
            tied = directions[:, sizes < 1e-13 * sizes[-1]]
            if (np.abs((decision.q[:, seen, None] * (x[1:] @ tied)).sum(axis=0)) > 1e-3).any():
                return True
        return False
