"""Marginal structural Cox models: reweight person-time, then fit an ordinary survival model.

    table  ->  Cohort  ->  Weights  ->  estimator  ->  result

The public interface is the names in ``__all__``. The other modules are there to be read, and may change.
"""

from . import published, simulate, teaching
from .cohort import Cohort, draw_case_cohort, person_time, read_table
from .errors import DataError, FitError, MscmWarning
from .estimators import CoxResult, Curves, case_cohort_cox, cox, kaplan_meier, pooled_logistic
from .resampling import BootstrapResult, Simulation, bootstrap, monte_carlo
from .results import Result
from .weights import Weights, censoring_weights, iv_weights, signed_weights, treatment_weights

__all__ = [
    "BootstrapResult",
    "Cohort",
    "CoxResult",
    "Curves",
    "DataError",
    "FitError",
    "MscmWarning",
    "Result",
    "Simulation",
    "Weights",
    "bootstrap",
    "case_cohort_cox",
    "censoring_weights",
    "cox",
    "draw_case_cohort",
    "iv_weights",
    "kaplan_meier",
    "monte_carlo",
    "person_time",
    "pooled_logistic",
    "published",
    "read_table",
    "signed_weights",
    "simulate",
    "teaching",
    "treatment_weights",
]
