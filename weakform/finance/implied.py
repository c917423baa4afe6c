"""The volatility that a price implies."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import ndtr

from weakform.errors import WeakformError, WeakformWarning, require_real, warn
from weakform.finance.bounds import Convex, bounds_of
from weakform.finance.contracts import Contract, European, numbers_in, positive
from weakform.finance.market import Market
from weakform.finance.models import BlackScholes, Heston, Kou, Merton, Model, TwoAssets
from weakform.finance.pairs import require_pair, scales
from weakform.finance.pricing import price, together

if TYPE_CHECKING:
    from weakform.finance.result import Price

_SPREADS = 1e-4, 12.0
"""The range of the volatility times the root of the maturity that is searched with prices."""
_UNCERTAIN = 1e-3
"""A volatility that is uncertain by more than this share gets a warning."""
_ROUNDING, _BESIDE = 1e-15, 0.02


def implied_volatility(
    value: ArrayLike, contract: Contract, model: Model, spot: ArrayLike, *, tol: float = 1e-6
) -> float | np.ndarray:
    """The constant volatility with which the contract is worth `value`, in place of the model's.

    Rates, dividends and jumps stay; Heston's model becomes Black and Scholes's. `value`, the strike
    and `spot` broadcast. `tol` is that of the prices that are tried.
    """
    flat = _flat(contract, model)
    assert isinstance(contract, Convex)
    tol, given = require_real("tol", tol, positive=True), numbers_in(value)
    if not given.size or not np.isfinite(given).all():
        raise WeakformError(f"value must be a finite number or an array of them, not {value!r}.")
    arrays = together({"value": given, "strike": contract.strike, "spot": positive("spot", spot)})
    shape, (values, strikes, spots) = arrays[0].shape, (each.ravel() for each in arrays)

    def named(k: int) -> str:
        index = ", ".join(map(str, np.unravel_index(k, shape)))
        place = f" at [{index}], with the strike {strikes[k]:g} and the spot {spots[k]:g},"
        return f"The value {values[k]:.10g}{place * bool(shape)}"

    market = Market(flat, 1.0, contract.maturity).surveyed(np.zeros(1), 1e-10)
    lowest, highest = bounds_of(contract, market, strikes, spots)
    if len(outside := np.flatnonzero((values <= lowest) | (values >= highest))):
        k, more = outside[0], f" So are {len(outside) - 1} more." * (len(outside) > 1)
        raise WeakformError(f"{named(k)} is {_beyond(values[k], lowest[k], highest[k])}.{more}")
    plain = European(contract.kind, 1.0, contract.maturity)
    asset, cash = (
        bounds_of(replace(plain, kind=kind), market, strikes, spots)[1] for kind in ("call", "put")
    )
    found, doubts = _black(values - lowest, asset, cash)
    doubts *= _ROUNDING * np.where(lowest > 0, asset + cash, values)
    lognormal = isinstance(flat, BlackScholes) and scales(flat, contract.maturity)
    for k in () if lognormal and isinstance(contract, European) else range(len(values)):
        search = _Search(replace(contract, strike=strikes[k]), flat, spots[k], values[k], tol)
        found[k], doubts[k] = search.run(found[k], named(k))
    root = math.sqrt(contract.maturity)
    if (doubts / found).max() > _UNCERTAIN:
        k = int((doubts / found).argmax())
        warn(
            f"{named(k)} hardly depends on the volatility, so {found[k] / root:.4g} is uncertain "
            f"by {doubts[k] / root:.1g}."
        )
    return (found / root).reshape(shape) if shape else float(found[0] / root)


def _flat(contract: Contract, model: Model) -> BlackScholes | Merton | Kou:
    """The model with some constant volatility."""
    if isinstance(model, Heston):
        model = BlackScholes(1.0, model.rate, model.dividend)
    elif isinstance(model, BlackScholes | Merton | Kou):
        model = replace(model, volatility=1.0)
    require_pair(contract, model)
    if isinstance(model, TwoAssets) or not isinstance(contract, Convex):
        raise WeakformError(
            f"A {type(contract).__name__} has no implied volatility: its value need not rise with "
            "one volatility, so several may give it. European, American, Bermudan and Asian do."
        )
    if not contract.maturity:
        raise WeakformError("A contract that has expired has no implied volatility.")
    return model


def _beyond(value: float, lowest: float, highest: float) -> str:
    if value == lowest:
        return f"at the lower bound of no arbitrage, {lowest:.10g}, which determines no volatility"
    if value < lowest:
        return f"below the lower bound of no arbitrage, {lowest:.10g}, so no volatility gives it"
    return f"not below the upper bound of no arbitrage, {highest:.10g}, so no volatility gives it"


def _black(excess: np.ndarray, asset: np.ndarray, cash: np.ndarray) -> tuple[np.ndarray, ...]:
    """The spread of the log-spot that adds the `excess` to the lower bound in Black's formula, and
    its derivative by that. What is exchanged is worth `asset` and `cash` today.
    """
    small, large = np.minimum(asset, cash), np.maximum(asset, cash)
    distance, logs = np.log(small / large), np.full(len(excess), -16.0)
    for step in 10 * 0.5 ** np.arange(56):
        spread = np.exp(logs)
        d = distance / spread + spread / 2
        logs += np.where(small * ndtr(d) - large * ndtr(d - spread) < excess, step, -step)
    return np.exp(logs), math.sqrt(2 * math.pi) * np.exp(np.minimum(d**2 / 2, 600)) / small


class _Search:
    """For one contract, by pricing it. The unknown is the logarithm of the spread."""

    def __init__(
        self,
        contract: Convex,
        model: BlackScholes | Merton | Kou,
        spot: float,
        value: float,
        tol: float,
    ) -> None:
        self.contract, self.model, self.spot, self.value, self.tol = (
            contract,
            model,
            spot,
            value,
            tol,
        )
        self._tried: dict[float, tuple[Price, list[warnings.WarningMessage]]] = {}

    def _price(self, log: float) -> Price:
        if log not in self._tried:
            model = replace(
                self.model, volatility=math.exp(log) / math.sqrt(self.contract.maturity)
            )
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", WeakformWarning)
                self._tried[log] = price(self.contract, model, self.spot, tol=self.tol), caught
        return self._tried[log][0]

    def _gap(self, log: float) -> float:
        """One that is well within the price's error ends the search."""
        gap = float(self._price(log).value - self.value)
        return gap * float(abs(gap) > self._price(log).error / 10)

    def run(self, guess: float, name: str) -> tuple[float, float]:
        """The spread, and by how much the error of the price leaves it in doubt."""
        low, high = np.log(_SPREADS)
        # Jumps against a small volatility are slow to price, and seldom meant.
        low = low if isinstance(self.model, BlackScholes) else math.log(_SPREADS[0] * 20)
        near = float(np.clip(math.log(guess), low + 2, high - 1))
        step = -0.1 if self._gap(near) > 0 else 0.1
        while self._gap(far := float(np.clip(near + step, low, high))) * step < 0:
            if far in (low, high):
                raise WeakformError(
                    f"{name} is out of the model's reach: even the volatility "
                    f"{math.exp(far) / math.sqrt(self.contract.maturity):.2g} gives "
                    f"{self._price(far).value:.10g}."
                )
            near, step = far, 2.5 * step
        root = optimize.brentq(self._gap, near, far, xtol=1e-9)
        error = float(self._price(root).error)
        for warning in self._tried[root][1]:
            warn(str(warning.message))
        # The slope is least below the root, where the holder may exercise at once.
        slope = abs(self._price(root - _BESIDE).value - self._price(root).value) / _BESIDE
        return math.exp(root), math.exp(root) * error / max(float(slope), error)
