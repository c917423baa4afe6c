"""The few objects that this package adds to SymPy expressions."""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import sympy as sp
from sympy.printing.printer import Printer

from weakform.elements.domains import IntegrationDomain, integration_domain
from weakform.elements.families.vectors import DERIVED
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.text import latex_name

Parts = tuple[str | int, ...]


class Marker(sp.Symbol):
    """A symbol with a meaning of its own. It never equals a user's symbol."""

    __slots__ = ("key",)
    key: tuple
    kind_of_number: ClassVar[str] = "real"

    def __new__(cls, name: str, *key: object) -> Self:
        marker = sp.Symbol.__xnew__(cls, name, **{cls.kind_of_number: True})
        marker.key = key
        return marker

    def __getnewargs_ex__(self) -> tuple[tuple, dict]:
        return (self.name, *self.key), {}

    def _hashable_content(self) -> tuple:
        return (self.name, repr(self.key))

    def _sympyrepr(self, printer: Printer) -> str:
        return f"{type(self).__name__}{(self.name, *self.key)!r}"

    def _latex(self, printer: Printer) -> str:
        return latex_name(self.name)


class Normal(Marker):
    """The component of the outward normal along the coordinate named in the key."""

    @staticmethod
    def along(coordinate: sp.Symbol) -> Normal:
        return Normal(f"n_{coordinate.name}", coordinate.name)


class InverseJacobian(Marker):
    """d xi_a / d x_i, for the key (a, i)."""


CELL_SIZE = Marker("h")
HEIGHT = Marker("h_n")
"""That of a cell over one of its facets."""
CURVED = Marker("curved")
"""1 if facets may be curved, and else 0."""
EXPLICIT = Marker("explicit")
DIRECTION = Marker("direction")
"""1 where time runs forward, and -1 where it runs backward."""
SHIFT = Marker("z_shift")
"""The variable of a nonlocal integral."""
FIRST, SECOND = 1, 2
"""The sides of an inner facet. What has none has the side 0."""
SIGNS = ("", "⁺", "⁻")


class OnSide(Marker):
    """A size or a coordinate of one cell at an inner facet, for the key (that, side)."""

    @staticmethod
    def of(plain: sp.Symbol, side: int) -> OnSide:
        return OnSide(plain.name + SIGNS[side], plain, side)

    @property
    def plain(self) -> sp.Symbol:
        return self.key[0]

    @property
    def side(self) -> int:
        return self.key[1]


class Across(sp.Expr):
    """A sum of the values on the two sides of an inner facet."""

    is_commutative = True
    weights: ClassVar[tuple[sp.Expr, sp.Expr]]
    brackets: ClassVar[str]

    def __new__(cls, e: sp.Expr) -> sp.Expr:
        return e * sum(cls.weights) if e.is_number else sp.Expr.__new__(cls, e)

    @staticmethod
    def one(e: sp.Expr, side: int) -> sp.Expr:
        """The value on one side, as a user writes it."""
        return Average(e) + Jump(e) / (2 if side == FIRST else -2) if side else e

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.func(real_diff(self.args[0], symbol))

    def _sympystr(self, printer: Printer) -> str:
        return f"{type(self).__name__.lower()}({printer._print(self.args[0])})"

    def _latex(self, printer: Printer) -> str:
        return self.brackets % printer._print(self.args[0])


class Jump(Across):
    weights, brackets = (sp.S.One, -sp.S.One), r"\left[\!\left[%s\right]\!\right]"


class Average(Across):
    weights, brackets = (sp.S.Half, sp.S.Half), r"\left\{%s\right\}"


class Region(Marker):
    """1 on the regions in the key, and 0 elsewhere."""

    @staticmethod
    def of(parts: Parts) -> sp.Expr:
        """With no parts, 1 everywhere."""
        return Region(f"on({', '.join(map(str, parts))})", parts) if parts else sp.S.One


class Delta(Marker):
    """The Dirac delta along one coordinate, for the key (axis, position)."""


class Image(Marker):
    """The value of a component at another point, for the key (component, coordinates)."""

    kind_of_number = "complex"


def checked_parts(parts: object) -> Parts:
    """A name, a tag, or a collection of them, as a tuple."""
    items = tuple(parts) if isinstance(parts, tuple | list) else (parts,)
    for item in items or (parts,):
        if not isinstance(item, str | numbers.Integral) or isinstance(item, bool):
            raise WeakformError(
                f"A part of a mesh is given by its name or its integer tag, not by {item!r}."
            )
    return tuple(dict.fromkeys(item if isinstance(item, str) else int(item) for item in items))


class Measure(Marker):
    """An `IntegrationDomain` as a factor, for the key (measure, coordinates, parts)."""

    @staticmethod
    def over(domain: IntegrationDomain, coordinates: tuple[sp.Symbol, ...]) -> Measure:
        return Measure(str(domain), domain.measure, coordinates, domain.parts)

    @property
    def domain(self) -> IntegrationDomain:
        return integration_domain(self.key[0], self.key[2])

    def __call__(self, *parts: str | int | Sequence[str | int]) -> Measure:
        named = checked_parts(parts[0] if len(parts) == 1 else parts)
        return Measure.over(replace(self.domain, parts=named), self.key[1])

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr:
        """Else the mean (u * dx) / (1 * dx) would cancel to u, and leave no trace."""
        return RaisedMeasure(self.name) ** exponent


class RaisedMeasure(Marker):
    """A measure under a power, as in a ratio or a product of integrals."""


class Div(sp.Expr):
    """The divergence of a flux that is kept as it was written: Div(flux, coordinates)."""

    is_commutative = True

    def __new__(cls, flux: Iterable[sp.Expr], coordinates: Iterable[sp.Symbol]) -> sp.Expr:
        flux = sp.Tuple(*flux)
        if all(entry == 0 for entry in flux):
            return sp.S.Zero
        return sp.Expr.__new__(cls, flux, sp.Tuple(*coordinates))

    def doit(self, **hints: object) -> sp.Expr:
        return sp.Add(*(real_diff(f.doit(**hints), x) for f, x in zip(*self.args)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return DifferentiatedDiv([entry.diff(symbol) for entry in self.args[0]], self.args[1])

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        return self.doit().subs(old, new) if old in self.args[1] and not new.is_Symbol else None

    def _sympystr(self, printer: Printer) -> str:
        return f"div([{', '.join(printer._print(entry) for entry in self.args[0])}])"

    def _latex(self, printer: Printer) -> str:
        entries = r",\ ".join(printer._print(entry) for entry in self.args[0])
        return rf"\nabla \cdot \left({entries}\right)"


class DifferentiatedDiv(Div):
    """The derivative of a divergence, as in grad(div(w)). Its flux is not one that was written."""


def real_diff(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """SymPy's derivative, with every symbol taken to be real."""
    if not expression.has(sp.Abs, sp.sign, sp.re, sp.im):
        return expression.diff(symbol)
    real = {s: sp.Dummy(real=True) for s in expression.free_symbols if not s.is_real}
    derivative = expression.xreplace(real).diff(real.get(symbol, symbol))
    return derivative.xreplace({dummy: s for s, dummy in real.items()})


@dataclass(frozen=True, order=True)
class Slot:
    """One derivative of one scalar component of an unknown, or of its test function."""

    test: bool
    component: int
    axes: Axes = ()
    rate: int = 0
    """The order of the derivative in time."""
    side: int = 0
    vector: bool = False
    """Whether the component has a vector element, so that the first of the axes is an entry."""

    @property
    def order(self) -> int:
        """That of the derivative in space."""
        return len(self.axes) - (self.vector and self.axes[0] < DERIVED)


class Jet(Marker):
    """The value of a `Slot`, as an independent variable; the key is (slot, function, variables)."""

    @classmethod
    def of(cls, slot: Slot, function: str, variables: tuple[str, ...]) -> Jet:
        name = f"{function}_{''.join(variables)}" if variables else function
        return cls(name + SIGNS[slot.side], slot, function, variables)

    @property
    def slot(self) -> Slot:
        return self.key[0]

    def _latex(self, printer: Printer) -> str:
        _, function, variables = self.key
        partials = "".join(rf"\partial_{{{latex_name(name)}}} " for name in variables)
        name = latex_name(function + SIGNS[self.slot.side])
        return rf"{{{partials}{name}}}" if variables else name


class ComplexJet(Jet):
    """SymPy leaves its modulus and its conjugate as they are."""

    kind_of_number = "complex"


class Coefficient(sp.Expr):
    """A function that is supplied at run time, or a derivative of it: (tag, *arguments)."""

    is_commutative = True
    is_complex = True

    @classmethod
    def of(
        cls, name: str, arguments: Iterable[sp.Expr], axes: Axes = (), side: int = 0
    ) -> Coefficient:
        return cls(Marker(name, axes, *[side] * bool(side)), *arguments)

    @property
    def side(self) -> int:
        return (*self.args[0].key, 0)[1]

    @property
    def label(self) -> str:
        return self.args[0].name

    @property
    def axes(self) -> Axes:
        return self.args[0].key[0]

    @property
    def arguments(self) -> tuple[sp.Expr, ...]:
        return self.args[1:]

    def partial(self, axis: int) -> Coefficient:
        return self.of(self.label, self.arguments, tuple(sorted((*self.axes, axis))), self.side)

    def _along(self) -> list[str]:
        return [
            self.arguments[a].name if self.arguments[a].is_Symbol else str(a + 1) for a in self.axes
        ]

    def _sympystr(self, printer: Printer) -> str:
        name = f"{self.label}_{''.join(self._along())}" if self.axes else self.label
        return f"{name}{SIGNS[self.side]}({', '.join(map(printer._print, self.arguments))})"

    def _latex(self, printer: Printer) -> str:
        partials = "".join(rf"\partial_{{{latex_name(name)}}} " for name in self._along())
        arguments = ", ".join(map(printer._print, self.arguments))
        return rf"{partials}{latex_name(self.label)}\left({arguments}\right)"


class RealCoefficient(Coefficient):
    is_real = True


class Spread(NamedTuple):
    """The integral over the shift of a density, times an `unknown` at x + shift or a `function`."""

    unknown: str | None
    function: sp.Expr
    density: sp.Expr
    low: sp.Expr
    high: sp.Expr


class Convolution(RealCoefficient):
    """A `Spread`. To a kernel it is a function of place and time that the runtime supplies."""

    @classmethod
    def made(cls, spread: Spread, arguments: Iterable[sp.Expr], written: str) -> Convolution:
        """Equal integrals get equal labels, in any problem."""
        content = repr([spread.unknown, *map(sp.sstr, spread[1:])]).encode()
        label = f"integral_{hashlib.sha256(content).hexdigest()[:8]}"
        return cls(Marker(label, (), 0, spread, written), *arguments)

    @property
    def spread(self) -> Spread:
        return self.args[0].key[2]

    @property
    def written(self) -> str:
        """The integral of the user's that it is, or is a part of."""
        return self.args[0].key[3]

    @classmethod
    def of(
        cls, name: str, arguments: Iterable[sp.Expr], axes: Axes = (), side: int = 0
    ) -> Coefficient:
        raise WeakformError("A nonlocal integral is not supported on inner facets.")

    def partial(self, axis: int) -> Coefficient:
        if axis:
            raise WeakformError(
                f"{self.written} cannot be differentiated here. Put it inside a div, or take the "
                "derivative of the density."
            )
        return self.func(
            Marker(self.label, (*self.axes, 0), *self.args[0].key[1:]), *self.arguments
        )

    def _sympystr(self, printer: Printer) -> str:
        (name, function, density, *limits), z = self.spread, Marker("z")
        if name is not None:
            function = sp.Function(name)(self.arguments[0] + z, *self.arguments[1:])
        whole = sp.Integral((function * density).xreplace({SHIFT: z}), (z, *limits))
        whole = sp.Derivative(whole, (self.arguments[0], len(self.axes))) if self.axes else whole
        return str(printer._print(whole))

    _latex = _sympystr
