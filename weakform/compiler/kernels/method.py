"""Choosing between exact integration and quadrature for one term."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import sympy as sp

from weakform.compiler.kernels.terms import Entries, Operator
from weakform.compiler.options import Options
from weakform.elements.cells import Cell
from weakform.elements.gauss import Rule, gauss_rule
from weakform.elements.quadrature import quadrature_rule
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Convolution, InverseJacobian, Jet, OnSide, Slot
from weakform.symbolic.calculus import jets, nodes
from weakform.symbolic.printing import brief
from weakform.symbolic.variables import Variables

# By dimension: the degree that stands for any smooth function, and the highest rule chosen.
_SMOOTH = {1: 10, 2: 6, 3: 4}
_HIGHEST = {1: 40, 2: 30, 3: 15}
# The degree of the coefficient and the size of the tensor, when chosen and when demanded.
_EXACT_LIMITS = {"auto": (8, 20_000), "exact": (24, 400_000)}


@dataclass(frozen=True)
class Method:
    exact: bool
    degree: int
    """That of the coefficient if exact, else that of the rule."""
    reason: str


class Degrees:
    """Polynomial degrees on the reference cell. `obstacle` is what was not a polynomial."""

    def __init__(self, variables: Variables, options: Options) -> None:
        self.variables, self.options = variables, options
        self.obstacle: sp.Expr | None = None
        self.done: dict[sp.Basic, int] = {}

    def of_slot(self, slot: Slot) -> int:
        lost = slot.order if self.options.cell.simplex else 0
        return max(self.options.degrees[slot.component] - lost, 0)

    def __call__(self, e: sp.Basic) -> int:
        if e not in self.done:
            self.done[e] = self._degree(e)
        return self.done[e]

    def _degree(self, e: sp.Basic) -> int:
        if isinstance(e, Jet):
            return self.of_slot(e.slot)
        if not e.args:
            e = e.plain if isinstance(e, OnSide) else e
            return self.options.geometry.degree * (e in self.variables.coordinates)
        degrees = [self(argument) for argument in e.args]
        if isinstance(e, Coefficient):
            known = dict(self.options.polynomials).get(e.label)
            if known is not None or not any(degrees):
                return known or 0
            self.obstacle = e
            return _SMOOTH[self.variables.dim]
        if e.is_Mul:
            return sum(degrees)
        if e.is_Pow and e.exp.is_Integer and e.exp > 0:
            return degrees[0] * int(e.exp)
        if isinstance(e, sp.Piecewise) and not any(self(condition) for _, condition in e.args):
            return max(degrees)
        if e.is_Add or isinstance(e, sp.Tuple) or not any(degrees):
            return max(degrees)
        self.obstacle = e
        return max(degrees) + 2


def choose(
    entries: Entries,
    domain: Cell,
    variables: Variables,
    options: Options,
    residual: Entries | None = None,
) -> Method:
    """If the term is a derivative of a `residual`, it is that of the sum which the kernel takes."""
    degrees = Degrees(variables, options)
    c_degree = max(map(degrees, entries.values()))
    if domain.dim == 0:
        return Method(True, 0, "Exact: the value at a point.")
    highest = max(options.degrees, default=0)
    least, smooth = highest + 1, max(_SMOOTH[options.cell.dim], highest + 1)
    if () in entries and jets(entries[()]):
        # No shape function adds its degree here, and the square of an error must come out right.
        least, smooth = 2 * highest + 2, max(smooth, 2 * highest + 4)
    # In one dimension points cost little, so a function that is no polynomial gets them all.
    least = smooth if options.cell.dim == 1 else least
    total = max(
        sum(map(degrees.of_slot, slots))
        + (degrees(c) if degrees.obstacle is None else min(max(degrees(c), least), smooth))
        for slots, c in entries.items()
    ) + _geometry_degree(entries, domain, options)
    if any(isinstance(node, InverseJacobian) for node in nodes(*entries.values())):
        # The terms of a stabilising residual cancel only if they all have one rule.
        total = 2 * max(options.degrees) + smooth - 1
    rule = options.quadrature_degree
    rule, borrowed = min(total, _HIGHEST[domain.dim]) if rule is None else rule, False
    if residual and not (theirs := choose(residual, domain, variables, options)).exact:
        borrowed = not options.affine or degrees.obstacle is not None or total > theirs.degree
        rule = theirs.degree if borrowed else rule
    points = len(quadrature_rule(domain, rule).weights)
    if not options.affine:
        why = f"{'curved' if options.curved else options.cell.name} cells are not affine"
    elif isinstance(degrees.obstacle, Convolution):
        why = "the nonlocal integral is computed at run time"
    elif isinstance(degrees.obstacle, Coefficient):
        why = f"{brief(degrees.obstacle)} is supplied at run time"
    elif degrees.obstacle is not None:
        why = f"{brief(degrees.obstacle)} is not a polynomial"
    elif borrowed:
        why = "the residual has this rule"
    elif options.integration == "quadrature":
        why = "it was asked for"
    elif not (why := _against_exact(entries, domain, c_degree, points, options)):
        kind = f"a polynomial of degree {c_degree}" if c_degree else "constant"
        return Method(True, c_degree, f"Exact: the coefficient is {kind} on each affine cell.")
    if options.integration == "exact":
        raise WeakformError(f'it has no exact form, since {why}. Use integration="auto".')
    return Method(False, rule, f"Quadrature of degree {rule} ({points} points): {why}.")


def rule_of(entries: Entries, method: Method, domain: Cell, options: Options) -> Rule:
    """One whose sum is what the kernel computes for the term."""
    if domain.dim == 0:
        return gauss_rule(domain, 0)
    shapes = max(
        sum(max(options.degrees[s.component] - s.order, 0) for s in slots) for slots in entries
    )
    return quadrature_rule(domain, method.degree + shapes * method.exact)


def without_vanishing(operator: Operator, options: Options) -> Operator:
    """On affine cells, a derivative of higher order than the shape functions is zero."""
    entries = {
        slots: coefficient
        for slots, coefficient in operator.entries.items()
        if not options.affine or all(s.order <= options.degrees[s.component] for s in slots)
    }
    return replace(operator, entries=entries)


def _geometry_degree(entries: Entries, domain: Cell, options: Options) -> int:
    cell, order = options.cell, options.geometry.degree
    if options.affine:
        return 0
    determinant = cell.dim * (order - 1) if cell.simplex else cell.dim * order - 1
    if domain is not cell:
        return determinant + 2
    # With two gradients the integrand is rational, and the usual p + 1 points are kept.
    rational = all(len(slots) == 2 and slots[0].order and slots[1].order for slots in entries)
    return determinant - (rational and not cell.simplex)


def _against_exact(
    entries: Entries, domain: Cell, c_degree: int, points: int, options: Options
) -> str:
    """Why a term that has an exact form should not get it, if there is a reason."""
    lattice, dim = math.comb(c_degree + domain.dim, domain.dim), options.cell.dim
    exact = quadrature = 0
    for block in {tuple((s.component, len(s.axes)) for s in slots) for slots in entries}:
        size = math.prod(options.elements[component].size for component, _ in block)
        exact += lattice * size * math.prod(dim**order for _, order in block)
        quadrature += points * size * (dim ** min(order for _, order in block) if block else 1)
    degree, size = _EXACT_LIMITS[options.integration]
    if c_degree > degree or exact > size:
        return f"the exact tensor for a coefficient of degree {c_degree} would be too large"
    if options.integration == "auto" and c_degree and exact > 2 * quadrature + 250:
        return f"it takes about {quadrature} operations, and exact integration {exact}"
    return ""
