"""Storing a long design in stretches changes no result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mscm
from mscm.kernels import scaling, stretches
from mscm.kernels.stretches import Stretches, by_cluster, gram


@pytest.fixture
def short_is_long(monkeypatch):
    monkeypatch.setattr(stretches, "LONG", 0)


def test_by_hand():
    steady, moving = np.array([[1.0], [2]]), np.array([[30.0], [10], [20]])
    x = Stretches(steady, moving, begin=np.array([0, 2]), period=np.array([1, 2, 0]), place=np.array([1, 0]))
    assert x[:].tolist() == [[10, 1], [20, 1], [30, 2]]
    assert (x @ np.array([1, 100])).tolist() == [110, 120, 230]
    assert (np.array([1.0, 0, 2]) @ x).tolist() == [70, 5]
    assert gram(x, np.array([1.0, 0, 2])).tolist() == [[1900, 130], [130, 9]]
    assert by_cluster(x, np.ones(3), np.array([1, 0, 1])).tolist() == [[20, 1], [40, 3]]


def in_period(visit):
    return np.arange(len(visit)) - np.searchsorted(visit, visit)


MOVING = {  # the columns, and whether they are stored once for each period
    "none": (lambda visit, rng: [], True),
    "noise": (lambda visit, rng: list(rng.normal(size=(2, len(visit)))), False),
    "a clock": (lambda visit, rng: [in_period(visit), np.sqrt(in_period(visit))], True),
    "a clock that skips": (lambda visit, rng: [1990.5 + 2 * in_period(visit), in_period(visit) % 2 == 0], True),
    "a clock too fine": (lambda visit, rng: [in_period(visit) / 3], False),
    "a clock by a person": (lambda visit, rng: [in_period(visit), in_period(visit) * (visit % 2)], False),
}


@pytest.mark.parametrize("kind", MOVING)
@pytest.mark.parametrize("centre", [True, False])
def test_every_product_is_the_plain_one(kind, centre, monkeypatch):
    rng = np.random.default_rng(0)
    visit = np.repeat(np.arange(80), rng.integers(1, 20, 80))
    size = len(visit)
    columns = [rng.normal(size=80)[visit] for _ in range(4)] + [np.full(size, 3.0), visit % 3 == 0]
    moving, by_period = MOVING[kind][0](visit, rng), MOVING[kind][1]
    columns = [np.ones(size), *columns[:2], *moving[:1], *columns[2:5], *moving[1:], columns[5]]
    plain = scaling.scale(columns, size, intercept=True, centre=centre).stored
    monkeypatch.setattr(stretches, "LONG", 0)
    x = scaling.scale(columns, size, intercept=True, centre=centre).stored
    assert (type(plain), x.moving.shape[1], len(x.moving) < size) == (np.ndarray, len(moving), by_period)

    beta, weight, rows = rng.normal(size=len(columns)), rng.normal(size=size), rng.integers(size, size=50)
    cluster = rng.integers(5, size=size)[np.arange(size) // 7]
    pairs = [(x[:], plain), (x[rows], plain[rows]), (x @ beta, plain @ beta)]
    pairs += [(weight @ x, weight @ plain), (gram(x, weight), (plain.T * weight) @ plain)]
    pairs += [(by_cluster(x, weight, cluster), pd.DataFrame(plain * weight[:, None]).groupby(cluster).sum())]
    for found, expected in pairs:
        assert_allclose(found, expected, atol=1e-12)


def test_columns_that_keep_changing_stay_in_a_plain_matrix(short_is_long):
    assert stretches.find_stretches([np.ones(100), *np.random.default_rng(0).normal(size=(3, 100))], 100) is None


def everything(cohort):
    base = "age + cd4_0 + wbc_0"
    weights = mscm.treatment_weights(cohort, f"azt ~ {base} + cd4 + month", f"azt ~ {base} + month", absorbing=True)
    drifting = weights * mscm.censoring_weights(cohort, f"censored ~ {base} + azt", model="cox", ridge=0.1)
    signed = cohort.assign(w=lambda rows: np.where(rows.id % 50 == 0, -0.1, 1))
    fits = [
        mscm.pooled_logistic(cohort, f"azt + {base} + month + id", weights=weights, variance="stacked"),
        mscm.pooled_logistic(cohort, f"azt + {base} + rcs(month, 3)", weights=weights),
        mscm.cox(cohort, f"azt + azt:month + {base}", weights=weights),
        mscm.cox(cohort, f"azt + {base}", weights=weights, ties="breslow", strata="symptoms_0", variance="stacked"),
        mscm.cox(cohort, f"azt + {base}", weights=drifting),
        mscm.cox(signed, f"azt + {base}", weights=mscm.signed_weights(signed, "w")),
    ]
    values = [[fit.params["azt"], fit.bse["azt"]] for fit in fits]
    return pd.Series([*np.ravel(values), fits[2].proportional_hazards().summary().iloc[-1, 0]])


@pytest.mark.parametrize("cluster", [None, "site"])
def test_analyses_and_their_resamples_are_the_same_either_way(cluster, monkeypatch):
    table = mscm.simulate.macs(500, seed=1).data.assign(site=lambda rows: rows.id % 100)
    cohort = mscm.Cohort(table, id="id", time="month", event="death", cluster=cluster)
    found = []
    for long in (0, 10**9):
        monkeypatch.setattr(stretches, "LONG", long)
        with mscm.errors.collect_warnings():  # rare levels run to infinity in so small a cohort
            boot = mscm.bootstrap(cohort, everything, replicates=2, seed=1)
        found.append(np.vstack([boot.params, boot.estimates]))
    assert_allclose(*found, rtol=1e-6, atol=1e-9)


def test_standardised_intervals_are_the_same_either_way(monkeypatch):
    cohort, base = mscm.simulate.macs(500, seed=1), "azt + age + cd4_0 + wbc_0"

    def errors(fit):
        return mscm.standardize(cohort, lambda _: fit, treatment="azt", times=[30, 60]).bse

    with mscm.errors.collect_warnings():
        weights = mscm.treatment_weights(cohort, "azt ~ age + cd4", "azt ~ age", absorbing=True)
        drifting = mscm.censoring_weights(cohort, "censored ~ age + azt", model="cox")
        signed = mscm.signed_weights(cohort.assign(w=lambda rows: np.where(rows.id % 50, rows.id % 7, -0.1)), "w")
        fits = [
            mscm.pooled_logistic(cohort, f"{base} + rcs(month, 3)", weights=weights, variance="stacked"),
            mscm.cox(cohort, f"{base} + azt:month", weights=weights, strata="symptoms_0"),
            *(mscm.cox(cohort, base, weights=other) for other in (drifting, signed)),
        ]
        found = []
        for long in (0, 10**9):
            monkeypatch.setattr(stretches, "LONG", long)
            found.append([errors(fit) for fit in fits])
    assert_allclose(*found, rtol=1e-9, equal_nan=False)
