"""Derivatives of the discrete problem: against closed forms, and against differences of solves."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, spy, t, unit, vector, x, y
from scipy.sparse.linalg import spsolve

import weakform as wf
from weakform.runtime.stepping.radau import RadauStepper

a, b, c, d = sp.symbols("a b c d")
u, v, omega = setting(2)
T, _, _ = setting(2, t)
U, _, line = setting(1, t)
k, dx, ds = sp.Function("k")(x, y), omega.dx, omega.ds
VALUES = {"a": 0.7, "b": 1.3, "c": 0.4, "d": 0.9}


def moved(value, direction, step):
    if direction is None:
        return value
    if isinstance(value, dict):
        return {key: moved(item, direction.get(key), step) for key, item in value.items()}
    if isinstance(value, wf.Field):
        return wf.Field(value.space, value.values + step * direction)
    return value + step * direction


def directions(found, random):
    """A random direction for each derivative, and the slope along it."""
    if isinstance(found, dict):
        pairs = {key: directions(item, random) for key, item in found.items()}
        return {key: pair[0] for key, pair in pairs.items()}, sum(p[1] for p in pairs.values())
    values = found.values if isinstance(found, wf.Field) else found
    direction = random.uniform(0.3, 1, np.shape(values))
    return direction, np.sum(direction * values)


def check(problem, mesh, integral, values=VALUES, when=None, within=2e-7, **options):
    """Each derivative equals a difference of fourth order, and the Taylor remainder has order 2."""

    def solved(given):
        solution = wf.solve(problem, mesh, given, backend="numpy", **options)
        return solution if when is None else solution.at(when)

    def number(direction, step):
        return solved(moved(values, direction, step)).integrate(integral)

    found, random = solved(values).sensitivity(integral), np.random.default_rng(0)
    for name in found:
        direction, slope = directions({name: found[name]}, random)
        first, second = (number(direction, h) - number(direction, -h) for h in (2e-3, 4e-3))
        assert slope != 0 and slope == pytest.approx((8 * first - second) / 24e-3, rel=within), name
    direction, slope = directions(found, random)
    left = [abs(number(direction, h) - number(direction, 0) - h * slope) for h in (2e-3, 1e-3)]
    assert np.log2(left[0] / left[1]) == pytest.approx(2, abs=0.1)
    return found


def test_closed_form():
    """u = c + b x (1 - x) / (2 a), so the integral of a u is a c + b / 12."""
    w, _, rod = setting(1)
    problem = wf.Problem(a * w.diff(x, 2) + b, w, boundary=sp.Eq(w, c))
    solution = wf.solve(problem, unit("interval", 3), {a: 2, b: 3, c: 5}, degree=2)
    assert solution.sensitivity(a * w * rod.dx) == pytest.approx({"a": 5, "b": 1 / 12, "c": 2})
    both = solution.sensitivity(sp.Matrix([w, d * b]) * rod.dx, {d: 4})
    assert both["b"] == pytest.approx([1 / 24, 4]) and both["d"] == pytest.approx([0, 3])


@pytest.mark.parametrize(("cell", "degree"), [("triangle", 1), ("quadrilateral", 2)])
def test_nonlinear_with_parameters_everywhere(cell, degree):
    flux = (a + sp.exp(u / 3)) * omega.grad(u)
    boundary = {
        ("left", "bottom"): sp.Eq(u, c * sp.cos(b * y)),
        "top": sp.Eq(u, d),
        "right": sp.Eq(flux.dot(omega.normal), -b * u**4),
    }
    equation = -omega.div(flux) + c * u.diff(x) + sp.sinh(u) - sp.sin(d * x)
    integral = sp.exp(a * u) * dx + u.diff(y) ** 2 * ds("right")
    problem = wf.Problem(equation, u, boundary=boundary)
    check(problem, scrambled(cell, 2), integral, degree=degree)


def test_coefficients_of_every_kind():
    f, g, q = (sp.Function(name)(x, y) for name in "fgq")
    mesh = unit("triangle", 4).with_region("in", x < 0.5).with_region("out", x > 0.5)
    law, other = sp.Function("law")(u), wf.Space(scrambled("triangle", 3), 2)
    equation = -omega.div(k * omega.grad(u)) + q * u + law - f.diff(x)
    problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, g)})
    values = {
        "k": {"in": 2.0, "out": wf.Space(mesh).interpolate(1 + y)},
        "f": other.interpolate(x**2 * y),
        "g": wf.Space(mesh, 2).interpolate(1 + y),
        "q": sp.exp(a * x),
        "law": lambda s: s**3,
        "a": 0.5,
    }
    found = check(problem, mesh, k * u**2 * dx, values, degree=2)
    assert found.keys() == {"k", "f", "g", "a"} and found["f"].space is other


def test_a_source_that_cells_do_not_resolve():
    source = sp.exp(-((x - c) ** 2 + (y - 0.43) ** 2) / 0.002) * a
    boundary = {"left": sp.Eq(u, 0), "top": sp.Eq(omega.dn(u), sp.exp(-((x - c) ** 2) / 0.001))}
    problem = wf.Problem(omega.laplacian(u) + source, u, boundary=boundary)
    check(problem, unit("triangle", 4), u**2 * dx, {"a": 70, "c": 0.4}, within=1e-4)


def test_stabilised():
    equation = -a / 100 * omega.laplacian(u) + b * u.diff(x) + c * u.diff(y) - d
    problem = wf.Problem(equation, u, boundary={("left", "bottom"): sp.Eq(u, 0)})
    check(problem, scrambled("triangle", 4), u**2 * dx, stabilisation="supg", degree=2)


def flow(*more):
    w, p = vector("w", x, y, *more, size=2), sp.Function("p")(x, y, *more)
    momentum = omega.grad(w) * w - a * omega.laplacian(w) + omega.grad(p) - sp.Matrix([b * y, 0])
    lid = sp.Matrix([c * x * (1 - x) * sp.Mul(*more), 0])
    boundary = {("left", "right", "bottom"): sp.Eq(w, 0 * w), "top": sp.Eq(w, lid)}
    return w, p, momentum, boundary, (d * w.dot(w) + p * x) * dx


def test_enclosed_flow():
    w, p, momentum, boundary, integral = flow()
    problem = wf.Problem([momentum + d * w, omega.div(w)], [w, p], boundary=boundary)
    check(problem, unit("triangle", 3), integral, degree=[2, 1])


@pytest.mark.parametrize("scheme", [wf.Theta(0.5), wf.Radau(2)], ids=str)
def test_flow_in_time(scheme):
    w, p, momentum, boundary, integral = flow(t)
    equations = [w.diff(t) + momentum + d * w, omega.div(w)]
    problem = wf.Problem(equations, [w, p], time=t, boundary=boundary, initial=[0, None])
    options = {"degree": [2, 1], "t_span": (0, 0.2), "steps": 2, "scheme": scheme}
    check(problem, unit("triangle", 2), integral, within=2e-6, **options)


@pytest.mark.filterwarnings("ignore:u is fixed only up to a constant")
def test_a_floating_level_with_convection():
    exact = sp.cos(sp.pi * x)
    source = b * (a * sp.pi**2 * exact + c * exact.diff(x))
    problem = wf.Problem(-a * omega.laplacian(u) + c * u.diff(x) - source, u)
    values = {"a": 0.7, "b": 1.3, "c": 0.4}
    check(problem, unit("triangle", 4), u * x**2 * dx, values, within=1e-5)


@pytest.mark.parametrize("keep", [None, "last"])
@pytest.mark.parametrize(
    "options",
    [
        {"scheme": wf.Theta(1)},
        {"scheme": wf.Theta(0.5, rannacher=2), "lumped": True},
        {"scheme": wf.Radau()},
    ],
    ids=["euler", "lumped", "radau"],
)
def test_linear_in_time(options, keep):
    boundary = {"left": sp.Eq(T, sp.sin(c * t)), "right": sp.Eq(omega.dn(T), -b * T * (1 + c * t))}
    equation = d * T.diff(t) - omega.div(k * omega.grad(T)) - x * sp.cos(a * t) - sp.sin(b * x * t)
    problem = wf.Problem(equation, T, time=t, boundary=boundary, initial=sp.exp(a * y))
    mesh = scrambled("triangle", 2)
    values = {**VALUES, "k": wf.Space(mesh).interpolate(1 + x)}
    check(problem, mesh, T**2 * dx, values, t_span=(0, 0.3), steps=7, keep=keep, **options)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{"scheme": wf.Theta(0.6)}, {"scheme": wf.Theta(1), "lumped": True}, {"scheme": wf.Radau(2)}],
    ids=["theta", "lumped", "radau"],
)
def test_nonlinear_in_time(options, dim):
    w, _, domain = setting(dim, t)
    equation = (1 + a * w**2) * w.diff(t) - domain.div(sp.exp(b * w / 4) * domain.grad(w))
    equation += c * w * w.diff(x)
    problem = wf.Problem(equation, w, time=t, boundary={"left": sp.Eq(w, d)}, initial=d + c * x)
    mesh = unit("interval", 4) if dim == 1 else unit("triangle", 2)
    check(problem, mesh, w**3 * domain.dx, t_span=(0, 0.2), steps=3, when=0.15, **options)


def test_explicit_terms_switches_and_fields_that_start_a_run():
    source = sp.Piecewise((a, t < 0.13), (0, True)) + wf.explicit(b * U * (1 - U))
    boundary = {"left": sp.Eq(U, sp.Piecewise((c, t < 0.21), (d, True)))}
    mesh = unit("interval", 4)
    problem = wf.Problem(
        U.diff(t) - U.diff(x, 2) - source, U, time=t, boundary=boundary, initial=lambda s: s
    )
    values = {**VALUES, "initial_u": wf.Space(mesh).interpolate(x)}
    options = {"t_span": (0, 0.3), "steps": 6, "scheme": wf.Theta(0.5)}
    assert "initial_u" in check(problem, mesh, U**2 * line.dx, values, **options)


def test_a_control_that_is_a_field_of_time():
    g = sp.Function("g")(t)
    problem = wf.Problem(U.diff(t) - U.diff(x, 2) - g * x, U, time=t, initial=0)
    values = {"g": wf.Space(unit("interval", 3)).interpolate(1 + x)}
    check(problem, unit("interval", 4), U**2 * line.dx, values, t_span=(0, 1), steps=6)


def test_obstacles():
    w, _, rod = setting(1)
    sagging = wf.Problem(
        -a * w.diff(x, 2) + 8 * b, w, boundary=sp.Eq(w, d), lower=c * (1 - x / 10) - 0.3
    )
    check(sagging, unit("interval", 10), w**2 * rod.dx)


@pytest.mark.parametrize("scheme", [wf.Theta(1), wf.Radau(2)], ids=str)
def test_early_exercise(scheme):
    equation = U.diff(t) + a / 10 * x**2 * U.diff(x, 2) + c * (x * U.diff(x) - U)
    payoff = sp.Max(d - x, 0)
    put = wf.Problem(
        equation, U, time=t, boundary={"right": sp.Eq(U, 0)}, initial=payoff, lower=payoff
    )
    options = {"t_span": (1, 0), "steps": 3, "scheme": scheme}
    values = {"a": 0.7, "c": 0.1, "d": 0.9}
    check(put, wf.mesh.interval(0, 2, 8), U**2 * line.dx, values, within=1e-5, **options)


@pytest.mark.parametrize("cells", [14, 24], ids=["chosen steps", "matrix exponential"])
def test_default_steps(cells):
    """u = b exp(-2 π² a t) sin πx sin πy."""
    mode = sp.sin(sp.pi * x) * sp.sin(sp.pi * y)
    equation = T.diff(t) - a * omega.laplacian(T)
    problem = wf.Problem(equation, T, time=t, boundary=sp.Eq(T, 0), initial=b * mode)
    solution = wf.solve(problem, unit("triangle", cells), {a: 1, b: 2}, degree=3, t_span=(0, 0.1))
    for time in (0.1, 0.033):
        size = np.exp(-2 * np.pi**2 * time) / 4
        expected = {"a": -4 * np.pi**2 * time * size, "b": size}
        assert solution.at(time).sensitivity(T * mode * dx) == pytest.approx(expected, rel=1e-5)


def test_one_solve_whatever_the_number_of_parameters():
    weights = sp.symbols("w:12")
    source = sum(w * x**n for n, w in enumerate(weights))
    problem = wf.Problem(u.diff(x) - omega.laplacian(u) - source, u, boundary=sp.Eq(u, 0))
    calls = []

    def counted(matrix, right):
        calls.append(1)
        return spsolve(matrix.tocsc(), right)

    values = dict.fromkeys(weights, 1)
    solution = wf.solve(problem, unit("triangle", 6), values, linear_solver=counted)
    del calls[:]
    # The solution is linear in the weights, and they are all one.
    assert sum(solution.sensitivity(u * dx).values()) == pytest.approx(solution.integrate(u * dx))
    assert len(calls) == 1


def test_a_long_run_is_repeated_once_in_little_memory(monkeypatch):
    problem = wf.Problem(U.diff(t) - a * U.diff(x, 2), U, time=t, initial=sp.cos(sp.pi * x))
    integral, mesh, count = U * sp.cos(sp.pi * x) * line.dx, unit("interval", 2000), 2500
    options = {"t_span": (0, 0.1), "keep": "last", "scheme": wf.Radau(1)}
    wf.solve(problem, mesh, {a: 1}, steps=2, **options).sensitivity(integral)
    tracemalloc.start()
    solution = wf.solve(problem, mesh, {a: 1}, steps=count, **options)
    found, peak = solution.sensitivity(integral), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["a"] == pytest.approx(-(np.pi**2) / 20 * np.exp(-(np.pi**2) / 10), rel=1e-3)
    assert peak < count * solution.values.nbytes / 4
    solution = wf.solve(problem, mesh, {a: 1}, steps=300, **options)
    steps = spy(monkeypatch, RadauStepper, "step")
    solution.sensitivity(integral)
    assert len(steps) == 300


def test_checkpoints_within_checkpoints(monkeypatch):
    monkeypatch.setattr("weakform.runtime.stepping.course._CHECKPOINT_BYTES", 1)
    monkeypatch.setattr("weakform.quantities.backward._BYTES_HELD", 1)
    problem = wf.Problem(U.diff(t) - a * U.diff(x, 2) + b * U**2, U, time=t, initial=1 + x)
    options = {"t_span": (0, 0.1), "steps": 45, "keep": "last", "scheme": wf.Theta(1)}
    check(problem, unit("interval", 3), U**2 * line.dx, {"a": 1, "b": 2}, **options)


def test_terms_that_are_integrated_exactly():
    mesh = unit("triangle", 3)
    problem = wf.Problem(omega.div(k * omega.grad(u)) + b, u, boundary=sp.Eq(u, 0))
    values = {"k": wf.Space(mesh).interpolate(1 + x), "b": 2.0}
    check(problem, mesh, u * dx, values, integration="exact", degree=2)


def test_stabilised_in_one_dimension():
    w, _, rod = setting(1)
    problem = wf.Problem(-a / 100 * w.diff(x, 2) + b * w.diff(x) - 1, w, boundary=sp.Eq(w, 0))
    check(problem, unit("interval", 8), w * rod.dx, {"a": 2, "b": 1.3}, stabilisation="supg")
