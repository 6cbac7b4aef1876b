"""The simulation of Cui, Michael, Tanser and Tchetgen Tchetgen (2023), and a stand-in for their application."""

from functools import lru_cache

import numpy as np

from ..cohort import Cohort
from ..errors import DataError, check_between, check_choice, check_count
from ..kernels.arrays import Flags, Floats
from ..kernels.binary import expit
from .follow_up import Seed, event_time, follow_up, treatment_under


def iv(
    n: int = 2000,
    *,
    seed: Seed = None,
    hazard_ratio: float = float(np.exp(-1)),
    visits: int = 2,
    interaction: float = 0.0,
    force: str | None = None,
) -> Cohort:
    r"""Simulate the paper's section 4.2: an unmeasured confounder and a valid instrument at each visit.

    Parameters
    ----------
    n : int
    seed : int or numpy.random.Generator, optional
    hazard_ratio : float
        The true :math:`e^\psi`: :math:`e^{-1}` in the paper's scenario 1, and 1 in scenario 2.
    visits : int
        The paper has two, one time unit apart. Further visits repeat the second one's rules.
    interaction : float
        The :math:`\kappa` in the compliance difference :math:`\Delta = \Phi\{0.2 L + \kappa \tanh(U - 1)\}`.
        Anything but 0 breaks the independent-compliance assumption.
    force : {"always", "never"}, optional

    Returns
    -------
    Cohort
        Columns ``id, visit, start, stop, event``, the covariate ``L``, instrument ``Z`` and treatment ``A``, and
        ``A_prev`` and ``Z_prev`` (0 at visit 0). Only an oracle may use the hidden confounder ``U`` and ``p_true``,
        the true probability of treatment given the past and ``U``.

    Examples
    --------
    >>> import mscm
    >>> mscm.simulate.iv(100, seed=1).data.id.nunique()
    100
    """
    from scipy.special import ndtr

    check_count("n", n)
    check_count("visits", visits)
    check_between("hazard_ratio", hazard_ratio, 0, np.inf)
    check_between("interaction", interaction, -np.inf, np.inf)
    rng = np.random.default_rng(seed)
    untreated = rng.exponential(size=n)
    a_prev = z_prev = np.zeros(n, dtype=bool)
    mean_l, mean_u, record = 1.5 * untreated, 1.5 * untreated, []
    for visit in range(visits):
        l, u = rng.normal(mean_l, 0.5), rng.normal(mean_u, 0.5)  # noqa: E741  (the paper's L)
        p_z = ndtr(-0.5 + 0.4 * l if visit == 0 else -1 + 0.2 * l + 0.2 * a_prev + 0.2 * z_prev)
        z, delta = rng.random(n) < p_z, ndtr(0.2 * l + interaction * np.tanh(u - 1))
        unnudged = ndtr(0.2 * l - 0.8 * u) * (1 - delta)
        a = treatment_under(force, rng.random(n) < unnudged + z * delta)
        record.append(
            {"L": l, "Z": z, "A": a, "A_prev": a_prev, "Z_prev": z_prev, "U": u, "p_true": unnudged + p_z * delta}
        )
        mean_l, mean_u, a_prev, z_prev = l - u + 1.5 * a + untreated, 0.5 * l - u + a + untreated, a, z
    columns = {name: np.column_stack([one[name] for one in record]) for name in record[0]}
    times = np.arange(visits, dtype=float)
    censoring = np.minimum(rng.uniform(0, 2 * visits, n), visits)
    return follow_up(times, event_time(untreated, times, columns["A"], hazard_ratio), censoring, **columns)


ART_VISITS = np.array([0.0, 1.0])
HOTSPOT_SHARE = 0.1
Design = tuple[float, tuple[float, ...], bool]  # hazard_ratio, strength and hotspots


def art_coverage(
    n: int = 6093,
    *,
    seed: Seed = None,
    hazard_ratio: float = 0.19,
    strength: float | tuple[float, float] = (1.22, 0.79),
    hotspots: bool = False,
    force: str | None = None,
) -> Cohort:
    """Simulate a stand-in for the paper's section 5: community coverage of antiretroviral therapy and HIV infection.

    Only the margins are the paper's: 6.3% become infected, and about 40% of rows are exposed and 65% near a clinic.
    They are held there whatever the `strength`. The confounding and the drop-out are our invention.

    Parameters
    ----------
    n : int
    seed : int or numpy.random.Generator, optional
    hazard_ratio : float
        The true effect of living where coverage is high.
    strength : float or (float, float)
        The log odds ratio of high coverage for living near a clinic, at both visits or at each. The default is the
        paper's.
    hotspots : bool
        Make the hidden confounder strong: ``U`` is 1 in a hotspot, where a tenth of people live, infection is far
        commoner and coverage is higher. At ``strength=3``, ordinary weights then turn a true 0.19 into about 0.45, as
        in the paper's Table 2. Otherwise ``U`` is 1 or -1, and at that strength it hardly confounds.
    force : {"always", "never"}, optional

    Returns
    -------
    Cohort
        The columns of `iv` without ``p_true``, and ``lost``, which is 1 for drop-out at the end of the first period.

    Examples
    --------
    >>> import mscm
    >>> float(mscm.simulate.art_coverage(seed=1, strength=3).data.stop.max())
    2.0
    """
    check_count("n", n)
    check_between("hazard_ratio", hazard_ratio, 0, np.inf)
    if np.ndim(strength) > 1 or np.size(strength) not in (1, 2):
        raise DataError(f"strength must be one log odds ratio, or one for each of the two visits, not {strength!r}.")
    pair = tuple(np.broadcast_to(strength, 2).tolist())
    for value in pair:
        check_between("strength", value, -10, 10)
    check_choice("hotspots", hotspots, (False, True))
    design = hazard_ratio, pair, hotspots
    failure, censoring, columns = _residents(n, np.random.default_rng(seed), design, *_calibrate(design), force)
    return follow_up(ART_VISITS, failure, censoring, **columns)


def _residents(
    n: int, rng: np.random.Generator, design: Design, rate: float, intercept: float, force: str | None = None
) -> tuple[Floats, Floats, dict[str, np.ndarray]]:
    hazard_ratio, strength, hotspots = design
    untreated = rng.exponential(size=n) / rate
    at_high_risk = untreated < 2
    a_prev = z_prev = np.zeros(n, dtype=bool)
    record = []
    for z_intercept, log_odds_ratio in zip((0.62, 0), strength, strict=True):
        l = rng.normal(0.5 * at_high_risk - 0.3 * a_prev, 1)  # noqa: E741
        chance = rng.random(n)
        z = rng.random(n) < expit(z_intercept + 0.2 * l + z_prev)
        far, near = (expit(intercept + 0.3 * l + 0.5 * a_prev + shift) for shift in (0, log_odds_ratio))
        # U moves both probabilities by the same amount, so it leaves their difference alone.
        confounder = _hotspot if hotspots else _mild_confounder
        u, push = confounder(chance, at_high_risk, np.minimum(far, near), 1 - np.maximum(far, near))
        a = treatment_under(force, rng.random(n) < np.where(z, near, far) + push)
        record.append({"L": l, "Z": z, "A": a, "A_prev": a_prev, "Z_prev": z_prev, "U": u})
        a_prev, z_prev = a, z
    columns = {name: np.column_stack([one[name] for one in record]) for name in record[0]}
    failure = event_time(untreated, ART_VISITS, columns["A"], hazard_ratio)
    lost = (failure > 1) & (rng.random(n) < expit(-2.3 + 0.4 * columns["L"][:, 0] - 0.3 * columns["A"][:, 0]))
    return failure, np.where(lost, 1.0, 2.0), columns | {"lost": lost}


def _mild_confounder(chance: Floats, at_high_risk: Flags, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """U, and what it adds to the probability of exposure, which has room to fall by `below` and rise by `above`."""
    u = np.where(chance < np.where(at_high_risk, 0.85, 0.47), 1.0, -1.0)
    return u, 0.9 * u * np.minimum(below, above)


def _hotspot(chance: Floats, at_high_risk: Flags, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """The same for a rare U. A strong instrument leaves little room below, but a few can rise far as many slip."""
    u = (chance < np.where(at_high_risk, 0.65, 0.03)).astype(float)
    return u, 0.9 * (u - HOTSPOT_SHARE) * np.minimum(below / HOTSPOT_SHARE, above / (1 - HOTSPOT_SHARE))


@lru_cache
def _calibrate(design: Design) -> tuple[float, float]:
    """The untreated hazard and the exposure's intercept that give the paper's margins in one large pilot cohort."""
    rate, intercept = 0.05, -0.4 - 0.65 * float(np.mean(design[1]))
    for _ in range(8):
        failure, censoring, columns = _residents(60_000, np.random.default_rng(0), design, rate, intercept)
        attended = np.minimum(failure, censoring)[:, None] > ART_VISITS
        rate *= 0.063 / (failure <= censoring).mean()
        intercept += 5 * (0.4 - columns["A"][attended].mean())
    return rate, intercept
