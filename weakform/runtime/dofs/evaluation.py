"""Values of finite element functions at arbitrary points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.element import Element
from weakform.elements.geometry import blocks
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, locator_of
from weakform.runtime.dofs.points import Points


def located(mesh: Mesh, x: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each row of coordinates, or -1; and its place in that cell."""
    cells, reference = locator_of(mesh).find(x)
    if reach and (lost := np.flatnonzero(cells < 0)).size:
        cells[lost], reference[lost] = locator_of(mesh).nearest(x[lost], reach)
    return cells, reference


def evaluate(
    mesh: Mesh,
    element: Element,
    values: np.ndarray,
    coordinates: Sequence[ArrayLike],
    derivatives: Sequence[Axes],
    reach: float = 0.0,
) -> np.ndarray:
    """Shape (*components, derivatives, *points).

    A point may lie outside the mesh by `reach` times the size of the nearest cell.
    """
    if len(coordinates) != mesh.dim:
        raise WeakformError(
            f"Give {mesh.dim} coordinate(s), each a number or an array, not {len(coordinates)}. "
            "For another time, call solution.at(t) first; for rows of points, pass *points.T."
        )
    try:
        arrays = np.broadcast_arrays(
            *(
                np.asarray(x).astype(
                    float, casting="same_kind" if np.asarray(x).dtype.kind != "O" else "unsafe"
                )
                for x in coordinates
            )
        )
    except (TypeError, ValueError) as error:
        raise WeakformError(f"Coordinates are real arrays of matching shapes: {error}") from error
    x = np.column_stack([array.ravel() for array in arrays])
    if not np.isfinite(x).all():
        raise WeakformError(
            f"The point {x[~np.isfinite(x).all(axis=1)][0].tolist()} is not finite."
        )
    cells, reference = located(mesh, x, reach)
    holders = comm_of(mesh).sum((cells >= 0).astype(float))
    if not holders.all():
        raise WeakformError(
            f"The point {tuple(x[np.argmin(holders)].tolist())} lies outside the mesh "
            f"({np.count_nonzero(holders == 0)} of {len(x)} points do)."
        )
    shape = *values.shape[:-1], *element.value_shape, len(derivatives), len(x)
    result = np.zeros(shape, np.result_type(values, float))
    found = np.flatnonzero(cells >= 0)
    for block in blocks(len(found), 200_000 // element.size):
        some = found[block]
        points = Points(mesh, cells[some], reference[some][None])
        for k, axes in enumerate(derivatives):
            # One at a time, so that a component has the same digits alone as in its vector.
            for component in np.ndindex(values.shape[:-1]):
                there = points.entries(element, values[component], axes)[..., 0, :]
                result[component][..., k, some] = there
    return (comm_of(mesh).sum(result) / holders).reshape(*result.shape[:-1], *arrays[0].shape)
