"""`verify` reaches the same verdict in any units, and wherever the domain lies."""

import pytest
import sympy as sp
from samples import setting, t, x

import weakform as wf

u, v, line = setting(1)
w = setting(1, t)[0]
p, q = sp.Function("p")(x), sp.Function("q")(x)
UNITS = [(1e-9, 1e9, 0), (1e9, 1e-9, 0), (1e-9, 1e-9, 0), (1.0, 1e9, 1e6)]
"""A length, the size of the unknown, and where the domain starts, in lengths."""


def checked(problem, length, start, **options):
    mesh = wf.mesh.interval(start * length, (start + 1) * length, 4)
    return wf.verify(problem, mesh=mesh, backend="numpy", **options)


@pytest.mark.parametrize(("length", "size", "start"), UNITS)
def test_nonlinear_problem(length, size, start):
    equation = -(length**2) * u.diff(x, 2) + size * sp.sinh(u / size)
    for value in (size, 0):
        problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, value)})
        report = checked(problem, length, start, degree=2)
        assert report.passed, report
        assert [report.rates["L2"], report.rates["H1"]] == pytest.approx([3, 2], abs=0.15)


@pytest.mark.parametrize(("length", "size", "start"), UNITS)
def test_obstacle_is_touched(length, size, start):
    problem = wf.Problem(size - length**2 * u.diff(x, 2), u, boundary=sp.Eq(u, 0), lower=-size / 9)
    report = checked(problem, length, start, degree=2)
    assert report.passed, report
    plain = wf.Problem(1 - u.diff(x, 2), u, boundary=sp.Eq(u, 0), lower=-1 / 9)
    expected = checked(plain, 1, 0, degree=2).errors["Linf"][0]
    assert report.errors["Linf"][0] / size == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("length", "size", "start"), UNITS)
def test_problem_in_time(length, size, start):
    duration = 1 / size
    equation = duration * w.diff(t) - length**2 * w.diff(x, 2)
    problem = wf.Problem(equation, w, time=t, initial=size, boundary={"left": sp.Eq(w, size)})
    span = (start * duration, (start + 1) * duration)
    report = checked(problem, length, start, t_span=span, scheme=wf.Theta(0.5), levels=3)
    assert report.passed and report.time_rate == pytest.approx(2, abs=0.1), report


def test_solution_in_the_element_space_is_exact_far_from_the_origin():
    problem = wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(u, 0))
    mesh = wf.mesh.interval(1e6 + 0.1, 1e6 + 0.8, 3)
    report = wf.verify(problem, (x - 1e6) ** 2, mesh=mesh, degree=2, backend="numpy")
    assert report.passed and "exact" in report.cause


def test_small_unknown_beside_a_large_one_is_judged_by_itself():
    boundary = [sp.Eq(p, 1e7), sp.Eq(q, 1e-9)]
    equations = [p - p.diff(x, 2) + 1e16 * q, q - q.diff(x, 2) - 1e-16 * p]
    report = wf.verify(wf.Problem(equations, [p, q], boundary=boundary), backend="numpy")
    assert report.passed
    assert [table.rates["L2"] for table in report.tables] == pytest.approx([2, 2], abs=0.1)
    rough = [1e7 * sp.sin(x), 1e-9 * sp.sin(300 * x)]
    coarse = wf.verify(wf.Problem(equations, [p, q], boundary=boundary), rough, levels=4)
    assert not coarse.passed


@pytest.mark.parametrize("k", [-1 - x, lambda x: -1 - x])
def test_direction_of_time_follows_the_value_of_a_coefficient(k):
    given = sp.Function("k")(x)
    problem = wf.Problem(w.diff(t) - line.div(given * line.grad(w)), w, time=t, initial=0)
    assert wf.verify(problem, parameters={given: k}, levels=3, backend="numpy").passed
