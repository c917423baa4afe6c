"""What global unknowns and periodic sides cost, beside the plain problem on the same mesh."""

import sympy as sp
from measuring import best, jittered, ms, row, table

import weakform as wf


def _problems(dim):
    """Each with the solution x (1 - x) / 2."""
    x, (c, level) = sp.symbols("x y z")[:dim], sp.symbols("c level")
    u, omega = sp.Function("u")(*x), wf.Domain(*x)
    held, equation = {("left", "right"): sp.Eq(u, 0)}, omega.laplacian(u) + 1
    floating = {"left": sp.Eq(u, 0), "right": sp.Eq(u, level)}
    rate, charge = sp.Eq(12 * u * omega.dx, 1), sp.Eq(2 * omega.dn(u) * omega.ds("right"), -1)
    periodic = {**held, "bottom": sp.Eq(u, u.subs(x[1], 1))}
    return {
        "plain": wf.Problem(equation, u, boundary=held),
        "A given flow rate": wf.Problem([omega.laplacian(u) + c, rate], [u, c], boundary=held),
        "A floating potential": wf.Problem([equation, charge], [u, level], boundary=floating),
        "Periodic sides": wf.Problem(equation, u, boundary=periodic),
    }


def _seconds(problem, counts, degree):
    build = wf.mesh.rectangle if len(counts) == 2 else wf.mesh.box
    solver = wf.generate(problem, jittered([1] * len(counts)).cell, degree, backend="c")
    meshes = [build(*[(0, 1)] * len(counts), *counts) for _ in range(5)]
    seconds, solution = best(lambda: solver.solve(meshes.pop()))
    if abs(solution(*[0.5] * len(counts)) - 1 / 8) > 1e-4:
        raise SystemExit(f"The solution is wrong: {problem}")
    return seconds


def ties():
    sizes = {"P2, 2D": ((250,) * 2, 2), "P1, 3D": ((60,) * 3, 1)}
    table("Global unknowns and periodic sides", "Problem", "Elements", "Time", "÷ plain")
    for title, (counts, degree) in sizes.items():
        times = {k: _seconds(p, counts, degree) for k, p in _problems(len(counts)).items()}
        plain = times.pop("plain")
        for name, seconds in times.items():
            row(name, title, ms(seconds), f"{seconds / plain:.1f}")
