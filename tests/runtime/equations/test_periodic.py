"""Periodic, antiperiodic and Bloch conditions."""

import re

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, vector, x, y, z

import weakform as wf

lam, k = sp.symbols("lambda k")
SIDES = {1: ["left"], 2: ["left", "bottom"], 3: ["left", "bottom", "back"]}


def periodic(u, dim, factor=1):
    return {side: sp.Eq(u.subs(c, c + 1), factor * u) for side, c in zip(SIDES[dim], (x, y, z))}


@pytest.mark.parametrize(
    ("factor", "expected"),
    [(1, [-0.455138604, 3.917024773, 4.371300983]), (-1, [-0.110248817, 1.859108073])],
)
def test_mathieu(factor, expected):
    u = setting(1)[0]
    equation = sp.Eq(-u.diff(x, 2) + 2 * sp.cos(2 * x) * u, lam * u)
    problem = wf.Problem(
        equation, u, boundary={"left": sp.Eq(u, factor * u.subs(x, x + sp.pi))}, eigenvalue=lam
    )
    modes = wf.solve(problem, wf.mesh.interval(0, np.pi, 40), degree=4, count=len(expected))
    assert modes.eigenvalues == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("angle", [0, sp.pi, 1])
@pytest.mark.parametrize(
    ("cell", "degree"),
    [("triangle", 3), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 2)],
)
def test_all_directions_with_their_corners(cell, degree, angle):
    dim = unit(cell, 1).dim
    u, _, omega = setting(dim)
    phase = sum((angle or 2 * sp.pi) * c for c in (x, y, z)[:dim]) + 1
    exact = sp.exp(sp.I * phase) if angle == 1 else sp.sin(phase)
    equation = sp.Eq(u - omega.laplacian(u), exact - omega.laplacian(exact).doit())
    problem = wf.Problem(equation, u, boundary=periodic(u, dim, sp.exp(sp.I * angle)))
    mesh = scrambled(cell, 4, jitter=0)
    coarse, fine = (
        wf.solve(problem, m, degree=degree) for m in (mesh, scrambled(cell, 6, jitter=0))
    )
    assert coarse.error(exact) / fine.error(exact) > 1.5 ** (degree + 0.6)
    assert fine(1, *[0.37] * (dim - 1)) == pytest.approx(
        complex(sp.exp(sp.I * angle)) * fine(0, *[0.37] * (dim - 1))
    )


@pytest.mark.parametrize("turns", [0, 1, 2])
def test_a_quarter_of_a_square_by_rotation(turns):
    """The sectors together have the modes of the whole, and the centre is held unless turns = 0."""
    u, _, omega = setting(2)
    sides = {
        "bottom": sp.Eq(u.subs({x: -y, y: x}, simultaneous=True), sp.I**turns * u),
        ("right", "top"): sp.Eq(u, 0),
    }
    problem = wf.Problem(sp.Eq(-omega.laplacian(u), lam * u), u, boundary=sides, eigenvalue=lam)
    modes = wf.solve(problem, unit("triangle", 6), degree=4, count=1)
    assert modes.eigenvalues * 4 / np.pi**2 == pytest.approx([(2, 5, 8)[turns]], rel=1e-6)


def test_a_vector_by_rotation():
    w, omega = vector("w", x, y, size=2), wf.Domain(x, y)
    exact, turn = (x**2 + y**2) * sp.Matrix([x - 2 * y, 2 * x + y]), sp.Matrix([[0, -1], [1, 0]])
    sides = {
        "bottom": sp.Eq(w.subs({x: -y, y: x}, simultaneous=True), turn * w),
        ("right", "top"): sp.Eq(w, exact),
    }
    problem = wf.Problem(
        sp.Eq(omega.laplacian(w), omega.laplacian(exact).doit()), w, boundary=sides
    )
    assert wf.solve(problem, unit("triangle", 3), degree=3).error(exact) < 1e-12


def test_a_channel_and_a_laminate():
    (p, _, omega), w = setting(2), vector("w", x, y, size=2)
    sides = {
        "left": [sp.Eq(w, w.subs(x, 1)), sp.Eq(p, p.subs(x, 1))],
        ("top", "bottom"): sp.Eq(w, sp.zeros(2, 1)),
    }
    flow = wf.Problem(
        [omega.laplacian(w) - omega.grad(p) + sp.Matrix([8, 0]), omega.div(w)],
        [w, p],
        boundary=sides,
    )
    assert wf.solve(flow, unit("triangle", 4), degree=[2, 1])[w].error([4 * y * (1 - y), 0]) < 1e-12
    q = sp.Function("q")(x, y)
    sides = {"left": sp.Eq(p.subs(x, x + 1), p + k), "bottom": sp.Eq(p, p.subs(y, 1))}
    mesh = unit("triangle", 4).with_region("a", x < 0.5).with_region("b", x > 0.5)
    with pytest.warns(wf.WeakformWarning, match="up to a constant"):
        cell = wf.solve(
            wf.Problem(omega.div(q * omega.grad(p)), p, boundary=sides),
            mesh,
            {k: 2, q: {"a": 1, "b": 3}},
        )
    assert cell.integrate(q * p.diff(x) * omega.dx) == pytest.approx(3)
    assert cell.sensitivity(q * p.diff(x) * omega.dx)["k"] == pytest.approx(1.5)


def test_a_jump_of_the_pressure_drives_a_channel():
    (p, _, omega), w = setting(2), vector("w", x, y, size=2)
    sides = {
        "left": [sp.Eq(w, w.subs(x, 1)), sp.Eq(p, p.subs(x, 1) + 8)],
        ("top", "bottom"): sp.Eq(w, sp.zeros(2, 1)),
    }
    flow = wf.Problem([omega.laplacian(w) - omega.grad(p), omega.div(w)], [w, p], boundary=sides)
    assert wf.solve(flow, unit("triangle", 4), degree=[2, 1])[w].error([4 * y * (1 - y), 0]) < 1e-12


def test_a_periodic_elastic_cell_floats_by_translation_only():
    w, omega = vector("w", x, y, size=2), wf.Domain(x, y)
    exact = sp.Matrix([sp.sin(2 * sp.pi * y), sp.cos(2 * sp.pi * x)])

    def left(w):
        return omega.div(omega.grad(w) + omega.grad(w).T)

    problem = wf.Problem(sp.Eq(left(w), left(exact).doit()), w, boundary=periodic(w, 2))
    with pytest.warns(wf.WeakformWarning, match="up to a constant"):
        assert wf.solve(problem, unit("quadrilateral", 8), degree=4).error(exact) < 1e-5


@pytest.mark.parametrize("options", [{}, {"steps": 400, "scheme": wf.Theta(0.5)}])
def test_a_bump_travels_round_a_ring(options):
    u = setting(1, t)[0]
    exact = sp.exp(sp.cos(2 * sp.pi * (x - t)))
    problem = wf.Problem(u.diff(t) + u.diff(x), u, time=t, initial=exact, boundary=periodic(u, 1))
    with pytest.warns(wf.WeakformWarning, match="^The cell Péclet"):
        assert (
            wf.solve(problem, unit("interval", 32), degree=3, t_span=(0, 1.25), **options).error(
                exact
            )
            < 2e-3
        )


def test_the_group_velocity():
    u = setting(1)[0]
    problem = wf.Problem(
        sp.Eq(-u.diff(x, 2), lam * u), u, boundary=periodic(u, 1, sp.exp(sp.I * k)), eigenvalue=lam
    )
    modes = wf.solve(problem, unit("interval", 10), {k: 0.7}, degree=5, count=2)
    assert modes.eigenvalues.dtype == float
    assert [modes.mode(n).sensitivity(lam)["k"] for n in (0, 1)] == pytest.approx(
        [1.4, 1.4 - 4 * np.pi]
    )


def test_refusals_say_where():
    u, _, omega = setting(2)
    mesh = unit("triangle", 4)
    moved = wf.Mesh(
        mesh.points + 0.05 * (mesh.points == (1, 0.5)).all(axis=1)[:, None] * (0, 1),
        mesh.cells,
        boundaries=mesh.boundaries,
    )
    shift, plain = sp.Eq(u, u.subs(x, x + 1)), u - omega.laplacian(u) - x
    for equation, sides, on, message in [
        (plain, {"left": shift}, moved, r"node \(0, 0.5\) to \(1, 0.5\).*nearest is \(1, 0.55\)"),
        (plain, {"right": shift}, mesh, r"to \(2, "),
        (plain, {"left": sp.Eq(u, u.subs(x, 0))}, mesh, "to itself"),
        (plain, {"left": shift, "right": sp.Eq(u, 0)}, mesh, "another condition"),
        (plain, {"left": sp.Eq(u, 2 * u.subs(x, 1))}, mesh, "modulus one"),
        (plain, {"left": [shift, sp.Eq(u.diff(x), u.diff(x).subs(x, 1))]}, mesh, "leave out"),
        (plain, {"left": sp.Eq(u, u.subs(x, 1) ** 2)}, mesh, "must give the value"),
        (plain + u.subs(x, 1), {}, mesh, "same arguments"),
        (u - (1 + x) * omega.laplacian(u), {"left": shift}, mesh, "ambiguous"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            wf.solve(wf.Problem(equation, u, boundary=sides), on)


def test_faces_whose_nodes_match_and_whose_diagonals_do_not():
    corners = np.array([[i, j, n] for i in (0, 1) for j in (0, 1) for n in (0, 1)], dtype=float)
    cells = [[0, 3, 5, 6], [0, 1, 3, 5], [0, 2, 3, 6], [0, 4, 5, 6], [3, 5, 6, 7]]
    mesh, (u, _, omega) = wf.Mesh(corners, cells).with_boundary("left", x < 0.1), setting(3)
    with pytest.raises(wf.WeakformError, match="the facets near"):
        wf.solve(
            wf.Problem(u - omega.laplacian(u), u, boundary={"left": sp.Eq(u, u.subs(x, 1))}), mesh
        )


u, _, omega = setting(2)


@pytest.mark.parametrize(
    "second",
    [
        {"right": sp.Eq(u, u.subs(x, 0) + 1)},
        {"right": sp.Eq(u, sp.exp(sp.I) * u.subs(x, 0))},
        {"bottom": sp.Eq(u, u.subs(y, 1) + x)},
    ],
)
def test_conditions_that_contradict(second):
    sides = {"left": sp.Eq(u, u.subs(x, 1)), **second}
    with pytest.raises(wf.WeakformError, match="contradicts another periodic one, at"):
        wf.solve(wf.Problem(omega.laplacian(u) - u, u, boundary=sides), unit("triangle", 3))


def test_one_condition_may_be_stated_from_both_sides():
    sides = {"left": sp.Eq(u, u.subs(x, 1) - 1), "right": sp.Eq(u, u.subs(x, 0) + 1)}
    problem = wf.Problem(omega.laplacian(u) - u + x, u, boundary=sides)
    assert wf.solve(problem, unit("triangle", 3)).error(x) < 1e-12


def test_a_drift_does_not_pass_for_a_lost_reaction():
    flux = omega.grad(u) + sp.Matrix([3 * u, 0])
    wave = sp.sin(2 * sp.pi * x)
    equation = omega.div(flux) - omega.div(flux.subs(u, wave)).doit()
    problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, u.subs(x, 1))})
    with pytest.warns(wf.WeakformWarning, match="up to a constant") as said:
        assert wf.solve(problem, unit("triangle", 8), degree=4).error(wave) < 1e-4
    assert len(said) == 1


@pytest.mark.parametrize(("cell", "count"), [("triangle", 250), ("tetrahedron", 20)])
def test_a_seam_costs_multigrid_nothing(cell, count):
    """Nor does it pass for a term that makes the matrix indefinite."""
    u, _, omega = setting((mesh := unit(cell, count)).dim)

    def iterations(**more):
        problem = wf.Problem(omega.laplacian(u) + 1, u, boundary={"left": sp.Eq(u, 0), **more})
        found = wf.solve(problem, mesh, degree=2)
        assert found.error(x - x**2 / 2) < 1e-9
        return int(re.search(r"(\d+) iterations", found.notes[-1])[1])

    assert iterations(bottom=sp.Eq(u, u.subs(y, 1))) <= iterations() + 2
