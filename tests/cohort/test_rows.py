"""The inner view: rows know their person and their cluster."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import mscm
from mscm.cohort import rows_of
from mscm.cohort.cohort import cohort_from
from tests import naive
from tests.tables import cohort_of, random_table


def clustered(table):
    """Seven clusters, each of people who are scattered through the table."""
    rows = rows_of(cohort_of(table))
    return cohort_from(replace(rows, cluster=rows.person % 7))


def test_the_cox_sandwich_sums_over_clusters():
    table = random_table(2)
    fit = mscm.cox(clustered(table), "a + x", weights="w")
    residuals, information, _ = naive.cox_terms(table, ["a", "x"], fit.params.to_numpy(), efron=True)
    expected = naive.sandwich(table.assign(id=table.id % 7), residuals, information)
    assert fit.cov_params().to_numpy() == approx(expected)


def stacked(cohort):
    weights = mscm.treatment_weights(cohort, "a ~ x", "a ~ 1")
    return mscm.cox(cohort, "a", weights=weights, ties="breslow", variance="stacked").bse


@pytest.mark.parametrize(
    "uncertainty",
    [
        stacked,
        lambda cohort: mscm.pooled_logistic(cohort, "a + x", weights="w").bse,
        lambda cohort: mscm.kaplan_meier(cohort, weights="w").at([1, 2]).se,
        lambda cohort: [mscm.log_rank(cohort, "a", weights="w").statistic],
    ],
)
def test_a_copy_in_the_same_cluster_adds_no_information(uncertainty):
    table = random_table(3, people=120).assign(start=lambda t: t.groupby("id").cumcount(), stop=lambda t: t.start + 1)
    rows = rows_of(cohort_of(table))
    twice = rows.of_people(np.tile(np.arange(120), 2))
    paired = cohort_of(twice.table.assign(pair=twice.person % 120), cluster="pair")
    assert list(uncertainty(paired)) == approx(list(uncertainty(cohort_from(rows))))
    assert list(uncertainty(cohort_from(twice))) != approx(list(uncertainty(cohort_from(rows))), rel=0.2)
