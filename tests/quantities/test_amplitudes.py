"""Derivatives by data that the solve did not see, or followed in time."""

import pytest
import sympy as sp
from samples import setting, t, unit, x

import weakform as wf

a, b, c = sp.symbols("a b c")
U, _, line = setting(1, t)


def bump(variable, centre):
    """Of area one, and a hundredth of a cell wide."""
    return sp.exp(-(((variable - centre) / 1e-3) ** 2)) / (1e-3 * sp.sqrt(sp.pi))


@pytest.mark.parametrize("background", [0, 300 + 50 * x])
@pytest.mark.parametrize("place", ["source", "coefficient", "flash", "switch", "initial"])
def test_an_amplitude_of_zero_does_not_hide_its_data(place, background):
    """Heat is conserved, so each adds its own integral."""
    f = sp.Function("f")(x, t)
    heat = {
        "source": bump(x, 0.43),
        "flash": bump(t, 0.43),
        "switch": 2 * sp.Heaviside(t - 0.5),
    }.get(place, 0)
    equation = U.diff(t) - ((1 + U**2 / 1e6) * U.diff(x)).diff(x) - b * heat - f
    initial = background + b * bump(x, 0.43) * int(place == "initial")
    values = {b: 0, f: background + b * bump(x, 0.43) * int(place == "coefficient")}
    problem = wf.Problem(equation, U, time=t, initial=initial)
    steps = None if place == "flash" else 5
    solution = wf.solve(problem, unit("interval", 10), values, t_span=(0, 1), steps=steps)
    assert solution.sensitivity(U * line.dx)["b"] == pytest.approx(1, rel=1e-4)


def test_an_amplitude_of_zero_in_a_steady_problem():
    w, _, rod = setting(1)
    problem = wf.Problem(w - w.diff(x, 2) - sp.sin(x) - b * bump(x, 0.43), w)
    found = wf.solve(problem, unit("interval", 10), {b: 0}).sensitivity(w * rod.dx)
    assert found["b"] == pytest.approx(1, rel=1e-6)


def test_an_amplitude_of_zero_in_the_integral():
    w, _, rod = setting(1)
    solution = wf.solve(wf.Problem(w - w.diff(x, 2) - 3, w), unit("interval", 10))
    assert solution.sensitivity(b * bump(x, 0.43) * w * rod.dx, {b: 0})["b"] == pytest.approx(3)


def test_data_that_are_followed_in_time_get_no_entry():
    f, g = sp.Function("f")(x, t), sp.Function("g")(x, t)
    mesh, options = unit("interval", 2).with_region("all", x > -1), {"t_span": (0, 2), "steps": 4}
    clock = wf.solve(wf.Problem(U.diff(t) - 1, U, time=t, initial=0), mesh, **options)
    problem = wf.Problem(U.diff(t) - a * f, U, time=t, initial=0)
    solution = wf.solve(problem, mesh, {a: 1, f: {"all": clock}}, **options)
    found = solution.sensitivity(g * U * line.dx, {g: clock.derived(3 * U)})
    assert found == pytest.approx({"a": 12})


def test_steps_that_were_chosen_at_rest():
    """u = c + b cos πx cos πt."""
    w, mode = sp.Function("w")(x, t), sp.cos(sp.pi * x)
    equations = [U.diff(t) - w, w.diff(t) - U.diff(x, 2)]
    problem = wf.Problem(equations, [U, w], time=t, initial=[c + b * mode, 0])

    def slope(level):
        options = {"degree": 4, "t_span": (0, 16), "tol": 1e-4}
        solution = wf.solve(problem, unit("interval", 4), {b: 0, c: level}, **options)
        return solution.sensitivity(U * mode * line.dx)["b"]

    assert slope(0) == pytest.approx(0.5, rel=1e-3)
    with pytest.warns(wf.WeakformWarning, match="solution that stands still"):
        slope(1)
