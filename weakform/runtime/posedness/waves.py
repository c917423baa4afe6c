"""What equations with frozen coefficients do to plane waves."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from weakform.intervals import Reals
from weakform.runtime.posedness.terms import LinearTerm, Snapshot, centres

_SPREAD_CELLS = 6

Factors = dict[tuple[int, LinearTerm], np.ndarray]
"""By equation and term: one value, or one to a cell."""


@cache
def unit_vectors(dim: int) -> np.ndarray:
    """Unit vectors towards the points of a lattice, of which no two are opposite."""
    reach = range(-3, 4) if dim == 2 else range(-1, 2)
    lattice = [v for v in itertools.product(reach, repeat=dim) if v > (0,) * dim]
    vectors = np.array([v for v in lattice if np.gcd.reduce(np.abs(v)) == 1], dtype=float)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def symbols(
    group: list[int],
    factors: Factors,
    directions: np.ndarray,
    numbers: np.ndarray,
) -> np.ndarray:
    """What the terms without and with a rate do to plane waves: (2, directions, cells, n, n)."""
    waves = [*(1j * directions.T[:, :, None] * numbers), 1.0]
    result = np.zeros((2, len(directions), len(numbers), len(group), len(group)), dtype=complex)
    for (k, term), factor in factors.items():
        entry = factor * np.conj(waves[term.test]) * waves[term.axis]
        result[term.rate, :, :, group.index(k), group.index(term.unknown)] += entry
    return result


def extreme_cells(now: Snapshot, group: list[int]) -> tuple[Factors, np.ndarray]:
    """The factors within a group, and the sizes, in a few cells out of all: where each factor of
    a derivative is highest and lowest, and where each pair of equations is most strongly coupled.
    """
    points = centres(now.system.mesh)
    factors = {
        (k, term): np.ravel(factor)
        for k in group
        for term, factor in now.terms(k, points).items()
        if term.unknown in group
    }
    varying = [f for (_, term), f in factors.items() if len(f) > 1 and (term.order or term.rate)]
    chosen = [0]
    if any(len(factor) > 1 for factor in factors.values()):
        axes = range(now.system.mesh.dim)

        def trace(k: int, j: int) -> Reals:
            return sum(factors.get((k, LinearTerm(a, j, a)), 0.0) for a in axes)

        for k, j in itertools.combinations(group, 2):
            cross, diagonal = trace(k, j) * trace(j, k), trace(k, k) * trace(j, j)
            varying.append(np.ravel(np.arctan2(np.abs(cross), np.abs(diagonal))))
        chosen = np.linspace(0, len(points.cells) - 1, _SPREAD_CELLS).astype(int).tolist()
        chosen += [int(end) for values in varying for end in (values.argmin(), values.argmax())]
    cells = np.unique(chosen)
    sizes = np.ptp(now.system.mesh.points[now.system.mesh.cells[points.cells[cells]]], axis=1)
    return {key: f[cells] if len(f) > 1 else f for key, f in factors.items()}, sizes.max(axis=1)
