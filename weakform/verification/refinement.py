"""Running a manufactured problem on finer and finer meshes, and with shorter and shorter steps."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from weakform.complex_values import is_complex_value, parts_of
from weakform.errors import WeakformError, WeakformWarning
from weakform.mesh.mesh import Mesh, comm_of
from weakform.pointwise import Parameters
from weakform.results.record import Choice, choices
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.interpolation import interpolant
from weakform.runtime.dofs.points import largest_diameter, quadrature
from weakform.runtime.fields.field import Field, element_of, in_terms_of, with_values
from weakform.runtime.fields.solution import (
    Solution,
    fields_of,
    floating_of,
    frames_of,
    instant_of,
    labels_of,
)
from weakform.runtime.solving.origin import Origin
from weakform.runtime.solving.solver import Solver, manifest_of
from weakform.runtime.stepping.leapfrog import lumps_well
from weakform.runtime.stepping.schemes import (
    Characteristics,
    EnergyConserving,
    Leapfrog,
    Radau,
    Theta,
)
from weakform.verification import verdict
from weakform.verification.reports.report import Table

NORMS = ("L2", "H1", "Linf")
_MOST_UNKNOWNS = {1: 5_000, 2: 70_000, 3: 40_000}
_MOST_STEPS = 512
_EPSILON = 2e-16
_ROUNDING = {"steady": 5e-14, "in time": 2e-12, "distributed": 1e-10}
"""The relative error of a solve on the coarsest mesh: direct, over many steps, and iterative."""
_COUPLED = 30
"""How much worse the matrix of a system is conditioned than that of one unknown."""
_PENALISED = 30
"""The same for the penalty at fourth order, where no refinement mends it."""
_NEAR_ROUNDING = 1e4
"""Errors within this factor of rounding are below what an iterative solver reaches."""
_NOTICED, _NEGLIGIBLE = 0.3, 0.1
"""Shares of the error: time error above the one spoils a rate, and below the other does not."""


@dataclass
class Study:
    solver: Solver
    implicit: Solver
    """The same problem with no term marked explicit."""
    exact: list[object]
    """One entry to an unknown."""
    parameters: Parameters | None
    options: dict[str, Any]
    limited: bool
    reach: list[float]
    """For each component, the size of what the other components hand on to it."""
    warned: list[str] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    steps: int = 4
    time_error: bool = False
    loses_an_order: bool = False
    bold: bool = False
    """Whether a milder solution could be tried."""
    switching: bool = False
    """Whether a term has a kink that the unknown may cross, as Abs(u) has."""
    brief: bool = False
    """Whether the verdict is known, so that the rates are only there to be seen."""

    @property
    def timed(self) -> bool:
        return manifest_of(self.solver).time is not None

    def _solve(self, solver: Solver, mesh: Mesh, **options: Any) -> Solution:
        defaults: dict[str, Any] = (
            {"keep": "last", "progress": False} if self.timed else {"guess": self.exact}
        )
        finest = min(
            (table.errors["L2"][-1] / table.floors[-1] for table in self.tables if table.counts),
            default=np.inf,
        )
        if finest < _NEAR_ROUNDING and mesh.dim > 1 and not comm_of(mesh).distributed:
            defaults["linear_solver"] = "direct"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            solution = solver.solve(
                mesh, self.parameters, **{**defaults, **self.options, **options}
            )
        self.warned = [
            str(warning.message)
            for warning in caught
            if "is fixed only up to" not in str(warning.message)
        ]
        return solution

    def accurate(self, mesh: Mesh, steps: int) -> Solution:
        return self._solve(
            self.implicit,
            mesh,
            scheme=Radau(grading=1),
            steps=steps,
            tol=None,
            lumped=self.options.get("lumped", False)
            or (
                isinstance(self.options.get("scheme"), Leapfrog)
                and lumps_well(manifest_of(self.solver))
            ),
        )

    def _on(self, mesh: Mesh) -> Solution:
        """In time, steps are doubled until they add little to the error, unless the user set
        them.
        """
        if not self.timed:
            return self._solve(self.solver, mesh)
        if self.brief:
            return self.accurate(mesh, 8)
        if self.options.get("steps") is not None or self.options.get("tol") is not None:
            solution = self._solve(self.solver, mesh)
            better = self.accurate(mesh, 32)
            self.time_error = self._time_share(solution, better) > _NOTICED
            return solution
        coarse, before = self.accurate(mesh, self.steps), np.inf
        while True:
            fine = self.accurate(mesh, 2 * self.steps)
            share = self._time_share(coarse, fine)
            if self.rings and before / 4 < share < 1:
                self.steps, share = self.steps // 2, 0.0
            self.time_error = share > _NEGLIGIBLE
            if not self.time_error or self.steps >= (16 if self.limited else _MOST_STEPS):
                return fine
            coarse, before, self.steps = fine, share, 2 * self.steps

    @property
    def rings(self) -> bool:
        """In a wave, the error in space rings in modes of the mesh that no usual step follows."""
        manifest = manifest_of(self.solver)
        damped = any(component.diffuses for component in manifest.components)
        return bool(manifest.rates or manifest.imaginary or not damped)

    def _time_share(self, solution: Solution, better: Solution) -> float:
        """The largest difference of an unknown beyond rounding, as a share of its error."""
        shares = [0.0]
        for k, (unknown, other) in enumerate(zip(fields_of(solution), fields_of(better))):
            if (gap := unknown.error(other)) > self._floor(better, k):
                shares.append(gap / (self.errors(better, k, ("L2",))["L2"] or gap))
        return max(shares)

    def _exact(self, solution: Solution, k: int) -> object:
        return self.exact[_fields(solution)[k][0]]

    def errors(self, solution: Solution, k: int, norms: tuple[str, ...]) -> dict[str, float]:
        unknown, exact = fields_of(solution)[k], self._exact(solution, k)
        choice, parts = _fields(solution)[k][1], []
        for first, own, wanted in zip(choice.firsts, parts_of(unknown), parts_of(exact)):
            if first is not None:
                assert isinstance(own, Field)
                own = _with_means_of(
                    own,
                    wanted,
                    [first + j in floating_of(solution) for j in range(len(choice.unknown.names))],
                )
                parts.append(_with_motion_of(solution, own, first, wanted).values)
        unknown = with_values(unknown, parts[0] + 1j * parts[1] if parts[1:] else parts[0])
        return {norm: unknown.error(exact, norm) for norm in norms}

    def _size(self, solution: Solution, k: int) -> float:
        """The L2 norm of an unknown, or of what the others hand on to it if that is more."""
        unknown = fields_of(solution)[k]
        owners, choice = labels_of(solution).unknowns, _fields(solution)[k][1]
        counts = [len(u.scalars) // len(u.names) for u in owners for _ in u.names]
        reach = self.reach[sum(counts[: choice.first]) :][: len(choice.unknown.scalars)]
        handed_on = (
            with_values(unknown, np.zeros(unknown.values.shape)).error(max(reach))
            if any(reach)
            else 0
        )
        return max(unknown.error(0), handed_on)

    def _floor(self, solution: Solution, k: int) -> float:
        """Rounding errors grow with the condition of the matrix, the degree, and the distance of
        the mesh and the times from their origins.
        """
        mesh, degree = fields_of(solution)[k].space.mesh, fields_of(solution)[k].space.degree
        across = comm_of(mesh).sum(len(mesh.cells)) ** (1 / mesh.dim) * max(degree, 1)
        bends = manifest_of(self.solver).bends
        growth = (
            _PENALISED * across**4 if bends and self.timed else across**2 * (1 + bends * across)
        ) * 2 ** max(degree - 3, 0)
        growth *= _COUPLED if len(fields_of(solution)) > 1 else 1
        low, high = (
            -comm_of(mesh).max(-mesh.points.min(axis=0)),
            comm_of(mesh).max(mesh.points.max(axis=0)),
        )
        ranges = [*zip(low, high), *([self.options["t_span"]] if self.timed else [])]
        growth += max(max(abs(a), abs(b)) / abs(b - a) for a, b in ranges)
        kind = "distributed" if comm_of(mesh).distributed else "in time" if self.timed else "steady"
        return self._size(solution, k) * (_EPSILON * growth + _ROUNDING[kind])

    def in_space(self, mesh: Mesh, levels: int | None) -> None:
        manifest = manifest_of(self.solver)
        limit = _MOST_UNKNOWNS[mesh.dim] // (2 if self.timed or len(manifest.names) > 1 else 1)
        h = largest_diameter(mesh)
        while True:
            solution = self._on(mesh)
            self.solutions.append(solution)
            for k, unknown in enumerate(fields_of(solution)):
                if len(self.tables) == k:
                    expected = verdict.expected_rates(
                        manifest, _first_component(solution, k), self.limited
                    )
                    if self.loses_an_order:
                        expected = dict.fromkeys(expected, expected["H1"])
                    self.tables.append(
                        Table(
                            f"{unknown.name}, {_kind(unknown)} on {mesh.cell} cells",
                            "unknowns",
                            expected,
                        )
                    )
                self.tables[k].scale = self._size(solution, k)
                count = dofmap_of(mesh, (element_of(unknown.space),)).global_size * len(
                    np.atleast_2d(unknown.values)
                )
                errors = self.errors(solution, k, ("L2", "H1_semi", "Linf"))
                self.tables[k].gradients.append(errors["H1_semi"])
                errors["H1"] = float(np.hypot(errors["L2"], errors["H1_semi"]))
                self.tables[k].add(
                    count, float(h), {n: errors[n] for n in NORMS}, self._floor(solution, k)
                )
            done, unknowns = len(self.solutions), sum(table.counts[-1] for table in self.tables)
            if levels is not None:
                finished = done == levels
            else:
                over = (
                    done >= 3
                    and unknowns * 2**mesh.dim > limit * 1.2
                    or done >= 2
                    and unknowns * 2**mesh.dim > 1_000_000
                )
                dear = mesh.dim + (self.timed and max(manifest.degrees) > 1) > 2
                enough = done >= 4 - dear or all(t.usable < done for t in self.tables)
                stalled = any(map(verdict.has_stalled, self.tables)) and not self.under_resolved()
                over |= self.brief and done >= 3 and (done >= 4 or mesh.dim > 2 or self.timed)
                finished = over or (
                    enough and (stalled or all(map(verdict.has_settled, self.tables)))
                )
            if finished:
                return
            mesh, h = mesh.refine(), h / 2

    def under_resolved(self) -> bool:
        """Whether even the interpolant of the exact solution misses the expected order."""
        for k, table in enumerate(self.tables):
            best = []
            for solution in self.solutions[-2:]:
                unknown = fields_of(solution)[k]
                exact = self._exact(solution, k)
                best.append(_interpolant(unknown, exact).error(exact))
            if best[-1] > table.floors[-1] and best[0] < best[-1] * 2 ** (
                table.expected["L2"] - 0.2
            ):
                return True
        return False

    def in_time(self) -> Table:
        """On one mesh, against a far more accurate run on the same mesh: space plays no part."""
        scheme = self.options.get("scheme") or (
            Radau() if self.solver is self.implicit else Theta(0.5, rannacher=2)
        )
        if isinstance(scheme, Radau):
            # Data that move on the boundary leave Radau one order above its count of stages.
            expected, steps = min(scheme.stages + 1, 2 * scheme.stages - 1), 2
        else:
            second = (
                isinstance(scheme, Theta) and scheme.theta == 0.5 and self.solver is self.implicit
            )
            expected, steps = 1 + (second or isinstance(scheme, EnergyConserving | Leapfrog)), 8
        manifest = manifest_of(self.solver)
        if self.limited or manifest.rates or any(c.multiplier for c in manifest.components):
            expected = min(expected, 2 if self.limited else getattr(scheme, "stages", 2))
        expected = min(expected, 2) if self.switching else expected
        conditional = isinstance(scheme, Leapfrog) or getattr(scheme, "theta", 1) < 0.5
        level = 0 if conditional else -1 if isinstance(scheme, Characteristics) else 1
        mesh = frames_of(self.solutions[level])[-1].mesh
        reference = self.accurate(mesh, 128)
        table = Table(f"In time, {scheme}", "steps", {"L2": expected}, scale=self.tables[0].scale)
        floor = 10 * self._floor(reference, 0)
        in_space = self.tables[0].errors["L2"][level]
        floor = max(floor, in_space / 2) if manifest.rates and manifest.bends else floor
        span = abs(np.diff(self.options["t_span"])[0])
        while len(table.counts) < 4 or not (verdict.has_settled(table) or len(table.counts) >= 6):
            try:
                solution = self._solve(self.solver, mesh, scheme=scheme, steps=steps, tol=None)
            except WeakformError:
                if table.counts or steps > 50_000:
                    raise
            else:
                table.add(
                    steps,
                    float(span / steps),
                    {"L2": distance(solution, reference)},
                    floor,
                )
            steps *= 2
        if not verdict.reaches(table, self.limited):
            if isinstance(scheme, Radau):  # All that a stiff problem is sure of.
                table.expected = {"L2": min(expected, scheme.stages)}
            if self.rings:
                verdict.leave_out_ringing(table, max(floor, in_space))
        return table


def _fields(solution: Solution) -> list[tuple[int, Choice]]:
    """Those of `fields_of`, each after its place among the declared unknowns."""
    declared = enumerate(choices(labels_of(solution).unknowns))
    return [(k, c) for k, c in declared if not c.unknown.uniform and not c.unknown.rate_of]


def _first_component(solution: Solution, k: int) -> int:
    return _fields(solution)[k][1].first


def distance(first: Solution, second: Solution) -> float:
    """In the L2 norm, of the first unknown."""
    return fields_of(first)[0].error(fields_of(second)[0])


def _nodal(unknown: Field, exact: object) -> np.ndarray:
    functions = in_terms_of(unknown, exact, "The exact solution")
    return interpolant(unknown.space.mesh, element_of(unknown.space), functions)


def _kind(unknown: Field) -> str:
    space = unknown.space
    return f"degree {space.degree}" if space.element == f"P{space.degree}" else space.element


def _interpolant(unknown: Field, exact: object) -> Field:
    if not is_complex_value(unknown):
        return with_values(unknown, _nodal(unknown, exact))
    real, imaginary = (_nodal(unknown, part) for part in parts_of(exact))
    return with_values(unknown, real + 1j * imaginary)


def _with_motion_of(solution: Solution, unknown: Field, first: int, exact: object) -> Field:
    """A free body is compared where the exact solution lies."""
    labels, frame, origin = instant_of(solution)
    if not isinstance(origin, Origin) or origin.rigid is None or unknown.values.ndim == 1:
        return unknown
    start, gap = (
        dofmap_of(frame.mesh, tuple(labels.elements)).blocks[first].start,
        np.zeros(len(frame.state)),
    )
    own = slice(start, start + unknown.values.size)
    gap[own] = (_nodal(unknown, exact) - unknown.values).ravel()
    motion = origin.rigid.share_of(gap, comm_of(frame.mesh))
    return with_values(unknown, unknown.values.ravel() + motion[own])


def _with_means_of(unknown: Field, exact: object, floating: list[bool]) -> Field:
    if not any(floating):
        return unknown
    mesh, element = unknown.space.mesh, element_of(unknown.space)
    rows = np.atleast_2d(unknown.values).copy()
    for row, function, floats in zip(
        rows, in_terms_of(unknown, exact, "The exact solution"), floating
    ):
        sums = sum(
            np.array([(weights * (function(p) - p.evaluate(element, row))).sum(), weights.sum()])
            for p, weights in quadrature(mesh, 2 * element.polynomial_degree + 6)
        )
        gap, volume = comm_of(mesh).sum(np.asarray(sums))
        row += floats * gap / volume
    return with_values(unknown, rows)
