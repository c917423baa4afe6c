"""Linear solves by PETSc, in one process or on the ranks that share a mesh."""

from __future__ import annotations

import platform
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.errors import ConvergenceError, SingularSystemError, WeakformError, optional_import
from weakform.mesh.sweep import curve_order
from weakform.native import memory
from weakform.runtime.dofs.islands import islands
from weakform.runtime.linalg.conditioning import refuse_free_modes
from weakform.runtime.linalg.costs import Fill, Sweeps, dissected
from weakform.runtime.linalg.discretisation import FREE_MOTION, MOVES_FREELY, Discretisation
from weakform.runtime.linalg.fieldsplit import FieldSplit, PetscObject
from weakform.runtime.linalg.iterative.schur import CLOSED_PIECE
from weakform.runtime.linalg.scales import Scales
from weakform.runtime.linalg.solver import (
    KRYLOV_TOLERANCE,
    Factorisation,
    LinearSolver,
    MatrixHints,
    Structure,
    TransposedAnew,
)
from weakform.runtime.linalg.structure import structure_of
from weakform.runtime.linalg.symmetry import is_symmetric

_MOST_FOR_A_FALLBACK = 500_000
_FOR_A_SADDLE_POINT = 200
"""The field split is expected to cost as much as so many iterations of the serial one."""


class PetscSolver(LinearSolver[np.ndarray]):
    """A complex system is solved as two real copies. Copies of an unknown lie side by side."""

    def __init__(self, space: Discretisation, method: str = "auto") -> None:
        super().__init__(space)
        self.mesh, self.dofmap, self.comm = space.mesh, space.dofmap, space.dofmap.comm
        self.method, self.total = method, Scales(space.dofmap, space.pattern).total
        self.iterations: list[int] = []
        """Those of each solve so far."""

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
        comm, dofmap, owners = self.comm, self.dofmap, self.dofmap.owners
        # Components of one element lie side by side at each node.
        starts = [dofmap.blocks[dofmap.elements.index(e)].start for e in dofmap.elements]
        shifts = dofmap.spread([start - block.start for start, block in zip(starts, dofmap.blocks)])
        places = np.argsort(curve_order(self.space.points))[np.arange(dofmap.size) + shifts]
        order = np.argsort(places, kind="stable")
        owned = order[owners[order] == comm.rank]
        counts = comm.sum(np.eye(1, comm.size, comm.rank, dtype=np.int64)[0] * len(owned))
        numbers = np.zeros(self.dofmap.size, dtype=np.int64)
        numbers[owned] = counts[: comm.rank].sum() + np.arange(len(owned))
        return owned, self.total(numbers), owners

    @property
    def owned(self) -> np.ndarray:
        return self._numbering[0]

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
        symmetric = not self.comm.max(not is_symmetric(matrix))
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
        saddle = bool(comm.max((operator.getDiagonal().array == 0).any()))
        coupled, split = data.ndim > 1 and similar is None, None
        directly = (
            coupled or self.method == "direct" or (self.mesh.dim == 1 and self.method != "amg")
        )
        if not directly and data.ndim == 1 and not hints.mass:
            structure = structure_of(self.space, data, fixed)
            saddle = bool(structure.constraints)
            if structure.groups and (self._splitting_pays if saddle else len(structure.groups) > 1):
                split = FieldSplit(self, operator, structure, hints)
            if not hints.regular and (split or not saddle):
                self._refuse_free_islands(data, fixed, hints, structure)
            if self.space.vectors and not split and not saddle:
                self.attach_modes(operator, hints, structure.groups[0], self.owned)
        directly = directly or (saddle and not split)
        basis = operator if directly or similar is None else self._constrained(similar, fixed)[0]

        def transpose(directly: bool) -> Factorisation:
            transposed = self.space.pattern.transposed
            like = None if similar is None else transposed(similar)
            found = self._solver(transposed(data), like, fixed, replace(hints, regular=True))
            return found.fallback() if directly and found.fallback else found

        def prepared(basis: PetscObject, directly: bool) -> Factorisation:
            if directly:
                self._require_room(operator.size[0])
            solver = self._krylov(operator, basis, symmetric and not split, directly, hints)
            try:
                if split and not directly:
                    split.choose(solver.getPC())
                solver.setFromOptions()
                solver.setUp()
                if split and not directly:
                    split.complete(solver.getPC(), data)
            except self.petsc.Error as error:
                raise WeakformError(f"PETSc could not set up its solver: {error}") from error
            rows = _Rows(places, signs, fixed)
            return _Prepared(self, solver, rows, directly, partial(transpose, directly))

        by_default = self.method != "amg" and not self.petsc.Options().getAll()
        affordable = by_default and not directly and operator.size[0] < _MOST_FOR_A_FALLBACK
        found = prepared(basis, bool(directly))
        found.fallback = (lambda: prepared(operator, True)) if affordable else None
        return found

    def _fill(self, unknowns: int) -> Fill:
        """That of the whole matrix, by the rank whose share looks the worst."""
        nodes = self.comm.sum(max(numbering.size for numbering in self.dofmap.numberings))
        entries, operations = self.comm.max(np.array(dissected(self.mesh, nodes, unknowns)))
        return Fill(self.comm.sum(self.space.pattern.count), entries, operations, symmetric=False)

    @cached_property
    def _splitting_pays(self) -> bool:
        fill = self._fill(self.dofmap.global_size)
        iterating = _FOR_A_SADDLE_POINT * Sweeps(fill.nonzeros, True).iteration
        return self.method == "amg" or fill.factorising > iterating

    def _require_room(self, unknowns: int) -> None:
        """Ranks on one machine share its memory."""
        share = self.comm.gathered([platform.node()]).count(platform.node()) / self.comm.size
        with self.comm.agreeing():
            memory.require(share * self._fill(unknowns).bytes, f"Factorising {unknowns:,} unknowns")

    def _modes(self, hints: MatrixHints, group: tuple[int, ...]) -> np.ndarray:
        """Orthonormal columns."""
        modes = self.space.modes(hints.units, group, slice(None))
        gram = self.comm.sum(modes[self.owned].T @ modes[self.owned])
        return modes @ np.linalg.inv(np.linalg.cholesky(gram)).T

    def attach_modes(
        self, operator: PetscObject, hints: MatrixHints, group: tuple[int, ...], rows: np.ndarray
    ) -> None:
        """Tell multigrid of the rigid motions. `rows` are this rank's unknowns in the operator."""
        modes = self._modes(hints, group)
        vectors = [operator.createVecRight() for _ in modes.T]
        for vector, mode in zip(vectors, modes.T):
            vector.array[:] = mode[rows]
        operator.setNearNullSpace(self.petsc.NullSpace().create(vectors=vectors, comm=self._mpi))

    def _refuse_free_islands(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints, structure: Structure
    ) -> None:
        """The gauge pins a constant on the whole mesh, not one on each of its pieces."""
        dofmap, pattern = self.dofmap, self.space.pattern
        count, labels = islands(dofmap, pattern.matrix(data))
        if self.space.vectors and structure.groups:
            modes = self.space.modes(hints.units, sum(structure.groups, ()), slice(None))
            modes[fixed], rows = 0, self.owned[~fixed[self.owned]]
            scale = np.abs(self.total(data[pattern.diagonal]))
            images = self.total(np.array([pattern.product(data, mode) for mode in modes.T]))
            images /= np.where(scale > 0, scale, np.inf)
            refuse_free_modes(modes[rows], images.T[rows], labels[rows], self.comm)
        components = dofmap.spread(np.arange(len(dofmap.blocks)))
        for k in range(len(dofmap.blocks)):
            one = (components == k) * ~fixed * 1.0
            image, sizes = (
                np.abs(self.total(times(data, one))) * ~fixed
                for times in (pattern.product, pattern.magnitudes_times)
            )
            # Rows of other components that a constant barely reaches hold only noise.
            anchored = one * (image > FREE_MOTION * sizes)
            members, anchors, pushed, reached = self.comm.sum(
                np.array([np.bincount(labels, w, count) for w in (one, anchored, image, sizes)])
            )
            if ((members > 0) & (anchors == 0) & (pushed <= FREE_MOTION * reached)).any():
                closed = k in structure.constraints
                raise SingularSystemError(CLOSED_PIECE if closed else MOVES_FREELY)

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
        solver.setTolerances(rtol=hints.accuracy or KRYLOV_TOLERANCE, atol=0.0, max_it=600)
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
            if basis is not operator:
                # Else it would smooth with the operator, on which Chebyshev's iteration diverges.
                solver.getPC().setUseAmat(False)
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
        kind = solver.getPC().getType()
        self.method = f"PETSc's {solver.getType()} with {kind}"
        if kind in ("lu", "redundant"):
            self.method = "a sparse LU factorisation (PETSc, direct)"

    def solve(self, right: np.ndarray) -> np.ndarray:
        owner, solver, (places, signs, fixed) = self.owner, self.solver, self.rows
        x, b = solver.getOperators()[0].createVecs()
        right = owner.total(right) * signs
        size = owner.space.largest(right) or 1.0
        b.array[:] = right[places] / size
        solver.solve(b, x)
        reason, count = solver.getConvergedReason(), solver.getIterationNumber()
        owner.iterations += [count] * (not self.direct)
        if reason < 0 and self.direct:
            raise SingularSystemError("PETSc's factorisation failed")
        if reason < 0:
            raise ConvergenceError(
                f"PETSc did not converge (reason {reason}, {count} iterations). "
                'Choose another method in PETSC_OPTIONS, or linear_solver="direct".',
                [solver.getResidualNorm()],
            )
        result = np.zeros(len(right))
        result[places] = x.array * size
        return owner.total(result) * ~fixed


class _Complex(Factorisation):
    """By the real matrix [[A, -B], [B, A]], whose transpose stands for the conjugate transpose."""

    def __init__(self, real: Factorisation) -> None:
        self.real, self.direct, self.method = real, real.direct, real.method
        if slower := real.fallback:
            self.fallback = lambda: _Complex(slower())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return [1, 1j] @ self.real.solve(np.append(right.real, right.imag)).reshape(2, -1)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        both = self.real.solve_transposed(np.append(right.real, -right.imag))
        return [1, -1j] @ both.reshape(2, -1)
