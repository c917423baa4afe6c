"""Studies of problems with nonlocal integrals."""

import pytest
import sympy as sp

import weakform as wf

x, z, t, a = sp.symbols("x z t a")
u, w = sp.Function("u")(x), sp.Function("u")(x, t)
KOU = sp.Piecewise((sp.exp(-3 * z), z > 0), (2 * sp.exp(4 * z), True))


def shifted(f, density=KOU):
    return sp.Integral(f.subs(x, x + z) * density, (z, -sp.oo, sp.oo))


def steady(density=KOU, **more):
    given = {"boundary": sp.Eq(u, 0), **more}
    return wf.Problem(-u.diff(x, 2) + 4 * (u - shifted(u, density)) - 1, u, **given)


PROBLEMS = {
    "box": lambda: steady(sp.Heaviside(a - sp.Abs(z)), parameters={a: 0.3}),
    "heavy tails": lambda: steady(1 / (4 + 4 * z**2)),
    "obstacle": lambda: steady(lower=0),
    "periodic": lambda: steady(boundary={"left": sp.Eq(u, u.subs(x, x + 1))}),
    "competition": lambda: wf.Problem(
        sp.Eq(w.diff(t), w.diff(x, 2) + w * (1 - shifted(w))),
        w,
        time=t,
        boundary=sp.Eq(w, 1),
        initial=1,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_passes(name):
    report = wf.verify(PROBLEMS[name](), degree=2)
    assert report.passed, report


def test_given_solution_and_its_source():
    report = wf.verify(steady(), sp.exp(x), degree=3)
    assert report.passed, report
    expected = sp.exp(x) * (3 - 4 * (sp.Rational(1, 2) + sp.Rational(2, 5))) - 1
    for source in (report.source, wf.manufacture(steady(), sp.exp(x)).source):
        assert float(source.subs(x, 0.3)) == pytest.approx(float(expected.subs(x, 0.3)))


def test_another_density_is_found():
    report = wf.verify(steady(KOU.subs(z, -z)), against=steady())
    assert not report.passed
    assert "Integral" in str(report)


def test_stored_module_and_a_changed_one(tmp_path):
    wf.generate(steady(), "interval", 2).write(path := tmp_path / "jumps.py")
    assert wf.verify(wf.load(path), against=steady()).passed
    assert not wf.verify(wf.load(path), against=steady(KOU.subs(z, -z))).passed


def test_a_fault_in_the_convolution_fails(monkeypatch):
    from weakform.runtime.integrals.line import Line

    within = Line.within
    monkeypatch.setattr(Line, "within", lambda line, series: 1.01 * within(line, series))
    assert not wf.verify(steady(), degree=2).passed


def test_case_cannot_be_written(tmp_path):
    with pytest.raises(wf.WeakformError, match="holds an integral from Integral"):
        wf.manufacture(steady()).write(tmp_path / "case.c")
