"""Slip and symmetry on walls that are slanted or curved."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, unit, vector, x, y, z
from scipy.spatial.transform import Rotation

import weakform as wf

(p, _, omega), w = setting(2), vector("w", x, y, size=2)
n = omega.normal


def stress(w, p, omega=omega):
    return omega.grad(w) + omega.grad(w).T - p * sp.eye(len(w))


def moved(mesh, points):
    return wf.Mesh(points, mesh.cells, boundaries=mesh.boundaries)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_symmetry_planes_of_a_turned_block(cell, backend):
    """Pulled along one axis, it stretches evenly. Its edges and corners hold two and three ways."""
    mesh = scrambled(cell, 2)
    dim = mesh.dim
    turn = Rotation.from_rotvec([0.3 * (dim - 2), 0.5 * (dim - 2), 0.7]).as_matrix()[:dim, :dim]
    u, own = vector("u", *(x, y, z)[:dim], size=dim), setting(dim)[2]
    sigma, normal = own.grad(u) + own.grad(u).T + own.div(u).doit() * sp.eye(dim), own.normal
    planes = ("left", "bottom", "back")[:dim]
    sides = {planes: sp.Eq(u.dot(normal), 0), "right": sp.Eq(sigma * normal, normal)}
    found = wf.solve(
        wf.Problem(own.div(sigma), u, boundary=sides),
        moved(mesh, mesh.points @ turn.T),
        degree=2,
        backend=backend,
    )
    strain = np.diag(np.eye(dim)[0] - 1 / (2 + dim)) / 2
    assert np.abs(found.values.T - found.space.points @ turn @ strain @ turn.T).max() < 1e-11


@pytest.mark.parametrize(("curved", "order"), [(False, 2), (True, 2.7)])
def test_flow_along_a_curved_wall_converges(curved, order):
    stream = (1 - x**2 - y**2) * (1 + x + x * y + y**3 / 3)
    exact, pressure = sp.Matrix([stream.diff(y), -stream.diff(x)]), x * y
    force = (exact - omega.div(stress(exact, pressure))).doit()
    wall = [sp.Eq(w.dot(n), 0), sp.Eq(stress(w, p) * n, stress(exact, pressure) * n)]
    problem = wf.Problem([w - omega.div(stress(w, p)) - force, omega.div(w)], [w, p], boundary=wall)
    meshes = (wf.mesh.disk(rings, curved=curved) for rings in (8, 16))
    coarse, fine = (wf.solve(problem, mesh, degree=[2, 1]) for mesh in meshes)
    assert np.log2(coarse[w].error(exact) / fine[w].error(exact)) > order - 0.05
    assert np.log2(coarse[p].error(pressure) / fine[p].error(pressure)) > 1.9
    assert abs(fine.integrate(w.dot(n) * omega.ds)) < 1e-12


@pytest.mark.parametrize("spelling", ["tangent", "projected", "whole", "radial", "arcs"])
def test_naviers_condition_in_any_spelling(spelling):
    traction, along = stress(w, p) * n + 2 * w, sp.Matrix([-n[1], n[0]])
    friction = {
        "tangent": sp.Eq(traction.dot(along), 0),
        "projected": traction - traction.dot(n) * n,
    }
    wall = [
        sp.Eq(w.dot(sp.Matrix([x, y]) if spelling == "radial" else n), 0),
        friction.get(spelling, traction),
    ]
    mesh = (
        wf.mesh.disk(10, curved=True)
        .with_boundary("upper", y > -1e-9)
        .with_boundary("lower", y < 1e-9)
    )
    sides = {"upper": wall, "lower": wall} if spelling == "arcs" else wall
    problem = wf.Problem(
        [omega.div(stress(w, p)) + sp.Matrix([1 - y, x]), omega.div(w)], [w, p], boundary=sides
    )
    flow = wf.solve(problem, mesh, degree=[2, 1])
    assert flow[w].error((2 - x**2 - y**2) / 8 * sp.Matrix([-y, x])) < 3e-5
    assert flow[p].error(x) < 1e-3


def test_a_slanted_channel_with_suction_and_periodic_ends():
    mesh, (c, s) = unit("triangle", 4), (0.8, 0.6)
    mesh, exact = moved(mesh, mesh.points @ [[c, s], [-s, c]]), sp.Matrix([c - s, s + c])
    shift = {x: x + c, y: y + s}
    sides = {
        "left": sp.Eq(w, w.subs(shift, simultaneous=True)),
        "top": sp.Eq(w.dot(n), 1),
        "bottom": sp.Eq(w.dot(n), -1),
    }
    problem = wf.Problem(
        [w - exact - omega.div(stress(w, p)), omega.div(w)], [w, p], boundary=sides
    )
    assert wf.solve(problem, mesh, degree=[2, 1])[w].error(exact) < 1e-12


def test_a_sphere_of_straight_and_of_uneven_cells():
    """A rotation slips without stress. It would be held if each facet kept its own normal."""
    u, own = vector("u", x, y, z, size=3), setting(3)[2]
    exact, errors = sp.Matrix([-y, x, 0]), []
    problem = wf.Problem(
        u - exact - own.div(own.grad(u) + own.grad(u).T), u, boundary=sp.Eq(u.dot(own.normal), 0)
    )
    for count in (6, 12):
        mesh = unit("hexahedron", count)
        cube = np.tan((2 * mesh.points - 1) * np.pi / 4)
        radii = np.abs(cube).max(axis=1) / np.maximum(np.linalg.norm(cube, axis=1), 1e-9)
        errors.append(wf.solve(problem, wf.Mesh(cube * radii[:, None], mesh.cells)).error(exact))
    assert errors[1] < errors[0] / 3 and errors[1] < 0.01


def test_refusals():
    mesh = unit("triangle", 4).with_boundary("cut", abs(x - 0.5) < 1e-9, interior=True)
    for sides, message in [
        ({"cut": sp.Eq(w.dot(n), 0)}, "needs a normal"),
        ({"left": [sp.Eq(w.dot(n), 0), sp.Eq(w, sp.zeros(2, 1))]}, "another condition"),
        ({"left": sp.Eq(w.dot(w), 1)}, "must give the value"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            wf.solve(wf.Problem(w - omega.laplacian(w), w, boundary=sides), mesh)


def uneven_disk(rings):
    """The rings are turned by an angle that varies, so the facets differ in length at random."""
    mesh = wf.mesh.disk(rings)
    z = mesh.points @ [1, 1j]
    z = z * np.exp(0.2j / rings * np.random.default_rng(0).uniform(-1, 1, len(z)))
    return wf.Mesh(np.column_stack([z.real, z.imag]), mesh.cells)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_disk_turns_freely_however_its_nodes_lie(degree):
    lam = sp.Symbol("lam")
    equation = omega.div(omega.grad(w) + omega.grad(w).T) + lam * w
    problem = wf.Problem(equation, w, boundary=sp.Eq(w.dot(n), 0), eigenvalue=lam)
    for mesh, limit in ((uneven_disk(6), 1e-10), (wf.mesh.disk(8, curved=True), 1e-6)):
        if degree > 1 or not mesh.curved:
            assert abs(wf.solve(problem, mesh, degree=degree, count=1).eigenvalues[0]) < limit


@pytest.mark.parametrize("degree", [2, 3])
def test_no_flux_leaks_and_a_large_pressure_moves_nothing(degree):
    mesh = uneven_disk(5).with_boundary("lid", y > 0.8)
    first, last = np.sort(mesh.points[mesh.boundaries["lid"], 0], axis=None)[[0, -1]]
    mesh = mesh.with_boundary("wall", lambda x, y: (y < 0) | (x <= first) | (x >= last))
    flows = []
    for level in (0, 1e7):
        sides = {"wall": sp.Eq(w.dot(n), 0), "lid": sp.Eq(stress(w, p) * n, -level * n)}
        equations = [omega.div(stress(w, p)) - w + sp.Matrix([y, x**2]), omega.div(w)]
        problem = wf.Problem(equations, [w, p], boundary=sides)
        flows.append(wf.solve(problem, mesh, degree=[degree, degree - 1]))
    assert flows[1][w].values == pytest.approx(flows[0][w].values, abs=1e-7)
    assert abs(flows[0].integrate(w.dot(n) * omega.ds("wall"))) < 1e-14


@pytest.mark.parametrize(("curved", "degree"), [(False, 2), (True, 2), (True, 3)])
def test_a_round_wall_leaves_a_rotation_free(curved, degree):
    stream = x * (1 - x**2 - y**2) * (3 - x**2 - y**2)
    exact = sp.Matrix([stream.diff(y), -stream.diff(x)])

    def solved(force):
        equations = [omega.div(stress(w, p)) + force, omega.div(w)]
        problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w.dot(n), 0))
        return wf.solve(problem, wf.mesh.disk(12, curved=curved), degree=[degree, degree - 1])

    with pytest.warns(wf.WeakformWarning, match="up to a rigid motion"):
        assert solved(-omega.div(stress(exact, 0)).doit())[w].error(exact) < 2e-2
    with pytest.raises(wf.WeakformError, match=r"net moment is -?1.5[67]"):
        solved(sp.Matrix([-y, x]))


def test_reactions_where_two_walls_meet():
    sigma = omega.grad(w) + omega.grad(w).T
    sides = {("left", "bottom"): sp.Eq(w.dot(n), 0), "right": sp.Eq(sigma * n, n)}
    found = wf.solve(wf.Problem(omega.div(sigma), w, boundary=sides), unit("triangle", 2))
    both = [*found.reaction("left"), *found.reaction("bottom")]
    assert both == pytest.approx([-1, 0, 0, 0], abs=1e-12)


def test_a_pressure_at_an_inlet_whose_tangent_is_held():
    along, pull = sp.Matrix([-n[1], n[0]]), (stress(w, p) * n).dot(n)
    sides = {
        ("top", "bottom"): sp.Eq(w, sp.zeros(2, 1)),
        "left": [sp.Eq(w.dot(along), 0), sp.Eq(pull, -8)],
        "right": sp.Eq(w.dot(along), 0),
    }
    problem = wf.Problem([omega.div(stress(w, p)), omega.div(w)], [w, p], boundary=sides)
    assert (
        wf.solve(problem, unit("triangle", 3), degree=[2, 1])[w].error([4 * y * (1 - y), 0]) < 1e-11
    )
