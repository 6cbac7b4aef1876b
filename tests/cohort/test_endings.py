"""Which columns say how follow-up ended: declared, recognised, or found out when they are used."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm.errors import collect_warnings
from tests.tables import cohort_of, periods_of, point_treatment


@pytest.fixture
def people():
    event, death = np.random.default_rng(1).exponential(10, (2, 2000))
    table = pd.DataFrame({"id": range(2000), "exit": np.minimum(event, death), "y": event < death})
    return table.assign(died=~table.y, cause=np.where(table.y, "stroke", "other"))


def deaths(cohort, time):
    return mscm.cumulative_incidence(cohort, competing="died").at(time, cause="died").risk.item()


def test_until_ends_a_competing_event_that_person_time_only_copied(people):
    cohort = mscm.person_time(people, id="id", entry=None, exit="exit", event="y")
    with pytest.warns(mscm.MscmWarning, match="'died' seems to say how follow-up ended"):
        assert deaths(cohort.until(2), 2) == approx((people.died & (people.exit <= 2)).mean())


def test_declared_endings_are_cut_and_nothing_else_is(people):
    cohort = mscm.Cohort(people.assign(spared=~people.y), stop="exit", event="y", endings="died").until(2)
    assert deaths(cohort, 2) == approx((people.died & (people.exit <= 2)).mean())
    assert cohort.data.spared.equals(~people.y)
    with pytest.raises(mscm.DataError, match="'statin' is 1 before the last row"):
        mscm.Cohort(mscm.simulate.statins(50, seed=1).data, id="id", time="year", event="chd", endings=["statin"])


def test_an_ending_that_outlived_until_is_refused_when_it_is_used(people):
    made_later = mscm.Cohort(people.drop(columns="died"), stop="exit", event="y").until(2)
    on_every_row = mscm.person_time(people, id="id", entry=None, exit="exit", event="y", every=1).until(1)
    for cohort in (made_later.assign(died=lambda d: d.cause == "other"), on_every_row):
        with pytest.raises(mscm.DataError, match="'died' was not known to be an ending"):
            deaths(cohort, 1)


def test_until_leaves_a_covariate_that_changes_only_in_the_last_period():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(200), 2), "start": [0, 1] * 200, "stop": [1, 2] * 200})
    table = table.assign(worse=table.start * rng.integers(2, size=400), y=table.start * rng.integers(2, size=400))
    cut = mscm.Cohort(table, id="id", start="start", stop="stop", event="y").until(1.5)
    assert cut.data.worse.equals(table.worse)


def finishing(marked):
    """In each of three periods 20 are lost and then 40 die. The 220 who finish are `marked` or not."""
    people = [(k + 1, y, 1 - y) for k in range(3) for y in [0] * 20 + [1] * 40] + [(3, 0, marked)] * 220
    rows = [
        (id, t, id % 2, y * (t == last - 1), lost * (t == last - 1))
        for id, (last, y, lost) in enumerate(people)
        for t in range(last)
    ]
    return periods_of(pd.DataFrame(rows, columns=["id", "t", "a", "Y", "lost"]))


@pytest.mark.parametrize(
    "analyse",
    [
        lambda cohort: mscm.censoring_weights(cohort, "lost ~ a", timing="start"),
        lambda cohort: mscm.censoring_weights(cohort, "lost ~ a", timing="end"),
        lambda cohort: mscm.censoring_weights(cohort, "lost ~ a", model="cox"),
        lambda cohort: mscm.iterated_expectations(cohort, ["never"], outcome="a", treatment="a", lost="lost", times=3),
        lambda cohort: mscm.g_formula(
            cohort, ["never"], outcome="a", covariates=[], treatment="a ~ 1", lost="lost", times=3
        ),
    ],
)
def test_finishers_who_are_marked_as_lost(analyse):
    analyse(finishing(0))
    with collect_warnings() as warned:
        analyse(finishing(1))
    assert re.match("Column 'lost' is 1 for 100% of those who reach time 3.*finished the study", warned[0])


def test_finishers_are_noticed_although_a_few_stay_on_or_last_visits_come_early():
    table = finishing(1).data.assign(start=lambda d: d.t * 1.0, stop=lambda d: d.t + 1.0, event=lambda d: d.Y)
    extra = table.tail(1).assign(start=3, stop=4)
    longer = pd.concat([table.assign(lost=table.lost * (table.id != extra.id.item())), extra])
    early = table.assign(stop=table.stop - (table.t == 2) * table.lost * table.id / 20_000)
    for odd in (longer, early):
        with pytest.warns(mscm.MscmWarning, match="finished the study"):
            mscm.censoring_weights(cohort_of(odd), "lost ~ a", timing="start")


def test_censoring_that_is_spread_over_time_may_all_be_modelled():
    cohort = cohort_of(point_treatment(5000)).assign(censored=lambda d: 1 - d.event)
    with collect_warnings() as warned:
        mscm.censoring_weights(cohort, "censored ~ x", "censored ~ 1", model="cox")
    assert warned == []


def test_an_ending_that_was_not_named_is_refused_after_trials_too(people):
    rows = mscm.person_time(people, id="id", entry=None, exit="exit", event="y", censoring="died", every=1).data
    rows = rows.assign(a=rows.id % 2)
    unnamed = mscm.Cohort(rows, id="id", start="start", stop="stop", event="y", endings=[])
    cut = mscm.Cohort(people.drop(columns="died").assign(start=0), start="start", stop="exit", event="y").until(2)
    for cohort in (unnamed, cut.assign(died=lambda d: d.cause == "other", a=lambda d: d.id % 2)):
        trials = mscm.sequential_trials(cohort, treatment="a", eligible="start == 0", follow="assigned")
        with pytest.raises(mscm.DataError, match="'died' was not known to be an ending"):
            deaths(trials, 1)


@pytest.mark.parametrize("cluster", [None, "person"])
def test_recurrent_spells_as_people(cluster):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"person": np.repeat(range(300), 5), "t": np.tile(range(5), 300)})
    table = table.assign(a=rng.integers(2, size=1500), Y=rng.random(1500) < 0.2)
    spell = table.groupby("person").Y.cumsum() - table.Y
    spells = periods_of(table.assign(id=10 * table.person + spell), cluster=cluster)
    with pytest.warns(mscm.MscmWarning, match="later spells of the same people"):
        mscm.treatment_weights(spells, "a ~ t")
    first = table[spell == 0].assign(id=lambda d: d.person)
    mscm.treatment_weights(periods_of(first[first.t >= first.id % 3], cluster=cluster), "a ~ t")  # late entry


def test_loss_that_rises_towards_the_close_is_no_sign_of_finishers():
    """Men entered over a year, and the study closed for all on one day: so half of the last month's are censored."""
    with collect_warnings() as warned:
        mscm.censoring_weights(mscm.simulate.macs(21_780, seed=1), "censored ~ rcs(month, 5) + year", timing="start")
    assert warned == []
