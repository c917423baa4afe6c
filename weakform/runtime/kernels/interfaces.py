"""Facets inside the domain, on which an integrand or a value may differ from side to side.

A gradient of an unknown or a normal there is refused outright. Whether a coefficient has two
values is known only from its data, so it is evaluated just inside the cells on both sides.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError, warn
from weakform.mesh import topology
from weakform.mesh.mesh import (
    Mesh,
    cell_of,
    comm_of,
    entities_of,
    facets_of,
    lagrange_on,
    numbering_of,
    per_mesh,
    sweep_of,
    topology_of,
)
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.modules.manifest import Value
from weakform.runtime.dofs.dofmap import vertex_dofmap
from weakform.runtime.dofs.pairs import PairMap
from weakform.runtime.dofs.points import Points, from_inside
from weakform.runtime.inputs.coefficients import Arguments, Nodal, Sampler
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.calls import KernelCall

_NEGLIGIBLE = 1e-6
"""A difference between the sides, relative to the largest value on the facets."""
_SOLVER_NOISE = 1e-11
"""What a solver may leave in a field, relative to its largest value."""
_CLEAR_OF_NOISE = 30
_ACROSS = np.array([1.0, np.e, np.pi**2])
"""A direction that no facet is likely to hold. A side is the one that faces it, or the other."""

Probe = Callable[[Inputs, Points, np.ndarray], np.ndarray]
"""One number to each cell of the points, taken a given share of the way to its centre."""


def check_integral(call: KernelCall, mesh: Mesh) -> bool:
    """Warn, and return True, if the kernel's integrand depends on the side of its facets."""
    kernel = call.kernel

    def probe(inputs: Inputs, facets: Points, depth: np.ndarray) -> np.ndarray:
        assert facets.facets is not None
        cells, local, centre = facets.cells, int(facets.facets[0]), cell_of(mesh).centre
        middle = facets.nodes.mean(axis=1, keepdims=True)
        nodes = facets.nodes + depth * (middle - facets.nodes)
        block, total = call.block(nodes, local, sweep_of(mesh).rows[cells]), np.zeros(len(cells))

        def place(on: np.ndarray) -> Points:
            return Points(mesh, cells, on[:, None] + depth[:, None] * (centre - on[:, None]))

        for term in kernel.terms:
            block.samples = replace(call, inputs=inputs).samples(term, local, place)
            for key, array in term.function(block).items():
                # The shape functions sum to one. Unequal weights keep components from cancelling.
                weight = np.sqrt(2 + np.ravel(key) @ _ACROSS[: np.size(key)])
                total += weight * array.reshape(len(cells), -1).sum(axis=1)
        return total

    if (where := _two_valued(call.inputs, mesh, kernel.domain.parts, probe)) is None:
        return False
    text = " + ".join(term.text for term in kernel.terms)
    _say(f"The integrand of {text}", kernel.domain.parts, where)
    return True


def check_one_valued(call: KernelCall, mesh: Mesh, rows: np.ndarray) -> None:
    """Refuse data outside any jump or average that differ between the cells of these pairs."""
    record, pairs, cell = call.kernel.one_valued, call.layout, cell_of(mesh)
    if record is None or not isinstance(pairs, PairMap) or not len(rows):
        return
    # Off the middle of the facet, where a jump may change its sign.
    place = call.kernel.domain.placed(cell, _ACROSS[None, 1 : mesh.dim] / 21)[0]
    first, second = pairs.points(mesh, rows, place)

    def values(points: Points) -> np.ndarray:
        points.normal = first.normal
        found = call.inputs.call(record.function, points, call.time)
        return np.array([np.broadcast_to(value, points.shape) for value in found], dtype=float)

    here, there = (
        np.nan_to_num(from_inside(values, side, False)[:, 0]) for side in (first, second)
    )
    sizes = np.maximum(np.abs(here), np.abs(there))
    least = _NEGLIGIBLE * (sizes + np.median(sizes, axis=1, keepdims=True))
    if (jumps := np.abs(here - there) > least + _SOLVER_NOISE * sizes.max(axis=1)[:, None]).any():
        where = ", ".join(f"{x[0, jumps.any(axis=0).argmax()]:.6g}" for x in first.x)
        raise WeakformError(
            f"{record.text} has two values on the inner facet at ({where}), and stands outside "
            f"jump and average in {call.kernel.terms[0].text}. Put it inside omega.average or "
            "omega.jump."
        )


def check_values(inputs: Inputs, mesh: Mesh) -> None:
    """The same for the Dirichlet values that do not change in time."""
    for condition in inputs.manifest.conditions if inputs.supplied else ():
        if condition.value is None or condition.value.varies:
            continue

        def probe(
            supplied: Inputs, at: Points, depth: np.ndarray, datum: Value = condition.value
        ) -> np.ndarray:
            reference = at.reference + depth[:, None] * (cell_of(mesh).centre - at.reference)
            value = supplied.call(datum.function, Points(mesh, at.cells, reference))[0]
            return np.broadcast_to(value, at.shape)[0]

        if (place := _two_valued(inputs, mesh, condition.parts, probe)) is not None:
            name = inputs.manifest.names[condition.component]
            _say(f"The value that is given for {name}", condition.parts, place)


def _say(what: str, parts: Sequence[Name], place: str) -> None:
    warn(
        f"{what} has two values on {', '.join(map(repr, parts))}, which runs inside the domain: "
        f"it jumps there{place}, as the gradient of a field, a coefficient by region or the size "
        "h can. One side was taken, whichever came first. State a quantity with one value there, "
        "or integrate over a region."
    )


def _two_valued(inputs: Inputs, mesh: Mesh, parts: Sequence[Name], probe: Probe) -> str | None:
    """Where the probe differs between the sides, as words for a message; None if nowhere."""
    sides = _sides(mesh, tuple(parts))
    if sides is None:
        return None
    comm, cell, numbering = comm_of(mesh), cell_of(mesh), numbering_of(mesh, lagrange_on(mesh, 1))
    # Facets are compared through sums at their vertices, which MPI ranks know how to share.
    sums, shaken = np.zeros((3, numbering.size)), _shaken(inputs)
    centres = cell.on_facets(cell.shape(cell.dim - 1).centre[None]).astype(float)
    for local in np.unique(sides.local).tolist():
        cells = sides.cells[sides.local == local]
        points = Points(mesh, cells, centres[local][None], np.full(len(cells), local))
        depth = points.least_depth
        try:
            with np.errstate(all="ignore"):
                near, farther = probe(inputs, points, depth), probe(shaken, points, 2 * depth)
        except WeakformError:
            near = farther = np.full(len(cells), np.nan)  # The data exist on one side only.
        way = np.sign(_ACROSS[: mesh.dim] @ points.normal[:, 0])
        vertices = points.vertices[:, list(cell.facets[local])]
        for row, values in zip(sums, (way * near, np.abs(farther - near), np.abs(near))):
            np.add.at(row, vertices, values[:, None])
    gap, noise, size = np.abs(np.nan_to_num(vertex_dofmap(mesh).total(sums)))
    jumps = gap > _NEGLIGIBLE * comm.max(size.max()) + _CLEAR_OF_NOISE * noise
    if not comm.max(jumps.any()):
        return None
    where = mesh.points[topology_of(mesh).is_vertex][np.argmax(gap * jumps)]
    return f" near ({', '.join(f'{x:.6g}' for x in where)})" * bool(jumps.any())


@per_mesh
def _sides(mesh: Mesh, parts: tuple[Name, ...]) -> Incidence | None:
    """All cells at the inner facets of the parts; None if no rank has such a facet."""
    if not parts or comm_of(mesh).max(facets_of(mesh, parts)[1].max(initial=0)) < 2:
        return None
    dim = mesh.dim - 1
    rows = topology_of(mesh).vertices_of(dim, entities_of(mesh, parts, dim)[0])
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[rows] = True
    near = topology.entities_within(topology_of(mesh).corners, cell_of(mesh).facets, marked)
    named = topology.match_rows(rows, topology_of(mesh).vertices_of(dim, near))[0] >= 0
    inner = named & ~np.isin(near.codes, topology_of(mesh).exterior.codes)
    return Incidence(near.cells[inner], near.local[inner])


def _shaken(inputs: Inputs) -> Inputs:
    """Inputs whose fields are off by their noise, which shows how much of a jump is only that."""

    def shake(sampler: Sampler, size: float) -> Sampler:
        def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
            noise = _SOLVER_NOISE * size / points.h ** len(axes) * np.sqrt(1 + sum(axes))
            return sampler(points, axes, arguments) + noise

        return sample

    other = copy.copy(inputs)
    sizes = (max(_sizes(value), default=0.0) for value in inputs.supplied.values())
    other.samplers = [shake(*pair) for pair in zip(inputs.samplers, sizes)]
    return other


def _sizes(value: object) -> Iterator[float]:
    if isinstance(value, Mapping):
        yield from (size for item in value.values() for size in _sizes(item))
    elif isinstance(value, Nodal):
        yield float(np.abs(value.values).max())
