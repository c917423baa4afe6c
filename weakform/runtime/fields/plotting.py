"""Pictures of fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.elements.geometry import combine
from weakform.errors import WeakformError
from weakform.mesh.mesh import (
    Mesh,
    cell_of,
    comm_of,
    dofs_of,
    geometry_of,
    topology_of,
)
from weakform.pictures.canvas import axes, frame_body, frame_plane, label, name_axes
from weakform.pictures.surfaces import plot_surface
from weakform.pointwise import Names
from weakform.runtime.dofs.dofmap import points_of
from weakform.runtime.dofs.evaluation import evaluate

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable


class Drawn(NamedTuple):
    """What a picture needs to know of a field."""

    mesh: Mesh
    element: Element
    values: np.ndarray
    name: str
    coordinates: Names


def _sampled(
    field: Drawn, cells: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates (dim, cells, points) and values (cells, points); of a vector, its length."""
    mesh = field.mesh
    x = combine(geometry_of(mesh), mesh.points.T[:, mesh.cells[cells].T], reference, ())
    values = combine(
        field.element,
        field.values[..., dofs_of(mesh, field.element, cells).T],
        reference,
        (),
    )
    return x.swapaxes(1, 2), (values if values.ndim == 2 else np.linalg.norm(values, axis=0)).T


def _title(field: Drawn) -> str:
    return label(field.name) if field.values.ndim == 1 else f"|{label(field.name)}|"


def _triangles(cell: Cell, steps: int) -> np.ndarray:
    pieces = lagrange(cell, steps).subcells
    return pieces if cell.simplex else np.vstack([pieces[:, [0, 1, 2]], pieces[:, [0, 2, 3]]])


def plot_field(field: Drawn, ax: Any, **options: object) -> Any:
    mesh, element = field.mesh, field.element
    comm_of(mesh).refuse("Plotting")
    ax = axes(ax, mesh.dim == 3)
    degree = element.polynomial_degree
    linear = degree == 1 and cell_of(mesh).simplex and not mesh.curved
    steps = 1 if linear else max(2 * degree if len(mesh.cells) < 3000 else degree, 1)
    if mesh.dim == 1:
        order = np.argsort(mesh.points[mesh.cells[:, 0], 0])
        x, values = _sampled(
            field, order, np.linspace(0, 1, 1 + steps * (1 if linear else 3))[:, None, None]
        )
        along = np.argsort(x[0], axis=1)
        curve = (np.take_along_axis(a, along, axis=1).ravel() for a in (x[0], values))
        ax.plot(*curve, **{"label": _title(field), **options})
        ax.set_ylabel(_title(field))
    else:
        image = (_plane if mesh.dim == 2 else _surface)(field, ax, steps, options)
        ax.figure.colorbar(
            image, ax=ax, label=_title(field), shrink=0.8, pad=0.04 if mesh.dim == 2 else 0.1
        )
    name_axes(ax, field.coordinates)
    return ax


def _plane(field: Drawn, ax: Any, steps: int, options: dict[str, object]) -> ScalarMappable:
    mesh, levels = field.mesh, options.pop("levels", None)
    x, values = _sampled(
        field, np.arange(len(mesh.cells)), lagrange(cell_of(mesh), steps).nodes[:, None]
    )
    starts = values.shape[1] * np.arange(len(values))
    triangles = (starts[:, None, None] + _triangles(cell_of(mesh), steps)).reshape(-1, 3)
    grid = (x[0].ravel(), x[1].ravel(), triangles, values.ravel())
    image = ax.tripcolor(*grid, **{"shading": "gouraud", **options})
    if levels is not None:
        ax.tricontour(*grid, levels=levels, colors="white", linewidths=0.7)
    frame_plane(ax, mesh.points)
    return image


def _surface(field: Drawn, ax: Any, steps: int, options: dict[str, object]) -> ScalarMappable:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    mesh = field.mesh
    outer, shape = topology_of(mesh).exterior, cell_of(mesh).shape(2)
    # Each small triangle has one colour, so a coarse surface is divided further.
    steps = max(min(steps, 2), min(8, int(np.sqrt(8000 / len(outer.cells)))))
    reference = cell_of(mesh).on_facets(lagrange(shape, steps).nodes)[outer.local].swapaxes(0, 1)
    x, values = _sampled(field, outer.cells, reference)
    triangles = _triangles(shape, steps)
    faces = np.moveaxis(x[:, :, triangles], 0, -1).reshape(-1, 3, 3)
    image = Poly3DCollection(faces, **{"antialiased": False, "linewidths": 0, **options})
    image.set_array(values[:, triangles].mean(axis=2).ravel())
    ax.add_collection3d(image)
    frame_body(ax, mesh.points)
    return image


def plot_over_time(
    times: np.ndarray, time: str | None, fields: Sequence[Drawn], ax: Any, **options: object
) -> Any:
    last = fields[-1]
    if len(times) < 2 or last.mesh.dim != 1:
        raise WeakformError(
            "over_time needs a solution in one dimension with at least two kept times."
        )
    chosen = np.unique(np.linspace(0, len(times) - 1, 80).astype(int))
    shown = [fields[k] for k in chosen]
    nodes = np.sort(points_of(last.mesh, last.element)[:, 0])
    x = np.interp(np.linspace(0, len(nodes) - 1, 121), np.arange(len(nodes)), nodes)
    values = np.array([evaluate(f.mesh, f.element, f.values, [x], [()])[..., 0, :] for f in shown])
    values = values if values.ndim == 2 else np.linalg.norm(values, axis=1)
    return plot_surface(
        x, times[chosen], values, [last.coordinates[0], time, last.name], ax, **options
    )
