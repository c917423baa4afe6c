"""Complementarity problems, by the primal-dual active-set method."""

from __future__ import annotations

import numpy as np

from weakform.runtime.newton import Equations, Newton
from weakform.runtime.system import System


def solve_equations(system: System, equations: Equations, x: np.ndarray) -> tuple[np.ndarray, list]:
    """The solution from the first guess `x`, and the norms of Newton's residuals."""
    newton = Newton(system, equations)
    if equations.bounds is not None:
        return _with_obstacles(newton, x, *equations.bounds), newton.history
    if equations.linear:
        solve = system.factorise(equations.jacobian(x), equations.fixed)
        return x - solve(equations.residual(x)), []
    return newton.iterate(x, equations.fixed), newton.history


def _with_obstacles(
    newton: Newton, x: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Solve on a guess of the contact set, then mend the guess, until it stays as it is."""
    system, equations = newton.system, newton.equations
    algebra, team = system.algebra, system.team
    lower, upper = (
        np.where(equations.fixed, -np.inf, lower),
        np.where(equations.fixed, np.inf, upper),
    )
    x = np.minimum(np.maximum(x, lower), upper)
    data, residual = equations.jacobian(x), equations.residual(x)
    scaling, noise = _scaling(system, data), 1e-13 * algebra.largest(x)
    if (
        equations.linear
        and system.use.regular
        and (band := algebra.band(len(x) // system.layout.size))
    ):
        found = band.contact(data, equations.fixed, np.array([x, residual, lower, upper, scaling]))
        if found is not None:
            return np.minimum(np.maximum(found, lower), upper)
    bounds = np.array([-lower, upper])
    contact, sides = np.zeros(bounds.shape, dtype=bool), np.array([[-1.0], [1.0]])
    seen, cautious = set(), False
    for count in range(100 + 2 * team.sum(len(x))):
        # How far beyond each obstacle its own equation would take each unknown.
        beyond = sides * (x - algebra.total(residual) * scaling) - bounds
        wanted = (beyond > noise) | (contact & (beyond > -noise))
        key = wanted.tobytes()
        if count and not team.max(key != contact.tobytes()):
            return np.minimum(np.maximum(x, lower), upper)
        cautious = cautious or not team.max(key not in seen)
        seen.add(key)
        contact = _one_change(system, contact, wanted) if cautious else wanted
        moved = np.where(contact[0], lower, np.where(contact[1], upper, x))
        fixed = equations.fixed | contact[0] | contact[1]
        if equations.linear:
            residual = residual + algebra.product(data, moved - x)
            step = system.factorise(data, fixed)(residual)
            x, residual = moved - step, residual - algebra.product(data, step)
        else:
            x = newton.iterate(moved, fixed)
            residual = equations.residual(x)
        noise = noise if count else max(noise, 1e-13 * algebra.largest(x))
    raise newton.failure("the contact set did not settle")


def _one_change(system: System, contact: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Changing only the first unknown that is wrong cannot cycle (Murty's rule)."""
    wrong = (wanted != contact).any(axis=0).reshape(-1, system.layout.size)
    chosen = np.zeros_like(wrong)
    row = int(np.argmax(system.team.max(wrong.any(axis=1))))
    chosen[row] = system.team.first(system.layout.degrees, wrong[row])
    return np.where(chosen.ravel(), wanted, contact)


def _scaling(system: System, data: np.ndarray) -> np.ndarray:
    """One over the diagonal, with the sign that each equation was written with."""
    layout = system.layout
    diagonal = data[..., layout.pattern.diagonal]
    diagonal = system.algebra.total(diagonal.diagonal().T if data.ndim > 1 else diagonal[None])
    scaling = np.abs(diagonal)
    scaling[scaling == 0] = 1
    for block in layout.blocks:
        scaling[:, block] *= -1 if system.team.sum(diagonal[:, block].sum()) < 0 else 1
    return 1 / scaling.ravel()
