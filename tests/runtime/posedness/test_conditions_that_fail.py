"""Conditions on the wrong side of a flow, or where the equation cannot take them."""

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, x, y

import weakform as wf

U, u, V = sp.Function("u")(x), sp.Function("u")(x, t), sp.Function("u")(x, y)
b, e, sign = sp.symbols("b e sign")
LINE, plane = unit("interval", 20), wf.Domain(x, y)
CYLINDER = sp.Derivative(x * U.diff(x), x) + 4 * x
WRONG_SIDE = "values where the flow leaves the domain, and none where it enters, as at x = 0"
STEADY = wf.Problem(
    sign * (b * U.diff(x) - e * U.diff(x, 2) - 1), U, boundary={"right": sp.Eq(U, 0)}
)
CARRIED = wf.Problem(
    sign * (u.diff(t) + b * u.diff(x)),
    u,
    time=t,
    initial=sp.sin(sp.pi * x) ** 4,
    boundary={"right": sp.Eq(u, 0)},
)


@pytest.mark.parametrize("stabilisation", [None, "supg"])
@pytest.mark.parametrize("length", [1e-9, 1e6])
@pytest.mark.parametrize(("factor", "diffusion"), [(1, 0), (1, 1e-3), (-1, 1e-3), (-1, 0.04)])
def test_steady_values_at_the_outflow(stabilisation, length, factor, diffusion):
    values = {sign: factor, b: length, e: diffusion * length**2}
    findings(
        WRONG_SIDE, STEADY, wf.mesh.interval(0, length, 20), values, stabilisation=stabilisation
    )


def test_diffusion_may_carry_values_upstream():
    solution = solved(STEADY, LINE, {sign: 1, b: 1, e: 1}, degree=2)
    assert solution(0) == pytest.approx(np.e - 2, rel=1e-6)


@pytest.mark.parametrize("factor", [1, -1])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("method", [{"stabilisation": "supg"}, {"scheme": wf.Characteristics()}])
def test_the_inflow_follows_the_direction_of_time(factor, way, method):
    options = {"t_span": (0, way / 4), "steps": 5, **method}
    findings(WRONG_SIDE, CARRIED, LINE, {sign: factor, b: way}, **options)
    solution = solved(CARRIED, LINE, {sign: factor, b: -way}, **options)
    assert solution(0.25) == pytest.approx(1, abs=0.02)


def test_missing_inflow():
    problem = wf.Problem(u.diff(t) + u.diff(x), u, time=t, initial=x)
    findings("no value where", problem, LINE, stabilisation="supg", t_span=(0, 1), steps=4)

    def slanted(*parts):
        return wf.Problem(V.diff(x) + V.diff(y) / 2, V, boundary={parts: sp.Eq(V, x - 2 * y)})

    mesh = unit("triangle", 4)
    findings("flow leaves", slanted("right", "top"), mesh, stabilisation="supg")
    findings("no value where.*y = 0", slanted("left"), mesh, stabilisation="supg")
    assert solved(slanted("left", "bottom"), mesh, stabilisation="supg").error(x - 2 * y) < 1e-12


def test_a_condition_on_the_whole_flux_takes_data_in():
    flux = U - U.diff(x) / 1000
    for equation, left in (
        (sp.Derivative(flux, x), {}),
        (flux.diff(x), {"left": sp.Eq(flux, 0)}),
    ):
        problem = wf.Problem(equation - 1, U, boundary={"right": sp.Eq(U, 0), **left})
        assert solved(problem, LINE, stabilisation="supg")(0.5) == pytest.approx(0.501, abs=2e-3)


def test_peclet_number_in_one_cell_of_many():
    count = 50_000
    thin = sp.Piecewise((1e-7, sp.Abs(x - 1.5 / count) < 0.5 / count), (1, True))
    problem = wf.Problem(U.diff(x) - sp.Derivative(thin * U.diff(x), x), U, boundary=sp.Eq(U, x))
    findings("Péclet number of u reaches 100", problem, unit("interval", count))


def test_wiggles_at_the_slow_edge_of_a_flow():
    speed = sp.Piecewise((-0.05, x < 0.08), (-1, True))
    diffusion = sp.Piecewise((1e-5, x < 0.08), (1, True))
    equation = speed * U.diff(x) - sp.Derivative(diffusion * U.diff(x), x)
    findings("Péclet", wf.Problem(equation, U, boundary=sp.Eq(U, x)), unit("interval", 100))


@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
def test_the_centre_of_a_sphere_is_no_layer():
    problem = wf.Problem(U.diff(x, 2) + 2 * U.diff(x) / x + 6, U, boundary={"right": sp.Eq(U, 0)})
    solution = solved(problem, LINE)
    assert solution(0.5) == pytest.approx(0.75, abs=2e-3)
    assert not any("Péclet" in note for note in solution.notes)


def on_the_axis(condition, equation=CYLINDER):
    return wf.Problem(equation, U, boundary={"left": condition, "right": sp.Eq(U, 0)})


@pytest.mark.parametrize("length", [1e-9, 1])
def test_a_slope_on_the_axis(length):
    problem, mesh = on_the_axis(sp.Eq(U.diff(x), b)), wf.mesh.interval(0, length, 10)
    findings("on 'left' is not imposed.*x = 0", problem, mesh, {b: length}, degree=2)
    assert solved(problem, mesh, {b: 0}, degree=2)(0) == pytest.approx(length**2, rel=1e-9, abs=0)


def test_other_slopes_that_are_lost():
    bare = U.diff(x, 2) + U.diff(x) / x + 4
    findings("not imposed", on_the_axis(sp.Eq(U.diff(x), 1), bare), LINE)
    findings("not imposed", on_the_axis(sp.Eq(U.diff(x), U - 5)), LINE)
    rod = wf.Problem(
        x * u.diff(t) - sp.Derivative(x * u.diff(x), x),
        u,
        time=t,
        initial=0,
        boundary={"left": sp.Eq(u.diff(x), 1)},
    )
    findings("not imposed", rod, LINE, t_span=(0, 1), steps=2)


def test_a_line_source_and_a_narrow_pipe_are_imposed():
    radial = sp.Derivative(x * U.diff(x), x)
    source = solved(on_the_axis(sp.Eq(x * U.diff(x), 1), radial), LINE, degree=2)
    pipe = solved(
        on_the_axis(sp.Eq(U.diff(x), 100), radial), wf.mesh.interval(0.01, 1, 20), degree=4
    )
    assert [source(0.5), pipe(0.5)] == pytest.approx([np.log(0.5)] * 2, rel=1e-5)


def test_a_value_on_the_axis():
    problem = on_the_axis(sp.Eq(U, b))
    findings("on 'left' makes the solution depend on the mesh", problem, LINE, {b: 0})
    assert solved(problem, LINE, {b: 1})(0.5) == pytest.approx(0.75, abs=2e-3)
    root = wf.Problem(sp.Derivative(sp.sqrt(x) * U.diff(x), x), U, boundary=sp.Eq(U, x))
    assert solved(root, unit("interval", 200))(0.25) == pytest.approx(0.5, abs=0.02)


def test_a_value_at_a_point():
    square = unit("triangle", 8)
    middle = np.flatnonzero((square.points == 0.5).all(axis=1))
    mesh = wf.Mesh(square.points, square.cells, boundaries={**square.boundaries, "pin": middle})
    held = wf.Problem(plane.laplacian(V), V, boundary={"left": sp.Eq(V, 0), "pin": sp.Eq(V, 1)})
    findings("on 'pin' makes the solution depend on the mesh", held, mesh)
    wave = sp.cos(sp.pi * x)
    gauged = wf.Problem(plane.laplacian(V) + sp.pi**2 * wave, V, boundary={"pin": sp.Eq(V, 0)})
    assert solved(gauged, mesh, degree=2).error(wave) < 1e-3
