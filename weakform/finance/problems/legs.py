"""A contract as a sum of legs, each the solution of one problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.finance.contracts import (
    American,
    Barrier,
    Contract,
    Digital,
    European,
    Payoff,
    Rainbow,
)
from weakform.finance.market import Market, parameters
from weakform.finance.models import Model, TwoAssets
from weakform.finance.problems.equations import Equation, K, cash, shared, x, y
from weakform.finance.problems.payoffs import features_of, growth_of, size_of
from weakform.pointwise import as_function

_DATA_TOLERANCES = 1e-10, 1e-5
"""Market data are resolved to a tenth of `tol` within this range, which rounding bounds below."""


@dataclass
class Leg:
    equation: Equation
    market: Market
    size: float
    """That of the payoff near the money, by which small values are judged."""
    values: dict[str, Any]
    """The parameters, K among them."""
    kinks: list[float] = field(default_factory=lambda: [0.0])
    barrier: float | None = None
    """Like the kinks, as log(S / K)."""
    sign: float = 1.0
    growth: float = 0.0
    """The power of the spot that the weight grows by."""
    kind: str | None = None
    """ "call" or "put" for a standard American option; "max" or "min" for a rainbow."""

    @property
    def model(self) -> Model:
        return self.market.model

    @property
    def maturity(self) -> float:
        return self.market.maturity

    @property
    def assets(self) -> int:
        return 1 + isinstance(self.model, TwoAssets)

    @property
    def halves(self) -> bool:
        """Whether each level halves the cells and the steps, so that they can be extrapolated."""
        return self.equation.american and len(self.equation.axes) == 1

    def payoff(self, points: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        """The payoff, or a derivative of it, at points in the equation's coordinates."""
        names = [axis.name for axis in self.equation.axes][: points.shape[1]]
        numbers: dict[str, float] = {
            name: self.values[name] for name in ("K", "cash") if name in self.values
        }
        return as_function(self.equation.payoff, names, "The payoff", numbers, axes)(*points.T)

    def may_exercise(self, logs: np.ndarray, time: float) -> np.ndarray:
        """A call or put is exercised only while its payoff yields more than waiting does:
        elsewhere, a value that touches the payoff does so by its error alone.
        """
        paying = self.payoff(logs) > 0
        if self.kind is None:
            return paying
        r, q = (self.market.sampled(name, 0.0, time) for name in ("r", "q"))
        return paying & ((r - q * np.exp(logs[:, 0])) * (1 if self.kind == "put" else -1) > 0)

    def alive(self, logs: np.ndarray) -> np.ndarray:
        """Which of the log-spots (n, assets) have not hit the barrier."""
        if self.barrier is None:
            return np.ones(len(logs), dtype=bool)
        return (
            logs[:, 0] < self.barrier
            if self.equation.barrier == "right"
            else logs[:, 0] > self.barrier
        )


@cache
def _payoff(kind: str, logarithm: sp.Expr = x) -> sp.Expr:
    underlying = sp.exp(logarithm)
    return K * sp.Max(underlying - 1 if kind == "call" else 1 - underlying, 0)


@cache
def _digital(kind: str) -> sp.Expr:
    return cash * sp.Piecewise((1, x > 0 if kind == "call" else x < 0), (0, True))


def _market(model: Model, strike: float, maturity: float, spots: np.ndarray, tol: float) -> Market:
    tolerance = min(max(tol / 10, _DATA_TOLERANCES[0]), _DATA_TOLERANCES[1])
    return Market(model, strike, maturity).surveyed(np.log(spots / strike), tolerance)


def legs_of(contract: Contract, model: Model, spots: np.ndarray, tol: float) -> list[Leg]:
    two = isinstance(model, TwoAssets)
    if isinstance(contract, Payoff):
        return [_custom(contract, model, spots, tol)]
    if isinstance(contract, Rainbow) != two:
        raise WeakformError(
            f"A {type(contract).__name__} contract cannot be priced with {type(model).__name__}: "
            "Rainbow goes with TwoAssets, and the other contracts with a model of one asset."
        )
    values, call = {**parameters(model), "K": contract.strike}, contract.kind == "call"
    market = _market(model, contract.strike, contract.maturity, spots, tol)

    def leg(
        payoff: sp.Expr,
        weighted: bool,
        more: dict[str, float],
        side: str | None = None,
        **rest: Any,
    ) -> Leg:
        weight = sp.exp(x) if weighted else sp.S.One
        equation = Equation(
            type(model), payoff, weight, isinstance(contract, American), side, market.functions
        )
        return Leg(
            shared(equation),
            market,
            contract.cash if isinstance(contract, Digital) else contract.strike,
            values | more,
            growth=float(weighted),
            **rest,
        )

    if isinstance(contract, Rainbow):
        return [
            Leg(
                _rainbow(contract.kind, contract.on),
                market,
                contract.strike,
                values,
                growth=float(call),
                kind=contract.on,
            )
        ]
    if isinstance(contract, Digital):
        return [leg(_digital(contract.kind), False, {"cash": contract.cash})]
    plain = leg(_payoff(contract.kind), call, {}, kind=contract.kind)
    if isinstance(contract, European | American):
        return [plain]
    assert isinstance(contract, Barrier)
    up, out = contract.knock.startswith("up"), contract.knock.endswith("out")
    # A knock-in is the plain option, less a knock-out that pays the payoff less the rebate.
    more = {"rebate": contract.rebate * out, "cash": contract.rebate * (not out)}
    place = {"barrier": math.log(contract.barrier / contract.strike), "sign": 1.0 if out else -1.0}
    knock_out = leg(
        _payoff(contract.kind) - cash, call and not up, more, "right" if up else "left", **place
    )
    return [knock_out] if out else [knock_out, plain]


@cache
def _rainbow(kind: str, on: str) -> Equation:
    power, extreme = (1, sp.Max) if on == "max" else (-1, sp.Min)
    weight = (sp.exp(power * x) + sp.exp(power * y)) ** power if kind == "call" else sp.S.One
    return Equation(TwoAssets, _payoff(kind, extreme(x, y)), weight, fitted=True)


def _custom(contract: Payoff, model: Model, spots: np.ndarray, tol: float) -> Leg:
    function: sp.Lambda = contract.expression
    axes = (x, y)[: spots.shape[1]]
    if len(function.variables) != len(axes) or function.free_symbols:
        raise WeakformError(
            f"The payoff has {len(function.variables)} variable(s), but must depend on "
            f"{len(axes)} spot(s) and on nothing else. "
            "Put numbers in the place of other symbols, or pass sp.Lambda((S1, S2), expression)."
        )
    middle = float(np.exp(np.log(spots).mean()))
    bends, narrow = features_of(function, middle) if len(axes) == 1 else ([], [])
    strike = contract.strike or (bends[len(bends) // 2] if bends else middle)
    growth = growth_of(function, strike)
    weight = 1 + sum(sp.exp(sp.Rational(growth) * a) for a in axes) if growth else sp.S.One
    market = _market(model, strike, contract.maturity, spots, tol)
    equation = Equation(
        type(model),
        function(*(K * sp.exp(a) for a in axes)),
        weight,
        bool(contract.american),
        None,
        market.functions,
    )
    bends += narrow
    kinks = [math.log(bend / strike) for bend in bends] or [0.0]
    return Leg(
        shared(equation),
        market,
        contract.strike or size_of(function, strike, [middle, *bends]),
        {**parameters(model), "K": strike},
        kinks,
        growth=growth,
    )
