import pandas as pd
import pytest
from lifelines import AalenJohansenFitter
from pytest import approx

import mscm


@pytest.fixture
def five():
    table = {"stop": [1, 2, 3, 4, 5], "event": [0, 1, 0, 1, 0], "lost": [1, 0, 0, 0, 0], "died": [0, 0, 1, 0, 0]}
    return mscm.Cohort(pd.DataFrame(table).assign(end=[3, 5, 5, 5, 5]), stop="stop", event="event")


@pytest.mark.parametrize(("end", "lower"), [(None, 2 / 5), (9, 2 / 5), ("end", 1 - 4 / 5 * 2 / 3)])
def test_five_people_by_hand(five, end, lower):
    bounds = mscm.peterson_bounds(five, competing=["lost", "died"], end=end).at([2, 4])
    assert [*bounds.risk_lower, *bounds.risk_upper] == approx([1 / 5, lower, 2 / 5, 4 / 5])


def test_the_lower_bound_is_the_cumulative_incidence_until_anyone_reaches_their_end():
    cohort = mscm.simulate.klis(800, seed=0, strong=True)
    men = cohort.data.groupby("id").last()
    theirs = AalenJohansenFitter(calculate_variance=False).fit(men.stop, men.event + 2 * (men.lost + men.died), 1)
    assert mscm.peterson_bounds(cohort, competing=["lost", "died"], end="end").at(4).risk_lower[0] == approx(
        theirs.predict(4)
    )


def test_a_plot_of_the_risk_with_bounds_and_numbers_at_risk(five):
    ax = mscm.kaplan_meier(five).plot(risk=True, at_risk=[0, 2, 4.5])
    mscm.peterson_bounds(five, competing="died").plot(ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines] == approx([1 - 3 / 4 / 2, 1 / 2, 3 / 4])
    assert [text.get_text() for text in ax.texts[1:]] == ["5", "4", "1"]


def test_refusals(five):
    with pytest.raises(mscm.DataError, match="comes after end=2 for row 2"):
        mscm.peterson_bounds(five, competing=["died"], end=2)
    with pytest.raises(mscm.DataError, match="'lost' and 'again' both end the follow-up of row 0"):
        mscm.peterson_bounds(five.assign(again=five.data.lost), competing=["lost", "died", "again"])
