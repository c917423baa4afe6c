"""Elements for H(div) and H(curl). Their functionals are moments over edges, faces and cells.

Where a scalar takes the axes of a derivative, a vector takes one more in front, for its entry. The
entries from `DERIVED` on are those of its divergence or its curl.
"""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, reduce

import numpy as np

from weakform.elements import polynomials
from weakform.elements.cells import INTERVAL, Cell
from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import lagrange
from weakform.elements.polynomials import Axes, Point, Polynomial, Powers, combination, product
from weakform.errors import WeakformError

Vector = tuple[Polynomial, ...]

DERIVED = 3


@cache
def exterior_derivative(shared: Shared, dim: int) -> np.ndarray:
    """D[c, i, a], by which entry c of div w or curl w is the sum of D[c, i, a] ∂w_i/∂x_a."""
    if shared is Shared.NORMAL:
        return np.eye(dim, dtype=int)[None]
    unit = np.eye(3, dtype=int)
    curl = np.cross(unit[None], unit[:, None]).transpose(2, 0, 1)
    return curl if dim == 3 else curl[2:, :2, :2]


def scalars(shape: Cell, degree: int) -> list[Vector]:
    """Lagrange's functions, as vectors of one entry."""
    return [(p,) for p in lagrange(shape, degree).basis] if shape.dim else [({(): 1},)]


def entrywise(shape: Cell, degree: int, along: int | None = None) -> list[Vector]:
    """Lagrange's functions in each entry. On a cube, that has the degree `along` its own axis."""
    dims = range(shape.dim)

    def in_entry(p: Polynomial, i: int) -> Vector:
        return tuple(p if j == i else {} for j in dims)

    if along is None:
        functions = lagrange(shape, degree).basis if degree >= 0 and shape.dim else []
        return [in_entry(p, i) for p in functions for i in dims]

    def line(axis: int, k: int) -> list[Polynomial]:
        basis = lagrange(INTERVAL, k).basis if k >= 0 else []
        return [{tuple(n * (a == axis) for a in dims): c for (n,), c in p.items()} for p in basis]

    return [
        in_entry(reduce(product, factors), i)
        for i in dims
        for factors in itertools.product(*(line(a, along if a == i else degree) for a in dims))
    ]


class VectorElement(Element):
    """A family states its `vectors` and `weights`. A functional is the integral, over a reference
    entity, of the products of a vector's `traces` with one of the weights.
    """

    highest, sums_to_one = 4, False

    @abstractmethod
    def vectors(self) -> Sequence[Vector]:
        """A basis of the space."""

    @abstractmethod
    def weights(self, dim: int) -> Sequence[Vector]:
        """Those on each entity of this dimension, in its own coordinates."""

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (self.cell.dim,)

    def inside(self, dim: int) -> Sequence[Point]:
        corners = self.cell.shape(dim).corners
        return [tuple(Fraction(sum(x), len(x)) for x in zip(*corners))] * len(self.weights(dim))

    def traces(self, dim: int, index: int) -> np.ndarray:
        """The directions along which an entity takes a vector, as rows."""
        axes = self.cell.embedding(dim, index)[1]
        if self.shared is Shared.TANGENT or dim == self.cell.dim:
            return axes
        minors = [np.linalg.det(np.delete(axes, k, axis=1)) for k in range(self.cell.dim)]
        return (np.rint(minors).astype(int) * (-1) ** np.arange(self.cell.dim))[None]

    @cached_property
    def dual_basis(self) -> Sequence[Vector]:
        """The shape functions: each has one moment of 1, and the others 0."""
        span = self.vectors()
        entities = (
            (dim, index)
            for dim, count in enumerate(self.per_entity)
            for index in range(len(self.cell.entities(dim)) if count else 0)
        )
        moments = np.hstack([self._moments(span, *entity) for entity in entities])
        if (weights := polynomials.inverse(moments.tolist())) is None:
            raise WeakformError(f"The moments of {self} do not determine its {len(span)} vectors.")
        return [tuple(combination(row, entries) for entries in zip(*span)) for row in weights]

    def _moments(self, span: Sequence[Vector], dim: int, index: int) -> np.ndarray:
        shape, weights = self.cell.shape(dim), self.weights(dim)
        origin, axes = self.cell.embedding(dim, index)

        @cache
        def of_monomial(powers: Powers, trace: int) -> np.ndarray:
            there = polynomials.restricted(powers, origin.tolist(), axes.tolist())
            products = (product(there, weight[trace]) for weight in weights)
            return np.array([polynomials.integral(shape, p) for p in products], dtype=object)

        found = np.full((len(span), len(weights)), Fraction(0), dtype=object)
        for row, vector in zip(found, span):
            for trace, direction in enumerate(self.traces(dim, index).tolist()):
                for powers, coefficient in combination(direction, vector).items():
                    row += coefficient * of_monomial(powers, trace)
        return found

    @cache  # noqa: B019 - Elements live for ever.
    def polynomials(self, axes: Axes = ()) -> Sequence[Polynomial]:
        if len(axes) > 1:
            return [polynomials.derivative(p, axes[-1]) for p in self.polynomials(axes[:-1])]
        if axes[0] < DERIVED:
            return [vector[axes[0]] for vector in self.dual_basis]
        signs = exterior_derivative(self.shared, self.cell.dim)[axes[0] - DERIVED]
        slopes = [self.polynomials(pair) for pair in np.ndindex(signs.shape)]
        return [combination(signs.ravel().tolist(), each) for each in zip(*slopes)]

    @cached_property
    def polynomial_degree(self) -> int:
        return self.degree

    def order(self, axes: Axes) -> int:
        return len(axes) - (axes[0] < DERIVED)

    def tabulate(self, points: np.ndarray, axes: Axes = ()) -> np.ndarray:
        monomials, table = self._about_the_centre(axes)
        return polynomials.tabulated(monomials, points / self.cell.centre - 1, ()) @ table

    @cache  # noqa: B019
    def _about_the_centre(self, axes: Axes) -> tuple[list[Polynomial], np.ndarray]:
        """In monomials that vanish there, the coefficients are small and few digits cancel."""
        dim, monomials = self.cell.dim, polynomials.complete(self.cell, self.degree)
        over, unit = dim + 1 if self.cell.simplex else 2, polynomials.unit_powers(dim)
        powers = [next(iter(monomial)) for monomial in monomials]
        shifted = {m: polynomials.restricted(m, [1] * dim, unit) for m in powers}
        functions = (
            combination(
                [Fraction(c) / over ** sum(m) for m, c in p.items()], [shifted[m] for m in p]
            )
            for p in self.polynomials(axes)
        )
        return monomials, np.array([[float(p.get(m, 0)) for m in powers] for p in functions]).T

    @cache  # noqa: B019
    def turned(self, dim: int, order: tuple[int, ...]) -> np.ndarray:
        """The moments of an edge or a face as combinations of those that all its cells agree on.

        Those are taken from the vertex that comes first in `order`, along the edges to the others
        in that order.
        """
        shape, weights = self.cell.shape(dim), self.weights(dim)
        joined = {frozenset(edge) for edge in shape.entities(1)}
        ends = [vertex for vertex in order if frozenset((order[0], vertex)) in joined]
        origin = shape.vertices[order[0]]
        axes = shape.vertices[ends] - origin
        points = lagrange(shape, self.degree).nodes

        def table(x: np.ndarray) -> np.ndarray:
            return np.array([polynomials.tabulated(entry, x, ()) for entry in zip(*weights)])

        own = table(origin + points @ axes)
        if self.shared is Shared.NORMAL:
            own = own * np.linalg.det(axes)
        else:
            own = np.tensordot(np.linalg.inv(axes.T), own, 1)
        agreed, own = (each.reshape(-1, len(weights)) for each in (table(points), own))
        return np.rint(np.linalg.lstsq(agreed, own, rcond=None)[0].T).astype(int)

    @cached_property
    def partners(self) -> np.ndarray:
        """For each unknown, the one that turning mixes it with, or else itself.

        Only the two tangents of a triangular face mix: no choice of moments would avoid that.
        """
        found = np.arange(self.size)
        if self.shared is Shared.TANGENT and self.cell.dim == 3 and self.cell.simplex:
            first, count = 6 * self.per_entity[1], 4 * self.per_entity[2]
            found[first : first + count] = first + (np.arange(count) ^ 1)
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Entry(Element):
    """One entry of the functions of a vector element, as a scalar with the same unknowns."""

    whole: VectorElement
    index: int

    def __reduce__(self) -> tuple:
        return entry_of, (self.whole, self.index)

    @property
    def name(self) -> str:
        return f"{self.whole.name}[{self.index}]"

    def inside(self, dim: int) -> Sequence[Point]:
        return self.whole.inside(dim)

    @cached_property
    def polynomial_degree(self) -> int:
        return self.degree


@cache
def entry_of(element: VectorElement, index: int) -> Entry:
    return Entry(element.cell, element.degree, element, index)


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Element):
    """The unknowns that an element for H(div) has on facets, as those of a scalar there."""

    whole: VectorElement

    @property
    def name(self) -> str:
        return f"the trace of {self.whole.name}"

    def inside(self, dim: int) -> Sequence[Point]:
        return self.whole.inside(dim) if dim < self.cell.dim else []

    @cached_property
    def polynomial_degree(self) -> int:
        return self.degree


@cache
def trace_of(element: VectorElement) -> Trace:
    return Trace(element.cell, element.degree, element)


def entries_of(element: Element) -> list[Element]:
    """A scalar element is its own."""
    if isinstance(element, VectorElement):
        return [entry_of(element, i) for i in range(element.cell.dim)]
    return [element]


def unwrapped(element: Element, axes: Axes = ()) -> tuple[Element, Axes]:
    """The element that has the unknowns, and the axes as that takes them."""
    return (
        (element.whole, (element.index, *axes)) if isinstance(element, Entry) else (element, axes)
    )
