"""Accepting users' objects as SymPy expressions. Strings are never parsed."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import WeakformError

Tensor: TypeAlias = sp.Expr | sp.MatrixBase
TensorLike: TypeAlias = Tensor | sp.NDimArray | np.ndarray | complex | Real | Sequence[object]
"""What `as_tensor` takes."""

Functions: TypeAlias = sp.Expr | sp.MatrixBase | Sequence[sp.Expr | sp.MatrixBase]
"""Unknowns or test functions as a user writes them: u(x, y), a matrix of such, or a list."""

MAX_NESTING = 100
MAX_SIZE = 200_000


@dataclass(frozen=True)
class Unknown:
    """A scalar function, or a vector of them."""

    name: str
    functions: tuple[sp.Expr, ...]
    vector: bool
    uniform: bool = False
    """Whether it is a global unknown: one number for the whole domain."""
    complex: bool = False
    declared: str | None = None
    """In a real form, the name of the user's unknown that it comes from."""
    rate_of: str | None = None
    part_of: tuple[str, ...] = ()
    """The name of the complex unknown that it is a part of; then those of its components."""
    imaginary: bool = False
    entries: tuple[str, ...] = ()
    """The declared names of its components, once a vector element has made them one."""


def as_unknowns(given: Functions, role: str, symbols: bool = False) -> tuple[Unknown, ...]:
    unknowns = []
    for item in given if isinstance(given, list | tuple) else [given]:
        vector = isinstance(item, sp.MatrixBase)
        functions = tuple(item) if vector else (item,)
        if not functions or not all(
            isinstance(f, AppliedUndef) or (symbols and type(f) is sp.Symbol) for f in functions
        ):
            raise WeakformError(
                f"The {role} must be a function applied to its variables, such as "
                f'sp.Function("u")(x, y), or an sp.Matrix of such; not {item!r}.'
            )
        names = [function.name for function in functions]
        stem = os.path.commonprefix(names).rstrip("_") if vector else names[0]
        unknowns.append(Unknown(stem or "_".join(names), functions, vector))
    if not unknowns:
        raise WeakformError(f"The list of {role}s is empty.")
    taken = [unknown.name for unknown in unknowns]
    return tuple(
        replace(u, name="_".join(f.name for f in u.functions)) if taken.count(u.name) > 1 else u
        for u in unknowns
    )


def as_scalar(value: Any) -> sp.Expr:
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        value = value[0]
    if isinstance(value, int | np.integer):
        return sp.Integer(int(value))
    if isinstance(value, float | np.floating):
        return sp.Float(float(value))
    if isinstance(value, complex | np.complexfloating):
        return sp.Float(value.real) + sp.I * sp.Float(value.imag)
    if hasattr(value, "denominator") and not isinstance(value, sp.Basic):
        return sp.Rational(value.numerator, value.denominator)
    if not isinstance(value, sp.Expr) or isinstance(value, sp.MatrixBase | sp.Lambda):
        advice = " Strings are not parsed." if isinstance(value, str) else ""
        raise WeakformError(
            f"Expected a number or a scalar SymPy expression, not {value!r}.{advice}"
        )
    check_extent(value)
    return value


def as_tensor(value: object) -> Tensor:
    """A scalar expression, or a matrix of them."""
    if isinstance(value, sp.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, sp.MatrixBase | sp.NDimArray | np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return as_scalar(value)
    rows = [row if isinstance(row, list | tuple) else [row] for row in value]
    if len({len(row) for row in rows}) != 1:
        raise WeakformError(f"{value} is not a vector or a rectangular matrix.")
    return sp.Matrix([[as_scalar(entry) for entry in row] for row in rows])


def residuals(equation: object, what: str) -> list[sp.Expr]:
    """The scalar expressions that an equation, or a list of them, sets to zero."""
    if isinstance(equation, list | tuple):
        return [entry for part in equation for entry in residuals(part, what)]
    if isinstance(equation, bool | sp.logic.boolalg.BooleanAtom):
        raise WeakformError(
            f"{what} is just {equation}. Write sp.Eq(left, right) in place of left == right, "
            "with the unknown in it, and for vectors with a vector on both sides."
        )
    if isinstance(equation, sp.Eq):
        sides = [as_tensor(side) for side in equation.args]
        left, right = (list(s) if isinstance(s, sp.MatrixBase) else [s] for s in sides)
        if len(left) != len(right):
            raise WeakformError(f"{what} has sides of different shapes: {equation}.")
        return [a - b for a, b in zip(left, right)]
    if isinstance(equation, sp.Rel):
        raise WeakformError(
            f"{what} is the inequality {equation}. Give a bound as lower= or upper= instead."
        )
    value = as_tensor(equation)
    return list(value) if isinstance(value, sp.MatrixBase) else [value]


def check_extent(expression: sp.Basic) -> None:
    """Refuse an expression that later stages would spend unbounded time or stack on."""
    extent: dict[int, tuple[int, int]] = {}
    stack = [expression]
    while stack:
        node = stack[-1]
        waiting = [argument for argument in node.args if id(argument) not in extent]
        if waiting:
            stack.extend(waiting)
            continue
        depth = 1 + max((extent[id(argument)][0] for argument in node.args), default=0)
        size = 1 + sum(extent[id(argument)][1] for argument in node.args)
        if depth > MAX_NESTING or size > MAX_SIZE:
            raise WeakformError(
                f"An expression is past the limit of {MAX_NESTING} levels of nesting and "
                f"{MAX_SIZE:,} operations. Supply part of it as a coefficient function instead."
            )
        extent[id(stack.pop())] = depth, size
