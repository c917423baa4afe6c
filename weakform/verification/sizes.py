"""Orders of magnitude in a problem, from which a study takes its units."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import sympy as sp

from weakform.complex_values import is_complex_value, parts_of
from weakform.elements.domains import IntegrationDomain, Point
from weakform.errors import WeakformError
from weakform.mesh.mesh import comm_of
from weakform.pointwise import as_function
from weakform.runtime.fields.field import Field
from weakform.runtime.integrals.density import Density
from weakform.symbolic.atoms import CELL_SIZE, SHIFT, Coefficient, Convolution, Jet
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.kinds.real_form import second_order
from weakform.symbolic.model import Model
from weakform.symbolic.transport import transport
from weakform.verification.sampling import Sample
from weakform.verification.supplied import with_formulas

_PLACES = (0.61, 0.17, 0.93)
"""Where expressions are looked at, as shares of the box and of the span of time."""
_ORDINARY = 1e3
"""Within this factor, a size counts as 1, and a nonlinear term as no stiffer than at zero."""
_DECADES = 30


class Sizes:
    """Estimates only: they choose a study's solution and its direction, and prove nothing."""

    def __init__(
        self,
        model: Model,
        given: Mapping[str, object],
        box: np.ndarray,
        t_span: Sequence[float] | None = None,
    ) -> None:
        self.model, self.variables = model, model.variables
        self.given, self.overridden = {**model.defaults, **given}, set(given)
        self.constants = {
            name: float(value)
            for name, value in self.given.items()
            if isinstance(value, numbers.Real) or getattr(value, "is_comparable", False)
        }
        self.box, self.span = box, np.array((0, 1) if t_span is None else t_span, dtype=float)
        self.open_ended = False
        """Whether the span of time is only a default."""
        self.lengths, self.duration = box[1] - box[0], abs(self.span[1] - self.span[0])
        self.terms: list[list[tuple[float, sp.Expr]]] = [[] for _ in range(self.variables.size)]
        """For each equation: the factors of its test function, each with its weight."""
        for integral in (each for each in model.integrals if each.domain.sides == 1):
            for test in jets(integral.integrand, test=True):
                factor = derivative(integral.integrand, test)
                self.terms[test.slot.component].append((self.weight(test, integral.domain), factor))

    def weight(self, test: Jet, domain: IntegrationDomain) -> float:
        """The integral of a test function of size 1, over the volume."""
        weight = self.unit(test) / (self.lengths.min() if domain.on_facets else 1)
        return float(weight / (self.lengths.prod() if isinstance(domain, Point) else 1))

    def unit(self, jet: Jet) -> float:
        """The size of a derivative of a function of size 1."""
        return 1 / (math.prod(self.lengths[list(jet.slot.axes)]) * self.duration**jet.slot.rate)

    def value(self, e: sp.Expr, sizes: Sequence[float], place: float = _PLACES[0]) -> float:
        """With unknowns of the given sizes. What has no value counts as 1; no result, as 0."""
        variables = self.variables
        known = dict(zip(variables.coordinates, self.box[0] + place * self.lengths))
        known |= {variables.time: self.span[0] + place * (self.span[1] - self.span[0])}
        known |= {p: self.constants.get(p.name, 1) for p in variables.parameters}
        known |= {jet: sizes[jet.slot.component] * self.unit(jet) for jet in jets(e)}
        known |= {CELL_SIZE: self.lengths.min()}
        values = {n: sp.Float(known.get(n, 1)) for n in nodes(e) if n.is_Symbol}
        try:
            for node in (node for node in nodes(e) if isinstance(node, Coefficient)):
                if isinstance(node, Convolution):
                    values[node] = sp.Float(self._integral(node, sizes))
                    continue
                arguments = [float(substitute(argument, values)) for argument in node.arguments]
                size = self._supplied(self.given.get(node.label, 1), node.label, arguments)
                values[node] = sp.Float(0 if node.axes else size)
            number = complex(substitute(e, values))
            result = abs(number) if number.imag else number.real
        except (WeakformError, TypeError, ValueError, ArithmeticError):
            return 0.0
        return 0.0 if math.isnan(result) else result

    def _integral(self, node: Convolution, sizes: Sequence[float]) -> float:
        """Half of what a constant would give, so that J - u does not pass for nothing."""
        names = [function.name for function in self.variables.functions[False]]
        size = sizes[names.index(node.spread.unknown)] if node.spread.unknown and sizes else 1.0
        if node.label not in self._totals:
            _, _, density, *ends = node.spread
            formula = with_formulas(density, self.variables, self.given)

            def leaf(z: np.ndarray, e: sp.Expr, _: Sample) -> np.ndarray | float:
                return z if e == SHIFT else self.constants.get(str(e), 1.0)

            low, high = sorted(self.value(end, ()) for end in ends)
            self._totals[node.label] = Density(
                lambda z: Sample(partial(leaf, z))(formula), low, high, "", True, self.lengths[0]
            ).total
        return self._totals[node.label] * size / (2 if node.spread.unknown else 1)

    @cached_property
    def _totals(self) -> dict[str, float]:
        return {}

    def _supplied(self, value: object, name: str, arguments: list[float]) -> float:
        if is_complex_value(value):
            return max((self._supplied(part, name, arguments) for part in parts_of(value)), key=abs)
        if isinstance(value, Mapping):
            return max(
                (self._supplied(piece, name, arguments) for piece in value.values()), key=abs
            )
        if isinstance(value, Field):
            comm = comm_of(value.space.mesh)
            return max(comm.max(value.values.max()), -comm.max(-value.values.min()), key=abs)
        function = as_function(value, self.variables.arguments[name], name, self.constants)
        return function(*np.array(arguments)[:, None]).item()

    def largest(self, e: sp.Expr, sizes: Sequence[float] = ()) -> float:
        return max(abs(self.value(e, sizes, place)) for place in _PLACES)

    def coupling(self, row: int, k: int, sizes: Sequence[float]) -> float:
        """How much equation `row` changes with component k."""
        return sum(
            weight * self.unit(jet) * abs(self.value(derivative(factor, jet), sizes))
            for weight, factor in self.terms[row]
            for jet in jets(factor)
            if jet.slot.component == k
        )

    def driven(self, k: int, sizes: Sequence[float]) -> float:
        """The size at which component k balances the others, in the first equation with both."""
        others = [j for j, size in enumerate(sizes) if j != k and size]
        for row in sorted(range(len(sizes)), key=lambda row: row != k):
            if others and (stiffness := self.coupling(row, k, sizes)):
                drive = sum(self.coupling(row, j, sizes) * sizes[j] for j in others)
                if drive or sizes[k]:
                    return drive / stiffness
        return 0.0

    @cached_property
    def magnitudes(self) -> list[float]:
        """For each component, a power of ten that its data or the other components suggest."""
        model, zeros = self.model, [0.0] * self.variables.size
        sizes = []
        for k in range(len(zeros)):
            values = [c.value for c in model.conditions if c.component == k]
            data = [
                *values,
                *(
                    per_component[k]
                    for per_component in (model.initial, model.lower, model.upper)
                    if per_component
                ),
            ]
            load = sum(weight * self.largest(factor, zeros) for weight, factor in self.terms[k])
            stiffness = self.coupling(k, k, zeros)
            found = [self.largest(datum) for datum in data if datum is not None]
            sizes.append(max([*found, load / stiffness if stiffness else 0]))
        for _ in zeros:
            sizes = [size or self.driven(k, sizes) for k, size in enumerate(sizes)]
        usable = [size if 0 < size < math.inf else 1 for size in sizes]
        usable = [1 if 1 / _ORDINARY < size < _ORDINARY else size for size in usable]
        return [10.0 ** self._tamed(k, round(math.log10(size))) for k, size in enumerate(usable)]

    def _tamed(self, k: int, decade: int) -> int:
        """The decade, or a lower one if the nonlinear terms would swamp the others at it."""

        def stiffness(size: float) -> float:
            return self.coupling(k, k, [size * (j == k) for j in range(self.variables.size)])

        at_zero = stiffness(0.0)
        for lower in range(decade, decade - _DECADES, -1) if at_zero else ():
            if stiffness(10.0**lower) <= _ORDINARY * at_zero:
                return lower
        return decade

    def runs_backward(self) -> bool:
        """Whether diffusion is negative, in the first equation that has it beside a rate."""
        variables, sizes = self.variables, self.magnitudes
        if second_order(self.model):
            return False
        for k, equation in enumerate(self.model.equations):
            capacity, _, diffusion = transport(equation, k, variables)
            if product := self.value(capacity * sp.Add(*diffusion[:: variables.dim + 1]), sizes):
                return product < 0
        return False

    def force(self, k: int, sizes: Sequence[float]) -> sp.Expr:
        """A load on equation k that raises its unknown by about its size."""
        variables = self.variables
        capacity, _, diffusion = transport(self.model.equations[k], k, variables)
        if capacity != 0:
            return capacity * sp.Rational(f"{sizes[k] / (self.span[1] - self.span[0]):.2g}")
        trace = sp.Add(*diffusion[:: variables.dim + 1])
        return trace * sp.Rational(f"{sizes[k] / self.lengths[0] ** 2:.2g}")
