"""Fitted regressions: how they are fitted, how they predict, and what the user is shown."""

from .families import Binary, Hazard
from .model import BaselineHazard, Family, Model, fit_model
from .parts import Part
from .result import Estimate, Result

__all__ = ["BaselineHazard", "Binary", "Estimate", "Family", "Hazard", "Model", "Part", "Result", "fit_model"]
