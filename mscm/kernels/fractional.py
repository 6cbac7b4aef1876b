"""Logistic regression for outcomes that lie anywhere from 0 to 1, several of them on one design."""

import numpy as np

from .arrays import Floats
from .binary import expit

RIDGE = 1e-8  # moves no estimate that exists, and keeps the others finite
MOST_STEPS = 60


def fit_fractions(x: Floats, y: Floats, weight: Floats, offset: Floats | None = None) -> Floats:
    """For each column of y, solve  sum_i w_i {y_i - expit(offset_i + x_i' beta)} x_i = 0.

    The first column of x is the constant. Only the predictions are wanted, and they settle even where some group has no
    events and a coefficient runs away, so that is no failure here.
    """
    from scipy.special import logit

    beta, w = np.zeros((x.shape[1], y.shape[1])), (weight / weight.mean())[:, None]
    if offset is None:
        beta[0] = logit(np.clip((w * y).mean(axis=0), 1e-12, 1 - 1e-12))
    moving = np.arange(y.shape[1])
    for _ in range(MOST_STEPS):
        p = expit(x @ beta[:, moving] + (0 if offset is None else offset[:, moving]))
        score = x.T @ (w * (y[:, moving] - p)) - RIDGE * beta[:, moving]
        curvature = (w * p * (1 - p)).T
        if len(moving) < x.shape[1]:  # the same either way, so take the shorter loop
            information = np.stack([(x.T * own) @ x for own in curvature])
        else:
            information = np.stack([curvature @ (x * column[:, None]) for column in x.T], axis=1)
        step = np.linalg.solve(information + RIDGE * np.eye(x.shape[1]), score.T[..., None])[..., 0].T
        # If Newton's step would move some logit by d, then log(1 + d) / d of it is sure to go uphill.
        reach = np.maximum(np.abs(x @ step).max(axis=0), 1)
        beta[:, moving] += step * np.where(reach > 1, np.log1p(reach) / reach, 1)
        moving = moving[(step * score).sum(axis=0) > 1e-9]
        if not len(moving):
            break
    return beta
