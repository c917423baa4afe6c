"""Using what is known about supplied coefficients, so that their terms can be exact."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from weakform.compiler.expressions import in_arguments
from weakform.compiler.options import Options
from weakform.mesh.mesh import Mesh, same_cells
from weakform.runtime.fields.field import Field, element_of
from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import derivative, nodes, substitute
from weakform.symbolic.model import Model
from weakform.symbolic.sides import on_side
from weakform.symbolic.smoothness import rough_parts


def specialised(
    model: Model, options: Options, given: Mapping[str, object], mesh: Mesh
) -> tuple[Model, Options]:
    """Write expressions into the integrals, and note the degree of whatever is a polynomial."""
    variables = model.variables
    found = nodes(*(integral.integrand for integral in model.integrals))
    uses = [node for node in found if isinstance(node, Coefficient) and node.label in given]
    known = [parameter.name for parameter in variables.parameters]
    formulas, degrees = {}, {}
    for use in uses:
        value = given[use.label]
        if isinstance(value, sp.Basic):
            names = variables.arguments[use.label]
            formula, arguments = in_arguments(value, names, [*known, *given])
            closed = all(s in arguments or s.name in known for s in formula.free_symbols)
            if closed and not (use.axes and rough_parts(formula, arguments)):
                for axis in use.axes:
                    formula = derivative(formula, arguments[axis])
                formula = substitute(formula, dict(zip(arguments, use.arguments)))
                formulas[use] = on_side(formula, use.side, variables) if use.side else formula
        elif (degree := _degree(value, mesh)) is not None:
            plain = all(u.arguments == variables.coordinates for u in uses if u.label == use.label)
            if plain or degree == 0:
                degrees[use.label] = degree
    integrals = tuple(
        replace(i, integrand=substitute(i.integrand, formulas)) for i in model.integrals
    )
    return replace(model, integrals=integrals), replace(
        options, polynomials=tuple(sorted(degrees.items()))
    )


def _degree(value: object, mesh: Mesh) -> int | None:
    if isinstance(value, Mapping):
        degrees = [_degree(item, mesh) for item in value.values()]
        return None if None in degrees else max(filter(None, degrees), default=0)
    if isinstance(value, Field):
        return (
            element_of(value.space).polynomial_degree
            if same_cells(value.space.mesh, mesh)
            else None
        )
    return 0 if isinstance(value, numbers.Real) else None


def signature(given: Mapping[str, object], mesh: Mesh) -> tuple:
    """Equal for any two sets of coefficients that `specialised` treats alike."""
    return tuple(
        (n, v if isinstance(v, sp.Basic) else _degree(v, mesh)) for n, v in sorted(given.items())
    )
