"""Multigrid for curl curl."""

import re

import pytest
import sympy as sp
from samples import HALF, flux_and_potential, scrambled, tangential, x

import weakform as wf
from weakform.elements.element import element_named
from weakform.runtime.dofs.interpolation import nodal_vector_matrices


def curl_curl(dim, mass=1, reluctivity=1, walls=True):
    w, _, omega = flux_and_potential(dim)
    load = sp.Matrix([1 + c**2 for c in reversed(omega.coordinates)])
    wall = sp.Eq(tangential(w, omega), 0 if dim == 2 else sp.zeros(3, 1))
    equation = omega.curl(reluctivity * omega.curl(w)) + mass * w - load
    return wf.Problem(equation, w, boundary=wall if walls else None)


def iterations(problem, mesh, element):
    solver = wf.generate(problem, mesh.cell, element=element, backend="numpy")
    found, direct = (solver.solve(mesh, linear_solver=way) for way in ("amg", "direct"))
    assert abs(found.values - direct.values).max() < 1e-6 * abs(direct.values).max()
    return int(re.search(r"auxiliary spaces.*took (\d+) iterations", found.notes[-1])[1])


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("name", ["NED1", "NED2"])
def test_a_linear_function_times_a_unit_vector(cell, name):
    mesh = scrambled(cell, 2, jitter=0.2 * (cell[0] == "t"))
    space, nodal = wf.Space(mesh, name), wf.Space(mesh).interpolate(1 + 2 * x).values
    for axis, matrix in enumerate(nodal_vector_matrices(mesh, element_named(cell, name))):
        expected = space.interpolate((1 + 2 * x) * sp.eye(mesh.dim)[:, axis]).values
        assert matrix @ nodal == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("cell", "element", "counts"),
    [
        ("triangle", "NED1", (20, 60)),
        ("quadrilateral", "NED2", (12, 36)),
        ("tetrahedron", "NED1", (6, 12)),
        ("tetrahedron", "NED2", (4, 7)),
        ("hexahedron", "NED1", (8, 14)),
    ],
)
def test_iterations_hardly_grow_with_the_mesh(cell, element, counts):
    meshes = [scrambled(cell, count) for count in counts]
    coarse, fine = (iterations(curl_curl(mesh.dim), mesh, element) for mesh in meshes)
    assert fine < min(1.5 * coarse, 120)


@pytest.mark.parametrize(
    "setting",
    [
        {"walls": False},
        {"mass": 1e-4},
        {"mass": 1e6},
        {"mass": 50 * sp.I},
        {"mass": -1, "reluctivity": -1},
        {"reluctivity": sp.Piecewise((1e-3, x < HALF), (1, True))},
    ],
    ids=str,
)
def test_other_coefficients_and_walls(setting):
    assert iterations(curl_curl(3, **setting), scrambled("tetrahedron", 8, jitter=0), "NED1") < 100


@pytest.mark.parametrize("mass", [-1, sp.Piecewise((1, x < HALF), (0, True))], ids=["wave", "air"])
def test_gradients_with_no_energy_are_not_iterated_on(mass):
    with pytest.raises(wf.WeakformError, match="term without derivatives"):
        mesh = scrambled("tetrahedron", 6, jitter=0)
        wf.solve(curl_curl(3, mass), mesh, element="NED1", linear_solver="amg", backend="numpy")


def test_the_choice_iterates_on_eddy_currents_and_factorises_waves():
    mesh = scrambled("tetrahedron", 14)
    notes = [wf.solve(curl_curl(3, mass), mesh, element="NED1").notes[-1] for mass in (1, -1)]
    assert "auxiliary spaces" in notes[0] and "indefinite" in notes[1]
