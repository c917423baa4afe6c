"""The verdict on another program."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from weakform.driver.generating import generate
from weakform.errors import NotFiniteError, WeakformError, require_callable, require_count
from weakform.files import PathLike
from weakform.mesh.mesh import Mesh, comm_of
from weakform.results.record import choices
from weakform.runtime.solving.solver import manifest_of
from weakform.symbolic.problem import Problem, model_of
from weakform.symbolic.smoothness import switches
from weakform.verification import verdict
from weakform.verification.cases.case import Case, manufacture, sizes_in, target_in
from weakform.verification.foreign import levels as measured
from weakform.verification.foreign.files import read_results
from weakform.verification.foreign.levels import Level, Truth
from weakform.verification.foreign.replica import Replica
from weakform.verification.foreign.returns import Returned
from weakform.verification.judging import unsolved
from weakform.verification.location import everywhere
from weakform.verification.reports.report import Report, Table
from weakform.verification.reports.statement import statement_lines
from weakform.verification.setting import coarsest

_MOST_VERTICES = {1: 1100, 2: 17_000, 3: 5_000}
_CHEAP = 4500
"""Up to so many vertices, a fifth mesh is solved to look for a small wrong term."""
_SOLVED = 1e-10
"""The relative error that another program's linear solver is allowed, beyond rounding."""
_ALIKE, _NOTICED = 0.9, 0.01
"""The cosine between two errors of one shape, and the least share of the whole that one must be."""
_FAINT = 1e-3
_ANOTHER = "The error does not fall to zero: the program solves another problem."
_AT_THE_RIM = ("In the condition", "On ")
_ENOUGH = 1e-5
"""Agreement to this share of the solution needs no rate."""


def verify_foreign(
    problem: Problem,
    exact: Any,
    asked: object,
    given: dict[str, object],
    options: dict[str, Any],
    *,
    mesh: Mesh | None,
    cell: str | None,
    levels: int | None,
    code: Callable[..., object] | None,
    results: Sequence[PathLike] | None,
) -> Report:
    span, field = options.pop("t_span", None), options.pop("field", ()) if results else ()
    for name in [*options, *["code"] * (code is not None and results is not None)]:
        raise WeakformError(f"{name}= does not apply, since another program does the solving.")
    mesh = coarsest(mesh, cell, model_of(problem).variables.dim, asked)
    comm_of(mesh).refuse("Verifying another program")
    case = manufacture(problem, exact, parameters=given, mesh=mesh, t_span=span)
    study = _Study(problem, case, mesh, asked)
    try:
        if code is not None:
            study.run(code, levels)
        else:
            study.read(results, [field] if isinstance(field, str) else field)
        passed, cause, differences = study.verdict()
    except NotFiniteError as error:
        passed, cause, differences = False, str(error), []
    missing = [u.name for k, u in enumerate(study.truth.fields) if k not in study.tables]
    notes = [f"There were no values for {', '.join(missing)}."] * bool(study.tables and missing)
    notes += [
        f"The term {term}, so the rates would hardly show an error in it."
        for term in target_in(case).faint(_FAINT)
    ]
    tables = list(study.tables.values()) or unsolved(cause).tables
    found = differences, notes, statement_lines(problem)
    return Report(passed, cause, case.exact, case.source, tables, *found)


class _Study:
    def __init__(self, problem: Problem, case: Case, mesh: Mesh, asked: object) -> None:
        self.case, self.mesh, target, self.sizes = case, mesh, target_in(case), sizes_in(case)
        self.truth = Truth(target.solution, self.sizes)
        self.replica = Replica(problem, target, self.truth, mesh)
        model = self.sizes.model
        self.limited = any(bound is not None for bound in (*model.lower, *model.upper)) or any(
            switches(e, model.variables.coordinates) for e in target.solution
        )
        self.expected = _expected(problem, mesh, asked, len(self.truth.fields), self.limited)
        self.levels: list[Level] = []
        self.tables: dict[int, Table] = {}
        self.nested = True
        self.elsewhere = False
        """Whether the files fill another domain than the problem's mesh."""

    def run(self, code: Callable[..., object], levels: int | None) -> None:
        if not callable(code):
            raise WeakformError(f"code must be a function of (case, mesh), not {code!r}.")
        require_callable("code", code, "case", "mesh")
        mesh, truth = self.mesh, self.truth
        degree = max(round(max(each["L2"] for each in self.expected)) - 1, 1)
        while True:
            returned = Returned(code(self.case, mesh), truth)
            known = returned.given, truth, self.replica.freedoms
            if returned.is_function:
                values = returned.at(measured.listed(measured.inner_points(mesh, degree)[0]))
                self._add(
                    measured.in_cells(mesh, degree, _finite(values, len(mesh.points)), *known)
                )
            else:
                values = _finite(returned.at(mesh.points), len(mesh.points))
                self._add(measured.at_vertices(mesh, values, *known))
            if len(self.levels) == levels or (levels is None and self._has_seen_enough(mesh)):
                return
            mesh = mesh.refine()

    def _has_seen_enough(self, mesh: Mesh) -> bool:
        done, tables = len(self.levels), self.tables.values()
        if done < 3 or len(mesh.points) * 2**mesh.dim > 1.2 * _MOST_VERTICES[mesh.dim]:
            return done >= 3
        if done > 3 and any(_is_settled_too_low(t) or verdict.has_stalled(t) for t in tables):
            return True
        if done < 4 or (done < 5 and len(mesh.points) * 2**mesh.dim < _CHEAP):
            return False
        if (remnant := self._remnant()) is not None:
            return remnant[1]
        return all(map(verdict.has_settled, tables))

    def read(self, paths: Any, field: Sequence[str]) -> None:
        if isinstance(paths, str | os.PathLike) or len(paths := list(paths)) < 2:
            raise WeakformError("A rate needs the results on at least two meshes, a file to each.")
        files = sorted(
            ((read_results(p, self.truth, field), p) for p in paths), key=lambda f: len(f[0].points)
        )
        for (first, a), (second, b) in itertools.pairwise(files):
            if len(second.points) < 1.2 * len(first.points):
                raise WeakformError(
                    f"{a} and {b} have {len(first.points)} and {len(second.points)} points. A rate "
                    "needs meshes that differ more."
                )
        common = [k for k in files[0][0].given if all(k in each.given for each, _ in files)]
        if not common:
            raise WeakformError("No unknown has values in all of the files.")
        points, box = files[-1][0].points, self.sizes.box
        extent = np.array([points.min(axis=0), points.max(axis=0)])
        self.elsewhere = bool((np.abs(extent - box) > 0.1 * self.sizes.lengths).any())
        self.nested = False
        for results, _ in files:
            values, free = _finite(results.values, len(results.points)), self.replica.freedoms
            level = measured.scattered(results.points, values, common, self.truth, free)
            self._add(replace(level, precision=results.precision))

    def _add(self, level: Level) -> None:
        if self.levels and level.norms.keys() != self.tables.keys():
            raise WeakformError("code must return the same unknowns on every mesh.")
        self.levels.append(level)
        for k, norms in level.norms.items():
            exact, errors = level.exact[self.truth.rows[k]], dict(norms)
            scale = float(np.sqrt(level.volume * (np.abs(exact) ** 2).sum(axis=0).mean()))
            slope = errors.pop("H1_semi", None)
            if slope is not None:
                errors = {"L2": norms["L2"], "H1": float(np.hypot(norms["L2"], slope)), **errors}
            expected = {norm: self.expected[k][norm] for norm in errors}
            title = f"{self.truth.fields[k].name}, from the other program"
            table = self.tables.setdefault(k, Table(title, "points", expected))
            table.gradients += [] if slope is None else [slope]
            rounding = 1e-15 * (self.sizes.lengths.max() / level.h * expected["L2"]) ** 2
            digits = level.precision * np.abs(exact).max() * np.sqrt(level.volume)
            table.scale = scale
            table.add(len(level.points), level.h, errors, scale * (_SOLVED + rounding) + digits)

    def _limit(self, last: int, points: np.ndarray) -> np.ndarray:
        """The error at size zero, if it falls from the level before as it should."""
        coarse, fine = self.levels[last - 1], self.levels[last]
        limit = fine.at(points)
        for k, table in self.tables.items():
            gain, rows = (coarse.h / fine.h) ** table.expected["L2"], self.truth.rows[k]
            limit[rows] += (limit - coarse.at(points))[rows] / (gain - 1)
        return limit

    def _remnant(self) -> tuple[int, bool] | None:
        """A field whose error has a part that falls too slowly, even if the rates still hide it;
        and whether that part does not fall at all.
        """
        if len(self.levels) < 3:
            return None
        points, shrink = self.levels[-3].points, self.levels[-2].h / self.levels[-1].h
        limits, whole = [self._limit(last, points) for last in (-2, -1)], self.levels[-1].at(points)
        for k, table in self.tables.items():
            before, now, error = (each[self.truth.rows[k]] for each in (*limits, whole))
            old, new, total = (float(np.linalg.norm(each)) for each in (before, now, error))
            clear = new > _NOTICED * total and new > 10 * total * table.floors[-1] / max(
                table.errors["L2"][-1], 1e-300
            )
            if clear and np.vdot(before, now).real > _ALIKE * old * new:
                if 0.7 < old / new < 1.3:
                    return k, True
                if self.nested and 1 < old / new < shrink ** (table.expected["L2"] - 0.7):
                    return k, False
        return None

    def _slip(self) -> str | None:
        """What is wrong with the values themselves, and not with a term."""
        finest = self.levels[-1]
        for k, table in self.tables.items():
            exact = np.real(finest.exact[self.truth.rows[k]])
            values = exact + np.real(finest.errors[self.truth.rows[k]])
            name, error = self.truth.fields[k].name, np.abs(values - exact).mean()
            if np.ptp(values) < _SOLVED * np.ptp(exact):
                return f"The program gives the same value of {name} everywhere."
            unsorted = np.abs(np.sort(values) - np.sort(exact)).mean()
            if table.rates["L2"] < verdict.NO_ORDER and 20 * unsorted < error > np.ptp(exact) / 30:
                return f"The values of {name} seem right, but not in the order of the points."
        return None

    def verdict(self) -> tuple[bool, str, list[str]]:
        tables, remnant = list(self.tables.values()), self._remnant()
        loosely = self.limited or not self.nested
        failing = [
            t for t in tables if not (_is_exact(t) or t.usable > 1 and verdict.reaches(t, loosely))
        ]
        if not failing and remnant is None:
            exact = all(map(_is_exact, tables)) and any(t.usable < 2 for t in tables)
            cause = "Only round-off remains: the solution is exact where it was compared."
            return True, cause if exact else verdict.praise(tables), []
        if any(table.usable < 2 for table in failing):
            return (
                False,
                "The errors are lost in rounding before a rate shows. Save more digits.",
                [],
            )
        if (slip := self._slip()) is not None:
            return False, slip, []
        stalled = (remnant is not None and remnant[1]) or any(
            table.rates["L2"] < verdict.NO_ORDER for table in failing
        )
        if stalled:
            cause = _ANOTHER
        elif failing:
            rate, expected = failing[0].rates["L2"], failing[0].expected["L2"]
            cause = f"The rates are too low: {rate:.2f} in L2, where {expected:g} is expected."
            if rate > expected - 0.2:
                cause = "The rate in L2 is right, but that in another norm is too low."
        else:
            cause = "A part of the error falls at too low a rate, and will soon be all of it."
        if self.elsewhere:
            advice = "To learn where the error arises, give the mesh that the files fill."
            return False, f"{cause} {advice}", []
        # Rates that fall may be on their way to zero.
        sinking = any(t.rates["L2"] < t.rate("L2", t.usable - 2) - 0.1 for t in failing)
        limit = self.levels[-1]
        if stalled or sinking or not failing:
            own = self.levels[-1 - self.nested]
            limit = replace(own, errors=self._limit(-1, own.points))
        where = self.replica.location(limit)
        differences = self.replica.explanation(limit) if stalled or sinking else []
        if differences:
            cause = _ANOTHER
            if where and "boundary" in where.where and not differences[0].startswith(_AT_THE_RIM):
                where = everywhere(False)  # A wrong flux inside is wrong on the boundary too.
        elif stalled:
            cause += " No single term, dropped or scaled, explains that."
        if stalled and self.case.t_span:
            cause += " Steps that do not shrink with the cells would look the same."
        return False, cause + (f" {where}" if where else ""), differences


def _is_settled_too_low(table: Table) -> bool:
    rates = [table.rate("L2", table.usable - 1 - back) for back in range(3)]
    return np.ptp(rates) < 0.06 and rates[0] < table.expected["L2"] - 0.5


def _is_exact(table: Table) -> bool:
    """On the finest mesh, and before any rate could be taken."""
    return table.errors["L2"][-1] <= table.floors[-1] <= _ENOUGH * table.scale and table.usable < 2


def _finite(values: np.ndarray, count: int) -> np.ndarray:
    if not np.isfinite(values).all():
        raise NotFiniteError(f"The program gave values that are not finite, with {count} points.")
    return values


def _expected(
    problem: Problem, mesh: Mesh, asked: Any, count: int, limited: bool
) -> list[Mapping[str, float]]:
    """For each field: as for our own elements, or p + 1 where those cannot take the problem."""
    degrees = list(asked) if isinstance(asked, list | tuple) else [asked] * count
    plain = not any(isinstance(each, str) for each in degrees)
    if plain and len(degrees) != count:
        raise WeakformError(f"degree needs one entry for each of the {count} unknown(s).")
    degrees = [require_count("degree", each, 0, 20) for each in degrees] if plain else degrees
    with suppress(*[WeakformError] * plain):
        solver = generate(problem, mesh.cell, asked, backend="numpy", curved=mesh.curved)
        manifest = manifest_of(solver)
        own = (
            c for c in choices(manifest.unknowns) if not c.unknown.uniform and not c.unknown.rate_of
        )
        return [verdict.expected_rates(manifest, choice.first, limited) for choice in own]
    return [{"L2": p + 1, "H1": p, "Linf": p + 1} for p in degrees]
