"""Each linear solver analyses once, and solves with a matrix and with its transpose."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, spy, vector, x, y
from scipy import sparse
from scipy.sparse.linalg import spsolve

import weakform as wf
from weakform.runtime.linalg.banded import BandedSolver
from weakform.runtime.linalg.direct import PivotingSolver
from weakform.runtime.linalg.solver import MatrixHints
from weakform.runtime.linalg.supernodal import DirectSolver
from weakform.runtime.solving.solver import system_of

u, _, omega = setting(2)
w = sp.Function("w")(x, y)
SCALAR = wf.Problem(-omega.laplacian(u) + 3 * u.diff(x) + u, u, boundary={"left": sp.Eq(u, 0)})
FAR_APART = wf.Problem(
    [-omega.laplacian(u) + u.diff(y) + u, 1e9 * (w - omega.laplacian(w)) + 1e8 * u.diff(x)],
    [u, w],
    boundary={"left": sp.Eq(u, 0)},
)


def discretised(problem, method="auto", count=5):
    solver = wf.generate(problem, "triangle", 2, backend="numpy")
    system = system_of(solver, scrambled("triangle", count), {}, method)
    return system, system.operator("implicit").stiffness(0.0)


def assert_solves_both_ways(factors, matrix, fixed):
    free, right = ~fixed, np.cos(np.arange(len(fixed))) * matrix.diagonal()
    block = matrix[free][:, free]
    for found, each in ((factors.solve(right), block), (factors.solve_transposed(right), block.T)):
        units = 1 / np.sqrt(np.abs(each.diagonal()))  # SuperLU loses digits without them.
        scaled = sparse.diags(units) @ each @ sparse.diags(units)
        expected = units * spsolve(scaled.tocsc(), units * right[free])
        assert not found[fixed].any()
        np.testing.assert_allclose(found[free], expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("method", ["banded", "direct", "amg", spsolve])
@pytest.mark.parametrize("problem", [SCALAR, FAR_APART], ids=["scalar", "system"])
@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_matrix_and_transpose(method, problem, factor):
    system, data = discretised(problem, method)
    data, fixed = factor * data, system.constraints.fixed
    # A checked solver would mend a wrong result by another method, so a bare one is tried too.
    for hints in (MatrixHints(), MatrixHints(checked_later=True)):
        factors = system.algebra.factorise(data, fixed, hints)
        assert_solves_both_ways(factors, system.pattern.matrix(data), fixed)
    assert factors.direct == (method in ("banded", "direct"))


def test_the_fallback_and_substitution_by_rows():
    system, data = discretised(SCALAR, "direct", 51)
    matrix, fixed = system.pattern.matrix(data), system.constraints.fixed
    hints = MatrixHints(repeated=True, regular=True, checked_later=True)
    for solver in (system.algebra, PivotingSolver(system.algebra.space)):
        assert_solves_both_ways(solver.factorise(data, fixed, hints), matrix, fixed)


@pytest.mark.parametrize("method", ["banded", "direct"])
def test_coupled_copies(method):
    system, data = discretised(SCALAR, method)
    blocks, fixed = (
        np.array([[3, 1], [-2, 4]])[..., None] * data,
        np.tile(system.constraints.fixed, 2),
    )
    factors = system.algebra.factorise(blocks, fixed, MatrixHints(checked_later=True))
    assert_solves_both_ways(factors, system.algebra.space.matrix(blocks), fixed)


@pytest.mark.parametrize(("method", "kind"), [("banded", BandedSolver), ("direct", DirectSolver)])
def test_newton_analyses_once(method, kind, monkeypatch):
    analyses, factorisations = (spy(monkeypatch, kind, name) for name in ("analyse", "decompose"))
    problem = wf.Problem(-omega.laplacian(u) + u**3 - 50, u, boundary=sp.Eq(u, 0))
    wf.solve(problem, scrambled("triangle", 5), linear_solver=method, guess=0, backend="numpy")
    assert len(analyses) == 1 and len(factorisations) > 3


@pytest.mark.parametrize("count", [2, 40])
def test_only_the_blocks_that_couple_are_stored(count, backend):
    """On the larger mesh, compiled code makes the pattern."""
    velocity, mesh = vector("w", x, y, size=2), scrambled("triangle", count)
    equations = [-omega.laplacian(velocity) + omega.grad(u), omega.div(velocity)]
    solver = wf.generate(wf.Problem(equations, [velocity, u]), "triangle", [2, 1], backend=backend)
    matrix, space = solver.matrices(mesh).stiffness(), wf.Space(mesh, 2)
    first, second = slice(space.size), slice(space.size, 2 * space.size)
    assert matrix[first, second].nnz == matrix[second, first].nnz == 0
    (X, Y), pressure = space.points.T, mesh.points[:, 0]
    state = np.concatenate([X * Y, Y**2, pressure])
    test = np.concatenate([X**2, X + Y, np.ones(len(pressure))])
    # ∫ (2xy + 2y) - ∫ x (2x + 1) + ∫ 3y
    assert test @ matrix @ state == pytest.approx(3 / 2 - 7 / 6 + 3 / 2, rel=1e-10)
