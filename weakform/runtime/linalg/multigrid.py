"""Krylov methods with algebraic multigrid. High degree is coarsened to degree one first."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from weakform.errors import ConvergenceError
from weakform.mesh.mesh import Mesh, lagrange_on, numbering_of
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.linalg.direct import Solve, probe
from weakform.runtime.linalg.scales import ROUNDING

TOLERANCE = 1e-11
"""Of one Krylov solve, relative to its right-hand side. Each equation is checked afterwards."""
_PROGRESS = 1e-6
"""A solve that ran out of iterations is worth refining if its residual fell by this factor."""
_MOST_ITERATIONS = 400
_SMALL_FOR_PYAMG = 1e-3
_SYMMETRIC = 1e-12
"""The asymmetry that rounding explains, relative to the diagonal of the row."""


def is_symmetric(matrix: sparse.csr_array) -> bool:
    x = probe(matrix.shape[0])
    gaps = np.abs(matrix @ x - matrix.T @ x)
    return bool((gaps <= _SYMMETRIC * np.abs(matrix.diagonal())).all())


def krylov(matrix: sparse.csr_array, precondition: Solve, symmetric: bool) -> Solve:
    """Conjugate gradients, or GMRES where the matrix is not symmetric."""
    operator = linalg.LinearOperator(matrix.shape, precondition, dtype=matrix.dtype)
    method = linalg.cg if symmetric else linalg.gmres
    relative = "rtol" if "rtol" in inspect.signature(method).parameters else "tol"
    limits = {"maxiter": _MOST_ITERATIONS} if symmetric else {"restart": 50, "maxiter": 8}

    def solve(right: np.ndarray) -> np.ndarray:
        size = np.abs(right).max()
        if size == 0:
            return right
        right = right / size
        with np.errstate(all="ignore"):
            x, failed = method(
                matrix, right, M=operator, atol=0.0, **limits, **{relative: TOLERANCE}
            )
            left = np.linalg.norm(matrix @ x - right) / np.linalg.norm(right) if failed else 0.0
        if not left <= _PROGRESS or not np.isfinite(x).all():
            raise ConvergenceError(
                f"{'CG' if symmetric else 'GMRES'} did not converge: the relative residual is "
                f"{left:.1e}. The matrix may be singular or indefinite; try "
                'linear_solver="direct".',
                [1.0, float(left)],
            )
        return x * size

    return solve


def prolongation(mesh: Mesh, dofmap: DofMap) -> sparse.csr_array:
    """The unknowns of a function of degree one, from its values at the vertices."""
    linear, blocks = numbering_of(mesh, lagrange_on(mesh, 1)), []
    for element in dofmap.elements:
        nodes = at_nodes(mesh, element)
        weights = linear.element.tabulate(nodes.reference[0])
        weights[np.abs(weights) < ROUNDING] = 0
        indptr = np.arange(len(weights) + 1) * linear.element.size
        arrays = weights.ravel(), nodes.vertices.ravel(), indptr
        blocks.append(sparse.csr_array(arrays, shape=(len(weights), linear.size)))
        blocks[-1].eliminate_zeros()
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks, "csr"))


def _for_pyamg(matrix: Any) -> sparse.csr_matrix:
    matrix = matrix.tocsr()
    indices = (index.astype(np.int32, copy=False) for index in (matrix.indices, matrix.indptr))
    return sparse.csr_matrix((matrix.data, *indices), shape=matrix.shape)


def v_cycle(matrix: Any, transfer: Any, modes: np.ndarray, symmetric: bool, dim: int) -> Solve:
    """`transfer` leads up from degree one, or is None.

    `modes` cost little energy, on that level.
    """
    import pyamg
    from pyamg.relaxation.relaxation import gauss_seidel

    levels, coarse = [], _for_pyamg(matrix)
    if transfer is not None:
        levels.append((coarse, transfer, transfer.T.tocsr()))
        coarse = _for_pyamg(levels[0][2] @ (matrix @ transfer))
    plain = {"max_coarse": 500, "presmoother": None, "postsmoother": None, "max_levels": 2}
    smoothing = "jacobi", {"omega": 1.85 if modes.shape[1] == 1 else 1.6, "weighting": "local"}
    kind = "symmetric" if symmetric else "nonsymmetric"
    # One level at a time, since PyAMG would go on in a block format in which SciPy is slow.
    while coarse.shape[0] > 500:
        # PyAMG takes sums below 1e-15 for zero, whatever their units.
        diagonal = np.abs(coarse.diagonal())
        unit = diagonal[diagonal > 0].min(initial=1.0)
        unit = unit if unit < _SMALL_FOR_PYAMG else 1.0
        given = coarse if unit == 1 else coarse / unit
        if modes.shape[1] == 1 and dim < 3:
            pair = pyamg.ruge_stuben_solver(given, **plain).levels
        else:
            options = {"strength": None, "smooth": smoothing, "improve_candidates": None, **plain}
            pair = pyamg.smoothed_aggregation_solver(given, modes, symmetry=kind, **options).levels
            modes = pair[-1].B
        if not 0 < pair[-1].A.shape[0] < 0.9 * coarse.shape[0]:
            break
        levels.append((coarse, pair[0].P.tocsr(), pair[0].R.tocsr()))
        coarse = _for_pyamg(pair[1].A)
        coarse.data *= unit
    last = sparse.csc_array(coarse)
    # Aggregates that are too small for all the modes leave rows of zeros.
    lowest = linalg.splu(last + sparse.diags((last.diagonal() == 0) * 1.0, format="csc")).solve

    def cycle(right: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(levels):
            return lowest(right)
        own, up, down = levels[depth]
        x = np.zeros(len(right))
        gauss_seidel(own, x, right, sweep="forward")
        x += up @ cycle(down @ (right - own @ x), depth + 1)
        gauss_seidel(own, x, right, sweep="backward")
        return x

    return lambda right: cycle(np.ascontiguousarray(right, dtype=float))
