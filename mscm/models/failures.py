"""Why a fit failed, in the user's terms: the solvers know only column numbers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..errors import FitError, quoted, warn
from ..kernels.arrays import Flags
from ..kernels.newton import NotConverged, NotIdentified
from ..kernels.signed import NoRoot


@contextmanager
def explained(label: str, names: Sequence[str], *, baseline_hazard: bool = False) -> Iterator[None]:
    """Raise a solver's failure as a FitError."""
    model = in_words(label)
    try:
        yield
    except NotIdentified as fault:
        term = names[fault.column]
        if fault.explained_by:
            others = quoted(names[j] for j in fault.explained_by)
            cause = f"it is collinear with {others}. Remove one of these terms"
        else:
            cause = "it does not vary among the rows that the model compares. Check its coding, or remove it"
            if baseline_hazard:
                cause += (
                    ". A Cox model's baseline hazard already accounts for time and for the strata, so for an effect "
                    "that differs by period write 'a + a:late', not 'a * late'"
                )
        raise FitError(f"In {model}, the effect of '{term}' cannot be estimated: {cause}.") from None
    except NoRoot as fault:
        cause = "no event time has a risk set with positive total weight"
        if fault.column is not None:
            cause = (
                f"the score never falls to zero as '{names[fault.column]}' goes to {fault.direction * np.inf:+}inity"
            )
        raise FitError(
            f"The score of {model} has no root: {cause}. Negative weights have cancelled the positive ones, which "
            "happens with a weak instrument or few events. Use more data, fewer visits or a stronger instrument."
        ) from None
    except NotConverged:
        raise FitError(
            f"No estimate was found for {model}, with terms {quoted(names)}. Look for a term that predicts the "
            "outcome perfectly, for wild covariate values and for extreme weights."
        ) from None


def report_divergence(label: str, names: Sequence[str], diverging: Flags) -> list[str]:
    """Warn of coefficients that run to infinity, and return a note for the result's display."""
    if not diverging.any():
        return []
    terms = quoted(np.array(names)[diverging].tolist())
    warn(
        f"In {in_words(label)}, the coefficient of {terms} runs to infinity, usually because some group has no "
        "events, or only events. The other terms and the fitted values have converged. Merge rare levels, or "
        "remove the term; but in a weight model, keep it if it predicts the outcome."
    )
    return [f"No finite estimate exists for {terms}."]


def in_words(label: str) -> str:
    return f"the weight model '{label}'" if ": " in label else label
