"""The values at the far ends of the domain, over time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from weakform.finance.levels.domain import offset_at
from weakform.finance.market import gauss_between
from weakform.finance.problems.legs import Leg

_MOST_DATES = 256
"""How many dates of exercise are compared at an end of the domain."""


def _accrued(leg: Leg, t: np.ndarray, shift: float) -> np.ndarray:
    """The integrals of the rate and of the carry from times to maturity, along a first axis."""
    interest = leg.market.accrued("r", t) + shift * (leg.maturity - t)
    return np.array([interest, interest - leg.market.accrued("q", t)])


@dataclass
class FarValue:
    """The unknown at the end x, if the spot had no randomness left there.

    That is exact at zero, and wherever the value is linear over all that the spot can reach.
    """

    leg: Leg
    x: float
    shift: float
    """It is added to the rate."""
    lost: bool
    """Whether paths that get there are lost at infinity, and pay nothing."""
    _steps: np.ndarray = field(init=False)
    _worth: Callable[[np.ndarray], np.ndarray] = field(init=False)

    def restart(self, steps: np.ndarray, worth: Callable[[np.ndarray], np.ndarray]) -> None:
        """For the steps from one date to the next, with the `worth` of log-spots at their start."""
        self._steps, self._worth = steps, worth

    def __call__(self, t: np.ndarray) -> np.ndarray:
        leg, times, steps = self.leg, np.reshape(t, (-1, 1)), self._steps
        dates = steps[:: 1 + len(steps) // _MOST_DATES] if leg.equation.american else steps[:1]
        # A date that has passed stands for exercise at once.
        accrued = _accrued(leg, times, self.shift) - _accrued(leg, dates[None], self.shift)
        interest, carry = accrued * (dates > times)
        logs = self.x - offset_at(leg, times) + carry
        best = np.exp(-interest[:, 0]) * self._worth(logs[:, 0])[:, 0]
        if leg.equation.american:
            paid = np.exp(-interest) * leg.payoff(logs.reshape(-1, 1)).reshape(logs.shape)
            best = np.maximum(np.maximum(best, paid.max(axis=1)), leg.payoff(np.array([[self.x]])))
        return np.reshape(best * (not self.lost) / leg.equation.weights([self.x]), np.shape(t))


def averages(leg: Leg, shift: float) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """What is paid at maturity is worth so much at time t: one unit of cash (`discount`), and the
    mean of the spot from t on, over the spot (`average`).
    """
    grid = leg.market.grid

    def integral(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        times, weights = gauss_between(low, high)
        return (np.exp(-_accrued(leg, times, shift)[1]) * weights).sum(axis=-1)

    later = np.append(np.cumsum(integral(grid[:-1], grid[1:])[::-1])[::-1], 0)

    def average(t: np.ndarray) -> np.ndarray:
        t = np.minimum(t, leg.maturity * (1 - 1e-15))
        following = np.searchsorted(grid, t, "right").clip(1, len(grid) - 1)
        total = later[following] + integral(t, grid[following])
        interest, carry = _accrued(leg, t, shift)
        return np.exp(carry - interest) * total / (leg.maturity - t)

    return {"average": average, "discount": lambda t: np.exp(-_accrued(leg, t, shift)[0])}
