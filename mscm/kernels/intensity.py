"""The estimating equations of the intensity score method (Tanaka, Matsuyama and Ohashi, 2008)."""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats
from .newton import NotConverged


@dataclass(frozen=True)
class People:
    """The effect at visit k is basis[k] @ a. The sums below run over a person's visits, each times basis[k]."""

    time: Floats
    event: Flags
    end: Floats | None
    basis: Floats
    received: Floats  # S: the sum of treatments
    expected: Floats  # P: the sum of propensities
    intensity: Floats  # I = S - P


class Equations:
    """Two equations, sum (w - d) = 0 for mu and sum I r = 0 for a, at one theta = (mu, a).

    equation      w                                           r
    published     t exp(-mu - I'a)                            w (1 - P'a) - d
    uncorrected   the same                                    w - d
    exponential   t exp(-mu - S'a)                            w - d
    recensored    min(t exp(-S'a), C exp(-most)) exp(-mu)     w - d, with d = 1 for everyone

    `most` is the largest total effect that any treatment history could have. A censored person takes the second
    argument of the minimum.
    """

    def __init__(self, theta: Floats, people: People, equation: str) -> None:
        self.theta, self.people, self.equation = theta, people, equation
        a, d = theta[1:], people.event.astype(float)
        exponent = people.intensity if equation in ("published", "uncorrected") else people.received
        self.w = people.time * np.exp(-theta[0] - exponent @ a)
        if equation == "recensored":
            d = np.ones(len(d))
            if people.end is not None:
                helps = people.basis[people.basis @ a >= 0].sum(axis=0)
                limit = people.end * np.exp(-theta[0] - helps @ a)
                cut = ~people.event | (limit < self.w)
                self.w, exponent = np.where(cut, limit, self.w), np.where(cut[:, None], helps, exponent)
        self.correction = people.expected @ a if equation == "published" else np.zeros(len(d))
        self.r = self.w * (1 - self.correction) - d
        self.terms = np.vstack([self.w - d, people.intensity.T * self.r]).T
        self.value = self.terms.sum(axis=0)

        dw = (np.vstack([np.ones(len(d)), exponent.T]) * -self.w).T
        dr = dw * (1 - self.correction)[:, None]
        if equation == "published":
            dr[:, 1:] -= self.w[:, None] * people.expected
        self.jacobian = np.vstack([dw.sum(axis=0), people.intensity.T @ dr])

    def by_propensity(self, person: np.ndarray, visit: np.ndarray) -> Floats:
        """For each row, the derivative of its person's terms with respect to that row's propensity."""
        basis = self.people.basis[visit]
        dw = self.w[person] * (basis @ self.theta[1:]) * (self.equation in ("published", "uncorrected"))
        dr = -dw * self.correction[person] if self.equation == "published" else dw
        return np.column_stack([dw, self.people.intensity[person] * dr[:, None] - basis * self.r[person, None]])


def solve(people: People, equation: str) -> Equations:
    """Newton's method in short steps from no effect.

    The published equation turns back and crosses zero a second time, where 1 - P'a has gone negative. The Jacobian's
    determinant has the opposite sign there, which is how we tell the two roots apart.

    The recensored equation has false roots too. If follow-up ends at one time for all, an effect that is large enough
    recensors everyone to the same w, and every term is zero whatever the data. The Jacobian is singular there.
    """
    events = len(people.time) if equation == "recensored" else people.event.sum()
    here = Equations(np.append(np.log(people.time.sum() / events), np.zeros(people.basis.shape[1])), people, equation)
    orientation = np.linalg.slogdet(here.jacobian)[0]
    for _ in range(60):
        if np.linalg.slogdet(here.jacobian)[0] == 0:
            break
        step = -np.linalg.solve(here.jacobian, here.value)
        if np.abs(step).max() < 1e-11:
            if np.linalg.slogdet(here.jacobian)[0] == orientation and np.linalg.cond(here.jacobian) < 1e12:
                return here
            break
        step /= max(1, np.abs(people.basis @ step[1:]).max() / 0.25, abs(step[0]))
        for halvings in range(6):
            trial = Equations(here.theta + step / 2**halvings, people, equation)
            if np.linalg.norm(trial.value) < np.linalg.norm(here.value):
                break
        here = trial
    raise NotConverged
