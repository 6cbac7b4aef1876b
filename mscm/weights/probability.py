"""Logistic models for the probability of what each row did: the factors from which weights are multiplied."""

from dataclasses import dataclass

import numpy as np

from ..cohort import Cohort
from ..cohort.cohort import describe_size
from ..errors import DataError, FitError, quoted
from ..fitting import explained, report_divergence
from ..formulas import Design, build_design
from ..kernels.arrays import Flags, Floats, Integers, first_rows
from ..kernels.logistic import LogisticSolution
from ..kernels.newton import redundant_columns, standardise
from ..results import Result


@dataclass(frozen=True)
class Probabilities:
    """One formula's fit: a single model, or one for each level of `by`."""

    log_observed: Floats  # log P(the row's own outcome); 0 on rows that no model covers
    modelled: Flags
    models: dict[str, Result]
    fits: list[tuple[Integers, LogisticSolution]]  # each with the rows that it covers
    variables: tuple[str, ...]


def fit_probabilities(
    cohort: Cohort, formula: str, *, column: str, outcome: Flags, rows: Integers, by: str | None, role: str
) -> Probabilities:
    """Regress `outcome`, the values of `column`, on the right-hand side `formula`, using only `rows`."""
    design = build_design(cohort, formula, rows)
    if column in design.variables:
        raise DataError(
            f"'{column}' stands on both sides of the {role} formula. To adjust for its past, add a column that "
            "holds its value on the person's previous row."
        )
    if not design.names:
        raise DataError(f"The {role} formula has no terms. For a constant probability, write '{column} ~ 1'.")
    label = f"{column}: {role}"
    log_observed, modelled = np.zeros(len(outcome)), np.zeros(len(outcome), dtype=bool)
    models, fits = {}, []
    sampling, person = cohort._sampling_weights(), cohort._histories.person
    variance = "model" if cohort._subcohort is None else "robust"
    for key, group_rows, group_design in split_design(cohort, design, rows, by, label):
        y = outcome[group_rows]
        people = int(first_rows(person[group_rows]).sum())
        notes = [f"{describe_size(people, len(y), int(y.sum()))} ('{column}' = 1)."]
        names, coef, covariance = [], np.empty(0), np.empty((0, 0))
        if y.all() or not y.any():
            notes.append(f"'{column}' never varies here, so its probability is 1 and no model is fitted.")
        else:
            names, model = group_design.names, f"the weight model '{key}'"
            with explained(model, names):
                fit = LogisticSolution(group_design.matrix, y, sampling[group_rows], intercept=group_design.intercept)
            fits.append((group_rows, fit))
            coef = fit.coef
            covariance = fit.model_covariance if variance == "model" else fit.robust_covariance(person[group_rows])
            notes += report_divergence(model, names, fit.diverging, covariance) + left_out(design, group_design)
            log_observed[group_rows], modelled[group_rows] = fit.point.log_probability, True
        title = f"Logistic weight model ({key})"
        models[key] = Result(names, coef, covariance, variance=variance, title=title, ratio="odds_ratio", notes=notes)
    return Probabilities(log_observed, modelled, models, fits, design.variables)


def split_design(
    cohort: Cohort, design: Design, rows: Integers, by: str | None, label: str
) -> list[tuple[str, Integers, Design]]:
    """A name, the rows and the design for each level of `by`, without the terms that are redundant at that level."""
    if by is None:
        return [(label, rows, design)]
    codes, levels = cohort._columns.groups(by)
    parts = []
    ever_kept = np.zeros(len(design.names), dtype=bool)
    culprits: dict[int, list[int]] = {}
    for code in np.unique(codes[rows]):
        here = codes[rows] == code
        matrix = design.matrix[here]
        scaled = standardise(matrix, centre=design.intercept)[0]
        if design.intercept:
            scaled[:, 0] = 1
        gram = scaled.T @ scaled
        redundant = {fault.column: fault.explained_by for fault in redundant_columns(gram, np.diag(gram))}
        kept = [j for j in range(len(design.names)) if j not in redundant]
        ever_kept[kept] = True
        culprits |= {j: others for j, others in redundant.items() if others}
        part = Design(matrix[:, kept], [design.names[j] for j in kept], design.variables, design.intercept)
        parts.append((f"{label}, {by} = {levels[code]}", rows[here], part))
    # A term that duplicates others at every level is a fault in the formula, not a feature of one level.
    for j, others in culprits.items():
        if not ever_kept[j]:
            raise FitError(
                f"In the weight model '{label}', '{design.names[j]}' is collinear with "
                f"{quoted(design.names[k] for k in others)} at every level of '{by}'. Remove one of these terms."
            )
    return parts


def left_out(design: Design, part: Design) -> list[str]:
    """A note for the display of a model that `split_design` took terms from."""
    dropped = [name for name in design.names if name not in part.names]
    return [f"Left out as constant or redundant here: {quoted(dropped)}."] if dropped else []
