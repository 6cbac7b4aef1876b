"""Synthetic studies whose true effect is known. Each function returns a Cohort."""

from .sampled import case_cohort
from .zidovudine import macs

__all__ = ["case_cohort", "macs"]
