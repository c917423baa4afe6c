"""The ends of a line at which a solution need not join the value beyond the mesh."""

from __future__ import annotations

import numpy as np

from weakform.mesh.mesh import Mesh
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.inputs import Inputs


def is_loose(inputs: Inputs, mesh: Mesh, k: int, ends: Points) -> np.ndarray:
    """For a component in a nonlocal integral: everywhere, if it has no derivative in space. With a
    first one alone, at an end that only jumps can cross: the integral looks past it, and the flow
    leaves through it.
    """
    component, nowhere = inputs.manifest.components[k], np.zeros(ends.shape[-1], dtype=bool)
    if not (component.diffuses or component.convects or component.bends):
        return ~nowhere
    linear = all(kernel.linear for kernel in inputs.manifest.kernels)
    if component.transport is None or component.flux_convects or component.bends or not linear:
        return nowhere
    x, loose = ends.x[0].ravel(), ~nowhere
    normal = np.where(x > (mesh.points.min() + mesh.points.max()) / 2, 1, -1)
    crossed, weight = nowhere, np.zeros(len(x))
    for record in (kernel.distant for kernel in inputs.manifest.kernels if kernel.distant):
        factors = inputs.call(record.factors, ends, inputs.span[0]) if record.linear else ()
        for label, entry, factor in zip(record.labels, record.entries, factors):
            if inputs.manifest.integrals[label].component == k and tuple(entry) == (k, 0, 0):
                bound = inputs.integrals.on(label, mesh)
                crossed = crossed | [bound.line.reaches(side) for side in normal]
                weight = weight + np.ravel(factor) * bound.sign * bound.line.density.total
    for time in np.linspace(*inputs.span, 9):
        capacity, velocity, diffusion = map(np.ravel, inputs.call(component.transport, ends, time))
        # What jumps bring in is a source, which tells which way a steady equation runs.
        forward = capacity * inputs.values[-1] if inputs.manifest.time else -weight
        loose &= (diffusion == 0) & (forward * velocity * normal >= 0) & (forward != 0)
    return loose & crossed
