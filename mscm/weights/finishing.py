"""The last step for every kind of fitted weight: leave the log scale, add a label, and warn of what looks wrong."""

import numpy as np

from ..cohort.doubts import warn_if_id_is_missing, warn_if_people_are_spells
from ..errors import warn
from ..kernels.arrays import Flags, Floats
from ..kernels.drift import Drift
from .weighting import Correction, Weighting


def finish(
    correction: Correction,
    log_weight: Floats,
    name: str,
    *,
    unseen: Flags | None = None,
    drifts: tuple[Drift, ...] = (),
) -> Weighting:
    rows, below, above = correction.rows, correction.denominator, correction.numerator
    label = f"{'unstabilised' if above is None else 'stabilised'} {name} weights for '{correction.column}'"
    seen = np.ones(len(rows), dtype=bool) if unseen is None else ~unseen
    with np.errstate(over="ignore"):  # an infinite value is refused, with the people concerned
        weighting = Weighting(rows, np.where(seen, np.exp(log_weight), 0), label, (correction,), drifts)

    if above is not None and set(below.design.variables) < set(above.design.variables):
        warn(
            f"The numerator for '{correction.column}' has every covariate of the denominator, and more. Are the "
            "formulas swapped? The denominator comes first, and holds the confounders."
        )
    warn_of_gaps(correction, label)
    mean = np.average(weighting.values, weights=rows.sampling_weight * seen)
    if above is not None and not 0.8 < mean < 1.25:
        warn(
            f"The {label} average {mean:.3g}, but should average about 1. The denominator model may be wrong, or some "
            "histories nearly impossible. Look at weights.plot(), and try other forms of the covariates."
        )
    return weighting


def warn_of_gaps(correction: Correction, label: str) -> None:
    """The product down each person needs all of their rows, and to know which those are."""
    warn_if_id_is_missing(correction.rows, "no weight is carried from one row to the next")
    warn_if_people_are_spells(correction.rows)
    used = correction.denominator.used
    skipped = used[correction.rows.gaps()[used]]
    if len(skipped):
        warn(
            f"Follow-up has gaps for {correction.rows.who(skipped)}. The {label} get no factor for the missing time, "
            "as if nothing could have changed then. Add rows for the skipped visits, or end follow-up at the gap."
        )
