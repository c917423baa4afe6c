"""The data that each boundary condition needs, for the exact solution to meet it."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from weakform.mesh.parts import Name
from weakform.symbolic.atoms import Normal, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import derivative, jets
from weakform.symbolic.heading import typed_text
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.printing import brief
from weakform.verification.loads import Exact
from weakform.verification.sizes import Sizes


class Datum(NamedTuple):
    condition: str
    """Its right-hand side takes the value."""
    value: sp.Expr
    with_normal: bool


class ByPart(dict):
    """A part that has no entry of its own takes that of None."""

    def __missing__(self, name: object) -> object:
        if isinstance(name, tuple) and name and all(self[each] == self[name[0]] for each in name):
            return self[name[0]]
        if name is None or isinstance(name, tuple):
            raise KeyError(name)
        return self[None]


def boundary_data(
    statement: Statement, exact: Exact, sizes: Sizes
) -> dict[Name | None, list[Datum]]:
    """For each part that is named, its conditions as they were given, and then the natural ones of
    the other unknowns. None stands for the rest of the boundary.
    """
    model, variables = statement.model, statement.model.variables
    on_facets = [each for each in model.integrals if each.domain.measure == "ds"]
    holders: tuple = (
        *statement.stated,
        *model.conditions,
        *(() if statement.residuals else on_facets),
    )
    typed = [sides for _, sides in model.typed.conditions] if model.typed else []
    found: dict[Name | None, list[Datum]] = {}
    for name in dict.fromkeys([*(name for each in holders for name in each.parts), None]):
        data = found[name] = []
        for condition, sides in zip(statement.stated, typed):
            if name in condition.parts or not condition.parts:
                residual = condition.lowered(variables)
                sided = residual.has(Normal) or any(jet.slot.axes for jet in jets(residual))
                data.append(Datum(typed_text(sides, variables), exact(residual), sided))
        here = [c for c in model.conditions if (name in c.parts or not c.parts) and not c.elsewhere]
        for c in (c for c in here if c.value is not None and not statement.stated):
            text = f"{variables.jet(Slot(False, c.component))} = {brief(c.value)}"
            data.append(Datum(text, exact.solution[c.component] - c.value, False))
        governed = {c.component for c in here if c.value is not None or statement.residuals}
        ties = (tie for tie in model.ties if name in tie.parts or not tie.parts)
        governed |= {k for tie in ties if not tie.residual.has(Normal) for k in tie.components}
        for k, equation in enumerate(model.equations):
            if equation.moment and not data:
                data += _free_edge(statement, k, exact)
            if k in governed or not equation.has_flux or equation.moment:
                continue
            flux = normal_flux(equation, variables)
            if not statement.residuals:
                own = (each.integrand for each in on_facets if name in each.parts or not each.parts)
                flux += derivative(sp.Add(*own), variables.jet(Slot(True, k)))
            elif (
                sizes.value(
                    derivative(equation.flux[0], variables.gradient(k)[0]), sizes.magnitudes
                )
                < 0
            ):
                flux = -flux
            data.append(Datum(f"{brief(flux)} = 0", exact(flux), True))
    return {name: data for name, data in found.items() if data}


def _free_edge(statement: Statement, k: int, exact: Exact) -> list[Datum]:
    """The moment, and the shear force with the twisting moment's share, on a straight edge."""
    variables, equation = statement.model.variables, statement.model.equations[k]
    dim, normal = variables.dim, sp.Matrix(variables.normal)
    moment = sp.Matrix(dim, dim, list(equation.moment))
    turning = moment * normal
    twist = turning - normal * turning.dot(normal)
    slopes = sp.Matrix(dim, dim, lambda a, b: variables.total(twist[a], variables.coordinates[b]))
    shear = [f - variables.divergence(moment.row(a)) for a, f in enumerate(equation.flux)]
    force = normal.dot(sp.Matrix(shear)) - slopes.trace() + normal.dot(slopes * normal)
    pairs = ("the bending moment", turning.dot(normal)), ("the outward shear force", force)
    return [Datum(f"{what} = 0", exact(e), True) for what, e in pairs]
