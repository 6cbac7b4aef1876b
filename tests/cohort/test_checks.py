"""Columns that probably do not mean what the arguments say, and sound tables that look a little like them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.cohort import rows_of
from tests.tables import cohort_of, in_periods, point_treatment


@pytest.fixture(scope="module")
def people():
    return point_treatment(300)


@pytest.mark.parametrize("id", ["id", None])
def test_a_duration_passed_as_time(people, id):
    with pytest.warns(mscm.MscmWarning, match="pass stop='t'"):
        mscm.Cohort(people.assign(t=np.ceil(people.stop)), id=id, time="t", event="event")


@pytest.mark.parametrize("name", ["CNSR", "censored", "Censor"])
def test_an_event_column_whose_name_says_censored(people, name):
    table = people.assign(**{name: 1 - people.event})
    with pytest.warns(mscm.MscmWarning, match="event_value=0"):
        mscm.Cohort(table, stop="stop", event=name)
    records, roles = table.drop(columns="start").rename(columns={"stop": "t"}), {"id": "id", "entry": None, "exit": "t"}
    with pytest.warns(mscm.MscmWarning, match="event_value=0"):
        mscm.person_time(records, **roles, event=name)
    advised = mscm.person_time(records, **roles, event=name, event_value=0).assign(y=1)
    assert mscm.cox(advised, "a").params["a"] == approx(mscm.cox(cohort_of(people), "a").params["a"])


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "use",
    [
        lambda c: mscm.treatment_weights(c, "a ~ x", "a ~ 1"),
        lambda c: mscm.cox(c.assign(w=2), "a", weights="w"),
        lambda c: mscm.bootstrap(c, lambda one: mscm.cox(one, "a"), replicates=2, seed=0),
        lambda c: mscm.standardize(c, lambda one: mscm.cox(one, "a"), treatment="a", times=2),
        lambda c: mscm.draw_case_cohort(c, 0.5, seed=0),
    ],
)
def test_long_rows_without_an_id_warn_wherever_it_matters(people, use, shuffled):
    rows = in_periods(people)
    cohort = mscm.Cohort(rows.sample(frac=1, random_state=0) if shuffled else rows, time="start", event="event")
    assert mscm.cox(cohort, "a").params["a"] == approx(mscm.cox(cohort_of(rows), "a").params["a"])
    with pytest.warns(mscm.MscmWarning, match="Pass id="):
        use(cohort)


@pytest.mark.parametrize("seed", range(20))
def test_late_entry_at_whole_ages_is_not_taken_for_long_rows(people, seed):
    age = np.sort(np.random.default_rng(seed).integers(40, 70, len(people)))
    table = people.assign(start=age, stop=age + np.ceil(people.stop))
    cohort = mscm.Cohort(table, start="start", stop="stop", event="event")
    assert mscm.treatment_weights(cohort, "a ~ x", "a ~ 1").to_series().mean() == approx(1, abs=0.1)


def test_a_blank_outcome_is_not_met_with_advice_to_drop_the_censored(people):
    with pytest.raises(mscm.DataError, match="lost or censored on that row, put 0 there and keep them"):
        cohort_of(people.assign(event=people.event.mask(people.id == 3)))


def test_dense_single_precision_times_do_not_merge_in_chains():
    rng = np.random.default_rng(0)
    start = 2010 + rng.uniform(0, 3, 30_000)
    table = pd.DataFrame({"s": start, "t": start + rng.uniform(0.01, 2, 30_000)}).astype("float32")
    rows = rows_of(mscm.Cohort(table.assign(d=1), start="s", stop="t", event="d"))
    assert np.abs(rows.stop - table.t).max() < 0.25 / 365


def test_person_time_remembers_single_precision():
    people = pd.DataFrame({"id": [1, 2], "t": np.array([0.3, 1], "float32"), "d": [1, 0]})
    cohort = mscm.person_time(people, id="id", entry=None, exit="t", event="d").assign(x=1)
    assert mscm.kaplan_meier(cohort).at(0.3).survival.item() == 0.5


def test_a_spreadsheets_day_numbers_are_not_taken_for_a_time_scale():
    people = pd.DataFrame({"id": [1, 2], "began": [44_000, 44_100], "ended": [44_500, 44_200], "d": [1, 0]})
    with pytest.warns(mscm.MscmWarning, match="day numbers"):
        mscm.person_time(people, id="id", entry="began", exit="ended", event="d")


def test_a_spreadsheet_error_is_not_a_category(people):
    with pytest.raises(mscm.DataError, match="spreadsheet error '#REF!' for person 3"):
        mscm.cox(cohort_of(people.assign(site=people.site.mask(people.id == 3, "#REF!"))), "site")


def test_an_arrow_column_can_be_assigned(people):
    arrow = people.site.convert_dtypes(dtype_backend="pyarrow")
    cohort = cohort_of(people)
    assert list(mscm.cox(cohort.assign(site=arrow), "site").params) == approx(list(mscm.cox(cohort, "site").params))
