"""Users' text stays text in every plot, and nothing falls off the figure."""

import pytest

import mscm
from mscm.display import Displayed
from tests.tables import cohort_of, point_treatment


def plots(name):
    table = point_treatment(300).assign(lost=lambda d: (1 - d.event) * (d.id % 2))
    cohort = cohort_of(table.assign(**{name: table.a, "g": table.a.map({0: "low", 1: name})}))
    weights = mscm.treatment_weights(cohort, "a ~ x", "a ~ 1")
    yield mscm.kaplan_meier(cohort, by=name).plot(at_risk=[0, 5])
    yield mscm.kaplan_meier(cohort, by="g").plot()
    yield mscm.peterson_bounds(cohort, competing="lost", by=name).plot()
    yield mscm.balance(weights, f"site + `{name}`:x").plot()
    yield cohort.plot(treatment=name)


@pytest.mark.parametrize("name", ["$10_$20", "_d"])
def test_labels_are_drawn_as_given_and_inside_the_figure(name):
    for ax in plots(name):
        ax.figure.canvas.draw()
        assert any(name in text.get_text().replace("\\$", "$") for text in ax.get_legend().get_texts())
        for artist in [ax.get_legend(), *ax.texts]:
            box = artist.get_window_extent()
            assert ax.figure.bbox.contains(box.x0, box.y0)
            assert ax.figure.bbox.contains(box.x1, box.y1)


def test_every_curve_takes_the_same_options_and_counts_the_same_people():
    table = point_treatment(300).assign(lost=lambda d: (1 - d.event) * (d.id % 2))
    cohort, times = cohort_of(table), [0, 4, 12]
    expected = ["At risk"]
    for a, own in table.groupby("a"):
        expected += [f"a = {a}", *(str((own.stop >= time).sum()) for time in times)]
    for found in (
        mscm.kaplan_meier(cohort, by="a"),
        mscm.cumulative_incidence(cohort, competing="lost", by="a"),
        mscm.peterson_bounds(cohort, competing="lost", by="a"),
    ):
        ax, other = found.plot(risk=True, bands=True, at_risk=times, ax=None), found.plot(risk=False, bands=False)
        assert [text.get_text() for text in ax.texts] == expected
        assert ax.get_xlim()[1] > 12
        assert (len(ax.collections), len(other.collections)) == (len(ax.lines), 0)
        assert ax.lines[0].get_ydata() == pytest.approx(1 - other.lines[0].get_ydata())


def test_a_models_curve_has_nobody_at_risk():
    cohort = mscm.simulate.statins(300, seed=1)
    risks = mscm.standardize(cohort, lambda some: mscm.cox(some, "statin"), treatment="statin", times=3)
    with pytest.raises(mscm.DataError, match="Only clone_censor_weight and tmle have followers at risk"):
        risks.plot(at_risk=[1])


def test_every_result_has_a_summary():
    classes = [value for value in vars(mscm).values() if isinstance(value, type) and issubclass(value, Displayed)]
    assert [one for one in classes if not hasattr(one, "summary")] == []
    cohort = cohort_of(point_treatment(300).assign(lost=lambda d: (1 - d.event) * (d.id % 2)))
    test, bounds = mscm.log_rank(cohort, "site"), mscm.peterson_bounds(cohort, competing="lost")
    assert test.summary().loc["site"].tolist() == [test.statistic, 2, test.pvalue]
    assert bounds.summary().reset_index().equals(bounds.at(cohort.data.stop.max()))


def test_numbers_at_risk_stand_under_ticks():
    ax = mscm.kaplan_meier(cohort_of(point_treatment(300))).plot(at_risk=[0, 3.5, 7])
    assert ax.get_xticks().tolist() == [0, 3.5, 7]
