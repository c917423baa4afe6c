"""Which terms are integrated over pieces of cells, on one mesh and with one set of values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.elements.geometry import blocks
from weakform.mesh.mesh import Mesh, cell_of
from weakform.modules.manifest import Kernel, Term
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pieces import Pieces, undivided
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.roughness.data import Datum, data_of, unresolved
from weakform.runtime.roughness.subcells import Subcells
from weakform.runtime.roughness.subdivision import subdivide

_IN_EVERY_STEP = 0.2
"""A term that every time step assembles is divided only if its cells may hide this share of its
data. The error of the plain rule is then a few percent; below, it falls with the size of the cells.
"""
_ENTRIES_IN_A_BLOCK = 1_000_000


class CompositeQuadrature:
    """`notes` tell of the data that even pieces could not follow."""

    def __init__(self, inputs: Inputs, mesh: Mesh, dofmap: DofMap) -> None:
        self.inputs, self.mesh, self.dofmap = inputs, mesh, dofmap
        self.notes: list[str] = []
        self.times: Sequence[float] = ()
        """They stand for a whole run: data that need no pieces then are not looked at again."""
        self._settled: dict[Term, list[Subcells]] = {}
        self._moving: dict[Term, list[Datum]] = {}

    def of(self, kernel: Kernel, term: Term, time: float) -> list[Subcells]:
        """Pieces, and the cells that they replace, in groups that the term can take at once."""
        if term in self._settled:
            return self._settled[term]
        whole = undivided(self.mesh, kernel.domain)
        repeated = self.inputs.manifest.time is not None and (kernel.varies or kernel.holds_unknown)
        least = _IN_EVERY_STEP * (repeated and kernel.role != "form")
        if term not in self._moving:
            data = [datum for datum in data_of(self.inputs, self.mesh, term) if datum.in_space]
            if not any(datum.in_time for datum in data):
                self._settled[term] = self._grouped(self.pieces(whole, data, time, least))
                return self._settled[term]
            if self.times and not any(subdivide(whole, data, t, least) for t in self.times):
                return self._settled.setdefault(term, [])
            self._moving[term] = data
        return self._grouped(self.pieces(whole, self._moving[term], time, least))

    def pieces(
        self, whole: Pieces, data: Sequence[Datum], time: float, unless_below: float
    ) -> Pieces | None:
        found = subdivide(whole, data, time, unless_below)
        if found is not None and found.lost_at is not None and not self.notes:
            self.notes.append(unresolved(data[0], found.lost_at))
        return found.pieces if found is not None and len(found.pieces) else None

    def _grouped(self, pieces: Pieces | None) -> list[Subcells]:
        if pieces is None:
            return []
        firsts = pieces[np.unique(pieces.owners, return_index=True)[1]]
        facets = None if pieces.shape is cell_of(self.mesh) else firsts.facets
        pieces = Pieces.joined([pieces, Pieces.whole(self.mesh, firsts.cells, facets)])
        size = _ENTRIES_IN_A_BLOCK // max(self.dofmap.width, 4) ** 2 + 1
        groups = (pieces[pieces.facets == facet] for facet in np.unique(pieces.facets))
        return [
            Subcells(group[b], self.dofmap) for group in groups for b in blocks(len(group), size)
        ]
