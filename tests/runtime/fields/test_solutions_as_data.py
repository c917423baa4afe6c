"""A solution in time as a coefficient, a condition, an initial value or an exact solution."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import t, unit, vector, x

import weakform as wf

u, w, T = (sp.Function(name) for name in "uwT")
u, w, line = u(x, t), w(x, t), wf.Domain(x)
MESH, s = unit("interval", 4), sp.Symbol("s")


@cache
def following(exact):
    """A problem with this solution, which quadratic elements hold exactly."""
    equation = sp.Eq(u.diff(t) - u.diff(x, 2), exact.diff(t) - exact.diff(x, 2))
    ends = sp.Eq(u.diff(x), exact.diff(x))
    return wf.Problem(equation, u, time=t, initial=exact, boundary=ends)


@cache
def solved(exact, t_span=(0, 1), **options):
    return wf.solve(following(exact), MESH, degree=2, t_span=t_span, **options)


def reloaded(solution, folder):
    solution.write(folder / "saved.npz")
    return wf.load_solution(folder / "saved.npz")


@cache
def heating(source):
    return wf.Problem(w.diff(t) - w.diff(x, 2) - source, w, time=t, initial=0)


def heated(source, given, mesh=MESH, t_span=(0, 1), **options):
    """The mean of w at the end, which is the integral of the source over space and time."""
    solution = wf.solve(heating(source), mesh, {"T": given}, t_span=t_span, **options)
    return integral(T(x), solution)


@cache
def form(integrand):
    return wf.Form(integrand * line.dx)


def integral(integrand, given, **parameters):
    return wf.assemble(form(integrand), MESH, {"T": given, **parameters}, backend="numpy")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (T(x, t), 3 / 4),
        (T(t, x), 3 / 4),
        (T(x, t / 2), 3 / 8),
        (T(1 - t, x / 2), 5 / 8),
        (T(1, t), 1),
        (T(x, x * t), 5 / 12),
        (T(x, t).diff(t), 3 / 2),
        (T(x, t).diff(x), 1 / 2),
        (T(x), 3 / 2),
    ],
    ids=str,
)
def test_source_is_taken_at_each_time(source, expected):
    given = solved((1 + x) * t, steps=4)
    assert heated(source, given, steps=3, backend="numpy") == pytest.approx(expected, rel=1e-10)


def test_between_kept_times(tmp_path):
    given = solved(sp.sin(5 * t) + x**2)
    expected = (1 - np.cos(5)) / 5 + 1 / 3
    assert heated(T(x, t), given) == pytest.approx(expected, abs=2e-6)
    other = unit("interval", 8)
    by_region = {"all": reloaded(given, tmp_path)}
    mesh = other.with_region("all", x < 2)
    assert heated(T(x, t), by_region, mesh) == pytest.approx(expected, abs=1e-5)
    for time in (0.013, 0.5, 0.777):
        exact = np.sin(5 * time) + 1 / 3
        assert integral(T(x, t), given, t=time) == pytest.approx(exact, abs=2e-6)
        assert integral(T(x, s), given, s=time) == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize(("length", "start", "size"), [(1e-9, 0, 1e9), (1e9, 0, 1e-9), (1, 1e6, 1)])
def test_units_of_time_and_value_do_not_matter(length, start, size, tmp_path):
    a, b, c = sp.symbols("a b c")
    problem = wf.Problem(u.diff(t) - c * sp.cos(5 * (t - b) / a) / a, u, time=t, initial=300 * c)

    def run(steps):
        values = {a: length, b: start, c: size}
        return wf.solve(problem, MESH, values, t_span=(start, start + length), steps=steps)

    expected, time = pytest.approx(300 + np.sin(1.55) / 5, abs=1e-5), start + 0.31 * length
    assert integral(T(x, t), run(5), t=time) / size == expected
    assert integral(T(x, t), reloaded(run(20), tmp_path), t=time) / size == expected
    with pytest.warns(wf.WeakformWarning, match="interpolated between.*error of about"):
        integral(T(x, t), reloaded(run(4), tmp_path), t=time)


def test_a_kink_at_a_kept_time_is_not_smoothed(tmp_path):
    ramp = sp.Max(0, t - 0.5)
    problem = wf.Problem(u.diff(t) - u.diff(x, 2), u, time=t, initial=0, boundary=sp.Eq(u, ramp))
    given = reloaded(wf.solve(problem, unit("interval", 1), t_span=(0, 1), steps=8), tmp_path)
    found = [integral(T(x, t), given, t=time) for time in (0.45, 0.55)]
    assert found == pytest.approx([0, 0.05], abs=1e-12)


def test_chosen_steps_do_not_pass_over_a_pulse():
    width = sp.Rational(1, 2000)
    pulse = sp.exp(-(((t - sp.Rational(43, 100)) / width) ** 2))
    problem = wf.Problem(u.diff(t) - pulse.diff(t), u, time=t, initial=1)
    given = wf.solve(problem, MESH, t_span=(0, 1), backend="numpy")
    assert heated(T(x, t), given) == pytest.approx(1 + float(width * sp.sqrt(sp.pi)), rel=1e-6)


def test_conditions_initial_values_and_components_of_a_backward_system():
    q = vector("q", x, t, size=2)
    rates = [u.diff(t) + u.diff(x, 2) - 7, q.diff(t) + q.diff(x, 2) - sp.Matrix([1, 2 * t])]
    backward = wf.Problem(rates, [u, q], time=t, initial=[0, [1, 1]])
    square = wf.solve(backward, MESH, t_span=(1, 0), steps=5)[q[1]]
    problem = wf.Problem(
        w.diff(t) - w.diff(x, 2) - 2 * t,
        w,
        time=t,
        initial=T(x, t),
        boundary={"left": sp.Eq(w, T(x, t)), "right": sp.Eq(line.dn(w), T(x, t) - w)},
    )
    for steps in (3, 20):
        solution = wf.solve(problem, MESH, {"T": square}, t_span=(0.3, 0.9), steps=steps)
        assert solution.error(0.81, "Linf") < 1e-10


def test_frames_on_different_meshes():
    pytest.importorskip("mmgpy")
    given = solved((1 + x**2) * t**2, steps=6, remesh=wf.Remesh(2, 7))
    assert heated(T(x, t), given, steps=5) == pytest.approx(4 / 9, rel=1e-9)


def test_times_that_were_not_kept_are_named(tmp_path):
    exact = (1 + x) * t
    sparse = solved(exact, steps=4, keep=(0, 0.5))
    assert integral(T(x, t), sparse, t=0.5) == pytest.approx(3 / 4)
    for given in (sparse, reloaded(sparse, tmp_path)):
        with pytest.warns(wf.WeakformWarning, match='times 0 and 0.5.*keep="all"'):
            assert integral(T(x, t), given, t=0.2) == pytest.approx(0.3)
    with pytest.warns(wf.WeakformWarning, match="needed at t = 1.*from 0 to 1"):
        heated(T(x, t), solved(exact, steps=4), t_span=(0, 2), steps=4)
    with pytest.warns(wf.WeakformWarning, match="at 1 only") as caught:
        heated(T(x, t), solved(exact, steps=4, keep="last"), steps=4)
    assert caught[0].filename == __file__


def test_a_field_of_one_time_is_constant_in_time():
    given = solved((1 + x) * t, steps=4)
    for frozen in (given.at(0.5), wf.Space(MESH).interpolate(given, {t: 0.5})):
        assert heated(T(x, t), frozen, steps=3) == pytest.approx(3 / 4)


@pytest.mark.parametrize(("source", "message"), [(T(t), "do not match"), (T(1, t / 2), "which")])
def test_arguments_that_do_not_fit(source, message):
    with pytest.raises(wf.WeakformError, match=message):
        heated(source, solved((1 + x) * t, steps=4), steps=3, backend="numpy")


def test_where_no_time_is_given_the_last_is_taken():
    given = solved((1 + x) * t, steps=4)

    def run(t_span, **data):
        problem = wf.Problem(w.diff(t) - w.diff(x, 2), w, time=t, **data)
        return wf.solve(problem, MESH, t_span=t_span, steps=2, backend="numpy")

    for t_span in ((0, 1), (1, 2)):
        assert integral(T(x), run(t_span, initial=given)) == pytest.approx(3 / 2)
    with pytest.warns(wf.WeakformWarning, match="initial= for w.*last time, 1"):
        run((0.5, 1), initial=given)
    with pytest.warns(wf.WeakformWarning, match="lower= for w.*last time, 1"):
        run((0, 1), initial=5, lower=given)
    with pytest.warns(wf.WeakformWarning, match="time 0.5 is compared.*last time, 1"):
        given.at(0.5).error(given)
    assert given.error(given) == 0 and given.at(0.5).error(given.at(1), "Linf") == pytest.approx(1)
