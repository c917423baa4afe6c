"""Where an error arises, which need not be where it is largest.

The error e of a solution is the response to its defect d = J e, where J is the linearised
equation. With J' z = e, each unknown has the share z d / |e|² in it, and the shares sum to one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import splu

from weakform.elements.element import Shared
from weakform.mesh.mesh import Mesh, cell_of, dofs_of, entities_of, topology_of
from weakform.mesh.topology import Incidence
from weakform.runtime.dofs.dofmap import points_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.symbolic.calculus import jets
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import fronts
from weakform.verification.sampling import Sample
from weakform.verification.sizes import Sizes
from weakform.verification.supplied import with_values

MOST_UNKNOWNS = 12_000
"""A finer mesh would tell no more."""
_MOST, _SOME = 0.45, 0.12
"""The share that a place must have, and that one of several boundaries must."""
_NEAR, _FEW = 2.6, 0.2
"""A point's neighbourhood reaches so many cells, and has no more than this share of the mesh."""
_TURN = np.cos(np.radians(12))

_ADVICE = {
    "value": "Look at the value that is imposed there, and at how it is imposed.",
    "flux": "Look at the flux or Robin term there: its sign, its normal, its data and its order.",
    "corner": "The solution may be singular there, or the corner takes the wrong condition.",
    "point": "The data or the solution may be singular there.",
    "interface": "The cells may not follow it, or a coefficient is averaged or sampled across it.",
    "region": "Look at the coefficients and the source there.",
    "everywhere": "Look at the terms of the equation, the source and the quadrature",
}


class Location(NamedTuple):
    where: str
    advice: str

    def __str__(self) -> str:
        return f"The error arises {self.where}. {self.advice}"


def locate(system: System, state: np.ndarray, error: np.ndarray, sizes: Sizes) -> Location | None:
    """`state` is near the exact solution, at the last time."""
    shares = _shares(system, state, error, sizes)
    if shares is None:
        return None
    timed, mesh = system.manifest.time is not None, system.mesh
    # In time, what has come in through a boundary is in the domain by now.
    most = _MOST / (1 + timed / 2)
    if found := _at_a_point(system, shares, _corners(mesh), "corner") or _on_boundaries(
        system, shares, most
    ):
        return found
    for interface, cells in _interfaces(mesh, sizes):
        if 0 < len(cells) < len(mesh.cells) / 2 and shares[_of_cells(system, cells)].sum() > 0.7:
            return Location(f"at the interface {interface}", _ADVICE["interface"])
    if found := _at_a_point(system, shares, None, "point"):
        return found
    for name in mesh.regions:
        cells = mesh.regions[name]
        if 0 < len(cells) < 0.6 * len(mesh.cells) and shares[_of_cells(system, cells)].sum() > 0.95:
            return Location(f"in the region {name!r}", _ADVICE["region"])
    return everywhere(timed)


def everywhere(timed: bool) -> Location:
    more = "; and at the initial value and the time steps." if timed else "."
    return Location("everywhere in the domain", _ADVICE["everywhere"] + more)


def _shares(
    system: System, state: np.ndarray, error: np.ndarray, sizes: Sizes
) -> np.ndarray | None:
    operator, time = system.operator("implicit", "convection", "explicit"), float(sizes.span[1])
    data, weights = operator.jacobian(time, state), np.zeros(len(error))
    if system.manifest.time is not None:
        data = data + operator.mass(time, state) / (time - sizes.span[0])
    for block in system.dofmap.blocks:
        weights[block] = 1 / (np.ptp(state[block]) or np.inf) ** 2
    matrix, fixed = sparse.csr_array(system.pattern.matrix(data)), system.constraints.fixed
    fixed = fixed | system.dofmap.spread([owner.uniform for owner in system.manifest.owners])
    largest = abs(matrix).max(axis=1).toarray().ravel()
    rows = sparse.diags(np.where(fixed, 0, 1 / np.where(largest > 0, largest, 1)))
    # The shift only keeps a constant that floats from making it singular.
    matrix = sparse.csc_array(rows @ matrix + sparse.diags(np.where(fixed, 1, 1e-13)))
    try:
        shares = splu(matrix).solve(weights * error, "T") * (matrix @ error)
    except RuntimeError:
        return None
    return shares / total if (total := shares.sum()) > 0 and np.isfinite(total) else None


def _of_cells(system: System, cells: np.ndarray) -> np.ndarray:
    pairs = zip(system.dofmap.elements, system.dofmap.blocks)
    own = [dofs_of(system.mesh, element, cells).ravel() + block.start for element, block in pairs]
    return np.unique(np.concatenate(own))


def _of_facets(system: System, facets: Incidence) -> np.ndarray:
    found, mesh = [], system.mesh
    for element, block in zip(system.dofmap.elements, system.dofmap.blocks):
        own = dofs_of(mesh, element, facets.cells)
        if element.shared is Shared.VALUE:
            own = np.take_along_axis(own, element.closures[mesh.dim - 1][facets.local], axis=1)
        found.append(own.ravel() + block.start)
    return np.unique(np.concatenate(found))


def _on_boundaries(system: System, shares: np.ndarray, most: float) -> Location | None:
    mesh, manifest = system.mesh, system.manifest
    if system.ties is not None and any(tie.images for tie in manifest.ties):
        shares = np.where(system.ties.involved, 0, shares)  # Their defects cancel in pairs.
    outer, found, seen = topology_of(mesh).exterior, {}, set[int]()
    mentioned = [name for parts in manifest.governed for name in parts]
    for name in dict.fromkeys([*mentioned, *mesh.boundaries]):
        if mesh.dim - 1 in mesh.boundaries.piece(name):
            facets = entities_of(mesh, [name], mesh.dim - 1)[0]
            codes, own = set(facets.codes.tolist()), _of_facets(system, facets)
            if not codes <= seen and shares[own].sum() > _SOME:
                found[name], seen = own, seen | codes
    rim = _of_facets(system, outer)
    named = np.unique(np.concatenate([rim[:0], *found.values()]))
    chosen = named if shares[named].sum() > most else rim
    if shares[chosen].sum() <= most:
        return None
    valued = system.constraints.fixed[chosen]
    kind = "value" if shares[chosen[valued]].sum() > shares[chosen[~valued]].sum() else "flux"
    names = " and ".join(map(repr, found)) if chosen is named else ""
    return Location(f"on the boundary {names}".strip(), _ADVICE[kind])


def _at_a_point(
    system: System, shares: np.ndarray, centres: Sequence[np.ndarray] | None, kind: str
) -> Location | None:
    """Without `centres`, at the largest share. Twice as far out there must be little more."""
    mesh = system.mesh
    points = np.concatenate([points_of(mesh, element) for element in system.dofmap.elements])
    h = np.median(Points(mesh, np.arange(len(mesh.cells)), cell_of(mesh).centre[None, None]).h)
    for centre in [points[np.argmax(shares)]] if centres is None else centres:
        near, wider = (np.linalg.norm(points - centre, axis=1) < k * _NEAR * h for k in (1, 2))
        share, spread = shares[near].sum(), np.abs(shares[near]).sum() / np.abs(shares).sum()
        if (
            near.mean() < _FEW
            and share > max(_MOST + _SOME, 0.8 * shares[wider].sum())
            and spread > _MOST / 2
        ):
            place = ", ".join(f"{x:.4g}" for x in np.where(abs(centre) < 1e-9 * h, 0, centre))
            return Location(f"at the {kind} ({place})", _ADVICE[kind])
    return None


def _corners(mesh: Mesh) -> Sequence[np.ndarray]:
    """The vertices at which the boundary turns sharply."""
    if mesh.dim != 2:
        return []
    topology = topology_of(mesh)
    outer, middle = topology.exterior, cell_of(mesh).on_facets(np.array([[0.5]]))[:, 0]
    normals = Points(mesh, outer.cells, middle[outer.local][None], outer.local).normal[:, 0].T
    vertices, sums = topology.vertices_of(1, outer), np.zeros(mesh.points.shape)
    np.add.at(sums, vertices, normals[:, None])
    own = np.unique(vertices)
    return list(mesh.points[own[np.linalg.norm(sums[own], axis=1) < 2 * _TURN]])


def _interfaces(mesh: Mesh, sizes: Sizes) -> Iterator[tuple[str, np.ndarray]]:
    """Each with the cells that touch it: where regions meet, or where data jump."""
    corners, variables = topology_of(mesh).corners, sizes.variables
    for name in mesh.regions:
        inside, sides = np.zeros(len(corners), dtype=bool), np.zeros((2, len(mesh.points)), bool)
        inside[mesh.regions[name]] = True
        sides[0, corners[inside]] = sides[1, corners[~inside]] = True
        yield f"of the region {name!r}", np.flatnonzero((sides[0] & sides[1])[corners].any(axis=1))
    x = dict(zip(variables.coordinates, mesh.points.T))
    sample = Sample(lambda e, _: x.get(e, sizes.span[1] if e == variables.time else np.nan))
    whole = sp.Tuple(*(integral.integrand for integral in sizes.model.integrals))
    for front in fronts(with_values(whole, variables, sizes.given), variables.coordinates):
        if not jets(front):
            values = np.broadcast_to(np.real(sample(front)), len(mesh.points))[corners]
            margin = np.ptp(values, axis=1) / 2
            touching = (values.min(axis=1) <= margin) & (values.max(axis=1) >= -margin)
            yield f"{brief(front)} = 0", np.flatnonzero(touching)
