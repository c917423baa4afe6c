"""Steady problems on an eigenvalue, and those between two."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import setting, unit, x

import weakform as wf
from weakform.runtime.posedness import resonance

c = sp.Symbol("c")
u, w = (sp.Function(name)(x) for name in "uw")
LINE = unit("interval", 20)
SAID = "resonance|eigenvalue"


@cache
def helmholtz(dim):
    u, _, omega = setting(dim)
    return wf.Problem(omega.laplacian(u) + c * u + 1, u, boundary=sp.Eq(u, 0))


@pytest.mark.parametrize(
    ("cell", "count", "degree", "multiples"),
    [
        ("interval", 10, 1, [1, 4, 9]),
        ("interval", 1000, 1, [1, 100]),
        ("interval", 8, 3, [1, 4, 25]),
        ("triangle", 12, 1, [2, 5, 10]),
        ("triangle", 150, 1, [2]),
        ("quadrilateral", 4, 2, [2, 8]),
        ("tetrahedron", 3, 2, [3]),
        ("hexahedron", 6, 1, [3, 6]),
    ],
)
def test_eigenvalues_of_the_unit_box(cell, count, degree, multiples):
    mesh = unit(cell, count)
    for multiple in multiples:
        findings(SAID, helmholtz(mesh.dim), mesh, {c: multiple * np.pi**2}, degree=degree)
    for multiple in (mesh.dim / 2, mesh.dim + 1.5):
        notes = solved(helmholtz(mesh.dim), mesh, {c: multiple * np.pi**2}, degree=degree).notes
        assert all(note.startswith("Linear solver") for note in notes)


@pytest.mark.parametrize("length", [1e-9, 1, 1e9])
def test_units_and_near_misses(length):
    mesh = wf.mesh.interval(0, length, 100)
    findings("resonance", helmholtz(1), mesh, {c: (np.pi / length) ** 2})
    for k in np.pi / length * np.array([0.99, 1.01, 2.5]):
        exact = (1 / np.cos(k * length / 2) - 1) / k**2
        found = solved(helmholtz(1), mesh, {c: k**2})(length / 2)
        assert found == pytest.approx(exact, rel=0.01, abs=0)


def test_errors_of_corners_and_curved_walls():
    findings("resonance", helmholtz(2), wf.mesh.lshape(4), {c: 9.6397238440219}, degree=2)
    findings("resonance", helmholtz(2), wf.mesh.disk(4), {c: 2.404825557695773**2}, degree=2)


def test_other_conditions_and_convection():
    findings("resonance", wf.Problem(u.diff(x, 2) + sp.pi**2 * u + x, u), LINE)
    robin = {"left": sp.Eq(u, 0), "right": sp.Eq(u.diff(x), u / sp.tanh(1))}
    findings("resonance", wf.Problem(u.diff(x, 2) - u + 1, u, boundary=robin), LINE)
    drifting = u.diff(x, 2) + 2 * u.diff(x) + (1 + sp.pi**2) * u
    findings("resonance", wf.Problem(-drifting, u, boundary=sp.Eq(u, x)), LINE)


@pytest.mark.parametrize("degree", [1, [2, 1]])
def test_systems(degree):
    equations = [u.diff(x, 2) + 1e6 * c * w + 1, w.diff(x, 2) + c * u / 1e6]
    problem = wf.Problem(equations, [u, w], boundary=[sp.Eq(u, 0), sp.Eq(w, 0)])
    findings("resonance", problem, LINE, {c: np.pi**2}, degree=degree)
    assert not solved(problem, LINE, {c: 2 * np.pi**2}, degree=degree).notes


@pytest.mark.parametrize(("cell", "degree"), [("interval", 8), ("tetrahedron", 2)])
def test_definite_problems_take_no_further_solve(cell, degree, monkeypatch):
    calls, nearest = [], resonance.Reaction.nearest
    monkeypatch.setattr(resonance.Reaction, "nearest", lambda *a: calls.append(a) or nearest(*a))
    mesh = unit(cell, 3)
    for value, count in ((-5, 0), (5, 1)):
        solved(helmholtz(mesh.dim), mesh, {c: value}, degree=degree)
        assert len(calls) == count
