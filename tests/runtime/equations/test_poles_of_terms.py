"""Newton's method keeps to its side of a pole, and a solution that does not says so."""

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, x, y
from scipy.integrate import quad

import weakform as wf

U, K = sp.Function("u")(x), sp.Symbol("K")
UPTAKE = wf.Problem(U.diff(x, 2) - 100 * U / (K + U), U, boundary=sp.Eq(U, 1))


@pytest.mark.parametrize("k", [0.1, 0.01, 1e-3])
def test_uptake_stays_positive(k):
    # The first integral, with nothing left in the middle: u'² / 2 = 100 (u - K log(1 + u / K)).
    half = quad(lambda u: (200 * (u - k * np.log1p(u / k))) ** -0.5, 0.5, 1)[0]
    solution = solved(UPTAKE, unit("interval", 400), {K: k})
    assert solution(half) == pytest.approx(0.5, abs=1e-3)
    assert abs(solution(0.5)) < 1e-5


@pytest.mark.parametrize(("cell", "space"), [("interval", (x,)), ("triangle", (x, y))])
def test_a_long_step_of_uptake(cell, space):
    u = sp.Function("u")(*space, t)
    problem = wf.Problem(u.diff(t) + 100 * u / (0.1 + u), u, time=t, initial=1)
    options = {"t_span": (0, 1), "steps": 1, "scheme": wf.Theta(1)}
    solution = solved(problem, unit(cell, 2), **options)
    assert solution(*[0.5] * len(space)) == pytest.approx(np.roots([1, 99.1, -0.1]).max())


def test_values_on_both_sides_of_a_pole():
    problem = wf.Problem(U.diff(x, 2) - 1e-6 / (U - 0.43), U, boundary=sp.Eq(U, x))
    findings("divisor u - 0.43 changes sign near x = 0.4", problem, unit("interval", 10))


def test_a_quotient_with_a_limit_is_no_pole():
    rate = (0.1 * U + 4) / (1 - sp.exp(-0.1 * (U + 40)))
    line = -70 + 71 * x
    problem = wf.Problem(U.diff(x, 2) - rate + rate.subs(U, line), U, boundary=sp.Eq(U, line))
    assert solved(problem, unit("interval", 10))(0.5) == pytest.approx(-34.5)
