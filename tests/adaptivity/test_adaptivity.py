"""Adaptive refinement, anisotropic remeshing and characteristics."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
import sympy as sp
from samples import example, laplace, measure, scrambled, setting, t, unit, x, y

import weakform as wf
from weakform.mesh.bisection import bisect

U, V, plane = setting(2)
needs_mmgpy = pytest.mark.skipif(not find_spec("mmgpy"), reason="needs the extra adapt")
LAYER = sp.exp(-100 * x) * (1 + y**2)


@pytest.mark.parametrize("degree", [1, 2])
def test_optimal_rates_at_a_corner(degree):
    case = example("lshape")
    history = wf.adapt(
        case.problem, case.mesh, degree=degree, max_unknowns=12_000, exact=case.exact
    ).history
    _, unknowns, estimates, errors = np.array(history).T
    late = unknowns > 500
    assert 8000 < unknowns[-1] <= 12_000
    assert np.polyfit(np.log(unknowns[late]), np.log(errors[late]), 1)[0] == pytest.approx(
        -degree / 2, abs=0.1
    )
    ratios = estimates / errors
    assert ratios.mean() / 2 < ratios.min() and ratios.max() < 2 * ratios.mean()
    assert str(int(unknowns[-1])) in repr(history) and history.plot().get_xlabel() == "unknowns"


@pytest.mark.parametrize(
    ("cell", "tol"), [("interval", 1e-4), ("triangle", 2e-3), ("tetrahedron", 3e-2)]
)
def test_tolerance_is_met_with_nonlinear_terms_and_fluxes(cell, tol):
    mesh = unit(cell, 2)
    w, _, omega = setting(mesh.dim)
    exact = sp.exp(-10 * sum(c**2 for c in omega.coordinates))

    def operator(f):
        return -omega.div((1 + f**2) * omega.grad(f)) + f.diff(x)

    boundary = {name: sp.Eq(omega.dn(w) + w, omega.dn(exact) + exact) for name in mesh.boundaries}
    problem = wf.Problem(
        sp.Eq(operator(w), operator(exact)), w, boundary={**boundary, "right": sp.Eq(w, exact)}
    )
    solution = wf.adapt(problem, mesh, degree=2, tol=tol)
    assert solution.history[-1].estimate <= tol < solution.history[-2].estimate
    assert tol / 4 < solution.error(exact, "H1_semi") < 3 * tol


def test_estimate_vanishes_for_an_exact_solution():
    k = sp.Function("k")(x, y)
    mesh = scrambled("triangle", 2, jitter=0).with_region(1, x < 0.5).with_region(2, x > 0.5)
    problem = wf.Problem(
        plane.div(k * plane.grad(U)),
        U,
        boundary={"left": sp.Eq(U, 0), "right": sp.Eq(k * plane.dn(U), 1)},
    )
    assert len(wf.adapt(problem, mesh, {k: {1: 1, 2: 10}}, tol=1e-7).history) == 1
    with pytest.warns(wf.WeakformWarning, match="above tol"):
        wf.adapt(laplace(sp.sin(3 * x), 2), mesh, tol=1e-7, max_unknowns=50)


@pytest.mark.parametrize("cell", ["interval", "triangle", "tetrahedron"])
def test_bisection_is_conforming_and_keeps_shapes(cell):
    def worst(mesh):
        corners = mesh.points[mesh.cells]
        return np.linalg.cond(corners[:, 1:] - corners[:, :1]).max()

    first = mesh = scrambled(cell, 2).with_region("some", x < 0.5)
    for _ in range(24):
        mesh = bisect(
            mesh,
            np.argsort(np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - 0.01, axis=1))[:6],
        )
    assert measure(mesh, "ds") == pytest.approx(2 * mesh.dim)
    assert measure(mesh, "ds", "left") == pytest.approx(1)
    assert measure(mesh, "dx", "some") == pytest.approx(measure(first, "dx", "some"))
    sizes = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1)
    assert len(mesh.cells) >= len(first.cells) + 24 * 2 and sizes.min() < 1 / 32
    assert worst(mesh) <= 4 * worst(first)


def test_adapting_a_curved_disk():
    exact = (1 - x**2 - y**2) * sp.exp(3 * x)
    problem = wf.Problem(plane.laplacian(U - exact), U, boundary=sp.Eq(U, 0))
    solution = wf.adapt(problem, wf.mesh.disk(2, curved=True), degree=2, tol=0.02)
    assert solution.error(exact, "H1_semi") < 0.05
    mesh = solution.space.mesh
    rim = mesh.points[mesh.boundaries["circle"]]
    assert mesh.curved and len(rim) > 12 and np.linalg.norm(rim, axis=2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("cell", "count", "budget"),
    [("interval", 50, 20), ("triangle", 40, 300), ("triangle", 4, 500), ("tetrahedron", 8, 400)],
)
@needs_mmgpy
def test_remeshing_keeps_budget_corners_and_parts(cell, count, budget):
    mesh = (
        unit(cell, count)
        .with_region("near", x < 0.5)
        .with_boundary("cut", lambda x, *_: x == 0.5, interior=True)
    )
    mesh = mesh.with_boundary("end", lambda x, *_: x == 0).with_boundary(
        "strip", lambda x, *_: x >= 0.5
    )
    field = wf.Space(mesh, 2).interpolate(sp.exp(-9 * x))
    new = wf.remesh(field, budget)
    assert 0.7 * budget < len(new.points) <= budget
    for kind, *parts in [
        ("dx",),
        ("ds",),
        ("dx", "near"),
        *(("ds", name) for name in mesh.boundaries),
    ]:
        assert measure(new, kind, *parts, integrand=1 + x) == pytest.approx(
            measure(mesh, kind, *parts, integrand=1 + x)
        )
    assert wf.Space(new, 2).interpolate(field).error(field) < 5e-3


@needs_mmgpy
def test_stretched_cells_need_a_fifth_of_the_vertices():
    problem, mesh = laplace(LAYER, 2), unit("triangle", 10)
    stretched = mesh
    for _ in range(6):
        stretched = wf.remesh(wf.solve(problem, stretched), 400)
    isotropic = wf.adapt(problem, mesh, max_unknowns=5 * len(stretched.points))
    assert wf.solve(problem, stretched).error(LAYER) < isotropic.error(LAYER)


def test_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "mmgpy", None)
    with pytest.raises(wf.WeakformError, match=r'pip install "\.\[adapt\]"'):
        wf.remesh(wf.Space(unit("triangle", 2)).interpolate(x**2), 50)


@pytest.mark.parametrize(("degree", "peak"), [(1, 0.40), (2, 0.97)])
def test_rotating_bell(degree, peak):
    case = example("rotating_bell")
    solution = wf.solve(
        case.problem,
        case.mesh,
        degree=degree,
        t_span=case.t_span,
        steps=case.steps,
        scheme=case.scheme,
    )
    assert peak <= solution.values.max() < 1.05
    for time in (9 * 0.17, 37 * 0.17):
        a, b = (0.3 * 2**0.5 * f(np.pi / 4 + time) for f in (np.cos, np.sin))
        assert (
            solution.at(time).error(sp.exp(-10 * ((x - a) ** 2 + (y - b) ** 2))) < 0.02 / degree**2
        )


@pytest.mark.parametrize("steps", [1, 7, 400])
def test_inflow_data_at_any_courant_number(steps):
    w, exact = setting(2, t)[0], sp.sin(2 * (x - t - t**2 / 2)) + y - t / 2
    problem = wf.Problem(
        2 * w.diff(t) + 2 * (1 + t) * w.diff(x) + w.diff(y),
        w,
        time=t,
        initial=exact,
        boundary={("left", "bottom"): sp.Eq(w, exact)},
    )
    solution = wf.solve(
        problem,
        unit("triangle", 5),
        degree=2,
        t_span=(0, 1),
        steps=steps,
        scheme=wf.Characteristics(),
    )
    # With many short steps the method is Galerkin's, whose error is of order h² for transport.
    assert solution.error(exact) < 0.2**2 / 10


@pytest.mark.parametrize("conservative", [False, True])
def test_characteristics_with_diffusion_converge(conservative):
    w, _, line = setting(1, t)
    equation = (
        w.diff(t) - line.div(w.diff(x) / 10 - w**2 / 2)
        if conservative
        else w.diff(t) - w.diff(x, 2) / 10 + w * w.diff(x)
    )
    exact = example("burgers").exact.subs("nu", 0.1)
    problem = wf.Problem(equation, w, time=t, initial=exact, boundary=sp.Eq(w, exact))
    coarse, fine = (
        wf.solve(
            problem,
            wf.mesh.interval(-3, 3, 60),
            degree=2,
            t_span=(0, 1),
            steps=n,
            scheme=wf.Characteristics(),
        ).error(exact)
        for n in (20, 40)
    )
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.15)


@needs_mmgpy
def test_two_asset_put_with_remeshing(tmp_path):
    case = example("two_asset_put")
    solutions = case.solve(1000, 50), case.solve(2500, 100)
    coarse, fine = (
        np.abs(own(*np.transpose(case.spots)) - case.closed_form).max() for own in solutions
    )
    assert 900 <= solutions[0].space.size <= 1000 and fine < 0.7 * coarse < 0.7 * 0.03
    solutions[0].write(tmp_path / "put.npz")
    assert wf.load_solution(tmp_path / "put.npz").at(0.45)(30, 30) == solutions[0].at(0.45)(30, 30)
