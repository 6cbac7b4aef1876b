"""Long tables take routes of their own, to save time and memory. Those must give the short tables' answers."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.kernels.arrays import BLOCK_ROWS, weighted_gram
from tests.tables import cohort_of, random_table


def copies(table, count):
    repeated = table.iloc[np.tile(np.arange(len(table)), count)]
    return repeated.assign(id=repeated.id + np.repeat(np.arange(count), len(table)) * (table.id.max() + 1))


@pytest.mark.parametrize("strata", [None, "group"])
def test_many_copies_keep_the_estimate_and_divide_the_variance(strata):
    cohorts = (cohort_of(copies(random_table(1), count)) for count in (1, 1500))
    one, many = (mscm.cox(cohort, "a * x", weights="w", ties="breslow", strata=strata) for cohort in cohorts)
    assert list(many.params) == approx(list(one.params), rel=1e-9)
    assert many.cov_params().to_numpy() * 1500 == approx(one.cov_params().to_numpy(), rel=1e-8)


@pytest.mark.parametrize("lowest", [0, -1])
def test_a_gram_matrix_in_blocks_with_either_sign_of_weight(lowest):
    rng = np.random.default_rng(0)
    x, weight = rng.normal(size=(2 * BLOCK_ROWS + 7, 3)), rng.uniform(lowest, 1, 2 * BLOCK_ROWS + 7)
    assert weighted_gram(x, weight) == approx(np.einsum("i,ij,ik->jk", weight, x, x))


def test_a_cox_fit_needs_under_four_times_the_memory_of_its_design():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(2500), 60)
    start = np.tile(np.arange(60.0), 2500) + rng.integers(40, size=2500)[person]
    event = (np.arange(len(person)) % 60 == 59) & (rng.random(len(person)) < 0.3)
    x = pd.DataFrame(rng.normal(size=(len(person), 16))).add_prefix("x")
    table = x.assign(id=person, start=start, stop=start + 1, event=event, w=rng.lognormal(size=len(person)))
    mscm.cox(cohort_of(table.head(6000)), "x0")  # imports are not part of the fit

    tracemalloc.start()
    mscm.cox(cohort_of(table), " + ".join(x.columns), weights="w")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * x.to_numpy().nbytes
