"""A stand-in for the Multicenter AIDS Cohort Study as analysed by Hernán, Brumback and Robins (2000).

The death model's coefficients are the paper's Table 2. Every other constant is ours, calibrated so that a cohort's
size, events and confounding resemble the published ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import DataError, check_between, check_choice, check_count
from ..formulas import Values
from ..formulas.splines import spline_basis
from ..kernels.arrays import Floats, Integers
from ..kernels.binary import expit
from ..plans.plan import Plan
from .follow_up import Forced

MONTHS = 104
VISIT_EVERY = 6
KNOTS = np.array([23.0, 44, 71, 94, 100])
YEARS = ["1990-93", "1985", "1986", "1987-89"]


@dataclass(frozen=True)
class Marker:
    """A blood count, driven by a score z that is standard normal at baseline."""

    value: Callable[[Floats], Floats]
    cuts: tuple[int, int]
    health: float  # its correlation with a man's general health at baseline
    decline: float  # how far z falls at a visit when death is near
    drift: float
    drug: float  # how far z moves at a visit under treatment: the feedback
    log_hazard: tuple[float, float]  # for a middle and a low baseline value

    def level(self, z: Floats) -> Integers:
        """0 for high, 1 for middle, 2 for low."""
        return 2 - np.digitize(self.value(z), self.cuts)

    def labels(self) -> list[str]:
        low, high = self.cuts
        return [f">={high}", f"{low}-{high - 1}", f"<{low}"]


MARKERS = {
    "cd4": Marker(lambda z: np.maximum(23.3 + 5.5 * z, 0) ** 2, (200, 500), 0.8, 1.0, 0.16, 0.05, (0.634, 1.913)),
    "cd8": Marker(lambda z: 850 * np.exp(0.42 * z), (500, 1000), -0.2, 0.1, 0, 0, (-0.477, -0.648)),
    "wbc": Marker(lambda z: 5800 * np.exp(0.3 * z), (3000, 5000), 0.5, 0.35, 0, -0.35, (0.273, 0.790)),
    "rbc": Marker(lambda z: 48.5 + 5.6 * z, (35, 45), 0.4, 0.35, 0, -0.35, (0.254, 0.231)),
    "platelets": Marker(lambda z: 235 + 58 * z, (150, 250), 0.4, 0.25, 0, 0, (0.189, 0.616)),
}


def _curve(at_knots: list[float]) -> Floats:
    """Each month's value on the spline through these points, so that the paper's models contain the true curve."""

    def basis(months: Floats) -> Floats:
        return np.column_stack([np.ones(len(months)), spline_basis(months, KNOTS)])

    return basis(np.arange(MONTHS, dtype=float)) @ np.linalg.solve(basis(KNOTS), at_knots)


BASELINE_HAZARD = np.exp(_curve([-7.25, -5.40, -5.25, -5.80, -5.80]))


@dataclass(frozen=True)
class Calibration:
    """How the blood counts move during follow-up, and how men start the drug and leave the study."""

    markers: dict[str, Marker]
    start_intercept: Floats
    start_log_odds: dict[str, tuple[float, ...]]  # for each level of a latest measurement, the reference first
    censoring_intercept: Floats


CALIBRATIONS = {
    1: Calibration(
        markers=MARKERS,
        start_intercept=_curve([-4.95, -5.60, -6.40, -6.50, -6.60]),
        start_log_odds={"cd4": (0, 0.95, 2.45), "symptoms": (0, 0.55), "aids": (0, 0.5)},
        censoring_intercept=_curve([-6.50, -4.95, -6.00, -2.45, -0.70]),
    ),
    2: Calibration(
        markers=MARKERS | {name: replace(MARKERS[name], decline=0.7, drift=0.13, drug=-0.4) for name in ("wbc", "rbc")},
        start_intercept=_curve([-5.80, -5.80, -5.10, -7.20, -7.20]),
        start_log_odds={
            "cd4": (0, 0.65, 1.5),
            "cd8": (0, 0.7, 1.5),  # says little about death, but spreads the weights as widely as the paper's
            "wbc": (0, 0.3, 0.5),
            "rbc": (0, 0.35, 0.6),
            "symptoms": (0, 0.4),
            "aids": (0, 0.2),
        },
        censoring_intercept=_curve([-6.50, -5.15, -6.50, -2.10, -0.70]),
    ),
}


def macs(
    n: int = 2178,
    *,
    seed: int | np.random.Generator | None = None,
    hazard_ratio: float = 0.74,
    force: Plan | str | int | None = None,
    censoring: bool = True,
    calibration: int = 1,
    feedback: bool = True,
) -> Cohort:
    r"""Simulate HIV-positive men followed monthly, who tend to start zidovudine when they become ill.

    Each man draws :math:`E \sim \text{Exponential}(1)`, and dies in the month when his running total of
    :math:`\lambda_0(k) e^{\beta_2'V} \text{HR}^{A(k)}` reaches :math:`E`. Under any fixed treatment plan the hazard is
    therefore exactly that of the marginal structural Cox model. His blood counts fall as the death that he would
    meet untreated draws near, and they respond to treatment. Treatment and censoring depend on recorded values only.

    Parameters
    ----------
    n : int
        The number of men.
    seed : int or numpy.random.Generator, optional
        The same seed and `n` give the same men, whatever the other arguments.
    hazard_ratio : float
        The true effect of current treatment, given the baseline covariates.
    force : {"always", "never"}, int or Plan, optional
        Override the doctors: treat everyone, nobody, everyone from this month on, or as the plan says.
    censoring : bool
        If False, everyone is followed until death or for all 104 months.
    calibration : {1, 2}
        Under 1, the only blood count that prompts treatment is CD4, and men start sooner than the paper's Table 3
        implies. Under 2 the starting times follow that table, and low CD8, red and white counts prompt treatment too.
        The drug lowers the last two, so they are confounders that treatment affects. The death model is the same.
    feedback : bool
        If False, the drug leaves the blood counts alone. Its effect on death is unchanged.

    Returns
    -------
    Cohort
        One row for each ``id`` and ``month``. Within a month the order is: visit (every sixth month), ``azt``,
        ``censored``, ``death``. The baseline covariates are ``age``, ``year``, ``symptoms_0`` and the blood counts
        ``cd4_0``, ``cd8_0``, ``wbc_0``, ``rbc_0`` and ``platelets_0``, each in three categories. The same names
        without ``_0``, with ``aids`` and the number ``cd4_count``, hold the values at the latest visit.

    Examples
    --------
    >>> import mscm
    >>> int(mscm.simulate.macs(100, seed=1, force="never").data.azt.sum())
    0
    """
    check_count("n", n)
    check_between("hazard_ratio", hazard_ratio, 0, np.inf)
    check_choice("censoring", censoring, (True, False))
    check_choice("calibration", calibration, tuple(CALIBRATIONS))
    check_choice("feedback", feedback, (True, False))
    doctor = _doctor(force, n)
    rng = np.random.default_rng(seed)
    men = _Men(n, CALIBRATIONS[calibration], rng)

    followed, treated, used_up = np.ones(n, dtype=bool), np.zeros(n, dtype=bool), np.zeros(n)
    months = []
    for month in range(MONTHS):
        if month > 0 and month % VISIT_EVERY == 0:
            men.visit(month, treated if feedback else np.zeros(n, dtype=bool), rng)
        start_draw, censor_draw = rng.random((2, n))  # drawn even if unused, so that every plan meets the same men
        naturally = treated | (start_draw < men.probability_of_starting(month))
        treated = doctor.treats(men.known(month), month, treated, naturally, start_draw) if doctor else naturally
        censored = censoring & (censor_draw < men.probability_of_censoring(month, treated))
        used_up += BASELINE_HAZARD[month] * men.relative_hazard * np.where(treated, hazard_ratio, 1)
        death = ~censored & (used_up >= men.endurance)

        who = np.flatnonzero(followed)
        now = {"azt": treated, "censored": censored, "death": death, **men.current}
        months.append({"id": who, "month": np.full(len(who), month)} | {name: now[name][who] for name in now})
        followed &= ~(censored | death)
    return Cohort(_table(months, men), id="id", time="month", event="death")


def _doctor(force: Plan | str | int | None, n: int) -> Forced | None:
    month = isinstance(force, int | np.integer) and not isinstance(force, bool) and force >= 0
    if not (month or isinstance(force, Plan) or force in (None, "always", "never", "natural")):
        raise DataError(f"force must be 'always', 'never', a Plan or the month in which all start, not {force!r}.")
    return None if force is None else Forced(force, n)


class _Men:
    """Everyone's baseline covariates, hidden prognosis and latest measurements."""

    def __init__(self, n: int, calibration: Calibration, rng: np.random.Generator) -> None:
        self.calibration = calibration
        self.age = np.clip(rng.normal(34, 7, n), 18, 70).round(1)
        self.year = rng.choice(4, n, p=[0.06, 0.30, 0.48, 0.16])
        health = rng.normal(size=n)
        self.z = {
            name: marker.health * health + np.sqrt(1 - marker.health**2) * rng.normal(size=n)
            for name, marker in MARKERS.items()
        }
        self._record(symptoms=rng.random(n) < expit(-1.2 - 0.8 * health), aids=np.zeros(n, dtype=bool))
        self.baseline = self.current

        log_hazard = 0.038 * (self.age - 34) + 0.618 * self.baseline["symptoms"]
        log_hazard += np.array([0, 0.405, 0.440, 0.250])[self.year]
        for name, marker in MARKERS.items():
            log_hazard += np.array([0, *marker.log_hazard])[self.baseline[name]]
        self.relative_hazard = np.exp(log_hazard)
        # E must be independent of the baseline covariates, or the hazard given them would not be the model's.
        self.endurance = rng.exponential(size=n)
        needed, cumulative = self.endurance / self.relative_hazard, np.append(0, np.cumsum(BASELINE_HAZARD))
        after_the_study = np.maximum(needed - cumulative[-1], 0) / BASELINE_HAZARD[-1]
        self.untreated_death = np.interp(needed, cumulative, np.arange(MONTHS + 1)) + after_the_study

    def visit(self, month: int, treated: np.ndarray, rng: np.random.Generator) -> None:
        n = len(treated)
        severity = np.exp(-np.maximum(self.untreated_death - month, 0) / 50)
        for name, marker in self.calibration.markers.items():
            change = marker.drift - marker.decline * severity + marker.drug * treated
            self.z[name] = 0.8 * self.z[name] + change + 0.4 * rng.normal(size=n)
        self._record(
            symptoms=self.current["symptoms"] | (rng.random(n) < expit(-4 + 3 * severity)),
            aids=self.current["aids"] | (rng.random(n) < expit(-7 + 7 * severity)),
        )

    def _record(self, symptoms: np.ndarray, aids: np.ndarray) -> None:
        levels = {name: marker.level(self.z[name]).astype(np.int8) for name, marker in MARKERS.items()}
        count = np.floor(MARKERS["cd4"].value(self.z["cd4"]))
        self.current: dict[str, np.ndarray] = {**levels, "symptoms": symptoms, "aids": aids, "cd4_count": count}

    def known(self, month: int) -> Values:
        """What a plan's condition may read: the columns of the table."""
        latest = {name: _labelled(name, values) for name, values in self.current.items()}
        return {"month": np.full(len(self.age), month)} | self.at_entry | latest

    @cached_property
    def at_entry(self) -> Values:
        counts = {f"{name}_0": _labelled(name, self.baseline[name]) for name in (*MARKERS, "symptoms")}
        return {"age": self.age, "year": pd.Categorical.from_codes(self.year, pd.Index(YEARS))} | counts

    def probability_of_starting(self, month: int) -> Floats:
        now, then = self.current, self.baseline
        current = sum(np.take(log_odds, now[name]) for name, log_odds in self.calibration.start_log_odds.items())
        baseline = np.array([0, -0.15, 0.1])[then["cd4"]] + 0.1 * then["symptoms"] + 0.02 * (self.age - 34)
        return expit(self.calibration.start_intercept[month] + current + baseline)

    def probability_of_censoring(self, month: int, treated: np.ndarray) -> Floats:
        current = np.array([0, 0.15, 0.4])[self.current["cd4"]] + 0.3 * self.current["aids"] - 0.3 * treated
        # Men who enter late reach the end of the study sooner; the paper models that as censoring too.
        baseline = np.array([3.2, 0, 0, 1.2])[self.year] - 0.02 * (self.age - 34)
        return expit(self.calibration.censoring_intercept[month] + current + baseline)


def _labelled(name: str, values: np.ndarray) -> Any:
    """Categories have the healthiest level first, as the reference."""
    if name in MARKERS:
        return pd.Categorical.from_codes(values, pd.Index(MARKERS[name].labels()))
    return values.astype(int)


def _table(months: list[dict[str, np.ndarray]], men: _Men) -> pd.DataFrame:
    """Stack the months, and sort by man."""
    order = np.argsort(np.concatenate([month["id"] for month in months]), kind="stable")
    rows = {name: np.concatenate([month[name] for month in months])[order] for name in months[0]}
    return pd.DataFrame(
        {"id": rows["id"] + 1}
        | {name: _labelled(name, rows[name]) for name in ("month", "azt", "censored", "death")}
        | {name: values[rows["id"]] for name, values in men.at_entry.items()}
        | {name: _labelled(name, rows[name]) for name in men.current}
    )
