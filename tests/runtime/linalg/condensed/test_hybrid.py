"""Mixed forms through multipliers on facets, against SuperLU on the whole saddle point."""

import re

import numpy as np
import pytest
import sympy as sp
from samples import HALF, flux_and_potential, scrambled, t, x, y
from scipy.sparse.linalg import spsolve

import weakform as wf
from weakform.native.algebra.cells import cell_products, inverted
from weakform.runtime.linalg.condensed.hybrid import Hybrid

w, p, omega = flux_and_potential(2)
k, MIXED = sp.Function("k")(x, y), ["RT1", "DG0"]


@pytest.fixture
def taken(monkeypatch):
    """For each matrix, whether it was hybridised."""
    found, factorise = [], Hybrid.factorise

    def spy(*arguments):
        factors = factorise(*arguments)
        found.append(factors is not None)
        if factors and factors.direct:
            monkeypatch.setattr("weakform.runtime.linalg.algebra._Checked", unchecked)
        return factors

    def unchecked(matrix, fixed, inner, *_):
        return inner

    monkeypatch.setattr(Hybrid, "factorise", spy)
    return found


def iterations(solution):
    return int(re.search(r"took (\d+) iterations", " ".join(solution.notes))[1])


@pytest.mark.parametrize(
    ("cell", "count", "pair"),
    [
        ("triangle", 30, MIXED),
        ("triangle", 20, ["BDM1", "DG0"]),
        ("triangle", 12, ["RT3", "DG2"]),
        ("quadrilateral", 20, ["RT2", "DG1"]),
        ("tetrahedron", 4, ["RT2", "DG1"]),
        ("hexahedron", 8, MIXED),
    ],
)
def test_multigrid_and_factors_agree_with_the_saddle_point(cell, count, pair, taken):
    mesh = scrambled(cell, count)
    w, p, omega = flux_and_potential(mesh.dim)
    tensor, n = (1 + x) * (sp.eye(mesh.dim) + sp.ones(mesh.dim)), omega.normal
    boundary = {"left": sp.Eq(p, y), "top": sp.Eq(w.dot(n), x), "right": sp.Eq(w.dot(n), p)}
    problem = wf.Problem([w + tensor * omega.grad(p), omega.div(w) - 1], [w, p], boundary=boundary)
    solver = wf.generate(problem, cell, element=pair, backend="numpy")
    whole = solver.solve(mesh, linear_solver=spsolve)
    assert not taken
    iterated, factorised = (solver.solve(mesh, linear_solver=way) for way in ("amg", "direct"))
    assert taken == [True, True] and iterations(iterated) < 90
    for found in (iterated, factorised):
        assert found[w].error(whole[w]) < 1e-9 and found[p].error(whole[p]) < 1e-9


@pytest.mark.parametrize("method", ["amg", "direct"])
@pytest.mark.parametrize("stretch", [1, 100])
def test_layers_in_si_units_on_stretched_cells(method, stretch):
    mesh = scrambled("triangle", 24, jitter=0).with_region("a", x < HALF).with_region("b", x > HALF)
    parts = {"boundaries": mesh.boundaries, "regions": mesh.regions}
    mesh = wf.Mesh(mesh.points * [1, stretch], mesh.cells, **parts)
    boundary = {"left": sp.Eq(p, 2e7), "right": sp.Eq(p, 1e7)}
    problem = wf.Problem([w + k * omega.grad(p), omega.div(w)], [w, p], boundary=boundary)
    given = {k: {"a": 1e-9, "b": 1e-15}}
    flow = wf.solve(problem, mesh, given, element=MIXED, linear_solver=method)
    assert flow[w]([0.3, 0.8], 0.6)[0] == pytest.approx([2e7 / (1e9 + 1e15)] * 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["amg", "direct"])
def test_a_closed_box_floats_and_must_balance(method):
    mesh, options = scrambled("triangle", 24), {"element": MIXED, "linear_solver": method}
    source = sp.cos(sp.pi * x)
    closed = wf.Problem([w + omega.grad(p), omega.div(w) - source], [w, p])
    assert wf.solve(closed, mesh, **options)[p].error(source / sp.pi**2) < 3e-3
    with pytest.raises(wf.WeakformError):
        wf.solve(wf.Problem([w + omega.grad(p), omega.div(w) - 1], [w, p]), mesh, **options)


def test_convection_and_its_transpose(taken):
    """With the speed c, the flux is c / (1 - exp(-c))."""
    c, n = sp.Symbol("c"), omega.normal
    equations = [w + omega.grad(p) - sp.Matrix([c * p, 0]), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary={"left": sp.Eq(p, 1), "right": sp.Eq(p, 0)})
    flow = wf.solve(problem, scrambled("triangle", 12), {c: 2}, element=["RT2", "DG1"])
    slope = flow.sensitivity(w.dot(n) * omega.ds("right"))["c"]
    assert slope == pytest.approx(float((c / (1 - sp.exp(-c))).diff(c).subs(c, 2)), rel=1e-6)
    assert taken and all(taken)


def test_complex_stages_in_time(taken):
    w, p, _ = flux_and_potential(2, t)
    start = sp.cos(sp.pi * x)
    equations = [w + omega.grad(p), p.diff(t) + omega.div(w)]
    problem = wf.Problem(equations, [w, p], time=t, initial=[[0, 0], start])
    mesh, options = scrambled("triangle", 12), {"t_span": (0, 0.1), "steps": 4}
    run = wf.solve(problem, mesh, element=["RT2", "DG1"], **options)
    mode = run.integrate(weighted := start * p * omega.dx) / run.at(0).integrate(weighted)
    assert mode == pytest.approx(np.exp(-(np.pi**2) / 10), rel=1e-4) and any(taken)


@pytest.mark.parametrize("count", [3, 4000], ids=["numpy", "c"])
def test_small_matrices(count):
    random = np.random.default_rng(0)
    matrices, right = random.normal(size=(count, 5, 5)), random.normal(size=(count, 5))
    matrices[:, 0, 0] = 0
    inverses, expected = matrices.copy(), np.linalg.inv(matrices)
    worst = np.einsum("cij,cji->ci", abs(expected), abs(matrices)).max()
    assert inverted(inverses) == pytest.approx(worst)
    assert cell_products(matrices, cell_products(inverses, right, False), False) == pytest.approx(
        right, abs=1e-8
    )
    matrices[1, 2] = 0
    assert inverted(matrices) == np.inf
