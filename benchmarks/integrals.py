"""How the time and the memory of a problem with a nonlocal integral grow with its unknowns."""

import tracemalloc
from functools import partial

import sympy as sp
from measuring import best, ms, require_equal, row, table

import weakform as wf

x, z, t = sp.symbols("x z t")
u, w = sp.Function("u")(x), sp.Function("w")(x, t)
WAVE = sp.sin(3 * x)


def shifted(f, density, reach):
    return sp.Integral(f.subs(x, x + z) * density, (z, -reach, reach))


def cases():
    """The wave is an eigenfunction of each convolution."""
    kinked, damped = 2 * sp.exp(-4 * sp.Abs(z)), sp.Rational(16, 25)
    steady = sp.Eq(-u.diff(x, 2) + 5 * u - shifted(u, kinked, sp.oo), (14 - damped) * WAVE)
    yield "Steady, a density with a kink", wf.Problem(steady, u, boundary=sp.Eq(u, WAVE)), WAVE, {}
    exact = WAVE * sp.exp((2 * sp.sin(sp.Rational(3, 4)) / 3 - 9) * t)
    heat = sp.Eq(w.diff(t), w.diff(x, 2) + shifted(w, 1, sp.Rational(1, 4)))
    problem = wf.Problem(heat, w, time=t, boundary=sp.Eq(w, exact), initial=WAVE)
    options = {"t_span": (0, 0.05), "steps": 10, "keep": "last"}
    yield "Ten steps, a density with jumps", problem, exact.subs(t, 0.05), options


def solved(solver, cells, options):
    return solver.solve(wf.mesh.interval(0, 1, cells), **options)


def integrals():
    table("Nonlocal terms", "Problem", "Unknowns", "Time", "Growth", "Peak memory", "Growth")
    for name, problem, exact, options in cases():
        solver, before = wf.generate(problem, "interval", 1), None
        for cells in (2_000, 20_000, 200_000):
            work = partial(solved, solver, cells, options)
            seconds, solution = best(work, 3)
            require_equal(name, solution(0.5), float(exact.subs(x, 0.5)), 1e-5)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            growth = (
                [f"{seconds / before[0]:.1f}", f"{peak / before[1]:.1f}"] if before else ["", ""]
            )
            row(name, f"{cells + 1:,}", ms(seconds), growth[0], f"{peak:.0f} MiB", growth[1])
            before = seconds, peak
