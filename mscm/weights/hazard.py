"""Censoring weights from Cox models (Matsuyama and Yamaguchi, 2008), which change inside a row."""

import numpy as np

from ..kernels.arrays import Floats, Integers, previous, running_sum
from ..kernels.drift import HazardDrift
from ..models import Model


def hazard_before_stop(model: Model) -> Floats:
    """H(stop-): the person's cumulative hazard of this censoring, up to but not at each row's stop.

    Someone who is censored at t was still there to be seen at t, so the jump at t itself does not count.
    """
    whole_row, at_stop = hazard_in_rows(model)
    return hazard_at_start(model) + whole_row - at_stop


def hazard_at_start(model: Model) -> Floats:
    """H(start): the same over the person's earlier rows."""
    return previous(running_sum(hazard_in_rows(model)[0], model.rows.person), model.rows.person)


def hazard_over(model: Model, starts: Floats, ends: Floats, period: Integers) -> Floats:
    """The same over the whole of each row's period, however much of it the row covers."""
    hazard = np.zeros(len(period))
    for drift in drifts_of(model, None):
        through = drift.before(np.nextafter(ends, np.inf)) - drift.before(np.nextafter(starts, np.inf))
        hazard += (drift.rate * through.T[period]).sum(axis=1)
    return hazard


def shortfall_from_ties(model: Model) -> Floats:
    """How far each row's log weight falls short, since a jump h counts as exp(h) and not 1 / (1 - h): about h^2 / 2."""
    return previous(running_sum(hazard_in_rows(model)[1] ** 2 / 2, model.rows.person), model.rows.person)


def hazard_in_rows(model: Model) -> tuple[Floats, Floats]:
    """The hazard over the whole of each row, and the part of it that falls at the stop."""
    rows = model.rows
    whole_row, at_stop = np.zeros(len(rows)), np.zeros(len(rows))
    for part in model.fitted:
        fit = part.solution
        jumps, last = fit.baseline_hazard()[0], fit.sets.leave - 1  # each row's last time of censoring at risk
        jump_at_stop = np.where(fit.sets.times[last] == rows.stop[part.used], jumps[last], 0)
        whole_row[part.used] = fit.point.expected / fit.weight  # exp(x' alpha) times the jumps within the row
        at_stop[part.used] = fit.point.risk / fit.weight * jump_at_stop
    return whole_row, at_stop


def drifts_of(denominator: Model, numerator: Model | None) -> tuple[HazardDrift, ...]:
    """How the weight grows inside each row: by the denominator's hazard, less the numerator's."""
    rows, rates, times, cumulative = denominator.rows, [], [], []
    for sign, model in ((+1, denominator), (-1, numerator)):
        for part in model.fitted if model else []:
            fit, rate = part.solution, np.zeros(len(rows))
            rate[part.used] = sign * fit.point.risk / fit.weight
            rates.append(rate)
            times.append(fit.sets.times)
            cumulative.append(np.append(0, np.cumsum(fit.baseline_hazard()[0])))
    return (HazardDrift(np.column_stack(rates), tuple(times), tuple(cumulative), rows.stop),) if rates else ()
