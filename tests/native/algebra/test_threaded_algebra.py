"""The compiled routines and their twins, against SciPy and dense algebra."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_triangular

from weakform.native.algebra import matrices, smoothing, tasks, vectors
from weakform.native.algebra.descent import descent
from weakform.native.algebra.matrices import Part


@pytest.fixture(params=["numpy", "1", "3"])
def way(request, monkeypatch):
    """Even small matrices go to C, and are shared among the threads."""
    if request.param != "numpy":
        monkeypatch.setattr(tasks, "_WORTH_COMPILING", 1)
        monkeypatch.setattr(tasks, "_FOR_A_THREAD", 1)
        monkeypatch.setenv("WEAKFORM_NUM_THREADS", request.param)
    assert tasks.compiled(100) == (request.param != "numpy")
    return request.param


def random_matrix(rows, columns, seed, density=0.1):
    """With an empty row, and with stored zeros."""
    random = np.random.default_rng(seed)
    dense = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)
    dense[rows // 2] = 0
    matrix = sparse.csr_array(dense)
    matrix.data[::7] = 0
    return matrix, matrix.toarray()


def close(found, expected):
    found = found.toarray() if sparse.issparse(found) else found
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("size", [2, 61])
def test_products_with_vectors(way, size):
    (matrix, dense), x = random_matrix(size, size, 1, 0.6), np.cos(np.arange(size))
    close(matrices.times(matrix, x), dense @ x)
    close(matrices.times(matrix, 1j * x + 1), dense @ (1j * x + 1))
    close(matrices.magnitudes_times(matrix, x), np.abs(dense) @ x)
    close(matrices.diagonal_of(matrix), dense.diagonal())
    close(matrices.scaled(matrix, x), x[:, None] * dense)
    with pytest.raises(ValueError):
        matrices.times(matrix, x[1:])


@pytest.mark.parametrize("density", [0.02, 0.5])
def test_parts_and_their_products(way, density):
    """The sparse middle has a far denser product, which outgrows the first room."""
    random, (matrix, dense) = np.random.default_rng(2), random_matrix(70, 80, 3, density)
    rows, columns = random.permutation(70)[:50], random.permutation(80)[:40]
    part, inner = Part(matrix, rows, columns), dense[np.ix_(rows, columns)]
    (left, first), (right, last) = random_matrix(30, 50, 4), random_matrix(40, 90, 5, 0.9)
    close(part.copied(), inner)
    close(Part(sparse.csr_array(matrix * (2 - 1j)), rows, columns).copied(), inner * (2 - 1j))
    assert part.copied().data.all() and not part.copied(zeros=True).data.all()
    close(part.times(last[:, 0]), inner @ last[:, 0])
    close(matrices.multiply(left, part, right), first @ inner @ last)
    close(matrices.multiply(part.copied(), Part(right)), inner @ last)


def test_strong_entries(way):
    rows = [[4, -2, -0.1, 1], [1, -3, 0.2, 0], [0, 0, 5, 0], [-1, -1, 0, 3]]
    expected = [[4.9, -2, 0, 0], [1, -2.8, 0, 0], [0, 0, 5, 0], [-1, -1, 0, 3]]
    close(matrices.strong_part(sparse.csr_array(np.array(rows)), 0.25), expected)


@pytest.mark.parametrize("size", [3, 5003])
def test_vectors(way, size):
    random = np.random.default_rng(6)
    basis, x, weights = random.normal(size=(4, size)), random.normal(size=size), np.arange(4.0)
    places = random.permutation(size).astype(np.int32)
    np.testing.assert_allclose(vectors.dots(basis, x), basis @ x, rtol=1e-11)
    close(vectors.combine(x.copy(), weights, basis, 3), 3 * x + weights @ basis)
    mover, room = vectors.Mover(places), np.empty(size)
    for source in (x, x, basis[0]):
        close(mover.gather(source, room), source[places])
        close(mover.scatter(source, room)[places], source)


def test_conjugate_gradients_end_after_as_many_steps_as_unknowns(way):
    factor, fixed = random_matrix(9, 9, 7, 0.6)[1], np.arange(9) % 4 == 0
    dense = factor @ factor.T + np.eye(9)
    steps = descent(sparse.csr_array(dense), fixed)
    for right in (np.cos(np.arange(9)) * ~fixed, 1.0 * ~fixed):
        steps.start(right)
        norms = [steps.step(steps.residual / dense.diagonal()) for _ in range(6)]
        close(steps.x[~fixed], np.linalg.solve(dense[~fixed][:, ~fixed], right[~fixed]))
        assert norms[-1] < 1e-12 < norms[-2] and not steps.x[fixed].any()


def two_levels(way, dense, up, lanes=1):
    """The matrix of a cycle whose coarse level is solved exactly."""
    kind = smoothing.LevelInNumPy if way == "numpy" else smoothing.LevelInC
    level = kind(Part(sparse.csr_array(dense)), *map(sparse.csr_array, (up, up.T)), lanes)
    dense, up = (np.kron(each, np.eye(lanes)) for each in (dense, up))
    columns = []
    for right in np.eye(len(dense)):
        level.right[:] = right
        level.descend()
        level.coarse_x[:] = np.linalg.solve(up.T @ dense @ up, level.coarse_right)
        level.ascend()
        columns.append(level.x.copy())
    return np.array(columns).T


@pytest.mark.parametrize("unit", [1, -1e-60])
def test_a_cycle_is_symmetric_and_contracts(way, unit):
    """Jacobi's method diverges on this matrix, so threads must not simply ignore one another."""
    size = 12
    dense, up = unit * (np.eye(size) / 10 + 1), np.kron(np.eye(size // 4), [[1], [-1], [0], [0]])
    cycle = two_levels(way, dense, up)
    error = np.eye(size) - cycle @ dense
    np.testing.assert_allclose(cycle * unit, cycle.T * unit, atol=1e-5)
    assert np.abs(np.linalg.eigvals(error)).max() < 0.9999
    if way != "3":
        sweeps = (solve_triangular(dense, dense, lower=lower) for lower in (True, False))
        forward, backward = (np.eye(size) - sweep for sweep in sweeps)
        coarse = np.eye(size) - up @ np.linalg.solve(up.T @ dense @ up, up.T @ dense)
        np.testing.assert_allclose(error, backward @ coarse @ forward, atol=1e-5)


@pytest.mark.parametrize("lanes", [2, 3])
def test_each_lane_takes_the_same_cycle(way, lanes):
    dense, up = random_matrix(23, 23, 8, 0.5)[1] + 9 * np.eye(23), random_matrix(23, 5, 9, 0.5)[1]
    close(two_levels(way, dense, up, lanes), np.kron(two_levels(way, dense, up), np.eye(lanes)))


def test_several_callers_share_the_pool(way):
    def repeat(seed):
        (matrix, dense), x = random_matrix(200, 200, seed), np.ones(200)
        return all(np.allclose(matrices.times(matrix, x), dense @ x) for _ in range(200))

    with ThreadPoolExecutor(4) as callers:
        assert all(callers.map(repeat, range(4)))
