"""Data with features narrower than the cells are integrated accurately, or say where they are."""

import numpy as np
import pytest
import sympy as sp
from samples import measure, scrambled, setting, t, unit, x, y, z
from scipy import integrate

import weakform as wf

u, v, line = setting(1)
ROD = wf.mesh.interval(0, 1, 10)
s, length, origin = sp.symbols("s length origin")


def bell(place, width):
    return sp.exp(-(place**2) / (2 * width**2)) / (width * sp.sqrt(2 * sp.pi))


def box(place, width):
    return sp.Piecewise((1 / width, sp.Abs(place) < width / 2), (0, True))


SHAPES = {
    "bell": bell,
    "box": box,
    "two steps": lambda p, w: (sp.Heaviside(p + w / 2) - sp.Heaviside(p - w / 2)) / w,
    "hat": lambda p, w: sp.Max(0, 1 - sp.Abs(p) / w) / w,
    "parabola": lambda p, w: 3 / (4 * w) * sp.Max(0, 1 - (p / w) ** 2),
    "sech": lambda p, w: 1 / (2 * w * sp.cosh(p / w) ** 2),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_narrow_source_acts_as_a_point_load_in_any_unit_and_place(shape, backend):
    source = SHAPES[shape]((x - origin) / length - 0.43, s) / length**2
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), source), u, boundary=sp.Eq(u, 0))
    for width, size, start in [(1e-2, 1, 0), (1e-3, 1e-9, 0), (1e-3, 1e9, 1e12), (1e-7, 1, 0)]:
        mesh = wf.mesh.interval(start, start + size, 10)
        solution = wf.solve(problem, mesh, {s: width, length: size, origin: start}, backend=backend)
        assert solution(start + 0.7 * size) == pytest.approx(0.43 * 0.3, rel=1e-5)


@pytest.mark.parametrize("cells", [10, 300])
@pytest.mark.parametrize(
    "value",
    [
        bell(x - 0.43, 2e-4),
        {"all": bell(x - 0.43, 2e-4)},
        sp.lambdify(x, bell(x - 0.43, 2e-4)),
        lambda x: (abs(x - 0.43) < 0.005) / 0.01,
    ],
)
def test_a_narrow_source_may_be_supplied(value, cells):
    f = sp.Function("f")(x)
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), f), u, boundary=sp.Eq(u, 0))
    mesh = wf.mesh.interval(0, 1, cells).with_region("all", x < 2)
    assert wf.solve(problem, mesh, {f: value})(0.7) == pytest.approx(0.129, rel=1e-4)


@pytest.mark.parametrize(
    ("cell", "count"),
    [
        ("triangle", 5),
        ("triangle", 40),
        ("quadrilateral", 5),
        ("tetrahedron", 2),
        ("hexahedron", 2),
    ],
)
def test_a_narrow_bell_has_its_mass_in_cells_and_on_facets(cell, count):
    mesh = scrambled(cell, count)
    bells = [bell(axis - centre, 1e-3) for axis, centre in zip((x, y, z), (0.43, 0.57, 0.31))]
    assert measure(mesh, integrand=sp.Mul(*bells[: mesh.dim])) == pytest.approx(1, rel=5e-3)
    across = sp.Mul(*bells[1 : mesh.dim]) * (2 + x)
    assert measure(mesh, "ds", integrand=across) == pytest.approx(5, rel=5e-3)


def test_a_narrow_source_in_the_plane_gives_greens_function():
    own, _, plane = setting(2)
    source = bell(x - 0.43, 1e-3) * bell(y - 0.52, 1e-3)
    problem = wf.Problem(sp.Eq(-plane.laplacian(own), source), own, boundary=sp.Eq(own, 0))
    k = np.pi * np.arange(1, 60)
    terms = np.sin(0.52 * k) * np.sin(0.5 * k) * np.sinh(0.43 * k) * np.sinh(0.2 * k)
    expected = (2 * terms / (k * np.sinh(k))).sum()
    solution = wf.solve(problem, unit("triangle", 12), degree=2)
    assert solution(0.8, 0.5) == pytest.approx(expected, rel=1e-3)


def test_a_narrow_reaction_and_a_narrow_source_in_a_nonlinear_problem(backend):
    """-u'' + 5 δ u^n = 3 δ with zero ends; u is linear on both sides of the point."""
    spike, mesh = bell(x - 0.5, 1e-6), wf.mesh.interval(0, 1, 4)
    for n in (1, 3):
        problem = wf.Problem(-u.diff(x, 2) + 5 * spike * u**n - 3 * spike, u, boundary=sp.Eq(u, 0))
        peak = wf.solve(problem, mesh, degree=2, backend=backend)(0.5)
        assert 4 * peak + 5 * peak**n == pytest.approx(3, rel=1e-4)


def test_a_narrow_source_that_moves_gives_its_heat():
    own = setting(1, t)[0]
    source = bell(x - 0.3 - t / 1000, 1e-3)
    problem = wf.Problem(own.diff(t) - own.diff(x, 2) - source, own, time=t, initial=0)
    values = wf.solve(problem, ROD, t_span=(0, 1), steps=4)(np.linspace(0, 1, 11))
    assert integrate.trapezoid(values, dx=0.1) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("shape", ["bell", "box", "parabola", "sech"])
@pytest.mark.parametrize(("width", "centre"), [(1e-3, 0.43), (1e-3, 0.4), (0.02, 0.43)])
def test_a_narrow_initial_bump_keeps_its_mass(shape, width, centre):
    own = setting(1, t)[0]
    start = 300 + SHAPES[shape](x - origin, s)
    problem = wf.Problem(own.diff(t) - own.diff(x, 2), own, time=t, initial=start)
    solution = wf.solve(problem, ROD, {s: width, origin: centre}, t_span=(0, 9), steps=9)
    assert solution(0.7) - 300 == pytest.approx(1, rel=1e-5)


def test_a_bump_that_must_be_interpolated_says_that_it_is_lost():
    own = setting(1, t)[0]
    problem = wf.Problem(own.diff(t) - own.diff(x, 2), own, time=t, initial=bell(x - 0.43, 1e-3))
    with pytest.warns(wf.WeakformWarning, match=r"does not resolve .* near \(0\.4[23]"):
        wf.solve(problem, ROD, t_span=(0, 1), steps=2, start="interpolate")


@pytest.mark.parametrize("value", [1 - 0.999 * s * box(x - 0.43, s), 1 + bell(x - 0.43, s)])
def test_a_thin_layer_of_conductivity_says_where_it_is(value):
    ends = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)}
    problem = wf.Problem(line.div(value * line.grad(u)), u, boundary=ends)
    with pytest.warns(wf.WeakformWarning, match=r"does not resolve .* near \(0\.4[23]"):
        wf.solve(problem, ROD, {s: 1e-3})
    with pytest.warns(wf.WeakformWarning, match="does not resolve"):
        wf.generate(problem, "interval").matrices(ROD, {s: 1e-3})
    k = sp.lambdify(x, value.subs(s, 0.01))
    resistances = [
        integrate.quad(lambda p: 1 / k(p), 0, end, points=[0.425, 0.435])[0] for end in (0.7, 1)
    ]
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 200), {s: 0.01}, degree=3)
    assert solution(0.7) == pytest.approx(resistances[0] / resistances[1], rel=1e-4)


def test_narrow_boundary_values_and_obstacles_say_where_they_are():
    own, _, plane = setting(2)
    hot = wf.Problem(plane.laplacian(own), own, boundary=sp.Eq(own, bell(x - 0.43, 1e-3) * y))
    with pytest.warns(wf.WeakformWarning, match=r"near \(0\.4[23]\d*, 1\)"):
        wf.solve(hot, unit("triangle", 10))
    needle = wf.Problem(-u.diff(x, 2), u, boundary=sp.Eq(u, 0), lower=bell(x - 0.43, 1e-3) - 1)
    with pytest.warns(wf.WeakformWarning, match=r"near \(0\.4[23]"):
        wf.solve(needle, ROD)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_jumps_that_cross_cells_and_tails_on_the_boundary_give_no_warning(cell):
    own, _, plane = setting(2)
    disc = sp.Piecewise((10, (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.09), (1, True))
    square = sp.Piecewise((5, (abs(x - 0.5) < 0.23) & (abs(y - 0.4) < 0.27)), (1, True))
    tail = sp.exp(-4000 * ((x - 0.43) ** 2 + (y - 0.9) ** 2))
    equation = plane.div(disc * square * plane.grad(own)) + disc
    problem = wf.Problem(equation, own, boundary=sp.Eq(own, tail))
    assert wf.solve(problem, scrambled(cell, 10)).notes == ()
    assert measure(scrambled(cell, 10), integrand=disc) == pytest.approx(1 + 0.81 * np.pi, rel=2e-4)


def test_data_that_no_number_of_pieces_can_follow_say_so():
    with pytest.warns(wf.WeakformWarning, match=r"does not resolve .* near \(0\.43"):
        measure(unit("triangle", 4), integrand=box(x - 0.43, 1e-7))


def test_a_field_from_a_much_finer_mesh_keeps_its_narrow_source():
    f = sp.Function("f")(x)
    field = wf.Space(wf.mesh.interval(0, 1, 2000)).interpolate(bell(x - 0.43, 1e-3))
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), f), u, boundary=sp.Eq(u, 0))
    assert wf.solve(problem, ROD, {f: field})(0.7) == pytest.approx(0.129, rel=1e-4)


def test_a_pole_on_the_axis_and_a_lid_without_its_corners_give_no_warning():
    own, _, plane = setting(2)
    pipe = plane.laplacian(own) + own.diff(x) / x + 4
    problem = wf.Problem(pipe, own, boundary={"right": sp.Eq(own, 0)})
    assert wf.solve(problem, unit("triangle", 8), degree=2)(0.5, 0.5) == pytest.approx(0.75)
    lid = sp.Piecewise((1, (x > 1e-6) & (x < 1 - 1e-6)), (0, True))
    walls = {"top": sp.Eq(own, lid), ("left", "right", "bottom"): sp.Eq(own, 0)}
    problem = wf.Problem(plane.laplacian(own), own, boundary=walls)
    assert wf.solve(problem, unit("triangle", 8))(0.5, 0.5) == pytest.approx(0.25)


def test_a_layer_that_ends_in_a_corner_gives_no_warning_and_a_spot_on_a_node_does():
    own, _, plane = setting(2)
    layer = sp.exp((x - 1) / 0.002) * sp.exp((y - 1) / 0.002)
    problem = wf.Problem(plane.laplacian(own), own, boundary=sp.Eq(own, layer))
    assert wf.solve(problem, unit("triangle", 8))(1, 1) == pytest.approx(1)
    problem = wf.Problem(plane.laplacian(own), own, boundary=sp.Eq(own, bell(x - 0.5, 1e-3) * y))
    with pytest.warns(wf.WeakformWarning, match=r"near \(0\.(49|50)"):
        wf.solve(problem, unit("triangle", 8))


def total(source, end=1, cells=10):
    """The integral of a source, from the flux that it drives."""
    problem = wf.Problem(u.diff(x, 2) + source, u, boundary={"right": sp.Eq(u, 0)})
    return wf.solve(problem, wf.mesh.interval(0, end, cells))(0.9 * end) / (0.1 * end)


def test_a_narrow_source_is_kept_beside_a_pole_or_a_zero_over_zero():
    assert total(x**3 / (sp.exp(x) - 1), 20000) == pytest.approx(np.pi**4 / 15, rel=1e-5)
    assert total(bell(sp.log(x / 1e-3), 0.3) / x) == pytest.approx(1, rel=1e-5)
    pole = 1e-3 * (2 - 0.9**1.5 * 2) / 0.15
    assert total(1e-3 / sp.sqrt(x) + bell(x - 0.05, 1e-3)) == pytest.approx(1 + pole, rel=1e-5)
    r = sp.sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2)
    cusp = sp.exp(-r / 1e-3) / (2e-3 * sp.pi * r)
    assert measure(unit("triangle", 8), integrand=cusp) == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("source", [1 / (x - 0.33) ** 2, x**-0.9])
def test_a_pole_that_cannot_be_integrated_says_where_it_is(source):
    with pytest.warns(wf.WeakformWarning, match=r"near \((0\.33|\S*e-1)"):
        total(source)


def test_an_insulator_that_cells_bridge_says_where_it_is():
    k = sp.Piecewise((0.03, (x > 0.42) & (x < 0.48)), (50, True))
    ends = {"left": sp.Eq(u, 0), "right": sp.Eq(k * line.dn(u), 1)}
    problem = wf.Problem(line.div(k * line.grad(u)), u, boundary=ends)
    with pytest.warns(wf.WeakformWarning, match=r"does not resolve .* near \(0\.4"):
        wf.solve(problem, wf.mesh.interval(0, 1, 20))
    assert wf.solve(problem, wf.mesh.interval(0, 1, 50))(1) == pytest.approx(2 + 0.94 / 50)
