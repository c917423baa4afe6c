"""The problem behind a price.

Its coordinates are x = log(S / K) + c (T - t) for each asset, where the speed c of the frame takes
out the drift, and Heston's variance v. Its unknown w is the value divided by a weight that grows
as the payoff does, so that it stays bounded.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
import sympy as sp

from weakform.driver.generating import generate
from weakform.finance.models import BlackScholes, Heston, Quantity, TwoAssets
from weakform.modules.manifest import Manifest
from weakform.pointwise import Function, as_function
from weakform.runtime.solving.solver import Solver, manifest_of
from weakform.symbolic.problem import Problem, model_of, with_model

Value = TypeVar("Value")

x, y, v, t, K, T, rebate, cash = sp.symbols("x y v t K T rebate cash")

AXES: dict[type, tuple[sp.Symbol, ...]] = {BlackScholes: (x,), TwoAssets: (x, y), Heston: (x, v)}
_PARAMETERS = {
    BlackScholes: "sigma r q",
    TwoAssets: "sigma_1 sigma_2 rho r q_1 q_2",
    Heston: "v kappa theta xi rho r q",
}


@dataclass(frozen=True)
class Equation:
    """What decides the generated code. All else is a parameter."""

    model: type
    payoff: sp.Expr
    weight: sp.Expr = sp.S.One
    american: bool = False
    barrier: str | None = None
    """The side of the mesh on which the value is `rebate`."""
    functions: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The parameters that are functions, and the names of their arguments."""
    fitted: bool = False
    """Whether the mesh follows every kink of a payoff on two assets. The solver would search the
    cells along the diagonal for them, so it is given the function `payoff`, not a formula."""
    _solvers: dict[tuple[str, int, str], Solver] = field(default_factory=dict, compare=False)
    _weights: dict[tuple, Function] = field(default_factory=dict, compare=False)

    @property
    def axes(self) -> tuple[sp.Symbol, ...]:
        return AXES[self.model]

    @property
    def moving(self) -> bool:
        """A barrier or an obstacle stands still only in the fixed frame."""
        return not (self.american or self.barrier or self.functions)

    @property
    def far_sides(self) -> tuple[str, ...]:
        """Those on which the value is given as a function of time, `far_left` or `far_right`.

        Under a local volatility the spot may reach zero and stay there. Zero flux would reflect it.
        """
        local = "S" in dict(self.functions).get("sigma", ())
        return tuple(side for side in ("left", "right") if local and side != self.barrier)

    @cached_property
    def ratios(self) -> dict[tuple[int, ...], sp.Expr]:
        """The derivatives of the weight, over the weight."""
        orders = (itertools.combinations_with_replacement(range(len(self.axes)), n) for n in (1, 2))
        slopes = {
            axes: self.weight.diff(*(self.axes[a] for a in axes))
            for axes in itertools.chain(*orders)
        }
        return {
            (): sp.S.One,
            **{axes: sp.factor(slope / self.weight) for axes, slope in slopes.items()},
        }

    @cached_property
    def problem(self) -> Problem:
        w = sp.Function("w")(*self.axes, t)

        def d(*axes: int) -> sp.Expr:
            return leibniz(
                axes,
                self.ratios.__getitem__,
                lambda along: w.diff(*(self.axes[a] for a in along)) if along else w,
            )

        values = {name: sp.Symbol(name) for name in _PARAMETERS[self.model].split()}
        for name, arguments in self.functions:
            given = ({"S": K * sp.exp(x), "t": t}[argument] for argument in arguments)
            values[name] = sp.Function(name)(*given) + sp.Symbol(f"{name}_shift")
        frame = sum(
            sp.Symbol(f"c_{a}") * d(k) for k, a in enumerate(self.axes) if a != v and self.moving
        )
        equation = w.diff(t) - frame + self.model._generator(d, **values)  # type: ignore[attr-defined]
        if self.far_sides:
            # Divided by the variance, the equation needs no derivative of the volatility.
            equation = sp.Add(*(term / values["sigma"] ** 2 for term in equation.args))
        start = self.payoff / self.weight
        boundary = {self.barrier: sp.Eq(w, rebate / self.weight)} if self.barrier else {}
        boundary |= {side: sp.Eq(w, sp.Function(f"far_{side}")(t)) for side in self.far_sides}
        problem = Problem(
            equation,
            w,
            time=t,
            boundary=boundary or None,
            initial=sp.Function("payoff")(x, y) if self.fitted else start,
            lower=start if self.american else None,
        )
        # The natural conditions that the bare derivatives lead to are meant.
        return with_model(problem, replace(model_of(problem), ambiguities=()))

    def solver(self, cell: str, degree: int, backend: str = "auto") -> Solver:
        if (key := (cell, degree, backend)) not in self._solvers:
            self._solvers[key] = generate(self.problem, cell, degree, backend=backend)
        return self._solvers[key]

    def manifest(self, cell: str, degree: int) -> Manifest:
        """On a grid there are few cells, so the terms run in NumPy and nothing is compiled."""
        return manifest_of(self.solver(cell, degree, "numpy"))

    def weights(self, points: Sequence[np.ndarray], axes: tuple[int, ...] = ()) -> np.ndarray:
        """The weight, or a derivative of it. It is constant along any axis without points."""
        if (key := (len(points), axes)) not in self._weights:
            names = [axis.name for axis in self.axes[: len(points)]]
            self._weights[key] = as_function(self.weight, names, "The weight", None, axes)
        return self._weights[key](*points)

    def needed(self, values: dict[str, Value]) -> dict[str, Value]:
        return {
            name: value
            for name, value in values.items()
            if name in model_of(self.problem).variables.originals
        }


@lru_cache(maxsize=64)
def shared(equation: Equation) -> Equation:
    """The one instance that holds the problem and the solvers of all that equal it."""
    return equation


def leibniz(
    axes: tuple[int, ...],
    first: Callable[[tuple[int, ...]], Quantity],
    second: Callable[[tuple[int, ...]], Quantity],
) -> Quantity:
    """The derivative of a product, from functions that give the derivatives of its factors."""
    return sum(
        first(tuple(itertools.compress(axes, picks)))
        * second(tuple(a for a, p in zip(axes, picks) if not p))
        for picks in itertools.product((False, True), repeat=len(axes))
    )
