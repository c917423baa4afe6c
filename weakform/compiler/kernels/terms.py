"""Splitting a weak form into operators, and those into terms, by differentiation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from weakform.compiler.kernels.separation import separated
from weakform.elements.domains import IntegrationDomain, Point
from weakform.errors import WeakformError
from weakform.symbolic.atoms import EXPLICIT, Slot
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, substitute
from weakform.symbolic.kinds.spectrum import by_powers
from weakform.symbolic.model import Integral, Model
from weakform.symbolic.transport import bends, transport_terms
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine, merged

Entries = dict[tuple[Slot, ...], sp.Expr]
"""The coefficient of each product of a test and a trial derivative, or of a test derivative."""


@dataclass(frozen=True)
class Operator:
    """One integral of a matrix, a vector or a number, which a function of time multiplies."""

    role: str
    """mass, stiffness and load where the part is linear, else mass, jacobian and residual."""
    part: str
    """implicit, explicit, convection, correction, eigenvalue or refinement."""
    rank: int
    integral: Integral
    entries: Entries
    linear: bool = True
    factor: sp.Expr = sp.S.One
    power: int = 0
    """That of the eigenvalue, which multiplies it."""

    @property
    def terms(self) -> list[Entries]:
        """The entries, grouped by the orders of their derivatives."""
        groups: dict[tuple[int, ...], Entries] = {}
        if isinstance(self.integral.domain, Point):
            return []  # There is nothing to integrate.
        for slots, coefficient in sorted(self.entries.items(), key=lambda item: item[0]):
            groups.setdefault(tuple(slot.order for slot in slots), {})[slots] = coefficient
        return [groups[orders] for orders in sorted(groups, reverse=True)]


def residual_terms(operator: Operator, operators: Sequence[Operator]) -> list[Entries | None]:
    """For each term of a matrix that is the derivative of a residual, the term of that."""
    place = operator.part, operator.integral.domain
    by_order = {
        next(iter(entries))[0].order: entries
        for other in operators
        if operator.rank == 2 and other.role == "residual"
        for entries in (other.terms if (other.part, other.integral.domain) == place else ())
    }
    tests = (next(iter(entries))[:1] for entries in operator.terms)
    return [by_order.get(slots[0].order) if slots else None for slots in tests]


def differentiated(entries: Entries, test: bool) -> Entries:
    slopes = (
        ((*slots, jet.slot), derivative(coefficient, jet))
        for slots, coefficient in entries.items()
        for jet in jets(coefficient, test=test)
    )
    return {slots: slope for slots, slope in slopes if slope != 0}


def form_operators(model: Model) -> list[Operator]:
    operators, functions = [], model.variables.functions
    for integral in model.integrals:
        entries: Entries = {(): substitute(integral.integrand, {EXPLICIT: sp.S.One})}
        roles = [test for test in (True, False) if functions[test] and not model.solved]
        for test in roles:
            entries = differentiated(entries, test)
        operators.append(Operator("form", "implicit", len(roles), integral, entries))
    return [operator for operator in operators if operator.entries]


def problem_operators(model: Model) -> list[Operator]:
    if model.eigenvalue is not None:
        return _of_eigenproblem(model, model.eigenvalue)
    parts = _parts(model)
    split = {
        part: [(i, *_linearised(i.integrand)) for i in merged(integrals)]
        for part, integrals in parts.items()
    }

    operators: list[Operator] = []
    for part, pieces in split.items():
        affine = all(piece[-1] for piece in pieces)
        for integral, vector, matrix, _ in pieces:
            for role, entries in _roles(vector, matrix, affine, part):
                rank = 1 if role in ("load", "residual") else 2
                operator = Operator(role, part, rank, integral, entries, affine)
                operators += _by_time(operator, model.variables) if affine else [operator]
    return [operator for operator in operators if operator.entries]


def refinement_operators(model: Model, operators: Sequence[Operator]) -> list[Operator]:
    """In a steady linear problem of fourth order: each matrix again, as a product with a state."""
    if not any(map(bends, model.equations)) or model.variables.time is not None:
        return []
    found = []
    for operator in (o for o in operators if o.role == "stiffness" and not o.power):
        entries: Entries = {}
        for (test, trial), factor in operator.entries.items():
            entries[test,] = entries.get((test,), 0) + factor * model.variables.jet(trial)
        found.append(Operator("product", "refinement", 1, operator.integral, entries))
    return found


def _of_eigenproblem(model: Model, eigenvalue: sp.Symbol) -> list[Operator]:
    operators = []
    for integral in model.integrals:
        integrand = substitute(integral.integrand, {EXPLICIT: sp.S.One})
        for power, factor in enumerate(by_powers(integrand, eigenvalue)):
            part, entries = "eigenvalue" if power else "implicit", _linearised(factor)[1]
            operators.append(Operator("stiffness", part, 2, integral, entries, power=power))
    return [operator for operator in operators if operator.entries]


def _linearised(integrand: sp.Expr) -> tuple[Entries, Entries, bool]:
    vector = differentiated({(): integrand}, True)
    matrix = differentiated(vector, False)
    affine = is_affine(sp.Tuple(*vector.values()), jets(integrand, test=False), matrix.values())
    return vector, matrix, affine


def _roles(vector: Entries, matrix: Entries, affine: bool, part: str) -> Iterator[tuple]:
    mass = {(v, replace(u, rate=0)): c for (v, u), c in matrix.items() if u.rate}
    stiffness = {slots: c for slots, c in matrix.items() if not slots[1].rate}
    if mass and part == "explicit":
        raise WeakformError("A derivative in time cannot be marked as explicit.")
    yield "mass", mass
    if affine:
        load = {slots: -at_zero(c, jets(c)) for slots, c in vector.items()}
        yield "stiffness", stiffness
        yield "load", {slots: c for slots, c in load.items() if c != 0}
    else:
        yield "jacobian", stiffness
        yield "residual", vector


def _parts(model: Model) -> dict[str, list[Integral]]:
    """The integrals that each way of stepping in time treats differently."""
    parts: dict[str, list[Integral]] = {"implicit": [], "explicit": []}
    steady = model.variables.time is None
    for integral in model.integrals:
        marked = derivative(integral.integrand, EXPLICIT)
        if contains(marked, [EXPLICIT]):
            raise WeakformError("explicit() must mark a whole term of the equation, and only once.")
        unmarked = at_zero(integral.integrand, [EXPLICIT])
        parts["implicit"].append(replace(integral, integrand=unmarked))
        parts["implicit" if steady else "explicit"].append(replace(integral, integrand=marked))
    if not steady:
        parts |= transport_terms(parts["implicit"], model.variables)
    return parts


def moves(domain: IntegrationDomain, variables: Variables) -> bool:
    return isinstance(domain, Point) and contains(sp.Tuple(*domain.place), [variables.time])


def _by_time(operator: Operator, variables: Variables) -> list[Operator]:
    """Take functions of time out of the integral, so that what remains is assembled once."""
    if variables.time is None or moves(operator.integral.domain, variables):
        return [operator]
    groups: dict[sp.Expr | None, Entries] = {}
    for slots, coefficient in operator.entries.items():
        for factor, rest in separated(coefficient, variables).items():
            groups.setdefault(factor, {})[slots] = rest
    if len(groups) > (12 if operator.rank == 1 else 4):
        return [operator]
    return [
        replace(operator, entries=entries, factor=sp.S.One if factor is None else factor)
        for factor, entries in groups.items()
    ]
