"""Refining until a price meets its tolerance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from weakform.errors import WeakformError, require_real, warn
from weakform.finance.contracts import Contract
from weakform.finance.legs import Leg, legs_of
from weakform.finance.models import Model, TwoAssets
from weakform.finance.resolution import resolution
from weakform.finance.result import Price
from weakform.finance.valuation import Solved

_LEVELS = 12
_MOST_WORK = 12.0
_ROUNDING = 2e-13


def price(contract: Contract, model: Model, spot: Any, *, tol: float = 1e-5) -> Price:
    """The value of a contract today, with its Greeks and an estimate of its error.

    `spot` is a number or an array; for two assets, a pair or an (n, 2) array. `tol` is relative to
    the price, or to 1% of the strike where the price is smaller. If it cannot be reached, there is
    a warning, and `error` says what was.
    """
    for name, value, kind in (("contract", contract, Contract), ("model", model, Model)):
        if not isinstance(value, kind):
            known = ", ".join(each.__name__ for each in kind.__args__)
            raise WeakformError(f"{name} must be one of {known}, not {value!r}.")
    tol = require_real("tol", tol, positive=True)
    spots, shape = _spots(spot, 1 + isinstance(model, TwoAssets))
    legs = legs_of(contract, model, spots)
    strike = legs[0].values["K"]
    logs = np.log(spots / strike)
    if contract.maturity == 0:
        return Price(contract, legs, [], spots, shape, _at_expiry(legs, logs), np.zeros(len(logs)))
    # A leg that is knocked out at every spot needs no solve.
    dead = sum(leg.sign * leg.values["rebate"] for leg in legs if not leg.alive(logs).any())
    live = [leg for leg in legs if leg.alive(logs).any()]
    if not live:
        return Price(
            contract, legs, [], spots, shape, np.full(len(logs), dead), np.zeros(len(logs))
        )
    probes = _probes(live[0], logs)
    free_boundary = live[0].equation.american and len(live[0].equation.axes) == 1
    solved: list[Solved] = []
    values: list[np.ndarray] = []
    for level in range(_LEVELS):
        earlier: list[Any] = [own.solution for own in solved] or [None] * len(live)
        finer = [
            Solved(leg, resolution(leg, probes[leg.alive(probes)], level, tol, before))
            for leg, before in zip(live, earlier)
        ]
        if len(values) > 1 and max(map(_work, finer)) > _MOST_WORK:
            break
        solved = finer
        parts = np.array([own.leg.sign * own.derivatives(probes)[()] for own in solved])
        values.append(dead + parts.sum(axis=0).reshape(-1, len(logs)))
        if level == 0 and free_boundary:
            values.clear()
        if len(values) > 1:
            noise = _ROUNDING * (strike + np.abs(parts[:, : len(logs)]).sum(axis=0))
            error = _estimate(values, live[0].equation.american) + noise
            allowed = tol * np.maximum(np.abs(values[-1][0]), 0.01 * strike)
            if (error <= np.maximum(allowed, 3 * noise)).all():
                break
    if (error > allowed).any():
        reached = float((error / allowed).max() * tol)
        warn(f"tol={tol:g} was not reached: the estimated relative error is {reached:.1e}.")
    value = values[-1][0]
    if free_boundary:
        # From one level to the next the error falls by about 0.43, and keeps its sign.
        value = np.maximum(value + 0.75 * (value - values[-2][0]), live[0].payoff(logs))
    return Price(contract, legs, solved, spots, shape, value, error)


def _work(solved: Solved) -> float:
    equation = solved.leg.equation
    return solved.resolution.work * (12 if equation.american else 4 if equation.functions else 1)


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
