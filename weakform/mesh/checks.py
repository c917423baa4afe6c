"""Turning a user's arrays into those of a valid mesh, or saying what is wrong with them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.cells import CELLS, Cell
from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.geometry import blocks, invert, jacobian
from weakform.errors import WeakformError

MAX_CELLS = 170_000_000
"""Twelve edges to a cell must be countable in 32 bits."""

_EPSILON = float(np.finfo(float).eps)


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise WeakformError(
            f"A mesh of {cells:,} cells is past the limit of {MAX_CELLS:,} for one process. "
            "Use fewer cells, or refine after dividing the mesh among MPI ranks."
        )


def _array(values: ArrayLike, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise WeakformError(f"{what} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in "fiu":
        raise WeakformError(f"{what} must be real numbers, not of type {array.dtype}.")
    return array


def checked_indices(values: ArrayLike, bound: int, what: str, member: str) -> np.ndarray:
    """`values` as 32-bit indices below `bound`. Errors call a row of them a `member`."""
    array = np.atleast_1d(_array(values, what))
    valid = (array >= 0) & (array < bound)
    if array.dtype.kind == "f":
        valid &= array == np.floor(array)
    if not valid.all():
        where = tuple(np.argwhere(~valid)[0])
        raise WeakformError(
            f"{what}: {member} {where[0]} has the index {array[where]}, which is out of range. "
            f"Indices are whole numbers from 0 to {bound - 1}."
        )
    return np.array(array, dtype=np.int32, order="C")


def checked_arrays(points: ArrayLike, cells: ArrayLike) -> tuple[np.ndarray, np.ndarray, Lagrange]:
    """Private copies of the arrays, and the element that describes the cells' geometry."""
    points = np.array(_array(points, "The points"), dtype=float, order="C")
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not len(points):
        raise WeakformError(f"The points need the shape (n, 1 to 3), not {points.shape}.")
    shape = _array(cells, "The cells").shape
    if len(shape) != 2 or 0 in shape:
        raise WeakformError(f"The cells need the shape (m, k), one cell to a row, not {shape}.")
    check_size(shape[0])
    cells = checked_indices(cells, len(points), "The cells", "cell")
    if not np.isfinite(points).all():
        point = int(np.argwhere(~np.isfinite(points))[0, 0])
        owners = np.flatnonzero((cells == point).any(axis=1))
        owner = f" of cell {owners[0]}" if len(owners) else ""
        raise WeakformError(f"Point {point}{owner} is not finite: {points[point].tolist()}.")
    used = np.zeros(len(points), dtype=bool)
    used[cells] = True
    points = flattened(points, 1 if cells.shape[1] == 2 else 2, used)
    geometry = _geometry(points.shape[1], cells.shape[1])
    check_shapes(points, cells, geometry)
    return points, cells, geometry


def flattened(points: np.ndarray, least: int, used: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Drop last coordinates that are the same at all used points, but keep `least` of them."""
    extents = np.array([np.ptp(values[used]) for values in points.T])
    dim = points.shape[1]
    # What turning a plane mesh into place, or moving it there, leaves in that coordinate.
    rounding = _EPSILON * (64 * extents.max() + 4 * np.abs(points[used]).max(axis=0))
    while dim > least and extents[dim - 1] <= rounding[dim - 1]:
        dim -= 1
    return np.ascontiguousarray(points[:, :dim])


def _geometry(dim: int, width: int) -> Lagrange:
    def fitting(cells: list[Cell]) -> list[Lagrange]:
        elements = (lagrange(cell, degree) for degree in (1, 2) for cell in cells)
        return [element for element in elements if element.size == width]

    if found := fitting([cell for cell in CELLS.values() if cell.dim == dim]):
        return found[0]
    if fitting([cell for cell in CELLS.values() if cell.dim < dim]):
        raise WeakformError(
            f"Cells of {width} points in {dim} dimensions form a curve or a surface that is not "
            "flat along the axes. A plane mesh must have constant z, and a line constant y and z."
        )
    raise WeakformError(f"No supported cell has {width} points in {dim} dimensions.")


def check_shapes(points: np.ndarray, cells: np.ndarray, geometry: Lagrange) -> None:
    """Refuse a cell that is flat or folded. All tolerances are relative to the cell."""
    affine = geometry.cell.simplex and geometry.degree == 1
    reference = lagrange(geometry.cell, 0 if affine else 2 * geometry.degree).nodes[:, None]
    for block in blocks(len(cells), 30_000 // len(reference)):
        nodes = np.ascontiguousarray(np.take(points, cells[block], axis=0).T)
        matrix = jacobian(geometry, nodes, reference)
        inverse, determinant = invert(matrix)
        # The error that rounding the coordinates leaves in the determinant, relative to it.
        with np.errstate(all="ignore"):
            noise = (np.abs(inverse) * np.abs(nodes).max(axis=1)[:, None]).sum(axis=(0, 1))
        solid = 4 * _EPSILON * noise < 1
        # A Jacobian may vanish at a corner: a straight angle, or a quarter-point cell.
        flat = ~solid[-1] if affine else ~solid[len(geometry.cell.corners) :].any(axis=0)
        folded = (solid & (determinant > 0)).any(axis=0) & (solid & (determinant < 0)).any(axis=0)
        if (flat | folded).any():
            first = int(np.argmax(flat | folded))
            fault = "has zero size" if flat[first] and not folded[first] else "is folded over"
            advice = "" if affine else " Its points must be listed in VTK's order."
            raise WeakformError(
                f"Cell {block.start + first} {fault}: its points are "
                f"{cells[block][first].tolist()}, at {nodes[..., first].T.tolist()}.{advice}"
            )
