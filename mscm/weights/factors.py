"""Taking a weight apart, into the factor that each correction gave it on each of the person's rows."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..cohort import Rows
from ..kernels.arrays import Floats, Integers
from .weighting import Correction, Weighting


class Factor(NamedTuple):
    start: float
    stop: float
    correction: str
    did: str
    probability: float  # of doing that, by the denominator's model
    factor: float
    covariates: str


def factors_of(weighting: Weighting, peaks: Integers, remainder: str) -> list[list[Factor]]:
    """For each of the rows `peaks`, the factors whose product is its weight. `remainder` names what no model gave."""
    rows = weighting.rows
    histories = [np.arange(peak - visit, peak + 1) for peak, visit in zip(peaks, rows.visit[peaks], strict=True)]
    found: list[list[Factor]] = [[] for _ in peaks]
    explained = np.ones(len(rows))  # on those histories, the part of the weight that we have accounted for
    for correction in weighting.corrections:
        if correction.kind == "instrument":
            continue
        denominator, numerator = map(correction.log_probabilities, (correction.denominator, correction.numerator))
        for factors, own in zip(found, histories, strict=True):
            terms = (np.diff(before[own], append=through[own[-1]]) for before, through in (denominator, numerator))
            factors += _modelled(correction, own, *terms)
            explained[own] *= np.exp(numerator[1][own] - denominator[1][own])
    for factors, own in zip(found, histories, strict=True):
        own = own[weighting.values[own] != 0]
        for name, source in weighting.from_columns:
            values = source.columns.numbers(name)[own]
            factors += _unmodelled(rows, own, f"column '{name}'", values)
            explained[own] *= values
        rest = weighting.values[own] / explained[own]
        if instruments := weighting.of_kind("instrument"):  # their compliance differences are not kept
            factors += _unmodelled(rows, own, f"instrument for '{instruments[0].column}'", rest, instruments[0])
        elif not np.isclose(rest[-1], 1):
            factors += _unmodelled(rows, own[-1:], remainder, rest[-1:])
    return [sorted(factors, key=lambda one: one.start) for factors in found]


def _modelled(correction: Correction, own: Integers, denominator: Floats, numerator: Floats) -> Iterator[Factor]:
    """The arrays hold each row's part in the log of the last row's denominator and numerator."""
    rows, column = correction.rows, correction.column
    for row, low, high in zip(own, denominator, numerator, strict=True):
        if low or high:  # otherwise nothing was decided on this row
            did = "stayed" if correction.kind == "censoring" else _values(rows, [column], row)
            then = _values(rows, correction.denominator.variables, row)
            name = f"{correction.kind} '{column}'"
            yield Factor(rows.start[row], rows.stop[row], name, did, np.exp(low), np.exp(high - low), then)


def _unmodelled(
    rows: Rows, own: Integers, name: str, running: Floats, instrument: Correction | None = None
) -> Iterator[Factor]:
    """The steps in a `running` product that no one probability explains."""
    for row, factor in zip(own, running / np.append(1, running[:-1]), strict=True):
        did = _values(instrument.rows, [instrument.column], row) if instrument else ""
        then = _values(instrument.rows, instrument.denominator.variables, row) if instrument else ""
        yield Factor(rows.start[row], rows.stop[row], name, did, np.nan, factor, then)


def _values(rows: Rows, names: Iterable[str], row: int) -> str:
    """'ldl = 5.21, sex = male'."""
    values = {name: rows.columns.find(name).iloc[rows.order[row]] for name in names}
    return ", ".join(f"{name} = {_short(value)}" for name, value in values.items())


def _short(value: Any) -> str:
    return f"{value:.{3 if abs(float(value)) < 1000 else 6}g}" if isinstance(value, float | np.floating) else str(value)
