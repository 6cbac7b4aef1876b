"""The design of each regression in a model: one in all, or one for each level of `by`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cohort import Rows
from ..errors import FitError, quoted, warn
from ..formulas import Design, build_design
from ..formulas.design import check_terms
from ..kernels.arrays import Floats, Integers
from ..kernels.newton import redundant_columns
from ..kernels.scaling import Scaled


@dataclass
class Part:
    """One regression: the whole model, or its fit at one level of `by`."""

    label: str  # such as 'azt: denominator, arm = 1'
    level: Any
    used: Integers  # the rows that it is fitted on
    kept: list[int]  # the columns of the design that it has
    terms: list[str]  # their names
    scaled: Scaled
    notes: list[str]
    names: list[str] = field(default_factory=list)  # of the coefficients
    coef: Floats | None = None  # None where the outcome never varies, so that there is nothing to fit
    solution: Any = None  # the solver's, with the residuals and covariance


def split_design(
    rows: Rows, formula: str, used: Integers, label: str, by: str | None, *, baseline_hazard: bool = False
) -> tuple[Design, list[Part]]:
    """One part for each level of `by`, without the terms that are constant or redundant at that level."""
    design, columns = build_design(rows, formula, used, baseline_hazard=baseline_hazard)
    check_terms(design, rows, used, columns)
    everything = list(range(len(columns)))
    if by is None:
        scaled = design.scale(columns, len(used))
        return design, [Part(label, None, used, everything, design.names, scaled, [])]
    codes, levels = rows.columns.groups(by)
    codes, parts = codes[used], []
    culprits: dict[int, list[int]] = {}
    for code in np.flatnonzero(np.bincount(codes)):
        here = np.flatnonzero(codes == code)
        scaled = design.scale([column[here] for column in columns], len(here))
        redundant = {fault.column: fault.explained_by for fault in redundant_columns(scaled.x.T @ scaled.x)}
        if len(here) > len(everything):  # with fewer rows, any terms would be collinear
            culprits |= {j: others for j, others in redundant.items() if others}
        kept = [j for j in everything if j not in redundant]
        names, notes = [design.names[j] for j in kept], []
        if redundant:
            scaled = scaled.only(kept)
            notes.append(f"Left out as constant or redundant here: {quoted(design.names[j] for j in redundant)}.")
        title = f"{label}, {by} = {levels[code]}"
        parts.append(Part(title, levels[code], used[here], kept, names, scaled, notes))
    # A term that duplicates others at every level is a fault in the formula, not a feature of one level.
    for j, others in culprits.items():
        if not any(j in part.kept for part in parts):
            raise FitError(
                f"In the weight model '{label}', '{design.names[j]}' is collinear with "
                f"{quoted(design.names[k] for k in others)} at every level of '{by}'. Remove one of these terms."
            )
    _warn_if_constant(rows, used, design, columns, label)
    return design, parts


def _warn_if_constant(rows: Rows, used: Integers, design: Design, columns: list[np.ndarray], label: str) -> None:
    """Name the terms that every level leaves out, unless they do vary elsewhere, as past treatment may."""
    constant = [
        name for name, x in zip(design.names, columns, strict=True) if name != "Intercept" and (x == x[0]).all()
    ]
    for variable in design.variables:
        x = rows.columns.comparable(variable)
        if (x != x[0]).any() and (x[used] == x[used[0]]).all():
            constant = [name for name in constant if variable not in name]
    if constant and design.side.intercept:
        warn(
            f"In the weight model '{label}', {quoted(constant)} is the same on every row, so it adjusts for nothing. "
            "Check its coding and the spelling of any level, or remove it."
        )
