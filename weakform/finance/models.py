"""Models. Rates are continuously compounded, and time is in years."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from weakform.errors import WeakformError, require_real
from weakform.finance.contracts import require_within

MarketDatum: TypeAlias = float | sp.Expr | Callable[..., ArrayLike]
"""A volatility, a rate or a dividend yield: constant, or a function of S and t or of t alone."""
Quantity: TypeAlias = float | np.ndarray | sp.Expr
"""A generator acts on symbols to state the equation, and on numbers to give theta."""
Derivative = Callable[..., Quantity]
"""The value, differentiated along some axes: logarithms of the spots, then the variance."""


def varies(value: object) -> bool:
    return (
        bool(value.free_symbols or isinstance(value, sp.Lambda))
        if isinstance(value, sp.Basic)
        else callable(value)
    )


@dataclass(frozen=True)
class BlackScholes:
    """One asset. `volatility` may depend on S and t, and `rate` and `dividend` on t.

    Such a value is a SymPy expression in symbols of those names, or a callable of those arguments.
    Today is t = 0.
    """

    volatility: Any
    rate: Any
    dividend: Any = 0.0

    def __post_init__(self) -> None:
        for name, allowed in (("volatility", ("S", "t")), ("rate", ("t",)), ("dividend", ("t",))):
            value = getattr(self, name)
            if not varies(value):
                require_within(self, name, 0 if name == "volatility" else -np.inf, above=True)
            elif stray := {symbol.name for symbol in getattr(value, "free_symbols", ())} - set(
                allowed
            ):
                raise WeakformError(
                    f"{name} may depend on {' and '.join(allowed)}, not on {min(stray)}."
                )

    @staticmethod
    def _generator(d: Derivative, sigma: Quantity, r: Quantity, q: Quantity) -> Quantity:
        return sigma**2 / 2 * (d(0, 0) - d(0)) + (r - q) * d(0) - r * d()


@dataclass(frozen=True)
class TwoAssets:
    """Two correlated assets, each as in `BlackScholes`, with constant parameters."""

    volatilities: Sequence[float] | np.ndarray
    correlation: float
    rate: float
    dividends: Sequence[float] | np.ndarray = (0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("volatilities", "dividends"):
            pair = getattr(self, name)
            if not hasattr(pair, "__len__") or len(pair) != 2:
                raise WeakformError(f"{name} must be a pair of numbers, not {pair!r}.")
            what = f"Each of the {name}" + " (a volatility)" * (name == "volatilities")
            numbers = (require_real(what, value, positive=name == "volatilities") for value in pair)
            object.__setattr__(self, name, tuple(numbers))
        require_within(self, "correlation", -1, 1)
        require_within(self, "rate", -np.inf)

    @staticmethod
    def _generator(
        d: Derivative,
        sigma_1: Quantity,
        sigma_2: Quantity,
        rho: Quantity,
        r: Quantity,
        q_1: Quantity,
        q_2: Quantity,
    ) -> Quantity:
        first = sigma_1**2 / 2 * (d(0, 0) - d(0)) + (r - q_1) * d(0)
        second = sigma_2**2 / 2 * (d(1, 1) - d(1)) + (r - q_2) * d(1)
        return first + second + rho * sigma_1 * sigma_2 * d(0, 1) - r * d()


@dataclass(frozen=True)
class Heston:
    """The variance starts at `v0` and follows dv = kappa (theta - v) dt + xi sqrt(v) dW.

    `rho` is its correlation with the asset. The Feller condition need not hold.
    """

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    rate: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        for name in ("v0", "kappa", "theta", "xi"):
            require_within(self, name, 0)
        require_within(self, "rho", -1, 1)
        for name in ("rate", "dividend"):
            require_within(self, name, -np.inf)
        if self.v0 + self.kappa * self.theta == 0:
            raise WeakformError("With v0 and kappa * theta both zero, the variance stays zero.")

    @staticmethod
    def _generator(
        d: Derivative,
        v: Quantity,
        kappa: Quantity,
        theta: Quantity,
        xi: Quantity,
        rho: Quantity,
        r: Quantity,
        q: Quantity,
    ) -> Quantity:
        spread = v / 2 * (d(0, 0) - d(0) + 2 * rho * xi * d(0, 1) + xi**2 * d(1, 1))
        return spread + (r - q) * d(0) + kappa * (theta - v) * d(1) - r * d()


Model = BlackScholes | TwoAssets | Heston
