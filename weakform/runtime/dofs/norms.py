"""Norms of the difference between a finite element function and another function."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import lagrange
from weakform.elements.families.vectors import entries_of, unwrapped
from weakform.errors import require_choice, require_count
from weakform.mesh.mesh import Mesh, cell_of, comm_of
from weakform.runtime.dofs.points import in_blocks, quadrature

_INSIDE = 1e-8
"""Where a field may jump, it is compared this share of the way from a facet to the centre."""


def error_norm(
    mesh: Mesh,
    element: Element,
    rows: np.ndarray,
    functions: Sequence[Callable[..., np.ndarray]],
    norm: str,
    points: int | None,
    paired: bool = False,
) -> float:
    """If `paired`, the rows are real parts, and then as many imaginary parts."""
    require_choice("norm", norm, ("L2", "H1", "H1_semi", "Linf"))
    scalars = [(entry, row) for row in rows for entry in entries_of(element)]
    if points is not None:
        points = require_count("points", points, 1 + (norm == "Linf"), 30)
    if norm == "Linf":
        degree, largest, centre = max(element.polynomial_degree, 1), 0.0, cell_of(mesh).centre
        steps = points - 1 if points else degree * {1: 12, 2: 4, 3: 2}[mesh.dim]
        samples = lagrange(cell_of(mesh), steps).nodes
        if unwrapped(element)[0].shared is not Shared.VALUE:
            samples = samples + _INSIDE * (centre - samples)
        for block in in_blocks(mesh, samples):
            gaps = np.array([block.evaluate(*own) - f(block) for own, f in zip(scalars, functions)])
            largest = max(largest, np.abs(np.hypot(*np.split(gaps, 2)) if paired else gaps).max())
        return float(comm_of(mesh).max(largest))
    derivatives: list[tuple[int, ...]] = [] if norm == "H1_semi" else [()]
    derivatives += [] if norm == "L2" else [(axis,) for axis in range(mesh.dim)]
    rule = (
        2 * points - 1 if points else 2 * element.polynomial_degree + {1: 14, 2: 7, 3: 5}[mesh.dim]
    )
    square = sum(
        (weights * (block.evaluate(*own, axes) - function(block, axes)) ** 2).sum()
        for block, weights in quadrature(mesh, rule)
        for own, function in zip(scalars, functions)
        for axes in derivatives
    )
    return float(np.sqrt(comm_of(mesh).sum(square)))
