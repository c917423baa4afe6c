"""Steps land on the switches of the data, follow their pulses, and judge each unknown alone."""

import math

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x, y

import weakform as wf

u, _, omega = setting(1, t)
w = sp.Function("w")(x, t)
ROD = wf.mesh.interval(0, 1, 4)
a = sp.Symbol("a")


def heated(source, **options):
    """With natural ends, the solution is the integral of a source that is the same everywhere."""
    return wf.Problem(sp.Eq(u.diff(t), u.diff(x, 2) + source), u, time=t, initial=0, **options)


def pulse(centre, width):
    return sp.exp(-(((t - centre) / width) ** 2)) / (width * sp.sqrt(sp.pi))


@pytest.mark.parametrize(
    ("source", "end", "integral"),
    [
        (sp.Heaviside(t - 0.8), 1, 0.2),
        (sp.Piecewise((1, t < 1), (0, True)), 3600, 1),
        (sp.Piecewise((1e6, (t > 0.3) & (t <= 0.300001)), (0, True)), 1, 1),
        (sp.sign(sp.sin(10 * t)), 1, 0.4 * np.pi - 1),
        (sp.Abs(t - 0.37), 1, (0.37**2 + 0.63**2) / 2),
        (sp.floor(3.5 * t), 1, 9 / 7),
        (sp.Mod(t, 0.3), 1, 0.14),
        (sp.Max(0, 1 - 1e4 * sp.Abs(t - 0.6)), 1, 1e-4),
    ],
)
@pytest.mark.parametrize("steps", [None, 3])
def test_steps_land_on_each_switch_of_a_source(source, end, integral, steps):
    solution = wf.solve(heated(source), ROD, t_span=(0, end), steps=steps, backend="numpy")
    assert solution(0.5) == pytest.approx(integral, rel=1e-9)
    assert steps is None or solution.times.tolist() == pytest.approx(np.linspace(0, end, 4))


@pytest.mark.parametrize("scheme", [wf.Radau(), wf.Theta(0.5), wf.Theta(1), wf.Characteristics()])
@pytest.mark.parametrize("moment", [0, 0.5, 0.53, 1])
def test_a_step_sees_its_own_side_of_a_switch(scheme, moment, backend):
    problem = heated(sp.Heaviside(t - a) * (1 + 0 * x))
    solution = wf.solve(
        problem, ROD, {a: moment}, t_span=(0, 1), steps=4, scheme=scheme, backend=backend
    )
    assert solution(0.5) == pytest.approx(1 - moment, abs=1e-12)
    assert solution.at(0.6)(0.5) == pytest.approx(max(0.6 - moment, 0), abs=1e-12)


def test_switches_are_met_backward_in_time_and_in_any_unit():
    problem = wf.Problem(
        u.diff(t) + u.diff(x, 2) / a + sp.Heaviside(t / a - 0.2) / a, u, time=t, initial=0
    )
    for unit_ in (1e-9, 1e9):
        for steps in (None, 7):
            solution = wf.solve(problem, ROD, {a: unit_}, t_span=(unit_, 0), steps=steps)
            assert solution(0.5) == pytest.approx(0.8, rel=1e-10)


def test_a_switch_is_found_in_a_coefficient_and_in_a_nonlinear_term():
    gate = sp.Piecewise((2, t > 0.8), (0, True))
    for term, expected in ((gate * u, np.exp(-0.4)), (gate * u**2, 1 / 1.4)):
        problem = wf.Problem(u.diff(t) - u.diff(x, 2) + term, u, time=t, initial=1)
        assert wf.solve(problem, ROD, t_span=(0, 1))(0.5) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "value",
    [
        sp.Heaviside(t - 0.8),
        lambda x, t: (t > 0.8) + 0 * x,
        lambda x, t: 1.0 if t > 0.8 else 0.0,
        {"all": sp.Heaviside(t - 0.8)},
    ],
)
def test_a_switch_is_found_in_whatever_is_supplied(value):
    f, mesh = sp.Function("f")(x, t), ROD.with_region("all", x < 2)
    assert wf.solve(heated(f), mesh, {f: value}, t_span=(0, 1))(0.5) == pytest.approx(0.2, rel=1e-9)


def test_a_stored_default_and_a_flux_switch_too(tmp_path):
    g = sp.Function("g")(t)
    flux = {"right": sp.Eq(omega.dn(u), g)}
    problem = heated(0, boundary=flux, parameters={g: sp.Heaviside(0.013 - t)})
    wf.generate(problem, "interval").write(tmp_path / "rod.py")
    solution = wf.load(tmp_path / "rod.py").solve(ROD, t_span=(0, 50))
    assert solution(0.5) == pytest.approx(0.013, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-6), ({"steps": 10}, 1e-4), ({"steps": 2000, "scheme": wf.Theta(0.5)}, 3e-5)],
)
def test_a_boundary_value_that_jumps(options, tolerance):
    ends = {"left": sp.Eq(u, sp.Heaviside(t - 0.8123)), "right": sp.Eq(u, 0)}
    solution = wf.solve(
        heated(0, boundary=ends), wf.mesh.interval(0, 1, 10), degree=3, t_span=(0, 1), **options
    )
    k = np.pi * np.arange(1, 30)
    expected = 0.5 - (2 / k * np.sin(k / 2) * np.exp(-(k**2) * 0.1877)).sum()
    assert solution(0.5) == pytest.approx(expected, abs=tolerance)


def test_an_equation_without_a_rate_follows_its_switch_at_once():
    equations = [u.diff(t) - u.diff(x, 2) - w, w - w.diff(x, 2) - sp.Heaviside(t - 0.53)]
    problem = wf.Problem(equations, [u, w], time=t, initial=[0, None])
    solution = wf.solve(problem, ROD, t_span=(0, 1), steps=4, scheme=wf.Theta(0.5))
    assert solution[u](0.5) == pytest.approx(0.47, rel=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-7])
def test_chosen_steps_find_a_pulse_and_given_steps_say_where_they_miss_it(width):
    problem = heated(pulse(0.43, a))
    assert wf.solve(problem, ROD, {a: width}, t_span=(0, 1))(0.5) == pytest.approx(1, rel=1e-5)
    with pytest.warns(wf.WeakformWarning, match=r"do not resolve .*exp.* t = 0.4 and 0.5\."):
        wf.solve(problem, ROD, {a: width}, t_span=(0, 1), steps=10)
    times = np.concatenate([[0], 0.43 + width * np.linspace(-6, 6, 25), [1]])
    assert wf.solve(problem, ROD, {a: width}, steps=times)(0.5) == pytest.approx(1, rel=1e-6)


def test_a_pulse_is_found_where_space_and_time_do_not_separate():
    own, _, plane = setting(2, t)
    source = sp.exp(-(((t - 0.43) / 1e-3) ** 2) - x - y)
    problem = wf.Problem(own.diff(t) - plane.laplacian(own) - source, own, time=t, initial=0)
    solution = wf.solve(problem, unit("triangle", 4), t_span=(0, 30))
    expected = 1e-3 * math.sqrt(math.pi) * (1 - math.exp(-1)) ** 2
    assert solution(0.5, 0.5) == pytest.approx(expected, rel=1e-4)


def test_data_that_switch_without_end_say_so():
    with pytest.warns(wf.WeakformWarning, match="too often"):
        wf.solve(heated(sp.sign(sp.sin(1e9 * t))), ROD, t_span=(0, 1), steps=2)


@pytest.mark.parametrize("size", [1e5, 1e12, 1e-12])
def test_each_unknown_has_its_own_tolerance(size):
    equations = [u.diff(t) - u.diff(x, 2), w.diff(t) - w.diff(x, 2) - 0.2 * sp.cos(200 * t)]
    problem = wf.Problem(equations, [u, w], time=t, initial=[a, 0])
    solution = wf.solve(problem, ROD, {a: size}, t_span=(0, 1))
    assert solution[w](0.5) == pytest.approx(1e-3 * np.sin(200), rel=1e-5)


def test_an_unknown_that_holds_only_rounding_noise_does_not_stop_the_steps():
    v = sp.Function("v")(x, t)
    equations = [
        u.diff(t) - u.diff(x, 2),
        3 * v.diff(t) - 3 * v.diff(x, 2),
        w.diff(t) - w.diff(x, 2) - u + v / 7,
    ]
    start = sp.cos(sp.pi * x)
    problem = wf.Problem(equations, [u, v, w], time=t, initial=[start, 7 * start, 0])
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 20), degree=3, t_span=(0, 0.1))
    assert solution[u](0) == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-5)
    assert abs(solution[w](0)) < 1e-14 and len(solution.times) < 40


@pytest.mark.parametrize("scheme", [wf.Radau(), wf.Theta(0.5)])
def test_a_chain_of_unknowns_starts_from_rest(scheme):
    chain = [sp.Function(f"c{k}")(x, t) for k in range(6)]
    equations = [c.diff(t) - c.diff(x, 2) - before for before, c in zip([1, *chain], chain)]
    problem = wf.Problem(equations, chain, time=t, initial=[0] * 6)
    solution = wf.solve(problem, ROD, t_span=(0, 1), scheme=scheme, tol=1e-3)
    assert solution[chain[-1]](0.5) == pytest.approx(1 / 720, rel=3e-3)


def test_chosen_steps_work_far_from_the_origin_of_time():
    solution = wf.solve(heated(sp.Heaviside(t - a)), ROD, {a: 1e9 + 0.8}, t_span=(1e9, 1e9 + 1))
    assert solution(0.5) == pytest.approx(0.2, rel=2e-5)


@pytest.mark.parametrize("steps", [None, 5])
def test_an_obstacle_that_jumps_lifts_the_solution_just_so_far(steps):
    problem = heated(0, lower=sp.Piecewise((1, (t > 0.3) & (t < 0.3001)), (0, True)))
    assert wf.solve(problem, ROD, t_span=(0, 1), steps=steps)(0.5) == pytest.approx(1, rel=1e-12)


def test_a_steep_part_of_mild_data_gives_no_warning():
    exact = sp.erfc(x / (2 * sp.sqrt(t)))
    problem = wf.Problem(
        u.diff(t) - u.diff(x, 2), u, time=t, boundary=sp.Eq(u, exact), initial=exact
    )
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 40), degree=2, t_span=(1e-3, 1), steps=10)
    assert solution(0.5) == pytest.approx(math.erfc(0.25), rel=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_steps_do_not_follow_the_rounding_errors_before_a_ramp(width):
    for source, expected in (1 + sp.tanh((t - 0.3) / a), 1.4), (sp.tanh((t - 0.3) / a).diff(t), 2):
        solution = wf.solve(heated(source), ROD, {a: width}, t_span=(0, 1), keep="all")
        assert solution(0.5) == pytest.approx(expected, rel=1e-6) and len(solution.times) < 300


def test_given_steps_say_where_they_miss_a_pulse_in_a_solution():
    flash = wf.solve(heated(pulse(0.43, 1e-3).diff(t)), ROD, t_span=(0, 1), keep="all")
    f = sp.Function("f")(x, t)
    with pytest.warns(wf.WeakformWarning, match=r"given for f: .* t = 0.4 and 0.5\."):
        wf.solve(heated(f), ROD, {f: flash}, t_span=(0, 1), steps=10)


def test_a_term_that_jumps_with_the_solution_is_followed():
    problem = heated(sp.Piecewise((1, u < a), (3, True)))
    for level in (0.8, 0.7501, 0.31):
        solution = wf.solve(problem, ROD, {a: level}, t_span=(0, 1))
        assert solution(0.5) == pytest.approx(level + 3 * (1 - level), rel=1e-5)


def test_a_jump_that_pushes_back_from_both_sides_says_so():
    with pytest.raises(wf.ConvergenceError, match=r"time 0\.8"):
        wf.solve(
            heated(sp.Piecewise((1, u < 0.8), (-1, True))), wf.mesh.interval(0, 1, 1), t_span=(0, 1)
        )


def test_a_start_beyond_an_obstacle_is_lifted_just_onto_it():
    solution = wf.solve(heated(0, lower=1), ROD, t_span=(0, 1), steps=10)
    assert "beyond an obstacle" in solution.notes[0]
    assert solution(0.5) == pytest.approx(1, rel=1e-12)


def test_a_small_wave_on_a_large_offset_keeps_its_height():
    start = [101325 + 0.01 * sp.cos(sp.pi * x), 0]
    problem = wf.Problem(
        [u.diff(t) - w, w.diff(t) - 340**2 * u.diff(x, 2)], [u, w], time=t, initial=start
    )
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 20), degree=2, t_span=(0, 20 / 340))
    assert solution[u](0) - 101325 == pytest.approx(0.01, rel=1e-3)


def test_chosen_steps_follow_a_pole_at_the_start_and_the_whole_range_of_doubles():
    assert wf.solve(heated(1 / sp.sqrt(t)), ROD, t_span=(0, 1))(0.5) == pytest.approx(2, rel=1e-5)
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - 100 * u, u, time=t, initial=a)
    for start in (1e150, 1e-200):
        solution = wf.solve(problem, ROD, {a: start}, t_span=(0, 0.3))
        assert solution(0.5) / start == pytest.approx(np.exp(30), rel=1e-4)


@pytest.mark.parametrize(
    "latent",
    [
        100 * sp.exp(-(((u - 0.5) / 1e-3) ** 2)) / (1e-3 * sp.sqrt(sp.pi)),
        sp.Piecewise((1e4, (u > 0.495) & (u < 0.505)), (0, True)),
    ],
)
def test_latent_heat_is_not_stepped_over(latent):
    """Of the heat 110, melting takes 100."""
    problem = wf.Problem((1 + latent) * u.diff(t) - u.diff(x, 2) - 1, u, time=t, initial=0)
    one = wf.mesh.interval(0, 1, 1)
    assert wf.solve(problem, one, t_span=(0, 110), tol=1e-5)(0.5) == pytest.approx(10, rel=5e-3)
    with pytest.warns(wf.WeakformWarning, match="t = 0 and 11 the solution passes over a peak"):
        wf.solve(problem, one, t_span=(0, 110), steps=10)


def test_errors_that_grow_back_say_so_and_a_source_that_returns_does_not():
    for rate in (sp.Piecewise((-60, t < 1), (60, True)), 100 * (t - 1)):
        problem = wf.Problem(u.diff(t) - u.diff(x, 2) - rate * u, u, time=t, initial=1)
        with pytest.warns(wf.WeakformWarning, match="grows back"):
            wf.solve(problem, ROD, t_span=(0, 2))
    problem = wf.Problem(
        u.diff(t) - u.diff(x, 2) + 60 * (u - sp.Max(t - 1, 0)), u, time=t, initial=1
    )
    assert wf.solve(problem, ROD, t_span=(0, 2))(0.5) == pytest.approx(1 - 1 / 60, rel=1e-6)
