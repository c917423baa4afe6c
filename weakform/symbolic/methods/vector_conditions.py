"""Conditions on a vector in H(div) or H(curl): its normal or tangential part, or its flux."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from weakform.elements.domains import Facets
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Image, Jet, Measure, Parts
from weakform.symbolic.boundary import Stated
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes, substitute
from weakform.symbolic.methods.draft import Draft, dot, slopes_in
from weakform.symbolic.methods.vector_equations import Vector
from weakform.symbolic.model import Condition
from weakform.symbolic.sides import alike, plainly, require_inner
from weakform.symbolic.variables import quoting
from weakform.symbolic.weak import is_affine


def apply(draft: Draft, vectors: Sequence[Vector], stated: Sequence[Stated]) -> list[Stated]:
    """Returns the conditions that are about other unknowns. A weak form has no `equations`."""
    others, groups = [], dict[tuple[Vector, Parts], list[tuple[Stated, sp.Expr]]]()
    for condition in stated:
        with quoting(condition, "the condition"):
            residual = condition.lowered(draft.variables)
            owner = next((vector for vector in vectors if _concerns(vector, residual)), None)
            if owner is None or residual.has(Measure):
                others.append(condition)
                continue
            require_inner(residual, Facets())
            if residual.has(Image):
                raise WeakformError(
                    f"periodic conditions are not supported with {owner.element.name}."
                )
        residual = substitute(residual, owner.solved)
        groups.setdefault((owner, condition.parts), []).append((condition, residual))
    for (vector, parts), group in groups.items():
        text = " and ".join(str(condition) for condition, _ in group)
        with quoting(text, "the condition"):
            _apply(vector, parts, [residual for _, residual in group], text)
    for vector in vectors if draft.equations else ():
        tests = [draft.test(k) for k in vector.components]
        if not vector.potentials:
            fluxes = (draft.outward(equation.flux) for equation in vector.equations)
            draft.natural.append((-dot(fluxes, tests), draft.governed(vector.first)))
        elif () not in draft.governed(vector.first):
            text = f"no flux of {vector.name} through the rest of the boundary"
            draft.conditions += [Condition((), k, sp.S.Zero, text, True) for k in vector.components]
    return others


def _keys(vector: Vector) -> list[Jet]:
    """What a condition on the flux of its equation must give."""
    if not vector.draft.equations:
        return []
    held = jets(*vector.strengths)
    shared = (j for j in held if j.slot.component not in vector.components)
    rough = [j for j in shared if vector.draft.jumps(j.slot.component) or _is_vector(vector, j)]
    return slopes_in(*held) or rough


def _is_vector(vector: Vector, jet: Jet) -> bool:
    return bool(vector.draft.elements[jet.slot.component].value_shape)


def _concerns(vector: Vector, residual: sp.Expr) -> bool:
    images = [node.key[0] for node in nodes(residual) if isinstance(node, Image)]
    keys = {jet.slot.component for jet in _keys(vector)}
    held = {*images, *(jet.slot.component for jet in jets(residual))}
    top = {jet.slot.component for jet in slopes_in(residual)} or held
    return bool(top) and top <= {*vector.components, *keys}


def _apply(vector: Vector, parts: Parts, residuals: list[sp.Expr], text: str) -> None:
    draft, keys = vector.draft, _keys(vector)
    values: Sequence[sp.Expr | None] = [None] * len(vector.components)
    if contains(sp.Tuple(*residuals), keys):
        fluxes = [draft.outward(equation.flux) for equation in vector.equations]
        whole = len(vector.signs) > 1
        given = fluxes if whole else vector.strengths
        found = [_eliminated(vector, *pair, keys) for pair in zip(given, residuals)]
        if len(residuals) != len(given):
            raise _unsuited(vector)
        found = found if whole else list(map(draft.outward, vector.flux_of(found)))
        draft.on_boundary(parts, -dot(found, map(draft.test, vector.components)))
    else:
        values = _essential(vector, residuals)
    draft.conditions += [Condition(parts, k, v, text) for k, v in zip(vector.components, values)]


def _eliminated(vector: Vector, flux: sp.Expr, condition: sp.Expr, keys: Sequence[Jet]) -> sp.Expr:
    """The flux less that multiple of the condition which takes the keys out of it."""
    variables = vector.draft.variables
    pairs = [(derivative(flux, key), derivative(condition, key)) for key in keys]
    top, bottom = next((p for p in pairs if not alike(p[1], 0, variables)), (0, sp.S.Zero))
    proportional = all(alike(a * bottom, b * top, variables) for a, b in pairs)
    if bottom == 0 or not proportional or set(slopes_in(condition)) - set(keys):
        raise _unsuited(vector)
    factor = (
        sp.cancel(top / bottom) if not sp.Tuple(top, bottom).has(sp.Piecewise) else top / bottom
    )
    if contains(factor, keys):
        if len(keys) > 1 or not is_affine(condition, keys, [bottom]):
            raise _unsuited(vector)
        return substitute(flux, {keys[0]: -at_zero(condition, keys) / bottom})
    return at_zero(flux - factor * condition, keys)


def _essential(vector: Vector, residuals: Sequence[sp.Expr]) -> list[sp.Expr]:
    """A vector whose normal or tangential part is that which the conditions ask for."""
    variables, whole = vector.draft.variables, sp.Tuple(*residuals)
    rows = [[derivative(residual, value) for value in vector.values] for residual in residuals]
    entries = itertools.chain(*rows)
    if set(jets(whole)) - set(vector.values) or not is_affine(whole, vector.values, entries):
        raise _unsuited(vector)
    columns, normal = list(zip(*rows)), variables.normal
    size = sp.Add(*(dot(column, column) for column in columns))
    size /= 1 if vector.normal else variables.dim - 1
    for (a, first), (b, second) in itertools.combinations_with_replacement(enumerate(columns), 2):
        share = normal[a] * normal[b] if vector.normal else int(a == b) - normal[a] * normal[b]
        if not alike(dot(first, second), size * share, variables):
            raise _unsuited(vector)
    data = [-at_zero(residual, vector.values) for residual in residuals]
    size = plainly(size, variables)
    return [dot(column, data) / size for column in columns]


def _unsuited(vector: Vector) -> WeakformError:
    w, dim = vector.name, len(vector.components)
    if vector.normal:
        part, flux = f"normal part, sp.Eq({w}.dot(n), g)", "the potential, or for the divergence"
    elif dim == 2:
        part, flux = f"tangential part, sp.Eq({w}[0]*n[1] - {w}[1]*n[0], g)", f"curl({w})"
    else:
        part, flux = f"tangential part, sp.Eq({w}.cross(n), g)", f"curl({w}).cross(n)"
    natural = f" Or it takes one condition for {flux}." * bool(vector.draft.equations)
    return WeakformError(
        f"{vector.element.name} cannot take this. With n = omega.normal, it takes the {part}."
        f"{natural} Write it so on a straight side too. Only an equation that holds the whole "
        'gradient can have all components fixed, with an element such as "P2".'
    )
