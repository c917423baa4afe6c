"""One dataset of VTK, from either kind of file."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import tags
from weakform.mesh.files.contents import Contents
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.formats.vtk.cells import Cells

_HIDDEN_POINT = 2
POLY_TYPES = (vtk.POLY_VERTEX, vtk.POLY_LINE, vtk.POLYGON, vtk.STRIP)
"""The four lists of polygonal data, in the order in which their cells are counted."""


def chained(lists: list[Cells]) -> Cells:
    empty = [np.zeros(0, dtype=np.int64)] * 4
    shifts = np.cumsum([0, *(len(cells[3]) for cells in lists)])
    moved = [(cells[0], cells[1] + shift, *cells[2:]) for cells, shift in zip(lists, shifts)]
    return [np.concatenate(arrays) for arrays in zip(empty, *moved)]


def dataset(
    points: np.ndarray,
    cells: Cells,
    data: Mapping[str, np.ndarray],
    place: str,
    lattice: bool,
    ghosts: np.ndarray | None,
) -> Contents:
    """`data` are the arrays with one number to a cell; `ghosts` is the points' vtkGhostType."""
    contents, (types, *lists) = Contents(place, points, lattice=lattice), cells
    if lattice and ghosts is not None and len(ghosts) == len(points) and len(types):
        hidden = (ghosts.astype(np.int64) & _HIDDEN_POINT)[lists[2]].reshape(len(types), -1)
        types = np.where(hidden.any(axis=1), 0, types)
    for name, values in {"types": lists[0], **data}.items():
        if len(values) != len(types):
            raise WeakformError(
                f"it is damaged ({place}): its cells and its array {name!r} differ in length."
            )
    if "vtkGhostType" in data:
        types = np.where(vtk.shown(data["vtkGhostType"]), types, 0)
    origins = vtk.add_cells(contents, (types, *lists), place)
    if (chosen := tags.chosen(data, contents)) is not None:
        contents.tag(np.arange(contents.size), chosen[origins])
    return contents
