"""Any finite element function at the nodes of a Lagrange element, cell by cell."""

from __future__ import annotations

import numpy as np

from weakform.elements import geometry
from weakform.elements.element import Element
from weakform.elements.families.vectors import unwrapped
from weakform.elements.piola import Piola
from weakform.mesh.mesh import Mesh, dofs_of, geometry_of, numbering_of, sweep_of

_POINTS_IN_A_BLOCK = 60_000


def in_each_cell(mesh: Mesh, element: Element, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(..., cells, nodes), with one more axis in front of those for the entries of a vector."""
    whole, chosen = unwrapped(element)
    if (turns := numbering_of(mesh, whole).turns) is None:
        return values[..., dofs_of(mesh, element)] @ element.tabulate(nodes).T
    parts, reference = [], nodes[:, None]
    for some in geometry.blocks(len(mesh.cells), _POINTS_IN_A_BLOCK // len(nodes)):
        local = turns.applied(values[..., dofs_of(mesh, whole, some).T], sweep_of(mesh).rows[some])
        corners = mesh.points.T[:, mesh.cells[some].T]
        inverse = geometry.invert(geometry.jacobian(geometry_of(mesh), corners, reference))[0]
        piola = Piola(mesh.dim, lambda a, i, inverse=inverse: inverse[a, i])  # type: ignore[misc]
        entries = [
            sum(
                weight * geometry.combine(whole, local, reference, along)
                for along, weight in piola.weights(whole, (i,), None).items()
            )
            for i in chosen or range(mesh.dim)
        ]
        parts.append(entries[0] if chosen else np.stack(entries, axis=-3))
    return np.concatenate(parts, axis=-1).swapaxes(-1, -2)
