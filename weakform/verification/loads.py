"""A problem whose solution is known, made by adding a source and boundary data."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from weakform.elements.domains import Cells, Facets
from weakform.symbolic.atoms import (
    CELL_SIZE,
    EXPLICIT,
    SHIFT,
    Coefficient,
    Convolution,
    Delta,
    Image,
    Region,
    Slot,
)
from weakform.symbolic.boundary import apply_conditions, normal_flux
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.integrals.lowering import of_known
from weakform.symbolic.kinds.ties import flux_jumps
from weakform.symbolic.methods.derivation import Elements, derived
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Equation, Integral, Model
from weakform.symbolic.sides import on_side
from weakform.symbolic.smoothness import jump, jump_with_unknown, may_jump, rough_parts
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import merged, strong_residual, whole_flux

_TOUCHING = 1e-13
"""Two formulas for one value differ by no more than this share of it."""


class Exact:
    """Puts the exact solution in the place of the unknowns."""

    def __init__(self, solution: Sequence[sp.Expr], variables: Variables) -> None:
        self.solution, self.variables = solution, variables

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        values = {EXPLICIT: sp.S.One}
        for jet in jets(expression, test=False):
            value = self.solution[jet.slot.component]
            for x in [self.variables.coordinates[a] for a in jet.slot.axes] + [
                self.variables.time
            ] * jet.slot.rate:
                value = derivative(value, x)
            side = jet.slot.side
            values[jet] = on_side(value, side, self.variables) if side else value
        for node in nodes(expression):
            if isinstance(node, Delta):
                values[node] = sp.S.Zero
            elif isinstance(node, Convolution) and node.spread.unknown:
                values[node] = self._convolved(node)
            elif isinstance(node, Image):
                there = dict(zip(self.variables.coordinates, node.key[1]))
                values[node] = substitute(self.solution[node.key[0]], there)
        return substitute(expression, values)

    def _convolved(self, node: Convolution) -> sp.Expr:
        names, x = [f.name for f in self.variables.functions[False]], node.arguments[0]
        value = self.solution[names.index(node.spread.unknown)]
        for _ in node.axes:
            value = derivative(value, x)
        return of_known(
            substitute(value, {x: x + SHIFT}), node.spread, node.arguments, node.written
        )


def has_smooth_flux(model: Model, given: Mapping[str, object]) -> bool:
    """Whether the divergence of the flux is a function, with no share on interfaces."""
    flux = [e for equation in model.equations for e in (*equation.flux, *equation.moment)]
    for node in nodes(*flux, *(equation.rest for equation in model.equations)):
        if isinstance(node, Region) or node == CELL_SIZE:
            return False
    for node in nodes(*flux):
        value = given.get(node.label, 0) if isinstance(node, Coefficient) else 0
        if isinstance(value, sp.Basic) and rough_parts(value, list(value.free_symbols)):
            return False
        if not isinstance(value, sp.Basic | int | float):
            return False
    along = model.variables.coordinates
    return not any(
        jump(entry, along) is not None
        or jump_with_unknown(entry) is not None
        or (rough_parts(entry, along) and may_jump(entry, along))
        for entry in flux
    )


def sources(statement: Statement, exact: Exact, smooth: bool) -> list[sp.Expr]:
    """From the user's own strong form where possible, so that its rewriting is tested too."""
    variables = statement.model.variables
    if statement.residuals and smooth:
        return [exact(variables.lower(residual)) for residual in statement.residuals]
    return [exact(strong_residual(equation, variables)) for equation in statement.model.equations]


def boundary_data(statement: Statement, exact: Exact) -> list[Integral]:
    """What makes the exact solution meet the conditions on the flux, natural ones included."""
    model, variables = statement.model, statement.model.variables
    tests = [variables.jet(Slot(True, k)) for k in range(variables.size)]
    fluxes = [
        exact(normal_flux(equation, variables)) * v for equation, v in zip(model.equations, tests)
    ]
    data = [Integral(Facets(), -sp.Add(*fluxes))]
    on_facets = [integral for integral in model.integrals if integral.domain.measure == "ds"]
    for k, equation in enumerate(model.equations):
        pairs = itertools.product(variables.gradient(k, True), variables.normal)
        turning = sp.Add(*(entry * v * n for entry, (v, n) in zip(equation.moment, pairs)))
        bent = zip(equation.flux, whole_flux(equation, variables), variables.normal)
        shear = sp.Add(*((plain - whole) * n for plain, whole, n in bent if equation.moment))
        data.append(Integral(Facets(), exact(shear * tests[k] - turning)))
    if not statement.residuals:
        return data + [
            replace(integral, integrand=-exact(integral.integrand)) for integral in on_facets
        ]
    shifted = [replace(c, shift=exact(variables.lower(c.residual))) for c in statement.stated]
    conditions, integrals, _ = apply_conditions(shifted, model.equations, variables)
    data += [Integral(Facets(c.parts), fluxes[c.component]) for c in conditions if c.value is None]
    jumps = flux_jumps(model.ties, model.equations, variables)
    data += [replace(each, integrand=each.integrand - exact(each.integrand)) for each in jumps]
    return [
        *data,
        *integrals,
        *(replace(integral, integrand=-integral.integrand) for integral in on_facets),
    ]


def manufactured(
    model: Model, exact: Exact, source: Sequence[sp.Expr], data: Sequence[Integral] | None
) -> Model:
    """Without boundary `data`, the load is the weak form itself at the exact solution."""
    variables = model.variables
    tests = [variables.jet(Slot(True, k)) for k in range(variables.size)]
    if data is None:
        added = [
            replace(integral, integrand=-exact(integral.integrand)) for integral in model.integrals
        ]
        strong = (exact(strong_residual(equation, variables)) for equation in model.equations)
        source = [given - whole for given, whole in zip(source, strong)]
        equations = [
            Equation(tuple(f - exact(f) for f in e.flux), e.rest - exact(e.rest) - s, e.moment)
            for e, s in zip(model.equations, source)
        ]
    else:
        added = list(data)
        equations = [replace(e, rest=e.rest - s) for e, s in zip(model.equations, source)]
    added.append(Integral(Cells(), -sp.Add(*(s * v for s, v in zip(source, tests)))))
    conditions = [
        c if c.value is None else replace(c, value=exact.solution[c.component])
        for c in model.conditions
    ]
    integrals = merged([*model.integrals, *added])
    made = replace(model, equations=(*equations,), integrals=integrals, conditions=(*conditions,))
    return _started(made, exact)


def derived_anew(
    statement: Statement, elements: Elements, exact: Exact, source: Sequence[sp.Expr]
) -> Model:
    """The source and the data go into the strong form, so that the derivation is tested too."""
    variables = statement.model.variables
    shifted = [replace(c, shift=exact(variables.lower(c.residual))) for c in statement.stated]
    model, draft = derived(replace(statement, stated=shifted), elements, source)
    data = [
        Integral(Facets(parts), sign * exact(term), one_sided=True)
        for term, governed in draft.natural
        if () not in governed
        for parts, sign in [((), 1), *((parts, -1) for parts in governed)]
    ]
    data += [Integral(Facets(parts), exact(term), one_sided=True) for term, parts in draft.corners]
    conditions = (
        replace(c, value=exact.solution[c.component]) if c.elsewhere else c
        for c in model.conditions
    )
    integrals = merged([*model.integrals, *data])
    return _started(replace(model, integrals=integrals, conditions=(*conditions,)), exact)


def _started(model: Model, exact: Exact) -> Model:
    variables = model.variables
    return replace(
        model,
        initial=model.initial if variables.time is None else tuple(exact.solution),
        initial_rate=tuple(
            derivative(e, variables.time) for e in exact.solution if variables.time is not None
        ),
    )


@dataclass(frozen=True)
class Contact:
    """How obstacles are made to touch a chosen solution: at the ends of a coordinate."""

    across: sp.Expr
    """From 0 to 1."""
    sizes: Sequence[sp.Expr]
    forces: Sequence[sp.Expr]
    """For each component, a load that raises it by about its size."""


def with_contact(
    model: Model, exact: Exact, source: Sequence[sp.Expr], contact: Contact | None
) -> tuple[Model, list[sp.Expr]]:
    """Leave the force of the obstacles out of the source. `contact` moves them first."""
    source, bounds = list(source), {"lower": list(model.lower), "upper": list(model.upper)}
    for (role, values), side in zip(bounds.items(), (1, -1)):
        for k, solution in enumerate(exact.solution):
            if values[k] is not None and contact is None:
                touching = sp.Abs(solution - values[k]) <= _TOUCHING * (
                    sp.Abs(solution) + sp.Abs(values[k])
                )
                source[k] = sp.Piecewise((0, touching), (source[k], True))
            elif values[k] is not None and contact is not None:
                along = contact.across if role == "lower" else 1 - contact.across
                distance = along - sp.Rational(1, 3)
                values[k] = solution - side * 4 * contact.sizes[k] * sp.Max(distance, 0) ** 2
                source[k] -= side * exact(contact.forces[k]) * 10 * sp.Max(-distance, 0) ** 2
    return replace(model, lower=tuple(bounds["lower"]), upper=tuple(bounds["upper"])), source


def without_marks(model: Model) -> Model:
    """The model with every term implicit."""
    return replace(
        model,
        integrals=tuple(
            replace(i, integrand=substitute(i.integrand, {EXPLICIT: sp.S.One}))
            for i in model.integrals
        ),
    )
