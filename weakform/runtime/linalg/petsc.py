"""Linear solves by PETSc, in one process or on the ranks that share a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from weakform.errors import ConvergenceError, SingularSystemError, WeakformError, optional_import
from weakform.mesh.sweep import curve_order
from weakform.runtime.linalg import multigrid
from weakform.runtime.linalg.discretisation import FREE_MOTION, Discretisation
from weakform.runtime.linalg.scales import Scales
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints, TransposedAnew

_MOST_FOR_A_FALLBACK = 500_000

PetscObject = Any
"""petsc4py has no types."""


class PetscSolver(LinearSolver[np.ndarray]):
    """A complex system is solved as two real copies. Copies of an unknown lie side by side."""

    def __init__(self, space: Discretisation, method: str = "auto") -> None:
        super().__init__(space)
        self.mesh, self.dofmap, self.comm = space.mesh, space.dofmap, space.dofmap.comm
        self.method, self.total = method, Scales(space.dofmap, space.pattern).total
        self.iterations = 0
        """Those of the latest solve."""

    def analyse(self, fixed: np.ndarray) -> np.ndarray:
        """Fixed unknowns stay in the matrix, so one numbering serves for any."""
        return fixed.copy()

    @cached_property
    def petsc(self) -> ModuleType:
        return optional_import("petsc4py.PETSc", "mpi", "The PETSc solver")

    @property
    def _mpi(self) -> PetscObject:
        return self.comm.mpi or self.petsc.COMM_SELF

    @cached_property
    def _block(self) -> int:
        """How many components share each node."""
        return len(self.dofmap.elements) if len(set(self.dofmap.elements)) == 1 else 1

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This rank's own unknowns in PETSc's order, and the number and the owner of each
        unknown.
        """
        comm, nodes = self.comm, self.dofmap.size // self._block
        owners = self.dofmap.owners
        order = (
            curve_order(self.space.points[:nodes])[:, None] + nodes * np.arange(self._block)
        ).ravel()
        owned = order[owners[order] == comm.rank]
        counts = comm.sum(np.eye(1, comm.size, comm.rank, dtype=np.int64)[0] * len(owned))
        numbers = np.zeros(self.dofmap.size, dtype=np.int64)
        numbers[owned] = counts[: comm.rank].sum() + np.arange(len(owned))
        return owned, self.total(numbers), owners

    def _places(self, copies: int) -> np.ndarray:
        return (self._numbering[0][:, None] + self.dofmap.size * np.arange(copies)).ravel()

    def distributed(self, matrix: sparse.csr_array) -> PetscObject:
        """The sum of the ranks' matrices, as a PETSc matrix."""
        petsc, (_, numbers, owners), comm = self.petsc, self._numbering, self.comm
        copies = matrix.shape[0] // self.dofmap.size
        if comm.max(numbers.max() + 1) * copies > np.iinfo(petsc.IntType).max:
            raise WeakformError("This problem needs a PETSc that is built with 64-bit indices.")
        places, owners = self._places(copies), np.tile(owners.astype(np.int32), copies)
        lengths = np.diff(matrix.indptr)
        inside = np.add.reduceat(
            np.repeat(owners, lengths) == owners[matrix.indices], matrix.indptr[:-1], dtype=np.int32
        )
        near, far = (
            self.total(np.array(n, dtype=np.int64))[places] for n in (inside, lengths - inside)
        )
        room = np.minimum(near, len(places)), np.minimum(far, comm.sum(len(places)) - len(places))
        result = petsc.Mat().create(self._mpi)
        result.setSizes(((len(places), None),) * 2, bsize=copies * self._block)
        result.setType("aij")
        result.setPreallocationNNZ(tuple(n.astype(petsc.IntType) for n in room))
        numbers = (copies * numbers + np.arange(copies)[:, None]).ravel().astype(petsc.IntType)
        mapping = petsc.LGMap().create(numbers, comm=self._mpi)
        result.setLGMap(mapping, mapping)
        indices = (a.astype(petsc.IntType, copy=False) for a in (matrix.indptr, matrix.indices))
        result.setValuesLocalCSR(*indices, matrix.data, addv=petsc.InsertMode.ADD_VALUES)
        result.assemble()
        return result

    def _constrained(
        self, data: np.ndarray, fixed: np.ndarray
    ) -> tuple[PetscObject, np.ndarray, bool]:
        """The PETSc matrix, the factor by which each row was multiplied, and whether it is
        symmetric.

        Multigrid wants a positive diagonal, and a fixed unknown keeps only its diagonal entry.
        """
        matrix = self.space.matrix(data)
        diagonal = self.total(matrix.diagonal())
        signs = np.where(diagonal < 0, -1.0, 1.0) * ~fixed
        rows = np.repeat(np.arange(len(fixed), dtype=np.int32), np.diff(matrix.indptr))
        matrix.data = matrix.data * signs[rows]
        matrix.data[fixed[matrix.indices]] = 0
        matrix.data[fixed[rows] & (rows == matrix.indices)] = self.space.largest(diagonal) or 1.0
        del rows
        symmetric = not self.comm.max(not multigrid.is_symmetric(matrix))
        return self.distributed(matrix), signs, symmetric

    def decompose(
        self, analysis: np.ndarray, data: np.ndarray, hints: MatrixHints
    ) -> Factorisation:
        if data.dtype.kind != "c":
            return self._solver(data, None, analysis, hints)
        blocks = np.array([[data.real, -data.imag], [data.imag, data.real]])
        sign = np.sign(self.comm.sum(data.real @ data.imag))
        similar = np.eye(2)[:, :, None] * (data.real + sign * data.imag) / 2**0.5
        return _Complex(self._solver(blocks, similar, np.tile(analysis, 2), hints))

    def _solver(
        self, data: np.ndarray, similar: np.ndarray | None, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation:
        """Multigrid is built on the `similar` matrix, if one is given."""
        comm, places = self.comm, self._places(len(fixed) // self.dofmap.size)
        operator, signs, symmetric = self._constrained(data, fixed)
        saddle = comm.max((operator.getDiagonal().array == 0).any())
        coupled = data.ndim > 1 and similar is None
        directly = (
            saddle
            or coupled
            or self.method == "direct"
            or (self.mesh.dim == 1 and self.method != "amg")
        )
        if not directly and data.ndim == 1 and self.space.vectors and not hints.mass:
            self._attach_modes(operator, data, fixed, hints)
        basis = operator if directly or similar is None else self._constrained(similar, fixed)[0]

        def transpose() -> Factorisation:
            transposed = self.space.pattern.transposed
            like = None if similar is None else transposed(similar)
            return self._solver(transposed(data), like, fixed, replace(hints, regular=True))

        def prepared(basis: PetscObject, directly: bool) -> Factorisation:
            solver = self._krylov(operator, basis, symmetric, directly, hints)
            return _Prepared(self, solver, _Rows(places, signs, fixed), directly, transpose)

        by_default = self.method != "amg" and not self.petsc.Options().getAll()
        affordable = by_default and not directly and operator.size[0] < _MOST_FOR_A_FALLBACK
        found = prepared(basis, bool(directly))
        found.fallback = (lambda: prepared(operator, True)) if affordable else None
        return found

    def _attach_modes(
        self, operator: PetscObject, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> None:
        """Tell multigrid of the rigid motions, and refuse a matrix that leaves one of them free."""
        comm, owned = self.comm, self._numbering[0]
        modes = self.space.modes(hints.units)
        modes = modes @ np.linalg.inv(np.linalg.cholesky(comm.sum(modes[owned].T @ modes[owned]))).T
        vectors = [operator.createVecRight() for _ in modes.T]
        for vector, mode in zip(vectors, modes.T):
            vector.array[:] = mode[owned]
        operator.setNearNullSpace(self.petsc.NullSpace().create(vectors=vectors, comm=self._mpi))
        if not hints.regular:
            scale = np.abs(self.total(data[self.space.pattern.diagonal]))
            images = np.where(
                fixed,
                modes.T,
                self.total(np.array([self.space.pattern.product(data, m) for m in modes.T]))
                / np.where(fixed, 1, scale),
            )
            stack = np.zeros((comm.size, len(images), len(images)))
            stack[comm.rank] = np.linalg.qr(np.vstack([images.T[owned], stack[0]]), "r")
            if np.linalg.svd(np.concatenate(comm.sum(stack)), compute_uv=False)[-1] < FREE_MOTION:
                raise SingularSystemError("a part of the solution can move freely")

    def _krylov(
        self,
        operator: PetscObject,
        basis: PetscObject,
        symmetric: bool,
        directly: bool,
        hints: MatrixHints,
    ) -> PetscObject:
        petsc = self.petsc
        solver = petsc.KSP().create(self._mpi)
        solver.setOperators(operator, basis)
        solver.setTolerances(rtol=multigrid.TOLERANCE, atol=0.0, max_it=600)
        if directly:
            solver.setType("preonly")
            solver.getPC().setType("lu")
            packages = [
                name for name in ("mumps", "superlu_dist") if petsc.Sys.hasExternalPackage(name)
            ]
            if packages:
                solver.getPC().setFactorSolverType(packages[0])
            elif self.comm.size > 1:
                solver.getPC().setType("redundant")
        else:
            solver.setType("cg" if symmetric else "gmres")
            solver.setGMRESRestart(100)
            solver.setNormType(petsc.KSP.NormType.UNPRECONDITIONED)
            solver.getPC().setType("jacobi" if hints.mass else "gamg")
        solver.setFromOptions()
        try:
            solver.setUp()
        except petsc.Error as error:
            raise WeakformError(f"PETSc could not set up its solver: {error}") from error
        return solver


class _Rows(NamedTuple):
    places: np.ndarray
    """This rank's own unknowns, in PETSc's order."""
    signs: np.ndarray
    """By which the rows were multiplied."""
    fixed: np.ndarray


class _Prepared(TransposedAnew):
    def __init__(
        self,
        owner: PetscSolver,
        solver: PetscObject,
        rows: _Rows,
        direct: bool,
        transpose: Callable[[], Factorisation],
    ) -> None:
        super().__init__(transpose)
        self.owner, self.solver, self.rows, self.direct = owner, solver, rows, direct

    def solve(self, right: np.ndarray) -> np.ndarray:
        owner, solver, (places, signs, fixed) = self.owner, self.solver, self.rows
        x, b = solver.getOperators()[0].createVecs()
        right = owner.total(right) * signs
        size = owner.space.largest(right) or 1.0
        b.array[:] = right[places] / size
        solver.solve(b, x)
        reason, owner.iterations = solver.getConvergedReason(), solver.getIterationNumber()
        if reason < 0 and self.direct:
            raise SingularSystemError("PETSc's factorisation failed")
        if reason < 0:
            raise ConvergenceError(
                f"PETSc did not converge (reason {reason}, {owner.iterations} iterations). "
                'Choose another method in PETSC_OPTIONS, or linear_solver="direct".',
                [solver.getResidualNorm()],
            )
        result = np.zeros(len(right))
        result[places] = x.array * size
        return owner.total(result) * ~fixed


class _Complex(Factorisation):
    """By the real matrix [[A, -B], [B, A]], whose transpose stands for the conjugate transpose."""

    def __init__(self, real: Factorisation) -> None:
        self.real, self.direct = real, real.direct
        if slower := real.fallback:
            self.fallback = lambda: _Complex(slower())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return [1, 1j] @ self.real.solve(np.append(right.real, right.imag)).reshape(2, -1)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        both = self.real.solve_transposed(np.append(right.real, -right.imag))
        return [1, -1j] @ both.reshape(2, -1)
