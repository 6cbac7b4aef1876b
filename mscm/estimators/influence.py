"""How far each cluster moves anything that is computed from an outcome model."""

import numpy as np

from ..formulas import Values
from ..kernels.arrays import Floats, sum_by_cluster
from ..kernels.binary import BinaryLikelihood
from ..kernels.newton import invert
from ..kernels.partial_likelihood import PartialLikelihood
from ..models import Binary, Hazard, Model
from ..weights.stacked_variance import stacked_scores


class Influence:
    """The derivatives of a fit with respect to the log of each row's weight: the infinitesimal jackknife.

    Row i moves the coefficients by I^-1 U_i, its term in the score times the inverse information. A Cox model's
    baseline hazard jumps by w_j / S_j at event j, in the notation of `PartialLikelihood`. Row i moves that by

        (w_j if the event is its own) / S_j  -  (r_i if it is at risk) w_j / S_j^2  -  (w_j / S_j) E_j' I^-1 U_i

    A result keeps none of the solver's arrays, so the likelihood is evaluated once more, at the estimate. `values`
    are the model's variables on all of its rows.
    """

    def __init__(self, model: Model, values: Values) -> None:
        (part,), family, used = model.parts, model.family, model.used
        assert part.coef is not None
        assert isinstance(family, Binary | Hazard)
        if len(used) < len(model.rows):
            values = {name: column[used] for name, column in values.items()}
        columns = model.design.columns(values, len(used))
        self.model, self.scaled = model, model.design.scale([columns[j] for j in part.kept], len(used))
        x, beta = self.scaled.stored, self.scaled.from_original(part.coef)
        weight = family.weight[used] / np.abs(family.weight[used][family.y[used]]).sum()
        self.cox: PartialLikelihood | None = None
        if isinstance(family, Binary):
            logistic = BinaryLikelihood(beta, x, 2.0 * family.y[used] - 1, weight, family.link)
            self.error, information = weight * logistic.error, logistic.information
        else:
            assert model.baseline is not None
            sets = family.follow_up.risk_sets(used, family.stratum, family.drifts)
            gone = sets.rank_among_ties() / sets.ties[sets.slot] if family.efron else None
            # An event time that negative weights made the solver leave out has no jump.
            event_weight = np.where(model.baseline.jumps[sets.slot] == 0, 0, weight[sets.events])
            with np.errstate(invalid="ignore", divide="ignore"):
                self.cox = PartialLikelihood(beta, x, sets, weight, event_weight, gone)
            information = self.cox.information
        self.inverse_information = invert(information)

    def on(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats:
        """A row for each cluster and a column for each quantity, given the quantities' derivatives in columns.

        `by_log_jump` has a row for each jump of the baseline hazard, and none for a logistic model.
        """
        scaled, cox = self.scaled, self.cox
        if cox is None:
            moves = self.error[:, None] * (scaled.stored @ self._direction(by_coefficient))
            return self._by_cluster(moves)

        sets = cox.sets
        jumps = sets.sum_of_events(cox.jump)[:, None]
        by_jump = np.divide(by_log_jump, jumps, out=np.zeros_like(by_log_jump), where=jumps != 0)
        by_event = by_jump[sets.slot] * cox.jump[:, None]  # of each event's part of its jump
        direction = self._direction(by_coefficient - (scaled.middle + scaled.spread * cox.mean).T @ by_event)

        # The terms of U_i are those of `PartialLikelihood.residuals`, taken along that direction.
        moves = cox.accumulate(cox.jump[:, None] * (cox.mean @ direction) - by_event / cox.total[:, None])
        moves *= cox.risk[:, None]
        moves -= cox.expected[:, None] * (scaled.stored @ direction)
        inverse_total = sets.sum_of_events(1 / cox.total) / sets.ties  # tied events share the average
        own_jump = cox.event_weight[:, None] * (inverse_total[:, None] * by_jump)[sets.slot]
        moves[sets.events] += cox.event_residuals() @ direction + own_jump
        return self._by_cluster(moves)

    def _direction(self, by_coefficient: Floats) -> Floats:
        """I^-1 times a derivative, in the units of the scaled design."""
        return self.inverse_information @ (self.scaled.to_original.T @ by_coefficient)

    def _by_cluster(self, moves: Floats) -> Floats:
        rows = self.model.rows
        if len(moves) < len(rows):  # rows of weight 0 are absent from the fit
            present, moves = moves, np.zeros((len(rows), moves.shape[1]))
            moves[self.model.used] = present
        if self.model.dependences:
            return stacked_scores(moves, rows, list(self.model.dependences))
        return sum_by_cluster(moves, rows.cluster)
