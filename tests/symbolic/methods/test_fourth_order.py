"""Beams and plates, by C0 interior penalty."""

import numpy as np
import pytest
import sympy as sp
from samples import HALF, reordered, scrambled, setting, t, unit, x, y

import weakform as wf

u, _, omega = setting(2)
w, _, line = setting(1)
L, lam = omega.laplacian, sp.Symbol("lam")
CLAMPED, SUPPORTED = [sp.Eq(u, 0), sp.Eq(omega.dn(u), 0)], [sp.Eq(u, 0), sp.Eq(L(u), 0)]
GUIDED = [sp.Eq(omega.dn(u), 0), sp.Eq(omega.dn(L(u)), 0)]
ROOT, TIP = [sp.Eq(w, 0), sp.Eq(w.diff(x), 0)], [sp.Eq(w.diff(x, 2), 0), sp.Eq(w.diff(x, 3), 0)]


def kirchhoff(ratio):
    hessian = omega.grad(omega.grad(u))
    return omega.div(omega.div((1 - ratio) * hessian + ratio * hessian.trace() * sp.eye(2)))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(
    ("boundary", "centre"),
    [(CLAMPED, 0.00126532), (SUPPORTED, 0.00406235), (CLAMPED[0], 0.00406235)],
)
def test_the_square_plate_of_timoshenko(boundary, centre, cell):
    problem = wf.Problem(sp.Eq(L(L(u)), 1), u, boundary=boundary)
    solution = wf.solve(problem, scrambled(cell, 12), degree=4, backend="numpy")
    assert solution(0.5, 0.5) == pytest.approx(centre, rel=1e-5)
    assert solution.reaction(omega.ds) == pytest.approx(-1, rel=1e-8)


@pytest.mark.parametrize("written", ["moment", "conditions"])
def test_free_edges_feel_poissons_ratio(written):
    """Two sides supported and two free, with ν = 0.3: Timoshenko's 0.01309 and 0.01501."""
    boundary = {("left", "right"): SUPPORTED[0]}
    if written == "conditions":
        moment, shear = u.diff(y, 2) + 0.3 * u.diff(x, 2), u.diff(y, 3) + 1.7 * u.diff(y, x, 2)
        boundary["bottom", "top"] = [moment, shear]
    problem = wf.Problem(
        (kirchhoff(0.3) if written == "moment" else L(L(u))) - 1, u, boundary=boundary
    )
    solution = wf.solve(problem, scrambled("triangle", 10), degree=3, backend="numpy")
    assert solution(0.5, [0.5, 0]) == pytest.approx([0.01309, 0.01501], abs=1e-5)


def test_a_quarter_of_the_plate_between_planes_of_symmetry():
    mesh = scrambled("triangle", 6)
    mesh = wf.Mesh(mesh.points / 2, mesh.cells, boundaries=mesh.boundaries)
    boundary = {("left", "bottom"): CLAMPED, ("right", "top"): GUIDED}
    solution = wf.solve(
        wf.Problem(L(L(u)) - 1, u, boundary=boundary), mesh, degree=4, backend="numpy"
    )
    assert solution(0.5, 0.5) == pytest.approx(0.00126532, rel=2e-5)


def test_an_inner_corner_does_not_give_the_solution_of_two_poisson_problems():
    mesh, moment = reordered(wf.mesh.lshape(12)), sp.Function("m")(x, y)
    plate = wf.solve(
        wf.Problem(L(L(u)) - 1, u, boundary=SUPPORTED), mesh, degree=3, backend="numpy"
    )
    both = wf.Problem([L(u) - moment, L(moment) - 1], [u, moment], boundary=[u, moment])
    split = wf.solve(both, mesh, degree=3)[u]
    assert 0 < plate.values.max() < 0.6 * split.values.max()


def test_round_plates_and_the_paradox_of_babuska():
    """A supported disk sinks by (5 + ν) / (64 (1 + ν)) at its centre, and a clamped one by 1/64."""
    curved, options = reordered(wf.mesh.disk(4, curved=True)), {"degree": 3, "backend": "numpy"}
    supported = wf.Problem(kirchhoff(0.3) - 1, u, boundary=SUPPORTED[0])
    assert wf.solve(supported, curved, **options)(0, 0) == pytest.approx(5.3 / 64 / 1.3, rel=5e-3)
    for boundary, centre in ((CLAMPED, 1 / 64), (SUPPORTED, 3 / 64)):
        solution = wf.solve(wf.Problem(L(L(u)) - 1, u, boundary=boundary), curved, **options)
        assert solution(0, 0) == pytest.approx(centre, rel=5e-3)
    with pytest.warns(wf.WeakformWarning, match="Babuška.*curved cells"):
        wf.solve(supported, wf.mesh.disk(3), **options)
    # The slope of J₁ vanishes at 1.8412.
    guided = wf.Problem(L(L(u)) - lam**4 * u, u, boundary=GUIDED, eigenvalue=lam)
    assert wf.solve(guided, curved, count=2, **options).eigenvalues[1] == pytest.approx(
        1.8412, rel=1e-3
    )


@pytest.mark.parametrize("tip", [TIP, []], ids=["given", "natural"])
def test_modes_of_a_cantilever_and_the_load_of_a_column(tip):
    boundary = {"left": ROOT} | ({"right": tip} if tip else {})
    problem = wf.Problem(sp.Eq(w.diff(x, 4), lam**4 * w), w, eigenvalue=lam, boundary=boundary)
    modes = wf.solve(problem, scrambled("interval", 200), degree=3, count=3)
    assert modes.eigenvalues == pytest.approx([1.87510407, 4.69409113, 7.85475744], abs=1e-8)
    column = wf.Problem(sp.Eq(w.diff(x, 4), -lam * w.diff(x, 2)), w, eigenvalue=lam, boundary=ROOT)
    buckling = wf.solve(column, scrambled("interval", 30), degree=4, count=1)
    assert buckling.eigenvalues == pytest.approx([4 * np.pi**2], rel=1e-8)


def test_many_cells_keep_their_digits_or_say_so():
    problem = wf.Problem(w.diff(x, 4) - 1, w, boundary={"left": ROOT})
    assert wf.solve(problem, scrambled("interval", 300), degree=3)(1) == pytest.approx(
        1 / 8, rel=1e-10
    )
    with pytest.raises(wf.WeakformError, match="cells are too many"):
        wf.solve(problem, unit("interval", 5000), degree=3)
    modal = wf.Problem(w.diff(x, 4) - lam * w, w, boundary={"left": ROOT}, eigenvalue=lam)
    with pytest.warns(wf.WeakformWarning, match="Rounding errors may have changed the eigenvalue"):
        wf.solve(modal, unit("interval", 5000), degree=3, count=2)


def test_a_stepped_beam_in_si_units_under_end_and_point_loads():
    """By Castigliano's theorem."""
    stiffness, given = sp.Function("EI")(x), {"a": 2e9, "b": 2e3}
    mesh = scrambled("interval", 8, jitter=0).with_region("a", x < HALF).with_region("b", x > HALF)
    moment, tip = stiffness * w.diff(x, 2), 50 * (7 / 24 / 2e9 + 1 / 24 / 2e3)
    loaded = {"left": ROOT, "right": [sp.Eq(moment, 0), sp.Eq(moment.diff(x), -50)]}
    step = sp.Piecewise((2e9, x < HALF), (2e3, True)) * w.diff(x, 2)
    point = line.laplacian(step) - 50 * sp.DiracDelta(x - 1)
    for problem, parameters in (
        (wf.Problem(moment.diff(x, 2), w, boundary=loaded), {stiffness: given}),
        (wf.Problem(point, w, boundary={"left": ROOT}), {}),
    ):
        assert wf.solve(problem, mesh, parameters, degree=3)(1) == pytest.approx(tip, rel=1e-9)


@pytest.mark.parametrize(("degree", "expected"), [(2, 2), (3, 4)])
def test_verify_with_lower_complex_and_nonlinear_terms(degree, expected):
    equation = (
        ((1 + x) * w.diff(x, 2)).diff(x, 2) + w.diff(x, 3) / 5 - w.diff(x, 2) + sp.I * w + w**3
    )
    boundary = {
        "left": [w, sp.Eq(w.diff(x, 2), w.diff(x))],
        "right": [w.diff(x), sp.Eq(w.diff(x, 3), w)],
    }
    report = wf.verify(wf.Problem(equation, w, boundary=boundary), degree=degree, backend="numpy")
    assert report.passed and report.tables[0].expected["L2"] == expected


def test_verify_with_another_kind_of_edge_on_each_side():
    free = [u.diff(x, 2) + 0.3 * u.diff(y, 2), u.diff(x, 3) + 1.7 * u.diff(x, y, 2)]
    boundary = {"left": CLAMPED, "top": SUPPORTED, "bottom": GUIDED, "right": free}
    problem = wf.Problem(L(L(u)) - L(u), u, boundary=boundary)
    assert wf.verify(problem, degree=3, mesh=scrambled("triangle", 2), backend="numpy").passed


def test_a_cube():
    u, _, space = setting(3)
    exact, twice = x**2 * y + y * sp.Symbol("z") ** 2, space.laplacian(space.laplacian(u))
    problem = wf.Problem(twice, u, boundary=[u - exact, space.dn(u - exact)])
    assert (
        wf.solve(problem, scrambled("tetrahedron", 2), degree=3, backend="numpy").error(exact)
        < 1e-11
    )


def test_in_time_periodic_damped_and_backward():
    u, wave = setting(1, t)[0], sp.sin(2 * sp.pi * x)
    periodic, mesh = {"left": sp.Eq(u, u.subs(x, x + 1))}, scrambled("interval", 12)
    growing = u.diff(t) + (u.diff(x, 4) / 100 + u.diff(x, 2)) / 10
    rate = (4 * sp.pi**2 - 16 * sp.pi**4 / 100) / 10
    run = wf.solve(
        wf.Problem(growing, u, time=t, initial=wave, boundary=periodic),
        mesh,
        degree=4,
        t_span=(0, 0.5),
    )
    assert run.error(wave * sp.exp(rate * t)) < 1e-4
    # Critically damped, by Kelvin and Voigt.
    moment, shape = u.diff(x, 2) + 2 / sp.pi**2 * u.diff(x, 2, t), sp.sin(sp.pi * x)
    beam = wf.Problem(
        u.diff(t, 2) + moment.diff(x, 2), u, time=t, initial=shape, boundary=[u, u.diff(x, 2)]
    )
    run = wf.solve(beam, mesh, degree=4, t_span=(0, 0.2), steps=20)
    assert run.error(shape * (1 + sp.pi**2 * t) * sp.exp(-(sp.pi**2) * t)) < 1e-5
    backward = wf.Problem(u.diff(t) - u.diff(x, 4), u, time=t, initial=wave, boundary=periodic)
    with pytest.raises((wf.WeakformError, wf.WeakformWarning), match="(?i)backward|ill-posed"):
        wf.solve(backward, mesh, degree=3, t_span=(0, 1), steps=2)


def test_cahn_and_hilliard_as_one_equation_keep_their_mass():
    c = setting(2, t)[0]
    equation = c.diff(t) - L(c**3 - c - L(c) / 100)
    start = sp.cos(sp.pi * x) * sp.cos(sp.pi * y) / 2 + 0.1
    problem = wf.Problem(equation, c, time=t, initial=start, boundary=[omega.dn(c), omega.dn(L(c))])
    run = wf.solve(
        problem, scrambled("triangle", 8), degree=2, t_span=(0, 0.1), steps=10, backend="numpy"
    )
    energy = ((c**2 - 1) ** 2 / 4 + wf.inner(omega.grad(c), omega.grad(c)) / 200) * omega.dx
    assert run.integrate(c * omega.dx) == pytest.approx(
        run.at(0).integrate(c * omega.dx), abs=1e-10
    )
    assert run.integrate(energy) < 0.9 * run.at(0).integrate(energy)


def test_what_is_unsuitable_or_open():
    mesh, plate = unit("triangle", 2), wf.Problem(L(L(u)) - 1, u, boundary=CLAMPED)
    step = sp.Piecewise((1, x < HALF), (2, True))
    for action, message in [
        (lambda: wf.solve(plate, mesh), "fourth order, which P1 cannot carry. Use degree=2"),
        (lambda: wf.solve(plate, mesh, element="DG2"), "DG2 cannot carry"),
        (lambda: wf.adapt(plate, mesh, degree=2, tol=1), "adapt is not supported at fourth order"),
        (lambda: wf.Problem(w.diff(x, 4), w, boundary=[w, TIP[1]]), "two conditions to a boundary"),
        (lambda: wf.Problem(w.diff(x, 4), w, boundary=[*ROOT, TIP[0]]), "two conditions"),
        (lambda: wf.Problem(L(L(u)), u, boundary=[L(u), GUIDED[1]]), "harmonic functions free"),
        (lambda: wf.Problem(step * w.diff(x, 4), w), "jumps in front of u_xxxx"),
        (lambda: wf.Problem(w.diff(x, 6), w), "order 6 is not supported"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            action()
    with pytest.warns(wf.WeakformWarning, match="free edge.*Poisson's ratio"):
        wf.solve(wf.Problem(L(L(u)) - 1, u, boundary={"left": CLAMPED}), mesh, degree=2)


def test_a_curved_support_needs_poissons_ratio():
    problem = wf.Problem(L(L(u)) - 1, u, boundary=SUPPORTED[0])
    with pytest.warns(wf.WeakformWarning, match="not straight.*Poisson's ratio"):
        wf.solve(problem, wf.mesh.disk(2, curved=True), degree=3, backend="numpy")
