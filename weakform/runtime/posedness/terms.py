"""The coefficients of the linearised equations, at points of the real mesh."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import NotFiniteError
from weakform.intervals import Reals
from weakform.mesh.mesh import Mesh, cell_of, comm_of, per_mesh, sweep_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.modules.manifest import Formula, Manifest
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System

NONE = -1


class LinearTerm(NamedTuple):
    """A derivative of the test function times one of an unknown. An axis may be NONE."""

    test: int
    unknown: int
    axis: int
    rate: int = 0

    @property
    def order(self) -> int:
        return (self.test != NONE) + (self.axis != NONE)


class Snapshot(NamedTuple):
    """A state of a system. Its methods give a number for what is the same everywhere."""

    system: System
    time: float
    state: np.ndarray

    def call(self, formula: Formula, points: Points, count: int) -> list[Any]:
        """A coefficient that has no value at these points is the solve's to report."""
        if not len(points.cells):
            return [np.zeros(points.shape)] * count
        try:
            return self.system.inputs.call(formula, points, self.time, self.state)
        except NotFiniteError:
            return [np.nan] * count

    def terms(self, k: int, points: Points) -> dict[LinearTerm, Any]:
        """The factors in equation k. Of a single equation, only m, b and D."""
        component = self.system.manifest.components[k]
        names = listed(self.system.manifest)[k]
        if component.couplings and names:
            formula = component.couplings.function
        elif component.transport:
            axes = range(self.system.mesh.dim)
            names = [LinearTerm(NONE, k, NONE, 1), *(LinearTerm(NONE, k, a) for a in axes)]
            names += [LinearTerm(i, k, a) for i in axes for a in axes]
            formula = component.transport
        else:
            return {}
        return dict(zip(names, map(_finite, self.call(formula, points, len(names)))))

    def transport(self, k: int, points: Points) -> tuple[Any, list[Any], list[list[Any]]]:
        """m, b and D (by rows) of component k."""
        dim, formula = self.system.mesh.dim, self.system.manifest.components[k].transport
        if formula:
            m, *rest = map(_finite, self.call(formula, points, 1 + dim + dim**2))
            return m, rest[:dim], [rest[dim * i : dim * (i + 1)] for i in range(1, dim + 1)]
        terms, axes = self.terms(k, points), range(dim)
        return 0.0, [0.0] * dim, [[terms.get(LinearTerm(i, k, a), 0.0) for a in axes] for i in axes]

    def values(self, k: int, points: Points, axes: tuple[int, ...] = ()) -> np.ndarray:
        dofmap = self.system.dofmap
        return points.evaluate(dofmap.elements[k], self.state[dofmap.blocks[k]], axes)

    def slope(self, k: int, points: Points, along: Iterable[Reals]) -> np.ndarray:
        return np.sum(
            [self.values(k, points, (a,)) * direction for a, direction in enumerate(along)], axis=0
        )

    def spread(self, k: int) -> float:
        """The highest value of component k less the lowest."""
        values = self.state[self.system.dofmap.blocks[k]]
        return float(self.system.comm.max(np.array([values.max(), -values.min()])).sum())


def _finite(value: Reals) -> Reals:
    if isinstance(value, np.ndarray) and value.ndim:
        finite = np.isfinite(value)
        return value if finite.all() else np.where(finite, value, 0.0)
    return float(value) if math.isfinite(value) else 0.0


@lru_cache(maxsize=128)
def listed(manifest: Manifest) -> list[list[LinearTerm]]:
    """For each equation, the terms that the module lists."""
    records = (component.couplings for component in manifest.components)
    return [[LinearTerm(*term) for term in record.terms] if record else [] for record in records]


def groups(manifest: Manifest, members: Sequence[int], leading: bool = False) -> list[list[int]]:
    """The members in sets whose equations all depend on one another: in any way, or through
    their `leading` terms, which are rates and second derivatives.
    """
    reached = {
        k: {k}
        | {t.unknown for t in listed(manifest)[k] if not leading or t.rate or t.order == 2}
        & set(members)
        for k in members
    }
    for middle in members:
        for known in reached.values():
            if middle in known:
                known |= reached[middle]
    mutual = (tuple(j for j in members if j in reached[k] and k in reached[j]) for k in members)
    return [list(group) for group in dict.fromkeys(mutual)]


def entangled(manifest: Manifest, group: Sequence[int]) -> bool:
    """Whether m, b and D of each member alone miss a derivative within the group."""
    return any(
        (term.order or term.rate) if term.unknown != k else (term.order and term.rate)
        for k in group
        for term in listed(manifest)[k]
        if term.unknown in group
    )


@per_mesh
def centres(mesh: Mesh) -> Points:
    return Points(weakref.proxy(mesh), sweep_of(mesh).cells, cell_of(mesh).centre[None, None])


@per_mesh
def extent(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest coordinates, over all ranks."""
    ends = comm_of(mesh).max(np.array([(-x.min(), x.max()) for x in mesh.points.T]))
    return -ends[:, 0], ends[:, 1]


def beside(mesh: Mesh, facets: Incidence, depths: Sequence[float]) -> Points:
    """Points at the given shares of the way from each facet's centre to that of its cell."""
    cell = cell_of(mesh)
    middles = np.array([cell.vertices[list(facet)].mean(axis=0) for facet in cell.facets])
    shares = np.array(depths)[:, None, None]
    reference = middles[facets.local] * (1 - shares) + cell.centre * shares
    return Points(mesh, facets.cells, reference, facets.local)


def across(normal: np.ndarray, diffusion: Sequence[Sequence[Reals]]) -> Any:
    """n·D n."""
    return sum(n * d * m for n, row in zip(normal, diffusion) for m, d in zip(normal, row))


def anywhere(system: System, marked: ArrayLike) -> bool:
    return bool(system.comm.max(bool(np.count_nonzero(marked))))


def place(system: System, points: Points, score: np.ndarray) -> str:
    """The coordinates of the point with the highest score, of shape (cells,), on any rank."""
    comm, best = system.comm, score.max(initial=-np.inf)
    holds = bool(comm.max(best) == best and len(score))
    first = -comm.max(-comm.rank if holds else -comm.size)
    found = np.zeros(system.mesh.dim)
    if first == comm.rank:
        cell = int(score.argmax())
        # Digits far below the size of the cell only tell how the point was chosen.
        unit = 10 ** np.floor(np.log10(points.h[cell]) - 2)
        found[:] = [np.round(x[0, cell] / unit) * unit for x in points.x]
    pairs = zip(system.manifest.coordinates, comm.sum(found))
    return ", ".join(f"{name} = {value + 0.0:.6g}" for name, value in pairs)


def named(parts: Sequence[Name]) -> str:
    return ", ".join(map(repr, parts)) or "the boundary"
