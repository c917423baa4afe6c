"""The kernel plan: what both back ends compute, term by term."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from weakform.compiler.code.program import Op, Program, straight_line
from weakform.compiler.kernels.method import Method, choose
from weakform.compiler.kernels.pullback import Pullback
from weakform.compiler.kernels.tables import Tables
from weakform.compiler.kernels.terms import Entries, Operator
from weakform.compiler.options import Options
from weakform.elements.exact import RationalArray, reference_tensor
from weakform.elements.families.lagrange import lagrange
from weakform.elements.quadrature import quadrature_rule
from weakform.symbolic.atoms import Coefficient, Normal
from weakform.symbolic.calculus import contains, jets, nodes
from weakform.symbolic.printing import integrand_text, is_short
from weakform.symbolic.variables import Variables, quoting


@dataclass(frozen=True)
class Block:
    """The share of one term in the local array of one test and one trial component."""

    components: tuple[int, ...]
    factors: tuple[int, ...]
    """Indices into the results of the term's program."""
    shapes: tuple[tuple[str, ...], ...] = ()
    """For quadrature: the tables of test and trial functions that each factor multiplies."""
    tensor: RationalArray | None = None
    """For exact integration: (facets, points, factors, local entries)."""
    table: str = ""


@dataclass(frozen=True)
class Term:
    name: str
    text: str
    method: Method
    points: int
    program: Program
    blocks: tuple[Block, ...]
    arrays: frozenset[str]
    samples: tuple[Coefficient, ...]
    point_table: str | None
    """Where the samples are taken."""


@dataclass(frozen=True)
class Kernel:
    name: str
    operator: Operator
    terms: tuple[Term, ...]
    one_sided: bool
    varies: bool
    """Whether time stands inside the integral."""


def plan_kernel(
    name: str, operator: Operator, variables: Variables, options: Options, tables: Tables
) -> Kernel:
    terms = tuple(
        _plan_term(f"{name}_term_{k}", entries, operator, variables, options, tables)
        for k, entries in enumerate(operator.terms, start=1)
    )
    coefficients = sp.Tuple(*operator.entries.values())
    slots = [*(s for key in operator.entries for s in key), *(j.slot for j in jets(coefficients))]
    sided = any(slot.axes for slot in slots) or any(
        isinstance(n, Normal) for n in nodes(coefficients)
    )
    one_sided = operator.integral.domain.on_facets and (operator.integral.one_sided or sided)
    return Kernel(name, operator, terms, one_sided, contains(coefficients, [variables.time]))


def _describe(entries: Entries, operator: Operator, variables: Variables) -> str:
    measure = operator.integral.domain
    # The unknown in a coefficient is the state, which must not be taken for the trial function.
    if is_short(sp.Tuple(*entries.values())) and not jets(*entries.values()):
        products = (c * sp.Mul(*map(variables.jet, slots)) for slots, c in entries.items())
        return f"∫ ({integrand_text(sp.Add(*products), variables)}) {measure}"
    pieces = [
        (f"({c})" if is_short(c, 20) else "(...)")
        + "".join(f"*{'δ' * (not s.test)}{variables.jet(s)}" for s in slots)
        for slots, c in list(entries.items())[:4]
    ]
    return f"∫ ({' + '.join(pieces)}{' + ...' * (len(entries) > 4)}) {measure}"


def _plan_term(
    name: str,
    entries: Entries,
    operator: Operator,
    variables: Variables,
    options: Options,
    tables: Tables,
) -> Term:
    cell, domain = options.cell, operator.integral.domain
    shape = domain.shape(cell)
    text = _describe(entries, operator, variables)
    with quoting(text):
        method = choose(entries, shape, variables, options)
        rule = None if method.exact else quadrature_rule(shape, method.degree)
        points = lagrange(shape, method.degree).nodes if rule is None else rule.points
        placed = domain.placed(cell, points)
        pullback = Pullback(variables, options, tables, placed, domain)
        weight = sp.S.One
        if rule is not None:
            weights = tables.array("WEIGHTS", np.tile(rule.weights[:, None], (len(placed), 1, 1)))
            weight = pullback.input("weight", lambda: Op("weight", (weights,)))
        factors = pullback.factors(entries, weight)
        results = list(dict.fromkeys(factors.values()))
        along = [*variables.coordinates, variables.time]
        program = straight_line(results, pullback.leaf, along, pullback.definitions)
    blocks = []
    for components in dict.fromkeys(tuple(s.component for s in slots) for slots in factors):
        own = {
            tuple((options.elements[s.component], s.axes) for s in slots): results.index(factor)
            for slots, factor in factors.items()
            if tuple(s.component for s in slots) == components
        }
        if method.exact:
            facets = list(domain.facets(cell))
            tensor = _tensor(own, facets, method.degree, options)
            used = tuple(dict.fromkeys(own.values()))
            blocks.append(Block(components, used, tensor=tensor, table=tables.tensor(tensor)))
        else:
            shapes = tuple(
                tuple(tables.shapes(element, pullback.point_table, axes) for element, axes in key)
                for key in own
            )
            blocks.append(Block(components, tuple(own.values()), shapes))
    samples = tuple(pullback.samples)
    where = pullback.point_table if samples else None
    arrays = frozenset(pullback.arrays)
    return Term(name, text, method, len(points), program, tuple(blocks), arrays, samples, where)


def _tensor(own: dict, facets: list, degree: int, options: Options) -> RationalArray:
    """The reference tensors of a block; those that share a factor are added up."""
    tensors = {
        (facet, key): reference_tensor(options.cell, degree, key, facet)
        for facet in facets
        for key in own
    }
    common = math.lcm(*(tensor.denominator for tensor in tensors.values()))
    sums = [
        [
            sum(tensors[facet, key].over(common) for key in own if own[key] == factor)
            for factor in dict.fromkeys(own.values())
        ]
        for facet in facets
    ]
    numerators = np.array(sums, dtype=object).swapaxes(1, 2)
    return RationalArray(numerators.reshape(*numerators.shape[:3], -1), common).reduced()
