"""Synthetic studies whose true effect is known. Each function but `clinic_files` returns a Cohort."""

from .instrumented import art_coverage, iv
from .lipids import klis
from .records import clinic_files
from .sampled import case_cohort
from .switching import mega, noncompliance
from .zidovudine import macs

__all__ = ["art_coverage", "case_cohort", "clinic_files", "iv", "klis", "macs", "mega", "noncompliance"]
