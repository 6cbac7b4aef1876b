import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.kernels import incidence
from tests import naive
from tests.tables import cohort_of, random_table


def test_five_people_by_hand_with_greenwoods_formula():
    table = pd.DataFrame({"stop": [1, 2, 2, 3, 4], "event": [1, 1, 0, 0, 1]})
    curves = mscm.kaplan_meier(mscm.Cohort(table, stop="stop", event="event"))
    values = curves.at([0.5, 1, 2, 4])
    assert list(values.survival) == approx([1, 4 / 5, 3 / 5, 0])
    assert list(values.se) == approx([0, 0.8 * np.sqrt(1 / 20), 0.6 * np.sqrt(1 / 20 + 1 / 12), 0])
    assert list(values.lower[[0, 3]]) == list(values.upper[[0, 3]]) == [1, 0]
    assert curves.summary().loc["all"].to_dict() == {"people": 5, "events": 3, "end": 4, "median": 4}


@pytest.mark.parametrize("block", [1, 4_000_000])
def test_against_r(visits, r, block, monkeypatch):
    monkeypatch.setattr(incidence, "BLOCK_CELLS", block)
    values = pickle.loads(pickle.dumps(mscm.kaplan_meier(cohort_of(visits), by="site", weights="w"))).at(r["times"])
    assert list(values.group.unique()) == ["east", "north", "west"]
    for column, expected in r["curves"].items():
        assert list(values[column]) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_standard_error_is_the_infinitesimal_jackknife(seed):
    table = random_table(seed, people=20)
    value = mscm.kaplan_meier(cohort_of(table.assign(w=table.w * 1e9)), weights="w").at(4).iloc[0]

    def nudged(person, by):
        return naive.survival(table.assign(w=table.w * (1 + by * (table.id == person))), 4)

    slopes = [(nudged(person, 1e-5) - nudged(person, -1e-5)) / 2e-5 for person in table.id.unique()]
    assert (value.survival, value.se) == approx((naive.survival(table, 4), np.linalg.norm(slopes)), rel=1e-7)


def test_a_group_without_events_stays_at_one(eight):
    values = mscm.kaplan_meier(cohort_of(eight), by="id").at(1).set_index("group")
    assert list(values.loc["P5", ["survival", "se", "lower", "upper"]]) == [1, 0, 1, 1]


def test_times_asked_for_may_be_rounded_and_in_any_order(eight):
    curves = mscm.kaplan_meier(cohort_of(eight.assign(start=eight.start * 0.1, stop=eight.stop * 0.1)), weights="w")
    assert list(curves.at([0.3, 0.1, 0.3]).survival) == approx([0.299261, 0.883117, 0.299261], abs=1e-6)


def test_times_that_the_data_cannot_answer(eight):
    curves = mscm.kaplan_meier(cohort_of(eight), by="a")
    with pytest.warns(mscm.MscmWarning, match="Follow-up ends at 3 for a = 1"):
        curves.at([4])
    with pytest.raises(mscm.DataError, match="times must be"):
        curves.at([np.nan])


def test_a_numerator_covariate_stays_a_confounder(visits):
    cohort = cohort_of(visits)
    weights = mscm.treatment_weights(cohort, "a ~ a_prev + age + x", "a ~ a_prev + age")
    with pytest.warns(mscm.MscmWarning, match="'age'.*take them out of the numerator"):
        mscm.kaplan_meier(cohort, by="a", weights=weights)


def test_the_plot_draws_the_weighted_curve(eight):
    ax = mscm.kaplan_meier(cohort_of(eight), weights="w").plot()
    assert list(ax.lines[0].get_xdata()) == [0, 1, 2, 3, 3]
    assert list(ax.lines[0].get_ydata()) == approx([1, 0.883117, 0.646790, 0.299261, 0.299261], abs=1e-6)
    assert len(ax.collections) == 1


def treated_from(time):
    """The hazard is 0.1 for everyone, and half of those alive at `time` start treatment then."""
    rng = np.random.default_rng(0)
    t = rng.exponential(10, 2000)
    began = np.where((rng.random(2000) < 0.5) & (t > time), time, np.nan)
    people = pd.DataFrame({"id": range(2000), "t": np.minimum(t, 12), "d": t < 12, "began": began})
    return mscm.person_time(people, id="id", entry=None, exit="t", event="d", treatment_start="began")


@pytest.mark.parametrize("time", [4, 5, 10])
def test_a_group_that_begins_late_is_not_read_as_immortal_until_then(time):
    with pytest.warns(mscm.MscmWarning, match="begins at 5 for treated = 1"):
        mscm.kaplan_meier(treated_from(5), by="treated").at([time])


def test_a_group_that_begins_only_just_after_the_others_is_no_cause_for_doubt():
    found = mscm.kaplan_meier(treated_from(0.05), by="treated").at([0, 4])
    assert list(found.survival) == approx([1, np.exp(-0.4)] * 2, abs=0.03)


def test_times_before_anyone_enters(eight):
    curves = mscm.kaplan_meier(cohort_of(eight.assign(start=eight.start + 5, stop=eight.stop + 5)))
    assert list(curves.at([0, 5]).survival) == [1, 1]
    with pytest.warns(mscm.MscmWarning, match="Follow-up begins at 5"):
        curves.at([4])


def test_a_short_delay_matters_if_many_events_fall_in_it():
    table = pd.DataFrame({"s": [0, 0, 0, 7, 7], "t": [2, 400, 400, 400, 400], "d": [1, 0, 0, 0, 0], "g": list("aaabb")})
    with pytest.warns(mscm.MscmWarning, match="begins at 7 for g = b"):
        mscm.kaplan_meier(mscm.Cohort(table, start="s", stop="t", event="d"), by="g").at(365)


def test_a_curve_that_has_reached_zero_needs_no_more_follow_up():
    cohort = mscm.Cohort(pd.DataFrame({"t": [1, 2], "d": 1}), stop="t", event="d")
    assert mscm.kaplan_meier(cohort).at(5).survival.item() == 0
