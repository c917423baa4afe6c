"""Refining until a price meets its tolerance, and estimating its error."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from weakform.errors import warn
from weakform.finance.caveats import caveats
from weakform.finance.greeks import Greeks
from weakform.finance.levels.refinement import Refinement
from weakform.finance.levels.valuation import Solved
from weakform.finance.models import Heston, TwoAssets
from weakform.finance.problems.legs import Leg

_ROUNDING, _ROUNDING_AMERICAN = 2e-13, 1e-11
"""What rounding leaves in a solve, over the size of the payoff. Early exercise has finer cells."""
_SMALL = 0.01
"""Below this share of the payoff's size, a price is judged by its absolute error."""
_SMOOTH, _KINKED, _MOVING_JUMP = 1e3, 16.0, 1.0
"""How fast errors can fall: for a smooth value; with an exercise boundary, or a barrier under data
that switch or a variance that may vanish; and with a jump in the volatility that may cross the
cells."""
_STEADY, _OSCILLATING = 0.2, 1.5
"""Beyond this steadiness of the variance, errors along it oscillate, and fall only so fast."""
_ORDERS = 1.0, 3.0
"""An order is taken as it is observed within this range."""


class Valued(NamedTuple):
    """A row to a spot."""

    value: np.ndarray
    error: np.ndarray
    greeks: Greeks

    def in_units(self, units: np.ndarray, power: int) -> Valued:
        """For spots and strikes that are so many times as large. Values grow by a power of that."""
        scale = units**power
        greeks = replace(self.greeks, units=units, power=power)
        return Valued(self.value * scale, self.error * scale, greeks)


def valued(legs: list[Leg], spots: np.ndarray, tol: float, least: float) -> Valued:
    """`least` is a value that the contract is surely worth."""
    logs, unsolved = np.log(spots / legs[0].values["K"]), Greeks(legs, spots, None, 0)
    if legs[0].maturity == 0:
        return Valued(_at_expiry(legs, logs), np.zeros(len(logs)), unsolved)
    # A leg that is knocked out at every spot needs no solve.
    dead = sum(leg.sign * leg.values["rebate"] for leg in legs if not leg.alive(logs).any())
    live = [leg for leg in legs if leg.alive(logs).any()]
    if not live:
        return Valued(np.full(len(logs), dead), np.zeros(len(logs)), unsolved)
    leg = live[0]
    refinement = Refinement(live, _probes(leg, logs), tol)
    at_once = leg.equation.american or leg.today.exercise
    lowest = leg.payoff(logs) if at_once else np.full(len(logs), least)
    values: list[np.ndarray] = []
    hidden = sum(pieces.hidden for pieces in leg.market.pieces.values())
    rounding = _ROUNDING_AMERICAN if leg.equation.american else _ROUNDING
    for level in refinement.levels(refinement.first, refinement.fewest):
        parts = np.array([solved.leg.sign * solved.values(refinement.logs) for solved in level])
        values.append(dead + parts.sum(axis=0).reshape(-1, len(logs)))
        if len(values) < refinement.fewest:
            continue
        fastest = _fastest_fall(level[0])
        if leg.halves and fastest != _MOVING_JUMP:
            value, error = _extrapolated(*values[-3:])
        else:
            value, error = values[-1][0], _estimate(values, fastest)
        noise = (rounding + hidden) * (leg.size + np.abs(parts[:, : len(logs)]).sum(axis=0))
        # A value below what the contract is surely worth is wrong by at least that much.
        error = np.maximum(error, lowest - value) + noise
        allowed = tol * np.maximum(np.abs(value), _SMALL * leg.size)
        # Where the value is not smooth, two coarse levels may miss the same thing.
        enough = len(values) > 2 or fastest == _SMOOTH
        if enough and (error <= np.maximum(allowed, 3 * noise)).all():
            break
    reached = float((error / np.maximum(allowed, np.finfo(float).tiny)).max() * tol)
    for message in caveats(level, logs, allowed, tol, reached):
        warn(message)
    greeks = Greeks(legs, spots, refinement, refinement.first + len(values) - 1)
    return Valued(np.maximum(value, lowest), error, greeks)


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
    if isinstance(leg.model, Heston) and leg.market.steadiness > _STEADY:
        return _OSCILLATING
    uneven = isinstance(leg.model, Heston) or len(leg.market.edges) > 2
    return _KINKED if leg.equation.american or (uneven and (leg.levels or leg.dates)) else _SMOOTH


def _estimate(values: list[np.ndarray], fastest: float) -> np.ndarray:
    """The last change. Where changes fall slowly or unevenly, more of them is still to come."""
    changes = [np.abs(new - old).max(axis=0) for old, new in zip(values[-3:], values[-3:][1:])]
    if len(changes) < 2:
        return changes[0] * 1.5
    ratio = np.minimum(changes[1] / np.maximum(changes[0], 1e-300), 0.75)
    if fastest == _KINKED:
        # Near a kink changes are uneven by chance. Many spots show the rate better than one.
        ratio = np.minimum(ratio, changes[1].sum() / max(changes[0].sum(), 1e-300))
    return np.maximum(
        changes[1] * np.maximum(1, 1.5 * ratio / (1 - ratio)),
        changes[0] / fastest,
    )


def _extrapolated(
    coarse: np.ndarray, middle: np.ndarray, fine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The limit and its error, from three levels that halve the cells and the steps.

    Each has a column to a spot, in which the first row is the spot and the others lie beside it.
    The order is fitted to all rows. The error is by how much the levels depart from the scheme's
    own order, two, and at least a part of the correction.
    """
    earlier, later = middle - coarse, fine - middle
    ratio = (earlier * later).sum(axis=0) / np.maximum((earlier**2).sum(axis=0), 1e-300)
    ratio = ratio.clip(2 ** -_ORDERS[1], 2 ** -_ORDERS[0])
    corrections = later * ratio / (1 - ratio)
    departures = np.abs(4 * later - earlier) / 3
    error = np.maximum(departures, 0.4 * np.abs(corrections)).max(axis=0)
    return fine[0] + corrections[0], error
