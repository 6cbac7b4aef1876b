"""From a fitted model to an answer: risks under each treatment plan, and how far the estimate can be trusted."""

from .sensitivity import Sensitivity, sensitivity, truncation_table
from .standardize import Standardized, standardize

__all__ = ["Sensitivity", "Standardized", "sensitivity", "standardize", "truncation_table"]
