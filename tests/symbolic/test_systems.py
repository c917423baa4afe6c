"""Which equation of a system goes with which unknown."""

import pytest
import sympy as sp
from samples import t, unit, x

import weakform as wf


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("damping", [0, sp.Rational(1, 10)])
def test_wave_equation_in_either_order(order, damping):
    u, w = (sp.Function(name)(x, t) for name in "uw")
    equations = [u.diff(t) - w, w.diff(t) - u.diff(x, 2) - damping * w.diff(x, 2)][::order]
    problem = wf.Problem(
        equations, [u, w], time=t, boundary=sp.Eq(u, 0), initial=[sp.sin(sp.pi * x), 0]
    )
    decay = damping * sp.pi**2 / 2
    pace = sp.sqrt(sp.pi**2 - decay**2)
    exact = (
        sp.exp(-decay * t)
        * (sp.cos(pace * t) + decay / pace * sp.sin(pace * t))
        * sp.sin(sp.pi * x)
    )
    solution = wf.solve(problem, unit("interval", 20), degree=2, t_span=(0, 0.5))
    assert solution[u].error(exact) < 1e-4 and solution[w].error(exact.diff(t)) < 1e-4


def test_clamped_beam():
    u, w = (sp.Function(name)(x) for name in "uw")
    equations, clamped = [w.diff(x, 2) - 24, u.diff(x, 2) - w], [sp.Eq(u, 0), sp.Eq(u.diff(x), 0)]
    solution = wf.solve(
        wf.Problem(equations, [u, w], boundary=clamped), unit("interval", 4), degree=4
    )
    assert solution[u].error(x**2 * (1 - x) ** 2) < 1e-12
    with pytest.raises(wf.WeakformError, match="clamped beam"):
        wf.Problem(equations[::-1], [u, w], boundary=clamped)
