"""The unknowns of an element for a given function: its values at the nodes, or its moments."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.elements import polynomials
from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import lagrange
from weakform.elements.families.vectors import VectorElement, entries_of
from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import blocks
from weakform.mesh.mesh import Mesh, cell_of, numbering_of, per_mesh, sweep_of
from weakform.mesh.topology import Incidence
from weakform.runtime.dofs.moments import moments
from weakform.runtime.dofs.points import Points, at_nodes, from_inside

Pointwise = Callable[[Points], np.ndarray]

_BEYOND_THE_DEGREE = {0: 0, 1: 17, 2: 11, 3: 7}
"""By the dimension of an entity: how much more than the element's own moments its rule takes."""
_POINTS_IN_A_BLOCK = 60_000


def interpolant(mesh: Mesh, element: Element, functions: Sequence[Pointwise]) -> np.ndarray:
    """A row to each function; for a vector element, one for all of them."""
    if isinstance(element, VectorElement):
        result = np.zeros((1, numbering_of(mesh, element).size))
        for each in moments_of(mesh, element):
            result[0, each.dofs] = each.of([function(each.points) for function in functions])
        return result
    nodes = at_nodes(mesh, element)
    if element.shared is Shared.NOTHING and element.degree:
        return np.array([from_inside(function, nodes)[0] for function in functions])
    return np.array([np.broadcast_to(function(nodes), nodes.shape)[0] for function in functions])


def all_moments(mesh: Mesh, element: Element, functions: Sequence[Pointwise]) -> list[np.ndarray]:
    """The integrals against the shape functions, in the rows that `interpolant` has."""
    each = [moments(mesh, *pair) for pair in zip(itertools.cycle(entries_of(element)), functions)]
    return [np.sum(each, axis=0)] if element.value_shape else each


class Moments(NamedTuple):
    """Those of one edge, one face or the interior, in each of some cells."""

    element: VectorElement
    points: Points
    own: slice
    table: np.ndarray
    """By entry on the reference cell, moment and point."""

    @property
    def dofs(self) -> np.ndarray:
        return self.points.dofs(self.element).T[self.own]

    def of(self, entries: Sequence[np.ndarray]) -> np.ndarray:
        """The unknowns `dofs`, from the entries of a vector at the points."""
        values = np.array([np.broadcast_to(entry, self.points.shape) for entry in entries])
        pulled = (self._pullback * values).sum(axis=1)
        return self._undone(np.tensordot(self.table, pulled, ((0, 2), (0, 1))), False)

    def weights(self, factors: np.ndarray) -> np.ndarray:
        """The transpose of that: what each entry at each point adds to a sum of the unknowns."""
        pulled = np.tensordot(self.table, self._undone(factors, True), (1, 0))
        return (self._pullback * pulled[:, None]).sum(axis=0)

    def _undone(self, own: np.ndarray, transposed: bool) -> np.ndarray:
        points, local = self.points, np.zeros((self.element.size, own.shape[1]))
        local[self.own], turns = own, numbering_of(points.mesh, self.element).turns
        assert turns is not None
        return turns.undone(local, sweep_of(points.mesh).rows[points.cells], transposed)[self.own]

    @property
    def _pullback(self) -> np.ndarray:
        """(a, i, points, cells): from entry i of a vector to entry a on the reference cell."""
        points = self.points
        if self.element.shared is Shared.TANGENT:
            return points.jacobian.swapaxes(0, 1)
        return points.inverse * points.determinant


def moments_of(
    mesh: Mesh, element: VectorElement, facets: Incidence | None = None
) -> Iterator[Moments]:
    """Each unknown once. With `facets`, those on them, at points that have their normals."""
    cell, numbering, sweep, start = cell_of(mesh), numbering_of(mesh, element), sweep_of(mesh), 0
    for dim, count in enumerate(element.per_entity):
        for index, entity in enumerate(cell.entities(dim) if count else ()):
            own, start, local = slice(start, start + count), start + count, None
            if facets is None:
                holders = numbering.places[numbering.dofs[:, own.start]] // element.size
                cells = sweep.cells[holders == np.arange(len(holders))]
            else:
                on = np.array([set(entity) <= set(facet) for facet in cell.facets])[facets.local]
                cells, local = facets.cells[on], facets.local[on]
            reference, table = _rule(element, dim, index)
            for some in blocks(len(cells), _POINTS_IN_A_BLOCK // len(reference)):
                sides = None if local is None else local[some]
                points = Points(mesh, cells[some], reference[:, None], sides)
                yield Moments(element, points, own, table)


def _rule(element: VectorElement, dim: int, index: int) -> tuple[np.ndarray, np.ndarray]:
    rule = gauss_rule(element.cell.shape(dim), 2 * element.degree + _BEYOND_THE_DEGREE[dim])
    origin, axes = element.cell.embedding(dim, index)
    weights = [polynomials.tabulated(w, rule.points, ()) for w in zip(*element.weights(dim))]
    table = np.einsum("ta,tqm,q->amq", element.traces(dim, index), weights, rule.weights)
    return origin + rule.points @ axes, table


@per_mesh
def gradient_matrix(mesh: Mesh, element: VectorElement) -> sparse.csr_array:
    """The unknowns in H(curl) of the gradient of a Lagrange function of the same degree."""
    cell = cell_of(mesh)
    scalar, points = lagrange(cell, element.degree), lagrange(cell, element.degree).nodes
    tables = (
        np.vstack([e.tabulate(points, (a,)) for a in range(cell.dim)]) for e in (element, scalar)
    )
    reference = np.linalg.lstsq(next(tables), next(tables), rcond=None)[0]
    reference[np.abs(reference) < 1e-11] = 0
    return _from_nodes(mesh, element, scalar, lambda _, local: reference[local])


def nodal_vector_matrices(mesh: Mesh, element: VectorElement) -> list[sparse.csr_array]:
    """For each axis, the unknowns in H(curl) of a function of degree one times its unit vector.

    That is exact on affine cells, and near enough for a preconditioner on others.
    """
    cell, linear = cell_of(mesh), lagrange(cell_of(mesh), 1)
    rules = (
        _rule(element, dim, index)
        for dim, count in enumerate(element.per_entity)
        for index in range(len(cell.entities(dim)) if count else 0)
    )
    moments = np.concatenate([table @ linear.tabulate(points) for points, table in rules], axis=1)
    slopes = np.array([linear.tabulate(linear.nodes, (a,)) for a in range(cell.dim)])
    table = np.einsum("aiv,avw->ivw", moments, slopes)
    table[np.abs(table) < 1e-11] = 0
    corners = sweep_of(mesh).corners

    def along(coordinates: np.ndarray, rows: np.ndarray, local: np.ndarray) -> np.ndarray:
        found = np.empty((len(rows), linear.size))
        for i, some in ((i, np.flatnonzero(local == i)) for i in range(element.size)):
            there = coordinates[corners[rows[some]]]
            found[some] = (there - there[:, :1]) @ table[i].T
        return found

    return [_from_nodes(mesh, element, linear, partial(along, x.copy())) for x in mesh.points.T]


def _from_nodes(
    mesh: Mesh,
    element: VectorElement,
    scalar: Element,
    moments: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> sparse.csr_array:
    """`moments(rows, local)` gives one of each cell's own, for each shape function of `scalar`."""
    own, nodes = numbering_of(mesh, element), numbering_of(mesh, scalar)
    assert own.turns is not None
    rows, local = np.divmod(own.places, element.size)
    (signs, shears, _), other = own.turns, element.partners[local]
    if shears.any():
        a, b = signs[rows, local, None], shears[rows, local, None]
        c, d = shears[rows, other, None], signs[rows, other, None]
        data = (d * moments(rows, local) - b * moments(rows, other)) * (a * d - b * c)
    else:
        data = signs[rows, local, None] * moments(rows, local)
    indptr = np.arange(own.size + 1, dtype=np.int32) * np.int32(scalar.size)
    arrays = data.ravel(), nodes.dofs[rows].ravel(), indptr
    matrix = sparse.csr_array(arrays, shape=(own.size, nodes.size))
    matrix.eliminate_zeros()
    return matrix
