"""Derivatives and substitutions that visit a shared subexpression once, and expand nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, ComplexJet, Convolution, Delta, Image, Jet

STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
NOT_ANALYTIC = (sp.re, sp.im, sp.conjugate, sp.Abs, sp.arg)
_PARTLY_REAL = (
    *(sp.log, sp.asin, sp.acos, sp.asec, sp.acsc, sp.acosh, sp.atanh, sp.acoth, sp.asech),
    *(sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.loggamma, sp.Ci, sp.LambertW),
    *(sp.elliptic_k, sp.elliptic_e, sp.erfinv, sp.erfcinv),
)


def nodes(*expressions: sp.Basic) -> Iterator[sp.Basic]:
    """Every distinct subexpression, in an order that is the same in every run."""
    seen: set[sp.Basic] = set()
    stack = list(expressions[::-1])
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            stack.extend(node.args[::-1])


def jets(*expressions: sp.Basic, test: bool | None = None) -> list[Jet]:
    """The jets in the expressions: all of them, or those of test functions or unknowns."""
    found = (node for node in nodes(*expressions) if isinstance(node, Jet))
    return sorted((jet for jet in found if test in (None, jet.slot.test)), key=lambda j: j.slot)


def convolutions(*expressions: sp.Basic, known: bool | None = None) -> list[Convolution]:
    """All in the expressions; or those of known functions, or of unknowns."""
    found = (node for node in nodes(*expressions) if isinstance(node, Convolution))
    return [node for node in found if known in (None, node.spread.unknown is None)]


def contains(expression: sp.Basic, symbols: Iterable[sp.Basic]) -> bool:
    wanted = set(symbols)
    return any(node in wanted for node in nodes(expression))


def may_be_complex(expression: sp.Basic) -> bool:
    """Whether a function in it may be taken outside the part of the line on which it is real."""
    return any(
        (isinstance(node, _PARTLY_REAL) or (node.is_Pow and not node.exp.is_integer))
        and not node.is_extended_real
        for node in nodes(expression)
    )


def is_complex(*expressions: sp.Basic) -> bool:
    """Whether they hold the imaginary unit, or anything else that is not taken to be real."""
    return any(
        node is sp.I
        or isinstance(node, ComplexJet | sp.hankel1 | sp.hankel2)
        or type(node) is Coefficient
        for node in nodes(*expressions)
    )


def complex_part(function: type[sp.Function], e: sp.Expr, in_complex_problem: bool) -> sp.Expr:
    """re, im, arg or conjugate of `e`. It may be dropped only where that is real throughout."""
    if in_complex_problem and (is_complex(e) or e.has(Image) or may_be_complex(e)):
        return function(e, evaluate=False)
    if function is sp.arg:
        return sp.pi * sp.Heaviside(-e, 0)
    if not may_be_complex(e):
        return sp.S.Zero if function is sp.im else e
    value = function(e)
    return function(e, evaluate=False) if value.has(sp.I) or function is sp.conjugate else value


def delta_of(written: sp.Expr, argument: sp.Expr, coordinates: Sequence[sp.Symbol]) -> sp.Expr:
    """A `Delta` over the slope of its lowered `argument`."""
    held = [x for x in coordinates if contains(argument, [x])]
    if len(held) == len(written.args) == 1 and not jets(argument) and not argument.has(sp.I):
        slope = derivative(argument, held[0])
        if slope != 0 and not contains(slope, held) and not argument.has(sp.Abs, *STEPS):
            position = -at_zero(argument, held) / slope
            return Delta(str(written), coordinates.index(held[0]), position) / sp.Abs(slope)
    raise WeakformError(
        f"{written} is not supported. A point source is a product of deltas, each linear in one "
        "coordinate, as in DiracDelta(x - a) * DiracDelta(y - b); a dipole is the div of one. For "
        "a source on a curve, name it on the mesh and use ds(name) in a weak form. For an impulse "
        "in time, start again with other initial values."
    )


def substitute(expression: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    done = dict(values)

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            arguments = [visit(argument) for argument in node.args]
            changed = any(new is not old for new, old in zip(arguments, node.args))
            done[node] = node.func(*arguments) if changed else node
        return done[node]

    return visit(expression)


def at_zero(expression: sp.Expr, symbols: Iterable[sp.Basic]) -> sp.Expr:
    return substitute(expression, dict.fromkeys(symbols, sp.S.Zero))


def differentiator(rule: Callable[[sp.Symbol], sp.Expr | int]) -> Callable[[sp.Expr], sp.Expr]:
    """The derivation that maps each symbol to `rule(symbol)`.

    The result holds almost everywhere. A caller for whom a jump matters checks for one first.
    """
    done: dict[sp.Expr, sp.Expr] = {}

    def visit(e: sp.Expr) -> sp.Expr:
        if e not in done:
            done[e] = sp.S(rule(e)) if e.is_Symbol else _chain(e, visit) if e.args else sp.S.Zero
        return done[e]

    return visit


def _chain(e: sp.Expr, d: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    if isinstance(e, sp.Piecewise):
        branches = [(d(value), condition) for value, condition in e.args]
        return sp.Piecewise(*branches) if any(v != 0 for v, _ in branches) else sp.S.Zero
    if isinstance(e, sp.Abs | sp.arg) and is_complex(z := e.args[0]):
        relative = d(z) * sp.conjugate(z) / sp.Abs(z) ** 2
        return _real(-sp.I * relative) if e.func is sp.arg else _real(relative) * e
    if isinstance(e, (*STEPS, sp.arg)):
        return sp.S.Zero
    if isinstance(e, sp.re | sp.im | sp.conjugate):
        change = d(e.args[0])
        return e.func(change, evaluate=False) if change != 0 else change
    inner = [(k, change) for k, argument in enumerate(e.args) if (change := d(argument)) != 0]
    return sp.Add(*(_outer_derivative(e, k) * change for k, change in inner))


def _real(e: sp.Expr) -> sp.Expr:
    return sp.re(e, evaluate=False) if e != 0 else e


def _outer_derivative(e: sp.Expr, k: int) -> sp.Expr:
    """The derivative of `e` with respect to its argument k."""
    others = e.args[:k] + e.args[k + 1 :]
    if e.is_Add or isinstance(e, sp.frac):
        return sp.S.One
    if e.is_Mul:
        return sp.Mul(*others)
    if e.is_Pow:
        return e.exp * e.base ** (e.exp - 1) if k == 0 else e * sp.log(e.base)
    if isinstance(e, Convolution) and e.spread.unknown is None:
        return _under_the_integral(e, e.args[k])
    if isinstance(e, Coefficient):
        return e.partial(k - 1)
    if isinstance(e, sp.Abs):
        return sp.sign(e.args[0])
    if isinstance(e, sp.Max | sp.Min):
        gap = e.args[k] - e.func(*others)
        return sp.Heaviside(gap if isinstance(e, sp.Max) else -gap)
    if isinstance(e, sp.Mod):
        return -sp.floor(e.args[0] / e.args[1]) if k else sp.S.One
    try:
        result = e.fdiff(k + 1)
    except (AttributeError, ValueError):
        result = None
    if result is None or result.has(sp.Derivative):
        raise WeakformError(f"The derivative of {e} is not known. Rewrite it in other functions.")
    return result


def _under_the_integral(e: Convolution, along: sp.Symbol) -> sp.Expr:
    function = e.spread.function
    if any(isinstance(n, (sp.Piecewise, *STEPS)) and contains(n, [along]) for n in nodes(function)):
        raise WeakformError(f"{e.written} holds a step, and cannot be differentiated.")
    slope = derivative(function, along)
    spread = e.spread._replace(function=slope)
    return slope if slope == 0 else Convolution.made(spread, e.arguments, e.written)


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Where there is no complex derivative, that along the symbol's own direction, which holds
    the symbol: so no such term passes for a linear one.
    """
    if isinstance(symbol, ComplexJet | Image) and any(
        isinstance(node, NOT_ANALYTIC) and contains(node, [symbol]) for node in nodes(expression)
    ):
        return differentiator(lambda s: symbol * int(s == symbol))(expression) / symbol
    return differentiator(lambda s: int(s == symbol))(expression)
