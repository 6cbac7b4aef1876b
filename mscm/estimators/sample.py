"""What an estimator works on, weighted rows or a trial's people, and the checks that all estimators share."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from ..cohort import Cohort, rows_of
from ..cohort.checks import warn_if_clusters_are_few, warn_if_id_is_missing
from ..display import Facts
from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Floats, first_rows
from ..kernels.sandwich import Solution
from ..models import Model
from ..weights.checks import check_terms_in_trials, warn_if_own_weights_are_missing
from ..weights.stacked_variance import Dependence, stacked_scores
from ..weights.weights import Weights, weighting_of
from .jackknife import jackknife_covariance

HAZARD_NOTE = "A positive coefficient lengthens life. The hazard ratio is exp(-coef), which assumes exponential times."


class Sample:
    """A cohort's `rows`, the `weight` of each, and the positions of those that are `used`.

    A row of weight 0 is absent, even from the count of tied events.
    """

    def __init__(
        self, cohort: Cohort, weights: Weights | str | None, *, case_cohort: bool = False, allow_negative: bool = False
    ) -> None:
        self.rows = rows_of(cohort)
        if self.rows.subcohort is not None and not case_cohort:
            raise DataError(
                "This is a case-cohort sample, in which cases are over-represented, so an ordinary analysis would be "
                "biased. Use case_cohort_cox."
            )
        self.weighting, self.weighted = weighting_of(weights, self.rows), weights is not None
        self.weight, self.used = self.weighting.values, np.flatnonzero(self.weighting.values)
        if not allow_negative and (negative := self.weight < 0).any():
            raise DataError(
                f"The {self.weighting.label} are negative for {self.rows.who(negative)}. "
                "Only cox, with variance='robust' or 'stacked', can use negative weights."
            )
        if (self.weighted and not self.weighting.corrections) or case_cohort:  # fitted weights have said so already
            warn_if_id_is_missing(self.rows, "standard errors are not clustered by person")
        self.own = self.rows.roles.own_weights
        warn_if_own_weights_are_missing(self.rows, self.weighting)
        self.events = int(np.count_nonzero(self.weight[self.rows.event]))

    def require_events(self) -> None:
        if not self.events:
            cause = "always has weight zero" if self.rows.event.any() else "never occurs"
            raise FitError(
                f"No effect can be estimated, because the event in column '{self.rows.roles.event}' {cause}. "
                "Check the coding of the events and the weights."
            )

    def check_numerator(
        self,
        adjusted_for: Collection[str | None],
        remedy: str = "Add to the outcome formula whatever stays in the numerator.",
    ) -> None:
        """Stabilised weights balance treatment only within levels of the numerator's baseline covariates."""
        adjusted_for = [self.rows.columns.header(name) for name in adjusted_for if name is not None]
        conditioned_on = [name for correction in self.weighting.corrections for name in correction.conditioned_on]
        if self.own is not None:
            conditioned_on += self.own.conditioned_on
            check_terms_in_trials(self.own, self.weighting, adjusted_for, conditioned_on)
        omitted = [name for name in dict.fromkeys(conditioned_on) if name not in adjusted_for]
        if omitted:
            warn(
                f"The weights' numerator conditions on {quoted(omitted, most=10)}, so the weights do not remove "
                f"confounding by {'it' if len(omitted) == 1 else 'them'}. {remedy}"
            )

    def uncertainty(self, model: Model, variance: str) -> tuple[Floats, list[str]]:
        """An outcome model's covariance, and its small print."""
        (part,) = model.parts
        if variance == "jackknife":
            covariance, notes = jackknife_covariance(model)
        else:
            covariance, notes = self.covariance(part.solution, variance), []
        return covariance, [*self.notes(variance), *part.notes, *notes]

    def covariance(self, fit: Solution, variance: str) -> Floats:
        if variance != "model":
            warn_if_clusters_are_few(self.rows, self.used)
        if variance != "stacked":
            return fit.model_covariance if variance == "model" else fit.robust_covariance(self.rows.cluster[self.used])
        residuals = np.zeros((len(self.rows), len(fit.coef)))  # rows of weight 0 still helped to fit the weight models
        residuals[self.used] = fit.residuals()
        return fit.sandwich(stacked_scores(residuals, self.rows, list(self.dependences(variance))))

    def dependences(self, variance: str) -> tuple[Dependence, ...]:
        """The weight models that this kind of variance allows for."""
        if variance != "stacked":
            return ()
        dependences = [correction.dependences for correction in self.weighting.corrections]
        if not self.weighting.as_fitted or None in dependences:
            raise DataError(
                "variance='stacked' needs weights just as logistic or probit models gave them, but these are "
                f"{self.weighting.label}. Use mscm.bootstrap with an analysis that refits the weights, "
                "or variance='robust'."
            )
        return tuple(one for own in dependences for one in own or ())

    @cached_property
    def facts(self) -> Facts:
        people, absent = int(first_rows(self.rows.person[self.used]).sum()), len(self.rows) - len(self.used)
        weights = self.weighting.label if self.weighted else None
        return Facts(people, len(self.used), self.events, absent, weights)

    def notes(self, variance: str | None = None) -> list[str]:
        """The small print under a result."""
        notes = self.facts.notes()
        if self.own is not None:
            notes.append("Someone who is in several plans or trials is counted once for each.")
        if variance == "model" and self.weighted:
            notes.append("Model-based standard errors are not valid with inverse-probability weights.")
        if variance == "model" and self.rows.roles.cluster is not None:
            notes.append(f"Model-based standard errors ignore the clusters in {self.rows.unit}.")
        return notes


class Trial:
    """Each person's follow-up time, event and planned end. Everyone is followed from time 0 without a gap."""

    def __init__(self, cohort: Cohort, censor_time: str | None) -> None:
        sample = Sample(cohort, None)
        sample.require_events()
        rows, self.facts = sample.rows, sample.facts
        incomplete = (rows.first & (rows.start != 0)) | rows.gaps()
        if incomplete.any():
            raise DataError(
                f"Follow-up has a gap, or does not start at 0, for {rows.who(incomplete)}. This method needs the "
                "whole treatment history: count time from randomisation, and add the missing rows."
            )
        self.time, self.event = rows.stop[rows.last], rows.event[rows.last]
        self.end: Floats | None = None
        if censor_time is not None:
            end = rows.one_per_person(rows.columns.numbers(censor_time), censor_time)
            self.end = np.where(np.abs(end - self.time) <= rows.tolerance * self.time, self.time, end)
            late = self.time > self.end
            if late.any():
                raise DataError(
                    f"Follow-up goes on after '{censor_time}' for {rows.who(late[rows.person])}. That column "
                    "should hold the planned end of each person's follow-up, counted from their randomisation."
                )
