"""A resample's regressions start from the original's estimates. That saves steps, and changes nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mscm
from mscm.cohort.sampling import resample
from mscm.errors import collect_warnings
from mscm.kernels import newton
from mscm.models.starts import noting_estimates
from mscm.resampling.replicates import replicate_seeds


def analysis(cohort):
    weights = mscm.treatment_weights(cohort, "A ~ L + A_prev", "A ~ A_prev", by="visit")
    fits = mscm.cox(cohort, "A", weights=weights), mscm.cox(cohort, "A"), mscm.cox(cohort, "A + L + rare")
    return pd.Series(np.concatenate([fit.params for fit in fits]))


@pytest.fixture
def cohort():
    """Some resamples lack the one event in the rare group, whose coefficient then runs to infinity."""
    rows = (cohort := mscm.simulate.iv(300, seed=1)).data
    ends = rows.groupby("id").event.max()
    return cohort.assign(rare=rows.id.isin([ends.idxmax(), *ends.index[ends == 0][:10]]).astype(int))


def test_each_resample_is_what_it_would_be_alone(cohort):
    with collect_warnings():
        boot = mscm.bootstrap(cohort, analysis, replicates=12, seed=1)
        alone = [analysis(resample(cohort, np.random.default_rng(seed))) for seed in replicate_seeds(1, 12)]
    assert 0 < (boot.estimates[4] < -10).sum() < 12
    assert_allclose(boot.estimates, alone, atol=1e-8)


def test_a_good_start_saves_steps_and_a_wild_one_does_no_harm(cohort, monkeypatch):
    steps, uphill = [], newton.uphill
    monkeypatch.setattr(newton, "uphill", lambda *arguments: steps.append(1) or uphill(*arguments))
    with noting_estimates() as starts:
        expected = analysis(cohort)
    from_zero = len(steps)
    with noting_estimates(starts):
        assert_allclose(analysis(cohort), expected, atol=1e-9)
    assert len(steps) - from_zero < from_zero / 4
    for wild in (30, 1e4):
        with noting_estimates({key: [coef + wild for coef in own] for key, own in starts.items()}):
            assert_allclose(analysis(cohort), expected, atol=1e-8)
