"""Where a derivative does not exist, or is not covered, the user is told."""

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, setting, t, unit, x

import weakform as wf

a, b = sp.symbols("a b")
u, _, omega = setting(2)
U, _, line = setting(1, t)
dx = omega.dx


@pytest.mark.parametrize(
    ("source", "value", "cause"),
    [
        (sp.Piecewise((1, x < a), (0, True)), 0.3, "jumps where"),
        (sp.Heaviside(a), 0, "jumps where a = 0"),
        (sp.Abs(a), 0, "has a kink"),
        (sp.Max(a, 2), 2, "has a kink"),
        (sp.sqrt(a), 0, "is not finite"),
        (sp.Piecewise((1, sp.Eq(a, 0)), ((sp.exp(a) - 1) / a, True)), 0, "jumps where a = 0"),
        (sp.besselj(a, 1 + x), 1, "is not known"),
    ],
    ids=str,
)
def test_a_parameter_that_has_no_derivative(source, value, cause):
    w, _, rod = setting(1)
    problem = wf.Problem(w.diff(x, 2) + source + b, w, boundary=sp.Eq(w, 0))
    solution = wf.solve(problem, unit("interval", 4), {a: value, b: 1}, degree=2, backend="numpy")
    with pytest.warns(wf.WeakformWarning, match=f"No derivative by a exists.*{cause}"):
        found = solution.sensitivity(w * rod.dx)
    assert np.isnan(found["a"]) and found["b"] == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("source", "slope"),
    [(sp.Abs(a - 3), -1), (sp.Heaviside(a) * a**2, 2), (sp.Heaviside(x + a) * a, 1)],
    ids=str,
)
def test_a_switch_that_is_out_of_reach_does_no_harm(source, slope):
    w, _, rod = setting(1)
    problem = wf.Problem(w.diff(x, 2) + source, w, boundary=sp.Eq(w, 0))
    solution = wf.solve(problem, unit("interval", 4), {a: 1}, degree=2, backend="numpy")
    assert solution.sensitivity(w * rod.dx)["a"] == pytest.approx(slope / 12)


def test_where_the_whole_has_no_derivative():
    w, _, rod = setting(1)
    mesh, options = unit("interval", 8), {"backend": "numpy"}
    problem = wf.Problem(w.diff(x, 2) + a, w, boundary=sp.Eq(w, 0))
    with pytest.raises(wf.WeakformError, match=r"No derivative.*Heaviside\(u - 0.1\) jumps"):
        wf.solve(problem, mesh, {a: 1}, **options).sensitivity(sp.Heaviside(w - 0.1) * rod.dx)
    with pytest.warns(wf.WeakformWarning, match=r"lies on a kink of Abs\(u\)"):
        wf.solve(problem, mesh, {a: 0}, **options).sensitivity(sp.Abs(w) * rod.dx)
    touching = wf.Problem(w.diff(x, 2) + a, w, boundary=sp.Eq(w, 1), lower=1)
    with pytest.warns(wf.WeakformWarning, match="exerts no force"):
        wf.solve(touching, mesh, {a: 0}, **options).sensitivity(w * rod.dx)
    switched = wf.Problem(U.diff(t) - U.diff(x, 2) - sp.Heaviside(a - t), U, time=t, initial=0)
    with pytest.warns(wf.WeakformWarning, match="No derivative by a.*jumps"):
        wf.solve(switched, mesh, {a: 0.3}, t_span=(0, 1), **options).sensitivity(U * line.dx)
    with pytest.warns(wf.WeakformWarning, match="up to a constant"):
        loose = wf.Problem(b * w.diff(x, 2) + x - a, w)
        solution = wf.solve(loose, mesh, {a: 0.5, b: 1}, **options)
    with pytest.warns(wf.WeakformWarning, match="A change of a alone would unbalance"):
        solution.sensitivity(w * x * rod.dx)


def test_what_is_not_covered_is_refused():
    mesh, options = unit("interval", 8), {"t_span": (0, 0.1), "steps": 2, "backend": "numpy"}
    problem = wf.Problem(U.diff(t) - a * U.diff(x, 2), U, time=t, initial=x, parameters={a: 1})
    traced = wf.solve(problem, mesh, scheme=wf.Characteristics(), **options)
    with pytest.raises(wf.WeakformError, match="does not cover Characteristics"):
        traced.sensitivity(U * line.dx)
    solution = wf.solve(problem, mesh, **options)
    with pytest.raises(wf.WeakformError, match="holds a rate"):
        solution.sensitivity(U.diff(t) * line.dx)
    solution.values[:] = 7
    with pytest.raises(wf.WeakformError, match="cannot be repeated"):
        solution.sensitivity(U * line.dx)
    stored = wf.load(ROOT / "generated" / "poisson.py", backend="numpy").solve(unit("triangle", 2))
    with pytest.raises(wf.WeakformError, match="a stored module holds only code"):
        stored.sensitivity(u * dx)


def test_a_huge_fourier_number_is_told():
    problem = wf.Problem(U.diff(t) - a * U.diff(x, 2) - b, U, time=t, initial=x)

    def by_source(size):
        solution = wf.solve(problem, unit("interval", 50), {a: size, b: 1}, t_span=(0, 1), steps=5)
        return solution.sensitivity(U * line.dx)["b"]

    assert by_source(1e6) == pytest.approx(1, rel=1e-4)
    with pytest.warns(wf.WeakformWarning, match="may have changed the derivatives"):
        by_source(1e10)
    with pytest.raises(wf.WeakformError, match="lost in rounding"):
        by_source(1e14)


def test_a_singular_jacobian_has_no_derivative():
    w, _, rod = setting(1)
    solution = wf.solve(wf.Problem(w**3 - a, w), unit("interval", 3), {a: 0})
    with pytest.raises(wf.WeakformError, match="No derivative exists.*singular"):
        solution.sensitivity(w * rod.dx)
