"""Points inside cells, and what the mesh and its fields look like there."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.elements import geometry
from weakform.elements.element import Element
from weakform.elements.families.vectors import unwrapped
from weakform.elements.gauss import gauss_rule
from weakform.elements.piola import Piola
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.mesh.mesh import (
    Mesh,
    cell_of,
    comm_of,
    dofs_of,
    geometry_of,
    lagrange_on,
    numbering_of,
    per_mesh,
    sweep_of,
)
from weakform.mesh.parts import Name
from weakform.runtime.dofs.dofmap import points_of

_EPSILON = float(np.finfo(float).eps)
_JUST_INSIDE = 1e-9
"""Relative to a cell: beyond the tolerance with which points are located."""
_CONTINUOUS = 1e-7
"""A limit that is this close to the value, relative to its size, differs only by rounding."""

Chain = dict[Axes, np.ndarray | float]


class Points:
    """The same number of points in each of some cells. Arrays have the shape (points, cells).

    `reference` has the shape (points, 1, dim) if all cells share it, else (points, cells, dim).
    `facets` are the local numbers of the facets that the points lie on, if they do.
    """

    def __init__(
        self, mesh: Mesh, cells: np.ndarray, reference: np.ndarray, facets: np.ndarray | None = None
    ) -> None:
        self.mesh, self.cells, self.reference, self.facets = mesh, cells, reference, facets
        self.shape = (len(reference), len(cells))
        self._chains: dict[tuple[Element | None, Axes], Chain] = {(None, ()): {(): 1.0}}

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.take(self.mesh.points, self.mesh.cells[self.cells].T, axis=0).transpose(2, 0, 1)

    @cached_property
    def x(self) -> tuple[np.ndarray, ...]:
        origin = self.nodes[:, :1]
        offsets = geometry.combine(geometry_of(self.mesh), self.nodes - origin, self.reference, ())
        return tuple(origin + offsets)

    @property
    def jacobian(self) -> np.ndarray:
        return geometry.jacobian(geometry_of(self.mesh), self.nodes, self.reference)

    @cached_property
    def _inverted(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.invert(self.jacobian)

    @property
    def determinant(self) -> np.ndarray:
        return self._inverted[1]

    @property
    def inverse(self) -> np.ndarray:
        """K[a, i] = d xi_a / d x_i."""
        return self._inverted[0]

    @cached_property
    def _conormal(self) -> tuple[np.ndarray, np.ndarray]:
        reference = cell_of(self.mesh).normals[self.facets].T
        normal = (self.inverse * reference[:, None, None]).sum(axis=0)
        return normal, np.sqrt((normal**2).sum(axis=0))

    @cached_property
    def normal(self) -> np.ndarray:
        return self._conormal[0] / self._conormal[1]

    @property
    def scale(self) -> np.ndarray:
        """The measure of the cell, or of the facet, over that of its reference."""
        return np.abs(self._inverted[1]) * (1 if self.facets is None else self._conormal[1])

    @cached_property
    def h(self) -> np.ndarray:
        return geometry.diameters(self.nodes[:, : len(cell_of(self.mesh).corners)])

    @property
    def height(self) -> np.ndarray:
        """That of the cell over the facet."""
        return 1 / self._conormal[1]

    @property
    def least_depth(self) -> np.ndarray:
        """The share of the way from a facet to the cell's centre that leaves rounding behind."""
        reach = np.abs(self.nodes).max(axis=1)[:, None]
        rounding = _EPSILON * (np.abs(self.inverse) * reach).sum(axis=(0, 1)).max(axis=0)
        return np.minimum(_JUST_INSIDE + 16 * rounding, 0.1)

    def inside(self, parts: Sequence[Name]) -> np.ndarray:
        """Which of the cells belong to the given regions."""
        return _in_regions(self.mesh, tuple(parts))[self.cells]

    @property
    def vertices(self) -> np.ndarray:
        """Those of each cell, as the unknowns of `vertex_dofmap`."""
        return self.dofs(lagrange_on(self.mesh, 1))

    def dofs(self, element: Element) -> np.ndarray:
        return dofs_of(self.mesh, element, self.cells)

    def local(self, element: Element, values: np.ndarray) -> np.ndarray:
        """The factors of the shape functions: (..., functions, cells)."""
        return self.turned(element, values[..., self.dofs(element).T])

    def turned(self, element: Element, local: np.ndarray, transposed: bool = False) -> np.ndarray:
        if (turns := numbering_of(self.mesh, element).turns) is None:
            return local
        return turns.applied(local, sweep_of(self.mesh).rows[self.cells], transposed)

    def chain(self, element: Element, axes: Axes) -> Chain:
        """A derivative along coordinates as a combination of those on the reference cell."""
        key = element if element.value_shape else None, axes
        if key not in self._chains:
            mesh, inverse = self.mesh, self.inverse
            bends = self._scalar_chain if mesh.curved or not cell_of(mesh).simplex else None
            self._chains[key] = (
                Piola(mesh.dim, lambda a, i: inverse[a, i]).weights(element, axes, bends)
                if element.value_shape
                else self._scalar_chain(axes)
            )
        return self._chains[key]

    def _scalar_chain(self, axes: Axes) -> Chain:
        mesh, inverse, weights = self.mesh, self.inverse, Chain()
        for along in itertools.product(range(mesh.dim), repeat=len(axes)):
            key = tuple(sorted(along))
            weights[key] = weights.get(key, 0.0) + inverse[along, axes].prod(axis=0)
        if len(axes) == 2 and (mesh.curved or not cell_of(mesh).simplex):
            offsets = self.nodes - self.nodes[:, :1]
            bends = sum(
                weight * geometry.combine(geometry_of(mesh), offsets, self.reference, key)
                for key, weight in weights.items()
            )
            weights |= {(a,): -(inverse[a] * bends).sum(axis=0) for a in range(mesh.dim)}
        return weights

    def evaluate(self, element: Element, values: np.ndarray, axes: Axes = ()) -> np.ndarray:
        """A finite element function, or its derivative of order one or two along coordinates."""
        element, axes = unwrapped(element, axes)
        nodal = self.local(element, values)
        if not axes:
            return geometry.combine(element, nodal, self.reference, ())
        if element.sums_to_one:
            nodal = nodal - nodal[..., :1, :]
        first, *others = (
            weight * geometry.combine(element, nodal, self.reference, along)
            for along, weight in self.chain(element, axes).items()
        )
        return sum(others, first)

    def entries(self, element: Element, values: np.ndarray, axes: Axes = ()) -> np.ndarray:
        """`evaluate`, with one more axis before the points for the entries of a vector element."""
        if not element.value_shape:
            return self.evaluate(element, values, axes)
        each = [self.evaluate(element, values, (i, *axes)) for i in range(self.mesh.dim)]
        return np.stack(each, axis=-3)

    def moved_in(self, share: np.ndarray) -> Points:
        """By a share of the way to the centre of each cell."""
        reference = self.reference + share[:, None] * (cell_of(self.mesh).centre - self.reference)
        return Points(self.mesh, self.cells, reference, self.facets)

    def select(self, chosen: np.ndarray) -> Points:
        """The points of some of the cells."""
        reference = self.reference if self.reference.shape[1] == 1 else self.reference[:, chosen]
        facets = None if self.facets is None else self.facets[chosen]
        points = Points(self.mesh, self.cells[chosen], reference, facets)
        points.x = tuple(x[:, chosen] for x in self.x)
        return points


def from_inside(
    function: Callable[[Points], np.ndarray], points: Points, exactly: bool = True
) -> np.ndarray:
    """The limit of a function from within each cell, at points on its boundary.

    It is the function's own value, to the last digit, if that agrees and is wanted `exactly`.
    """
    depth = points.least_depth
    near, far = (np.asarray(function(points.moved_in(k * depth)), float) for k in (1, 2))
    limit = 2 * near - far
    if not exactly:
        return limit
    with suppress(WeakformError), np.errstate(all="ignore"):
        there = function(points)
        limit = np.where(np.abs(there - limit) <= _CONTINUOUS * np.abs(limit), there, limit)
    return np.broadcast_to(limit, np.broadcast_shapes(limit.shape, points.shape))


@per_mesh
def _in_regions(mesh: Mesh, parts: tuple[Name, ...]) -> np.ndarray:
    marked = np.zeros(len(mesh.cells), dtype=bool)
    for name in parts:
        marked[mesh.regions[name]] = True
    return marked


def at_nodes(mesh: Mesh, element: Element, nodes: np.ndarray | None = None) -> Points:
    """The nodes of a space (all of them, or the listed ones), each as a point of one cell."""
    numbering = numbering_of(mesh, element)
    chosen = slice(None) if nodes is None else nodes
    rows, local = np.divmod(numbering.places[chosen], numbering.element.size)
    points = Points(mesh, sweep_of(mesh).cells[rows], numbering.element.nodes[local][None])
    points.x = tuple(points_of(mesh, element)[chosen].T[:, None])
    return points


def prolongation(mesh: Mesh, element: Element) -> sparse.csr_array:
    """The unknowns of a function of degree one, from its values at the vertices; with zeros."""
    linear = numbering_of(mesh, lagrange_on(mesh, 1))
    rows, local = np.divmod(numbering_of(mesh, element).places, element.size)
    table = linear.element.tabulate(element.nodes)
    table[np.abs(table) < 16 * _EPSILON] = 0
    indptr = np.arange(len(rows) + 1, dtype=np.int32) * np.int32(linear.element.size)
    arrays = table.take(local, axis=0).ravel(), linear.dofs.take(rows, axis=0).ravel(), indptr
    return sparse.csr_array(arrays, shape=(len(rows), linear.size))


def in_blocks(mesh: Mesh, reference: np.ndarray) -> Iterator[Points]:
    """The same reference points in all cells, a block of cells at a time."""
    for block in geometry.blocks(len(mesh.cells), 60_000 // len(reference)):
        yield Points(mesh, sweep_of(mesh).cells[block], reference[:, None])


def largest_diameter(mesh: Mesh) -> float:
    """Among the cells of all ranks."""
    blocks = in_blocks(mesh, cell_of(mesh).centre[None])
    return float(comm_of(mesh).max(max(points.h.max() for points in blocks)))


def quadrature(mesh: Mesh, degree: int) -> Iterator[tuple[Points, np.ndarray]]:
    """Points and weights that integrate over the whole mesh."""
    rule = gauss_rule(cell_of(mesh), degree)
    for points in in_blocks(mesh, rule.points):
        yield points, rule.weights[:, None] * points.scale
