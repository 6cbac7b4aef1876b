"""What the two methods for treatment switching share: a trial seen one person at a time."""

import numpy as np

from ..cohort import Cohort
from ..cohort.subcohort import one_per_person
from ..errors import DataError
from ..kernels.arrays import Floats
from .sample import Sample

HAZARD_NOTE = "A positive coefficient lengthens life. The hazard ratio is exp(-coef), which assumes exponential times."


class Trial:
    """Each person's follow-up time, event and planned end. Everyone is followed from time 0 without a gap."""

    def __init__(self, cohort: Cohort, censor_time: str | None) -> None:
        sample = Sample(cohort, None)
        sample.require_events()
        histories, self.notes = cohort._histories, sample.notes()
        incomplete = (histories.first & (histories.start != 0)) | histories.gaps()
        if incomplete.any():
            raise DataError(
                f"Follow-up has a gap, or does not start at 0, for {histories.who(incomplete)}. This method needs the "
                "whole treatment history: count time from randomisation, and add the missing rows."
            )
        self.time, self.event = histories.stop[histories.last], histories.event[histories.last]
        self.end: Floats | None = None
        if censor_time is not None:
            end = one_per_person(histories, cohort._columns.numbers(censor_time), censor_time)
            self.end = np.where(np.abs(end - self.time) <= histories.tolerance * self.time, self.time, end)
            late = self.time > self.end
            if late.any():
                raise DataError(
                    f"Follow-up goes on after '{censor_time}' for {histories.who(late[histories.person])}. That column "
                    "should hold the planned end of each person's follow-up, counted from their randomisation."
                )
