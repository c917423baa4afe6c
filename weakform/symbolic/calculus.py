"""Derivatives and substitutions that visit a shared subexpression once, and expand nothing."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Jet

STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)


def nodes(*expressions: sp.Basic) -> Iterator[Any]:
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


def contains(expression: sp.Basic, symbols: Any) -> bool:
    wanted = set(symbols)
    return any(node in wanted for node in nodes(expression))


def substitute(expression: Any, values: Mapping[Any, Any]) -> Any:
    done = dict(values)

    def visit(node: Any) -> Any:
        if node not in done:
            arguments = [visit(argument) for argument in node.args]
            changed = any(new is not old for new, old in zip(arguments, node.args))
            done[node] = node.func(*arguments) if changed else node
        return done[node]

    return visit(expression)


def at_zero(expression: sp.Expr, symbols: Any) -> sp.Expr:
    return substitute(expression, dict.fromkeys(symbols, sp.S.Zero))


def differentiator(rule: Callable[[sp.Symbol], Any]) -> Callable[[sp.Expr], sp.Expr]:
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
    if isinstance(e, (*STEPS, sp.im)):
        return sp.S.Zero
    inner = [(k, change) for k, argument in enumerate(e.args) if (change := d(argument)) != 0]
    return sp.Add(*(_outer(e, k) * change for k, change in inner))


def _outer(e: sp.Expr, k: int) -> sp.Expr:
    """The derivative of `e` with respect to its argument k."""
    others = e.args[:k] + e.args[k + 1 :]
    if e.is_Add or isinstance(e, sp.re):
        return sp.S.One
    if e.is_Mul:
        return sp.Mul(*others)
    if e.is_Pow:
        return e.exp * e.base ** (e.exp - 1) if k == 0 else e * sp.log(e.base)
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
        result = sp.Derivative(e)
    if result.has(sp.Derivative):
        raise WeakformError(f"The derivative of {e} is not known. Rewrite it in other functions.")
    return result


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return differentiator(lambda s: int(s == symbol))(expression)


def sample(expression: sp.Expr, seed: int) -> complex:
    """The value at a pseudo-random point that depends only on the seed and the symbols."""
    done: dict[Any, Any] = {}

    def visit(e: Any) -> Any:
        if e not in done:
            done[e] = value(e)
        return done[e]

    def value(e: Any) -> Any:
        if e.is_Symbol:
            return random.Random(f"{seed} {e._hashable_content()[:2]}").uniform(0.3, 0.9)
        if isinstance(e, sp.Piecewise):
            # A blend of all branches: what holds for it holds whichever branch applies.
            weights = (random.Random(f"{seed} {condition}").random() for _, condition in e.args)
            return sum(weight * visit(branch) for weight, (branch, _) in zip(weights, e.args))
        if not e.args:
            return complex(e)
        arguments = [visit(argument) for argument in e.args]
        if e.is_Add:
            return sum(arguments)
        if e.is_Mul:
            return math.prod(arguments)
        if e.is_Pow:
            return complex(arguments[0]) ** arguments[1]
        if isinstance(e, (Coefficient, sp.Max, sp.Min, sp.Mod, *STEPS)):
            # Also a generic function, for the same reason; the name picks which.
            chance = random.Random(f"{seed} {type(e).__name__}")
            return 1 + sum(chance.random() * argument for argument in arguments) ** 2
        return complex(e.func(*(a.real if a.imag == 0 else a for a in arguments)))

    try:
        return complex(visit(expression))
    except (ArithmeticError, TypeError, ValueError):
        return complex("nan")


def identical(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether two expressions are the same function. In doubt, the answer is no."""
    if first == second:
        return True
    terms = [*sp.Add.make_args(first), *(-term for term in sp.Add.make_args(second))]
    for seed in range(3):
        values = [sample(term, seed) for term in terms]
        # A term that is far smaller than the others must cancel too, so the test is strict.
        if not abs(sum(values)) <= 1e-13 * sum(map(abs, values)):
            return False
    return True
