"""Integrals of solutions that lie in their spaces, against SymPy's."""

import pickle
import weakref

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, laplace, scrambled, setting, t, unit, vector, x, y, z

import weakform as wf

u, v, omega = setting(2)
T, _, _ = setting(2, t)
a, k, dx, ds = sp.Symbol("a"), sp.Function("k")(x, y), omega.dx, omega.ds
EXACT = x**2 + 3 * x * y


def over_square(e, left=0):
    return np.array(sp.integrate(e, (x, left, 1), (y, 0, 1)), dtype=float).squeeze()


@pytest.fixture(scope="module")
def solution():
    problem = wf.Problem(
        omega.div(k * omega.grad(u)) - omega.div(a * (1 + x) * omega.grad(EXACT)).doit(),
        u,
        boundary=sp.Eq(u, EXACT),
    )
    mesh = unit("triangle", 4).with_region("half", x > 0.5)
    return wf.solve(problem, mesh, {k: a * (1 + x), a: 2}, degree=2)


@pytest.mark.parametrize("in_c", [False, True])
def test_scalars_vectors_and_matrices(solution, in_c, monkeypatch):
    monkeypatch.setattr("weakform.quantities.integrals._CELLS_WORTH_COMPILING", 1e9 * (not in_c))
    slope, known = omega.grad(u), omega.grad(EXACT)
    assert solution.integrate(a * u**3 * dx) == pytest.approx(over_square(2 * EXACT**3))
    assert solution.integrate(u.diff(x, y) * dx + 1 * ds) == pytest.approx(3 + 4)
    flux = solution.integrate(k * slope * dx("half"))
    assert flux.shape == (2,) and flux == pytest.approx(over_square(2 * (1 + x) * known, 0.5))
    outer = solution.integrate(slope * sp.Matrix([[1, 0, y]]) * dx)
    assert outer == pytest.approx(over_square(known * sp.Matrix([[1, 0, y]])))
    assert solution.integrate(u * omega.normal * ds) == pytest.approx(over_square(known))
    assert solution.integrate(omega.dn(u) * ds("right", "top")) == pytest.approx(3.5 + 1.5)
    assert solution.integrate(0 * dx) == 0 and type(solution.integrate(u * dx)) is float


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron", "hexahedron"])
def test_other_cells(cell):
    mesh = scrambled(cell, 2, jitter=0)
    w, _, domain = setting(mesh.dim)
    solution = wf.solve(laplace(x**2, mesh.dim), mesh, degree=2, backend="numpy")
    found = solution.integrate(sp.Matrix([w**2 * domain.dx, domain.dn(w) * domain.ds]))
    assert found == pytest.approx([1 / 5, 2])


def test_the_square_of_an_error_is_right():
    w, _, space = setting(3)
    exact = sp.sin(2 * x + y) * sp.exp(z)
    solution = wf.solve(laplace(exact, 3), unit("tetrahedron", 2), degree=2, backend="numpy")
    found = solution.integrate((w - exact) ** 2 * space.dx)
    assert found == pytest.approx(solution.error(exact, points=9) ** 2, rel=1e-3)


def test_each_time_with_its_rate_and_a_window_inside_cells():
    exact = (1 + x**2) * t
    equation = T.diff(t) - omega.laplacian(T) - (1 + x**2 - 2 * t)
    problem = wf.Problem(equation, T, time=t, boundary=sp.Eq(T, exact), initial=0)
    solution = wf.solve(problem, unit("triangle", 24), degree=2, t_span=(0, 1), steps=4)
    window = sp.Piecewise((1, x < 0.3), (0, True))
    for time in (0, 0.25, 0.6, 1):
        now = solution.at(time)
        found = now.integrate(sp.Matrix([t * T, T.diff(t), T.diff(t, x)]) * dx)
        assert found == pytest.approx([4 / 3 * time**2, 4 / 3, 1], abs=1e-9)
        assert now.integrate(window * T * dx) == pytest.approx(0.309 * time, rel=2e-3)


def test_a_part_keeps_the_whole_and_commutes_with_time():
    w, p = vector("w", x, y, t, size=2), sp.Function("p")(x, y, t)
    equations = [w.diff(t) - omega.laplacian(w) - sp.Matrix([1, 2]), p.diff(t) - w[1]]
    problem = wf.Problem(equations, [w, p], time=t, initial=[0, 0])
    solution = wf.solve(problem, unit("triangle", 2), t_span=(0, 1), steps=2)
    for part in (solution[w].at(0.3), solution.at(0.3)[p], solution[w][w[0]].at(0.3)):
        assert part.integrate((p + w[0]) * dx) == pytest.approx(0.09 + 0.3)
        assert part.derived(p * w[1])(0.2, 0.4) == pytest.approx(0.054)
    assert solution[w].at(0.3)[w[1]](0.5, 0.5) == pytest.approx(0.6)


def test_values_are_those_of_the_solve():
    mesh, problem = unit("triangle", 2), wf.Problem(u - k - omega.laplacian(u), u)
    field = wf.Space(mesh).interpolate(3)
    solution = wf.solve(problem, mesh, {k: field})
    field.values[:] = 7
    assert solution.integrate(k * dx) == pytest.approx(3)
    solutions = [wf.solve(problem, mesh, {k: lambda x, y: level + x}) for level in (1, 2)]  # noqa: B023
    assert solutions[1].integrate(k * dx) == pytest.approx(2.5)
    assert solutions[0].integrate(u * dx) == pytest.approx(1.5)
    with pytest.raises(wf.WeakformError, match="given for k no longer returns"):
        solutions[0].integrate(k * dx)


def test_a_solution_does_not_keep_the_one_before_it_alive():
    mesh, problem = unit("triangle", 2), wf.Problem(u - k - omega.laplacian(u), u)
    first = wf.solve(problem, mesh, {k: 1})
    second, first = wf.solve(problem, mesh, {k: first}), weakref.ref(first)
    assert first() is None and second.integrate(k * dx) == pytest.approx(1)


def test_loaded_and_unpickled(solution, tmp_path):
    solution.write(tmp_path / "a.npz")
    for copy in (wf.load_solution(tmp_path / "a.npz"), pickle.loads(pickle.dumps(solution))):
        assert copy.integrate(a * u * dx("half")) == pytest.approx(over_square(2 * EXACT, 0.5))
        with pytest.raises(wf.WeakformError, match="loaded.*does not hold its coefficients"):
            copy.integrate(k * dx)
        assert copy.integrate(k * dx, {k: a * x}) == pytest.approx(1)
        for call in (lambda s: s.reaction("left"), lambda s: s.sensitivity(u * dx)):
            with pytest.raises(wf.WeakformError, match="loaded or unpickled holds only values"):
                call(copy)


def test_a_stored_module():
    solver = wf.load(ROOT / "generated" / "poisson.py", backend="numpy")
    assert solver.solve(unit("triangle", 16)).integrate(u * dx) == pytest.approx(
        4 / np.pi**2, rel=1e-4
    )


@pytest.mark.parametrize(
    ("integral", "message"),
    [
        (u**2, r"integral u\(x, y\)\*\*2: there is no measure"),
        (u * dx + 1, "every term needs exactly one measure"),
        (sp.sqrt(u**2 * dx), "exactly one measure"),
        ((u * dx) / (1 * dx), "a ratio, a product or a power of integrals"),
        ((u * dx) ** 2 / (1 * dx), "a ratio, a product or a power of integrals"),
        ((u - (k * dx) / (1 * dx)) ** 2 * dx, "a ratio, a product or a power of integrals"),
        (v * dx, r"v\(x, y\).*v is not among the unknowns.*another problem"),
        (T * dx, r"u\(x, y, t\) is not this solution's unknown, u\(x, y\)"),
        (u * ds("rigth"), "no boundary 'rigth'. Did you mean 'right'"),
        (u * dx("whole"), "no region 'whole'"),
        (sp.Symbol("b") * dx, "no parameter 'b'"),
        (omega.dn(u) * dx, "normal exists only on the boundary"),
        (u.diff(x, 3) * dx, "too high an order"),
        (1 * wf.Domain(x, z).dx, "belongs to a domain other than"),
        (sp.Symbol("x", positive=True) * dx, "Two different objects are both called x"),
        ("u*dx", "Strings are not parsed"),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_bad_integrals(solution, integral, message):
    with pytest.raises(wf.WeakformError, match=message):
        solution.integrate(integral)


def test_bad_parameters_and_derivatives_that_the_elements_lack(solution):
    with pytest.raises(wf.WeakformError, match="a has its value from the solve"):
        solution.integrate(a * dx, {a: 1})
    with pytest.raises(wf.WeakformError, match="no parameter 'typo'"):
        solution.integrate(a * dx, {"typo": 1})
    with pytest.raises(wf.WeakformError, match="elements of degree 1 do not have it"):
        wf.solve(laplace(EXACT, 2), unit("triangle", 2)).integrate(omega.laplacian(u) * dx)
