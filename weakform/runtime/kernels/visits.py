"""Which cells an integral visits, and how threads share them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, facets_of, per_mesh, sweep_of
from weakform.mesh.parts import Name
from weakform.native.threads import shares


@dataclass(frozen=True, eq=False)
class Visit:
    """Cells, as places in the mesh's sweep, and the local number of the facet if there is one."""

    rows: np.ndarray
    facet: int = 0


@per_mesh
def visits(mesh: Mesh, measure: str, parts: tuple[Name, ...], one_sided: bool) -> list[Visit]:
    return (_cells if measure == "dx" else _facets)(mesh, parts, one_sided)


def _cells(mesh: Mesh, parts: Sequence[Name], _: bool) -> list[Visit]:
    if not parts:
        return [Visit(np.arange(len(mesh.cells), dtype=np.int32))]
    cells = np.concatenate([mesh.regions[name] for name in parts])
    return [Visit(np.unique(sweep_of(mesh).rows[cells]))]


def _facets(mesh: Mesh, parts: Sequence[Name], one_sided: bool) -> list[Visit]:
    for name in parts:
        if mesh.dim - 1 not in mesh.boundaries.piece(name):
            raise WeakformError(
                f"The boundary {name!r} has no facets, only points or edges, so nothing can be "
                "integrated over it. It can carry a value: sp.Eq(u, value)."
            )
    found, sharing = facets_of(mesh, parts)
    if one_sided and comm_of(mesh).max(sharing.max(initial=0)) > 1:
        raise WeakformError(
            f"The boundary {', '.join(map(repr, parts))} runs inside the domain, where a normal, a "
            "flux or a gradient has two values. It can carry a value, or a source g * v * ds(name)."
        )
    rows = sweep_of(mesh).rows[found.cells]
    return [Visit(np.sort(rows[found.local == k]), int(k)) for k in np.unique(found.local)]


def rounds(mesh: Mesh, visit: Visit, least: int) -> list[list[np.ndarray]]:
    """Groups of cells. Those of one round share no vertex, so threads can take one each.

    The sums then come out the same in every run with the same number of threads.
    """
    parts = shares(len(visit.rows), least)
    if len(parts) == 1:
        return [[visit.rows]]
    return _divided(mesh, visit, tuple((part.start, part.stop) for part in parts))


@per_mesh
def _divided(
    mesh: Mesh, visit: Visit, stretches: tuple[tuple[int, int], ...]
) -> list[list[np.ndarray]]:
    taken, free, deferred = np.zeros(len(mesh.points), dtype=bool), [], []
    for start, stop in stretches:
        rows = visit.rows[start:stop]
        whole = len(visit.rows) == len(mesh.cells)
        corners = sweep_of(mesh).corners[slice(start, stop) if whole else rows]
        clash = np.zeros(len(corners), dtype=bool)
        for column in corners.T if start else ():
            clash |= taken[column]
        if stop < len(visit.rows):
            taken[corners] = True
        free.append(rows[~clash])
        deferred.append(rows[clash])
    return [free, [np.concatenate(deferred)]]
