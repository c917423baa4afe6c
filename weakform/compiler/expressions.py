"""SymPy expressions that arrive at run time, as functions of arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from types import SimpleNamespace

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from weakform.compiler.backends.python import render_formulas
from weakform.compiler.code.formulas import Formulas
from weakform.errors import WeakformError
from weakform.intervals import Interval
from weakform.modules.manifest import Formula
from weakform.pointwise import DEFAULT_COORDINATES, Function, Names, UnknownSymbolError
from weakform.symbolic.atoms import Marker
from weakform.symbolic.calculus import derivative, nodes, substitute
from weakform.symbolic.intake import as_scalar
from weakform.symbolic.smoothness import jump, may_jump
from weakform.symbolic.variables import INSIDE_DIV, Variables, real


def in_arguments(
    value: sp.Basic | float, names: Names, known: Iterable[str]
) -> tuple[sp.Expr, list[Marker]]:
    """The lowered expression with a fresh symbol for each argument, and those symbols.

    An expression refers to the arguments by `names`, or where those are None, as x, y and z,
    unless that name is another argument's or a parameter's.
    """
    written, known = value, list(known)
    if isinstance(value, sp.Lambda):
        if len(value.variables) != len(names):
            raise WeakformError(f"{value} must take {len(names)} argument(s).")
        names, value = [symbol.name for symbol in value.variables], value.expr
    if isinstance(value, sp.logic.boolalg.Boolean) and not isinstance(value, sp.Expr):
        value = sp.Piecewise((1, value), (0, True))
    scalar = as_scalar(value)
    free = sorted({symbol.name for symbol in scalar.free_symbols} - set(known))
    if list(names) == [None] and len(free) == 1:
        names = free
    usual = ["" if name in (*names, *known) else name for name in DEFAULT_COORDINATES]
    names = [name or default for name, default in zip(names, usual + [""] * len(names))]
    if unknown := [name for name in free if name not in names]:
        allowed = ", ".join(name for name in dict.fromkeys([*names, *known]) if name)
        raise UnknownSymbolError(
            f"{written} holds {', '.join(unknown)}, which has no value. It may depend on "
            f"{allowed or 'no symbol'}. To name the arguments yourself, pass "
            "sp.Lambda((...), expression)."
        )
    by_name = {symbol.name: symbol for symbol in scalar.free_symbols}
    along = [by_name[name] for name in names if name in by_name][:3] or [sp.Dummy()]
    variables = Variables(list(dict.fromkeys(along)))
    lowered = variables.lower(scalar)
    if scalar.has(sp.DiracDelta):
        raise WeakformError(f"{written} has no values. A DiracDelta must stand in the equation.")
    if variables.arguments or any(isinstance(node, Marker) for node in nodes(lowered)):
        raise WeakformError(f"{written} must be a formula in symbols, with no undefined function.")
    arguments = [Marker(name, "argument", k) for k, name in enumerate(names)]
    places = {real(sp.Symbol(name)): argument for name, argument in zip(names, arguments)}
    return substitute(lowered, places), arguments


def compiled(
    variables: Variables, expressions: Sequence[sp.Expr], arguments: Sequence[sp.Symbol] = ()
) -> Formula:
    """Generated code for some expressions, outside any module."""
    formulas = Formulas(variables)
    formulas.add("formula", "", expressions, arguments)
    namespace: dict[str, Formula] = {}
    exec(compile(render_formulas(formulas), "<weakform formula>", "exec"), namespace)
    return namespace["formula"]


@lru_cache(maxsize=256)
def _translated(
    value: object,
    names: tuple[str | None, ...],
    known: tuple[str, ...],
    axes: tuple[int, ...],
    across: bool,
) -> tuple[Formula, list[str]]:
    expression, arguments = in_arguments(value, names, known)
    for axis in axes:
        if across and (step := jump(expression, [arguments[axis]])) is not None:
            raise WeakformError(f"{step} jumps, so {value} cannot be differentiated. {INSIDE_DIV}")
        expression = derivative(expression, arguments[axis])
    variables = Variables([sp.Dummy()])
    for symbol in expression.free_symbols - set(arguments):
        variables.lower(symbol)
    return compiled(variables, [expression], arguments), [p.name for p in variables.parameters]


@lru_cache(maxsize=256)
def hides_jump(value: object, names: tuple[str | None, ...], known: tuple[str, ...]) -> bool:
    return may_jump(*in_arguments(value, names, known))


def translate(
    value: object, names: Names, constants: Mapping[str, float], axes: tuple[int, ...], across: bool
) -> Function:
    if isinstance(value, sp.MatrixBase):
        value = as_scalar(value)
    formula, needed = _translated(value, tuple(names), tuple(sorted(constants)), axes, across)
    values = np.array([constants[name] for name in needed])

    def function(*arrays: ArrayLike | Interval) -> np.ndarray:
        x = [a if isinstance(a, Interval) else np.asarray(a, float) for a in arrays]
        return formula(SimpleNamespace(x=x, values=values))[0]

    return function
