"""The few integrals that need no generated code: those of plain shape functions."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from weakform.elements.element import Element
from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import blocks
from weakform.memo import per_object
from weakform.mesh.mesh import Mesh, cell_of, geometry_of, per_mesh, sweep_of
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.dofs.points import Points, quadrature

_MOST_KEPT = 1_000_000
"""A matrix with more entries is not worth its memory."""


def _geometry_degree(mesh: Mesh) -> int:
    return mesh.dim * (geometry_of(mesh).degree - cell_of(mesh).simplex)


@per_mesh
def _affine_scales(mesh: Mesh) -> np.ndarray:
    """The measure of each simplex in the sweep, over that of the reference cell."""
    result = np.empty(len(mesh.cells))
    for block in blocks(len(result), 20_000):
        first, *others = (mesh.points.take(c, axis=0).T for c in sweep_of(mesh).nodes[block].T)
        edges = [corner - first for corner in others]
        if mesh.dim == 3:
            edges = [edges[0], np.cross(edges[1], edges[2], axis=0)]
            result[block] = (edges[0] * edges[1]).sum(axis=0)
        else:
            result[block] = edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0]
    return np.abs(result)


def integrals(mesh: Mesh, dofmap: DofMap, power: int = 1) -> np.ndarray:
    """The integral of each shape function, or of a power of it.

    For a vector element the square is that of its length, which also stands for the first power:
    what an unknown weighs in the size of a function.
    """
    result = np.zeros(dofmap.size)
    for block, numbering in zip(dofmap.blocks, dofmap.numberings):
        element = numbering.element
        degree = power * element.polynomial_degree + _geometry_degree(mesh)
        if element.value_shape:
            for points, local in _masses(mesh, element):
                np.add.at(result[block], points.dofs(element), np.einsum("cii->ci", local))
            continue
        if mesh.dim > 1 and not _geometry_degree(mesh):
            rule = gauss_rule(cell_of(mesh), degree)
            for dofs, weight in zip(
                numbering.dofs.T, rule.weights @ element.tabulate(rule.points) ** power
            ):
                result[block] += weight * np.bincount(dofs, _affine_scales(mesh), numbering.size)
            continue
        for points, weights in quadrature(mesh, degree):
            local = weights.T @ element.tabulate(points.reference[:, 0]) ** power
            np.add.at(result[block], points.dofs(element).ravel(), local.ravel())
    return result


def _masses(mesh: Mesh, element: Element) -> Iterator[tuple[Points, np.ndarray]]:
    """The local mass matrices of a vector element."""
    dims = range(mesh.dim)
    for points, weights in quadrature(mesh, 2 * element.degree + _geometry_degree(mesh)):
        tables = [element.tabulate(points.reference[:, 0], (a,)) for a in dims]
        chains = [points.chain(element, (i,)) for i in dims]
        local = np.zeros((element.size, element.size, len(points.cells)))
        for a, b in itertools.product(dims, dims):
            metric = sum(chain[a,] * chain[b,] for chain in chains)
            local += (tables[a].T[:, None] * tables[b].T) @ (weights * metric)
        local = points.turned(element, local, True).swapaxes(0, 1)
        yield points, points.turned(element, local, True).T


@per_object
def _kept(pattern: BlockPattern) -> dict[bool, np.ndarray]:
    return {}


def gram(mesh: Mesh, dofmap: DofMap, pattern: BlockPattern, gradients: bool = False) -> np.ndarray:
    """The data of the mass matrix of each component, or of its Laplace matrix.

    A vector element has only the first.
    """
    if gradients in (known := _kept(pattern)):
        return known[gradients]
    data = np.zeros(pattern.count)
    for local_dofs, numbering in zip(dofmap.local, dofmap.numberings):
        element = numbering.element
        if element.value_shape:
            for points, local in _masses(mesh, element):
                rows = sweep_of(mesh).rows[points.cells]
                np.add.at(data, pattern.places(rows, local_dofs, local_dofs).ravel(), local.ravel())
            continue
        for points, weights in quadrature(
            mesh, 2 * element.polynomial_degree + _geometry_degree(mesh)
        ):
            derivatives = [(a,) for a in range(mesh.dim)] if gradients else [()]
            tables = [element.tabulate(points.reference[:, 0], axes) for axes in derivatives]
            local = np.zeros((len(points.cells), element.size**2))
            for a, first in enumerate(tables):
                for b, second in enumerate(tables):
                    metric = (points.inverse[a] * points.inverse[b]).sum(axis=0) if gradients else 1
                    products = (first[:, :, None] * second[:, None]).reshape(len(first), -1)
                    local += (weights * metric).T @ products
            rows = sweep_of(mesh).rows[points.cells]
            np.add.at(data, pattern.places(rows, local_dofs, local_dofs).ravel(), local.ravel())
    if pattern.count < _MOST_KEPT:
        known[gradients] = data
    return data
