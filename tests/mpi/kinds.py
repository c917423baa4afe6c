"""Run on several ranks: each kind of equation gives what one process gives, or is refused."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
import sympy as sp
from samples import scrambled, setting, t, vector, x, y

import weakform as wf

comm = MPI.COMM_WORLD
warnings.simplefilter("error", wf.WeakformWarning)
(u, v, omega), (U, _, _), w = setting(2), setting(2, t), vector("w", x, y, size=2)
a, lam = sp.symbols("a lam")
mesh, places = scrambled("triangle", 8, jitter=0), np.random.default_rng(0).random((2, 20))
held, span = {"left": sp.Eq(u, 0)}, {"t_span": (0, 0.5), "steps": 10}


def agree(problem, **options):
    unknown = U if "t_span" in options else u
    integral = sp.Abs(unknown) ** 2 * omega.dx

    def results(**shared):
        found = wf.solve(problem, mesh, {a: 2}, degree=2, **options, **shared)
        slope = found.sensitivity(integral)["a"]
        return np.array([*found(*places), found.reaction("left"), found.integrate(integral), slope])

    serial, shared = results(), results(comm=comm)
    assert np.abs(serial).min() > 0
    assert shared == pytest.approx(serial, rel=1e-6, abs=1e-8), (serial, shared)


def delta(*place):
    return sp.DiracDelta(x - place[0]) * sp.DiracDelta(y - place[1])


sides = {"left": sp.Eq(u, 1), "right": sp.Eq(omega.dn(u), sp.I * a * u)}
agree(wf.Problem(omega.laplacian(u) + a**2 * u, u, boundary=sides))
agree(wf.Problem(omega.laplacian(u) - sp.Abs(u) ** 2 * u, u, boundary=sides))
# Every vertex of a row, so that some lie where ranks meet.
sources = sum(delta(sp.Rational(k, 8), sp.S.Half) for k in range(1, 9)) + delta(0.3, 0.77)
agree(wf.Problem(omega.laplacian(u) + a * sources, u, boundary=held))
wave = U.diff(t, 2) - a * omega.laplacian(U)
options = {"time": t, "boundary": {"left": sp.Eq(U, t**3)}, "initial": x, "initial_rate": x * y}
for scheme in (wf.Radau(), wf.EnergyConserving()):
    agree(wf.Problem(wave - delta(0.2 + t, 0.2 + t), U, **options), scheme=scheme, **span)
    agree(wf.Problem(wave + U**3 + sp.I * U.diff(t), U, **options), scheme=scheme, **span)

plain = u - omega.laplacian(u) - 1
alone, shared = (
    wf.solve(wf.Problem(plain + x, u), mesh, element="P1b", comm=c) for c in (None, comm)
)
assert shared.error(0, "H1") == pytest.approx(alone.error(0, "H1"), rel=1e-7)
corner = wf.Mesh(mesh.points, mesh.cells, boundaries={"tip": np.array([[0]])})
weak = (wf.inner(omega.grad(u), omega.grad(v)) + u * v) * omega.dx - v * omega.ds("tip")
for message, problem, more in [
    ("eigenproblem", wf.Problem(omega.laplacian(u) + lam * u, u, eigenvalue=lam), {}),
    ("periodic", wf.Problem(plain, u, boundary={"left": sp.Eq(u, u.subs(x, 1))}), {}),
    ("slip", wf.Problem(w - omega.laplacian(w), w, boundary=sp.Eq(w.dot(omega.normal), 1)), {}),
    ("global unknown lam", wf.Problem([plain + lam, sp.Eq(u * omega.dx, 2)], [u, lam]), {}),
    ("Leapfrog", wf.Problem(wave.subs(a, 1), U, **options), {"scheme": wf.Leapfrog(), **span}),
    ("element DG1", wf.Problem(plain, u), {"element": "DG1"}),
    ("element CR1", wf.Problem(plain, u), {"element": "CR1"}),
    ("element NED1", wf.Problem(w + omega.curl(omega.curl(w)), w), {"element": "NED1"}),
    ("fourth order", wf.Problem(omega.laplacian(plain), u, boundary=held), {"degree": 2}),
    ("outside", wf.Problem(plain + delta(2, 0.5), u), {}),
    ("tip", wf.Problem(weak, u, test=v), {"mesh": corner}),
]:
    with pytest.raises(wf.WeakformError, match=message):
        wf.solve(problem, **{"mesh": mesh, **more}, comm=comm)
if comm.rank == 0:
    print("All agree.")
