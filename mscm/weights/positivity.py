"""Could everyone have received each treatment? The fitted chances, period by period."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..kernels.arrays import Flags, Floats, Integers
from ..models.other_families import Multinomial, Normal
from .distribution import quantiles
from .periods import decisions_of, expected, periods
from .weighting import Correction
from .weights import Weights

COLUMNS = ["decisions", "treated", "min", "median", "max", "rarest"]


def positivity(weights: Weights, *, edges: ArrayLike | None = None) -> pd.DataFrame:
    """For each period: the decisions, how many were to treat, and the fitted probability of treatment's range.

    ``rarest`` is the smallest probability of a treatment that someone did receive. Values near 0 or 1 mean that some
    people have almost nobody to be compared with. The arguments are those of `balance`.

    A categorical treatment has a row for each period and ``level``, which describes the chance of that level.

    A dose has its ``sd``, and the ``residual_sd`` that the denominator leaves unexplained. If that is much smaller,
    covariates all but fix the dose. ``rarest`` is then the smallest ratio of the denominator's density to the
    numerator's, which is one over the largest factor in a weight.

    Examples
    --------
    >>> import mscm
    >>> weights = mscm.treatment_weights(mscm.simulate.iv(seed=1), "A ~ L", by="visit")
    >>> list(mscm.positivity(weights).columns)
    ['decisions', 'treated', 'min', 'median', 'max', 'rarest']
    """
    correction, decided = decisions_of(weights)
    family, spans = correction.denominator.family, dict(periods(correction, decided, edges))
    if isinstance(family, Normal):
        return _for_a_dose(correction, decided, spans)
    y, own = correction.y[decided], np.exp(correction.denominator.log_probability[decided])
    counts = correction.rows.sampling_weight[decided]
    if isinstance(family, Multinomial):
        p = expected(correction.denominator, decided)
        by_level = {
            (label, level): _describe(p[here, k], y[here] == k, own[here & (y == k)], counts[here])
            for label, here in spans.items()
            for k, level in enumerate(family.levels)
        }
        return pd.DataFrame(by_level.values(), pd.MultiIndex.from_tuples(by_level, names=["time", "level"]), COLUMNS)
    p = np.where(y, own, 1 - own)
    table = [_describe(p[here], y[here], own[here], counts[here]) for here in spans.values()]
    return pd.DataFrame(table, pd.Index(list(spans), name="time"), COLUMNS)


def _describe(p: Floats, given: Flags, received: Floats, counts: Floats) -> tuple[float, ...]:
    rarest = received.min() if len(received) else np.nan
    return len(p), int(given.sum()), *quantiles(p, counts, [0, 0.5, 1]), rarest


def _for_a_dose(correction: Correction, decided: Integers, spans: dict[str, Flags]) -> pd.DataFrame:
    denominator, numerator, dose = correction.denominator, correction.numerator, correction.y[decided]
    residual = dose - expected(denominator, decided)
    ratio = np.exp(denominator.log_probability - (numerator.log_probability if numerator else 0))[decided]
    table = [
        (int(here.sum()), dose[here].std(), np.sqrt(np.mean(residual[here] ** 2)), ratio[here].min())
        for here in spans.values()
    ]
    return pd.DataFrame(table, pd.Index(list(spans), name="time"), ["decisions", "sd", "residual_sd", "rarest"])
