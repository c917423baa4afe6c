"""A mesh whose edges have about unit length in a given metric, within a budget of vertices."""

from __future__ import annotations

import numpy as np

from weakform.elements.geometry import invert, jacobian
from weakform.errors import WeakformError, optional_import
from weakform.mesh import mmg, topology
from weakform.mesh.mesh import (
    Mesh,
    follow_boundary,
    geometry_of,
    projection_of,
    successor,
    topology_of,
)
from weakform.mesh.parts import Name, Piece

# By dimension. In three, Mmg's gradation of a stretched metric multiplies the count of vertices.
_GRADATION = {2: 1.8, 3: -1.0}
_VERTICES_PER_VOLUME = {2: 0.7, 3: 0.9}
_CELLS_ACROSS = {2: 1.5, 3: 2.0}
_HAUSDORFF = 0.003
"""How far a curved boundary may move, relative to the size of the domain."""


def mesh_for_metric(mesh: Mesh, values: np.ndarray, vectors: np.ndarray, budget: int) -> Mesh:
    """The metric at each vertex is given by its eigenvalues and vectors, up to one common
    factor.
    """
    if mesh.dim > 1:
        optional_import("mmgpy", "adapt", "Remeshing")
    mesh = _compact(mesh)
    density = np.sqrt(values.prod(axis=1))[mesh.cells].mean(axis=1)
    matrices = jacobian(
        geometry_of(mesh), mesh.points.T[:, mesh.cells.T], np.zeros((1, 1, mesh.dim))
    )
    volumes = np.abs(invert(matrices)[1][0])
    if mesh.dim == 1:
        return _equidistributed(mesh, density * volumes, budget)
    extent = np.ptp(mesh.points, axis=0).max()
    labels = _Labels(mesh)

    def sized(count: float) -> np.ndarray:
        """The eigenvalues that should give `count` vertices, with no cell too long."""
        scale = 1.0
        for _ in range(40):
            floored = np.maximum(values * scale, (_CELLS_ACROSS[mesh.dim] / extent) ** 2)
            expected = (
                _VERTICES_PER_VOLUME[mesh.dim]
                * np.sqrt(floored.prod(axis=1))[mesh.cells].mean(axis=1)
                @ volumes
            )
            scale *= (count / expected) ** (2 / mesh.dim)
        return floored

    # Without a true boundary to follow, every bend is a corner for as long as the budget allows.
    for angle in (30.0,) if projection_of(mesh) else (0.5, 30.0):
        aim, best = 0.8 * budget, None
        for _ in range(10):
            metric = vectors * sized(aim)[:, None] @ vectors.swapaxes(1, 2)
            found = labels.remeshed(metric, angle, extent)
            count = len(found.points)
            if count <= budget and (best is None or count > len(best.points)):
                best = found
            if 0.9 * budget <= count <= budget:
                break
            aim *= np.clip(0.96 * budget / count, 0.1, 10) ** 1.15
        if best is not None:
            return follow_boundary(best)
    raise WeakformError(
        f"{budget} vertices cannot hold this domain's corners and parts; about {count} are needed."
    )


def _compact(mesh: Mesh) -> Mesh:
    if topology_of(mesh).is_vertex.all():
        return mesh
    number = np.cumsum(topology_of(mesh).is_vertex) - 1
    boundaries = {
        n: {d: number[rows] for d, rows in p.items()} for n, p in mesh.boundaries.pieces.items()
    }
    return successor(
        mesh,
        mesh.points[topology_of(mesh).is_vertex],
        number[mesh.cells],
        boundaries,
        mesh.regions.pieces,
    )


def _classes(
    count: int, members: dict[Name, np.ndarray]
) -> tuple[np.ndarray, dict[Name, np.ndarray]]:
    """A positive number for each combination of overlapping parts, and the numbers of each part."""
    numbers = np.ones(count, dtype=np.int64)
    for indices in members.values():
        numbers *= 2
        numbers[indices] += 1
        numbers = np.unique(numbers, return_inverse=True)[1] + 1
    return numbers.astype(np.int32), {
        name: np.unique(numbers[indices]) for name, indices in members.items()
    }


class _Labels:
    """The named parts of a mesh as Mmg's references, which it carries through remeshing."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, pieces = mesh, mesh.boundaries.pieces
        self.cell_refs, self.regions = _classes(len(mesh.cells), mesh.regions.everything())
        self.entities: dict[int, tuple[np.ndarray, np.ndarray, dict[Name, np.ndarray]]] = {}
        for dim in range(1, mesh.dim):
            of_dim = {name: piece[dim] for name, piece in pieces.items() if dim in piece}
            outer = (
                topology_of(mesh).vertices_of(dim, topology_of(mesh).exterior)
                if dim == mesh.dim - 1
                else np.zeros((0, 2), int)
            )
            rows = np.concatenate([outer, *of_dim.values()])
            if len(rows):
                rows = rows[np.unique(topology.match_rows(rows, rows)[0])]
                places = {
                    name: topology.match_rows(rows, wanted)[0] for name, wanted in of_dim.items()
                }
                refs, classes = _classes(len(rows), places)
                # Mmg labels an interface with the reference of a cell, so the two must differ.
                shift = int(self.cell_refs.max()) + 10 + 100_000 * (dim < mesh.dim - 1)
                self.entities[dim] = rows, refs + shift, {n: c + shift for n, c in classes.items()}
        self.pinned = np.concatenate(
            [np.zeros(0, int), *(p[0][:, 0] for p in pieces.values() if 0 in p)]
        )
        if mesh.dim == 2:
            rows, refs, _ = self.entities[1]
            pairs = np.unique(
                np.column_stack([rows.ravel(), np.repeat(refs, 2)]), axis=0, return_counts=True
            )
            self.pinned = np.concatenate([self.pinned, pairs[0][pairs[1] != 2, 0]])

    def remeshed(self, metric: np.ndarray, angle: float, extent: float) -> Mesh:
        mesh = self.mesh
        given = {
            **{dim: entity[:2] for dim, entity in self.entities.items()},
            mesh.dim: (_oriented(mesh), self.cell_refs),
        }
        options = {"hgrad": _GRADATION[mesh.dim], "hausd": _HAUSDORFF * extent, "ar": angle}
        points, found = mmg.run(
            mesh.points.copy(),
            {dim: (np.array(r, np.int32, order="C"), refs) for dim, (r, refs) in given.items()},
            np.unique(self.pinned).astype(np.int32),
            np.ascontiguousarray(metric[(slice(None), *np.triu_indices(mesh.dim))]),
            {"verbose": -1, "opnbdy": 1, **options},
        )
        cells, refs = found[mesh.dim]
        regions = {
            n: {mesh.dim: np.flatnonzero(np.isin(refs, wanted))}
            for n, wanted in self.regions.items()
        }
        boundaries: dict[Name, Piece] = {name: {} for name in mesh.boundaries.pieces}
        for dim, (_, _, classes) in self.entities.items():
            for name, wanted in classes.items():
                boundaries[name][dim] = found[dim][0][np.isin(found[dim][1], wanted)]
        for name, piece in mesh.boundaries.pieces.items():
            if 0 in piece:
                boundaries[name][0] = _nearest(points, mesh.points[piece[0][:, 0]])
        if lost := [
            n
            for n, piece in (*boundaries.items(), *regions.items())
            if not all(map(len, piece.values()))
        ]:
            raise WeakformError(f"Remeshing would lose the part {lost[0]!r}.")
        return successor(mesh, points, cells, boundaries, regions)


def _oriented(mesh: Mesh) -> np.ndarray:
    corners = mesh.points[mesh.cells]
    flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return np.where(flipped[:, None], mesh.cells[:, [1, 0, *range(2, mesh.dim + 1)]], mesh.cells)


def _nearest(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    from scipy.spatial import cKDTree

    return cKDTree(points).query(wanted)[1][:, None]


def _equidistributed(mesh: Mesh, lengths: np.ndarray, budget: int) -> Mesh:
    """In one dimension: cells of equal metric length between the points that must stay."""
    ends = np.sort(mesh.points[mesh.cells, 0], axis=1)
    order = np.argsort(ends[:, 0])
    ends, lengths = ends[order], lengths[order]
    if (ends[1:, 0] != ends[:-1, 1]).any():
        raise WeakformError("Remeshing in one dimension needs a connected interval.")
    x, reach = np.append(ends[:, 0], ends[-1, 1]), np.append(0, np.cumsum(lengths))
    refs, classes = _classes(len(order), mesh.regions.everything())
    marked = mesh.boundaries.everything()
    named = [np.searchsorted(x, mesh.points[rows[:, 0], 0]) for rows in marked.values()]
    stops = np.unique(
        np.concatenate([[0, len(order)], np.flatnonzero(np.diff(refs[order])) + 1, *named])
    )
    if budget < len(stops):
        raise WeakformError(
            f"{budget} vertices cannot hold this domain's parts; {len(stops)} are needed."
        )
    places = np.arange(len(stops)) + np.rint((budget - len(stops)) * reach[stops] / reach[-1])
    nodes = np.interp(np.interp(np.arange(budget), places, reach[stops]), reach, x)
    nodes[places.astype(int)] = x[stops]
    owners = refs[order][np.searchsorted(x, (nodes[1:] + nodes[:-1]) / 2) - 1]
    regions = {
        name: {1: np.flatnonzero(np.isin(owners, wanted))} for name, wanted in classes.items()
    }
    boundaries = {
        n: {0: _nearest(nodes[:, None], mesh.points[rows[:, 0]])} for n, rows in marked.items()
    }
    return successor(
        mesh, nodes[:, None], np.arange(budget - 1)[:, None] + [0, 1], boundaries, regions
    )
