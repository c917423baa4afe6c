"""Run on several ranks: systems go through PETSc's field split, in a steady count of iterations."""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
import sympy as sp
from flows import assert_exact, flow, iterations
from samples import hinged, scrambled, setting, twice, two_bodies, vector, x, y

import weakform as wf
from weakform.runtime.dofs.islands import may_be_hinged

comm = MPI.COMM_WORLD
warnings.simplefilter("error", wf.WeakformWarning)


def split(case, cell, count, method="amg", **options):
    mesh = wf.distribute(scrambled(cell, count), comm)
    method = method if comm.size > 1 else "petsc"
    solution = wf.solve(case.problem, mesh, degree=[2, 1], linear_solver=method, **options)
    assert_exact(case, solution)
    return solution


large = split(flow(3), "tetrahedron", 12, "auto")
assert "fieldsplit" in large.notes[-1] and iterations(large) < 120, large.notes
if comm.size > 1:
    for options in ({}, {"stress": True}, {"drag": 1e5}, {"outlet": True, "sign": -1e3}):
        coarse, fine = (iterations(split(flow(2, **options), "triangle", n)) for n in (16, 48))
        assert fine < 1.4 * coarse and fine < 130, (options, coarse, fine)
    split(flow(2, timed=True), "triangle", 12, t_span=(0, 0.01), steps=2, scheme=wf.Theta(1))
    split(flow(2, inertia=10), "triangle", 12)

heat, _, omega = setting(2)
w, moved = vector("w", x, y, size=2), sp.Matrix([x**2, x * y])


def balance(w, heat):
    return omega.div(omega.grad(w) + omega.grad(w).T - heat * sp.eye(2))


one_way = wf.Problem(
    [balance(w, heat) - balance(moved, x - y).doit(), omega.laplacian(heat)],
    [w, heat],
    boundary=[sp.Eq(w, moved), sp.Eq(heat, x - y)],
)
found = wf.solve(one_way, scrambled("triangle", 20), degree=2, comm=comm, linear_solver="petsc")
assert "fieldsplit" in found.notes[-1] and found[w].error(moved) < 1e-9


def refusal(problem, mesh, degree):
    try:
        method = "amg" if comm.size > 1 else "petsc"
        wf.solve(problem, mesh, degree=degree, comm=comm, linear_solver=method)
    except wf.WeakformError as error:
        return str(error)
    return "solved"


# Krylov methods converge on these, to one of many solutions.
pair = twice(scrambled("triangle", 12))
walled = pair.with_boundary("wall", lambda x, y: x > -1)
for outlet in (True, False) if comm.size > 1 else ():
    mesh = pair.with_boundary("wall", lambda x, y: x > 1e-9) if outlet else walled
    equations = [omega.laplacian(w) - omega.grad(heat) + sp.Matrix([y, 0]), omega.div(w)]
    cavities = wf.Problem(equations, [w, heat], boundary={"wall": sp.Eq(w, sp.zeros(2, 1))})
    assert "level of its pressure is free" in refusal(cavities, mesh, [2, 1])
one_held = wf.Problem(omega.laplacian(heat), heat, boundary={"left": sp.Eq(heat, y)})
assert "can move freely" in refusal(one_held, pair, 1)
both_held = wf.Problem(omega.laplacian(heat), heat, boundary={"wall": sp.Eq(heat, y)})
assert refusal(both_held, walled, 1) == "solved"
for free in ("wholly", "to turn", "not"):
    assert ("solved" if free == "not" else "can move freely") in refusal(*two_bodies(free), 1)
for shift in ((1, 1, 1), (1, 0, 0)):
    assert may_be_hinged(wf.distribute(hinged("tetrahedron", 3, shift), comm)) == all(shift)
if comm.rank == 0:
    print("All agree.")
