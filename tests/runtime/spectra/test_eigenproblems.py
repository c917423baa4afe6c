"""Eigenvalues against closed forms and published values."""

import itertools

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, unit, vector, x, y, z
from scipy.optimize import brentq

import weakform as wf
from weakform.runtime.spectra import search

lam, a = sp.symbols("lambda a")
u, v, line = setting(1)
PI2 = np.pi**2


def laplace(dim, **options):
    u, _, omega = setting(dim)
    return wf.Problem(sp.Eq(-omega.laplacian(u), lam * u), u, eigenvalue=lam, **options)


def stress_of(w, omega, young=1, poisson=0.3):
    strain = (omega.grad(w) + omega.grad(w).T) / 2
    volume = poisson / (1 - 2 * poisson) * strain.trace() * sp.eye(len(w))
    return young / (1 + poisson) * (strain + volume)


def roots(f, count, step=0.05):
    changes = (k for k in itertools.count(1) if f(k * step) * f((k + 1) * step) < 0)
    return np.array([brentq(f, k * step, (k + 1) * step) for k in itertools.islice(changes, count)])


@pytest.mark.parametrize("cell", ["interval", "triangle", "quadrilateral", "tetrahedron"])
def test_dirichlet_modes_on_shuffled_meshes(cell, backend):
    mesh = scrambled(cell, 5 if cell == "tetrahedron" else 6)
    problem = laplace(mesh.dim, boundary=sp.Eq(setting(mesh.dim)[0], 0))
    modes = wf.solve(problem, mesh, degree=3, count=4, backend=backend)
    exact = sorted(sum(k**2 for k in ks) for ks in itertools.product(range(1, 5), repeat=mesh.dim))
    assert modes.eigenvalues == pytest.approx(PI2 * np.array(exact[:4]), rel=4e-3)
    assert modes.eigenvalues.dtype == float and max(modes.residuals) < 1e-12
    shape = sp.prod(sp.sqrt(2) * sp.sin(sp.pi * c) for c in (x, y, z)[: mesh.dim])
    assert modes.mode(0).error(shape) < 2e-3


@pytest.mark.parametrize("count", [7, 11, 17])
def test_a_multiple_eigenvalue_is_found_as_often_as_it_occurs(count):
    """On a grid of cubes the symmetry is exact, and so are the multiplicities 3 and 6."""
    u, _, omega = setting(3)
    modes = wf.solve(laplace(3, boundary=sp.Eq(u, 0)), unit("hexahedron", 9), count=count)
    angles = np.pi * np.arange(1, 9) / 9
    single = 6 * 81 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    exact = sorted(map(sum, itertools.product(single, repeat=3)))
    assert modes.eigenvalues == pytest.approx(exact[:count], rel=1e-10)
    mass = wf.assemble(
        wf.Form(u * setting(3)[1] * omega.dx, trial=u, test=setting(3)[1]), modes.mode(0).space
    )
    rows = np.array([modes.mode(k).values for k in range(count)])
    assert rows @ mass @ rows.T == pytest.approx(np.eye(count), abs=1e-9)


def test_copies_that_one_search_misses_are_found_by_the_next(monkeypatch):
    original, calls = search._largest, []

    def forgetful(*arguments):
        values, vectors = original(*arguments)
        calls.append(len(values))
        kept = np.unique(np.abs(values).round(9), return_index=True)[1]
        return values[kept], vectors[:, kept]

    monkeypatch.setattr(search, "_largest", forgetful)
    problem = laplace(2, boundary=sp.Eq(setting(2)[0], 0))
    modes = wf.solve(problem, unit("quadrilateral", 10), degree=3, count=4)
    assert modes.eigenvalues / PI2 == pytest.approx([2, 5, 5, 8], rel=1e-5) and len(calls) > 2


@pytest.mark.parametrize(("near", "expected"), [(30 * PI2, [25, 36, 16]), (9 * PI2, [9, 4, 16])])
def test_the_nearest_come_first(near, expected):
    modes = wf.solve(
        laplace(1, boundary=sp.Eq(u, 0)), unit("interval", 60), degree=6, count=3, near=near
    )
    assert modes.eigenvalues / PI2 == pytest.approx(expected, rel=1e-9)


def test_least_magnitude_on_both_sides_of_zero():
    problem = wf.Problem(
        u.diff(x, 2) + 13 * PI2 * u - lam * u, u, boundary=sp.Eq(u, 0), eigenvalue=lam
    )
    modes = wf.solve(problem, unit("interval", 60), degree=4, count=3)
    assert modes.eigenvalues / PI2 == pytest.approx([-3, 4, 9], rel=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_body_in_si_units_has_its_zero_modes(dim):
    omega, w = setting(dim)[2], vector("w", *(x, y, z)[:dim], size=dim)
    equation = omega.div(stress_of(w, omega, 2e11, 0)) + 7850 * lam * w
    mesh = unit(("quadrilateral", "hexahedron")[dim - 2], 3)
    mesh = wf.Mesh(mesh.points * 1e-3, mesh.cells)
    rigid = dim * (dim + 1) // 2
    modes = wf.solve(wf.Problem(equation, w, eigenvalue=lam), mesh, degree=3, count=30)
    unit_ = 2e11 / 7850 * PI2 / 1e-6
    assert np.abs(modes.eigenvalues[:rigid]).max() < 1e-10 * unit_ < 1e-9 * modes.eigenvalues[rigid]
    # With no lateral contraction, each axis has the mode of a rod.
    assert np.count_nonzero(np.abs(modes.eigenvalues / unit_ - 1) < 1e-4) >= dim


def test_stokes():
    """The first on the unit square is published; the pressure floats, and adds none."""
    (p, _, omega), w = setting(2), vector("w", x, y, size=2)
    equations = [sp.Eq(-omega.laplacian(w) + omega.grad(p), lam * w), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.zeros(2, 1)), eigenvalue=lam)
    for count in (3, 10):
        modes = wf.solve(problem, unit("quadrilateral", count), degree=[3, 2], count=3)
        assert modes.eigenvalues == pytest.approx(
            [52.344691168, 92.124393972, 92.124393972], rel=2e-2 if count == 3 else 1e-5
        )
        assert modes.mode(0).integrate(w.dot(w) * omega.dx) == pytest.approx(1)


def test_buckling_whose_second_matrix_is_no_mass():
    """A clamped column as Timoshenko has it: Engesser's formula gives the load."""
    turn, shear = sp.Function("phi")(x), 1000
    equations = [
        line.div(shear * (u.diff(x) - turn) - lam * u.diff(x)),
        turn.diff(x, 2) + shear * (u.diff(x) - turn),
    ]
    problem = wf.Problem(
        equations, [u, turn], boundary=[sp.Eq(u, 0), sp.Eq(turn, 0)], eigenvalue=lam
    )
    found = wf.solve(problem, unit("interval", 40), degree=4, count=1).eigenvalues
    assert found == pytest.approx([4 * PI2 / (1 + 4 * PI2 / shear)], rel=1e-8)


def test_the_eigenvalue_in_a_condition():
    tip = {"left": sp.Eq(u, 0), "right": sp.Eq(u.diff(x), lam * u)}
    found = wf.solve(laplace(1, boundary=tip), unit("interval", 50), degree=4, count=3).eigenvalues
    assert found == pytest.approx(roots(lambda k: np.cos(k) - k * np.sin(k), 3) ** 2, rel=1e-9)
    w, _, omega = setting(2)
    steklov = wf.Problem(
        omega.laplacian(w), w, boundary=sp.Eq(omega.dn(w), lam * w), eigenvalue=lam
    )
    found = wf.solve(steklov, wf.mesh.disk(12, curved=True), degree=2, count=5).eigenvalues
    assert found == pytest.approx([0, 1, 1, 2, 2], abs=1e-4)


def test_no_more_than_exist():
    problem = wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(line.dn(u), lam * u), eigenvalue=lam)
    assert wf.solve(problem, unit("interval", 9)).eigenvalues == pytest.approx([0, 2], abs=1e-10)
    with pytest.raises(wf.WeakformError, match="only 2 eigenvalues"):
        wf.solve(problem, unit("interval", 9), count=3)


@pytest.mark.parametrize("cells", [12, 80])
def test_unsymmetric_and_complex(cells):
    mesh, k = unit("interval", cells), np.array([1, 2, 3])

    def solved(left, **options):
        problem = wf.Problem(sp.Eq(left, lam * u), u, eigenvalue=lam, **options)
        return wf.solve(problem, mesh, degree=6, count=3)

    drift = solved(-u.diff(x, 2) + 4 * u.diff(x), boundary=sp.Eq(u, 0)).eigenvalues
    assert drift.dtype == float and drift == pytest.approx(4 + PI2 * k**2)
    lossy = solved(-(1 + 2 * sp.I) * u.diff(x, 2), boundary=sp.Eq(u, 0)).eigenvalues
    assert lossy == pytest.approx((1 + 2j) * PI2 * k**2)
    ring = solved(-u.diff(x, 2) + 3 * u.diff(x), boundary={"left": sp.Eq(u, u.subs(x, 1))})
    assert ring.eigenvalues == pytest.approx(
        [0, 4 * PI2 + 6j * np.pi, 4 * PI2 - 6j * np.pi], abs=1e-6
    )
    mode = ring.mode(1)
    assert mode(0.25) / mode(0) == pytest.approx(1j) and mode.integrate(
        lam * abs(u) ** 2 * line.dx
    ) == pytest.approx(ring.eigenvalues[1])


def test_eigenvalues_that_rounding_moves_are_warned_of():
    left = -u.diff(x, 2) + 150 * u.diff(x)
    problem = wf.Problem(sp.Eq(left, lam * u), u, boundary=sp.Eq(u, 0), eigenvalue=lam)
    with pytest.warns(wf.WeakformWarning, match="rounding moves it"):
        wf.solve(problem, unit("interval", 100), degree=4)


@pytest.mark.parametrize("cells", [10, 90])
def test_powers_and_polynomials(cells):
    mesh, options = unit("interval", cells), {"boundary": sp.Eq(u, 0), "eigenvalue": lam}
    square = wf.Problem(u.diff(x, 2) + lam**2 * u, u, **options)
    assert wf.solve(square, mesh, degree=6, count=2, near=7).eigenvalues == pytest.approx(
        [2 * np.pi, 3 * np.pi]
    )
    damped = wf.Problem(sp.Eq(lam**2 * u + 2 * lam * u, u.diff(x, 2)), u, **options)
    found = wf.solve(damped, mesh, degree=6, count=4).eigenvalues
    assert found == pytest.approx(
        [-1 + s * 1j * np.sqrt(k**2 * PI2 - 1) for k in (1, 2) for s in (1, -1)]
    )
    found = wf.solve(damped, mesh, degree=6, count=1, near=9j).eigenvalues
    assert found == pytest.approx([-1 + 1j * np.sqrt(9 * PI2 - 1)])


def test_a_weak_form_and_a_stored_module(tmp_path):
    form = sp.Eq(a * u.diff(x) * v.diff(x) * line.dx, lam * u * v * line.dx)
    wf.generate(wf.Problem(form, u, test=v, eigenvalue=lam), "interval", 5).write(tmp_path / "m.py")
    modes = wf.load(tmp_path / "m.py").solve(unit("interval", 10), {"a": 2}, count=3)
    assert modes.eigenvalues == pytest.approx([0, 2 * PI2, 8 * PI2], abs=1e-7)
    modes.write(tmp_path / "modes.npz")
    assert wf.load_solution(tmp_path / "modes.npz")["u_mode1"](0) ** 2 == pytest.approx(2)


def test_derivatives_and_reactions():
    problem = wf.Problem(
        sp.Eq(-u.diff(x, 2) + a * x * u, lam * u), u, boundary=sp.Eq(u, 0), eigenvalue=lam
    )
    mode = wf.solve(problem, unit("interval", 20), {a: 0}, degree=5).mode(0)
    assert mode.sensitivity(lam) == pytest.approx({"a": 0.5})
    assert mode.reaction("left") == pytest.approx(-np.sqrt(2) * np.pi)
    # First-order perturbation theory, summed: the polarisability of a particle in a box.
    assert mode.sensitivity(x * u**2 * line.dx)["a"] == pytest.approx(-(15 - PI2) / (24 * PI2**2))
    twins = wf.solve(laplace(2), unit("quadrilateral", 4), degree=2, count=2)
    with pytest.raises(wf.WeakformError, match="multiple"):
        twins.mode(1).sensitivity(lam)


@pytest.mark.parametrize(
    ("equation", "boundary", "message"),
    [
        (u.diff(x, 2) + sp.exp(lam) * u, None, r"lambda stands in exp\(lambda\)"),
        (u.diff(x, 2) + u / (lam - 1), None, r"1/\(lambda - 1\)"),
        (u.diff(x, 2) + sp.conjugate(lam) * u, None, "conjugate"),
        (u.diff(x, 2) + sp.Function("q")(x, lam) * u, None, r"q\(x, lambda\)"),
        (u.diff(x, 2) + lam * u**3, None, "linear in its unknown"),
        (u.diff(x, 2) + lam * u + 1, None, "Leave out sources"),
        (u.diff(x, 2) + lam * u, sp.Eq(u, 1), "must be zero"),
        (u.diff(x, 2) + u, None, "lambda"),
        (u.diff(x, 2) + lam * u, {"left": sp.Eq(u, lam * u.subs(x, 1))}, "lambda stands in"),
    ],
)
def test_what_is_no_eigenproblem_is_refused(equation, boundary, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.Problem(equation, u, boundary=boundary, eigenvalue=lam)


def test_options_that_do_not_apply():
    mesh, q = unit("interval", 4), sp.Function("q")(x)
    weighted = wf.Problem(u.diff(x, 2) + (lam + q) * u, u, eigenvalue=lam)
    for call, message in [
        (lambda: wf.solve(laplace(1), mesh, {lam: 1}), "is the eigenvalue"),
        (lambda: wf.solve(weighted, mesh, {q: lam * x}), "is the eigenvalue"),
        (lambda: wf.solve(laplace(1), mesh, guess=1), "is an eigenproblem"),
        (lambda: wf.solve(wf.Problem(u - 1, u), mesh, count=2), "no eigenvalue="),
        (lambda: wf.solve(laplace(1), mesh, count=2).mode(2), "There are 2 modes"),
        (lambda: wf.solve(laplace(1), mesh, near="low"), "near must be"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            call()


def test_a_free_beam_whose_moment_vanishes_in_the_rigid_modes():
    u, moment, _ = setting(1)
    free = [sp.Eq(moment, 0), sp.Eq(moment.diff(x), 0)]
    equations = [moment.diff(x, 2) - lam * u, u.diff(x, 2) - moment]
    beam = wf.Problem(equations, [u, moment], boundary=free, eigenvalue=lam)
    found = wf.solve(beam, unit("interval", 16), degree=4, count=3).eigenvalues
    assert found == pytest.approx([0, 0, 4.730040744862704**4], abs=1e-5)


def test_a_potential_that_floats_adds_no_mode():
    u, potential, _ = setting(1)
    equations = [(u + 2 * potential).diff(x, 2) + lam * u, (2 * u - potential).diff(x, 2)]
    rod = wf.Problem(equations, [u, potential], eigenvalue=lam)
    found = wf.solve(rod, unit("interval", 16), degree=4, count=3).eigenvalues
    assert found / np.pi**2 == pytest.approx([0, 5, 20], abs=1e-7)
