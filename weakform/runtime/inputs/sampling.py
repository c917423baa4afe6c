"""A finite element function in the place of a coefficient: which argument is which, and values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, same_cells
from weakform.runtime.dofs.evaluation import evaluate
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.coefficients import Arguments, Context

_REACH = 0.3
"""Two meshes of a curved domain differ near its boundary by a fraction of a cell."""


def spatial_arguments(
    context: Context, dim: int, points: Points, arguments: Arguments, time: int | None = None
) -> list[int]:
    """Which arguments are the coordinates of a field. It is constant along any others."""
    used = [k for k in range(len(arguments)) if k != time]
    if len(used) > dim and context.time is not None:
        used = [k for k in used if context.names[k] != context.time]
    if len(used) > dim:
        used = [k for k in used if points and any(arguments[k] is x for x in points.x)]
    if len(used) != dim:
        raise WeakformError(
            f"{context.what} has {len(arguments)} argument(s), which do not match the {dim} "
            f"coordinate(s){' and the time' * (time is not None)} of the field that was given for "
            "it. Pass a function that calls the field with the ones that you mean."
        )
    return used


def sample_nodal(
    mesh: Mesh,
    element: Element,
    values: np.ndarray,
    points: Points,
    axes: Axes,
    arguments: Arguments,
    used: Sequence[int],
) -> np.ndarray:
    """Rows of nodal values, or their derivatives along some arguments, at the arguments `used`."""
    if not set(axes) <= set(used):
        return np.zeros((*values.shape[:-1], *np.broadcast(*arguments).shape))
    along, x = tuple(used.index(axis) for axis in axes), [arguments[k] for k in used]
    if points and same_cells(points.mesh, mesh) and list(map(id, x)) == list(map(id, points.x)):
        return points.evaluate(element, values, along)
    comm_of(mesh).refuse("A field from another mesh")
    return evaluate(mesh, element, values, x, [along], _REACH).take(0, axis=values.ndim - 1)
