"""A flux in H(div) with discontinuous unknowns beside it, solved through multipliers on facets.

Each cell gets its own copy of the flux, and the multipliers make the copies agree. The cells are
then eliminated one by one. For a mixed Poisson problem that leaves a definite matrix in place of a
saddle point, and one that multigrid can take.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from weakform.elements.element import Shared
from weakform.elements.families.vectors import VectorElement, trace_of
from weakform.elements.gauss import gauss_rule
from weakform.native import memory
from weakform.native.algebra.cells import cell_products, inverted
from weakform.native.threads import shares, side_by_side
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.pattern import pattern_of
from weakform.runtime.dofs.points import in_blocks
from weakform.runtime.linalg.condensed.layer import Layer, Through
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import SMALL, Factorisation, MatrixHints, Solve

_ENTRIES_IN_A_BLOCK = 100_000
_ILL_CONDITIONED = 1e7
"""Of a cell's matrix. Beyond it, the whole matrix is solved."""


def can_be_hybridised(space: Discretisation) -> bool:
    kinds = [element.shared for element in space.dofmap.elements]
    fitting = kinds.count(Shared.NORMAL) == 1 and kinds.count(Shared.NOTHING) == len(kinds) - 1
    return fitting and space.pattern.by_cells and space.mesh.dim > 1 and space.dofmap.size > SMALL


class _Facets(NamedTuple):
    """The entries of a cell's matrix that a neighbour adds to: those within one facet."""

    rows: np.ndarray
    columns: np.ndarray
    guess: np.ndarray
    """From all entries of the flux's block, by the others alone, to the cell's share of those."""


@cache
def _facets(element: VectorElement) -> _Facets:
    """Any split of those entries gives the same solution, but only a fair one keeps cells definite.

    The guess is exact where the flux has a constant tensor for its coefficient.
    """
    cell, count = element.cell, element.per_entity[-2]
    facet = np.arange(element.size) // count
    shared = (facet[:, None] == facet) & (facet < len(cell.facets))
    rule = gauss_rule(cell, 2 * element.degree)
    tables = [element.tabulate(rule.points, (a,)) for a in range(cell.dim)]
    products = (
        (a.T * rule.weights) @ b for a, b in itertools.combinations_with_replacement(tables, 2)
    )
    masses = np.array([each + each.T for each in products])
    own = (masses * ~shared).reshape(len(masses), -1)
    rows, columns = np.nonzero(shared)
    return _Facets(rows, columns, np.linalg.pinv(own) @ masses[:, shared])


class Hybrid(Layer):
    @cached_property
    def _flux(self) -> int:
        return [element.shared for element in self.space.dofmap.elements].index(Shared.NORMAL)

    @property
    def _element(self) -> VectorElement:
        element = self.space.dofmap.elements[self._flux]
        assert isinstance(element, VectorElement)
        return element

    @cached_property
    def _skeleton(self) -> Discretisation:
        dofmap = dofmap_of(self.space.mesh, (trace_of(self._element),))
        return Discretisation(self.space.mesh, dofmap, pattern_of(dofmap, ()))

    def smaller(self) -> Discretisation:
        return self._skeleton

    @cached_property
    def _own(self) -> slice:
        """The unknowns on facets, among those of a cell."""
        first = self.space.dofmap.local[self._flux].start
        return slice(first, first + self._skeleton.dofmap.width)

    @cached_property
    def _signs(self) -> np.ndarray:
        """From a cell's unknowns of the flux to its own moments."""
        turns = self.space.dofmap.numberings[self._flux].turns
        assert turns is not None
        return turns.signs

    @cached_property
    def _outward(self) -> np.ndarray:
        """From those on facets to what leaves the cell. So a multiplier is a potential's value."""
        element, cell = self._element, self._element.cell
        signs = [
            np.sign(element.traces(cell.dim - 1, k)[0] @ (cell.vertices[facet[0]] - cell.centre))
            for k, facet in enumerate(cell.entities(cell.dim - 1))
        ]
        each = np.repeat(signs, element.per_entity[-2])
        centre = np.full((1, cell.dim), cell.centre)
        turns = [points.determinant.ravel() for points in in_blocks(self.space.mesh, centre)]
        return self._signs[:, : len(each)] * each * np.sign(np.concatenate(turns))[:, None]

    def _cell_matrices(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those whose sum is the matrix; and the share that a cell has of each facet's unknown."""
        dofmap, pattern, facets = self.space.dofmap, self.space.pattern, _facets(self._element)
        count, flux, everything = len(dofmap.dofs), dofmap.local[self._flux], slice(None)
        owners = np.repeat(np.arange(len(dofmap.blocks)), [e.size for e in dofmap.elements])
        stored = pattern.coupled[np.ix_(owners, owners)]
        matrices = np.empty((count, *stored.shape), data.dtype)
        guessed = np.empty((count, len(facets.rows)), data.dtype)
        pattern.local()  # Were it freed, each thread would make it again.

        def gather(part: slice) -> None:
            step = _ENTRIES_IN_A_BLOCK // stored.size + 1
            for first in range(part.start, part.stop, step):
                rows = slice(first, min(first + step, part.stop))
                data.take(
                    pattern.places(rows, everything, everything), None, matrices[rows], "clip"
                )
                matrices[rows, ~stored] = 0
                signs = self._signs[rows]
                block = matrices[rows, flux, flux] * (signs[:, :, None] * signs[:, None])
                guessed[rows] = block.reshape(len(block), -1) @ facets.guess

        side_by_side(gather, shares(count, 2000))
        guessed *= self._signs[:, facets.rows] * self._signs[:, facets.columns]
        numbers, size = self._skeleton.dofmap.dofs, self._skeleton.dofmap.size
        weights = np.abs(guessed[:, facets.rows == facets.columns])
        weights += np.finfo(float).tiny
        weights /= np.bincount(numbers.ravel(), weights.ravel(), size)[numbers]
        rows, columns = flux.start + facets.rows, flux.start + facets.columns
        per_facet = self._element.per_entity[-2]
        places = numbers[:, facets.rows] * per_facet + numbers[:, facets.columns] % per_facet
        left = matrices[:, rows, columns] - _summed(places, guessed, size * per_facet)[places]
        fair = (weights[:, facets.rows] + weights[:, facets.columns]) / 2
        matrices[:, rows, columns] = guessed + fair * left
        return matrices, weights

    def factorise(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation | None:
        dofs, own, skeleton = self.space.dofmap.dofs, self._own, self._skeleton
        needed = data.itemsize * dofs.size * dofs.shape[1]
        if data.ndim > 1 or hints.mass or not memory.fits(2 * needed):
            return None
        matrices, weights = self._cell_matrices(data)
        cells, held = np.nonzero(fixed[dofs])
        matrices[cells, held], matrices[cells, :, held] = 0, 0
        matrices[cells, held, held] = 1
        if not inverted(matrices) < _ILL_CONDITIONED:
            return None
        matrices[cells, held, held] = 0
        outward, numbers = self._outward, skeleton.dofmap.dofs
        local = matrices[:, own, own] * (outward[:, :, None] * outward[:, None])
        places = skeleton.pattern.places(slice(None), slice(None), slice(None))
        smaller = _summed(places, local, skeleton.pattern.count)
        unused = np.bincount(numbers.ravel()) < 2
        unused |= fixed[self.space.dofmap.blocks[self._flux]][: len(unused)]
        inner = self.inner.prepared(smaller, unused, replace(hints, structure=None))
        return Through(inner, partial(self._solved, matrices, weights))

    def _solved(
        self,
        inverses: np.ndarray,
        weights: np.ndarray,
        solve: Solve,
        right: np.ndarray,
        transposed: bool,
    ) -> np.ndarray:
        dofs, own, skeleton = self.space.dofmap.dofs, self._own, self._skeleton.dofmap
        loads = right[dofs].astype(np.result_type(right, inverses), copy=False)
        loads[:, own] *= weights
        gaps = cell_products(inverses, loads, transposed)[:, own] * self._outward
        multipliers = solve(_summed(skeleton.dofs, gaps, skeleton.size))
        loads[:, own] -= multipliers[skeleton.dofs] * self._outward
        found = cell_products(inverses, loads, transposed)
        found[:, own] *= weights
        return _summed(dofs, found, len(right))


def _summed(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    if values.dtype.kind == "c":
        return _summed(places, values.real, size) + 1j * _summed(places, values.imag, size)
    return np.bincount(places.ravel(), values.ravel(), size)
