"""A stand-in for the Kyushu Lipid Intervention Study as analysed by Matsuyama and Yamaguchi (2008).

The covariates are the paper's, but their distributions and all the hazards are ours, calibrated to its Tables I to III.
"""

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import check_between, check_choice, check_count
from ..kernels.arrays import Floats
from ..kernels.binary import expit
from .follow_up import Seed, follow_up, time_to_reach, treatment_under

VISITS = np.array([0, 0.5, 1, 2, 3, 4, 5])
SHARES = {"smoking": 0.38, "diabetes": 0.23, "alcohol": 0.40, "prior_drugs": 0.12, "hypertension": 0.43, "angina": 0.09}
LOG_HAZARDS = {"smoking": 0.5, "diabetes": 0.7, "prior_drugs": 0.3, "hypertension": 0.4, "angina": 0.9}
LABELS = {
    "age_group": ["45-49", "50-54", "55-59", "60-64", "65-69", "70-74"],
    "hdl_group": ["<40", "40-47", "48-56", ">=57"],
    "tc_group": ["<235", "235-245", "246-261", ">=262"],
    "bmi_group": ["<22", "22-23.9", "24-25.8", ">=25.9"],
}


def klis(
    n: int = 3853,
    *,
    seed: Seed = None,
    hazard_ratio: float = 0.865,
    strong: bool = False,
    competing: bool = True,
    force: str | None = None,
    loss: bool = True,
) -> Cohort:
    """Simulate men on pravastatin or conventional treatment, who may be lost or die before any heart disease.

    Parameters
    ----------
    n : int
    seed : int or numpy.random.Generator, optional
        The same seed gives the same men, whatever `competing`, `force` and `loss`.
    hazard_ratio : float
        The drug's effect given a man's current state. The drug also lowers his cholesterol, so the marginal effect is
        larger; reveal it with `force` and ``competing=False``.
    strong : bool
        If False, the study resembles KLIS: arms are confounded and competing events are few. If True, arms are
        randomised and strokes are common. A stroke multiplies the hazard of heart disease by 10, and that of other
        death by 10 among controls but by 2 among the treated. Controls at high risk are also lost sooner.
    competing : bool
        If False, nobody is lost or dies of anything else.
    force : {"always", "never"}, optional
    loss : bool
        If False, nobody is lost, though men may still die of something else.

    Returns
    -------
    Cohort
        One row for each visit: ``id, visit, start, stop, event`` (heart disease), ``lost``, ``died``, ``arm`` and the
        planned ``end``. At baseline: ``age_group, hdl_group, tc_group, bmi_group, ldl_0, tg_0, smoking, diabetes,
        alcohol, prior_drugs, hypertension, angina``. At the latest visit: ``hdl, ldl, tc, tg`` and cerebral
        ``infarction``.

    Examples
    --------
    >>> import mscm
    >>> mscm.simulate.klis(seed=1).data.groupby("arm").id.nunique().tolist()
    [1634, 2219]
    """
    check_count("n", n, least=2)
    check_between("hazard_ratio", hazard_ratio, 0, np.inf)
    check_choice("strong", strong, (True, False))
    check_choice("competing", competing, (True, False))
    check_choice("loss", loss, (True, False))
    rng = np.random.default_rng(seed)
    men = _recruit(n, rng, confounding=0 if strong else 0.73)
    arm = treatment_under(force, men.pop("arm"))
    risk = 0.25 * (men["age_group"] - 2) + 0.2 * men["tc_group"] - 0.15 * men["hdl_group"] - 0.7
    for name, slope in LOG_HAZARDS.items():
        risk = risk + slope * men[name]
    current = _measure(men, arm, np.exp((-3 if strong else -5.7) + 0.8 * risk), rng)

    hazards = _hazards(risk[:, None], (current["ldl"] - 150) / 30, current["infarction"], arm[:, None], strong)
    hazards[0] = hazards[0] * hazard_ratio ** arm[:, None]
    chd, lost_at, death = (time_to_reach(rng.exponential(size=n), VISITS, hazard) for hazard in hazards)
    end = 4.25 + 3.42 * rng.beta(1, 2.6, n)
    leaves = np.minimum(end, np.minimum(lost_at if loss else np.inf, death)) if competing else end
    last = (leaves[:, None] > VISITS) & (leaves[:, None] <= np.append(VISITS[1:], np.inf)) & (leaves < chd)[:, None]
    endings = {"lost": last & (leaves == lost_at)[:, None], "died": last & (leaves == death)[:, None]}
    baseline: dict[str, object] = {name: values for name, values in men.items() if name not in ("hdl_0", "tc_0")}
    baseline |= {name: pd.Categorical.from_codes(men[name], pd.Index(labels)) for name, labels in LABELS.items()}
    return follow_up(VISITS, chd, leaves, **endings, arm=arm, end=end, **baseline, **current)


def _recruit(n: int, rng: np.random.Generator, confounding: float) -> dict[str, np.ndarray]:
    """Doctors choose arms in a larger pool, from which we keep the paper's proportions."""
    size = int(1.3 * n) + 200
    hdl, tc, tg = np.clip(rng.normal(49, 12, size), 20, 79), 220 + rng.gamma(2, 16, size), rng.lognormal(5.1, 0.5, size)
    men: dict[str, np.ndarray] = {
        "age_group": rng.choice(6, size, p=[0.16, 0.18, 0.22, 0.22, 0.14, 0.08]),
        "hdl_group": np.digitize(hdl, [40, 48, 57]),
        "tc_group": np.digitize(tc, [235, 246, 262]),
        "bmi_group": np.digitize(rng.normal(24, 2.8, size), [22, 24, 25.9]),
        "hdl_0": hdl,
        "tc_0": tc,
        "ldl_0": tc - hdl - tg / 5 + rng.normal(0, 10, size),  # without the noise the four lipids would be collinear
        "tg_0": tg,
    } | {name: rng.random(size) < share for name, share in SHARES.items()}
    sicker = 0.35 * (men["tc_group"] - 1.4) + 0.05 * (men["age_group"] - 2) - 0.1
    sicker += 0.1 * men["diabetes"] + 0.7 * men["prior_drugs"] + 0.1 * men["hypertension"] + 0.5 * men["angina"]
    arm = men["arm"] = rng.random(size) < expit(0.25 + confounding * sicker)
    treated = round(n * 2219 / 3853)
    keep = np.where(arm, np.cumsum(arm) <= treated, np.cumsum(~arm) <= n - treated)
    return {name: values[keep] for name, values in men.items()}


def _measure(
    men: dict[str, np.ndarray], arm: np.ndarray, infarction_rate: Floats, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    n = len(arm)
    record = [{name: men[f"{name}_0"] for name in ("hdl", "ldl", "tc", "tg")} | {"infarction": np.zeros(n, dtype=bool)}]
    wander = np.zeros(n)
    for gap in np.diff(VISITS):
        wander = 0.7 * wander + rng.normal(0, 14, n)
        ldl = men["ldl_0"] * np.where(arm, 0.8, 0.9) + wander
        hdl, tg = men["hdl_0"] + rng.normal(2, 5, n), men["tg_0"] * rng.lognormal(-0.1, 0.25, n)
        infarction = record[-1]["infarction"] | (rng.exponential(size=n) < infarction_rate * gap)
        tc = ldl + hdl + tg / 5 + rng.normal(0, 10, n)
        record.append({"hdl": hdl, "ldl": ldl, "tc": tc, "tg": tg, "infarction": infarction})
    return {name: np.column_stack([one[name] for one in record]) for name in record[0]}


def _hazards(risk: Floats, ldl: Floats, infarction: np.ndarray, arm: np.ndarray, strong: bool) -> list[Floats]:
    """The yearly hazards of heart disease (untreated), loss and other death, for each man and interval."""
    if strong:
        return [
            0.015 * np.exp(risk + 2.3 * infarction + 0.2 * ldl),
            0.03 * np.where(arm, 1, np.exp(0.3 * risk + 0.3 * ldl)),
            np.where(arm, 0.03 * np.exp(0.7 * infarction), 0.04 * np.exp(2.3 * infarction)) * np.exp(0.2 * risk),
        ]
    control_loss = np.array([0.7, 0.7, 0.7, 0.7, 2.2, 19, 19]) * np.exp(0.5 * risk + 0.3 * ldl)
    control_death = np.array([0.5, 2, 4.5, 6.5, 6.5, 6.5, 6.5]) * np.exp(risk + 3.4 * infarction)
    treated_death = np.array([2, 3, 6, 7, 7, 7, 7]) * np.exp(0.2 * risk + infarction)
    return [
        0.0045 * np.exp(risk + 1.8 * infarction + 0.2 * ldl),
        np.where(arm, np.array([0.7, 0.7, 0.7, 0.7, 3, 11, 28]), control_loss) / 1000,
        np.where(arm, treated_death, control_death) / 1000,
    ]
