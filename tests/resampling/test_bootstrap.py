import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of, point_treatment


def analysis(cohort):
    return mscm.cox(cohort, "a", weights=mscm.treatment_weights(cohort, "a ~ a_prev + x", "a ~ a_prev"))


def test_the_standard_error_of_a_mean_over_people(visits):
    # The ideal bootstrap gives sd / sqrt(n), with n people and not n rows.
    ages = visits.groupby("id").age.first()
    found = mscm.bootstrap(cohort_of(visits), lambda c: c.data.groupby("id").age.first().mean(), replicates=800, seed=0)
    assert found.params["estimate"] == ages.mean()
    assert found.bse["estimate"] == approx(ages.std(ddof=0) / np.sqrt(150), rel=3 / np.sqrt(2 * 800))
    assert list(found.summary().columns[-2:]) == ["lower", "upper"]
    assert "ratio" not in repr(found)


@pytest.mark.parametrize("id", ["id", None])
def test_a_resample_is_the_cohort_that_its_own_table_would_make(visits, id):
    def agree(cohort):
        afresh = mscm.Cohort(cohort.data, id=id, start="start", stop="stop", event="event")
        assert repr(cohort) == repr(afresh)
        ours, theirs = (mscm.cox(one, "a + site + rcs(x, 3)").summary() for one in (cohort, afresh))
        pd.testing.assert_frame_equal(ours, theirs)
        return ours.coef

    table = visits if id else visits.groupby("id").tail(1).assign(start=0)
    shuffled = table.sample(frac=1, random_state=0).assign(id=lambda rows: "P" + rows.id.astype(str))
    cohort = mscm.Cohort(shuffled, id=id, start="start", stop="stop", event="event")
    assert (
        len(mscm.bootstrap(cohort, agree, replicates=3, seed=0).estimates) == 3
    )  # a failed assertion would be counted


def test_both_kinds_of_interval(visits):
    found = pickle.loads(pickle.dumps(mscm.bootstrap(cohort_of(visits), analysis, replicates=41, seed=0)))
    draws, estimate = np.sort(found.estimates["a"]), analysis(cohort_of(visits)).params["a"]
    assert list(found.conf_int().loc["a"]) == approx([draws[1], draws[-2]])
    assert list(found.conf_int(0.1, method="wald").loc["a"]) == approx(
        estimate + np.array([-1, 1]) * 1.644854 * draws.std(ddof=1)
    )
    assert found.summary().ratio_upper["a"] == approx(np.exp(draws[-2]))


def test_workers_change_nothing_and_the_seed_does(visits):
    def draws(**options):
        return mscm.bootstrap(cohort_of(visits), lambda c: analysis(c), replicates=12, **options).estimates

    assert draws(seed=1).equals(draws(seed=1, n_jobs=2))
    assert not draws(seed=1).equals(draws(seed=2))


def test_a_case_cohort_sample_gets_its_design_variance():
    sample = mscm.simulate.case_cohort(3000, seed=0, subcohort=0.1)

    def fit(sample):
        return mscm.case_cohort_cox(sample, "a", method="lin-ying", variance="robust")

    assert mscm.bootstrap(sample, fit, replicates=500, seed=0).bse["a"] == approx(fit(sample).bse["a"], rel=0.1)


def test_failed_resamples_are_counted_by_cause(visits):
    cohort = cohort_of(visits.assign(site=visits.site.where(visits.id != visits.id[visits.event.idxmax()], "rare")))
    with pytest.warns(mscm.MscmWarning, match="of 30 resamples gave no estimate.*lacks a rare level"):
        found = mscm.bootstrap(cohort, lambda c: mscm.cox(c, "site"), replicates=30, seed=0)
    assert found.failures.item() == 30 - len(found.estimates) > 0


def test_a_term_that_sometimes_diverges_spares_the_others(visits):
    survivors = visits.groupby("id").event.max().loc[lambda died: died == 0].index[:15]
    cohort = cohort_of(visits.assign(rare=visits.id.isin([*survivors, visits.id[visits.event.idxmax()]])))
    with pytest.warns(mscm.MscmWarning, match="'rare' ran to infinity"):
        found = mscm.bootstrap(cohort, lambda c: mscm.cox(c, "x + rare"), replicates=20, seed=0)
    assert list(np.isinf(found.bse)) == [False, True]
    assert found.warnings.item() == (found.estimates.rare < -10).sum()


def test_an_analysis_that_cannot_be_bootstrapped(visits):
    cohort = cohort_of(visits)
    weights = mscm.treatment_weights(cohort, "a ~ x")
    for wrong, error, message in [
        (lambda c: mscm.cox(c, "a", weights=weights), mscm.FitError, "failed on 5 of 5.*Fit them again"),
        (lambda c: analysis(cohort), mscm.DataError, "use the Cohort that it is given"),
        (lambda c: pd.DataFrame(), mscm.DataError, "not a DataFrame"),
        (analysis(cohort), mscm.DataError, "must be a function"),
    ]:
        with pytest.raises(error, match=message):
            mscm.bootstrap(cohort, wrong, replicates=5, seed=0)


@pytest.fixture
def sites():
    """Sites under 20 have over twice the hazard."""
    rng = np.random.default_rng(1)
    site = np.sort(rng.integers(40, size=600))
    time = rng.exponential(1 / np.exp(0.8 * (site < 20)))
    table = pd.DataFrame({"id": range(600), "site": site, "stop": np.minimum(time, 2), "y": time < 2})
    return table.assign(low=site < 20, name=[f"site {k}" for k in site])


@pytest.mark.parametrize(
    ("cluster", "analysis"),
    [
        ("site", lambda c: mscm.cox(c, "I(site < 20)")),
        ("site", lambda c: mscm.cox(c.assign(made=lambda d: d.site < 20), "made")),
        ("name", lambda c: mscm.cox(c.assign(made=lambda d: d.name.str[5:].astype(int) < 20), "made")),
    ],
)
def test_clusters_keep_their_values_if_the_analysis_reads_them(sites, cluster, analysis):
    cohort = mscm.Cohort(sites, id="id", stop="stop", event="y", cluster=cluster)
    found, stored = (mscm.bootstrap(cohort, f, replicates=5, seed=1) for f in (analysis, lambda c: mscm.cox(c, "low")))
    assert found.estimates.to_numpy() == approx(stored.estimates.to_numpy())


def test_so_do_ids_and_otherwise_they_tell_copies_apart(sites):
    cohort, low = mscm.Cohort(sites, id="id", stop="stop", event="y"), sites.set_index("id").low
    with pytest.warns(mscm.MscmWarning, match="depends on the values of 'id'"):
        found = mscm.bootstrap(cohort, lambda c: c.data.id.map(low).mean(), replicates=5, seed=1)
    stored = mscm.bootstrap(cohort, lambda c: c.data.groupby("id").low.first().mean(), replicates=5, seed=1)
    assert found.estimates.equals(stored.estimates)


def test_an_analysis_that_is_random_is_not_taken_to_read_its_labels(sites):
    cohort, rng = mscm.Cohort(sites, id="id", stop="stop", event="y"), np.random.default_rng(0)
    found = mscm.bootstrap(cohort, lambda _: rng.random(), replicates=5, seed=1)
    assert found.estimates["estimate"].tolist() == np.random.default_rng(0).random(6)[1:].tolist()


@pytest.mark.parametrize("formula", ["a + {0}", "I({0} > {0}.median())"])
def test_clusters_keep_their_order_and_spacing_if_the_analysis_uses_those(formula):
    table = point_treatment(600).assign(site=lambda d: d.id % 40, copy=lambda d: d.id % 40)
    own, copied = (
        mscm.bootstrap(
            cohort_of(table, cluster="site"), lambda c, x=x: mscm.cox(c, formula.format(x)), replicates=5, seed=1
        )
        for x in ("site", "copy")
    )
    assert own.estimates.to_numpy() == approx(copied.estimates.to_numpy())


def test_an_analysis_that_reads_ids_and_makes_its_own_cohort_still_runs():
    def half(cohort):
        return mscm.cox(cohort_of(cohort.data.query("id % 2 == 0")), "a")

    with pytest.warns(mscm.MscmWarning, match="depends on the values of 'id'"):
        assert mscm.bootstrap(cohort_of(point_treatment(300)), half, replicates=5, seed=1).failures.empty
