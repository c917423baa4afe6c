"""Lowered expressions at many points at once, with their true functions and without compiling."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from weakform.symbolic.atoms import Coefficient

REPLICAS, JITTER = 6, 1e-14
"""Replicas are rounded at random by this share, so that their spread shows what rounding does."""

_NOISE = np.random.default_rng(0).standard_normal((1009, REPLICAS, 1))
_PLAIN: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Max: lambda *values: reduce(np.maximum, map(np.real, values)),
    sp.Min: lambda *values: reduce(np.minimum, map(np.real, values)),
    sp.And: lambda *values: reduce(np.logical_and, values),
    sp.Or: lambda *values: reduce(np.logical_or, values),
    sp.Xor: lambda *values: reduce(np.logical_xor, values),
    sp.Heaviside: lambda value, at_zero=0.5: np.heaviside(np.real(value), at_zero),
    **{sp.Pow: np.power, sp.Not: np.logical_not, sp.ITE: np.where, sp.Abs: np.abs},
    **{sp.re: np.real, sp.im: np.imag, sp.conjugate: np.conj, sp.arg: np.angle},
    **{sp.sin: np.sin, sp.cos: np.cos, sp.exp: np.exp, sp.log: np.log},
    **{sp.Lt: np.less, sp.Le: np.less_equal, sp.Gt: np.greater, sp.Ge: np.greater_equal},
    **{sp.Eq: np.equal, sp.Ne: np.not_equal},
}

Leaf = Callable[[sp.Expr, "Sample"], Any]


class Sample:
    """`leaf` gives the values of a symbol or a coefficient. What has no real value is NaN."""

    def __init__(self, leaf: Leaf, jittered: bool = False) -> None:
        self._leaf, self._jittered = leaf, jittered
        self._done: dict[sp.Basic, np.ndarray] = {}
        self._draws = 0

    def __call__(self, e: sp.Basic) -> np.ndarray:
        if e not in self._done:
            with np.errstate(all="ignore"):
                self._done[e] = np.asarray(self._value(e))
        return self._done[e]

    def noise(self) -> np.ndarray | float:
        """A relative error for each replica."""
        self._draws += 1
        return JITTER * _NOISE[self._draws % len(_NOISE)] if self._jittered else 0.0

    def _value(self, e: sp.Basic) -> Any:
        if e.is_Symbol or isinstance(e, Coefficient):
            return self._leaf(e, self)
        if isinstance(e, sp.logic.boolalg.BooleanAtom):
            return bool(e)
        if not e.args:
            number = complex(e)
            return number if number.imag else number.real
        if isinstance(e, sp.Piecewise):
            value: Any = np.nan
            for branch, condition in e.args[::-1]:
                value = np.where(self(condition), self(branch), value)
            return value
        arguments = [self(argument) for argument in e.args]
        if e.is_Add:
            return sum(term * (1 + self.noise()) for term in arguments)
        try:
            value = (_PLAIN.get(e.func) or _function(e.func, len(arguments)))(*arguments)
        except (TypeError, NameError, ValueError, NotImplementedError):
            return np.nan
        return value if np.asarray(value).dtype == bool else value * (1 + self.noise())


@cache
def _function(function: type, count: int) -> Callable[..., Any]:
    arguments = [sp.Dummy() for _ in range(count)]
    return sp.lambdify(arguments, function(*arguments), ["scipy", "numpy"])


def crossings(front: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray | None:
    """For each of `count` ways from 0 to 1, where the front changes sign; NaN if it does not."""
    low, high = np.zeros(count), np.ones(count)
    first = np.sign(np.real(front(low)))
    crossed = np.broadcast_to(first * np.real(front(high)) < 0, low.shape)
    if not crossed.any():
        return None
    for _ in range(44):
        middle = (low + high) / 2
        before = np.sign(np.real(front(middle))) == first
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return np.where(crossed, (low + high) / 2, np.nan)
