"""Refining until a price meets its tolerance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from weakform.errors import WeakformError, require_real, warn
from weakform.finance.contracts import Contract, Payoff
from weakform.finance.greeks import Greeks
from weakform.finance.legs import Leg, legs_of
from weakform.finance.models import Model, TwoAssets
from weakform.finance.refinement import Refinement
from weakform.finance.result import Price

_ROUNDING = 2e-13
"""What rounding leaves in a solve, over the size of the payoff."""
_SMALL = 0.01
"""Below this share of the payoff's size, a price is judged by its absolute error."""
_STILL_TO_COME = 0.75
"""In one dimension, an American's error keeps its sign and falls by about 0.43 from level to
level. So this share of the last change, 0.43 / (1 - 0.43), is still to come."""


def price(contract: Contract, model: Model, spot: Any, *, tol: float = 1e-5) -> Price:
    """The value of a contract today, with its Greeks and an estimate of its error.

    `spot` is a number or an array; for two assets, a pair or an (n, 2) array. `tol` is relative to
    the price, or to 1% of the strike (of a digital's cash) where the price is smaller. If it cannot
    be reached, there is a warning, and `error` says what was.
    """
    for name, value, kind in (("contract", contract, Contract), ("model", model, Model)):
        if not isinstance(value, kind):
            known = ", ".join(each.__name__ for each in kind.__args__)
            raise WeakformError(f"{name} must be one of {known}, not {value!r}.")
    tol = require_real("tol", tol, positive=True)
    spots, shape = _spots(spot, 1 + isinstance(model, TwoAssets))
    legs = legs_of(contract, model, spots)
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
    for level in refinement.levels(refinement.first):
        parts = np.array([own.leg.sign * own.values(refinement.logs) for own in level])
        values.append(dead + parts.sum(axis=0).reshape(-1, len(logs)))
        if len(values) > 1:
            value = values[-1][0]
            value = value + refinement.first * _STILL_TO_COME * (value - values[-2][0])
            noise = _ROUNDING * (leg.size + np.abs(parts[:, : len(logs)]).sum(axis=0))
            # A value below what the contract is surely worth is wrong by at least that much.
            error = np.maximum(_estimate(values, leg.equation.american), least - value) + noise
            allowed = tol * np.maximum(np.abs(value), _SMALL * leg.size)
            if (error <= np.maximum(allowed, 3 * noise)).all():
                break
    if (error > allowed).any():
        reached = float((error / allowed).max() * tol)
        warn(f"tol={tol:g} was not reached: the estimated relative error is {reached:.1e}.")
    greeks = Greeks(legs, spots, refinement, refinement.first + len(values) - 1)
    return Price(contract, greeks, shape, np.maximum(value, least), error)


def _spots(spot: Any, assets: int) -> tuple[np.ndarray, tuple[int, ...]]:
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
        offsets = min(leg.market.width(0.0), 0.5) * np.array([[0], [0.12], [-0.09]])
    return (offsets[:, None] + logs).reshape(-1, logs.shape[1])


def _estimate(values: list[np.ndarray], american: bool) -> np.ndarray:
    """The last change. Where changes fall slowly or unevenly, more of them is still to come."""
    changes = [np.abs(new - old).max(axis=0) for old, new in zip(values[-3:], values[-3:][1:])]
    if len(changes) < 2:
        return changes[0] * 1.5
    ratio = np.minimum(changes[1] / np.maximum(changes[0], 1e-300), 0.75)
    return np.maximum(
        changes[1] * np.maximum(1, 1.5 * ratio / (1 - ratio)),
        changes[0] / (16 if american else 1e3),
    )
