"""Synthetic studies whose true effect is known. Each function returns a Cohort."""

from .instrumented import art_coverage, iv
from .lipids import klis
from .sampled import case_cohort
from .switching import mega, noncompliance
from .zidovudine import macs

__all__ = ["art_coverage", "case_cohort", "iv", "klis", "macs", "mega", "noncompliance"]
