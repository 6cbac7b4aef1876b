"""From a formula and a Cohort to a matrix of covariates."""

from .design import Design, build_design
from .parsing import split_formula

__all__ = ["Design", "build_design", "split_formula"]
