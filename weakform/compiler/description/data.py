"""The data of a problem: the known functions in it that are not polynomials of low degree.

A module lists them, so that the runtime can find their switches and narrow features on the mesh and
the span of time at hand.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.errors import WeakformError
from weakform.modules.findings import Response
from weakform.modules.manifest import Formula, HoldsData, KnownFunction
from weakform.symbolic.atoms import Coefficient, Convolution, Jet, Marker
from weakform.symbolic.calculus import nodes
from weakform.symbolic.printing import brief, is_short

_LOW_DEGREE = 8


class Holds(enum.Flag):
    NOTHING = 0
    SPACE = enum.auto()
    TIME = enum.auto()
    STATE = enum.auto()
    """An unknown, or anything else that is more than a function of place and time."""
    FUNCTION = enum.auto()
    """A function of place or time that is no polynomial of low degree."""
    COEFFICIENT = enum.auto()


_MOVING = Holds.SPACE | Holds.TIME


class Data:
    """Collects the records of one module's known functions."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.variables = formulas, formulas.variables
        self.records: list[KnownFunction] = []
        self._numbers: dict[sp.Basic, int] = {}
        self._holds: dict[sp.Basic, Holds] = {}

    def listed(self, expressions: Iterable[sp.Expr], function: Formula | None = None) -> HoldsData:
        """`function` is a formula that the module has already, for the one expression given."""
        data: set[int | None] = set()
        timing: set[int | None] = set()
        for expression in expressions:
            for datum in self._largest(expression, Holds.STATE, set()):
                data.add(self._number(datum, function if datum is expression else None))
                if _MOVING in self.holds(datum):
                    parts = self._largest(datum, Holds.SPACE, set())
                    timing |= {self._number(part, None) for part in parts}
        return HoldsData(data=_in_order(data), timing=_in_order(timing))

    def holds(self, e: sp.Basic) -> Holds:
        if e not in self._holds:
            self._holds[e] = self._classified(e)
        return self._holds[e]

    def _classified(self, e: sp.Basic) -> Holds:
        if isinstance(e, Marker | Convolution):
            return Holds.STATE
        if not e.args:
            timely = Holds.TIME if e == self.variables.time else Holds.NOTHING
            return Holds.SPACE if e in self.variables.coordinates else timely
        found = Holds.NOTHING
        for argument in e.arguments if isinstance(e, Coefficient) else e.args:
            found |= self.holds(argument)
        if isinstance(e, Coefficient):
            return found | Holds.COEFFICIENT
        polynomial = _keeps_polynomials(e) or not found & _MOVING
        return found if polynomial else found | Holds.FUNCTION

    def _largest(self, e: sp.Basic, barred: Holds, seen: set[sp.Basic]) -> Iterator[sp.Basic]:
        """The largest parts of `e` that hold nothing `barred`, where they count as data."""
        held = self.holds(e)
        if e in seen or not held & _MOVING or not held & (Holds.FUNCTION | Holds.COEFFICIENT):
            return
        seen.add(e)
        if not held & barred and isinstance(e, sp.Expr | sp.logic.boolalg.Boolean):
            yield e
            return
        parts = e.arguments if isinstance(e, Coefficient) else e.args
        free = [part for part in parts if not self.holds(part) & barred]
        if (e.is_Add or e.is_Mul) and len(free) > 1:
            parts = [e.func(*free, evaluate=False), *(part for part in parts if part not in free)]
        for part in parts:
            yield from self._largest(part, barred, seen)

    def _text(self, datum: sp.Expr) -> str:
        if is_short(datum, 60):
            return brief(datum)
        telling = Holds.FUNCTION | Holds.COEFFICIENT
        parts = (e for e in nodes(datum) if self.holds(e) & telling and is_short(e, 30))
        return f"the term with {brief(next(parts, datum))}"

    def _number(self, datum: sp.Basic, function: Formula | None) -> int | None:
        if function is None and datum.is_Mul and datum.args[0].is_Rational:
            datum = datum.func(*datum.args[1:], evaluate=False)
        if datum not in self._numbers:
            text = self._text(datum)
            try:
                function = function or self.formulas.add(
                    "known",
                    f"{text}, whose switches and narrow features the runtime looks for.",
                    [datum],
                )
            except WeakformError:
                return None  # Only together with the rest of its term is it a real number.
            held = self.holds(datum)
            self._numbers[datum] = len(self.records)
            labels = {node.label for node in nodes(datum) if isinstance(node, Coefficient)}
            moves = Holds.SPACE in held, Holds.TIME in held
            self.records.append(
                KnownFunction(
                    text, function, *moves, Holds.FUNCTION not in held, tuple(sorted(labels))
                )
            )
        return self._numbers[datum]


def responses(expressions: Sequence[sp.Expr], formulas: Formulas) -> tuple[Response, ...]:
    """The largest parts that depend on the value of one unknown alone, and are no polynomials."""
    parameters = set(formulas.variables.parameters)

    @cache
    def moving(e: sp.Basic) -> frozenset[sp.Expr]:
        if isinstance(e, Coefficient) or (e.is_Symbol and e not in parameters):
            return frozenset([e])
        return frozenset().union(*map(moving, e.args))

    @cache
    def largest(e: sp.Basic) -> tuple[sp.Basic, ...]:
        if len(moving(e)) != 1 or not isinstance(e, sp.Expr | sp.logic.boolalg.Boolean):
            return tuple(dict.fromkeys(part for a in e.args for part in largest(a)))
        (jet,) = moving(e)
        plain = isinstance(jet, Jet) and not jet.slot.axes and not jet.slot.rate
        return (
            (e,) if plain and not all(_keeps_polynomials(n) for n in nodes(e) if moving(n)) else ()
        )

    return tuple(
        Response(
            brief(part), formulas.add("response", brief(part), [part], [jet]), jet.slot.component
        )
        for part in largest(sp.Tuple(*expressions))
        for jet in moving(part)
    )


def _in_order(numbers: Iterable[int | None]) -> tuple[int, ...]:
    return tuple(sorted(number for number in numbers if number is not None))


def _keeps_polynomials(e: sp.Basic) -> bool:
    low_power = e.is_Pow and e.exp.is_Integer and 0 < e.exp <= _LOW_DEGREE
    return bool(not e.args or e.is_Add or e.is_Mul or low_power)
