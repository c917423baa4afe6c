"""The two sides of a periodic condition, which must be meshed alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.elements.element import Element
from weakform.errors import WeakformError
from weakform.mesh.facing import Facing, facing
from weakform.mesh.mesh import (
    Mesh,
    cell_of,
    comm_of,
    dofs_of,
    facets_of,
    lagrange_on,
    sweep_of,
    topology_of,
)
from weakform.mesh.topology import Incidence, match_rows
from weakform.modules.manifest import Tie
from weakform.runtime.dofs.dofmap import boundary_nodes, points_of
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.inputs.inputs import Inputs

_OF_A_CELL, _OF_A_GAP = 1e-4, 1e-2
"""Nodes match within these shares of their cell, and of the way to the next node. Files keep as
few as seven digits.
"""
_ROUNDING = 64 * float(np.finfo(float).eps)
_SAME_FACTOR = 1e-6
_MESH_ALIKE = (
    "The two sides must be meshed alike: in Gmsh, use Periodic Curve or Periodic Surface. Check "
    "also that the other point is the one that you mean."
)


def as_place(x: np.ndarray) -> str:
    return f"({', '.join(f'{entry:.8g}' for entry in x)})"


def partners(
    inputs: Inputs, mesh: Mesh, tie: Tie, element: Element
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The nodes of its parts; and for each of its images, the nodes that they are taken to."""
    from scipy.spatial import cKDTree

    comm_of(mesh).refuse(f"The periodic condition {tie.text}")
    nodes, outer = boundary_nodes(mesh, element, tie.parts), boundary_nodes(mesh, element, ())
    points, places, found = at_nodes(mesh, element, nodes), points_of(mesh, element), []
    tree = cKDTree(places[outer])
    for image in tie.images:
        x = np.array([np.broadcast_to(e, points.shape)[0] for e in inputs.call(image, points)]).T
        if not np.isfinite(x).all():
            raise WeakformError(f"In the condition {tie.text}, the other point is not finite.")
        gaps, nearest = tree.query(x, 2)
        allowed = np.minimum(_OF_A_CELL * np.ravel(points.h), _OF_A_GAP * gaps[:, 1])
        if (far := gaps[:, 0] > allowed + _ROUNDING * np.abs(x).max(axis=1)).any():
            k = int(np.argmax(far))
            raise WeakformError(
                f"The condition {tie.text} takes the node {as_place(places[nodes[k]])} to "
                f"{as_place(x[k])}, where the boundary has none; the nearest is "
                f"{as_place(places[outer[nearest[k, 0]]])}. {_MESH_ALIKE}"
            )
        found.append(outer[nearest[:, 0]])
    moved = sum(not np.array_equal(each, nodes) for each in found)
    if moved != 1:
        fault = "holds at neither of its two points" if moved else "ties each point to itself"
        raise WeakformError(
            f"The condition {tie.text} {fault}. Name one side, and take the unknown on the other, "
            'as in {"left": sp.Eq(u, u.subs(x, x + 1))}.'
        )
    return nodes, found


def other_side(inputs: Inputs, mesh: Mesh, tie: Tie) -> tuple[Incidence, Incidence]:
    """The facets of its parts, and the one that each is taken to."""
    return _matched(inputs, mesh, tie)[:2]


def _matched(inputs: Inputs, mesh: Mesh, tie: Tie) -> tuple[Incidence, Incidence, np.ndarray]:
    """Those, and the images of the vertices of the first."""
    linear, cell = lagrange_on(mesh, 1), cell_of(mesh)
    nodes, images = partners(inputs, mesh, tie, linear)
    image = next(each for each in images if not np.array_equal(each, nodes))

    def vertices(facets: Incidence) -> np.ndarray:
        corners = np.array(cell.facets)[facets.local]
        return np.take_along_axis(dofs_of(mesh, linear, facets.cells), corners, axis=1)

    own, outer = facets_of(mesh, tie.parts)[0], topology_of(mesh).exterior
    wanted = image[np.searchsorted(nodes, vertices(own))].astype(np.int32)
    rows = match_rows(vertices(outer), wanted)[0]
    if (rows < 0).any():
        centre = points_of(mesh, linear)[wanted[np.argmin(rows)]].mean(axis=0)
        raise WeakformError(
            f"Under the condition {tie.text} the nodes match, but the facets near "
            f"{as_place(centre)} do not. {_MESH_ALIKE}"
        )
    there = np.flatnonzero(topology_of(mesh).is_vertex)[wanted]
    return own, Incidence(outer.cells[rows], outer.local[rows]), there


def joined_sides(inputs: Inputs, mesh: Mesh) -> Facing | None:
    """The facets that the seams join like inner ones."""
    found, cell = [], cell_of(mesh)
    centres = cell.on_facets(cell.shape(mesh.dim - 1).centre[None]).astype(float)[:, 0]
    for tie in inputs.manifest.seams:
        *sides, there = _matched(inputs, mesh, tie)
        normals = (Points(mesh, s.cells, centres[s.local][None], s.local).normal for s in sides)
        if np.abs(sum(normals)).max() > _OF_A_CELL:
            raise WeakformError(
                f"With terms on inner facets, as for DG or fourth order, {tie.text} must take one "
                "side to the other by a shift."
            )
        check_factors(inputs, mesh, tie)
        here = topology_of(mesh).vertices_of(mesh.dim - 1, sides[0])
        pairs = facing(mesh, sweep_of(mesh).rows[np.array([s.cells for s in sides])], here, there)
        found.append(np.array([*pairs, [side.codes for side in sides]]))
    if not found:
        return None
    rows, turns, codes = np.concatenate(found, axis=2)
    once = np.sort(np.unique(codes.min(axis=0), return_index=True)[1])
    return Facing(rows[:, once], turns[:, once])


def seam_codes(inputs: Inputs, mesh: Mesh, components: Sequence[int]) -> np.ndarray:
    """Those of the facets, on both sides, across which any of the components is periodic."""
    periodic = (tie for tie in inputs.manifest.ties if tie.images)
    ties = [*(t for t in periodic if {*t.components} & {*components}), *inputs.manifest.seams]
    sides = (other_side(inputs, mesh, tie) for tie in ties)
    return np.concatenate([np.zeros(0, int), *(side.codes for pair in sides for side in pair)])


def check_factors(inputs: Inputs, mesh: Mesh, tie: Tie) -> None:
    """Across a period the flux is continuous, and that holds what stood in front of it."""
    cell = cell_of(mesh)
    centres = cell.on_facets(cell.shape(mesh.dim - 1).centre[None]).astype(float)[:, 0]
    for factor in inputs.manifest.periodic:
        sides = [
            Points(mesh, s.cells, centres[s.local][None]) for s in other_side(inputs, mesh, tie)
        ]
        for time in np.unique(np.linspace(*inputs.span, 4)):
            here, there = (
                np.broadcast_to(inputs.call(factor.function, s, time)[0], s.shape)[0] for s in sides
            )
            whole = inputs.call(factor.function, at_nodes(mesh, lagrange_on(mesh, 1)), time)[0]
            if (apart := np.abs(here - there) > _SAME_FACTOR * np.nanmax(np.abs(whole))).any():
                place = np.array(sides[0].x)[:, 0, np.argmax(apart)]
                raise WeakformError(
                    f"{factor.text} stands in front of a second derivative, and differs between "
                    f"the two sides of {tie.text}, as at {as_place(place)}. That is ambiguous. "
                    "Write the flux that is continuous inside div: div(k * grad(u))."
                )
