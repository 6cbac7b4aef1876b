"""Telling a student how their answer compares with the sound and the mistaken ones, without saying what those are."""

import html
import math
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, check_between, collect_warnings
from ..files import read_table
from .assignment import Answer, Assignment
from .handing_out import Copy

MARGIN = 0.25  # how far an estimate may stray, in standard errors
WIDTH = 1.25  # the factor by which an interval may be wider or narrower
ROUNDING = 0.0005  # of three decimals
SLIPS = {
    "reversed": "comparing the two the other way round. Check which is the reference.",
    "log scale": "reporting the coefficient, which is a logarithm. Take exp() of the estimate and of both limits.",
    "percentage": "reporting percentage points. Give a proportion, such as -0.200 for 20 points fewer.",
}
INTERVALS = {
    "too narrow": "Make it a 95% interval, from a robust variance or a bootstrap of people.",
    "too wide": "Make it a 95% interval, and check that you kept every patient and that no weight is extreme.",
    "lopsided": "Check that both limits come from the same row of the same table as the estimate.",
}


class Key:
    def __init__(self, copy: Copy) -> None:
        self._assignment = copy.assignment
        with tempfile.TemporaryDirectory() as folder:
            paths = {Path(folder, name): content for name, content in copy.files().items()}
            for path, content in paths.items():
                path.write_bytes(content)
            self._tables = [read_table(path) for path in paths]
        with collect_warnings():  # they are about our analysis, not the student's
            self.sound = self._assignment.sound(self._tables)

    @cached_property
    def mistakes(self) -> dict[str, Answer]:
        with collect_warnings():
            return self._assignment.mistakes(self._tables)

    def accepts_estimate(self, estimate: float, rounding: float) -> bool:
        estimates = [one.estimate for one in self.sound]
        margin = MARGIN * min(one.se for one in self.sound) + rounding
        return min(estimates) - margin <= estimate <= max(estimates) + margin

    def fault_of_interval(self, answer: Answer, rounding: float) -> str | None:
        errors = [one.se for one in self.sound]
        if answer.se + rounding / 2 < min(errors) / WIDTH:
            return "too narrow"
        if answer.se - rounding / 2 > max(errors) * WIDTH:
            return "too wide"
        lopsided = abs(_lean(answer) - _lean(self.sound[0])) > answer.se + 2 * rounding
        return "lopsided" if lopsided else None

    def mistakes_behind(self, answer: Answer, rounding: float) -> list[str]:
        """The mistakes that give this estimate and an interval of this width, nearest first."""
        gaps = {
            name: sum(abs(theirs - ours) for theirs, ours in zip(answer, known, strict=True))
            for name, known in self.mistakes.items()
            if abs(answer.estimate - known.estimate) <= MARGIN * known.se + rounding
            and known.se / WIDTH - rounding / 2 <= answer.se <= known.se * WIDTH + rounding / 2
        }
        return sorted(gaps, key=gaps.__getitem__)


def _lean(answer: Answer) -> float:
    return (answer.lower + answer.upper) / 2 - answer.estimate


@dataclass(frozen=True, repr=False)
class Feedback:
    title: str
    verdict: str
    message: str
    mistakes: tuple[str, ...] = ()
    truth: float | None = None

    def __bool__(self) -> bool:
        return self.verdict == "sound"

    def __repr__(self) -> str:
        return f"{self.title}\n{fill(self.message, 80)}"

    def _repr_html_(self) -> str:
        title, message = html.escape(self.title), html.escape(self.message)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong></p><p>{message}</p></div>'


def check_assignment(
    assignment: str, student: str | int, *, estimate: float, interval: Iterable[float], course: str | int = ""
) -> Feedback:
    """Say whether an estimate and its interval are what a sound analysis of this student's files gives.

    It makes the files afresh, analyses them in sound ways and in mistaken ones, and compares. It never states the sound
    answer, or on which side it lies. It sees only three numbers, so it cannot vouch for the method behind them.

    Parameters
    ----------
    assignment, student, course
        As given to `assignment_files`.
    estimate : float
        What the assignment's page asks for: a ratio, or a difference in risk as a proportion. Give three decimals or
        more, though for a ratio two will do.
    interval : (float, float)
        Its 95% limits, in either order. A table of one row will do.

    Returns
    -------
    object
        It displays the feedback, and is true only if the answer is sound. ``.verdict`` is ``"sound"``, ``"mistake"``
        (like one or more known ones, which ``.mistakes`` names), ``"interval"`` (only the estimate is sound) or
        ``"unrecognised"``. ``.message`` is the feedback as text. ``.truth`` is None until the answer is sound, and
        then the planted value.

    Examples
    --------
    >>> import mscm
    >>> mscm.check_assignment("clinic", "Your Name", estimate=3, interval=(2, 4.5)).verdict
    'unrecognised'
    """
    copy, given = Copy.of(assignment, student, course), _numbers(estimate, interval)
    task = copy.assignment
    title = f"Assignment '{copy.name}' for '{copy.student}'" + f", course '{copy.course}'" * bool(copy.course)
    if copy.student == "yourname":
        title += " (the page's example: make your files again under your own name or number)"
    verdict, faults = judge(task, _key(copy), given)
    if verdict == "sound":
        truth = round(float(task.truth(copy.effect)), 3)
        message = (
            f"Sound: this {task.asks} and its interval are what a sound analysis of your files gives. The planted "
            f"truth was {truth:g}. One sound interval in twenty misses the truth, so report what you found."
        )
        return Feedback(title, verdict, message, truth=truth)
    if not task.is_ratio and _has_two_decimals(given) and "percentage" not in faults:
        return Feedback(title, "unrecognised", "Two decimals are too few to judge a risk difference. Give four.")
    if verdict == "mistake":
        advice = dict.fromkeys({**SLIPS, **task.advice}[name] for name in faults)
        message = "Not yet. Your numbers are like those from " + " They are also like those from ".join(advice)
        message += " If you did no such thing, count your events: a status in capitals is easily missed."
        return Feedback(title, verdict, message, mistakes=tuple(faults))
    if verdict == "interval":
        message = f"Your estimate is sound, but its interval is {faults[0]}. {INTERVALS[faults[0]]}"
        return Feedback(title, verdict, message)
    message = (
        f"Not yet. This is not the {task.asks} of any analysis that the checker knows, sound or mistaken. Check that "
        "the name and course are those that made your files, count your patients and events, and read any warnings. "
        "If you stand by an unusual method, explain it in your report."
    )
    return Feedback(title, verdict, message)


def judge(task: Assignment, key: Key, given: Answer) -> tuple[str, list[str]]:
    """The verdict on numbers as the student gave them, with the mistakes or the interval's fault."""

    def is_sound(one: Answer, rounding: float) -> bool:
        return key.accepts_estimate(one.estimate, rounding) and not key.fault_of_interval(one, rounding)

    answer: Answer | None = given
    if task.is_ratio:
        answer = Answer(*map(math.log, given)) if given.lower > 0 else None
        last_digit = 10 * ROUNDING if _has_two_decimals(given) else ROUNDING
        rounding = last_digit / max(given.estimate, 0.1)  # on the log scale
        slip, mended = "log scale", given
    else:
        rounding = last_digit = ROUNDING
        slip, mended = "percentage", Answer(*(value / 100 for value in given))

    if answer and is_sound(answer, rounding):
        return "sound", []
    mistakes = key.mistakes_behind(answer, rounding) if answer else []
    if answer and is_sound(answer.reversed(), rounding):
        mistakes.append("reversed")
    if is_sound(mended, last_digit):
        mistakes.append(slip)
    if mistakes:
        return "mistake", mistakes
    if answer and key.accepts_estimate(answer.estimate, rounding):
        return "interval", [key.fault_of_interval(answer, rounding) or ""]
    return "unrecognised", []


_key = lru_cache(maxsize=4)(Key)  # a student tries again and again


def _has_two_decimals(given: Answer) -> bool:
    return all(round(value, 2) == value for value in given)


def _cells(value: object) -> list[Any]:
    """The values in a number, a sequence or a table. Iterating over a table would give its column labels."""
    if isinstance(value, np.ndarray | pd.DataFrame):
        return np.ravel(value).tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else [value]


def _numbers(estimate: float, interval: Iterable[float]) -> Answer:
    estimates, limits = _cells(estimate), _cells(interval)
    if any(isinstance(value, str) for value in estimates + limits):
        raise DataError(
            "Give the estimate and its two 95% limits as numbers, with a decimal point and no quotes or % sign, as in "
            f"estimate=0.612, interval=(0.524, 0.715). You gave {estimate!r} and {interval!r}."
        )
    if len(estimates) != 1:
        raise DataError(f"estimate must be one number, but holds {len(estimates)}. Pick the one that is asked for.")
    estimate = estimates[0]
    check_between("estimate", estimate, -math.inf, math.inf)
    if len(limits) != 2 or not all(isinstance(limit, Real) and math.isfinite(limit) for limit in limits):
        raise DataError(f"interval must be the two 95% limits, as in interval=(0.52, 0.71), not {interval!r}.")
    lower, upper = sorted(map(float, limits))
    if not lower <= estimate <= upper:
        raise DataError(
            f"The estimate {estimate:g} lies outside its interval, {lower:g} to {upper:g}. Give all three on the scale "
            "that the assignment asks for."
        )
    return Answer(float(estimate), lower, upper)
