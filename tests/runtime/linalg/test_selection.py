"""The choice of solver, its note, and what happens when time or memory run short."""

import gc
import re
import sys
import weakref
from functools import cache

import numpy as np
import pytest
import sympy as sp
from flows import iterations
from samples import ROOT, output_of, scrambled, setting, t, x, y

import weakform as wf
from weakform.native import memory
from weakform.runtime.linalg import forecast
from weakform.runtime.linalg.costs import dissected, proportions

a, b, c = sp.symbols("a b c")
EXACT = x**2 + x * y - y


@cache
def solver(dim=2):
    """a makes it anisotropic, b convective and c indefinite."""
    u, _, omega = setting(dim)

    def operator(u):
        return omega.laplacian(u) + a * u.diff(x, 2) - b * u.diff(x) + c * u

    equation, defaults = operator(u) - operator(EXACT).doit(), {a: 0, b: 0, c: 0}
    problem = wf.Problem(equation, u, boundary=sp.Eq(u, EXACT), parameters=defaults)
    return wf.generate(problem, ("triangle", "tetrahedron")[dim - 2], 2)


mesh_of = cache(scrambled)


def note(mesh, values=None, **options):
    solution = solver(mesh.dim).solve(mesh, values, **options)
    assert solution.error(EXACT) < 1e-8
    return solution.notes[-1]


@pytest.mark.parametrize(
    ("mesh", "values", "expected"),
    [
        (("triangle", 30), {}, r"LDLᵀ.*system is small\.$"),
        (("triangle", 110), {}, r"CG with multigrid.*factorising was estimated to take \d"),
        (("tetrahedron", 13), {}, "CG with multigrid"),
        (("triangle", 110), {b: 20}, "GMRES with multigrid"),
        (("triangle", 110), {c: 3000}, r"LDLᵀ.*indefinite, as for waves\.$"),
        (("triangle", 110), {a: 1e5}, r"CG.*; then.*LDLᵀ.*too slowly.* took [12]\d iterations"),
    ],
)
def test_the_kind_of_matrix_decides(mesh, values, expected):
    assert re.search(expected, note(mesh_of(*mesh), values))


@pytest.mark.parametrize("values", [{}, {c: 3000}, {a: 1e5}])
def test_matrices_are_freed_without_a_collection(values, monkeypatch):
    """In a sweep over parameters, they would pile up."""
    matrices, init = [], forecast.Forecast.__init__

    def noting(self, space, data, *more):
        matrices.append(weakref.ref(data))
        init(self, space, data, *more)

    monkeypatch.setattr(forecast.Forecast, "__init__", noting)
    gc.disable()
    try:
        note(mesh_of("triangle", 110), values)
        assert [matrix() is None for matrix in matrices] == [True]
    finally:
        gc.enable()


def test_a_note_only_where_there_was_a_choice():
    assert solver().solve(mesh_of("triangle", 5)).notes == ()
    assert note(mesh_of("triangle", 5), linear_solver="direct").endswith("it was asked for.")


def test_the_shape_of_the_mesh_foretells_the_fill():
    beam = wf.mesh.box((0, 1), (0, 1), (0, 1), 160, 4, 4)
    turn = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    beam = wf.Mesh(beam.points * [40, 1, 1] @ turn * 1e-7 + 1, beam.cells)
    assert max(proportions(beam)) / min(proportions(beam)) == pytest.approx(40, rel=0.2)
    # Dissecting a square of n nodes leaves 31/8 n log2 n entries, less a multiple of n (George).
    small, large = (dissected(mesh_of("triangle", 30), n, n)[0] / n for n in (4**9, 4**10))
    assert large - small == pytest.approx(31 / 4, rel=0.05)


@cache
def heat():
    u, _, omega = setting(2, t)
    exact = EXACT * (1 + t)
    equation = u.diff(t) - omega.laplacian(u) - EXACT + 2 * (1 + t)
    return wf.generate(
        wf.Problem(equation, u, time=t, boundary=sp.Eq(u, exact), initial=EXACT), "triangle", 2
    )


def stepped(steps, **options):
    run = {"t_span": (0, 1), "steps": steps, "scheme": wf.Theta(0.5), "keep": "last"}
    solution = heat().solve(mesh_of("triangle", 110), **run, **options)
    assert solution.error(2 * EXACT) < 1e-8
    return solution


def test_the_solves_to_come_decide():
    assert "multigrid" in stepped(1).notes[-1]
    assert "LDLᵀ" in stepped(60).notes[-1] and "for 60 solves" in stepped(60).notes[-1]


def test_steps_of_unequal_lengths_share_no_matrix():
    assert re.search(r"multigrid.*as long\. It", stepped([0, 0.3, 1]).notes[-1])


def test_earlier_steps_give_the_first_guess():
    """Each step makes the same change."""
    assert iterations(stepped(20, linear_solver="amg")) < iterations(stepped(1)) / 3


def test_a_matrix_that_outlasts_the_forecast_is_factorised(monkeypatch):
    monkeypatch.setattr("weakform.runtime.equations.system.System.expect", lambda *_: None)
    assert "more solves than was foreseen" in stepped(30).notes[-1]


def test_factors_that_do_not_fit_are_replaced_or_refused(monkeypatch):
    mesh = mesh_of("tetrahedron", 13)
    monkeypatch.setattr(memory, "_TRIFLE", 0)
    monkeypatch.setattr(memory, "available", lambda: 5e7)
    assert "would not fit in memory" in note(mesh, {c: 100})
    with pytest.raises(wf.WeakformError, match=r"Factorising 15,625 unknowns.* 0.05 GB are free"):
        note(mesh, linear_solver="direct")
    with pytest.raises(wf.ConvergenceError, match="did not converge.*GB are free"):
        note(mesh, {c: 9000})
    # Where the estimate was too low, the ordering finds it out.
    monkeypatch.setattr(forecast.Forecast, "verdict", (True, ""))
    assert "would not fit in memory" in note(mesh)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_the_process_outlives_a_real_limit():
    program = f"""
import resource, psutil, weakform as wf
solver = wf.load({str(ROOT / "generated" / "poisson.py")!r})
solver.solve(wf.mesh.rectangle((0, 1), (0, 1), 40, 40))
mesh = wf.mesh.rectangle((0, 1), (0, 1), 330, 330)
limit = psutil.Process().memory_info().vms + 600_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    solver.solve(mesh, linear_solver="direct")
except wf.WeakformError as error:
    print("GB are free" in str(error))
print(round(float(solver.solve(mesh)(0.5, 0.5)), 6))
"""
    assert output_of("-c", program, WEAKFORM_NUM_THREADS="2") == "True\n1.0\n"
