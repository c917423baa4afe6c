"""The variables of a problem, and expressions rewritten in them.

Lowering makes every symbol real, every derivative of an unknown a `Jet`, and every other applied
function a `Coefficient`. All later stages work on lowered expressions.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import WeakformError, warn
from weakform.symbolic.atoms import (
    DIRECTION,
    Coefficient,
    Div,
    Jet,
    Marker,
    Measure,
    Normal,
    RaisedMeasure,
    Slot,
)
from weakform.symbolic.calculus import derivative, differentiator, may_be_complex, nodes, substitute
from weakform.symbolic.domain import Domain
from weakform.symbolic.smoothness import jump, jump_with_unknown, leaves_gap, may_jump

Functions: TypeAlias = sp.Expr | sp.MatrixBase | Sequence[sp.Expr | sp.MatrixBase]
"""Unknowns or test functions as a user writes them: u(x, y), a matrix of such, or a list."""

INSIDE_DIV = "Put a coefficient that jumps inside a divergence: div(k * grad(u))."


@dataclass(frozen=True)
class Unknown:
    """A scalar function, or a vector of them."""

    name: str
    functions: tuple[sp.Expr, ...]
    vector: bool


def as_unknowns(given: Functions, role: str) -> tuple[Unknown, ...]:
    unknowns = []
    for item in given if isinstance(given, list | tuple) else [given]:
        vector = isinstance(item, sp.MatrixBase)
        functions = tuple(item) if vector else (item,)
        if not functions or not all(isinstance(f, AppliedUndef) for f in functions):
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


@contextmanager
def quoting(term: object, where: str = "the term") -> Iterator[None]:
    """Say in which of the user's terms an error arose."""
    try:
        yield
    except WeakformError as error:
        text = str(term)
        text = text if len(text) < 400 else f"{text[:400]} ..."
        error.args = (f"In {where} {text}: {error}",)
        raise error from None


def _complex_part(function: type[sp.Function], e: sp.Expr) -> sp.Expr:
    """re, im or conjugate of `e`. It may be dropped only where that is real throughout."""
    if not may_be_complex(e):
        return sp.S.Zero if function is sp.im else e
    value = function(e)
    return function(e, evaluate=False) if value.has(sp.I) or function is sp.conjugate else value


def real(symbol: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(symbol.name, real=True)


class Variables:
    """Coordinates, time, unknowns and test functions, and every other name met so far."""

    def __init__(
        self,
        coordinates: Sequence[sp.Symbol],
        time: sp.Symbol | None = None,
        unknowns: Sequence[Unknown] = (),
        tests: Sequence[Unknown] = (),
    ) -> None:
        self.domain = Domain(*coordinates)
        self.unknowns, self.tests = tuple(unknowns), tuple(tests)
        self.originals: dict[str, sp.Symbol | sp.FunctionClass] = {}
        self.arguments: dict[str, tuple[str | None, ...]] = {}
        """For each coefficient, the names by which an expression for it refers to its arguments."""
        self.continuous: dict[tuple[sp.Expr, bool], str] = {}
        """What must not jump on the mesh, in space or (if True) in time; and what to do if so."""
        self.coordinates = tuple(self._symbol(x) for x in coordinates)
        self.time = None if time is None else self._symbol(time)
        self.normal = tuple(Normal.along(x) for x in coordinates)
        self.functions = {
            test: [f for unknown in group for f in unknown.functions]
            for test, group in ((False, self.unknowns), (True, self.tests))
        }
        self._lowered: dict[sp.Basic, sp.Basic] = {}
        for test, functions in self.functions.items():
            for component, function in enumerate(functions):
                if function.name in self.originals:
                    raise WeakformError(f"The name {function.name} is used for two things.")
                if [x for x in function.args if x != time] != list(coordinates):
                    raise WeakformError(
                        f"{function} must be a function of the coordinates {tuple(coordinates)}, "
                        "in that order. If one of its variables is time, pass it as time=."
                    )
                self.originals[function.name] = function.func
                self._lowered[function] = self.jet(Slot(test, component))

    def copy(self) -> Variables:
        """Variables in which more names can be met without changing these."""
        other = copy.copy(self)
        other.originals, other.arguments = dict(self.originals), dict(self.arguments)
        other._lowered, other.continuous = dict(self._lowered), dict(self.continuous)
        return other

    @property
    def dim(self) -> int:
        return len(self.coordinates)

    @property
    def size(self) -> int:
        """The number of scalar unknowns."""
        return len(self.functions[False])

    @property
    def parameters(self) -> list[sp.Symbol]:
        """The symbols that get their values at run time, in the order of their names."""
        symbols = (real(s) for _, s in sorted(self.originals.items()) if isinstance(s, sp.Symbol))
        return [symbol for symbol in symbols if symbol not in (*self.coordinates, self.time)]

    @property
    def values(self) -> list[sp.Symbol | None]:
        """What the array `values` of generated code holds."""
        return [*self.parameters, self.time, DIRECTION]

    def jet(self, slot: Slot) -> Jet:
        along = [self.coordinates[axis].name for axis in slot.axes]
        along += [self.time.name] * slot.rate if self.time is not None else []
        return Jet.of(slot, self.functions[slot.test][slot.component].name, tuple(along))

    def gradient(self, component: int, test: bool = False) -> list[Jet]:
        return [self.jet(Slot(test, component, (axis,))) for axis in range(self.dim)]

    def total(self, expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """The derivative along a coordinate or time, through the unknowns too."""

        def rule(symbol: sp.Symbol) -> sp.Expr | int:
            if not isinstance(symbol, Jet):
                return int(symbol == variable)
            slot = symbol.slot
            if variable == self.time:
                return 0 if slot.test else self.jet(replace(slot, rate=slot.rate + 1))
            axes = tuple(sorted((*slot.axes, self.coordinates.index(variable))))
            return self.jet(replace(slot, axes=axes))

        return differentiator(rule)(expression)

    def divergence(self, flux: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(self.total(entry, x) for entry, x in zip(flux, self.coordinates)))

    def assume_continuous(self, e: sp.Expr, along: Sequence[sp.Symbol], advice: str = "") -> None:
        """For an expression that is differentiated, and in which `jump` finds nothing."""
        advice = advice or INSIDE_DIV
        if may_jump(e, along):
            self.continuous[e, self.time in along] = advice
        if (step := jump_with_unknown(e)) is not None:
            warn(
                f"{self.restore(step)} may jump as the unknown changes, and the equation needs "
                "its derivative. The Dirac delta in that is left out, so the result is wrong if "
                f"the solution crosses the jump. {advice}"
            )

    def lower(self, expression: sp.Basic) -> sp.Basic:
        if expression not in self._lowered:
            self._lowered[expression] = self._lower(expression)
        return self._lowered[expression]

    def restore(self, expression: sp.Expr) -> sp.Expr:
        """A lowered expression in the user's own symbols and functions."""
        values: dict[sp.Basic, sp.Basic] = {}
        for node in nodes(expression):
            if isinstance(node, Jet):
                function = self.functions[node.slot.test][node.slot.component]
                along = [self.originals[name] for name in node.key[2]]
                values[node] = function.diff(*along) if along else function
            elif isinstance(node, Coefficient):
                dummies = [sp.Dummy() for _ in node.arguments]
                applied = self.originals[node.label](*dummies)
                applied = applied.diff(*(dummies[a] for a in node.axes)) if node.axes else applied
                values[node] = applied.subs(list(zip(dummies, map(self.restore, node.arguments))))
            elif node.is_Symbol and not isinstance(node, Marker):
                values[node] = self.originals[node.name]
        return substitute(expression, values)

    def claim(self, name: str, thing: sp.Symbol | sp.FunctionClass) -> None:
        known = self.originals.setdefault(name, thing)
        if known != thing:
            raise WeakformError(
                f"Two different objects are both called {name}: {sp.srepr(known)} and "
                f"{sp.srepr(thing)}. SymPy tells them apart by their kind and assumptions. "
                "Use the same one throughout, or rename one."
            )

    def _symbol(self, symbol: sp.Symbol) -> sp.Symbol:
        self.claim(symbol.name, symbol)
        return real(symbol)

    def _lower(self, e: sp.Basic) -> sp.Basic:
        if isinstance(e, RaisedMeasure):
            raise WeakformError(
                "this is a ratio, a product or a power of integrals, in which SymPy has mixed up "
                "the integrands. Take each integral by itself, and combine the numbers."
            )
        if isinstance(e, Marker):
            foreign = isinstance(e, Normal) and e not in self.normal
            if foreign or (isinstance(e, Measure) and {*e.key[1]} != {*self.domain.coordinates}):
                raise WeakformError(f"{e} belongs to a domain other than {self.domain}.")
            return e
        if e.is_Symbol:
            return self._symbol(e)
        if e is sp.I:
            raise WeakformError("complex values are not supported. Split real and imaginary parts.")
        if e in (sp.nan, sp.zoo):
            raise WeakformError(f"{e} is not a number.")
        if isinstance(e, AppliedUndef):
            return self._coefficient(e)
        if isinstance(e, Div):
            return sp.Add(*(self._derivative(entry, [x]) for entry, x in zip(*e.args)))
        if isinstance(e, sp.Derivative):
            if not all(count.is_Integer and count <= 8 for _, count in e.variable_count):
                raise WeakformError(f"{e} is of too high an order; equations are of second order.")
            return self._derivative(e.expr, e.variables)
        if isinstance(e, sp.Subs):
            return self._substitution(e)
        return self._function(e)

    def _function(self, e: sp.Basic) -> sp.Basic:
        if isinstance(e, sp.UnevaluatedExpr):
            return self.lower(e.args[0])
        if isinstance(e, sp.re | sp.im | sp.conjugate):
            return _complex_part(e.func, self.lower(e.args[0]))
        if isinstance(e, sp.arg):
            return sp.pi * sp.Heaviside(-self.lower(e.args[0]), 0)
        if isinstance(e, sp.DiracDelta):
            raise WeakformError(
                f"{e} cannot be integrated by quadrature. Name the point or curve on the mesh, "
                "and give the source in a weak form with ds(name)."
            )
        if isinstance(e, sp.Integral | sp.Sum | sp.Product | sp.Limit | sp.Indexed):
            raise WeakformError(f"{e} is not supported. Evaluate it first, or use a coefficient.")
        if isinstance(e, sp.Piecewise) and leaves_gap(e):
            raise WeakformError(
                f"{e} leaves a gap where none of its conditions holds. "
                "End it with a branch (value, True)."
            )
        if e.is_Pow and e.exp.is_Float and e.exp == sp.Float(int(e.exp)):
            return self.lower(e.base) ** int(e.exp)
        lowered = e.func(*map(self.lower, e.args)) if e.args else e
        unreal = lowered.is_Pow and lowered.is_number and not lowered.evalf().is_real
        if lowered is sp.nan or unreal:
            raise WeakformError(f"{e} is not a real number.")
        return lowered

    def _coefficient(self, e: AppliedUndef) -> Coefficient:
        for function in (*self.functions[False], *self.functions[True]):
            if function.name == e.name and function.args != e.args:
                raise WeakformError(
                    f"{e} is not {function}. An unknown keeps the same arguments everywhere, in "
                    "boundary conditions too: the name of the boundary says where they hold."
                )
        self.claim(e.name, e.func)
        arguments = [self.lower(argument) for argument in e.args]
        for node in nodes(*arguments):
            plain = not isinstance(node, Jet) or node.slot == Slot(False, node.slot.component)
            if isinstance(node, Coefficient) or not plain:
                raise WeakformError(
                    f"the arguments of {e} may hold coordinates, time, parameters and unknowns, "
                    f"but not {node}. Write the function as an expression."
                )
        names = tuple(argument.name if argument.is_Symbol else None for argument in arguments)
        if len(self.arguments.setdefault(e.name, names)) != len(names):
            raise WeakformError(f"{e.name} is applied to different numbers of arguments.")
        if tuple(a for a in arguments if a != self.time) == self.coordinates:
            self.arguments[e.name] = names  # Beside k(y, x), it is k(x, y) that names them.
        return Coefficient.of(e.name, arguments)

    def _derivative(self, expression: sp.Expr, variables: Sequence[sp.Expr]) -> sp.Expr:
        result = self.lower(expression)
        for variable in map(self.lower, variables):
            if (step := jump(result, [variable])) is not None:
                raise WeakformError(
                    f"{step} jumps, so its derivative along {variable} holds a Dirac delta. "
                    + INSIDE_DIV
                )
            along = variable in self.coordinates or variable == self.time
            if along:
                self.assume_continuous(result, [variable])
            result = self.total(result, variable) if along else derivative(result, variable)
        return result

    def _substitution(self, e: sp.Subs) -> sp.Expr:
        """SymPy writes the derivative of k(g(x)) as a derivative at a point."""
        if not (isinstance(e.expr, sp.Derivative) and isinstance(e.expr.expr, AppliedUndef)):
            return self.lower(e.expr.xreplace(dict(zip(e.variables, e.point))))
        applied = e.expr.expr
        result = self._coefficient(applied.xreplace(dict(zip(e.variables, e.point))))
        for variable in e.expr.variables:
            result = result.partial(applied.args.index(variable))
        return result
