"""One term, rewritten on the reference cell."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import cast

import sympy as sp

from weakform.compiler.code.printers import Op, Operand
from weakform.compiler.kernels.tables import AXES, Constant, Tabulated
from weakform.compiler.kernels.terms import Entries
from weakform.compiler.options import Options
from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element
from weakform.elements.piola import Piola
from weakform.elements.polynomials import Axes
from weakform.symbolic.atoms import (
    CELL_SIZE,
    HEIGHT,
    SECOND,
    SIGNS,
    Coefficient,
    Convolution,
    InverseJacobian,
    Jet,
    Marker,
    Normal,
    OnSide,
    Slot,
)
from weakform.symbolic.variables import Variables


class Pullback:
    """What one term reads at its points, as symbols with definitions.

    It reads the geometry of affine cells from `cell`, and that of others from `at`, at each point.
    """

    def __init__(
        self,
        variables: Variables,
        options: Options,
        domain: IntegrationDomain,
        points: Callable[[], Constant],
    ) -> None:
        self.variables, self.options, self.domain, self.dim = (
            variables,
            options.on(domain),
            domain,
            variables.dim,
        )
        self._points, self._geometry = points, "cell" if options.affine else "at"
        self.definitions: dict[Marker, sp.Expr] = {}
        self.points: Constant | None = None
        """Set once anything is taken at them."""
        self.samples: list[Coefficient] = []
        self.arrays: set[str] = set()
        """Which of the state and its rate are read."""
        self.tables: list[Tabulated] = []
        """Those that reading at the points takes."""
        self._named: dict[sp.Expr, Marker] = {}
        self._inputs: dict[Marker, Callable[[], Op]] = {}
        name = "Jinv" if "K" in variables.originals else "K"
        self._inverses = [
            self._input(name, self._of_geometry("inverse_jacobian")),
            self._input(f"{name}_other", self._of_geometry("other_inverse_jacobian")),
        ]
        self._piolas = [
            Piola(self.dim, partial(_inverse_jacobian, other=other), self.named) for other in (0, 1)
        ]

    def at_points(self) -> Constant:
        self.points = self.points or self._points()
        return self.points

    def tabulated(self, element: Element, axes: Axes) -> Tabulated:
        return Tabulated(element, axes, self.at_points(), type(self.domain)())

    def named(self, name: str, value: sp.Expr) -> sp.Expr:
        """A symbol for the value, which keeps SymPy from multiplying it out."""
        if not value.args:
            return value
        if value not in self._named:
            self._named[value] = Marker(name, len(self._named))
            self.definitions[self._named[value]] = value
        return self._named[value]

    def _input(self, name: str, operation: Callable[[], Op], *key: Hashable) -> Marker:
        """Tables are made only for the inputs that the program turns out to read."""
        marker = Marker(name, "input", *key)
        self._inputs[marker] = operation
        return marker

    def _of_geometry(self, name: str, *operands: Operand) -> Callable[[], Op]:
        def operation() -> Op:
            if not self.options.affine:
                self.at_points()
            return Op(name, (self._geometry, *operands))

        return operation

    def _function(self, name: str, method: str, index: int, axes: Axes) -> Marker:
        """A coordinate, a component of the state or of its rate; or a reference derivative."""
        options = self.options

        def operation() -> Op:
            if method.endswith("position"):
                element = cast(Element, options.geometry)
                array = f"{'other->' * (method != 'position')}nodes[{index}]"
            else:
                element, array = options.elements[index], _ARRAYS[method]
                self.arrays.add(array)
                array += f" + {options.offset(index)}" * bool(index)
            self.tables.append(table := self.tabulated(element, axes))
            in_c = "slope" if axes and element.sums_to_one else "evaluate"
            arguments = ", ".join(map(str, (index, *axes)))
            return Op("function", (method, arguments, in_c, table.name, array, element.size))

        name += "".join(f"_{AXES[axis]}" for axis in axes)
        return self._input(name, operation, method, index, axes)

    def _position(self, i: int, axes: Axes, other: int = 0) -> Marker:
        name = self.variables.coordinates[i].name + "_other" * other
        return self._function(name, f"{'other.' * other}position", i, axes)

    def _placed(self, slot: Slot) -> Slot:
        """With the number that its component has in the kernel."""
        return replace(slot, component=self.domain.sides * slot.component + (slot.side == SECOND))

    def chain_rule(self, slot: Slot) -> dict[Axes, sp.Expr]:
        """A physical derivative as a combination of reference derivatives."""
        other = int(slot.side == SECOND)
        if not slot.vector:
            return self._of_scalar(slot.axes, other)
        bends = None if self.options.affine else partial(self._of_scalar, other=other)
        weights = self._piolas[other].weights(
            self.options.elements[slot.component], slot.axes, bends
        )
        return {key: self.named("chain", sp.S(weight)) for key, weight in weights.items()}

    def _of_scalar(self, axes: Axes, other: int) -> dict[Axes, sp.Expr]:
        weights: dict[Axes, sp.Expr] = {}
        dims, inverse = range(self.dim), partial(_inverse_jacobian, other=other)
        for along in itertools.product(dims, repeat=len(axes)):
            key = tuple(sorted(along))
            weights[key] = weights.get(key, 0) + sp.Mul(*map(inverse, along, axes))
        if len(axes) == 2 and not self.options.affine:
            bends = [
                self.named(
                    "bend", sum(w * self._position(i, key, other) for key, w in weights.items())
                )
                for i in dims
            ]
            for a in dims:
                weights[a,] = -sum(inverse(a, i) * bend for i, bend in enumerate(bends))
        return {key: self.named("chain", weight) for key, weight in weights.items()}

    def factors(self, entries: Entries, rule: Constant | None) -> Entries:
        """The entries for reference derivatives, times the measure. Symmetry is kept."""
        if rule is None:
            scale = self._input("scale", self._of_geometry("scale"))
        else:
            last = rule.values.shape[1] - 1
            scale = self._input(
                self.domain.measure, self._of_geometry("weighted_scale", rule.name, last)
            )
        current = {
            tuple(map(self._placed, slots)): self.named("c", c * scale)
            for slots, c in entries.items()
        }
        for position in range(len(next(iter(entries)))):
            sums: Entries = {}
            for slots, value in current.items():
                value = self.named("c", value) if value.is_Add else value
                slot = slots[position]
                for axes, chain in self.chain_rule(slot).items():
                    moved = Slot(slot.test, slot.component, axes)
                    key = (*slots[:position], moved, *slots[position + 1 :])
                    sums[key] = sums.get(key, 0) + value * chain
            current = sums
        symmetric = all(entries.get(_mirrored(slots)) == c for slots, c in entries.items())
        firsts = {
            slots: min(slots, _mirrored(slots)) if symmetric else slots for slots in sorted(current)
        }
        return {
            slots: self.named(self._name(first), _collected(current[first]))
            for slots, first in firsts.items()
        }

    def _name(self, slots: tuple[Slot, ...]) -> str:
        """G, the reference axes, and in a system the components."""
        axes = "".join(str(axis) for slot in slots for axis in slot.axes)
        components = "".join(str(slot.component) for slot in slots)
        return f"G{axes}" + f"_{components}" * (len(self.options.elements) > 1)

    def leaf(self, e: sp.Expr, variable: Callable[[sp.Expr], str]) -> tuple[str, Operand]:
        if e in self._inputs:
            return e.name, self._inputs[e]()
        if isinstance(e, InverseJacobian):
            return "", Op("entry", (variable(self._inverses[len(e.key) > 2]), *e.key[:2]))
        if isinstance(e, Coefficient):
            self.samples.append(e)
            hint = "integral" if isinstance(e, Convolution) else e.label
            return hint, Op("sample", (len(self.samples) - 1, len(self.at_points().values)))
        if e in self.variables.coordinates:
            return e.name, self._inputs[self._position(self.variables.coordinates.index(e), ())]()
        if isinstance(e, Normal):
            return e.name, self._of_geometry("normal", self.variables.normal.index(e))()
        if isinstance(e, Jet):
            return e.name, variable(self.named(e.name, self._meaning(e)))
        plain, other = (e.plain, int(e.side == SECOND)) if isinstance(e, OnSide) else (e, 0)
        if plain == CELL_SIZE:
            return e.name, Op("other_h" if other else "h")
        if plain == HEIGHT:
            scale = self._input("scale", self._of_geometry("scale"))
            height = 1 / (scale * sp.Abs(self._piolas[other].determinant))
            return e.name, variable(self.named(e.name, height))
        if other:
            axis = self.variables.coordinates.index(plain)
            return e.name, self._inputs[self._position(axis, (), other)]()
        return e.name, Op("parameter", (self.variables.values.index(e),))

    def _meaning(self, jet: Jet) -> sp.Expr:
        slot = self._placed(jet.slot)
        stem = self.variables.functions[False][jet.slot.component].name + SIGNS[slot.side]
        name, method = stem + "_dot" * slot.rate, "unknown_rate" if slot.rate else "unknown"
        rule = self.chain_rule(slot).items()
        return sum(w * self._function(name, method, slot.component, axes) for axes, w in rule)


_ARRAYS = {"unknown": "state", "unknown_rate": "rate"}


def _inverse_jacobian(a: int, i: int, other: int) -> InverseJacobian:
    return InverseJacobian(f"K{a}{i}", a, i, *[other] * other)


def _collected(e: sp.Expr) -> sp.Expr:
    """A sum with the factors that all its terms have taken out."""
    terms = [sp.Mul.make_args(term) for term in e.args] if e.is_Add else [()]
    common = [f for f in terms[0] if not f.is_Number and all(f in term for term in terms)]
    if not common:
        return e
    return sp.Mul(*common, sp.Add(*(sp.Mul(*(f for f in t if f not in common)) for t in terms)))


def _mirrored(slots: tuple[Slot, ...]) -> tuple[Slot, ...]:
    if len(slots) < 2:
        return slots
    test, trial = slots
    return replace(trial, test=True, rate=0), replace(test, test=False)
