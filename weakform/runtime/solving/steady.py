"""Solving a problem that has no time."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from weakform.errors import (
    ConvergenceError,
    NotFiniteError,
    SingularSystemError,
    UnknownNameError,
    WeakformError,
    require_real,
    warn,
)
from weakform.pointwise import by_name
from weakform.runtime.equations.distant import check_unique
from weakform.runtime.equations.guesses import first_guesses
from weakform.runtime.equations.initial import interpolated
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.obstacles import solve_equations
from weakform.runtime.equations.rounding import check_digits, check_floating
from weakform.runtime.equations.system import System
from weakform.runtime.fields.run import Run
from weakform.runtime.fields.solution import Solution
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.features import narrow_features
from weakform.runtime.posedness.diagnostics import explaining, steady_findings
from weakform.runtime.solving.origin import Origin

_SHORTEST_STEP = 1e-5
"""Continuation gives up at this share of its way."""


def solve_steady(
    origin: Origin, system: System, guess: object = None, continuation: object = None
) -> Solution:
    state = None if guess is None else interpolated(system, guess, "The guess")
    with explaining(system):
        try:
            if continuation is not None:
                state = _continue(system, state, continuation)
            state, residuals = _solve(system, state)
            check_digits(system, state)
        except SingularSystemError as error:  # As when factors take over from an iteration.
            raise system.explained(error) from None
    components, found = system.manifest.components, steady_findings(system, 0.0, state)
    found += narrow_features(system.assembler, state=state)
    run = Run(system.labels, [system.frame(None, state)], None, origin)
    solution = Solution(run, floating=system.gauge.floating)
    origin.freeze(system)
    solution.notes, solution.residuals = (
        (*system.notes(), *found, *system.algebra.note()),
        tuple(residuals),
    )
    # That a pressure floats is expected; for any other unknown a condition may be missing.
    surprising = (
        n for k, n in zip(system.gauge.floating, system.notes()) if not components[k].multiplier
    )
    for note in (*surprising, *system.free_bodies(), *found) if system.comm.rank == 0 else ():
        warn(note)
    return solution


def _solve(system: System, guess: np.ndarray | None) -> tuple[np.ndarray, list[float]]:
    operator, constraints = system.operator("implicit"), system.constraints
    equations = Equations(
        lambda x: operator.residual(0.0, x),
        lambda x: operator.jacobian(0.0, x),
        constraints.fixed,
        operator.affine,
        constraints.bounds(0.0),
        distant=partial(operator.distant.at, 0.0) if operator.distant else None,
    )
    if operator.constant:
        operator.jacobian(0.0)  # The operator keeps it.
        system.pattern.lighten()
    lifted = constraints.impose(np.zeros(system.dofmap.size), 0.0)
    starts = (
        [constraints.impose(guess, 0.0)]
        if guess is not None
        else [lifted]
        if operator.affine
        else first_guesses(system, equations, lifted)
    )
    failures: list[WeakformError] = []
    for start in starts:
        try:
            state, residuals = solve_equations(system, equations, start)
        except (SingularSystemError, NotFiniteError) as error:
            if operator.affine:
                raise
            failures.append(error)
            continue
        if operator.distant and equations.bounds is None:
            check_unique(system, operator.distant.at(0.0, state), equations.jacobian(state))
        if system.gauge.loose:
            check_floating(system, 0.0, state)
            noise = system.algebra.magnitudes_times(equations.jacobian(state), np.abs(state))
            data = equations.residual(lifted if operator.linear else start)
            if guess is not None and not operator.linear:
                # At a good guess the residual is small, however large the data are.
                with suppress(NotFiniteError):
                    data = np.maximum(np.abs(data), np.abs(equations.residual(lifted)))
            if system.gauge.bodies:
                loads = partial(system.loads, 0.0, state)
                system.gauge.check_bodies(equations.residual(state), noise, loads)
            system.gauge.check_balance(np.abs(data), noise)
            system.gauge.centre(state)
        if not np.isfinite(state).all():
            raise NotFiniteError("The solution is not finite: the data overflow double precision.")
        return state, residuals
    raise type(failures[0])(
        f"{failures[0]} This happened at the start of Newton's method, so a first guess may "
        "help: pass guess=."
    )


def _continue(system: System, state: np.ndarray | None, continuation: object) -> np.ndarray | None:
    """Walk one parameter from its starting values to its own, in steps that Newton can follow."""
    given = by_name(continuation if isinstance(continuation, Mapping) else {continuation: 0.0})
    if len(given) != 1:
        raise WeakformError("continuation= takes one parameter and its start, as in {load: 0}.")
    ((name, starts),) = given.items()
    if name not in system.inputs.constants:
        raise UnknownNameError("parameter", name, system.inputs.constants)
    path = [require_real("A value in continuation=", value) for value in np.ravel(starts)]
    path.append(system.inputs.constants[name])

    def solve_at(value: float, guess: np.ndarray | None) -> np.ndarray:
        inputs = Inputs(system.manifest, {**system.inputs.given, name: value})
        return _solve(System(inputs, system.mesh, system.settings), guess)[0]

    reached, state, slope = path[0], solve_at(path[0], state), 0.0
    for target in path[1:]:
        span = target - reached
        step = span / (4 if len(path) == 2 else 1)
        while reached != target:
            value = target if abs(target - reached) <= abs(step) * 1.001 else reached + step
            try:
                found = solve_at(value, state + slope * (value - reached))
            except (ConvergenceError, SingularSystemError, NotFiniteError) as error:
                step = (value - reached) / 2
                if abs(step) < _SHORTEST_STEP * abs(span):
                    raise ConvergenceError(
                        f"Continuation reached {name} = {reached:.6g} and cannot go on to "
                        f"{path[-1]:g}: the solutions most likely end there, at a fold.",
                        getattr(error, "history", ()),
                    ) from error
            else:
                slope = (found - state) / (value - reached)
                state, reached, step = found, value, 1.5 * step
    return state
