"""Equations of second order in time."""

import itertools

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, spy, t, unit, vector, x, y
from scipy.integrate import solve_ivp

import weakform as wf
from weakform.native.algebra import leaps, tasks

u, v, line = setting(1, t)
SCHEMES = [wf.Radau(), wf.EnergyConserving(), wf.Leapfrog()]


def string(*terms, **options):
    options = {"boundary": sp.Eq(u, 0), "initial": sp.sin(sp.pi * x), **options}
    return wf.Problem(u.diff(t, 2) - u.diff(x, 2) + sum(terms), u, time=t, **options)


@pytest.mark.parametrize(("end", "tol"), [(1.3, 1e-6), (40.3, 1e-4), (-7.3, 1e-5)])
def test_the_default_keeps_tol_over_many_periods(end, tol):
    solution = wf.solve(string(), unit("interval", 4), degree=8, t_span=(0, end), tol=tol)
    exact = sp.sin(sp.pi * x) * sp.cos(sp.pi * t)
    assert solution.error(exact) < tol * 0.5**0.5
    assert solution[u.diff(t)].error(exact.diff(t)) < tol * np.pi * 0.5**0.5


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_moving_values_damping_and_nonlinear_terms(scheme, cell, backend):
    """The solution lies in the space, so the error is that of the steps."""
    w, _, omega = setting(2, t)
    exact = (1 + x + 2 * y) * sp.cos(2 * t + 1) / 2

    def left(w):
        return (1 + x) * w.diff(t, 2) + w.diff(t) ** 3 + w**3 - omega.laplacian(w + w.diff(t) / 50)

    problem = wf.Problem(
        sp.Eq(left(w), left(exact).doit()),
        w,
        time=t,
        boundary=sp.Eq(w, exact),
        initial=exact,
        initial_rate=exact.diff(t),
    )
    solver, mesh = wf.generate(problem, cell, 2, backend=backend), scrambled(cell, 3, jitter=0.1)
    solutions = [solver.solve(mesh, t_span=(0, 1), steps=n, scheme=scheme) for n in (24, 48)]
    errors = [solution.error(exact) for solution in solutions]
    assert errors[1] < errors[0] / (14 if scheme == wf.Radau() else 3.6) and errors[1] < 3e-4


@pytest.mark.parametrize(
    ("force", "potential"), [(0, 0), (40 * u**3, 10 * u**4), (9 * sp.sin(u), -9 * sp.cos(u))]
)
def test_energy_is_conserved_at_long_steps(force, potential):
    problem = string(force, initial=sp.Min(x, 1 - x) * 2)
    run = wf.solve(
        problem,
        unit("interval", 16),
        degree=2,
        t_span=(0, 20),
        steps=200,
        scheme=wf.EnergyConserving(),
    )
    energy = (u.diff(t) ** 2 / 2 + u.diff(x) ** 2 / 2 + potential) * line.dx
    assert run.integrate(energy) == pytest.approx(run.at(0).integrate(energy), rel=1e-10)


def test_the_stable_step_is_computed():
    """With a lumped mass on a uniform line it is h / sin((n - 1) π / 2n)."""
    for cells in (50, 500):
        mesh, limit = unit("interval", cells), 1 / cells / np.cos(np.pi / (2 * cells))
        options = {"t_span": (0, 2), "scheme": wf.Leapfrog()}
        run = wf.solve(string(), mesh, keep="all", **options)
        assert 0.88 * limit < run.times[1] < 0.92 * limit and run(0.5) == pytest.approx(1, abs=1e-4)
        assert wf.solve(string(), mesh, steps=2 * cells, **options)(0.5) == pytest.approx(
            1, abs=1e-9
        )
        with pytest.raises(wf.WeakformError, match=f"largest stable step is {limit:.3g}"):
            wf.solve(string(), mesh, steps=2 * cells - 2, **options)


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_an_absorbing_end_and_a_mass_at_the_tip(scheme):
    pulse = sp.exp(-200 * (x - t - 0.5) ** 2)
    ends = {"right": sp.Eq(u.diff(x), -u.diff(t))}
    problem = string(boundary=ends, initial=pulse, initial_rate=pulse.diff(t))
    gone = wf.solve(
        problem, unit("interval", 100), degree=2, t_span=(0, 1), steps=500, scheme=scheme
    )
    assert gone.error(0, "Linf") < 1e-3
    k, ends = 0.8603335890193797, {"left": sp.Eq(u, 0), "right": sp.Eq(u.diff(t, 2), -u.diff(x))}
    swing = wf.solve(
        string(boundary=ends, initial=sp.sin(k * x)),
        unit("interval", 10),
        degree=2,
        t_span=(0, 2),
        steps=100,
        scheme=scheme,
    )
    assert swing.error(sp.sin(k * x) * sp.cos(k * t)) < 1e-4


def test_beside_an_equation_of_first_order():
    """One mode of thermoelasticity, against the exponential of its three ODEs."""
    from scipy.linalg import expm

    heat = sp.Function("T")(x, t)
    equations = [
        sp.Eq(u.diff(t, 2), line.div(u.diff(x) - heat)),
        sp.Eq(heat.diff(t) + u.diff(x, t), heat.diff(x, 2)),
    ]
    problem = wf.Problem(
        equations, [u, heat], time=t, boundary=sp.Eq(u, 0), initial=[sp.sin(sp.pi * x), 0]
    )
    pi = np.pi
    exact = expm([[0, 1, 0], [-(pi**2), 0, pi], [0, -pi, -(pi**2)]])[:, 0]
    run = wf.solve(problem, unit("interval", 8), degree=5, t_span=(0, 1))
    assert [run[u](0.5), run[u.diff(t)](0.5), run[heat](0)] == pytest.approx(exact, abs=2e-6)
    with pytest.raises(wf.WeakformError, match="T has none"):
        wf.solve(problem, unit("interval", 8), t_span=(0, 1), scheme=wf.Leapfrog())


def test_rates_of_a_vector_results_and_a_restart(tmp_path):
    w, omega = vector("w", x, y, t, size=2), wf.Domain(x, y)
    exact = sp.Matrix([sp.sin(sp.pi * x) * sp.cos(sp.pi * t), 0])
    options = {"time": t, "boundary": {("left", "right"): sp.Eq(w, sp.zeros(2, 1))}}
    equation, mesh = sp.Eq(w.diff(t, 2), omega.laplacian(w)), unit("quadrilateral", 4)
    first = wf.solve(
        wf.Problem(equation, w, initial=exact, **options), mesh, degree=4, t_span=(0, 0.3), tol=1e-5
    )
    assert first[w[0].diff(t)](0.5, 0.5) == pytest.approx(-np.pi * np.sin(0.3 * np.pi), rel=1e-4)
    assert first.reaction("left")[0] == pytest.approx(-np.pi * np.cos(0.3 * np.pi), rel=1e-4)
    assert first.integrate(w[0].diff(t, 2) * omega.dx) == pytest.approx(
        -2 * np.pi * np.cos(0.3 * np.pi), rel=1e-4
    )
    first.write(tmp_path / "first.npz")
    saved = wf.load_solution(tmp_path / "first.npz")
    on = wf.Problem(equation, w, initial=saved, initial_rate=saved[w.diff(t)], **options)
    assert wf.solve(on, mesh, degree=4, t_span=(0.3, 0.7), tol=1e-5).error(exact) < 1e-4
    with pytest.warns(wf.WeakformWarning, match="initial_rate="):
        wf.solve(
            wf.Problem(equation, w, initial=saved, **options), mesh, t_span=(0.3, 0.4), steps=1
        )


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_sensitivity_by_the_speed(scheme):
    c = sp.Symbol("c")
    problem = wf.Problem(
        u.diff(t, 2) / c**2 - u.diff(x, 2),
        u,
        time=t,
        boundary=sp.Eq(u, 0),
        initial=sp.sin(sp.pi * x),
    )
    run = wf.solve(
        problem, unit("interval", 20), {c: 2}, degree=2, t_span=(0, 0.4), steps=200, scheme=scheme
    )
    assert run.sensitivity(u * line.dx)["c"] == pytest.approx(-0.8 * np.sin(0.8 * np.pi), rel=3e-4)


def test_refusals():
    heat = u.diff(t) - u.diff(x, 2)
    mesh, span = unit("interval", 4), {"t_span": (0, 1)}
    for call, message in [
        (lambda: wf.Problem(heat, u, time=t, initial=0, initial_rate=1), "second derivative"),
        (lambda: wf.solve(string(), mesh, scheme=wf.Leapfrog(), tol=1e-3, **span), "no tol"),
        (lambda: wf.solve(string(), mesh, scheme=wf.Theta(0), steps=9, **span), "Leapfrog"),
        (lambda: wf.solve(string(), mesh, steps=1, **span)[u.diff(x)], "derived"),
        (
            lambda: wf.generate(
                string(-u.diff(x, 2, t), boundary=sp.Eq(u, sp.Heaviside(t - 1))), "interval"
            ),
            "jumps in time",
        ),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            call()


@pytest.mark.parametrize("order", [1, 2])
def test_a_component_that_holds_only_rounding_costs_no_steps(order):
    w, omega = vector("w", x, y, t, size=2), wf.Domain(x, y)
    equation = w.diff(t, order) - omega.div(omega.grad(w) + omega.grad(w).T) - sp.Matrix([0, 2])
    problem = wf.Problem(equation, w, time=t, initial=sp.zeros(2, 1))

    steps = itertools.count()

    def hurried(time, field):
        assert next(steps) < 200

    fallen = wf.solve(problem, unit("quadrilateral", 3), t_span=(0, 1), callback=hurried)
    assert fallen(0.3, 0.4) == pytest.approx([0, 2 / order], abs=1e-8)


def test_leapfrog_takes_more_steps_if_the_stiffness_grows():
    u, _, _ = setting(1, t)
    growing = wf.Problem(
        u.diff(t, 2) - (1 + 20 * t) * u.diff(x, 2),
        u,
        time=t,
        boundary=sp.Eq(u, 0),
        initial=sp.sin(sp.pi * x),
    )
    exact = solve_ivp(
        lambda t, v: [v[1], -(1 + 20 * t) * np.pi**2 * v[0]], (0, 1), [1, 0], rtol=1e-9
    ).y[0, -1]
    found = wf.solve(growing, unit("interval", 16), degree=2, t_span=(0, 1), scheme=wf.Leapfrog())
    assert found(0.5) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("factor", [1, 1 + 2 * sp.I])
def test_compiled_leaps(factor, monkeypatch):
    """A pulse leaves through an absorbing end, while a source drives a standing wave."""
    monkeypatch.setattr(tasks, "_WORTH_COMPILING", 1)
    calls, c = spy(monkeypatch, leaps.Leaps, "step"), sp.Symbol("c")
    pulse, driven = sp.exp(-100 * (x - t - 0.5) ** 2), x * (1 - x) ** 2 * sp.cos(t)
    exact = factor * (3 + pulse + c * driven)
    problem = string(
        factor * c * (driven.diff(x, 2) - driven.diff(t, 2)),
        boundary={"left": sp.Eq(u, 3 * factor), "right": sp.Eq(u.diff(x), -u.diff(t))},
        initial=exact,
        initial_rate=exact.diff(t),
    )
    options = {"t_span": (0, 1.2), "steps": 400, "scheme": wf.Leapfrog()}
    run = wf.solve(problem, unit("interval", 100), {c: 2}, degree=2, **options)
    assert len(calls) == 400
    assert all(run.at(time).error(exact) < 1e-3 for time in (0.3, 0.5005, 1.2))
    assert run.sensitivity(u * line.dx)["c"] == pytest.approx(
        complex(factor) * np.cos(1.2) / 12, 1e-4
    )


def test_a_mass_that_was_freed_is_made_again(monkeypatch):
    monkeypatch.setattr("weakform.runtime.kernels.operators._WORTH_FREEING", 0)
    options = {"steps": np.linspace(0, 1, 101) ** 2, "scheme": wf.EnergyConserving()}
    run = wf.solve(string(), unit("interval", 8), degree=3, t_span=(0, 1), **options)
    assert run.error(-sp.sin(sp.pi * x)) < 1e-4


def test_faint_modes_of_the_mesh_are_not_followed():
    """Interpolation on uneven cells excites them. Following them takes over 200 steps."""
    exact, times = sp.sin(sp.pi * x) * sp.cos(sp.pi * t), []
    options = {"t_span": (0, 1.3), "callback": lambda time, _: times.append(time)}
    run = wf.solve(string(), scrambled("interval", 150), degree=2, **options)
    assert run.error(exact) < 1e-6 * 0.5**0.5 and len(times) < 70


@pytest.mark.parametrize("scheme", SCHEMES[:2], ids=repr)
def test_growth_that_given_steps_cannot_follow(scheme):
    with pytest.warns(wf.WeakformWarning, match=r"grows at the rate (29|30)\."):
        wf.solve(string(-900 * u), unit("interval", 20), t_span=(0, 1), steps=4, scheme=scheme)
