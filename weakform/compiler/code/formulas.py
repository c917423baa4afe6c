"""Expressions as NumPy functions of a set of points, which the runtime passes as `at`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from weakform.compiler.code.printers import Code, literal
from weakform.compiler.code.program import Op, Program, straight_line
from weakform.symbolic.atoms import CELL_SIZE, EXPLICIT, Coefficient, Jet, Normal, Region
from weakform.symbolic.calculus import substitute
from weakform.symbolic.variables import Variables


class Formulas:
    """Collects the functions of one module. Each returns a list, one entry to an expression."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.programs: dict[str, tuple[str, Program]] = {}

    def add(
        self, stem: str, about: str, expressions: Sequence[Any], arguments: Sequence[Any] = ()
    ) -> Code:
        """`arguments` take the place of the coordinates, if given."""
        variables = self.variables
        coordinates = list(arguments or variables.coordinates)

        def leaf(e: Any, variable: Callable[[Any], str]) -> tuple[str, Op]:
            if isinstance(e, Coefficient):
                given = "".join(f", {variable(argument)}" for argument in e.arguments)
                index = sorted(variables.arguments).index(e.label)
                return e.label, Op("at", (f"coefficient({index}, {e.axes}{given})",))
            if e in coordinates:
                access = f"x[{coordinates.index(e)}]"
            elif isinstance(e, Jet):
                access = f"unknown({e.slot.component}, {e.slot.axes})"
            elif isinstance(e, Normal):
                access = f"normal[{variables.normal.index(e)}]"
            elif isinstance(e, Region):
                access = f"inside({literal(e.key[0], 4, 40)})"
            else:
                access = "h" if e == CELL_SIZE else f"values[{variables.values.index(e)}]"
            return e.name, Op("at", (access,))

        plain = [substitute(sp.S(e), {EXPLICIT: sp.S.One}) for e in expressions]
        count = sum(name.rpartition("_")[0] == stem for name in self.programs)
        name = f"{stem}_{count + 1}"
        self.programs[name] = about, straight_line(plain, leaf, [*coordinates, variables.time])
        return Code(name)
