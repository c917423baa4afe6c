"""Problems in time."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp
from samples import example, setting, t, unit, x
from scipy.integrate import solve_ivp
from scipy.stats import norm

import weakform as wf
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.linalg.banded import BandedSolver

u, v, line = setting(1, t)
MOVING = (1 + x**2) * sp.cos(t)
DECAY = sp.exp(-(sp.pi**2) * t) * sp.sin(sp.pi * x)


def heat(exact, capacity=1, conductivity=1):
    def operator(w):
        return capacity * w.diff(t) - (conductivity * w.diff(x)).diff(x)

    return wf.Problem(
        sp.Eq(operator(u), operator(exact)), u, time=t, boundary=sp.Eq(u, exact), initial=exact
    )


def black_scholes(payoff):
    equation = u.diff(t) + 0.02 * x**2 * u.diff(x, 2) + 0.05 * x * u.diff(x) - 0.05 * u
    far = payoff.subs(x, 400) + 100 * payoff.diff(x).subs(x, 400) * (1 - sp.exp(-0.05 * (1 - t)))
    return wf.Problem(equation, u, time=t, boundary={"right": sp.Eq(u, far)}, initial=payoff)


CALL = black_scholes(sp.Max(x - 100, 0))


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (wf.Theta(1), 1),
        (wf.Theta(0.7), 1),
        (wf.Theta(0.5), 2),
        (wf.Theta(0.5, rannacher=True), 2),
        (wf.Radau(1), 1),
        (wf.Radau(2), 3),
        # The stages have order s only, and their error does not vanish on a boundary whose values
        # move. In L2 that caps the order at s + 1 + 1/4; see the next test for the full order.
        (wf.Radau(3), 3 + 1 + 1 / 4),
    ],
)
@pytest.mark.parametrize("varying", [False, True])
def test_orders_with_moving_boundary_values(scheme, order, varying):
    problem = heat(MOVING, 2 + sp.sin(t + x), 1 + t * x) if varying else heat(MOVING)
    solver = wf.generate(problem, "interval", 2)
    coarse, fine = (
        solver.solve(unit("interval", 64), t_span=(0, 1), steps=n, scheme=scheme).error(MOVING)
        for n in ((16, 32) if order > 2 else (128, 256))
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1 if order < 3 else 0.3)


@pytest.mark.parametrize(("stages", "steps"), [(1, 64), (2, 32), (3, 16), (4, 6)])
def test_radau_has_its_full_order_where_the_boundary_data_stand_still(stages, steps):
    # On a uniform P1 mesh a sine is an eigenvector, so the steps make all of the error.
    rate = 6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))
    # A solution that is constant in space solves u' = 4 - u², with a flux of zero.
    quadratic = wf.Problem(u.diff(t) - u.diff(x, 2) + u**2 - 4, u, time=t, initial=0)
    cases = [(heat(DECAY), 0.3, np.exp(-0.3 * rate)), (quadratic, 1, 2 * np.tanh(2))]
    for problem, end, exact in cases[: 1 + (stages < 4)]:
        solver, scheme = wf.generate(problem, "interval"), wf.Radau(stages)
        coarse, fine = (
            solver.solve(unit("interval", 8), t_span=(0, end), steps=n, scheme=scheme)(0.5) - exact
            for n in (steps, 2 * steps)
        )
        assert np.log2(coarse / fine) == pytest.approx(2 * stages - 1, abs=0.1)


def test_variable_coefficients_on_unequal_steps():
    case = example("variable_coefficients")
    for theta, order in ((1, 1), (0.5, 2)):
        report = wf.verify(case.problem, mesh=case.mesh, scheme=wf.Theta(theta))
        assert report.passed
        assert (report.rates["L2"], report.time_rate) == pytest.approx((2, order), abs=0.1)
    times = [np.linspace(0, 1, n + 1) ** 1.5 for n in (20, 40)]
    coarse, fine = (
        wf.solve(heat(MOVING), case.mesh, degree=2, steps=s, scheme=wf.Theta(0.5)).error(MOVING)
        for s in times
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("cells", "published"),
    [
        (1, [1.667e-1, 5.774e-1, 2.222e-1]),
        (2, [3.906e-2, 2.889e-1, 5.380e-2]),
        (4, [9.679e-3, 1.444e-1, 1.357e-2]),
        (8, [2.405e-3, 7.218e-2, 3.419e-3]),
        (16, [5.967e-4, 3.609e-2, 8.597e-4]),
        (32, [1.457e-4, 1.804e-2, 2.155e-4]),
        (64, [3.307e-5, 9.022e-3, 5.388e-5]),
        (128, [5.016e-6, 4.511e-3, 1.342e-5]),
    ],
)
def test_published_imex_table(cells, published):
    for found, value in zip(example("black_scholes_imex").errors(cells)[1], published):
        assert abs(float(f"{found:.3e}") - value) <= 1.001e-3 * 10 ** np.floor(np.log10(value))


def test_moving_boundary_values():
    case = example("moving_boundary_values")
    options = {"t_span": case.t_span, "steps": case.steps, "scheme": case.scheme}
    interpolated = {case.f: wf.Space(case.mesh).interpolate(case.source.subs(t, 0))}
    solution = wf.solve(case.problem, case.mesh, **options)
    assert [solution.at(s).error(case.exact) for s in (0.1, 3)] == pytest.approx(
        [1.037795e-4, 4.238799e-3], rel=1e-6
    )
    space, g = wf.Space(case.mesh), sp.Function("g")(case.x, case.y)
    interpolated[g] = space.interpolate(case.source.diff(t))
    equation = case.u.diff(t) - case.omega.laplacian(case.u) / 100 - case.f - t * g
    problem = wf.Problem(equation, case.u, time=t, boundary=sp.Eq(case.u, case.exact), initial=0)
    solution = wf.solve(problem, case.mesh, interpolated, **options)
    assert [solution.at(s).error(case.exact) for s in (0.1, 3)] == pytest.approx(
        [1.9068e-4, 5.5947e-3], rel=5e-5
    )


def test_unstable_steps_are_refused():
    case = example("theta_stability")
    assert [case.relative_error(theta) for theta in (0.5, 1)] == pytest.approx(
        [1.42539e-2, 1.42532e-2], rel=4e-6
    )
    with pytest.raises(wf.WeakformError, match=r"4046\.13.*largest stable step is 0\.0988"):
        case.relative_error(0.4975)
    assert case.relative_error(0.4976) < 0.02
    wild = wf.solve(
        case.problem,
        case.mesh,
        t_span=(0, 3),
        steps=30,
        scheme=wf.Theta(0.2, check_stability=False),
    )
    assert np.abs(wild.values).max() > 1e6
    with pytest.raises(wf.WeakformError, match=r"stable step is 3\.33\d*e-07"):
        wf.solve(heat(DECAY), unit("interval", 1000), t_span=(0, 1), steps=9, scheme=wf.Theta(0.25))


@pytest.mark.parametrize("theta", [0, 0.5, 1])
def test_lumped_mass_gives_the_difference_schemes(theta):
    n, ratio, steps = 10, 0.5, 20
    nodes = np.linspace(0, 1, n + 1)
    second = ratio * (np.eye(n + 1, k=1) - 2 * np.eye(n + 1) + np.eye(n + 1, k=-1))
    second[[0, -1]] = 0
    values = nodes**3
    for _ in range(steps):
        values = np.linalg.solve(
            np.eye(n + 1) - theta * second, values + (1 - theta) * second @ values
        )
    problem = wf.Problem(u.diff(t) - u.diff(x, 2), u, time=t, boundary=sp.Eq(u, x), initial=x**3)
    solution = wf.solve(
        problem,
        unit("interval", n),
        t_span=(0, steps * ratio / n**2),
        steps=steps,
        scheme=wf.Theta(theta),
        lumped=True,
    )
    assert solution.values == pytest.approx(values, abs=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 25},
        {"steps": 3},
        {},
        {"steps": 25, "scheme": wf.Theta(0.5, rannacher=2)},
        {"steps": 12, "scheme": wf.Radau(grading=2)},
    ],
)
def test_gamma_has_no_oscillation(options):
    values = wf.solve(CALL, wf.mesh.interval(0, 400, 800), t_span=(1, 0), **options).values
    gamma = np.diff(values, 2) / 0.25
    assert values[200] == pytest.approx(10.45, abs=5e-3)
    assert gamma[199] == pytest.approx(0.01876, abs=2e-5)
    assert (
        gamma[: 600 if "rannacher" in repr(options) else None].min() > -1e-7
        and np.count_nonzero(np.diff(np.sign(np.diff(gamma[99:399])))) == 1
    )


def test_plain_crank_nicolson_is_not_damped():
    values = wf.solve(
        CALL, wf.mesh.interval(0, 400, 800), t_span=(1, 0), steps=25, scheme=wf.Theta(0.5)
    ).values
    assert np.diff(values, 2)[199] / 0.25 == pytest.approx(-0.693, abs=1e-3)


@pytest.mark.parametrize(
    "initial", [sp.Piecewise((1, x > 100), (0, True)), lambda x: 1.0 * (x > 100)]
)
def test_a_jump_inside_a_cell_costs_no_order(initial):
    problem = wf.Problem(CALL._residuals[0], u, time=t, initial=initial)
    spots, errors = np.linspace(80, 120, 400), []
    exact = np.exp(-0.05) * norm.cdf((np.log(spots / 100) + 0.03) / 0.2)
    for cells in (61, 122):
        errors.append(
            np.abs(
                wf.solve(
                    problem, wf.mesh.interval(1, 500, cells), degree=2, t_span=(1, 0), steps=20
                )(spots)
                - exact
            ).max()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.25)


def test_ill_posed_direction():
    with pytest.raises(wf.WeakformError, match="ill-posed.*Reverse t_span"):
        wf.solve(CALL, wf.mesh.interval(0, 400, 50), t_span=(0, 1), steps=5)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_steps_are_chosen_to_meet_the_tolerance(tol):
    exact = (1 + x**2) * (2 + sp.tanh(30 * (t - 0.6)))
    solution = wf.solve(heat(exact), unit("interval", 4), degree=2, t_span=(0, 1), tol=tol)
    assert max(solution.at(s).error(exact) for s in (0.3, 0.59, 0.613, 1)) < 3 * tol
    assert len(solution.times) < 400


def test_what_does_not_change_is_built_once(monkeypatch):
    calls = []
    for owner, name in ((Assembler, "add"), (BandedSolver, "factorise")):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, f=original, n=name, **k: calls.append(n) or f(*a, **k)
        )
    counts = []
    for steps in (10, 200):
        wf.solve(
            heat(MOVING + sp.exp(-t) * sp.sin(x)),
            unit("interval", 8),
            t_span=(0, 1),
            steps=steps,
            scheme=wf.Theta(0.5),
        )
        counts.append((calls.count("add"), calls.count("factorise")))
        calls.clear()
    assert counts[0] == counts[1] and counts[0][1] == 1


def test_kept_times_and_callback():
    seen, solver, mesh = [], wf.generate(heat(DECAY), "interval", 4), unit("interval", 16)
    options = {"t_span": (0, 0.2), "steps": 20}
    solution = solver.solve(
        mesh, **options, keep=[0.055, 0.1], callback=lambda s, field: seen.append((s, field(0.5)))
    )
    assert solution.times == pytest.approx([0.055, 0.1, 0.2])
    assert isinstance(solution.at(0.055), wf.Field) and solution.at(0.055).error(DECAY) < 1e-8
    times, values = np.transpose(seen)
    assert times == pytest.approx(np.arange(1, 21) / 100) and values == pytest.approx(
        np.exp(-(np.pi**2) * times)
    )
    with pytest.raises(wf.WeakformError, match="not kept"):
        solution.at(0.15)
    many = solver.solve(mesh, t_span=(0, 0.2), steps=3000)
    assert len(many.times) <= 1025 and many.at(0.12345).error(DECAY) < 1e-8


def test_memory_does_not_grow_with_steps():
    solver, mesh, peaks = wf.generate(heat(MOVING), "interval"), unit("interval", 500), []
    for steps in (20, 20, 2000):
        tracemalloc.start()
        solver.solve(mesh, t_span=(0, 1), steps=steps, keep="last", scheme=wf.Theta(1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


def test_progress_is_shown_when_asked(capsys):
    wf.solve(heat(DECAY), unit("interval", 4), t_span=(0, 1), steps=3)
    assert capsys.readouterr().err == ""
    wf.solve(heat(DECAY), unit("interval", 4), t_span=(0, 1), steps=3, progress=True)
    assert "100%" in capsys.readouterr().err


def test_matrices_serve_another_integrator():
    own = wf.generate(heat(DECAY + x * (1 - x) * t), "interval", 4).matrices(unit("interval", 8))
    free = np.setdiff1d(np.arange(33), own.fixed)
    mass, stiffness = (matrix.toarray()[free][:, free] for matrix in (own.mass(), own.stiffness()))
    run = solve_ivp(
        lambda s, w: np.linalg.solve(mass, own.load(s)[free] - stiffness @ w),
        (0, 0.1),
        own.initial()[free],
        "BDF",
        rtol=1e-9,
        atol=1e-11,
    )
    values = np.zeros(33)
    values[free] = run.y[:, -1]
    assert own.solution(values, 0.1).error(DECAY + x * (1 - x) * t) < 1e-7


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_radau_with_changing_matrices_in_the_plane(solver):
    w, _, omega = setting(2, t)
    exact = (1 + x**2) * (1 + t + t**2)

    def operator(f):
        return f.diff(t) - omega.div((1 + t * x) * omega.grad(f))

    problem = wf.Problem(
        sp.Eq(operator(w), operator(exact)), w, time=t, boundary=sp.Eq(w, exact), initial=exact
    )
    assert (
        wf.solve(
            problem, unit("triangle", 6), degree=2, t_span=(0, 1), steps=4, linear_solver=solver
        ).error(exact)
        < 1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs t_span"),
        ({"t_span": (1, 1)}, "two different"),
        ({"t_span": (0, 1), "steps": 0}, "steps"),
        ({"t_span": (0, 1), "steps": [0, 0.7, 0.5, 1]}, "each beyond"),
        ({"t_span": (0, 1), "steps": 3, "tol": 1e-3}, "not both"),
        ({"t_span": (0, 1), "scheme": "euler"}, "Theta"),
        ({"t_span": (0, 1), "callback": lambda t: 0}, "function of .time, field"),
        ({"t_span": (0, 1), "linear_solver": lambda a: 0}, "function of .matrix, right"),
        ({"t_span": (0, 1), "keep": [2]}, "keep"),
        ({"t_span": (0, 1), "guess": 1}, "does not apply"),
        ({"t_span": (0, 1), "step": 1}, "Did you mean 'steps'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.solve(heat(DECAY), unit("interval", 4), **options)


def test_blow_up_is_an_error():
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - u**2, u, time=t, initial=1)
    with pytest.raises(wf.ConvergenceError, match=r"time (0\.9999|1\b)"):
        wf.solve(problem, unit("interval", 2), t_span=(0, 2), tol=1e-4)


@pytest.mark.parametrize(
    ("source", "total"), [(sp.Heaviside(t - 0.6), 0.4), (sp.Max(t - 0.6, 0), 0.08)]
)
def test_source_that_wakes_a_system_at_rest(source, total):
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - source, u, time=t, initial=0)
    assert wf.solve(problem, unit("interval", 4), t_span=(0, 1))(0.5) == pytest.approx(
        total, rel=1e-6
    )


def test_steps_on_a_large_mesh():
    w, _, omega = setting(2, t)
    exact = (1 + t) * x
    problem = wf.Problem(
        w.diff(t) - omega.laplacian(w) + w.diff(x) - x - 1 - t,
        w,
        time=t,
        boundary=sp.Eq(w, exact),
        initial=exact,
    )
    assert (
        wf.solve(problem, unit("triangle", 110), t_span=(0, 1), steps=3, scheme=wf.Theta(1)).error(
            exact
        )
        < 1e-11
    )
