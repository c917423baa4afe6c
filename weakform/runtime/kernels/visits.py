"""Which cells an integral visits, and how threads share them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh
from weakform.mesh.parts import Name
from weakform.native.threads import shares


class Visit(NamedTuple):
    """Cells, as places in the mesh's sweep, and the local number of the facet if there is one."""

    rows: np.ndarray
    facet: int = 0


def visits(mesh: Mesh, measure: str, parts: Sequence[Name], one_sided: bool) -> list[Visit]:
    key = ("visits", measure, tuple(parts), one_sided)
    find = _cells if measure == "dx" else _facets
    return mesh._remember(key, lambda: find(mesh, parts, one_sided))


def _cells(mesh: Mesh, parts: Sequence[Name], _: bool) -> list[Visit]:
    if not parts:
        return [Visit(np.arange(len(mesh.cells), dtype=np.int32))]
    cells = np.concatenate([mesh.regions[name] for name in parts])
    return [Visit(np.unique(mesh._position[cells]))]


def _facets(mesh: Mesh, parts: Sequence[Name], one_sided: bool) -> list[Visit]:
    for name in parts:
        if mesh.dim - 1 not in mesh._boundaries.piece(name):
            raise WeakformError(
                f"The boundary {name!r} has no facets, only points or edges, so nothing can be "
                "integrated over it. It can carry a value: sp.Eq(u, value)."
            )
    found, sharing = mesh._facets(parts)
    if one_sided and mesh._team.max(sharing.max(initial=0)) > 1:
        raise WeakformError(
            f"The boundary {', '.join(map(repr, parts))} runs inside the domain, where a normal, a "
            "flux or a gradient has two values. It can carry a value, or a source g * v * ds(name)."
        )
    rows = mesh._position[found.cells]
    return [Visit(np.sort(rows[found.local == k]), int(k)) for k in np.unique(found.local)]


def rounds(mesh: Mesh, rows: np.ndarray, least: int) -> list[list[np.ndarray]]:
    """Groups of cells. Those of one round share no vertex, so threads can take one each.

    The sums then come out the same in every run with the same number of threads.
    """
    parts = shares(len(rows), least)
    if len(parts) == 1:
        return [[rows]]

    def divide() -> tuple[np.ndarray, list[list[np.ndarray]]]:
        taken = np.zeros(len(mesh.points), dtype=bool)
        free, deferred = [], []
        whole = len(rows) == len(mesh.cells)
        for part in parts:
            corners = mesh._swept_corners[part if whole else rows[part]]
            clash = np.zeros(len(corners), dtype=bool)
            for column in corners.T if part.start else ():
                clash |= taken[column]
            if part is not parts[-1]:
                taken[corners] = True
            free.append(rows[part][~clash])
            deferred.append(rows[part][clash])
        return rows, [free, [np.concatenate(deferred)]]

    # The entry keeps `rows` alive, so that its identity cannot be reused.
    return mesh._remember(("rounds", id(rows), len(parts)), divide)[1]
