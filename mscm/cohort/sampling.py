"""Drawing people from a Cohort: a case-cohort sample, or a bootstrap resample."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..errors import DataError, quoted
from ..files.names import free_name
from ..kernels.arrays import runs
from .checks import warn_if_id_is_missing
from .cohort import Cohort, cohort_from, rows_of
from .columns import factorize
from .reading import NO_CLUSTERED_SAMPLE, read_rows, with_subcohort


def draw_case_cohort(
    cohort: Cohort,
    fraction: float | Mapping[Any, float],
    *,
    seed: int | np.random.Generator | None = None,
    sampling_strata: str | None = None,
) -> Cohort:
    """Keep every case and a random subcohort, as a study would if it could not afford to measure everyone.

    Parameters
    ----------
    cohort : Cohort
        The whole cohort.
    fraction : float or dict
        The share to draw without replacement, rounded to whole people; with strata, it may differ by level.
    seed : int or numpy.random.Generator, optional
    sampling_strata : str, optional
        A baseline column within whose levels to draw.

    Returns
    -------
    Cohort
        A case-cohort sample with the new 0/1 column ``subcohort`` (``subcohort_`` if that name is taken).

    Examples
    --------
    >>> import mscm
    >>> sample = mscm.draw_case_cohort(mscm.simulate.macs(500, seed=1), 0.1, seed=2)
    >>> sample.data.query("subcohort == 1").id.nunique()
    50
    """
    rows, rng = rows_of(cohort), np.random.default_rng(seed)
    if rows.subcohort is not None:
        raise DataError("This is already a case-cohort sample. Draw from the whole cohort.")
    if rows.roles.cluster is not None:
        raise DataError(NO_CLUSTERED_SAMPLE)
    warn_if_id_is_missing(rows, "rows are drawn one by one")
    stratum, levels = np.zeros(len(rows.ids), dtype=np.intp), [None]
    if sampling_strata is not None:
        codes, levels = rows.columns.groups(sampling_strata)
        stratum = rows.one_per_person(codes, sampling_strata)
    member = np.zeros(len(stratum), dtype=bool)
    sizes: dict[Any, int] = {}
    for code, level in enumerate(levels):
        people = np.flatnonzero(stratum == code)
        share = fraction.get(level) if isinstance(fraction, Mapping) else fraction
        if not (isinstance(share, Real) and 0 < float(share) <= 1 and round(share * len(people)) > 0):
            where = "" if level is None else f" in each level of '{sampling_strata}' ({quoted(levels)})"
            raise DataError(f"fraction must be at most 1, and large enough to draw someone{where}, not {fraction!r}.")
        member[rng.choice(people, round(share * len(people)), replace=False)] = True
        sizes[level] = len(people)

    name = free_name("subcohort", rows.table.columns)
    measured = (member | rows.event[rows.last])[rows.person]
    kept = np.flatnonzero(measured)[np.argsort(rows.order[measured])]  # in the user's order
    table = rows.table.take(rows.order[kept])
    table[name] = member[rows.person[kept]].astype(int)
    roles = replace(rows.roles, subcohort=name, sampling_strata=sampling_strata, cohort_size=sizes.get(None, sizes))
    return cohort_from(read_rows(table, rows.from_file, roles))


def resample(cohort: Cohort, rng: np.random.Generator, keep: Collection[str] = ()) -> Cohort:
    """As many people, or clusters, as the cohort has, drawn with replacement and renumbered by `Rows.of_people`."""
    rows = rows_of(cohort)
    if rows.roles.cluster is not None:
        cluster = rows.cluster[rows.first]
        sizes = np.bincount(cluster)
        drawn = rng.integers(len(sizes), size=len(sizes))
        draw, members = runs((np.cumsum(sizes) - sizes)[drawn], sizes[drawn])
        return cohort_from(rows.of_people(np.argsort(cluster, kind="stable")[members], draw, keep))
    design, measured, cohort_size = rows.subcohort, len(rows.ids), rows.roles.cohort_size
    if design is None:
        people = rng.integers(measured, size=measured)
    else:
        # The people outside the sample have no rows, but drawing them lets the numbers of cases and members vary.
        unmeasured = design.sizes - design.count(np.ones(measured, dtype=bool))
        stratum = np.append(design.stratum, np.repeat(np.arange(len(unmeasured)), unmeasured))
        drawn = rng.integers(len(stratum), size=len(stratum))
        people = drawn[drawn < measured]
        if rows.roles.sampling_strata is not None:
            sizes = np.bincount(stratum[drawn], minlength=len(unmeasured))
            cohort_size = {level: size for level, size in zip(design.levels, sizes, strict=True) if size}
    new = rows.of_people(people, keep=keep)
    return cohort_from(with_subcohort(replace(new, roles=replace(new.roles, cohort_size=cohort_size))))


def relabelled(cohort: Cohort, roles: Collection[str]) -> Cohort:
    """The same cohort with other labels for its people ("id") or its clusters ("cluster")."""
    rows = rows_of(cohort)
    table = rows.table.copy(deep=False)
    for role in roles:
        codes = factorize(table[name := rows.columns.header(getattr(rows.roles, role))])[0]
        # People keep their order, with which a simulation's luck goes.
        table[name] = 2 * (codes**2 if role == "id" else np.random.default_rng(0).permutation(codes.max() + 1)[codes])
        table[name] += 10**9
    return cohort_from(replace(rows, table=table))
