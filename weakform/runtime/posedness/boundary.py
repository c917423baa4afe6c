"""Conditions that the equation cannot take: where its flux vanishes, or at a single point."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from weakform.mesh.mesh import facets_of, numbering_of, sweep_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.runtime.dofs.dofmap import boundary_nodes
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.runtime.posedness.terms import (
    Snapshot,
    across,
    anywhere,
    beside,
    listed,
    named,
    place,
)

_DEPTHS = (1e-6, 1e-3)
"""Shares of the way into a cell. A power of the distance shows in the ratio of values there."""
_VANISHING = 0.1
"""The ratio for the power 1/3."""
_LINEAR = 2e-3
"""The ratio for the power 0.9. From the power 1 on, a boundary has no capacity to hold a value."""
_MISSED = 0.1
"""A slope that is off by this share was not met, even by chance."""
_FLAT = 1e-9
"""A slope that changes the solution by this share across a cell is zero but for rounding."""
_SPIKE = 0.1
"""A value with no capacity that holds back this share of the solution's range shapes all of it.
Where the value agrees with the equation, the share is as small as the error."""


class Layer(NamedTuple):
    """Coefficients along the normal, at `_DEPTHS` from some facets: arrays (2, facets)."""

    points: Points
    diffusion: np.ndarray
    velocity: np.ndarray

    @property
    def pole(self) -> np.ndarray:
        """Where the velocity goes as one over the distance, as in u'' + u'/r."""
        near, far = np.abs(self.velocity)
        return far < _LINEAR * near


def _layer(now: Snapshot, k: int, facets: Incidence) -> Layer:
    points = beside(now.system.mesh, facets, _DEPTHS)
    _, velocity, diffusion = now.transport(k, points)
    shape = points.shape
    if not any(np.ndim(entry) for row in (velocity, *diffusion) for entry in row) and all(
        row[a] for a, row in enumerate(diffusion)
    ):
        return Layer(points, np.ones(shape), np.zeros(shape))
    normal = points.normal
    flow = sum(b * n for b, n in zip(velocity, normal))
    return Layer(points, *(np.broadcast_to(a, shape) for a in (across(normal, diffusion), flow)))


def lost_slopes(now: Snapshot, k: int) -> list[str]:
    """A condition on the flux acts through its coefficient, so not at all where that is zero."""
    system, mesh, found = now.system, now.system.mesh, []
    for condition in system.manifest.components[k].slopes:
        layer = _layer(now, k, facets_of(mesh, condition.parts)[0])
        points, (near, far) = layer.points, np.abs(layer.diffusion)
        if not anywhere(system, (near <= _VANISHING * far) | layer.pole):
            continue
        given, flux = (
            np.broadcast_to(value, points.shape)
            for value in now.call(condition.function, points, 2)
        )
        undone = (near <= _VANISHING * far) & (np.abs(given[0]) <= _VANISHING * np.abs(given[1]))
        slope = now.slope(k, points, points.normal)[0]
        with np.errstate(all="ignore"):
            gap = ((given - flux) / layer.diffusion)[0]
            asked = np.abs(slope + gap)
        flat = asked * points.h <= _FLAT * np.abs(now.values(k, points)[0])
        missed = (far == 0) | (np.abs(gap) > _MISSED * asked) & ~flat & (given[1] != 0)
        lost = (undone | layer.pole) & missed
        if anywhere(system, lost):
            found.append(
                f"The condition on the derivative of {system.manifest.names[k]} on "
                f"{named(condition.parts)} is not imposed, since the equation has no flux "
                f"through the boundary at {place(system, points, 1.0 * lost)}: its coefficient "
                "vanishes there. The equation itself sets the slope, which is zero on an axis. "
                "Leave the condition out, or state a source as the whole flux, with its "
                "coefficient."
            )
    return found


def spikes(
    now: Snapshot, k: int, equation: Callable[[], tuple[np.ndarray, np.ndarray]]
) -> list[str]:
    """Values at points, or where the diffusion vanishes, that the solution does not take anyway.

    Such a value holds the solution less with every refinement. `equation()` gives the residual
    and the diagonal of its Jacobian.
    """
    system, dofmap = now.system, now.system.dofmap
    conditions = [c for c in system.manifest.conditions if c.component == k and c.value]
    component = system.manifest.components[k]
    if component.lower or component.upper:
        return []  # The residual may be the force of the obstacle.
    if component.bends or dofmap.elements[k].value_shape or not conditions:
        return []
    uniform = component.uniform
    if (uniform and all(_has_facets(system, c.parts) for c in conditions)) or not _diffuses(
        system, k
    ):
        return []
    thin = [_without_capacity(now, k, condition.parts) for condition in conditions]
    if not anywhere(system, [len(weak) for weak, _ in thin]):
        return []
    firm = np.zeros(dofmap.size)
    for _, nodes in thin:
        firm[dofmap.blocks[k].start + nodes] = 1
    residual, diagonal, firm = map(system.algebra.total, (*equation(), firm))
    with np.errstate(all="ignore"):
        heights = np.where((firm == 0) & (diagonal != 0), np.abs(residual / diagonal), 0)
    height = np.abs(now.state[dofmap.blocks[k]]).max()
    limit, name, found = _SPIKE * now.spread(k) + _FLAT * height, system.manifest.names[k], []
    for condition, (nodes, _) in zip(conditions, thin):
        if anywhere(system, heights[dofmap.blocks[k]][nodes] > limit):
            found.append(
                f"The value of {name} on {named(condition.parts)} makes the solution depend on "
                "the mesh: it is given at a single point, on a line in space, or where the "
                "diffusion vanishes, and there a value acts less with every refinement. Give it "
                "on a boundary of some size, or leave it out."
            )
    return found


def _has_facets(system: System, parts: tuple[Name, ...]) -> bool:
    mesh = system.mesh
    return all(mesh.dim - 1 in mesh.boundaries.piece(name) for name in parts)


def _diffuses(system: System, k: int) -> bool:
    manifest = system.manifest
    if len(manifest.names) == 1:
        return manifest.components[k].diffuses
    return any(term.unknown == k and term.order == 2 for term in listed(manifest)[k])


def _without_capacity(
    now: Snapshot, k: int, parts: tuple[Name, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of some parts that cannot hold a value, and those that can."""
    system, mesh, dofmap = now.system, now.system.mesh, now.system.dofmap
    element, none = dofmap.elements[k], np.zeros(0, dtype=int)
    facets, _ = facets_of(mesh, parts)
    # Diffusion that vanishes with the solution, as in a porous medium, still carries a value.
    level = dofmap.spread([system.algebra.largest(now.state[block]) for block in dofmap.blocks])
    layer = _layer(now._replace(state=level), k, facets)
    (near, far), (flow, _) = np.abs(layer.diffusion), np.abs(layer.velocity)
    weak = (near < _LINEAR * far) | layer.pole
    if weak.any():
        # Where something flows through the boundary, that may carry the value in.
        weak &= layer.pole | (flow * layer.points.h * _DEPTHS[1] < _VANISHING * far)
    numbering = numbering_of(mesh, element)
    local = numbering.element.closures[mesh.dim - 1][facets.local]
    firm = numbering.dofs[sweep_of(mesh).rows[facets.cells][:, None], local][~weak].ravel()
    nodes = boundary_nodes(mesh, element, parts)
    return nodes if weak.any() or not _has_facets(system, parts) else none, firm
