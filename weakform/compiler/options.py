"""Everything other than the form that decides what code is generated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from weakform.elements.cells import Cell, named
from weakform.elements.element import Element
from weakform.elements.families.lagrange import Lagrange, checked_element, lagrange
from weakform.elements.quadrature import MAX_DEGREE
from weakform.errors import WeakformError, require_choice, require_count
from weakform.symbolic.intake import Unknown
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
    reference = named(cell)
    if reference.dim != variables.dim:
        raise WeakformError(
            f"The coordinates are {variables.coordinates}, but {cell} cells have dimension "
            f"{reference.dim}. If one of the variables is time, pass it as time=."
        )
    unknowns = variables.tests
    degrees = _degrees(variables.unknowns or unknowns, degree)
    require_choice("integration", integration, ("auto", "exact", "quadrature"))
    require_choice("stabilisation", stabilisation, (None, "supg"))
    if quadrature_degree is not None:
        quadrature_degree = require_count("quadrature_degree", quadrature_degree, 0, MAX_DEGREE)
    each = (checked_element(reference, p) for p, u in zip(degrees, unknowns) for _ in u.functions)
    return Options(
        reference, tuple(each), integration, quadrature_degree, bool(curved), stabilisation
    )


def _degrees(unknowns: Sequence[Unknown], degree: object) -> list[object]:
    """A global unknown needs none. It is a field of degree one whose values are all tied."""
    declared = {unknown.declared or unknown.name: unknown.uniform for unknown in unknowns}
    fields = [name for name, uniform in declared.items() if not uniform]
    given = list(degree) if isinstance(degree, list | tuple) else [degree] * len(fields)
    if len(given) not in (len(fields), len(declared)):
        told = [p.degree if isinstance(p, Element) else p for p in given]
        raise WeakformError(f"There are {len(fields)} unknowns, but the degrees are {told}.")
    chosen = dict(zip(fields if len(given) == len(fields) else declared, given))
    return [1 if u.uniform else chosen[u.declared or u.name] for u in unknowns]
