"""Adapting for one number, and for systems. Estimates are within a factor of 2 of true errors."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, unit, vector, x, y

import weakform as wf

u, _, omega = setting(2)
w, p = vector("w", x, y, size=2), sp.Function("p")(x, y)
TORSION = wf.Problem(omega.laplacian(u) + 1, u, boundary=sp.Eq(u, 0))
RIGIDITY = 0.2140758036140825
"""The integral of that solution over the L-shape: its published energy."""
STREAM = sp.exp(-20 * ((x - 0.3) ** 2 + (y - 0.4) ** 2))
SWIRL = sp.Matrix([STREAM.diff(y), -STREAM.diff(x)])


def effective(solution, first=0):
    ratios = np.array([level.estimate / level.error for level in solution.history[first:]])
    return len(ratios) > 3 and (ratios > 0.5).all() and (ratios < 2).all()


@pytest.mark.parametrize(("degree", "tol"), [(1, 1e-3), (2, 1e-5), (3, 1e-6)])
def test_a_corner(degree, tol):
    options = {"degree": degree, "goal": u * omega.dx, "exact": RIGIDITY, "tol": tol}
    solution = wf.adapt(TORSION, wf.mesh.lshape(2), **options)
    assert effective(solution) and solution.history[-1].estimate <= tol
    assert solution.integrate(u * omega.dx) == pytest.approx(RIGIDITY, abs=2 * tol)
    assert solution.values.size < 2500


@pytest.mark.parametrize("degree", [1, 2])
def test_an_energy_whose_slope_the_residual_does_not_see(degree):
    energy = wf.inner(omega.grad(u), omega.grad(u)) * omega.dx
    options = {
        "degree": degree,
        "goal": energy,
        "exact": RIGIDITY,
        "tol": 10.0 ** (-1 - 2 * degree),
    }
    assert effective(wf.adapt(TORSION, wf.mesh.lshape(1), **options))


def test_the_error_of_a_polygon_for_a_circle_counts():
    options = {"degree": 2, "goal": u * omega.dx, "exact": np.pi / 8, "max_unknowns": 2500}
    assert effective(wf.adapt(TORSION, wf.mesh.disk(), **options))


def test_nonlinear_with_convection_and_boundary_values():
    exact = sp.sin(sp.pi * x) * sp.exp(2 * y)
    equation = -omega.laplacian(u) + u**3 + 5 * u.diff(x)
    boundary = {("left", "right", "bottom"): sp.Eq(u, exact), "top": sp.Eq(omega.dn(u), 2 * exact)}
    problem = wf.Problem(equation - equation.subs(u, exact).doit(), u, boundary=boundary)
    options = {"goal": u**2 * omega.ds("top"), "exact": np.exp(4) / 2, "tol": 0.05}
    assert effective(wf.adapt(problem, unit("triangle", 3), **options))


@pytest.mark.filterwarnings("ignore:u overshoots at x = 1")
def test_cells_go_where_the_goal_needs_them():
    bumps = [sp.exp(-200 * ((x - c) ** 2 + (y - 0.5) ** 2)) for c in (0.2, 0.8)]
    problem = wf.Problem(omega.laplacian(u) - 2500 * (u - sum(bumps)), u)
    mesh = unit("triangle", 8).with_region("west", x < 0.5)
    solution = wf.adapt(problem, mesh, goal=u**2 * omega.dx("west"), max_unknowns=800)
    found = solution.space.mesh
    assert len(found.regions["west"]) > 0.9 * len(found.cells)


def test_a_chance_cancelling_does_not_end_the_loop():
    """By symmetry the first estimate is zero, though its shares are not."""
    goal = (x - 0.5) * u * omega.dx
    solution = wf.adapt(TORSION, unit("triangle", 3), goal=goal, tol=1e-4)
    assert solution.history[0].estimate < 1e-15 and len(solution.history) > 1


@pytest.mark.parametrize("goal", [None, w.dot(w) * omega.dx], ids=["H1", "goal"])
@pytest.mark.parametrize("kind", ["Stokes", "elasticity"])
def test_systems(kind, goal):
    if kind == "Stokes":
        momentum = omega.grad(p) - omega.laplacian(w - SWIRL).doit() - omega.grad(x * y)
        problem = wf.Problem([momentum, omega.div(w)], [w, p], boundary=sp.Eq(w, SWIRL))
        options = {"degree": [2, 1], "exact": [SWIRL, x * y]}
    else:
        strain = omega.grad(w - SWIRL) + omega.grad(w - SWIRL).T
        equation = omega.div(1e11 * (strain + strain.trace() * sp.eye(2)))
        problem, options = wf.Problem(equation, w, boundary=sp.Eq(w, SWIRL)), {"exact": SWIRL}
    solution = wf.adapt(problem, unit("triangle", 6), goal=goal, max_unknowns=2500, **options)
    first, *_, last = solution.history
    assert effective(solution) and last.error < first.error / 3


def test_bad_goals():
    mesh = unit("triangle", 2)
    for problem, goal, message in [
        (TORSION, u, "there is no measure"),
        (TORSION, omega.grad(u) * omega.dx, "goal= takes one number"),
        (TORSION, sp.Heaviside(u - 0.01) * omega.dx, "No derivative exists"),
        (wf.Problem(omega.laplacian(u) - u, u, lower=1), u * omega.dx, "does not cover obstacles"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            wf.adapt(problem, mesh, goal=goal, tol=1e-3)
