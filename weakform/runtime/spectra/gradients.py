"""Leaving out the static modes of curl curl: all gradients, whose eigenvalue is zero."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from weakform.elements.element import Shared
from weakform.elements.families.vectors import DERIVED, VectorElement, exterior_derivative
from weakform.elements.gauss import gauss_rule
from weakform.errors import SingularSystemError
from weakform.native.indexing import connected
from weakform.runtime.dofs.interpolation import gradient_matrix
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.solver import probe
from weakform.runtime.linalg.supernodal import factorised
from weakform.runtime.spectra.pencil import Linear, Pencil

_ANNULLED = 1e-11
"""The share of the magnitudes of its terms that is left of a sum which vanishes."""
_STATIC = 1e-8
"""The same for the curl or the divergence of a computed mode."""

NOTE = "The static modes, which are gradients and have the eigenvalue 0, were left out."


class Gradients:
    """Projects along them, onto what the eigenvalue's matrix makes orthogonal to them."""

    def __init__(self, pencil: Pencil, columns: sparse.csr_array) -> None:
        self.pencil, self.columns = pencil, columns
        mass = pencil.system.pattern.matrix(pencil.matrices[max(pencil.matrices)].data)
        self.rows = sparse.csr_array(columns.T @ mass), sparse.csr_array(columns.T @ mass.T)
        self.factors = factorised(sparse.csr_array(self.rows[0] @ columns))

    def _projected(self, transposed: bool, x: np.ndarray) -> np.ndarray:
        solve = self.factors.solve_transposed if transposed else self.factors.solve
        return x - self.columns @ solve(self.rows[transposed] @ x)

    def after(self, solve: Linear, transposed: bool) -> Linear:
        project = partial(self._projected, transposed)
        return lambda x: self.pencil.applied(project, solve(x), True, transposed)


def gradients_of(pencil: Pencil) -> Gradients | None:
    """None unless there are any, and they are modes."""
    system = pencil.system
    if len(pencil.matrices) != 2 or (columns := _free_gradients(system)) is None:
        return None
    x, free, matrix = (
        columns @ probe(columns.shape[1]),
        ~system.constraints.fixed,
        pencil.matrices[0],
    )
    noise = _ANNULLED * system.algebra.magnitudes_times(matrix.data, np.abs(x)).max()
    if any((np.abs(f(x))[free] > noise).any() for f in (matrix.times, matrix.transposed_times)):
        return None
    try:
        return Gradients(pencil, columns)
    except SingularSystemError:
        return None


def _free_gradients(system: System) -> sparse.csr_array | None:
    """A basis of those that meet the conditions, as columns."""
    blocks = []
    for element, block in zip(system.dofmap.elements, system.dofmap.blocks):
        if not isinstance(element, VectorElement) or element.shared is not Shared.TANGENT:
            blocks.append(sparse.csr_array((block.stop - block.start, 0)))
            continue
        matrix = gradient_matrix(system.mesh, element)
        reach, fixed = abs(matrix), system.constraints.fixed[block]
        # A potential is level along each conductor, and one level in each body means nothing.
        count, levels = connected(sparse.csr_array(reach[fixed].T @ reach[fixed]))
        bodies = connected(sparse.csr_array(reach.T @ reach))[1]
        tied = sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))
        kept = np.delete(np.arange(count), levels[np.unique(bodies, return_index=True)[1]])
        blocks.append(sparse.csr_array(matrix.multiply(~fixed[:, None])) @ tied[:, kept])
    columns = sparse.csr_array(sparse.block_diag(blocks, "csr"))
    return columns if columns.shape[1] else None


def static_modes(pencil: Pencil, values: np.ndarray, vectors: list[np.ndarray]) -> list[str]:
    """A warning if a mode has no curl, or in H(div) no divergence: there is no end of those."""
    dofmap = pencil.system.dofmap
    element, *others = dofmap.elements
    if not isinstance(element, VectorElement) or len(others) > pencil.is_complex:
        return []
    points, cell = gauss_rule(element.cell, 2 * element.degree).points, element.cell
    entries = range(len(exterior_derivative(element.shared, cell.dim)))
    table = np.vstack([element.tabulate(points, (DERIVED + k,)) for k in entries])
    for value, vector in zip(values, vectors):
        local = dofmap.turned(0, vector[dofmap.numberings[0].dofs.T], slice(None))
        if np.abs(table @ local).max() < _STATIC * (np.abs(table) @ np.abs(local)).max():
            lacking = "curl" if element.shared is Shared.TANGENT else "divergence"
            return [
                f"The eigenvalue {value:.6g} belongs to static modes, which have no {lacking} and "
                "grow in number with the mesh. Pass a near= that is nearer to the others."
            ]
    return []
