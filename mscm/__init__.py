"""Marginal structural Cox models: reweight person-time, then fit an ordinary survival model.

    table  ->  Cohort  ->  Weights  ->  estimator  ->  result

The public interface is the names in ``__all__``. The other modules are there to be read, and may change.
"""

from . import published, simulate, teaching
from .cohort import Cohort
from .errors import DataError, FitError, MscmWarning
from .estimators import CoxResult, Curves, cox, kaplan_meier, pooled_logistic
from .results import Result
from .weights import Weights, censoring_weights, treatment_weights

__all__ = [
    "Cohort",
    "CoxResult",
    "Curves",
    "DataError",
    "FitError",
    "MscmWarning",
    "Result",
    "Weights",
    "censoring_weights",
    "cox",
    "kaplan_meier",
    "pooled_logistic",
    "published",
    "simulate",
    "teaching",
    "treatment_weights",
]
