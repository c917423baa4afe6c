"""The constant arrays of a module, each with a name that says what it holds."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakform.compiler.code.names import identifier, unused
from weakform.compiler.options import Options
from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element, Shared
from weakform.elements.exact import RationalArray, Shapes, reference_tensor
from weakform.elements.families.lagrange import lagrange
from weakform.elements.families.vectors import DERIVED
from weakform.elements.polynomials import Axes
from weakform.elements.quadrature import quadrature_rule

AXES = ("xi", "eta", "zeta", "d0", "d1", "d2")
"""The last three are the entries of the div or the curl of a vector element."""
_LETTERS = "ξηζ"
_KINDS = {(): "WEIGHTS", (0,): "LOAD", (1,): "FLUX", (0, 0): "MASS", (1, 1): "STIFFNESS"}
_KINDS |= {(0, 1): "CONVECTION", (1, 0): "GRADIENT"}
"""By the orders of the derivatives of the test and the trial function."""


@dataclass(frozen=True, eq=False)
class Constant:
    """An array that the module spells out: floats, or integers over a denominator."""

    name: str
    about: str
    values: np.ndarray
    denominator: int | None = None
    by_facet: bool = False
    """Whether its first axis runs over the facets of the reference cell."""


@dataclass(frozen=True)
class Tabulated:
    """Shape functions, or a derivative of them, at the points of a rule or of a lattice."""

    element: Element
    axes: Axes
    points: Constant
    domain: IntegrationDomain

    @property
    def name(self) -> str:
        along = "".join(f"_{AXES[axis]}" for axis in self.axes)
        along += "_inner" * (self.domain.sides > 1)
        return f"PHI_{identifier(self.element.name)}{along}_AT_{self.points.name}".upper()


class Tables:
    """Holds each distinct constant once."""

    def __init__(self, options: Options) -> None:
        self.options, self.cell = options, options.cell
        self.constants: dict[str, Constant] = {}
        self._known: dict[Hashable, Constant] = {}

    def _add(self, key: Hashable, constant: Constant) -> Constant:
        if key not in self._known:
            constant = replace(constant, name=unused(constant.name, self.constants))
            self._known[key] = self.constants[constant.name] = constant
        return self._known[key]

    def rule(self, domain: IntegrationDomain, degree: int) -> Constant:
        shape = domain.shape(self.cell)
        name = f"{'FACET_' * domain.on_facets}RULE_{degree}"
        about = (
            f"Quadrature of degree {degree} on the reference {shape.name}: "
            f"{', '.join(_LETTERS[: shape.dim])} and the weight of each point"
        )
        return self._add(
            name, Constant(name, about, np.column_stack(quadrature_rule(shape, degree)))
        )

    def lattice(self, domain: IntegrationDomain, degree: int) -> Constant:
        element = lagrange(domain.shape(self.cell), degree)
        name = f"{'FACET_' * domain.on_facets}{f'NODES_{degree}' if degree else 'CENTRE'}"
        about = (
            f"Where a coefficient of degree {degree} is taken, on the reference {element.cell.name}"
        )
        values = np.rint(element.nodes * element.denominator).astype(int)
        return self._add(name, Constant(name, about, values, element.denominator))

    def tensor(
        self, domain: IntegrationDomain, degree: int, products: Sequence[tuple[Shapes, ...]]
    ) -> Constant:
        """The exact integral of a sum of products of shape functions, in each place of the domain,
        against each Lagrange function of `degree`.
        """
        tensors = [
            [reference_tensor(self.cell, degree, product, facet) for product in products]
            for facet in domain.facets(self.cell)
        ]
        common = math.lcm(*(tensor.denominator for row in tensors for tensor in row))
        sums = np.array([sum(tensor.over(common) for tensor in row) for row in tensors], object)
        whole = RationalArray(sums, common).reduced()
        by_facet = len(tensors) > 1
        axes = slice(None) if by_facet else 0, slice(None) if degree else 0
        values = np.asarray(whole.numerators[axes], dtype=object)
        name, about = self._described(domain, degree, products)
        key = domain.on_facets, values.shape, tuple(values.flat), whole.denominator, bool(degree)
        return self._add(key, Constant(name, about, values, whole.denominator, by_facet))

    def _described(
        self, domain: IntegrationDomain, degree: int, products: Sequence[tuple[Shapes, ...]]
    ) -> tuple[str, str]:
        first, mixed = products[0], len(set(self.options.elements)) > 1
        words = [
            "FACET" * domain.on_facets,
            _KINDS.get(tuple(element.order(axes) for element, axes in first), "TENSOR"),
            "".join(str(axis) for _, axes in first for axis in axes) * (self.cell.dim > 1),
            *(identifier(element.name).upper() for element, _ in first if mixed),
            f"BY_P{degree}" * bool(degree),
        ]

        body = " + ".join(
            " ".join(_factor(index, *shapes) for index, shapes in zip("ij", product)) or "1"
            for product in products
        )
        body = f"({body})" if len(products) > 1 else body
        facets = "the first facet of " if domain.sides > 1 else "each facet of " * domain.on_facets
        about = f"∫ {'ψk ' * bool(degree)}{body} over {facets}"
        about += f"the reference {self.cell.name}"
        about += (
            f", in the measure of the reference {domain.shape(self.cell).name}" * domain.on_facets
        )
        about += "".join(f", φ{i} of {e.name}" for i, (e, _) in zip("ij", first) if mixed)
        about += f", where ψk is 1 at node k of degree {degree}" * bool(degree)
        return "_".join(filter(None, words)), about


def _factor(index: str, element: Element, axes: Axes) -> str:
    name = f"φ{index}"
    if element.value_shape:
        entry, axes = axes[0], axes[1:]
        if entry < DERIVED:
            name += f"·{_LETTERS[entry]}"
        elif element.shared is Shared.NORMAL:
            name = f"div {name}"
        else:
            name = f"curl {name}" + f"·{_LETTERS[entry - DERIVED]}" * (element.cell.dim == 3)
    along = "".join(f"∂{_LETTERS[axis]}" for axis in axes)
    return f"{'∂' + '²' * (len(axes) == 2)}{name}/{along}" if axes else name
