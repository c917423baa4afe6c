"""A solution on the mesh with every edge halved, from which its error can be told."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.errors import unwarned
from weakform.mesh.mesh import Mesh, cell_of, dofs_of, numbering_of, topology_of
from weakform.mesh.refine import corners_of_children
from weakform.results.record import Frame
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import prolongation
from weakform.runtime.fields.solution import Solution, instant_of

Resolve = Callable[[Mesh, np.ndarray], Solution]
"""Solves the problem on a mesh, from a guess."""


class Refined:
    """Functions go over by their places in the cells, so they follow a boundary that moves."""

    def __init__(self, frame: Frame, elements: tuple[Element, ...]) -> None:
        self.coarse, self.mesh, self.elements = frame.mesh, frame.mesh.refine(), elements
        self.corners = corners_of_children(topology_of(frame.mesh))
        """Those of each fine cell, in the reference coordinates of its parent."""
        self.parents = np.arange(len(self.mesh.cells)) // 2**frame.mesh.dim
        self._weights: dict[tuple[Element, Element], tuple[np.ndarray, np.ndarray]] = {}
        self.blocks = dofmap_of(self.mesh, elements).blocks
        each = zip(elements, dofmap_of(frame.mesh, elements).blocks)
        self.state = np.concatenate([self.carried(e, frame.state[block]) for e, block in each])

    @property
    def frame(self) -> Frame:
        return Frame(None, self.mesh, self.state)

    def solved(self, solve: Resolve) -> np.ndarray:
        """The state that solves the problem here. The user hears only of the coarse one."""
        with unwarned():
            return instant_of(solve(self.mesh, self.state)).frame.state

    def weights(self, coarse: Element, fine: Element) -> tuple[np.ndarray, np.ndarray]:
        """For each node of the fine element: some coarse nodes, and their shape functions there."""
        if (coarse, fine) not in self._weights:
            self._weights[coarse, fine] = self._tabulated(coarse, fine)
        return self._weights[coarse, fine]

    def _tabulated(self, coarse: Element, fine: Element) -> tuple[np.ndarray, np.ndarray]:
        numbering, rows = numbering_of(self.mesh, fine), topology_of(self.mesh).sweep.cells
        cells, local = np.divmod(numbering.places, fine.size)
        shares = lagrange(cell_of(self.mesh), 1).tabulate(fine.nodes)[local]
        reference = np.einsum("nv,nvd->nd", shares, self.corners[rows[cells]])
        return dofs_of(self.coarse, coarse, self.parents[rows[cells]]), coarse.tabulate(reference)

    def carried(self, element: Element, values: np.ndarray) -> np.ndarray:
        """A coarse function, as a fine one."""
        dofs, table = self.weights(element, element)
        return (values[dofs] * table).sum(axis=1)

    def coarsened(self, element: Element, values: np.ndarray) -> np.ndarray:
        """A fine function, interpolated at the coarse nodes, all of which are fine ones too."""
        dofs, table = self.weights(element, element)
        nodes, local = np.nonzero(
            (table > 1 - 1e-9) & (np.abs(table).sum(axis=1) < 1 + 1e-9)[:, None]
        )
        result = np.zeros(numbering_of(self.coarse, element).size)
        result[dofs[nodes, local]] = values[nodes]
        return result

    def gathered(self, coarse: Element, fine: Element, shares: np.ndarray) -> np.ndarray:
        """Numbers at fine nodes, handed to the coarse ones by their shape functions."""
        dofs, table = self.weights(coarse, fine)
        size = numbering_of(self.coarse, coarse).size
        return np.bincount(dofs.ravel(), (shares[:, None] * table).ravel(), size)

    def to_vertices(self, element: Element, shares: np.ndarray) -> np.ndarray:
        """Numbers at coarse nodes, handed to the vertices in the same way."""
        return prolongation(self.coarse, element).T @ shares
