"""The derivatives of an expression by all that it holds, and where they may fail to exist."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Jet, Marker
from weakform.symbolic.calculus import contains, derivative, jets, nodes, substitute
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import fronts, possible_jump, switches
from weakform.symbolic.variables import Variables

_STRICT = {sp.Le: sp.Lt, sp.Ge: sp.Gt}
_LOOSE = {strict: loose for loose, strict in _STRICT.items()}


@dataclass(frozen=True)
class Slope:
    """That of an expression by a parameter, a coefficient or a jet."""

    by: sp.Expr
    value: sp.Expr | None = None
    """None if it is not wanted, or is `lacking`."""
    lacking: str = ""
    gap: sp.Expr | None = None
    """Between its values from the two sides of a kink. It is zero off the kink."""
    fronts: tuple[sp.Expr, ...] = ()
    """They change sign where the expression jumps."""
    rough: str = ""
    """The part that has that kink or jump."""


def slopes(
    expression: sp.Expr, variables: Variables, by_state: bool, real: Container[sp.Expr] | None
) -> Iterator[Slope]:
    """Of the fronts, only `real` ones count: the generator adds switches that do not jump."""
    for by, symbol, plain, back in _independent(expression, variables):
        found = _fronts(plain, symbol, variables) if real is None or real else []
        moving = tuple(f for f in (substitute(e, back) for e in found) if real is None or f in real)
        kinks, step = switches(plain, [symbol]), possible_jump(plain, [symbol]) if moving else None
        rough = brief(substitute([*[step] * (step is not None), *kinks, symbol][0], back))
        if isinstance(by, Jet) and not by_state:
            yield from [Slope(by, fronts=moving, rough=rough)] * bool(moving)
            continue
        try:
            value = _at_zero_powers(derivative(plain, symbol))
        except WeakformError as error:
            yield Slope(by, lacking=str(error).partition(". ")[0].replace("The", "the", 1))
            continue
        gap = _sided(value, symbol, 1) - _sided(value, symbol, 0) if kinks else sp.S.Zero
        gap = substitute(gap, back) if gap != 0 else None
        yield Slope(by, substitute(value, back), "", gap, moving, rough)


def jumps_of(expressions: Sequence[sp.Expr], variables: Variables) -> frozenset[sp.Expr]:
    """The fronts at which they jump as a parameter, a coefficient or the state changes."""
    return frozenset(
        substitute(front, back)
        for expression in expressions
        for _, symbol, plain, back in _independent(expression, variables)
        for front in _fronts(plain, symbol, variables)
    )


def _independent(
    expression: sp.Expr, variables: Variables
) -> Iterator[tuple[sp.Expr, sp.Symbol, sp.Expr, dict[sp.Basic, sp.Basic]]]:
    """What it depends on; a symbol for that, the expression in it, and the way back."""
    found = list(nodes(expression))
    for symbol in (*(p for p in variables.parameters if p in found), *jets(expression, test=False)):
        yield symbol, symbol, expression, {}
    for node in (node for node in found if isinstance(node, Coefficient)):
        symbol = Marker(node.label, "sample")
        yield node, symbol, substitute(expression, {node: symbol}), {symbol: node}


def _fronts(expression: sp.Expr, symbol: sp.Symbol, variables: Variables) -> list[sp.Expr]:
    if possible_jump(expression, [symbol]) is not None:
        return fronts(expression, [symbol])
    # A branch for one value of a parameter does not tell the slope there.
    equalities = (node for node in nodes(expression) if isinstance(node, sp.Eq | sp.Ne))
    return [
        node.lhs - node.rhs
        for node in equalities
        if contains(node, [symbol]) and node.free_symbols <= set(variables.parameters)
    ]


def _at_zero_powers(slope: sp.Expr) -> sp.Expr:
    """The slope of b**p by p is b**p log(b), whose limit at b = 0 is zero."""
    bases = {node.base for node in nodes(slope) if node.is_Pow and not node.exp.is_number}
    logarithms = (n for n in nodes(slope) if isinstance(n, sp.log) and n.args[0] in bases)
    safe = {
        n: sp.log(sp.Piecewise((1, sp.Eq(n.args[0], 0)), (n.args[0], True))) for n in logarithms
    }
    return substitute(slope, safe)


def _sided(slope: sp.Expr, symbol: sp.Symbol, side: int) -> sp.Expr:
    """With each switch that the symbol moves put to one side, where it is undecided."""
    decided: dict[sp.Basic, sp.Basic] = {}
    for node in (node for node in nodes(slope) if node.args and contains(node, [symbol])):
        if isinstance(node, sp.Heaviside | sp.sign):
            step = sp.Heaviside(node.args[0], side)
            decided[node] = step if isinstance(node, sp.Heaviside) else 2 * step - 1
        elif node.func in (relations := _LOOSE if side else _STRICT):
            decided[node] = relations[node.func](*node.args)
    return substitute(slope, decided)
