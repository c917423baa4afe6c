"""Meshes, fields and callables behave the same in any units, and far from the origin."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from samples import measure, scrambled, setting, t, unit, x

import weakform as wf
from weakform.pictures.convergence import plot_convergence

SETTINGS = [(1e-9, 0, 1e9), (1e9, 0, 1e-9), (1e-9, 0, 1e-9), (1, 1e6, 1), (1e-9, 1e-3, 1)]
in_any_units = pytest.mark.parametrize(("size", "shift", "height"), SETTINGS)
g = sp.Function("g")
u, _, line = setting(1)


def moved(mesh, size, shift):
    return wf.Mesh(shift + size * mesh.points, mesh.cells, boundaries=mesh.boundaries)


@cache
def form(integrand):
    return wf.Form(integrand * line.dx)


@in_any_units
@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
def test_points_are_found_and_norms_scale(cell, size, shift, height):
    mesh = moved(scrambled(cell, 2), size, shift)
    field = wf.Space(mesh, 2).interpolate(lambda a, *_: height * (a - shift) / size)
    assert field(*field.space.points.T) / height == pytest.approx(field.values / height, abs=1e-8)
    with pytest.raises(wf.WeakformError, match="outside"):
        field(*np.full(mesh.dim, shift + (1 + 1e-6) * size))
    unit_norm = height * size ** (mesh.dim / 2)
    assert field.error(0) / unit_norm == pytest.approx(3**-0.5)
    assert field.error(0, "H1_semi") * size / unit_norm == pytest.approx(1)


@in_any_units
def test_slopes_of_callables(size, shift, height):
    mesh = moved(unit("interval", 8), size, shift)

    def wave(a):
        return height * np.sin(3 * (a - shift) / size)

    for order, exact in ((1, np.sin(3)), (2, 3 * np.cos(3) - 3)):
        found = wf.assemble(form(g(x).diff(x, order)), mesh, {"g": wave}, backend="numpy")
        assert found / height * size ** (order - 1) == pytest.approx(exact, rel=1e-5)
    step = {"g": lambda a: wave(a) + height * (a > shift + 0.3 * size) / 100}
    with pytest.raises(wf.WeakformError, match="jumps"):
        wf.assemble(form(g(x).diff(x)), mesh, step, backend="numpy")


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_slopes_at_zero_of_an_argument_without_a_scale(size):
    a, mesh = sp.Symbol("a"), unit("interval", 2)
    for function, slope in (
        (lambda s: np.exp(s / size), 1),
        (lambda s: np.exp(s / size) - 1, 1),
        (lambda s: np.cos(s / size), 0),
        (lambda s: np.maximum(0, s / size - 1), 0),
    ):
        found = wf.assemble(form(g(a).diff(a)), mesh, {"g": function, a: 0}, backend="numpy")
        assert found * size == pytest.approx(slope, abs=1e-5)


@cache
def driven():
    w = setting(1, t)[0]
    return wf.Problem(w.diff(t) - g(t).diff(t), w, time=t, initial=0)


@pytest.mark.parametrize(("length", "start"), [(1e-9, 0), (1e9, 0), (1, 1e7)])
def test_rates_of_callables(length, start):
    solution = wf.solve(
        driven(),
        unit("interval", 1),
        {"g": lambda time: 2 + np.sin((time - start) / length)},
        t_span=(start, start + length),
        steps=100,
        scheme=wf.Theta(0.5),
        backend="numpy",
    )
    # The trapezoidal rule has the relative error h² / 12.
    assert solution(0.5) == pytest.approx(np.sin(1) * (1 - 1e-4 / 12), rel=1e-7)


def test_a_thin_layer_in_a_callable_is_a_jump():
    mesh = unit("interval", 20_000)
    for centre in (0.12341, 0.76548):
        with pytest.raises(wf.WeakformError, match="jumps"):
            layer = {"g": lambda a, centre=centre: 1.0 + (np.abs(a - centre) < 1e-5)}
            wf.assemble(form(g(x).diff(x)), mesh, layer, backend="numpy")


def test_a_callable_that_mixes_its_entries_only_later():
    w = setting(1, t)[0]
    problem = wf.Problem(w.diff(t) - g(x, t), w, time=t, initial=0)
    late = {"g": lambda a, time: np.max([0 * a, a * (time - 0.6)])}
    solution = wf.solve(problem, unit("interval", 2), late, t_span=(0, 1), steps=5, backend="numpy")
    assert solution.error(0.08 * x) < 1e-13


def test_a_plane_mesh_high_above_the_origin():
    base = unit("triangle", 2)
    heights = 1e6 + np.spacing(1e6) * (np.arange(len(base.points)) % 2)
    assert measure(wf.Mesh(np.column_stack([base.points, heights]), base.cells)) == pytest.approx(1)


@cache
def two_materials():
    w, _, plane = setting(2)
    size, shift, height = sp.symbols("size shift height")
    k = sp.Piecewise((1, x < shift + size / 2), (10, True))
    source = height / size**2 * sp.exp((shift - x) / size)
    return wf.Problem(plane.div(k * plane.grad(w)) + source, w, boundary=sp.Eq(w, 0))


@cache
def estimate(size, shift, height):
    mesh = moved(unit("triangle", 4), size, shift)
    values = {"size": size, "shift": shift, "height": height}
    solution = wf.adapt(two_materials(), mesh, values, max_unknowns=40, backend="numpy")
    return [level.estimate / height for level in solution.history]


@pytest.mark.parametrize(("size", "shift", "height"), [*SETTINGS[:2], (1, 1e8, 1)])
def test_adaptive_refinement(size, shift, height):
    assert estimate(size, shift, height) == pytest.approx(estimate(1, 0, 1), rel=1e-5)


@cache
def remeshed(size, shift, height):
    """The error of interpolating a layer. A constant, with noise on it, must have no say."""
    space = wf.Space(moved(unit("triangle", 8), size, shift), 2)
    layer = space.interpolate(lambda a, b: height * np.exp(9 * (shift - a) / size))
    still = 300 + 1e-13 * np.random.default_rng(0).normal(size=space.size) * (height != 1)
    mesh = wf.remesh(wf.Field(space, [layer.values, height * still]), 100)
    return wf.Space(mesh).interpolate(layer).error(layer) / height / size


@in_any_units
def test_remeshing(size, shift, height):
    pytest.importorskip("mmgpy")
    # Rounding may lead Mmg to another mesh, of about the same quality.
    assert remeshed(size, shift, height) == pytest.approx(remeshed(1, 0, 1), rel=0.3)


def test_small_errors_are_drawn_where_they_are():
    ax = plot_convergence([1, 2, 4], {"L2": [4e-24, 1e-24, 0]}, {}, "cells", None)
    plt.close("all")
    assert ax.lines[0].get_ydata()[:2].tolist() == [4e-24, 1e-24]
    assert 0 < ax.lines[0].get_ydata()[2] < 1e-30
