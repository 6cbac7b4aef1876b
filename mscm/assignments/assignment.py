"""What every assignment supplies, and each student's own random numbers, which are the same on every computer."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..errors import DataError
from ..models.result import Result

Tables = Sequence[pd.DataFrame]
as_cohort = partial(Cohort, id="patient", start="start", stop="stop", event="status")


def plain(name: str, value: object) -> str:
    """A name or number, without its case, spaces or leading zeros. A class list in a spreadsheet loses those."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        value = str(int(value))  # type: ignore[call-overload]
    if not isinstance(value, str):
        missing = value is None or (isinstance(value, float) and np.isnan(value))
        remedy = "If there is none, leave course= out." if name == "course" else "Give a name or student number."
        raise DataError(
            f"{name} must be text or a whole number, not {value!r}. {remedy if missing else 'Put it in quotes.'}"
        )
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", value).casefold())
    text = "".join(letter for letter in text if not (letter.isspace() or letter in "\u200b\ufeff"))
    if whole := re.fullmatch(r"(\d+)(\.0)?", text):  # a column of numbers with a blank in it is written as 1001.0
        return whole[1].lstrip("0") or "0"
    return text.replace("\u2019", "'")  # phones and word processors curl an apostrophe


class Draws(np.random.Generator):
    """What the simulators ask of a Generator, drawn from a RandomState.

    NumPy may change a Generator's numbers in any release, but has frozen those of a RandomState.
    """

    def __init__(self, *words: str) -> None:
        super().__init__(np.random.PCG64(0))
        digest = hashlib.sha256("\n".join(words).encode()).digest()
        self._frozen = np.random.RandomState(np.frombuffer(digest, dtype="<u4").tolist())

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_") or name == "integers":
            return super().__getattribute__(name)
        return getattr(self._frozen, name)

    def integers(self, low: int, high: int | None = None, size: int | None = None) -> Any:  # type: ignore[override]
        return self._frozen.randint(low, high, size, dtype=np.int64)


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
