"""Everything other than the form that decides what code is generated."""

from __future__ import annotations

from dataclasses import dataclass, replace

from weakform.elements.cells import Cell, named
from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element
from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.quadrature import MAX_DEGREE
from weakform.errors import require_choice, require_count
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.variables import Variables


@dataclass(frozen=True)
class Options:
    cell: Cell
    elements: tuple[Element, ...]
    """One to a scalar component."""
    integration: str = "auto"
    quadrature_degree: int | None = None
    curved: bool = False
    stabilisation: str | None = None
    polynomials: tuple[tuple[str, int], ...] = ()
    """Coefficients that are known to be polynomials on each cell, with their degrees."""

    @property
    def geometry(self) -> Lagrange:
        return lagrange(self.cell, 1 + self.curved)

    @property
    def affine(self) -> bool:
        return self.cell.simplex and not self.curved

    @property
    def degrees(self) -> tuple[int, ...]:
        """Those of the shape functions, as polynomials."""
        return tuple(element.polynomial_degree for element in self.elements)

    def on(self, domain: IntegrationDomain) -> Options:
        """On inner facets, component k counts twice: as 2k in the first cell, and as 2k + 1."""
        return replace(self, elements=tuple(e for e in self.elements for _ in range(domain.sides)))

    def offset(self, component: int) -> int:
        """Where a component begins among the unknowns of a cell."""
        return sum(element.size for element in self.elements[:component])


def checked_options(
    variables: Variables,
    cell: str,
    degree: object,
    integration: str = "auto",
    quadrature_degree: int | None = None,
    curved: bool = False,
    stabilisation: str | None = None,
) -> Options:
    chosen, unknowns = (
        chosen_elements(variables, cell, degree),
        variables.unknowns or variables.tests,
    )
    require_choice("integration", integration, ("auto", "exact", "quadrature"))
    require_choice("stabilisation", stabilisation, (None, "supg"))
    if quadrature_degree is not None:
        quadrature_degree = require_count("quadrature_degree", quadrature_degree, 0, MAX_DEGREE)
    each = (chosen[u.declared or u.name] for u in unknowns for _ in u.functions)
    return Options(
        named(cell), tuple(each), integration, quadrature_degree, bool(curved), stabilisation
    )
