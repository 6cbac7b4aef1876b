"""What a plan needs of fitted weights: the probabilities of each treatment, and of staying in the study."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..cohort import Rows
from ..cohort.periods import Periods
from ..errors import DataError, quoted, warn
from ..kernels.arrays import Floats
from ..kernels.drift import Drift
from ..models import Binary, Hazard, Model
from ..models.learners import Learner
from ..models.other_families import Normal
from .hazard import drifts_of, hazard_in_rows
from .positivity import expected
from .weighting import Correction, Weighting
from .weights import Weights, weighting_of

# The share of all follow-up that a logistic model of loss may misplace, by whether its timing is "end". Dropping rows
# inflates every hazard by about that share. Weighting them too late matters only as far as loss is selective.
MISPLACED = {False: 0.02, True: 0.05}
HARM = {
    False: "drop the time for which they were seen, so the weighted risks are too high",
    True: "make up for it only from the next period, so some of its bias may remain",
}


@dataclass(frozen=True, eq=False)
class IPCW:
    """Inverse-probability-of-censoring weights, with no numerator: one over the probability of having stayed."""

    at_start: Floats  # of the row
    at_outcome: Floats  # also through any loss that comes before the outcome; 0 if that was not seen
    at_stop: Floats  # also through the row, for loss at exact times
    drifts: tuple[Drift, ...]


@dataclass(frozen=True, eq=False)
class NuisanceModels:
    """The denominators, which are of no interest in themselves. A numerator could change the question."""

    rows: Rows
    weighting: Weighting

    @classmethod
    def of(cls, weights: Weights, rows: Rows) -> "NuisanceModels":
        weighting = weighting_of(weights, rows) if isinstance(weights, Weights) else None
        treatments = weighting.of_kind("treatment") if weighting else []
        if weighting is None or not treatments or any(isinstance(x.denominator.family, Normal) for x in treatments):
            raise DataError(
                "A plan needs the fitted probabilities of one 0/1 treatment. Pass weights= from treatment_weights, "
                "times any from censoring_weights. For a randomised treatment, its formula can be 'treated ~ 1'."
            )
        if visits := weighting.of_visits():
            raise DataError(
                f"Leave out the weights for {quoted(one.column for one in visits)}. A plan says what is done at a "
                "visit, and not who comes, so it needs no weights for visits."
            )
        check_as_fitted(weighting)
        return cls(rows, weighting)

    @cached_property
    def treatments(self) -> list[Correction]:
        """In the order of the decisions: as they were multiplied, but each after any that its model holds."""
        waiting, header, ordered = self.weighting.of_kind("treatment"), self.weighting.rows.columns.header, []
        while waiting:
            undecided = {header(one.column) for one in waiting}
            if not (ready := [one for one in waiting if undecided.isdisjoint(map(header, one.denominator.variables))]):
                raise DataError(f"The models of {quoted(sorted(undecided))} hold each other. One must come first.")
            ordered.append(ready[0])
            waiting.remove(ready[0])
        return ordered

    @cached_property
    def propensities(self) -> list[Floats]:
        """For each of the `treatments`, g: the fitted probability of each level on each row."""
        return [_propensity(one.denominator) for one in self.treatments]

    @cached_property
    def ipcw(self) -> IPCW:
        logs, drifts = np.zeros((3, len(self.weighting.rows))), list[Drift]()
        for loss in self.weighting.of_kind("censoring"):
            before, through = loss.log_probabilities(loss.denominator)
            logs -= [before, before if loss.at_end else through, through]
            logs[1:, loss.unseen] = -np.inf
            drifts += drifts_of(loss.denominator, None) if isinstance(loss.denominator.family, Hazard) else ()
        at_start, at_outcome, at_stop = np.exp(logs)
        return IPCW(at_start, at_outcome, at_stop, tuple(drifts))

    @property
    def still_lost(self) -> Floats:
        """For a row that ends in a loss, the share of it that Cox weights have not handed to others. Otherwise 1."""
        share = np.ones(len(self.rows))
        for loss in self.weighting.of_kind("censoring"):
            if isinstance(loss.denominator.family, Hazard):
                left = hazard_in_rows(loss.numerator)[1][loss.y] if loss.numerator else 0
                share[loss.y] = left / hazard_in_rows(loss.denominator)[1][loss.y]
        return share

    def relearnt(self, learners: dict[str, Learner]) -> "NuisanceModels":
        """With a learner in place of the model of each column that has one."""
        corrections = list(self.weighting.corrections)
        for k, one in enumerate(corrections):
            if one.column in learners:
                corrections[k] = replace(one, denominator=learners[one.column].refit(one.denominator))
        return replace(self, weighting=replace(self.weighting, corrections=tuple(corrections)))

    @property
    def label(self) -> str:
        fitted = quoted(correction.column for correction in self.weighting.corrections)
        own = "".join(f", times column '{name}'" for name, _ in self.weighting.from_columns)
        return f"unstabilised weights for {fitted}{own}"

    def warn_if_lost_inside(self, periods: Periods, until: int) -> None:
        """A logistic model moves each loss to one end of its period, which matters if events have exact times."""
        needed, share = periods.number <= until, periods.share
        for loss in self.weighting.of_kind("censoring") if (periods.short & periods.ended & needed).any() else ():
            inside = loss.y & periods.short & needed
            misplaced = (1 - share if loss.at_end else share)[inside].sum() / share[needed].sum()
            if misplaced > MISPLACED[loss.at_end] and not isinstance(loss.denominator.family, Hazard):
                warn(
                    f"'{loss.column}' ends follow-up inside a period for {self.rows.who(inside)}, and events have "
                    f"exact times too. Its logistic weights {HARM[loss.at_end]}. Fit them with model='cox' and no "
                    "timing=, or use shorter periods."
                )


def check_as_fitted(weighting: Weighting) -> None:
    if weighting.of_kind("instrument") or (weighting.values < 0).any():
        raise DataError("This method cannot use an instrument's weights, or negative ones. Only cox can.")
    if weighting.truncated:
        raise DataError(
            "This method builds its own weights from the fitted models, so it would undo the truncation. Pass the "
            "weights as fitted. To truncate, clip the 'weight' column of the clones or the trials."
        )


def _propensity(model: Model) -> Floats:
    """Where nothing was decided, the treatment received was certain."""
    taken, own = model.family.y, np.maximum(np.exp(model.log_probability), np.finfo(float).tiny)
    if isinstance(model.family, Binary):
        return np.where([~taken, taken], own, 1 - own)
    g = np.eye(taken.max() + 1)[:, taken]
    g[:, model.used] = expected(model, model.used).T
    return g
