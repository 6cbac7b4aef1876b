"""Studies in which the size of a test, or the coverage of an interval, can be counted.

The tests run a few hundred of each. `uv run python -m tests.calibration` prints the figures in the conventions.
"""

import numpy as np
import pandas as pd

import mscm
from mscm.errors import collect_warnings
from tests.tables import cohort_of, in_periods


def hospitals(rng, clusters=8, people=800, shape=1, uneven=False):
    """Hospitals that differ in their risk, in how often they treat, and in the drug's effect; with uneven weights.

    Those differences are as likely to favour either arm, so unless `shape` is changed, the hazards of the treated and
    of the untreated are the same at every time in the population of hospitals.
    """
    sizes = np.linspace(1, 8 if uneven else 1, clusters) ** 2
    site = rng.choice(clusters, people, p=sizes / sizes.sum())
    a = (rng.random(people) < rng.uniform(0.3, 0.7, clusters)[site]).astype(int)
    risk, effect = rng.normal(0, 0.3, (2, clusters))
    x = rng.normal(size=people)
    t = (rng.exponential(size=people) / np.exp(risk[site] + effect[site] * (a - 0.5))) ** (1 / np.where(a, shape, 1))
    table = {"site": site, "a": a, "x": x, "stop": np.minimum(t, 1), "event": (t < 1) * 1}
    return pd.DataFrame(table | {"id": range(people), "start": 0.0, "w": rng.lognormal(0, 0.8, people)})


def by_site(table, cluster="site"):
    return mscm.Cohort(table, id="id", start="start", stop="stop", event="event", cluster=cluster)


def coverage(rng, replicates, **design):
    """How often the interval for 'a' holds 0, and the joint test of 'a' and 'x' accepts, by variance."""
    found = []
    with collect_warnings():
        for _ in range(replicates):
            cohort = by_site(hospitals(rng, **design))
            for variance in ("robust", "jackknife"):
                fit = mscm.cox(cohort, "a + x", weights="w", variance=variance)
                found.append((variance, fit.conf_int().loc["a"].prod() < 0, fit.wald_test(["a", "x"]).pvalue > 0.05))
    return pd.DataFrame(found, columns=["variance", "interval", "joint"]).groupby("variance").mean()


def rejections(rng, replicates, cluster="site", **design):
    """How often the test of proportional hazards rejects at 5%, by term and overall."""
    with collect_warnings():
        cohorts = (by_site(hospitals(rng, **design), cluster) for _ in range(replicates))
        p = [mscm.cox(cohort, "a + x", weights="w").proportional_hazards().summary().p for cohort in cohorts]
    return (pd.DataFrame(p) < 0.05).mean()


def confounded(rng, people, force=None):
    """Treatment at entry depends on x, which sets the rate of events, and on z, which says who fails early.

    Over all z the time to the event is exponential, so a model of 'a + x' is right once weights have balanced z.
    """
    from scipy.special import expit, ndtr

    x, z, noise = rng.normal(size=(3, people))
    a = (rng.random(people) < expit(0.5 * x + 0.5 * z)).astype(int) if force is None else np.full(people, force)
    t = -np.log(ndtr(0.6 * z + 0.8 * noise)) / (0.15 * np.exp(0.7 * x - 0.5 * a))
    return pd.DataFrame({"id": range(people), "start": 0, "x": x, "z": z, "a": a, "t": t})


def standardised_coverage(rng, replicates, model, variance, people=1000):
    """How often the intervals of standardize hold the truth at time 4, and their mean se over the estimates' spread."""
    discrete = np.ceil if model == "pooled_logistic" else np.asarray
    forced = [discrete(confounded(np.random.default_rng(0), 400_000, force).t) for force in (1, 0)]
    risk, mean = [(t <= 4).mean() for t in forced], [np.minimum(t, 4).mean() for t in forced]
    truth = np.array([*mean, mean[0] - mean[1], *risk, risk[0] - risk[1], risk[0] / risk[1]])

    def analysis(cohort):
        weights = mscm.treatment_weights(cohort, "a ~ x + z", "a ~ x")
        # A constant rate is not quite linear in x on the logit scale.
        formula = "a + x" if model == "cox" else "a * x + I(x**2)"
        return getattr(mscm, model)(cohort, formula, weights=weights, variance=variance)

    tables = []
    with collect_warnings():
        for _ in range(replicates):
            table, end = confounded(rng, people), discrete(np.minimum(rng.exponential(10, people), 5))
            table = table.assign(stop=np.minimum(discrete(table.t), end), event=(table.t <= end) * 1)
            cohort = cohort_of(table if model == "cox" else in_periods(table))
            tables.append(mscm.standardize(cohort, analysis, treatment="a", times=4).summary())
    estimate, se, lower, upper = np.array(tables).transpose(2, 0, 1)
    covered = (lower <= truth) & (truth <= upper)
    found = {"coverage": covered.mean(axis=0), "se / spread": se.mean(axis=0) / estimate.std(axis=0, ddof=1)}
    return pd.DataFrame(found, tables[0].index)


def part_period_coverage(rng, replicates, people=2000):
    """The same with yearly rows, which events and losses cut short. Those at high risk are lost sooner."""
    forced = {plan: confounded(np.random.default_rng(0), 2_000_000, k).t for k, plan in enumerate(["never", "always"])}
    covered = []
    for _ in range(replicates):
        table = confounded(rng, people)
        loss = rng.exponential(10 / np.exp(0.5 * table.x))
        end = np.minimum(np.minimum(table.t, loss), 4)
        table = in_periods(table.assign(stop=end, end=end, event=(table.t == end) * 1, loss=loss))
        cohort = cohort_of(table.assign(stop=np.minimum(table.stop, table.end), lost=lambda d: d.stop == d.loss))
        with collect_warnings():
            treatment = mscm.treatment_weights(cohort, "a ~ x + z", "a ~ x")
            weights = treatment * mscm.censoring_weights(cohort, "lost ~ x", model="cox")
            fit = mscm.pooled_logistic(cohort, "a * x + I(x**2)", weights=treatment, variance="stacked")
            results = {
                "standardize": mscm.standardize(cohort, lambda _, fit=fit: fit, treatment="a", times=2.5),
                "tmle": mscm.tmle(cohort, list(forced), outcome="a + x + z", weights=weights, times=3),
            }
        covered.append(pd.concat({name: one.summary()[["lower", "upper"]] for name, one in results.items()}))

    def truth(_, measure, plan, time):
        value = {x: np.minimum(t, time).mean() if "mean" in measure else (t <= time).mean() for x, t in forced.items()}
        contrasts = {"difference": value[plan] - value["never"], "ratio": value[plan] / value["never"]}
        return contrasts.get(measure.split()[-1], value[plan])

    truths, (lower, upper) = [truth(*key) for key in covered[0].index], np.array(covered).transpose(2, 0, 1)
    return pd.Series(((lower <= truths) & (truths <= upper)).mean(axis=0), covered[0].index)


if __name__ == "__main__":
    print("Part periods", part_period_coverage(np.random.default_rng(1), 1000), sep="\n")
    for model in ("cox", "pooled_logistic"):
        for variance in ("robust", "stacked"):
            found = standardised_coverage(np.random.default_rng(1), 1000, model, variance)
            print(f"Standardised, {model}, {variance}", found.round(3), sep="\n")
    for uneven in (False, True):
        print(f"Coverage, {uneven=}", coverage(np.random.default_rng(1), 1000, uneven=uneven), sep="\n")
    for design in ({"cluster": None, "clusters": 800}, {"clusters": 40}, {"clusters": 8}):
        for shape, replicates in ((1, 1000), (1.5, 300)):
            found = rejections(np.random.default_rng(1), replicates, shape=shape, **design)
            print(f"Rejections, {design}, {shape=}:", found.round(3).to_dict())
