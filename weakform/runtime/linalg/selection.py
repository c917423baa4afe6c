"""Which linear algebra serves a mesh."""

from __future__ import annotations

from typing import Any

from weakform.mesh.mesh import Mesh
from weakform.runtime.dofs.layout import Layout
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.petsc import PetscAlgebra


def algebra_for(mesh: Mesh, layout: Layout, method: Any = "auto") -> Algebra:
    if callable(method) or method in ("banded", "pardiso"):
        mesh._team.refuse(f"linear_solver={method!r}")
    kind = PetscAlgebra if mesh._team.distributed or method == "petsc" else Algebra
    return kind(mesh, layout, method)
