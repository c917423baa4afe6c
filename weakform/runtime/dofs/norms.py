"""Norms of the difference between a finite element function and another function."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.errors import require_choice, require_count
from weakform.mesh.mesh import Mesh, cell_of, comm_of
from weakform.runtime.dofs.points import in_blocks, quadrature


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
    if points is not None:
        points = require_count("points", points, 1 + (norm == "Linf"), 30)
    if norm == "Linf":
        steps = points - 1 if points else element.polynomial_degree * {1: 12, 2: 4, 3: 2}[mesh.dim]
        largest = 0.0
        for block in in_blocks(mesh, lagrange(cell_of(mesh), steps).nodes):
            gaps = np.array(
                [block.evaluate(element, r) - f(block) for r, f in zip(rows, functions)]
            )
            largest = max(largest, np.abs(np.hypot(*np.split(gaps, 2)) if paired else gaps).max())
        return float(comm_of(mesh).max(largest))
    derivatives: list[tuple[int, ...]] = [] if norm == "H1_semi" else [()]
    derivatives += [] if norm == "L2" else [(axis,) for axis in range(mesh.dim)]
    rule = (
        2 * points - 1 if points else 2 * element.polynomial_degree + {1: 14, 2: 7, 3: 5}[mesh.dim]
    )
    square = sum(
        (weights * (block.evaluate(element, row, axes) - function(block, axes)) ** 2).sum()
        for block, weights in quadrature(mesh, rule)
        for row, function in zip(rows, functions)
        for axes in derivatives
    )
    return float(np.sqrt(comm_of(mesh).sum(square)))
