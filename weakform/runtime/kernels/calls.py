"""One call of a kernel: its arguments, and how its terms are handed them in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.domains import IntegrationDomain
from weakform.memo import per_object
from weakform.mesh.mesh import Mesh
from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Formula, Kernel, Term
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pairs import Layout, PairMap, gathered
from weakform.runtime.dofs.points import Points, from_inside
from weakform.runtime.inputs.inputs import Inputs


@dataclass(frozen=True)
class KernelCall:
    kernel: Kernel
    inputs: Inputs
    dofmap: DofMap
    time: float
    state: np.ndarray | None
    rate: np.ndarray | None
    layout: Layout
    """The `dofmap`; or for inner facets, their pairs of cells."""

    @property
    def read(self) -> dict[str, np.ndarray | None]:
        """The state and its rate, or None for one that the kernel does not read."""
        fields = {"state": self.state, "rate": self.rate}
        return {name: fields[name] if name in self.kernel.reads else None for name in fields}

    def block(self, nodes: np.ndarray, facet: int, rows: np.ndarray | slice | None) -> CellBlock:
        """The cells with these nodes, and with the unknowns of these rows of the sweep, if any."""
        manifest, values, layout = self.inputs.manifest, self.inputs.at_time(self.time), self.layout
        state, rate = (
            None if field is None or rows is None else gathered(layout, field, rows)
            for field in self.read.values()
        )
        first, *others = (
            CellBlock(manifest.geometry, layout.elements, self.kernel.domain, facet, own, values)
            for own in np.split(nodes, self.kernel.domain.sides, axis=1)
        )
        first.state, first.rate, first.other = state, rate, others[0] if others else None
        return first

    def samples(
        self, term: Term, facet: int, place: Callable[[np.ndarray], Points]
    ) -> np.ndarray | None:
        """The coefficients that a term reads. `place` takes its reference points into cells."""
        if term.samples is None:
            return None
        return self._sampled(term.samples, place(self._reference(term)[facet]))

    def samples_of_pairs(self, term: Term, mesh: Mesh, rows: np.ndarray) -> np.ndarray | None:
        """The same on inner facets, as the limits from within each cell."""
        if term.samples is None:
            return None
        assert isinstance(self.layout, PairMap)
        sides = self.layout.points(mesh, rows, self._reference(term)[0])
        sampled = partial(self._sampled, term.samples)
        return np.concatenate([from_inside(sampled, each, False) for each in sides])[[*term.picks]]

    def _sampled(self, formula: Formula, points: Points) -> np.ndarray:
        values = self.inputs.call(formula, points, self.time, self.state)
        return np.array([np.broadcast_to(value, points.shape) for value in values], dtype=float)

    def _reference(self, term: Term) -> np.ndarray:
        return _reference_points(term, self.kernel.domain, self.inputs.manifest.geometry.cell)


@per_object
def _reference_points(term: Term, domain: IntegrationDomain, cell: Cell) -> np.ndarray:
    assert term.points is not None
    return domain.placed(cell, term.points)
