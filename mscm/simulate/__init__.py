"""Synthetic studies whose true effect is known. Each function returns a Cohort."""

from .zidovudine import macs

__all__ = ["macs"]
