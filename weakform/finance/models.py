"""Models. Rates are continuously compounded, and time is in years."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from weakform.errors import WeakformError, require_real
from weakform.finance.contracts import SAME_DATE, require_within

MarketDatum: TypeAlias = float | sp.Expr | Callable[..., ArrayLike]
"""A volatility, a rate or a dividend yield: constant, or a function of S and t or of t alone."""


def varies(value: object) -> bool:
    return (
        bool(value.free_symbols or isinstance(value, sp.Lambda))
        if isinstance(value, sp.Basic)
        else callable(value)
    )


class _Schedule(dict):
    """Dividends by their times. It can be hashed, as the model that holds it can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _require_schedule(owner: object, name: str, fractions: bool) -> None:
    if (given := getattr(owner, name)) is None:
        return
    if not hasattr(given, "items"):
        wanted = "{0.5: 0.02}" if fractions else "{0.5: 1.25}"
        raise WeakformError(f"{name} must be a dict by time, such as {wanted}, not {given!r}.")
    found = _Schedule()
    for key, value in given.items():
        time = require_real(f"Each time in {name}, in years from today,", key)
        amount = require_real(f"The entry of {name} at {time:g}", value)
        if time <= 0:
            raise WeakformError(
                f"{name} has the time {time:g}, but must hold only times after today. Leave out a "
                "dividend that has been paid; take one that is due at once off the spot."
            )
        if amount < 0 or (fractions and amount >= 1):
            wanted = "be a fraction from 0 to below 1" if fractions else "not be negative"
            raise WeakformError(f"The entry of {name} at {time:g} must {wanted}, not {value!r}.")
        found[time] = amount
    object.__setattr__(owner, name, found)


@dataclass(frozen=True)
class BlackScholes:
    """One asset. `volatility` may depend on S and t, and `rate` and `dividend` on t.

    Such a value is a SymPy expression in symbols of those names, or a callable of those arguments.
    Today is t = 0. At the times in the two dicts, the spot drops by an amount or by a fraction.
    """

    volatility: Any
    rate: Any
    dividend: Any = 0.0
    cash_dividends: Mapping[float, float] | None = None
    proportional_dividends: Mapping[float, float] | None = None

    def __post_init__(self) -> None:
        _require_schedule(self, "cash_dividends", False)
        _require_schedule(self, "proportional_dividends", True)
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


def _require_market(model: object) -> None:
    for name in ("volatility", "rate", "dividend"):
        if varies(getattr(model, name)):
            raise WeakformError(
                f"{type(model).__name__} takes a number as its {name}. One that varies is "
                "supported only by BlackScholes."
            )
        require_within(model, name, 0 if name == "volatility" else -np.inf, above=True)
    require_within(model, "intensity", 0)


@dataclass(frozen=True)
class Merton:
    """Black and Scholes's asset, whose logarithm also jumps `intensity` times a year, by normal
    amounts.
    """

    volatility: float
    rate: float
    intensity: float
    jump_mean: float
    jump_deviation: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        _require_market(self)
        require_within(self, "jump_mean", -10, 10)
        require_within(self, "jump_deviation", 0, 4)


@dataclass(frozen=True)
class Kou:
    """Black and Scholes's asset, whose logarithm also jumps `intensity` times a year, by
    exponential amounts: with the mean 1 / `up_rate` upwards, or 1 / `down_rate` downwards.
    """

    volatility: float
    rate: float
    intensity: float
    up_probability: float
    up_rate: float
    down_rate: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        _require_market(self)
        require_within(self, "up_probability", 0, 1)
        require_within(self, "down_rate", 0, above=True)
        require_within(self, "up_rate", -np.inf)
        if self.up_rate <= 1:
            raise WeakformError(
                f"up_rate must exceed 1, or the spot has no finite mean; not {self.up_rate!r}. It "
                "is one over the mean jump of the logarithm."
            )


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


Model = BlackScholes | Merton | Kou | TwoAssets | Heston


def drops_of(model: Model, maturity: float) -> list[tuple[float, float, float]]:
    """The time, the cash and the fraction of each dividend until maturity, in no order."""
    if not isinstance(model, BlackScholes):
        return []
    drops = [(time, cash, 0.0) for time, cash in (model.cash_dividends or {}).items()]
    drops += [(time, 0.0, part) for time, part in (model.proportional_dividends or {}).items()]
    return [drop for drop in drops if drop[0] <= maturity * (1 + SAME_DATE) and any(drop[1:])]
