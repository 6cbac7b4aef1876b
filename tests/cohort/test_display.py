import pytest

import mscm
from tests.tables import cohort_of


def test_a_notebook_shows_the_size_and_escapes_names(eight):
    table = eight.rename(columns={"event": "<b>"}).assign(note="<i>")
    shown = mscm.Cohort(table, id="id", start="start", stop="stop", event="<b>")._repr_html_()
    assert "8 people, 19 rows, 5 events" in shown
    assert "person-time: 19." in shown
    assert "<b>" not in shown
    assert "<i>" not in shown


def test_the_plot_draws_the_chosen_histories(eight):
    ax = cohort_of(eight).plot(people=["P7", "P2"], treatment="a")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["P7", "P2"]
    assert [segment.tolist() for segment in ax.collections[1].get_segments()] == [[[2, 0], [3, 0]]]
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[2, 1]], [[3, 0]]]
    with pytest.raises(mscm.DataError, match="Nobody has the id 'P9'"):
        cohort_of(eight).plot(people=["P9"])
