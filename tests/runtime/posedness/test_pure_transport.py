"""With no diffusion, values belong where the flow enters."""

import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, x, y

import weakform as wf

U, V, a = sp.Function("u")(x), sp.Function("v")(x), sp.Symbol("a")
UNMET = "value where the flow leaves the domain, as at x = 1.* does not meet"


def test_values_at_both_ends():
    problem, mesh = wf.Problem(U.diff(x) - 1, U, boundary=sp.Eq(U, a * x)), unit("interval", 21)
    findings(UNMET, problem, mesh, {a: 0}, stabilisation="supg")
    findings("Péclet", problem, mesh, {a: 0})
    assert solved(problem, mesh, {a: 1}, stabilisation="supg")(0.5) == pytest.approx(0.5)


def test_values_all_around_in_time():
    u = sp.Function("u")(x, y, t)
    values = sp.Eq(u, sp.sin(x + y - a * t))
    problem = wf.Problem(u.diff(t) + u.diff(x), u, time=t, initial=sp.sin(x + y), boundary=values)
    mesh, options = unit("triangle", 6), {"t_span": (0, 1), "steps": 4, "stabilisation": "supg"}
    findings(UNMET, problem, mesh, {a: 0}, **options)
    assert solved(problem, mesh, {a: 1}, **options)(0.5, 0.5) == pytest.approx(0, abs=0.01)


def test_a_counterflow_exchanger_has_no_wiggles():
    inlets = {"left": sp.Eq(U, 400), "right": sp.Eq(V, 300)}
    problem = wf.Problem([U.diff(x) + U - V, -V.diff(x) + V - U], [U, V], boundary=inlets)
    assert solved(problem, unit("interval", 20), degree=2)[U](1) == pytest.approx(350)
