"""The few integrals that need no generated code: those of plain shape functions."""

from __future__ import annotations

import numpy as np

from weakform.memo import per_object
from weakform.mesh.mesh import Mesh, cell_of, geometry_of, sweep_of
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.dofs.points import quadrature

_MOST_KEPT = 1_000_000
"""A matrix with more entries is not worth its memory."""


def _geometry_degree(mesh: Mesh) -> int:
    return mesh.dim * (geometry_of(mesh).degree - cell_of(mesh).simplex)


def integrals(mesh: Mesh, dofmap: DofMap) -> np.ndarray:
    """The integral of each shape function."""
    result = np.zeros(dofmap.size)
    for block, numbering in zip(dofmap.blocks, dofmap.numberings):
        element = numbering.element
        for points, weights in quadrature(mesh, element.polynomial_degree + _geometry_degree(mesh)):
            local = weights.T @ numbering.element.tabulate(points.reference[:, 0])
            np.add.at(result[block], points.dofs(element).ravel(), local.ravel())
    return result


@per_object
def _kept(pattern: BlockPattern) -> dict[bool, np.ndarray]:
    return {}


def gram(mesh: Mesh, dofmap: DofMap, pattern: BlockPattern, gradients: bool = False) -> np.ndarray:
    """The data of the mass matrix of each component, or of its Laplace matrix."""
    if gradients in (known := _kept(pattern)):
        return known[gradients]
    data = np.zeros(pattern.count)
    for local_dofs, numbering in zip(dofmap.local, dofmap.numberings):
        element = numbering.element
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
