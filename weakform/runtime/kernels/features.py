"""Saying where data have features that are too narrow for the mesh."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from weakform.elements.domains import Cells, Facets, IntegrationDomain
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of, comm_of, lagrange_on
from weakform.modules.manifest import HoldsData, Term
from weakform.runtime.dofs.dofmap import vertex_dofmap
from weakform.runtime.dofs.pieces import Pieces, undivided
from weakform.runtime.dofs.points import Points
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.roughness.data import Datum, data_of, unresolved
from weakform.runtime.roughness.subdivision import subdivide

_WORTH_A_LOOK = 1e-3
"""Cells that together hide less than this share of a datum's variation are left alone."""
_SEEN = 0.25
"""At degree one, a feature must raise the mean of some cell by this share of its height."""
_FLAT = 0.97
"""Where the normals around a vertex have a shorter mean, they are some 30 degrees apart."""
_BRIDGED = {1: 0.1, 2: 0.45, 3: 0.6}
"""The share of a resistance that cells may bridge. With room to flow around, it matters less."""
_HEIGHT = 0.02
"""A feature counts from this share of the values around it, or of all the values' range."""


def narrow_features(
    assembler: Assembler, times: Sequence[float] = (0.0,), state: np.ndarray | None = None
) -> list[str]:
    """Notes on the data that cannot be integrated over pieces of cells, or that gain nothing by it.

    Boundary values and obstacles count only where they matter beside the solution, `state`.
    """
    mesh, degree = assembler.mesh, max((e.degree for e in assembler.dofmap.elements), default=1)
    listed = assembler.inputs.manifest.data
    notes, seen = list(assembler.composite.notes), set()
    for owner, domain, size in _not_divisible(assembler, state):
        conducting = (
            {listed[k].text for k in owner.conductivities} if isinstance(owner, Term) else ()
        )
        for datum in data_of(assembler.inputs, mesh, owner):
            key = datum.key or datum.text, datum.regions, domain
            if not datum.in_space or key in seen or (domain.on_facets and mesh.dim == 1):
                continue
            seen.add(key)
            whole = undivided(mesh, domain)
            for time in times if datum.in_time else times[:1]:
                place = narrow_feature(whole, datum, time, degree, size, datum.text in conducting)
                if comm_of(mesh).max(place is not None):
                    when = f" at {assembler.inputs.manifest.time} = {time:.6g}" * datum.in_time
                    notes += [] if place is None else [unresolved(datum, place, when)]
                    break
    return list(dict.fromkeys(comm_of(mesh).gathered(notes)))


def _not_divisible(
    assembler: Assembler, state: np.ndarray | None
) -> Iterator[tuple[HoldsData, IntegrationDomain, float]]:
    manifest, comm = assembler.inputs.manifest, comm_of(assembler.mesh)
    for kernel in manifest.kernels:
        for term in kernel.terms:
            if term.divisible is False:
                yield term, kernel.domain, 0.0
    if state is None:
        return
    bounds = [
        (k, b, Cells()) for k, c in enumerate(manifest.components) for b in (c.lower, c.upper)
    ]
    values = [(c.component, c.value, Facets(c.parts)) for c in manifest.conditions]
    for k, owner, domain in (*bounds, *values):
        if owner and owner.data:
            nodal = state[assembler.dofmap.blocks[k]]
            yield owner, domain, comm.max(nodal.max()) + comm.max(-nodal.min())


def narrow_feature(
    whole: Pieces, datum: Datum, time: float, degree: int, size: float, conducts: bool
) -> np.ndarray | None:
    """The place of a peak or a trough that the means over the cells around it hardly show.

    One that is low beside `size` does not count. A mere jump is no such feature,
    unless the datum `conducts` and the cells bridge much of its resistance.
    """
    mesh, comm = whole.mesh, comm_of(whole.mesh)
    found = subdivide(whole, [datum], time, _WORTH_A_LOOK)
    if not comm.max(found is not None):
        return None
    pieces = whole[:0] if found is None else found.pieces
    touched = np.zeros(vertex_dofmap(mesh).size)
    touched[pieces.vertices] = 1
    near = vertex_dofmap(mesh).total(touched)[whole.vertices].any(axis=1)
    tiling = Pieces.joined([pieces, whole[near & ~np.isin(whole.owners, pieces.owners)]])
    tiling, values = _at_centres(tiling, datum, time)
    _, owner = np.unique(tiling.owners, return_inverse=True)
    means = (np.bincount(owner, values * tiling.shares) / np.bincount(owner, tiling.shares))[owner]
    top, bottom = _highest_around(tiling, means), -_highest_around(tiling, -means)
    shorted = _shorted(whole, tiling, values, means, datum, time) if conducts else None
    if found is None or found.lost_at is not None or not len(tiling):
        return found and found.lost_at
    height = np.maximum(values - bottom, top - values)
    least = np.minimum(np.maximum(top, -bottom), np.ptp(values))
    narrow = (top - bottom < _SEEN / degree * height) & (tiling.shares < 1)
    narrow &= height > _HEIGHT * np.maximum(least, size)
    if narrow.any() and size and tiling.shape is not cell_of(mesh):
        narrow[narrow] = ~_in_a_corner(whole, tiling[narrow], height[narrow])
    if not narrow.any():
        return shorted
    return np.mean(tiling[narrow].box, axis=0)[:, np.argmax(height[narrow])]


def _shorted(
    whole: Pieces, tiling: Pieces, values: np.ndarray, means: np.ndarray, datum: Datum, time: float
) -> np.ndarray | None:
    """A cell conducts by the mean of its parts, though across them their resistances add up."""
    comm, dim = comm_of(whole.mesh), whole.mesh.dim
    one_sign = not comm.max((values <= 0).any()) or not comm.max((values >= 0).any())
    if whole.shape.dim < dim or not one_sign or not comm.max((values / means < 0.5).any()):
        return None
    rest, others = _at_centres(whole[~np.isin(whole.owners, tiling.owners)], datum, time)
    sizes = Pieces.whole(whole.mesh, tiling.cells).sizes * tiling.shares if len(tiling) else 0.0
    lost = sizes * (1 / np.abs(values) - 1 / np.abs(means))
    with np.errstate(divide="ignore"):
        total = (sizes / np.abs(values)).sum() + (len(rest) and (rest.sizes / np.abs(others)).sum())
    if not comm.sum(lost.sum()) > _BRIDGED[dim] * comm.sum(total) or not len(lost):
        return None
    return np.mean(tiling.box, axis=0)[:, np.argmax(lost)]


def _at_centres(pieces: Pieces, datum: Datum, time: float) -> tuple[Pieces, np.ndarray]:
    """The pieces in whose centres the datum has a value, and those values."""
    if len(pieces) and datum.regions:
        pieces = pieces[pieces.points(pieces.shape.centre[None]).inside(datum.regions)]
    values = np.full(len(pieces), np.nan)
    if len(pieces):
        with contextlib.suppress(WeakformError):
            values[None] = datum.function(pieces.points(pieces.shape.centre[None]).x, time)
    return pieces[np.isfinite(values)], values[np.isfinite(values)]


def _highest_around(pieces: Pieces, values: np.ndarray) -> np.ndarray:
    """For each piece, the highest value among those that share a vertex with its cell or facet."""
    mesh, vertices = pieces.mesh, pieces.vertices
    highest = np.full(vertex_dofmap(mesh).size, -np.inf)
    np.maximum.at(highest, vertices, values[:, None])
    if comm_of(mesh).distributed:
        # Ranks can only add up what they share, so this is the mean of the others' highest.
        shares = np.array([np.where(np.isinf(highest), 0, highest), np.isfinite(highest)])
        total, count = vertex_dofmap(mesh).total(shares) - shares
        highest = np.where(count > 0, np.maximum(highest, total / np.maximum(count, 1)), highest)
    return highest[vertices].max(axis=1)


def _in_a_corner(whole: Pieces, pieces: Pieces, height: np.ndarray) -> np.ndarray:
    """Which pieces belong to a feature that peaks at an end or a corner of a boundary.

    Layers end there, and values are meant for the corner alone; the interior hardly feels either.
    """
    mesh, vertices = whole.mesh, whole.vertices
    sides = np.sort(vertices[:, np.array(whole.shape.facets)], axis=-1)
    distinct, counts = np.unique(sides.reshape(-1, sides.shape[-1]), axis=0, return_counts=True)
    normals = Points(mesh, whole.cells, whole.corners.mean(axis=1)[None], whole.facets).normal
    sums = np.zeros((vertex_dofmap(mesh).size, mesh.dim))
    np.add.at(sums, vertices, normals[:, 0].T[:, None])
    around = np.bincount(vertices.ravel(), minlength=len(sums))
    corner = 1.0 * (np.linalg.norm(sums, axis=1) < _FLAT * around)
    corner[distinct[counts == 1]] = 1
    touching = (
        pieces.points(1.0 * pieces.shape.vertices)
        .evaluate(lagrange_on(mesh, 1), corner)
        .max(axis=0)
    )
    order = np.lexsort((-height, pieces.owners))
    peaks = order[np.unique(pieces.owners[order], return_index=True)[1]]
    return np.isin(pieces.owners, pieces.owners[peaks[touching[peaks] > 1 - _HEIGHT]])
