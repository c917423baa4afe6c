"""A model as numbers: its parameters, and how far and how fast it moves the spot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.finance.models import BlackScholes, Heston, Model, varies
from weakform.pointwise import as_function

_NAMES = {"sigma": "volatility", "r": "rate", "q": "dividend"}
_FARTHEST = 60.0


def _arguments(name: str, value: Any) -> tuple[str, ...]:
    if name != "sigma":
        return ("t",)
    if isinstance(value, sp.Basic) and not isinstance(value, sp.Lambda):
        return tuple(sorted(symbol.name for symbol in value.free_symbols))
    return ("S", "t")


@dataclass(frozen=True)
class Market:
    """For one asset, over the life of a contract whose strike is the unit of the spot."""

    model: BlackScholes | Heston
    strike: float
    maturity: float

    @property
    def functions(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        given = {name: getattr(self.model, field, 0) for name, field in _NAMES.items()}
        return tuple(
            (name, _arguments(name, value)) for name, value in given.items() if varies(value)
        )

    def sampled(self, name: str, x: Any, t: Any) -> Any:
        """sigma, r or q at log-spots and times."""
        value = getattr(self.model, _NAMES[name])
        if not varies(value):
            return value
        names = _arguments(name, value)
        arrays = np.broadcast_arrays(self.strike * np.exp(x), t)
        values = as_function(value, names, f"The {_NAMES[name]}")(
            *(arrays[n == "t"] for n in names)
        )
        if name == "sigma" and values.min() <= 0:
            raise WeakformError(
                f"The volatility must be positive, but it reaches {values.min():.3g}."
            )
        return values

    @property
    def times(self) -> np.ndarray:
        return (np.arange(16) + 0.5) / 16 * self.maturity

    def mean(self, name: str) -> float:
        return (
            float(np.mean(self.sampled(name, 0.0, self.times)))
            if self.functions
            else getattr(self.model, _NAMES[name])
        )

    def variance(self, x: float) -> float:
        """The expected mean square of the volatility, for a spot that stays at x."""
        model = self.model
        if isinstance(model, Heston):
            return (
                model.theta
                + (model.v0 - model.theta) * _faded(model.kappa, self.maturity) / self.maturity
            )
        return (
            float(np.mean(self.sampled("sigma", x, self.times) ** 2))
            if varies(model.volatility)
            else model.volatility**2
        )

    def width(self, x: float) -> float:
        """The narrowest width into which a kink at x spreads."""
        width, model = math.sqrt(self.variance(x) * self.maturity), self.model
        if isinstance(model, Heston) and model.xi > 0:
            # Paths on which the variance dies out keep the kink sharp.
            fed = model.v0 + model.kappa * model.theta * self.maturity
            return min(
                width, max(1.5 * fed / model.xi * math.sqrt(1.05 - model.rho**2), width / 50)
            )
        return width

    def top_variance(self, deviations: float) -> float:
        """What Heston's variance exceeds about as rarely as a normal variable the `deviations`."""
        model = self.model
        assert isinstance(model, Heston)
        kappa = model.kappa - max(model.rho, 0) * model.xi
        scale = model.xi**2 / 4 * _faded(max(kappa, -1 / self.maturity), self.maturity)
        return (
            math.sqrt(1.2 * max(model.v0, model.theta)) + 0.9 * deviations * math.sqrt(scale)
        ) ** 2

    def reach(self, start: float, side: int, deviations: float) -> float:
        """How far the log-spot gets from `start` by its randomness alone, but for rare paths."""
        root = math.sqrt(self.maturity)
        if isinstance(self.model, Heston):
            variance = 0.6 * self.variance(start) + 0.4 * self.top_variance(deviations)
            return min(
                deviations * math.sqrt(variance) * root + variance * self.maturity / 2, _FARTHEST
            )
        if not varies(self.model.volatility):
            return deviations * self.model.volatility * root
        distance = 0.0
        for _ in range(24):
            distance += deviations / 24 * root * math.sqrt(self.variance(start + side * distance))
            if distance > _FARTHEST / 3 + deviations * root:
                return _FARTHEST / 3 + deviations * root
        return distance

    def breaks(self) -> list[float]:
        """The times at which a parameter jumps."""
        found: list[float] = []
        for name, arguments in self.functions:
            if "t" in arguments:
                found += _breaks(lambda t, name=name: self.sampled(name, 0.0, t), self.maturity)
        return sorted(found)


def _faded(kappa: float, time: float) -> float:
    return -math.expm1(-kappa * time) / kappa if abs(kappa * time) > 1e-9 else time


def _breaks(function: Any, end: float) -> list[float]:
    """Bisect wherever a sample's step differs from its neighbours' far more than is usual."""
    t = np.linspace(0, end, 2049)
    values = function(t)
    steps = np.abs(np.diff(values))
    around = np.pad(steps, 1, mode="reflect")
    where = np.flatnonzero(
        steps > 3 * np.maximum(around[:-2], around[2:]) + 1e-12 * np.abs(values).max()
    )
    low, high = t[where], t[where + 1]
    for _ in range(32 if len(where) else 0):
        middle = (low + high) / 2
        left = np.abs(function(middle) - values[where]) > np.abs(
            function(middle) - values[where + 1]
        )
        low, high = np.where(left, low, middle), np.where(left, middle, high)
    return low.tolist()


def _with_arguments(value: Any) -> Any:
    if isinstance(value, sp.Basic) and not isinstance(value, sp.Lambda):
        return sp.Lambda(tuple(sorted(value.free_symbols, key=str)), value)
    return value


def parameters(model: Model) -> dict[str, Any]:
    """By the names that the equations use."""
    if isinstance(model, BlackScholes):
        values = {name: _with_arguments(getattr(model, field)) for name, field in _NAMES.items()}
        return values | {f"{name}_shift": 0.0 for name, value in values.items() if varies(value)}
    if isinstance(model, Heston):
        own = {name: getattr(model, name) for name in ("kappa", "theta", "xi", "rho")}
        return own | {"r": model.rate, "q": model.dividend}
    pairs = zip(("sigma_1", "sigma_2", "q_1", "q_2"), (*model.volatilities, *model.dividends))
    return dict(pairs) | {"rho": model.correlation, "r": model.rate}
