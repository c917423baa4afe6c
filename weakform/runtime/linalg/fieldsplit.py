"""The block preconditioners of `iterative`, through PETSc's field split."""

from __future__ import annotations

from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.schur import (
    NEARLY_FREE,
    SMOOTH_MODES,
    drag_shares,
    mass_like,
)
from weakform.runtime.linalg.solver import MatrixHints, Structure, probe

PetscObject = Any
"""petsc4py has no types."""


class Layout(Protocol):
    """How the unknowns lie in PETSc's vectors."""

    space: Discretisation

    @property
    def petsc(self) -> ModuleType: ...

    @property
    def owned(self) -> np.ndarray: ...

    def distributed(self, matrix: sparse.csr_array) -> PetscObject: ...

    def attach_modes(
        self, operator: PetscObject, hints: MatrixHints, group: tuple[int, ...], rows: np.ndarray
    ) -> None: ...


class FieldSplit:
    """With constraints, by their Schur complement; else one group after the other."""

    def __init__(
        self, layout: Layout, operator: PetscObject, structure: Structure, hints: MatrixHints
    ) -> None:
        self.layout, self.operator, self.structure, self.hints = layout, operator, structure, hints
        self.fields = list(structure.groups)
        if structure.constraints:
            self.fields = [tuple(sorted(sum(structure.groups, ()))), structure.constraints]
        dofmap, petsc = layout.space.dofmap, layout.petsc
        components = dofmap.spread(np.arange(len(dofmap.blocks)))[layout.owned]
        self.rows, self.sets = [], []
        for field in self.fields:
            places = np.flatnonzero(np.isin(components, field))
            numbers = (operator.getOwnershipRange()[0] + places).astype(petsc.IntType)
            self.rows.append(layout.owned[places])
            self.sets.append(petsc.IS().createGeneral(numbers, comm=operator.getComm()))
            if self._coupled(field) and len({dofmap.elements[k] for k in field}) == 1:
                self.sets[-1].setBlockSize(len(field))

    def _coupled(self, field: tuple[int, ...]) -> bool:
        return any(len(group) > 1 and group[0] in field for group in self.structure.groups)

    def choose(self, preconditioner: PetscObject) -> None:
        """Before PETSc reads its options."""
        kinds = self.layout.petsc.PC
        preconditioner.setType("fieldsplit")
        preconditioner.setFieldSplitIS(*((str(k), each) for k, each in enumerate(self.sets)))
        if self.structure.constraints:
            preconditioner.setFieldSplitType(kinds.CompositeType.SCHUR)
            upper = getattr(kinds, "FieldSplitSchurFactType", None) or kinds.SchurFactType
            preconditioner.setFieldSplitSchurFactType(upper.UPPER)

    def complete(self, preconditioner: PetscObject, data: np.ndarray) -> None:
        """After it has set the split up, unless its options chose something else."""
        if preconditioner.getType() != "fieldsplit":
            return
        solvers = preconditioner.getFieldSplitSubKSP()
        for solver, field, rows in zip(solvers, self.fields, self.rows):
            solver.setType("preonly")
            if field == self.structure.constraints:
                solver.getPC().setType("python")
                solver.getPC().setPythonContext(_SchurInverse(self, solvers[0], data))
            else:
                solver.getPC().setType("gamg")
                if self._coupled(field):
                    self.layout.attach_modes(solver.getOperators()[1], self.hints, field, rows)
            solver.setFromOptions()


class _SchurInverse:
    """As `iterative.schur.SchurInverse`, on PETSc's matrices."""

    def __init__(self, split: FieldSplit, inner: PetscObject, data: np.ndarray) -> None:
        layout, (others, own), cut = split.layout, split.sets, split.operator.createSubMatrix
        space, self.petsc = layout.space, layout.petsc
        left, right, corner = cut(own, others), cut(others, own), cut(own, own)
        pivots = inner.getOperators()[1].getDiagonal()

        def through(diagonal: np.ndarray) -> PetscObject:
            scaled, inverse = right.copy(), pivots.copy()
            inverse.array[:] = -1 / diagonal
            scaled.diagonalScale(inverse)
            return left.matMult(scaled)

        def eliminated(x: PetscObject) -> PetscObject:
            inner.solve(right * x, moved := pivots.copy())
            return -(left * moved)

        added, diagonal = through(pivots.array).getDiagonal().array, np.zeros(space.dofmap.size)
        diagonal[split.rows[1]] = added
        whole = mass_like(space, split.structure.constraints, space.dofmap.total(diagonal))
        marked = np.diff(whole.indptr) == 0  # PETSc is told of each row.
        mass = layout.distributed(sparse.csr_array(whole + sparse.diags(marked * 1.0)))
        mass, (x, signed) = mass.createSubMatrix(own, own), corner.createVecs()
        x.array[:] = probe(len(added)) / np.sqrt(np.abs(added + corner.getDiagonal().array))
        signed.array[:] = np.sign(added) * x.array
        viscous = corner.copy()
        viscous.axpy(
            SMOOTH_MODES * abs(signed.dot(eliminated(x)) / (signed.dot(mass * x) or 1)), mass
        )
        self.parts = [self._preconditioner(viscous, "sor")]
        drag = drag_shares(space, data, split.fields[0])
        if drag is not None:
            poisson = corner.copy()
            poisson.axpy(1, through(pivots.array * drag[split.rows[0]]))
            self.parts.append(self._preconditioner(poisson, "gamg"))
        self.constants, self.work = [], x
        components = space.dofmap.spread(np.arange(len(space.dofmap.blocks)))[split.rows[1]]
        for k in split.structure.constraints:
            (one := x.copy()).array[:] = (components == k) & (added != 0)
            energy = one.dot(corner * one + eliminated(one))
            if 0 < energy / (one.dot(viscous * one) or 1) < NEARLY_FREE:
                self.constants.append((one, energy))

    def _preconditioner(self, matrix: PetscObject, kind: str) -> PetscObject:
        found = self.petsc.PC().create(matrix.getComm())
        found.setOperators(matrix)
        found.setType(kind)
        found.setUp()
        return found

    def apply(self, _: PetscObject, right: PetscObject, x: PetscObject) -> None:
        x.set(0)
        for part in self.parts:
            part.apply(right, self.work)
            x.axpy(1, self.work)
        for one, energy in self.constants:
            x.axpy(one.dot(right) / energy, one)
