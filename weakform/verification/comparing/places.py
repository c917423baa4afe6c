"""The parts of a mesh on which the same terms act, each with some short ways inside it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from weakform.mesh.mesh import Mesh, cell_of, entities_of, projection_of, topology_of
from weakform.mesh.parts import Name
from weakform.runtime.dofs.points import Points

WAYS = 400
_NEAR_VERTEX = 1e-7
"""Ways begin this close to a vertex, so that they cross any front that passes through a cell."""


@dataclass(frozen=True)
class Place:
    names: tuple[Name, ...]
    """The boundaries that hold it, among those that were asked for."""
    outer: bool
    ends: Points
    """The two ends of each way, which stays in one cell or facet."""
    x: np.ndarray
    """Their coordinates, (dim, 2, ways), on the true boundary if the mesh knows that."""
    normal: np.ndarray
    periodic: bool = False
    """Whether it is a side of a periodic condition."""

    def has(self, parts: tuple[Name, ...]) -> bool:
        """Whether a term or a condition on those parts acts here."""
        return bool(set(parts) & set(self.names)) if parts else self.outer

    def title(self, rest: str) -> str:
        return repr(self.names[0]) if self.names else rest


def inside(mesh: Mesh) -> Place:
    """The cells, with normals of all directions. Each region has its share of the ways."""
    chance = np.random.default_rng(1)
    regions = [mesh.regions[name] for name in mesh.regions]
    groups = [*filter(len, regions), *[np.arange(len(mesh.cells))] * (1 + len(regions))]
    cells = np.concatenate([chance.choice(g, WAYS // len(groups) + 1) for g in groups])
    ends = _ends(mesh, cells, mesh.dim, np.zeros(len(cells), dtype=int))
    normal = chance.standard_normal((mesh.dim, len(cells)))
    return Place((), False, ends, np.array(ends.x), normal / np.linalg.norm(normal, axis=0))


def on_boundaries(mesh: Mesh, names: Iterable[Name], periodic: np.ndarray) -> list[Place]:
    """Facets that belong to the same named parts make one place; then named points and edges."""
    names, dim = list(dict.fromkeys(names)), mesh.dim - 1
    outer = topology_of(mesh).exterior.codes
    pieces = {name: mesh.boundaries.piece(name) for name in names}
    held = {n: entities_of(mesh, [n], dim)[0].codes for n in names if dim in pieces[n]}
    codes = np.unique(np.concatenate([outer, *held.values()]))
    marks = np.array([np.isin(codes, each) for each in (*held.values(), periodic, outer)])
    kinds, members = np.unique(marks.T, axis=0, return_inverse=True)
    places = []
    for k, kind in reversed(list(enumerate(kinds))):
        own = tuple(name for name, has in zip(held, kind) if has)
        place = _place(mesh, own, bool(kind[-1]), codes[members.ravel() == k], dim)
        places.append(replace(place, periodic=bool(kind[-2])))
    for name in (name for name in names if name not in held and pieces[name]):
        lower = max(pieces[name])
        if len(codes := entities_of(mesh, [name], lower)[0].codes):
            places.append(_place(mesh, (name,), False, codes, lower))
    return places


def _place(mesh: Mesh, names: tuple[Name, ...], outer: bool, codes: np.ndarray, dim: int) -> Place:
    cells, local = np.divmod(codes[np.linspace(0, len(codes) - 1, WAYS).round().astype(int)], 12)
    ends = _ends(mesh, cells, dim, local)
    if dim < mesh.dim - 1:
        return Place(names, outer, ends, np.array(ends.x), np.eye(mesh.dim)[:, [0] * WAYS])
    ends = Points(mesh, cells, ends.reference, local)
    x, normal = np.array(ends.x), np.broadcast_to(ends.normal, (mesh.dim, *ends.shape))[:, 0]
    if outer and (onto := projection_of(mesh)) is not None:
        start = onto(x[:, 1].T)
        beyond = start + (ends.h * normal).T
        away = (beyond - onto(beyond)).T
        x, normal = np.stack([onto(beyond).T] * 2, axis=1), away / np.linalg.norm(away, axis=0)
    return Place(names, outer, ends, x, normal)


def _ends(mesh: Mesh, cells: np.ndarray, dim: int, local: np.ndarray) -> Points:
    """From near a vertex of each entity to somewhere in it."""
    cell, chance = cell_of(mesh), np.random.default_rng(2)
    corners = cell.vertices[np.array(cell.entities(dim))[local]]
    weights = chance.dirichlet(np.full(corners.shape[1], 0.6), (2, len(cells)))
    nearest = np.eye(corners.shape[1])[weights[0].argmax(axis=1)]
    weights[0] = nearest + _NEAR_VERTEX * (1 / corners.shape[1] - nearest)
    return Points(mesh, cells, np.einsum("ewc,wcd->ewd", weights, corners))
