"""Solving a real problem on finer and finer meshes, until one of its numbers shows its limit."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from weakform.driver.generating import generate, split_options
from weakform.errors import WeakformError, WeakformWarning, require_callable, require_count
from weakform.mesh.mesh import Mesh, comm_of, require_mesh
from weakform.parallel.partition import distribute
from weakform.pointwise import Parameters, is_symbolic
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import largest_diameter
from weakform.runtime.fields.solution import Solution
from weakform.runtime.solving.modes import Modes
from weakform.runtime.solving.solver import Solver, manifest_of
from weakform.runtime.stepping.schemes import Leapfrog, Radau
from weakform.symbolic.atoms import Measure
from weakform.symbolic.problem import Problem
from weakform.verification.extrapolation.result import Convergence, Row, in_parts
from weakform.verification.extrapolation.sequences import Estimate, State, estimate
from weakform.verification.reports.statement import statement_lines

_MOST_UNKNOWNS = {1: 20_000, 2: 300_000, 3: 300_000}
_DEARER = 8
"""A problem in time, or an eigenproblem, gets this many times fewer."""
_LEVELS, _FIRST_STEPS = 5, 8
_TOO_GOOD, _DOUBT = 1e-5, 7
"""A bar below this share of the last change is put to the test on so many more meshes."""
_UNRESOLVED = re.compile(r"thinner than|Péclet|not resolve|wavelength")
"""The warnings by which a solve tells that its mesh is too coarse."""
_TOLERANCE, _LEAST_TOLERANCE = 1e-7, 1e-10
_ROUNDING, _ITERATED = 2e-17, 1e-11
"""Per unit of the condition of the matrix; and what an iterative solver leaves."""


def converge(
    problem: Problem | Solver,
    mesh: Mesh,
    quantity: sp.Expr | Callable[[Any], Any],
    parameters: Parameters | None = None,
    *,
    degree: int | Sequence[int] = 1,
    levels: int | None = None,
    **options: Any,
) -> Convergence:
    """Extrapolate a number from solutions on `mesh` and its refinements, with an error bar.

    `quantity` is an integral, or a function of the `Solution` or `Modes`; it may give an array.
    Meshes are halved until the observed order has settled, or `levels` are solved. Other options
    are those of `solve`. In time, `steps` are those of the first mesh, and are refined with it.
    """
    generating, solving = split_options(options)
    levels = levels if levels is None else require_count("levels", levels, 3, 20)
    require_mesh(mesh)
    if not is_symbolic(quantity):
        if not callable(quantity):
            raise WeakformError(
                f"quantity must be an integral, such as u * omega.dx, or a function of the "
                f"solution; not {quantity!r}."
            )
        require_callable("quantity", quantity, "solution")
    if "remesh" in solving:
        raise WeakformError("remesh= does not apply, since the meshes must refine one another.")
    if isinstance(problem, Solver):
        for name in [*generating, *["degree"] * (degree != 1)]:
            raise WeakformError(f"{name}= does not apply: the module has been generated already.")
        solver, lines = problem, []
    else:
        generating = {"cell": mesh.cell, "curved": mesh.curved, **generating}
        solver, lines = generate(problem, degree=degree, **generating), statement_lines(problem)
    if (comm := solving.pop("comm", None)) is not None:
        mesh = distribute(mesh, comm)
    series = _Series(solver, quantity, parameters, solving)
    estimates = series.run(mesh, levels)
    shown = quantity if is_symbolic(quantity) else None
    return Convergence(series.rows, estimates, series.notes, lines, shown)


@dataclass
class _Series:
    solver: Solver
    quantity: Any
    parameters: Parameters | None
    options: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The warnings of the finest solve."""

    def __post_init__(self) -> None:
        self.manifest, options = manifest_of(self.solver), self.options
        self.meshes: list[Mesh] = []
        self.scale: Any = None
        self.time_error: Any = 0.0
        if self.manifest.time is None:
            return
        bounded = any(c.lower or c.upper for c in self.manifest.components)
        scheme = options.get("scheme") or Radau()
        if options.get("steps") is None and not isinstance(scheme, Leapfrog):
            # Only a scheme of high order can make its own error negligible.
            accurate = isinstance(scheme, Radau) and scheme.stages > 2 and not bounded
            if options.get("tol") is None:
                options |= {"tol": _TOLERANCE} if accurate else {"steps": _FIRST_STEPS}
        options.setdefault("keep", "last" if is_symbolic(self.quantity) else None)

    def _steps(self, level: int) -> Any:
        """An explicit step for diffusion must fall with the square of the cell size."""
        steps, scheme = self.options.get("steps"), self.options.get("scheme")
        diffuses = any(component.diffuses for component in self.manifest.components)
        parts = (4 if getattr(scheme, "theta", 1) < 0.5 and diffuses else 2) ** level
        if steps is None or np.ndim(steps) == 0:
            return steps and steps * parts
        times = np.asarray(steps, dtype=float)
        return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, range(len(times)), times)

    def _measured(self, level: int, **more: Any) -> Row:
        mesh, steps = self.meshes[level], self._steps(level)
        options = {"progress": None, **self.options, **more}
        options |= {} if steps is None else {"steps": steps}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            solution = self.solver.solve(mesh, self.parameters, **options)
            value = self._value(solution)
        self.notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        if self.scale is None or level == 1:
            self.scale = self._scale(solution, value)
        h = largest_diameter(mesh)
        count = steps if steps is None or np.ndim(steps) == 0 else len(steps) - 1
        return Row(dofmap_of(mesh, self.manifest.elements).global_size, h, count, value)

    def _value(self, solution: Solution | Modes) -> Any:
        if isinstance(solution, Modes) and is_symbolic(self.quantity):
            raise WeakformError(
                "For an eigenproblem, quantity is a function: lambda modes: modes.eigenvalues[0]."
            )
        found: Any = self.quantity if is_symbolic(self.quantity) else self.quantity(solution)
        if getattr(found, "free_symbols", None) and isinstance(solution, Solution):
            found = solution.integrate(found)
        try:
            value = np.array(found, complex if np.iscomplexobj(found) else float)
        except (TypeError, ValueError):
            value = np.array(np.nan)
        shape = np.shape(self.rows[0].value) if self.rows else value.shape
        if not np.isfinite(value).all() or value.shape != shape or not value.size:
            raise WeakformError(
                "quantity must give a finite number, or an array of the same shape on every mesh; "
                f"not {repr(found)[:80]}."
            )
        return value if value.ndim else value.item()

    def _scale(self, solution: Solution | Modes, value: Any) -> float:
        """The size of what was added up, against which a quantity that cancels is rounded."""
        largest = float(np.abs(value).max())
        if isinstance(solution, Modes):
            return largest
        if not isinstance(self.quantity, sp.Basic | sp.MatrixBase):
            size = float(comm_of(self.meshes[0]).max(np.abs(solution.values).max()))
            return size if largest < 1e-13 * size else largest
        entries = self.quantity if self.quantity.is_Matrix else [self.quantity]
        sizes = [sum(abs(e.diff(m)) * m for m in e.atoms(Measure)) for e in entries]
        return max([largest, *(abs(solution.integrate(e)) for e in sizes if e != 0)])

    def _estimates(self) -> list[Estimate]:
        order, dim = 2 + 2 * self.manifest.bends, self.meshes[0].dim
        noise = np.array([_ROUNDING * row.unknowns ** (order / dim) + 1e-14 for row in self.rows])
        noise += _ITERATED * (dim > 1) * np.array([row.unknowns > 1000 for row in self.rows])
        values = in_parts([row.value for row in self.rows])
        in_time = np.broadcast_to(self.time_error, len(values))
        formal = range(1, 2 * max(self.manifest.degrees) + 3)
        found = [estimate(v, self.scale * noise + e, formal) for v, e in zip(values, in_time)]
        if any(map(_UNRESOLVED.search, self.notes)):
            found = [
                e._replace(state=max(e.state, State.EARLY), value=v[-1])
                for e, v in zip(found, values)
            ]
        return found

    def _check_steps(self) -> None:
        """Chosen steps get a tolerance at which they add little to the last change."""
        while (tol := self.options.get("tol")) is not None:
            if not np.any(self.time_error):
                notes, better = self.notes, self._measured(1, tol=tol / 30)
                gaps = np.abs(np.diff(in_parts([self.rows[1].value, better.value])))[:, 0]
                self.notes, self.time_error = notes, np.maximum(gaps, 1e-3 * tol * self.scale)
            change = np.abs(np.diff(in_parts([row.value for row in self.rows[-2:]]))).max()
            if tol <= _LEAST_TOLERANCE or self.time_error.max() < 2e-3 * change:
                return
            self.options["tol"], self.time_error = max(tol / 100, _LEAST_TOLERANCE), 0.0
            self.rows = [self._measured(level) for level in range(len(self.rows))]

    def run(self, mesh: Mesh, levels: int | None) -> list[Estimate]:
        dear = self.manifest.time is not None or self.manifest.eigenvalue is not None
        most = _MOST_UNKNOWNS[mesh.dim] // (_DEARER if dear else 1)
        early: tuple[int, list[Estimate]] | None = None
        while True:
            self.meshes.append(mesh := mesh.refine() if self.meshes else mesh)
            self.rows.append(self._measured(len(self.rows)))
            if (done := len(self.rows)) < 3:
                continue
            self._check_steps()
            found = self._estimates()
            state, following = max(e.state for e in found), self.rows[-1].unknowns * 2**mesh.dim
            last = done == levels or (levels is None and following > most * (1 if done > 3 else 4))
            good = state <= State.CONVERGES and done >= _LEVELS - (state is State.EXACT)
            if early is not None and not (good and all(map(_confirms, found, early[1]))):
                early = None
            if good and levels is None and (early is not None or self._is_too_good(found)):
                # All meshes so far may have missed the same thing, such as a jump beside a node.
                early = early or (done, found)
                if last or done >= early[0] + (2 if dear else _DOUBT) or 4 * following > most:
                    return early[1]
            elif last or (good and levels is None):
                return found

    def _is_too_good(self, found: Sequence[Estimate]) -> bool:
        changes = np.abs(np.diff(in_parts([row.value for row in self.rows[-2:]])))[:, 0]
        pairs = zip(found, changes)
        return any(e.state is State.EXACT or e.error < _TOO_GOOD * change for e, change in pairs)


def _confirms(later: Estimate, earlier: Estimate) -> bool:
    return abs(later.value - earlier.value) <= later.error + earlier.error
