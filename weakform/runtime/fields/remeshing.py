"""Meshes that follow a field: a metric from its recovered Hessian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from weakform.elements.element import Element, Shared
from weakform.elements.families.vectors import unwrapped
from weakform.errors import WeakformError, require_count
from weakform.mesh.mesh import Mesh, cell_of, comm_of, lagrange_on, topology_of
from weakform.mesh.metric import mesh_for_metric
from weakform.runtime.dofs.dofmap import vertex_dofmap
from weakform.runtime.dofs.points import Points
from weakform.runtime.fields.field import Field, element_of, joined
from weakform.runtime.fields.solution import Solution, fields_of

_STRETCH = 1e3
"""The largest ratio of the sides of a cell."""
_FLATTEST = 1e-4
"""The least curvature that counts, relative to a field's range over the domain's size squared."""
_SOLVER_NOISE = 1e-10
"""A field that varies by less than this share of its size is constant, and has no say."""


@dataclass(frozen=True)
class Remesh:
    """Fit the mesh to the solution, as `remesh` does, at the start and after `every` steps.

    Those steps are first tried on the old mesh, so that the new one suits where the solution goes.
    """

    every: int
    vertices: int

    def __post_init__(self) -> None:
        require_count("every", self.every)
        require_count("vertices", self.vertices, 4)


def remesh(field: Field, vertices: int) -> Mesh:
    """A mesh of at most `vertices` vertices, stretched to interpolate the field well in L2.

    Corners and named parts are kept. `Space(mesh, degree).interpolate(field)` carries the field
    over.
    """
    if not isinstance(field, Field):
        raise WeakformError(f"remesh takes a Field, not {type(field).__name__}.")
    fields = fields_of(field) if isinstance(field, Solution) else [joined(field)]
    return fitted_mesh(fields, require_count("vertices", vertices, 4))


def fitted_mesh(fields: Sequence[Field], vertices: int) -> Mesh:
    mesh = fields[0].space.mesh
    comm_of(mesh).refuse("Remeshing")
    for element in (unwrapped(element_of(field.space))[0] for field in fields):
        if element.shared is not Shared.VALUE:
            raise WeakformError(
                f"Remeshing is not supported for {element.name}. Project the field first, with "
                "Space(mesh, 2).project(field)."
            )
    if mesh.curved or not cell_of(mesh).simplex:
        raise WeakformError("Remeshing needs straight intervals, triangles or tetrahedra.")
    centres = Points(mesh, np.arange(len(mesh.cells)), cell_of(mesh).centre[None, None])
    curvature = np.zeros((vertex_dofmap(mesh).size, mesh.dim, mesh.dim))
    for field in fields:
        for row in field.values.reshape(-1, field.space.size):
            if np.ptp(row) > _SOLVER_NOISE * np.abs(row).max():
                values, vectors = np.linalg.eigh(
                    hessian(centres, element_of(field.space), row / np.ptp(row))
                )
                curvature += vectors * np.abs(values)[:, None] @ vectors.swapaxes(1, 2)
    extent = np.ptp(mesh.points[topology_of(mesh).is_vertex], axis=0).max()
    values, vectors = np.linalg.eigh(curvature * extent**2)
    values = np.maximum(values, np.maximum(values[:, -1:] / _STRETCH**2, _FLATTEST))
    # The metric that minimises the L2 error of linear interpolation for a given count of cells.
    values *= values.prod(axis=1, keepdims=True) ** (-1 / (4 + mesh.dim))
    return mesh_for_metric(mesh, values / extent**2, vectors, vertices)


def hessian(centres: Points, element: Element, values: np.ndarray) -> np.ndarray:
    """Second derivatives at the vertices, by averaging derivatives of the cells around each."""
    axes, corners = range(centres.mesh.dim), centres.vertices
    linear = lagrange_on(centres.mesh, 1)
    weights = np.repeat(centres.scale[0], corners.shape[1])
    around = np.bincount(corners.ravel(), weights)

    def averaged(of: Element, row: np.ndarray, along: tuple[int, ...]) -> np.ndarray:
        cellwise = np.repeat(centres.evaluate(of, row, along)[0], corners.shape[1])
        return np.bincount(corners.ravel(), weights * cellwise) / around

    if element.polynomial_degree > 1:
        rows = [[averaged(element, values, (i, j)) for j in axes] for i in axes]
    else:
        rows = [
            [averaged(linear, averaged(element, values, (i,)), (j,)) for j in axes] for i in axes
        ]
    result = np.moveaxis(np.array(rows), -1, 0)
    return (result + result.swapaxes(1, 2)) / 2
