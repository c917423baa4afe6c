"""One call of a kernel: its arguments, and how its terms are handed them in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.domains import IntegrationDomain
from weakform.memo import per_object
from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Kernel, Term
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.inputs import Inputs


@dataclass(frozen=True)
class KernelCall:
    kernel: Kernel
    inputs: Inputs
    dofmap: DofMap
    time: float
    state: np.ndarray | None
    rate: np.ndarray | None

    @property
    def read(self) -> dict[str, np.ndarray | None]:
        """The state and its rate, or None for one that the kernel does not read."""
        fields = {"state": self.state, "rate": self.rate}
        return {name: fields[name] if name in self.kernel.reads else None for name in fields}

    def block(self, nodes: np.ndarray, facet: int, rows: np.ndarray | slice | None) -> CellBlock:
        """The cells with these nodes, and with the unknowns of these rows of the sweep, if any."""
        manifest, values = self.inputs.manifest, self.inputs.at_time(self.time)
        state, rate = (
            None if field is None or rows is None else field[self.dofmap.dofs[rows].T]
            for field in self.read.values()
        )
        domain = self.kernel.domain
        return CellBlock(
            manifest.geometry, manifest.elements, domain, facet, nodes, values, state, rate
        )

    def samples(
        self, term: Term, facet: int, place: Callable[[np.ndarray], Points]
    ) -> np.ndarray | None:
        """The coefficients that a term reads. `place` takes its reference points into cells."""
        if term.samples is None:
            return None
        points = place(
            _reference_points(term, self.kernel.domain, self.inputs.manifest.geometry.cell)[facet]
        )
        values = self.inputs.call(term.samples, points, self.time, self.state)
        return np.array([np.broadcast_to(value, points.shape) for value in values], dtype=float)


@per_object
def _reference_points(term: Term, domain: IntegrationDomain, cell: Cell) -> np.ndarray:
    assert term.points is not None
    return domain.placed(cell, term.points)
