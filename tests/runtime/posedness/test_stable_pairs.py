"""Degrees that cannot carry a constraint on the divergence say so; stable ones are silent."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, vector, x, y, z

import weakform as wf

plane = wf.Domain(x, y)
w, p = vector("w", x, y, size=2), sp.Function("p")(x, y)
PROFILE = sp.Matrix([y * (1 - y), 0])
CHANNEL = {("left", "top", "bottom"): sp.Eq(w, PROFILE)}
e = sp.Symbol("e")
ADVICE = r"inf-sup.*degree=\[2, 1\]"


@cache
def poiseuille(dim):
    axes = (x, y, z)[:dim]
    omega, flow, pressure = wf.Domain(*axes), vector("w", *axes, size=dim), sp.Function("p")(*axes)
    profile = sp.Matrix([y * (1 - y), 0, 0][:dim])
    return wf.Problem(
        [omega.grad(pressure) - omega.laplacian(flow), omega.div(flow)],
        [flow, pressure],
        boundary={("left", "top", "bottom"): sp.Eq(flow, profile)},
    )


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_equal_order(cell):
    mesh = unit(cell, 4 if cell in ("triangle", "quadrilateral") else 3)
    findings(ADVICE, poiseuille(mesh.dim), mesh)


@pytest.mark.parametrize("degree", [[2, 2], [1, 2]])
def test_higher_degrees(degree):
    findings(ADVICE, poiseuille(2), unit("quadrilateral", 4), degree=degree)


def test_a_solver_that_gives_up_names_the_pair():
    findings(ADVICE, poiseuille(2), unit("quadrilateral", 4), linear_solver="amg")


def test_taylor_hood_is_silent():
    solution = solved(poiseuille(2), unit("quadrilateral", 4), degree=[2, 1])
    assert solution[p].error(2 * (1 - x)) < 1e-10


def test_navier_stokes_in_time():
    flow, pressure = vector("w", x, y, t, size=2), sp.Function("p")(x, y, t)
    momentum = flow.diff(t) + plane.grad(flow) * flow - plane.laplacian(flow) + plane.grad(pressure)
    problem = wf.Problem(
        [momentum, plane.div(flow)],
        [flow, pressure],
        time=t,
        initial=[PROFILE, None],
        boundary={("left", "top", "bottom"): sp.Eq(flow, PROFILE)},
    )
    findings(ADVICE, problem, unit("quadrilateral", 4), t_span=(0, 1), steps=2, scheme=wf.Theta(1))


def test_darcy():
    problem = wf.Problem([w + plane.grad(p), plane.div(w) - 1], [w, p], boundary=sp.Eq(p, 0))
    findings(ADVICE, problem, unit("triangle", 7))


def test_a_pressure_laplacian_stabilises_unless_its_factor_is_zero():
    shear = sp.Matrix([y, 0])
    problem = wf.Problem(
        [plane.grad(p) - plane.laplacian(w), plane.div(w) - e * plane.laplacian(p)],
        [w, p],
        boundary={("left", "top", "bottom"): sp.Eq(w, shear), "right": sp.Eq(p, 0)},
    )
    assert solved(problem, unit("quadrilateral", 4), {e: 1e-4})[w].error(shear) < 1e-10
    findings("inf-sup", problem, unit("quadrilateral", 4), {e: 0})


@pytest.mark.parametrize("modulus", [1, 2e11])
def test_mixed_elasticity_needs_a_stable_pair_only_near_incompressibility(modulus):
    mu = sp.Symbol("mu")
    stress = mu * (plane.grad(w) + plane.grad(w).T) - p * sp.eye(2)
    problem = wf.Problem([plane.div(stress), plane.div(w) + e * p / mu], [w, p], boundary=CHANNEL)
    assert not solved(problem, unit("triangle", 4), {e: 1, mu: modulus}).notes
    findings(ADVICE, problem, unit("triangle", 4), {e: 1e-5, mu: modulus})


def test_locking_is_told_from_the_solution():
    stress = plane.grad(w) + plane.grad(w).T + e * plane.div(w) * sp.eye(2)
    mesh, sag = unit("triangle", 6), sp.Matrix([0, 1])
    bent = wf.Problem(plane.div(stress) + sag, w, boundary={"left": sp.Eq(w, sp.zeros(2, 1))})
    findings("degree 1 lock", bent, mesh, {e: 1e4})
    assert not solved(bent, mesh, {e: 1.5}).notes
    held = {"left": sp.Eq(w[0], 0), "bottom": sp.Eq(w[1], 0), "right": sp.Eq(w[0], 1)}
    pulled = solved(wf.Problem(plane.div(stress), w, boundary=held), mesh, {e: 1e4})
    assert pulled(1, 1) == pytest.approx(np.array([1, -1e4 / (1e4 + 2)]))
