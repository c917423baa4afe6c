"""The real and imaginary parts of an expression. A shared subexpression is visited once."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import jets, nodes

Pair = tuple[sp.Expr, sp.Expr]
ZERO = sp.S.Zero

_ENTIRE: dict[type, Callable[[sp.Expr, sp.Expr], Pair]] = {
    sp.exp: lambda a, b: (sp.exp(a) * sp.cos(b), sp.exp(a) * sp.sin(b)),
    sp.sin: lambda a, b: (sp.sin(a) * sp.cosh(b), sp.cos(a) * sp.sinh(b)),
    sp.cos: lambda a, b: (sp.cos(a) * sp.cosh(b), -sp.sin(a) * sp.sinh(b)),
    sp.sinh: lambda a, b: (sp.sinh(a) * sp.cos(b), sp.cosh(a) * sp.sin(b)),
    sp.cosh: lambda a, b: (sp.cosh(a) * sp.cos(b), sp.sinh(a) * sp.sin(b)),
}
_RATIOS: dict[type, tuple[type | None, type]] = {
    **{sp.tan: (sp.sin, sp.cos), sp.cot: (sp.cos, sp.sin), sp.sec: (None, sp.cos)},
    **{sp.tanh: (sp.sinh, sp.cosh), sp.coth: (sp.cosh, sp.sinh), sp.sech: (None, sp.cosh)},
    **{sp.csc: (None, sp.sin), sp.csch: (None, sp.sinh)},
}
_REAL_VALUED = (sp.re, sp.im, sp.Abs, sp.arg)
_TAKE_COMPLEX = (sp.Add, sp.Mul, sp.Pow, sp.log, sp.conjugate, *_REAL_VALUED, *_ENTIRE, *_RATIOS)


def times(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    return a * c - b * d, a * d + b * c


def _power(z: Pair, n: int) -> Pair:
    if n < 0:
        square = z[0] ** 2 + z[1] ** 2
        return _power((z[0] / square, -z[1] / square), -n)
    if n < 2:
        return z if n else (sp.S.One, ZERO)
    a, b = _power(z, n // 2)
    return times((a**2 - b**2, 2 * a * b), _power(z, n % 2))


def _modulus(z: Pair, power: sp.Expr) -> sp.Expr:
    square = z[0] ** 2 + z[1] ** 2
    value = sp.Pow(square, power / 2)
    if power.is_number and 0 < power < 2 and jets(square):
        # The derivative is 0/0 at rest, where Newton's method starts.
        return sp.Piecewise((value, sp.Gt(square, 0, evaluate=False)), (0, True))
    return value


def _logarithm(z: Pair) -> Pair:
    return sp.log(z[0] ** 2 + z[1] ** 2) / 2, sp.atan2(z[1], z[0])


class Splitter:
    """`leaf` gives the parts of a symbol or a coefficient, or None to keep it as a real one.

    A root of a real base is imaginary where that is negative, unless `nonnegative` rules it out.
    """

    def __init__(
        self,
        leaf: Callable[[sp.Expr], Pair | None] = lambda e: None,
        nonnegative: Callable[[sp.Expr], object] = lambda e: True,
    ) -> None:
        self.leaf, self.nonnegative = leaf, nonnegative
        self._done: dict[tuple[sp.Basic, bool], Pair] = {}

    def __call__(self, e: sp.Basic, real: bool = False) -> Pair:
        """If the expression has to be `real`, its roots are taken to be so."""
        if (e, real) not in self._done:
            self._done[e, real] = self._split(e, real)
        return self._done[e, real]

    def real(self, e: sp.Basic, within: sp.Basic) -> sp.Basic:
        value, imaginary = self(e, True)
        if imaginary != 0:
            raise WeakformError(
                f"{within} needs a real argument, and {e} is complex. Take its Abs, re or im; or "
                'declare a real unknown as sp.Function("T", real=True).'
            )
        return value

    def _split(self, e: sp.Basic, real: bool) -> Pair:
        if e is sp.I:
            return ZERO, sp.S.One
        if isinstance(e, Coefficient) or not e.args:
            return self.leaf(e) or (e, ZERO)
        if isinstance(e, sp.Piecewise):
            branches = [(self(value, real), self.real(when, when)) for value, when in e.args]
            return _piecewise(branches, 0), _piecewise(branches, 1)
        if isinstance(e, sp.hankel1 | sp.hankel2):
            given = [self.real(argument, e) for argument in e.args]
            return sp.besselj(*given), sp.bessely(*given) * (1 if e.func is sp.hankel1 else -1)
        if not issubclass(e.func, _TAKE_COMPLEX):
            return _rebuilt(e, [self.real(argument, e) for argument in e.args]), ZERO
        of_modulus = e.is_Pow and isinstance(e.base, sp.Abs) and self(e.exp, real)[1] == 0
        if of_modulus and (z := self(e.base.args[0]))[1] != 0:
            return _modulus(z, self(e.exp, real)[0]), ZERO
        pairs = [self(argument, real and not isinstance(e, _REAL_VALUED)) for argument in e.args]
        if isinstance(e, (sp.conjugate, *_REAL_VALUED)):
            return _not_analytic(e, *pairs[0])
        if e.is_Pow:
            return self._raised(e, pairs[0], pairs[1], real)
        if all(imaginary == 0 for _, imaginary in pairs):
            return _rebuilt(e, [value for value, _ in pairs]), ZERO
        if e.is_Add:
            return sp.Add(*(a for a, _ in pairs)), sp.Add(*(b for _, b in pairs))
        if e.is_Mul:
            return _product(pairs)
        if e.func in _RATIOS:
            top, bottom = (_ENTIRE[f](*pairs[0]) if f else (1, 0) for f in _RATIOS[e.func])
            return times(top, _power(bottom, -1))
        return _logarithm(pairs[0]) if e.func is sp.log else _ENTIRE[e.func](*pairs[0])

    def _raised(self, e: sp.Pow, z: Pair, power: Pair, real: bool) -> Pair:
        (base, imaginary), n = z, power[0]
        if power[1] != 0:
            return _ENTIRE[sp.exp](*times(power, _logarithm(z)))
        if imaginary != 0 and n.is_Integer:
            return _power(z, int(n))
        if imaginary != 0:
            size, angle = _modulus(z, n), n * sp.atan2(imaginary, base)
            return size * sp.cos(angle), size * sp.sin(angle)
        if real or n.is_integer or base.is_nonnegative or self.nonnegative(e.base):
            return _rebuilt(e, [base, n]), ZERO
        turned = sp.cos(sp.pi * n) * (-base) ** n, sp.sin(sp.pi * n) * (-base) ** n
        branches = [((base**n, ZERO), base >= 0), (turned, sp.true)]
        return _piecewise(branches, 0), _piecewise(branches, 1)


def _product(pairs: list[Pair]) -> Pair:
    """Real factors stay in front, and z times its conjugate is seen to be real."""
    factor, others = sp.Mul(*(a for a, b in pairs if b == 0)), list[Pair]()
    for a, b in (pair for pair in pairs if pair[1] != 0):
        if (a, -b) in others:
            others.remove((a, -b))
            factor *= a**2 + b**2
        else:
            others.append((a, b))
    a, b = reduce(times, others, (sp.S.One, ZERO))
    return factor * a, factor * b


def _rebuilt(e: sp.Basic, arguments: list[sp.Basic]) -> sp.Basic:
    return e if tuple(arguments) == e.args else e.func(*arguments)


def _piecewise(branches: list[tuple[Pair, sp.Basic]], k: int) -> sp.Expr:
    if all(pair[k] == 0 for pair, _ in branches):
        return ZERO
    return sp.Piecewise(*((pair[k], when) for pair, when in branches))


def _not_analytic(e: sp.Basic, a: sp.Expr, b: sp.Expr) -> Pair:
    if isinstance(e, sp.conjugate):
        return a, -b
    if isinstance(e, sp.Abs):
        return sp.Abs(a) if b == 0 else _modulus((a, b), sp.S.One), ZERO
    if isinstance(e, sp.arg):
        return sp.pi * sp.Heaviside(-a, 0) if b == 0 else sp.atan2(b, a), ZERO
    return a if isinstance(e, sp.re) else b, ZERO


def must_be_real(*expressions: sp.Basic) -> set[str]:
    """The coefficients that stand where only a real value has a meaning, as in Max(k, 0)."""
    seen: set[sp.Basic] = set()

    def visit(e: sp.Basic) -> None:
        if e not in seen and not isinstance(e, _REAL_VALUED):
            seen.add(e)
            for argument in e.args:
                visit(argument)

    holders = (*_TAKE_COMPLEX, Coefficient, sp.Piecewise, sp.Tuple)
    for node in (node for node in nodes(*expressions) if not isinstance(node, holders)):
        for argument in node.args:
            visit(argument)
    return {node.label for node in seen if isinstance(node, Coefficient)}


def expression_parts(value: sp.Basic) -> tuple[sp.Basic, sp.Basic]:
    """Of a user's expression or Lambda, whose symbols are real."""
    if isinstance(value, sp.Lambda):
        real, imaginary = expression_parts(value.expr)
        return sp.Lambda(value.signature, real), sp.Lambda(value.signature, imaginary)
    if not value.has(sp.I, sp.hankel1, sp.hankel2):
        return value, ZERO
    return Splitter()(value[0] if value.is_Matrix and len(value) == 1 else value.doit())
