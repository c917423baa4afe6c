"""From equations to weak forms, and what is refused on the way."""

import numpy as np
import pytest
import sympy as sp
from samples import HALF, laplace, measure, setting, t, unit, x, y

import weakform as wf

u, v, line = setting(1)
U, V, plane = setting(2)
ENDS = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)}
JUMP = sp.Piecewise((1, x < HALF), (10, True))


def test_weak_form_has_the_flux_and_the_robin_term():
    k = sp.Symbol("k")
    problem = wf.Problem(
        sp.Eq(-plane.div(k * plane.grad(U)), 1), U, boundary={"top": sp.Eq(plane.dn(U), 2 - U)}
    )
    form = problem.weak_form()
    expected = (k * wf.inner(plane.grad(U), plane.grad(V)) - V) * plane.dx + k * (
        U - 2
    ) * V * plane.ds("top")
    assert sp.expand(form.expression - expected) == 0
    assert str(form) == "∫ (k*∇u·∇v) dx + ∫ (k*u*v) ds(top) = ∫ (v) dx + ∫ (2*k*v) ds(top)"
    assert r"\int_{\Omega}" in form._repr_latex_()


def test_strong_form_of_a_weak_form():
    weak = ((1 + x**2) * u.diff(x) * v.diff(x) + u * v.diff(x) - x * v) * line.dx
    strong = wf.Problem(weak, u, test=v).strong_form()
    expected = -((1 + x**2) * u.diff(x) + u).diff(x) - x
    assert sp.expand((strong.lhs - strong.rhs).doit() - expected) == 0


def test_bare_second_derivative_with_a_variable_coefficient():
    problem = wf.Problem(
        sp.Eq(-(x**2) * u.diff(x, 2), -2 * x**2),
        u,
        boundary={"left": sp.Eq(u, 1), "right": sp.Eq(u, 4)},
    )
    assert wf.solve(problem, wf.mesh.interval(1, 2, 3), degree=2).error(x**2, "Linf") < 1e-13


@pytest.mark.parametrize(
    "operator",
    [
        lambda w: plane.dn(w),
        lambda w: 2 * plane.dn(w) + (1 + y) * w,
        lambda w: w.diff(x),
        lambda w: 3 * w.diff(x) + w.diff(y) + w,
        lambda w: plane.dn(w) + w**3,
    ],
)
def test_conditions_on_derivatives_reproduce_a_quadratic(operator):
    exact = 1 + x**2 + x * y - y**2 / 3

    def equation(w):
        return -(2 + x) * w.diff(x, 2) - y * w.diff(x, y) - 3 * w.diff(y, 2) + w.diff(x) + w

    boundary = {
        "right": sp.Eq(operator(U), operator(exact)),
        ("left", "top", "bottom"): sp.Eq(U, exact),
    }
    problem = wf.Problem(sp.Eq(equation(U), equation(exact)), U, boundary=boundary)
    assert wf.solve(problem, unit("triangle", 3), degree=2, backend="numpy").error(exact) < 1e-12


def halves():
    mesh = wf.mesh.interval(0, 1, 8).with_region("soft", lambda x: x < 0.5)
    return mesh.with_region(7, x > HALF)


@pytest.mark.parametrize(
    "value",
    [JUMP, lambda x: np.where(x < 0.5, 1, 10), lambda x: 1 if x < 0.5 else 10, {"soft": 1, 7: 10}],
)
def test_jumping_conductivity(value, backend):
    k = sp.Function("k")(x)
    inside = wf.Problem(-line.div(k * line.grad(u)), u, boundary=ENDS)
    assert wf.solve(inside, halves(), {k: value}, backend=backend)(0.5) == pytest.approx(
        10 / 11, abs=1e-13
    )
    with pytest.raises(
        wf.WeakformError, match="k jumps.*inside div|jumps, so.*inside a divergence"
    ):
        wf.solve(
            wf.Problem(-k * u.diff(x, 2), u, boundary=ENDS), halves(), {k: value}, backend=backend
        )


def test_jump_written_into_the_equation():
    assert wf.solve(wf.Problem(-line.div(JUMP * line.grad(u)), u, boundary=ENDS), halves())(
        0.5
    ) == pytest.approx(10 / 11)
    with pytest.raises(wf.WeakformError, match="ambiguous.*div"):
        wf.Problem(-JUMP * u.diff(x, 2), u)


@pytest.mark.parametrize("kind", ["expression", "callable", "field", "other mesh"])
def test_supplied_coefficient_in_front_of_a_second_derivative(kind):
    k, mesh = sp.Function("k")(x), wf.mesh.interval(0, 1, 5)
    value = {
        "expression": 1 + x**2,
        "callable": lambda x: 1 + x**2,
        "field": wf.Space(mesh, 2).interpolate(1 + x**2),
        "other mesh": wf.Space(wf.mesh.interval(0, 1, 7), 2).interpolate(1 + x**2),
    }[kind]
    problem = wf.Problem(sp.Eq(k * u.diff(x, 2), 2 + 2 * x**2), u, boundary=ENDS)
    assert wf.solve(problem, mesh, {"k": value}, degree=2).error(x**2) < 1e-10


def test_regions_must_cover_the_mesh_once():
    k = sp.Function("k")(x)
    problem = wf.Problem(-line.div(k * line.grad(u)), u, boundary=ENDS)
    with pytest.raises(wf.WeakformError, match="no value on cell"):
        wf.solve(problem, halves(), {k: {"soft": 1}})


def test_absolute_value_is_differentiated_as_real():
    mesh = wf.mesh.interval(0, 1, 4)
    assert measure(mesh, integrand=x * line.grad(sp.Abs(x - HALF))[0]) == pytest.approx(1 / 4)
    assert measure(mesh, integrand=x * sp.Abs(x - HALF).diff(x)) == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: wf.Problem(u.diff(x, 5) - 1, u), r"Derivative\(u\(x\), \(x, 5\)\).*order 5"),
        (lambda: wf.generate(wf.Problem(sp.I * u + sp.erf(u), u), "interval"), "erf.*real"),
        (lambda: wf.Form(u * v**2 * line.dx, trial=u, test=v), r"v\(x\)\*\*2.*linear"),
        (lambda: wf.Problem(u * sp.Abs(v) * line.dx, u, test=v), "linear"),
        (lambda: wf.Problem(u.diff(x, 2) + sp.Symbol("x", positive=True), u), "both called x"),
        (lambda: wf.Problem(u.diff(x, 2) + sp.Piecewise((1, x < 0), (2, x > 1)), u), "gap"),
        (lambda: wf.Problem(u.diff(x, 2) + sp.DiracDelta(x**2), u), "linear in one"),
        (lambda: wf.Problem("u'' = 1", u), "not parsed"),
        (lambda: wf.Problem(u.diff(x, 2) == 1, u), "sp.Eq"),
        (lambda: wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(u**2, 1)), "must give the value"),
        (lambda: wf.Problem(u.diff(x, 2), u, parameters={"nu": 1}), "no parameter 'nu'"),
        (lambda: wf.Form(u * v, trial=u, test=v), "measure"),
        (lambda: wf.Problem(setting(1, t)[0].diff(t, 3), setting(1, t)[0], time=t), "in time"),
        (lambda: wf.generate(laplace(x, 1), "triangle"), "dimension"),
        (lambda: wf.generate(laplace(x, 1), "interval", 9), "from 1 to 8"),
        (
            lambda: wf.generate(laplace(sp.sin(x), 1), "interval", integration="exact"),
            r"sin\(x\).*no exact form",
        ),
        (
            lambda: wf.generate(wf.Problem(u.diff(x, 2) + sp.zeta(x + 2), u), "interval"),
            "zeta.*no numerical",
        ),
    ],
)
def test_refusals_name_the_cause(declare, message):
    with pytest.raises(wf.WeakformError, match=message):
        declare()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"b": 1}, "parameter a.*'a', 'b'"),
        ({"a": 1, "b": 1, "bb": 2}, "'bb'.*'a', 'b'"),
        ({"a": float("nan"), "b": 1}, "parameter a must be a finite.*'a', 'b'"),
        ({"a": 1j, "b": 1}, "parameter a"),
        ({"a": x, "b": 1}, "sp.Function"),
    ],
)
def test_bad_parameters(given, message):
    a, b = sp.symbols("a b")
    with pytest.raises(wf.WeakformError, match=message):
        wf.solve(wf.Problem(a * u.diff(x, 2) - b, u, boundary=ENDS), halves(), given)


def test_expressions_past_the_limits_are_refused():
    deep, wide = x, x
    for _ in range(150):
        deep = sp.sin(deep, evaluate=False)
    for _ in range(17):
        wide = sp.Add(sp.sin(wide, evaluate=False), sp.cos(wide, evaluate=False), evaluate=False)
    for expression in (deep, wide):
        with pytest.raises(wf.WeakformError, match="past the limit"):
            wf.Problem([expression], u)
