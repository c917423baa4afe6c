"""A finite element function in the place of a coefficient: which argument is which, and values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.elements.element import Element, Shared
from weakform.elements.families.vectors import unwrapped
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.mesh.cutting import same_shapes
from weakform.mesh.mesh import Mesh, comm_of, same_cells
from weakform.pointwise import Meanings
from weakform.runtime.dofs.evaluation import evaluate, located
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.inputs.coefficients import Arguments, Context, Sampler
from weakform.runtime.inputs.coordinate_names import check_meanings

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


def nodal_sampler(mesh: Mesh, element: Element, values: np.ndarray, context: Context) -> Sampler:
    def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        used = spatial_arguments(context, mesh.dim, points, arguments)
        _require_slopes(context, element, axes, used)
        return sample_nodal(mesh, element, values, points, axes, arguments, used)

    return sample


def check_order(name: str, meanings: Meanings, dim: int, context: Context) -> None:
    """A field takes its coordinates by position, whatever the arguments are called."""
    names = list(context.names)
    if len(names) > dim:
        names = [n for n in names if n is None or n in (*context.coordinates, *meanings)]
    if len(names) == dim:
        check_meanings(
            meanings,
            names,
            f"{context.what} is the field {name}. In that",
            "The field takes them by position. Use one order throughout, or pass a function "
            "that calls the field.",
        )


def _require_slopes(context: Context, element: Element, axes: Axes, used: Sequence[int]) -> None:
    """A strong form cannot differentiate a field that jumps, but for the div or the curl."""
    (whole, entry), along = unwrapped(element), [used.index(a) for a in axes if a in used]
    if not along or not context.continuous or context.broken or whole.shared is Shared.VALUE:
        return
    own = len(along) == 1 and entry and (along[0] == entry[0]) == (whole.shared is Shared.NORMAL)
    if not own:
        raise context.ambiguous()


def scatter_nodal(
    mesh: Mesh,
    element: Element,
    result: np.ndarray,
    sites: Sites | None,
    axes: Axes,
    arguments: Arguments,
    used: Sequence[int],
    factors: np.ndarray,
) -> None:
    """The transpose of `sample_nodal`: adds what each nodal value does to the weighted samples."""
    if not set(axes) <= set(used):
        return
    along, x = tuple(used.index(axis) for axis in axes), [arguments[k] for k in used]
    if sites is not None and (own := _own_points(mesh, sites.points, x)) is not None:
        sites = sites if own is sites.points else Sites(own, factors)
    else:
        *x, factors = (array.reshape(1, -1) for array in np.broadcast_arrays(*x, factors))
        cells, reference = located(mesh, np.vstack(x).T, _REACH)
        sites = Sites(Points(mesh, cells, reference[None]), factors)
    sites.scatter(result, element, along, factors)


def _own_points(mesh: Mesh, points: Points, x: Arguments) -> Points | None:
    """The points as those of the mesh, if they need no search. That keeps the side of a cut."""
    if list(map(id, x)) != list(map(id, points.x)) or not same_shapes(mesh, points.mesh):
        return None
    return points if same_cells(points.mesh, mesh) else Points(mesh, points.cells, points.reference)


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
    if points and (own := _own_points(mesh, points, x)):
        return own.evaluate(element, values, along)
    comm_of(mesh).refuse("A field from another mesh")
    return evaluate(mesh, element, values, x, [along], _REACH).take(0, axis=values.ndim - 1)
