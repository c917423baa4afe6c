"""Complementarity problems, by the primal-dual active-set method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from weakform.errors import ConvergenceError
from weakform.runtime.equations.convergence import STALL, Linearisation
from weakform.runtime.equations.newton import Equations, Newton
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.banded import band_of
from weakform.runtime.linalg.scales import ROUNDING, UNDERFLOW

_SOLVE_NOISE = 1e-13
"""What a solve leaves uncertain of the change that it makes. contact.c has the same."""
_LAG = 1e-12
"""The share of the solution that lagging integrals may leave."""
_COMPILED_SOLVES_TO_A_CHECK = 16
"""The compiled method checks each result itself; one of so many is checked here as well."""


def solve_equations(system: System, equations: Equations, x: np.ndarray) -> tuple[np.ndarray, list]:
    """The solution from the first guess `x`, and the norms of Newton's residuals."""
    if equations.distant:
        if equations.linear and equations.bounds is not None:
            x, done = _with_lagging_integrals(system, equations, x)
            if done:
                return x, []
        # The matrix is not the whole Jacobian, so Newton's method has to confirm each result.
        equations = replace(equations, linear=False)
    newton = Newton(system, equations)
    if equations.bounds is not None:
        return _with_obstacles(newton, x, *equations.bounds), newton.history
    if equations.linear:
        solve = system.factorise(equations.jacobian(x), equations.fixed)
        return x - solve(equations.residual(x)), []
    return newton.iterate(x, equations.fixed), newton.history


def _with_lagging_integrals(
    system: System, equations: Equations, x: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Between obstacles, solve with the integrals of the last iterate. In a short step that
    contracts fast, and moves the whole contact set at once. Also returns whether it converged.
    """
    assert equations.distant is not None
    scales, before, data = system.algebra.scales, np.inf, equations.jacobian(x)
    start, first, distant = x, equations.residual(x), equations.distant(x)
    while True:
        lagging = first + distant(x - start) if x is not start else first

        def residual(y: np.ndarray, lagging: np.ndarray = lagging) -> np.ndarray:
            return lagging + system.algebra.product(data, y - start)

        local = Equations(residual, lambda _: data, equations.fixed, True, equations.bounds)
        x, last = solve_equations(system, local, x)[0], x
        change = float((scales.sizes(x - last) / (scales.sizes(x) + UNDERFLOW)).max())
        if change * min(change / before, 1) <= _LAG and before < np.inf:
            return x, True
        if not change < STALL * before:
            return x, False
        before = change


def _with_obstacles(
    newton: Newton, x: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Solve on a guess of the contact set, then mend the guess, until it stays as it is."""
    system, equations = newton.system, newton.equations
    algebra, comm, scales = system.algebra, system.comm, system.algebra.scales
    lower, upper = (
        np.where(equations.fixed, -np.inf, lower),
        np.where(equations.fixed, np.inf, upper),
    )
    x = np.minimum(np.maximum(x, lower), upper)
    data, residual = equations.jacobian(x), equations.residual(x)
    scaling, matrix = _scaling(system, data), Matrix(scales, data)
    if equations.linear and system.hints.regular:
        vectors = x, residual, lower, upper, scaling
        if (found := _compiled(system, matrix, equations.fixed, vectors)) is not None:
            return found
    fixed, sizes, changes = equations.fixed, scales.sizes(x), np.zeros(scales.count)
    bounds = np.array([-lower, upper])
    contact, sides = np.zeros(bounds.shape, dtype=bool), np.array([[-1.0], [1.0]])
    # The solves of a system are refined one by one, which clears a component that is zero.
    once = equations.linear and scales.count == 1
    seen, cautious = set(), False
    for count in range(100 + 2 * comm.sum(len(x))):
        noise = _noise(matrix, scaling, ROUNDING * sizes, _SOLVE_NOISE * changes)
        # How far beyond each obstacle its own equation would take each unknown.
        beyond = sides * (x - algebra.total(residual) * scaling) - bounds
        wanted = (beyond > noise) | (contact & (beyond > -noise))
        key = wanted.tobytes()
        if count and not comm.max(key != contact.tobytes()):
            if once and not _satisfied(system, matrix, fixed, residual, x, sizes):
                raise ConvergenceError(
                    "The linear solver left a residual in the equations off the obstacles. Try "
                    'another linear_solver, such as "direct".'
                )
            return np.minimum(np.maximum(x, lower), upper)
        cautious = cautious or not comm.max(key not in seen)
        seen.add(key)
        contact = _one_change(system, contact, wanted) if cautious else wanted
        moved = np.where(contact[0], lower, np.where(contact[1], upper, x))
        fixed = equations.fixed | contact[0] | contact[1]
        if equations.linear:
            residual = residual + algebra.product(data, moved - x)
            step = system.factorise(data, fixed, checked_later=once)(residual)
            x, residual = moved - step, residual - algebra.product(data, step)
        else:
            x = newton.iterate(moved, fixed)
            residual = equations.residual(x)
        sizes, changes = np.maximum(sizes, scales.sizes(x)), scales.sizes(x - moved)
    raise newton.failure("the contact set did not settle")


def _noise(
    matrix: Matrix, scaling: np.ndarray, rounding: np.ndarray, solving: np.ndarray
) -> np.ndarray:
    """How far the errors of the components, in its own equation, can move each unknown."""
    if matrix.scales.count == 1:
        return rounding + solving + UNDERFLOW
    solve_noise = matrix.scales.spread(solving, len(scaling))
    return solve_noise + matrix.terms(rounding) * np.abs(scaling)


def _satisfied(
    system: System,
    matrix: Matrix,
    fixed: np.ndarray,
    residual: np.ndarray,
    x: np.ndarray,
    sizes: np.ndarray,
) -> bool:
    model = Linearisation(matrix, np.zeros_like, fixed, system.gauge.excuse)
    return model.satisfied(residual, np.maximum(matrix.scales.sizes(x), sizes))


def _compiled(
    system: System, matrix: Matrix, fixed: np.ndarray, vectors: tuple[np.ndarray, ...]
) -> np.ndarray | None:
    """The solution by the compiled method, if that applies and is right."""
    (x, residual, lower, upper, scaling), scales = vectors, matrix.scales
    if not system.algebra.selection.banded:
        return None
    band = band_of(system.algebra.space, len(x) // system.dofmap.size)
    found = band.contact(matrix.data, fixed, np.array(vectors))
    if found is None:
        return None
    found = np.minimum(np.maximum(found, lower), upper)
    if system.compiled_solves % _COMPILED_SOLVES_TO_A_CHECK == 0:
        force = residual + matrix.times(found - x)
        pressed = np.where(force * scaling > 0, found <= lower, found >= upper)
        if not _satisfied(system, matrix, fixed | pressed, force, found, scales.sizes(x)):
            return None
    system.compiled_solves += 1
    return found


def _one_change(system: System, contact: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Changing only the first unknown that is wrong cannot cycle (Murty's rule)."""
    wrong = (wanted != contact).any(axis=0).reshape(-1, system.dofmap.size)
    chosen = np.zeros_like(wrong)
    row = int(np.argmax(system.comm.max(wrong.any(axis=1))))
    chosen[row] = system.dofmap.first(wrong[row])
    return np.where(chosen.ravel(), wanted, contact)


def _scaling(system: System, data: np.ndarray) -> np.ndarray:
    """One over the diagonal, with the sign that each equation was written with."""
    dofmap = system.dofmap
    diagonal = data[..., system.pattern.diagonal]
    diagonal = system.algebra.total(diagonal.diagonal().T if data.ndim > 1 else diagonal[None])
    scaling = np.abs(diagonal)
    if system.comm.max(not scaling.all()):
        largest = system.algebra.scales.highest(scaling.ravel())
        scaling = np.where(scaling > 0, scaling, dofmap.spread(np.where(largest > 0, largest, 1)))
    for block in dofmap.blocks:
        scaling[:, block] *= -1 if system.comm.sum(diagonal[:, block].sum()) < 0 else 1
    return 1 / scaling.ravel()
