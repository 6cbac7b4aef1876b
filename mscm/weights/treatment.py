"""Inverse-probability-of-treatment weights."""

from ..cohort import Cohort, Rows, rows_of
from ..cohort.columns import require_both
from ..errors import DataError, FitError, check_choice
from ..kernels.arrays import running_sum
from ..models import Binary, Family
from ..models.other_families import Multinomial, Normal
from .checks import check_treatment_model, finish
from .decisions import decisions
from .formulas import Formulas, fit_both, read_formulas
from .weighting import Correction
from .weights import Weights

MOST_LEVELS = 20


def treatment_weights(
    cohort: Cohort,
    denominator: str,
    numerator: str | None = None,
    *,
    absorbing: bool = False,
    by: str | None = None,
    family: str = "binary",
    when: str | None = None,
) -> Weights:
    r"""Weights that break the link between a treatment and its measured confounders.

    The weight on a person's row :math:`t` is a product over their rows so far, the current one included:

    .. math:: sw(t) = \prod_{k \le t} \frac{P(A_k = a_k \mid \text{numerator's covariates})}
                                           {P(A_k = a_k \mid \text{denominator's covariates})}

    Both probabilities come from models pooled over rows.

    Parameters
    ----------
    cohort : Cohort
        Unless `when` says otherwise, each row is one treatment decision, made at the row's start. If nobody's
        treatment ever changes, it was decided once, and the models use first rows alone.
    denominator : str
        A formula such as ``"azt ~ age + cd4 + rcs(month, 5)"``, with every confounder, baseline or time-varying.
    numerator : str, optional
        The same without the time-varying confounders. Baseline covariates that stay here must also go in the
        outcome model. Without a numerator the weights are unstabilised.
    absorbing : bool
        True if treatment never stops once started. The models then use each person's rows up to and including the
        first treated one, and later factors are 1. If False, put the previous row's treatment in both formulas.
    by : str, optional
        Fit separate models for each level of this column, leaving out terms that are constant at that level.
    family : {"binary", "categorical", "normal"}
        A logistic model for a 0/1 treatment, a multinomial one for several levels, or a linear one for a dose. The
        last puts normal densities of constant variance in place of the probabilities, and needs a numerator.
    when : str, optional
        A 0/1 column, such as ``visited`` from ``person_time(mark_visits=True)``. Treatment is decided only where it
        is 1, and the models use only those rows. On the others treatment may not change, and the factor is 1.

    Notes
    -----
    With `when`, the weights make the choice *at* a visit random, but not the visit. If sicker people visit more often,
    they still change treatment more often after weighting. `clone_censor_weight` is unharmed, since it keeps only
    those who follow a plan and uses no numerator. A weighted `cox` or `pooled_logistic` compares all histories, and
    assumes that visits are unrelated to prognosis, given its covariates. If they are not, and a visit matters only
    through treatment, multiply by weights that take ``visited`` as a second treatment.

    Examples
    --------
    >>> import mscm
    >>> cohort = mscm.simulate.macs(seed=1)
    >>> weights = mscm.treatment_weights(cohort, "azt ~ cd4_0 + cd4 + month", "azt ~ cd4_0 + month", absorbing=True)
    >>> list(weights.models)
    ['azt: denominator', 'azt: numerator']
    """
    rows, formulas = rows_of(cohort), read_formulas(denominator, numerator, example="treated ~ age + cd4")
    _check_options(family, absorbing)
    treatment = _read_treatment(rows, formulas, family)
    decided = decisions(rows, formulas, treatment, absorbing, by, when)

    # Fit two models, divide, and multiply down each person's rows. We add logs, since a long product would underflow.
    models = Correction("treatment", *fit_both(rows, formulas, treatment, decided, by), when=when)
    log_factor = (models.numerator.log_probability if models.numerator else 0) - models.denominator.log_probability
    weighting = finish(models, running_sum(log_factor, rows.person), "treatment")
    check_treatment_model(models.denominator, log_factor, when)
    return Weights(weighting)


def _check_options(family: str, absorbing: bool) -> None:
    check_choice("absorbing", absorbing, (True, False))
    check_choice("family", family, ("binary", "categorical", "normal"))
    if absorbing and family != "binary":
        raise DataError("absorbing=True is for a 0/1 treatment. Put the previous row's treatment in the formulas.")


def _read_treatment(rows: Rows, formulas: Formulas, family: str) -> Family:
    """The treatment's values, and the kind of model that suits them."""
    column = formulas.column
    if family == "binary":
        treated = rows.columns.binary(column, "Recode it as 0 and 1, or pass family='categorical' or 'normal'.")
        require_both(treated, f"Column '{column}'", FitError)
        return Binary(column, treated, rows.sampling_weight)
    if rows.subcohort is not None:
        raise DataError(f"family='{family}' needs a whole cohort. In a case-cohort sample, use 0/1 treatments.")
    if family == "normal" and formulas.numerator is None:
        raise DataError(f"Unstabilised weights for a continuous treatment have infinite variance. Add '{column} ~ 1'.")
    y, levels = (rows.columns.numbers(column), []) if family == "normal" else rows.columns.groups(column)
    if len(levels) > MOST_LEVELS:
        raise DataError(f"Column '{column}' has {len(levels):,} levels. Merge them, or use family='normal' for a dose.")
    if (y == y[0]).all():
        raise FitError(f"Column '{column}' has one value, so there is nothing to compare. Check its coding.")
    return (
        Normal(column, rows.columns.numbers(column))
        if family == "normal"
        else Multinomial(column, y.astype(int), levels)
    )
