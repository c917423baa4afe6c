"""The kernel plan: what both back ends compute, term by term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import sympy as sp

from weakform.compiler.code.names import unused
from weakform.compiler.code.printers import Program, lacking_in_c
from weakform.compiler.code.program import straight_line
from weakform.compiler.kernels.method import Method, choose
from weakform.compiler.kernels.pullback import Pullback
from weakform.compiler.kernels.tables import Constant, Tables, Tabulated
from weakform.compiler.kernels.terms import Entries, Operator, moves, residual_terms
from weakform.compiler.options import Options
from weakform.elements.domains import IntegrationDomain, Point
from weakform.elements.element import Shared
from weakform.elements.exact import Shapes
from weakform.errors import WeakformError
from weakform.symbolic.atoms import HEIGHT, Coefficient, Normal
from weakform.symbolic.calculus import contains, jets, nodes
from weakform.symbolic.printing import integral_text, integrand_text, is_short
from weakform.symbolic.variables import Variables, quoting

_ORDERS = ("value", "grad", "hessian")


@dataclass(frozen=True)
class Product:
    """A result of a term's program, times an exact tensor or else times shape functions."""

    factor: int
    tensor: Constant | None = None
    shapes: tuple[Tabulated, ...] = ()


@dataclass(frozen=True)
class Block:
    """The share of one term in the local array of one test and one trial component."""

    components: tuple[int, ...]
    products: tuple[Product, ...]


@dataclass(frozen=True)
class PlannedTerm:
    name: str
    integrand: str
    """As text."""
    domain: IntegrationDomain
    method: Method
    program: Program
    blocks: tuple[Block, ...]
    points: Constant | None
    """Its rule or its lattice, unless it is the same all over a cell."""
    tables: tuple[Tabulated, ...]
    """Those that its program reads."""
    arrays: frozenset[str]
    samples: tuple[Coefficient, ...]

    @property
    def text(self) -> str:
        return integral_text(self.integrand, self.domain)

    @property
    def title(self) -> str:
        how = (
            "integrated exactly"
            if self.method.exact
            else f"by quadrature of degree {self.method.degree}"
        )
        return f"{integral_text(self.integrand, self.domain, bare=True)}, {how}."


@dataclass(frozen=True)
class PlannedKernel:
    name: str
    operator: Operator
    terms: tuple[PlannedTerm, ...]
    one_sided: bool
    varies: bool
    """Whether time stands inside the integral."""

    @property
    def reads(self) -> tuple[str, ...]:
        if not self.terms:
            found = jets(*self.operator.entries.values())
            return tuple(sorted({"rate" if jet.slot.rate else "state" for jet in found}))
        return tuple(sorted({array for term in self.terms for array in term.arrays}))

    @property
    def not_in_c(self) -> tuple[str, ...]:
        return tuple(sorted({name for term in self.terms for name in lacking_in_c(term.program)}))

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        return sorted({block.components for term in self.terms for block in term.blocks})


def plan_kernels(
    operators: Sequence[Operator], variables: Variables, options: Options, tables: Tables
) -> list[PlannedKernel]:
    kernels: dict[str, PlannedKernel] = {}
    for operator in operators:
        part = f"{operator.part}_" * (operator.part != "implicit")
        domain = operator.integral.domain
        where = "point_" if isinstance(domain, Point) else "boundary_" * domain.on_facets
        where = "inner_" if domain.sides > 1 else where
        name = unused(f"{part}{where}{operator.role}", kernels)
        residuals = residual_terms(operator, operators)
        kernels[name] = _plan_kernel(name, operator, residuals, variables, options, tables)
    return list(kernels.values())


def _plan_kernel(
    name: str,
    operator: Operator,
    residuals: Sequence[Entries | None],
    variables: Variables,
    options: Options,
    tables: Tables,
) -> PlannedKernel:
    groups, terms, domain = operator.terms, [], operator.integral.domain
    if groups and domain.shape(options.cell).dim != options.cell.dim - domain.on_facets:
        raise WeakformError(
            f"The members of {domain.measure} are neither cells nor facets, so there are no "
            "tables and no geometry for them."
        )
    for entries, residual in zip(groups, residuals):
        orders = [_ORDERS[slot.order] for slot in next(iter(entries)) if len(groups) > 1]
        own = "_".join([name, *orders])
        terms.append(_plan_term(own, entries, residual, domain, variables, options, tables))
    coefficients = sp.Tuple(*operator.entries.values())
    slots = [*(s for key in operator.entries for s in key), *(j.slot for j in jets(coefficients))]
    broken = (options.elements[slot.component].shared is not Shared.VALUE for slot in slots)
    sided = any(slot.axes for slot in slots) or any(broken)
    sided |= any(isinstance(n, Normal) or n == HEIGHT for n in nodes(coefficients))
    one_sided = domain.on_facets and domain.sides == 1 and (operator.integral.one_sided or sided)
    varies = contains(coefficients, [variables.time]) or moves(domain, variables)
    return PlannedKernel(name, operator, tuple(terms), one_sided, varies)


def _integrand(entries: Entries, variables: Variables) -> str:
    # The unknown in a coefficient is the state, which must not be taken for the trial function.
    if is_short(sp.Tuple(*entries.values())) and not jets(*entries.values()):
        products = (c * sp.Mul(*map(variables.jet, slots)) for slots, c in entries.items())
        return integrand_text(sp.Add(*products), variables)
    pieces = [
        (f"({c})" if is_short(c, 20) else "(...)")
        + "".join(f"*{'δ' * (not s.test)}{variables.jet(s)}" for s in slots)
        for slots, c in list(entries.items())[:4]
    ]
    return " + ".join(pieces) + " + ..." * (len(entries) > 4)


def _plan_term(
    name: str,
    entries: Entries,
    residual: Entries | None,
    domain: IntegrationDomain,
    variables: Variables,
    options: Options,
    tables: Tables,
) -> PlannedTerm:
    integrand = _integrand(entries, variables)
    with quoting(integral_text(integrand, domain)):
        method = choose(entries, domain.shape(options.cell), variables, options, residual)
        points = partial(tables.lattice if method.exact else tables.rule, domain, method.degree)
        pullback = Pullback(variables, options, domain, points)
        if method.degree or not method.exact:
            pullback.at_points()
        factors = pullback.factors(entries, None if method.exact else pullback.points)
        results = list(dict.fromkeys(factors.values()))
        along = [*variables.coordinates, variables.time]
        program = straight_line(results, pullback.leaf, along, pullback.definitions)
    grouped: dict[tuple[int, ...], dict[int, list[tuple[Shapes, ...]]]] = {}
    for slots, factor in factors.items():
        shapes = tuple((pullback.options.elements[slot.component], slot.axes) for slot in slots)
        block = grouped.setdefault(tuple(slot.component for slot in slots), {})
        block.setdefault(results.index(factor), []).append(shapes)

    def products(factor: int, each: list[tuple[Shapes, ...]]) -> list[Product]:
        """Exact tensors that share a factor are added up."""
        if method.exact:
            return [Product(factor, tables.tensor(domain, method.degree, each))]
        return [
            Product(factor, None, tuple(pullback.tabulated(*s) for s in shapes)) for shapes in each
        ]

    blocks = tuple(
        Block(components, tuple(p for item in block.items() for p in products(*item)))
        for components, block in grouped.items()
    )
    read = tuple(pullback.tables), frozenset(pullback.arrays), tuple(pullback.samples)
    return PlannedTerm(name, integrand, domain, method, program, blocks, pullback.points, *read)
