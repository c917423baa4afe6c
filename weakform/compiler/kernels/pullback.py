"""One term, rewritten on the reference cell."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from weakform.compiler.code.program import Op
from weakform.compiler.kernels.tables import Tables
from weakform.compiler.kernels.terms import Entries
from weakform.compiler.options import Options
from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.symbolic.atoms import (
    CELL_SIZE,
    Coefficient,
    InverseJacobian,
    Jet,
    Marker,
    Normal,
    Slot,
)
from weakform.symbolic.variables import Variables


class Pullback:
    """The geometry at the points of one term, as symbols with definitions."""

    def __init__(
        self,
        variables: Variables,
        options: Options,
        tables: Tables,
        points: np.ndarray,
        domain: IntegrationDomain,
    ) -> None:
        self.variables, self.options, self.tables, self.domain = variables, options, tables, domain
        self.points, self.dim = points, variables.dim
        self.definitions: dict[Marker, sp.Expr] = {}
        self.samples: list[Coefficient] = []
        self.arrays: set[str] = set()
        self._named: dict[sp.Expr, Marker] = {}
        self._inputs: dict[Marker, Callable[[], Op]] = {}

    @cached_property
    def point_table(self) -> str:
        return self.tables.array("POINTS", self.points)

    def named(self, name: str, value: sp.Expr) -> sp.Expr:
        """A symbol for the value, which keeps SymPy from multiplying it out."""
        if not value.args:
            return value
        if value not in self._named:
            self._named[value] = Marker(name, len(self._named))
            self.definitions[self._named[value]] = value
        return self._named[value]

    def input(self, name: str, operation: Callable[[], Op], *key: Any) -> Marker:
        """Tables are made only for the inputs that the program turns out to read."""
        marker = Marker(name, "input", *key)
        self._inputs[marker] = operation
        return marker

    def _read(self, name: str, array: str, start: int, element: Element, axes: Axes) -> Marker:
        def operation() -> Op:
            self.arrays.add(array)
            table = self.tables.shapes(element, self.point_table, axes)
            size = element.size
            return Op("slope" if axes else "evaluate", (table, array, start, start + size, size))

        name += "_" + "".join("rst"[axis] for axis in axes) if axes else ""
        return self.input(name, operation, array, start, axes)

    def _node(self, axis: int, node: int) -> Marker:
        row = axis * self.options.geometry.size + node
        return self.input(f"{'xyz'[axis]}{node}", lambda: Op("node", (row,)))

    def _map(self, i: int, axes: Axes) -> sp.Expr:
        """A derivative of coordinate i along reference axes."""
        geometry = self.options.geometry
        if not self.options.affine or not axes:
            name = "xyz"[i] if axes else self.variables.coordinates[i].name
            return self._read(name, "nodes", i * geometry.size, geometry, axes)
        if len(axes) > 1:
            return sp.S.Zero
        return self.named(f"J{i}{axes[0]}", self._node(i, axes[0] + 1) - self._node(i, 0))

    @cached_property
    def _inverse(self) -> tuple[list[list[sp.Expr]], sp.Expr]:
        """K[a][i] = d xi_a / d x_i, and the determinant of the Jacobian."""
        axes = range(self.dim)
        matrix = sp.Matrix([[self._map(i, (a,)) for a in axes] for i in axes])

        def cofactor(i: int, a: int) -> sp.Expr:
            if self.dim < 3:
                return (-1) ** (i + a) * matrix[1 - i, 1 - a] if self.dim == 2 else sp.S.One
            j, k, b, c = (i + 1) % 3, (i + 2) % 3, (a + 1) % 3, (a + 2) % 3
            return self.named(f"C{i}{a}", matrix[j, b] * matrix[k, c] - matrix[j, c] * matrix[k, b])

        determinant = self.named("det", sp.Add(*(matrix[0, a] * cofactor(0, a) for a in axes)))
        over = self.named("over_det", 1 / determinant)
        inverse = [[self.named(f"K{a}{i}", cofactor(i, a) * over) for i in axes] for a in axes]
        return inverse, determinant

    @cached_property
    def _normal(self) -> tuple[list[sp.Expr], sp.Expr]:
        """Nanson's formula: a normal, and its length, which |det| times is the facet's measure."""

        def reference(a: int) -> Marker:
            table = self.tables.array("NORMALS", self.options.cell.normals.astype(float))
            return self.input(f"N{a}", lambda: Op("facet_normal", (table, a, self.dim)))

        axes, inverse = range(self.dim), self._inverse[0]
        normal = [
            self.named(f"m{i}", sum(inverse[a][i] * reference(a) for a in axes)) for i in axes
        ]
        return normal, self.named("length", sp.sqrt(sum(entry**2 for entry in normal)))

    @property
    def scale(self) -> sp.Expr:
        """The measure of the cell or facet over that of its reference."""
        if self.domain.on_facets and self.dim == 1:
            return sp.S.One
        return sp.Abs(self._inverse[1]) * (self._normal[1] if self.domain.on_facets else 1)

    def chain_rule(self, axes: Axes) -> dict[Axes, sp.Expr]:
        """A physical derivative as a combination of reference derivatives."""
        weights: dict[Axes, sp.Expr] = {}
        for along in itertools.product(range(self.dim), repeat=len(axes)):
            weight = sp.Mul(*(self._inverse[0][a][i] for a, i in zip(along, axes)))
            key = tuple(sorted(along))
            weights[key] = weights.get(key, 0) + weight
        if len(axes) == 2 and not self.options.affine:
            bends = [
                self.named("bend", sum(w * self._map(i, key) for key, w in weights.items()))
                for i in range(self.dim)
            ]
            for a, row in enumerate(self._inverse[0]):
                weights[a,] = -sum(k * bend for k, bend in zip(row, bends))
        return {key: self.named("chain", weight) for key, weight in weights.items()}

    def factors(self, entries: Entries, weight: sp.Expr) -> Entries:
        """The entries for reference derivatives, times the measure. Symmetry is kept."""
        scale = self.named("scale", self.scale * weight)
        current = {slots: self.named("c", c * scale) for slots, c in entries.items()}
        for position in range(len(next(iter(entries)))):
            sums: Entries = {}
            for slots, value in current.items():
                value = self.named("c", value) if value.is_Add else value
                slot = slots[position]
                for axes, chain in self.chain_rule(slot.axes).items():
                    moved = Slot(slot.test, slot.component, axes)
                    key = (*slots[:position], moved, *slots[position + 1 :])
                    sums[key] = sums.get(key, 0) + value * chain
            current = sums
        symmetric = all(entries.get(_mirrored(slots)) == c for slots, c in entries.items())
        return {
            slots: self.named("g", current[min(slots, _mirrored(slots)) if symmetric else slots])
            for slots in sorted(current)
        }

    def leaf(self, e: Any, variable: Callable[[Any], str]) -> tuple[str, Any]:
        if e in self._inputs:
            return e.name, self._inputs[e]()
        if isinstance(e, Coefficient):
            self.samples.append(e)
            return e.label, Op("sample", (len(self.samples) - 1, self.points.shape[1]))
        if e in self.variables.coordinates:
            return e.name, self._inputs[self._map(self.variables.coordinates.index(e), ())]()
        if isinstance(e, Jet | Normal | InverseJacobian) or e == CELL_SIZE:
            return e.name, variable(self._meaning(e))
        return e.name, Op("parameter", (self.variables.values.index(e),))

    def _meaning(self, e: Marker) -> sp.Expr:
        if isinstance(e, Normal):
            return self._normal[0][self.variables.normal.index(e)] / self._normal[1]
        if isinstance(e, InverseJacobian):
            return self._inverse[0][e.key[0]][e.key[1]]
        if isinstance(e, Jet):
            slot = e.slot
            array, element = "rate" if slot.rate else "state", self.options.elements[slot.component]
            name, start = e.key[1] + "_dot" * slot.rate, self.options.offset(slot.component)
            rule = self.chain_rule(slot.axes).items()
            return sum(w * self._read(name, array, start, element, axes) for axes, w in rule)
        pairs = itertools.combinations(range(len(self.options.cell.corners)), 2)
        squares = [
            sum((self._node(i, a) - self._node(i, b)) ** 2 for i in range(self.dim))
            for a, b in pairs
        ]
        return sp.sqrt(sp.Max(*squares, evaluate=False), evaluate=False)


def _mirrored(slots: tuple[Slot, ...]) -> tuple[Slot, ...]:
    if len(slots) < 2:
        return slots
    test, trial = slots
    return Slot(True, trial.component, trial.axes), Slot(False, test.component, test.axes)
