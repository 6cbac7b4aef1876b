import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of, in_r, periods_of, statin_weights

NEW_USERS = {"treatment": "statin", "eligible": "statin_prev == 0"}


def test_two_people_by_hand():
    table = pd.DataFrame(
        {
            "id": list("aaabb"),
            "t": [0, 1, 2, 1, 2],
            "x": [5, 6, 7, 8, 9],
            "A": [0, 1, 1, 0, 0],
            "Y": [0, 0, 1, 0, 0],
            "D": [0, 0, 0, 0, 1],
            "open": [1, 1, 0, 1, 1],
            "weight": [2, 4, 12, 1, 5],
        }
    )
    columns = ["id", "trial", "followup", "assigned", "x", "weight", "Y", "D"]
    trials = mscm.sequential_trials(periods_of(table), treatment="A", eligible="open", weights="weight")
    assert trials.data[columns].to_numpy().tolist() == [
        ["a", 0, 0, 0, 5, 1, 0, 0],
        ["a", 1, 0, 1, 6, 1, 0, 0],
        ["a", 1, 1, 1, 6, 3, 1, 0],
        ["b", 1, 0, 0, 8, 1, 0, 0],
        ["b", 1, 1, 0, 8, 5, 0, 1],
        ["b", 2, 0, 0, 9, 1, 0, 1],
    ]
    assert repr(trials).startswith("Cohort: 4 people, 6 rows, 1 event")
    options = {"treatment": "A", "eligible": "open", "follow": "assigned"}
    cohort = periods_of(table.drop(columns="weight"))
    assert [len(mscm.sequential_trials(cohort, **options, horizon=h).data) for h in (None, 2, 1)] == [8, 7, 4]


@pytest.mark.parametrize(("key", "options"), [("ITT_unweighted", {"follow": "assigned"}), ("PP", {"weights": "w"})])
def test_rs_trialemulation(key, options):
    table, answers = in_r("trials")
    trials, r = mscm.sequential_trials(periods_of(table), treatment="A", eligible="eligible", **options), answers[key]
    assert (len(trials.data), trials.data.weight.max()) == approx(
        (r["expanded_rows"], r["max_weight_before_truncation"])
    )
    formula = "assigned + trial + I(trial**2) + followup + I(followup**2) + age + sex + L + B"
    fit, people = mscm.pooled_logistic(trials, formula, weights="weight"), table.id.nunique()
    assert fit.params.tolist() == approx(list(r["coef"].values()), abs=1e-6)
    assert "counted once for each" in str(fit)
    assert list(fit.bse * np.sqrt(people / (people - 1))) == approx(list(r["robust_se"].values()), abs=1e-6)


@pytest.fixture(scope="module")
def cohort():
    return mscm.simulate.statins(1500, seed=1, years=4, competing=True)


@pytest.mark.parametrize("options", [{"timing": "start"}, {"timing": "end"}, {"model": "cox"}])
def test_our_weights_restart_with_each_trial_and_keep_their_timing(cohort, options):
    treatment = mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl", "statin ~ statin_prev")
    loss = mscm.censoring_weights(cohort, "lost ~ ldl + statin", "lost ~ statin", **options)
    table = cohort.data.assign(a=treatment.to_series(), c=loss.to_series())
    # Only with timing="start" has a row's own factor entered its weight.
    table["behind"] = table.groupby("id").c.shift(fill_value=1) if options.get("timing") == "start" else table.c
    table = table.set_index(["id", "year"])
    trials = mscm.sequential_trials(cohort, **NEW_USERS, weights=treatment * loss).data
    now, then = (
        table.loc[list(zip(trials.id, t, strict=True))] for t in (trials.trial + trials.followup, trials.trial)
    )
    assert trials.weight.to_numpy() == approx((now.a * now.c).to_numpy() / (then.a * then.behind).to_numpy())
    assert trials[["lost", "died", "chd"]].to_numpy().tolist() == now[["lost", "died", "chd"]].to_numpy().tolist()
    assert trials[["ldl", "angina"]].to_numpy().tolist() == then[["ldl", "angina"]].to_numpy().tolist()


def test_the_first_trial_is_cloning(cohort):
    weights = statin_weights(cohort)
    cloned = mscm.clone_censor_weight(cohort, ["never", "always"], weights=weights, times=4, competing="died")
    at_entry = cohort.data.assign(
        w=mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl + angina + age").to_series()
    )
    trial = mscm.sequential_trials(cohort, treatment="statin", eligible="year == 0", weights=weights)
    trial = trial.assign(w=lambda t: t.weight * t.id.map(at_entry.groupby("id").w.first()))
    with pytest.warns(mscm.MscmWarning, match="depends on 'ldl', 'angina' and 'age'"):
        curves = mscm.cumulative_incidence(trial, competing="died", by="assigned", weights="w").at(4)
    assert curves.iloc[::-1, 2:].to_numpy() == approx(cloned.summary().loc["risk"].to_numpy())


def test_the_time_scale_and_the_order_of_rows_do_not_matter(cohort):
    table = cohort.data.assign(start=lambda t: 2000 + t.year * 0.1, stop=lambda t: 2000.1 + t.year * 0.1)
    other = cohort_of(table.assign(event=table.chd, id="p" + table.id.astype(str)).sample(frac=1, random_state=0))
    fits = [
        mscm.pooled_logistic(
            mscm.sequential_trials(one, **NEW_USERS, weights=statin_weights(one), horizon=horizon),
            "assigned + ldl + angina + age + followup",
            weights="weight",
        )
        for one, horizon in [(cohort, 3), (other, 0.3)]
    ]
    assert fits[0].summary().loc["assigned"].tolist() == approx(fits[1].summary().loc["assigned"].tolist())


@pytest.mark.parametrize(("follow", "years"), [("sustained", 4), ("assigned", 1)])
def test_it_recovers_the_truth(follow, years):
    cohort = mscm.simulate.statins(40_000, seed=1, years=6, effect=2)
    loss = mscm.censoring_weights(cohort, "lost ~ statin + ldl + angina + age", timing="start")
    weights = statin_weights(cohort) if follow == "sustained" else loss
    options = {"treatment": "statin", "eligible": "statin_prev == 0 and year == 2", "follow": follow}
    trials = mscm.sequential_trials(cohort, **options, weights=weights)
    weights = mscm.treatment_weights(trials, "assigned ~ ldl + angina + age") * "weight"
    found = mscm.kaplan_meier(trials, by="assigned", weights=weights).at(4)
    for arm, plan in enumerate(["never", "always"]):
        forced = mscm.simulate.statins(
            40_000, seed=1, years=6, effect=2, censoring=False, force=plan, during=range(2, 2 + years)
        ).data
        forced = forced[forced.id.isin(trials.data.id)]
        assert 1 - found.survival[arm] == approx(forced.groupby("id").chd.max().mean(), abs=3 * found.se[arm])


def test_standardize_and_the_bootstrap_resample_the_original_people(cohort):
    trials = mscm.sequential_trials(cohort, **NEW_USERS, follow="assigned")

    def analysis(trials):
        return mscm.pooled_logistic(trials, "assigned + followup + ldl + angina + age")

    boot = mscm.bootstrap(trials, analysis, replicates=150, seed=1)
    apart = analysis(mscm.Cohort(trials.data, id="participant", time="followup", event="chd"))
    assert boot.bse["age"] == approx(analysis(trials).bse["age"], rel=0.15)
    assert boot.bse["age"] > 1.25 * apart.bse["age"]
    risks = mscm.standardize(trials, analysis, treatment="assigned", times=3, replicates=10)
    assert risks.params["risk ratio", "always", 3] == approx(np.exp(boot.params["assigned"]), abs=0.05)


def test_mistakes(cohort, monkeypatch):
    def refused(message, **options):
        with pytest.raises(mscm.DataError, match=message):
            mscm.sequential_trials(cohort, **NEW_USERS | options)

    weights = statin_weights(cohort)
    refused("no column 'eligible'", eligible="eligible")
    refused("No row is eligible", eligible="ldl > 100")
    refused("cannot depend on 'statin'", eligible="statin == 0")
    refused("Pass only the censoring weights", follow="assigned", weights=weights)
    refused("undo the truncation", weights=weights.truncate(0.01, 0.99))
    refused("The weights are for 'statin'", treatment="angina", weights=weights)
    refused("is 0 on a trial's first row but not later", weights="angina")
    trials = mscm.sequential_trials(cohort, **NEW_USERS, weights=weights)
    with pytest.warns(mscm.MscmWarning, match="depends on 'ldl'\\."):
        mscm.cox(trials, "assigned + age + angina", weights="weight")
    with pytest.warns(mscm.MscmWarning, match="already on 'azt'"):
        mscm.sequential_trials(mscm.simulate.macs(100, seed=1), treatment="azt", eligible="month < 30")
    monkeypatch.setattr("mscm.cohort.derived.MOST_ROWS", 1000)
    monkeypatch.setattr("mscm.plans.trials.runs", None)  # the limit comes before the rows are made
    refused("the limits are 1,000 rows.*horizon=")


def untreated(cohort, **options):
    return mscm.sequential_trials(cohort, **{"treatment": "statin", "eligible": "statin_prev == 0"} | options)


def test_fractional_times_leave_no_rounding_in_followup():
    rows = mscm.simulate.statins(200, seed=1).data.eval("start = year / 12").eval("stop = (year + 1) / 12")
    trials = untreated(mscm.Cohort(rows, id="id", start="start", stop="stop", event="chd"), follow="assigned")
    assert trials.data.followup.nunique() == trials.data.followup_stop.nunique() == 10


def test_weights_that_are_forgotten():
    cohort = mscm.simulate.statins(1000, seed=1)
    with pytest.warns(mscm.MscmWarning, match="no weights make up for that"):
        mscm.cox(untreated(cohort), "assigned", weights="weight")
    trials = untreated(cohort, weights=statin_weights(cohort))
    enrolment = mscm.treatment_weights(trials, "assigned ~ ldl + angina + age")
    with pytest.warns(mscm.MscmWarning, match=r"weights \* 'weight'"):
        mscm.clone_censor_weight(trials, ["never", "always"], weights=enrolment, times=3)
    with pytest.raises(mscm.DataError, match="Pass the original"):
        mscm.iterated_expectations(trials, ["never"], outcome="assigned", treatment="assigned", times=3)


def test_endings_in_any_coding_are_not_frozen_and_cannot_decide_eligibility():
    cohort = mscm.simulate.statins(500, seed=1, competing=True).assign(how=lambda d: d.died.map({0: "-", 1: "other"}))
    rows = untreated(cohort, follow="assigned").data
    assert ((rows.how == "other") == rows.died).all()
    with pytest.warns(mscm.MscmWarning, match="Eligibility depends on 'died'"):
        untreated(cohort, eligible="statin_prev == 0 and died == 0")


@pytest.fixture(scope="module")
def fashion():
    """A useless drug that is given more and more, while the risk rises too."""
    rng, n, tables = np.random.default_rng(0), 20_000, []
    a, followed = np.zeros(n, int), np.ones(n, bool)
    for t in range(6):
        before, a = a, np.maximum(a, rng.random(n) < 0.03 + 0.07 * t)
        y = rng.random(n) < 0.01 + 0.03 * t
        tables.append(pd.DataFrame({"id": range(n), "t": t, "A": a, "A_prev": before, "Y": y})[followed])
        followed = followed & ~y
    return periods_of(pd.concat(tables).assign(survey=lambda d: 1 + 4 * (d.id % 2)))


def test_calendar_time_confounds_assignment(fashion):
    weights = mscm.treatment_weights(fashion, "A ~ C(t)", absorbing=True)
    trials = mscm.sequential_trials(fashion, treatment="A", eligible="A_prev == 0", weights=weights)
    with pytest.warns(mscm.MscmWarning, match="which depends on 'trial'"):
        assert mscm.cox(trials, "assigned", weights="weight").params["assigned"] > 0.2
    for formula, strata in [("assigned + C(trial)", None), ("assigned + C(t)", None), ("assigned", "trial")]:
        fit = mscm.cox(trials, formula, strata=strata, weights="weight")
        assert abs(fit.params["assigned"]) < 3 * fit.bse["assigned"]


def test_a_survey_weight_is_kept(fashion):
    weights = mscm.treatment_weights(fashion, "A ~ C(t)", absorbing=True)
    plain, both = (
        mscm.sequential_trials(fashion, treatment="A", eligible="A_prev == 0", weights=one).data
        for one in (weights, weights * "survey")
    )
    assert both.weight.to_numpy() == approx(plain.weight * plain.survey)


def test_the_frozen_treatment_is_not_treatment_as_taken(fashion):
    trials = mscm.sequential_trials(fashion, treatment="A", eligible="A_prev == 0", follow="assigned")
    with pytest.warns(mscm.MscmWarning, match="'A' keeps its value at each trial's start"):
        mscm.cox(trials, "A + C(trial)")


def test_a_numerator_cannot_hold_what_changes_after_a_trial_begins():
    cohort = mscm.simulate.statins(2000, seed=1, years=4)

    def weighted(numerator):
        weights = mscm.censoring_weights(cohort, "lost ~ statin + ldl", numerator, timing="start")
        return mscm.sequential_trials(cohort, **NEW_USERS, follow="assigned", weights=weights).data.weight.to_numpy()

    with pytest.warns(mscm.MscmWarning, match="numerator for 'lost' holds 'statin'"):
        assert weighted("lost ~ statin") == approx(weighted(None))
    assert weighted("lost ~ year").mean() == approx(1, abs=0.05)


def test_fine_and_grays_model_needs_trials_without_a_numerator():
    cohort = mscm.simulate.statins(2000, seed=1, years=4, competing=True, censoring=False)

    def fit(numerator):
        weights = mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl", numerator)
        trials = mscm.sequential_trials(cohort, treatment="statin", eligible="year == 0", weights=weights)
        return mscm.fine_gray(trials, "assigned + ldl", competing="died", weights="weight")

    fit(None)
    with pytest.warns(mscm.MscmWarning, match="leave one group censored more"):
        fit("statin ~ statin_prev")


def test_with_two_periods_a_covariate_that_begins_at_zero_is_frozen_like_any_other():
    rng, n = np.random.default_rng(0), 2000
    first = pd.DataFrame({"id": range(n), "t": 0, "ill": 0, "A": rng.integers(2, size=n), "Y": 0})
    second = first.assign(t=1, ill=rng.integers(2, size=n), Y=rng.integers(2, size=n))
    trials = mscm.sequential_trials(periods_of(pd.concat([first, second])), treatment="A", eligible="t == 0").data
    assert (trials.ill.sum(), trials.Y.sum()) == (0, second.Y.sum())


def test_a_confounder_may_be_adjusted_for_on_another_scale_or_by_a_subgroup(fashion):
    cohort = fashion.assign(year=lambda d: 2000 + d.t)
    weights = mscm.treatment_weights(cohort, "A ~ t + survey", absorbing=True)
    trials = mscm.sequential_trials(cohort, treatment="A", eligible="A_prev == 0", weights=weights)
    some = trials.subgroup("survey == 1")
    by_year, by_trial = (mscm.cox(some, f"assigned + {x}", weights="weight") for x in ("year", "trial"))
    assert by_year.params["assigned"] == approx(by_trial.params["assigned"])


def test_cloning_the_trials_cannot_adjust_for_what_their_numerator_left():
    cohort = mscm.simulate.statins(3000, seed=1, years=3, censoring=False)
    weights = mscm.treatment_weights(cohort, "statin ~ statin_prev + age + ldl", "statin ~ statin_prev + age")
    trials = mscm.sequential_trials(cohort, treatment="statin", eligible="year == 0", weights=weights)
    assigned = mscm.treatment_weights(trials, "assigned ~ age + ldl") * "weight"
    with pytest.warns(mscm.MscmWarning, match="leave 'age' unbalanced"):
        mscm.clone_censor_weight(trials, ["never", "always"], weights=assigned, times=3)
