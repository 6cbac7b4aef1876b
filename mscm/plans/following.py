"""Who follows a plan, for how long, and for how many people each of them stands."""

from dataclasses import dataclass

import numpy as np

from ..cohort import Rows
from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Flags, Floats, Integers, previous, running_count, running_sum
from ..kernels.drift import Drift
from ..models import Binary, Model
from ..weights import Weights
from ..weights.hazard import drifts_of, hazard_before_stop
from ..weights.weighting import Weighting
from ..weights.weights import weighting_of
from .plan import Rule, visits_note


@dataclass(frozen=True, eq=False)
class Denominators:
    """What a plan needs of the weights. A numerator could change the question, so none is used."""

    weighting: Weighting
    treatment: Model
    staying: Floats  # one over the probability of having stayed, times any weights of the user's; 0 if unseen
    drifts: tuple[Drift, ...]

    @classmethod
    def of(cls, weights: Weights, rows: Rows) -> "Denominators":
        weighting = weighting_of(weights, rows) if isinstance(weights, Weights) else None
        treatments = [one.denominator for one in weighting.of_kind("treatment")] if weighting else []
        if weighting is not None and len(treatments) > 1:
            visits = quoted(one.column for one in weighting.of_visits())
            raise DataError(
                f"A plan needs the fitted probabilities of one 0/1 treatment, but these weights model "
                f"{quoted(one.family.name for one in treatments)}. Leave out the weights for "
                f"{visits or 'all but the treatment that the plans set'}. A plan says what is done at a visit, and "
                "not who comes, so it needs no weights for visits."
            )
        if weighting is None or len(treatments) != 1 or not isinstance(treatments[0].family, Binary):
            raise DataError(
                "A plan needs the fitted probabilities of one 0/1 treatment. Pass weights= from treatment_weights, "
                "times any from censoring_weights. For a randomised treatment, its formula can be 'treated ~ 1'."
            )
        check_as_fitted(weighting)
        staying = np.ones(len(rows))
        drifts: list[Drift] = []
        for name, source in weighting.from_columns:
            staying = staying * source.columns.numbers(name)
        for loss in weighting.of_kind("censoring"):
            if isinstance(loss.denominator.family, Binary):
                log_weight = running_sum(-loss.denominator.log_probability, rows.person)
                log_weight = previous(log_weight, rows.person) if loss.at_end else np.where(loss.y, -np.inf, log_weight)
            else:
                log_weight = np.asarray(hazard_before_stop(loss.denominator))
                drifts += drifts_of(loss.denominator, None)
            staying = staying * np.exp(log_weight)
        return cls(weighting, treatments[0], staying, tuple(drifts))

    @property
    def treated(self) -> Flags:
        return self.treatment.family.y

    @property
    def when(self) -> str | None:
        return self.weighting.of_kind("treatment")[0].when

    @property
    def note(self) -> str:
        fitted = quoted(correction.column for correction in self.weighting.corrections)
        own = "".join(f", times column '{name}'" for name, _ in self.weighting.from_columns)
        return " ".join(
            [f"Using unstabilised weights for {fitted}{own}.", *visits_note(self.treatment.rows, self.when)]
        )


def check_as_fitted(weighting: Weighting) -> None:
    if weighting.of_kind("instrument") or (weighting.values < 0).any():
        raise DataError("This method cannot use an instrument's weights, or negative ones. Only cox can.")
    if weighting.truncated:
        raise DataError(
            "This method builds its own weights from the fitted models, so it would undo the truncation. Pass the "
            "weights as fitted. To truncate, clip the 'weight' column of the clones or the trials."
        )


def follow(rows: Rows, name: str, rule: Rule, denominators: Denominators) -> "Followers":
    """Each row's weight under the plan. It is a running product of

        P(this row's treatment under the plan) / P(this row's treatment in the cohort).

    A factor of 0 is the artificial censoring, so one formula does both jobs. Between visits both probabilities are 1: a
    plan is what the doctor does on seeing the patient. Its conditions and its grace period still count every row.
    """
    treated, model = denominators.treated, denominators.treatment
    chance = rule.chance_on(rows, treated)
    as_it_falls = np.isnan(chance)
    under_plan = np.where(as_it_falls, 1, np.where(treated, chance, 1 - chance))
    deviated = running_count(under_plan == 0, rows.person) > 0
    log_factor = np.log(np.where(deviated, 1, under_plan)) - np.where(as_it_falls | deviated, 0, model.log_probability)
    with np.errstate(over="ignore", invalid="ignore"):  # refused below, with the people concerned
        weight = np.where(deviated, 0, np.exp(running_sum(log_factor, rows.person)))
        brought = np.where(rows.first, 1, previous(weight, rows.person)) * denominators.staying
        weight = weight * denominators.staying

    if not weight.any():
        raise DataError(
            f"Nobody follows the plan '{name}', even for one period: everyone's first '{model.family.name}' is against "
            "it. Allow a grace period, as in Plan(start_at=0, grace=3), or choose a plan that is nearer to practice."
        )
    if (overflow := ~np.isfinite(weight)).any():
        raise FitError(f"The weights of '{name}' are too large to represent for {rows.who(overflow)}. End sooner.")
    _check_possible(rows, name, denominators, (under_plan < 1) & ~previous(deviated, rows.person))
    period = np.unique(rows.start, return_inverse=True)[1]
    after, before = np.bincount(period, weight), np.bincount(period, brought)
    kept = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
    return Followers(weight, np.cumprod(kept, dtype=np.float64))


@dataclass(frozen=True)
class Followers:
    weight: Floats  # of each row; 0 once the person has left the plan
    # In each period, the share of the cohort that they stand for. Weights should hand on to those who keep to the
    # plan just what those who leave it had, so this stays near 1.
    represented: Floats


def _check_possible(rows: Rows, name: str, denominators: Denominators, asked: Flags) -> None:
    """Followers can stand for those who deviate only if the model gave the plan's treatment some chance."""
    model, when = denominators.treatment, denominators.when
    column, impossible = model.family.name, asked & ~model.modelled
    decided = np.zeros(len(rows), dtype=bool)
    decided[model.used] = True
    if when is not None and (unseen := impossible & ~decided & rows.first).any():
        raise DataError(
            f"The plan '{name}' would change '{column}' on the first row of {rows.who(unseen)}, where '{when}' is 0, "
            f"so nobody can stand for them. Start follow-up at a visit, or set '{when}' to 1 on first rows if "
            "treatment was chosen then."
        )
    if (fixed := impossible & ~decided).any():
        raise DataError(
            f"The plan '{name}' would change '{column}' for {rows.who(fixed)} on rows where, by its model, it cannot "
            "change, so nobody can stand for them. If treatment never stops, use start_when= or start_at=. If it is "
            "decided at entry, so must the plan be."
        )
    if impossible.any():
        warn(
            f"The plan '{name}' asks for a value of '{column}' that nobody has at that level of '{model.by}', so "
            f"nobody stands for {rows.who(impossible)}. Merge levels, or choose a plan nearer to practice."
        )


def warn_if_trials_open_between_visits(rows: Rows, weighting: Weighting, opens: Integers) -> None:
    """Where treatment cannot change, a trial has only one arm, and its people are those who did not come."""
    for one in weighting.of_kind("treatment"):
        if one.when is not None and len(between := opens[~one.rows.columns.binary(one.when)[opens]]):
            warn(
                f"{len(between):,} of the trials' participants enter on rows where '{one.when}' is 0, so that "
                f"'{one.column}' could not change: see {rows.who(between)}. Those who do not visit may differ from "
                f'those who do. Add "and {one.when} == 1" to eligible=.'
            )


def check_condition(rows: Rows, rule: Rule, treatment: str, endings: list[str]) -> None:
    """A plan decides at a row's start, so it cannot know that row's treatment or how the row ends."""
    header = rows.columns.header
    unknown = {header(name) for name in (treatment, rows.roles.event, rows.roles.stop, *endings) if name is not None}
    if rule.condition is not None and (early := [x for x in rule.condition.variables if header(x) in unknown]):
        raise DataError(
            f'The condition "{rule.condition.text}" uses {quoted(early)}, which is not known when treatment is '
            "decided. Use the row's start, its covariates, or a column that holds the previous row's treatment."
        )
