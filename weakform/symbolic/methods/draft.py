"""A weak form while it is being derived."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import sympy as sp

from weakform.elements.domains import Facets, InnerFacets
from weakform.elements.element import Element, Shared
from weakform.symbolic.atoms import Jet, Parts, Slot
from weakform.symbolic.calculus import at_zero, derivative, jets
from weakform.symbolic.identity import identical
from weakform.symbolic.model import Caveat, Condition, Equation, Integral
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine, written_out


@dataclass(eq=False)
class Draft:
    variables: Variables
    elements: Sequence[Element]
    """One to a component."""
    equations: list[Equation] = field(default_factory=list)
    integrals: list[Integral] = field(default_factory=list)
    """Those beside the `equations` by parts."""
    conditions: list[Condition] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    """Sentences for readers."""
    caveats: list[Caveat] = field(default_factory=list)
    natural: list[tuple[sp.Expr, list[Parts]]] = field(default_factory=list)
    """The terms on the boundary that are taken to vanish, each with the parts where it is not."""
    corners: list[tuple[sp.Expr, Parts]] = field(default_factory=list)
    """Derivatives along some parts, which add up to forces at their corners, and are left out."""

    def unknown(self, k: int, *axes: int) -> Jet:
        return self.variables.jet(Slot(False, k, tuple(sorted(axes))))

    def test(self, k: int, *axes: int) -> Jet:
        return self.variables.jet(Slot(True, k, tuple(sorted(axes))))

    def name(self, k: int) -> str:
        return self.variables.owners[k].name

    def jumps(self, k: int) -> bool:
        return self.elements[k].shared is Shared.NOTHING

    def outward(self, vector: Iterable[sp.Expr]) -> sp.Expr:
        return dot(vector, self.variables.normal)

    def on_inner_facets(self, integrand: sp.Expr) -> None:
        self.integrals.append(written_out(InnerFacets(), integrand, self.variables))

    def on_boundary(self, parts: Parts, integrand: sp.Expr) -> None:
        self.integrals.append(Integral(Facets(parts), integrand, one_sided=True))

    def say(self, sentence: str) -> None:
        self.method += [sentence] * (sentence not in self.method)

    def governed(self, k: int, slope: bool = False) -> list[Parts]:
        return [c.parts for c in self.conditions if (c.component, c.slope) == (k, slope)]


def dot(first: Iterable[sp.Expr], second: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(a * b for a, b in zip(first, second)))


def slopes_in(*expressions: sp.Expr, order: int = 1) -> list[Jet]:
    """The derivatives of unknowns that are of this order or higher."""
    return [jet for jet in jets(*expressions, test=False) if len(jet.slot.axes) >= order]


def without_cancelled(
    e: sp.Expr, among: Iterable[Jet], same: Callable[[sp.Expr, sp.Expr], bool] = identical
) -> sp.Expr:
    """Without those of the jets whose factors add up to zero."""
    slopes = {jet: derivative(e, jet) for jet in among}
    return at_zero(
        e, [j for j, slope in slopes.items() if is_affine(e, [j], []) and same(slope, sp.S.Zero)]
    )


def penalty(element: Element, order: int = 1) -> int:
    """Twice what keeps the form definite, for derivatives of this order on a facet.

    On a facet, the square of a polynomial of degree q integrates to at most c / height times what
    it does in the cell: c is (q + 1)(q + dim) on a simplex and (q + 1)² on a cube. Each facet may
    take its share of the cell's energy. Cubes lose no degree to a derivative.
    """
    cell, q = element.cell, element.polynomial_degree - order * element.cell.simplex
    return len(cell.facets) * (q + 1) * (q + (cell.dim if cell.simplex else 1))
