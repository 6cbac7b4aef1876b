import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of, put

SAME = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
    "numeric ids": lambda d: d.assign(id=d.id.str[1:].astype(int)),
    "categorical ids with an unused one": lambda d: d.assign(id=pd.Categorical(d.id, ["P0", *d.id.unique()[::-1]])),
    "booleans": lambda d: d.astype({"event": bool, "a": bool}),
    "yes and no": lambda d: d.assign(event=d.event.map({0: "No", 1: "Yes"}), a=d.a.map({0: "no", 1: " YES"})),
    "nullable types": lambda d: d.convert_dtypes(),
    "objects": lambda d: d.astype(object),
    "text": lambda d: d.astype(str),
    "unused column with gaps": lambda d: d.assign(note=np.nan),
    "own columns with our names": lambda d: d.assign(weight=9, person=1, time="x", Intercept=3),
    "rows cut in two": lambda d: pd.concat([d.assign(stop=d.stop - 0.5, event=0), d.assign(start=d.start + 0.5)]),
    "rounding": lambda d: d.assign(start=d.start / 10, stop=np.where(d.index % 2, d.stop * 0.1, d.stop / 10)),
    "rounding at zero": lambda d: d.assign(start=d.start / 10 - 0.2, stop=(d.stop * 0.1 + 0.1) - 0.3),
    "single precision": lambda d: d.assign(start=d.start / 10, stop=(d.stop / 10).astype("float32")),
    "close but distinct times": lambda d: d.assign(start=6075 + d.start * 1e-5, stop=6075 + d.stop * 1e-5),
    "huge whole times": lambda d: d.assign(start=d.start + 10**13, stop=d.stop + 10**13),
    "negative times": lambda d: d.assign(start=d.start - 100, stop=d.stop - 100),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_of_a_table_changes_nothing_and_the_table_is_untouched(eight, form):
    table = SAME[form](eight)
    before = table.copy()
    fit = mscm.cox(cohort_of(table), "a", weights="w")
    assert (fit.params["a"], fit.bse["a"]) == approx((-0.730873, 0.560758), abs=1e-6)  # R's coxph, to six decimals
    pd.testing.assert_frame_equal(table, before)


REFUSED = {
    "overlap": (lambda d: put(d, 1, "start", 0.5), r"overlap in 'start' and 'stop' for person P1, first at \(0.5, 2\]"),
    "duplicate": (lambda d: pd.concat([d, d.iloc[[8]]]), "duplicates.*person P5.*Keep one row"),
    "empty interval": (lambda d: put(d, 7, "stop", 0), "does not stop after it starts.*person P4"),
    "row after the event": (lambda d: put(d, 8, "event", 1), "follow the event in column 'event' for person P5"),
    "many people": (lambda d: d.assign(stop=d.start), "people P1, P2, P3, P4, P5 and 3 more"),
    "missing time": (lambda d: put(d, 3, "stop", np.nan), "'stop' is missing on 1 of 19 rows, for person P2"),
    "infinite time": (lambda d: put(d, 4, "stop", np.inf), "'stop' has the infinite value inf, for person P2"),
    "text in a time": (lambda d: put(d, 4, "stop", "2?"), r"'stop' should hold numbers, but has '2\?', for person P2"),
    "missing id": (lambda d: put(d, 3, "id", None), "'id' is missing.*row 3"),
    "blank id": (lambda d: put(d, 3, "id", " "), "'id' is missing.*row 3"),
    "missing event": (lambda d: put(d, 3, "event", None), "'event' is missing.*P2"),
    "dates": (lambda d: d.assign(stop=pd.to_datetime(d.stop, unit="D")), r"'stop'.*\.dt\.days"),
    "events coded 1 and 2": (lambda d: d.assign(event=d.event + 1), "values are 1 and 2.*event_value"),
    "misspelt column": (lambda d: d.rename(columns={"event": "evnet"}), "Did you mean 'evnet'"),
    "column in the index": (lambda d: d.set_index("id"), "reset_index"),
    "two columns of one name": (lambda d: pd.concat([d, d.stop], axis=1), "2 columns called 'stop'"),
    "no rows": (lambda d: d.head(0), "no rows"),
    "not a table": (lambda d: d.to_numpy(), "DataFrame"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_refused_with_its_cause(eight, fault):
    spoil, message = REFUSED[fault]
    with pytest.raises(mscm.DataError, match=message):
        cohort_of(spoil(eight))


def test_time_numbers_periods_of_length_one(eight):
    fit = mscm.cox(mscm.Cohort(eight, id="id", time="start", event="event"), "a")
    expected = mscm.cox(cohort_of(eight), "a")
    assert list(fit.baseline_cumulative_hazard([0, 1, 3])) == approx(
        list(expected.baseline_cumulative_hazard([0, 1, 3]))
    )


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({}, "pass either stop="),
        ({"time": "start", "stop": "stop"}, "pass either stop="),
        ({"time": "w"}, "pass stop='w' instead"),
        ({"stop": "stop"}, "pass start="),
    ],
)
def test_time_arguments_that_do_not_describe_the_rows(eight, times, message):
    with pytest.raises(mscm.DataError, match=message):
        mscm.Cohort(eight, id="id", event="event", **times)


def test_without_ids_each_row_is_a_person(eight):
    assert "19 people, 19 rows, 5 events" in repr(mscm.Cohort(eight, stop="stop", event="event"))


def test_event_value_picks_the_outcome(eight):
    table = eight.assign(event=eight.event.map({0: "alive", 1: "chd"}))
    assert "5 events" in repr(cohort_of(table, event_value="chd"))
    with pytest.raises(mscm.DataError, match="codes are 'alive' and 'chd'"):
        cohort_of(table, event_value="CHD")


def test_later_edits_reach_neither_way(eight):
    cohort, original = cohort_of(eight), eight.copy()
    eight.loc[0, "a"] = 5
    shown = cohort.data
    shown.loc[1, "a"] = 5
    pd.testing.assert_frame_equal(cohort.data, original)


def test_assign_makes_a_new_checked_cohort(eight):
    cohort = cohort_of(eight)
    assert list(cohort.assign(b=lambda d: 1 - d.a).data.b) == list(1 - eight.a)
    assert "b" not in cohort.data
    with pytest.raises(mscm.DataError, match="follow the event"):
        cohort.assign(event=1)
