"""The verdict on a `Solver`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from weakform.errors import WeakformError, unwarned
from weakform.mesh.mesh import Mesh, comm_of
from weakform.modules.manifest import Manifest
from weakform.results.record import choices
from weakform.runtime.equations.initial import interpolated
from weakform.runtime.equations.system import System
from weakform.runtime.solving.solver import (
    Solver,
    declaration_of,
    manifest_of,
    module_of,
    suited,
    system_of,
)
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.problem import Problem, model_of
from weakform.verification.comparing.readings import Against
from weakform.verification.generated import StandIn, Verification
from weakform.verification.judging import unsolved
from weakform.verification.reports.report import Report
from weakform.verification.reports.statement import statement_lines
from weakform.verification.setting import coarsest, target_of
from weakform.verification.stored import data, kernels
from weakform.verification.stored.actions import Trial, outline, wave
from weakform.verification.stored.joining import joined

_TIMES = (0.83, 0.37, 0.04)
"""As shares of the span; and more, if that is only the default."""
_LATER = (2.7, 7.3, 61.0, 1.3e3, 1.1e5)
_STATES = (1.0, -1.3, 20.0)
"""Multiples of the manufactured solution. Those that the equation does not allow are passed by."""


def verify_module(
    solver: Solver,
    against: Against | None,
    exact: object,
    where: tuple[Mesh | None, str | None],
    given: dict[str, object],
    solving: dict[str, Any],
    levels: int | None,
) -> Report:
    """Fresh kernels come from the solver's own problem if it knows that, else from `against`."""
    manifest, (declared, generating) = manifest_of(solver), declaration_of(solver)
    problem = declared or against
    if not isinstance(problem, Problem):
        raise WeakformError(
            "A stored module is verified against its whole Problem: pass that as against=."
        )
    mesh = _mesh(manifest, *where)
    solver = suited(solver, mesh)
    generating = {"stabilisation": "supg" if manifest.stabilised else None, **generating}
    generating["backend"] = "numpy"
    elements = chosen_elements(_variables(problem, manifest), mesh.cell, _element_names(manifest))
    theirs = model_of(against).defaults if isinstance(against, Problem) else {}
    lacking = {
        **manifest.parameters,
        **{n: c.default and c.default.number for n, c in manifest.coefficients.items()},
    }
    known = {*model_of(problem).defaults, *theirs, manifest.eigenvalue}
    given = {**{n: v for n, v in lacking.items() if v is not None and n not in known}, **given}
    verification = Verification(problem, elements, mesh, given, generating, solving, levels)
    inspection = _Inspection(solver, verification, exact, theirs)
    differences, factors = inspection.run()
    notes, edited = inspection.about_the_files(differences)
    cause = "The module differs from the intended problem." + edited
    if factors is None:
        tables, exacts = unsolved(cause).tables, inspection.exact
        single = exacts if len(exacts) > 1 else exacts[0]
        return Report(
            False, cause, single, [], tables, differences, notes, statement_lines(problem)
        )
    stand_in = StandIn(solver, partial(joined, solver, factors), differences)
    report = verification.run(
        exact, against if declared and against is not declared else None, stand_in
    )
    report.notes += notes
    rest = report.cause.partition("intended problem.")[2]
    return replace(report, cause=cause + rest) if differences else report


def _mesh(manifest: Manifest, mesh: Mesh | None, cell: str | None) -> Mesh:
    if cell not in (None, manifest.cell):
        raise WeakformError(f"cell is {cell!r}, but the module is for {manifest.cell} cells.")
    if mesh is None and manifest.curved:
        raise WeakformError("The module is for curved cells: pass such a mesh, as mesh=.")
    mesh = coarsest(mesh, manifest.cell, len(manifest.coordinates), max(manifest.degrees))
    comm_of(mesh).refuse("Verifying a module on a distributed mesh")
    return mesh


def _variables(problem: Problem, manifest: Manifest) -> Any:
    """Those of the problem, if the module is of its shape."""
    variables = model_of(problem).variables
    ours = [len(unknown.functions) for unknown in variables.unknowns]
    theirs = [len(c.unknown.scalars) for c in choices(manifest.unknowns) if not c.unknown.rate_of]
    shapes = [
        (ours, variables.dim, bool(variables.time)),
        (theirs, len(manifest.coordinates), bool(manifest.time)),
    ]
    if shapes[0] != shapes[1]:
        first, second = (
            f"{sum(sizes)} scalar unknown(s) of {dim} coordinate(s){' and time' * timed}"
            for sizes, dim, timed in shapes
        )
        raise WeakformError(f"against is another problem: it has {first}, and the module {second}.")
    return variables


def _element_names(manifest: Manifest) -> list[str]:
    own = (c for c in choices(manifest.unknowns) if not c.unknown.rate_of and not c.unknown.uniform)
    return [manifest.components[choice.first].element for choice in own]


class _Inspection:
    def __init__(
        self, solver: Solver, verification: Verification, exact: object, defaults: dict[str, object]
    ) -> None:
        self.solver, self.verification = solver, verification
        self.fresh = verification.solver_of(verification.model)
        self.sizes = verification.sizes(exact)
        self.exact = target_of(exact, self.sizes).in_terms_of(verification.variables)
        stored = manifest_of(solver)
        unstored = {n for n, c in stored.coefficients.items() if c.default is None}
        unstored |= {c.part_of or n for n, c in stored.coefficients.items() if n in unstored}
        self.given = {
            name: value
            for name, value in {**defaults, **self.sizes.given}.items()
            if name in unstored or name in stored.parameters or name in verification.given
        }

    def run(self) -> tuple[list[str], list[float] | None]:
        """The differences; and unless the kernels cannot be run, the factor of each equation."""
        stored, fresh = manifest_of(self.solver), manifest_of(self.fresh)
        if lines := [*data.other_names(stored, fresh)]:
            return lines, None
        lines += data.other_defaults(stored, fresh, [*self.verification.given])
        with unwarned():
            usual = self._system(self.fresh, self.verification.mesh, self.given).inputs.constants
            # A parameter whose value is 0 or 1 would hide what is done with it.
            shifted = {
                n: usual[n] * (1.03 + k / 100) or 0.13 for k, n in enumerate(fresh.parameters)
            }
            try:
                found, factors = self._compared(self.given)
                if shifted and not found and self._allows({**self.given, **shifted}):
                    found = self._compared({**self.given, **shifted})[0]
            except Exception as error:  # An edit can make any error.
                kind = "" if isinstance(error, WeakformError) else f"{type(error).__name__}: "
                return [*lines, f"The module fails when it is run. {kind}{error}".rstrip(".")], None
        return list(dict.fromkeys([*lines, *found])), factors

    def _system(self, solver: Solver, mesh: Mesh, given: dict[str, object]) -> System:
        start, end = self.sizes.span if self.sizes.variables.time is not None else (0.0, 0.0)
        return system_of(solver, mesh, given, span=end - start, start=start)

    def _allows(self, given: dict[str, object]) -> bool:
        try:
            [*self._data(*[self._system(self.fresh, self.verification.mesh, given)] * 2)]
        except WeakformError:
            return False
        return True

    def _compared(self, given: dict[str, object]) -> tuple[list[str], list[float]]:
        def pair_on(mesh: Mesh) -> kernels.Pair:
            fresh = self._system(self.fresh, mesh, given)
            return kernels.Pair(self._system(self.solver, mesh, given), fresh, self._trials(fresh))

        mesh = self.verification.mesh
        lines, factors = kernels.compare(pair_on, mesh)
        finer = mesh.refine() if len(mesh.cells) < 200 else mesh
        systems = (self._system(solver, finer, given) for solver in (self.solver, self.fresh))
        return [*lines, *self._data(*systems)], factors

    def _times(self) -> list[float]:
        timed = self.sizes.variables.time is not None
        times = [float(np.interp(share, [0, 1], self.sizes.span)) * timed for share in _TIMES]
        return times + [share * self.sizes.span.max() for share in _LATER if self.sizes.open_ended]

    def _trials(self, system: System) -> list[Trial]:
        variables, box, trials = self.sizes.variables, self.sizes.box, []
        clock = (
            {variables.originals[variables.time.name]: self._times()[0]} if variables.time else {}
        )
        state = interpolated(system, [e.subs(clock) for e in self.exact], "The exact solution")
        waves = [wave(system, box, seed) for seed in range(3)]
        for k, block in enumerate(system.dofmap.blocks):
            of = next((u for u, rate in system.manifest.rates.items() if rate == k), k)
            size = (
                np.abs(state[system.dofmap.blocks[of]]).max() / np.abs(waves[0][block]).max() or 1
            )
            for each in waves:
                each[block] *= size / (self.sizes.duration if of != k else 1)
            state[block] += waves[0][block] * (of != k)
        for time, share in zip(self._times(), itertools.chain(_STATES, itertools.repeat(1.0))):
            trials.append(Trial(time, share * state, waves[1] / self.sizes.duration, waves[2]))
        return trials

    def _data(self, stored: System, fresh: System) -> Iterator[str]:
        yield from data.other_functions(stored, fresh, float(self.sizes.span[0]), ["initial"])
        if outline(stored.manifest) == outline(fresh.manifest):
            trial = self._trials(fresh)[0]
            yield from data.other_functions(stored, fresh, trial.time, ["flux", "transport"], trial)
        for time in dict.fromkeys(self._times()):
            try:
                fresh.constraints.values(time), fresh.constraints.bounds(time)
            except WeakformError:  # Its data do not reach so far.
                continue
            lines = [*data.other_values(stored, fresh, time)]
            lines += data.other_functions(stored, fresh, time, ["lower", "upper"])
            lines += (
                []
                if lines
                else data.other_ties(stored, fresh, time, wave(fresh, self.sizes.box, 0))
            )
            if lines:
                yield from lines
                return

    def about_the_files(self, differences: list[str]) -> tuple[list[str], str]:
        """Notes, and a word for the cause. C that cannot be vouched for joins the `differences`."""
        source, fresh = module_of(self.solver).source, module_of(self.fresh).source
        if source.c is None:
            return ["The module has no C file, so only its NumPy terms were run."], ""
        if source.matches:
            return [], ""
        if not differences and _code(source.c) != _code(fresh.c or ""):
            differences.append(
                "The C file does not match the checksum, and is not the one that the problem "
                "gives. The NumPy terms are right: generate the module again, or delete its C file"
            )
        said = "It has been edited or damaged since it was generated."
        return [] if differences else [f"{said} That has not changed its results."], f" {said}"


def _code(text: str) -> list[str]:
    return re.sub(r"(?s)/\*.*?\*/", " ", text).split()
