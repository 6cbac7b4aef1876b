"""Tables that pass every check, but whose columns probably do not mean what the arguments say."""

import re
from collections import Counter

import numpy as np

from ..errors import warn
from ..kernels.arrays import Integers
from .rows import Rows

# Not 'cens': several well-known data sets use that name for the event.
MEANS_CENSORED = re.compile(r"(is_?)?(cnsr|censor|censored|censoring)(_?(fl|flag|ind))?", re.IGNORECASE)
FEW_CLUSTERS = 30
FEW_SPELLS = 20


def warn_if_event_means_censored(event: str, event_value: object) -> None:
    if event_value is None and MEANS_CENSORED.fullmatch(str(event).strip()):
        warn(
            f"By its name, column '{event}' is 1 for people who were censored, but event= takes 1 to be the outcome. "
            "Pass event_value=0 if 0 is the outcome, or event_value=1 to confirm that 1 is."
        )


def warn_if_time_is_a_duration(rows: Rows) -> None:
    """time= numbers periods, so someone with a row in period 5 nearly always has one in period 4."""
    if rows.roles.time is None or not rows.first.all() or (rows.start == rows.start[0]).all():
        return
    if rows.roles.id is None and _rows_continue_each_other(rows):
        return
    warn(
        f"time='{rows.roles.time}' makes each row one period, from that value to the next, and no row follows another. "
        f"If the column holds the time at which follow-up ends, pass stop='{rows.roles.time}' instead."
    )


def warn_if_id_is_missing(rows: Rows, consequence: str) -> None:
    if rows.roles.id is None and _rows_continue_each_other(rows):
        warn(
            "Rows start where others stop, as one person's rows do. But the Cohort has no id=, so each row counts as a "
            f"person, and {consequence}. Pass id= with the column that identifies people."
        )


def warn_if_people_are_spells(rows: Rows) -> None:
    """With recurrent events, a new id for each spell hides that one person's history goes on."""
    late, ended = rows.first & (rows.start > rows.start.min()), rows.event & (rows.stop < rows.stop.max())
    if late.sum() < FEW_SPELLS:
        return
    clustered = rows.roles.cluster is not None
    starting = Counter(zip(clustered * rows.cluster[late], rows.start[late], strict=True))
    stopping = Counter(zip(clustered * rows.cluster[ended], rows.stop[ended], strict=True))
    # Entries may match events by chance, but not nearly all of both; nor in clusters that begin with one person each.
    alone = clustered and np.bincount(rows.cluster[rows.first & ~late]).max() == 1
    if (starting & stopping).total() >= max(0.95 * late.sum(), 0 if alone else 0.9 * ended.sum()):
        warn(
            f"Follow-up begins just as another's ends in the outcome, for {rows.who(late)}. If these are later spells "
            "of the same people, their weights wrongly start afresh with each. mscm does not handle recurrent events: "
            "keep each person's rows up to their first."
        )


def warn_if_clusters_are_few(rows: Rows, *groups: Integers) -> None:
    """For whatever takes a sandwich or a bootstrap over clusters, uncorrected. Each group of rows needs many."""
    if rows.roles.cluster is None:
        return
    counts = [np.count_nonzero(np.bincount(rows.cluster[used])) for used in groups or [np.arange(len(rows))]]
    if min(counts) < FEW_CLUSTERS:
        where = " in one of the groups" if min(counts) < max(counts) else ""
        warn(
            f"Column {rows.unit} has only {min(counts)} clusters{where}, so robust and bootstrap intervals are too "
            "narrow. Use cox or pooled_logistic with variance='jackknife', which corrects for that. Or, if the "
            f"clusters only differ in their risk, omit cluster= and adjust for {rows.unit} in the models."
        )


def _rows_continue_each_other(rows: Rows) -> bool:
    """Whether the late starts look like later rows of the same people, rather than late entry."""
    late = rows.start > rows.start.min()
    if not late.any():
        return False
    follows = (rows.start[1:] == rows.stop[:-1]) & ~rows.event[:-1]
    # In a table that is not sorted by person, each late start should still have its own row that stops then.
    times, starting = np.unique(rows.start[late], return_counts=True)
    stops = np.sort(rows.stop[~rows.event])
    stopping = np.searchsorted(stops, times, side="right") - np.searchsorted(stops, times)
    matched = np.minimum(starting, stopping).sum() >= 0.95 * late.sum() and stopping.sum() >= 0.6 * len(stops)
    return bool(follows.sum() > 0.5 * late.sum() or matched)
