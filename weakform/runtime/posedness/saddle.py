"""Pairs of degrees that cannot carry a constraint on a divergence."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from weakform.elements.families.lagrange import Lagrange
from weakform.intervals import Reals
from weakform.modules.manifest import Manifest
from weakform.runtime.equations.stability import unsuited_pair
from weakform.runtime.equations.system import declared_name
from weakform.runtime.posedness.terms import NONE, LinearTerm, Snapshot, anywhere, centres, listed

_PENALTY = 0.03
"""A pressure whose own term is below this share of the Schur complement acts as a multiplier. In
elasticity the share is 2μ/λ, so this is a Poisson's ratio above 0.493."""


@lru_cache(maxsize=128)
def _suspects(manifest: Manifest) -> dict[int, list[int]]:
    """Scalars with no rate or convection, each with the components that it meets through first
    derivatives both ways, if one of those has no higher degree than itself.
    """
    terms, found = listed(manifest), {}
    degrees = [element.polynomial_degree for element in manifest.elements]

    def orders(k: int, j: int) -> set[int]:
        return {term.order for term in terms[k] if term.unknown == j}

    sizes = [len(u.names) for u in manifest.unknowns for _ in u.names]
    for p in (k for k, size in enumerate(sizes) if size == 1 and k not in manifest.uniform):
        self_terms = [term for term in terms[p] if term.unknown == p]
        if any(term.rate for term in self_terms) or orders(p, p) & {1, 2} == {1}:
            continue
        partners = [
            j
            for j in range(len(sizes))
            if j != p and orders(j, j) and 1 in orders(p, j) & orders(j, p)
            if 2 not in orders(p, j) | orders(j, p)
        ]
        if not any(degrees[j] <= degrees[p] for j in partners):
            continue
        divergence = len(partners) == len(manifest.coordinates) and all(
            any(t.unknown == j and t.order == 1 and axis in (t.test, t.axis) for t in terms[p])
            for axis, j in enumerate(partners)
        )
        # Of two scalars with no diffusion, either may be the multiplier: that of lower degree.
        either = len(partners) == 1 and orders(partners[0], partners[0]) == {0}
        lower = either and degrees[partners[0]] < degrees[p]
        if not self_terms or (divergence and not lower):
            found[p] = partners
    return found


def unstable_pairs(now: Snapshot) -> list[str]:
    manifest = now.system.manifest
    if message := unsuited_pair(manifest):
        return [message]
    for p, partners in _suspects(manifest).items():
        if not all(isinstance(manifest.elements[k], Lagrange) for k in (p, *partners)):
            continue
        if now.system.assembler.pairs and not manifest.components[p].multiplier:
            continue  # Terms on inner facets may stabilise it.
        if manifest.components[p].multiplier or _unsupported(now, p, partners):
            return [_advice(manifest, p, partners)]
    return []


def _unsupported(now: Snapshot, p: int, partners: list[int]) -> bool:
    """Whether the terms of p in its own equation leave it a multiplier in some cell."""
    points = centres(now.system.mesh)
    terms = now.terms(p, points)
    if anywhere(now.system, [np.any(f) for t, f in terms.items() if t.unknown == p and t.order]):
        return False

    def size(factors: Mapping[LinearTerm, Reals], unknown: int, order: int) -> np.ndarray:
        matching = (f for t, f in factors.items() if t.unknown == unknown and t.order == order)
        return np.max(np.broadcast_arrays(0.0, *map(np.abs, matching)), axis=0)

    penalty, weak = np.abs(terms.get(LinearTerm(NONE, p, NONE), 0.0)), False
    for j in partners:
        other = now.terms(j, points)
        stiffness = (
            size(other, j, 2) + np.abs(other.get(LinearTerm(NONE, j, NONE), 0.0)) * points.h**2
        )
        weak = weak | (penalty * stiffness < _PENALTY * size(terms, j, 1) * size(other, p, 1))
    return anywhere(now.system, weak)


def _advice(manifest: Manifest, p: int, partners: list[int]) -> str:
    if manifest.imaginary and not any(manifest.components[j].diffuses for j in partners):
        name = declared_name(manifest, p)
        return (
            f"The equation of {name} is of first order, with no diffusion, "
            "so the result may hold spurious parts or modes that oscillate from node to node."
        )
    lowest = min(manifest.degrees[j] for j in partners)
    high, pressure = max(lowest, 2), manifest.names[p]
    stable, names = [], []
    for unknown in manifest.unknowns:
        k = manifest.names.index(unknown.names[0])
        stable.append(high - 1 if k == p else high if k in partners else manifest.degrees[k])
        names += [unknown.name] * (k in partners)
    return (
        f"The degrees are not inf-sup stable: with degree {lowest} for {', '.join(names)} and "
        f"{manifest.degrees[p]} for {pressure}, {pressure} may oscillate from node to node, or be "
        f"far off. Give it one degree less, as in degree={stable} (Taylor-Hood), or stabilise "
        f"its equation with a term such as -h²Δ{pressure}."
    )
