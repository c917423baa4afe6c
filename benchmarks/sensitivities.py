"""The time of a sensitivity, as a multiple of that of the solve that it belongs to."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy as sp
from measuring import best, jittered, ms, row, table

import weakform as wf

x, y, z, t, a, b = sp.symbols("x y z t a b")
Case = tuple[str, wf.Problem, wf.Mesh, dict, Any, dict]


def _steady() -> Iterator[Case]:
    plane, u, k = wf.Domain(x, y), sp.Function("u")(x, y), sp.Function("k")(x, y)
    mesh, held, goal = jittered((200, 200)), {"boundary": sp.Eq(u, 0)}, u**2 * plane.dx
    for count in (2, 40):
        weights = sp.symbols(f"w:{count}")
        source = sum(w * sp.cos(n * x) for n, w in enumerate(weights))
        problem = wf.Problem(plane.laplacian(u) + source, u, **held)
        values = dict.fromkeys(weights, 1)
        yield f"Poisson, {count} parameters", problem, mesh, values, goal, {"degree": 2}
    problem = wf.Problem(plane.div(k * plane.grad(u)) + 1, u, **held)
    values = {k: wf.Space(mesh).interpolate(1 + x)}
    yield "Poisson, a field of conductivities", problem, mesh, values, goal, {"degree": 2}
    problem = wf.Problem(plane.laplacian(u) + a * sp.exp(u), u, **held)
    yield "Bratu", problem, mesh, {a: 4}, goal, {"degree": 2}
    space, w = wf.Domain(x, y, z), sp.Matrix([sp.Function(f"w_{i}")(x, y, z) for i in "123"])
    strain = space.grad(w) + space.grad(w).T
    equation = space.div(a * strain + b * strain.trace() * sp.eye(3)) - sp.Matrix([0, 0, 1])
    problem = wf.Problem(equation, w, boundary={"left": sp.Eq(w, 0 * w)})
    mesh = jittered((14, 14, 14))
    yield "Elasticity, 3D", problem, mesh, {a: 1, b: 1}, w[2] * space.dx, {"degree": 2}


def _in_time() -> Iterator[Case]:
    plane, u, k = wf.Domain(x, y), sp.Function("u")(x, y, t), sp.Function("k")(x, y)
    mesh, goal = jittered((100, 100)), u**2 * plane.dx
    data = {"time": t, "boundary": sp.Eq(u, 0), "initial": x * (1 - x) * y * (1 - y)}
    heat = wf.Problem(u.diff(t) - plane.div(k * plane.grad(u)) - b, u, **data)
    values = {k: wf.Space(mesh).interpolate(1 + x), b: 1}
    common = {"degree": 2, "t_span": (0, 0.1), "keep": "last"}
    for name, options in {
        "100 Crank-Nicolson steps": {"steps": 100, "scheme": wf.Theta(0.5)},
        "20 Radau steps": {"steps": 20},
        "default steps": {},
    }.items():
        yield f"Heat, a field of conductivities, {name}", heat, mesh, values, goal, common | options
    hot = wf.Problem(u.diff(t) - plane.div((a + 9 * u**2) * plane.grad(u)) - 9 * b, u, **data)
    for name, options in {
        "50 implicit Euler steps": {"steps": 50, "scheme": wf.Theta(1)},
        "10 Radau steps": {"steps": 10},
    }.items():
        yield f"Nonlinear heat, {name}", hot, mesh, {a: 1, b: 1}, goal, common | options
    line, u = wf.Domain(x), sp.Function("u")(x, t)
    rod = wf.Problem(u.diff(t) - a * u.diff(x, 2) - b, u, time=t, boundary=sp.Eq(u, 0), initial=0)
    options = common | {"steps": 2000, "scheme": wf.Theta(0.5)}
    mesh = wf.mesh.interval(0, 1, 100)
    yield "Heat, 1D, 2,000 Crank-Nicolson steps", rod, mesh, {a: 1, b: 1}, u * line.dx, options


def sensitivities() -> None:
    table("Sensitivities", "Problem", "Unknowns", "Solve", "Sensitivity", "Ratio")
    for name, problem, mesh, values, goal, options in (*_steady(), *_in_time()):
        solving, solution = best(partial(wf.solve, problem, mesh, values, **options))
        adjoint, _ = best(partial(solution.sensitivity, goal))
        row(name, f"{solution.values.size:,}", ms(solving), ms(adjoint), f"{adjoint / solving:.1f}")
