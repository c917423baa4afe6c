"""Krylov methods with algebraic multigrid. High degree is coarsened to degree one first."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from weakform.errors import ConvergenceError, SingularSystemError, WeakformError
from weakform.mesh.mesh import Mesh, lagrange_on, numbering_of
from weakform.runtime.dofs.dofmap import DofMap, vertex_dofmap
from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.linalg import direct
from weakform.runtime.linalg.direct import probe
from weakform.runtime.linalg.discretisation import FREE_MOTION
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.scales import ROUNDING
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, Solve, TransposedAnew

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


class MultigridSolver(SparseSolver):
    """For a mass matrix, the diagonal is preconditioner enough."""

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        mesh, dofmap, free, diagonal = (
            self.space.mesh,
            self.space.dofmap,
            reduction.free,
            matrix.diagonal(),
        )
        if not diagonal.all():
            raise WeakformError(
                'Multigrid needs a diagonal with no zeros. Use linear_solver="direct".'
            )

        def transpose() -> Factorisation:
            return self.prepare(matrix.T.tocsr(), reduction, replace(hints, regular=True))

        if hints.mass:
            return Krylov(matrix, lambda right: right / diagonal, True, transpose)
        real = matrix.real + matrix.imag if matrix.dtype.kind == "c" else matrix
        transfer, coarse, modes = None, free, self.space.modes(hints.units)
        if not hints.regular:
            _refuse_floating(real, modes[free])
        linear = (lagrange_on(mesh, 1),) * len(dofmap.elements)
        if dofmap.elements != linear and all(e.per_entity[0] for e in dofmap.elements):
            count = vertex_dofmap(mesh).size
            vertices = np.concatenate([block.start + np.arange(count) for block in dofmap.blocks])
            number = np.full(dofmap.size, -1)
            number[vertices] = np.arange(len(vertices))
            coarse, modes = number[free][number[free] >= 0], modes[vertices]
            if not len(coarse):
                return direct.superlu(matrix)
            transfer = prolongation(mesh, dofmap)[free][:, coarse]
        symmetric = is_symmetric(real)
        cycle = v_cycle(real, transfer, modes[coarse], symmetric, mesh.dim)
        if real is matrix:
            return Krylov(matrix, cycle, symmetric, transpose)
        return Krylov(matrix, lambda z: cycle(z.real) + 1j * cycle(z.imag), False, transpose)


def _refuse_floating(matrix: sparse.csr_array, modes: np.ndarray) -> None:
    """A Krylov method would return one of many solutions in silence."""
    from scipy.sparse.csgraph import connected_components

    scale = np.abs(matrix.diagonal())
    if modes.shape[1] == 1:
        anchored = np.abs(matrix @ modes[:, 0]) > FREE_MOTION * scale * np.abs(modes[:, 0])
        _, piece = connected_components(matrix, connection="strong")
        singular = not np.bincount(piece, anchored).all()
    else:
        basis = np.linalg.qr(modes[:, modes.any(axis=0)])[0]
        images = matrix @ basis / scale[:, None]
        singular = np.linalg.svd(images, compute_uv=False)[-1] < FREE_MOTION
    if singular:
        raise SingularSystemError("a part of the solution can move freely")


class Krylov(TransposedAnew):
    """Conjugate gradients, or GMRES where the matrix is not symmetric."""

    direct = False

    def __init__(
        self,
        matrix: sparse.csr_array,
        precondition: Solve,
        symmetric: bool,
        transpose: Callable[[], Factorisation],
    ) -> None:
        super().__init__(transpose)
        self.matrix, self.symmetric = matrix, symmetric
        self.iterate = partial(_conjugate_gradients if symmetric else _gmres, matrix, precondition)

    def solve(self, right: np.ndarray) -> np.ndarray:
        size = np.abs(right).max()
        if size == 0:
            return right
        right = (right / size).astype(np.result_type(right, self.matrix.dtype), copy=False)
        with np.errstate(all="ignore"):
            x, failed = self.iterate(right)
            left = (
                np.linalg.norm(self.matrix @ x - right) / np.linalg.norm(right) if failed else 0.0
            )
        if not left <= _PROGRESS or not np.isfinite(x).all():
            raise ConvergenceError(
                f"{'CG' if self.symmetric else 'GMRES'} did not converge: the relative residual is "
                f"{left:.1e}. The matrix may be singular or indefinite; try "
                'linear_solver="direct".',
                [1.0, float(left)],
            )
        return x * size

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.solve(right) if self.symmetric else super().solve_transposed(right)


def _conjugate_gradients(
    matrix: sparse.csr_array, precondition: Solve, right: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The last iterate, and whether it failed, as the residual of the recurrence tells.

    Before version 1.12, SciPy's goes on from the true residual. Where rounding keeps that above
    the tolerance, it wanders away from a solution that it had found.
    """
    x, residual, direction = np.zeros_like(right), right.copy(), np.zeros_like(right)
    goal, previous = TOLERANCE * np.linalg.norm(right), 1.0
    for _ in range(_MOST_ITERATIONS):
        if np.linalg.norm(residual) < goal:
            return x, False
        smoothed = precondition(residual)
        product = np.vdot(residual, smoothed)
        direction *= product / previous
        direction += smoothed
        image = matrix @ direction
        step = product / np.vdot(direction, image)
        x += step * direction
        residual -= step * image
        previous = product
    return x, True


def _gmres(
    matrix: sparse.csr_array, precondition: Solve, right: np.ndarray
) -> tuple[np.ndarray, bool]:
    operator = linalg.LinearOperator(matrix.shape, precondition, dtype=matrix.dtype)
    relative = "rtol" if "rtol" in inspect.signature(linalg.gmres).parameters else "tol"
    x, failed = linalg.gmres(
        matrix, right, M=operator, atol=0.0, restart=50, maxiter=8, **{relative: TOLERANCE}
    )
    return x, bool(failed)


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


def _for_pyamg(matrix: sparse.sparray) -> sparse.csr_matrix:
    matrix = matrix.tocsr()
    indices = (index.astype(np.int32, copy=False) for index in (matrix.indices, matrix.indptr))
    return sparse.csr_matrix((matrix.data, *indices), shape=matrix.shape)


def v_cycle(
    matrix: sparse.csr_array,
    transfer: sparse.csr_array | None,
    modes: np.ndarray,
    symmetric: bool,
    dim: int,
) -> Solve:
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
        fine, up, down = levels[depth]
        x = np.zeros(len(right))
        gauss_seidel(fine, x, right, sweep="forward")
        x += up @ cycle(down @ (right - fine @ x), depth + 1)
        gauss_seidel(fine, x, right, sweep="backward")
        return x

    return lambda right: cycle(np.ascontiguousarray(right, dtype=float))
