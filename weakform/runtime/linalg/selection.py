"""Which linear algebra serves a mesh."""

from __future__ import annotations

from typing import Any

from weakform.mesh.mesh import Mesh, comm_of
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.petsc import PetscAlgebra


def algebra_for(mesh: Mesh, dofmap: DofMap, method: Any = "auto") -> Algebra:
    if callable(method) or method in ("banded", "pardiso"):
        comm_of(mesh).refuse(f"linear_solver={method!r}")
    kind = PetscAlgebra if comm_of(mesh).distributed or method == "petsc" else Algebra
    return kind(mesh, dofmap, method)
