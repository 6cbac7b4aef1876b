"""Signs that weights do not suit the data: in their models, in the cohort that they meet, or in an analysis."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..cohort import Rows
from ..cohort.checks import warn_if_id_is_missing, warn_if_people_are_spells
from ..cohort.columns import factorize
from ..cohort.rows import OwnWeights
from ..errors import DataError, quoted, warn
from ..kernels.arrays import Floats, previous
from ..kernels.drift import Drift
from ..models import Binary, Model
from .decisions import warn_if_decided_at_visits
from .stacked_variance import dependences_of
from .weighting import Correction, Weighting

REFIT = "Fit them again on this cohort. In bootstrap or standardize, fit them inside the analysis function."


def check_treatment_model(model: Model, log_factor: Floats, when: str | None) -> None:
    if when is None and warn_if_decided_at_visits(model):
        return  # the other signs would follow from that one, and point to the wrong remedies
    _check_repeats(model, when)
    if isinstance(model.family, Binary):
        _check_positivity(model)
    else:
        _check_factors(model, log_factor)


def _check_repeats(model: Model, when: str | None) -> None:
    """Is one decision counted again on later rows?"""
    rows, name, treated = model.rows, model.family.name, model.family.y
    if not rows.changes(treated).any():
        if (model.modelled & ~rows.first).any():
            leave = "Leave" if when is None else "Omit when=, leave"
            warn(
                f"'{name}' never changes after a person's first row, so it was decided once, yet later rows are "
                f"modelled as new decisions. {leave} time and past treatment out of the formulas and of by=, and only "
                "first rows will be used."
            )
    elif isinstance(model.family, Binary):
        treated_before = previous(treated, rows.person)
        if (treated_before & model.modelled).sum() >= 50 and treated[treated_before].all():
            warn(
                f"Nobody ever stops '{name}', yet each treated row is modelled as a new decision. "
                "Pass absorbing=True if treatment is permanent."
            )
        else:
            _check_changes(model)


def _check_changes(model: Model) -> None:
    """A model that ignores the past expects treatment to change far more often than it does."""
    later = model.modelled & ~model.rows.first
    changed, own = model.rows.changes(model.family.y)[later], np.exp(model.log_probability[later])
    expected = np.where(changed, own, 1 - own).sum()
    if expected > 3 * changed.sum() + 20:
        warn(
            f"The denominator expects '{model.family.name}' to change about {expected:,.0f} times during follow-up, "
            f"but it changes {changed.sum():,} times. Put the previous row's treatment in the formulas. If most "
            "treatment begins at entry, add a term for the first row, such as I(start == 0), and its products."
        )


def _check_factors(model: Model, log_factor: Floats) -> None:
    if (large := log_factor > np.log(100)).any():
        warn(
            f"The probability of the '{model.family.name}' received is near zero for {model.rows.who(large)}, "
            "so positivity is in doubt. Check their covariates, or use fewer, broader levels of treatment."
        )


def _check_positivity(model: Model) -> None:
    """Warn of rows that did something nearly impossible, or that could hardly have done anything else."""
    if not model.fitted:
        return
    treated, own = model.family.y, np.exp(model.log_probability)
    # Starting in any one month is always unlikely, so 'nearly impossible' is relative to the average row.
    share = treated[model.modelled].mean()
    extreme = model.modelled & ((own < np.where(treated, share, 1 - share) / 100) | (own > 1 - 1e-6))
    if extreme.any():
        smallest = np.minimum(own, -np.expm1(model.log_probability))[extreme].min()
        warn(
            f"The probability of one value of '{model.family.name}' is near zero (down to {smallest:.2g}) for "
            f"{model.rows.who(extreme)}, so positivity is in doubt. Check their covariates, and consider "
            "restricting the study to people who could receive either treatment."
        )


def finish(correction: Correction, log_weight: Floats, name: str, drifts: tuple[Drift, ...] = ()) -> Weighting:
    rows, denominator, numerator = correction.rows, correction.denominator, correction.numerator
    label = f"{'unstabilised' if numerator is None else 'stabilised'} {name} weights for '{correction.column}'"
    if isinstance(denominator.family, Binary):
        correction = replace(correction, dependences=dependences_of(denominator, numerator, lagged=correction.at_end))
    seen = ~correction.unseen
    with np.errstate(over="ignore"):  # an infinite value is refused, with the people concerned
        weighting = Weighting(rows, np.where(seen, np.exp(log_weight), 0), label, (correction,), drifts)

    if numerator is not None and set(denominator.design.variables) < set(numerator.design.variables):
        warn(
            f"The numerator for '{correction.column}' has every covariate of the denominator, and more. Are the "
            "formulas swapped? The denominator comes first, and holds the confounders."
        )
    warn_of_gaps(correction, label)
    mean = np.average(weighting.values, weights=rows.sampling_weight * seen)
    if numerator is not None and not 0.8 < mean < 1.25:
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


def warn_if_own_weights_are_missing(rows: Rows, weighting: Weighting) -> None:
    if (own := rows.roles.own_weights) is None:
        return
    if own.needed and not weighting.from_columns:
        warn(
            f"This Cohort was made to be analysed with weights='{own.column}', and without them the estimate is "
            f"biased. Multiply any others by them, as in weights * '{own.column}'. To see the bias on purpose, pass a "
            "column of ones."
        )
    if own.unweighted_switches and all(name == own.column for name, _ in weighting.from_columns):
        warn(
            "These trials censor people who change treatment, and no weights make up for that, so the estimate is "
            "biased. Pass treatment_weights to sequential_trials, or use follow='assigned'."
        )


def check_terms_in_trials(
    own: OwnWeights, weighting: Weighting, terms: Collection[str | None], conditioned_on: list[str]
) -> None:
    """`terms` are the model's columns. What a numerator `conditioned_on` has a warning of its own."""
    weighted_for = [name for one in weighting.of_kind("treatment") for name in one.denominator.variables]
    handled = {*terms, *conditioned_on, *map(weighting.rows.columns.header, weighted_for)}
    omitted = [names[0] for names in own.at_assignment if handled.isdisjoint(names)]
    if omitted := [name for name in omitted if not _is_accounted_for(weighting.rows, name, terms)]:
        warn(
            f"The trials' weights do not cover the choice of treatment at each trial's start, which depends on "
            f"{quoted(omitted, most=10)}. Adjust for that in the outcome formula, or multiply by treatment weights "
            "for 'assigned' that are fitted on the trials."
        )
    if own.frozen_treatment is not None and own.frozen_treatment in terms:
        warn(
            f"In the trials, '{own.frozen_treatment}' keeps its value at each trial's start, so this is the "
            "intention-to-treat effect and not that of treatment as taken. Write 'assigned', or use follow='sustained'."
        )
    if running := [name for name in own.running if name in terms]:
        warn(
            f"The trials took {quoted(running)} to say how follow-up ended, so it is not frozen at their start. If it "
            "is a covariate, list the real endings in Cohort(endings=...), and make the trials again."
        )


def _is_accounted_for(rows: Rows, name: str, terms: Collection[str | None]) -> bool:
    """In a subgroup it may be constant. Or the model may hold it on another scale, as the year for the trial."""
    x, others = rows.columns.comparable(name) * 1.0, (rows.columns.comparable(one) * 1.0 for one in terms if one)
    return not np.ptp(x) or any(np.ptp(y) and abs(np.corrcoef(x, y)[0, 1]) > 1 - 1e-9 for y in others)


def check_weights_belong(weighting: Weighting, rows: Rows) -> None:
    """Weights belong to the values that they were fitted on. Do these rows still hold those values?"""
    if not rows.same_follow_up(weighting.rows):
        raise DataError(
            f"These weights were made for a cohort with other people or other rows. {REFIT} To analyse a subgroup, "
            "put weights.to_series() in the table and pass that column's name."
        )
    replaced: list[str] = []
    for correction in weighting.corrections:
        old = correction.rows
        if old is rows:
            continue
        names = [name for model in correction.models for name in (model.family.name, *model.variables)]
        names += [] if correction.when is None else [correction.when]
        replaced += [name for name in names if _has(rows, name) and not _recodes(old, rows, name, correction)]
        _refuse_other_people(old, rows, [correction.column] if correction.column in replaced else [])
        if not np.allclose(old.sampling_weight, rows.sampling_weight):
            raise DataError(f"These weights were fitted under another case-cohort design, or under none. {REFIT}")
        if correction.kind == "censoring" and _needs_the_old_events(correction, rows):
            replaced.append(rows.roles.event)
    for name, old in weighting.from_columns:
        if old is not rows and _has(rows, name) and not _same_weights(old, rows, name, weighting):
            _refuse_other_people(old, rows, [name])
            replaced.append(name)
    if replaced:
        warn(
            f"The values of {quoted(dict.fromkeys(replaced))} have changed since these weights were made, and the "
            f"weights still reflect the old ones. {REFIT} If the change is only for the outcome model, give the new "
            "column a new name."
        )


def _refuse_other_people(old: Rows, new: Rows, replaced: list[str]) -> None:
    """A resample can have the same ids and times, but then the events differ as well."""
    if replaced and (old.event != new.event).any():
        raise DataError(f"These weights were made for other people: {quoted(replaced)} and the events differ. {REFIT}")


def _needs_the_old_events(correction: Correction, new: Rows) -> bool:
    """A model for loss at a row's end is fitted without the rows that end in the event."""
    left_some_out = len(correction.denominator.used) < len(new)
    return bool((correction.y & new.event).any() or (left_some_out and (correction.rows.event != new.event).any()))


def _has(rows: Rows, name: str) -> bool:
    return rows.columns.header(name) in rows.columns.names


def _same_weights(old: Rows, new: Rows, name: str, weighting: Weighting) -> bool:
    """The column is as it was, or now holds these very weights."""
    now = new.columns.in_order(name).to_numpy()
    return np.array_equal(now, old.columns.numbers(name)) or np.array_equal(now, weighting.values)


def _recodes(old: Rows, new: Rows, name: str, correction: Correction) -> bool:
    """Whether the new column is the old one with other labels, on another scale or in broader groups."""
    before, after = old.columns.in_order(name), new.columns.in_order(name)
    if after.isna().any():
        return False
    if np.array_equal(before.to_numpy(), after.to_numpy()):
        return True
    x, y = factorize(before)[0], factorize(after)[0]
    if name != correction.column and y.max() < x.max():
        mostly_as_before = np.mean(before.to_numpy(dtype=object) == after.to_numpy(dtype=object)) > 0.5
        if mostly_as_before:  # a covariate with some of its values corrected
            return False
    order = np.argsort(x, kind="stable")
    same, step = np.diff(x[order]) == 0, np.diff(y[order])
    if step[same].any():
        return False
    if x.max() < len(old.ids) / 10:  # each old value is shared by many, and all of them changed alike
        return True
    # Any column is a function of one whose values all differ, so there we ask for a smooth change or a few ranges.
    turns = np.count_nonzero(np.diff(np.sign(step[step != 0])))
    return bool(turns <= 1 or np.count_nonzero(step) == y.max() < 20)
