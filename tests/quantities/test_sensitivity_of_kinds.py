"""Derivatives of complex, second-order, tied and global problems, against differences of solves."""

import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, vector, x, y

import weakform as wf

a, b, c = sp.symbols("a b c")
VALUES = {"a": 0.7, "b": 1.3, "c": 0.4}
u, _, omega = setting(2)
U, _, line = setting(1, t)
dx, n = omega.dx, omega.normal


def check(problem, mesh, integral, **options):
    solver = wf.generate(problem, mesh.cell, 2, backend="numpy")

    def solved(name="a", step=0):
        found = solver.solve(mesh, {**VALUES, name: VALUES[name] + step}, **options)
        return found.mode(1) if isinstance(found, wf.Modes) else found

    found = solved().sensitivity(integral)
    assert found.keys() == VALUES.keys()
    for name, slope in found.items():
        first, second = (
            solved(name, h).integrate(integral) - solved(name, -h).integrate(integral)
            for h in (2e-3, 4e-3)
        )
        assert slope != 0 and slope == pytest.approx((8 * first - second) / 24e-3, rel=2e-6), name


def test_complex_with_no_complex_derivative():
    equation = omega.laplacian(u) + (a + sp.I) * u - b * sp.Abs(u) ** 2 * u + sp.conjugate(u) / 3
    problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, 1 + sp.I * c * y)})
    check(problem, scrambled("triangle", 3), (u**2 + sp.Abs(u) ** 2) * dx)


def test_a_bloch_phase_and_a_jump():
    sides = {"left": sp.Eq(u.subs(x, x + 1), sp.exp(sp.I * a) * u + b * y)}
    problem = wf.Problem(omega.laplacian(u) - c * u + x, u, boundary=sides)
    check(problem, unit("triangle", 3), x * u**2 * dx)


def test_slip_with_inflow_and_friction():
    w = vector("w", x, y, size=2)
    stress, along = omega.grad(w) + omega.grad(w).T, sp.Matrix([-n[1], n[0]])
    wall = [sp.Eq(w.dot(n), a * x), sp.Eq((stress * n).dot(along), -b * w.dot(along))]
    problem = wf.Problem(omega.div(stress) - w + sp.Matrix([c * y, 0]), w, boundary=wall)
    check(problem, wf.mesh.disk(3), w.dot(w) * dx)


def test_the_place_and_the_strength_of_a_source():
    source = b * sp.DiracDelta(x - a) * sp.DiracDelta(y - 0.43) * (1 - c * u)
    problem = wf.Problem(omega.laplacian(u) + source, u, boundary=sp.Eq(u, 0))
    check(problem, unit("quadrilateral", 3), u**2 * dx)


def test_a_floating_potential_and_a_mean():
    V, m = sp.symbols("V m")
    equations = [
        omega.div(a * omega.grad(u)) + m - u**3,
        sp.Eq(a * omega.dn(u) * omega.ds("right"), b),
        sp.Eq(u**2 * dx + u * dx, c),
    ]
    sides = {"left": sp.Eq(u, 0), "right": sp.Eq(u, V)}
    check(wf.Problem(equations, [u, V, m], boundary=sides), unit("triangle", 3), (V + m * u) * dx)


def test_a_mode_of_an_unsymmetric_problem():
    lam = sp.Symbol("lam")
    equation = omega.laplacian(u) + a * u.diff(x) + lam * (1 + b * y) * u
    sides = {("left", "top"): sp.Eq(u, 0), "right": sp.Eq(omega.dn(u), -c * u)}
    problem = wf.Problem(equation, u, boundary=sides, eigenvalue=lam)
    check(problem, scrambled("triangle", 3), (lam + 9 * x * u**2) * dx, count=2)


@pytest.mark.parametrize("scheme", [wf.Radau(), wf.EnergyConserving(), wf.Leapfrog()], ids=repr)
def test_a_nonlinear_wave(scheme):
    equation = U.diff(t, 2) + b * U.diff(t) - a * U.diff(x, 2) + U**3
    sides = {"left": sp.Eq(U, c * t**3)}
    problem = wf.Problem(equation, U, time=t, boundary=sides, initial=a * x, initial_rate=c * x)
    integral = (U**2 + U.diff(t) ** 2) * line.dx
    check(problem, unit("interval", 3), integral, t_span=(0, 0.5), steps=10, scheme=scheme)


def test_a_lumped_body():
    T = sp.Function("T")(t)
    equations = [U.diff(t) - a * U.diff(x, 2), sp.Eq(b * T.diff(t), (U - T) * line.ds("right"))]
    sides = {"right": sp.Eq(a * line.dn(U), T - U)}
    problem = wf.Problem(equations, [U, T], time=t, initial=[x, c], boundary=sides)
    check(problem, unit("interval", 3), T * U * line.dx, t_span=(0, 0.5), steps=4)
