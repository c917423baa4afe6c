"""The rigid motions of a body that no boundary value holds."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from weakform.mesh.mesh import Mesh, comm_of, projection_of, topology_of
from weakform.runtime.dofs.gram import integrals
from weakform.runtime.dofs.islands import islands
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.discretisation import FREE_MOTION
from weakform.runtime.linalg.scales import ROUNDING

_MOST_BODIES = 16
"""Each takes a dozen vectors or so."""
_ALLOWED = 1e-3
"""The imbalance that quadrature and the mesh may explain, relative to the loads."""
_ROUND = 3e-3
"""A wall that a rotation crosses by no more than this is round, as far as its facets tell."""
_BALANCED = 1e-9
_ROUNDED = 1e-12
"""The one that solving may leave, relative to the terms of the equations."""


@dataclass(frozen=True)
class Body:
    """One piece of the mesh, and one vector unknown on it. Arrays have one row to a motion."""

    centre: np.ndarray
    radius: float
    rigid: np.ndarray
    """Unit translations, then rotations about the centre that move `radius` by one."""
    free: np.ndarray
    """The combinations of those that cost no energy."""
    sign: float
    """-1 if the equation is written as div(stress) + force, and 1 if as its negative."""


def free_bodies(algebra: Algebra, vector: Sequence[int], data: np.ndarray) -> list[Body]:
    """For an unknown that takes no values. `data` is a real matrix of its equations."""
    space, dofmap, comm = algebra.space, algebra.dofmap, algebra.dofmap.comm
    pattern, components, dim = space.pattern, algebra.scales.components, space.mesh.dim
    own = components[pattern.rows] == components[pattern.indices]
    count, labels = islands(dofmap, pattern.matrix(own * 1.0))
    blocks = [dofmap.blocks[k] for k in vector]
    labels, x = labels[blocks[0]], space.points[blocks[0]]
    pieces = np.flatnonzero(comm.sum(np.bincount(labels, minlength=count)))
    volumes = integrals(space.mesh, dofmap)[blocks[0]]
    bodies = []
    for inside in (labels == piece for piece in pieces if len(pieces) <= _MOST_BODIES):
        centre = comm.sum(volumes[inside] @ x[inside]) / comm.sum(volumes[inside].sum())
        radius = space.largest(x[inside] - centre)
        arms, planes = (x - centre).T / radius * inside, _planes(dim)
        rigid = np.zeros((dim + len(planes), dofmap.size))
        for axis, block in enumerate(blocks):
            rigid[axis, block] = inside
        for row, (a, b) in zip(rigid[dim:], planes):
            row[blocks[a]], row[blocks[b]] = -arms[b], arms[a]
        # Far from the origin, the coordinates themselves make a rotation inexact.
        limit = max(FREE_MOTION, ROUNDING * space.largest(x[inside]) / radius)
        free = _free(algebra, data, rigid, limit)
        if len(free) and (ties := algebra.scales.ties) and _is_tied(ties, blocks):
            rigid, free = _turning(ties, rigid, free, dim)
        if len(free):
            stiffness = comm.sum(pattern.matrix(data).diagonal()[blocks[0]][inside].sum())
            bodies.append(Body(centre, radius, rigid, free, -1.0 if stiffness < 0 else 1.0))
    return bodies


def _is_tied(ties: Ties, blocks: list[slice]) -> bool:
    return any(ties.involved[block].any() for block in blocks)


def _turning(
    ties: Ties, rigid: np.ndarray, free: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rotations that ties allow, as a round wall does: the share of them in each rigid motion,
    and themselves. A shift that they allow floats as a constant does.
    """
    gaps = np.array([ties.expanded(mode) - mode for mode in free])[:, ties.involved]
    turns = np.linalg.svd(np.linalg.qr(gaps.T, "r"))[2]
    allowed = turns[np.abs(turns @ gaps).max(axis=1) <= _ROUND] @ free
    weights = np.linalg.lstsq(rigid.T, allowed.T, rcond=None)[0].T
    turns, sizes, _ = np.linalg.svd(weights[:, dim:], full_matrices=False)
    weights = turns.T[sizes > _ROUND**0.5] @ weights
    modes = np.array([ties.expanded(mode) for mode in weights @ rigid]).reshape(-1, ties.size)
    return weights.T @ modes, modes


def _planes(dim: int) -> list[tuple[int, int]]:
    """Those in which the rotations about x, y and z turn."""
    return [(1, 2), (2, 0), (0, 1)] if dim == 3 else list(itertools.combinations(range(dim), 2))


def _images(algebra: Algebra, data: np.ndarray, modes: np.ndarray, transposed: bool) -> np.ndarray:
    """What the matrix makes of the modes, relative to the terms of each equation."""
    matrix = algebra.space.pattern.matrix(data)
    matrix = matrix.T if transposed else matrix
    sizes = algebra.total(abs(matrix) @ np.abs(modes).max(axis=0))
    return algebra.total((matrix @ modes.T).T) / np.where(sizes > 0, sizes, 1)


def _free(algebra: Algebra, data: np.ndarray, rigid: np.ndarray, limit: float) -> np.ndarray:
    images = _images(algebra, data, rigid, False)
    factor = np.vstack(algebra.dofmap.comm.gathered([np.linalg.qr(images.T, "r")]))
    turns = np.linalg.svd(factor)[2]
    moved = algebra.dofmap.comm.max(np.abs(turns @ images).max(axis=1))
    return rigid if (moved <= limit).all() else turns[moved <= limit] @ rigid


def annuls(algebra: Algebra, data: np.ndarray, modes: np.ndarray, transposed: bool) -> bool:
    """Whether the matrix, or its transpose, takes the modes to zero."""
    return (
        data.ndim == 1 and algebra.largest(_images(algebra, data, modes, transposed)) <= FREE_MOTION
    )


def pins_of(algebra: Algebra, modes: np.ndarray) -> np.ndarray:
    """Unknowns that hold the modes as firmly as any, by elimination with pivoting."""
    ties, comm = algebra.scales.ties, algebra.dofmap.comm
    left = modes * ~ties.following if ties else modes.copy()
    pins: list[np.ndarray] = []
    for mode in left:
        pin = algebra.dofmap.first(np.abs(mode) >= (1 - 1e-6) * algebra.largest(mode))
        there = comm.sum(left[:, pin].sum(axis=1))
        left -= np.outer(there / there[len(pins)], mode)
        pins.append(pin)
    return np.array(pins)


def imbalance(
    algebra: Algebra, body: Body, residual: np.ndarray, terms: np.ndarray
) -> tuple[float, str]:
    """The largest net load, and all of them in words; zero if rounding explains it.

    It is what the additive `residual` of a solution adds up to.
    """
    comm, dim = algebra.dofmap.comm, algebra.mesh.dim
    net, sizes = -body.sign * comm.sum(body.rigid @ residual), np.abs(body.rigid).max(axis=0)
    noise = _ROUNDED * comm.sum(sizes @ terms)
    if np.abs(net).max() <= noise:
        return 0.0, ""
    # Beside a large component, the others would show only the errors of its solve.
    net[np.abs(net) <= max(noise, 1e-9 * np.abs(net).max())] = 0
    force, moment = net[:dim], net[dim:] * body.radius
    arms = np.where(np.abs(body.centre) > 1e-12 * body.radius, body.centre, 0)
    carried = np.array([arms[a] * force[b] - arms[b] * force[a] for a, b in _planes(dim)])
    about_origin = np.where(abs(moment + carried) > 1e-9 * abs(carried), moment + carried, 0)
    words = (
        f"the net force is {_text(force)}, and the net moment is {_text(moment)} about the body's "
        f"centre {_text(arms)}, or {_text(about_origin)} about the origin"
    )
    return float(np.abs(net).max()), words


def explained(algebra: Algebra, body: Body, loads: Iterable[np.ndarray]) -> float:
    """The net load that discretising these may leave.

    One that balances by itself leaves none, however large it is; a thermal stress, for one.
    """
    comm, sizes, gross = algebra.dofmap.comm, np.abs(body.rigid).max(axis=0), 0.0
    for load in loads:
        size = comm.sum(sizes @ np.abs(load))
        gross += size * (np.abs(comm.sum(body.rigid @ load)).max() > _BALANCED * size)
    return (_ALLOWED + _gap_to_boundary(algebra.mesh) / body.radius) * gross


def _gap_to_boundary(mesh: Mesh) -> float:
    """How far the outer facets stray from the true boundary, if the mesh knows that."""
    project, topology = projection_of(mesh), topology_of(mesh)
    if project is None or mesh.curved:
        return 0.0
    middles = mesh.points[topology.vertices_of(mesh.dim - 1, topology.exterior)].mean(axis=1)
    return float(comm_of(mesh).max(np.abs(project(middles) - middles).max(initial=0)))


def _text(vector: np.ndarray) -> str:
    entries = ", ".join(f"{entry + 0.0:.6g}" for entry in vector)
    return entries if len(vector) == 1 else f"({entries})"
