"""Diffusion with DG and CR, derived from the strong form."""

import numpy as np
import pytest
import sympy as sp
from samples import HALF, flux_and_potential, scrambled, setting, t, unit, x, y
from scipy.linalg import eigvalsh

import weakform as wf
from weakform.elements.cells import CELLS

u, v, omega = setting(2)
k = sp.Function("k")(x, y)


@pytest.mark.parametrize("cell", CELLS)
def test_a_quadratic_is_exact_under_all_kinds_of_condition(cell):
    mesh = scrambled(cell, 2, jitter=0.2 * CELLS[cell].simplex)
    u, _, omega = setting(mesh.dim)
    exact, conductivity = (1 + sum(omega.coordinates)) ** 2, 2 + x
    rest = tuple(name for name in ("bottom", "top", "back", "front") if name in mesh.boundaries)
    boundary = {"left": sp.Eq(u, exact), "right": sp.Eq(omega.dn(u - exact), exact - u)}
    boundary |= {rest: sp.Eq(omega.dn(u - exact), 0)} if rest else {}
    problem = wf.Problem(omega.div(conductivity * omega.grad(u - exact)), u, boundary=boundary)
    assert wf.solve(problem, mesh, element="DG2").error(exact, "H1") < 1e-10


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_the_form_is_definite_on_stretched_cells_and_across_jumps(cell, degree):
    mesh = scrambled(cell, 4 if cell != "tetrahedron" else 2 - (degree > 2), jitter=0.3)
    u, _, omega = setting(mesh.dim)
    points = mesh.points * [1, 1e-3, 1][: mesh.dim]
    points[:, 0] = points[:, 0] ** 2 + 20 * points[:, 1]
    cells, k = np.arange(len(mesh.cells)), sp.Function("k")(*omega.coordinates)
    mesh = wf.Mesh(points, mesh.cells, regions={"a": cells[::2], "b": cells[1::2]})
    problem = wf.Problem(-omega.div(k * omega.grad(u)), u, boundary=sp.Eq(u, 0))
    solver = wf.generate(problem, cell, element=f"DG{degree}", backend="numpy")
    matrix = solver.matrices(mesh, {k: {"a": 1, "b": 1e6}}).stiffness().toarray()
    scale = matrix.diagonal() ** -0.5
    matrix = scale[:, None] * matrix * scale
    assert abs(matrix - matrix.T).max() < 1e-9 and eigvalsh(matrix)[0] > 1e-13


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("by_region", [True, False])
def test_layers_a_million_times_apart_and_their_reactions(by_region, sign):
    mesh = scrambled("triangle", 4, jitter=0).with_region("a", x < HALF).with_region("b", x > HALF)
    conductivity = k if by_region else sp.Piecewise((1e-9, x < HALF), (1e-3, True))
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)}
    problem = wf.Problem(sign * omega.div(conductivity * omega.grad(u)), u, boundary=boundary)
    solution = wf.solve(
        problem, mesh, {k: {"a": 1e-9, "b": 1e-3}} if by_region else {}, element="DG1"
    )
    flux = 2 / (1e9 + 1e3)
    assert solution(0.25, 0.3) == pytest.approx(flux * 0.25e9, rel=1e-9)
    assert solution.reaction("left") == pytest.approx(-flux, rel=1e-8)


def test_reactions_balance_the_load_in_time():
    u = setting(2, t)[0]
    equation = u.diff(t) - omega.div((1 + u**2) * omega.grad(u)) - 3
    problem = wf.Problem(equation, u, time=t, initial=0, boundary=sp.Eq(u, t * x))
    run = wf.solve(problem, scrambled("triangle", 3), element="DG1", t_span=(0, 1), steps=4)
    sides = [run.reaction(side) for side in ("left", "right", "bottom", "top")]
    assert sum(sides) == pytest.approx(run.integrate((u.diff(t) - 3) * omega.dx), rel=1e-7)


def test_a_value_enters_where_the_conductivity_vanishes():
    u, _, line = setting(1)
    boundary = {"left": sp.Eq(u, 1), "right": sp.Eq(u, 2)}
    problem = wf.Problem(line.div(u**2 * line.grad(u)), u, boundary=boundary)
    solution = wf.solve(problem, scrambled("interval", 20), element="DG2")
    assert solution.error((1 + 7 * x) ** sp.Rational(1, 3)) < 1e-4


@pytest.mark.parametrize("element", ["DG1", "CR1"])
def test_elasticity_with_free_sides(element):
    w, _, omega = flux_and_potential(2)
    strain = (omega.grad(w) + omega.grad(w).T) / 2
    boundary = {"left": sp.Eq(w, sp.zeros(2, 1)), "bottom": sp.Eq(w[1], 0)}
    problem = wf.Problem(
        omega.div(2 * strain + 5 * strain.trace() * sp.eye(2)), w, boundary=boundary
    )
    assert wf.verify(
        problem, element=element, mesh=scrambled("triangle", 4), backend="numpy"
    ).passed


@pytest.mark.parametrize("pair", [["P1b", "P1"], ["CR1", "DG0"], ["P2", "DG0"], ["DG2", "DG1"]])
def test_stable_pairs_for_stokes(pair):
    w, p, omega = flux_and_potential(2)
    equations = [omega.grad(p) - omega.laplacian(w), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.zeros(2, 1)))
    assert wf.verify(problem, element=pair, mesh=scrambled("triangle", 3), backend="numpy").passed


@pytest.mark.parametrize("pair", [["P1", "DG0"], ["P2", "DG1"], ["DG1", "DG1"], ["P1b", "DG0"]])
def test_unstable_pairs_say_so(pair):
    w, p, omega = flux_and_potential(2)
    equations = [omega.grad(p) - omega.laplacian(w) - sp.Matrix([y, 0]), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.zeros(2, 1)))
    with pytest.raises((wf.WeakformError, wf.WeakformWarning), match=r"no stable pair.*element=\["):
        wf.solve(problem, scrambled("triangle", 4), element=pair, backend="numpy")


def test_the_derived_form_is_shown_and_can_be_solved_by_hand(tmp_path):
    problem = wf.Problem(sp.Eq(-omega.laplacian(u), 1), u, boundary=sp.Eq(u, x))
    form, mesh = problem.weak_form("DG2"), scrambled("triangle", 2)
    assert "18*average(1/h_n)*jump(u)*jump(v)" in str(form)
    assert "36*average(1/h_n)" in str(problem.weak_form("DG2", cell="quadrilateral"))
    solver = wf.generate(problem, "triangle", element="DG2", backend="numpy")
    solver.write(tmp_path / "m.py")
    head = " ".join((tmp_path / "m.py").read_text().split('"""')[1].split())
    assert "18*average(1/h_n)*jump(u)*jump(v)" in head and "Symmetric interior penalty" in head
    by_hand = wf.solve(wf.Problem(form.expression, u, test=form.test), mesh, element="DG2")
    assert by_hand.error(solver.solve(mesh)) < 1e-12


def test_what_the_element_cannot_take():
    w, p, _ = flux_and_potential(2)
    mesh, poisson = unit("triangle", 2), wf.Problem(omega.laplacian(u) - u, u)
    slip = wf.Problem(omega.laplacian(w) - w, w, boundary=sp.Eq(w.dot(omega.normal), 0))
    stokes = [omega.grad(p) - omega.laplacian(w), omega.div(w)]
    pressed = wf.Problem(stokes, [w, p], boundary={"left": sp.Eq(p, 1)})
    jumping = {k: wf.Space(mesh, "DG0").interpolate(1 + x)}
    for action, message in [
        (lambda: wf.solve(poisson, mesh, element="DG0"), 'DG0 has no gradient.*"DG1"'),
        (lambda: wf.solve(poisson, mesh, element="RT1"), r"for a vector.*\['RT1', 'DG0'\]"),
        (lambda: wf.solve(poisson, mesh, degree=2, element="DG1"), "not both"),
        (lambda: wf.solve(poisson, mesh, element="DG1", stabilisation="supg"), "upwind"),
        (lambda: wf.solve(slip, mesh, element="DG1"), 'DG1 cannot take the condition.*"P2"'),
        (lambda: wf.solve(pressed, mesh, element=["P2", "DG0"]), "DG0 cannot take the condition"),
        (lambda: wf.solve(wf.Problem(k * omega.laplacian(u) - u, u), mesh, jumping), "k jumps"),
        (lambda: wf.adapt(poisson, mesh, element="DG1", tol=1), "adapt .* DG1"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            action()
