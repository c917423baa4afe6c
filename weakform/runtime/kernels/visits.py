"""Which cells an integral visits, and how threads share them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from weakform.elements.domains import IntegrationDomain, Point
from weakform.errors import WeakformError
from weakform.memo import per_object
from weakform.mesh.facing import named_inner_facets
from weakform.mesh.mesh import Mesh, comm_of, facets_of, per_mesh, sweep_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.native.indexing import last_places, marked_in_rows
from weakform.native.threads import shares
from weakform.runtime.dofs.members import members_of
from weakform.runtime.dofs.pairs import Layout, PairMap


@dataclass(frozen=True, eq=False)
class Visit:
    """Cells, as places in the sweep, and the local number of a facet; or pairs, as their places."""

    rows: np.ndarray
    facet: int = 0


@per_mesh
def visits(mesh: Mesh, domain: IntegrationDomain, one_sided: bool) -> list[Visit]:
    """One for each place that the members have in their cells."""
    if isinstance(domain, Point):
        return []
    if domain.on_facets:
        _check_facets(mesh, domain.parts, one_sided)
    (cells, facets), sweep = members_of(domain, mesh), sweep_of(mesh)
    if cells is sweep.cells:
        return [Visit(np.arange(len(cells), dtype=np.int32))]
    rows = sweep.rows[cells]
    if facets is None:
        return [Visit(rows)]
    return [Visit(np.sort(rows[facets == k]), int(k)) for k in np.unique(facets)]


@per_mesh
def visits_of_pairs(mesh: Mesh, pairs: PairMap, parts: tuple[Name, ...]) -> list[Visit]:
    rows = named_inner_facets(mesh, parts) if parts else np.arange(len(pairs.nodes))
    return [Visit(rows.astype(np.int32))] * bool(len(rows))


def among(mesh: Mesh, planned: list[Visit], codes: np.ndarray, invert: bool = False) -> list[Visit]:
    """The visits to those facets that have the codes, or to the others."""
    found = []
    for visit in planned:
        own = Incidence(sweep_of(mesh).cells[visit.rows], np.array(visit.facet)).codes
        found.append(Visit(visit.rows[np.isin(own, codes, invert=invert)], visit.facet))
    return [visit for visit in found if len(visit.rows)]


def _check_facets(mesh: Mesh, parts: Sequence[Name], one_sided: bool) -> None:
    if one_sided and comm_of(mesh).max(facets_of(mesh, parts)[1].max(initial=0)) > 1:
        raise WeakformError(
            f"The boundary {', '.join(map(repr, parts))} runs inside the domain, where a normal, a "
            "flux or a gradient has two values. With Lagrange elements it can carry a value, or a "
            "source g * v * ds(name). For what jumps there, use omega.dS(name) with omega.average "
            "and omega.jump, in a weak form or an integral."
        )


def rounds(dofmap: Layout, visit: Visit, least: int) -> list[list[np.ndarray]]:
    """Groups of cells. Those of one round share no unknown, so threads can take one each.

    The sums then come out the same in every run with the same number of threads.
    """
    parts = shares(len(visit.rows), least)
    if len(parts) == 1:
        return [[visit.rows]]
    return _divided(dofmap, visit, tuple((part.start, part.stop) for part in parts))


@per_object
def _divided(
    dofmap: Layout, visit: Visit, stretches: tuple[tuple[int, int], ...]
) -> list[list[np.ndarray]]:
    taken, free, deferred = np.zeros(dofmap.size, dtype=bool), [], []
    for start, stop in stretches:
        rows = visit.rows[start:stop]
        whole = len(visit.rows) == len(dofmap.dofs)
        contacts = np.ascontiguousarray(dofmap.contacts[slice(start, stop) if whole else rows])
        clash = marked_in_rows(taken, contacts) > 0 if start else np.zeros(len(rows), dtype=bool)
        if stop < len(visit.rows):
            taken |= last_places(contacts, dofmap.size) >= 0
        free.append(rows[~clash])
        deferred.append(rows[clash])
    return [free, [np.concatenate(deferred)]]
