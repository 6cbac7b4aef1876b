"""What the book's chapters share. It lives in the package so that a downloaded chapter runs anywhere."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from .errors import DataError, check_choice, quoted
from .explorers import explorer
from .plots import Axes
from .resampling.monte_carlo import Simulation

__all__ = ["N_JOBS", "TRUTH", "draw_graph", "explorer", "performance", "replicates", "scorecard", "use_style"]

#: The colour of the true value in every figure. Nothing else is drawn in it.
TRUTH = "#009E73"
_LIMIT = os.environ.get("LOKY_MAX_CPU_COUNT", "")  # joblib's own setting
#: How many processes the chapters use. Each holds its own copy of the data, so more could fill a laptop's memory.
N_JOBS = min(4, os.cpu_count() or 1, max(1, int(_LIMIT)) if _LIMIT.isdecimal() else 4)
_COLOURS = ["#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#444444"]  # with TRUTH, after Okabe and Ito


def replicates(quick: int, *, paper: int) -> int:
    """The `quick` count, or the `paper` one if the environment variable MSCM_REPLICATES is 'paper'.

    Examples
    --------
    >>> import mscm
    >>> mscm.teaching.replicates(50, paper=1000) in (50, 1000)
    True
    """
    setting = os.environ.get("MSCM_REPLICATES") or "quick"
    check_choice("MSCM_REPLICATES", setting, ("quick", "paper"))
    return paper if setting == "paper" else quick


def performance(study: Simulation) -> pd.DataFrame:
    """The main columns of a simulation's summary, in words, with Monte Carlo errors in brackets.

    Examples
    --------
    >>> import mscm
    >>> study = mscm.monte_carlo(lambda seed: seed % 2, {"coin": lambda x: (x, 1)}, truth=0.5, replicates=9, seed=1)
    >>> mscm.teaching.performance(study).coverage.item()
    '100.0% (0.0%)'
    """
    found = study.summary()

    def shown(column: str, form: str) -> list[str]:
        pairs = zip(found[column], found[f"{column}_mcse"], strict=True)
        return ["" if pd.isna(value) else f"{value:z{form}} ({error:{form}})" for value, error in pairs]

    table = {"bias": shown("bias", ".4f"), "spread": found["empirical_se"].map("{:.4f}".format)}
    table["mean se"] = found["mean_se"].map("{:.4f}".format, na_action="ignore").fillna("")
    table["coverage"] = shown("coverage", ".1%")
    if found["warned"].any():
        table["warned"] = (found["warned"] / found["replicates"]).map("{:.0%}".format)
    return pd.DataFrame(table).rename_axis(index=None, columns=f"{found['replicates'].max():,} cohorts")


def scorecard(*rows: tuple[str, str, str, str]) -> object:
    """A chapter's closing table, for display. Each row is (result, its section's label, verdict, evidence).

    Examples
    --------
    >>> import mscm
    >>> table = mscm.teaching.scorecard(("Table 1", "table-1", "reproduced", "All cells agree."))
    """
    from IPython.display import Markdown

    lines = [f"| [{result}](#{label}) | **{verdict}** | {evidence} |" for result, label, verdict, evidence in rows]
    return Markdown("\n".join(["| Published result | Verdict | Evidence |", "|---|---|---|", *lines]))


def use_style() -> None:
    """Give figures colours that colour-blind readers can tell apart, tables three decimals, and warnings no paths.

    Examples
    --------
    >>> import mscm
    >>> mscm.teaching.use_style()  # doctest: +SKIP
    """
    import matplotlib
    from matplotlib.rcsetup import cycler

    pd.set_option("display.precision", 3, "display.max_colwidth", None, "display.max_columns", 30)
    warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"
    matplotlib.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=_COLOURS),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 130,
            "figure.figsize": (6.4, 3.6),
            "legend.frameon": False,
        }
    )


def draw_graph(
    nodes: Mapping[str, tuple[float, float]],
    arrows: Iterable[tuple[str, str]],
    *,
    hidden: Collection[str] = (),
    highlight: Collection[tuple[str, str]] = (),
    bend: Mapping[tuple[str, str], float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a causal graph.

    Parameters
    ----------
    nodes : dict
        Each node's label and its (x, y) position.
    arrows : list of (cause, effect)
    hidden : list of str
        The unmeasured nodes, which get a dashed outline.
    highlight : list of (cause, effect)
        The arrows to draw thick and in colour.
    bend : dict, optional
        Curvature for arrows that would cross a node: about 0.3 or -0.3.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import mscm
    >>> ax = mscm.teaching.draw_graph({"A": (0, 0), "T": (1, 0)}, [("A", "T")])
    """
    import matplotlib.pyplot as plt

    arrows = list(arrows)
    unknown = {name for arrow in arrows for name in arrow} - nodes.keys()
    if unknown:
        raise DataError(f"An arrow touches {quoted(sorted(unknown))}, which has no position. Add it to nodes.")
    ax = ax or plt.subplots(figsize=(6.4, 2.9))[1]
    boxes = {}
    for label, (x, y) in nodes.items():
        outline = {"boxstyle": "round,pad=0.45", "facecolor": "white", "linestyle": "--" if label in hidden else "-"}
        boxes[label] = ax.text(x, y, label, ha="center", va="center", bbox=outline).get_bbox_patch()
    for cause, effect in arrows:
        strong = (cause, effect) in highlight
        style = {
            "arrowstyle": "-|>",
            "mutation_scale": 14,
            "color": _COLOURS[1] if strong else "0.35",
            "linewidth": 2.2 if strong else 1,
            "connectionstyle": f"arc3,rad={(bend or {}).get((cause, effect), 0)}",
            "patchA": boxes[cause],
            "patchB": boxes[effect],
        }
        ax.annotate("", xy=nodes[effect], xytext=nodes[cause], arrowprops=style)
    xs, ys = zip(*nodes.values(), strict=True)
    ax.set(xlim=(min(xs) - 0.5, max(xs) + 0.5), ylim=(min(ys) - 0.5, max(ys) + 0.5))
    ax.set_axis_off()
    return ax
