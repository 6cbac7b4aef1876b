"""The weighted log-rank test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..cohort import Cohort
from ..cohort.checks import warn_if_clusters_are_few
from ..display import Displayed
from ..errors import DataError, FitError, quoted, warn
from ..kernels.arrays import Flags, Floats, Integers, sum_by_cluster
from ..kernels.partial_likelihood import PartialLikelihood
from ..weights import Weights
from .sample import Sample

FEW_PEOPLE, FEW_EVENTS = 30, 10


def log_rank(cohort: Cohort, by: str, *, weights: Weights | str | None = None) -> "LogRank":
    r"""Test whether the weighted hazard differs between groups.

    This is the Cox model's robust score test at :math:`\beta = 0`, with Breslow's ties. With :math:`U_i` each person's
    weighted observed minus expected events, the statistic is :math:`(\sum U_i)' (\sum U_i U_i')^{-1} (\sum U_i)`. The
    ordinary log-rank variance would be wrong under weights.

    The robust variance is too small when some group has under 30 people, or expects under 10 events and under half as
    many as another. Without weights the ordinary variance is then used, as in R's ``survdiff``, and with them it warns.

    Parameters
    ----------
    cohort : Cohort
    by : str
        The column whose levels are compared.
    weights : Weights or str, optional

    Examples
    --------
    >>> import mscm
    >>> mscm.log_rank(mscm.simulate.klis(seed=1), "arm").df
    1
    """
    from scipy.special import chdtrc

    sample = Sample(cohort, weights)
    warn_if_clusters_are_few(sample.rows, sample.used)
    rows, used = sample.rows, sample.used
    codes, names = rows.columns.groups(by)
    levels, codes = np.unique(codes[used], return_inverse=True)
    if not 2 <= len(levels) <= 100:
        raise DataError(f"Column '{by}' has {len(levels):,} levels here. Compare between 2 and 100 groups.")
    sample.require_events()
    sample.check_numerator(
        [by], "A test between groups cannot adjust for covariates, so take them out of the numerator."
    )
    x = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    sets, weight = rows.risk_sets(used, drifts=sample.weighting.drifts), sample.weight[used] / sample.weight.max()
    null = PartialLikelihood(np.zeros(x.shape[1]), x, sets, weight, weight[sets.events], None)
    scores = sum_by_cluster(null.residuals(), rows.cluster[used])
    variance, note = scores.T @ scores, f"Variance: robust, clustered by {rows.unit}."

    small = _small_groups(null, codes, rows.person[used])
    unweighted = np.ptp(weight) == 0 and not sample.weighting.drifts and rows.roles.cluster is None
    if unweighted and small.any():
        variance, note = _hypergeometric(null), "Variance: hypergeometric, since a group is small."
    if np.linalg.eigvalsh(variance)[0] <= 1e-12 * (null.event_weight**2).sum():
        raise FitError(f"Some level of '{by}' is never at risk beside another at an event time. Merge or remove it.")
    if not unweighted and small.any():
        warn(
            f"The group {by} = {quoted(names[code] for code in levels[small])} has under {FEW_PEOPLE} people, or "
            f"expects the equivalent of under {FEW_EVENTS} events. The weighted test can then reject too often: merge "
            "small groups, or treat a small p-value with caution."
        )
    statistic, df = float(null.score @ np.linalg.solve(variance, null.score)), x.shape[1]
    return LogRank(statistic, df, float(chdtrc(df, statistic)), by, [*sample.notes(), note])


def _small_groups(null: PartialLikelihood, group: Integers, person: Integers) -> Flags:
    # Unequal weights make events worth fewer: (sum w)^2 / sum w^2 of them.
    total, squares = np.bincount(group, null.expected), np.bincount(group, null.expected * null.weight)
    events = np.divide(total**2, squares, out=np.zeros(len(total)), where=squares > 0)
    people = np.bincount(np.unique(person * len(total) + group) % len(total))
    return (people < FEW_PEOPLE) | (events < min(FEW_EVENTS, events.max() / 2))


def _hypergeometric(null: PartialLikelihood) -> Floats:
    """The sum over events of (diag(p) - p p') (n - d) / (n - 1), for d tied among n at risk in shares p."""
    n, d, p = null.total, null.sets.ties[null.sets.slot], null.mean
    ties = (n - d) / np.maximum(n - 1, 1)
    return np.diag(ties @ p) - (p.T * ties) @ p


class LogRank(Displayed):
    """The result of `log_rank`: a chi-squared ``statistic``, its ``df`` and its ``pvalue``."""

    def __init__(self, statistic: float, df: int, pvalue: float, by: str, notes: list[str]) -> None:
        self.statistic, self.df, self.pvalue, self._by, self._notes = statistic, df, pvalue, by, notes

    def summary(self) -> pd.DataFrame:
        """One row, named for the column compared, with ``statistic, df, p``."""
        return pd.DataFrame({"statistic": self.statistic, "df": self.df, "p": self.pvalue}, index=[self._by])

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        row = {"chi-squared": f"{self.statistic:.2f}", "df": self.df, "p": f"{self.pvalue:.3g}"}
        return ("Log-rank test", pd.DataFrame(row, index=[self._by]), self._notes)
