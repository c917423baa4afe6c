"""Elements of degree 1 that are too stiff for a nearly incompressible material."""

from __future__ import annotations

import numpy as np

from weakform.mesh.mesh import cell_of, lagrange_on, sweep_of
from weakform.runtime.dofs.dofmap import vertex_dofmap
from weakform.runtime.dofs.points import Points
from weakform.runtime.posedness.terms import LinearTerm, Snapshot, anywhere, centres, listed

_STIFF = 40.0
"""From this (λ + μ) / μ, a Poisson's ratio of 0.4875, the solution is looked at."""
_RAGGED = 1.0
"""Locking shows as a pressure whose jumps between cells are this large against the stress."""
_ROUNDING = 1e-9
"""The share of the solution that a solver may leave as noise."""


def locking(now: Snapshot) -> list[str]:
    manifest, dim = now.system.manifest, now.system.mesh.dim
    for unknown in manifest.unknowns:
        group = [manifest.names.index(name) for name in unknown.names]
        if not 1 < len(group) == dim or manifest.elements[group[0]] is not lagrange_on(
            now.system.mesh, 1
        ):
            continue
        terms = listed(manifest)[group[0]]
        cross = [
            term
            for term in (LinearTerm(0, group[1], 1), LinearTerm(1, group[1], 0))
            if term in terms
        ]
        if not cross or any(manifest.components[term.unknown].multiplier for term in terms):
            continue
        factors = now.terms(group[0], centres(now.system.mesh))
        bulk = np.abs(sum(factors[term] for term in cross))
        shear = np.abs(factors.get(LinearTerm(1, group[0], 1), 0.0))
        stiff = (bulk > _STIFF * shear) & (shear > 0)
        if anywhere(now.system, stiff) and _ragged(now, group, bulk * stiff, shear) > _RAGGED:
            return [
                f"Elements of degree 1 lock in this nearly incompressible material: the pressure "
                f"jumps between cells by more than the stress, and {unknown.name} may be far "
                "too small. Raise the degree, or take the pressure as an unknown, with "
                "degree=[2, 1]."
            ]
    return []


def _ragged(now: Snapshot, group: list[int], bulk: np.ndarray, shear: np.ndarray) -> float:
    """The part of the pressure that means at the vertices miss, over the rest of the stress."""
    mesh, comm, cell = now.system.mesh, now.system.comm, cell_of(now.system.mesh)
    points = Points(mesh, sweep_of(mesh).cells, (cell.vertices + cell.centre)[:, None] / 2)
    axes = range(mesh.dim)
    gradient = np.array([[now.values(k, points, (a,)) for a in axes] for k in group])
    weights = np.broadcast_to(points.scale * (bulk > 0), points.shape)
    pressure, dofs = bulk * np.trace(gradient), points.vertices.T
    count = vertex_dofmap(mesh).size
    sums = [np.bincount(dofs.ravel(), w.ravel(), count) for w in (weights * pressure, weights)]
    total, volume = vertex_dofmap(mesh).total(np.array(sums))
    smooth = points.evaluate(lagrange_on(mesh, 1), total / np.where(volume > 0, volume, 1))
    strain = ((gradient + gradient.swapaxes(0, 1)) ** 2).sum(axis=(0, 1))
    # A rigid motion has no stress but for rounding.
    size = max(now.system.algebra.largest(now.state[now.system.dofmap.blocks[k]]) for k in group)
    noise = (_ROUNDING * bulk * size / points.h) ** 2
    squares = (pressure - smooth) ** 2, smooth**2 + shear**2 * strain + noise
    rough, rest = comm.sum(np.array([(weights * square).sum() for square in squares]))
    return float(np.sqrt(rough / rest)) if rest else 0.0
