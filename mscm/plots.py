"""What the plots share, and the one way in which survival and risk curves are drawn."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .kernels.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # matplotlib is slow to import, so that waits for the first plot


@dataclass(frozen=True)
class Line:
    """Survival from each time until the next. `band` holds times of its own, and the two limits at each."""

    label: str | None
    times: Floats
    survival: Floats
    band: Sequence[Floats] | None = None
    style: str = "-"
    colour: str | None = None
    steps: bool = True  # False if survival is known only at the times, which are then joined by straight lines
    count: Callable[[float], int] | None = None  # the people at risk at a time, unless the curve comes from a model
    counted: str | None = None  # who those are, if the label does not say


def axes(ax: Axes | None, **options: Any) -> Axes:
    import matplotlib.pyplot as plt

    return ax or plt.subplots(**options)[1]


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """On a log scale, ticks that read as plain numbers, however narrow or wide the range."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    wide = LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=8)
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]) if high / low < 6 else wide)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def draw_curves(
    lines: Sequence[Line], *, risk: bool, ax: Axes | None, bands: bool = True, at_risk: Floats | None = None
) -> Axes:
    """Step curves of survival, or with `risk` of one minus it, above the numbers at risk at the times `at_risk`."""

    def height(survival: Floats) -> Floats:
        return 1 - survival if risk else survival

    # The numbers at risk lie outside the axes, where only a constrained layout leaves room for them.
    ax = axes(ax) if at_risk is None else axes(ax, layout="constrained")
    for line in lines:
        (drawn,) = ax.plot(
            line.times,
            height(line.survival),
            line.style,
            drawstyle="steps-post" if line.steps else "default",
            label=line.label and plain(line.label),
            color=line.colour,
        )
        if bands and line.band is not None:
            times, lower, upper = line.band
            step: Any = "post" if line.steps else None
            ax.fill_between(times, height(lower), height(upper), step=step, color=drawn.get_color(), alpha=0.15, lw=0)
    ax.set(xlabel="Time", ylabel="Risk" if risk else "Survival")
    if any(line.label for line in lines):
        ax.legend()
    if at_risk is not None:
        _write_numbers_at_risk(ax, lines, at_risk)
    return ax


def _write_numbers_at_risk(ax: Axes, lines: Sequence[Line], times: Floats) -> None:
    """A row under the axis for each curve, in its colour and, for readers without colour, under its name."""
    drawn = zip(lines, ax.lines[-len(lines) :], strict=True)
    rows: list[Any] = [(one.counted or one.label, one.count, own.get_color()) for one, own in drawn if one.count]
    if rows[0][0] not in (None, "At risk"):
        rows.insert(0, (None, None, "0.2"))
    for number, (label, count, colour) in enumerate(rows):
        height = -44 - 12 * number
        style: dict[str, Any] = {"textcoords": "offset points", "color": colour, "fontsize": "small"}
        ax.annotate(plain(label or "At risk"), (0, 0), (-14, height), xycoords="axes fraction", ha="right", **style)
        for time in times if count else ():
            ax.annotate(f"{count(time):,}", (time, 0), (0, height), ("data", "axes fraction"), ha="center", **style)
    # A time beyond the curves would otherwise have its number hidden.
    ax.update_datalim([(time, 0) for time in times], updatey=False)
    ax.autoscale_view()
    ax.set_xticks(times)  # each number is read against the tick above it


def plain(text: object) -> str:
    """A user's text, which matplotlib would read as mathematics between dollars, or leave out of a legend after _."""
    return re.sub("^_", " _", str(text).replace("$", r"\$"))
