"""Newton's method with old factors and rough solves reaches the same roots with less work."""

from functools import cache

import pytest
import sympy as sp
from flows import iterations
from samples import scrambled, setting, spy, t, vector, x, y

import weakform as wf
from weakform.runtime.equations import system
from weakform.runtime.linalg.iterative import solver as iterative
from weakform.runtime.linalg.supernodal import DirectSolver

EXACT, MESH = 1 + x * y - x**2, scrambled("triangle", 50)


@cache
def steady(unit=1):
    """The second unknown follows the first, in a unit of its own."""
    u, _, omega = setting(2)
    w = sp.Function("w")(x, y)

    def equations(u, w):
        return sp.Matrix([omega.div((1 + u**2) * omega.grad(u)), omega.laplacian(w) - u * w])

    exact = equations(EXACT, unit * (1 + y**2)).doit().expand()
    boundary = [sp.Eq(u, EXACT), sp.Eq(w, unit * (1 + y**2))]
    problem = wf.Problem(list(equations(u, w) - exact), [u, w], boundary=boundary)
    return wf.generate(problem, "triangle", 2), u, w


def solved(method, unit=1):
    solver, u, w = steady(unit)
    solution = solver.solve(MESH, linear_solver=method, guess=[1, unit])
    assert solution[u].error(EXACT) < 1e-11 and solution[w].error(unit * (1 + y**2)) < 1e-11 * unit
    return solution


def test_factors_serve_several_steps(monkeypatch):
    factorisations = spy(monkeypatch, DirectSolver, "decompose")
    solution = solved("direct")
    assert len(factorisations) <= 3 < len(solution.residuals) - 2


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_solves_are_rough_and_share_their_levels(unit, monkeypatch):
    made = spy(monkeypatch, iterative, "preconditioner_for")
    matrices = spy(monkeypatch, iterative.IterativeSolver, "decompose")
    assert iterations(solved("amg", unit)) < 10 and len(made) < len(matrices)


def test_exact_steps_take_over_where_rough_ones_fail(monkeypatch):
    monkeypatch.setattr(system, "_ROUGH", 2.0)
    assert iterations(solved("amg"))


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_chosen_steps_keep_tol_with_few_factorisations(tol, monkeypatch):
    u, _, omega = setting(2, t)
    exact = (1 + x * y) / (1 + 5 * t)
    equation = u.diff(t) - omega.laplacian(u) / 50 + u**2
    problem = wf.Problem(
        equation - equation.subs(u, exact).doit(),
        u,
        time=t,
        boundary=sp.Eq(u, exact),
        initial=exact.subs(t, 0),
    )
    factorisations = spy(monkeypatch, DirectSolver, "decompose")
    solution = wf.solve(problem, scrambled("triangle", 32), degree=2, t_span=(0, 1), tol=tol)
    for time in solution.times:
        assert solution.at(time).error(exact.subs(t, time)) < tol / (1 + 5 * time)
    assert len(factorisations) < len(solution.times)


def test_no_matrix_of_a_hard_step_is_factorised_twice(monkeypatch):
    u, _, omega = setting(2, t)
    problem = wf.Problem(u.diff(t) - omega.laplacian(u) + u**3 - 1000, u, time=t, initial=1)
    matrices, decompose = [], DirectSolver.decompose

    def noting(self, analysis, data, hints):
        matrices.append(data.tobytes())
        return decompose(self, analysis, data, hints)

    monkeypatch.setattr(DirectSolver, "decompose", noting)
    solution = wf.solve(problem, MESH, t_span=(0, 1), steps=1, scheme=wf.Theta(1))
    value = solution(0.3, 0.4)
    assert value + value**3 == pytest.approx(1001, rel=1e-10)
    assert len(set(matrices)) == len(matrices) > 2


def test_predictions_do_not_magnify_the_level_of_a_pressure():
    p, _, omega = setting(2, t)
    w = vector("w", x, y, t, size=2)
    velocity, pressure = sp.sin(9 * t) * sp.Matrix([y**2, x**2]), sp.cos(t) * (x - y)

    def momentum(w, p):
        return w.diff(t) + omega.grad(w) * w - omega.laplacian(w) / 20 + omega.grad(p)

    problem = wf.Problem(
        [momentum(w, p) - momentum(velocity, pressure).doit(), omega.div(w)],
        [w, p],
        time=t,
        boundary=sp.Eq(w, velocity),
        initial=[sp.zeros(2, 1), None],
    )
    solution = wf.solve(problem, scrambled("triangle", 18), degree=[2, 1], t_span=(0, 1))
    assert solution[w].error(velocity.subs(t, 1)) < 2e-7 and len(solution.times) > 50
