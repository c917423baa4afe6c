"""Each unknown and each equation is judged on its own scale, and lost digits are reported."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, vector, x, y
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.sparse.linalg import cg, spsolve

import weakform as wf

u, _, line = setting(1)
U, _, plane = setting(2)
ut, Ut = setting(1, t)[0], setting(2, t)[0]
w, W, wt = (sp.Function("w")(*arguments) for arguments in ((x,), (x, y), (x, t)))
s, k, B, V = sp.symbols("s k B V")
SCHEMES = [wf.Radau(), wf.Theta(1), wf.Theta(0.5, rannacher=2)]


@cache
def generated(problem, cell="interval", degree=1):
    return wf.generate(problem, cell, degree, backend="numpy")


@cache
def cubic_middle():
    """w(1/2) for w'' = 200 w³ with ends 1, from the first integral w'² = 100 (w⁴ - m⁴)."""

    def half_width(m):
        def integrand(v):
            return 0.1 / np.sqrt((v + m) * (v * v + m * m))

        return quad(integrand, m, 1, weight="alg", wvar=(-0.5, 0))[0]

    return brentq(lambda m: half_width(m) - 0.5, 0.1, 0.9)


BESIDE = wf.Problem(
    [u.diff(x, 2), w.diff(x, 2) - 200 * (w - B) ** 3 / s**2],
    [u, w],
    boundary=[sp.Eq(u, V), sp.Eq(w, B + s)],
)


@pytest.mark.parametrize(
    ("size", "other", "offset", "cells"),
    [(1e-6, 1e4, 0, 40), (1e-20, 1e9, 0, 40), (1e9, 1e-9, 0, 40), (1e-6, 0, 300, 400)],
)
def test_newton_beside_another_unknown_or_an_offset(size, other, offset, cells):
    given = {s: size, V: other, B: offset}
    found = generated(BESIDE, degree=2).solve(unit("interval", cells), given)[w](0.5)
    assert (found - offset) / size == pytest.approx(cubic_middle(), abs=2e-5)


HARMONIC = wf.Problem(
    [plane.laplacian(U), k * plane.laplacian(W)],
    [U, W],
    boundary=[sp.Eq(U, 1e7 * (x**2 - y**2)), sp.Eq(W, B + s * x * y)],
)


@pytest.mark.parametrize("method", ["banded", "direct", "amg", lambda a, b: cg(a, b)[0]])
def test_linear_solvers_see_a_small_block_and_an_offset(method):
    solver, mesh = generated(HARMONIC, "triangle", 2), scrambled("triangle", 9)
    for factor, offset, size, error in ((1, 0, 1e-9, 1e-9), (1e-18, 300, 1e-6, 3e-5)):
        found = solver.solve(mesh, {k: factor, B: offset, s: size}, linear_solver=method)
        assert (found[W](0.3, 0.4) - offset) / size == pytest.approx(0.12, abs=error)
        assert found[U](0.3, 0.4) == pytest.approx(-0.07e7, rel=1e-9)


K = sp.Function("K")(x, y)
LAYERS = wf.Problem(
    plane.div(K * plane.grad(U)), U, boundary={"left": sp.Eq(U, 1), "right": sp.Eq(U, 0)}
)


@pytest.mark.parametrize("method", ["banded", "direct", "amg"])
def test_contrast_within_one_unknown(method, capfd):
    def solve(conductivity):
        solver = generated(LAYERS, "triangle")
        return solver.solve(unit("triangle", 30), {K: conductivity}, linear_solver=method)

    assert solve(lambda x, y: np.where(x < 0.5, 1e12, 1))(0.7, 0.5) == pytest.approx(0.6, abs=1e-9)
    assert solve(1e-18)(0.7, 0.5) == pytest.approx(0.3, abs=1e-9)
    assert capfd.readouterr().out == ""
    with pytest.warns(wf.WeakformWarning, match="Rounding errors may have changed u"):
        solution = solve(lambda x, y: np.where(abs(x - 0.5) < 0.2, 3e10, 1))
    assert "Rounding" in solution.notes[0]


def test_an_inclusion_that_rounding_sets_free_is_refused():
    inclusion = {K: lambda x, y: np.where(abs(x - 0.5) < 0.2, 1.1e14, 1)}
    with pytest.raises(wf.WeakformError, match="orders of magnitude apart"):
        generated(LAYERS, "triangle").solve(unit("triangle", 10), inclusion)


THERMAL = 0.0257


@pytest.mark.parametrize(
    "charge",
    [
        lambda v: 2 * sp.sinh(v),
        lambda v: sp.exp(v) - 1,
        # Neutral at zero but for the rounding of 3 * 0.1.
        lambda v: 3 * 0.1 * sp.exp(v) - 0.3 * sp.exp(-3 * v),
    ],
)
def test_poisson_boltzmann_at_zero_volts(charge):
    def equation(potential):
        return -7e-10 * potential.diff(x, 2) + 964850 * charge(potential / THERMAL)

    mesh = wf.mesh.interval(0, 1e-7, 50)
    solver = generated(wf.Problem(equation(u), u, boundary={"left": sp.Eq(u, V)}), degree=2)
    for options in ({}, {"guess": 1}, {"guess": 1e-12}, {"continuation": {V: 0.1}}):
        assert np.abs(solver.solve(mesh, {V: 0}, **options).values).max() < 1e-15 * THERMAL
    walked = solver.solve(mesh, {V: 0.05}, continuation={V: 0})
    assert walked.values == pytest.approx(solver.solve(mesh, {V: 0.05}).values, abs=1e-12)
    relaxing = wf.Problem(ut.diff(t) + equation(ut), ut, time=t, initial=0.01)
    found = generated(relaxing).solve(mesh, t_span=(0, 1e-5), steps=30)
    assert np.abs(found.values).max() < 1e-15 * THERMAL


@pytest.mark.parametrize("height", [1, 1e9])
def test_zero_as_a_multiple_root(height):
    for problem in (
        wf.Problem(line.div(u.diff(x) ** 3), u, boundary=sp.Eq(u, 0)),
        wf.Problem(u**3 - u.diff(x, 2), u),
    ):
        found = generated(problem).solve(unit("interval", 6), guess=height * x * (1 - x))
        assert not found.values.any()


def test_a_tiny_solution_is_not_taken_for_zero():
    problem = wf.Problem(u**3 - u.diff(x, 2) - 8e-30, u, boundary=sp.Eq(u, 0))
    found = generated(problem).solve(unit("interval", 4), guess=1)
    assert found(0.5) / 1e-30 == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("timed", [False, True])
def test_components_that_are_zero_but_for_rounding(timed):
    q, p = vector("q", x, y, *[t] * timed, size=2), sp.Function("p")(x, y, *[t] * timed)
    momentum = q.diff(t) - s * plane.laplacian(q) + plane.grad(p) + plane.grad(q) * q
    shear = sp.Matrix([s * y, 0])
    options = {"time": t, "initial": [shear, None]} if timed else {}
    problem = wf.Problem([momentum, plane.div(q)], [q, p], boundary=sp.Eq(q, shear), **options)
    for speed in (1e-9, 1e9):
        span = {"t_span": (0, 1 / speed), "steps": 3} if timed else {}
        flow = generated(problem, "triangle", (2, 1)).solve(unit("triangle", 3), {s: speed}, **span)
        assert flow[q](0.3, 0.4) / speed == pytest.approx([0.4, 0], abs=1e-12)


def test_the_first_guess_finds_its_own_height():
    problem = wf.Problem(u.diff(x, 2) + 32 * s, u, boundary=sp.Eq(-line.dn(u), u**4 / s**3))
    for size in (1e-12, 1e12):
        assert generated(problem).solve(unit("interval", 4), {s: size})(0) / size == pytest.approx(
            2
        )


@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_an_obstacle_beside_an_offset(side, sign):
    ends = sp.Eq(u, 300 + sign * 4e-6 / 9)
    problem = wf.Problem(u.diff(x, 2) - sign * 2e-6, u, boundary=ends, **{side: 300})
    solution = generated(problem).solve(wf.mesh.interval(-1, 1, 600))
    assert (solution.contact == (np.abs(solution.space.points[:, 0]) < 1 / 3 + 1e-9)).all()


def test_an_old_matrix_that_is_far_too_large_does_not_freeze_the_steps():
    conductivity = sp.Piecewise((1e14, t < 0.45), (1, True))
    equation = Ut.diff(t) - plane.div(conductivity * plane.grad(Ut)) - 8
    problem = wf.Problem(
        equation, Ut, time=t, initial=1, boundary={("left", "right"): sp.Eq(Ut, 1)}
    )
    found = generated(problem, "triangle", 2).solve(
        unit("triangle", 2), t_span=(0, 3), steps=30, scheme=wf.Theta(1)
    )
    assert found(0.5, 0.5) == pytest.approx(2, abs=1e-6)


WIRE = wf.Problem(
    ut.diff(t) - 1e-4 * ut.diff(x, 2) + k * ut, ut, time=t, initial=300 + 10 * sp.cos(sp.pi * x / s)
)


@pytest.mark.parametrize("length", [1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_the_mean_is_kept_at_a_huge_fourier_number(scheme, length):
    solver, mesh = generated(WIRE), wf.mesh.interval(0, length, 20)
    options = {"t_span": (0, 1), "steps": 10, "scheme": scheme}
    assert solver.solve(mesh, {s: length, k: 0}, **options).values == pytest.approx(300, rel=1e-9)
    # Each scheme on u' = -u, where the reaction is lost beside the diffusion.
    factor = [np.exp(-1), 1.1**-10, 1.05**-4 * (0.95 / 1.05) ** 8][SCHEMES.index(scheme)]
    found = solver.solve(mesh, {s: length, k: 1}, **options)
    assert found.values == pytest.approx(300 * factor, rel=1e-8)


@pytest.mark.parametrize("method", ["direct", "amg"])
def test_a_huge_fourier_number_in_the_plane(method):
    problem = wf.Problem(Ut.diff(t) - 1e14 * plane.laplacian(Ut) - 1, Ut, time=t, initial=x)
    found = generated(problem, "triangle").solve(
        scrambled("triangle", 25), t_span=(0, 1), steps=3, linear_solver=method
    )
    assert found.values == pytest.approx(1.5, rel=1e-9)


def test_exchange_between_two_unknowns():
    equations = [
        ut.diff(t) - k * ut.diff(x, 2) + s * (ut - wt),
        wt.diff(t) - wt.diff(x, 2) - s * (ut - wt),
    ]
    solver = generated(wf.Problem(equations, [ut, wt], time=t, initial=[1 + x, 0]))
    mesh, options = unit("interval", 20), {"t_span": (0, 1), "steps": 20}
    found = solver.solve(mesh, {k: 1e15, s: 1}, **options)
    assert found[ut].values == pytest.approx(0.75 * (1 + np.exp(-2)), rel=1e-8)
    with pytest.warns(wf.WeakformWarning, match="Rounding.*reaction rates"):
        solver.solve(mesh, {k: 1, s: 1e14}, **options)


def test_a_mean_that_cannot_be_kept_is_reported():
    equation = ut.diff(t) - k * (1 + t) * ut.diff(x, 2)
    solver = generated(wf.Problem(equation, ut, time=t, initial=x))
    with pytest.warns(wf.WeakformWarning, match="Rounding.*Fourier"):
        solver.solve(unit("interval", 20), {k: 1e11}, t_span=(0, 1), steps=10)
    found = solver.solve(unit("interval", 20), {k: 1e5}, t_span=(0, 1), steps=10)
    assert found.values == pytest.approx(0.5, abs=1e-7)


LEAK = wf.Problem(plane.laplacian(U), U, boundary=sp.Eq(plane.dn(U), k * (300 - U)))


@pytest.mark.parametrize("method", ["direct", "amg", spsolve])
def test_a_tiny_robin_coefficient(method):
    solver, mesh = generated(LEAK, "triangle"), scrambled("triangle", 12)
    assert solver.solve(mesh, {k: 1e-6}, linear_solver=method).values == pytest.approx(300)
    with pytest.warns(wf.WeakformWarning, match="Rounding.*Robin"):
        solver.solve(mesh, {k: 1e-10}, linear_solver=method)


def test_a_reaction_that_is_lost_in_rounding():
    problem = wf.Problem(k * (u - 5) - u.diff(x, 2) - sp.cos(sp.pi * x), u)
    for rate, lost in ((1e-14, True), (0, False)):
        with pytest.warns(wf.WeakformWarning) as caught:
            generated(problem).solve(unit("interval", 20), {k: rate})
        assert any("level of u" in str(warning.message) for warning in caught) == lost
