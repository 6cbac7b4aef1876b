"""The g-formula's standard check: left to itself, does the model give back the cohort that we saw?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.periods import Periods
from ..display import Displayed, three_digits
from ..errors import DataError, warn
from ..estimators.curves import Curve
from ..kernels.arrays import Floats
from ..models.result import normal_quantile
from ..plots import plain
from ..weights import Weights
from ..weights.nuisance import IPCW, NuisanceModels
from ..weights.weighting import Correction
from ..weights.weights import weighting_of
from .g_formula_models import GFormulaModel
from .history import plain_values


class NaturalCourse(Displayed):
    """From ``g_formula(...).natural_course()``: the simulated natural course beside the observed one.

    A clear gap shows that some model is wrong. Agreement does not show that they are right.
    """

    def __init__(self, model: GFormulaModel, simulated: dict[str, Floats], weights: Weights | None) -> None:
        weighting = weighting_of(weights, model.periods.rows)
        if weighting.from_columns or len(weighting.losses) < len(weighting.corrections):
            raise DataError("The natural course leaves treatment as it falls. Pass only censoring_weights.")
        for loss in weighting.corrections:
            _check_same_loss(loss, model.periods)
        nuisance = NuisanceModels(weighting.rows, weighting)
        nuisance.warn_if_lost_inside(model.periods, model.question.last)
        tables = {name: table.assign(simulated=simulated[name]) for name, table in _observed(model, nuisance.ipcw)}
        self._table = pd.concat(tables, names=["quantity", "time"])[["simulated", "observed", "lower", "upper"]]
        self._notes = ["Means are among those still free of events; limits are 95% ones for the observed values."]
        if weights is None:
            self._notes.append("The observed values are not weighted for loss. If loss is selective, pass weights=.")

    def summary(self) -> pd.DataFrame:
        """Columns ``simulated, observed, lower, upper``, by quantity and time: each risk, and each column's mean."""
        return self._table.copy()

    def plot(self) -> Any:
        """One panel for each quantity. Returns the array of their axes."""
        import matplotlib.pyplot as plt

        names = self._table.index.unique("quantity")
        lines = -(-len(names) // 2)
        axes = plt.subplots(lines, 2, figsize=(6.4, 2.1 * lines), layout="constrained", squeeze=False)[1].ravel()
        for ax, name in zip(axes, names, strict=False):
            own = self._table.loc[name]
            ax.fill_between(own.index, own["lower"], own["upper"], color="0.5", alpha=0.2, lw=0)
            ax.plot(own["observed"], "o", color="0.3", ms=3, label="observed")
            ax.plot(own["simulated"], color="C0", label="simulated")
            ax.set(title=plain(name), xlabel="Time")
        for ax in axes[len(names) :]:
            ax.remove()
        axes[0].legend()
        return axes[: len(names)]

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        last = self._table.groupby(level="quantity", sort=False).tail(1)
        return "The natural course, in the last period", last.map(three_digits), self._notes


def _check_same_loss(loss: Correction, periods: Periods) -> None:
    """Otherwise the two sides answer different questions, and their gap is blamed on the models."""
    who = periods.rows.who
    if (both := loss.y & periods.competed).any():
        raise DataError(
            f"The weights for '{loss.column}' treat as censoring what competing= leaves to happen, for {who(both)}. "
            "Weight for loss alone. Or, for the direct effect, move it from competing= to lost=."
        )
    if periods.mostly_inside(loss.y):
        return
    if loss.at_end and (unseen := loss.y & ~periods.seen).any():
        warn(
            f"lost= says that the outcome of {who(unseen)} was not seen, but the weights for '{loss.column}' take it "
            "as seen, so right models may show a gap. Fit logistic weights with timing='start'. Or, if it was seen, "
            f"take '{loss.column}' out of lost=."
        )
    if not loss.at_end and (seen := loss.y & periods.seen & ~periods.short).any():
        warn(
            f"The weights for '{loss.column}' say that the outcome of {who(seen)} was not seen, but the g-formula "
            f"counted them as free of it, so its risks are too low. Add '{loss.column}' to lost=. Or, if it was seen, "
            "fit the weights with timing='end'."
        )


def _observed(model: GFormulaModel, ipcw: IPCW) -> Iterator[tuple[str, pd.DataFrame]]:
    periods, rows, needed = model.periods, model.periods.rows, slice(model.question.last + 1)
    weight = ipcw.at_stop * periods.seen
    for name, ended in periods.causes.items():
        curve = Curve(replace(rows, event=periods.ended), np.flatnonzero(weight), weight, ipcw.drifts, ended)
        yield name, curve.table(periods.ends[needed], risk=True).set_index("time").rename(columns={"risk": "observed"})
    weight = ipcw.at_outcome * periods.seen
    for name, x in model.quantities({one.column: plain_values(rows, one.column) for one in model.drawn}):
        found = []
        for here in periods.members[needed]:
            share = weight[here] / weight[here].sum()
            mean = share @ x[here]
            reach = normal_quantile(0.05) * np.linalg.norm(np.bincount(rows.cluster[here], share * (x[here] - mean)))
            found.append((mean, mean - reach, mean + reach))
        yield name, pd.DataFrame(found, periods.starts[needed], ["observed", "lower", "upper"])
