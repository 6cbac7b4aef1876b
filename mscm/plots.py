"""What the plots share, and the one way in which survival and risk curves are drawn."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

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


def draw_forest(
    groups: list[str], names: list[str], values: Floats, text: list[str], *, null: int | None, ax: Axes | None
) -> Axes:
    """A forest plot. `values` has each line's estimate and limits. `null` is no effect; if 1, the axis is of logs."""
    heads = np.array([number == 0 or group != groups[number - 1] for number, group in enumerate(groups)])
    y = np.arange(len(groups)) + np.cumsum(heads)  # a heading takes a line of its own
    ax = axes(ax, figsize=(7.5, 1.1 + 0.3 * y[-1]), layout="constrained")
    low, high = _span(values, null)
    if null == 1:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, low, high)
    if null is not None:
        ax.axvline(null, color="0.6", linewidth=1, zorder=0)
    colours = {name: f"C{number}" for number, name in enumerate(dict.fromkeys(names))}
    for height, name, (estimate, lower, upper), words in zip(y, names, values, text, strict=True):
        ax.plot(np.clip([lower, upper], low, high), [height, height], color=colours[name])
        if low <= estimate <= high:
            ax.plot(estimate, height, "o", color=colours[name])
        for beyond, edge, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            if beyond:
                ax.plot(edge, height, arrow, color=colours[name], clip_on=False)
        ax.annotate(
            words, (1, height), (8, 0), xycoords=("axes fraction", "data"), textcoords="offset points", va="center"
        )
    labels = dict(zip(y, names, strict=True)) | dict(zip(y[heads] - 1, np.array(groups)[heads], strict=True))
    ax.set_yticks(sorted(labels), [plain(labels[height]) for height in sorted(labels)])
    for height in y[heads] - 1:
        ax.get_yticklabels()[height].set_fontweight("bold")
    ax.set(xlim=(low, high), ylim=(y[-1] + 0.7, -0.7))
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.spines[["left", "top", "right"]].set_visible(False)
    return ax


def _span(values: Floats, null: int | None) -> tuple[float, float]:
    """Room for no effect and for every bounded interval. An estimate that ran to infinity would squash the rest."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = np.log(values) if null == 1 else values
    bounded = scaled[~np.isinf(scaled).any(axis=1)]
    shown = bounded if len(bounded) else scaled
    shown = np.append(shown[np.isfinite(shown)], [] if null is None else [0])
    low, high = (shown.min(), shown.max()) if len(shown) else (0, 1)
    margin = 0.06 * (high - low) or 0.1
    return (np.exp(low - margin), np.exp(high + margin)) if null == 1 else (low - margin, high + margin)
