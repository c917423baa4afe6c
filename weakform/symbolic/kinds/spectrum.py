"""How an eigenproblem depends on its eigenvalue, and what it must not hold."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from weakform.errors import WeakformError
from weakform.symbolic.calculus import NOT_ANALYTIC, at_zero, contains, derivative, jets, nodes
from weakform.symbolic.identity import identical
from weakform.symbolic.model import Model
from weakform.symbolic.printing import brief
from weakform.symbolic.weak import is_affine

_HIGHEST_POWER = 8


def by_powers(integrand: sp.Expr, eigenvalue: sp.Symbol) -> list[sp.Expr]:
    """The factor of each power of the eigenvalue, from the zeroth on."""
    for node in nodes(integrand):
        power = node.is_Pow and node.exp.is_Integer and node.exp > 0
        if not (node.is_Add or node.is_Mul or power or isinstance(node, sp.Piecewise)):
            inner = node.args[1:] if isinstance(node, ExprCondPair) else node.args
            if contains(sp.Tuple(*inner), [eigenvalue]):
                raise _unsupported(node, eigenvalue)
    factors: list[sp.Expr] = []
    while integrand != 0:
        if len(factors) > _HIGHEST_POWER:
            raise _unsupported(eigenvalue ** len(factors), eigenvalue)
        factors.append(at_zero(integrand, [eigenvalue]) / sp.factorial(len(factors)))
        integrand = derivative(integrand, eigenvalue)
    return factors


def _unsupported(term: sp.Basic, eigenvalue: sp.Symbol) -> WeakformError:
    return WeakformError(
        f"The eigenvalue {eigenvalue} stands in {brief(term)}, which is not supported. The "
        f"equations and conditions must be polynomials in it, of degree {_HIGHEST_POWER} at most. "
        "Multiply a denominator through, or take a function of it as the eigenvalue."
    )


def check_written(written: Sequence[sp.Expr], eigenvalue: object) -> None:
    """Before lowering, which takes every symbol to be real."""
    if not isinstance(eigenvalue, sp.Symbol):
        raise WeakformError(f"eigenvalue= takes a symbol, not {eigenvalue!r}.")
    for node in nodes(*written):
        if isinstance(node, NOT_ANALYTIC) and contains(node, [eigenvalue]):
            raise _unsupported(node, eigenvalue)


def check_eigenproblem(model: Model) -> None:
    variables, eigenvalue = model.variables, model.eigenvalue
    assert eigenvalue is not None
    if variables.time is not None or any(e is not None for e in (*model.lower, *model.upper)):
        raise WeakformError("An eigenproblem takes no time= and no obstacle.")
    if eigenvalue not in variables.parameters or eigenvalue.name in model.defaults:
        raise WeakformError(
            f"The eigenvalue {eigenvalue} must be a symbol of its own, with no value."
        )
    for condition in (c for c in model.conditions if c.value is not None and c.value != 0):
        raise WeakformError(f"In an eigenproblem a value must be zero, unlike {condition.text}.")
    for tie in (tie for tie in model.ties if contains(tie.residual, [eigenvalue])):
        raise WeakformError(
            f"The eigenvalue {eigenvalue} stands in {tie.text}, which is not supported. It may "
            "stand in the equation, and in conditions on the flux."
        )
    for tie in (tie for tie in model.ties if not identical(tie.offset, sp.S.Zero)):
        raise WeakformError(f"In an eigenproblem each term holds the unknown, unlike {tie.text}.")
    degree = 0
    for integral in model.integrals:
        if contains(sp.Tuple(*getattr(integral.domain, "place", ())), [eigenvalue]):
            raise _unsupported(sp.Symbol(f"the point {integral.domain}"), eigenvalue)
        degree = max(degree, len(by_powers(integral.integrand, eigenvalue)) - 1)
        for test in jets(integral.integrand, test=True):
            _check_homogeneous(derivative(integral.integrand, test), model)
    if not degree:
        raise WeakformError(f"The eigenvalue {eigenvalue} is missing from the equations.")


def _check_homogeneous(e: sp.Expr, model: Model) -> None:
    for term in sp.Add.make_args(e):
        if not is_affine(term, jets(term), [derivative(term, jet) for jet in jets(term)]):
            raise WeakformError(
                f"An eigenproblem must be linear in its unknown, unlike {brief(term)}. For "
                f"another, list {model.eigenvalue} among the unknowns, add an equation that "
                "normalises, such as sp.Eq(u**2 * dx, 1), and give solve a guess."
            )
    if not identical(source := at_zero(e, jets(e)), sp.S.Zero):
        raise WeakformError(
            f"In an eigenproblem each term holds the unknown, unlike {brief(source)}. Leave out "
            "sources and loads."
        )
