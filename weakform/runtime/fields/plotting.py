"""Pictures of fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from weakform.elements.families.lagrange import lagrange
from weakform.errors import WeakformError, require_real
from weakform.mesh.mesh import cell_of, comm_of, topology_of
from weakform.mesh.plotting import outline
from weakform.pictures.canvas import axes, frame_body, frame_plane, label, name_axes
from weakform.pictures.surfaces import plot_surface
from weakform.runtime.dofs.dofmap import points_of
from weakform.runtime.dofs.evaluation import evaluate
from weakform.runtime.fields.drawn import Drawn, Plane, plane_of, section, triangles_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

VECTORS = ("arrows", "streamlines", "deformed")
"""The options that take a vector field."""
_SEEN = 0.1
"""By default, the largest displacement is drawn as about this share of the body."""
_ARROWS, _GRID, _ALONG = {2: 18, 3: 6}, 200, 1000
"""How many points lie along the longest side: for arrows, for streamlines, and on a line."""
_WIDE = 2.5
_LEVEL = 1e-11
"""A field that varies by less than this share is drawn as constant, and not as its rounding."""


def plot_field(field: Drawn, ax: Any, longest: float = 0.0, /, **options: Any) -> Any:
    """The `VECTORS` among the options are `Drawn` too, and on the same cells.

    An arrow of the size `longest` reaches the next; by default, the largest one does.
    """
    mesh = field.mesh
    comm_of(mesh).refuse("Plotting")
    vectors = {name: _vector(name, options.pop(name)) for name in VECTORS if name in options}
    line, cut, scale = (options.pop(name, None) for name in ("line", "slice", "scale"))
    _check_together(mesh.dim, vectors, line, cut, scale)
    if line is not None or mesh.dim == 1:
        return _curve(field, line, axes(ax), options)
    deformed, bar = vectors.pop("deformed", None), options.pop("colorbar", True)
    if deformed is not None:
        scale = magnification(deformed) if scale is None else require_real("scale", scale)
        deformed = deformed._replace(values=scale * deformed.values)
    sizes = field.size(field.values)
    if np.ptp(sizes) < _LEVEL * (size := np.abs(sizes).max()) and "norm" not in options:
        options = {"vmin": sizes.min() - size / 10, "vmax": sizes.max() + size / 10, **options}
        options.pop("levels", None)
    place: dict[str, object]
    if mesh.dim == 3 and cut is None:
        ax = axes(ax, True)
        image = (
            _arrows_in_space(field, vectors["arrows"], ax, longest, options) if vectors else None
        )
        image, place = image or _surface(field, deformed, ax, options), {"pad": 0.1}
        name_axes(ax, field.coordinates)
    else:
        plane = plane_of(field, cut)
        image, x = _flat(field, plane, deformed, ax := axes(ax), options)
        for name, vector in vectors.items():
            _flow(name, vector, plane, x, ax, longest)
        wide = np.ptp(x[0]) > _WIDE * np.ptp(x[1]) and ax.get_aspect() == 1
        place = {"location": "bottom", "aspect": 40} if wide else {"pad": 0.04}
        name_axes(ax, plane.names)
        if plane.title:
            ax.set_title(plane.title)
    if deformed is not None:
        ax.set_title(f"deformed by {label(deformed.name)} × {scale:g}")
    if bar:
        ax.figure.colorbar(image, ax=ax, label=field.title, shrink=0.8, **place)
    return ax


def _vector(option: str, field: Drawn) -> Drawn:
    if field.values.shape[:-1] != (field.mesh.dim,) or field.mesh.dim == 1:
        raise WeakformError(
            f"{option}= needs a vector with one component to each of two or three coordinates, and "
            f"{field.name} is not. Pass such a field, as in {option}=solution[w]."
        )
    return field


def _check_together(
    dim: int, vectors: dict[str, Drawn], line: object, cut: object, scale: object
) -> None:
    given = [*vectors, *["line"] * (line is not None), *["slice"] * (cut is not None)]
    for alone in ("line", "deformed"):
        if alone in given and len(given) > 1:
            raise WeakformError(f"One picture cannot have {'= and '.join(given)}=.")
    if scale is not None and "deformed" not in given:
        raise WeakformError("scale= magnifies a displacement, and needs deformed=.")
    if dim == 1 and cut is not None:
        raise WeakformError("slice= takes a plane through a body in 3D, and this mesh is a line.")
    if dim == 3 and "streamlines" in given and cut is None:
        raise WeakformError('In 3D, streamlines are drawn in a plane: add slice={"z": 0.5}.')


def magnification(displacement: Drawn) -> float:
    """A round number; one, if the displacement shows by itself."""
    largest = displacement.size(displacement.values).max()
    wanted = _SEEN * np.ptp(displacement.mesh.points, axis=0).max() / (largest or np.inf)
    return max(float(f"{wanted:.0e}"), 1.0)


def _curve(field: Drawn, line: object, ax: Any, options: dict[str, object]) -> Axes:
    mesh, across = field.mesh, label(field.names[0])
    if line is None:
        order, count = np.argsort(mesh.points[mesh.cells[:, 0], 0]), field.steps
        reference = np.linspace(0, 1, 1 + count * (1 if count == 1 else 3))[:, None, None]
        x, values = field.in_cells(order, reference)
        along = np.argsort(x[0], axis=1)
        place, values = (
            np.take_along_axis(a, along, 1).ravel() for a in (x[0], field.size(values))
        )
    else:
        try:
            start, end = np.array(line, dtype=float).reshape(2, mesh.dim)
        except (TypeError, ValueError):
            start = end = np.zeros(mesh.dim)
        if not (start != end).any() or not np.isfinite(start + end).all():
            raise WeakformError(
                f"line= takes two different points of {mesh.dim} coordinate(s), not {line!r}."
            )
        x = np.linspace(start, end, _ALONG).T
        if np.isnan(values := field.size(field.at(x))).all():
            raise WeakformError(f"The line {line!r} does not meet the mesh.")
        place, across = np.linspace(0, np.linalg.norm(end - start), _ALONG), "distance"
        if len(moving := np.flatnonzero(start != end)) == 1:
            place, across = x[moving[0]], label(field.names[moving[0]])
    ax.plot(place, values, **{"label": field.title, **options})
    ax.set(xlabel=across, ylabel=field.title)
    return ax


def _flat(
    field: Drawn, plane: Plane, deformed: Drawn | None, ax: Axes, options: dict[str, Any]
) -> tuple[ScalarMappable, np.ndarray]:
    """A colour map, and the coordinates of what it covers."""
    from matplotlib.collections import LineCollection

    mesh, levels = field.mesh, options.pop("levels", None)
    if mesh.dim == 3:
        x, values = section(field, plane)
        x, pieces = plane.coordinates(x), np.array([[0, 1, 2]])
    else:
        steps = max(field.steps, deformed.steps if deformed else 1)
        where = np.arange(len(mesh.cells)), lagrange(cell_of(mesh), steps).nodes[:, None]
        (x, values), pieces = field.in_cells(*where), triangles_of(cell_of(mesh), steps)
        x, values = x + (deformed.in_cells(*where)[1] if deformed else 0), field.size(values)
    triangles = (values.shape[1] * np.arange(len(values))[:, None, None] + pieces).reshape(-1, 3)
    grid = (x[0].ravel(), x[1].ravel(), triangles, values.ravel())
    image = ax.tripcolor(*grid, **{"shading": "gouraud", **options})
    if levels is not None:
        ax.tricontour(
            *grid,
            levels=np.unique(levels) if np.ndim(levels) else levels,
            colors="white",
            linewidths=0.7,
        )
    if deformed:
        lines = list(outline(topology_of(deformed.mesh)))
        ax.add_collection(LineCollection(lines, colors="0.4", linewidths=0.8))
    frame_plane(ax, x.reshape(2, -1).T)
    return image, x.reshape(2, -1)


def _lattice(low: np.ndarray, high: np.ndarray, count: int, inset: float) -> np.ndarray:
    """Points on a grid of nearly square cells: (dim, ..., along the first axis)."""
    counts = np.maximum(np.rint(count * (high - low) / (high - low).max()), max(count // 5, 3))
    margins = inset * (high - low) / counts
    ticks = map(np.linspace, low + margins, high - margins, counts.astype(int))
    return np.array(np.meshgrid(*ticks))


def _flow(kind: str, vector: Drawn, plane: Plane, x: np.ndarray, ax: Any, longest: float) -> None:
    """Arrows or streamlines, of the part of a vector that lies in the plane."""
    low, high = x.min(axis=1), x.max(axis=1)
    grid = _lattice(low, high, *((_ARROWS[2], 0.5) if kind == "arrows" else (_GRID, -1.0)))
    flat = plane.axes @ vector.at(plane.points(grid.reshape(2, -1)))
    along = np.ma.masked_invalid(flat.reshape(grid.shape))
    if not (most := float(np.ma.sqrt((along**2).sum(axis=0)).filled(0).max())):
        return
    along, limits = along / (longest or most), {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if kind == "arrows":
        units = {"angles": "xy", "scale_units": "width", "scale": grid.shape[-1], "width": 0.005}
        ax.quiver(*grid, *along, color="white", pivot="middle", **units)
    else:
        density = 1.2 * np.maximum((high - low) / (high - low).max(), 0.7)
        style = {"color": "white", "linewidth": 0.7, "arrowsize": 0.7, "maxlength": 8}
        ax.streamplot(*grid, *along, density=tuple(density), **style)
    ax.set(**limits)


def _surface(
    field: Drawn, deformed: Drawn | None, ax: Any, options: dict[str, object]
) -> ScalarMappable:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    mesh = field.mesh
    outer, shape = topology_of(mesh).exterior, cell_of(mesh).shape(2)
    # Each small triangle has one colour, so a coarse surface is divided further.
    steps = max(min(field.steps, 2), min(8, int(np.sqrt(8000 / len(outer.cells)))))
    reference = cell_of(mesh).on_facets(lagrange(shape, steps).nodes)[outer.local].swapaxes(0, 1)
    x, values = field.in_cells(outer.cells, reference)
    x = x + (deformed.in_cells(outer.cells, reference)[1] if deformed else 0)
    triangles, limits = triangles_of(shape, steps), _limits(options)
    faces = np.moveaxis(x[:, :, triangles], 0, -1).reshape(-1, 3, 3)
    image = Poly3DCollection(faces, **{"antialiased": False, "linewidths": 0, **options})
    image.set_array(field.size(values)[:, triangles].mean(axis=2).ravel())
    image.set_clim(*limits)
    ax.add_collection3d(image)
    frame_body(ax, x.reshape(3, -1).T)
    return image


def _limits(options: dict[str, object]) -> tuple[object, object]:
    return options.pop("vmin", None), options.pop("vmax", None)


def _arrows_in_space(
    field: Drawn, vector: Drawn, ax: Any, longest: float, options: dict[str, object]
) -> ScalarMappable:
    """In place of the surface, which would hide them. They have the colours of the field."""
    points = field.mesh.points
    x = _lattice(points.min(axis=0), points.max(axis=0), _ARROWS[3], 0.5).reshape(3, -1)
    inside = np.nan_to_num(vector.size(along := vector.at(x))) > 0
    x, along, limits = x[:, inside], along[:, inside], _limits(options)
    length = (
        np.ptp(points, axis=0).max()
        / _ARROWS[3]
        / (longest or vector.size(along).max(initial=0) or 1)
    )
    image, sizes = (
        ax.quiver(*x, *along * length, pivot="middle", **options),
        field.size(field.at(x)),
    )
    # All the shafts come first, and then the halves of the heads.
    image.set_array(np.tile(sizes, 3))
    image.set_clim(*limits)
    frame_body(ax, points)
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
    values = np.array(
        [f.size(evaluate(f.mesh, f.element, f.values, [x], [()])[..., 0, :]) for f in shown]
    )
    return plot_surface(
        x, times[chosen], values, [last.coordinates[0], time, last.name], ax, **options
    )
