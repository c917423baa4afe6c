"""A coefficient that jumps under a derivative is refused however it is spelt, and only then."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x, y
from scipy.integrate import quad

import weakform as wf
from weakform.symbolic.smoothness import fronts, rough_parts

u, v, line = setting(1)
U, V, plane = setting(2)
s = x - 0.3
JUMPING = [
    2 + sp.Abs(s) / s,
    2 + s / sp.sqrt(s**2),
    2 + s / sp.sqrt(sp.expand(s**2)),
    2 + s / (s**4) ** 0.25,
    2 + sp.Max(s, 0) / s,
    2 + sp.acot(s),
    4 + sp.atan2(s, -1),
    2 + sp.atan(1 / s),
    2 + sp.tanh(1 / s),
    2 + sp.erf(0.1 / s),
    1 + 1 / (1 + sp.exp(1 / s)),
    2 + sp.atan(sp.tan(4 * x)),
    2 + sp.sin(s) / sp.sqrt(1 - sp.cos(s)),
    2 + sp.arg(s),
    2 + sp.atan2(0, s),
    sp.Piecewise((1, sp.Eq(sp.Abs(s), s)), (2, True)),
    2 + sp.frac(x + 0.7),
    10 + 10 * x + sp.acot(s) / 100,
    1e-20 * (2 + sp.sign(s)),
    sp.Piecewise((1e-20, x < 0.3), (2e-20, True)),
]
CONTINUOUS = [
    2 + sp.acot(x + 1),
    2 + sp.atan(1 / x),
    2 + sp.atan2(s, 1),
    2 + sp.atan2(1, s),
    2 + sp.Abs(x + 1) / (x + 1),
    2 + sp.Abs(s) / (1 + x),
    2 + s**2 * sp.acot(s),
    2 + sp.atan(1 / s**2),
    2 + sp.tanh(10 * s / (1 + x)),
    1e20 * sp.Piecewise((0.1 * x + 1, x < 0.3), (1.03 + 3 * x - 0.9, True)),
]


def bare(k):
    return wf.Problem(k * u.diff(x, 2) + k.subs(x, 0.9), u, boundary=sp.Eq(u, 0))


@pytest.mark.parametrize("k", JUMPING, ids=str)
def test_jump_is_refused_inside_a_cell_and_between_cells(k):
    for cells in (7, 10):
        with pytest.raises(wf.WeakformError, match="jumps.*div"):
            wf.solve(bare(k), unit("interval", cells), backend="numpy")
    given = sp.Function("k")(x)
    problem = wf.Problem(given * u.diff(x, 2) + 1, u, boundary=sp.Eq(u, 0))
    with pytest.raises(wf.WeakformError, match="jumps.*div"):
        wf.solve(problem, unit("interval", 10), {given: k}, backend="numpy")


@pytest.mark.parametrize("k", CONTINUOUS, ids=str)
def test_what_does_not_jump_on_the_mesh_is_solved(k):
    ratio = sp.lambdify(x, k.subs(x, 0.9) / k, "mpmath")
    middle = quad(lambda z: min(z, 1 - z) / 2 * float(ratio(z)), 0, 1, points=[0.3, 0.5])[0]
    solution = wf.solve(bare(k), unit("interval", 20), degree=3, backend="numpy")
    assert solution(0.5) == pytest.approx(middle, rel=1e-7)


@pytest.mark.parametrize("k", [*JUMPING[:12], sp.asin(sp.sin(4 * x)), sp.sqrt(1 + sp.cos(8 * x))])
def test_fronts_mark_the_jump_or_the_kink(k):
    real = sp.Symbol("x", real=True)
    place = np.pi / 8 if k.has(sp.tan, sp.sin, sp.cos) else 0.3
    k = k.subs(x, real)
    assert rough_parts(k, [real])
    sides = [f.subs(real, place - 1e-3) * f.subs(real, place + 1e-3) for f in fronts(k, [real])]
    assert min(sides) < 0


def test_jump_inside_a_divergence_is_solved():
    k = JUMPING[0]
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)}
    problem = wf.Problem(line.div(k * line.grad(u)), u, boundary=boundary)
    assert wf.solve(problem, unit("interval", 10), backend="numpy")(0.3) == pytest.approx(9 / 16)
    assert wf.verify(problem, mesh=unit("interval", 10), backend="numpy").passed


def test_angle_is_refused_only_where_its_cut_crosses_the_mesh():
    problem = wf.Problem(
        (4 + sp.atan2(y, x)) * (U.diff(x, 2) + U.diff(y, 2)), U, boundary=sp.Eq(U, x)
    )
    upper = wf.mesh.rectangle((-1, 1), (0, 1), 16, 8)
    assert wf.solve(problem, upper, backend="numpy")(0.5, 0.5) == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(wf.WeakformError, match=r"atan2\(y, x\).*jumps at x = -"):
        wf.solve(problem, wf.mesh.rectangle((-1, 1), (-1, 1), 4, 4), backend="numpy")


def test_other_derivatives_of_a_jump():
    w, place = setting(1, t)[0], sp.Symbol("place")
    mesh, in_time = unit("interval", 4), {"t_span": (0, 1), "steps": 2, "backend": "numpy"}
    with pytest.raises(wf.WeakformError, match="jumps"):
        wf.assemble(wf.Form(line.grad(sp.acot(s))[0] * line.dx), mesh, backend="numpy")
    with pytest.raises(wf.WeakformError, match="jumps"):
        wf.solve(bare(2 + sp.acot(x - place)), mesh, {place: 0.4}, backend="numpy")
    for equation in (
        w.diff(t) - (2 + sp.acot(x - t + 0.5)) * w.diff(x, 2),
        sp.Derivative((2 + sp.acot(t - 0.4)) * w, t) - w.diff(x, 2),
    ):
        with pytest.raises(wf.WeakformError, match="jumps at.*t = "):
            wf.solve(wf.Problem(equation, w, time=t, initial=1), mesh, **in_time)


@pytest.mark.parametrize("exact", [sp.acot(s), s * sp.atan(1 / s), sp.sqrt(sp.expand(s**2))])
def test_exact_solution_with_a_hidden_kink_is_refused(exact):
    with pytest.raises(wf.WeakformError, match="kink"):
        wf.verify(bare(sp.S.One), exact, backend="numpy")


@pytest.mark.parametrize("k", [2 + sp.sign(u), 2 + sp.Abs(u) / u, 2 + sp.acot(u)])
def test_jump_with_the_unknown_is_announced(k):
    with pytest.warns(wf.WeakformWarning, match="jump as the unknown changes.*div"):
        wf.Problem(k * u.diff(x, 2) + 1, u)
