"""Pairs of elements, other than two of Lagrange's, that cannot carry a constraint."""

from __future__ import annotations

from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import Lagrange
from weakform.modules.manifest import Manifest


def unsuited_pair(manifest: Manifest) -> str:
    """A message for the first multiplier that is known not to suit its vector; else none."""
    blocks, elements, dim = set(manifest.blocks), manifest.elements, len(manifest.coordinates)
    for p, (component, owner) in enumerate(zip(manifest.components, manifest.owners)):
        if not component.multiplier or owner.components or owner.entries or owner.uniform:
            continue
        for k, vector in enumerate(manifest.owners):
            whole = vector.entries or len(vector.components) == dim > 1
            if not whole or not {(p, k), (k, p)} <= blocks:
                continue
            known = _partners(elements[k])
            nodal = isinstance(elements[k], Lagrange) and isinstance(elements[p], Lagrange)
            if not nodal and elements[p].name not in known:
                name, stable = owner.name, [elements[k].name, known[0]] if known else ["P2", "P1"]
                return (
                    f"{elements[k].name} for {vector.name} and {elements[p].name} for {name} are "
                    f"no stable pair: {name} may oscillate from cell to cell, or {vector.name} be "
                    f"far off. Use element={stable}."
                )
    return ""


def _partners(element: Element) -> list[str]:
    """The multipliers of a divergence that go with it, the best first."""
    k, cell = element.degree, element.cell
    continuous, broken = (
        [f"{stem}{n}" for n in range(k - 1, low, -1)] for stem, low in (("P", 0), ("DG", -1))
    )
    if element.shared is Shared.NORMAL:
        return [f"DG{k - 1}"]
    if element.shared is Shared.TANGENT:
        return [f"P{k}", *[f"DG{k - 1}"] * (cell.dim == 2)]
    if element.shared is Shared.MEAN:
        return ["DG0"]
    if element.shared is Shared.NOTHING:
        return [*broken, *continuous]
    if not isinstance(element, Lagrange):
        return ["P1"]
    return [*continuous, *broken[cell.dim - 1 if cell.simplex else 1 :]]
