"""Pictures of fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.geometry import combine
from weakform.elements.lagrange import lagrange
from weakform.errors import WeakformError
from weakform.pictures.canvas import axes, frame_body, frame_plane, label, name_axes


def _sampled(field: Any, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates (dim, cells, points) and values (cells, points); of a vector, its length."""
    mesh = field.space.mesh
    numbering = mesh._numbering(field.space.degree)
    x = combine(mesh._geometry, mesh.points.T[:, mesh.cells[cells].T], reference, ())
    values = combine(
        numbering.element, field.values[..., numbering.dofs[mesh._position[cells]].T], reference, ()
    )
    return x.swapaxes(1, 2), (values if values.ndim == 2 else np.linalg.norm(values, axis=0)).T


def _title(field: Any) -> str:
    return label(field.name) if field.values.ndim == 1 else f"|{label(field.name)}|"


def _triangles(cell: Cell, steps: int) -> np.ndarray:
    pieces = lagrange(cell, steps).subcells
    return pieces if cell.simplex else np.vstack([pieces[:, [0, 1, 2]], pieces[:, [0, 2, 3]]])


def plot_field(field: Any, ax: Any, **options: Any) -> Any:
    mesh, degree = field.space.mesh, field.space.degree
    mesh._team.refuse("Plotting")
    ax = axes(ax, mesh.dim == 3)
    linear = degree == 1 and mesh._cell.simplex and not mesh.curved
    steps = 1 if linear else 2 * degree if len(mesh.cells) < 3000 else degree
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
    name_axes(ax, field._coordinates)
    return ax


def _plane(field: Any, ax: Any, steps: int, options: dict[str, Any]) -> Any:
    mesh, levels = field.space.mesh, options.pop("levels", None)
    x, values = _sampled(
        field, np.arange(len(mesh.cells)), lagrange(mesh._cell, steps).nodes[:, None]
    )
    starts = values.shape[1] * np.arange(len(values))
    triangles = (starts[:, None, None] + _triangles(mesh._cell, steps)).reshape(-1, 3)
    grid = (x[0].ravel(), x[1].ravel(), triangles, values.ravel())
    image = ax.tripcolor(*grid, **{"shading": "gouraud", **options})
    if levels is not None:
        ax.tricontour(*grid, levels=levels, colors="white", linewidths=0.7)
    frame_plane(ax, mesh.points)
    return image


def _surface(field: Any, ax: Any, steps: int, options: dict[str, Any]) -> Any:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    mesh = field.space.mesh
    outer, shape = mesh._exterior, mesh._cell.shape(2)
    # Each small triangle has one colour, so a coarse surface is divided further.
    steps = max(min(steps, 2), min(8, int(np.sqrt(8000 / len(outer.cells)))))
    reference = mesh._cell.on_facets(lagrange(shape, steps).nodes)[outer.local].swapaxes(0, 1)
    x, values = _sampled(field, outer.cells, reference)
    triangles = _triangles(shape, steps)
    faces = np.moveaxis(x[:, :, triangles], 0, -1).reshape(-1, 3, 3)
    image = Poly3DCollection(faces, **{"antialiased": False, "linewidths": 0, **options})
    image.set_array(values[:, triangles].mean(axis=2).ravel())
    ax.add_collection3d(image)
    frame_body(ax, mesh.points)
    return image


def plot_over_time(
    times: np.ndarray, time: str | None, fields: Sequence[Any], ax: Any, **options: Any
) -> Any:
    last = fields[-1]
    if len(times) < 2 or last.space.mesh.dim != 1:
        raise WeakformError(
            "over_time needs a solution in one dimension with at least two kept times."
        )
    chosen = np.unique(np.linspace(0, len(times) - 1, 80).astype(int))
    nodes = np.sort(last.space.points[:, 0])
    x = np.interp(np.linspace(0, len(nodes) - 1, 121), np.arange(len(nodes)), nodes)
    values = np.array([fields[k](x) for k in chosen])
    values = values if values.ndim == 2 else np.linalg.norm(values, axis=1)
    return plot_surface(
        x, times[chosen], values, [last._coordinates[0], time, last.name], ax, **options
    )


def plot_surface(
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    names: Sequence[str | None],
    ax: Any,
    **options: Any,
) -> Any:
    """A surface; on plane axes, a colour map. `values` has one row to each y."""
    ax = axes(ax, ax is None)
    if ax.name == "3d":
        style = {
            "cmap": "viridis",
            "rcount": len(y),
            "ccount": len(x),
            "antialiased": False,
            **options,
        }
        ax.plot_surface(*np.meshgrid(x, y), values, **style)
        ax.set_box_aspect(None, zoom=0.88)
    else:
        image = ax.pcolormesh(x, y, values, **{"shading": "gouraud", **options})
        ax.figure.colorbar(image, ax=ax, label=label(names[2] or "u"))
    name_axes(ax, names[: 3 if ax.name == "3d" else 2])
    return ax
