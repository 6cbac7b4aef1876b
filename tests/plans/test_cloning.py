import pickle
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from mscm import Plan
from mscm.errors import collect_warnings
from tests import naive
from tests.tables import cohort_of, in_r, periods_of, share_with, statin_weights

PLANS = {
    "never": "never",
    "always": "always",
    "later": 2,
    "natural": "natural",
    "as needed": Plan(treat_when="ldl > 4"),
    "high": Plan(start_when="ldl > 4", grace=1),
    "evenly": Plan(start_when="ldl > 3.5 or angina", grace=2, within="uniform"),
}


def test_four_people_by_hand():
    # Half of the untreated rows start. Under "within one period", only the start at the deadline is weighted, by 2.
    rows = [(1, 0, 1, 0), (1, 1, 1, 0), (2, 0, 1, 1), (3, 0, 0, 0), (3, 1, 1, 1), (4, 0, 0, 0), (4, 1, 0, 0)]
    cohort = periods_of(pd.DataFrame(rows, columns=["id", "t", "A", "Y"]))
    weights = mscm.treatment_weights(cohort, "A ~ 1", absorbing=True)
    with pytest.warns(mscm.MscmWarning, match="handful"):
        found = mscm.clone_censor_weight(cohort, {"soon": Plan(start_at=0, grace=1)}, weights=weights, times=[1, 2])
    assert found.params["risk"].tolist() == approx([1 / 4, 1 - 3 / 4 * 1 / 3])
    assert found.params["restricted mean", "soon", 2] == approx(1 + 3 / 4)
    assert found.followers().to_numpy() == approx(np.array([[4, 1, 4, 1, 1], [2, 2, 9 / 5, 2, 1]]))
    again = mscm.Cohort(found.clones().data, id="clone", time="t", event="Y", cluster="id")
    assert again.data.weight.tolist() == approx([1, 1, 1, 1, 2, 1])


@pytest.mark.parametrize("grace", ["no_grace", "natural", "uniform"])
def test_rules_and_models_across_them_as_in_r(grace):
    table, answers = in_r("rules")
    cohort, r = periods_of(table), answers[grace]
    weights = mscm.treatment_weights(cohort, "A ~ L + B + sex", "A ~ sex", absorbing=True)
    weights *= mscm.censoring_weights(cohort, "C ~ A + L + B + sex", "C ~ A", timing="start")
    window = {} if grace == "no_grace" else {"grace": 2, "within": grace}
    plans = {"never": "never"} | {
        f"x_{k}": Plan(start_when=f"L < {x}", **window) for k, x in [("high", 0.5), ("low", -0.5)]
    }
    found = mscm.clone_censor_weight(cohort, plans, weights=weights, times=range(1, table.t.max() + 2))
    clones = found.clones()
    for plan in plans:
        assert [*found.params["risk", plan], *found.bse["risk", plan]] == approx(
            r[plan]["risk"] + r[plan]["se"], abs=1e-6
        )
        own = clones.data.weight[clones.data.plan == plan]
        assert (len(own), own.sum(), own.max()) == approx((r[plan]["rows"], r[plan]["sum_w"], r[plan]["max_w"]))
    fit = mscm.cox(clones, "plan", weights="weight", ties="breslow")
    assert [*fit.params, *fit.bse] == approx(
        [*r["cox_breslow"]["coef"].values(), *r["cox_breslow"]["robust_se"].values()]
    )
    assert "clustered by 'id'" in repr(fit)


def test_total_and_direct_effects_as_in_r():
    table, r = in_r("competing")
    cohort, times = periods_of(table.assign(later=table.t > 0)), range(1, table.t.max() + 2)
    weights = mscm.treatment_weights(cohort, "A ~ A_prev + age + sex + L + B", by="later")
    weights *= mscm.censoring_weights(cohort, "C ~ A + age + sex + L + B + t", timing="start")
    total = mscm.clone_censor_weight(cohort, ["never", "always"], weights=weights, times=times, competing="D")
    weights *= mscm.censoring_weights(cohort, "D ~ A + age + sex + L + B + t", timing="start", by="C")
    direct = mscm.clone_censor_weight(cohort, ["never", "always"], weights=weights, times=times)
    for plan, arm in [("never", "arm0"), ("always", "arm1")]:
        for found, measure, right, names in [
            (total, "risk", r["d_sustained_total"][arm], ("cif_Y", "se_Y")),
            (total, "competing risk", r["d_sustained_total"][arm], ("cif_D", "se_D")),
            (direct, "risk", r["e_sustained_direct"][arm], ("risk_Y", "se_Y")),
        ]:
            ours = [*found.params[measure, plan], *found.bse[measure, plan]]
            assert ours == approx(right[names[0]] + right[names[1]], abs=1e-6)


def naive_clones(table, plan, p, staying):
    """One person and one row at a time. `p` is the probability of the treatment received."""
    kept = []
    for _, own in table.assign(p=p, staying=staying).groupby("id"):
        weight, due, before = 1.0, None, 0
        for row in own.itertuples():
            if plan == "treat":
                chance = float(row.ldl > 4)
            else:
                due = row.start if due is None and row.ldl > 3.5 else due
                chance = 0 if due is None else 1 if before else 1 / (2 - (row.start - due))
            weight *= (chance if row.statin else 1 - chance) / row.p
            if weight == 0:
                break
            before = row.statin
            kept.append((row.id, row.start, row.stop, row.event, row.died, weight * row.staying))
    return pd.DataFrame(kept, columns=["id", "start", "stop", "event", "died", "w"])


@pytest.mark.parametrize("timing", ["start", "end"])
def test_every_measure_against_loops_with_exact_times_and_own_weights(timing):
    table = mscm.simulate.statins(70, seed=3, years=3, competing=True).data.rename(columns={"year": "start"})
    rng, last = np.random.default_rng(0), ~table.id.duplicated(keep="last")
    table["event"] = (last & (table.lost + table.died == 0) & (rng.random(len(table)) < 0.4)) * 1
    table = table.assign(
        stop=table.start + np.where(table.event, rng.uniform(0.1, 1, len(table)), 1), own=1 + table.id % 3
    )
    cohort = cohort_of(table.sample(frac=1, random_state=0))
    treatment = mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl")
    loss = mscm.censoring_weights(cohort, "lost ~ ldl", timing=timing)
    running = treatment.to_series().sort_index()
    p, staying = running.groupby(table.id).shift(fill_value=1) / running, loss.to_series() * table.own
    plans = {"treat": Plan(treat_when="ldl > 4"), "start": Plan(start_when="ldl > 3.5", grace=1, within="uniform")}
    with pytest.warns(mscm.MscmWarning, match="handful|should stand for"):
        found = mscm.clone_censor_weight(cohort, plans, weights=treatment * loss * "own", times=2.7, competing="died")

    def measures(clones):
        first, second = (naive.incidence(clones[clones.plan == plan], 2.7) for plan in plans)
        return np.array([*first, *second, *(second - first), second[0] / first[0]])

    clones = pd.concat([naive_clones(table, plan, p, staying).assign(plan=plan) for plan in plans], ignore_index=True)
    names = ["risk", "competing risk", "restricted mean"]
    keys = [(name, plan) for plan in plans for name in names] + [(f"{name} difference", "start") for name in names]
    ours = found.summary().droplevel("time").loc[[*keys, ("risk ratio", "start")]]
    assert ours.estimate.tolist() == approx(measures(clones))
    assert ours.se.tolist() == approx(naive.jackknife(clones, measures), abs=1e-6)


def test_it_recovers_the_truth_under_every_kind_of_plan():
    cohort = mscm.simulate.statins(60_000, seed=1, years=4, competing=True)
    found = mscm.clone_censor_weight(cohort, PLANS, weights=statin_weights(cohort), times=4, competing="died")
    for name, plan in PLANS.items():
        forced = mscm.simulate.statins(60_000, seed=1, years=4, competing=True, censoring=False, force=plan)
        for measure, column in [("risk", "chd"), ("competing risk", "died")]:
            key = measure, name, 4
            assert found.params[key] == approx(share_with(forced, column, 4), abs=3 * found.bse[key]), key


def test_a_treatment_fixed_at_entry_with_cox_censoring_weights_is_a_weighted_curve():
    cohort = mscm.simulate.klis(1500, seed=1, strong=True)
    weights = mscm.treatment_weights(cohort, "arm ~ diabetes") * mscm.censoring_weights(
        cohort, "lost ~ ldl", model="cox"
    )
    found = mscm.clone_censor_weight(cohort, ["never", "always"], weights=weights, times=3.3, competing="died")
    curves = mscm.cumulative_incidence(cohort, competing="died", by="arm", weights=weights).at(3.3).iloc[::-1, 2:]
    assert found.summary().loc["risk"].to_numpy() == approx(curves.to_numpy())
    assert found.followers(3.3).largest.max() == approx(weights.summary(3.3)["max"].item())
    with pytest.raises(mscm.DataError, match="model='logistic'"):
        found.clones()
    with pytest.raises(mscm.DataError, match="it cannot change"):
        mscm.clone_censor_weight(cohort, ["never", 1], weights=weights, times=3)


@pytest.fixture(scope="module")
def study():
    cohort = mscm.simulate.statins(2000, seed=1, years=4)
    return cohort, statin_weights(cohort)


def test_the_result_plots_pickles_and_goes_into_the_bootstrap(study):
    def analysis(cohort):
        return mscm.clone_censor_weight(cohort, ["never", "always"], weights=statin_weights(cohort), times=[0, 4])

    found = pickle.loads(pickle.dumps(analysis(study[0])))
    ax = found.plot(risk=True)
    assert [line.get_ydata()[-1] for line in ax.lines] == approx(
        found.params["risk"][:, 4][["never", "always"]].tolist()
    )
    assert (len(ax.collections), len(found.plot(bands=False).collections)) == (2, 0)
    assert np.isnan(found.params["risk ratio", "always", 0])
    boot = mscm.bootstrap(study[0], analysis, replicates=80, seed=1)
    assert boot.bse[:, :, 4].tolist() == approx(found.bse[:, :, 4].tolist(), rel=0.25)
    assert boot.summary().p.dropna().index.unique("measure").tolist() == [
        "restricted mean difference",
        "risk difference",
    ]
    assert "A ratio has no interval" in repr(boot)


def test_the_clones_need_their_weights_and_keep_a_column_of_the_same_name(study):
    cohort, weights = study
    clones = mscm.clone_censor_weight(cohort, ["never", "always"], weights=weights, times=4).clones()
    with pytest.warns(mscm.MscmWarning, match="weights='weight'"):
        mscm.cox(clones, "plan")
    found = mscm.clone_censor_weight(cohort.assign(weight=70), ["never", "always"], weights=weights, times=4)
    with pytest.warns(mscm.MscmWarning, match="called 'weight_'"):
        assert found.clones().data.weight_.tolist() == clones.data.weight.tolist()


def test_plans_that_too_few_follow(study):
    cohort, weights = study
    with pytest.warns(mscm.MscmWarning, match="never holds"):
        mscm.clone_censor_weight(cohort, [Plan(start_when="ldl > 160")], weights=weights, times=4)
    table = cohort.data
    for keep, kind, message in [
        ("statin == 0 or id < 0", mscm.DataError, "Nobody follows the plan 'always', even"),
        ("statin == 0 or id < 60", mscm.MscmWarning, "handful of people.*'always'"),
        ("statin == 0 or ldl > 3.8", mscm.MscmWarning, "should stand for everyone"),
    ]:
        some = table[table.id.isin(table.query("year == 0").query(keep).id)]
        some = mscm.Cohort(some, id="id", time="year", event="chd")
        with (pytest.raises if kind is mscm.DataError else pytest.warns)(kind) as caught:
            mscm.clone_censor_weight(some, ["never", "always"], weights=statin_weights(some), times=2)
        assert re.search(message, str(caught.value if kind is mscm.DataError else caught[0].message))
    early = table.year.lt(2) | table.groupby("id").statin.transform("first").eq(0)
    short = mscm.Cohort(table[early], id="id", time="year", event="chd")
    with pytest.warns(mscm.MscmWarning, match="Nobody follows the plan 'always' after time 2"):
        found = mscm.clone_censor_weight(short, ["always"], weights=statin_weights(short), times=[2, 3])
    assert found.params["risk"].isna().tolist() == [False, True]


def test_bad_input(study):
    cohort, weights = study

    def refused(message, plans=("never", "always"), **options):
        on = options.pop("on", cohort)
        with collect_warnings():  # of the gap
            own = weights if on is cohort or "weights" in options else mscm.treatment_weights(on, "statin ~ ldl")
        with pytest.raises(mscm.DataError, match=message):
            mscm.clone_censor_weight(on, plans, **{"weights": own, "times": 2} | options)

    refused("no column 'LDL'. Did you mean 'ldl'", [Plan(start_when="LDL > 4")])
    for column in ("statin", "chd", "lost"):
        refused(f"uses '{column}', which is not known", [Plan(start_when=f"{column} == 1")])
    refused("A plan is 'never'", ["ldl > 4"])
    refused("plans must be a list", "always")
    refused("within follow-up", times=5)
    refused("undo the truncation", weights=weights.truncate(0.01, 0.99))
    refused("from treatment_weights", weights="ldl")
    refused("from treatment_weights", weights=mscm.censoring_weights(cohort, "lost ~ ldl"))
    refused("treat it as censoring", competing="lost")
    refused("'ill' and the outcome 'chd' both end", on=cohort.assign(ill=lambda t: t.chd), competing="ill")
    table = cohort.data.assign(start=lambda t: t.year * 1.0, stop=lambda t: t.year + 1.0, event=lambda t: t.chd)
    refused("has a gap for person 1", on=cohort_of(table.drop(index=1)))
    refused("person 1 starts later", on=cohort_of(table.drop(index=0)))
    stretch = np.where(table.id == 1, 1.1, 1)
    refused("one schedule", on=cohort_of(table.assign(start=table.start * stretch, stop=table.stop * stretch)))
    macs = mscm.simulate.macs(300, seed=1)
    once = mscm.treatment_weights(macs, "azt ~ cd4", absorbing=True)
    refused("use start_when=", [Plan(treat_when="cd4_count < 300")], on=macs, weights=once)


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ({"untreated": False, "treated": True}, "Write 'never' and 'always'"),
        ([0, 1], "Write 'never' and 'always'"),
        ([99], "No row starts at or after 99"),
        ([mscm.Plan(start_at=0, grace=90)], "It counts rows"),
    ],
)
def test_plans_that_cannot_mean_what_they_say(plans, message):
    cohort = mscm.simulate.statins(2000, seed=1, years=3)
    with pytest.warns(mscm.MscmWarning, match=message):
        mscm.clone_censor_weight(cohort, plans, weights=statin_weights(cohort), times=3)
