"""Outcome models and curves: ordinary survival analysis on reweighted person-time."""

from .case_cohort import case_cohort_cox
from .cox import CoxResult, cox
from .kaplan_meier import Curves, kaplan_meier
from .pooled_logistic import pooled_logistic

__all__ = ["CoxResult", "Curves", "case_cohort_cox", "cox", "kaplan_meier", "pooled_logistic"]
