"""The problem behind a price.

Its coordinates are x = log(S / K) + c (T - t) for each asset, where the speed c of the frame takes
out the drift, and Heston's variance v. Its unknown w is the value divided by a weight that grows
as the payoff does, so that it stays bounded.

For an average, let A be the integral of the spot so far over T. The value is K - A times a function
of t and x = log(S (T - t) / (T (K - A))) alone. Today that is log(S / K) again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from inspect import signature
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from weakform.driver.generating import generate
from weakform.finance.models import Heston, TwoAssets
from weakform.finance.problems.generators import DENSITIES, Quantity, generator_of
from weakform.modules.manifest import Manifest
from weakform.pointwise import Function, formula_of
from weakform.runtime.solving.solver import Solver, manifest_of
from weakform.symbolic.problem import Problem, model_of, with_model

Value = TypeVar("Value")

x, y, z, v, t, K, T, rebate, cash = sp.symbols("x y z v t K T rebate cash")

_AXES: dict[type, tuple[sp.Symbol, ...]] = {TwoAssets: (x, y), Heston: (x, v)}


@dataclass(frozen=True)
class Equation:
    """What decides the generated code. All else is a parameter."""

    model: type
    payoff: sp.Expr
    weight: sp.Expr = sp.S.One
    american: bool = False
    barriers: tuple[str, ...] = ()
    """The sides of the mesh on which the value is `rebate`."""
    functions: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The parameters that are functions, and the names of their arguments."""
    handed: bool = False
    """Whether the solver starts from the function `payoff`, not from the formula: after a date; and
    where the mesh follows every kink on two assets, which the solver would else search for."""
    watched: bool = False
    """Whether a barrier is watched on dates."""
    averages: str | None = None
    """ "call" or "put" for an option on the average."""
    _solvers: dict[tuple[str, int, str], Solver] = field(
        default_factory=dict, compare=False, init=False
    )
    _weights: dict[tuple, Function] = field(default_factory=dict, compare=False, init=False)

    @property
    def axes(self) -> tuple[sp.Symbol, ...]:
        return _AXES.get(self.model, (x,))

    @property
    def moving(self) -> bool:
        """A barrier or an obstacle stands still only in the fixed frame."""
        fixed = self.american, self.barriers, self.watched, self.functions, self.averages
        return not any(fixed)

    @property
    def local(self) -> bool:
        return "S" in dict(self.functions).get("sigma", ())

    @property
    def jumps(self) -> bool:
        return self.model in DENSITIES

    @property
    def far_sides(self) -> tuple[str, ...]:
        """Those on which the value is given as a function of time, `far_left` or `far_right`.

        Under a local volatility the spot may reach zero and stay there. Zero flux would reflect it.
        Jumps need the value beyond the ends. And where a burst of drift flows in at an end with
        zero flux, the problem of early exercise may have no solution.
        """
        given = (
            self.local or self.jumps or (self.american and self.functions)
        ) and not self.averages
        return tuple(side for side in ("left", "right") if given and side not in self.barriers)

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

        generator = generator_of(self.model)
        values = {name: sp.Symbol(name) for name in list(signature(generator).parameters)[1:]}
        for name, arguments in self.functions:
            given = ({"S": K * sp.exp(x), "t": t}[argument] for argument in arguments)
            values[name] = sp.Function(name)(*given) + sp.Symbol(f"{name}_shift")
        frame = sum(
            sp.Symbol(f"c_{a}") * d(k) for k, a in enumerate(self.axes) if a != v and self.moving
        )
        equation = w.diff(t) - frame + generator(d, **values)
        if self.jumps:
            equation += sp.Symbol("compensation") * d(0) + sp.Symbol("lambda") * (
                self._jumped(w) - w
            )
        if self.averages:
            equation += sp.expand((sp.exp(x) - 1) * d(0) - sp.exp(x) * d()) / (T - t)
        if self.local:
            # Divided by the variance, the equation needs no derivative of the volatility.
            equation = sp.Add(*(term / values["sigma"] ** 2 for term in equation.args))
        start = self.payoff / self.weight
        ends = dict.fromkeys(self.barriers, rebate / self.weight) | self._ends_of_average()
        ends |= {side: sp.Function(f"far_{side}")(t) for side in self.far_sides}
        problem = Problem(
            equation,
            w,
            time=t,
            boundary={side: sp.Eq(w, value) for side, value in ends.items()} or None,
            initial=sp.Function("payoff")(*self.axes) if self.handed else start,
            lower=start if self.american else None,
        )
        # The natural conditions that the bare derivatives lead to are meant.
        return with_model(problem, replace(model_of(problem), ambiguities=()))

    def _jumped(self, w: sp.Expr) -> sp.Expr:
        """The mean of the value after a jump, over the weight. That is a sum of powers of S."""
        return sum(
            term / self.weight * sp.Integral(w.subs(x, x + z) * density, (z, -sp.oo, sp.oo))
            for term in sp.Add.make_args(self.weight)
            for density in [DENSITIES[self.model](z, term.diff(x) / term)]
        )

    def _ends_of_average(self) -> dict[str, sp.Expr]:
        """Far from the money, the option is sure to be exercised or sure not to be."""
        if not self.averages:
            return {}
        terms = sp.Function("average")(t) * sp.exp(x), -sp.Function("discount")(t)
        forward = sum(K * term / self.weight for term in terms)
        left, right = (sp.S.Zero, forward) if self.averages == "call" else (-forward, sp.S.Zero)
        return {"left": left, "right": right}

    def solver(self, cell: str, degree: int, backend: str = "auto") -> Solver:
        if (key := (cell, degree, backend)) not in self._solvers:
            self._solvers[key] = generate(self.problem, cell, degree, backend=backend)
        return self._solvers[key]

    def manifest(self, cell: str, degree: int) -> Manifest:
        """On a grid there are few cells, so the terms run in NumPy and nothing is compiled."""
        return manifest_of(self.solver(cell, degree, "numpy"))

    def weights(self, points: Any, axes: tuple[int, ...] = ()) -> np.ndarray:
        """The weight, or a derivative of it. It is constant along any axis without points."""
        if (key := (len(points), axes)) not in self._weights:
            names, slope = [axis.name for axis in self.axes[: len(points)]], self.weight
            for a in axes:
                slope = slope.diff(self.axes[a])
            self._weights[key] = formula_of(slope, names, {})
        return self._weights[key](*points) + 0 * points[0]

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
