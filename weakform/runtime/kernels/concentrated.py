"""Terms on points and edges, and the equations of rates. They take no generated kernel."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from weakform.elements.domains import Point
from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import jacobian
from weakform.errors import NotFiniteError, WeakformError
from weakform.mesh.mesh import Mesh, cell_of, comm_of, entities_of, geometry_of, sweep_of
from weakform.mesh.parts import Name
from weakform.modules.manifest import Kernel
from weakform.runtime.dofs.evaluation import located
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.calls import KernelCall

_DEGREE_ON_EDGES = 15
"""Edges are few, so they get a rule that is exact for all that is likely to stand on them."""


def thin_parts(mesh: Mesh, kernel: Kernel) -> list[Name]:
    """Those of its boundaries that have no facets."""
    names = kernel.parts if kernel.measure == "ds" else ()
    return [name for name in names if mesh.dim - 1 not in mesh.boundaries.piece(name)]


def concentrated_sites(mesh: Mesh, inputs: Inputs, kernel: Kernel, time: float) -> Iterator[Sites]:
    if isinstance(kernel.domain, Point):
        yield _at_point(mesh, inputs, kernel, time)
        return
    if not (names := thin_parts(mesh, kernel)):
        return
    if kernel.concentrated is None:
        raise WeakformError(
            f"The boundary {names[0]!r} has no facets, only points or edges, so it has no normal, "
            "flux or gradient. It can carry a value, sp.Eq(u, value); or in a weak form a load, "
            "g * v * ds(name), for which a stored module may have to be generated again."
        )
    comm_of(mesh).refuse(f"ds({names[0]!r}), over points or edges,")
    for dim in (0, 1):
        if some := [name for name in names if max(mesh.boundaries.piece(name)) == dim]:
            yield _on_entities(mesh, some, dim)


def _at_point(mesh: Mesh, inputs: Inputs, kernel: Kernel, time: float) -> Sites:
    record = kernel.concentrated
    assert record is not None
    if record.place is None:
        return Sites(
            Points(mesh, np.zeros(1, int), cell_of(mesh).centre[None, None]), np.ones((1, 1))
        )
    x = np.array([inputs.call(record.place, None, time)], dtype=float).reshape(1, mesh.dim)
    cells, reference = located(mesh, x, 0.0) if np.isfinite(x).all() else (np.array([-1]), x)
    if not (holders := comm_of(mesh).sum(float(cells[0] >= 0))):
        when = f" at {inputs.manifest.time} = {time:g}" * kernel.varies
        raise WeakformError(
            f"The point ({', '.join(f'{c:g}' for c in x[0])}) of the term {record.text} lies "
            f"outside the mesh{when}."
        )
    inside = cells >= 0
    return Sites(
        Points(mesh, cells[inside], reference[inside][None]), np.ones((1, inside.sum())) / holders
    )


def _on_entities(mesh: Mesh, names: list[Name], dim: int) -> Sites:
    found, cell = entities_of(mesh, names, dim)[0], cell_of(mesh)
    vertices = np.asarray(cell.vertices, dtype=float)
    if dim == 0:
        return Sites(
            Points(mesh, found.cells, vertices[found.local][None]), np.ones((1, len(found.cells)))
        )
    first, last = vertices[np.asarray(cell.edges)[found.local].T]
    rule = gauss_rule(cell.shape(1), _DEGREE_ON_EDGES)
    points = Points(mesh, found.cells, first + rule.points[:, :, None] * (last - first))
    slopes = jacobian(geometry_of(mesh), points.nodes, points.reference)
    tangents = (slopes * (last - first).T[:, None]).sum(axis=1)
    return Sites(points, rule.weights[:, None] * np.linalg.norm(tangents, axis=0))


def add_concentrated(
    result: np.ndarray, call: KernelCall, sites: Sites, pattern: BlockPattern | None
) -> None:
    """A matrix needs its `pattern`."""
    record, dofmap, points = call.kernel.concentrated, call.dofmap, sites.points
    if record is None or not len(points.cells):
        return
    factors = call.inputs.call(record.factors, points, call.time, call.state, call.rate)
    rows = sweep_of(points.mesh).rows[points.cells]
    for entry, factor in zip(record.entries, factors):
        if not np.isfinite(weights := np.broadcast_to(factor * sites.weights, points.shape)).all():
            raise NotFiniteError(f"The term {record.text} is not finite.")
        shapes = [
            sites.shapes(dofmap.elements[k], (axis,) * (axis >= 0))
            for k, axis in zip(entry[::2], entry[1::2])
        ]
        local = [dofmap.local[k] for k in entry[::2]]
        if pattern is not None:
            np.add.at(
                result,
                pattern.places(rows, local[0], local[1]),
                np.einsum("qc,qci,qcj->cij", weights, *shapes),
            )
        elif entry:
            np.add.at(
                result, dofmap.dofs[rows, local[0]], np.einsum("qc,qci->ci", weights, *shapes)
            )
        else:
            np.add.at(result, rows, weights.sum(axis=0))


def add_links(
    result: np.ndarray, call: KernelCall, pattern: BlockPattern, linked: np.ndarray
) -> None:
    """u' - w = 0 in the rows of each rate w that are `linked`: its mass, or its stiffness."""
    blocks = call.dofmap.blocks
    for k, rate in call.inputs.manifest.rates.items():
        other, sign = (k, 1.0) if call.kernel.role == "mass" else (rate, -1.0)
        result[pattern.diagonal_of(rate, other)] += sign * linked[blocks[rate]]
