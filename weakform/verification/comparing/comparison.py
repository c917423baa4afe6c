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
from weakform.symbolic.atoms import EXPLICIT, Region, Slot
from weakform.symbolic.calculus import derivative, jets, substitute
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.problem import Problem
from weakform.symbolic.weak import strong_residual
from weakform.verification.comparing import conditions, data, inner_facets, places
from weakform.verification.comparing.differences import Match, Side, differing, matched, mistakes
from weakform.verification.comparing.floats import held_apart, released, with_floats_apart
from weakform.verification.comparing.probes import Probe
from weakform.verification.comparing.readings import Against, intended, reread
from weakform.verification.sizes import Sizes
from weakform.verification.stabilised import in_the_limit
from weakform.verification.terms import is_nonlinear, terms_of

_MOST_LINES = 10
"""For one equation. A wrong constant in a nonlinear flux is in dozens of its terms."""


@dataclass(frozen=True)
class Comparison:
    meant: Statement
    factors: list[sp.Expr]
    """By which each equation is a multiple of the intended one."""
    differences: list[str]
    notes: list[str]
    of_conditions: bool
    """Whether those differ, and data for the intended ones would show it in the rates."""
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
    inside, whole = Probe(sizes, places.inside(mesh)), isinstance(against, Problem)
    periodic = conditions.periodic_facets(meant.model, sizes, mesh)
    named = conditions.named_parts(found.model, *[meant.model] * whole)
    rim, found = places.on_boundaries(mesh, named, periodic), _apart(found)

    def matches(meant: Statement, probe: Probe, signs_only: bool = False) -> list[Match]:
        model, tied = _apart(meant).model, _constraints(meant.model) if probe.ties else {}
        probes = (inside if k in tied else probe for k in range(len(elements)))
        sides = (_sides(found.model, model, k, each, rim) for k, each in enumerate(probes))
        return [matched(each, signs_only) for each in sides]

    best, probe = matches(meant, inside), inside
    if (paired := _paired(found.model, meant, best, inside)) is not meant:
        meant, best = paired, matches(paired, inside)
    if any(map(mistakes, best)) and (constraints := _constraints(meant.model)):
        # A form may add what vanishes with a constraint, as grad(div(w)) does.
        tied = replace(inside, ties=[e for each in constraints.values() for e in each])
        if sum(map(mistakes, excused := matches(meant, tied))) < sum(map(mistakes, best)):
            best, probe, usable = excused, tied, False
    notes, on_rim, theirs = [], [], _apart(meant)
    if whole and (refusal := found.refusal or meant.refusal):
        notes.append(f"The boundary conditions were not compared. {refusal}")
    elif whole:
        on_rim = conditions.compare(found, theirs, best, elements, probe, rim, notes)
        scaled = [e for e, match in zip(meant.model.equations, best) if match.factor not in (1, -1)]
        if on_rim and scaled and all(equation.rest == 0 for equation in scaled):
            # If a flux is all there is, the conditions tell whether it is a multiple or is wrong.
            plain = matches(meant, probe, signs_only=True)
            if not conditions.compare(found, theirs, plain, elements, probe, rim, []):
                best, on_rim = plain, []
    lines = [
        difference.line(conditions.within("In the equation", found.model, k), side.at)
        for k, match in enumerate(best)
        for difference, side in match.differences[:_MOST_LINES]
    ]
    if more := sum(len(match.differences[_MOST_LINES:]) for match in best):
        notes.append(f"{more} more terms of the equations differ, and are not listed.")
    if found.weak:
        lines += inner_facets.compare(found.model, theirs.model, best, elements, inside)
    lines += [*on_rim, *(data.compare(found.model, meant.model, inside) if whole else ())]
    lines = list(dict.fromkeys(comm_of(mesh).gathered(lines)))
    factors = [released(match.factor) for match in best]
    return Comparison(meant, factors, lines, notes, bool(on_rim) and not len(periodic), usable)


def _apart(statement: Statement) -> Statement:
    return replace(statement, model=with_floats_apart(statement.model))


def _constraints(model: Model) -> dict[int, list[sp.Expr]]:
    """The linear equations of multipliers, such as div(w) = 0; each with its derivatives."""
    variables, found = model.variables, {}
    for k, equation in enumerate(with_floats_apart(model).equations):
        held = jets(residual := _inside(equation, model))
        if (
            held
            and all(j.slot.component != k for j in held)
            and not any(map(is_nonlinear, terms_of(residual)))
        ):
            found[k] = [residual, *(variables.total(residual, x) for x in variables.coordinates)]
    return found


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
    whole = strong_residual(equation, model.variables)
    return in_the_limit(substitute(whole, {EXPLICIT: sp.S.One}))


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
        return sp.Add(*(derivative(i.integrand, test) * Region.of(i.parts) for i in own))

    sides.append(Side(in_cells(found), in_cells(meant), inside, " in dx"))
    for place in rim:
        both = (derivative(conditions.on_facets(m, place), test) for m in (found, meant))
        at = f" on {place.title('the rest of the boundary')}"
        sides.append(Side(next(both), next(both), Probe(inside.sizes, place), at))
    return sides


def _at_points(found: Model, meant: Model, k: int, inside: Probe) -> list[Side]:
    """One for each point, and each derivative of the test function there."""
    points: list[Point] = []
    factors: dict[tuple[int, sp.Expr], list[sp.Expr]] = {}

    def number(point: Point) -> int:
        for j, known in enumerate(points):
            same = map(inside.equal, point.place, known.place)
            if len(point.place) == len(known.place) and all(same):
                return j
        points.append(point)
        return len(points) - 1

    for side, model in enumerate((found, meant)):
        for each in model.integrals:
            for test in jets(each.integrand, test=True) if isinstance(each.domain, Point) else ():
                if test.slot.component == k and isinstance(each.domain, Point):
                    there = dict(
                        zip(model.variables.coordinates, map(held_apart, each.domain.place))
                    )
                    pair = factors.setdefault((number(each.domain), test), [sp.S.Zero] * 2)
                    pair[side] += substitute(derivative(each.integrand, test), there)

    def at(point: Point, test: sp.Expr) -> str:
        return f" {point}" * bool(point.place) + f" for {test}" * bool(test.slot.axes)

    return [Side(a, b, inside, at(points[j], test)) for (j, test), (a, b) in factors.items()]
