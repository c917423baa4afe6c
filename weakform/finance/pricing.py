"""The call that prices a contract."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import WeakformError, require_real
from weakform.finance.accuracy import valued
from weakform.finance.contracts import Contract, Payoff
from weakform.finance.models import Model, TwoAssets
from weakform.finance.problems.legs import legs_of
from weakform.finance.result import Price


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
    found = valued(legs, spots, tol, -np.inf if isinstance(contract, Payoff) else 0.0)
    return Price(contract, found.greeks, shape, found.value, found.error)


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
