"""Contracts. Time is in years."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import sympy as sp

from weakform.errors import WeakformError, require_choice, require_real
from weakform.symbolic.intake import as_scalar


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


@dataclass(frozen=True)
class _Option:
    kind: str
    strike: float
    maturity: float

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ("call", "put"))
        require_within(self, "strike", 0, above=True)
        require_within(self, "maturity", 0)


@dataclass(frozen=True)
class European(_Option):
    """A "call" or "put" that is exercised at maturity."""


@dataclass(frozen=True)
class American(_Option):
    """A "call" or "put" that may be exercised at any time."""


@dataclass(frozen=True)
class Digital(_Option):
    """Pays `cash` at maturity if the spot is then above the strike ("call") or below it ("put")."""

    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, "cash", 0)


@dataclass(frozen=True)
class Barrier(_Option):
    """`knock` is "up-out", "up-in", "down-out" or "down-in"; the barrier is watched continuously.

    A knock-out pays its rebate at the hit, and a knock-in at maturity if there was no hit.
    """

    barrier: float
    knock: str
    rebate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("knock", self.knock, ("up-out", "up-in", "down-out", "down-in"))
        require_within(self, "barrier", 0, above=True)
        require_within(self, "rebate", 0)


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


Contract = European | American | Digital | Barrier | Rainbow | Payoff
