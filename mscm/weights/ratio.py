"""What treatment and censoring weights share: two formulas, a running product of their ratio, and its checks."""

from dataclasses import dataclass, replace

import numpy as np

from ..cohort import Cohort, check_cohort
from ..errors import DataError, warn
from ..formulas import split_formula
from ..kernels.arrays import Flags, Floats, Integers, previous, running_sum
from .probability import Probabilities, fit_probabilities
from .weights import Decisions, Origin, Weights


@dataclass(frozen=True)
class Formulas:
    column: str
    denominator: str
    numerator: str | None

    def roles(self) -> list[tuple[str, str, int]]:
        """Each formula's role and right-hand side, and the power of its probability in the weight."""
        numerator = [] if self.numerator is None else [("numerator", self.numerator, 1)]
        return [("denominator", self.denominator, -1), *numerator]


def read_formulas(cohort: Cohort, denominator: str, numerator: str | None, example: str) -> Formulas:
    check_cohort(cohort)
    column, below = split_formula(denominator, example)
    if numerator is None:
        return Formulas(column, below, None)
    other, above = split_formula(numerator, f"{column} ~ 1")
    if other != column:
        raise DataError(f"The denominator models '{column}' but the numerator '{other}'. Use the same column in both.")
    return Formulas(column, below, above)


def probability_ratio(
    cohort: Cohort,
    formulas: Formulas,
    *,
    kind: str,
    outcome: Flags,
    rows: Integers,
    by: str | None,
    lagged: bool = False,
    unseen: Flags | None = None,
) -> tuple[Weights, Probabilities]:
    """The running product of P_numerator / P_denominator, and the denominator's fit.

    The models are fitted on `rows`, and other rows contribute a factor of 1. The product includes the current row
    unless it is `lagged`. The `unseen` rows get weight 0.
    """
    histories, column = cohort._histories, formulas.column

    powers = [
        (fit_probabilities(cohort, formula, column=column, outcome=outcome, rows=rows, by=by, role=role), power)
        for role, formula, power in formulas.roles()
    ]
    fits = [one for one, _ in powers]
    # Sums of logs, since a long product would underflow.
    log_weight = running_sum(np.sum([power * one.log_observed for one, power in powers], axis=0), histories.person)
    if lagged:
        log_weight = previous(log_weight, histories.person)
    own = [*(np.exp(one.log_observed) for one in fits), np.ones(len(outcome))]
    origin = Origin(
        kind,
        {label: model for one in fits for label, model in one.models.items()},
        depends_on=tuple(part for one, power in powers for part in one.dependences(power, lagged=lagged)),
        endings={column: outcome} if kind == "censoring" else {},
        decisions=(Decisions(rows, outcome, own[0], own[1]),) if kind == "treatment" else (),
    )
    variables = [one.design.variables for one in fits]
    return assemble(cohort, formulas, log_weight, origin, variables, rows, by, unseen), fits[0]


def assemble(
    cohort: Cohort,
    formulas: Formulas,
    log_weight: Floats,
    origin: Origin,
    variables: list[tuple[str, ...]],
    rows: Integers,
    by: str | None,
    unseen: Flags | None = None,
) -> Weights:
    """Label the weights and check them. `variables` are the denominator's and then any numerator's."""
    stabilised = formulas.numerator is not None
    label = f"{'stabilised' if stabilised else 'unstabilised'} {origin.label} weights for '{formulas.column}'"
    conditioned_on = baseline_covariates(cohort, (*variables[1], by)) if stabilised else ()
    with np.errstate(over="ignore"):  # Weights refuses an infinite value, and says whose it is
        values = np.exp(log_weight)
    weights = Weights(cohort, values, replace(origin, label=label, conditioned_on=conditioned_on), unseen=unseen)
    if stabilised:
        warn_if_swapped(variables[1], variables[0], formulas.column)
    warn_of_gaps(cohort, rows, label)
    mean = np.average(weights._values, weights=cohort._sampling_weights() * weights._seen)
    if stabilised and not 0.8 < mean < 1.25:
        warn(
            f"The {label} average {mean:.3g}, but should average about 1. The denominator model may be wrong, or some "
            "histories nearly impossible. Look at weights.plot(), and try other forms of the covariates."
        )
    return weights


def warn_of_gaps(cohort: Cohort, rows: Integers, label: str) -> None:
    skipped = rows[cohort._histories.gaps()[rows]]
    if len(skipped):
        warn(
            f"Follow-up has gaps for {cohort._histories.who(skipped)}. The {label} get no factor for the missing time, "
            "as if nothing could have changed then. Add rows for the skipped visits, or end follow-up at the gap."
        )


def baseline_covariates(cohort: Cohort, names: tuple[str | None, ...]) -> tuple[str, ...]:
    """Those of `names` that differ between people but never within one: not past treatment, and not time."""
    columns = cohort._columns
    times = [columns.header(cohort._roles[role]) for role in ("start", "stop", "time")]
    found = {name: columns.comparable(name) for name in map(columns.header, filter(None, names)) if name not in times}
    return tuple(name for name, x in found.items() if (x != x[0]).any() and not cohort._histories.changes(x).any())


def warn_if_swapped(numerator: tuple[str, ...], denominator: tuple[str, ...], column: str) -> None:
    if set(denominator) < set(numerator):
        warn(
            f"The numerator for '{column}' has every covariate of the denominator, and more. Are the formulas swapped? "
            "The denominator comes first, and holds the confounders."
        )
