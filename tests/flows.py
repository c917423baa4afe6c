"""Systems whose solutions lie in the Taylor-Hood spaces, and what a solve says of its solver."""

import re
from types import SimpleNamespace

import sympy as sp
from samples import setting, t, vector, x, y, z

import weakform as wf


def flow(dim, viscosity=1, drag=0, inertia=0, stress=False, sign=1, outlet=False, timed=False):
    """With `stress`, the viscous term couples the components. An outlet fixes the pressure."""
    p, _, omega = setting(dim, *[t] * timed)
    w = vector("w", *p.args, size=dim)
    velocity = sp.Matrix([y * (1 - y), x**2 * int(not outlet), x * y * int(not outlet)][:dim])
    velocity, pressure = (
        velocity * (1 + t * int(timed)),
        1 - x if outlet else x - (x, y, z)[dim - 1],
    )

    def momentum(w, p):
        strain = omega.grad(w) + omega.grad(w).T * int(stress)
        forces = omega.div(viscosity * strain - p * sp.eye(dim))
        return w.diff(t) + drag * w + inertia * omega.grad(w) * w - forces

    walls = ("left", "bottom", "top", "front", "back")[: 2 * dim - 1]
    problem = wf.Problem(
        [momentum(w, p) - momentum(velocity, pressure).doit(), sign * omega.div(w)],
        [w, p],
        boundary={walls: sp.Eq(w, velocity)} if outlet else sp.Eq(w, velocity),
        **{"time": t, "initial": [velocity.subs(t, 0), None]} if timed else {},
    )
    return SimpleNamespace(problem=problem, w=w, p=p, velocity=velocity, pressure=pressure)


def assert_exact(case, solution, tolerance=1e-7):
    assert solution[case.w].error(case.velocity) < tolerance / 10
    assert solution[case.p].error(case.pressure) < tolerance * 10


def iterations(solution):
    """Those of a solve, on average."""
    found = re.search(r"took ([\d,]+) iterations(?: in ([\d,]+) solves)?", solution.notes[-1])
    assert found, solution.notes
    total, solves = (int(text.replace(",", "")) for text in found.groups("1"))
    return total / solves
