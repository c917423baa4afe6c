"""Stresses, fluxes and the like as fields: L2 projections that may jump between materials."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import sympy as sp

from weakform.compiler.expressions import in_arguments
from weakform.elements.choice import checked_element
from weakform.elements.domains import Cells
from weakform.elements.element import Element, Shared
from weakform.elements.families.vectors import entries_of, unwrapped
from weakform.elements.quadrature import quadrature_rule
from weakform.errors import WeakformError
from weakform.memo import per_object
from weakform.mesh.cutting import cut_between
from weakform.mesh.mesh import Mesh, cell_of, comm_of, dofs_of, geometry_of
from weakform.modules import manifest as records
from weakform.pointwise import Parameters, require_finite
from weakform.quantities.evaluation import Evaluator, Now
from weakform.quantities.scope import Reading, Scope
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.gram import gram
from weakform.runtime.dofs.pattern import pattern_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites, sites_of
from weakform.runtime.fields.derived import Derived
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.run import Instant, Run
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import MatrixHints
from weakform.symbolic.atoms import Coefficient, Measure, Normal
from weakform.symbolic.calculus import nodes, substitute
from weakform.symbolic.model import Model
from weakform.symbolic.printing import text
from weakform.symbolic.sides import side_of
from weakform.symbolic.smoothness import fronts, jump
from weakform.symbolic.variables import Variables

_LONGEST_NAME = 30


def derived(
    run: Run,
    skipped: bool,
    expression: object,
    name: str | None,
    element: object,
    parameters: Parameters | None,
) -> Field:
    mesh = run.last.frame.mesh
    with comm_of(mesh).together():
        reading = Scope(run.last, parameters).read(expression, "the expression")
        for written in (e for e in reading.written if e.has(Measure, Normal, sp.DiracDelta)):
            raise WeakformError(
                f"{text(written)} holds a measure or a normal, so it is no field. For an "
                "integral, call solution.integrate."
            )
        if any(side_of(node) for node in nodes(*reading.entries)):
            raise WeakformError("A jump or an average is no field. Integrate it, with dS.")
        chosen = checked_element(cell_of(mesh), _usual(run) if element is None else element)
        if chosen.value_shape and reading.shape != chosen.value_shape and mesh.dim > 1:
            raise WeakformError(f"{chosen.name} holds vectors of {mesh.dim} entries.")
        label = text(reading.written[0]) if not reading.shape else ""
        label = label if 0 < len(label) <= _LONGEST_NAME else "derived"
        projection = _Projection(reading, chosen, parameters)
        return Derived(run, projection, label if name is None else name, skipped)


def _usual(run: Run) -> Element | str:
    elements = [unwrapped(element)[0] for element in run.labels.elements]
    if all(element.shared is Shared.VALUE for element in elements):
        return max(elements, key=lambda each: each.size)
    return f"DG{max(element.degree for element in elements)}"


class _Projection:
    """Of one expression, at any time of a run."""

    def __init__(self, reading: Reading, element: Element, parameters: Parameters | None) -> None:
        self.reading, self.element, self.parameters = reading, element, parameters
        self.distinct = list(
            reading.entries if element.value_shape else dict.fromkeys(reading.entries)
        )
        self._meshes: tuple[Mesh, Mesh] | None = None

    def __call__(self, instant: Instant) -> tuple[Space, np.ndarray]:
        scope, mesh, element = Scope(instant, self.parameters), instant.frame.mesh, self.element
        if self._meshes is None or self._meshes[0] is not mesh:
            continuous = element.shared in (Shared.VALUE, Shared.MEAN)
            materials = list(_materials(scope, self.reading)) if continuous else []
            self._meshes = mesh, cut_between(mesh, materials)
        parted = self._meshes[1]
        inputs = _inputs(scope, self.reading.variables, self.reading.entries)
        if scope.origin is not None:
            scope.origin.check(mesh, self.reading.variables.arguments)
        own, dofmap = dofmap_of(mesh, tuple(scope.labels.elements)), dofmap_of(parted, (element,))
        degree = max(each.polynomial_degree for each in (element, *own.elements))
        bent = mesh.dim * (geometry_of(mesh).degree - cell_of(mesh).simplex)
        rule = quadrature_rule(cell_of(mesh), 2 * degree + max(bent, 2))
        now = Now(scope.time, scope.frame.state, scope.rate(self.reading))
        evaluate = _evaluator(self.reading.variables, tuple(self.distinct))
        moments = np.zeros((len(self.distinct), dofmap.size))
        with dofmap.comm.agreeing():
            for sites in sites_of(mesh, Cells(), rule):
                dofs = dofs_of(parted, element, sites.points.cells).T.ravel()
                found = evaluate(inputs, own, sites, now)
                for row, e, values, entry in zip(
                    moments, self.distinct, found, cycle(entries_of(element))
                ):
                    if not np.isfinite(values).all():
                        values = np.broadcast_to(values, sites.points.shape)
                        require_finite(values, text(e), sites.points.x)
                    np.add.at(row, dofs, sites.moments(entry, (), values * sites.weights).ravel())
        pattern = pattern_of(dofmap, ())
        solve = Algebra(Discretisation(parted, dofmap, pattern)).factorise(
            gram(parted, dofmap, pattern),
            np.zeros(dofmap.size, dtype=bool),
            MatrixHints(regular=True, mass=True, solves=len(moments)),
        )
        if element.value_shape:
            sums = moments.reshape(-1, mesh.dim, dofmap.size).sum(axis=1)
            return Space(mesh, element), self.reading.joined(np.array([*map(solve, sums)]))[0]
        projected = dict(zip(self.distinct, map(solve, moments)))
        values = self.reading.joined(np.array([projected[e] for e in self.reading.entries]))
        return Space(parted, element), values.reshape(*self.reading.shape, -1)


@per_object
def _evaluator(variables: Variables, expressions: tuple[sp.Expr, ...]) -> Evaluator:
    return Evaluator(variables, expressions)


def _inputs(scope: Scope, variables: Variables, expressions: tuple[sp.Expr, ...]) -> Inputs:
    """For formulas that have no module."""
    sloped = {n.label for n in nodes(*expressions) if isinstance(n, Coefficient) and n.axes}
    manifest = records.Manifest(
        scope.frame.mesh.cell,
        tuple(x.name for x in variables.coordinates),
        time=scope.labels.time,
        parameters=dict.fromkeys(symbol.name for symbol in variables.parameters),
        coefficients={
            name: records.Coefficient(names, name in sloped, broken=True)
            for name, names in sorted(variables.arguments.items())
        },
    )
    return scope.inputs(manifest, variables)


def _materials(scope: Scope, reading: Reading) -> Iterator[np.ndarray]:
    """Masks of cells: the regions, and the sides of each jump that a formula makes in space."""
    mesh = scope.frame.mesh
    centres = Points(mesh, np.arange(len(mesh.cells)), cell_of(mesh).centre[None, None])
    yield from (centres.inside([name]) for name in mesh.regions.pieces)
    sources = [(reading.variables, reading.entries)]
    if scope.origin is not None and isinstance(scope.origin.source, tuple):
        model: Model = scope.origin.source[0]
        sources.append((model.variables, tuple(f for e in model.equations for f in e.flux)))
    for variables, expressions in sources:
        given = scope.given(variables)
        formulas = tuple((n, v) for n, v in given.items() if isinstance(v, sp.Basic))
        numbers = tuple(name for name in given if name not in variables.arguments)
        if found := _interfaces(variables, expressions, formulas, numbers):
            evaluate, sites = _evaluator(variables, found), Sites(centres, np.ones(1))
            inputs = _inputs(scope, variables, found)
            for values in evaluate(inputs, dofmap_of(mesh, ()), sites, Now()):
                yield np.broadcast_to(values, centres.shape)[0] > 0


@per_object
def _interfaces(
    variables: Variables,
    expressions: tuple[sp.Expr, ...],
    formulas: tuple[tuple[str, sp.Basic], ...],
    numbers: tuple[str, ...],
) -> tuple[sp.Expr, ...]:
    """Functions that change sign where the expressions jump, at places that stand still."""
    parts = list(expressions)
    for node in nodes(*expressions):
        if isinstance(node, Coefficient) and node.label in (known := dict(formulas)):
            formula, arguments = in_arguments(
                known[node.label], variables.arguments[node.label], numbers
            )
            parts.append(substitute(formula, dict(zip(arguments, node.arguments))))
    jumping = (part for part in parts if jump(part, variables.coordinates) is not None)
    allowed = {*variables.coordinates, *variables.parameters}
    return tuple(
        dict.fromkeys(
            front
            for part in jumping
            for front in fronts(part, variables.coordinates)
            if front.free_symbols <= allowed
        )
    )
