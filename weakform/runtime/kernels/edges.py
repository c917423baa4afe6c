"""The parts of the boundary that no condition covers, and those whose shape matters to a plate."""

from __future__ import annotations

import numpy as np

from weakform.errors import warn
from weakform.mesh.mesh import Mesh, cell_of, entities_of, topology_of
from weakform.mesh.topology import Incidence
from weakform.modules.findings import Caveat
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.seams import seam_codes

_STRAIGHT, _CORNER = 1e-4, np.radians(31)
"""Between these, the angle of two facets is that of a polygon which stands for a curve."""
_KINKS = 3


def uncovered(inputs: Inputs, mesh: Mesh, component: int) -> Incidence:
    """The outer facets with no condition for a component, and which are not periodic."""
    outer, conditions = topology_of(mesh).exterior, inputs.manifest.conditions
    stated = (c.parts for c in conditions if c.component == component and not c.elsewhere)
    codes = [entities_of(mesh, parts, mesh.dim - 1)[0].codes for parts in stated]
    bare = ~np.isin(outer.codes, np.concatenate([*codes, seam_codes(inputs, mesh, [component])]))
    return Incidence(outer.cells[bare], outer.local[bare])


def check_caveats(inputs: Inputs, mesh: Mesh) -> None:
    for caveat in inputs.manifest.caveats:
        if message := _message(caveat, inputs, mesh):
            warn(message)


def _message(caveat: Caveat, inputs: Inputs, mesh: Mesh) -> str:
    name = inputs.manifest.names[caveat.component]
    where = ", ".join(map(repr, caveat.parts)) or "the boundary"
    if caveat.kind == "bare":
        return bool(len(uncovered(inputs, mesh, caveat.component).cells)) * (
            f"Part of the boundary has no condition for {name}, and so is a free edge. What that "
            "means depends on Poisson's ratio, which the equation does not show. "
            "Write it with its moment, as omega.div(omega.div(moment)), or give both conditions."
        )
    kinked, curved = _shape(mesh, entities_of(mesh, caveat.parts, mesh.dim - 1)[0])
    if caveat.kind == "rounded":
        return (kinked or curved) * (
            f"{name} is simply supported on {where}, which is not straight. There the moment "
            "depends on Poisson's ratio, which the equation does not show. Write it with its "
            "moment, as omega.div(omega.div(moment)), or give the second condition."
        )
    if caveat.kind == "kinked":
        return (kinked and not curved) * (
            f"{name} is simply supported on {where}, which is a polygon with slight corners. If "
            "that stands for a curve, the solution does not converge to the curve's (Babuška's "
            "paradox). Use curved cells."
        )
    return (kinked or curved) * (
        f"The slope and the shear of {name} are given on {where}, which is not straight. The shear "
        "was taken as Kirchhoff's, without the curvature that a third derivative has there. For "
        "that of a plate, give only the slope; else solve a system of second order."
    )


def _shape(mesh: Mesh, facets: Incidence) -> tuple[bool, bool]:
    """Whether the facets meet in slight corners, and whether any is curved itself."""
    cell = cell_of(mesh)
    corners = cell.vertices[np.array(cell.facets)[facets.local]].swapaxes(0, 1).astype(float)
    normals = Points(mesh, facets.cells, corners, facets.local).normal
    normals = np.broadcast_to(normals, (mesh.dim, *corners.shape[:2]))
    curved = np.linalg.norm(normals - normals[:, :1], axis=0).max(initial=0) > _STRAIGHT
    vertices = topology_of(mesh).vertices_of(mesh.dim - 1, facets).T
    one = np.zeros((mesh.dim, len(mesh.points)))
    one[:, vertices] = normals
    angles = np.linalg.norm(normals - one[:, vertices], axis=0)
    slight = (angles > _STRAIGHT) & (angles < _CORNER)
    return len(np.unique(vertices[slight])) >= _KINKS, bool(curved)
