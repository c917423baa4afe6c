"""All that differs between a problem and the one that it is meant to be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from weakform.elements.domains import Cells, Point
from weakform.elements.element import Element
from weakform.errors import ComplexValueError
from weakform.mesh.mesh import Mesh, comm_of
from weakform.symbolic.atoms import CELL_SIZE, EXPLICIT, Region, Slot
from weakform.symbolic.calculus import contains, derivative, jets, substitute
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.problem import Problem
from weakform.symbolic.weak import strong_residual
from weakform.verification.comparing import conditions, data, inner_facets, places
from weakform.verification.comparing.differences import Match, Side, differing, matched
from weakform.verification.comparing.probes import Probe
from weakform.verification.comparing.readings import Against, intended, reread
from weakform.verification.sizes import Sizes
from weakform.verification.terms import terms_of


@dataclass(frozen=True)
class Comparison:
    meant: Statement
    factors: list[sp.Expr]
    """By which each equation is a multiple of the intended one."""
    differences: list[str]
    notes: list[str]
    of_conditions: bool
    """Whether the intended problem states those too."""
    usable: bool = True
    """Whether a source for the intended problem can be added to the form."""


def compare(
    statement: Statement, against: Against, elements: Sequence[Element], sizes: Sizes, mesh: Mesh
) -> Comparison:
    """`elements` are one to a component. A bare equation says nothing of conditions or data."""
    try:
        found, meant, usable = reread(statement), intended(against, statement.model), True
    except ComplexValueError:  # The form has lost its imaginary unit.
        variables = statement.model.variables.copy()
        variables.complex = True
        statement = replace(statement, model=replace(statement.model, variables=variables))
        found, meant, usable = reread(statement), intended(against, statement.model), False
    inside = Probe(sizes, places.inside(mesh))
    both = (found.model, meant.model) if isinstance(against, Problem) else (found.model,)
    periodic = conditions.periodic_facets(meant.model, sizes, mesh)
    rim = places.on_boundaries(mesh, conditions.named_parts(*both), periodic)

    def matches(meant: Statement, signs_only: bool = False) -> list[Match]:
        sides = (_sides(found.model, meant.model, k, inside, rim) for k in range(len(elements)))
        return [matched(each, signs_only) for each in sides]

    best = matches(meant)
    if (paired := _paired(found.model, meant, best, inside)) is not meant:
        meant, best = paired, matches(paired)
    notes, on_rim, whole = [], [], isinstance(against, Problem)
    if whole and (refusal := found.refusal or meant.refusal):
        notes.append(f"The boundary conditions were not compared. {refusal}")
    elif whole:
        on_rim = conditions.compare(found, meant, best, elements, sizes, rim, notes)
        if on_rim and any(match.factor not in (1, -1) for match in best):
            # The conditions may tell that the equation is no multiple, but has a wrong term.
            plain = matches(meant, signs_only=True)
            if not conditions.compare(found, meant, plain, elements, sizes, rim, []):
                best, on_rim = plain, []
    lines = [
        difference.line(conditions.within("In the equation", found.model, k), side.at)
        for k, match in enumerate(best)
        for difference, side in match.differences
    ]
    if found.weak:
        lines += inner_facets.compare(found.model, meant.model, best, elements, inside)
    lines += [*on_rim, *(data.compare(found.model, meant.model, inside) if whole else ())]
    lines = list(dict.fromkeys(comm_of(mesh).gathered(lines)))
    return Comparison(meant, [match.factor for match in best], lines, notes, whole, usable)


def _paired(model: Model, meant: Statement, best: list[Match], inside: Probe) -> Statement:
    """With its equations in the order in which the form tests them."""
    from scipy.optimize import linear_sum_assignment

    owners = model.variables.owners
    wrong = [k for k, match in enumerate(best) if match.differences and not owners[k].uniform]
    if len(wrong) < 2 or len({owners[k] for k in wrong}) < 2:
        return meant

    def held(equation: Equation) -> set[sp.Expr]:
        return set(jets(_inside(equation, model)))

    ours, theirs = ([held(m.equations[k]) for k in wrong] for m in (model, meant.model))
    costs = np.array([[len(a ^ b) for b in theirs] for a in ours]) - np.eye(len(wrong)) / 2
    order = dict(zip(wrong, (wrong[j] for j in linear_sum_assignment(costs)[1])))
    if all(k == j for k, j in order.items()):
        return meant
    written = [meant.residuals[order.get(k, k)] for k in range(len(best))]
    return reread(replace(meant, residuals=written))


def _inside(equation: Equation, model: Model) -> sp.Expr:
    """The strong form, without the terms that stabilise it and vanish with the cells."""
    whole = substitute(strong_residual(equation, model.variables), {EXPLICIT: sp.S.One})
    if not contains(whole, [CELL_SIZE]):
        return whole

    def limit(term: sp.Expr) -> sp.Expr:
        value = substitute(term, {CELL_SIZE: sp.S.Zero})
        return sp.S.Zero if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else value

    terms = (p * f for p, total in terms_of(whole).items() for f in sp.Add.make_args(total))
    return sp.Add(*map(limit, terms))


def _sides(
    found: Model, meant: Model, k: int, inside: Probe, rim: list[places.Place]
) -> list[Side]:
    """Equation k in the cells and at points; for a global unknown, on the boundary too."""
    variables = found.variables
    sides, test = _at_points(found, meant, k, inside), variables.jet(Slot(True, k))
    if not variables.owners[k].uniform:
        first, second = found.equations[k], meant.equations[k]
        entries = zip((*first.flux, first.rest), (*second.flux, second.rest))
        if first.moment or second.moment or any(differing(a, b, inside) for a, b in entries):
            return [Side(_inside(first, found), _inside(second, meant), inside), *sides]
        # No derivative of a flux is needed, unless the points call for another factor.
        return [Side(first.flux[0] + first.rest, first.flux[0] + first.rest, inside), *sides]

    def in_cells(model: Model) -> sp.Expr:
        own = (i for i in model.integrals if isinstance(i.domain, Cells))
        return sp.Add(*(derivative(i.integrand, test) * _within(i.parts) for i in own))

    sides.append(Side(in_cells(found), in_cells(meant), inside, " in dx"))
    for place in rim:
        both = (derivative(conditions.on_facets(m, place), test) for m in (found, meant))
        at = f" on {place.title('the rest of the boundary')}"
        sides.append(Side(next(both), next(both), Probe(inside.sizes, place), at))
    return sides


def _within(parts: tuple) -> sp.Expr:
    return Region(f"on({', '.join(map(str, parts))})", parts) if parts else sp.S.One


def _at_points(found: Model, meant: Model, k: int, inside: Probe) -> list[Side]:
    """One for each point, and each derivative of the test function there."""
    points: list[Point] = []
    factors: dict[tuple[int, sp.Expr], list[sp.Expr]] = {}

    def number(point: Point) -> int:
        for j, known in enumerate(points):
            gaps = (sp.S(a) - sp.S(b) for a, b in zip(point.place, known.place))
            if len(point.place) == len(known.place) and all(map(inside.vanishes, gaps)):
                return j
        points.append(point)
        return len(points) - 1

    for side, model in enumerate((found, meant)):
        for each in model.integrals:
            for test in jets(each.integrand, test=True) if isinstance(each.domain, Point) else ():
                if test.slot.component == k and isinstance(each.domain, Point):
                    there = dict(zip(model.variables.coordinates, each.domain.place))
                    pair = factors.setdefault((number(each.domain), test), [sp.S.Zero] * 2)
                    pair[side] += substitute(derivative(each.integrand, test), there)

    def at(point: Point, test: sp.Expr) -> str:
        return f" {point}" * bool(point.place) + f" for {test}" * bool(test.slot.axes)

    return [Side(a, b, inside, at(points[j], test)) for (j, test), (a, b) in factors.items()]
