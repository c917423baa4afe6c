"""Contracts. Time is in years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import sympy as sp

from weakform.errors import WeakformError, require_choice, require_real
from weakform.symbolic.intake import as_scalar

SAME_DATE = 1e-12
"""Times that differ by no more than this share of the maturity are one date."""


def require_within(
    owner: object, name: str, low: float, high: float = float("inf"), *, above: bool = False
) -> None:
    """Make a field of a frozen dataclass a float in a range; with `above`, beyond its low end."""
    value = require_real(name, getattr(owner, name))
    if not low <= value <= high or (above and value == low):
        wanted = (
            f"lie in [{low:g}, {high:g}]"
            if high < float("inf")
            else "be positive"
            if above
            else "not be negative"
        )
        raise WeakformError(f"{name} must {wanted}, not {value!r}.")
    object.__setattr__(owner, name, value)


def numbers_in(given: object) -> np.ndarray:
    """As a new array of floats, which is empty if they are no real numbers."""
    try:
        array = np.asarray(given)
        text = array.dtype.kind == "O" and any(isinstance(each, str) for each in array.flat)
        return array.astype(float) if array.dtype.kind in "fiuO" and not text else np.zeros(0)
    except (TypeError, ValueError):
        return np.zeros(0)


def positive(name: str, given: object) -> np.ndarray:
    array = numbers_in(given)
    if not array.size or not (np.isfinite(array) & (array > 0)).all():
        raise WeakformError(f"{name} must be a positive number or an array of them, not {given!r}.")
    return array


def _require_terms(owner: Any) -> None:
    """The kind, and one strike or an array of them."""
    require_choice("kind", owner.kind, ("call", "put"))
    if not isinstance(owner.strike, Sequence) and not getattr(owner.strike, "ndim", 0):
        return require_within(owner, "strike", 0, above=True)
    strikes = positive("strike", owner.strike)
    strikes.flags.writeable = False
    object.__setattr__(owner, "strike", strikes)


def _require_dates(owner: object, name: str) -> tuple[float, ...]:
    """Make a field a rising tuple of times."""
    times = numbers_in(given := getattr(owner, name))
    if times.ndim != 1 or not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise WeakformError(
            f"{name} must be a list of times in years from today, none negative, not {given!r}."
        )
    object.__setattr__(owner, name, dates := tuple(np.unique(times).tolist()))
    return dates


@dataclass(frozen=True)
class _Option:
    kind: str
    strike: Any
    maturity: float

    def __post_init__(self) -> None:
        _require_terms(self)
        require_within(self, "maturity", 0)


@dataclass(frozen=True)
class European(_Option):
    """A "call" or "put" that is exercised at maturity."""


@dataclass(frozen=True)
class American(_Option):
    """A "call" or "put" that may be exercised at any time."""


@dataclass(frozen=True)
class Bermudan:
    """A "call" or "put" that may be exercised on its `dates`. The last is the maturity."""

    kind: str
    strike: Any
    dates: Sequence[float]

    def __post_init__(self) -> None:
        _require_terms(self)
        _require_dates(self, "dates")

    @property
    def maturity(self) -> float:
        return self.dates[-1]


@dataclass(frozen=True)
class Asian(_Option):
    """A "call" or "put" on the arithmetic mean of the spot from today to maturity."""


@dataclass(frozen=True)
class Digital(_Option):
    """Pays `cash` at maturity if the spot is then above the strike ("call") or below it ("put")."""

    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, "cash", 0)


@dataclass(frozen=True)
class Barrier(_Option):
    """`knock` is "up-out", "up-in", "down-out" or "down-in". The barrier is watched at all times,
    or only at those in `monitoring`.

    A knock-out pays its rebate at the hit, and a knock-in at maturity if there was no hit.
    """

    barrier: float
    knock: str
    rebate: float = 0.0
    monitoring: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("knock", self.knock, ("up-out", "up-in", "down-out", "down-in"))
        require_within(self, "barrier", 0, above=True)
        require_within(self, "rebate", 0)
        if self.monitoring is not None:
            last = _require_dates(self, "monitoring")[-1]
            if last > self.maturity * (1 + SAME_DATE):
                raise WeakformError(
                    f"monitoring has the date {last:g}, after the maturity {self.maturity:g}."
                )


@dataclass(frozen=True)
class DoubleBarrier(_Option):
    """It is knocked "out" or "in" once the spot leaves the range from `lower` to `upper`."""

    lower: float
    upper: float
    knock: str = "out"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("knock", self.knock, ("out", "in"))
        require_within(self, "lower", 0, above=True)
        require_within(self, "upper", 0, above=True)
        if self.upper <= self.lower:
            raise WeakformError(f"lower, {self.lower:g}, must be below upper, {self.upper:g}.")


@dataclass(frozen=True)
class Rainbow(_Option):
    """A European call or put on the larger ("max") or the smaller ("min") of two assets."""

    on: str

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("on", self.on, ("max", "min"))


def _function(symbols: tuple[sp.Symbol, ...], expression: sp.Expr) -> sp.Lambda:
    stems = {symbol.name[:-1] for symbol in symbols}
    if len(symbols) == 2 and len(stems) > 1:
        raise WeakformError(
            f"The names in {expression} do not tell which is the first spot. Call them S1 and S2, "
            "or pass sp.Lambda((first, second), expression)."
        )
    return sp.Lambda(symbols, expression)


@dataclass(frozen=True)
class Payoff:
    """Any payoff: a SymPy expression in the spot, or in S1 and S2, or an `sp.Lambda`.

    `strike` only sets the scale for `tol`; by default that is the payoff's size near the money.
    """

    expression: sp.Expr | sp.Lambda | float
    maturity: float
    _: KW_ONLY
    american: bool = False
    strike: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.expression, sp.Lambda):
            expression = as_scalar(self.expression)
            symbols = tuple(sorted(expression.free_symbols, key=str)) or (sp.Symbol("S"),)
            object.__setattr__(self, "expression", _function(symbols, expression))
        require_within(self, "maturity", 0)
        if self.strike is not None:
            require_within(self, "strike", 0, above=True)


Contract = (
    European | American | Bermudan | Asian | Digital | Barrier | DoubleBarrier | Rainbow | Payoff
)
