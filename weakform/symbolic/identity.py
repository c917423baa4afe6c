"""Whether two expressions are the same function. A sample may disprove it; only algebra proves."""

from __future__ import annotations

import itertools
import math
import random
from fractions import Fraction

import sympy as sp

from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import STEPS, nodes, substitute

ROUNDING = 1e-14
"""The relative error that a few dozen operations may leave in a float."""

_DISPROOF = 1e-7
"""Samples that differ by this share of their terms differ by more than cancellation explains."""
_TYPED_DIGITS = 12
"""A float with no more decimal digits was typed, not computed, and stands for that decimal."""
_MOST_TERMS, _HIGHEST_POWER = 1000, 24
"""Past these a proof would take too long, and is given up."""

_CIRCULAR = (
    *(sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc),
    *(sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch),
)
_ANGLE = sp.Dummy()

Sum = dict[sp.Expr, tuple[sp.Expr, sp.Expr]]
"""For each product of factors: its coefficient, and the size of the floats that went into that."""


class _TooLong(Exception):
    pass


def identical(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether they are proven equal, but for the rounding of floats. In doubt, the answer is no."""
    if first == second:
        return True
    terms = [*sp.Add.make_args(first), *(-term for term in sp.Add.make_args(second))]
    for seed in range(3):
        values = [sample(term, seed) for term in terms]
        if _size(sum(values)) > _DISPROOF * sum(map(_size, values)):
            return False
    if sp.Tuple(*terms).has(sp.nan, sp.zoo):
        return False
    try:
        left = _multiplied_out(_added(*map(_as_sum, terms)))
        return not left or not _multiplied_out(_in_exponentials(left))
    except _TooLong:
        return False


def _size(value: complex) -> float:
    """Unlike `abs`, this does not raise an error where it overflows."""
    return abs(value.real) + abs(value.imag)


def sample(expression: sp.Expr, seed: int) -> complex:
    """The value at a pseudo-random point that depends only on the seed and the symbols."""
    done: dict[sp.Expr, complex] = {}

    def visit(e: sp.Expr) -> complex:
        if e not in done:
            done[e] = value(e)
        return done[e]

    def value(e: sp.Expr) -> complex:
        if e.is_Symbol:
            return random.Random(f"{seed} {e._hashable_content()[:2]}").uniform(0.3, 0.9)
        if isinstance(e, sp.Piecewise):
            # A blend of all branches: what holds for it holds whichever branch applies.
            weights = (random.Random(f"{seed} {k}").random() for k in range(len(e.args)))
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
            weights = (1 if isinstance(e, sp.Max | sp.Min) else chance.random() for _ in arguments)
            return 1 + chance.random() * sum(w * a for w, a in zip(weights, arguments)) ** 2
        return complex(e.func(*(a.real if a.imag == 0 else a for a in arguments)))

    try:
        return complex(visit(expression))
    except (ArithmeticError, TypeError, ValueError):
        return complex("nan")


def _fraction(number: sp.Expr) -> sp.Expr | None:
    """The short decimal that a float stands for, if there is one."""
    value = float(number)
    text = f"{value:.{_TYPED_DIGITS}g}"
    return sp.Rational(text) if 0 < abs(value) < math.inf and float(text) == value else None


def _constant(number: sp.Expr) -> Sum:
    exact = number if number.is_Rational else _fraction(number) if number.is_Float else None
    value = number.evalf(20) if exact is None else exact
    return {sp.S.One: (value, abs(value) if exact is None else sp.S.Zero)} if value != 0 else {}


def _rounded(e: sp.Expr) -> sp.Expr:
    """With fractions for floats, so that sin(0.5*x) and sin(x/2) are one factor."""

    def fraction(number: sp.Float) -> sp.Expr:
        value = float(number)
        if not 0 < abs(value) < math.inf:
            return number
        simple = Fraction(value).limit_denominator(10**4)
        near = abs(simple - value) <= ROUNDING * abs(value)
        return sp.Rational(simple) if near else sp.Rational(f"{value:.15g}")

    return substitute(e, {node: fraction(node) for node in nodes(e) if node.is_Float})


def _as_sum(e: sp.Expr) -> Sum:
    """Products are multiplied out. Powers of sums stay whole, since they may cancel as they are."""
    if e.is_Add:
        return _added(*map(_as_sum, e.args))
    if e.is_Mul:
        return _product(*map(_as_sum, e.args))
    if e.is_number and e.is_real and e.is_finite:
        return _constant(e)
    if isinstance(e, sp.exp):
        if (exponent := sp.expand_mul(e.args[0])).is_Add:
            return _product(*(_as_sum(sp.exp(term)) for term in exponent.args))
        if e.is_number:
            return _as_sum(e.evalf(20))
    factor = _rounded(e)
    return {e: (sp.S.One, sp.S.Zero)} if factor == e else _as_sum(factor)


def _added(*sums: Sum) -> Sum:
    total: Sum = {}
    for product, (value, size) in itertools.chain.from_iterable(addend.items() for addend in sums):
        known, known_size = total.get(product, (0, 0))
        total[product] = known + value, known_size + size
    if len(total) > _MOST_TERMS:
        raise _TooLong
    return {key: (value, size) for key, (value, size) in total.items() if not value.is_zero}


def _product(first: Sum, *others: Sum) -> Sum:
    for second in others:
        if len(first) * len(second) > 4 * _MOST_TERMS:
            raise _TooLong
        terms = []
        for (p, (a, a_size)), (q, (b, b_size)) in itertools.product(first.items(), second.items()):
            number, product = (p * q).as_coeff_Mul()
            size = max(a_size * abs(b), abs(a) * b_size)
            terms.append({product: (number * a * b, abs(number) * size)})
        first = _added(*terms)
    return first


def _multiplied_out(total: Sum) -> Sum:
    """What is left of a sum, times its denominators, once no whole power of a sum remains."""
    while True:
        total = {p: (v, size) for p, (v, size) in total.items() if abs(v) > ROUNDING * size}
        powers = [dict(f.as_base_exp() for f in sp.Mul.make_args(product)) for product in total]
        sums = (
            b for exponents in powers for b, n in exponents.items() if b.is_Add and _integer_part(n)
        )
        if (base := max(sums, key=lambda b: (len(list(nodes(b))), str(b)), default=None)) is None:
            return total
        counts = [_integer_part(exponents.get(base, sp.S.Zero)) for exponents in powers]
        lowest, expanded, terms = min(counts), _as_sum(base), []
        for (product, coefficient), count in zip(total.items(), counts):
            if count - lowest > _HIGHEST_POWER:
                raise _TooLong
            rest = sp.Mul(product, sp.Pow(base, -count)) if count else product
            terms.append(_product({rest: coefficient}, *[expanded] * (count - lowest)))
        total = _added(*terms)


def _integer_part(exponent: sp.Expr) -> int:
    return int(sp.floor(exponent)) if exponent.is_Rational else 0


def _in_exponentials(total: Sum) -> Sum:
    """For identities such as sin² + cos² = 1. Unlike `simplify`, this always ends soon."""

    def rewritten(factor: sp.Expr) -> Sum:
        base, power = factor.as_base_exp()
        if isinstance(base, _CIRCULAR):
            argument = sp.expand_mul(base.args[0])
            return _as_sum(base.func(_ANGLE).rewrite(sp.exp).xreplace({_ANGLE: argument}) ** power)
        if isinstance(factor, sp.erfc):
            return _as_sum(1 - sp.erf(*factor.args))
        if isinstance(factor, sp.Function) and not isinstance(factor, sp.Piecewise):
            return _as_sum(factor.func(*map(sp.expand_mul, factor.args)))
        return _as_sum(factor)

    return _added(
        *(
            _product({sp.S.One: coefficient}, *map(rewritten, sp.Mul.make_args(product)))
            for product, coefficient in total.items()
        )
    )
