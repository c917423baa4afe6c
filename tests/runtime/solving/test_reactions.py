"""Reactions: known fluxes, and balances to rounding."""

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, example, scrambled, setting, t, unit, vector, x, y

import weakform as wf

u, v, omega = setting(2)
T, _, _ = setting(2, t)
dx, SIDES = omega.dx, ("left", "right", "bottom", "top")


@pytest.mark.parametrize(
    ("equation", "test"),
    [
        (-omega.div(3 * omega.grad(u)), None),
        (3 * omega.laplacian(u), None),
        (-3 * wf.inner(omega.grad(u), omega.grad(v)) * dx, v),
    ],
    ids=["as printed", "negated", "weak"],
)
def test_parts_that_meet_share_a_uniform_flux_exactly(equation, test):
    problem = wf.Problem(equation, u, test=test, boundary=sp.Eq(u, x + 2 * y))
    solution = wf.solve(problem, scrambled("triangle", 3), backend="numpy")
    assert [solution.reaction(side) for side in SIDES] == pytest.approx([-3, 3, -6, 6])


@pytest.mark.parametrize("cell", ["interval", "tetrahedron", "hexahedron"])
def test_the_parts_add_up_to_the_load(cell):
    mesh = scrambled(cell, 2)
    w, _, domain = setting(mesh.dim)
    problem = wf.Problem(domain.div((1 + w**2) * domain.grad(w)) + 6 * x, w, boundary=sp.Eq(w, x))
    solution = wf.solve(problem, mesh, degree=2, backend="numpy")
    assert sum(map(solution.reaction, mesh.boundaries)) == pytest.approx(-3, rel=1e-12)
    assert solution.reaction(domain.ds) == pytest.approx(-3, rel=1e-12)


def test_supports_of_a_body():
    elastic = example("elasticity")
    solution = wf.solve(elastic.problem, elastic.mesh, degree=2)
    clamp, slide = solution.reaction("left"), solution.reaction("bottom")
    assert clamp + slide == pytest.approx([-0.1, 0, 0], abs=1e-13) and not slide[[0, 2]].any()
    assert solution.reaction("left", elastic.u[0]) == solution[elastic.u[0]].reaction("left")


def test_points_and_an_inner_line():
    base = unit("triangle", 4).with_boundary("line", lambda x, y: x == 0.5, interior=True)
    mesh = wf.Mesh(base.points, base.cells, boundaries={**base.boundaries, "pin": [0]})
    problem = wf.Problem(omega.laplacian(u) + 1, u, boundary={("line", "pin"): sp.Eq(u, 0)})
    with pytest.warns(wf.WeakformWarning, match="single point"):
        solution = wf.solve(problem, mesh)
    assert solution.reaction("line") + solution.reaction("pin") == pytest.approx(-1)
    assert -0.25 < solution.reaction("pin") < 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"steps": 4, "scheme": wf.Theta(0.5, rannacher=1)},
        {"steps": 4, "scheme": wf.Theta(1)},
        {"steps": 4, "scheme": wf.Radau(2), "keep": [0, 0.3]},
    ],
    ids=str,
)
@pytest.mark.parametrize("capacity", [2, 1 + T**2], ids=str)
def test_balance_in_time(capacity, options):
    equation = capacity * T.diff(t) - omega.laplacian(T) - sp.cos(t)
    problem = wf.Problem(equation, T, time=t, boundary={"left": sp.Eq(T, sp.sin(t))}, initial=0)
    solution = wf.solve(problem, unit("triangle", 3), t_span=(0, 1), backend="numpy", **options)
    for time in (0, 0.3, 1):
        now = solution.at(time)
        stored = now.integrate(capacity * T.diff(t) * dx)
        assert now.reaction("left") + np.cos(time) == pytest.approx(stored, abs=1e-10)


@pytest.mark.parametrize("lumped", [False, True])
def test_implicit_euler_stores_what_flows_in(lumped):
    equation, boundary = T.diff(t) - omega.laplacian(T) - 1, {"left": sp.Eq(T, t**2)}
    problem, seen = wf.Problem(equation, T, time=t, boundary=boundary, initial=0), []
    options = {
        "t_span": (0, 1),
        "steps": 5,
        "scheme": wf.Theta(1),
        "keep": "last",
        "lumped": lumped,
    }
    solution = wf.solve(
        problem,
        unit("triangle", 3),
        callback=lambda _, s: seen.append(s.reaction("left")),
        **options,
    )
    assert sum(seen) / 5 + 1 == pytest.approx(solution.integrate(T * dx), rel=1e-13)


def test_the_matrix_exponential():
    """u = exp(x + t)."""
    exact = sp.exp(x + t)
    boundary = {("left", "right"): sp.Eq(T, exact)}
    problem = wf.Problem(
        T.diff(t) - omega.laplacian(T), T, time=t, boundary=boundary, initial=exact
    )
    solution = wf.solve(problem, unit("triangle", 24), degree=2, t_span=(0, 1))
    assert solution.reaction("right") == pytest.approx(np.e**2, rel=1e-5)


@pytest.mark.parametrize("scheme", [None, wf.Theta(0.5)], ids=str)
def test_the_force_that_accelerates_a_fluid(scheme):
    """It moves as a whole, by w = (t, 0), so the pressure is 1 - x."""
    w, p = vector("w", x, y, t, size=2), sp.Function("p")(x, y, t)
    equations = [w.diff(t) - omega.laplacian(w) + omega.grad(p), omega.div(w)]
    boundary = {("left", "top", "bottom"): sp.Eq(w, sp.Matrix([t, 0]))}
    problem = wf.Problem(equations, [w, p], time=t, boundary=boundary, initial=[0, None])
    options = {"degree": [2, 1], "t_span": (0, 1), "steps": 2, "scheme": scheme}
    solution = wf.solve(problem, unit("triangle", 2), **options)
    for time in (0, 1):
        assert solution.at(time).reaction("left") == pytest.approx([1, 0], abs=1e-7)
        assert solution[p].at(time).reaction("top", w) == pytest.approx([0, -0.5], abs=1e-7)


def test_stored_modules():
    """The first solves -Δu = 2 π² sin πx sin πy, whose source adds up to 8. The second is of format
    1, and solves Δu + 4 = 0, written with that sign."""
    solution = wf.load(ROOT / "generated" / "poisson.py", backend="numpy").solve(
        unit("triangle", 8)
    )
    assert [solution.reaction(side) for side in SIDES] == pytest.approx([-2] * 4, rel=1e-2)
    old = wf.load(ROOT / "tests" / "format_1" / "curved.py", backend="numpy")
    assert old.solve(wf.mesh.disk(curved=True)).reaction(omega.ds) == pytest.approx(
        -4 * np.pi, rel=1e-4
    )


def test_a_changed_initial_function_does_not_matter():
    levels = [1]
    problem = wf.Problem(
        T.diff(t) - omega.laplacian(T),
        T,
        time=t,
        boundary=sp.Eq(T, x),
        initial=lambda x, y: levels[0] * x,
    )
    solution, levels[0] = wf.solve(problem, unit("triangle", 2), t_span=(0, 1), steps=2), 2
    assert solution.reaction("right") == pytest.approx(1)
    with pytest.raises(wf.WeakformError, match="initial_u no longer returns"):
        solution.sensitivity(T * dx)


def test_bad_input():
    equations = [omega.laplacian(u), omega.laplacian(v)]
    boundary = {"left": [sp.Eq(u, 0), sp.Eq(v, 0)], "right": sp.Eq(v, 2)}
    solution = wf.solve(wf.Problem(equations, [u, v], boundary=boundary), unit("triangle", 2))
    assert solution.reaction("right") == solution[v].reaction("right") == pytest.approx(2)
    for arguments, message in [
        (["top"], "'top' carries no values, so.*given on: 'left'; 'right'"),
        ([("right", "top")], "'top' carries no values of v"),
        (["right", u], "'right' carries no values of u"),
        (["left"], "values of u and v. Name one"),
        (["lft"], "no boundary 'lft'"),
        (["left", "w"], "no unknown 'w'"),
        ([0.5], "reaction takes the name"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            solution.reaction(*arguments)
    carried = wf.Problem(u.diff(x) + u, u, boundary={"left": sp.Eq(u, 1)})
    with pytest.raises(wf.WeakformError, match="first order, so it has no flux"):
        wf.solve(carried, unit("triangle", 8), stabilisation="supg").reaction("left")
