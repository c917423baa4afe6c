"""Multigrid for H(curl), by Hiptmair and Xu's auxiliary spaces.

What sweeps leave of an error is a gradient, plus a smooth vector. The first is corrected among
Lagrange functions, and each entry of the second among those of degree one.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.elements.families.vectors import VectorElement
from weakform.errors import ConvergenceError
from weakform.mesh.mesh import lagrange_on
from weakform.native.algebra.matrices import (
    Part,
    diagonal_of,
    multiply,
    row_numbers,
    times,
)
from weakform.runtime.dofs.interpolation import gradient_matrix, nodal_vector_matrices
from weakform.runtime.dofs.points import prolongation
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.multigrid import Cycle, Multigrid
from weakform.runtime.linalg.solver import Solve, probe

_FELT = 1e-11
"""The least energy of a gradient, relative to its terms, that stands clear of their rounding."""
_SHIFT = 1e-3
"""This share of that lifts the diagonals: a constant has no gradient, and may have no energy."""


def holds_gradients(space: Discretisation, data: np.ndarray) -> bool:
    """Whether rough gradients have energy of the curl's sign, as they have not in a wave."""
    (element,), matrix = space.dofmap.elements, space.pattern.matrix(data)
    assert isinstance(element, VectorElement)
    gradients = gradient_matrix(space.mesh, element)
    x, diagonal = times(gradients, probe(gradients.shape[1])), diagonal_of(matrix)
    energy, terms = x @ times(matrix, x), x**2 @ diagonal
    return bool(energy * np.sign(terms) > _FELT * abs(terms))


class Auxiliary(Cycle):
    def __init__(self, space: Discretisation, part: Part, element: VectorElement) -> None:
        super().__init__(part)
        mesh, held = space.mesh, np.ones(space.dofmap.size)
        held[part.rows] = 0
        vectors, gradients = nodal_vector_matrices(mesh, element), gradient_matrix(mesh, element)
        inside = np.flatnonzero(abs(gradients).T @ held == 0)
        vertices = inside[inside < vectors[0].shape[1]]
        ups = [Part(gradients, part.rows, inside).copied()]
        ups += [Part(each, part.rows, vertices).copied() for each in vectors]
        downs = [sparse.csr_array(up.T) for up in ups]
        cycles: list[Solve] = [np.copy, np.copy]
        if len(inside):
            linear = None
            if element.degree > 1 and len(vertices):
                linear = prolongation(mesh, lagrange_on(mesh, element.degree))
                linear = Part(linear, inside, vertices).copied()
            cycles[0] = Multigrid(Part(_restricted(downs[0], part, ups[0], _FELT)), linear)
        if len(vertices):
            entries = [_restricted(down, part, up) for down, up in zip(downs[1:], ups[1:])]
            cycles[1] = Multigrid(Part(sparse.csr_array(sparse.block_diag(entries, "csr"))))
        up, down = sparse.hstack(ups, "csr"), sparse.vstack(downs, "csr")
        self.levels.append(self._kind(part, sparse.csr_array(up), sparse.csr_array(down)))
        self._twice.append(None)

        def each_alone(right: np.ndarray) -> np.ndarray:
            for cycle, some in zip(cycles, np.split(right, [len(inside)])):
                some[:] = cycle(some)
            return right

        self._finish(each_alone, part.shape[0])


def _restricted(
    down: sparse.csr_array, part: Part, up: sparse.csr_array, least: float = -np.inf
) -> sparse.csr_array:
    """The matrix of a subspace, whose functions must have the `least` energy."""
    matrix, terms = multiply(down, part, up), down.power(2) @ part.diagonal
    if (diagonal_of(matrix) * np.sign(terms) <= least * np.abs(terms)).any():
        raise ConvergenceError(
            "Multigrid for curl curl needs a term without derivatives, of the same sign, in all "
            'cells. Use linear_solver="direct".'
        )
    diagonal = np.flatnonzero(row_numbers(matrix) == matrix.indices)
    matrix.data[diagonal] += _SHIFT * _FELT * terms[matrix.indices[diagonal]]
    return matrix
