"""Describing and drawing a distribution of weights."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats, effective
from ..plots import Axes, axes, plain_log_ticks

QUANTILES = {"min": 0, "1%": 0.01, "median": 0.5, "99%": 0.99, "max": 1}


def quantiles(values: Floats, counts: Floats, at: ArrayLike) -> Floats:
    """np.quantile, as if each value were repeated `counts` times: more than once only in a case-cohort sample."""
    if (counts == 1).all():
        return np.quantile(values, np.asarray(at, dtype=float))
    order = np.argsort(values)
    after = np.cumsum(counts[order])
    first_and_last = np.column_stack([after - counts[order], after - 1]).ravel()
    return np.interp(np.multiply(at, after[-1] - 1), first_and_last, np.repeat(values[order], 2))


def describe(values: Floats, counts: Floats, signed: bool) -> dict[str, float]:
    mean = np.average(values, weights=counts)
    sd = np.sqrt(counts @ (values - mean) ** 2 / (counts.sum() - 1)) if len(values) > 1 else np.nan
    table = {"rows": len(values), "effective": effective(counts * values), "mean": mean, "sd": sd}
    table |= zip(QUANTILES, quantiles(values, counts, list(QUANTILES.values())), strict=True)
    return table | {"negative": (values < 0).mean()} if signed else table


def box_plot(times: Floats, samples: list[tuple[Floats, Floats]], ax: Axes | None) -> Axes:
    """One box for each time, on a log scale. The star is the mean weight, which should be near 1 if stabilised."""
    from matplotlib.cbook import boxplot_stats

    ax = axes(ax)
    signed = any((values < 0).any() for values, _ in samples)
    boxes = []
    for values, counts in samples:
        sample = quantiles(values, counts, np.linspace(0, 1, round(counts.sum()))) if (counts > 1).any() else values
        # Whiskers are measured on the scale that is drawn.
        box = boxplot_stats(np.arcsinh(sample) if signed else np.log(sample))[0]
        boxes.append(
            {name: (np.sinh if signed else np.exp)(value) for name, value in box.items()} | {"mean": sample.mean()}
        )
    ax.axhline(1, color="0.75", linewidth=1, zorder=0)
    drawn = ax.bxp(
        boxes,
        showmeans=True,
        medianprops={"color": "C0", "linewidth": 2},
        meanprops={"marker": "*", "markersize": 9, "markerfacecolor": "C1", "markeredgecolor": "C1"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "0.45"},
    )
    ax.set(
        yscale="symlog" if signed else "log",
        xlabel="Time",
        ylabel="Weight (log scale)",
        xticklabels=[f"{time:.4g}" for time in times],
    )
    if not signed:
        plain_log_ticks(ax.yaxis, *ax.get_ylim())
    ax.legend(
        [drawn["medians"][0], drawn["means"][0]], ["median", "mean"], loc="lower left", bbox_to_anchor=(0, 1), ncols=2
    )
    return ax
