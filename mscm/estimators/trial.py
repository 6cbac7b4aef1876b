"""What the two methods for treatment switching share: a trial seen one person at a time."""

import numpy as np

from ..cohort import Cohort
from ..errors import DataError
from ..kernels.arrays import Floats
from .sample import Sample

HAZARD_NOTE = "A positive coefficient lengthens life. The hazard ratio is exp(-coef), which assumes exponential times."


class Trial:
    """Each person's follow-up time, event and planned end. Everyone is followed from time 0 without a gap."""

    def __init__(self, cohort: Cohort, censor_time: str | None) -> None:
        sample = Sample(cohort, None)
        sample.require_events()
        rows, self.facts = sample.rows, sample.facts
        incomplete = (rows.first & (rows.start != 0)) | rows.gaps()
        if incomplete.any():
            raise DataError(
                f"Follow-up has a gap, or does not start at 0, for {rows.who(incomplete)}. This method needs the "
                "whole treatment history: count time from randomisation, and add the missing rows."
            )
        self.time, self.event = rows.stop[rows.last], rows.event[rows.last]
        self.end: Floats | None = None
        if censor_time is not None:
            end = rows.one_per_person(rows.columns.numbers(censor_time), censor_time)
            self.end = np.where(np.abs(end - self.time) <= rows.tolerance * self.time, self.time, end)
            late = self.time > self.end
            if late.any():
                raise DataError(
                    f"Follow-up goes on after '{censor_time}' for {rows.who(late[rows.person])}. That column "
                    "should hold the planned end of each person's follow-up, counted from their randomisation."
                )
