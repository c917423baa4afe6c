"""Expressions as NumPy functions of a set of points, which the runtime passes as `at`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import sympy as sp

from weakform.compiler.code.literals import Code, literal
from weakform.compiler.code.names import identifier, unused
from weakform.compiler.code.printers import Op, Program
from weakform.compiler.code.program import straight_line
from weakform.modules.manifest import Formula
from weakform.symbolic.atoms import (
    CELL_SIZE,
    EXPLICIT,
    Coefficient,
    Convolution,
    Jet,
    Normal,
    Region,
)
from weakform.symbolic.calculus import substitute
from weakform.symbolic.variables import Variables


class Formulas:
    """Collects the functions of one module. Each returns a list, one entry to an expression."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.programs: dict[str, tuple[str, Program]] = {}
        self.convolutions: dict[str, Convolution] = {}
        """Those that the functions ask for, by their labels."""
        self._names: dict[tuple[str, tuple[str, Program]], str] = {}

    def add(
        self,
        stem: str,
        about: str,
        expressions: Sequence[sp.Basic],
        arguments: Sequence[sp.Symbol] = (),
    ) -> Formula:
        """`arguments` take the place of the coordinates, if given."""
        variables = self.variables
        coordinates = list(arguments or variables.coordinates)

        def leaf(e: sp.Expr, variable: Callable[[sp.Expr], str]) -> tuple[str, Op]:
            if isinstance(e, Coefficient):
                given = "".join(f", {variable(argument)}" for argument in e.arguments)
                if isinstance(e, Convolution):
                    self.convolutions.setdefault(e.label, e)
                    return "integral", Op("integral", (f'"{e.label}", {e.axes}{given}',))
                index = sorted(variables.arguments).index(e.label)
                return e.label, Op("coefficient", (f"{index}, {e.axes}{given}",))
            if e in coordinates:
                access = f"x[{coordinates.index(e)}]"
            elif isinstance(e, Jet):
                access = f"unknown{'_rate' * e.slot.rate}({e.slot.component}, {e.slot.axes})"
            elif isinstance(e, Normal):
                access = f"normal[{variables.normal.index(e)}]"
            elif isinstance(e, Region):
                access = f"inside({literal(e.key[0], 4, 40)})"
            else:
                access = "h" if e == CELL_SIZE else f"values[{variables.values.index(e)}]"
            return e.name, Op("at", (access,))

        plain = [substitute(sp.S(e), {EXPLICIT: sp.S.One}) for e in expressions]
        made = about, straight_line(plain, leaf, [*coordinates, variables.time])
        if (stem, made) not in self._names:
            self._names[stem, made] = name = unused(stem, self.programs)
            self.programs[name] = made
        # In the module, this name is the function.
        return cast(Formula, Code(self._names[stem, made]))

    def of_component(self, stem: str, component: int) -> str:
        """A stem that tells the unknowns of a system apart."""
        if self.variables.size == 1:
            return stem
        return f"{stem}_{identifier(self.variables.functions[False][component].name)}"
