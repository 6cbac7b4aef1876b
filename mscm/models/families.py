"""The two kinds of regression that the book runs on: for a 0/1 outcome, and for a hazard."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cohort import Rows
from ..display import describe_size
from ..kernels.arrays import Flags, Floats, Integers, first_rows
from ..kernels.binary import BinarySolution, log_link
from ..kernels.cox import CoxSolution
from ..kernels.drift import Drift
from .model import Family
from .parts import Part
from .starts import from_best_start


@dataclass
class Binary(Family):
    """P(y = 1) = F(x' beta), with F the logistic or the normal distribution function."""

    name: str
    y: Flags
    weight: Floats
    link: str = "logit"

    def __post_init__(self) -> None:
        self.title, self.ratio = ("Logistic", "odds_ratio") if self.link == "logit" else ("Probit", None)

    def solve(self, part: Part) -> BinarySolution:
        y, weight = self.y[part.used], self.weight[part.used]
        solve = partial(BinarySolution, part.scaled, y, weight, link=self.link)
        return from_best_start(part, lambda start: solve(start=start))

    def predict(self, x: Floats, part: Part) -> Floats:
        if part.coef is None:
            return np.full(len(x), float(self.y[part.used[0]]))
        return np.exp(log_link(x @ part.coef, self.link)[0])

    def notes(self, rows: Rows, part: Part) -> list[str]:
        unfitted = [f"'{self.name}' never varies here, so its probability is 1 and no model is fitted."]
        return [_size(rows, part, self), *(unfitted if part.coef is None else part.notes)]


@dataclass
class Hazard(Family):
    """The hazard of the rows' event is lambda_0(t) exp(x' beta). The options are those of `CoxSolution`."""

    name: str
    follow_up: Rows  # whose start, stop and event make the risk sets
    weight: Floats
    efron: bool
    stratum: Integers | None = None
    drifts: tuple[Drift, ...] = ()
    share: Floats | None = None
    ridge: float = 0

    title, ratio, baseline_hazard = "Cox", "hazard_ratio", True

    def __post_init__(self) -> None:
        self.y = self.follow_up.event

    def varies(self, used: Integers) -> bool:
        return bool(self.y[used].any())

    def solve(self, part: Part) -> CoxSolution:
        sets = self.follow_up.risk_sets(part.used, self.stratum, self.drifts)
        weight, share = self.weight[part.used], None if self.share is None else self.share[part.used]
        solve = partial(CoxSolution, part.scaled, sets, weight, efron=self.efron, share=share, ridge=self.ridge)
        return from_best_start(part, lambda start: solve(start=start))

    def predict(self, x: Floats, part: Part) -> Floats:
        return np.full(len(x), -np.inf) if part.coef is None else x @ part.coef

    def notes(self, rows: Rows, part: Part) -> list[str]:
        size = _size(rows, part, self)
        if part.coef is None:
            return [size, f"'{self.name}' never occurs here, so its hazard is 0 and no model is fitted."]
        return [size, *part.notes, *([f"Shrunk by a ridge penalty of {self.ridge:g}."] if self.ridge else [])]


def _size(rows: Rows, part: Part, family: Family) -> str:
    people = int(first_rows(rows.person[part.used]).sum())
    return f"{describe_size(people, len(part.used), int(family.y[part.used].sum()))} ('{family.name}' = 1)."
