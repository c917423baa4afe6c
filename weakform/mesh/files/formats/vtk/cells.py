"""VTK's cell types and lattices, which other formats borrow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from weakform.elements.cells import HEXAHEDRON, INTERVAL, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Cell
from weakform.elements.families.lagrange import lagrange
from weakform.errors import WeakformError
from weakform.mesh.files import kinds
from weakform.mesh.files.contents import Block, Contents, by_value, check_generated, check_indices
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.stream import gathered

_TYPES = {
    1: "vertex", 3: "line", 21: "line3", 5: "triangle", 22: "triangle6", 9: "quad", 23: "quad8",
    28: "quad9", 10: "tetra", 24: "tetra10", 12: "hexahedron", 25: "hexahedron20",
    29: "hexahedron27",
}  # fmt: skip
_REFUSED = {
    **dict.fromkeys((13, 15, 16, 26, 31, 32, 73, 80), kinds.PRISMS),
    **dict.fromkeys((14, 27, 37, 74, 81), kinds.PYRAMIDS),
    **dict.fromkeys((7, 36), kinds.POLYGONS),
    **dict.fromkeys((41, 42), kinds.POLYHEDRA),
    **dict.fromkeys(range(75, 80), "Bezier cells"),
    35: kinds.HIGH_ORDER,
}
_LAGRANGE = {68: INTERVAL, 69: TRIANGLE, 70: QUADRILATERAL, 71: TETRAHEDRON, 72: HEXAHEDRON}
POLY_VERTEX, POLY_LINE, STRIP, POLYGON = 2, 4, 6, 7
_PIXEL, _VOXEL, _TRIANGLE7 = 8, 11, 34
_CHAINS = {POLY_VERTEX: 1, POLY_LINE: 3, STRIP: 5}
_DUPLICATE, _HIDDEN = 1, 32

Cells = Sequence[np.ndarray]
"""Types, starts, lengths and connectivity."""


def uniform(code: int, rows: np.ndarray) -> Cells:
    count, width = rows.shape
    return np.full(count, code), width * np.arange(count), np.full(count, width), rows.ravel()


def kind_of(code: int, place: str) -> str:
    if code not in _TYPES:
        raise kinds.unsupported(_REFUSED.get(code, f"cells of VTK's type {code}"), place)
    return _TYPES[code]


def shown(ghosts: np.ndarray) -> np.ndarray:
    """From the array vtkGhostType: the cells that are neither blanked nor another piece's."""
    return ghosts.astype(np.int64) & (_DUPLICATE | _HIDDEN) == 0


def add_cells(contents: Contents, cells: Cells, place: str) -> np.ndarray:
    """Add VTK's cells, and return for each new cell which of the given ones it came from."""
    types, starts, lengths, connectivity = cells
    if len(types) and (
        min(starts.min(), lengths.min()) < 0 or (starts + lengths).max() > len(connectivity)
    ):
        raise WeakformError(
            f"it is damaged ({place}): its cells reach beyond their list of points."
        )
    if len(types) and not 0 <= types.min() <= types.max() < 256:
        raise WeakformError(f"it is damaged ({place}): it has a cell type that VTK does not.")
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for key, sources in by_value(lengths * 256 + types):
        width, code = divmod(key, 256)
        if code == 0 or (width == 0 and code in _CHAINS):
            continue
        rows = gathered(connectivity, starts[sources], width)
        if code in _CHAINS:
            code = _CHAINS[code]
            size = min(KINDS[_TYPES[code]][1], width)
            rows = np.lib.stride_tricks.sliding_window_view(rows, size, axis=1).reshape(-1, size)
            sources = np.repeat(sources, width - size + 1)
        if code in _LAGRANGE:
            kind, rows = _lagrange(_LAGRANGE[code], rows, contents.points, place)
        else:
            kind, rows = _kind_and_rows(code, rows, place)
        found.setdefault(kind, []).append((sources, rows))
    origins = [np.zeros(0, dtype=np.int64)]
    for kind, parts in found.items():
        sources, rows = parts[0]
        if len(parts) > 1:
            sources, rows = (np.concatenate(arrays) for arrays in zip(*parts))
            order = np.argsort(sources, kind="stable")
            sources, rows = sources[order], rows[order]
        contents.add(kind, rows, place)
        origins.append(sources)
    return np.concatenate(origins)


def _kind_and_rows(code: int, rows: np.ndarray, place: str) -> tuple[str, np.ndarray]:
    same = {(POLYGON, 3): 5, (POLYGON, 4): 9, (_TRIANGLE7, 7): 22, (_PIXEL, 4): 9, (_VOXEL, 8): 12}
    kind = kind_of(same.get((code, rows.shape[1]), code), place)
    if (code, rows.shape[1]) in ((_PIXEL, 4), (_VOXEL, 8)):
        rows = rows[:, [0, 1, 3, 2, 4, 5, 7, 6][: rows.shape[1]]]
    rows = rows[:, :6] if code == _TRIANGLE7 else rows
    if rows.shape[1] != KINDS[kind][1] or rows.min() < 0:
        raise WeakformError(
            f"it is damaged ({place}): {kind} cells need {KINDS[kind][1]} points, counted from 0."
        )
    return kind, rows


def _lagrange(
    cell: Cell, rows: np.ndarray, points: np.ndarray, place: str
) -> tuple[str, np.ndarray]:
    """Above second order, only cells that their corners alone describe can be kept."""
    width, linear = rows.shape[1], kinds.LINEAR[cell]
    degree = next((p for p in range(1, 11) if lagrange(cell, p).size == width), 0)
    if not degree:
        raise kinds.unsupported(f"Lagrange cells of {width} points", place)
    check_indices(Block(linear, rows, place), len(points))
    given = points[rows]
    if degree == 2 and cell is HEXAHEDRON:
        # VTK 9 swapped two edges of these cells, and not every file tells which order it has.
        across = given[:, 2] + given[:, 6] - given[:, 3] - given[:, 7]
        swapped = ((given[:, 18] - given[:, 19]) * across).sum(axis=1) < 0
        rows[swapped, 18:20] = rows[swapped, 19:17:-1]
    if degree == 2:
        return kinds.of_size(cell, width) or linear, rows
    corners = given[:, : len(cell.corners)]
    straight = lagrange(cell, 1).tabulate(lagrange(cell, degree).nodes) @ corners
    order = np.linalg.norm(given[0][:, None] - straight[0], axis=2).argmin(axis=1)
    misses = np.abs(given - straight[:, order]).max(axis=(1, 2))
    if not (misses <= 1e-5 * np.ptp(corners, axis=1).max(axis=1)).all():
        raise kinds.unsupported(kinds.HIGH_ORDER, place)
    return linear, rows[:, : len(cell.corners)]


def extent(ends: np.ndarray) -> tuple[list[int], list[int]]:
    """The first index and the count of points along each axis."""
    low, high = ends.reshape(3, 2).T.tolist()
    return low, [end - start + 1 for start, end in zip(low, high)]


def lattice_size(shape: Sequence[int], place: str) -> int:
    """The number of points of a structured grid."""
    if min(shape) < 0:
        raise WeakformError(f"it is damaged ({place}): its grid has a negative extent.")
    check_generated(max(math.prod(shape), *shape), place)
    return math.prod(shape)


def lattice_points(lines: Sequence[np.ndarray]) -> np.ndarray:
    """The points of a grid, with the first coordinate running fastest."""
    return np.stack(np.meshgrid(*lines[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, len(lines))


def lattice_cells(shape: Sequence[int], place: str) -> Cells:
    numbers = np.arange(lattice_size(shape, place)).reshape([n for n in shape[::-1] if n != 1])
    if not numbers.ndim or not numbers.size:
        return (np.zeros(0, dtype=np.int64),) * 4
    cell, code = ((INTERVAL, 3), (QUADRILATERAL, 9), (HEXAHEDRON, 12))[numbers.ndim - 1]
    offsets = cell.vertices @ np.cumprod([1, *numbers.shape[:0:-1]])
    origins = numbers[(slice(-1),) * cell.dim].reshape(-1, 1)
    return uniform(code, origins + offsets)
