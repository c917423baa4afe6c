"""The kinds of cell that files hold, and the orders in which formats list their points."""

from __future__ import annotations

from functools import cache

from weakform.elements.cells import (
    HEXAHEDRON,
    INTERVAL,
    POINT,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Cell,
)
from weakform.errors import WeakformError

KINDS = {
    "vertex": (POINT, 1),
    **{f"line{n or ''}": (INTERVAL, n or 2) for n in (0, 3)},
    **{f"triangle{n or ''}": (TRIANGLE, n or 3) for n in (0, 6)},
    **{f"quad{n or ''}": (QUADRILATERAL, n or 4) for n in (0, 8, 9)},
    **{f"tetra{n or ''}": (TETRAHEDRON, n or 4) for n in (0, 10)},
    **{f"hexahedron{n or ''}": (HEXAHEDRON, n or 8) for n in (0, 20, 27)},
}
"""By meshio's name: the reference cell, and the number of points."""

LINEAR = {cell: kind for kind, (cell, width) in KINDS.items() if width == len(cell.corners)}

PRISMS, PYRAMIDS, POLYGONS, POLYHEDRA = "prisms (wedges)", "pyramids", "polygons", "polyhedra"
HIGH_ORDER = "cells of third or higher order"

ONE_SHAPE = "Mesh it with tetrahedra only, or with hexahedra only."


def of_size(cell: Cell | None, width: int) -> str | None:
    """The kind that has this shape and number of points."""
    return next((kind for kind, layout in KINDS.items() if layout == (cell, width)), None)


def unsupported(what: str, place: str) -> WeakformError:
    """The refusal of cells that are valid in their format."""
    advice = {
        POLYGONS: "Mesh it with triangles or quadrilaterals.",
        HIGH_ORDER: "Save the mesh with cells of first or second order.",
        **dict.fromkeys((PRISMS, PYRAMIDS, POLYHEDRA), ONE_SHAPE),
    }.get(what, "Mesh it with lines, triangles, quadrilaterals, tetrahedra or hexahedra.")
    return WeakformError(f"it holds {what} ({place}), which are not supported. {advice}")


@cache
def columns(kind: str, between: str) -> list[int]:
    """The columns of a format's rows that give VTK's order.

    `between` lists the points after the corners as the format does, each by the corners around
    it: "12 02 01" is a triangle whose fourth point lies opposite its first.
    """
    cell, width = KINDS[kind]
    listed = [frozenset(map(int, word)) for word in between.split()]
    wanted = [frozenset(part) for dim in range(1, cell.dim + 1) for part in cell.entities(dim)]
    corners = len(cell.corners)
    return [*range(corners), *(corners + listed.index(part) for part in wanted[: width - corners])]
