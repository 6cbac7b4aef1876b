"""What every method returns: risks under plans, with their differences, their ratios and the uncertainty of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.times import read_times
from ..display import Displayed, Facts, blank_or_three_digits
from ..errors import DataError, quoted
from ..estimators.curves import risk_limits
from ..kernels.arrays import Floats
from ..models.result import estimate_of, normal_quantile
from ..plots import Axes, Line, draw_curves
from ..resampling.bootstrap import NO_RATIO, bootstrap
from ..weights import Weights
from .followers import Followers
from .natural_course import NaturalCourse

CURVE = "curve"  # survival on a fine grid, kept for the plot
NOTHING = 1e-7  # a smaller risk comes from a coefficient that is running to infinity
ROUNDING = 1e-10


class Standardized(Displayed):
    """Risks had the whole cohort followed each plan, by any of the methods that take plans."""

    def __init__(
        self,
        facts: Facts,
        table: pd.DataFrame,
        lines: Callable[[], list[Line]],  # a function, since bands take long and most results are never drawn
        notes: list[str],
        followed: Followers | None = None,
        course: Callable[[Weights | None], NaturalCourse] | None = None,
        finish: Callable[[], pd.DataFrame] | None = None,  # gives `table` with its intervals, if anyone asks for them
    ) -> None:
        self._facts, self._table, self._lines, self._notes = facts, table, lines, notes
        self._followed, self._course, self._finish = followed, course, finish
        self._competing = "competing risk" in table.index.unique("measure")

    def __getstate__(self) -> dict[str, Any]:
        if self._finish is None:
            return vars(self)
        # What is still to be computed needs the people's data, which a saved result should not carry with it.
        return vars(self) | {"_table": self._finish(), "_lines": partial(list, self._lines()), "_finish": None}

    def _finished(self) -> pd.DataFrame:
        return self._table if self._finish is None else self._finish()

    def summary(self) -> pd.DataFrame:
        """Columns ``estimate`` and, where the method gives them, ``se, lower, upper``; by measure, plan and time.

        The measures are ``risk``, ``risk difference``, ``risk ratio``, ``restricted mean`` (the mean time without any
        event, from the start of follow-up) and ``restricted mean difference``. With competing events there are also
        ``competing risk`` and ``competing risk difference``. A ratio to a risk of 0 is NaN, and so are the
        limits of a risk of 0 or 1. `iterated_expectations` and `tmle` give no restricted mean (RMST), and `g_formula`
        adds the column ``mc_error``.
        """
        return self._finished().sort_index()

    @property
    def params(self) -> pd.Series:
        """The estimates, by measure, plan and time. `bootstrap` and `monte_carlo` read these."""
        return self._table.sort_index()["estimate"]

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, or NaN if there are none."""
        return self.summary().reindex(columns=["se"])["se"]

    def conf_int(self) -> pd.DataFrame:
        """Their 95% intervals, in columns ``lower`` and ``upper``."""
        return self.summary().reindex(columns=["lower", "upper"])

    def followers(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """For `clone_censor_weight` and `tmle`: who carries each plan, by default at the end of every period.

        ``followers`` are those still at risk and on the plan, and ``events`` counts their outcomes so far.
        ``effective`` is (sum w)^2 / sum w^2 among the followers, and ``largest`` is their largest weight.
        ``represented`` is the share of the cohort that they stand for, which should stay near 1.
        """
        return self._people().table(times)

    def clones(self) -> Cohort:
        """For `clone_censor_weight`: a Cohort with a copy of each person for as long as they follow each plan.

        It has your columns, and ``clone`` (its id), ``plan`` and ``weight``, and is clustered by the original person.
        So ``cox(clones, "plan", weights="weight")`` compares the plans.
        """
        return self._people().cohort()

    def natural_course(self, weights: Weights | None = None) -> NaturalCourse:
        """For `g_formula`: the risks and covariate means that its models give with no plan, beside those observed.

        Nobody is lost in the simulation, so pass `censoring_weights` to make the observed values comparable.
        """
        if self._course is None:
            raise DataError("Only g_formula simulates a natural course. Elsewhere, add the plan 'natural'.")
        return self._course(weights)

    def _people(self) -> Followers:
        if self._followed is None:
            raise DataError("These risks come from a model. Only clone_censor_weight and tmle have followers at risk.")
        return self._followed

    def plot(
        self, *, risk: bool = False, bands: bool = True, at_risk: ArrayLike | None = None, ax: Axes | None = None
    ) -> Axes:
        """Each plan's survival up to the last time, or with `risk` one minus it, with any pointwise 95% `bands`.

        For a method that has followers, `at_risk` lists the times at which to print their numbers.
        """
        counted_at = read_times(at_risk) if at_risk is not None and self._people() else None
        ax = draw_curves(self._lines(), risk=risk, ax=ax, bands=bands, at_risk=counted_at)
        if self._competing and not risk:
            ax.set_ylabel("One minus the risk")
        return ax

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        facts, table = self._facts, self._finished()
        notes = [f"Differences and ratios are against '{facts.plans[0]}'."] * (len(facts.plans) > 1)
        notes += [*facts.notes(), *self._notes, *([f"Standard errors: {facts.variance}."] if facts.variance else [])]
        if self._competing and "restricted mean" in table.index.unique("measure"):
            notes.append("The restricted mean is the mean time with neither the outcome nor a competing event.")
        risks = self.params["risk"]
        if len(none := risks[(risks == 0) & (risks.index.get_level_values("time") > facts.start)]):
            notes.append(
                f"Where no event has yet informed the risk under {quoted(none.index.unique('plan'))}, it is 0 and has "
                "no interval. Those of its differences are too narrow."
            )
        return str(facts.method), table.map(blank_or_three_digits).rename(index="{:g}".format, level="time"), notes


@dataclass(frozen=True)
class Value:
    """An estimate at each time. A row of `influence` is how far a cluster moves it; one of `draws` is a resample."""

    estimate: Floats
    influence: Floats | None = None
    draws: Floats | None = None

    def minus(self, other: "Value") -> "Value":
        # Subtracting cluster by cluster, before squaring, is what allows for plans that share people.
        pairs = (self.influence, other.influence), (self.draws, other.draws)
        spread = (None if a is None or b is None else _subtract(a, b) for a, b in pairs)
        return Value(_subtract(self.estimate[None], other.estimate[None])[0], *spread)

    def over(self, other: "Value") -> "Value":
        gap = self.minus(other)
        excess = _divide(gap.estimate, other.estimate)
        if gap.influence is not None and other.influence is not None:
            return Value(1 + excess, _divide(gap.influence - excess * other.influence, other.estimate))
        draws = None if gap.draws is None or other.draws is None else 1 + _divide(gap.draws, other.draws)
        return Value(1 + excess, draws=draws)

    def columns(self, measure: str) -> Floats:
        """The estimate and, if they are known, its standard error and 95% limits."""
        estimate = self.estimate
        if self.draws is not None:
            limits = np.quantile(self.draws, [0.025, 0.975], axis=0)
            return np.column_stack([estimate, self.draws.std(axis=0, ddof=1), *limits])
        if self.influence is None:
            return estimate[:, None]
        se = np.where(np.isnan(estimate), np.nan, np.linalg.norm(self.influence, axis=0))
        reach = normal_quantile(0.05) * se
        if measure.endswith("risk"):
            return np.column_stack([estimate, se, *risk_limits(estimate, se)])
        if measure.endswith("ratio"):  # symmetric on the log scale
            factor = np.exp(_divide(reach, estimate))
            return np.column_stack([estimate, se, estimate / factor, estimate * factor])
        return np.column_stack([estimate, se, estimate - reach, estimate + reach])


Found = dict[str, dict[str, Value]]  # by measure, and then by plan


def tabulate(found: Found, times: Floats, start: float) -> pd.DataFrame:
    """Each measure under each plan, and its contrasts with the first plan. Follow-up begins at `start`."""
    blocks = dict[tuple[str, str], Floats]()
    for measure, values in ((measure, found[measure]) for measure in found if measure != CURVE):
        (_, reference), *others = values.items()
        every = {measure: values, f"{measure} difference": {plan: one.minus(reference) for plan, one in others}}
        if measure == "risk":
            every["risk ratio"] = {plan: one.over(reference) for plan, one in others}
        blocks |= {(name, plan): one.columns(name) for name, own in every.items() for plan, one in own.items()}
    for (name, _), block in blocks.items():  # no events do not show that there is no risk
        certain = (block[:, 0] == 0) | ((block[:, 0] == 1) & name.endswith("risk"))
        block[certain & (times > start) & name.endswith(("risk", "ratio")), 2:] = np.nan
    table = np.vstack(list(blocks.values()))
    index = pd.MultiIndex.from_tuples([(*key, t) for key in blocks for t in times], names=["measure", "plan", "time"])
    return pd.DataFrame(table, index, ["estimate", "se", "lower", "upper"][: table.shape[1]])


def exact(risk: Floats) -> Floats:
    """With 0 and 1 made exact, so that nothing is computed from what a solver left over."""
    return np.where(np.abs(np.minimum(risk, 1 - risk)) < NOTHING, np.abs(risk.round()), risk)


def _subtract(a: Floats, b: Floats) -> Floats:
    """a - b, with 0 in each column where they differ only by rounding."""
    gap = a - b
    return np.where(np.abs(gap).max(axis=0) <= ROUNDING * np.abs(a).max(axis=0), 0, gap)


def _divide(above: Floats, below: Floats) -> Floats:
    """A ratio, or NaN where it would be to 0."""
    return above / np.where(below > 0, below, np.nan)


def with_bootstrap(
    cohort: Cohort, found: Found, estimate: Callable[[Cohort], Found], replicates: int | None, seed: int, n_jobs: int
) -> list[str]:
    """Add to what was `found` in the cohort the same in each of any resamples. Returns the small print."""
    if replicates is None:
        return ["Pass replicates= for intervals."]
    keys = [(measure, plan) for measure in found for plan in found[measure]]

    def analysis(some: Cohort) -> pd.Series:
        own = found if some is cohort else estimate(some)
        return pd.concat([pd.Series(own[measure][plan].estimate) for measure, plan in keys], keys=range(len(keys)))

    boot = bootstrap(cohort, analysis, replicates=replicates, seed=seed, n_jobs=n_jobs)
    for k, (measure, plan) in enumerate(keys):
        found[measure][plan] = replace(found[measure][plan], draws=boot.estimates[k].to_numpy())
    reference, *others = found["risk"].values()
    no_ratio = others and ((reference.draws == 0) & (reference.estimate > 0)).any()
    return estimate_of(boot).notes + ([NO_RATIO] if no_ratio else [])


def curves(found: Found, grid: Floats, *, steps: bool = False) -> Callable[[], list[Line]]:
    """The survival curves among what was `found`, for the plot."""
    lines = []
    for plan, curve in found[CURVE].items():
        band = None if curve.draws is None else [grid, *curve.columns(CURVE).T[2:]]
        lines.append(Line(plan, grid, curve.estimate, band, steps=steps))
    return partial(list, lines)


def joined(table: pd.DataFrame, start: float, followers: Followers | None = None, style: str = "-") -> list[Line]:
    """Where only the times that were asked for have a risk, the curves join those, from no risk at `start`."""
    lines = []
    for plan, own in table[table.index.get_level_values("measure") == "risk"].groupby("plan", sort=False):
        times = np.append(start, own.index.get_level_values("time").to_numpy(dtype=float))
        survival, low, high = (1 - np.append(0, own[name]) for name in ("estimate", "upper", "lower"))
        count = followers.arms[str(plan)].count_at_risk if followers else None
        lines.append(Line(str(plan), times, survival, [times, low, high], style, steps=False, count=count))
    return lines


def followers_of(result: object) -> Followers | None:
    return result._followed if isinstance(result, Standardized) else None
