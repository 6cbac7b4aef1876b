"""Cohorts without sampling error, and their true risks under any plan.

Every chance in a process is a third or two thirds, or for a treatment of k levels one or two parts in k + 1. A person's
number, written in the right mixture of bases, gives all their throws of the dice. So each history occurs in just its
true proportion, a saturated model finds the true chances, and a sound method gives the true risk to rounding.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import mscm


@dataclass
class Process:
    """In each period: any visit V, a covariate L, the treatments, any loss and competing event, and the outcome Y."""

    seed: int
    periods: int = 3
    treatments: dict = field(default_factory=lambda: {"A": (0, 1)})
    loss: str | None = None  # "start" if it hides the period's outcome, and "end" if it follows it
    competing: bool = False
    visits: bool = False
    closes: bool = False  # whether, for half of the people, the study closes a period early
    copies: int = 1

    def __post_init__(self):
        rng, names = np.random.default_rng(self.seed), list(self.treatments)
        self.levels = {"L": (0, 1), "V": (0, 1)} | self.treatments
        self.parents = {"V": ["L_prev"]} if self.visits else {}
        self.parents["L"] = ["L_prev", *(f"{name}_prev" for name in names)]
        self.parents |= {name: ["L", f"{name}_prev", *names[:j]] for j, name in enumerate(names)}
        endings = ["died"] * self.competing + ["Y"]
        endings = {"start": ["lost", *endings], "end": [*endings, "lost"], None: endings}[self.loss]
        self.parents |= {name: ["L", *names, "A_prev"] for name in endings}
        self.endings, self.favoured = endings, {}  # given its parents, the level that has two faces of the die
        for name, parents in self.parents.items():
            shape = [self.count(parent) for parent in parents]
            self.favoured[name] = rng.permutation(np.resize(range(self.count(name)), np.prod(shape))).reshape(shape)

    def count(self, name):
        return len(self.levels.get(name.removesuffix("_prev"), (0, 1)))

    def formula(self, name):
        """The saturated model."""
        return f"{name} ~ {' * '.join(self.parents[name])}"

    def table(self):
        throws = [(k, name) for k in range(self.periods) for name in self.parents if (k, name) != (0, "V")]
        faces = [self.count(name) + 1 for _, name in throws] + [1 + self.closes, self.copies]
        *dice, early, _ = np.indices(faces, dtype=np.int8).reshape(len(faces), -1)
        dice, followed, tables = dict(zip(throws, dice, strict=True)), np.ones(len(early), dtype=bool), []
        row = dict.fromkeys(["L", *self.treatments], np.zeros(len(early), dtype=int))
        for k in range(self.periods):
            row = {f"{name}_prev": row[name] for name in ["L", *self.treatments]} | {"V": np.ones(len(early), int)}
            present = followed = followed & (k < self.periods - early)
            for name in (name for period, name in throws if period == k):
                favoured = self.favoured[name][tuple(row[parent] for parent in self.parents[name])]
                row[name] = np.where(dice[k, name] == self.count(name), favoured, dice[k, name])
                if name in self.treatments:
                    row[name] = np.where(row["V"], row[name], row[f"{name}_prev"])
                if name in self.endings:
                    row[name] = row[name] * followed
                    followed = followed & (row[name] == 0)
            labelled = {x: np.array(self.levels.get(x.removesuffix("_prev"), (0, 1)))[row[x]] for x in row}
            tables.append(pd.DataFrame({"id": range(len(early)), "t": k, **labelled})[present])
        return pd.concat(tables).sort_values(["id", "t"], ignore_index=True)

    def cohort(self):
        return mscm.Cohort(self.table(), id="id", time="t", event="Y")

    def chances(self, name, row):
        favoured = self.favoured[name][tuple(row[parent] for parent in self.parents[name])]
        return [(1 + (level == favoured)) / (self.count(name) + 1) for level in range(self.count(name))]

    def risks(self, *strategies, ending="Y"):
        """The true risk by the end of each period, had nobody been lost.

        A strategy takes the values of L so far and its treatment's past. It gives a level, a list of chances, or None
        to leave the treatment as it falls.
        """
        strategies, risks = dict(zip(self.treatments, strategies, strict=True)), []
        names, living = [x for x in self.parents if x not in self.endings], [((), 1.0)]
        for _ in range(self.periods):
            survivors, risk = [], 0
            for (past, chance), values in itertools.product(living, np.ndindex(*map(self.count, names))):
                row = dict(zip(names, values, strict=True))
                row |= {f"{name}_prev": past[-1][name] if past else 0 for name in ["L", *self.treatments]}
                chance = chance * np.prod([self._under(strategies, name, past, row)[row[name]] for name in names])
                for name in (x for x in self.endings if x != "lost"):
                    spared, struck = self.chances(name, row)
                    risk, chance = risk + chance * struck * (name == ending), chance * spared
                survivors += [((*past, row), chance)] if chance else []
            living = survivors
            risks.append(risk)
        return np.cumsum(risks)

    def _under(self, strategies, name, past, row):
        asked = 1 if name == "V" and not past else None
        if name in strategies:
            asked = strategies[name]([one["L"] for one in (*past, row)], [one[name] for one in past])
            asked = asked if row.get("V", 1) else row[f"{name}_prev"]
        if asked is None:
            return self.chances(name, row)
        return asked if isinstance(asked, list) else np.eye(self.count(name))[asked]


def starting(due, grace=0, evenly=False):
    """Start once, within `grace` periods of the first k for which due(k, L)."""

    def strategy(covariates, treated):
        since = [len(treated) - k for k, value in enumerate(covariates) if due(k, value)]
        if any(treated) or not since or since[0] >= grace:
            return int(any(treated) or bool(since))
        chance = 1 / (grace + 1 - since[0])
        return [1 - chance, chance] if evenly else None

    return strategy
