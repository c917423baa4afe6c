"""The mixed form and curl curl, derived from the strong form."""

import numpy as np
import pytest
import sympy as sp
from samples import (
    HALF,
    flux_and_potential,
    rates,
    reordered,
    scrambled,
    t,
    tangential,
    unit,
    vector,
    x,
    y,
    z,
)

import weakform as wf

w, p, omega = flux_and_potential(2)
n, lam, k = omega.normal, sp.Symbol("lam"), sp.Function("k")(x, y)
MIXED, CONDUCTOR = ["RT1", "DG0"], sp.Eq(tangential(w, omega), 0)
ROTATION = w[1].diff(x) - w[0].diff(y)
CURLS = {
    "curl": omega.curl(omega.curl(w)),
    "diff": sp.Matrix([ROTATION.diff(y), -ROTATION.diff(x)]),
    "grad div": omega.grad(omega.div(w)) - omega.laplacian(w),
}


@pytest.mark.parametrize(
    ("cell", "pair"),
    [
        ("interval", ["RT3", "DG2"]),
        ("triangle", ["RT3", "DG2"]),
        ("tetrahedron", ["BDM3", "DG2"]),
        ("quadrilateral", ["RT3", "DG2"]),
        ("hexahedron", ["RT3", "DG2"]),
    ],
)
def test_a_quadratic_potential_is_exact_under_all_kinds_of_condition(cell, pair):
    mesh = scrambled(cell, 2, jitter=0.2 * (cell[0] in "it"))
    (w, p, omega), dim = flux_and_potential(mesh.dim), mesh.dim
    exact, n, matrix = (1 + sum(omega.coordinates)) ** 2, omega.normal, sp.eye(dim) + sp.ones(dim)
    flux = -matrix * omega.grad(exact)
    boundary = {"left": sp.Eq(p, exact), "right": sp.Eq((w - flux).dot(n), 3 * (p - exact))}
    if dim > 1:
        boundary["top"] = sp.Eq((matrix * omega.grad(p - exact)).dot(n), 0)
        boundary[("bottom", "back", "front")[: 2 * dim - 3]] = sp.Eq(w.dot(n), flux.dot(n))
    equations = [sp.Eq(w, -matrix * omega.grad(p)), omega.div(w - flux)]
    problem = wf.Problem(equations, [w, p], boundary=boundary)
    solution = wf.solve(problem, mesh, element=pair, backend="numpy")
    assert solution[p].error(exact) < 1e-9 and solution[w].error(flux) < 1e-9


@pytest.mark.parametrize("spelling", ["w + k grad p", "w / k + grad p"])
def test_layers_in_si_units_with_no_flux_where_no_condition_is(spelling):
    mesh = scrambled("triangle", 4, jitter=0).with_region("a", x < HALF).with_region("b", x > HALF)
    darcy = w + k * omega.grad(p) if spelling == "w + k grad p" else w / k + omega.grad(p)
    boundary = {"left": sp.Eq(p, 2e7), "right": sp.Eq(p, 1e7)}
    problem = wf.Problem([darcy, omega.div(w)], [w, p], boundary=boundary)
    solution = wf.solve(problem, mesh, {k: {"a": 1e-9, "b": 1e-15}}, element=MIXED)
    flux = 2e7 / (1e9 + 1e15)
    assert solution[w](0.3, 0.6) / flux == pytest.approx([1, 0], abs=1e-7)
    assert solution.integrate(w.dot(n) * omega.ds("right")) == pytest.approx(flux, rel=1e-9)


def test_each_cell_balances_and_a_closed_box_floats():
    source = sp.cos(sp.pi * x)
    problem = wf.Problem([w + omega.grad(p), omega.div(w) - source], [w, p])
    mesh = scrambled("triangle", 8)
    solution = wf.solve(problem, mesh, element=MIXED)
    assert "fixed only up to a constant" in solution.notes[0]
    assert solution[p].error(source / sp.pi**2) < 8e-3
    spread = solution.derived(omega.div(w), element="DG0")
    assert spread.error(wf.Space(mesh, "DG0").project(source)) < 1e-5


@pytest.mark.parametrize(
    ("pair", "expected"), [(MIXED, [1, 1]), (["BDM1", "DG0"], [2, 1]), (["RT2", "DG1"], [2, 2])]
)
def test_verify_expects_the_rates_of_theory(pair, expected):
    problem = wf.Problem(
        [w + (1 + x) * omega.grad(p), omega.div(w)], [w, p], boundary={"left": sp.Eq(p, 0)}
    )
    report = wf.verify(problem, element=pair, mesh=scrambled("triangle", 3), backend="numpy")
    assert report.passed and [table.expected["L2"] for table in report.tables] == expected
    assert [table.rates["L2"] for table in report.tables] == pytest.approx(expected, abs=0.1)


def test_acoustics_of_first_order_keep_their_energy():
    w, p, _ = flux_and_potential(2, t)
    start = [[0, 0], sp.cos(sp.pi * x)]
    problem = wf.Problem(
        [w.diff(t) + omega.grad(p), p.diff(t) + omega.div(w)], [w, p], time=t, initial=start
    )
    options = {"t_span": (0, 0.75), "steps": 100, "scheme": wf.Theta(0.5)}
    run = wf.solve(problem, scrambled("triangle", 12), element=["RT2", "DG1"], **options)
    assert run[p].error(sp.cos(sp.pi * x) * sp.cos(sp.pi * t)) < 5e-3
    energy = (p**2 + w.dot(w)) * omega.dx
    assert run.integrate(energy) == pytest.approx(run.at(0).integrate(energy), rel=1e-11)


@pytest.mark.parametrize("spelling", CURLS)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_cavity_has_no_spurious_and_no_static_modes(cell, spelling):
    problem = wf.Problem(
        sp.Eq(CURLS[spelling], lam * sp.pi**2 * w), w, eigenvalue=lam, boundary=CONDUCTOR
    )
    modes = wf.solve(problem, scrambled(cell, 12), element="NED2", count=10)
    assert modes.eigenvalues == pytest.approx([1, 1, 2, 4, 4, 5, 5, 8, 9, 9], rel=1e-3)
    assert "static modes" in modes.notes[0]
    assert modes.mode(2).integrate(w.dot(w) * omega.dx) == pytest.approx(1)
    with pytest.raises(
        wf.WeakformError, match='P2 elements give spurious modes. Use element="NED2"'
    ):
        wf.solve(problem, scrambled(cell, 2), degree=2)


def test_the_singular_mode_of_an_l_shape_and_those_of_a_disk_and_a_cube():
    """Dauge's benchmark; the first zero of the slope of J₁; and (1, 1, 0)."""
    problem = wf.Problem(CURLS["curl"] - lam * w, w, eigenvalue=lam, boundary=CONDUCTOR)
    corner = wf.solve(problem, reordered(wf.mesh.lshape(12)), element="NED2", count=2)
    assert corner.eigenvalues == pytest.approx([1.47562182, 3.53403137], rel=2e-3)
    disk = wf.solve(problem, reordered(wf.mesh.disk(3, curved=True)), element="NED3", count=2)
    assert disk.eigenvalues == pytest.approx([1.84118378**2] * 2, rel=1e-4)
    e, _, space = flux_and_potential(3)
    walls = sp.Eq(tangential(e, space), sp.zeros(3, 1))
    problem = wf.Problem(space.curl(space.curl(e)) - lam * e, e, eigenvalue=lam, boundary=walls)
    modes = wf.solve(problem, scrambled("tetrahedron", 3), element="NED3", count=5)
    assert modes.eigenvalues / np.pi**2 == pytest.approx([2, 2, 2, 3, 3], rel=2e-3)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_plane_wave_with_each_kind_of_wall(cell):
    e, _, space = flux_and_potential(3)
    exact, n, curl = sp.Matrix([1, -1, 0]) * sp.exp(sp.I * (x + y + z)), space.normal, space.curl
    gap = e - exact
    boundary = {
        "left": sp.Eq(e.cross(n), exact.cross(n)),
        "top": sp.Eq(n.cross(e.cross(n)), n.cross(exact.cross(n))),
        "bottom": sp.Eq(n.cross(curl(e)), n.cross(curl(exact))),
        ("right", "back", "front"): curl(gap).cross(n) - 2 * sp.I * n.cross(gap.cross(n)),
    }
    problem = wf.Problem(curl(curl(e)) - 3 * e, e, boundary=boundary)
    meshes = (scrambled(cell, count, jitter=0.1) for count in (2, 4))
    errors = [
        wf.solve(problem, mesh, element="NED2", backend="numpy").error(exact) for mesh in meshes
    ]
    assert errors[1] < 0.01 and rates(errors)[0] > 1.8


def test_magnetostatics_across_iron_with_a_gauge():
    mesh = scrambled("triangle", 4, jitter=0).with_region("a", x < HALF).with_region("b", x > HALF)
    field, given = omega.curl(k * omega.curl(w)), {k: {"a": 1, "b": 1e-3}}
    driven = {
        "right": sp.Eq(k * omega.curl(w), 2),
        ("left", "top", "bottom"): [CONDUCTOR, sp.Eq(p, 0)],
    }
    problem = wf.Problem([field + omega.grad(p), omega.div(w)], [w, p], boundary=driven)
    solution = wf.solve(problem, mesh, given, element=["NED1", "P1"])
    assert solution.derived(omega.curl(w))([0.2, 0.8], 0.4) == pytest.approx([2, 2000])
    with pytest.raises(wf.WeakformError, match=r"leaves every gradient free.*div\(w\) = 0"):
        wf.solve(wf.Problem(field, w, boundary=CONDUCTOR), mesh, given, element="NED1")


def test_written_out_with_a_coefficient_nonlinear_and_in_time():
    w, _, _ = flux_and_potential(2, t)
    strength = (2 + x * y) * (w[1].diff(x) - w[0].diff(y))
    equation = w.diff(t) + sp.Matrix([strength.diff(y), -strength.diff(x)]) + w.dot(w) * w
    boundary = {"left": sp.Eq(tangential(w, omega), 0)}
    problem = wf.Problem(equation, w, time=t, initial=[0, 0], boundary=boundary)
    assert wf.verify(problem, element="NED2", mesh=scrambled("triangle", 2), backend="numpy").passed


def test_maxwell_of_first_and_of_second_order_in_time():
    e, h, _ = flux_and_potential(2, t)
    shape, wall = sp.Matrix([0, sp.sin(sp.pi * x)]), sp.Eq(tangential(e, omega), 0)
    equations = [e.diff(t) - omega.curl(h), h.diff(t) + omega.curl(e)]
    first = wf.Problem(equations, [e, h], time=t, initial=[shape, 0], boundary=wall)
    second = wf.Problem(
        e.diff(t, 2) + omega.curl(omega.curl(e)), e, time=t, initial=shape, boundary=wall
    )
    for problem, element in ((first, ["NED2", "DG1"]), (second, "NED2")):
        run = wf.solve(
            problem, scrambled("triangle", 8), element=element, t_span=(0, 0.75), steps=20
        )
        assert run[e].error(shape * sp.cos(sp.pi * t)) < 5e-3


def test_unsuitable_choices_name_one_that_works():
    mesh, darcy = unit("triangle", 2), [w + omega.grad(p), omega.div(w)]
    mixed, curls = wf.Problem(darcy, [w, p]), CURLS["curl"] + w
    for problem, element, message in [
        (mixed, ["RT1", "DG1"], 'no stable pair. Give p "DG0"'),
        (mixed, ["BDM2", "DG0"], 'no stable pair. Give p "DG1"'),
        (mixed, ["RT1", "P1"], 'no stable pair. Give p "DG0"'),
        (mixed, ["NED1", "DG0"], 'NED1 does not suit.*"RT1"'),
        (mixed, ["DG1", "DG0"], r'system of first order.*\["RT1", "DG0"\]'),
        (mixed, "RT1", "p is none"),
        (wf.Problem(w - omega.laplacian(w), w), "NED1", 'NED1 does not suit.*"P2"'),
        (wf.Problem(curls, w), "RT1", 'RT1 does not suit.*"NED1"'),
        (
            wf.Problem(curls, w, boundary=sp.Eq(w, sp.zeros(2, 1))),
            "NED1",
            r"tangential part, sp.Eq",
        ),
        (wf.Problem(curls, w, boundary=sp.Eq(w.dot(n), 0)), "NED1", "tangential part"),
        (wf.Problem(darcy, [w, p], boundary=sp.Eq(w[0], 0)), MIXED, r"normal part, sp.Eq\(w.dot"),
        (wf.Problem(curls, w, boundary={"left": sp.Eq(w, w.subs(x, 1))}), "NED1", "periodic"),
        (wf.Problem(curls, w, lower=[0, 0]), "NED1", "obstacle"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            wf.solve(problem, mesh, element=element, backend="numpy")
    with pytest.warns(wf.WeakformWarning, match='wrong field.*element="NED1"'):
        wf.generate(wf.Problem(curls, w), "triangle", backend="numpy")


def test_the_mixed_form_by_hand():
    s, q = vector("s", x, y, size=2), sp.Function("q")(x, y)
    form = (w.dot(s) - p * omega.div(s) + omega.div(w) * q) * omega.dx + x * s.dot(n) * omega.ds
    problem = wf.Problem(form, [w, p], test=[s, q], boundary={"left": sp.Eq(w.dot(n), 1)})
    mesh = scrambled("triangle", 3)
    assert wf.solve(problem, mesh, element=MIXED)[w].error([-1, 0]) < 1e-12
    strong = [w + omega.grad(p), omega.div(w)]
    assert wf.verify(problem, element=MIXED, against=strong, backend="numpy").passed
    wrong = wf.verify(problem, element=MIXED, against=[strong[0] + w, strong[1]], backend="numpy")
    assert not wrong.passed and wrong.differences
    with pytest.warns(wf.WeakformWarning, match=r"no stable pair.*\['RT2', 'DG1'\]"):
        wf.solve(problem, mesh, element=["RT2", "DG0"])


def test_a_gauge_needs_a_value_on_the_walls():
    equations = [CURLS["curl"] + omega.grad(p) - sp.Matrix([0, 1]), omega.div(w)]
    mesh, options = scrambled("triangle", 4), {"element": ["NED3", "P3"], "backend": "numpy"}
    whole = wf.Problem(equations, [w, p], boundary=[CONDUCTOR, sp.Eq(p, 0)])
    assert wf.solve(whole, mesh, **options)[w].error([0, x * (1 - x) / 2]) < 1e-11
    for boundary in (CONDUCTOR, {"left": [CONDUCTOR, sp.Eq(p, 0)], "top": CONDUCTOR}):
        with pytest.raises(wf.WeakformError, match=r"Add sp.Eq\(p, 0\)"):
            wf.solve(wf.Problem(equations, [w, p], boundary=boundary), mesh, **options)


@pytest.mark.parametrize(
    ("equation", "wall", "element", "expected"),
    [
        (CURLS["curl"] + (5 - lam) * w, CONDUCTOR, "NED2", 5 + np.pi**2),
        (omega.grad(omega.div(w)) + lam * w, sp.Eq(w.dot(n), 0), "RT2", np.pi**2),
    ],
    ids=["plasma", "grad div"],
)
def test_static_modes_that_stay_are_named(equation, wall, element, expected):
    problem, mesh = wf.Problem(equation, w, boundary=wall, eigenvalue=lam), scrambled("triangle", 6)
    with pytest.warns(wf.WeakformWarning, match="static modes.*near="):
        wf.solve(problem, mesh, element=element, count=2)
    modes = wf.solve(problem, mesh, element=element, count=2, near=abs(expected))
    assert modes.eigenvalues == pytest.approx([expected] * 2, rel=1e-3)
