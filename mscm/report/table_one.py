"""Table 1: what the people were like in each treatment group, before and after weighting."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..cohort import Cohort, Rows, rows_of
from ..cohort.checks import warn_if_id_is_missing
from ..cohort.endings import too_often_last
from ..errors import DataError, check_choice, quoted
from ..kernels.arrays import Flags, Floats, Integers, effective
from ..kernels.drift import product
from ..weights.weighting import Correction, Weighting
from ..weights.weights import Weights, weighting_of
from .groups import Line, changers, lines_of, read_groups
from .table import Table


def table_one(
    cohort: Cohort,
    covariates: Sequence[str] | Mapping[str, str],
    *,
    by: str | None = None,
    weights: Weights | str | None = None,
    at: str = "entry",
) -> Table:
    r"""Describe the people in each treatment group, with standardised differences before and after weighting.

    .. math:: d = \frac{\bar x_1 - \bar x_0}{\sqrt{(s_1^2 + s_0^2) / 2}}

    As in `balance`, the variances are always unweighted, and the weights lose their numerator's current factor, so each
    group should come to resemble everyone, in every covariate. ``summary()`` has each group's ``mean`` (a share, for a
    category) and ``sd``, and the ``difference``; by weighting, covariate and level.

    Parameters
    ----------
    cohort : Cohort
    covariates : list of str, or dict
        Columns, or a dict from columns to their labels. Text and pandas Categoricals get a line for each level.
        Missing values get a line of their own, and the other lines describe the rest. The outcome and losses belong
        in `flow`.
    by : str, optional
        The column that defines the groups. By default, the treatment that `weights` are for.
    weights : Weights or str, optional
    at : {"entry", "decisions"}
        A treatment that changes over time divides people's time, and not people. ``"entry"`` describes each person's
        first row, in the group that they are in then; so it checks only the first decision. ``"decisions"`` describes
        every row on which the `weights` have treatment decided, with its covariates then. Neither uses later treatment:
        those "ever treated" had to survive until they were. Pooling can hide a bad period, so also use `balance`.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.statins(seed=1, years=2)
    >>> weights = mscm.treatment_weights(cohort, "statin ~ statin_prev + ldl + angina + age")
    >>> ldl = mscm.table_one(cohort, ["age", "ldl"], weights=weights).summary().difference.xs("ldl", level="covariate")
    >>> (ldl.abs() < 0.1).tolist()  # before, and after
    [False, True]
    """
    rows, labels = rows_of(cohort), _read_labels(covariates)
    check_choice("at", at, ("entry", "decisions"))
    warn_if_id_is_missing(rows, "each row is described as a person")
    weighting = weighting_of(weights, rows)
    by, treatment = _read_treatment(weighting, by, at)
    _refuse_endings(rows, weighting, [*labels, *([] if by is None else [by])])
    used = treatment.denominator.used if treatment and at == "decisions" else np.flatnonzero(rows.first)
    groups = {} if by is None else read_groups(rows, by, used)
    if len(groups) == 1:
        raise DataError(
            f"Everyone has {next(iter(groups))} at {at}, so there are no groups to compare. If treatment starts later, "
            "pass its weights and at='decisions'. To describe everyone at entry, omit by= and weights=."
        )
    stages = {"before": rows.sampling_weight[used]}
    if weights is not None:
        stages["after"] = stages["before"] * _weights_at_start(weighting, treatment, used)
    lines = [(label, line) for name, label in labels.items() for line in lines_of(rows, name, used)]
    numbers, text = _tabulate(lines, groups, stages, "People" if at == "entry" else "Decisions", rows.subcohort is None)
    notes = [*_about_groups(rows, by, treatment, list(groups), at), *_about_weights(weighting, treatment, stages)]
    return Table("The people at entry" if at == "entry" else "The people at each decision", numbers, text, notes)


def _read_labels(covariates: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    listed = isinstance(covariates, Iterable) and not isinstance(covariates, str | pd.DataFrame)
    names = list(covariates) if listed else []
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError("covariates must be a list of columns, such as ['age', 'sex'], or a dict of them to labels.")
    labels = {name: str(covariates[name]) if isinstance(covariates, Mapping) else name for name in names}
    if len(set(labels.values())) < len(labels):
        raise DataError(f"Two of the labels {quoted(labels.values(), most=20)} are the same. Give each its own.")
    return labels


def _read_treatment(weighting: Weighting, by: str | None, at: str) -> tuple[str | None, Correction | None]:
    """The column of groups, and the correction for it if the weights have one."""
    if weighting.of_kind("instrument") or (weighting.values < 0).any():
        raise DataError(f"The {weighting.label} do not make a population that can be described. Omit weights=.")
    header = weighting.rows.columns.header
    treatments = {header(one.column): one for one in weighting.of_kind("treatment")}
    if by is None and treatments:
        drugs = [one.column for one in treatments.values() if one not in weighting.of_visits()]
        if len(drugs) != 1:
            raise DataError(f"These weights are for {quoted(treatments)}. Pass by= to say which makes the groups.")
        (by,) = drugs
    if treatments and not (isinstance(by, str) and header(by) in treatments):
        which = "that" if len(treatments) == 1 else "one"
        raise DataError(
            f"These weights balance the groups of {quoted(treatments)}, so pass {which} as by=, not {by!r}. To "
            "describe other groups, omit weights=."
        )
    if at == "decisions" and not treatments:
        raise DataError("at='decisions' needs weights= from treatment_weights, which know when treatment was decided.")
    return by, treatments[header(by)] if treatments and by else None


def _refuse_endings(rows: Rows, weighting: Weighting, names: list[str]) -> None:
    """The table reads a row for what was known at its start, so it would miss the events and losses of other rows."""
    if rows.first.all():
        return
    header = rows.columns.header
    known = [rows.roles.event, *rows.roles.endings, *weighting.losses]
    for name in names:
        rows.columns.find(name)
        ones = rows.columns.binary(name) if rows.columns.is_binary(name) else np.zeros(len(rows), dtype=bool)
        if header(name) in map(header, known) or (ones[~rows.first].any() and too_often_last(rows, ones)):
            raise DataError(
                f"Column '{name}' says how follow-up ended, and is marked only on a person's last row, so this table "
                "would miss most of those who have it. Leave it out, and count events and losses with "
                "flow(cohort, endings=..., by=...)."
            )


def _weights_at_start(weighting: Weighting, treatment: Correction | None, used: Integers) -> Floats:
    """The weights just after each row's treatment was decided, without the numerator's factor for that."""
    values = weighting.values[used]
    if weighting.drifts:  # a weight at the stop depends on how long the person went on to survive
        for some in np.array_split(np.arange(len(used)), len(used) // 100 + 1):
            begins = np.nextafter(weighting.rows.start[used[some]], np.inf)
            values[some] *= product(weighting.drifts, used[some], begins).diagonal()
    numerator = treatment.numerator if treatment else None
    return values / np.exp(numerator.log_probability[used]) if numerator else values


def _tabulate(
    lines: list[tuple[str, Line]], groups: dict[str, Flags], stages: dict[str, Floats], unit: str, whole: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    everyone = {"All": np.ones(len(stages["before"]), dtype=bool)}
    numbers, text = {}, {}
    for stage, weight in stages.items():
        before = stage == "before"
        prefix, shown = ("", everyone | groups) if before else ("Weighted: ", groups or everyone)
        for name, own in shown.items():
            size = f"{own.sum():,}" if before else f"{effective(weight[own]):,.0f} (effective)"
            text[prefix + name] = [size, *(line.text(weight * own, counted=before and whole) for _, line in lines)]
        differences = []
        for label, line in lines:
            row: dict[str, float] = {}
            for name, own in (everyone | groups).items():
                row[f"mean: {name}"], row[f"sd: {name}"] = line.describe(weight * own)
            if groups:
                row["difference"] = line.difference(list(groups.values()), weight, stages["before"])
                differences.append("" if np.isnan(row["difference"]) else f"{row['difference']:z.2f}")
            numbers[stage, label, line.level] = row
        if groups:
            text[prefix + ("Std. diff." if before else "std. diff.")] = ["", *differences]
    index = pd.MultiIndex.from_tuples([(unit, ""), *((label, line.level) for label, line in lines)])
    return pd.DataFrame(numbers).T.rename_axis(["weighting", "covariate", "level"]), pd.DataFrame(text, index)


def _about_groups(rows: Rows, by: str | None, treatment: Correction | None, groups: list[str], at: str) -> list[str]:
    notes = []
    if at == "decisions":
        notes.append(f"Each of the {len(rows.ids):,} people counts once for every decision, in the group chosen then.")
    elif by is not None and (changed := changers(rows, by).sum()):
        notes.append(
            f"Groups are by '{by}' at entry. It changes later for {changed:,} people, who stay in their first group, "
            "so this table says nothing about later decisions."
        )
    if treatment and at == "entry" and (undecided := len(rows.ids) - rows.first[treatment.denominator.used].sum()):
        notes.append(f"Treatment was not decided at entry for {undecided:,} people, so weights cannot balance them.")
    if groups:
        which = f"{groups[1]} minus {groups[0]}" if len(groups) == 2 else "the largest gap between two groups"
        notes.append(f"The standardised difference is {which}, in unweighted standard deviations.")
    if rows.subcohort is not None:
        notes.append("The sizes are the case-cohort sample's. All else is weighted to describe the whole cohort.")
    return notes


def _about_weights(weighting: Weighting, treatment: Correction | None, stages: dict[str, Floats]) -> list[str]:
    if "after" not in stages:
        return []
    stabilised = treatment is not None and treatment.numerator is not None
    notes = [f"Weighted by {weighting.label}" + ", without the numerator's current factor" * stabilised + "."]
    if treatment and treatment.conditioned_on:
        left = quoted(treatment.conditioned_on, most=10)
        notes.append(f"With that factor they leave {left} unbalanced, for the outcome model to adjust for.")
    return notes
