"""Running an analysis many times: on resamples of one cohort, or on fresh simulated ones."""

from .bootstrap import BootstrapResult, bootstrap
from .monte_carlo import Simulation, monte_carlo

__all__ = ["BootstrapResult", "Simulation", "bootstrap", "monte_carlo"]
