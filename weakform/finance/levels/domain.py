"""The frame of the log-spots, where it is cut off, and what holds there."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from weakform.finance.models import TwoAssets
from weakform.finance.problems.legs import Leg
from weakform.memo import per_object

_FARTHEST, _OVERFLOWS = 30.0, 600.0
"""How far the domain reaches at most at level 0, and at any level, in the logarithm of the spot."""
_FARTHEST_LOCAL = 22.0
"""The same for a local volatility, which overflows far sooner than the spot does."""
_FIRST_REACH = 0.75
"""Under a local volatility the first level has this share of the reach. A walk only estimates how
far the spot gets, so the next level widens the domain by enough to show if it was too narrow."""
_LARGE_VARIANCE = 9.0
"""In a frame that follows the whole drift, the unknown changes by up to exp(variance / 2) over the
life of the contract. Beyond this variance, that costs more steps than the drift does."""


@per_object
def drifts(leg: Leg) -> list[float]:
    """The mean drift of each log-spot, as the weighted equation sees it."""
    model = leg.model
    if isinstance(model, TwoAssets):
        return [
            model.rate - q - sigma**2 / 2 for sigma, q in zip(model.volatilities, model.dividends)
        ]
    market = leg.market
    pure = leg.equation.weight.is_Function
    carry = market.mean("r") - market.mean("q") + (market.jumps.compensation if market.jumps else 0)
    return [carry + market.variance(market.home) * (pure - 0.5)]


@per_object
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
        jumps = leg.market.jumps
        return [model.rate - q + (jumps.compensation if jumps else 0) for q in dividends]
    return drifts(leg)


def offset_at(leg: Leg, time: Any) -> Any:
    """The first coordinate less the log-spot, at a time or an array of them."""
    return speeds(leg)[0] * (leg.maturity - time)


def farthest_reach(leg: Leg, level: int) -> float:
    """An asset's value is a martingale, so it gains a factor exp(x) with a chance below exp(-x),
    however large its variance. The same holds for a loss, if the asset is the unit of account.
    """
    if leg.market.local:
        return _FARTHEST_LOCAL + 5 * level
    return min(_FARTHEST * 1.3**level, _OVERFLOWS / max(leg.growth, 1))


def ends_of(leg: Leg, places: np.ndarray, level: int, deviations: float) -> tuple[float, float]:
    market, maturity, farthest = leg.market, leg.maturity, farthest_reach(leg, level)
    ends = min(float(places.min()), *leg.kinks), max(float(places.max()), *leg.kinks)
    if not leg.equation.moving:
        farthest += abs(market.mean("r") - market.mean("q")) * maturity + market.wander
    elif market.jumps:
        farthest += abs(market.jumps.compensation) * maturity
    if market.local:
        deviations *= _FIRST_REACH if level == 0 else 1

    def end(side: int, name: str) -> float:
        if name in leg.equation.barriers:
            return leg.barriers[side > 0]
        start = float(ends[side > 0])
        if market.local:
            found = market.walk(start, side, deviations, farthest, leg.growth)[-1]
        else:
            # As time runs out every path of an average leaves, and must be unable to come back.
            sides = (-1, 1) if leg.equation.averages else (side,)
            reach = max(_reach(leg, each, deviations) for each in sides)
            found = start + side * min(reach, farthest)
        return found if side > 0 else _after_drops(leg, found, deviations)

    return end(-1, "left"), end(1, "right")


def _reach(leg: Leg, side: int, deviations: float) -> float:
    market, drift = leg.market, drifts(leg)[0] - speeds(leg)[0]
    if not market.jumps:
        travel = max(side * drift * leg.maturity, 0) + (side > 0) * pull(leg)
        return travel + market.reach(deviations) + market.wander
    pure = bool(leg.equation.weight.is_Function)
    drift -= pure * market.variance(market.home)
    powers = [leg.growth] if pure else {0.0, leg.growth}
    return max(market.jumps.reach(side, leg.maturity, drift, power, deviations) for power in powers)


def _after_drops(leg: Leg, low: float, deviations: float) -> float:
    """If dividends may take all, the domain ends where the spot is too small to matter."""
    nothing = min(low, 0) - deviations**2 / 2 - 4
    for date in (date for date in leg.dates[::-1] if date.drops):
        offset = offset_at(leg, date.time)
        dropped = float(date.after(np.array(low - offset))) + offset
        low = max(dropped, nothing + math.log1p(-date.fraction)) if date.cash else dropped
    return low


def explodes(leg: Leg, end: float, level: int) -> bool:
    """An American's holder may stop before infinity, and a payoff that grows slowly loses nothing
    there.
    """
    if leg.equation.american or leg.growth < 1 or "right" in leg.equation.barriers:
        return False
    return end >= leg.market.home + farthest_reach(leg, level) and leg.market.explodes(end)


def pull(leg: Leg) -> float:
    """A weight that is not a pure power adds a drift where it grows."""
    return 0.0 if leg.equation.weight.is_Function else leg.growth * leg.market.spread**2
