"""From SymPy expressions to straight-line programs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import cast

import sympy as sp

from weakform.compiler.code.functions import FUNCTIONS, REWRITTEN
from weakform.compiler.code.magnitudes import InRange
from weakform.compiler.code.names import Names
from weakform.compiler.code.printers import INPUTS, Op, Operand, Program, numpy_text
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import may_be_complex, nodes

Leaf = Callable[[sp.Expr, Callable[[sp.Expr], str]], tuple[str, Operand]]
"""For a symbol or coefficient, and a translator of expressions: a name for it, and its value.
With an empty name, the value is written wherever it is used.
"""

_WIDTH = 78
"""That of an expression in NumPy. The longest name and its indent fit in front."""
_RELATIONS = {"<": "less", "<=": "at_most", "==": "equal", "!=": "unequal"}


def straight_line(
    expressions: Sequence[sp.Expr],
    leaf: Leaf,
    along: Sequence[sp.Symbol | None],
    definitions: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> Program:
    """What is used twice, or would make a line too long, gets a variable of its own.

    `along` are the coordinates and the time, as opposed to parameters.
    """
    builder = _Builder(expressions, leaf, along, {} if definitions is None else definitions)
    results = tuple(builder.visit(builder.in_range(expression)) for expression in expressions)
    order = list(INPUTS)

    def place(statement: tuple[str, Operand]) -> tuple[int, str]:
        name, value = statement
        read = isinstance(value, Op) and value.name in order
        return (order.index(cast(Op, value).name), name) if read else (len(order), "")

    return Program(tuple(sorted(builder.statements, key=place)), results)


def _number(e: sp.Expr) -> Operand:
    if e.is_Rational and max(abs(e.p), e.q) < 10**9:
        return Fraction(e.p, e.q)
    if e is sp.pi:
        return Op("pi")
    if e in (sp.oo, -sp.oo):
        return Op("infinity") if e > 0 else Op("negate", (Op("infinity"),))
    if not e.is_real or not math.isfinite(float(e)):
        raise WeakformError(f"The number {sp.N(e, 6)} has no real value in double precision.")
    return float(e)


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _compares_complex(condition: sp.Basic) -> bool:
    """Whether the condition may have a truth value where real arithmetic finds only NaN."""
    parts = (n for n in nodes(condition) if isinstance(n, sp.Abs | sp.re | sp.im | sp.arg))
    return any(may_be_complex(part.args[0]) for part in parts)


class _Builder:
    def __init__(
        self,
        roots: Sequence[sp.Expr],
        leaf: Leaf,
        along: Sequence[sp.Symbol | None],
        definitions: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        self.leaf, self.definitions = leaf, definitions
        self.in_range = InRange(along)
        self.uses = Counter(map(self.in_range, roots))
        for node in nodes(*map(self.in_range, (*roots, *definitions.values()))):
            self.uses.update(node.args)
        self.names = Names()
        self.done: dict[sp.Basic, Operand] = {}
        self.statements: list[tuple[str, Operand]] = []

    def assign(self, value: Operand, hint: str = "") -> str:
        name = self.names.fresh(hint) if hint else self.names.numbered("s")
        self.statements.append((name, value))
        return name

    def op(self, name: str, *operands: Operand) -> Op:
        parts = list(operands)
        while len(numpy_text(Op(name, tuple(parts)))) > _WIDTH:
            long = [k for k, part in enumerate(parts) if isinstance(part, Op | float | Fraction)]
            if not long:
                break
            k = max(long, key=lambda k: len(numpy_text(parts[k])))
            parts[k] = self.assign(parts[k])
        return Op(name, tuple(parts))

    def chain(self, name: str, operands: Sequence[Operand]) -> Operand:
        result = operands[0]
        for operand in operands[1:]:
            result = self.op(name, result, operand)
        return result

    def visit(self, e: sp.Basic) -> Operand:
        if e not in self.done:
            value: Operand
            if e in self.definitions:
                value = self.assign(self.visit(self.in_range(self.definitions[e])), e.name)
            elif e.is_Symbol or isinstance(e, Coefficient):
                hint, value = self.leaf(e, self.variable)
                value = value if isinstance(value, str) or not hint else self.assign(value, hint)
            else:
                value = self.compound(e)
                if e.args and self.uses[e] > 1 and isinstance(value, Op):
                    value = self.assign(value)
            self.done[e] = value
        return self.done[e]

    def variable(self, e: sp.Basic) -> str:
        value = self.visit(e)
        return value if isinstance(value, str) else self.assign(value)

    def compound(self, e: sp.Basic) -> Operand:
        if isinstance(e, sp.logic.boolalg.BooleanAtom):
            return Fraction(bool(e))
        if not e.args:
            return _number(e)
        if e.is_Add:
            return self.sum(e.args)
        if e.is_Mul or (e.is_Pow and e.exp.is_Rational and e.exp < 0):
            return self.product(sp.Mul.make_args(e))
        if e.is_Pow:
            return self.power(e.base, e.exp)
        if e.is_Relational:
            e = e.reversed if e.rel_op in (">", ">=") else e
            return self.op(_RELATIONS[e.rel_op], *map(self.visit, e.args))
        if isinstance(e, sp.Piecewise):
            result = self.visit(e.args[-1].expr)
            for value, condition in e.args[-2::-1]:
                result = self.op("where", self.visit(condition), self.visit(value), result)
                if _compares_complex(condition):
                    # Neither a comparison with NaN nor its opposite holds.
                    decided = (self.visit(sp.to_nnf(c, False)) for c in (condition, ~condition))
                    result = self.op("where", self.op("Or", *decided), result, Op("nan"))
            return result
        return self.call(e)

    def call(self, e: sp.Basic) -> Operand:
        name = type(e).__name__
        if name in REWRITTEN:
            return self.visit(REWRITTEN[name](*e.args))
        operands = [self.visit(argument) for argument in e.args] if name in FUNCTIONS else []
        if name in ("Max", "Min", "And", "Or"):
            return self.chain(name, operands)
        if name not in FUNCTIONS or FUNCTIONS[name].numpy.count("{") != len(operands):
            raise WeakformError(
                f"The function {name} in {e} has no numerical counterpart. Rewrite it in other "
                "functions, or supply it as a coefficient: an sp.Function with a Python callable."
            )
        return self.op(name, *operands)

    def sum(self, terms: Sequence[sp.Expr]) -> Operand:
        def subtracted(term: sp.Expr) -> bool:
            cheap = self.uses[term] < 2 or not (-term).args
            return _is_negated(term) and cheap

        first, *others = sorted(terms, key=subtracted)
        result = self.visit(first)
        for term in others:
            name, term = ("subtract", -term) if subtracted(term) else ("add", term)
            result = self.op(name, result, self.visit(term))
        return result

    def product(self, factors: Sequence[sp.Expr]) -> Operand:
        sums = (f for f in factors[1:] if f.is_Add and all(map(_is_negated, f.args)))
        if _is_negated(factors[0]) and (negated := next(sums, None)) is not None:
            rest = [-f if f is negated else f for f in factors[1:]]
            return self.product(rest if factors[0] == -1 else [-factors[0], *rest])
        if factors[0] == -1:
            return self.op("negate", self.product(factors[1:]))
        above, below = [], []
        for factor in factors:
            inverse = factor.is_Pow and factor.exp.is_Rational and factor.exp < 0
            if inverse and (len(factors) == 1 or self.uses[factor] < 2):
                below.append(self.power(factor.base, -factor.exp))
            else:
                above.append(self.visit(factor))
        return self.chain("divide", [self.chain("multiply", above or [Fraction(1)]), *below])

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Operand:
        value = self.visit(base)
        if exponent.is_Rational and exponent.q <= 2 and 0 < exponent < 64:
            value = self.op("sqrt", value) if exponent.q == 2 else value
            return value if exponent.p == 1 else self.op("power", value, int(exponent.p))
        return self.op("pow", value, self.visit(exponent))
