"""Marginal structural Cox models: reweight person-time, then fit an ordinary survival model.

    table  ->  Cohort  ->  Weights  ->  estimator  ->  result

The public interface is the names in ``__all__``. The other modules are there to be read, and may change.
"""

from . import published, simulate, teaching
from .assignments import assignment_files, check_assignment
from .cohort import Cohort, draw_case_cohort
from .errors import DataError, FitError, MscmWarning
from .estimators.case_cohort import case_cohort_cox
from .estimators.cox import CoxResult, cox
from .estimators.cumulative_incidence import Incidence, cumulative_incidence
from .estimators.fine_gray import fine_gray
from .estimators.intensity_score import intensity_score
from .estimators.kaplan_meier import Curves, kaplan_meier
from .estimators.log_rank import LogRank, log_rank
from .estimators.peterson import Bounds, peterson_bounds
from .estimators.pooled_logistic import pooled_logistic
from .estimators.proportional_hazards import ProportionalHazards
from .estimators.rpsft import RpsftResult, rpsft
from .files import read_table
from .models.result import Result
from .models.wald import WaldTest
from .plans.cloning import clone_censor_weight
from .plans.g_formula import g_formula
from .plans.iterated import iterated_expectations
from .plans.natural_course import NaturalCourse
from .plans.plan import Plan
from .plans.result import Standardized
from .plans.standardize import standardize
from .plans.tmle import tmle
from .plans.trials import sequential_trials
from .records.builder import person_time
from .report.comparison import Comparison, compare
from .report.flow import flow
from .report.heavy_weights import HeavyWeights, heavy_weights
from .report.pooling import pool
from .report.sensitivity import Sensitivity, sensitivity, truncation_table
from .report.table import Table
from .report.table_one import table_one
from .resampling.bootstrap import BootstrapResult, bootstrap
from .resampling.monte_carlo import Simulation, monte_carlo
from .weights.balance import Balance, balance
from .weights.censoring import censoring_weights
from .weights.instrument import iv_weights
from .weights.positivity import positivity
from .weights.treatment import treatment_weights
from .weights.weights import Weights, signed_weights

__all__ = [
    "Balance",
    "BootstrapResult",
    "Bounds",
    "Cohort",
    "Comparison",
    "CoxResult",
    "Curves",
    "DataError",
    "FitError",
    "HeavyWeights",
    "Incidence",
    "LogRank",
    "MscmWarning",
    "NaturalCourse",
    "Plan",
    "ProportionalHazards",
    "Result",
    "RpsftResult",
    "Sensitivity",
    "Simulation",
    "Standardized",
    "Table",
    "WaldTest",
    "Weights",
    "assignment_files",
    "balance",
    "bootstrap",
    "case_cohort_cox",
    "censoring_weights",
    "check_assignment",
    "clone_censor_weight",
    "compare",
    "cox",
    "cumulative_incidence",
    "draw_case_cohort",
    "fine_gray",
    "flow",
    "g_formula",
    "heavy_weights",
    "intensity_score",
    "iterated_expectations",
    "iv_weights",
    "kaplan_meier",
    "log_rank",
    "monte_carlo",
    "person_time",
    "peterson_bounds",
    "pool",
    "pooled_logistic",
    "positivity",
    "published",
    "read_table",
    "rpsft",
    "sensitivity",
    "sequential_trials",
    "signed_weights",
    "simulate",
    "standardize",
    "table_one",
    "teaching",
    "tmle",
    "treatment_weights",
    "truncation_table",
]
