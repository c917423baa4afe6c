"""Large problems by default steps, against dense exponentials and closed forms."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, spy, t, twice, x, y
from scipy import linalg

import weakform as wf
from weakform.mesh.communicator import Communicator
from weakform.runtime.equations.system import System
from weakform.runtime.stepping import exponential
from weakform.runtime.stepping.radau import RadauStepper
from weakform.runtime.stepping.subspace import MOST_VECTORS, Span, Subspace

u, _, omega = setting(2, t)
w = sp.Function("w")(x, y, t)
MESH = scrambled("triangle", 10)
BUMP, RATE, SPREAD = x * (1 - x) ** 3 * y * (1 - y), u.diff(t), omega.laplacian(u)
COLD, LEFT = sp.Eq(u, 0), x < sp.Rational(1, 2)


@pytest.fixture(autouse=True)
def on_small_meshes(monkeypatch):
    """So that the matrices can be dense in the reference."""
    monkeypatch.setattr(exponential, "_LARGE", 0)


def problem(equation, boundary=COLD, initial=0, unknown=u):
    return wf.Problem(equation, unknown, time=t, boundary=boundary, initial=initial)


CASES = {
    "rough start": (problem(RATE - SPREAD, initial=1), 0.1),
    "to rest": (problem(RATE - SPREAD - 1), 1e4),
    "barely begun": (problem(RATE - SPREAD - BUMP), 1e-6),
    "fading": (problem(RATE - SPREAD, initial=sp.sin(4 * sp.pi * x) * sp.sin(3 * sp.pi * y)), 0.04),
    "insulated": (problem(RATE - SPREAD - x, {}, sp.Heaviside(x - 0.5)), 1),
    "carried": (problem(RATE - SPREAD / 20 + u.diff(x), initial=BUMP), 0.5),
    "growing": (problem(RATE - SPREAD - 24 * u, initial=BUMP), 1),
    "backward": (problem(RATE + (1 + x) * SPREAD / 9 - u, initial=sp.Max(x - y, 0)), -1),
    "steel and air": (
        problem(
            sp.Piecewise((3.6e6, LEFT), (1.2e3, True)) * RATE
            - omega.div(sp.Piecewise((50, LEFT), (0.03, True)) * omega.grad(u)),
            {"left": sp.Eq(u, 400)},
            300,
        ),
        3600,
    ),
    "a trace species": (
        problem(
            [RATE - SPREAD + 3 * u, w.diff(t) - omega.laplacian(w) / 9 - 1e-9 * u],
            [COLD, sp.Eq(w, 0)],
            [1e5 * BUMP, 0],
            [u, w],
        ),
        0.2,
    ),
}


@cache
def solver(name):
    return wf.generate(CASES[name][0], "triangle", 2, backend="numpy")


def states(solution, time):
    return np.array([field.values for field in solution.at(time)._fields])


def reference(own, first):
    """From the first state, by the dense exponential of M⁻¹A."""
    free = np.setdiff1d(np.arange(len(first)), own.fixed)
    mass, stiffness = (m(0.0).toarray()[free] for m in (own.mass, own.stiffness))
    drift = np.linalg.solve(mass[:, free], own.load(0.0)[free] - stiffness @ first)
    system = np.zeros((len(free) + 1,) * 2)
    system[:-1] = np.column_stack([-np.linalg.solve(mass[:, free], stiffness[:, free]), drift])
    system[:, -1] /= (unit := np.abs(drift).max())  # A large column would cost digits.
    return lambda time: (
        first + np.bincount(free, unit * linalg.expm(time * system)[:-1, -1], len(first))
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("tol", "method"), [(1e-3, "auto"), (1e-6, "amg"), (1e-8, "auto")])
def test_tol_is_kept_with_one_factorisation(name, tol, method, monkeypatch):
    span, radau = CASES[name][1], spy(monkeypatch, RadauStepper, "inverse")
    factorisations = spy(monkeypatch, System, "factorise")
    solution = solver(name).solve(MESH, t_span=(0, span), tol=tol, linear_solver=method)
    assert len(factorisations) == 1 and not radau
    first = states(solution, 0)
    exact = reference(solver(name).matrices(MESH), first.ravel())
    for time in (*solution.times[[1, 2, 9, -1]], span * 0.4321, span * 1e-4):
        expected = exact(time).reshape(first.shape)
        errors, sizes, start = (
            np.linalg.norm(a, axis=1) for a in (states(solution, time) - expected, expected, first)
        )
        assert (errors <= tol * np.maximum(sizes, 1e-3 * start)).all()


@pytest.mark.parametrize(
    ("exact", "by_radau"),
    [
        (x * y * sp.sin(30 * t) + x**2 * sp.exp(-t) + 2, False),
        (1 + x**2 * sp.Max(t - sp.Rational(3, 7), 0), False),
        (sp.exp(12 * t) * (1 + x * y), True),
    ],
)
def test_data_that_change(exact, by_radau, monkeypatch):
    radau, equation = (
        spy(monkeypatch, RadauStepper, "inverse"),
        RATE - SPREAD - 40 * int(by_radau) * u,
    )
    moving = problem(equation - equation.subs(u, exact).doit(), sp.Eq(u, exact), exact.subs(t, 0))
    span = 0.5 if by_radau else 1
    solution = wf.solve(moving, MESH, degree=2, t_span=(0, span), backend="numpy")
    for time in solution.times:
        state = solution.at(time)
        assert state.error(exact.subs(t, time)) < 1e-6 * state.error(0)
    assert bool(radau) == by_radau and (by_radau or len(solution.times) < 25)


def test_a_boundary_value_that_jumps():
    """It acts as a first state that disagrees with it: the mass matrix passes the jump inward."""
    switched = problem(RATE - SPREAD, {"left": sp.Eq(u, sp.Heaviside(t - 0.375))})
    generated = wf.generate(switched, "triangle", 2, backend="numpy")
    solution, own = generated.solve(MESH, t_span=(0, 1)), generated.matrices(MESH)
    mass, first = own.mass(0.0).toarray(), np.zeros(len(solution.values))
    free, first[own.fixed] = np.setdiff1d(np.arange(len(first)), own.fixed), 1
    first[free] = -np.linalg.solve(mass[np.ix_(free, free)], mass[free] @ first)
    for time in (0.39, 1):
        np.testing.assert_allclose(
            solution.at(time).values, reference(own, first)(time - 0.375), atol=1e-7
        )
    assert len(solution.times) < 25


@pytest.mark.parametrize("cause", ["full", "waves", "tol"])
def test_radau_takes_over(cause, monkeypatch):
    exact = sp.cos(3 * t) * x * (1 - x)
    equation, unknowns, initial = [RATE - SPREAD], [u], [exact.subs(t, 0)]
    if cause == "waves":
        equation, unknowns, initial = [RATE - w, w.diff(t) - SPREAD], [u, w], [*initial, 0]
    elif cause == "full":
        monkeypatch.setattr(
            Subspace,
            "grow",
            lambda self, k, _: self.span.coordinates(
                np.random.default_rng(self.span.count).normal(size=self.span.vectors.shape[1])
            ),
        )
    sources = [e.subs({u: exact, w: exact.diff(t)}).doit() for e in equation]
    equations = [e - source for e, source in zip(equation, sources)]
    tol, radau = 1e-11 if cause == "tol" else 1e-6, spy(monkeypatch, RadauStepper, "inverse")
    stated = problem(equations, {("left", "right"): COLD}, initial, unknowns)
    solution = wf.solve(stated, scrambled("triangle", 6), degree=2, t_span=(0, 0.2), tol=tol)
    assert radau and solution[u].error(exact.subs(t, 0.2)) < tol / 7


@pytest.mark.parametrize("ratio", [0.01, 1, 30])
def test_the_bound_holds_and_is_close(ratio):
    """On uncoupled modes, whose exact answer is known."""
    rates, span = np.geomspace(1e-3, 1e6, 400), Span(400, np.positive, Communicator())
    space, forcing = Subspace(span, lambda v, _: v / (1 + rates)), np.zeros((2, MOST_VECTORS))
    forcing[0], nothing = span.coordinates(1 / (1 + rates)), forcing[1]
    exact, shares = -np.expm1(-ratio * rates) / rates, []
    for k in range(16):
        space.grow(k)
        found = space.advance(nothing, nothing, forcing, ratio)
        error = np.linalg.norm(found.coordinates[: span.count] @ span.vectors - exact)
        shares.append(error / found.errors.sum())
    assert min(shares) > 1e-3 and max(shares) <= 1


def test_the_bound_covers_rough_solves_until_they_are_redone():
    rates, span = np.geomspace(1e-3, 1e3, 400), Span(400, np.positive, Communicator())
    space = Subspace(span, lambda v, rough: v / (1 + rates) * (1 + rough * np.cos(rates)))
    forcing = np.zeros((2, MOST_VECTORS))
    forcing[0], nothing = span.coordinates(1 / (1 + rates)), forcing[1]
    errors, worst = [], 0
    for _ in range(70):
        space.grow(worst, 1e-4 * (len(errors) < 15))
        found = space.advance(nothing, nothing, forcing, 1)
        reached = found.coordinates[: span.count] @ span.vectors
        errors.append(np.linalg.norm(reached + np.expm1(-rates) / rates))
        assert errors[-1] <= found.errors.sum()
        worst = found.errors.argmax()
    assert errors[14] > 1e-4 and errors[-1] < 1e-7


@pytest.mark.parametrize("held", [False, True])
def test_each_insulated_body_keeps_its_mean(held):
    insulated = problem(RATE - SPREAD, {"left": COLD} if held else {}, x)
    solution = wf.solve(insulated, twice(MESH), t_span=(0, 1e10), steps=8, backend="numpy")
    assert solution([0.5, 2.5], [0.5, 2.5]) == pytest.approx([0.5 * (not held), 2.5], abs=1e-10)
