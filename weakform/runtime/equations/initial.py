"""The state from which a solve starts."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from weakform.complex_values import parts_of
from weakform.elements.domains import Cells
from weakform.elements.gauss import gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of
from weakform.modules.manifest import Formula
from weakform.pointwise import matched
from weakform.results.record import Choice, choices
from weakform.runtime.dofs.gram import gram, integrals
from weakform.runtime.dofs.interpolation import interpolant
from weakform.runtime.dofs.moments import moment_sites, moments
from weakform.runtime.dofs.pieces import Pieces, undivided
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.equations.system import System
from weakform.runtime.fields.field import Field, pointwise
from weakform.runtime.inputs.inputs import entry_of
from weakform.runtime.kernels.operators import lump
from weakform.runtime.linalg.solver import MatrixHints, Solve
from weakform.runtime.linalg.supernodal import factorised
from weakform.runtime.roughness.data import data_of, unresolved

JUMP = 1e-6
"""Boundary values jump where they differ from the state by this share of its size."""
_NARROW = {False: 0.01, True: 0.1}
"""The share of the data's variation that cells may hide before they are divided; more for rough
data, whose plain kinks and jumps the projection follows by itself.
"""
_LOST, _MISPLACED = 0.005, 0.2
"""The shares of it that interpolation may lose, or put in the wrong place."""


def interpolated(system: System, given: object, what: str) -> np.ndarray:
    """A state from nodal values, a solution, or one function to an unknown.

    Rates are zero, as are global unknowns that it leaves out.
    """
    manifest, dofmap = system.manifest, system.dofmap
    if isinstance(given, np.ndarray) and given.dtype.kind in "fic":
        parts = np.concatenate([given.real, given.imag], axis=None) if manifest.imaginary else given
        if parts.size == dofmap.size and parts.dtype.kind != "c":
            if not np.isfinite(given).all():
                raise WeakformError(f"{what} holds values that are not finite.")
            return parts.astype(float).ravel()
    state, declared = (
        np.zeros(dofmap.size),
        [c for c in choices(manifest.unknowns) if not c.unknown.rate_of],
    )
    for choice, entry in _entries(given, declared, what):
        for first, part in zip(choice.firsts, parts_of(entry) if choice.firsts[1:] else [entry]):
            found, vector = pointwise(part, manifest.coordinates, system.inputs.constants, what)
            functions = found if vector else found * len(choice.unknown.scalars)
            if len(functions) != len(choice.unknown.scalars):
                raise _too_few(declared, what)
            rows = interpolant(system.mesh, dofmap.elements[first], functions)
            state[dofmap.blocks[first].start :][: rows.size] = rows.ravel()
    return state


def _entries(given: object, declared: list[Choice], what: str) -> list[tuple[Choice, object]]:
    fields = [choice for choice in declared if not choice.unknown.uniform]
    for some in (declared, fields):
        names = [name for choice in some for name in choice.unknown.scalars]
        if (found := matched(given, names, what, strictly=some is not fields)) is not None:
            each = iter(found)
            groups = ([next(each) for _ in choice.unknown.scalars] for choice in some)
            return [(c, group if group[1:] else group[0]) for c, group in zip(some, groups)]
        if isinstance(given, list | tuple) and len(given) == len(some):
            return list(zip(some, given))
    if not isinstance(given, int | float | complex) and len(fields) > 1:
        raise _too_few(declared, what)
    return [(choice, given) for choice in fields]


def _too_few(declared: list[Choice], what: str) -> WeakformError:
    names = (name for choice in declared for name in choice.unknown.scalars)
    return WeakformError(f"{what} needs one entry for each of {', '.join(names)}.")


class Start(NamedTuple):
    state: np.ndarray
    rough: bool
    """Whether the data have a kink or a jump."""
    projected: dict[int, Callable[[], Iterator[Sites]]]
    """For each component that is not interpolated, where its data are integrated."""


class Projection:
    """In L2, of some components; the other unknowns are `kept`."""

    def __init__(self, system: System, components: Container[int]) -> None:
        dofmap, mass = system.dofmap, gram(system.mesh, system.dofmap, system.pattern)
        self.mass = lump(dofmap, system.pattern, mass) if system.settings.lumped else mass
        others = [k not in components for k in range(len(dofmap.blocks))]
        self.kept = system.constraints.fixed | dofmap.spread(others)
        self.solve: Solve
        if system.starts_untied:
            matrix, free = system.pattern.matrix(self.mass), np.flatnonzero(~self.kept)
            self.solve = partial(_among, factorised(matrix[free][:, free]), free)
            return
        hints = MatrixHints(regular=True, mass=True, incidental=True)
        self.solve = system.algebra.factorise(self.mass, self.kept, hints)


def _among(solve: Solve, free: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.bincount(free, solve(right[free]), len(right))


def initial_state(system: System, time: float, start: str) -> Start:
    manifest, dofmap, inputs, mesh = system.manifest, system.dofmap, system.inputs, system.mesh
    constraints = system.constraints
    state, functions, rough, pieces = np.zeros(dofmap.size), {}, {}, {}
    for k, (component, name) in enumerate(zip(manifest.components, manifest.names)):
        if component.initial is None:
            if component.evolves:
                raise WeakformError(f"{name} has no initial value. Pass initial= to the Problem.")
            continue
        given = partial(inputs.datum, time=time, what=f"The initial value of {name}")
        if dofmap.elements[k].value_shape:
            # Moments are means already, and keep the divergence or the curl of rough data.
            entries = [
                partial(given, entry_of(component.initial.function, i)) for i in range(mesh.dim)
            ]
            state[dofmap.blocks[k]] = interpolant(mesh, dofmap.elements[k], entries)[0]
            rough[k] = component.initial.rough
            continue
        functions[k] = partial(given, component.initial.function)
        supplied = [inputs.supplied[label] for label in component.initial.coefficients]
        opaque = any(not isinstance(v, int | float | Field) for v in supplied)
        rough[k] = component.initial.rough or opaque
        data = [datum for datum in data_of(inputs, mesh, component.initial) if datum.in_space]
        pieces[k] = system.assembler.composite.pieces(
            undivided(mesh, Cells()), data, time, _NARROW[rough[k]]
        )
        if start == "interpolate" or (start == "auto" and not rough[k]) or k in manifest.uniform:
            nodal = state[dofmap.blocks[k]] = interpolant(mesh, dofmap.elements[k], [functions[k]])[
                0
            ]
            if (
                not rough[k]
                and (place := _missed(system, k, functions[k], nodal, pieces[k])) is not None
            ):
                rough[k] = start == "auto"
                if start == "interpolate" and len(place):
                    system.assembler.composite.notes.append(unresolved(data[0], place))
            if start == "auto" and not rough[k] and inputs.probe:
                probed = partial(inputs.probe.datum, component.initial.function, time=time, what="")
                nodal = probed(at_nodes(mesh, dofmap.elements[k]))[0]
                rough[k] = _missed(system, k, probed, nodal, pieces[k]) is not None
    _start_levels(system, state, time, functions)
    imposed = constraints.impose(state, time)
    for k in rough:
        # Data that disagree with the boundary values jump there.
        block = dofmap.blocks[k]
        gap = system.algebra.largest(imposed[block] - state[block])
        rough[k] = rough[k] or gap > JUMP * system.algebra.largest(imposed[block])
    fields = (k for k in functions if k not in manifest.uniform)
    chosen = [k for k in fields if start == "project" or (start == "auto" and rough[k])]
    for a, b in manifest.imaginary.items() if system.ties else ():
        chosen += {a, b} - {*chosen} if {a, b} & {*chosen} else ()
    if system.starts_untied:
        imposed = np.where(constraints.fixed, imposed, state)
    right, projected = np.zeros(dofmap.size), {}
    for k in chosen:
        datum, element = manifest.components[k].initial, dofmap.elements[k]
        formula = datum.fronts if datum and not datum.coefficients else None
        fronts = partial(_fronts, system, formula, time) if formula else None
        where = mesh, element, functions[k], fronts, pieces[k]
        right[dofmap.blocks[k]], projected[k] = moments(*where), partial(moment_sites, *where)
    if chosen:
        projection = Projection(system, chosen)
        imposed += projection.solve(right - system.algebra.product(projection.mass, imposed))
    return Start(imposed, any(rough.values()), dict(projected))


def _start_levels(system: System, state: np.ndarray, time: float, given: Container[int]) -> None:
    """A global unknown with no initial value starts where the fields that follow it do."""
    manifest, ties = system.manifest, system.ties
    firsts = [system.dofmap.blocks[k].start for k in manifest.uniform if k not in given]
    if ties is None or not firsts or not manifest.ties:
        return
    nodal = state.copy()
    for k, component in enumerate(manifest.components):
        if component.initial:
            nodes = at_nodes(system.mesh, system.dofmap.elements[k])
            found = system.inputs.call(component.initial.function, nodes, time)[0]
            nodal[system.dofmap.blocks[k]] = np.nan_to_num(found, posinf=0, neginf=0)
    rows = np.flatnonzero(
        ~system.dofmap.spread([u.uniform for u in manifest.owners])[ties.followers]
    )
    gaps = (nodal - system.constraints.impose(nodal, time))[ties.followers[rows]]
    state[firsts] = np.linalg.lstsq(ties.trial[rows][:, firsts].toarray(), gaps, rcond=None)[0]


def _missed(
    system: System,
    k: int,
    function: Callable[[Points], np.ndarray],
    nodal: np.ndarray,
    pieces: Pieces | None,
) -> np.ndarray | None:
    """None if the nodal values stand well for the function. Else the place of a peak that they
    do not show, if this rank has one, or an empty array.
    """
    mesh, element, comm = system.mesh, system.dofmap.elements[k], system.comm
    if not comm.max(pieces is not None):
        return None
    weights = np.abs(integrals(mesh, system.dofmap)[system.dofmap.blocks[k]])
    mean = comm.sum(weights @ nodal) / comm.sum(weights.sum())
    errors, place = np.zeros(1), np.zeros(0)
    if pieces is not None:
        rule = gauss_rule(cell_of(mesh), 2 * element.polynomial_degree + 2)
        points = pieces.points(rule.points)
        gaps = function(points) - points.evaluate(element, nodal)
        errors = rule.weights @ (gaps * points.scale) * pieces.shares
        if np.ptp(function(points)) > 2 * np.ptp(nodal):
            place = np.mean(pieces.box, axis=0)[:, np.argmax(np.abs(errors))]
    size = comm.sum(weights @ np.abs(nodal - mean))
    lost, misplaced = comm.sum(np.array([errors.sum(), np.abs(errors).sum()]))
    return place if abs(lost) > _LOST * size or misplaced > _MISPLACED * size else None


def _fronts(system: System, formula: Formula, time: float, points: Points) -> np.ndarray:
    values = system.inputs.call(formula, points, time)
    return np.nan_to_num([np.broadcast_to(value, points.shape) for value in values])
