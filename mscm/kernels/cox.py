"""The weighted Cox model on (start, stop] rows."""

import numpy as np

from .arrays import Floats, Integers, sum_by_person, two_valued, weighted_gram
from .newton import maximise, require_full_rank
from .risk_sets import RiskSets
from .sandwich import Solution
from .scaling import Scaled
from .signed import find_root

ALL = slice(None)
RESIDUAL_CELLS = 100_000  # how many residuals we hold at once, unless one column has more


class PartialLikelihood:
    """The weighted log partial likelihood at one beta, with its derivatives.

    Row i has covariates x_i, weight w_i and risk r_i = w_i exp(x_i' beta). For event j,

        S_j = sum of r_i over the rows at risk
        E_j = sum of r_i x_i over the rows at risk, divided by S_j

        loglik      = sum_j w_j (x_j' beta - log S_j)
        score       = sum_j w_j (x_j - E_j)
        information = sum_i r_i c_i x_i x_i' - sum_j w_j E_j E_j'

    where c_i adds up the baseline hazard's jumps w_j / S_j over the events for which row i is at risk.

    That is Breslow's treatment of ties. Efron's imagines d tied events happening one after another: the k-th
    (k = 0, ..., d - 1) sees the tied rows with a fraction k/d of their risk `gone`, and log S_j and E_j are
    multiplied by the mean weight of the d events.
    """

    def __init__(
        self, beta: Floats, x: Floats, sets: RiskSets, weight: Floats, event_weight: Floats, gone: Floats | None
    ) -> None:
        self.beta, self.x, self.sets = beta, x, sets
        self.weight, self.event_weight, self.gone = weight, event_weight, gone
        events = sets.events
        eta = x @ beta
        self.shift = eta.max()  # cancels everywhere, and keeps exp() from overflowing
        eta -= self.shift
        event_eta = eta[events]
        self.risk = np.exp(eta, out=eta)
        self.risk *= weight
        self.total, total_x = self.totals(self.risk), self.totals(x, self.risk)
        self.term_weight = event_weight if gone is None else (sets.sum_of_events(event_weight) / sets.ties)[sets.slot]
        self.total[self.term_weight == 0] = 1  # a dropped event time counts for nothing, whatever its total
        self.mean = total_x / self.total[:, None]
        self.jump = self.term_weight / self.total
        self.expected = self.accumulate(self.jump)
        self.expected *= self.risk

        self.loglik = float(event_weight @ event_eta - self.term_weight @ np.log(self.total))
        self.score = event_weight @ x[events] - self.term_weight @ self.mean
        self.second_moment = weighted_gram(x, self.expected)
        self.information = self.second_moment - weighted_gram(self.mean, self.term_weight)

    def totals(self, values: Floats, risk: Floats | None = None) -> Floats:
        """For each event, the total over its risk set of `values` (one per row), each times any `risk`."""
        sets = self.sets
        totals = (sets.sum_at_risk(values) if risk is None else sets.weighted_sum_at_risk(values, risk))[sets.slot]
        if self.gone is not None:
            own = values[sets.events] if risk is None else values[sets.events] * risk[sets.events, None]
            totals -= (self.gone * sets.sum_of_events(own)[sets.slot].T).T
        return totals

    def accumulate(self, values: Floats) -> Floats:
        """For each row, the total of `values` (one per event) over the events for which it is at risk."""
        sets = self.sets
        totals = sets.sum_over_times(sets.sum_of_events(values))
        if self.gone is not None:
            totals[sets.events] -= sets.sum_of_events((self.gone * values.T).T)[sets.slot]
        return totals

    def residuals(self, columns: slice = ALL) -> Floats:
        """Each row's term in the score."""
        residuals = self.risk_residuals(columns)
        residuals[self.sets.events] += self.event_residuals(columns)
        return residuals

    def event_residuals(self, columns: slice = ALL) -> Floats:
        """w_j (x_j - E_j) for each event; tied events share the average of their E_j."""
        sets = self.sets
        mean = (sets.sum_of_events(self.mean[:, columns]) / sets.ties[:, None])[sets.slot]
        return self.event_weight[:, None] * (self.x[sets.events, columns] - mean)

    def risk_residuals(self, columns: slice = ALL) -> Floats:
        """-r_i sum_j (x_i - E_j) w_j / S_j for each row, over the events j for which it is at risk."""
        residuals = self.accumulate(self.jump[:, None] * self.mean[:, columns])
        residuals *= self.risk[:, None]
        residuals -= self.expected[:, None] * self.x[:, columns]
        return residuals


class CoxSolution(Solution):
    """Maximise the partial likelihood. The columns are centred, with no constant, and events have non-zero weight.

    In a sampled cohort, `share` multiplies a row's weight in the risk sets, but not the weight of its event.
    `ridge` subtracts ridge * sum(a^2) / 2, with a the coefficient of a binary column or per standard deviation of any
    other.
    """

    def __init__(
        self,
        scaled: Scaled,
        sets: RiskSets,
        weight: Floats,
        *,
        efron: bool,
        share: Floats | None = None,
        ridge: float = 0,
    ) -> None:
        self.middle, self.spread = scaled.middle, scaled.spread
        x = np.ascontiguousarray(scaled.x)  # the sparse products read row by row
        self.sets = sets
        unit = np.abs(weight[sets.events]).sum()
        self.weight = weight / unit
        self.risk_weight = self.weight if share is None else self.weight * share
        self.event_weight = self.weight[sets.events]
        self.gone = sets.rank_among_ties() / sets.ties[sets.slot] if efron and sets.ties.max() > 1 else None
        self.x = x
        self.penalty = ridge / unit * np.where(two_valued(x), 1, x.var(axis=0)) if ridge else None

        # Whether a term can be estimated at all is a question about the rows, not about the weights' signs.
        zero, signed = np.zeros(x.shape[1]), bool((weight < 0).any())
        sizes = np.abs(self.risk_weight) if signed else self.risk_weight
        start = PartialLikelihood(zero, x, sets, sizes, np.abs(self.event_weight), self.gone)
        require_full_rank(start.information, start.second_moment.diagonal())
        if signed:
            with np.errstate(invalid="ignore", divide="ignore"):  # the totals at fault are about to be dropped
                start = self.evaluate(zero)
            best, self.rivals = find_root(self.evaluate, start)
        else:
            best, self.rivals = maximise(self.evaluate, self.evaluate(zero) if ridge else start), []
        self.dropped = sets.events[self.event_weight == 0]
        self.point, self.diverging = best.point, best.diverging
        self.coef = best.point.beta / self.spread
        self.bread = best.inverse_information / self.spread
        self.model_covariance = self.bread / self.spread[:, None] / unit

    def evaluate(self, beta: Floats) -> PartialLikelihood:
        point = PartialLikelihood(beta, self.x, self.sets, self.risk_weight, self.event_weight, self.gone)
        if self.penalty is not None:
            point.loglik -= float(self.penalty @ beta**2) / 2
            point.score -= self.penalty * beta
            point.information += np.diag(self.penalty)
        return point

    def residuals(self) -> Floats:
        return self.point.residuals()

    def person_scores(self, person: Integers) -> Floats:
        # A few columns at a time: all of the residuals would take as much memory as the design.
        step = max(1, RESIDUAL_CELLS // len(person))
        chunks = (slice(j, j + step) for j in range(0, max(1, len(self.coef)), step))
        return np.hstack([sum_by_person(self.point.residuals(columns), person) for columns in chunks])

    def baseline_hazard(self) -> tuple[Floats, float]:
        """The jump in each slot at x = 0 is jumps * exp(log_factor); apart, because the factor may overflow."""
        return self.sets.sum_of_events(self.point.jump), float(-self.point.shift - self.middle @ self.coef)
