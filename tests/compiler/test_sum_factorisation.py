"""Sums that go one direction at a time, on distorted and shuffled quadrilaterals and hexahedra."""

import math
import subprocess

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, spy, t, vector, x, y

import weakform as wf
from weakform.compiler.backends import c
from weakform.compiler.options import checked_options
from weakform.compiler.pipeline import compile_model
from weakform.elements.families.lagrange import lagrange
from weakform.mesh.mesh import cell_of
from weakform.modules import blocks
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.symbolic.form import model_of_form

CUBES = {2: "quadrilateral", 3: "hexahedron"}


def distorted(dim, curved=False):
    """The unit square or cube."""
    mesh = scrambled(CUBES[dim], 3 if dim == 2 else 2)
    if not curved:
        return mesh
    points = wf.Space(mesh, 2).points
    inner = (points > 1e-9) & (points < 1 - 1e-9)
    points = points + inner * np.random.default_rng(1).uniform(-0.01, 0.01, points.shape)
    return wf.Mesh(points, dofmap_of(mesh, (lagrange(cell_of(mesh), 2),)).dofs)


def over_unit_cube(integrand, omega):
    terms = sp.Poly(integrand.doit(), *omega.coordinates).terms()
    return float(sum(a / math.prod(n + 1 for n in powers) for powers, a in terms))


def polynomial(omega, degree, seed):
    return (1 + sum((k + seed) * s for k, s in enumerate(omega.coordinates)) / 4) ** degree


def assert_same(found, expected):
    assert abs(found - expected).max() <= 1e-13 * abs(expected).max()


def laplace(u, v, omega):
    return wf.inner(omega.grad(u), omega.grad(v))


@pytest.mark.parametrize(
    ("dim", "degree", "curved"), [(2, 4, False), (3, 3, False), (2, 4, True), (3, 2, True)]
)
def test_every_mix_of_values_and_gradients(dim, degree, curved, monkeypatch):
    def integrand(u, v):
        drift = y * u.diff(x) * v + x * u * v.diff(omega.coordinates[-1])
        return (1 + x) * laplace(u, v, omega) + u.diff(x) * v.diff(y) + drift + (2 + y) * u * v

    (u, v, omega), space = setting(dim), wf.Space(distorted(dim, curved), degree)
    form = wf.Form(integrand(u, v) * omega.dx, trial=u, test=v)
    options = {"quadrature_degree": 2 * degree + (dim + 1) * (1 + curved) - 1}
    in_c = wf.assemble(form, space, backend="c", **options)
    f, g = (polynomial(omega, degree // (1 + curved), seed) for seed in (1, 2))
    found = space.interpolate(g).values @ in_c @ space.interpolate(f).values
    assert found == pytest.approx(over_unit_cube(integrand(f, g), omega), rel=1e-12)

    monkeypatch.setattr(blocks, "_MOST_PRODUCTS", 0)
    calls = spy(monkeypatch, blocks, "factorised_matrices")
    assert_same(wf.assemble(form, space, backend="numpy", **options), in_c)
    assert len(calls) == 4 and all(result is not None for _, result in calls)
    monkeypatch.setattr(blocks, "factorised_matrices", lambda *_: None)
    assert_same(wf.assemble(form, space, backend="numpy", **options), in_c)


@pytest.mark.parametrize(("dim", "degrees"), [(2, (4, 3)), (3, (2, 1))])
def test_system_of_mixed_degrees(dim, degrees, monkeypatch):
    def integrand(w, p, v, q):
        dw, dv = omega.grad(w), omega.grad(v)
        return wf.inner(dw + dw.T, dv) - p * dv.trace() + x * q * dw.trace() + p * q + p * v[0]

    omega, mesh = setting(dim)[2], distorted(dim)
    w, v = (vector(name, *omega.coordinates, size=dim) for name in "wv")
    p, q = (sp.Function(name)(*omega.coordinates) for name in "pq")
    form = wf.Form(integrand(w, p, v, q) * omega.dx, trial=[w, p], test=[v, q])
    spaces = [wf.Space(mesh, degree) for degree in degrees]
    each = [spaces[0]] * dim + [spaces[1]]
    f, g = ([polynomial(omega, s.degree, k + n) for k, s in enumerate(each)] for n in (0, 2))
    trial, test = (np.hstack([s.interpolate(e).values for s, e in zip(each, h)]) for h in (f, g))
    expected = integrand(sp.Matrix(f[:-1]), f[-1], sp.Matrix(g[:-1]), g[-1])
    in_c = wf.assemble(form, spaces, backend="c")
    assert test @ in_c @ trial == pytest.approx(over_unit_cube(expected, omega), rel=1e-12)
    monkeypatch.setattr(blocks, "_MOST_PRODUCTS", 0)
    assert_same(wf.assemble(form, spaces, backend="numpy"), in_c)


def test_vector_with_a_supplied_coefficient_and_a_facet_term():
    (_, v, omega), space = setting(3), wf.Space(distorted(3), 4)
    k, g = sp.Function("k")(*omega.coordinates), polynomial(omega, 4, 1)
    form = wf.Form((k * v + x * v.diff(y)) * omega.dx + v * omega.normal[0] * omega.ds, test=v)
    load = wf.assemble(form, space, {k: lambda x, y, z: x * z}, backend="c")
    expected = over_unit_cube(x * omega.coordinates[2] * g + x * g.diff(y) + g.diff(x), omega)
    assert load @ space.interpolate(g).values == pytest.approx(expected, rel=1e-12)


def test_second_derivatives_annul_a_harmonic_function():
    (u, v, omega), space = setting(2), wf.Space(distorted(2), 3)
    integrand = omega.h * omega.laplacian(u) * (v.diff(x) + v.diff(x, y))
    form = wf.Form(integrand * omega.dx, trial=u, test=v)
    matrix = wf.assemble(form, space, backend="c")
    harmonic = space.interpolate(x**3 - 3 * x * y**2).values
    assert abs(matrix @ harmonic).max() < 1e-13 * abs(matrix).max()
    assert_same(wf.assemble(form, space, backend="numpy"), matrix)


def test_nonlinear_system_in_time_reproduces_polynomials():
    omega = wf.Domain(x, y)
    a, b = (sp.Function(name)(x, y, t) for name in "ab")
    exact = {a: (1 + t) * (x**3 + y), b: 1 + t + x * y}

    def operators(a, b):
        return [
            (1 + b) * a.diff(t) - omega.div((1 + b) * omega.grad(a)),
            b.diff(t) - omega.laplacian(b) + a * b.diff(x),
        ]

    equations = [sp.Eq(e, f.doit()) for e, f in zip(operators(a, b), operators(*exact.values()))]
    boundary = [sp.Eq(*pair) for pair in exact.items()]
    problem = wf.Problem(equations, [a, b], time=t, boundary=boundary, initial=[*exact.values()])
    solution = wf.solve(problem, distorted(2), degree=[4, 3], t_span=(0, 0.1), steps=1, backend="c")
    assert max(solution[unknown].error(value) for unknown, value in exact.items()) < 1e-9


def test_geometry_keeps_its_digits_far_from_the_origin():
    (u, v, omega), mesh = setting(3), distorted(3)
    form = wf.Form(laplace(u, v, omega) * omega.dx, trial=u, test=v)
    points = np.round(mesh.points * 2**10) / 2**10
    near, far = (
        wf.assemble(form, wf.Space(wf.Mesh(points + shift, mesh.cells), 4), backend="c")
        for shift in (0, 2**30)
    )
    assert_same(far, near)
    assert_same(near.T, near)


def compiled(monkeypatch, form, cell, degree):
    """The text in C, and how each term is contracted."""
    model = model_of_form(form)
    with monkeypatch.context() as patch:
        calls = spy(patch, c, "contraction_of")
        source = compile_model(model, checked_options(model.variables, cell, degree))
    return source.c, [contraction for _, contraction in calls]


@pytest.mark.parametrize("dim", CUBES)
def test_operations_grow_like_the_degree_to_2d_plus_1(dim, monkeypatch):
    u, v, omega = setting(dim)
    form = wf.Form(laplace(u, v, omega) * omega.dx, trial=u, test=v)
    for degree in (2, 3, 4):
        (each,) = compiled(monkeypatch, form, CUBES[dim], degree)[1]
        # Each entry of the upper half takes two products at each point of the last direction.
        least = (degree + 1) ** (2 * dim + 1)
        assert each.factorised and least < each.operations < 2 * dim * least


def test_facets_simplices_and_small_sums_are_not_factorised(monkeypatch):
    u, v, omega = setting(2)
    for form, cell, degree in (
        (wf.Form(u * v * omega.ds, trial=u, test=v), "quadrilateral", 4),
        (wf.Form(sp.exp(x) * u * v * omega.dx, trial=u, test=v), "triangle", 4),
        (wf.Form(v * omega.dx, test=v), "quadrilateral", 1),
    ):
        text, (each,) = compiled(monkeypatch, form, cell, degree)
        assert not each.factorised and "GRID" not in text


def test_c_compiles_without_warnings_whatever_the_parameters_are_called(monkeypatch):
    u, v, omega = setting(3)
    names = sp.symbols("interpolated scratch factors sum q r summed0")
    form = wf.Form(sum(names) * x * laplace(u, v, omega) * omega.dx, trial=u, test=v)
    text = compiled(monkeypatch, form, "hexahedron", 3)[0]
    assert "geometry_from(interpolated[point])" in text and "PHI_" not in text
    flags = ["-std=gnu11", "-fsyntax-only", "-Wall", "-Wextra", "-Wno-psabi", "-xc", "-"]
    run = subprocess.run(["cc", *flags], input=text, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "")
