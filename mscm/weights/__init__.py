"""Inverse-probability weights."""

from .censoring import censoring_weights
from .instrument import iv_weights
from .treatment import treatment_weights
from .weights import Weights, signed_weights

__all__ = ["Weights", "censoring_weights", "iv_weights", "signed_weights", "treatment_weights"]
