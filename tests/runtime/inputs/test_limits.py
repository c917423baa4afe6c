"""Data take their limit at a node where the formula is 0 / 0. Poles and jumps have none."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x, y, z
from scipy.integrate import quad

import weakform as wf

u, v, line = setting(1)
w = setting(1, t)[0]
REMOVABLE = [
    (sp.sin(x) / x, 1),
    ((1 - sp.exp(-x)) / x, 1),
    (x / (sp.exp(x) - 1), 1),
    (x * sp.log(x), 0),
    (2 + sp.sqrt(x) * sp.log(x), 2),
    (sp.besselj(1, x) / x, 0.5),
    (x * sp.besselk(1, x), 1),
    ((1 - sp.cos(x)) / x**2, 0.5),
    (x + (x - sp.sin(x)) / x**3, 1 / 6),
    (sp.coth(x) - 1 / x, 0),
    (sp.erf(x) / x, 2 / np.sqrt(np.pi)),
    (sp.sin(300 * x) / x, 300),
    (1 + x + sp.exp(-1e6 * x**2) * sp.sin(x) / x, 2),
    (sp.exp(-1 / x) / x, 0),
]
POLES = [
    1 / x,
    sp.log(x),
    sp.sin(x) / x**2,
    (1 - sp.cos(x)) / x**3,
    sp.sin(x) / x + 1e-9 / x,
    sp.sin(x) / x * (1 + 1e-6 * sp.log(x)),
    sp.sin(x) / x**1.01,
    sp.log(-sp.log(x / 2)),
    sp.sin(1 / x),
    sp.sqrt(x - 0.05),
]


def first_value(f, start=0.0, length=1.0, cells=10):
    return wf.Space(wf.mesh.interval(start, start + length, cells)).interpolate(f).values[0]


@pytest.mark.parametrize(("f", "limit"), REMOVABLE, ids=str)
def test_limit_on_any_mesh_and_in_any_units(f, limit):
    close = pytest.approx(limit, rel=1e-9, abs=1e-10)
    assert first_value(f) == close
    assert first_value(f, length=0.1, cells=10_000) == close
    assert first_value(1e-12 * f.subs(x, x / 1e-9), length=1e-9) * 1e12 == close
    assert first_value(f.subs(x, x - 2), start=2) == pytest.approx(limit, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("f", POLES, ids=str)
def test_pole_is_an_error(f):
    for start in (0, 2):
        with pytest.raises(wf.WeakformError, match=rf"(nan|inf) at \({start}\)"):
            first_value(f.subs(x, x - start), start)


def test_sides_must_agree():
    with pytest.raises(wf.WeakformError, match=r"nan at \(0\)"):
        wf.Space(wf.mesh.interval(-1, 1, 4)).interpolate(sp.sin(x) / sp.Abs(x))
    with pytest.raises(wf.WeakformError, match=r"nan at \(0, 0\)"):
        wf.Space(unit("triangle", 2)).interpolate(x * y / (x**2 + y**2))


def test_zero_that_rounding_hides():
    assert wf.Space(unit("interval", 4)).interpolate(sp.sin(sp.pi * x) / (1 - x))(1.0) == (
        pytest.approx(np.pi)
    )
    mesh = wf.mesh.interval(-0.3, 0.7, 10)
    assert 0 < abs(mesh.points[3, 0]) < 1e-15
    assert wf.Space(mesh).interpolate((1 - sp.cos(x)) / x**2).values[3] == pytest.approx(0.5)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_points_and_lines_in_more_dimensions(cell):
    space = wf.Space(unit(cell, 2), 2)
    centred = space.points - 0.5
    r = sp.sqrt(sum((c - 0.5) ** 2 for c in (x, y, z)[: space.mesh.dim]))
    radial = space.interpolate(sp.sin(r) / r).values
    assert radial == pytest.approx(np.sinc(np.linalg.norm(centred, axis=1) / np.pi), rel=1e-10)
    diagonal = space.interpolate(sp.sin(x - y) / (x - y)).values
    assert diagonal == pytest.approx(np.sinc((centred[:, 0] - centred[:, 1]) / np.pi), rel=1e-10)


@pytest.mark.parametrize("initial", [sp.sin(x) / x, lambda r: np.sin(r) / r])
def test_initial_value_of_a_cooling_sphere(initial):
    exact = sp.exp(-t) * sp.sin(x) / x
    equation = x**2 * w.diff(t) - line.div(x**2 * line.grad(w))
    problem = wf.Problem(equation, w, time=t, initial=initial, boundary={"right": sp.Eq(w, exact)})
    options = {"degree": 4, "steps": 20, "start": "interpolate", "backend": "numpy"}
    solution = wf.solve(problem, unit("interval", 8), t_span=(0, 0.5), **options)
    assert solution.at(0)(0.0) == pytest.approx(1, rel=1e-12)
    assert solution.error(exact, "Linf") < 1e-7


def test_boundary_values_and_obstacles():
    mesh, f = unit("interval", 4), (1 - sp.exp(-x)) / x
    steady = wf.solve(wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(u, f)), mesh, backend="numpy")
    assert steady(0.0) == pytest.approx(1, rel=1e-9)
    pressed = wf.Problem(u - u.diff(x, 2) + 100, u, lower=f)
    assert wf.solve(pressed, mesh, backend="numpy")(0.0) == pytest.approx(1, rel=1e-9)
    fading = wf.Problem(
        w.diff(t) - w.diff(x, 2), w, time=t, initial=1, boundary=sp.Eq(w, sp.sin(t) / t)
    )
    solution = wf.solve(fading, mesh, t_span=(0, 1), steps=4, backend="numpy")
    assert [solution.at(0)(0.0), solution(0.0)] == pytest.approx([1, np.sin(1)], rel=1e-10)


@pytest.mark.parametrize(
    "f", [(1 - sp.cos(x)) / x**2, sp.sin(2.5 * x) / x, x / (sp.exp(x) - 1), x * sp.coth(x)]
)
def test_point_of_a_rule_on_the_singularity(f, backend):
    integral = wf.assemble(
        wf.Form(f * line.dx), wf.mesh.interval(-1, 1, 5), quadrature_degree=13, backend=backend
    )
    assert integral == pytest.approx(quad(sp.lambdify(x, f), -1, 1, points=[0])[0], rel=1e-12)


def test_flux_data_and_exact_solutions_at_an_end():
    k, mesh = sp.Symbol("k"), unit("interval", 4)
    boundary = {"left": sp.Eq(u.diff(x), sp.sin(k * x) / x), "right": sp.Eq(u, 0)}
    problem = wf.Problem(u.diff(x, 2), u, boundary=boundary)
    assert wf.solve(problem, mesh, {k: 3}, backend="numpy")(0.0) == pytest.approx(-3)
    assert wf.verify(problem, sp.sin(x) / x, parameters={k: 3}, backend="numpy").passed
    with pytest.raises(wf.WeakformError, match="not finite"):
        wf.assemble(wf.Form(sp.sin(x) / x**2 * line.ds), mesh, backend="numpy")


def test_point_source_is_no_initial_value():
    kernel = sp.exp(-((x - 0.4) ** 2) / (4 * t)) / sp.sqrt(t)
    problem = wf.Problem(w.diff(t) - w.diff(x, 2), w, time=t, initial=kernel)
    with pytest.raises(wf.WeakformError, match="initial value"):
        wf.solve(problem, unit("interval", 4), t_span=(0, 1), steps=2, backend="numpy")
