"""Integrals and values on facets inside the domain, where a quantity may have two values."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import HALF, scrambled, setting, t, unit, x, y

import weakform as wf

TWO_VALUES = "two values on 'mid', which runs inside the domain"
BY_REGION = {"soft": 1, "hard": 10}


@cache
def halves(cell, size=1.0, shift=0.0):
    """Two materials, and the potential whose flux k u_x is 1 / size in both."""
    base = scrambled(cell, 2, jitter=0)
    mesh, middle = wf.Mesh(shift + size * base.points, base.cells), shift + size / 2
    mesh = mesh.with_boundary("mid", sp.Eq(x, middle), interior=True)
    mesh = mesh.with_region("soft", x < middle).with_region("hard", x > middle)
    kinked = wf.Space(mesh).interpolate(lambda a, *_: np.minimum(a - middle, (a - middle) / 10))
    return mesh, wf.Field(kinked.space, kinked.values / size)


@cache
def form(integrand, dim, test=None):
    return wf.Form(integrand * setting(dim)[2].ds("mid"), test=test)


def across(integrand, mesh, test=None, **given):
    return wf.assemble(form(integrand, mesh.dim, test), wf.Space(mesh), given, backend="numpy")


@pytest.mark.parametrize(
    ("cell", "size", "shift"),
    [
        ("interval", 1, 0),
        ("triangle", 1e-9, 0),
        ("triangle", 1e9, 0),
        ("triangle", 1, 1e6),
        ("tetrahedron", 1, 0),
        ("hexahedron", 1, 0),
    ],
)
def test_only_what_jumps_is_reported(cell, size, shift):
    mesh, kinked = halves(cell, size, shift)
    u, v, omega = setting(mesh.dim)
    k = sp.Function("k")(*omega.coordinates)
    for integrand, test, given in (
        (u.diff(x), None, {"u": kinked}),
        (u.diff(x), None, {"u": wf.Space(mesh.refine()).interpolate(kinked)}),
        (k, None, {"k": BY_REGION}),
        (k * v, v, {"k": BY_REGION}),
    ):
        with pytest.warns(wf.WeakformWarning, match=TWO_VALUES):
            across(integrand, mesh, test, **given)
    flux = across(k * u.diff(x), mesh, u=kinked, k=BY_REGION)
    assert flux == pytest.approx(size ** (mesh.dim - 2), rel=1e-8)
    assert across(u, mesh, u=kinked) == pytest.approx(0, abs=1e-8 * size ** (mesh.dim - 1))


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_rounding_and_quadrature_are_no_jump(cell):
    base = scrambled(cell, 2)
    mesh = wf.Mesh(base.points, base.cells)
    mesh = mesh.with_boundary("mid", (x > 0.3) & (x < 0.7), interior=True)
    u, v, omega = setting(mesh.dim)
    noise = 1e-13 * np.random.default_rng(0).normal(size=len(mesh.points))
    for values, slope in ((300 + noise, u.diff(x)), (mesh.points[:, 0] + noise, u.diff(y))):
        assert abs(across(slope, mesh, u=wf.Field(wf.Space(mesh), values))) < 1e-11
    area = across(sp.S.One, mesh)
    assert 0 < across(sp.Abs(sp.sin(9 * y)), mesh) < area
    assert across(u * v, mesh, v, u=lambda *c: 2 + 0 * c[0]).sum() == pytest.approx(2 * area)


def test_formulas_that_jump_normals_and_cell_sizes():
    mesh, (u, v, line) = halves("interval")[0], setting(1)
    with pytest.warns(wf.WeakformWarning, match=rf"{TWO_VALUES}.*near \(0.5\)"):
        across(sp.Heaviside(x - HALF), mesh)
    with pytest.warns(wf.WeakformWarning, match=TWO_VALUES):
        across(u, mesh, u=lambda a: 1.0 + (a > 0.5))
    assert across(x - HALF, mesh) == 0 and across(line.h, mesh) == pytest.approx(0.5)
    graded = wf.mesh.interval([0, 0.5, 2]).with_boundary("mid", sp.Eq(x, HALF), interior=True)
    with pytest.warns(wf.WeakformWarning, match=TWO_VALUES):
        across(line.h, graded)
    for integrand, test in ((line.normal[0], None), (v.diff(x), v)):
        with pytest.raises(wf.WeakformError, match="inside the domain"):
            across(integrand, mesh, test)


def test_problems_with_sources_and_values_on_an_interface():
    mesh = unit("interval", 4).with_boundary("mid", sp.Eq(x, HALF), interior=True)
    mesh = mesh.with_region("soft", x < HALF).with_region("hard", x > HALF)
    (u, v, line), g = setting(1), sp.Function("g")
    held = wf.Problem(u.diff(x, 2), u, boundary={"mid": sp.Eq(u, g(x))})
    w = setting(1, t)[0]
    weak = (w.diff(t) * v + w.diff(x) * v.diff(x)) * line.dx - g(x, t) * v * line.ds("mid")
    heated = wf.Problem(weak, w, test=v, time=t, initial=0)
    with pytest.warns(wf.WeakformWarning, match=f"given for u has {TWO_VALUES}"):
        wf.solve(held, mesh, {"g": BY_REGION}, backend="numpy")
    with pytest.warns(wf.WeakformWarning, match=TWO_VALUES):
        late = {"soft": 1, "hard": 1 + sp.Max(0, t - HALF)}
        wf.solve(heated, mesh, {"g": late}, t_span=(0, 1), steps=7, backend="numpy")
    same = {"g": {"soft": 2 * x, "hard": 1}}
    assert wf.solve(held, mesh, same, backend="numpy").error(1) < 1e-13
