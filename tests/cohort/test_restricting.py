import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of, point_treatment, random_table


@pytest.fixture(scope="module")
def registry():
    return mscm.simulate.registry(1500, seed=1)


def test_until_by_hand():
    people = pd.DataFrame({"id": list("abcde"), "end": [3, 3.5, 4, 3.5, 6], "status": [1, 1, 2, 0, 2]})
    roles = dict(id="id", entry=None, exit="end", event="status", event_value=1, censoring={"lost": 2})
    cohort = mscm.person_time(people.assign(rare=[0, 0, 0, 1, 0]), **roles)
    found = cohort.until(3).data
    assert found[["stop", "status", "lost"]].to_numpy().tolist() == [[3, 1, 0]] + [[3, 0, 0]] * 4
    assert found.rare.tolist() == [0, 0, 0, 1, 0]
    assert cohort.until(4).data.lost.tolist() == [0, 0, 1, 0, 0]
    assert cohort.data.stop.tolist() == people.end.tolist()


@pytest.mark.parametrize("time", [360, 400, 400.5])
def test_until_equals_rebuilding_from_records_that_end_then(registry, time):
    rows = registry.data.query("start < @time")
    expected = rows.assign(stop=np.minimum(rows.stop, time), stroke=rows.stroke * (rows.stop <= time))
    pd.testing.assert_frame_equal(registry.until(time).data, expected.assign(lost=rows.lost * (rows.stop <= time)))


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_before_the_horizon_is_unchanged_whatever_the_order_of_rows(seed):
    table = random_table(seed, ties=False).sample(frac=1, random_state=seed)
    whole = cohort_of(table)
    cut = whole.until(3.3)
    assert cut.data.index.tolist() == table.index[table.start < 3.3].tolist()
    assert cut.data.event.sum() == table.event[table.stop <= 3.3].sum()
    one, other = (mscm.kaplan_meier(cohort, weights="w").at([2, 3.3]).survival for cohort in (whole, cut))
    assert one.tolist() == approx(other.tolist())


def test_a_horizon_that_differs_by_rounding_cuts_nothing():
    table = pd.DataFrame({"id": [1, 1, 2], "start": [0, 0.3, 0], "stop": [0.3, 1, 0.3], "event": [0, 0, 1]})
    for time in (0.1 + 0.2, 0.7 - 0.4):
        assert cohort_of(table).until(time).data.event.tolist() == [0, 1]


def test_with_one_row_each_an_ending_is_named_and_covariates_are_left():
    table = point_treatment(300).assign(lost=lambda d: (d.event == 0) & (d.id % 2 == 0))
    with pytest.warns(mscm.MscmWarning, match="^'lost' seems to say how follow-up ended"):
        guessed = cohort_of(table).until(2).data
    pd.testing.assert_frame_equal(guessed, cohort_of(table).until(2, endings="lost").data)
    assert (guessed.lost.tolist(), guessed.a.tolist()) == ((table.lost & (table.stop <= 2)).tolist(), table.a.tolist())
    assert cohort_of(table).until(2, endings=[]).data.lost.tolist() == table.lost.tolist()


@pytest.mark.parametrize(
    ("codes", "value", "expected"),
    [
        (["Yes", "No", "Yes", "No"], None, ["Yes", "No", "No", "No"]),
        (pd.Categorical(["dead", "alive", "dead", "alive"]), "dead", ["dead", "alive", "alive", "alive"]),
        ([1, 0, 1, 2], 1, [1, 0, 0, 0]),
        ([0, 1, 0, 1], 0, [0, 1, 1, 1]),
    ],
)
def test_an_event_is_cleared_in_the_columns_own_code(codes, value, expected):
    cohort = mscm.Cohort(pd.DataFrame({"t": [1, 2, 5, 6], "d": codes}), stop="t", event="d", event_value=value)
    assert cohort.until(3).data.d.tolist() == expected


def test_a_case_cohort_sample_loses_those_who_are_no_longer_cases():
    whole = mscm.simulate.case_cohort(seed=1, subcohort=None)
    one, other = mscm.draw_case_cohort(whole, 0.2, seed=1), mscm.draw_case_cohort(whole.until(0.5), 0.2, seed=1)
    pd.testing.assert_frame_equal(one.until(0.5).data, other.data)
    assert one.until(0.5).data.id.nunique() < one.data.id.nunique()
    with pytest.raises(mscm.DataError, match="subgroup's own cohort_size"):
        one.subgroup("id < 100")


def test_until_refusals(registry):
    with pytest.raises(mscm.DataError, match="time must be a number above 0"):
        registry.until(0)
    with pytest.raises(mscm.DataError, match="'treated' is 1 before the last row"):
        registry.until(100, endings="treated")
    with pytest.raises(mscm.DataError, match="whole periods"):
        mscm.simulate.statins(50, seed=1).until(2.5)
    with pytest.raises(mscm.DataError, match="not clear which code of 'd'"):
        mscm.Cohort(pd.DataFrame({"t": [1, 2, 5], "d": list("xyz")}), stop="t", event="d", event_value="x").until(3)


def test_a_subgroup_is_the_cohort_of_its_rows(registry):
    condition = "diabetes == 1 and hospital in ['Ash', 'Oak']"
    part, rows = registry.subgroup(condition), registry.data.query(condition)
    pd.testing.assert_frame_equal(part.data, rows)
    assert mscm.cox(part, "treated + hospital").bse.tolist() == approx(
        mscm.cox(cohort_of(rows.rename(columns={"stroke": "event"})), "treated + hospital").bse.tolist()
    )


def test_a_subgroup_keeps_its_clusters_and_says_when_they_become_few():
    cohort = cohort_of(point_treatment(400).assign(clinic=lambda d: d.id % 40), cluster="clinic")
    few = cohort.subgroup("clinic < 5")
    with pytest.warns(mscm.MscmWarning, match="only 5 clusters"):
        mscm.cox(few, "a")


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("sbp > 150", "'sbp' changes over time for people.*'sbp_0'"),
        ("lost == 0", "'lost' changes over time"),
        ("stroke == 0", "'stroke', which is not known at entry"),
        ("stop > 90", "'stop', which is not known at entry"),
        ("age > 200", "Nobody is in"),
        ("hospital == 'ash'", "never 'ash'"),
    ],
)
def test_subgroup_refusals(registry, condition, message):
    with pytest.raises(mscm.DataError, match=message):
        registry.subgroup(condition)


@pytest.mark.parametrize(
    ("column", "value", "word"), [("treated", 1, "ever"), ("lost", 0, "never"), ("stroke", 0, "never")]
)
def test_a_constant_column_made_from_the_future_warns(registry, column, value, word):
    cohort = registry.assign(made=lambda d: d.groupby("id")[column].transform("max"))
    with pytest.warns(mscm.MscmWarning, match=f"people who {word} have '{column}'"):
        cohort.subgroup(f"made == {value}")
    registry.assign(made=lambda d: d.groupby("id").treated.transform("first")).subgroup("made == 1")


@pytest.mark.parametrize("kind", ["text", "category", "dates"])
def test_a_subgroup_by_date_is_told_to_make_a_column(kind):
    text = pd.Series(["01/01/2016", "25/03/2015", "02/05/2017"])
    entry = {"text": text, "category": text.astype("category"), "dates": pd.to_datetime(text, dayfirst=True)}[kind]
    cohort = mscm.Cohort(pd.DataFrame({"entry": entry, "t": [1, 2, 3], "d": [1, 0, 1]}), stop="t", event="d")
    for date in ("01/01/2016", "2016-06-01"):
        with pytest.raises(mscm.DataError, match=r"Column 'entry' holds.*column of numbers, such as the year"):
            cohort.subgroup(f"entry >= '{date}'")
    ordered = cohort.assign(stage=pd.Categorical(["b", "a", "c"], ordered=True))
    assert len(ordered.subgroup("stage >= 'b'").data) == 2
    sites = cohort.assign(site=["E", "W", "W"], old=[0, 0, 1])
    assert len(sites.subgroup("(site == 'W') + old >= 2").data) == 1  # asks for no order of the text
