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
from weakform.finance.equations import Equation, K, cash, shared, x, y
from weakform.finance.market import Market, parameters
from weakform.finance.models import Model, TwoAssets
from weakform.pointwise import as_function
from weakform.symbolic.smoothness import fronts

_PROBES = np.sinh(np.linspace(-5, 5, 40_001)) / 6
"""Where a payoff is looked at, as logarithms of the spot."""


@dataclass
class Leg:
    equation: Equation
    model: Any
    maturity: float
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
    def market(self) -> Market:
        return Market(self.model, self.values["K"], self.maturity)

    def payoff(self, points: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        """The payoff, or a derivative of it, at points in the equation's coordinates."""
        names = [axis.name for axis in self.equation.axes][: points.shape[1]]
        numbers: dict[str, float] = {
            name: self.values[name] for name in ("K", "cash") if name in self.values
        }
        return as_function(self.equation.payoff, names, "The payoff", numbers, axes)(*points.T)

    def spot_line(self, points: np.ndarray) -> np.ndarray:
        """Nodes by rising spot; for Heston, on the grid line that is nearest to today's
        variance.
        """
        gaps = points[:, 1] - self.model.v0 if points.shape[1] > 1 else np.zeros(len(points))
        line = np.flatnonzero(
            np.abs(gaps - gaps[np.abs(gaps).argmin()]) <= 1e-12 * np.abs(gaps).max()
        )
        return line[np.argsort(points[line, 0])]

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


def legs_of(contract: Contract, model: Model, spots: np.ndarray) -> list[Leg]:
    two = isinstance(model, TwoAssets)
    if isinstance(contract, Payoff):
        return [_custom(contract, model, spots)]
    if isinstance(contract, Rainbow) != two:
        raise WeakformError(
            f"A {type(contract).__name__} contract cannot be priced with {type(model).__name__}: "
            "Rainbow goes with TwoAssets, and the other contracts with a model of one asset."
        )
    values, call = {**parameters(model), "K": contract.strike}, contract.kind == "call"

    def leg(
        payoff: sp.Expr,
        weighted: bool,
        more: dict[str, float],
        side: str | None = None,
        **rest: Any,
    ) -> Leg:
        functions = Market(model, 1.0, 1.0).functions  # type: ignore[arg-type]
        weight = sp.exp(x) if weighted else sp.S.One
        equation = Equation(
            type(model), payoff, weight, isinstance(contract, American), side, functions
        )
        return Leg(
            shared(equation),
            model,
            contract.maturity,
            contract.cash if isinstance(contract, Digital) else contract.strike,
            values | more,
            growth=float(weighted),
            **rest,
        )

    if isinstance(contract, Rainbow):
        return [
            Leg(
                _rainbow(contract.kind, contract.on),
                model,
                contract.maturity,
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
    return Equation(TwoAssets, _payoff(kind, extreme(x, y)), weight)


def _custom(contract: Payoff, model: Model, spots: np.ndarray) -> Leg:
    function, axes = contract.expression, (x, y)[: spots.shape[1]]
    if len(function.variables) != len(axes) or function.free_symbols:
        raise WeakformError(
            f"The payoff has {len(function.variables)} variable(s), but must depend on "
            f"{len(axes)} spot(s) and on nothing else. "
            "Put numbers in the place of other symbols, or pass sp.Lambda((S1, S2), expression)."
        )
    middle = float(np.exp(np.log(spots).mean()))
    bends = _bends(function, middle) if len(axes) == 1 else []
    strike = contract.strike or (bends[len(bends) // 2] if bends else middle)
    far = strike * np.array([1e4, 1e5])
    slanted = [[far] * len(axes), [far, strike + 0 * far], [strike + 0 * far, far]][
        : 2 * len(axes) - 1
    ]
    sizes = np.max(
        [np.abs(as_function(function, len(axes), "The payoff")(*s)) for s in slanted], axis=0
    )
    growth = max(round(2 * math.log10(sizes[1] / sizes[0])) / 2, 0) if sizes.all() else 0
    weight = 1 + sum(sp.exp(sp.Rational(growth) * a) for a in axes) if growth else sp.S.One
    functions = () if isinstance(model, TwoAssets) else Market(model, 1.0, 1.0).functions
    equation = Equation(
        type(model),
        function(*(K * sp.exp(a) for a in axes)),
        weight,
        bool(contract.american),
        None,
        functions,
    )
    bends += _narrow_features(function, middle, bends) if len(axes) == 1 else []
    kinks = [math.log(bend / strike) for bend in bends] or [0.0]
    return Leg(
        shared(equation),
        model,
        contract.maturity,
        contract.strike or _size(function, strike, [middle, *bends]),
        {**parameters(model), "K": strike},
        kinks,
        growth=growth,
    )


def _size(function: sp.Lambda, strike: float, marks: list[float]) -> float:
    """The payoff's mean size within a factor of two of the strike, in its own units."""
    line = np.union1d(strike * np.geomspace(0.5, 2, 64), marks)
    grid = np.meshgrid(*[line] * len(function.variables))
    values = np.abs(as_function(function, len(grid), "The payoff")(*grid))
    for _ in grid:
        values = np.diff(np.log(line)) @ (values[1:] + values[:-1]) / (2 * np.ptp(np.log(line)))
    return float(values) or strike


def _bends(function: sp.Lambda, middle: float) -> list[float]:
    """The spots at which a payoff switches between formulas."""
    from scipy.optimize import brentq

    grid, found = middle * np.exp(_PROBES), set()
    for front in fronts(function.expr, function.variables):
        switch = as_function(sp.Lambda(function.variables, front), 1, "The payoff")
        signs = np.sign(switch(grid))
        for k in np.flatnonzero(signs[1:] != signs[:-1])[:200]:
            found.add(
                float(f"{brentq(switch, grid[k], grid[k + 1], xtol=1e-300, rtol=1e-15):.14g}")
            )
    return sorted(found)


def _narrow_features(function: sp.Lambda, middle: float, bends: list[float]) -> list[float]:
    """Spots across any smooth spike or ramp that is so narrow that quadrature could miss it."""
    from scipy.ndimage import maximum_filter1d

    near = _PROBES[np.abs(_PROBES) < 4]
    values = as_function(function, 1, "The payoff")(middle * np.exp(near))
    curvature = np.abs(np.gradient(np.gradient(values, near), near))
    sharp = curvature > 30 * maximum_filter1d(np.abs(values), 4001) + 1e-9 * curvature.max()
    for place in np.searchsorted(near, np.log(np.array(bends) / middle)):
        sharp[max(place - 3, 0) : place + 3] = False
    chosen = near[sharp]
    return list(middle * np.exp(chosen[:: 1 + len(chosen) // 40]))
