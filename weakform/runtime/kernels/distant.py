"""What nonlocal integrals add to the Jacobian. It is never formed, but only applied."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.modules.manifest import Kernel
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.inputs.integrals import OnMesh, at_sites, cells_of
from weakform.runtime.integrals.legendre import basis, gauss
from weakform.runtime.kernels.assembly import Assembler

Weights = dict[tuple[str, int, int, int], np.ndarray]
"""By an integral's label, the test function's component and the two orders: (cells, points)."""


class DistantPart:
    def __init__(self, assembler: Assembler, kernels: Sequence[Kernel]) -> None:
        self.assembler, self.kernels = assembler, kernels
        self._count = max(assembler.inputs.manifest.degrees) + 6
        self._tests: dict[tuple[int, int], sparse.csr_array] = {}
        self._lasting = all(
            k.distant and k.distant.linear and not k.distant.varies for k in kernels
        )
        self._known: Callable[[np.ndarray], np.ndarray] | None = None

    @cached_property
    def _sites(self) -> Sites:
        return cells_of(self.assembler.mesh).sites(self.assembler.mesh, self._count)

    def _weights(self, time: float, state: np.ndarray, rate: np.ndarray | None) -> Weights:
        sites, found = self._sites, Weights()
        rate = np.zeros_like(state) if rate is None else rate
        for kernel in self.kernels:
            record = kernel.distant
            assert record is not None
            factors = self.assembler.inputs.call(record.factors, sites.points, time, state, rate)
            weights = sites.weights * (sites.points.inside(kernel.parts) if kernel.parts else 1)
            for label, (k, test, order), factor in zip(record.labels, record.entries, factors):
                key = label, k, test, order
                found[key] = found.get(key, 0) + (factor * weights).T
        return found

    def _tested(self, k: int, order: int) -> sparse.csr_array:
        if (k, order) not in self._tests:
            dofmap = self.assembler.dofmap
            count = dofmap.blocks[k].stop - dofmap.blocks[k].start
            self._tests[k, order] = at_sites(
                self._sites, dofmap.elements[k], order, count
            ).T.tocsr()
        return self._tests[k, order]

    def at(
        self, time: float, state: np.ndarray, rate: np.ndarray | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The product with a change of the state."""
        if self._known is not None:
            return self._known
        mesh, blocks = self.assembler.mesh, self.assembler.dofmap.blocks
        lengths = np.diff(cells_of(mesh).edges)[:, None]
        terms: dict[OnMesh, list] = {}
        for (label, k, test, order), weights in self._weights(time, state, rate).items():
            bound = self.assembler.inputs.integrals.on(label, mesh)
            table = basis(gauss(self._count)[0], bound.size, order).T
            entry = blocks[k], self._tested(k, test), weights / lengths**order, table
            terms.setdefault(bound, []).append(entry)

        def product(change: np.ndarray) -> np.ndarray:
            result = np.zeros(len(change))
            for bound, entries in terms.items():
                series = bound.product(change)
                for block, tested, weights, table in entries:
                    result[block] += tested @ (series @ table * weights).ravel()
            return result

        self._known = product if self._lasting else None
        return product
