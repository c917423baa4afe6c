"""The short way from a module to a solution on a grid, against exact solutions."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import weakform as wf
from weakform.native import support
from weakform.runtime.grids import contact
from weakform.runtime.grids.grid import Grid
from weakform.runtime.grids.krylov import leap
from weakform.runtime.grids.obstacles import ExactContact, SplitContact
from weakform.runtime.grids.operators import Operators
from weakform.runtime.grids.radau import RadauSteps
from weakform.runtime.solving.solver import manifest_of

x, y, z, t = sp.symbols("x y z t")
u, w = sp.Function("u")(x, t), sp.Function("w")(x, y, t)
UNEVEN = np.linspace(0, 1, 7) ** 1.4


def operators(problem, lines, degree, direction=1.0, **given):
    cell = "interval" if len(lines) == 1 else "quadrilateral"
    manifest = manifest_of(wf.generate(problem, cell, degree, backend="numpy"))
    return Operators(manifest, Grid(lines, degree), given, direction)


@pytest.fixture(params=[True, False], ids=["c", "numpy"])
def either_way(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(support, "available", lambda *_: False)


def test_projection_keeps_the_moments_of_a_jump_within_a_cell():
    axis = Grid([UNEVEN], 4).axes[0]
    state = axis.projected(lambda x: 1.0 * (x > 0.3), [0.3])
    shares, weights = np.polynomial.legendre.leggauss(6)
    places = (UNEVEN[:-1, None] + axis.lengths[:, None] * (shares + 1) / 2).ravel()
    weighted = np.outer(axis.lengths / 2, weights).ravel() * axis.values(state, places)[:, 0]
    for power in range(5):
        assert weighted @ places**power == pytest.approx((1 - 0.3 ** (power + 1)) / (power + 1))


def test_derivatives_of_a_polynomial_in_the_plane():
    grid, (a, b) = Grid([UNEVEN, 2 * UNEVEN[::2]], 3), np.array([[0.1, 0.77, 1], [1.9, 0, 0.3]])
    state = grid.points[:, 0] ** 3 * grid.points[:, 1] ** 2
    found = grid.derivatives(state, [a, b], [(), (0,), (0, 1), (1, 1)])
    expected = [a**3 * b**2, 3 * a**2 * b**2, 6 * a**2 * b, 2 * a**3]
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-11)


@pytest.mark.parametrize(
    ("diffusivity", "clock"), [(1, t), (1 + t, t + t**2 / 2), (sp.Function("k")(t), t + t**2 / 2)]
)
@pytest.mark.parametrize("direction", [1, -1])
def test_heat_with_values_that_change_in_time(diffusivity, clock, direction):
    exact = sp.exp(-direction * clock) * sp.cos(x)
    equation = u.diff(t) - direction * diffusivity * u.diff(x, 2)
    sides = {side: sp.Eq(u, exact) for side in ("left", "right")}
    problem = wf.Problem(equation, u, time=t, boundary=sides, initial=0)
    found = operators(problem, [UNEVEN], 6, direction, k=lambda t: 1 + t)
    times, nodes = np.linspace(0, 1, 21)[::direction], found.grid.axes[0].nodes
    values = sp.lambdify((x, t), exact)
    state = RadauSteps(found, 4, 0)(values(nodes, times[0]), times)
    assert state == pytest.approx(values(nodes, times[-1]), rel=1e-7)


def test_nonlocal_integral_with_values_beyond_the_line():
    exact = sp.exp(x) * sp.exp(t * (1 + sp.Rational(9, 8)))
    integral = sp.Integral(u.subs(x, x + z) * 3 * sp.exp(-3 * sp.Abs(z)) / 2, (z, -sp.oo, sp.oo))
    sides = {side: sp.Eq(u, exact) for side in ("left", "right")}
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - integral, u, time=t, boundary=sides, initial=0)
    found = operators(problem, [UNEVEN], 6)
    nodes = found.grid.axes[0].nodes
    state = RadauSteps(found, 4, 1e-13)(np.exp(nodes), np.linspace(0, 1, 31))
    assert state == pytest.approx(np.exp(nodes + 17 / 8), rel=1e-7)


def test_heat_in_the_plane_by_steps_and_by_one_leap():
    problem = wf.Problem(w.diff(t) - w.diff(x, 2) - 2 * w.diff(y, 2), w, time=t, initial=0)
    found = operators(problem, [UNEVEN, UNEVEN[::2]], 4)
    mode, decay = np.cos(np.pi * found.grid.points).prod(axis=1), math.exp(-0.3 * np.pi**2)
    stepped = RadauSteps(found, 4, 0)(1 + mode, np.linspace(0, 0.1, 6))
    assert stepped == pytest.approx(1 + decay * mode, abs=2e-5)
    assert leap(found, 1 + mode, 0.1, 1e-9) == pytest.approx(stepped, abs=1e-8)
    assert leap(found, 1 + mode, 0.1, 0.0) is None


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("settled", [contact.settled, contact._from_within])
def test_contact_is_the_least_of_the_energy(seed, settled, either_way):
    """The matrix is no M-matrix, and the contact has many pieces."""
    chance, size = np.random.default_rng(seed), 40
    root = np.triu(np.tril(chance.normal(size=(size, size)), 3), 1) + 2 * np.eye(size)
    right, obstacle = chance.normal(size=(2, size))
    padded = np.pad(root.T @ root, ((0, 0), (3, 3)))
    rows = np.array([padded[i, i : i + 7] for i in range(size)])
    above, _ = optimize.nnls(root, np.linalg.solve(root.T, right) - root @ obstacle)
    held = chance.random(size) < 0.5
    assert settled(rows, right, obstacle, held) == pytest.approx(obstacle + above, abs=1e-9)
    assert (held == (above == 0)).all()


def hanging(places):
    """The rest of u_t = u'' - u above 1 - x, with no flux at x = 4."""
    end = optimize.brentq(lambda a: (1 - a) * math.tanh(4 - a) - 1, -3, 0)
    return np.where(places < end, 1 - places, (1 - end) * np.cosh(4 - places) / np.cosh(4 - end))


@pytest.mark.parametrize("side", [1, -1])
def test_steps_on_a_line_come_to_rest_on_the_obstacle(side, either_way):
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) + u, u, time=t, initial=0, lower=1 - side * x)
    found = operators(problem, [np.sort(side * np.linspace(-0.5, 4, 91))], 3)
    places = side * found.grid.axes[0].nodes
    state, contacts = ExactContact(found, found.obstacle, 0)(found.obstacle, np.linspace(0, 20, 41))
    assert state == pytest.approx(hanging(places), abs=5e-5)
    assert places[contacts[-1]].max() == pytest.approx(0, abs=0.03)


def test_steps_in_the_plane_come_to_rest_on_the_obstacle():
    equation = w.diff(t) - w.diff(x, 2) - w.diff(y, 2) + w
    problem = wf.Problem(equation, w, time=t, initial=0, lower=1 - x)
    found = operators(problem, [np.linspace(-0.5, 4, 28), UNEVEN[::3]], 3)
    state, _ = SplitContact(found, found.obstacle)(found.obstacle, np.linspace(0, 20, 401))
    assert state == pytest.approx(hanging(found.grid.points[:, 0]), abs=5e-4)
