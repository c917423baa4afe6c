"""A layer that is thinner than the cells overshoots, and says so."""

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import setting, t, unit, x

import weakform as wf

e, u = sp.Symbol("e"), sp.Function("u")(x, t)


@pytest.mark.parametrize(
    ("cell", "dim", "degree"), [("interval", 1, 1), ("interval", 1, 2), ("triangle", 2, 1)]
)
def test_a_layer_of_reaction(cell, dim, degree):
    w, _, omega = setting(dim)
    problem = wf.Problem(e * omega.laplacian(w) - w + 1, w, boundary={"left": sp.Eq(w, 0)})
    findings("u overshoots at x = 0.0", problem, unit(cell, 20), {e: 1e-8}, degree=degree)
    solution = solved(problem, unit(cell, 20), {e: 1e-2}, degree=degree)
    assert solution(*[0.1] * dim) == pytest.approx(1 - np.exp(-1), abs=0.01)


def test_a_hot_wall():
    wall = {"left": sp.Eq(u, 1000)}
    problem = wf.Problem(u.diff(t) - e * u.diff(x, 2), u, time=t, initial=20, boundary=wall)
    mesh, options = unit("interval", 20), {"t_span": (0, 60), "steps": 10}
    findings("overshoots at x = 0.05,.*lumped=True", problem, mesh, {e: 1e-7}, **options)
    assert 20 <= solved(problem, mesh, {e: 1e-7}, lumped=True, **options)(0.05) < 25
    solution = solved(problem, mesh, {e: 1e-3}, **options)
    assert solution(0.25) == pytest.approx(20 + 980 * float(sp.erfc(0.125 / 0.06**0.5)), rel=0.01)
