"""Iterations are counted, not timed: they must not grow with the mesh, nor depend on units."""

import numpy as np
import pytest
import sympy as sp
from findings import findings
from flows import assert_exact, flow, iterations
from samples import hinged, laplace, scrambled, setting, twice, two_bodies, vector, x, y, z

import weakform as wf
from weakform.native.algebra import tasks
from weakform.runtime.dofs.islands import may_be_hinged
from weakform.runtime.linalg.solver import Structure
from weakform.runtime.linalg.structure import structure_of
from weakform.runtime.solving.solver import system_of

p, _, omega = setting(2)
w = vector("w", x, y, size=2)


def counts(problem, cell, sizes, degree, check):
    solver, found = wf.generate(problem, cell, degree), []
    for size in sizes:
        check(solution := solver.solve(scrambled(cell, size), linear_solver="amg"))
        found.append(iterations(solution))
    return found


@pytest.mark.parametrize(
    ("cell", "sizes", "degree", "most"),
    [
        ("triangle", (60, 240), 1, 24),
        ("triangle", (30, 120), 2, 24),
        ("quadrilateral", (16, 48), 3, 28),
        ("tetrahedron", (14, 32), 1, 20),
    ],
)
def test_poisson(cell, sizes, degree, most):
    def check(solution):
        assert solution.error(x - 2 * y) < 1e-9

    dim = 2 + (cell == "tetrahedron")
    coarse, fine = counts(laplace(x - 2 * y, dim), cell, sizes, degree, check)
    assert fine <= min(most, 1.4 * coarse)


@pytest.mark.parametrize("threads", ["1", "5", "no compiler"])
def test_any_number_of_threads(threads, monkeypatch):
    if threads.isdecimal():
        monkeypatch.setenv("WEAKFORM_NUM_THREADS", threads)
    else:
        monkeypatch.setattr(tasks, "_library", lambda: None)
    case, mesh = flow(2), scrambled("triangle", 50)
    first, second = (wf.solve(case.problem, mesh, degree=[2, 1], linear_solver="amg") for _ in "12")
    assert_exact(case, first)
    assert iterations(first) < 50 and (first[case.p].values == second[case.p].values).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sign": -1e9},
        {"stress": True, "viscosity": 1 + 1000 * x},
        {"drag": 1e6},
        {"outlet": True},
    ],
    ids=str,
)
def test_stokes(options):
    case = flow(2, **options)
    coarse, fine = counts(
        case.problem, "triangle", (24, 72), [2, 1], lambda found: assert_exact(case, found, 1e-6)
    )
    assert fine <= min(1.25 * coarse, 65)


def test_stokes_in_space_by_default():
    case = flow(3)
    solution = wf.solve(case.problem, scrambled("tetrahedron", 10), degree=[2, 1])
    assert_exact(case, solution)
    assert "Schur" in solution.notes[-1] and "solves" not in solution.notes[-1]
    assert iterations(solution) < 50


@pytest.mark.parametrize("scheme", [wf.Theta(1), wf.Radau()], ids=str)
def test_a_flow_in_time(scheme):
    case, run = flow(2, timed=True), {"t_span": (0, 1e-3), "steps": 2, "scheme": scheme}
    mesh = scrambled("triangle", 30)
    solution = wf.solve(case.problem, mesh, degree=[2, 1], linear_solver="amg", **run)
    assert solution[case.w].error(case.velocity.subs("t", 1e-3)) < 1e-9
    assert iterations(solution) < 70


def test_a_slender_beam_in_si_units():
    """Pure bending, with no lateral contraction."""
    space, moved = wf.Domain(x, y, z), vector("w", x, y, z, size=3)
    exact = 1e-3 * sp.Matrix([-x * z, 0, x**2 / 2])
    problem = wf.Problem(
        space.div(1e11 * (space.grad(moved) + space.grad(moved).T)),
        moved,
        boundary={("left", "right"): sp.Eq(moved, exact)},
    )
    mesh = wf.mesh.box((0, 2), (0, 0.1), (0, 0.1), 60, 3, 3)
    solution = wf.solve(problem, mesh, degree=2, linear_solver="amg")
    assert solution.error(exact) < 1e-11 and iterations(solution) < 40


STRAIN = omega.grad(w) + omega.grad(w).T


@pytest.mark.parametrize(
    ("equations", "constraints", "groups"),
    [
        ([omega.laplacian(w) - omega.grad(p), omega.div(w)], (2,), ((0,), (1,))),
        ([omega.div(STRAIN) - omega.grad(p), omega.div(w) + p / 1000], (2,), ((0, 1),)),
        ([omega.div(STRAIN) - omega.grad(p), omega.laplacian(p)], (), ((2,), (0, 1))),
        ([omega.div(STRAIN) - omega.grad(p), omega.laplacian(p) - w[0]], (), ((0, 1, 2),)),
    ],
    ids=["Stokes", "mixed elasticity", "one way", "both ways"],
)
def test_structure(equations, constraints, groups):
    problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.zeros(2, 1)))
    solver = wf.generate(problem, "triangle", [2, 1], backend="numpy")
    system = system_of(solver, scrambled("triangle", 6), {})
    data, fixed = system.operator("implicit").stiffness(0.0), system.constraints.fixed
    for unit in (1, 1e-12):
        units = np.where(system.algebra.scales.components == 2, unit, 1)[system.pattern.rows]
        assert structure_of(system.algebra.space, data * units, fixed) == Structure(
            constraints, groups
        )


@pytest.mark.parametrize("degree", [1, 2])
def test_a_piece_that_floats_is_refused(degree):
    mesh = twice(scrambled("triangle", 40))
    problem = wf.Problem(omega.laplacian(p), p, boundary={"left": sp.Eq(p, 1)})
    with pytest.raises(wf.WeakformError, match="singular.*piece"):
        wf.solve(problem, mesh, degree=degree, linear_solver="amg")


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_a_free_rotation_is_refused_though_the_loads_balance(degree):
    r, space = vector("w", x, y, z, size=3), setting(3)[2]
    equation = space.div(space.grad(r) + space.grad(r).T)
    # Each side holds one component, and the body can turn about its edge y = z = 0.
    boundary = {"left": sp.Eq(r[0], 0), "right": sp.Eq(r[0], 1)}
    boundary |= {"y is 0": sp.Eq(r[2], 0), "z is 0": sp.Eq(r[1], 0)}
    mesh = scrambled("tetrahedron", 12 // degree).with_boundary("y is 0", lambda x, y, z: y < 1e-9)
    mesh = mesh.with_boundary("z is 0", lambda x, y, z: z < 1e-9)
    problem = wf.Problem(equation, r, boundary=boundary)
    with pytest.raises(wf.WeakformError, match="can move freely"):
        wf.solve(problem, mesh, degree=degree, linear_solver="amg", backend="numpy")


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("free", ["wholly", "to turn", "not"])
def test_a_second_body_that_can_move_is_refused(free, degree):
    problem, mesh = two_bodies(free)
    try:
        solution = wf.solve(problem, mesh, degree=degree, linear_solver="amg")
    except wf.WeakformError as error:
        assert "can move freely" in str(error) and free != "not"
    else:
        assert free == "not" and solution.error(sp.Matrix([1, 1])) < 1e-9


@pytest.mark.parametrize(
    ("cell", "shift", "expected"),
    [
        ("triangle", (1, 1), True),
        ("quadrilateral", (1, 0.5), False),
        ("tetrahedron", (1, 1, 1), True),
        ("tetrahedron", (1, 0, 0), False),
        ("hexahedron", (1, 1, 1), True),
        ("hexahedron", (1, 1, 0.5), True),
        ("hexahedron", (1, 0.5, 0.5), False),
        ("hexahedron", (2, 0, 0), False),
    ],
)
def test_hinges_are_seen(cell, shift, expected):
    assert may_be_hinged(hinged(cell, 4, shift)) == expected


@pytest.mark.parametrize(("count", "method"), [(20, "amg"), (100, "auto")])
def test_a_body_that_turns_about_a_vertex_is_found(count, method):
    boundary = {"left": sp.Eq(w, sp.Matrix([y**2, 0]))}
    problem = wf.Problem(omega.div(omega.grad(w) + omega.grad(w).T), w, boundary=boundary)
    with pytest.raises((wf.WeakformError, wf.WeakformWarning), match="singular|can turn"):
        wf.solve(problem, hinged("triangle", count, (1, 1)), degree=2, linear_solver=method)


@pytest.mark.parametrize("outlet", [True, False])
def test_a_second_closed_cavity_is_refused(outlet):
    mesh = twice(scrambled("triangle", 12)).with_boundary(
        "wall", lambda x, y: x > 1e-9 - (not outlet)
    )
    equations = [omega.laplacian(w) - omega.grad(p) + sp.Matrix([y, 0]), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary={"wall": sp.Eq(w, sp.zeros(2, 1))})
    with pytest.raises(wf.WeakformError, match="singular.*level of its pressure"):
        wf.solve(problem, mesh, degree=[2, 1], linear_solver="amg")


def test_an_eigenvalue_that_the_data_miss_is_found():
    """Each of 1 + c x is a solution."""
    boundary = {"left": sp.Eq(p, 1), "right": sp.Eq(omega.dn(p), p - 1)}
    problem = wf.Problem(omega.laplacian(p), p, boundary=boundary)
    findings("resonance|singular", problem, scrambled("triangle", 40), linear_solver="amg")


def test_a_contrast_past_double_precision_is_refused():
    conductivity = sp.Piecewise((1e14, (x > 0.25) & (x < 0.75)), (1, True))
    boundary = {"left": sp.Eq(p, 1), "right": sp.Eq(p, 0)}
    problem = wf.Problem(omega.div(conductivity * omega.grad(p)), p, boundary=boundary)
    with pytest.raises(wf.WeakformError, match="The system is singular"):
        wf.solve(problem, scrambled("triangle", 200, jitter=0))
