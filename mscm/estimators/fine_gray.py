"""Fine and Gray's regression for the cumulative incidence."""

from dataclasses import dataclass, replace

import numpy as np

from ..cohort import Cohort, Rows
from ..cohort.endings import Names, any_of, read_competing
from ..cohort.windows import Windows
from ..errors import DataError, FitError, check_choice, quoted, warn
from ..formulas import variables_of
from ..kernels.arrays import Flags, Floats
from ..kernels.cox import CoxSolution
from ..kernels.incidence import AalenJohansen
from ..kernels.risk_sets import LingeringRiskSets, RiskSets
from ..models import BaselineHazard, Estimate, Hazard, Part, fit_model
from ..weights import Weights
from .cox import CoxResult
from .sample import Sample


def fine_gray(
    cohort: Cohort, formula: str, *, competing: Names, weights: Weights | str | None = None, ties: str = "efron"
) -> CoxResult:
    r"""Fit Fine and Gray's model, in which covariates act on the cumulative incidence :math:`F` of the outcome.

    .. math:: 1 - F(t \mid x) = \{1 - F_0(t)\}^{\exp(x'\beta)}

    It is a Cox model in which someone who has a competing event at :math:`T` stays in the risk set at each later
    :math:`s`, with weight :math:`G(s-) / G(T-)`: the chance that they would not yet have been censored. A ratio above
    1 means a higher risk at every time, but it is not a ratio of risks. Standard errors take all weights as known.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        A right-hand side of baseline covariates. Others would be unknown after a competing event.
    competing : str or list of str
        As in `cumulative_incidence`.
    weights : Weights or str, optional
        One :math:`G` serves everyone. So if loss depends on covariates or treatment, pass `censoring_weights` that
        have no numerator.
    ties : {"efron", "breslow"}

    Examples
    --------
    >>> import mscm
    >>> fit = mscm.fine_gray(mscm.simulate.klis(seed=1), "arm + diabetes", competing="died")
    >>> list(fit.params.index)
    ['arm', 'diabetes']
    """
    check_choice("ties", ties, ("efron", "breslow"))
    sample = Sample(cohort, weights)
    sample.require_events()
    rows, used = sample.rows, sample.used
    endings = read_competing(rows, competing, sample.weighting.losses)
    competes = any_of(endings, rows)
    _check_baseline(rows, formula)

    ordinary = rows.risk_sets(used, drifts=sample.weighting.drifts)
    lingering = np.flatnonzero(competes[used])
    times, uncensored = _chance_of_being_seen(sample, competes)
    at_times, at_stop = (uncensored[np.searchsorted(times, t)] for t in (ordinary.times, rows.stop[used][lingering]))
    sets = LingeringRiskSets(ordinary, lingering, at_times, at_stop)
    hazard = SubdistributionHazard(rows.roles.event, rows, sample.weight, efron=ties == "efron", sets=sets)
    model = fit_model(rows, formula, hazard, used, label="the Fine-Gray model")

    (part,) = model.parts
    sample.check_numerator(model.variables)
    _check_censoring_weights(sample)
    notes = [*sample.notes(), f"{len(lingering):,} competing events ({quoted(endings)}).", *part.notes]
    notes.append("These are subdistribution hazard ratios: they order the risks, but are not ratios of risks.")
    title, covariance = f"Fine-Gray model ({ties.title()} ties)", sample.covariance(part.solution, "robust")
    jumps, log_factor = part.solution.baseline_hazard()
    baseline = BaselineHazard(sets.times, sets.strata, jumps, log_factor, Windows.of(rows, used, None))
    estimate = Estimate.of(rows, part, covariance, "robust", title, "hazard_ratio", notes, sample.facts)
    return CoxResult(replace(estimate, kind="subdistribution"), baseline, predicts=model.for_prediction())


@dataclass
class SubdistributionHazard(Hazard):
    sets: RiskSets | None = None

    def solve(self, part: Part) -> CoxSolution:
        assert self.sets is not None
        return CoxSolution(part.scaled, self.sets, self.weight[part.used], efron=self.efron)


def _chance_of_being_seen(sample: Sample, competes: Flags) -> tuple[Floats, Floats]:
    """The times of events of either kind, and G(s-) at each, up to a constant.

    Those at risk have had no event and are still seen, so G(s-) = R(s) / S(s-). That is the Kaplan-Meier curve of
    censoring, and it allows for late entry too (Geskus, 2011). Weights that are fixed at entry do not enter it, as
    in R. Others do, since they make up for some of the censoring.
    """
    rows, used, weighting = sample.rows, sample.used, sample.weighting
    fixed = not (rows.changes(sample.weight).any() or weighting.drifts)
    sets = replace(rows, event=rows.event | competes).risk_sets(used, drifts=weighting.drifts)
    either = AalenJohansen(sets, np.ones(len(used)) if fixed else sample.weight[used], competes[used])
    if (emptied := either.spared[:-1] == 0).any():
        raise FitError(
            f"Everyone at risk at time {sets.times[emptied.argmax()]:g} has an event, so those who enter later "
            "cannot be compared with them. Start everyone's follow-up after that time."
        )
    return sets.times, either.at_risk / either.survival[:-1]


def _check_baseline(rows: Rows, formula: str) -> None:
    for name in variables_of(formula, rows):
        if (changes := rows.varies(name)).any():
            raise DataError(
                f"Column '{name}' changes over time for {rows.who(changes)}, and Fine and Gray's model would need its "
                "values after a competing event. Use its value at entry. For a treatment that changes over time, "
                "use clone_censor_weight with competing=."
            )


def _check_censoring_weights(sample: Sample) -> None:
    losses = [one for one in sample.weighting.of_kind("censoring") if one.left_in]
    causes = [f"'{one.column}' still depends on {quoted(one.left_in)} after weighting" for one in losses]
    if sample.own is not None and sample.own.stabilised:
        causes.append(f"the trials' weights for {quoted(sample.own.stabilised)} leave one group censored more")
    for cause in causes:
        warn(
            f"With this numerator, {cause}, but Fine and Gray's model takes censoring to be alike for everyone. Leave "
            "out the numerator."
        )
