"""How estimating the weights changes the variance of whatever uses them: the stacked sandwich."""

from dataclasses import dataclass

from ..cohort import Rows
from ..kernels.arrays import Floats, Integers, running_sum, sum_by_cluster
from ..kernels.sandwich import Solution
from ..kernels.stretches import Stretches
from ..models import Model


@dataclass(frozen=True)
class Dependence:
    """One fitted model, with coefficients eta, that supplies a factor of the weights on the `used` rows.

    On those rows, d log|factor| / d eta is `scale[:, None] * direction`. A factor reaches the weight of its own
    row, unless it is `lagged`, and of the person's later rows.
    """

    fit: Solution
    used: Integers
    scale: Floats
    direction: Floats | Stretches
    lagged: bool


def dependences_of(denominator: Model, numerator: Model | None, *, lagged: bool = False) -> tuple[Dependence, ...]:
    """For a weight whose factors are P_numerator / P_denominator. In a logistic model, d log P = (y - p) x."""
    return tuple(
        Dependence(part.solution, part.used, power * part.solution.error, part.solution.x, lagged)
        for power, model in ((-1, denominator), (+1, numerator))
        if model is not None
        for part in model.fitted
    )


def stacked_scores(residuals: Floats, rows: Rows, dependences: list[Dependence]) -> Floats:
    """Each cluster's score for the outcome model, allowing for its part in fitting the weight models.

    Stack the outcome model's equation, sum_i U_i = 0, on a weight model's, sum_i s_i = 0, whose information is J.
    A person's rows move eta by J^-1 s. U_i is proportional to w_i, so that moves the outcome equation by D' J^-1 s:

        D = sum over rows of (d log w_i / d eta) U_i'        stacked score = U + D' J^-1 s
    """
    # A factor is part of every later weight, so it meets the sum of the person's residuals from its row onwards.
    onwards = running_sum(residuals[::-1], rows.person[::-1])[::-1]
    total = residuals.copy()
    for model in dependences:
        reached = onwards[model.used] - residuals[model.used] if model.lagged else onwards[model.used]
        slope = model.direction[:].T @ (model.scale[:, None] * reached)
        total[model.used] += model.fit.residuals() @ (model.fit.inverse_information @ slope)
    return sum_by_cluster(total, rows.cluster)
