"""A generated module, ready to solve on meshes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from weakform.elements.families.lagrange import Lagrange
from weakform.errors import NotFiniteError, WeakformError, warn
from weakform.files import PathLike, replacing
from weakform.mesh.mesh import Mesh, comm_of, require_mesh
from weakform.modules.manifest import Manifest
from weakform.modules.module import Module, read_module
from weakform.native import blas
from weakform.parallel.partition import distribute
from weakform.pointwise import Parameters, by_name
from weakform.progress import showing
from weakform.runtime.equations.system import Settings, System
from weakform.runtime.fields.solution import Solution, check_times
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.linalg.supplied import UserSolver
from weakform.runtime.solving.origin import Origin
from weakform.runtime.solving.steady import solve_steady

if TYPE_CHECKING:  # A steady solve starts sooner without them.
    from weakform.runtime.fields.remeshing import Remesh
    from weakform.runtime.solving.matrices import Matrices
    from weakform.runtime.stepping.course import TimeOptions
    from weakform.runtime.stepping.schemes import Scheme

_CELLS_FOR_THREADS = 1000

_MOST_DOUBLINGS = 7


class Solver:
    """What `generate` and `load` return."""

    def __init__(
        self,
        module: Module,
        backend: str = "auto",
        defaults: Mapping[str, object] | None = None,
        variant: Callable[[bool], Solver] | None = None,
        source: object = None,
    ) -> None:
        self._module, self._compiled = module, module.compiled(backend)
        self._defaults = dict(defaults or {})
        self._variant, self._source = variant, source
        self._declaration: tuple[Any, dict[str, object]] = None, {}

    @property
    def backend(self) -> str:
        """Where the kernels run: "c" or "numpy"."""
        return "c" if self._compiled else "numpy"

    def write(self, path: PathLike) -> None:
        """Store the NumPy module at `path`, which ends in .py, and the C kernels beside it."""
        module, target = self._module, Path(path)
        if target.suffix != ".py":
            raise WeakformError(f"A module is written to a .py file, not to {path}.")
        with replacing(target) as python:
            python.write_bytes(module.source.python.encode())
            if module.source.c is not None:
                with replacing(target.with_suffix(".c")) as c:
                    c.write_bytes(module.source.c.encode())
        for name, record in module.manifest.coefficients.items():
            if name in self._defaults and record.default is None:
                warn(
                    f"The default of {name} is a Python object, which {path} cannot hold. Pass "
                    "it to solve."
                )

    def solve(
        self,
        mesh: Mesh,
        parameters: Parameters | None = None,
        *,
        t_span: ArrayLike | None = None,
        steps: ArrayLike | None = None,
        scheme: Scheme | None = None,
        tol: float | None = None,
        start: str = "auto",
        lumped: bool = False,
        keep: str | ArrayLike | None = None,
        callback: Callable[[float, Solution], object] | None = None,
        progress: bool | None = None,
        remesh: Remesh | None = None,
        guess: object = None,
        continuation: object = None,
        linear_solver: str | UserSolver = "auto",
        comm: object = None,
        count: int | None = None,
        near: complex | None = None,
    ) -> Any:
        """A `Solution` on a mesh. `parameters` are keyed by symbol, applied function or name.

        In time: `initial` holds at `t_span[0]`. `steps` is a count or the times; without it, steps
        are chosen to meet the relative tolerance `tol` (1e-6). `start` is "interpolate", "project"
        or "auto". `lumped` puts the mass on the diagonal. `keep` is "all", "last" or a list of
        times. `callback(t, solution)` follows each step. `remesh` takes a `Remesh`.

        Steady: `guess` starts Newton's method, and `continuation={parameter: start}` walks a
        parameter to its value.

        An eigenproblem gives `Modes`: the `count` (6) eigenvalues nearest to `near` (0).

        A terminal shows the progress of a long solve; `progress` forces that on or off.

        `linear_solver` is "auto", "banded", "direct", "pardiso", "amg", "petsc", or a function of
        the matrix and the right-hand side. With an MPI communicator `comm`, ranks share the work.
        """
        if comm is not None:
            mesh = distribute(mesh, comm)
        steady, ranks = self._module.manifest.time is None, comm_of(require_mesh(mesh))
        title = "Solving" if steady else "Time steps"
        modal = self._module.manifest.eigenvalue is not None
        threaded = (len(mesh.cells) > _CELLS_FOR_THREADS or modal) and not callable(linear_solver)
        with (
            ranks.together(),
            showing(title, progress if ranks.rank == 0 else False),
            blas.one_thread() if threaded else nullcontext(),
        ):
            timed: dict[str, object] = {
                "t_span": t_span,
                "steps": steps,
                "scheme": scheme,
                "tol": tol,
                "keep": keep,
            }
            timed |= {"callback": callback, "remesh": remesh, "lumped": lumped or None}
            for name, value in (
                timed if steady else {"guess": guess, "continuation": continuation}
            ).items():
                if value is not None:
                    kind = "has no time; declare one with time=" if steady else "depends on time"
                    raise WeakformError(f"{name}= does not apply, since the problem {kind}.")
            starts = {"guess": guess, "continuation": continuation}
            for name, value in (starts if modal else {"count": count, "near": near}).items():
                if value is not None:
                    kind = "is an eigenproblem" if modal else "has no eigenvalue="
                    raise WeakformError(f"{name}= does not apply, since the problem {kind}.")
            if modal:
                from weakform.runtime.solving.modes import solve_modes

                system = system_of(self, mesh, parameters, linear_solver)
                return solve_modes(origin_of(self, system), system, count, near)
            if steady:
                system = system_of(self, mesh, parameters, linear_solver)
                return solve_steady(origin_of(self, system), system, guess, continuation)
            from weakform.runtime.stepping.course import TimeOptions

            options = TimeOptions(scheme, tol, start, keep, callback, remesh)
            make = partial(system_of, self, mesh, parameters, linear_solver)
            return self._evolve(make, t_span, steps, lumped, options)

    def _evolve(
        self,
        make: Callable[[bool, float, float], System],
        t_span: ArrayLike | None,
        steps: ArrayLike | None,
        lumped: bool,
        options: TimeOptions,
    ) -> Solution:
        from weakform.runtime.equations.initial import initial_state
        from weakform.runtime.solving.evolution import Evolution
        from weakform.runtime.stepping.leapfrog import (
            LeapfrogStepper,
            UnstableStepError,
            lumps_well,
        )
        from weakform.runtime.stepping.schemes import Leapfrog
        from weakform.runtime.stepping.time_grid import TimeGrid

        grid = TimeGrid(t_span, steps, getattr(options.scheme, "grading", None))
        explicit = isinstance(options.scheme, Leapfrog)
        lumped = lumped or (explicit and lumps_well(self._module.manifest))
        system = make(lumped, grid.span, grid.start)
        check_times(system.inputs.supplied, system.manifest, grid.start)
        if explicit:
            system.refuse_integrals("Leapfrog")
        if explicit and options.tol is not None:
            raise WeakformError("Leapfrog takes steps, or else the longest stable ones; no tol.")
        if explicit and not grid.count:
            first = initial_state(system, grid.start, "auto").state
            count = LeapfrogStepper(system, Leapfrog()).steps_for(grid.start, first, grid.span)
            # The stiffness may grow on the way. A callback must not see a run start again.
            for _ in range(0 if options.callback else _MOST_DOUBLINGS):
                grid, count = TimeGrid(t_span, count, None), 2 * count
                with suppress(UnstableStepError, NotFiniteError):
                    return Evolution(origin_of(self, system), system, grid, options).run()
            grid = TimeGrid(t_span, count, None)
        return Evolution(origin_of(self, system), system, grid, options).run()

    def matrices(
        self, mesh: Mesh, parameters: Parameters | None = None, *, lumped: bool = False
    ) -> Matrices:
        """The `Matrices` of a linear problem on a mesh."""
        from weakform.runtime.solving.matrices import Matrices

        system = system_of(self, require_mesh(mesh), parameters, "auto", lumped)
        return Matrices(origin_of(self, system), system)

    def __repr__(self) -> str:
        manifest = self._module.manifest
        degrees = "degree " + ", ".join(map(str, dict.fromkeys(manifest.degrees)))
        if not all(isinstance(element, Lagrange) for element in manifest.elements):
            degrees = ", ".join(dict.fromkeys(element.name for element in manifest.elements))
        lines = [
            f"Solver for {', '.join(manifest.names)}: {degrees} on {manifest.cell} "
            f"cells, in {self.backend}"
        ]
        for kernel in manifest.kernels:
            if kernel.concentrated and not kernel.terms:
                lines.append(f"  {kernel.role}: {kernel.concentrated.text}")
            for term in kernel.terms:
                lines += [f"  {kernel.role}: {term.text}", f"    {term.method}"]
        return "\n".join(lines)


def manifest_of(solver: Solver) -> Manifest:
    return solver._module.manifest


def module_of(solver: Solver) -> Module:
    return solver._module


def declared_by(solver: Solver, problem: object, options: dict[str, object]) -> Solver:
    solver._declaration = problem, options
    return solver


def declaration_of(solver: Solver) -> tuple[Any, dict[str, object]]:
    """The problem and the options that it was generated from; None for one that was loaded."""
    return solver._declaration


def with_manifest(solver: Solver, manifest: Manifest, like: Solver) -> Solver:
    """One that runs the compiled kernels of `solver`, with the defaults of `like`."""
    other, module = copy.copy(solver), copy.copy(solver._module)
    module.manifest = manifest
    other._module, other._defaults, other._variant = module, like._defaults, None
    return other


def system_of(
    solver: Solver,
    mesh: Mesh,
    parameters: Parameters | None,
    linear_solver: str | UserSolver = "auto",
    lumped: bool = False,
    span: float = 0.0,
    start: float = 0.0,
) -> System:
    """The solver's problem on one mesh, with values for its parameters."""
    values = {**solver._defaults, **by_name(parameters)}
    solver = suited(solver, mesh)
    inputs = Inputs(solver._module.manifest, values, span, start)
    return System(inputs, mesh, Settings(solver._compiled, linear_solver, bool(lumped)))


def origin_of(solver: Solver, system: System) -> Origin:
    return Origin(system, suited(solver, system.mesh)._source)


def suited(solver: Solver, mesh: Mesh) -> Solver:
    if solver._variant and mesh.curved != solver._module.manifest.curved:
        return solver._variant(mesh.curved)
    return solver


def load(path: PathLike, *, backend: str = "auto") -> Solver:
    """Open a stored module. It is Python code, and is run: load only files that you trust."""
    module = read_module(path)
    return Solver(module, backend)
