"""An invented registry of eight hospitals, whose drug starts and stops at visits and takes a year to work fully."""

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import check_choice, check_count
from ..kernels.binary import expit
from ..plans.plan import AnyPlan
from .follow_up import Forced, Seed

PERIODS, DAYS = 12, 90
HOSPITALS = np.array(["Ash", "Beech", "Cedar", "Elm", "Hazel", "Oak", "Rowan", "Yew"])
# Hospitals differ in how readily they prescribe and in their patients' risk, so the hospital is a confounder.
PRESCRIBING = np.array([-0.3, -0.2, -0.1, 0.0, 0.0, 0.1, 0.2, 0.3])
RISK = np.array([-0.2, 0.1, -0.15, 0.0, -0.05, 0.15, -0.05, 0.2])


def registry(
    n: int = 9000, *, seed: Seed = None, build_up: int = 4, censoring: bool = True, force: AnyPlan | None = None
) -> Cohort:
    """Simulate people with high blood pressure, who are followed for twelve periods of 90 days or until a stroke.

    Everyone has a visit at entry. After that, those whose last reading was high come more often. The drug starts and
    stops only at visits. It lowers blood pressure a little, but its main effect is direct, and slow. The log hazard of
    stroke falls by 0.08 for treatment in the current period, and by 0.16, 0.24 and 0.32 for the three before it. So a
    structural model with current treatment alone is wrong. These weight models are exactly right,
    with ``base = "age + diabetes + hospital"``:

    - ``treated ~ treated_prev + I(start == 0) + sbp + base``, with ``when="visited"``
    - ``lost ~ treated + sbp + age``, with the default ``timing="end"``
    - ``visited ~ sbp_prev + diabetes``, on every row but the first

    Parameters
    ----------
    n : int
    seed : int or numpy.random.Generator, optional
        The same seed and `n` give the same people, whatever the other arguments.
    build_up : int
        How many periods the drug needs for its full effect, counting the current one. At 1 that comes at once.
    censoring : bool
        If False, nobody is lost. With `force`, the share who have a stroke is then the true risk.
    force : Plan, str or int, optional
        Override the doctors with this plan. Like them, it can change treatment only at a visit.

    Returns
    -------
    Cohort
        One row for each ``id`` and period, with ``start`` and ``stop`` in days. ``age``, ``diabetes`` and ``hospital``
        are fixed at entry. Within a period the order is ``visited``, ``sbp`` (the last systolic pressure that was
        recorded, in mmHg), ``treated``, ``stroke``, ``lost``. There are also ``sbp_prev`` and ``treated_prev``.
        `registry_tables` and `registry_files` give the records behind it.

    Examples
    --------
    >>> import mscm
    >>> rows = mscm.simulate.registry(100, seed=1).data
    >>> bool((rows.treated == rows.treated_prev)[rows.visited == 0].all())
    True
    """
    check_count("n", n)
    check_count("build_up", build_up)
    check_choice("censoring", censoring, (True, False))
    doctor, rng = Forced(force, n), np.random.default_rng(seed)

    age, hospital = rng.uniform(50, 80, n).round(), rng.integers(len(HOSPITALS), size=n)
    older = (age - 65) / 10
    diabetes = rng.random(n) < expit(-0.6 + 0.2 * older)
    fixed = {"id": np.arange(1, n + 1), "age": age, "diabetes": diabetes}
    usual = 148 + 2 * older + 2 * diabetes  # where blood pressure settles without the drug
    pressure = usual + rng.normal(0, 12, n)
    sbp, treated, followed = pressure.round(), np.zeros(n, dtype=bool), np.ones(n, dtype=bool)
    history, tables = [], []
    for period in range(PERIODS):
        noise, draws = rng.normal(size=n), rng.random((5, n))  # drawn even if unused, so all plans meet the same people
        first, start, before = period == 0, period * DAYS, {"sbp_prev": sbp, "treated_prev": treated}
        if not first:
            pressure = usual + 0.8 * (pressure - usual) - 0.8 * treated + 7 * noise
        visited = first | (draws[0] < expit(-0.5 + 0.3 * (sbp - 148) / 10 + 0.3 * diabetes))
        sbp = np.where(visited & (draws[1] > 0.04), pressure.round(), sbp)  # a few visits record no reading
        known = fixed | {"start": np.full(n, start), "visited": visited, "sbp": sbp}
        high = (sbp - 148) / 10

        inclined = -1.7 + 1.4 * first + 2.8 * treated + 0.35 * high + 0.1 * older + 0.2 * diabetes
        naturally = draws[2] < expit(inclined + PRESCRIBING[hospital])
        values = known | before | {"hospital": pd.Categorical.from_codes(hospital, pd.Index(HOSPITALS))}
        treated = np.where(visited, doctor.treats(values, start, treated, naturally, draws[2]), treated)
        history.append(treated)

        lately = history[::-1][:build_up]
        protected = sum((lag + 1) * taken for lag, taken in enumerate(lately)) / (build_up * (build_up + 1) / 2)
        prognosis = 0.35 * (pressure - 148) / 10 + 0.3 * older + 0.5 * diabetes + RISK[hospital]
        days = np.floor(-np.log1p(-draws[3]) / np.exp(-8.5 + prognosis - 0.8 * protected)) + 1
        stroke = days <= DAYS
        lost = censoring & ~stroke & (draws[4] < expit(-4.2 - 0.4 * treated + 0.25 * high - 0.2 * older))

        now = known | {"stop": start + np.minimum(days, DAYS), "hospital": hospital, "treated": treated}
        now |= {"stroke": stroke, "lost": lost} | before
        tables.append({name: values[followed] for name, values in now.items()})
        followed = followed & ~(stroke | lost)
    names = ["id", "start", "stop", "treated", "visited", "age", "diabetes", "hospital", "sbp", "stroke", "lost"]
    names += ["sbp_prev", "treated_prev"]
    order = np.argsort(np.concatenate([own["id"] for own in tables]), kind="stable")
    table = pd.DataFrame({name: np.concatenate([own[name] for own in tables])[order].astype(int) for name in names})
    table["hospital"] = pd.Categorical.from_codes(table["hospital"], pd.Index(HOSPITALS))
    return Cohort(table, id="id", start="start", stop="stop", event="stroke")
