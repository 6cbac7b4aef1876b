"""Tables in, a checked Cohort out."""

from .cohort import Cohort, check_cohort

__all__ = ["Cohort", "check_cohort"]
