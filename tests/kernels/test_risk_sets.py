import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mscm.kernels.arrays import running_count, running_sum
from mscm.kernels.risk_sets import RiskSets


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), rows=st.integers(1, 120), span=st.integers(1, 90), strata=st.integers(1, 4))
def test_sums_match_the_full_table_however_unequal_the_values(seed, rows, span, strata):
    rng = np.random.default_rng(seed)
    start = rng.integers(-3, span, rows).astype(float)
    stop, event, stratum = (
        start + rng.integers(1, span + 1, rows),
        rng.random(rows) < 0.6,
        rng.integers(strata, size=rows),
    )
    sets = RiskSets(start, stop, event, stratum)
    assert list(zip(sets.strata, sets.times, strict=True)) == sorted(set(zip(stratum[event], stop[event], strict=True)))

    at_risk = (start < sets.times[:, None]) & (sets.times[:, None] <= stop) & (stratum == sets.strata[:, None])
    by_row, by_slot = 10 ** rng.uniform(-40, 40, rows), 10 ** rng.uniform(-40, 40, len(sets.times))
    assert sets.sum_at_risk(by_row) == pytest.approx(at_risk @ by_row, rel=1e-13, abs=0)
    assert sets.sum_over_times(by_slot) == pytest.approx(by_slot @ at_risk, rel=1e-13, abs=0)

    x, begin = rng.random((rows, 2)), np.arange(0, rows, 3)
    assert sets.weighted_sum_at_risk(x, by_row) == pytest.approx((at_risk * by_row) @ x, rel=1e-13, abs=0)
    grouped = np.add.reduceat(by_row * (by_slot @ at_risk), begin)
    assert sets.grouped_sum_over_times(by_slot[:, None], by_row, begin)[:, 0] == pytest.approx(
        grouped, rel=1e-13, abs=0
    )


def test_running_sum_does_not_drift_down_a_long_table():
    person = np.repeat(np.arange(100_000), 3)
    totals = running_sum(np.full(len(person), -7.1), person)
    assert totals[-3:] == pytest.approx([-7.1, -14.2, -21.3], rel=1e-14)


def test_running_count_starts_afresh_with_each_person():
    flags, person = np.array([1, 0, 1, 0, 1, 1], dtype=bool), np.array([0, 0, 0, 1, 1, 2])
    assert running_count(flags, person).tolist() == [1, 1, 2, 0, 1, 1]
