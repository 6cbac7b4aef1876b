"""Inverse-probability weights."""

from .weights import Weights

__all__ = ["Weights"]
