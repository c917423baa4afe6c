"""Keeping the parts of an expression in the range of doubles wherever the whole of it is.

SymPy turns exp((x - 1) / 0.001) into 5e-435 * exp(1000 x), and cosh(x / e) / cosh(1 / e) is a ratio
of two overflows as it stands. Where such factors meet, each is written as m * exp(s), and the
exponents s are added up before anything is raised to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from weakform.symbolic.atoms import Jet
from weakform.symbolic.calculus import nodes, substitute

_EXTREME = 1e30
"""Ten factors no larger than this, and no smaller than its inverse, multiply to a double."""
_HIGH_POWER = 16
"""A higher power of an ordinary number may be extreme."""
_STEEP = 30
"""This number in an exponent takes it out of range in twenty units; its inverse, in large ones."""
_LOG_OF_ZERO = sp.Float(-1e30)
"""Finite, so that the difference of two is a number."""
_ERFC_TAIL = 25
"""erfc underflows a little beyond this, where eight terms of its series are exact to rounding."""
_STIRLING = 60
"""From here on, three terms of Stirling's series are exact to rounding."""

_HYPERBOLIC = (sp.sinh, sp.cosh, sp.sech, sp.csch)
_EXPONENTIAL = (sp.exp, sp.erfc, sp.besseli, sp.besselk, sp.gamma, *_HYPERBOLIC)
_GATES = (sp.Heaviside, sp.Piecewise, sp.Max, sp.Min, sp.sign)

# SymPy does not know these, so it pulls nothing out of them. Programs call them by their names.
_exp, _log, _abs, _sign, _max, _tanh, _where, _equal, _less, _ive, _kve = map(
    sp.Function,
    ("exp", "log", "Abs", "sign", "Max", "tanh", "where", "equal", "less", "ive", "kve"),
)


class Scaled(NamedTuple):
    """mantissa * exp(exponent)."""

    mantissa: sp.Expr
    exponent: sp.Expr = sp.S.Zero

    @property
    def value(self) -> sp.Expr:
        exponent = self.guarded if self.mantissa.has(*_GATES) else self.exponent
        return self.mantissa * _exp(exponent) if self.exponent != 0 else self.mantissa

    @property
    def guarded(self) -> sp.Expr:
        """The exponent, or a very low one where the mantissa vanishes."""
        if self.mantissa.is_number or self.exponent == 0:
            return self.exponent if self.mantissa != 0 else _LOG_OF_ZERO
        return _where(_equal(self.mantissa, 0), _LOG_OF_ZERO, self.exponent)


def is_extreme(e: sp.Basic) -> bool:
    return bool(e.is_Number and e.is_finite and e != 0 and not 1 / _EXTREME < abs(e) < _EXTREME)


def _is_beyond(e: sp.Basic) -> bool:
    """Whether a number is so extreme that even low powers beside it leave the range."""
    return is_extreme(e) and not _EXTREME**-8 < abs(e) < _EXTREME**8


def _growth(e: sp.Basic) -> sp.Expr | None:
    """What makes the node itself grow or decay exponentially, if anything does."""
    if isinstance(e, _EXPONENTIAL):
        return e.args[-1]
    if e.is_Pow and not e.exp.is_Number:
        return e.exp
    return e.exp if e.is_Pow and abs(e.exp) > _HIGH_POWER else None


def grows(expression: sp.Expr) -> bool:
    return any(_growth(node) is not None for node in nodes(expression))


def is_steep(expression: sp.Expr, variables: Sequence[sp.Symbol], rising: bool = True) -> bool:
    """Whether an exponential in the expression may overflow for moderate values of `variables`.

    Unless only `rising` ones count, also whether one may underflow.
    """
    for node in nodes(expression):
        if (growth := _growth(node)) is None:
            continue
        found = [n for n in nodes(growth) if not (n.args or n in variables or isinstance(n, Jet))]
        scaled = any(not n.is_number or not 1 / _STEEP < abs(n) < _STEEP for n in found)
        if scaled or not isinstance(node, (sp.exp, *_HYPERBOLIC)):
            nonzero = {
                symbol: sp.Dummy(real=True, nonzero=True) for symbol in found if symbol.is_Symbol
            }
            falling = rising and isinstance(node, sp.exp)
            if not (falling and substitute(growth, nonzero).is_nonpositive):
                return True
    return False


class InRange:
    """Rewrites expressions. One in which no two extreme factors meet comes back as it was."""

    def __init__(self, variables: Sequence[sp.Symbol | None]) -> None:
        self._variables = variables
        self._plain: dict[sp.Basic, sp.Basic] = {}
        self._scaled: dict[sp.Basic, Scaled] = {}
        self._wide: dict[sp.Basic, bool] = {}

    def __call__(self, e: sp.Basic) -> sp.Basic:
        if e not in self._plain:
            self._plain[e] = self._rewritten(e)
        return self._plain[e]

    def _rewritten(self, e: sp.Basic) -> sp.Basic:
        if not e.args:
            return e
        if self._balances(e):
            return self.scaled(e).value
        if isinstance(e, sp.log) and self.is_wide(e.args[0]):
            mantissa, exponent = self.scaled(e.args[0])
            return exponent if mantissa == 1 else _log(mantissa) + exponent
        if e.is_Relational and all(map(self.is_wide, e.args)):
            return e.func(self.scaled(e.lhs - e.rhs).mantissa, 0, evaluate=False)
        arguments = [self(argument) for argument in e.args]
        if all(new is old for new, old in zip(arguments, e.args)):
            return e
        if isinstance(e, sp.Function | sp.Max | sp.Min | sp.Rel):
            return e.func(*arguments, evaluate=False)
        return e.func(*arguments)

    def _balances(self, e: sp.Basic) -> bool:
        """Whether the node may be of ordinary size where a part of it is not."""
        if e.is_Pow:
            return bool(e.exp.is_Number and abs(e.exp) < 1) and self._is_severe(e.base)
        if not e.is_Mul:
            return False
        if _is_beyond(e.args[0]) and any(factor.is_Pow for factor in e.args):
            return True
        wide = [factor for factor in e.args if self.is_wide(factor)]
        gated = any(isinstance(f, _GATES) for f in e.args if f not in wide)
        if gated and any(map(self._is_severe, wide)):
            return True
        if len(wide) < 2:
            return False
        divided = any(factor.is_Pow and factor.exp.is_negative for factor in wide)
        extreme = any(map(is_extreme, nodes(*wide))) or any(f.is_number for f in wide)
        return extreme or sum(map(self._is_severe, wide)) > (0 if divided else 1)

    def _is_severe(self, e: sp.Basic) -> bool:
        """Others, such as exp(x) or cosh(2 x), are left as they are: that reads and runs better."""
        return self.is_wide(e) and (
            any(map(is_extreme, nodes(e))) or is_steep(e, self._variables, rising=False)
        )

    def is_wide(self, e: sp.Basic) -> bool:
        """Whether the value may lie outside the range of doubles."""
        if e not in self._wide:
            self._wide[e] = self._is_wide(e)
        return self._wide[e]

    def _is_wide(self, e: sp.Basic) -> bool:
        if not e.args:
            return is_extreme(e)
        if _growth(e) is not None:
            return not e.is_number or is_extreme(e.evalf())
        if isinstance(e, sp.Piecewise):
            return any(self.is_wide(value) for value, _ in e.args)
        if e.is_Pow or isinstance(e, sp.Abs):
            return self.is_wide(e.args[0])
        passing = e.is_Add or e.is_Mul or isinstance(e, sp.Max | sp.Min)
        return passing and any(map(self.is_wide, e.args))

    def scaled(self, e: sp.Basic) -> Scaled:
        if e not in self._scaled:
            self._scaled[e] = self._split(e) if self.is_wide(e) else Scaled(self(e))
        return self._scaled[e]

    def _split(self, e: sp.Basic) -> Scaled:
        if e.is_number and (number := e.evalf(30)).is_Float:
            return Scaled(sp.sign(number), sp.Float(sp.log(abs(number)), 17))
        if e.is_Mul:
            beyond = _is_beyond(e.args[0])
            parts = (
                self._power(f.base, self(f.exp), True) if beyond and f.is_Pow else self.scaled(f)
                for f in e.args
            )
            mantissas, exponents = zip(*parts)
            return Scaled(sp.Mul(*mantissas), sp.Add(*exponents))
        if e.is_Add or isinstance(e, sp.Max | sp.Min):
            return self._aligned(e)
        if e.is_Pow:
            return self._power(e.base, self(e.exp))
        if isinstance(e, sp.Abs):
            mantissa, exponent = self.scaled(e.args[0])
            return Scaled(_abs(mantissa), exponent)
        if isinstance(e, sp.Piecewise):
            branches = [(self.scaled(value), self(condition)) for value, condition in e.args]
            return Scaled(
                *(sp.Piecewise(*((s[k], c) for s, c in branches), evaluate=False) for k in (0, 1))
            )
        return _function(e, *map(self, e.args))

    def _aligned(self, e: sp.Basic) -> Scaled:
        """Terms take the largest of their exponents."""
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for mantissa, exponent in map(self.scaled, e.args):
            groups.setdefault(exponent, []).append(mantissa)
        join = sp.Add if e.is_Add else lambda *parts: e.func(*parts, evaluate=False)
        terms = [Scaled(join(*mantissas), exponent) for exponent, mantissas in groups.items()]
        if len(terms) == 1:
            return terms[0]
        exponents = [term.guarded for term in terms]
        top = _max(*exponents)
        return Scaled(join(*(t.mantissa * _exp(s - top) for t, s in zip(terms, exponents))), top)

    def _power(self, base: sp.Expr, power: sp.Expr, whole: bool = False) -> Scaled:
        """With `whole`, the size of the mantissa goes into the exponent too."""
        mantissa, exponent = self.scaled(base)
        if not power.is_Number:
            if base.is_number and base.is_positive:
                return Scaled(sp.S.One, power * sp.log(base))
            whole = True
        if (whole or abs(power) > _HIGH_POWER) and mantissa != 1:
            size = _max(_log(_abs(mantissa)), _LOG_OF_ZERO)
            mantissa, exponent = _sign(mantissa), exponent + size
        return Scaled(mantissa**power, power * exponent)


def _function(e: sp.Expr, *arguments: sp.Expr) -> Scaled:
    z = arguments[-1]
    if isinstance(e, sp.exp):
        return Scaled(sp.S.One, z)
    if isinstance(e, sp.besseli):
        return Scaled(_ive(*arguments), _abs(z))
    if isinstance(e, sp.besselk):
        return Scaled(_kve(*arguments), -z)
    if isinstance(e, sp.erfc):
        series = sp.Add(*(sp.factorial2(2 * k - 1) / (-2 * z**2) ** k for k in range(8)))
        far = _less(_ERFC_TAIL, z)
        mantissa = _where(far, series / (z * sp.sqrt(sp.pi)), sp.erfc(z, evaluate=False))
        return Scaled(mantissa, _where(far, -(z**2), 0))
    if isinstance(e, sp.gamma):
        series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5)
        stirling = (z - sp.S.Half) * _log(z) - z + sp.log(2 * sp.pi) / 2 + series
        far = _less(_STIRLING, z)
        return Scaled(_where(far, 1, sp.gamma(z, evaluate=False)), _where(far, stirling, 0))
    mantissa = (1 + _exp(-2 * _abs(z))) / 2 * (_tanh(z) if isinstance(e, sp.sinh | sp.csch) else 1)
    inverse = isinstance(e, sp.sech | sp.csch)
    return Scaled(1 / mantissa, -_abs(z)) if inverse else Scaled(mantissa, _abs(z))
