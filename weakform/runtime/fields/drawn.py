"""A field as a picture needs it: on small triangles, along a line, or on a grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.element import Element
from weakform.elements.families.discontinuous import Discontinuous
from weakform.elements.families.lagrange import lagrange
from weakform.elements.families.vectors import unwrapped
from weakform.elements.geometry import combine
from weakform.errors import UnknownNameError, WeakformError, require_choice
from weakform.mesh.mesh import Mesh, cell_of, dofs_of, geometry_of, locator_of
from weakform.mesh.nodal import in_each_cell
from weakform.pictures.canvas import label
from weakform.pointwise import DEFAULT_COORDINATES, Names, name_of
from weakform.runtime.dofs.points import Points

_TETRAHEDRA_OF_A_CUBE = [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))]
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
"""By how many corners of a tetrahedron, the first ones, lie below a plane: the triangles of its
section, as the edges on which their corners lie."""
_IN_THE_PLANE = 1e-12


class Drawn(NamedTuple):
    """What a picture needs to know of a field."""

    mesh: Mesh
    element: Element
    values: np.ndarray
    name: str
    coordinates: Names

    @property
    def title(self) -> str:
        return label(self.name) if self.values.ndim == 1 else f"|{label(self.name)}|"

    @property
    def names(self) -> list[str]:
        return [name or usual for name, usual in zip(self.coordinates, DEFAULT_COORDINATES)]

    def of_part(self, part: object) -> Drawn:
        """With real values. The modulus is drawn as the length of a vector of both parts."""
        require_choice("part", part, (None, "real", "imag", "abs"))
        values = self.values
        if part is None and values.dtype.kind != "c":
            return self
        if part == "abs" and self.mesh.dim == 1:
            return self._replace(values=np.abs(values), name=f"|{self.name}|")
        if part == "abs":
            return self._replace(values=np.vstack([values.real, values.imag]))
        word, values = ("Im", values.imag) if part == "imag" else ("Re", values.real)
        return self._replace(values=values.copy(), name=f"{word} {self.name}")

    def size(self, values: np.ndarray) -> np.ndarray:
        """Of a scalar its values, and of a vector or a matrix their norm."""
        axes = tuple(range(self.values.ndim - 1))
        return np.sqrt((values**2).sum(axis=axes)) if axes else values

    def in_cells(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (dim, cells, points) and values (..., cells, points)."""
        mesh = self.mesh
        x = combine(geometry_of(mesh), mesh.points.T[:, mesh.cells[cells].T], reference, ())
        nodal = self.values[..., dofs_of(mesh, self.element, cells).T]
        return x.swapaxes(1, 2), combine(self.element, nodal, reference, ()).swapaxes(-1, -2)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The values at points (dim, ...), or NaN outside the mesh."""
        cells, reference = locator_of(self.mesh).find(x.reshape(len(x), -1).T)
        result, inside = np.full((*self.values.shape[:-1], len(cells)), np.nan), cells >= 0
        if inside.any():
            points = Points(self.mesh, cells[inside], reference[inside][None])
            result[..., inside] = points.evaluate(self.element, self.values)[..., 0, :]
        return result.reshape(*result.shape[:-1], *x.shape[1:])

    @property
    def steps(self) -> int:
        """In how many parts the edges of a cell are drawn."""
        degree, mesh = self.element.polynomial_degree, self.mesh
        if degree == 1 and cell_of(mesh).simplex and not mesh.curved:
            return 1
        return max(2 * degree if len(mesh.cells) < 3000 else degree, 1)


def drawn(mesh: Mesh, element: Element, values: np.ndarray, name: str, names: Names) -> Drawn:
    """A vector element is drawn by its values at nodes in each cell."""
    if not unwrapped(element)[0].value_shape:
        return Drawn(mesh, element, values, name, names)
    nodal = Discontinuous.on(cell_of(mesh), element.degree)
    local = in_each_cell(mesh, element, values, nodal.nodes)
    values = np.empty((*local.shape[:-2], local.shape[-2] * nodal.size), local.dtype)
    values[..., dofs_of(mesh, nodal)] = local
    return Drawn(mesh, nodal, values, name, names)


def triangles_of(cell: Cell, steps: int) -> np.ndarray:
    pieces = lagrange(cell, steps).subcells
    return pieces if cell.simplex else np.vstack([pieces[:, [0, 1, 2]], pieces[:, [0, 2, 3]]])


class Plane(NamedTuple):
    origin: np.ndarray
    axes: np.ndarray
    """Two unit vectors in it, as rows."""
    names: list[str]
    title: str = ""

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(self.axes, x, 1) - (self.axes @ self.origin).reshape(
            2, *[1] * (x.ndim - 1)
        )

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        return (self.origin + coordinates.T @ self.axes).T


def plane_of(field: Drawn, given: object) -> Plane:
    """That of a mesh in 2D, or the one that `slice=` gives."""
    names = field.names
    if given is None:
        return Plane(np.zeros(2), np.eye(2), names)
    usage = WeakformError(
        f'slice= takes a plane through a body in 3D, as {{"{names[-1]}": 0.5}} or as '
        f"(point, normal); not {given!r} on {field.mesh.cell} cells."
    )
    if field.mesh.dim != 3 or (isinstance(given, Mapping) and len(given) != 1):
        raise usage
    try:
        if isinstance(given, Mapping):
            ((key, value),) = given.items()
            if (name := name_of(key)) not in names:
                raise UnknownNameError("coordinate", name, names)
            normal = np.eye(3)[names.index(name)]
            given = float(value) * normal, normal
        point, normal = np.array(given, dtype=float).reshape(2, 3)
    except (TypeError, ValueError):
        raise usage from None
    if not np.isfinite([point, normal]).all() or not normal.any():
        raise usage
    if np.count_nonzero(normal) == 1:
        k, others = int(np.argmax(normal != 0)), np.flatnonzero(normal == 0)
        title = f"{label(names[k])} = {point[k]:g}"
        return Plane(point * (normal != 0), np.eye(3)[others], [names[i] for i in others], title)
    normal = normal / np.linalg.norm(normal)
    first = np.cross([0, 0, 1], normal)
    first /= np.linalg.norm(first)
    title = "through ({:g}, {:g}, {:g}),\nnormal to ({:.2g}, {:.2g}, {:.2g})".format(
        *point, *normal
    )
    return Plane(point, np.array([first, np.cross(normal, first)]), ["level", "up"], title)


def section(field: Drawn, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The triangles in which the plane cuts a body: (3, triangles, 3), and the sizes there."""
    mesh, cell, normal = field.mesh, cell_of(field.mesh), np.cross(*plane.axes)
    heights = (mesh.points - plane.origin) @ normal
    noise = _IN_THE_PLANE * np.abs(mesh.points).max()
    # A face that lies in the plane is drawn from one of its sides.
    side = 1 if heights.min() < -noise else -1
    around = heights[mesh.cells]
    margin = noise + mesh.curved * np.ptp(around, axis=1) / 4
    cells = np.flatnonzero((around.min(axis=1) <= margin) & (around.max(axis=1) >= -margin))
    lattice = lagrange(cell, min(field.steps, cell.max_degree))
    pieces = lattice.subcells
    pieces = pieces if cell.simplex else pieces[:, _TETRAHEDRA_OF_A_CUBE].reshape(-1, 4)
    x, values = field.in_cells(cells, lattice.nodes[:, None])
    table = np.concatenate([x, field.size(values)[None]])[:, :, pieces].reshape(4, -1, 4)
    above = side * (np.tensordot(normal, table[:3], 1) - normal @ plane.origin) + noise
    order = np.argsort(above, axis=1)
    above, table = np.take_along_axis(above, order, 1), np.take_along_axis(table, order[None], 2)
    found = []
    for count, triangles in _CUTS.items():
        chosen = (above < 0).sum(axis=1) == count
        for low, high in np.swapaxes(triangles, 1, 2):
            a, b = above[chosen][:, low], above[chosen][:, high]
            found.append(
                (table[:, chosen][..., low] * b - table[:, chosen][..., high] * a) / (b - a)
            )
    if not (corners := np.concatenate(found, axis=1)).size:
        words = " ".join(plane.title.replace("$", "").split())
        raise WeakformError(f"The plane {words} does not cut the mesh.")
    return corners[:3], corners[3]
