"""Tables in, a checked Cohort out."""

from .builder import person_time
from .cohort import Cohort, check_cohort
from .files import read_table
from .sampling import draw_case_cohort

__all__ = ["Cohort", "check_cohort", "draw_case_cohort", "person_time", "read_table"]
