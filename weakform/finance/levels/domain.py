"""The frame of the log-spots, where it is cut off, and what holds there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakform.finance.models import TwoAssets
from weakform.finance.problems.legs import Leg
from weakform.runtime.grids.obstacles import FIRST_STAGE
from weakform.runtime.stepping.radau import tableau

_FARTHEST, _OVERFLOWS = 30.0, 600.0
"""How far the domain reaches at most at level 0, and at any level, in the logarithm of the spot."""
_FARTHEST_LOCAL = 22.0
"""The same for a local volatility, which overflows far sooner than the spot does."""
_FIRST_REACH = 0.75
"""Under a local volatility the first level has this share of the reach. A walk only estimates how
far the spot gets, so the next level widens the domain by enough to show if it was too narrow."""
_MOST_DATES = 256
"""How many dates of exercise are compared at an end of the domain."""
_LARGE_VARIANCE = 9.0
"""In a frame that follows the whole drift, the unknown changes by up to exp(variance / 2) over the
life of the contract. Beyond this variance, that costs more steps than the drift does."""


def drifts(leg: Leg) -> list[float]:
    """The mean drift of each log-spot, as the weighted equation sees it."""
    model = leg.model
    if isinstance(model, TwoAssets):
        return [
            model.rate - q - sigma**2 / 2 for sigma, q in zip(model.volatilities, model.dividends)
        ]
    market = leg.market
    pure = leg.equation.weight.is_Function
    return [market.mean("r") - market.mean("q") + market.variance(market.home) * (pure - 0.5)]


def speeds(leg: Leg) -> list[float]:
    """Those of the frame. Rainbows and Heston's model keep a part of the drift that varies."""
    model = leg.model
    if not leg.equation.moving:
        return [0.0] * (1 + isinstance(model, TwoAssets))
    if isinstance(model, TwoAssets):
        variance, dividends = max(model.volatilities) ** 2, model.dividends
    else:
        variance, dividends = leg.market.variance(0.0), [model.dividend]
    if variance * leg.maturity * max(leg.growth, 1) > _LARGE_VARIANCE:
        return [model.rate - q for q in dividends]
    return drifts(leg)


def farthest_reach(leg: Leg, level: int) -> float:
    """An asset's value is a martingale, so it gains a factor exp(x) with a chance below exp(-x),
    however large its variance. The same holds for a loss, if the asset is the unit of account.
    """
    if leg.market.local:
        return _FARTHEST_LOCAL + 5 * level
    return min(_FARTHEST * 1.3**level, _OVERFLOWS / max(leg.growth, 1))


def ends_of(leg: Leg, places: np.ndarray, level: int, deviations: float) -> tuple[float, float]:
    market, maturity, farthest = leg.market, leg.maturity, farthest_reach(leg, level)
    low, high = min(places.min(), *leg.kinks), max(places.max(), *leg.kinks)
    if not leg.equation.moving:
        farthest += abs(market.mean("r") - market.mean("q")) * maturity + market.wander
    if market.local:
        deviations *= _FIRST_REACH if level == 0 else 1
        low, high = (
            leg.barrier
            if leg.barrier is not None and leg.equation.barrier == name
            else market.walk(float(start), side, deviations, farthest, leg.growth)[-1]
            for name, start, side in (("left", low, -1), ("right", high, 1))
        )
        return low, high
    travel = (drifts(leg)[0] - speeds(leg)[0]) * maturity
    reach = market.reach(deviations) + market.wander
    low -= min(max(-travel, 0) + reach, farthest)
    high += min(max(travel, 0) + reach + pull(leg), farthest)
    if leg.barrier is None:
        return low, high
    return (low, leg.barrier) if leg.equation.barrier == "right" else (leg.barrier, high)


def explodes(leg: Leg, end: float, level: int) -> bool:
    """An American's holder may stop before infinity, and a payoff that grows slowly loses nothing
    there.
    """
    if leg.equation.american or leg.growth < 1 or "right" not in leg.equation.far_sides:
        return False
    return end >= leg.market.home + farthest_reach(leg, level) and leg.market.explodes(end)


def pull(leg: Leg) -> float:
    """A weight that is not a pure power adds a drift where it grows."""
    return 0.0 if leg.equation.weight.is_Function else leg.growth * leg.market.spread**2


def far_value(
    leg: Leg, x: float, steps: np.ndarray, stages: int, shift: float, lost: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """The unknown at the end x over time, if the spot had no randomness left there.

    That is exact at zero, and wherever the payoff is linear over all that the spot can reach.
    `shift` is added to the rate. Paths that are `lost` at infinity pay nothing. It is tabulated
    at the times that the `steps` ask for.
    """
    market, weight = leg.market, leg.equation.weights([np.array(x)])
    shares = np.append(tableau(stages).nodes, FIRST_STAGE)
    times = np.union1d(steps, steps[:-1, None] + np.diff(steps)[:, None] * shares)
    dates = steps[:: 1 + len(steps) // _MOST_DATES] if leg.equation.american else steps[:1]

    def accrued(t: np.ndarray) -> np.ndarray:
        r = market.accrued("r", t) + shift * (leg.maturity - t)
        return np.array([r, r - market.accrued("q", t)])

    # A date that has passed stands for exercise at once.
    interest, carry = (accrued(times)[..., None] - accrued(dates)[:, None]) * (
        dates > times[:, None]
    )
    paid = leg.payoff((x + carry).reshape(-1, 1)).reshape(carry.shape)
    best = (np.exp(-interest) * paid).max(axis=1)
    if leg.equation.american:
        best = np.maximum(best, leg.payoff(np.array([[x]])))
    table = best * (not lost) / weight
    return lambda t: np.interp(t, times, table)
