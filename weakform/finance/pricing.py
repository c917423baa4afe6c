"""The call that prices a contract, or a chain of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import WeakformError, require_real
from weakform.finance.accuracy import Valued, valued
from weakform.finance.contracts import Barrier, Contract, Digital, DoubleBarrier, Payoff, positive
from weakform.finance.models import Model, TwoAssets
from weakform.finance.pairs import require_pair, scales
from weakform.finance.problems.decomposition import legs_of
from weakform.finance.result import Price


def price(contract: Contract, model: Model, spot: ArrayLike, *, tol: float = 1e-5) -> Price:
    """The value of a contract today, with its Greeks and an estimate of its error.

    `spot` is a number or an array; for two assets, a pair or an (n, 2) array. It broadcasts with
    an array of strikes. `tol` is relative to the price, or to 1% of the strike (of a digital's
    cash) where the price is smaller. If it cannot be reached, there is a warning, and `error` says
    what was.
    """
    require_pair(contract, model)
    tol = require_real("tol", tol, positive=True)
    spots, shape = _spots(spot, 1 + isinstance(model, TwoAssets))
    if not isinstance(contract.strike, np.ndarray):
        return Price(contract, [(slice(None), _valued(contract, model, spots, tol))], shape)
    numbers = np.arange(len(spots)).reshape(shape)
    numbers, strikes = together({"spot": numbers, "strike": contract.strike})
    spots, shape, strikes = spots[numbers.ravel()], strikes.shape, strikes.ravel()
    if scales(model, contract.maturity) and not isinstance(contract, Barrier | DoubleBarrier):
        # Another strike is the same contract at another spot, in other units.
        one = replace(contract, strike=float(np.sort(strikes)[len(strikes) // 2]))
        units = strikes / one.strike
        found = _valued(one, model, spots / units[:, None], tol)
        return Price(
            contract, [(slice(None), found.in_units(units, not isinstance(one, Digital)))], shape
        )
    parts = [
        (rows, _valued(replace(contract, strike=strike), model, spots[rows], tol))
        for strike in np.unique(strikes)
        for rows in [np.flatnonzero(strikes == strike)]
    ]
    return Price(contract, parts, shape)


def _valued(contract: Contract, model: Model, spots: np.ndarray, tol: float) -> Valued:
    least = -np.inf if isinstance(contract, Payoff) else 0.0
    return valued(legs_of(contract, model, spots, tol), spots, tol, least)


def together(arrays: dict[str, ArrayLike]) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(each)}" for name, each in arrays.items())
        raise WeakformError(
            f"These shapes do not broadcast: {shapes}. For a table, give one of them a new axis, "
            "as in spots[:, None]."
        ) from None


def _spots(spot: ArrayLike, assets: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """One row to a spot, and the shape that results take."""
    given = positive("spot", spot)
    if assets == 2 and given.shape[-1:] != (2,):
        raise WeakformError(f"For two assets, spot is a pair or an (n, 2) array, not {spot!r}.")
    return given.reshape(-1, assets), given.shape[: given.ndim + 1 - assets]
