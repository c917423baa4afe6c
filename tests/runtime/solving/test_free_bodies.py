"""Bodies that nothing holds."""

import re

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, twice, unit, vector, x, y, z

import weakform as wf

pytestmark = pytest.mark.filterwarnings("ignore:w is fixed only up to a rigid motion")
pull = sp.Symbol("pull")


def body(dim, *more):
    """With λ = 0 and E = 2."""
    w, omega = vector("w", *(x, y, z)[:dim], *more, size=dim), setting(dim)[2]
    return w, omega, omega.grad(w) + omega.grad(w).T


def stretched(dim, force=0):
    w, omega, stress = body(dim)
    traction = sp.Matrix([pull * omega.normal[0], *[0] * (dim - 1)])
    equation = omega.div(stress) + force * sp.eye(dim)[:, 1]
    return wf.Problem(equation, w, boundary=sp.Eq(stress * omega.normal, traction))


@pytest.mark.parametrize(
    ("cell", "count", "solver"),
    [("triangle", 4, "direct"), ("quadrilateral", 24, "amg"), ("tetrahedron", 6, "amg")],
)
def test_balanced_loads(cell, count, solver):
    mesh = scrambled(cell, count)
    with pytest.warns(wf.WeakformWarning, match="only up to a rigid motion.*taken.$"):
        solution = wf.solve(stretched(mesh.dim), mesh, {pull: 4}, degree=2, linear_solver=solver)
    assert solution.error([2 * x - 1, *[0] * (mesh.dim - 1)]) < 1e-9
    w, omega, _ = body(mesh.dim)
    assert solution.sensitivity(x * w[0] * omega.dx)["pull"] == pytest.approx(1 / 24)


def test_two_bodies_far_from_the_origin_and_in_other_units():
    pair = twice(scrambled("triangle", 3))
    mesh = wf.Mesh(1e-3 * pair.points + 5, pair.cells)
    solution = wf.solve(stretched(2), mesh, {pull: 4e9})
    along = 5 + 1e-3 * np.array([0, 1, 2, 3])
    assert solution(along, along) == pytest.approx(1e6 * np.array([[-1, 1, -1, 1], [0] * 4]), abs=1)


@pytest.mark.parametrize(
    ("force", "words"),
    [
        (3, "force is (0, 3), and the net moment is 0 about the body's centre (0.5, 0.5), or 1.5"),
        (12 * x - 6, "force is (0, 0), and the net moment is 1 about"),
        (0.01, "force is (0, 0.01)"),
    ],
)
def test_unbalanced_loads_are_told(force, words):
    with pytest.raises(wf.WeakformError, match="rigid motion.*" + re.escape(words)):
        wf.solve(stretched(2, force), scrambled("triangle", 3), {pull: 1})


def test_a_moment_in_space_and_a_slight_imbalance():
    with pytest.raises(wf.WeakformError, match=re.escape("net moment is (-1, 0, 0) about")):
        wf.solve(stretched(3, 12 * z - 6), unit("hexahedron", 2), {pull: 1})
    w, omega, stress = body(2)
    problem = wf.Problem(omega.div(stress) + sp.Matrix([x - 0.5, 1e-5]), w)
    solution = wf.solve(problem, unit("triangle", 3))
    assert "slight imbalance was spread: the net force is (0, 1e-05)" in solution.notes[0]


def test_a_large_thermal_stress_does_not_hide_a_weight():
    w, omega, stress = body(2)
    equation = omega.div(1e11 * (stress - 1e-3 * sp.eye(2))) - sp.Matrix([0, 8e4])
    with pytest.raises(wf.WeakformError, match=re.escape("net force is (0, -80000)")):
        wf.solve(wf.Problem(equation, w), unit("triangle", 4))


def test_a_spinning_disk_on_lopsided_polygons():
    """With λ = 0 its rim moves out by 1/8."""
    w, omega, stress = body(2)
    problem = wf.Problem(omega.div(stress) + sp.Matrix([x, y]), w)
    solution = wf.adapt(problem, wf.mesh.disk(2), degree=2, max_unknowns=1500)
    assert solution(0.98, 0)[0] == pytest.approx(1 / 8, rel=0.03)


def test_large_strains():
    """Saint Venant-Kirchhoff: a stretch s takes the traction s (s² - 1)."""
    w, omega, _ = body(2)
    gradient = sp.eye(2) + omega.grad(w)
    stress = gradient * (gradient.T * gradient - sp.eye(2))
    traction = sp.Matrix([1.2 * 0.44 * omega.normal[0], 0])
    problem = wf.Problem(omega.div(stress), w, boundary=sp.Eq(stress * omega.normal, traction))
    assert wf.solve(problem, scrambled("triangle", 3)).error([0.2 * x - 0.1, 0]) < 1e-10


@pytest.mark.parametrize("scheme", [None, wf.Theta(1)], ids=str)
def test_free_thermal_expansion_in_time(scheme):
    (w, omega, stress), T = body(2, t), sp.Function("T")(x, y, t)
    equations = [omega.div(stress - 2 * T * sp.eye(2)), T.diff(t) - omega.laplacian(T) - 1]
    problem = wf.Problem(equations, [w, T], time=t, initial=[None, 0])
    solution = wf.solve(problem, scrambled("triangle", 3), t_span=(0, 2), steps=2, scheme=scheme)
    assert solution[w].error([2 * x - 1, 2 * y - 1]) < 1e-9


def test_springs_hold_a_body():
    w, omega, stress = body(2)
    problem = wf.Problem(omega.div(stress) - w + sp.Matrix([1, 2]), w)
    solution = wf.solve(problem, unit("triangle", 2))
    assert solution.error([1, 2]) < 1e-12 and not solution.notes


def test_verify():
    assert wf.verify(stretched(2), parameters={pull: 1}, degree=2).passed
