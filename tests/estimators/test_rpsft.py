import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test
from pytest import approx

import mscm
from mscm.errors import collect_warnings
from tests.tables import cohort_of, put

COLUMNS = {"treatment": "S", "arm": "arm"}


@pytest.fixture
def rows():
    return mscm.simulate.noncompliance(seed=0).data


def test_z_by_hand_with_a_switch_and_recensoring():
    # At exp(psi) = 2 the untreated times are 2 and 4 in arm 1, and 3 (2 off, 2 on) and 6 in arm 0. The last is
    # recensored at 10 / 2 = 5. Observed minus expected is 1/2 - 1/3 + 1/2, with variance 1/4 + 2/9 + 1/4.
    table = pd.DataFrame(
        [(1, 0, 4, 1, 1, 1), (2, 0, 8, 1, 1, 1), (3, 0, 2, 0, 0, 0), (3, 2, 4, 1, 1, 0), (4, 0, 6, 1, 0, 0)],
        columns=["id", "start", "stop", "event", "S", "arm"],
    )
    with pytest.warns(mscm.MscmWarning, match="unbounded"):
        fit = mscm.rpsft(cohort_of(table.assign(end=10)), censor_time="end", **COLUMNS)
    assert fit.z(np.log(2)) == approx((2 / 3) / np.sqrt(13 / 18))
    assert list(fit.conf_int().loc["psi"]) == [-np.inf, np.inf]


@pytest.mark.parametrize("censor_time", ["end", None])
@pytest.mark.parametrize("psi", [-0.4, 0, 0.7])
def test_z_against_lifelines_with_ties(rows, psi, censor_time):
    rows = rows.assign(stop=np.ceil(rows.stop))
    with collect_warnings():
        fit = mscm.rpsft(cohort_of(rows), censor_time=censor_time, **COLUMNS)
    people = rows.groupby("id").last()
    untreated = ((rows.stop - rows.start) * np.exp(-psi * rows.S)).groupby(rows.id).sum().round(9)
    limit = round(70 * min(1, np.exp(-psi)), 9) if censor_time else np.inf
    time, event, test = untreated.clip(upper=limit), people.event * (untreated <= limit), people.arm == 1
    assert fit.z(psi) ** 2 == approx(logrank_test(time[test], time[~test], event[test], event[~test]).test_statistic)


def test_it_recovers_the_truth_where_intention_to_treat_does_not():
    cohort = mscm.simulate.noncompliance(60_000, seed=0)
    fit = mscm.rpsft(cohort, censor_time="end", **COLUMNS)
    assert fit.bse["psi"] < 0.03
    assert fit.params["psi"] == approx(0.5, abs=3 * fit.bse["psi"])
    assert -mscm.cox(cohort, "arm").params["arm"] < 0.3


def test_the_interval_inverts_the_test_and_the_p_value_is_intention_to_treats(rows):
    fit = pickle.loads(pickle.dumps(mscm.rpsft(cohort_of(rows), censor_time="end", **COLUMNS)))
    for alpha, critical in [(0.05, 1.96), (0.2, 1.2816)]:
        assert [fit.z(limit) for limit in fit.conf_int(alpha).loc["psi"]] == approx([-critical, critical], abs=0.05)
    assert fit.summary().z["psi"] == -fit.z(0) > 0
    assert fit.summary().hazard_ratio["psi"] == approx(np.exp(-fit.params["psi"]))
    assert fit.plot().lines[-1].get_xdata() == approx([fit.params["psi"]])


def test_splitting_rows_changing_units_and_swapping_the_arms_change_nothing(rows):
    middle = (rows.start + rows.stop) / 2
    other = pd.concat([rows.assign(start=middle), rows.assign(stop=middle, event=0)])
    other = other.assign(arm=1 - other.arm, start=other.start * 7, stop=other.stop * 7, end=490)
    first, second = (mscm.rpsft(cohort_of(table), censor_time="end", **COLUMNS).summary() for table in (rows, other))
    assert list(first.loc["psi"]) == approx(list(second.loc["psi"]))


def test_several_roots_and_gaps_are_reported():
    study = mscm.monte_carlo(
        lambda seed: mscm.simulate.noncompliance(300, seed=seed),
        {"g": lambda cohort: mscm.rpsft(cohort, censor_time="end", **COLUMNS)},
        truth=0.5,
        replicates=30,
        seed=0,
    )
    assert {
        "Z(psi) crosses zero # times, from # to #",
        "The interval has gaps: the test rejects some values inside it",
    } <= set(study.warnings.cause)


@pytest.mark.parametrize(
    ("spoil", "options", "error", "message"),
    [
        (lambda d: d, {"search": (1, 2)}, mscm.FitError, "does not cross zero between 1 and 2"),
        (lambda d: d, {"search": (2, 1)}, mscm.DataError, "upper end"),
        (lambda d: put(d, 1, "arm", 1 - d.arm[1]), {}, mscm.DataError, "'arm' changes over time for person 1"),
        (lambda d: d.assign(arm=1), {}, mscm.DataError, "'arm' is 1 on every row"),
        (lambda d: d.assign(event=0), {}, mscm.FitError, "never occurs"),
    ],
)
def test_refusals(rows, spoil, options, error, message):
    with pytest.raises(error, match=message):
        mscm.rpsft(cohort_of(spoil(rows)), **COLUMNS, **options)
