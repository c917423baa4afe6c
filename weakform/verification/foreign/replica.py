"""Our own solver for the case, which shows how errors in each place and term would look."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from weakform.driver.generating import generate
from weakform.errors import WeakformError, unwarned
from weakform.mesh.mesh import Mesh
from weakform.runtime.equations.initial import interpolated
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.solution import Solution, fields_of, floating_of
from weakform.runtime.solving.solver import Solver, system_of
from weakform.symbolic.calculus import jets
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.model import Model
from weakform.symbolic.problem import Problem, statement_of, with_model
from weakform.verification.foreign.explanation import explain
from weakform.verification.foreign.levels import Freedoms, Level, Truth
from weakform.verification.foreign.suspects import LineUp
from weakform.verification.loads import Exact
from weakform.verification.location import Location, locate
from weakform.verification.manufacturing import manufactured_model
from weakform.verification.setting import Target

_VERTICES = {"explain": (40, 100, 130), "locate": (140, 1200, 750)}
"""The most that a mesh is refined to, by dimension."""
_STEPS = 4


class Replica:
    """With Lagrange elements of degree 2, and 1 for a pressure."""

    def __init__(self, problem: Problem, target: Target, truth: Truth, mesh: Mesh) -> None:
        self.problem, self.target, self.truth, self.mesh = problem, target, truth, mesh
        self.sizes, self.variables = truth.sizes, truth.sizes.variables
        self.statement = replace(statement_of(problem), model=self.sizes.model)
        held = [
            {j.slot.component for j in jets(*e.flux, e.rest, *e.moment)}
            for e in self.sizes.model.equations
        ]
        self.pressures = [row for row, k in enumerate(truth.components) if k not in held[k]]
        self.degrees = [2 - (rows.start in self.pressures) for rows in truth.rows]

    @cached_property
    def made(self) -> Model:
        elements = chosen_elements(self.variables, self.mesh.cell, self.degrees)
        return manufactured_model(self.statement, elements, self.target, self.sizes.given)[0]

    def _solver(self, model: Model) -> Solver:
        own = with_model(self.problem, model)
        return generate(own, self.mesh.cell, self.degrees, backend="numpy", curved=self.mesh.curved)

    @cached_property
    def solver(self) -> Solver:
        return self._solver(self.made)

    def _solve(self, solver: Solver, mesh: Mesh, **factors: float) -> Solution:
        options: dict = {"guess": self.target.in_terms_of(self.variables)}
        if self.variables.time is not None:
            options = {"t_span": self.sizes.span, "steps": _STEPS, "keep": "last"}
        with unwarned():
            return solver.solve(mesh, {**self.sizes.given, **factors}, progress=False, **options)

    @cached_property
    def freedoms(self) -> Freedoms:
        truth = self.truth
        if {c.component for c in self.sizes.model.conditions if c.value is not None} >= {
            *truth.components
        }:
            return Freedoms()
        with suppress(WeakformError):
            solution = self._solve(self.solver, self.mesh)
            constants = [
                row for row, k in enumerate(truth.components) if k in floating_of(solution)
            ]
            said = [note for note in solution.notes if "up to a rigid motion" in note]
            moving = (any(note.startswith(f"{u.name} is") for note in said) for u in truth.fields)
            return Freedoms(constants, list(itertools.compress(truth.rows, moving)))
        return Freedoms(self.pressures)

    def _refined(self, purpose: str, most: int) -> Mesh:
        mesh, most = self.mesh, min(most, _VERTICES[purpose][self.mesh.dim - 1])
        while len((finer := mesh.refine()).points) <= most:
            mesh = finer
        return mesh

    def location(self, finest: Level) -> Location | None:
        if len(finest.norms) < len(self.truth.fields):
            return None
        with suppress(WeakformError), unwarned():
            mesh = self._refined("locate", len(finest.points))
            start, end = self.sizes.span
            system = system_of(self.solver, mesh, self.sizes.given, span=end - start, start=start)
            spaces = [Space(mesh, degree) for degree in self.degrees]

            def state(values: Callable[[np.ndarray], np.ndarray], linear: bool) -> np.ndarray:
                fields = [
                    Field(own, rows if unknown.vector else rows[0])
                    for space, span, unknown in zip(spaces, self.truth.rows, self.truth.fields)
                    for own in [Space(mesh) if linear else space]
                    for rows in [values(own.points)[span]]
                ]
                return interpolated(system, fields, "The error")

            return locate(system, state(self.truth, False), state(finest.at, True), self.sizes)
        return None

    def explanation(self, limit: Level) -> list[str]:
        """`limit` holds the error that refinement does not take away."""
        mesh, truth = self._refined("explain", len(limit.points)), self.truth
        names = [name for name in mesh.boundaries if mesh.dim - 1 in mesh.boundaries.piece(name)]
        weights = np.zeros((len(truth.components), 1))
        for k in limit.norms:
            weights[truth.rows[k]] = 1 / (np.ptp(np.abs(limit.exact[truth.rows[k]])) or 1)
        with suppress(WeakformError):
            exact = Exact(self.target.solution, self.variables)
            line_up = LineUp(self.statement, self.made, exact, names[:8])
            solver, ones = self._solver(line_up.model), np.ones(len(points := Space(mesh).points))

            def values(**factors: float) -> np.ndarray:
                fields = fields_of(self._solve(solver, mesh, **factors))
                rows = np.vstack([field.values[..., : len(points)] for field in fields])
                return weights * self.freedoms.removed(rows, points, ones)

            sound, error = values(), weights * self.freedoms.removed(limit.at(points), points, ones)
            return explain(error, line_up.suspects, lambda n, f: values(**{n: f}) - sound)
        return []
