"""Expressions of ordinary size whose parts, as SymPy writes them, overflow or underflow."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x, y

import weakform as wf

u, v, line = setting(1)
w = setting(1, t)[0]
width = sp.Symbol("width")
PLACES = [0, 0.1, 0.5, 0.799, 0.8, 0.802, 0.997, 1]


def layers(e):
    return [
        sp.exp((x - 1) / e),
        sp.exp((x - 1) / e).expand(),
        1 / (1 + sp.exp(-(x - 0.8) / e)),
        sp.exp((x - 0.8) / e) / (1 + sp.exp((x - 0.8) / e)),
        (sp.exp(x / e) - 1) / (sp.exp(1 / e) - 1),
        x - (sp.exp((x - 1) / e) - sp.exp(-1 / e)) / (1 - sp.exp(-1 / e)),
        sp.cosh(x / e) / sp.cosh(1 / e),
        sp.sinh((1 - 2 * x) / e) * sp.csch(1 / e),
        e * sp.log(1 + sp.exp((x - 0.1) / e)),
        e * sp.log(sp.cosh((x - 0.8) / e)),
        sp.exp(-((x - 0.8) ** 2) / e**2 / 1000).expand(),
        sp.exp((2 * x + 1.6) / e) * sp.erfc((x + 0.8) / sp.sqrt(e * 0.8) + 15),
        sp.exp(x / e) * sp.erfc(sp.sqrt((x + 0.01) / e)),
        2 ** (2 * x / e) / sp.S(2) ** (2 / e),
        (x / e) ** 200 / (1 + (x / e) ** 200),
        sp.sqrt(1 + sp.exp(2 * x / e)) * sp.exp(-1 / e),
    ]


def expected(f):
    exact = f.xreplace({n: sp.Float(n, 60) for n in f.atoms(sp.Float)})
    return [float(exact.xreplace({x: sp.Float(p, 60), width: sp.Float(1e-3, 60)})) for p in PLACES]


def at_places(f):
    mesh = wf.Mesh(np.array(PLACES, float)[:, None], [[k, k + 1] for k in range(len(PLACES) - 1)])
    return wf.Space(mesh).interpolate(f, {width: 1e-3}).values


@pytest.mark.parametrize("e", [1e-3, sp.Rational(1, 1000), width], ids=str)
def test_layers_and_their_slopes_have_their_values(e):
    more = [
        sp.besseli(0, x / e) / sp.besseli(0, 1 / e),
        sp.besselk(0, (1 + x) / e) / sp.besselk(0, 1 / e),
    ]
    for f in layers(e) + more:
        for g, size in ((f, 1), (f.diff(x), 1e3)):
            assert at_places(g) == pytest.approx(expected(g), rel=1e-10, abs=1e-12 * size), g
    for f in (
        (1 + x * sp.exp((1 - x) / e)) / (2 + sp.exp((1 - x) / e) * x),
        sp.Heaviside(x - 0.798) * sp.exp((0.798 - x) / e),
        sp.Max(sp.exp(x / e), sp.exp(0.998 / e)) * sp.exp(-1 / e),
        sp.Piecewise((sp.exp(x / e), x > 0.6), (0, True)) * sp.exp(-1 / e),
        sp.Piecewise((1, sp.exp(x / e) > sp.exp(0.801 / e)), (0, True)),
    ):
        assert at_places(f) == pytest.approx(expected(f), rel=1e-10, abs=1e-12), f


def test_layers_in_kernels(backend):
    functions = layers(1e-3)
    weights = sp.symbols(f"w:{len(functions)}")
    form = wf.Form(sum(a * f for a, f in zip(weights, functions)) * v * line.ds("all"), test=v)
    mesh = wf.Mesh(np.array(PLACES, float)[:, None], [[k, k + 1] for k in range(len(PLACES) - 1)])
    space = wf.Space(mesh.with_boundary("all", lambda x: x > -1, interior=True))
    for weight, f in zip(weights, functions):
        found = wf.assemble(form, space, {a: a == weight for a in weights}, backend=backend)
        assert found == pytest.approx(expected(f), rel=1e-10, abs=1e-12), f


def test_corner_layer_as_a_boundary_value_and_a_predicate():
    U, _, plane = setting(2)
    layer = sp.exp((x - 1) / 0.002) * sp.exp((y - 1) / 0.002)
    corner = wf.mesh.rectangle((0.99, 1), (0.99, 1), 10, 10)
    problem = wf.Problem(plane.laplacian(U), U, boundary=sp.Eq(U, layer))
    assert wf.solve(problem, corner, backend="numpy")(1, 1) == pytest.approx(1, 1e-12)
    mesh = unit("interval", 10).with_region("near", 1 / (1 + sp.exp(-(x - 0.8) / 1e-3)) > 0.5)
    assert sorted(mesh.regions["near"]) == [8, 9]


def test_manufactured_source_of_a_steep_front(backend):
    front = 1 / (1 + sp.exp(-(x - 0.8) / 1e-3))
    problem = wf.Problem(sp.Eq(u.diff(x, 2), front.diff(x, 2)), u, boundary=sp.Eq(u, front))
    solution = wf.solve(problem, unit("interval", 2000), degree=4, backend=backend)
    assert solution.error(front, "Linf") < 1e-6


@pytest.mark.parametrize(
    ("source", "total"),
    [
        (sp.exp((t - 1) / 1e-3) * 1e3 * (1 + x), lambda x: 1 + x),
        (sp.exp((t - 1) / width) / width * (1 + x), lambda x: 1 + x),
        (sp.exp((t - 1) / 1e-3) * sp.exp((x - 1) / 1e-3) * 1e3, lambda x: np.exp(1e3 * (x - 1))),
        (sp.exp(-t / width) * sp.exp(x / width) / width, lambda x: np.exp(1e3 * (x - 0.99))),
    ],
)
def test_factors_in_time_are_taken_out_only_where_they_stay_in_range(source, total):
    defaults = {width: 1e-3} if source.has(width) else None
    problem = wf.Problem(w.diff(t) - source, w, time=t, initial=0, parameters=defaults)
    mesh = wf.mesh.interval(0.98, 0.99 if source.has(sp.exp(x / width)) else 1, 40)
    start = 0.99 if source.has(sp.exp(x / width)) else 0.97
    span = (start, start + 0.03)
    solution = wf.solve(problem, mesh, degree=4, t_span=span, steps=100, backend="numpy")
    assert solution.error(total, "Linf") < 1e-5


def test_polynomials_are_not_expanded_about_a_far_origin():
    far = 1e6
    mesh = wf.mesh.interval(far, far + 1, 2)
    problem = wf.Problem(w.diff(t) - 4 * (t - x) ** 3, w, time=t, initial=(far - x) ** 4)
    solution = wf.solve(problem, mesh, degree=4, t_span=(far, far + 1), steps=4, backend="numpy")
    assert solution(far + 0.25) == pytest.approx(0.75**4, rel=1e-7)
    scaled = sp.Function("scaled")(x)
    steady = wf.Problem(u - (x - far) ** 4 - 1, u).change_variables({u: 2 * scaled}, scaled)
    assert wf.solve(steady, mesh, degree=4, backend="numpy")(far + 0.5) == pytest.approx(17 / 32)


def test_powers_and_factorials():
    for f in (
        (x / 1e-30) ** 12 * (x / 1e30 + 1e-30) ** 12,
        (2 * x) ** (2 / width) / 2 ** (2 / width),
        sp.gamma(200 + x) / sp.gamma(200.5),
        200 ** (200 * x) * sp.exp(-200) / sp.gamma(200 * x + 1),
    ):
        assert at_places(f) == pytest.approx(expected(f), rel=1e-10, abs=1e-200), f
    for length in (1e-30, 1e30):
        values = wf.Space(wf.mesh.interval(0, length, 2)).interpolate((x / length) ** 12).values
        assert values == pytest.approx([0, 0.5**12, 1], rel=1e-12)


def test_verify_takes_a_steep_exact_solution():
    problem = wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(u, 0))
    for exact in layers(1e-3)[:3:2]:
        assert wf.verify(problem, exact, mesh=unit("interval", 300), backend="numpy").passed


def test_overflow_is_not_taken_for_a_limit():
    with pytest.raises(wf.WeakformError, match="nan at"):
        at_places(sp.erfi(30 * x) / sp.erfi(30.0))


def test_what_truly_overflows_is_an_error():
    with pytest.raises(wf.WeakformError, match="inf at"):
        at_places(sp.exp((x - 0.1) / 1e-3) * sp.cosh(x))
