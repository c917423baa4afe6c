"""Steady linear problems: reference errors, linear solvers and singular systems."""

import numpy as np
import pytest
import sympy as sp
from samples import example, laplace, scrambled, setting, spy, twice, unit, x, y, z
from scipy.sparse.linalg import spsolve

import weakform as wf
from weakform.runtime.linalg import direct
from weakform.runtime.linalg.banded import BandedSolver
from weakform.runtime.linalg.iterative.solver import IterativeSolver
from weakform.runtime.linalg.supernodal import DirectSolver

u, v, line = setting(1)
U, V, plane = setting(2)


@pytest.mark.parametrize(
    ("cells", "l2", "h1"),
    [
        (5, 4.138899e-1, 2.220257),
        (20, 2.846721e-2, 6.007183e-1),
        (80, 1.789198e-3, 1.508874e-1),
        (640, 2.796646e-5, 1.886673e-2),
    ],
)
def test_quartic_on_an_interval(cells, l2, h1, backend):
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), 12 * x**2 - 36 * x + 18), u, boundary=sp.Eq(u, 0))
    solution, exact = (
        wf.solve(problem, wf.mesh.interval(0, 3, cells), backend=backend),
        -(x**2) * (x - 3) ** 2,
    )
    assert [solution.error(exact), solution.error(exact, "H1_semi")] == pytest.approx(
        [l2, h1], rel=4e-7
    )
    assert solution.error(exact, "H1") == pytest.approx(np.hypot(l2, h1), rel=4e-7)


@pytest.mark.parametrize(
    ("n", "expected"),
    [
        (8, [2.113277e-2, 4.317983e-1, 1.275232e-2]),
        (16, [5.377435e-3, 2.175363e-1, 3.206574e-3]),
        (32, [1.350436e-3, 1.089754e-1, 8.028035e-4]),
        (64, [3.379923e-4, 5.451370e-2, 2.007734e-4]),
    ],
)
def test_sine_on_the_square(n, expected, backend):
    case = example("poisson")
    solution = wf.solve(case.problem, unit("triangle", n), backend=backend)
    errors = [
        solution.error(case.exact),
        solution.error(case.exact, "H1_semi"),
        solution.error(case.exact, "Linf", points=2),
    ]
    assert errors == pytest.approx(expected, rel=5e-7)


def test_order_on_the_disk():
    exact = -sp.sin(sp.pi * x) * sp.cos(2 * sp.pi * y)
    coarse, fine = (
        wf.solve(laplace(exact, 2), wf.mesh.disk(8).refine(k)).error(exact) for k in (2, 3)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


def test_third_order_on_the_curved_disk(backend):
    exact = sp.cos(sp.pi * (x**2 + y**2) / 2)
    problem = wf.Problem(plane.laplacian(U - exact), U, boundary=sp.Eq(U, 0))
    solver = wf.generate(problem, "triangle", 2, backend=backend)
    coarse, fine = (
        solver.solve(wf.mesh.disk(4, curved=True).refine(k)).error(exact) for k in (1, 2)
    )
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("quadrilateral", p) for p in (1, 2, 3, 4)] + [("hexahedron", p) for p in (1, 2, 3)],
)
def test_optimal_rates_on_distorted_cells(cell, degree):
    mesh = scrambled(cell, 2, jitter=0.3)
    report = wf.verify(laplace(x, mesh.dim), degree=degree, mesh=mesh)
    assert report.passed
    assert [report.rates["L2"], report.rates["H1"]] == pytest.approx([degree + 1, degree], abs=0.2)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("triangle", 3), ("triangle", 6), ("tetrahedron", 4), ("quadrilateral", 3), ("hexahedron", 3)],
)
def test_cubic_on_shuffled_cells(cell, degree):
    mesh, exact = (
        scrambled(cell, 3, jitter=0.2 * ("ed" not in cell or "tet" in cell)),
        x**3 + x * y**2,
    )
    assert wf.solve(laplace(exact, mesh.dim), mesh, degree=degree).error(exact, "Linf") < 1e-10


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e6), (1e9, 0)])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_no_absolute_tolerance(cell, scale, shift):
    base = scrambled(cell, 4)
    mesh, exact = wf.Mesh(base.points * scale + shift, base.cells), ((x - shift) / scale) ** 2
    solution = wf.solve(laplace(exact, 2), mesh, degree=2)
    assert solution(0.3 * scale + shift, 0.6 * scale + shift) == pytest.approx(0.09, abs=1e-8)


def test_unused_points_and_a_constant_z():
    base = unit("triangle", 3)
    points = np.pad(np.vstack([[9, 9], base.points]), ((0, 0), (0, 1)))
    problem = example("poisson").problem
    assert wf.solve(problem, wf.Mesh(points, base.cells + 1)).values == pytest.approx(
        wf.solve(problem, base).values
    )


@pytest.mark.parametrize("solver", ["banded", "direct", "amg", "pardiso", spsolve])
@pytest.mark.parametrize("sign", [1, -1])
def test_linear_solvers(solver, sign, monkeypatch):
    if solver == "pardiso":
        pytest.importorskip("pypardiso")
    exact, calls = x**2 - x * y, methods(monkeypatch)
    for drift in (0, 3):

        def operator(w, drift=drift):
            return sign * (-plane.laplacian(w) + drift * w.diff(x))

        problem = wf.Problem(sp.Eq(operator(U), operator(exact)), U, boundary=sp.Eq(U, exact))
        assert (
            wf.solve(problem, scrambled("triangle", 30), degree=2, linear_solver=solver).error(
                exact
            )
            < 1e-9
        )
    assert {name for name in calls if calls[name]} == ({solver} - {spsolve})


def methods(monkeypatch):
    """The calls of each linear solver. The last is the fallback of the others."""
    places = {
        "banded": (BandedSolver, "factorise"),
        "direct": (DirectSolver, "factorise"),
        "amg": (IterativeSolver, "factorise"),
        "pardiso": (direct, "pardiso"),
        "pivoted": (direct, "pivoted"),
    }
    return {name: spy(monkeypatch, *place) for name, place in places.items()}


def test_multigrid_is_chosen_in_three_dimensions(monkeypatch):
    exact, calls = x**2 + y * z, methods(monkeypatch)
    assert wf.solve(laplace(exact, 3), scrambled("tetrahedron", 12), degree=2).error(exact) < 1e-9
    assert [name for name in calls if calls[name]] == ["amg"]


def test_failed_iterations_are_errors():
    problem = wf.Problem(plane.laplacian(U) + 9000 * U - 1, U, boundary=sp.Eq(U, 0))
    with pytest.raises(wf.ConvergenceError, match="did not converge"):
        wf.solve(problem, unit("triangle", 70), linear_solver="amg")
    with pytest.raises(wf.ConvergenceError, match="residual"):
        wf.solve(problem, unit("triangle", 4), linear_solver=lambda matrix, right: 0 * right)


@pytest.mark.parametrize(("dim", "solver"), [(1, "auto"), (2, "direct"), (2, "amg")])
def test_pure_neumann(dim, solver):
    w, _, omega = setting(dim)
    mesh = unit(("interval", "triangle")[dim - 1], 32)
    with pytest.warns(wf.WeakformWarning, match="mean zero"):
        solution = wf.solve(
            wf.Problem(sp.Eq(-omega.laplacian(w), sp.pi**2 * sp.cos(sp.pi * x)), w),
            mesh,
            degree=2,
            linear_solver=solver,
        )
    assert solution.error(sp.cos(sp.pi * x)) < 1e-5
    assert "mean zero" in solution.notes[0]
    with pytest.raises(wf.WeakformError, match="incompatible"):
        wf.solve(wf.Problem(sp.Eq(-omega.laplacian(w), 1), w), mesh, linear_solver=solver)


@pytest.mark.parametrize("solver", ["direct", "amg", "banded"])
def test_a_piece_without_a_condition_is_singular(solver):
    mesh = twice(scrambled("triangle", 5))
    with pytest.raises(wf.WeakformError, match="singular.*piece"):
        wf.solve(
            wf.Problem(plane.laplacian(U), U, boundary={"left": sp.Eq(U, 1)}),
            mesh,
            linear_solver=solver,
        )


def test_a_parameter_on_an_eigenvalue_is_singular():
    eigenvalue = 6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))
    with pytest.raises(wf.WeakformError, match="singular"):
        wf.solve(
            wf.Problem(u.diff(x, 2) + eigenvalue * u - 1, u, boundary=sp.Eq(u, 0)),
            unit("interval", 8),
        )


def test_constant_data_give_full_arrays():
    solution = wf.solve(
        wf.Problem(plane.laplacian(U), U, boundary=sp.Eq(U, 3)), unit("triangle", 3)
    )
    assert solution.values == pytest.approx(np.full(16, 3))
    zero = wf.solve(wf.Problem(plane.laplacian(U), U, boundary=sp.Eq(U, 0)), unit("triangle", 3))
    assert zero.values.tolist() == [0] * 16
    assert zero.space.interpolate(2).values.tolist() == [2] * 16


@pytest.mark.parametrize("condition", [sp.Eq(U, 0), sp.Eq(plane.dn(U), 1), sp.Eq(plane.dn(U), 0)])
def test_misspelt_boundary(condition):
    with pytest.raises(wf.WeakformError, match="'rigth'.*'left', 'right', 'bottom', 'top'"):
        wf.solve(
            wf.Problem(plane.laplacian(U) - U, U, boundary={"rigth": condition}),
            unit("triangle", 2),
        )


def test_curve_inside_the_domain(backend):
    mesh = unit("triangle", 4).with_boundary("wire", lambda x, y: x == 0.5, interior=True)
    sides, tent = {("left", "right"): sp.Eq(U, 0)}, 1 - abs(2 * x - 1)
    held = wf.Problem(plane.laplacian(U), U, boundary={**sides, "wire": sp.Eq(U, 1)})
    heated = wf.Problem(
        wf.inner(plane.grad(U), plane.grad(V)) * plane.dx - 4 * V * plane.ds("wire"),
        U,
        test=V,
        boundary=sides,
    )
    for problem in (held, heated):
        assert wf.solve(problem, mesh, backend=backend).error(tent) < 1e-13
    with pytest.raises(wf.WeakformError, match="inside the domain"):
        wf.solve(
            wf.Problem(plane.laplacian(U), U, boundary={**sides, "wire": sp.Eq(plane.dn(U), 1)}),
            mesh,
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_strong_convection(sign, backend):
    problem = wf.Problem(sign * (-0.01 * u.diff(x, 2) + u.diff(x)), u, boundary=sp.Eq(u, x))
    with pytest.warns(wf.WeakformWarning, match="Péclet number of u reaches 5"):
        assert wf.solve(problem, unit("interval", 10), backend=backend)(0.9) == pytest.approx(
            -0.696, abs=5e-4
        )
    stable = wf.solve(problem, unit("interval", 10), stabilisation="supg", backend=backend)
    assert stable.values.min() >= 0 and stable.values.max() <= 1
    assert stable(0.9) == pytest.approx(np.exp(-10), rel=1e-3)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_stabilisation_is_consistent(cell, backend):
    def operator(w):
        return -plane.div((1 + x) * plane.grad(w)) / 100 + (1 + y) * w.diff(x) - w.diff(y)

    exact = x**2 + x * y
    problem = wf.Problem(sp.Eq(operator(U), operator(exact)), U, boundary=sp.Eq(U, exact))
    assert (
        wf.solve(
            problem, scrambled(cell, 4), degree=2, stabilisation="supg", backend=backend
        ).error(exact)
        < 1e-12
    )
