"""What fits a regression in `iterated_expectations` and `tmle`: a logistic model, or a learner from scikit-learn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..cohort import Rows
from ..errors import DataError, FitError, check_count, quoted
from ..kernels.arrays import Floats, Integers
from ..kernels.binary import expit, fit_fractions
from ..kernels.newton import redundant_columns
from .families import Binary
from .model import Model

LEARNED_EDGE = 1e-4  # a tree can predict exactly 0 or 1, which has no logit


class Logistic:
    """One fit on everyone, without the terms that are constant or redundant among them."""

    folds = 1

    def fit(self, x: Floats, y: Floats, weight: Floats, fold: Integers, new: Floats) -> Floats:
        """Predict each column of y for the `new` rows, giving an array by fold, row and column, as y is.

        Rows of weight 0 are not fitted. The first column of x is the constant.
        """
        x, used = x[weight > 0], weight > 0
        kept = np.delete(np.arange(x.shape[1]), [fault.column for fault in redundant_columns(x.T @ x)])
        return expit(new[:, kept] @ fit_fractions(np.asfortranarray(x[:, kept]), y[0, used], weight[used]))[None]


@dataclass(frozen=True)
class Learner:
    """A fit for each fold, on the people in the other folds."""

    estimator: Any
    folds: int
    seed: int
    fold: Integers  # each row's

    def __post_init__(self) -> None:
        needed = ("fit", "predict", "get_params")
        if isinstance(self.estimator, type) or not all(hasattr(self.estimator, x) for x in needed):
            raise DataError(
                f"A learner is a scikit-learn classifier or regressor, such as RandomForestClassifier(), with its "
                f"brackets; not {self.estimator!r}. pip install 'mscm[learners]' installs scikit-learn."
            )

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def fit(self, x: Floats, y: Floats, weight: Floats, fold: Integers, new: Floats) -> Floats:
        """As `Logistic.fit`."""
        found = np.empty((self.folds, len(new), y.shape[2]))
        for k, j in np.ndindex(self.folds, y.shape[2]):
            used = (weight > 0) & (fold != k)
            if not used.any():
                raise FitError("Too few people remain in some period to fit a learner. Ask for earlier times.")
            found[k, :, j] = self._fit_one(x[used, 1:], y[k, used, j], weight[used], new[:, 1:])
        if not np.isfinite(found).all():
            raise FitError(
                f"{self.name} gave missing or infinite predictions, as a learner may for people unlike any that it was "
                "fitted on. Change its settings, or use another."
            )
        return np.clip(found, LEARNED_EDGE, 1 - LEARNED_EDGE)

    def _fit_one(self, x: Floats, y: Floats, weight: Floats, new: Floats) -> Floats | float:
        from sklearn.base import clone, is_classifier
        from sklearn.utils.validation import has_fit_parameter

        learner, rng = clone(self.estimator), np.random.default_rng(self.seed)
        unseeded = [
            key for key, value in learner.get_params().items() if key.endswith("random_state") and value is None
        ]
        learner.set_params(**dict.fromkeys(unseeded, self.seed))
        takes_weights, mean = has_fit_parameter(learner, "sample_weight"), float(np.average(y, weights=weight))
        if is_classifier(learner) and ((y > 0) & (y < 1)).any():
            # A classifier needs 0 or 1. So a row with y = 0.3 becomes a 1 with weight 0.3 and a 0 with weight 0.7, or
            # failing that a 1 with probability 0.3.
            if takes_weights:
                x, weight = np.vstack([x, x]), np.append(weight * y, weight * (1 - y))
                y = np.repeat([1.0, 0.0], len(y))
            else:
                y = (rng.random(len(y)) < y).astype(float)
        used = weight > 0 if takes_weights else rng.random(len(y)) < weight
        x, y, weight = x[used], y[used], weight[used]
        if not len(y) or np.ptp(y) == 0 or not np.ptp(x, axis=0).any():
            return mean
        if is_classifier(learner) and not hasattr(learner, "predict_proba"):
            raise DataError(f"{self.name} gives no probabilities. Wrap it in CalibratedClassifierCV, or use another.")
        try:
            learner.fit(x, y, **({"sample_weight": weight} if takes_weights and np.ptp(weight) else {}))
            return np.asarray(learner.predict_proba(new)[:, 1] if is_classifier(learner) else learner.predict(new))
        except ValueError as error:
            raise FitError(f"{self.name} failed on {len(y):,} rows: {error}") from error

    def refit(self, model: Model) -> Model:
        """A weight model on the same rows and terms, with each row's probability learnt from the other folds."""
        if not isinstance(model.family, Binary):
            raise DataError(f"A learner can replace only a logistic model, which that of '{model.family.name}' is not.")
        parts = []
        for part in model.parts:
            if part.coef is not None:
                y, own, x = model.family.y[part.used], self.fold[part.used], part.scaled.x
                x = x if part.scaled.intercept else np.column_stack([np.ones(len(x)), x])
                targets = np.broadcast_to(y[:, None] * 1.0, (self.folds, len(y), 1))
                p = self.fit(x, targets, np.ones(len(y)), own, x)[own, np.arange(len(y)), 0]
                part = replace(part, solution=SimpleNamespace(log_probability=np.log(np.where(y, p, 1 - p))))
            parts.append(part)
        return replace(model, parts=parts)


def read_learners(
    rows: Rows, learners: Mapping[str, Any] | None, columns: list[str], folds: int, seed: int
) -> dict[str, Learner]:
    """The learners by what they explain. A person, or a cluster, lies in just one fold."""
    check_count("folds", folds, least=2)
    check_count("seed", seed, least=0)
    keys = ["outcome", *columns]
    if learners is not None and (not isinstance(learners, Mapping) or set(learners) - set(keys)):
        raise DataError(f"learners must be a dict, and its keys must be among {quoted(keys, most=10)}.")
    if learners and folds > rows.cluster.max() + 1:
        raise DataError(f"folds={folds} is more than the number of independent people or clusters. Use fewer.")
    fold = np.random.default_rng(seed).permutation(rows.cluster.max() + 1)[rows.cluster] % folds
    return {name: Learner(one, folds, seed, fold) for name, one in (learners or {}).items()}
