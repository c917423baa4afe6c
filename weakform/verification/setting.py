"""Where, when and with which solution a problem is verified."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from weakform.elements.cells import SIMPLICES, named
from weakform.errors import WeakformError
from weakform.mesh import builders
from weakform.mesh.mesh import Mesh, comm_of, require_mesh, topology_of
from weakform.runtime.stepping.time_grid import TimeGrid
from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import contains, convolutions, nodes, substitute
from weakform.symbolic.intake import Tensor
from weakform.symbolic.model import Model
from weakform.symbolic.variables import Variables
from weakform.verification.balance import Balance
from weakform.verification.exact import chosen_solution, given_solution, unit_coordinates
from weakform.verification.loads import Contact
from weakform.verification.sizes import Sizes

_ORDINARY_TIME = 1e3
"""Within this factor of the time that the equation suggests, a study runs from 0 to 1."""


def coarsest(mesh: Mesh | None, cell: str | None, dim: int, degree: object = 1) -> Mesh:
    if mesh is not None:
        if cell not in (None, require_mesh(mesh).cell):
            raise WeakformError(f"cell is {cell!r}, but the mesh has {mesh.cell} cells.")
        if mesh.dim != dim:
            raise WeakformError(
                f"The problem has {dim} coordinate(s), but the mesh has {mesh.cell} cells."
            )
        return mesh
    reference = SIMPLICES[dim] if cell is None else named(cell)
    high = isinstance(degree, int) and degree > 3
    count = (1 if high else 2) if reference.dim == 3 else 2 if high else 4
    return builders.grid(reference, [(0, 1)] * reference.dim, [count] * reference.dim)


def box_of(mesh: Mesh) -> np.ndarray:
    vertices, comm = mesh.points[topology_of(mesh).is_vertex], comm_of(mesh)
    return np.array([-comm.max(-vertices.min(axis=0)), comm.max(vertices.max(axis=0))])


def sizes_of(
    model: Model, mesh: Mesh, given: Mapping[str, object], timing: Mapping[str, Any], chosen: bool
) -> Sizes:
    """`timing` may hold t_span and steps. For a solution that is `chosen`, the span may be too."""
    box, variables = box_of(mesh), model.variables
    span, steps = timing.get("t_span"), timing.get("steps")
    open_ended = span is None and not np.ndim(np.asarray(steps))
    if variables.time is None:
        return Sizes(model, given, box)
    if open_ended:
        sizes, end = Sizes(model, given, box), 1.0
        timeless = {node: sp.Dummy() for node in convolutions(*model.expressions, known=False)}
        integrands = [substitute(integral.integrand, timeless) for integral in model.integrals]
        supplied = (node.arguments for node in nodes(*integrands) if isinstance(node, Coefficient))
        if chosen and not contains(sp.Tuple(*integrands, *supplied), [variables.time]):
            scale = Balance(sizes, chosen_solution(variables, box, (0, 1))).time_scale()
            ordinary = 1 / _ORDINARY_TIME < scale < _ORDINARY_TIME
            end = 1.0 if ordinary else 10.0 ** math.floor(math.log10(scale))
        span = (end, 0.0) if sizes.runs_backward() else (0.0, end)
    grid = TimeGrid(span, steps, None)
    sizes = Sizes(model, given, box, (grid.start, grid.end))
    sizes.open_ended = open_ended
    return sizes


@dataclass(frozen=True)
class Target:
    """The solution that is to be met, one lowered expression to a component."""

    solution: list[sp.Expr]
    contact: Contact | None = None
    faint: Callable[[float], list[str]] = lambda share: []
    kinked: bool = False
    milder: Target | None = None
    """One that is positive and of the size of the data, if this one is not."""

    def in_terms_of(self, variables: Variables) -> list[Tensor]:
        """As the user would write it, one entry to an unknown."""
        return by_unknown(list(map(variables.restore, self.solution)), variables)


def by_unknown(entries: Sequence[sp.Expr], variables: Variables) -> list[Tensor]:
    each = iter(entries)
    return [
        sp.Matrix([next(each) for _ in unknown.functions]) if unknown.vector else next(each)
        for unknown in variables.unknowns
    ]


def _chosen(sizes: Sizes) -> list[sp.Expr]:
    """A nonlocal integral takes the solution beyond the mesh, or round its period."""
    model, reaches = sizes.model, bool(convolutions(*sizes.model.expressions, known=False))
    periodic = reaches and any(tie.periodic for tie in model.ties)
    periods = {0: sp.nsimplify(sizes.lengths[0], rational=True)} if periodic else None
    return chosen_solution(sizes.variables, sizes.box, sizes.span, periods, bounded=reaches)


def target_of(exact: object, sizes: Sizes, shapes: Sequence[sp.Expr] | None = None) -> Target:
    variables = sizes.variables
    if exact is not None:
        return Target(given_solution(exact, variables))
    balance = Balance(sizes, shapes or _chosen(sizes))

    def target(scales: list) -> Target:
        units = [scale.size for scale in scales]
        forces = [sizes.force(k, list(map(float, units))) for k in range(variables.size)]
        contact = Contact(unit_coordinates(variables, sizes.box)[0], units, forces)
        return Target(balance.solution(scales), contact, lambda s: balance.faint(scales, s))

    best = balance.best()
    return replace(target(best), milder=None if best == balance.mild else target(balance.mild))
