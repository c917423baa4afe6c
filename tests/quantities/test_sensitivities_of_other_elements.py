"""Derivatives with terms on inner facets and with vector elements, beside finite differences."""

import pytest
import sympy as sp
from samples import HALF, flux_and_potential, scrambled, setting, t, tangential, x, y

import weakform as wf

a, b, lam = sp.symbols("a b lam")
VALUES = {"a": 0.7, "b": 1.3}
omega, k = wf.Domain(x, y), sp.Function("k")(x, y)
n = omega.normal


def diffusion(*time):
    u = setting(2, *time)[0]
    equation = (
        b * u.diff(x)
        + u.diff(y) / 3
        - omega.div(k * (1 + a * u**2 * int(not time)) * omega.grad(u))
        - a
    )
    boundary = {"left": sp.Eq(u, a * y), "bottom": sp.Eq(u, u.subs(y, 1))}
    options = {"time": t, "initial": b * x} if time else {}
    problem = wf.Problem(equation + sum(map(u.diff, time)), u, boundary=boundary, **options)
    return problem, "DG1", u**2 * omega.dx + omega.jump(u) ** 2 / omega.h * omega.dS


def darcy():
    w, p, _ = flux_and_potential(2)
    boundary = {"left": sp.Eq(p, a * y), "right": sp.Eq(w.dot(n), b * y**2)}
    problem = wf.Problem([w + k * omega.grad(p), omega.div(w) - a], [w, p], boundary=boundary)
    return problem, ["RT2", "DG1"], (w.dot(w) + p) * omega.dx


def eddies():
    e, _, _ = flux_and_potential(2, t)
    boundary = {"top": sp.Eq(tangential(e, omega), a * t * x)}
    equation = a * e.diff(t) + omega.curl(k * omega.curl(e))
    problem = wf.Problem(equation, e, time=t, initial=[0, sp.sin(b * x)], boundary=boundary)
    return problem, "NED2", (e.dot(e) + omega.curl(e) * x) * omega.dx


def plate():
    u = setting(2)[0]
    hessian = omega.grad(omega.grad(u))
    moment = k * (hessian + a * hessian.trace() * sp.eye(2))
    boundary = {"left": [u, sp.Eq(omega.dn(u), b)]}
    return wf.Problem(omega.div(omega.div(moment)) - a, u, boundary=boundary), "P2", u * omega.dx


def cavity():
    e, _, _ = flux_and_potential(2)
    equation = omega.curl(k * omega.curl(e)) - lam * (a + b * x) * e
    return wf.Problem(equation, e, eigenvalue=lam, boundary=tangential(e, omega)), "NED1", lam


CASES = {"diffusion": diffusion, "heat": lambda: diffusion(t), "darcy": darcy}
CASES |= {"eddies": eddies, "plate": plate, "cavity": cavity}


@pytest.mark.parametrize("name", CASES)
def test_by_parameters_and_by_regions(name):
    problem, element, integral = CASES[name]()
    mesh = scrambled("triangle", 4, jitter=0).with_region("A", x < HALF).with_region("B", x > HALF)
    options = {"t_span": (0, 0.2), "steps": 3} if name in ("heat", "eddies") else {}
    solver = wf.generate(problem, "triangle", element=element, backend="numpy")

    def solved(a=0.7, b=1.3, right=3.0):
        found = solver.solve(mesh, {"a": a, "b": b, k: {"A": 1.0, "B": right}}, **options)
        return found.mode(0) if name == "cavity" else found

    found = solved().sensitivity(integral)
    found["right"] = found["k"]["B"]
    for key, value in {**VALUES, "right": 3.0}.items():
        above, below = (solved(**{key: value + h}).integrate(integral) for h in (1e-4, -1e-4))
        assert found[key] == pytest.approx((above - below) / 2e-4, rel=2e-6), key


def test_by_a_discontinuous_field_and_by_tangential_values_in_space():
    e, _, space = flux_and_potential(3)
    k, mesh = sp.Function("k")(*space.coordinates), scrambled("tetrahedron", 2)
    given = sp.Matrix([a * y**2, sp.sin(a * x), 1])
    boundary = {("left", "top"): tangential(e - given, space)}
    problem = wf.Problem(space.curl(space.curl(e)) + k * e, e, boundary=boundary)
    cells, integral = wf.Space(mesh, "DG0"), e.dot(e) * space.dx
    solver, direction = (
        wf.generate(problem, mesh.cell, element="NED2", backend="numpy"),
        cells.interpolate(x).values,
    )

    def solved(step):
        return solver.solve(mesh, {a: 0.7 + step, k: wf.Field(cells, 2 + step * direction)})

    found = solved(0).sensitivity(integral)
    change = (solved(1e-4).integrate(integral) - solved(-1e-4).integrate(integral)) / 2e-4
    assert found["a"] + found["k"].values @ direction == pytest.approx(change, rel=1e-6)
