"""Run on several ranks: systems go through PETSc's field split, in a steady count of iterations."""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
import sympy as sp
from flows import assert_exact, flow, iterations
from samples import scrambled, setting, vector, x, y

import weakform as wf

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
if comm.rank == 0:
    print("All agree.")
