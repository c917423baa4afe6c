"""Run on several ranks: integrals, fields, reactions and derivatives are those of one process."""

import sys
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
import sympy as sp
from samples import scrambled, setting, t, vector, x, y

import weakform as wf

comm = MPI.COMM_WORLD
warnings.simplefilter("error", wf.WeakformWarning)
u, _, omega = setting(2)
a, b, k, dx = *sp.symbols("a b"), sp.Function("k")(x, y), omega.dx
mesh = scrambled("triangle", 8, jitter=0).with_region("in", x < 0.5).with_region("out", x > 0.5)


def both(problem, values, **options):
    return wf.solve(problem, mesh, values, **options), wf.solve(
        problem, mesh, values, comm=comm, **options
    )


def agree(solutions, result):
    serial, shared = map(result, solutions)
    assert shared == pytest.approx(serial, rel=1e-6, abs=1e-9), (serial, shared)


def flat(found):
    values = found.values() if isinstance(found, dict) else None
    return np.hstack([*map(flat, values)]) if values else getattr(found, "values", found)


boundary = {"left": sp.Eq(u, a * y), "top": sp.Eq(u, a), "right": sp.Eq(omega.dn(u), -b * u**2)}
problem = wf.Problem(omega.div(k * omega.grad(u)) + b - u.diff(x), u, boundary=boundary)
nodal = wf.Space(mesh).interpolate(2 + y)
pair = both(problem, {a: 1, b: 2, k: {"in": 1, "out": nodal}}, degree=2)
agree(
    pair, lambda s: s.integrate(k * omega.grad(u) * dx("out") + u * omega.normal * omega.ds("top"))
)
agree(pair, lambda s: [s.reaction("left"), s.reaction("top")])
agree(pair, lambda s: flat(s.sensitivity(u**2 * dx)))
agree(pair, lambda s: s.derived(omega.grad(u))(np.array([0.1, 0.499, 0.501, 0.9]), 0.3))
slope = pair[1].derived(u.diff(x), name="slope")
pair[1].write("fields.vtu", fields=[slope, pair[1].derived(sp.Heaviside(y - 0.5), name="step")])
piece = meshio.read(f"fields_piece{comm.rank}.vtu")
above = piece.points[piece.cells[0].data, 1].mean(axis=1) > 0.5
assert piece.point_data["step"][piece.cells[0].data[:, 0]] == pytest.approx(above * 1, abs=1e-8)

T, _, _ = setting(2, t)
for capacity, scheme in ((1, wf.Theta(0.5)), (1, None), (1 + T**2, wf.Radau(2))):
    equation = capacity * T.diff(t) - a * omega.laplacian(T) - b * sp.cos(t)
    boundary = {"left": sp.Eq(T, a * t)}
    problem = wf.Problem(equation, T, time=t, boundary=boundary, initial=b * sp.Max(x - 0.25, 0))
    pair = both(problem, {a: 1, b: 2}, t_span=(0, 0.2), steps=4, scheme=scheme)
    for time in (0, 0.12, 0.2):
        agree(
            pair, lambda s, at=time: [s.at(at).reaction("left"), s.at(at).integrate(T.diff(t) * dx)]
        )
    agree(pair, lambda s: flat(s.sensitivity(T**2 * dx)))

w, p = vector("w", x, y, size=2), sp.Function("p")(x, y)
lid = sp.Eq(w, sp.Matrix([b * x * (1 - x) * y, 0]))
problem = wf.Problem([omega.grad(p) - a * omega.laplacian(w), omega.div(w)], [w, p], boundary=lid)
pair = both(problem, {a: 1, b: 2}, degree=[2, 1])
agree(pair, lambda s: np.append(s.reaction("top"), flat(s.sensitivity((w[0] ** 2 + x * p) * dx))))

stress = omega.grad(w) + omega.grad(w).T
pulled = sp.Eq(stress * omega.normal, sp.Matrix([4 * omega.normal[0], b]))
free = wf.Problem(omega.div(stress), w, boundary=pulled)
warnings.filterwarnings("ignore", "w is fixed only up to a rigid motion")
assert wf.solve(free, mesh, {b: 0}, comm=comm).error([2 * x - 1, 0]) < 1e-8
with pytest.raises(wf.WeakformError, match=r"net force is \(0, 4\)"):
    wf.solve(free, mesh, {b: 1}, comm=comm)
if comm.rank == 0:
    print("All agree.")
