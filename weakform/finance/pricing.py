"""Refining until a price meets its tolerance."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import WeakformError, require_real, warn
from weakform.finance.caveats import caveats
from weakform.finance.contracts import Contract, Payoff
from weakform.finance.greeks import Greeks
from weakform.finance.levels.refinement import Refinement
from weakform.finance.levels.valuation import Solved
from weakform.finance.models import Heston, Model, TwoAssets
from weakform.finance.problems.legs import Leg, legs_of
from weakform.finance.result import Price

_ROUNDING = 2e-13
"""What rounding leaves in a solve, over the size of the payoff."""
_SMALL = 0.01
"""Below this share of the payoff's size, a price is judged by its absolute error."""
_SMOOTH, _KINKED, _MOVING_JUMP = 1e3, 16.0, 1.0
"""How fast errors can fall: for a smooth value; with an exercise boundary, or a barrier under data
that switch or a variance that may vanish; and with a jump in the volatility that may cross the
cells."""
_STILL_TO_COME = 0.75
"""In one dimension, an American's error keeps its sign and falls by about 0.43 from level to
level. So this share of the last change, 0.43 / (1 - 0.43), is still to come."""


def price(contract: Contract, model: Model, spot: ArrayLike, *, tol: float = 1e-5) -> Price:
    """The value of a contract today, with its Greeks and an estimate of its error.

    `spot` is a number or an array; for two assets, a pair or an (n, 2) array. `tol` is relative to
    the price, or to 1% of the strike (of a digital's cash) where the price is smaller. If it cannot
    be reached, there is a warning, and `error` says what was.
    """
    for name, given, kind in (("contract", contract, Contract), ("model", model, Model)):
        if not isinstance(given, kind):
            known = ", ".join(each.__name__ for each in kind.__args__)
            raise WeakformError(f"{name} must be one of {known}, not {given!r}.")
    tol = require_real("tol", tol, positive=True)
    spots, shape = _spots(spot, 1 + isinstance(model, TwoAssets))
    legs = legs_of(contract, model, spots, tol)
    logs = np.log(spots / legs[0].values["K"])
    unsolved = Greeks(legs, spots, None, 0)
    if contract.maturity == 0:
        return Price(contract, unsolved, shape, _at_expiry(legs, logs), np.zeros(len(logs)))
    # A leg that is knocked out at every spot needs no solve.
    dead = sum(leg.sign * leg.values["rebate"] for leg in legs if not leg.alive(logs).any())
    live = [leg for leg in legs if leg.alive(logs).any()]
    if not live:
        return Price(contract, unsolved, shape, np.full(len(logs), dead), np.zeros(len(logs)))
    leg = live[0]
    refinement = Refinement(live, _probes(leg, logs), tol)
    least = np.full(len(logs), -np.inf if isinstance(contract, Payoff) else 0.0)
    least = leg.payoff(logs) if leg.equation.american else least
    values: list[np.ndarray] = []
    hidden = sum(pieces.hidden for pieces in leg.market.pieces.values())
    for level in refinement.levels(refinement.first):
        parts = np.array([solved.leg.sign * solved.values(refinement.logs) for solved in level])
        values.append(dead + parts.sum(axis=0).reshape(-1, len(logs)))
        if len(values) > 1:
            value, fastest = values[-1][0], _fastest_fall(level[0])
            value = value + refinement.first * _STILL_TO_COME * (value - values[-2][0])
            noise = (_ROUNDING + hidden) * (leg.size + np.abs(parts[:, : len(logs)]).sum(axis=0))
            # A value below what the contract is surely worth is wrong by at least that much.
            error = np.maximum(_estimate(values, fastest), least - value) + noise
            allowed = tol * np.maximum(np.abs(value), _SMALL * leg.size)
            # Where the value is not smooth, two coarse levels may miss the same thing.
            enough = len(values) > 2 or fastest == _SMOOTH or leg.equation.american
            if enough and (error <= np.maximum(allowed, 3 * noise)).all():
                break
    reached = float((error / np.maximum(allowed, np.finfo(float).tiny)).max() * tol)
    for message in caveats(level, logs, allowed, tol, reached):
        warn(message)
    greeks = Greeks(legs, spots, refinement, refinement.first + len(values) - 1)
    return Price(contract, greeks, shape, np.maximum(value, least), error)


def _spots(spot: ArrayLike, assets: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """One row to a spot, and the shape that results take."""
    try:
        given = np.asarray(spot)
        given = given.astype(float) if given.dtype.kind in "fiuO" else np.zeros(0)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if not given.size or not (np.isfinite(given) & (given > 0)).all():
        raise WeakformError(f"spot must be a positive number or an array of them, not {spot!r}.")
    if assets == 2 and given.shape[-1:] != (2,):
        raise WeakformError(f"For two assets, spot is a pair or an (n, 2) array, not {spot!r}.")
    return given.reshape(-1, assets), given.shape[: given.ndim + 1 - assets]


def _at_expiry(legs: list[Leg], logs: np.ndarray) -> np.ndarray:
    values = (
        np.where(leg.alive(logs), leg.payoff(logs), leg.values.get("rebate", 0.0)) for leg in legs
    )
    return sum(leg.sign * value for leg, value in zip(legs, values))  # type: ignore[return-value]


def _probes(leg: Leg, logs: np.ndarray) -> np.ndarray:
    """The spots, then points beside them: two levels may agree at one point by chance."""
    if isinstance(leg.model, TwoAssets):
        widths = np.minimum(math.sqrt(leg.maturity) * np.array(leg.model.volatilities), 0.5)
        offsets = widths * [[0, 0], [0.15, 0], [0, 0.15], [-0.1, -0.1]]
    else:
        offsets = min(leg.market.width(leg.market.home), 0.5) * np.array([[0], [0.12], [-0.09]])
    return (offsets[:, None] + logs).reshape(-1, logs.shape[1])


def _fastest_fall(solved: Solved) -> float:
    """If the change from level to level falls by more than this factor, that is luck."""
    leg = solved.leg
    if solved.jumps_move:
        return _MOVING_JUMP
    uneven = isinstance(leg.model, Heston) or len(leg.market.edges) > 2
    return _KINKED if leg.equation.american or (uneven and leg.barrier is not None) else _SMOOTH


def _estimate(values: list[np.ndarray], fastest: float) -> np.ndarray:
    """The last change. Where changes fall slowly or unevenly, more of them is still to come."""
    changes = [np.abs(new - old).max(axis=0) for old, new in zip(values[-3:], values[-3:][1:])]
    if len(changes) < 2:
        return changes[0] * 1.5
    ratio = np.minimum(changes[1] / np.maximum(changes[0], 1e-300), 0.75)
    return np.maximum(
        changes[1] * np.maximum(1, 1.5 * ratio / (1 - ratio)),
        changes[0] / fastest,
    )
