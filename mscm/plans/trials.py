"""Sequential trials: a new trial begins in every period, among those who are eligible then."""

from dataclasses import replace

import numpy as np

from ..cohort import Cohort, Rows, rows_of
from ..cohort.columns import require_both
from ..cohort.derived import check_constant_within_rows, check_size, derive
from ..cohort.endings import ending_columns, spoilt_endings, too_often_last
from ..cohort.periods import Periods, check_histories
from ..cohort.rows import OwnWeights
from ..cohort.times import merge_rounding
from ..errors import DataError, check_between, check_choice, quoted, warn
from ..files.names import free_name
from ..kernels.arrays import Flags, Floats, Integers, previous, runs
from ..weights import Weights
from ..weights.nuisance import NuisanceModels, check_as_fitted
from ..weights.weighting import Correction, Weighting
from ..weights.weights import weighting_of
from .history import clock, root
from .plan import Rule


def sequential_trials(
    cohort: Cohort,
    *,
    treatment: str,
    eligible: str,
    follow: str = "sustained",
    weights: Weights | str | None = None,
    horizon: float | None = None,
) -> Cohort:
    """Open a trial on every eligible row, and stack them all as one Cohort for the ordinary estimators.

    Treatment at a trial's start is not weighted. Adjust for its confounders in the outcome model, as in
    ``cox(trials, "assigned + age + ldl", weights="weight")``, or multiply by `treatment_weights` for ``assigned``.

    Parameters
    ----------
    cohort : Cohort
        Its rows follow one schedule. People may enter it late.
    treatment : str
        The 0/1 treatment column.
    eligible : str
        A 0/1 column, or a condition as in `Plan`, such as ``"statin_prev == 0 and ldl > 3"``. Usually only people
        who were untreated until then are eligible.
    follow : {"sustained", "assigned"}
        ``"sustained"`` (per protocol) ends a participant's follow-up before their first change of treatment, and
        needs treatment weights to make up for that. ``"assigned"`` (intention to treat) goes on regardless.
    weights : Weights or str, optional
        Fitted on `cohort`: censoring weights, and for ``"sustained"`` treatment weights. Each is restarted at the
        trial's start. Cox censoring weights are refused if events fall inside rows. A column of your own running
        weights is divided by its value on the trial's first row. One that never changes, such as a survey weight, is
        kept.
    horizon : float, optional
        The length of each trial. Rows that start this long after it began, or longer, are left out.

    Returns
    -------
    Cohort
        One ``participant`` for each eligible row, clustered by the original person. ``trial`` is the time at which
        the trial began, ``followup`` the time from then to the row's start (``followup_stop`` to its stop, unless
        you numbered periods), ``assigned`` the treatment at the start, and ``weight`` what to pass as ``weights=``.
        Your columns keep their values at the trial's start. The exceptions are the event and the Cohort's other
        `endings`, such as loss and competing events.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.statins(seed=1, censoring=False)
    >>> trials = mscm.sequential_trials(cohort, treatment="statin", eligible="statin_prev == 0", follow="assigned")
    >>> bool(mscm.cox(trials, "assigned + age + ldl + angina").params["assigned"] < 0)
    True
    """
    rows = rows_of(cohort)
    check_choice("follow", follow, ("sustained", "assigned"))
    if horizon is not None:
        check_between("horizon", horizon, 0, np.inf)
    check_histories(rows, late_entry=True)
    periods, treatment = Periods(rows), rows.columns.header(treatment)
    treated, endings = rows.columns.binary(treatment), [name for name in ending_columns(rows) if name != treatment]
    weighting = _read_weights(rows, weights, treatment, follow)
    settled = [*endings, *rows.time_columns, *([treatment] if follow == "sustained" else [])]
    weighting = replace(weighting, corrections=tuple(_sound(one, periods, settled) for one in weighting.corrections))
    opens = _read_eligible(periods, eligible, treatment, endings)
    _warn_if_between_visits(rows, weighting, opens)
    NuisanceModels(rows, weighting).warn_if_lost_inside(periods, len(periods.starts))

    # Each trial is a run of the person's rows. `row` is the one being followed, and `entry` is where the run began.
    lengths = _lengths(periods, opens, treated, follow, horizon)
    remedy = "Pass horizon=, open fewer trials with eligible=, or use longer periods or fewer columns."
    check_size(int(lengths.sum()), rows.table.shape[1] + 6, remedy)
    participant, row = runs(opens, lengths)
    entry = opens[participant]
    weight = _restarted(rows, weighting, row, entry)

    began, numbered = rows.start[entry], rows.roles.time is not None
    # 0.3 - 0.2 and 0.1 must be one value, or C(followup) would have two levels for it.
    since, until = merge_rounding(rows.start[row] - began, periods.ends[periods.number[row]] - began, periods.tolerance)
    until = np.where(periods.short[row], since + (rows.stop - rows.start)[row], until)
    times = {"trial": began, "followup": since}
    if numbered:
        times = {name: values.astype(int) for name, values in times.items()}
    else:
        times["followup_stop"] = until
    if weighting.drifts:
        check_constant_within_rows(since, until, rows.event[row])

    switches = follow == "sustained" and bool(rows.changes(treated)[np.minimum(opens + lengths, len(rows) - 1)].any())
    own = _left_to_adjust(rows, weighting, opens, bool(np.ptp(weight)), switches)
    frozen = None if (treated[row] == treated[entry]).all() else treatment
    own = replace(own, frozen_treatment=frozen, running=tuple(endings[1:]), spoilt=spoilt_endings(rows, endings))
    return derive(
        rows,
        row,
        {"participant": participant + 1, **times, "assigned": treated[entry].astype(int), "weight": weight},
        id="participant",
        own_weights=own,
        times={"time": "followup"} if numbered else {"start": "followup", "stop": "followup_stop"},
        frozen_at=entry,
        running=endings,
        dropped=[rows.columns.header(name) for name, _ in weighting.from_columns if name == "weight"],
    )


def _read_eligible(periods: Periods, eligible: str, treatment: str, endings: list[str]) -> Integers:
    rows, header, treated = periods.rows, periods.rows.columns.header, periods.rows.columns.binary(treatment)
    if isinstance(eligible, str) and header(eligible) in rows.columns.names:
        opens = rows.columns.binary(eligible)
    else:
        rule = Rule(eligible, "eligible", periods)
        if early := [x for x in rule.headers if x in map(header, (treatment, rows.roles.event, rows.roles.stop or ""))]:
            raise DataError(
                f"Eligibility cannot depend on {quoted(early)}, which is not known when a trial begins. For 'not yet "
                "treated', use a column that holds the previous row's treatment, as person_time(lag=...) makes."
            )
        opens = rule({})
        if early := [x for x in rule.headers if x in endings and _marks_last_rows(rows, x)]:
            warn(
                f"Eligibility depends on {quoted(early)}, which seems to say how the row ends. That is not known when "
                "a trial begins. Remove it: everyone with a row is alive at its start."
            )
    if not opens.any():
        raise DataError(f"No row is eligible by '{eligible}', so there is no trial. Check its coding.")
    require_both(treated[opens], f"Among those who are eligible by '{eligible}', column '{treatment}'")
    already = opens & previous(treated, rows.person)
    if already.sum() >= 20 and treated[already].all():
        warn(
            f"By '{eligible}', {rows.who(already)} can enter trials while already on '{treatment}', which nobody then "
            "stops. They are survivors of treatment, with no untreated counterparts. Make only the untreated eligible."
        )
    return np.flatnonzero(opens)


def _marks_last_rows(rows: Rows, name: str) -> bool:
    values = rows.columns.comparable(name)
    return name in rows.roles.endings or too_often_last(rows, (values != values[rows.last.argmin()]) & ~rows.first)


def _warn_if_between_visits(rows: Rows, weighting: Weighting, opens: Integers) -> None:
    """Where treatment cannot change, a trial has only one arm, and its people are those who did not come."""
    for one in weighting.of_kind("treatment"):
        if one.when is not None and len(between := opens[~one.rows.columns.binary(one.when)[opens]]):
            warn(
                f"{len(between):,} of the trials' participants enter on rows where '{one.when}' is 0, so that "
                f"'{one.column}' could not change: see {rows.who(between)}. Those who do not visit may differ from "
                f'those who do. Add "and {one.when} == 1" to eligible=.'
            )


def _lengths(periods: Periods, opens: Integers, treated: Flags, follow: str, horizon: float | None) -> Integers:
    """How many rows each trial has."""
    rows = periods.rows
    breaks = rows.first | rows.changes(treated) if follow == "sustained" else rows.first
    edges = np.append(np.flatnonzero(breaks), len(rows))
    lengths = edges[np.searchsorted(edges, opens, side="right")] - opens
    if horizon is None:
        return lengths
    return np.clip(periods.containing(rows.start[opens] + horizon) + 1 - periods.number[opens], 1, lengths)


def _read_weights(rows: Rows, weights: Weights | str | None, treatment: str, follow: str) -> Weighting:
    weighting = weighting_of(weights, rows)
    check_as_fitted(weighting)
    header = rows.columns.header
    modelled = [correction.column for correction in weighting.of_kind("treatment")]
    if follow == "assigned" and header(treatment) in map(header, modelled):
        raise DataError(
            f"follow='assigned' lets '{treatment}' take its course after each trial's start, and weights for it would "
            "undo that. Pass only the censoring weights, or use follow='sustained'."
        )
    if modelled and header(treatment) not in map(header, modelled):
        raise DataError(f"The weights are for {quoted(modelled)}, but treatment='{treatment}'. Fit them for that.")
    return weighting


def _sound(correction: Correction, periods: Periods, settled: list[str]) -> Correction:
    """A numerator may hold only what a trial's start and arm settle. Weights do nothing about the rest."""
    rows, held = periods.rows, correction.numerator.variables if correction.numerator else ()
    names = [name for name in map(rows.columns.header, held) if rows.varies(name).any()]
    if later := [x for x in names if root(rows, x) not in settled and clock(periods, x) is None]:
        warn(
            f"The numerator for '{correction.column}' holds {quoted(later)}, which can change after a trial begins. "
            "That would leave some of the bias in, so the trials leave out that numerator. Take it out of the formula."
        )
    return replace(correction, numerator=None) if later else correction


def _restarted(rows: Rows, weighting: Weighting, row: Integers, entry: Integers) -> Floats:
    """Each running weight now, over what it had reached when the trial began."""
    weight = np.ones(len(row))
    for one in weighting.corrections:
        before, through = np.subtract(one.log_probabilities(one.numerator), one.log_probabilities(one.denominator))
        # The first row's treatment is the assignment, and is not weighted. But a participant can be lost on that row.
        weight *= np.exp(through[row] - (through if one.kind == "treatment" else before)[entry]) * ~one.unseen[row]
    for name, source in weighting.from_columns:
        values = source.columns.numbers(name)
        behind = values[entry] if rows.changes(values).any() else np.ones(len(row))
        if (undefined := (behind == 0) & (values[row] != 0)).any():
            raise DataError(
                f"Column '{name}' is 0 on a trial's first row but not later, for {rows.who(row[undefined])}. A running "
                "product that reaches 0 stays there, so check it, or make those rows ineligible."
            )
        weight *= np.divide(values[row], behind, out=np.zeros(len(row)), where=behind != 0)
    return weight


def _left_to_adjust(rows: Rows, weighting: Weighting, opens: Integers, needed: bool, switches: bool) -> OwnWeights:
    header, treatments = rows.columns.header, weighting.of_kind("treatment")
    modelled = dict.fromkeys(header(name) for one in treatments for name in one.denominator.variables)
    varying = [name for name in modelled if len(np.unique(rows.columns.comparable(name)[opens])) > 1]
    # In the trials, the old time columns and the new one all say when each began.
    calendar = (free_name("trial", rows.table.columns), *rows.time_columns)
    confounders = tuple(dict.fromkeys(calendar if name in rows.time_columns else (name,) for name in varying))
    running = any(old.varies(name).any() for name, old in weighting.from_columns)
    unweighted = switches and not (treatments or running)
    conditioned_on = tuple(name for one in weighting.corrections for name in one.conditioned_on)
    stabilised = tuple(x.column for x in weighting.corrections if x.left_in or (x.numerator and x in treatments))
    return OwnWeights("weight", needed, conditioned_on, confounders, unweighted, stabilised)
