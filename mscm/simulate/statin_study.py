"""An invented registry in which a statin is started and stopped at yearly visits."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import DataError, check_between, check_choice, check_count
from ..kernels.binary import expit
from ..plans.plan import AnyPlan
from .follow_up import Forced, Seed


def statins(
    n: int = 5000,
    *,
    seed: Seed = None,
    years: int = 10,
    effect: float = 1,
    censoring: bool = True,
    competing: bool = False,
    force: AnyPlan | None = None,
    during: Collection[int] | None = None,
) -> Cohort:
    """Simulate people who have not yet taken a statin, and who are seen once a year until they get heart disease.

    High LDL cholesterol, angina and age prompt doctors to prescribe the drug and patients to stay on it. All three
    raise the risk, and the drug lowers LDL by the next visit, so there is feedback. Each of these is exactly right:

    - ``ldl ~ ldl_prev + statin_prev``, a linear model, and the logistic models
    - ``angina ~ angina_prev + ldl + age``
    - ``statin ~ statin_prev + ldl + angina + age``
    - ``lost``, ``died`` and ``chd``, each ``~ statin + ldl + angina + age``

    Parameters
    ----------
    n : int
    seed : int or numpy.random.Generator, optional
        The same seed and `n` give the same people, whatever the other arguments.
    years : int
    effect : float
        Multiplies all that the drug does to LDL, heart disease and death. At 0 it does nothing.
    censoring : bool
        If False, nobody is lost.
    competing : bool
        If True, people may die of something else, and the drug makes that less likely.
    force : Plan, str or int, optional
        Override the doctors with this plan.
    during : list of int, optional
        The years in which to override them, if not all. ``range(3, 10)`` reveals a trial that begins in year 3.

    Returns
    -------
    Cohort
        One row for each ``id`` and ``year``, with ``age`` at entry. Within a year the order is ``ldl`` (mmol/L),
        ``angina``, ``statin``, ``lost``, ``died``, ``chd``. The first three also have a column ending in ``_prev``.

    Examples
    --------
    >>> import mscm
    >>> rows = mscm.simulate.statins(100, seed=1, force=mscm.Plan(treat_when="ldl > 4")).data
    >>> bool((rows.statin == (rows.ldl > 4)).all())
    True
    """
    check_count("n", n)
    check_count("years", years)
    check_between("effect", effect, -np.inf, np.inf)
    check_choice("censoring", censoring, (True, False))
    check_choice("competing", competing, (True, False))
    if during is not None and (force is None or not isinstance(during, Collection)):
        raise DataError("during must be a list of the years in which force= applies, such as range(3, 10).")
    doctor, rng = Forced(force, n), np.random.default_rng(seed)

    age = rng.uniform(45, 75, n).round()
    older = (age - 60) / 10
    ldl, angina = rng.normal(3.6, 0.8, n).round(2), rng.random(n) < expit(-1.8 + 0.3 * older)
    statin, followed = np.zeros(n, dtype=bool), np.ones(n, dtype=bool)
    tables = []
    for year in range(years):
        noise, draws = rng.normal(size=n), rng.random((5, n))  # drawn even if unused, so all plans meet the same people
        before = {"ldl_prev": ldl, "angina_prev": angina * (year > 0), "statin_prev": statin}
        if year > 0:
            ldl = (1.1 + 0.7 * ldl - 0.3 * effect * statin + 0.55 * noise).round(2)
            angina = draws[0] < expit(-2.7 + 3 * angina + 0.4 * (ldl - 3.6) + 0.3 * older)
        known = {"id": np.arange(1, n + 1), "year": np.full(n, year), "age": age, "ldl": ldl, "angina": angina}
        high = ldl - 3.6

        naturally = draws[1] < expit(-1.7 + 4 * statin + 0.7 * high + 0.8 * angina + 0.2 * older)
        forced = during is None or year in during
        statin = doctor.treats(known | before, year, statin, naturally, draws[1]) if forced else naturally
        lost = censoring & (draws[2] < expit(-3.4 - 0.4 * statin + 0.3 * high + 0.6 * angina - 0.2 * older))
        dies = draws[3] < expit(-3.5 - 0.3 * effect * statin + 0.1 * high + 0.6 * angina + 0.7 * older)
        died = competing & ~lost & dies
        falls_ill = draws[4] < expit(-3.6 - 0.3 * effect * statin + 0.5 * high + 1.1 * angina + 0.3 * older)
        chd = ~lost & ~died & falls_ill

        now = known | {"statin": statin, "lost": lost, "died": died, "chd": chd} | before
        tables.append({name: values[followed] for name, values in now.items()})
        followed = followed & ~(lost | died | chd)
    table = {name: np.concatenate([own[name] for own in tables]) for name in tables[0]}
    order = np.argsort(table["id"], kind="stable")
    columns = {name: values[order].astype(float if name.startswith("ldl") else int) for name, values in table.items()}
    return Cohort(pd.DataFrame(columns), id="id", time="year", event="chd")
