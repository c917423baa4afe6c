"""Choosing a linear solver to suit the matrix."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from weakform.errors import (
    ConvergenceError,
    SingularSystemError,
    WeakformError,
    require_callable,
    require_choice,
)
from weakform.mesh.mesh import Mesh
from weakform.mesh.topology import curve_order
from weakform.runtime import direct, multigrid
from weakform.runtime.banded import Band
from weakform.runtime.layout import Layout, points_of

Solve = Callable[[np.ndarray], np.ndarray]
"""From an additive right-hand side to a consistent solution, zero at the fixed unknowns."""

METHODS = ("auto", "banded", "direct", "pardiso", "amg", "petsc")
# By dimension, the most unknowns for a direct solver: for one solve, and for many.
_DIRECT_LIMITS = {2: (20_000, 500_000), 3: (3_000, 20_000)}


@dataclass(frozen=True)
class Use:
    """What is known about a matrix beforehand."""

    repeated: bool = False
    regular: bool = False
    """Whether it cannot be singular, short of a zero pivot."""
    mass: bool = False


class Algebra:
    """Matrices are data on the pattern: one array, or (k, k) of them for k coupled copies."""

    def __init__(self, mesh: Mesh, layout: Layout, method: Any = "auto") -> None:
        if callable(method):
            require_callable("linear_solver", method, "matrix", "right")
        else:
            require_choice("linear_solver", method, METHODS)
        self.mesh, self.layout, self.method = mesh, layout, method
        self.vectors: Sequence[Sequence[int]] = ()
        """The components of each vector unknown."""

    def factorise(self, data: np.ndarray, fixed: np.ndarray, use: Use) -> Solve:
        if fixed.all():
            return np.zeros_like
        if band := self.band(len(fixed) // self.layout.size):
            return self._checked(band.factorise(data, fixed), data, fixed, use)
        order = self._order if data.ndim == 1 else np.arange(len(fixed))
        free = order[~fixed[order]]
        matrix = self.matrix(data)[free][:, free]
        matrix.eliminate_zeros()

        def widened(solve: Solve) -> Solve:
            def full(right: np.ndarray) -> np.ndarray:
                result = np.zeros(len(right), dtype=data.dtype)
                result[free] = solve(right[free])
                return result

            return full

        def directly() -> Solve:
            large = self.method == "auto" and len(free) > 20_000 and direct.has_pardiso()
            pardiso = large or self.method == "pardiso"
            solver = (
                direct.pardiso(matrix)
                if pardiso
                else direct.superlu(matrix, use.repeated and data.ndim == 1 and use.regular)
            )
            return self._checked(widened(solver), data, fixed, use)

        if callable(self.method):
            return widened(_supplied(self.method, matrix))
        if data.ndim > 1 or not self._iterates(matrix, use):
            return directly()
        solvers = [widened(self._iterative(matrix, free, use))]

        def solve(right: np.ndarray) -> np.ndarray:
            try:
                return solvers[-1](right)
            except ConvergenceError:
                if self.method != "auto" or len(free) > 10 * _DIRECT_LIMITS[self.mesh.dim][1]:
                    raise
                solvers.append(directly())
                return solvers[-1](right)

        return solve

    def band(self, copies: int) -> Band | None:
        """The band of the matrix, if that is how it is solved."""
        chosen = self.method == "banded" or (self.method == "auto" and self.mesh.dim == 1)
        if not chosen or self.mesh._team.distributed:
            return None
        if ("band", copies) not in self.layout.memory:
            self.layout.memory["band", copies] = Band(self.mesh, self.layout, copies)
        return self.layout.memory["band", copies]

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        single = self.layout.pattern.matrix
        if data.ndim == 1:
            return single(data)
        return sparse.csr_array(
            sparse.bmat([[single(block) for block in row] for row in data], "csr")
        )

    def product(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.layout.pattern.product(data, x)

    def total(self, additive: np.ndarray) -> np.ndarray:
        vectors = additive.reshape(-1, self.layout.size)
        return self.mesh._team.total(self.layout.degrees, vectors).reshape(additive.shape)

    def largest(self, consistent: np.ndarray) -> float:
        return float(self.mesh._team.max(np.abs(consistent).max(initial=0)))

    @cached_property
    def points(self) -> np.ndarray:
        return np.concatenate([points_of(self.mesh, degree) for degree in self.layout.degrees])

    @cached_property
    def _order(self) -> np.ndarray:
        """Neighbours close together, whatever the user's numbering."""
        return curve_order(self.points) if self.layout.size > 2000 else np.arange(self.layout.size)

    def modes(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """Constants in each component, and rigid rotations of each vector, as columns."""
        offsets = points - self.centre
        columns = [layout.spread(unit) for unit in np.eye(len(layout.blocks)).tolist()]
        for vector in (v for v in self.vectors if len(v) == self.mesh.dim):
            for a, b in itertools.combinations(range(self.mesh.dim), 2):
                columns.append(
                    columns[vector[a]] * offsets[:, b] - columns[vector[b]] * offsets[:, a]
                )
        return np.column_stack(columns)

    @cached_property
    def centre(self) -> np.ndarray:
        team, points = self.mesh._team, self.mesh.points
        return team.sum(points.sum(axis=0)) / team.sum(len(points))

    def _iterates(self, matrix: sparse.csr_array, use: Use) -> bool:
        if self.method != "auto":
            return self.method == "amg"
        limit = 2000 if use.mass else _DIRECT_LIMITS[self.mesh.dim][use.repeated]
        return matrix.shape[0] > limit and bool(matrix.diagonal().all())

    def _iterative(self, matrix: sparse.csr_array, free: np.ndarray, use: Use) -> Solve:
        diagonal = matrix.diagonal()
        if not diagonal.all():
            raise WeakformError(
                'Multigrid needs a diagonal with no zeros. Use linear_solver="direct".'
            )
        if use.mass:
            return multigrid.krylov(matrix, lambda right: right / diagonal, True)
        real = matrix.real + matrix.imag if matrix.dtype.kind == "c" else matrix
        layout, transfer, coarse = self.layout, None, free
        if not use.regular:
            _refuse_floating(real, self.modes(layout, self.points)[free])
        points = self.points
        if max(layout.degrees) > 1:
            layout = Layout(self.mesh, (1,) * len(layout.degrees))
            pairs = zip(self.layout.blocks, layout.blocks)
            vertices = np.concatenate([f.start + np.arange(c.stop - c.start) for f, c in pairs])
            number = np.full(self.layout.size, -1)
            number[vertices] = np.arange(layout.size)
            coarse, points = number[free][number[free] >= 0], points[vertices]
            if not len(coarse):
                return direct.superlu(matrix)
            transfer = multigrid.prolongation(self.mesh, self.layout)[free][:, coarse]
        symmetric = multigrid.is_symmetric(real)
        modes = self.modes(layout, points)[coarse]
        cycle = multigrid.v_cycle(real, transfer, modes, symmetric, self.mesh.dim)
        if real is matrix:
            return multigrid.krylov(matrix, cycle, symmetric)
        return multigrid.krylov(matrix, lambda z: cycle(z.real) + 1j * cycle(z.imag), False)

    def _checked(self, solve: Solve, data: np.ndarray, fixed: np.ndarray, use: Use) -> Solve:
        """Inverse iteration finds a vector that the matrix takes to rounding noise, if any."""
        if use.regular:
            return solve
        team = self.mesh._team
        x = self.total(direct.probe(len(fixed))) * ~fixed
        signs, magnitudes = np.sign(x), np.abs(data)
        with np.errstate(all="ignore"):
            for _ in range(2):
                right = self.product(magnitudes, np.abs(x)) * signs * ~fixed
                x = solve(right.astype(data.dtype))
                signs = np.sign(x.real)
            growth = team.sum(self.product(magnitudes, np.abs(x)) @ ~fixed) / team.sum(
                np.abs(right).sum()
            )
        if not growth < 1e15 / 4:
            raise SingularSystemError("its condition is past what double precision resolves")
        return solve


def _refuse_floating(matrix: sparse.csr_array, modes: np.ndarray) -> None:
    """A Krylov method would return one of many solutions in silence."""
    from scipy.sparse.csgraph import connected_components

    scale = np.abs(matrix.diagonal())
    if modes.shape[1] == 1:
        anchored = np.abs(matrix @ modes[:, 0]) > 1e-13 * scale
        _, piece = connected_components(matrix, connection="strong")
        singular = not np.bincount(piece, anchored).all()
    else:
        basis = np.linalg.qr(modes[:, modes.any(axis=0)])[0]
        singular = np.linalg.svd(matrix @ basis / scale[:, None], compute_uv=False)[-1] < 1e-13
    if singular:
        raise SingularSystemError("a part of the solution can move freely")


def _supplied(function: Callable[..., Any], matrix: sparse.csr_array) -> Solve:
    def solve(right: np.ndarray) -> np.ndarray:
        x = np.asarray(function(matrix, right))
        if x.shape != right.shape:
            raise WeakformError(f"linear_solver must return a vector of shape {right.shape}.")
        left = np.linalg.norm(matrix @ x - right)
        if not left <= 1e-4 * np.linalg.norm(right):
            raise ConvergenceError(
                f"The given linear_solver left a residual of {left:.1e}.", [float(left)]
            )
        return x

    return solve
