"""Given steps that would turn growth into decay say so."""

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, x

import weakform as wf

u, v, a = sp.Function("u")(x, t), sp.Function("v")(x, t), sp.Symbol("a")
LINE, TOO_LONG = unit("interval", 20), "too long for the growth.* at the rate "
HELD = wf.Problem(
    u.diff(t) - u.diff(x, 2) - a * u, u, time=t, initial=x * (1 - x), boundary=sp.Eq(u, 0)
)


@pytest.mark.parametrize("scheme", [None, wf.Theta(1), wf.Theta(0.5)])
def test_logistic_growth(scheme):
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - 20 * u * (1 - u), u, time=t, initial=1e-3)
    findings(TOO_LONG + "20,", problem, LINE, t_span=(0, 10), steps=10, scheme=scheme)
    solution = solved(problem, LINE, t_span=(0, 1), steps=40, scheme=scheme)
    assert solution(0.5) == pytest.approx(1, abs=1e-3)


def test_diffusion_and_boundary_values_count():
    findings(TOO_LONG + r"(19\.|20)", HELD, LINE, {a: 20 + np.pi**2}, t_span=(0, 1), steps=1)
    assert abs(solved(HELD, LINE, {a: 9}, t_span=(0, 20), steps=10)(0.5)) < 1e-7


def test_growth_that_only_the_coupling_gives():
    equations = [u.diff(t) - u.diff(x, 2) - 20 * v, v.diff(t) - v.diff(x, 2) - a * u]
    problem = wf.Problem(equations, [u, v], time=t, initial=[1, 0])
    findings(TOO_LONG, problem, LINE, {a: 20}, t_span=(0, 1), steps=2)
    swinging = solved(problem, LINE, {a: -0.05}, t_span=(0, 1), steps=2)
    assert swinging[u](0.5) == pytest.approx(np.cos(1), abs=1e-4)
