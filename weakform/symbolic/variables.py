"""The variables of a problem, and expressions rewritten in them.

Lowering makes every symbol real, every derivative of an unknown a `Jet`, and every other applied
function a `Coefficient`. All later stages work on lowered expressions.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.elements.families.vectors import DERIVED
from weakform.errors import ComplexValueError, WeakformError, warn
from weakform.symbolic.atoms import (
    DIRECTION,
    SHIFT,
    Across,
    Coefficient,
    ComplexJet,
    Convolution,
    Delta,
    Div,
    Image,
    Jet,
    Marker,
    Measure,
    Normal,
    OnSide,
    RaisedMeasure,
    RealCoefficient,
    Slot,
)
from weakform.symbolic.calculus import (
    complex_part,
    contains,
    delta_of,
    derivative,
    differentiator,
    jets,
    nodes,
    substitute,
)
from weakform.symbolic.domain import Domain
from weakform.symbolic.intake import Unknown
from weakform.symbolic.integrals.lowering import lowered_integral, restored
from weakform.symbolic.smoothness import jump, jump_with_unknown, leaves_gap, may_jump

INSIDE_DIV = "Put a coefficient that jumps inside a divergence: div(k * grad(u))."
SAME_ARGUMENTS = (
    "An unknown keeps the same arguments everywhere, in boundary conditions too: the name of the "
    "boundary says where they hold. Only a periodic condition takes it at another point."
)
_ONLY_VALUES = (
    "an unknown at another point takes no derivative. A periodic condition ties the values, and "
    "the fluxes then match by themselves: leave out the condition on the derivative."
)


@contextmanager
def quoting(term: object, where: str = "the term") -> Iterator[None]:
    """Say in which of the user's terms an error arose."""
    try:
        yield
    except WeakformError as error:
        text = str(term)
        text = text if len(text) < 400 else f"{text[:400]} ..."
        error.args = (f"In {where} {text}: {error.args[0]}",)
        raise error from None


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
        *,
        complex: bool = False,
    ) -> None:
        self.complex = complex
        """Whether the imaginary unit may stand, and coefficients may be complex."""
        self.domain = Domain(*coordinates)
        self.unknowns, self.tests = tuple(unknowns), tuple(tests)
        self.originals: dict[str, sp.Symbol | sp.FunctionClass] = {}
        self.arguments: dict[str, tuple[str | None, ...]] = {}
        """For each coefficient, the names by which an expression for it refers to its arguments."""
        self.continuous: dict[tuple[sp.Expr, bool], str] = {}
        """What must not jump on the mesh, in space or (if True) in time; and what to do if so."""
        self.part_of: dict[str, tuple[str, bool]] = {}
        """For a part of a complex coefficient: its name, and whether this is the imaginary."""
        self.outside: dict[sp.Expr, None] = {}
        """The factors that stood in front of a second derivative or a divergence."""
        self.coordinates = tuple(self._symbol(x) for x in coordinates)
        self.time = None if time is None else self._symbol(time)
        self.normal = tuple(Normal.along(x) for x in coordinates)
        self.entries: dict[tuple[bool, int, int], sp.Expr] = {}
        """By whether it is a test function, component and entry: those of vector elements."""
        self.derived: dict[int, str] = {}
        """For those components, "div" or "curl"."""
        self.takes_integrals = False
        """Whether these are the variables of a problem, which may hold nonlocal terms."""
        self.arrange()
        self._lowered: dict[sp.Basic, sp.Basic] = {}
        for test, functions in self.functions.items():
            for component, function in enumerate(functions):
                if function.name in self.originals:
                    raise WeakformError(f"The name {function.name} is used for two things.")
                wanted = [[], list(coordinates)][not self.owners[component].uniform :]
                if [x for x in function.args if x != time] not in wanted:
                    raise WeakformError(
                        f"{function} must be a function of the coordinates {tuple(coordinates)}, "
                        "in that order. If one of its variables is time, pass it as time=."
                    )
                self.originals[function.name] = function.func if function.args else function
                self._lowered[function] = self.jet(Slot(test, component))

    def arrange(self) -> None:
        self.functions = {
            test: [f for unknown in group for f in unknown.functions]
            for test, group in ((False, self.unknowns), (True, self.tests))
        }
        self.owners = [u for u in self.unknowns or self.tests for _ in u.functions]
        """The unknown that each component belongs to."""

    def afresh(self) -> Variables:
        """A copy that has forgotten what was assumed, for another reading of the equations."""
        other = self.copy()
        other.continuous, other.outside = {}, {}
        own = (*self.functions[False], *self.functions[True])
        other._lowered = {function: self._lowered[function] for function in own}
        return other

    def copy(self) -> Variables:
        """Variables in which more names can be met without changing these."""
        other = copy.copy(self)
        other.originals, other.arguments = dict(self.originals), dict(self.arguments)
        other._lowered, other.continuous = dict(self._lowered), dict(self.continuous)
        other.outside = dict(self.outside)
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
        taken = (*self.coordinates, self.time, *self.functions[False], *self.functions[True])
        names = self.originals.keys() - {each.name for each in taken if each is not None}
        found = (self.originals[name] for name in sorted(names))
        return [real(symbol) for symbol in found if isinstance(symbol, sp.Symbol)]

    @property
    def values(self) -> list[sp.Symbol | None]:
        """What the array `values` of generated code holds."""
        return [*self.parameters, self.time, DIRECTION]

    def jet(self, slot: Slot) -> Jet:
        along = [self.coordinates[axis].name for axis in slot.axes[slot.vector :]]
        along += [self.time.name] * slot.rate if self.time is not None else []
        kind = ComplexJet if not slot.test and self.owners[slot.component].complex else Jet
        return kind.of(slot, self._function_of(slot).name, tuple(along))

    def _function_of(self, slot: Slot) -> sp.Expr:
        whole = self.functions[slot.test][slot.component]
        if not slot.vector or slot.axes[0] < DERIVED:
            return self.entries[slot.test, slot.component, slot.axes[0]] if slot.vector else whole
        stem = self.derived[slot.component] + f"_{whole.name}"
        entry = str(slot.axes[0] - DERIVED + 1) * (stem.startswith("curl") and self.dim == 3)
        return sp.Function(stem + entry)(*whole.args)

    def gradient(self, component: int, test: bool = False) -> list[Jet]:
        return [self.jet(Slot(test, component, (axis,))) for axis in range(self.dim)]

    def total(self, expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """The derivative along a coordinate or time, through the unknowns too."""

        def rule(symbol: sp.Symbol) -> sp.Expr | int:
            if isinstance(symbol, Delta):
                raise WeakformError(f"{symbol} cannot be differentiated. Put it inside a div.")
            if not isinstance(symbol, Jet):
                return int(symbol == variable)
            slot = symbol.slot
            if variable == self.time:
                return 0 if slot.test else self.jet(replace(slot, rate=slot.rate + 1))
            axes = tuple(sorted((*slot.axes, self.coordinates.index(variable))))
            return 0 if self.owners[slot.component].uniform else self.jet(replace(slot, axes=axes))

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
                function = self._function_of(node.slot)
                along = [self.originals[name] for name in node.key[2]]
                values[node] = Across.one(
                    function.diff(*along) if along else function, node.slot.side
                )
            elif isinstance(node, OnSide):
                values[node] = Across.one(self.restore(node.plain), node.side)
            elif isinstance(node, Convolution):
                values[node] = restored(node, self.restore, self.functions[False], self.originals)
            elif isinstance(node, Coefficient):
                dummies = [sp.Dummy() for _ in node.arguments]
                applied = self.originals[node.label](*dummies)
                applied = applied.diff(*(dummies[a] for a in node.axes)) if node.axes else applied
                plain = {j: self.jet(replace(j.slot, side=0)) for j in jets(node) if node.side}
                given = (self.restore(substitute(each, plain)) for each in node.arguments)
                values[node] = Across.one(applied.subs(list(zip(dummies, given))), node.side)
            elif isinstance(node, Delta):
                axis, position = node.key
                values[node] = sp.DiracDelta(self.restore(self.coordinates[axis] - position))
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
                "the integrands. Take each integral by itself, and combine the numbers. In an "
                "equation, multiply through, or make an integral an unknown: sp.Eq(m, u * dx)."
            )
        if isinstance(e, Marker):
            foreign = isinstance(e, Normal) and e not in self.normal
            if foreign or (isinstance(e, Measure) and {*e.key[1]} != {*self.domain.coordinates}):
                raise WeakformError(f"{e} belongs to a domain other than {self.domain}.")
            return e
        if e.is_Symbol:
            return self._symbol(e)
        if (e is sp.I or isinstance(e, sp.hankel1 | sp.hankel2)) and not self.complex:
            raise ComplexValueError("a real value is needed here.")
        if e in (sp.nan, sp.zoo):
            raise WeakformError(f"{e} is not a number.")
        if isinstance(e, AppliedUndef):
            return self._coefficient(e)
        if isinstance(e, Div):
            return sp.Add(*(self._derivative(entry, [x]) for entry, x in zip(*e.args)))
        if isinstance(e, sp.Derivative):
            if not all(count.is_Integer and count <= 8 for _, count in e.variable_count):
                raise WeakformError(f"{e} is of too high an order.")
            return self._derivative(e.expr, e.variables)
        if isinstance(e, sp.Subs):
            return self._substitution(e)
        return self._function(e)

    def _function(self, e: sp.Basic) -> sp.Basic:
        if isinstance(e, sp.UnevaluatedExpr):
            return self.lower(e.args[0])
        if isinstance(e, sp.re | sp.im | sp.conjugate | sp.arg):
            return complex_part(e.func, self.lower(e.args[0]), self.complex)
        if isinstance(e, sp.DiracDelta):
            return delta_of(e, self.lower(e.args[0]), self.coordinates)
        if isinstance(e, sp.Integral) and self.takes_integrals:
            return self._integral(e)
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
        if lowered is sp.nan or (unreal and not self.complex):
            raise WeakformError(f"{e} is not a real number.")
        return lowered

    def _integral(self, e: sp.Integral) -> sp.Expr:
        found = lowered_integral(e, self.lower, self.functions[False], self.coordinates, self.time)
        own = {SHIFT.name: e.variables[0].name}
        self.arguments = {f: tuple(own.get(n, n) for n in x) for f, x in self.arguments.items()}  # type: ignore[arg-type]
        return found

    def _image(self, e: AppliedUndef, function: sp.Expr) -> Image:
        """An unknown with other arguments, as in a periodic condition."""
        pairs = [tuple(map(self.lower, pair)) for pair in zip(function.args, e.args)]
        place = tuple(new for old, new in pairs if old != self.time)
        if (
            function not in self.functions[False]
            or (len(e.args), len(place)) != (len(function.args), self.dim)
            or any(old == self.time != new for old, new in pairs)
            or contains(sp.Tuple(*place), [self.time])
            or sp.Tuple(*place).has(Marker, sp.I)
        ):
            raise WeakformError(f"{e} is not {function}. {SAME_ARGUMENTS}")
        return Image(str(e), self.functions[False].index(function), place)

    def _coefficient(self, e: AppliedUndef) -> sp.Expr:
        for function in (*self.functions[False], *self.functions[True]):
            if function.name == e.name and function.args and function.args != e.args:
                return self._image(e, function)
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
        kind = Coefficient if self.complex and not e.is_real else RealCoefficient
        return kind.of(e.name, arguments)

    def _derivative(self, expression: sp.Expr, variables: Sequence[sp.Expr]) -> sp.Expr:
        result = self.lower(expression)
        if result.has(Image):
            raise WeakformError(_ONLY_VALUES)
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
        if not isinstance(result, Coefficient):
            raise WeakformError(_ONLY_VALUES)
        for variable in e.expr.variables:
            result = result.partial(applied.args.index(variable))
        return result
