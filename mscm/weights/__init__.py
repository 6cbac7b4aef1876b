"""Inverse-probability weights."""

from .censoring import censoring_weights
from .treatment import treatment_weights
from .weights import Weights

__all__ = ["Weights", "censoring_weights", "treatment_weights"]
