"""Each contract as a sum of legs."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.finance.contracts import (
    American,
    Asian,
    Barrier,
    Contract,
    Digital,
    DoubleBarrier,
    Payoff,
    Rainbow,
)
from weakform.finance.market import Market, parameters
from weakform.finance.models import Kou, Model, TwoAssets
from weakform.finance.problems.dates import dates_of
from weakform.finance.problems.equations import Equation, K, cash, shared, x, y
from weakform.finance.problems.legs import Leg
from weakform.finance.problems.payoffs import (
    features_of,
    growth_of,
    pole_of,
    ridge_of,
    seams_of,
    size_of,
)

_LEAST_UP_RATE = 1.1
_DATA_TOLERANCES = 1e-10, 1e-5
"""Market data are resolved to a tenth of `tol` within this range, which rounding bounds below."""


@cache
def _payoff(kind: str, logarithm: sp.Expr = x) -> sp.Expr:
    underlying = sp.exp(logarithm)
    return K * sp.Max(underlying - 1 if kind == "call" else 1 - underlying, 0)


@cache
def _digital(kind: str) -> sp.Expr:
    return cash * sp.Piecewise((1, x > 0 if kind == "call" else x < 0), (0, True))


def _market(model: Model, strike: float, maturity: float, spots: np.ndarray, tol: float) -> Market:
    if isinstance(model, Kou) and model.up_rate < _LEAST_UP_RATE and model.intensity:
        raise WeakformError(
            f"With an up_rate below {_LEAST_UP_RATE:g}, the mean of the spot comes from jumps so "
            "large that they overflow."
        )
    tolerance = min(max(tol / 10, _DATA_TOLERANCES[0]), _DATA_TOLERANCES[1])
    return Market(model, strike, maturity).surveyed(np.log(spots / strike), tolerance)


@cache
def _weight(constant: bool, power: float) -> sp.Expr:
    return sp.exp(sp.Rational(power) * x) + int(constant) if power else sp.S.One


def legs_of(contract: Contract, model: Model, spots: np.ndarray, tol: float) -> list[Leg]:
    """For one strike."""
    if isinstance(contract, Payoff):
        return [_custom(contract, model, spots, tol)]
    kind, strike, call = contract.kind, contract.strike, float(contract.kind == "call")
    values = {**parameters(model), "K": strike, "T": contract.maturity}
    market = _market(model, strike, contract.maturity, spots, tol)
    if isinstance(contract, Rainbow):
        equation = _rainbow(kind, contract.on)
        return [
            Leg(
                equation,
                market,
                strike,
                values,
                growth=call,
                ridge=1 if contract.on == "max" else -1,
            )
        ]
    dates = dates_of(contract, model, strike, False)
    equation = Equation(
        type(model),
        _payoff(kind),
        _weight(False, call),
        american=isinstance(contract, American),
        functions=market.functions,
        handed=bool(dates),
        averages=kind if isinstance(contract, Asian) else None,
    )
    if isinstance(contract, Digital):
        equation = shared(replace(equation, payoff=_digital(kind), weight=sp.S.One))
        return [Leg(equation, market, contract.cash, values | {"cash": contract.cash}, dates=dates)]
    plain = Leg(shared(equation), market, strike, values, dates=dates, growth=call, kind=kind)
    if not isinstance(contract, Barrier | DoubleBarrier):
        return [plain]
    knock_out = _knock_out(contract, plain)
    return [knock_out] if knock_out.sign > 0 else [knock_out, plain]


def _knock_out(contract: Barrier | DoubleBarrier, plain: Leg) -> Leg:
    """A knock-in is the plain option, less a knock-out that pays the payoff less the rebate."""
    out, watched, rebate = contract.knock.endswith("out"), False, 0.0
    if isinstance(contract, DoubleBarrier):
        levels = {"left": contract.lower, "right": contract.upper}
    else:
        levels = {"right" if contract.knock.startswith("up") else "left": contract.barrier}
        watched, rebate = contract.monitoring is not None, contract.rebate
    logs = {side: math.log(level / contract.strike) for side, level in levels.items()}
    dates = dates_of(contract, plain.model, contract.strike, watched)
    equation = Equation(
        type(plain.model),
        plain.equation.payoff - cash,
        # Over the spot alone, a rebate would be unbounded where the spot is small.
        _weight(bool(rebate) and (watched or "left" not in levels), plain.growth),
        barriers=() if watched else tuple(levels),
        functions=plain.market.functions,
        handed=bool(dates),
        watched=watched,
    )
    return replace(
        plain,
        equation=shared(equation),
        values=plain.values | {"rebate": rebate * out, "cash": rebate * (not out)},
        barriers=(logs.get("left", -math.inf), logs.get("right", math.inf)),
        dates=dates,
        sign=1.0 if out else -1.0,
        kind=None,
    )


@cache
def _rainbow(kind: str, on: str) -> Equation:
    power, extreme = (1, sp.Max) if on == "max" else (-1, sp.Min)
    weight = (sp.exp(power * x) + sp.exp(power * y)) ** power if kind == "call" else sp.S.One
    return Equation(TwoAssets, _payoff(kind, extreme(x, y)), weight, handed=True)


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
    ridge = ridge_of(function, middle) if len(axes) == 2 and contract.american else 0
    first = function.variables[0]
    line = sp.Lambda(first, function(first, first)) if ridge else function
    bends, narrow = features_of(line, middle) if len(line.variables) == 1 else ([], [])
    strike = contract.strike or (bends[len(bends) // 2] if bends else middle)
    growth = growth_of(function, strike)
    weight = 1 + sum(sp.exp(sp.Rational(growth) * a) for a in axes) if growth else sp.S.One
    market = _market(model, strike, contract.maturity, spots, tol)
    if market.jumps and not np.isfinite(market.jumps.moment(growth)):
        raise WeakformError(
            f"The payoff grows like S**{growth:g}, so it has no finite value unless up_rate "
            f"exceeds {growth:g}."
        )
    if market.jumps and not np.isfinite(market.jumps.moment(-(pole := pole_of(function, strike)))):
        raise WeakformError(
            f"The payoff grows like S**-{pole:g} towards zero, so it has no finite value unless "
            f"down_rate exceeds {pole:g}."
        )
    dates = dates_of(contract, model, strike, False)
    equation = Equation(
        type(model),
        function(*(K * sp.exp(a) for a in axes)),
        weight,
        american=bool(contract.american),
        functions=market.functions,
        handed=bool(dates),
    )
    bends += narrow
    kinks = [math.log(bend / strike) for bend in bends] or [0.0]
    return Leg(
        shared(equation),
        market,
        contract.strike or size_of(function, strike, [middle, *bends]),
        {**parameters(model), "K": strike},
        kinks,
        dates=dates,
        seams=seams_of(function, strike, kinks) if len(axes) == 1 else np.zeros(0),
        growth=growth,
        ridge=ridge,
    )
