"""The error of a system in H1, by a second solve on the mesh with every edge halved.

That needs no weights for the equations' residuals, which would depend on their kind and units.
"""

from __future__ import annotations

import numpy as np

from weakform.adaptivity.refined import Refined, Resolve
from weakform.elements.domains import Cells
from weakform.elements.gauss import gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of
from weakform.modules.manifest import Manifest
from weakform.runtime.dofs.sites import sites_of
from weakform.runtime.fields.solution import Solution, fields_of, instant_of

_BEYOND = 1.25
"""The error over what halving the edges changes. That ratio lies between 1, for a smooth solution
at a high degree, and 1.41, at the tip of a crack."""
_FLAT = 1e-6
"""An unknown that varies by less than this share of its size is measured by that size."""


class SystemEstimator:
    """A pressure, or any unknown that is absent from its own equation, is left out of the norm."""

    def __init__(self, manifest: Manifest, solve: Resolve) -> None:
        self.solve, numbers = solve, iter(range(len(manifest.components)))
        groups = [[next(numbers) for _ in unknown.names] for unknown in manifest.unknowns]
        counted = {
            k: group
            for k, group in enumerate(groups)
            if not manifest.components[group[0]].multiplier
        }
        self.groups = counted or dict(enumerate(groups))

    def __call__(self, solution: Solution) -> tuple[float, np.ndarray]:
        """The estimate, and each cell's share. There each unknown counts in its own units."""
        labels, frame, _ = instant_of(solution)
        refined = Refined(frame, labels.elements)
        better = refined.solved(self.solve)
        total, shares = 0.0, np.zeros(len(frame.mesh.cells))
        for group in self.groups.values():
            element, blocks = labels.elements[group[0]], [refined.blocks[k] for k in group]
            rule = gauss_rule(cell_of(frame.mesh), 2 * element.polynomial_degree - 2)
            squares, size = np.zeros(len(refined.mesh.cells)), 0.0
            flat = _FLAT * max(np.abs(better[block]).max() for block in blocks)
            flat /= np.ptp(frame.mesh.points, axis=0).max()
            for sites in sites_of(refined.mesh, Cells(), rule):
                for block in blocks:
                    own = sites.function(element, better[block])
                    gap = sites.function(element, better[block] - refined.state[block])
                    for axes in ((axis,) for axis in range(frame.mesh.dim)):
                        squares[sites.points.cells] += (sites.weights * gap(axes) ** 2).sum(axis=0)
                        size += (sites.weights * (own(axes) ** 2 + flat**2)).sum()
            total += squares.sum()
            shares += np.bincount(refined.parents, squares) / (size or 1.0)
        return _BEYOND * float(np.sqrt(total)), shares

    def trusted(self, tol: float) -> bool:
        return True

    def error(self, solution: Solution, exact: object) -> float:
        fields = fields_of(solution)
        each = [exact] if len(fields) == 1 else exact
        each = fields_of(each) if isinstance(each, Solution) else each
        if not isinstance(each, list | tuple) or len(each) != len(fields):
            raise WeakformError(f"exact= needs one entry for each of {solution.name}.")
        return float(np.linalg.norm([fields[k].error(each[k], "H1_semi") for k in self.groups]))
