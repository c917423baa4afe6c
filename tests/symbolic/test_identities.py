"""Identities are proven, wherever the domain lies: no sample stands in for a proof."""

import pytest
import sympy as sp
from samples import setting, x

import weakform as wf
from weakform.symbolic.identity import identical

u, v, line = setting(1)
a, b = sp.symbols("a b", real=True)
FAR = 12345678.912345678
LEVEL_NEAR_ZERO = [
    1 + 2 * sp.exp(-10 * (x - 3) ** 2),
    1 + 2 * (x / 3) ** 60,
    2 + sp.tanh(40 * (x - 2)),
    2 + sp.erf(20 * (x - 2)),
    sp.Abs(x - 2) + x - 1,
]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((a + b) ** 3, sp.expand((a + b) ** 3)),
        (0.1 * (3 * a + b) * 3, 0.9 * a + sp.Rational(3, 10) * b),
        (a / (1 - 0.3**2) * (1 + 0.3), a / sp.Rational(7, 10)),
        (1 / (1 + a) + 1 / (1 - a), 2 / (1 - a**2)),
        (sp.sin(0.5 * a) * sp.exp(a - 0.25), sp.sin(a / 2) * sp.exp(a - sp.Rational(1, 4))),
        (sp.sqrt(1 + a**2), (1 + a**2) / sp.sqrt(1 + a**2)),
        (a**2 / sp.sqrt(1 + a**2) + 1 / sp.sqrt(1 + a**2), sp.sqrt(1 + a**2)),
        (1e-30 * b * (sp.sin(a) ** 2 + sp.cos(a) ** 2), 1e-30 * b),
        (sp.sin(2 * (a + 1) * b), 2 * sp.sin(a * b + b) * sp.cos(a * b + b)),
        (sp.sin(a + 0.5), sp.sin(a) * sp.cos(0.5) + sp.cos(a) * sp.sin(0.5)),
        (1 - sp.tanh(a / 3) ** 2, sp.sech(a / 3) ** 2),
        (sp.pi * a, 3.141592653589793 * a),
        (sp.exp((a - 1) / 1e-3) * (1 + b), sp.exp((a - 1) / 1e-3) + b * sp.exp((a - 1) / 1e-3)),
    ],
)
def test_what_is_equal_is_proven(first, second):
    assert identical(first, second)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *((k.subs(x, a), sp.S.One) for k in LEVEL_NEAR_ZERO),
        (sp.Abs(a), a),
        (sp.sqrt(a**2 * b**2), a * b),
        (sp.asin(sp.sin(a)), a),
        (a + 1e-30 * b, a),
        (sp.exp(-1000 * (a - 3) ** 2), sp.S.Zero),
        (b * ((a - FAR) ** 2 + 1), b * (a - FAR) ** 2),
        (1.000000001 * a, a),
    ],
)
def test_what_differs_anywhere_is_not(first, second):
    assert not identical(first, second)


@pytest.mark.parametrize("k", LEVEL_NEAR_ZERO)
def test_slope_is_imposed_where_the_coefficient_differs_from_its_samples(k):
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(line.dn(u), 1)}
    problem = wf.Problem(line.div(k * line.grad(u)), u, boundary=boundary)
    solution = wf.solve(problem, wf.mesh.interval(0, 3, 300), degree=4, backend="numpy")
    assert solution.gradient(3.0)[0] == pytest.approx(1, abs=1e-3)


def test_flux_that_is_tiny_near_the_origin_is_kept():
    lift = sp.exp(-1000 * (x - 3) ** 2)
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(line.dn(u), 0)}
    problem = wf.Problem(line.div([u.diff(x) + lift]), u, boundary=boundary)
    solution = wf.solve(problem, wf.mesh.interval(0, 3, 300), degree=4, backend="numpy")
    # The flux is 1 throughout, and the integral of the half bell is taken off.
    assert solution(3.0) == pytest.approx(3 - float(sp.sqrt(sp.pi / 1000)) / 2, rel=1e-9)


def test_term_without_a_test_function_is_refused_however_small_near_the_origin():
    with pytest.raises(wf.WeakformError, match="linear in its test function"):
        wf.Problem((u.diff(x) * v.diff(x) + sp.exp(-1000 * (x - 3) ** 2)) * line.dx, u, test=v)


def test_verify_sees_a_difference_that_lies_far_from_the_origin():
    strong = wf.Problem(-u.diff(x, 2) + u, u, boundary=sp.Eq(u, 1))
    form = (u.diff(x) * v.diff(x) + u * v) * line.dx
    weak = wf.Problem(form, u, test=v, boundary=sp.Eq(u, LEVEL_NEAR_ZERO[0]))
    report = wf.verify(weak, against=strong, mesh=wf.mesh.interval(0, 3, 4), backend="numpy")
    assert not report.passed and "the value of u" in report.differences[0]


def test_sign_of_a_scale_is_checked_where_it_turns_an_obstacle_round():
    scaled, mesh = sp.Function("scaled")(x), wf.mesh.interval(3, 4, 8)
    problem = wf.Problem(u - u.diff(x, 2) + 1, u, lower=0)
    with pytest.raises(wf.WeakformError, match=r"sp.Abs\(2 - x\)"):
        wf.solve(problem.change_variables({u: (x - 2) * scaled}, scaled), mesh, backend="numpy")
    advised = problem.change_variables({u: sp.Abs(2 - x) * scaled}, scaled)
    assert wf.solve(advised, mesh, backend="numpy").contact.all()


def test_stabilisation_acts_in_any_units():
    def middle(unit):
        equation = unit * (u.diff(x) - u.diff(x, 2) / 100)
        problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)})
        return wf.solve(problem, wf.mesh.interval(0, 1, 10), stabilisation="supg", backend="numpy")

    assert middle(1e-36)(0.9) == pytest.approx(float(sp.exp(-10)), rel=1e-8)
