"""A term integrated over pieces of cells, each of which its kernel takes for a cell."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from weakform.elements.domains import IntegrationDomain
from weakform.elements.families.lagrange import lagrange
from weakform.elements.gauss import Rule
from weakform.mesh.mesh import cell_of, geometry_of, sweep_of
from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Local, Term
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pieces import Pieces
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites


class Subcells:
    """The shape functions of a cell are combinations of those of any of its pieces.

    So a field can be handed down to a piece, and the piece's local array handed back up.
    """

    def __init__(self, pieces: Pieces, dofmap: DofMap) -> None:
        """An undivided cell among the pieces counts negatively: they take its place."""
        self.signs = np.where(pieces.shares == 1, -1.0, 1.0)
        self.pieces, self.dofmap = pieces.as_cells(), dofmap
        self.facet, self.rows = int(pieces.facets[0]), sweep_of(pieces.mesh).rows[pieces.cells]
        self.nodes = np.array(self.pieces.points(geometry_of(pieces.mesh).nodes).x)
        corners = lagrange(cell_of(pieces.mesh), 1)
        transfers = {
            element: element.tabulate(corners.tabulate(element.nodes) @ self.pieces.corners)
            for element in dict.fromkeys(dofmap.elements)
        }
        self.transfers = [transfers[element] for element in dofmap.elements]
        """For each component: (pieces, their nodes, the cell's shape functions)."""

    def sites(self, domain: IntegrationDomain, rule: Rule) -> Sites:
        """The points at which `integrate` takes a term with this rule, and their signed weights."""
        mesh, cells = self.pieces.mesh, self.pieces.cells
        reference = domain.placed(cell_of(mesh), rule.points)[self.facet]
        points, facets = self.pieces.points(reference), np.full(len(cells), self.facet)
        points.facets = facets if domain.on_facets else None
        own = Points(mesh, cells, reference[:, None], points.facets)
        own.nodes = self.nodes
        return Sites(points, rule.weights[:, None] * own.scale * self.signs)

    def _handed_down(self, field: np.ndarray | None) -> np.ndarray | None:
        if field is None:
            return None
        unknowns, pairs = field[self.dofmap.dofs[self.rows]], zip(self.transfers, self.dofmap.local)
        return np.concatenate([np.einsum("cij,cj->ic", t, unknowns[:, k]) for t, k in pairs])

    def integrate(self, term: Term, cells: CellBlock, fields: Iterable[np.ndarray | None]) -> Local:
        """`cells` are the pieces, as yet without a state."""
        cells.state, cells.rate = map(self._handed_down, fields)
        result = {}
        for components, local in term.function(cells).items():
            transfers = [self.transfers[component] for component in np.atleast_1d(components)]
            if transfers:
                local = local.reshape(len(self.rows), transfers[0].shape[1], -1)
                local = transfers[0].swapaxes(1, 2) @ local
            local = local @ transfers[1] if len(transfers) == 2 else local
            result[components] = self.signs[:, None] * local.reshape(len(self.rows), -1)
        return result
