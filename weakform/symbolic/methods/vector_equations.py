"""Equations that hold a vector in H(div) or H(curl): which derivatives go to the test function.

Such a vector has a divergence or a curl, and no other derivative. So the flux of its equation must
be a multiple of the identity, or skew.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from weakform.elements.element import Shared
from weakform.elements.families.vectors import exterior_derivative
from weakform.errors import WeakformError
from weakform.symbolic.atoms import EXPLICIT, Jet
from weakform.symbolic.calculus import at_zero, derivative, jets
from weakform.symbolic.identity import identical
from weakform.symbolic.methods.draft import Draft, dot, slopes_in, without_cancelled
from weakform.symbolic.methods.packing import through_derivative
from weakform.symbolic.model import Equation
from weakform.symbolic.smoothness import jump
from weakform.symbolic.variables import INSIDE_DIV
from weakform.symbolic.weak import strong_residual


class Vector:
    """An unknown with a vector element, by its first component."""

    def __init__(self, draft: Draft, first: int) -> None:
        self.draft, self.first, self.element = draft, first, draft.elements[first]
        self.components = range(first, first + draft.variables.dim)
        self.signs = exterior_derivative(self.element.shared, len(self.components))
        self.normal = self.element.shared is Shared.NORMAL
        self.word, self.name = "div" if self.normal else "curl", draft.name(first)
        self.values = [draft.unknown(k) for k in self.components]
        self.solved: dict[sp.Basic, sp.Basic] = {}
        """The gradient of a potential, where the equation of this vector gives it."""

    @property
    def equations(self) -> list[Equation]:
        return self.draft.equations[self.first : self.components.stop]

    @equations.setter
    def equations(self, equations: Sequence[Equation]) -> None:
        self.draft.equations[self.first : self.components.stop] = equations

    def gradient(self, rate: int = 0) -> list[list[Jet]]:
        variables = self.draft.variables
        rows = (variables.gradient(k) for k in self.components)
        return [[variables.jet(replace(jet.slot, rate=rate)) for jet in row] for row in rows]

    def flux_of(self, strengths: Sequence[sp.Expr]) -> list[tuple[sp.Expr, ...]]:
        """That whose product with a gradient is the one of the `strengths` with the div or curl."""
        return [
            tuple(dot(s, strengths) for s in row) for row in self.signs.transpose(1, 2, 0).tolist()
        ]

    @property
    def strengths(self) -> list[sp.Expr]:
        places = (np.argwhere(each == 1)[0] for each in self.signs)
        return [self.equations[i].flux[a] for i, a in places]

    @property
    def fits(self) -> bool:
        rows = zip(self.equations, self.flux_of(self.strengths))
        return all(all(map(identical, equation.flux, flux)) for equation, flux in rows)

    @property
    def potentials(self) -> list[int]:
        """The discontinuous unknowns whose gradients make it a flux."""
        held = jets(*self.strengths)
        if not self.normal or any(jet.slot.axes for jet in held):
            return []
        return sorted({j.slot.component for j in held if self.draft.jumps(j.slot.component)})


def vectors_of(draft: Draft) -> list[Vector]:
    owners = draft.variables.owners
    firsts = (k for k, owner in enumerate(owners) if owners.index(owner) == k)
    return [Vector(draft, k) for k in firsts if draft.elements[k].value_shape]


def _lacking(e: sp.Expr, vectors: Sequence[Vector]) -> list[Jet]:
    """The derivatives of vectors in `e` that do not add up to their div or curl."""
    held = slopes_in(e)
    return [
        jet
        for vector in vectors
        for rate in {jet.slot.rate for jet in held}
        if through_derivative(e, vector.gradient(rate), vector.signs) is None
        for jet in held
        if jet.slot.component in vector.components and jet.slot.rate == rate
    ]


def arrange(draft: Draft, vectors: Sequence[Vector]) -> None:
    """Rewrite the equations, so that each unknown and test function has its derivatives."""
    for vector in vectors:
        if not vector.fits:
            _recover(vector)
        _solve_for_gradient(vector)
    for i, equation in enumerate(draft.equations):
        moved = _lacking(equation.rest, vectors)
        if draft.elements[i].value_shape:
            moved += [jet for jet in slopes_in(equation.rest) if draft.jumps(jet.slot.component)]
        draft.equations[i] = _by_parts(draft, equation, moved)
    for vector in vectors:
        own = (e for equation in draft.equations for e in (*equation.flux, equation.rest))
        lacking = [jet for e in own for jet in _lacking(e, [vector])]
        sloped = [j for j in slopes_in(*vector.strengths) if draft.jumps(j.slot.component)]
        if lacking or sloped or not vector.fits:
            raise _unsuited(vector)
        _check_partners(vector)
        if vector.potentials:
            draft.say(
                "The mixed form: a value of the potential is natural, a normal flux essential."
            )
        elif slopes_in(*vector.strengths):
            draft.say(f"The {vector.word}-{vector.word} form.")


def _unsuited(vector: Vector) -> WeakformError:
    kind = "a gradient, or grad(div(w))" if vector.normal else "a curl, as in curl(curl(E))"
    other = '"NED1" for a curl' if vector.normal else '"RT1" for a flux'
    return WeakformError(
        f"{vector.element.name} does not suit the equations. It gives {vector.name} a "
        f"{vector.word} and no other derivative, and the derivatives in its equation must add up "
        f'to {kind}. Use "P2" or "DG1" for diffusion and elasticity, or {other}.'
    )


def _recover(vector: Vector) -> None:
    """Find the flux of equations that were written out, from their second derivatives."""
    variables, signs = vector.draft.variables, vector.signs
    for equation in vector.equations:
        if (step := jump(sp.Tuple(*equation.flux), variables.coordinates)) is not None:
            raise WeakformError(
                f"{step} jumps, so its flux must be written with omega.{vector.word}, and in a "
                f"term of its own. {_unsuited(vector)}"
            )
    strong = [strong_residual(equation, variables) for equation in vector.equations]
    strengths, dims = [sp.S.Zero] * len(signs), range(variables.dim)
    places = list(itertools.product(dims, dims, itertools.combinations_with_replacement(dims, 2)))
    pairs = list(itertools.product(range(len(signs)), repeat=2))

    def share(c: int, e: int, i: int, j: int, axes: tuple[int, ...]) -> int:
        return -sum(int(signs[c, i, a] * signs[e, j, b]) for a, b in {axes, axes[::-1]})

    # The factors of second derivatives are linear in those of the div or the curl in the flux.
    matrix = sp.Matrix([[share(c, e, *place) for c, e in pairs] for place in places])
    inverse = (matrix.T * matrix).inv() * matrix.T
    for rate in {jet.slot.rate for jet in slopes_in(*strong, order=2)}:
        gradient = vector.gradient(rate)
        factors = [
            derivative(strong[i], variables.jet(replace(gradient[j][0].slot, axes=axes)))
            for i, j, axes in places
        ]
        for (c, e), weights in zip(pairs, inverse.tolist()):
            derived = dot(signs[e].ravel().tolist(), itertools.chain(*gradient))
            strengths[c] += dot(weights, factors) * derived
    found = []
    for whole, flux in zip(strong, vector.flux_of(strengths)):
        rest = whole + variables.divergence(flux)
        found.append(Equation(flux, without_cancelled(rest, slopes_in(rest))))
        if slopes_in(found[-1].rest, order=2):
            raise _unsuited(vector)
    vector.equations = found


def _solve_for_gradient(vector: Vector) -> None:
    """w + k grad(p) becomes w / k + grad(p), since k may jump where p does not."""
    draft, rests = vector.draft, [equation.rest for equation in vector.equations]
    held = {replace(j.slot, axes=()) for j in slopes_in(*rests) if draft.jumps(j.slot.component)}
    if len(held) != 1 or not vector.normal or any(e.has_flux for e in vector.equations):
        return
    (slot,) = held
    gradient = [draft.variables.jet(replace(slot, axes=(a,))) for a in range(len(rests))]
    matrix = sp.Matrix([[derivative(rest, jet) for jet in gradient] for rest in rests])
    if slopes_in(*matrix) or matrix.has(EXPLICIT):
        raise WeakformError(
            f"The equation of {vector.name} must be linear in the gradient of "
            f"{draft.name(slot.component)}, and not mark it explicit. Solve it for that gradient."
        )
    if matrix.is_diagonal() and 0 not in matrix.diagonal():
        inverse = sp.diag(*(1 / entry for entry in matrix.diagonal()))
    elif identical(determinant := matrix.det(method="berkowitz"), sp.S.Zero):
        raise _unsuited(vector)
    else:
        inverse = matrix.adjugate("berkowitz") / determinant
    others = [dot(row, (at_zero(rest, gradient) for rest in rests)) for row in inverse.tolist()]
    vector.solved = {jet: -other for jet, other in zip(gradient, others)}
    flux = vector.equations[0].flux
    vector.equations = [Equation(flux, jet + other) for jet, other in zip(gradient, others)]


def _by_parts(draft: Draft, equation: Equation, moved: Sequence[Jet]) -> Equation:
    variables, flux, rest = draft.variables, list(equation.flux), equation.rest
    for jet in moved:
        factor, (axis,) = derivative(rest, jet), jet.slot.axes
        if jets(factor):
            continue
        if (step := jump(factor, variables.coordinates)) is not None:
            raise WeakformError(f"{step} jumps in front of {jet}, which is ambiguous. {INSIDE_DIV}")
        variables.assume_continuous(factor, variables.coordinates)
        value = variables.jet(replace(jet.slot, axes=()))
        flux[axis] -= factor * value
        rest = at_zero(rest, [jet]) - derivative(factor, variables.coordinates[axis]) * value
    if moved:
        rest = without_cancelled(rest, [variables.jet(replace(j.slot, axes=())) for j in moved])
    return replace(equation, flux=tuple(flux), rest=rest)


def _check_partners(vector: Vector) -> None:
    """The unknowns that it meets through first derivatives both ways must be the right ones."""
    draft, k = vector.draft, vector.element.degree
    own = [e for equation in vector.equations for e in (*equation.flux, equation.rest)]
    sloped = {jet.slot.component for jet in (*slopes_in(*own), *jets(*vector.strengths))}
    for j in sorted(sloped - {*vector.components}):
        other, element = draft.equations[j], draft.elements[j]
        felt = {jet.slot.component for jet in (*slopes_in(other.rest), *jets(*other.flux))}
        if felt.isdisjoint(vector.components) or j in {
            s.slot.component for s in slopes_in(*other.flux)
        }:
            continue
        if vector.normal:
            wanted = [f"NED{k}" if draft.variables.owners[j].vector else f"DG{k - 1}"]
            wanted += [f"NED{k + 1}"] * bool(element.value_shape)
        elif draft.variables.owners[j].vector:
            wanted = [f"RT{k}", f"BDM{k - 1}", f"DG{k - 1}"]
        else:
            wanted = [f"P{k}" if other.has_flux else f"DG{k - 1}"]
        if element.name not in wanted:
            raise WeakformError(
                f"{vector.element.name} for {vector.name} and {element.name} for {draft.name(j)} "
                f'are no stable pair. Give {draft.name(j)} "{wanted[0]}".'
            )
