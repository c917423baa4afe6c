"""Dirac deltas, and loads on named points and edges."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, x, y, z
from sympy import DiracDelta

import weakform as wf

a, q = sp.symbols("a q")
u, v, line = setting(1)


def poisson(source, dim, **options):
    u, _, omega = setting(dim)
    return wf.Problem(sp.Eq(-omega.laplacian(u), source), u, **{"boundary": sp.Eq(u, 0), **options})


@pytest.mark.parametrize("place", [0.25, 0.3137])
@pytest.mark.parametrize(
    "spelling",
    [
        DiracDelta(x - a),
        DiracDelta(a - x),
        3 * DiracDelta(3 * x - 3 * a),
        x / a * DiracDelta(x - a),
    ],
)
def test_greens_function_on_and_off_the_nodes(spelling, place, backend):
    solution = wf.solve(
        poisson(spelling, 1), scrambled("interval", 8, jitter=0), {a: place}, backend=backend
    )
    assert [solution(0.125), solution(0.75)] == pytest.approx([0.125 * (1 - place), place / 4])
    assert solution.sensitivity(u * DiracDelta(x - 0.75) * line.dx) == pytest.approx({"a": 0.25})


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("place", [(0.5, 0.5, 0.5), (0.43, 0.52, 0.61)])
def test_the_fundamental_solution(cell, place):
    mesh = scrambled(cell, 11 if cell.endswith("dron") else 16)
    w, _, omega = setting(mesh.dim)
    gaps = [c - p for c, p in zip(omega.coordinates, place)]
    r = sp.sqrt(sum(gap**2 for gap in gaps))
    exact = -sp.log(r) / (2 * sp.pi) if mesh.dim == 2 else 1 / (4 * sp.pi * r)
    solution = wf.solve(
        poisson(sp.prod(map(DiracDelta, gaps)), mesh.dim, boundary=sp.Eq(w, exact)), mesh, degree=2
    )
    probe = [0.1, 0.2, 0.15][: mesh.dim]
    assert solution(*probe) == pytest.approx(float(exact.subs(zip((x, y, z), probe))), rel=5e-4)
    assert solution.reaction(omega.ds) == pytest.approx(-1)


def test_a_nonlinear_spring_a_dipole_and_a_source_on_the_boundary():
    mesh = unit("interval", 10)
    spring = wf.solve(poisson((5 - u**3) * DiracDelta(x - 0.5), 1), mesh)
    assert spring(0.5) == pytest.approx(1)
    dipole = wf.solve(poisson(line.div(DiracDelta(x - 0.55)), 1), mesh)
    assert [dipole(0.2), dipole(0.8)] == pytest.approx([0.2, -0.2])
    assert wf.solve(poisson(DiracDelta(x - 1), 1, boundary={"left": sp.Eq(u, 0)}), mesh)(
        1
    ) == pytest.approx(1)


def test_a_moving_source_and_a_short_pulse():
    w, _, omega = setting(2, t)
    pulse = sp.exp(-(((t - 0.37) / 1e-3) ** 2)) / 1e-3 / sp.sqrt(sp.pi)
    source = (1 + pulse) * DiracDelta(x - 0.2 - t / 2) * DiracDelta(y - 0.4)
    problem = wf.Problem(sp.Eq(w.diff(t) - 1e-9 * omega.laplacian(w), source), w, time=t, initial=0)
    run = wf.solve(problem, unit("triangle", 4), t_span=(0, 1), tol=1e-5)
    assert run.integrate(sp.Matrix([1, x]) * w * omega.dx) == pytest.approx(
        [2, 0.45 + 0.385], rel=1e-4
    )
    with pytest.raises(wf.WeakformError, match=r"outside the mesh at t = 1\.[6-9]"):
        wf.solve(problem, unit("triangle", 4), t_span=(0, 2), steps=20)


def test_loads_on_named_points_and_edges(backend, tmp_path):
    w, test, omega = setting(3)
    mesh = unit("tetrahedron", 3)
    edge = np.flatnonzero((mesh.points[:, :2] == 1).all(axis=1))
    edge = edge[np.argsort(mesh.points[edge, 2])]
    parts = {
        "edge": np.column_stack([edge[:-1], edge[1:]]),
        "tips": edge[[0, -1], None],
        "left": mesh.boundaries["left"],
    }
    mesh = wf.Mesh(mesh.points * (1, 1, 2), mesh.cells, boundaries=parts)
    loads = q * z**2 * test * omega.ds("edge") + (z + 1) * test * omega.ds("tips")
    form = wf.inner(omega.grad(w), omega.grad(test)) * omega.dx - loads
    problem = wf.Problem(form, w, test=test, boundary={"left": sp.Eq(w, 0)})
    solution = wf.solve(problem, mesh, {q: 3}, degree=2, backend=backend)
    assert solution.reaction("left") == pytest.approx(-8 - 4)
    assert solution.integrate(z * omega.ds("edge") + z * omega.ds("tips")) == pytest.approx(4)
    # Tested with x, the equation says that the mean slope is the moment of the loads.
    assert solution.sensitivity(w.diff(x) * omega.dx) == pytest.approx({"q": 8 / 3})
    wf.generate(problem, mesh.cell, 2).write(tmp_path / "m.py")
    assert wf.load(tmp_path / "m.py").solve(mesh, {"q": 0}).reaction("left") == pytest.approx(-4)
    with pytest.raises(wf.WeakformError, match="no normal, flux or gradient"):
        solution.integrate(omega.dn(w) * omega.ds("edge"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (DiracDelta(x - 2) * DiracDelta(y - 0.5), r"\(2, 0.5\).*outside the mesh"),
        (DiracDelta(x - 0.5), "a delta for each of x, y"),
        (DiracDelta(x - y) * DiracDelta(y - 0.5), "linear in one coordinate"),
        (DiracDelta(x - 0.5, 1) * DiracDelta(y - 0.5), "dipole"),
        (DiracDelta(x - 0.5) ** 2 * DiracDelta(y - 0.5), "plain factor"),
        (sp.sin(DiracDelta(x - 0.5) * DiracDelta(y - 0.5)), "plain factor"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.solve(poisson(source, 2), unit("triangle", 2))
