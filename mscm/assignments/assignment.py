"""What every assignment supplies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from ..cohort import Cohort
from ..models.result import Result
from .student import Draws

Tables = Sequence[pd.DataFrame]
as_cohort = partial(Cohort, id="patient", start="start", stop="stop", event="status")


class Answer(NamedTuple):
    """An estimate with its 95% interval: a log ratio, or a difference in risk."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, fit: Result, term: str = "treated") -> "Answer":
        lower, upper = fit.conf_int().loc[[term]].to_numpy()[0]
        return cls(fit.params[term], lower, upper)

    @classmethod
    def around(cls, estimate: float, se: float) -> "Answer":
        return cls(estimate, estimate - 1.96 * se, estimate + 1.96 * se)

    @property
    def se(self) -> float:
        return (self.upper - self.lower) / (2 * 1.96)

    def reversed(self) -> "Answer":
        return Answer(-self.estimate, -self.upper, -self.lower)


@dataclass(frozen=True)
class Assignment:
    asks: str  # the quantity that is checked, in words
    is_ratio: bool
    effects: tuple[float, float]  # each student's planted effect is drawn evenly from this range
    files: Callable[[Draws, float], dict[str, bytes]]  # from the student's draws and effect
    sound: Callable[[Tables], list[Answer]]  # from the files, as read_table gives them
    mistakes: Callable[[Tables], dict[str, Answer]]
    advice: Mapping[str, str]  # for each mistake
    truth: Callable[[float], float] = float  # what is asked for, given the effect
