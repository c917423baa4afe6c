"""Choosing a linear solver to suit the matrix."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from weakform.errors import (
    ConvergenceError,
    SingularSystemError,
    WeakformError,
    require_callable,
    require_choice,
)
from weakform.mesh.mesh import Mesh, comm_of, lagrange_on
from weakform.mesh.sweep import curve_order
from weakform.runtime.dofs.dofmap import DofMap, points_of
from weakform.runtime.linalg import direct, multigrid
from weakform.runtime.linalg.backward_error import DIRECT, ITERATIVE, CheckedSolver, Matrix
from weakform.runtime.linalg.banded import Band
from weakform.runtime.linalg.conditioning import SINGULAR, condition
from weakform.runtime.linalg.scales import Scales

Solve = Callable[[np.ndarray], np.ndarray]
"""From an additive right-hand side to a consistent solution, zero at the fixed unknowns."""

METHODS = ("auto", "banded", "direct", "pardiso", "amg", "petsc")
# By dimension, the most unknowns for a direct solver: for one solve, and for many.
_DIRECT_LIMITS = {2: (20_000, 500_000), 3: (3_000, 20_000)}
FREE_MOTION = 1e-13
"""A mode moves freely if a matrix takes it to this, relative to the diagonal: to rounding."""
_FOR_PARDISO = 20_000
_STEPS_TO_AN_EQUILIBRATION = 32


@dataclass(frozen=True)
class MatrixHints:
    """What is known about a matrix beforehand."""

    repeated: bool = False
    regular: bool = False
    """Whether it cannot be singular, short of a zero pivot."""
    mass: bool = False
    checked_later: bool = False
    """Whether the caller checks what it makes of the solutions, and refines that."""


class Method(NamedTuple):
    """One way to solve with a matrix."""

    solve: Solve
    factorised: bool
    """Whether it solves to rounding, and cheaply."""
    fallback: Callable[[], Solve] | None = None
    """Prepares a slower way, for when this one fails."""

    def wrapped(self, wrap: Callable[[Solve], Solve]) -> Method:
        slower = self.fallback
        fallback = None if slower is None else lambda: wrap(slower())
        return Method(wrap(self.solve), self.factorised, fallback)


class Algebra:
    """Matrices are data on the pattern: one array, or (k, k) of them for k coupled copies."""

    def __init__(self, mesh: Mesh, dofmap: DofMap, method: Any = "auto") -> None:
        if callable(method):
            require_callable("linear_solver", method, "matrix", "right")
        else:
            require_choice("linear_solver", method, METHODS)
        self.mesh, self.dofmap, self.method = mesh, dofmap, method
        self.vectors: Sequence[Sequence[int]] = ()
        """The components of each vector unknown."""
        self.scales = Scales(dofmap, comm_of(mesh))
        self.tolerance = DIRECT
        """The backward error that the solver of the latest matrix reaches."""
        self.condition: float | None = None
        """That of the latest matrix, if it was estimated."""
        self.iterated: Matrix | None = None
        """The latest matrix, if it may be ill-conditioned and no estimate was at hand."""
        self._factors: np.ndarray | None = None
        self._factorisations = 0

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Solve:
        """A solver whose results satisfy their equations."""
        self.tolerance, self.condition, self.iterated = DIRECT, None, None
        if not comm_of(self.mesh).distributed and np.count_nonzero(fixed) == len(fixed):
            return np.zeros_like
        matrix = Matrix(self.scales, data)
        method = self._equilibrated(matrix, fixed, hints)

        def regular(solve: Solve) -> Solve:
            if not hints.regular:
                self.condition = condition(matrix, solve, fixed)
                if self.condition >= SINGULAR:
                    raise SingularSystemError(
                        "its condition is past what double precision resolves"
                    )
            return solve

        solve, slower = method.solve, method.fallback
        if method.factorised:
            solve = regular(solve)
            if hints.checked_later:
                return solve
        else:
            self.tolerance = DIRECT if callable(self.method) else ITERATIVE
            self.iterated = None if hints.repeated or hints.regular else matrix
        what = "The given linear_solver" if callable(self.method) else "The linear solver"
        fallback = None if slower is None else lambda: regular(slower())
        return CheckedSolver(
            matrix,
            fixed,
            solve,
            self.tolerance,
            what,
            fallback=fallback,
            iterative=not method.factorised,
        )

    def _equilibrated(self, matrix: Matrix, fixed: np.ndarray, hints: MatrixHints) -> Method:
        """Pivots and multigrid see the equations and unknowns of a system at like sizes."""
        scales, data, pattern = self.scales, matrix.data, self.dofmap.pattern
        if scales.count == 1 or hints.mass or callable(self.method):
            return self._method(data, fixed, hints, None)
        # In one dimension, finding the factors costs as much as factorising.
        reuse = hints.repeated and hints.checked_later and self.mesh.dim == 1
        if not reuse or self._factorisations % _STEPS_TO_AN_EQUILIBRATION == 0:
            self._factors = scales.equilibration(matrix.sums)
        self._factorisations = self._factorisations + 1 if reuse else 0
        if self._factors is None:
            return self._method(data, fixed, hints, None)
        rows, columns = (scales.spread(factors, len(fixed)) for factors in self._factors)
        scaled = data * (rows[pattern.rows] * columns[pattern.indices])
        method = self._method(scaled, fixed, hints, columns)
        return method.wrapped(lambda solve: lambda right: columns * solve(rows * right))

    def _method(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints, units: np.ndarray | None
    ) -> Method:
        """`units` are the factors by which the columns of the matrix were multiplied."""

        def reduced(prepare: Callable[[sparse.csr_array, np.ndarray], Solve]) -> Solve:
            order = self._order if data.ndim == 1 else np.arange(len(fixed))
            free = order[~fixed[order]]
            matrix = self.matrix(data)[free][:, free]
            matrix.eliminate_zeros()
            solve = prepare(matrix, free)

            def full(right: np.ndarray) -> np.ndarray:
                result = np.zeros(len(right), dtype=data.dtype)
                result[free] = solve(right[free])
                return result

            return full

        def directly(matrix: sparse.csr_array, free: np.ndarray) -> Solve:
            large = self.method == "auto" and len(free) > _FOR_PARDISO and direct.has_pardiso()
            if large or self.method == "pardiso":
                return direct.pardiso(matrix)
            return direct.superlu(matrix, hints.repeated and data.ndim == 1 and hints.regular)

        def carefully() -> Solve:
            return reduced(lambda matrix, _: direct.pivoted(matrix))

        if band := self.band(len(fixed) // self.dofmap.size):
            return Method(band.factorise(data, fixed), True, carefully)
        if callable(self.method):
            return Method(reduced(lambda matrix, _: _supplied(self.method, matrix)), False)
        if data.ndim > 1 or not self._iterates(data, fixed, hints):
            return Method(reduced(directly), True, carefully)
        solve = reduced(lambda matrix, free: self._iterative(matrix, free, hints, units))
        affordable = self.method == "auto" and (~fixed).sum() <= (
            10 * _DIRECT_LIMITS[self.mesh.dim][1]
        )
        return Method(solve, False, (lambda: reduced(directly)) if affordable else None)

    def band(self, copies: int) -> Band | None:
        """The band of the matrix, if that is how it is solved."""
        chosen = self.method == "banded" or (self.method == "auto" and self.mesh.dim == 1)
        if not chosen or comm_of(self.mesh).distributed:
            return None
        if ("band", copies) not in self.dofmap.memory:
            self.dofmap.memory["band", copies] = Band(self.mesh, self.dofmap, copies)
        return self.dofmap.memory["band", copies]

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        single = self.dofmap.pattern.matrix
        if data.ndim == 1:
            return single(data)
        return sparse.csr_array(
            sparse.bmat([[single(block) for block in row] for row in data], "csr")
        )

    def product(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.dofmap.pattern.product(data, x)

    def total(self, additive: np.ndarray) -> np.ndarray:
        return self.scales.total(additive)

    def largest(self, consistent: np.ndarray) -> float:
        return float(comm_of(self.mesh).max(np.abs(consistent).max(initial=0)))

    @cached_property
    def points(self) -> np.ndarray:
        return np.concatenate([points_of(self.mesh, element) for element in self.dofmap.elements])

    @cached_property
    def _order(self) -> np.ndarray:
        """Neighbours close together, whatever the user's numbering."""
        return curve_order(self.points) if self.dofmap.size > 2000 else np.arange(self.dofmap.size)

    def modes(self, dofmap: DofMap, points: np.ndarray) -> np.ndarray:
        """Constants in each component, and rigid rotations of each vector, as columns."""
        columns = [dofmap.spread(unit) for unit in np.eye(len(dofmap.blocks)).tolist()]
        for vector in (v for v in self.vectors if len(v) == self.mesh.dim):
            offsets = points - self.centre
            offsets /= self.largest(offsets)
            for a, b in itertools.combinations(range(self.mesh.dim), 2):
                columns.append(
                    columns[vector[a]] * offsets[:, b] - columns[vector[b]] * offsets[:, a]
                )
        return np.column_stack(columns)

    @cached_property
    def centre(self) -> np.ndarray:
        comm, points = comm_of(self.mesh), self.mesh.points
        return comm.sum(points.sum(axis=0)) / comm.sum(len(points))

    def _iterates(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> bool:
        if self.method != "auto":
            return self.method == "amg"
        limit = 2000 if hints.mass else _DIRECT_LIMITS[self.mesh.dim][hints.repeated]
        free = ~fixed
        return bool(free.sum() > limit and self.matrix(data).diagonal()[free].all())

    def _iterative(
        self,
        matrix: sparse.csr_array,
        free: np.ndarray,
        hints: MatrixHints,
        units: np.ndarray | None,
    ) -> Solve:
        diagonal = matrix.diagonal()
        if not diagonal.all():
            raise WeakformError(
                'Multigrid needs a diagonal with no zeros. Use linear_solver="direct".'
            )
        if hints.mass:
            return multigrid.krylov(matrix, lambda right: right / diagonal, True)
        real = matrix.real + matrix.imag if matrix.dtype.kind == "c" else matrix
        dofmap, transfer, coarse = self.dofmap, None, free
        modes = self.modes(dofmap, self.points)
        if units is not None:
            modes /= units[:, None]
        if not hints.regular:
            _refuse_floating(real, modes[free])
        linear = (lagrange_on(self.mesh, 1),) * len(dofmap.elements)
        if dofmap.elements != linear and all(e.per_entity[0] for e in dofmap.elements):
            dofmap = DofMap(self.mesh, linear)
            pairs = zip(self.dofmap.blocks, dofmap.blocks)
            vertices = np.concatenate([f.start + np.arange(c.stop - c.start) for f, c in pairs])
            number = np.full(self.dofmap.size, -1)
            number[vertices] = np.arange(dofmap.size)
            coarse, modes = number[free][number[free] >= 0], modes[vertices]
            if not len(coarse):
                return direct.superlu(matrix)
            transfer = multigrid.prolongation(self.mesh, self.dofmap)[free][:, coarse]
        symmetric = multigrid.is_symmetric(real)
        cycle = multigrid.v_cycle(real, transfer, modes[coarse], symmetric, self.mesh.dim)
        if real is matrix:
            return multigrid.krylov(matrix, cycle, symmetric)
        return multigrid.krylov(matrix, lambda z: cycle(z.real) + 1j * cycle(z.imag), False)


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


def _supplied(function: Callable[..., Any], matrix: sparse.csr_array) -> Solve:
    def solve(right: np.ndarray) -> np.ndarray:
        x = np.asarray(function(matrix, right))
        if x.shape != right.shape:
            raise WeakformError(f"linear_solver must return a vector of shape {right.shape}.")
        if not np.isfinite(x).all():
            raise ConvergenceError("The given linear_solver left a residual that is not finite.")
        return x

    return solve
