"""`verify` passes what is right, and fails what is wrong for the right reason."""

import json

import pytest
import sympy as sp
from samples import HALF, example, laplace, setting, t, unit, x, y, z

import weakform as wf

u, v, line = setting(1)
U, V, plane = setting(2)
STRONG = wf.Problem(
    sp.Eq(-plane.div((1 + x) * plane.grad(U)) + 2 * U.diff(y) + U, x),
    U,
    boundary={"left": sp.Eq(U, 0), "top": sp.Eq((1 + x) * plane.dn(U) + 3 * U, 1)},
)


def weak(sign=1, robin=1, transposed=False, overall=1):
    drift = U * V.diff(y) if transposed else U.diff(y) * V
    inside = (1 + x) * wf.inner(plane.grad(U), plane.grad(V)) + 2 * drift + sign * U * V - x * V
    form = inside * plane.dx + robin * (3 * U - 1) * V * plane.ds("top")
    return wf.Problem(overall * form, U, test=V, boundary={"left": sp.Eq(U, 0)})


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 1),
        ("interval", 3),
        ("interval", 6),
        ("triangle", 1),
        ("triangle", 4),
        ("tetrahedron", 1),
        ("tetrahedron", 2),
    ],
)
def test_general_operator_converges(cell, degree):
    w, _, omega = setting(unit(cell, 1).dim)
    last = omega.coordinates[-1]
    equation = (
        -omega.div((2 + sp.sin(x)) * omega.grad(w)) - x * w.diff(x, last) / 2 + w.diff(last) + w
    )
    problem = wf.Problem(
        equation, w, boundary={"left": sp.Eq(w, 0), "right": sp.Eq(omega.dn(w) + 2 * w, 1)}
    )
    report = wf.verify(problem, degree=degree, cell=cell)
    assert report.passed, report
    assert [report.rates["L2"], report.rates["H1"]] == pytest.approx([degree + 1, degree], abs=0.2)


@pytest.mark.parametrize("overall", [1, -1, 2])
def test_right_weak_form_passes(overall):
    assert wf.verify(weak(overall=overall), against=STRONG).passed
    assert wf.verify(weak(overall=overall), against=STRONG._residuals[0]).passed


@pytest.mark.parametrize(
    ("planted", "named"),
    [
        ({"sign": -1}, "factor of u is -1, but should be 1"),
        ({"robin": 0}, "'top', the factor of u is 0, but should be 3"),
        ({"transposed": True}, "factor of u_y is -2, but should be 2"),
    ],
)
def test_planted_faults_are_caught_and_named(planted, named):
    report = wf.verify(weak(**planted), against=STRONG)
    assert not report.passed and report.rates["L2"] < 0.5
    assert named in repr(report)


@pytest.mark.parametrize(("degree", "rule"), [(2, 1), (3, 2), (3, 3)])
def test_weak_quadrature_is_caught(degree, rule):
    report = wf.verify(STRONG, degree=degree, integration="quadrature", quadrature_degree=rule)
    assert not report.passed and "quadrature" in report.cause


def test_a_fault_in_the_rewriting_would_be_caught(monkeypatch):
    from weakform.symbolic import strong

    original = strong._split_term
    monkeypatch.setattr(strong, "_split_term", lambda *a: (original(*a)[0], 0 * x))
    report = wf.verify(wf.Problem(-(1 + x) * u.diff(x, 2), u, boundary=sp.Eq(u, 0)))
    assert not report.passed and "not consistent" in report.cause


def test_source_shows_a_misprinted_solution():
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), 12 * x**2 - 36 * x + 18), u, boundary=sp.Eq(u, 0))
    printed, mesh = x**2 * (x - 3) ** 2, wf.mesh.interval(0, 3, 5)
    assert wf.verify(problem, -printed, mesh=mesh).source == 0
    assert sp.expand(wf.verify(problem, printed, mesh=mesh).source) == -24 * x**2 + 72 * x - 36


@pytest.mark.parametrize(
    "exact",
    [
        sp.Abs(x - HALF),
        sp.Max(x, 0.3),
        sp.Heaviside(x - HALF),
        sp.Piecewise((x, x < HALF), (1 - x, True)),
    ],
)
def test_kinks_are_refused(exact):
    with pytest.raises(wf.WeakformError, match="kink"):
        wf.verify(laplace(x, 1), exact)


def test_causes():
    assert "lies in the element space" in wf.verify(laplace(x, 2), x * y, degree=2).cause
    coarse = wf.verify(laplace(x, 1), sp.sin(200 * x), levels=3)
    assert not coarse.passed and "too coarse" in coarse.cause
    assert "until round-off takes over" in wf.verify(laplace(x, 1), degree=5, levels=6).cause
    assert "round-off before a rate" in wf.verify(laplace(x, 1), degree=8, levels=6).cause
    timed = wf.verify(example("heat").problem, degree=2, scheme=wf.Theta(1), steps=4, levels=3)
    assert not timed.passed and "time error" in timed.cause
    assert wf.verify(laplace(x, 1), sp.sin(200 * x)).passed


def test_pure_neumann_and_jumping_coefficients():
    assert wf.verify(wf.Problem(plane.laplacian(U), U), degree=2).passed
    k = sp.Function("k")(x, y)
    for conductivity, given in (
        (sp.Piecewise((1, x < HALF), (9, True)), None),
        (k, {k: lambda x, y: 1 + 8 * (x > 0.5)}),
    ):
        assert wf.verify(
            wf.Problem(plane.div(conductivity * plane.grad(U)) - U, U), parameters=given
        ).passed


def test_backward_time_and_explicit_terms():
    w = setting(1, t)[0]
    backward = wf.Problem(w.diff(t) + (1 + x**2) * w.diff(x, 2) - w, w, time=t, initial=0)
    assert wf.verify(backward, degree=2).time_rate > 3.8
    marked = wf.Problem(
        w.diff(t) - w.diff(x, 2) + wf.explicit(w**2 + w.diff(x)), w, time=t, initial=0
    )
    report = wf.verify(marked)
    assert report.passed and report.time_rate == pytest.approx(1, abs=0.15)


def test_stabilised_problems():
    w = setting(2, t)[0]
    assert wf.verify(
        wf.Problem(-plane.laplacian(U) / 50 + U.diff(x) + U * U.diff(y), U, boundary=sp.Eq(U, 0)),
        stabilisation="supg",
    ).passed
    moving = wf.Problem(
        w.diff(t) - plane.laplacian(w) / 20 + w.diff(x), w, time=t, initial=0, boundary=sp.Eq(w, 0)
    )
    assert wf.verify(moving, stabilisation="supg", degree=2).passed


def test_report_formats():
    w = sp.Function("a_%")(x, y, z)
    report = wf.verify(wf.Problem(wf.Domain(x, y, z).laplacian(w) - w, w), levels=2)
    record = json.loads(report.to_json())
    assert record["rates"] == report.rates and record["tables"][0]["counts"] == [27, 125]
    assert r"a\_\%" in report.to_latex() and f"{report.errors['H1'][1]:.3e}" in report.to_latex()
    assert {line.get_label() for line in report.plot().lines} == {
        "L2",
        "H1",
        "Linf",
        "slope 1",
        "slope 2",
    }


def test_values_imposed_by_nitsches_method():
    inside = wf.inner(plane.grad(U), plane.grad(V)) * plane.dx
    rim = (-plane.dn(U) * V - plane.dn(V) * U + 40 / plane.h * U * V) * plane.ds
    assert wf.verify(wf.Problem(inside + rim, U, test=V), against=laplace(0 * x, 2)).passed
