"""The decisions about treatment, period by period, and whether everyone could have received each treatment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..cohort import Cohort
from ..cohort.times import read_times
from ..errors import DataError
from ..kernels.arrays import Flags, Floats, Integers
from ..models import Binary, Model
from ..models.other_families import Multinomial, Normal
from .distribution import quantiles
from .weighting import Correction
from .weights import Weights, inside_of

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


def decisions_of(weights: Weights) -> tuple[Correction, Integers]:
    """The correction for treatment, and the rows of non-zero weight on which that was decided."""
    if isinstance(weights, Cohort):
        raise DataError(
            "This check takes no Cohort, since weights know their own. Pass the weights first, as in "
            "balance(weights, 'age + cd4') or positivity(weights)."
        )
    treatments = inside_of(weights).of_kind("treatment") if isinstance(weights, Weights) else []
    treatments = [one for one in treatments if isinstance(one.denominator.family, Binary)] or treatments
    if len(treatments) != 1:
        raise DataError(
            "This check needs the Weights that treatment_weights gives for exactly one treatment. If you have "
            "several, check each before you multiply them."
        )
    decided = treatments[0].denominator.used
    return treatments[0], decided[inside_of(weights).values[decided] != 0]


def periods(correction: Correction, decided: Integers, edges: ArrayLike | None) -> Iterator[tuple[str, Flags]]:
    """A label and the decisions for each period that has any."""
    start = correction.rows.start[decided]
    if edges is None:
        cuts = np.unique(start)
        if len(cuts) > 12:
            scarce = start[correction.y[decided]] if isinstance(correction.denominator.family, Binary) else start
            cuts = np.unique([cuts[0], *np.quantile(scarce, [0.2, 0.4, 0.6, 0.8], method="inverted_cdf")])
        cuts = np.append(cuts, np.inf)
    else:
        cuts = read_times(edges)
        if len(cuts) < 2 or (np.diff(cuts) <= 0).any() or not ((cuts[0] <= start) & (start < cuts[-1])).any():
            raise DataError(f"edges must be rising times with some decision between them, not {edges!r}.")
    period = np.searchsorted(cuts, start, side="right") - 1
    for number in range(len(cuts) - 1):
        if (here := period == number).any():
            first, last = start[here].min(), start[here].max()
            yield f"{first:g}" if first == last else f"{first:g} to {last:g}", here


def expected(model: Model, decided: Integers) -> Floats:
    """The model's mean dose, or its probability of each level, at those decisions."""
    predictions = []
    for part in model.parts:
        x = part.scaled.x * part.scaled.spread + part.scaled.middle  # back in the user's units
        predictions.append(model.family.predict(x, part))
    used = np.concatenate([part.used for part in model.parts])
    order = np.argsort(used)
    return np.concatenate(predictions)[order[np.searchsorted(used, decided, sorter=order)]]
