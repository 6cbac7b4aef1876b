"""The rows on which treatment is decided, and signs that it is decided on fewer than the model thinks."""

from itertools import compress

import numpy as np

from ..cohort import Rows
from ..cohort.columns import YES_NO
from ..errors import DataError, FitError, warn
from ..formulas import variables_of
from ..kernels.arrays import Flags, Floats, Integers, previous, running_count
from ..models import Binary, Family, Model
from ..models.other_families import Normal
from .formulas import Formulas

ONES = {"1", "1.0", *(word for word, value in YES_NO.items() if value)}
NO_ACCIDENT = 20  # if this many changes are due on some rows, chance alone gives none about twice in a billion times


def decisions(
    rows: Rows, formulas: Formulas, treatment: Family, absorbing: bool, by: str | None, when: str | None
) -> Integers:
    """The rows to model."""
    if when is None and not rows.changes(treatment.y).any() and not _tells_rows_apart(rows, formulas, by):
        return np.flatnonzero(rows.first)
    decided = np.ones(len(rows), dtype=bool) if when is None else _read_when(rows, when, treatment)
    if absorbing:
        treated_before = previous(treatment.y, rows.person)
        if (stops := treated_before & ~treatment.y).any():
            raise DataError(
                f"Treatment '{treatment.name}' stops for {rows.who(stops)}, but absorbing=True says that it never "
                "does. Carry the 1 forward, or pass absorbing=False and put the previous row's treatment in the "
                "formulas."
            )
        decided = decided & ~treated_before
    if when is not None and len(np.unique(treatment.y[decided])) < 2:
        raise FitError(
            f"'{treatment.name}' never differs between decisions ('{when}' = 1), so there is nothing to compare. "
            f"Check the coding of '{when}', and that it is 1 on first rows if treatment was chosen at entry."
        )
    return np.flatnonzero(decided)


def _tells_rows_apart(rows: Rows, formulas: Formulas, by: str | None) -> bool:
    """Whether the models have a column, such as time or past treatment, that varies only after the first rows."""
    names = [name for text in (formulas.denominator, formulas.numerator or "1") for name in variables_of(text, rows)]
    columns = [rows.columns.comparable(name) for name in (names if by is None else [*names, by])]
    return any((x[rows.first] == x[0]).all() and (x != x[0]).any() for x in columns)


def _read_when(rows: Rows, when: str, treatment: Family) -> Flags:
    decided = rows.columns.binary(when, "when= names a column that is 1 where treatment is decided, and 0 elsewhere.")
    if not decided.any():
        raise DataError(f"Column '{when}' is 0 on every row, so treatment is never decided. Check its coding.")
    if (between := rows.changes(treatment.y) & ~decided).any():
        raise DataError(_changes_between_visits(rows, when, treatment, between))
    given = rows.first & ~decided
    if len(np.unique(treatment.y[given])) > 1:
        warn(
            f"'{when}' is 0 on the first row of {rows.who(given)}, yet their '{treatment.name}' differs there. The "
            f"weights do nothing about why it differs. If it was chosen at entry, set '{when}' to 1 on first rows."
        )
    return decided


def _changes_between_visits(rows: Rows, when: str, treatment: Family, between: Flags) -> str:
    """Starts and stops have different causes, and the gap that cures one makes the other worse."""

    def counted(verb: str, some: Flags) -> str:
        return f"{verb} on {some.sum():,} of them, first at time {rows.start[some].min():g} ({rows.who(some)})"

    text = [f"Treatment '{treatment.name}' changes on rows where '{when}' is 0."]
    if not isinstance(treatment, Binary):
        text.append(f"It {counted('does so', between)}. If visits are missing, add them.")
    else:
        starts, stops = between & treatment.y, between & ~treatment.y
        again = starts & (running_count(treatment.y, rows.person) > 1)
        if starts.any():
            text.append(
                f"It {counted('starts', starts)}. If the drug is collected a few days after the visit, move each fill "
                "back to that visit, with pandas.merge_asof and a short tolerance. If visits are missing, add them."
            )
        if again.any():
            text.append(
                f"If the restarts among those ({again.sum():,}) are just late refills, pass a longer gap= to "
                "person_time, which also removes the stops before them."
            )
        if stops.any():
            text.append(
                f"It {counted('stops', stops)}. If the last supply and the gap outlast the visit at which the drug "
                f"was stopped, shorten that supply{'' if again.any() else ', or pass a shorter gap='}."
            )
    text.append(
        f"If treatment really does change between visits, omit when=, and pass as by= a column that crosses '{when}' "
        "with the previous row's treatment."
    )
    return " ".join(text)


def warn_if_decided_at_visits(model: Model) -> bool:
    """Does treatment stand still on some rows where the model lets it change? Returns whether it warned."""
    rows, name = model.rows, model.family.name
    later, changed = model.modelled & ~rows.first, rows.changes(model.family.y)
    if (changed & later).sum() < NO_ACCIDENT:
        return False
    if (column := _marks_visits(model, later, changed)) is not None:
        warn(
            f"'{name}' only ever changes on rows where '{column}' is 1, yet the other rows are modelled as decisions "
            f"too. If it is decided only there, as at visits, pass when='{column}'."
        )
    elif (column := _measured_at_visits(model, later, changed)) is not None:
        warn(
            f"'{name}' seldom changes except on rows with a new value of '{column}', yet every row is modelled as the "
            "same kind of decision. If it is decided only at visits, mark them with person_time(mark_visits=True) "
            "and pass when='visited'."
        )
    return column is not None


def _marks_visits(model: Model, later: Flags, changed: Flags) -> str | None:
    """A 0/1 column that is 1 wherever treatment changes, and that is not itself made from treatment."""
    rows, y = model.rows, model.family.y
    sample = rows.table.take(rows.order[np.flatnonzero(changed)[:NO_ACCIDENT]])  # rules out nearly every column
    cells = sample.to_numpy(dtype=object).T
    ones = [all(str(cell).strip().lower() in ONES for cell in column) for column in cells]
    for name in compress(rows.columns.names, ones):
        if rows.columns.names.count(name) > 1 or not rows.columns.is_binary(name):
            continue
        marked = rows.columns.binary(name)
        comes_and_goes = len(np.unique(marked[rows.changes(marked)])) == 2
        if (changed & ~marked).any() or not comes_and_goes:
            continue
        if changed[later & marked].all() and not isinstance(model.family, Normal):  # only a dose changes at every visit
            continue
        # A column such as 'treated lately' is 0 only for the untreated. Visits are missed by all who could change.
        if len(np.unique(y[later & ~changed])) > 1 and len(np.unique(y[later & ~marked])) < 2:
            continue
        due = changed[later & marked].mean() * (later & ~marked).sum()
        # A model that holds the column cannot expect those changes, but it gets there only by running to infinity.
        in_model = name in map(rows.columns.header, model.design.variables)
        if due > NO_ACCIDENT and (in_model or _due(model, changed, later & marked, later & ~marked) > NO_ACCIDENT):
            return name
    return None


def _measured_at_visits(model: Model, later: Flags, changed: Flags) -> str | None:
    """A measurement in the model that is carried forward, and with it, nearly always, the treatment."""
    rows = model.rows
    for name in model.design.variables:
        if rows.columns.find(name).dtype.kind not in "iuf":
            continue
        x = rows.columns.numbers(name)
        fresh = rows.changes(x)
        if (changed & later & fresh).sum() < NO_ACCIDENT or not (later & ~fresh).any():
            continue
        # Bands, counts and clocks also stand still, but not for want of a visit.
        steps = np.diff(x)[fresh[1:]]
        if len(np.unique(x[fresh])) > 10 and steps.min() < 0 < steps.max():
            due = _due(model, changed, later & fresh, later & ~fresh)
            if due > 4 * (changed & later & ~fresh).sum() + NO_ACCIDENT:  # some visits leave a value as it was
                return name
    return None


def _due(model: Model, changed: Flags, seen: Flags, others: Flags) -> float:
    """How many changes the `others` should have, to judge by the `seen` rows and by what the model expects of each."""
    chance: Floats = np.ones(len(changed))
    if isinstance(model.family, Binary):
        own = np.exp(model.log_probability)
        chance = np.where(changed, own, 1 - own)
    return float(changed[seen].sum() * chance[others].sum() / max(chance[seen].sum(), 1))
