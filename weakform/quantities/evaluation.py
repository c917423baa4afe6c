"""Lowered expressions as NumPy code, at points where the state is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from weakform.compiler.expressions import compiled
from weakform.elements.polynomials import Axes
from weakform.intervals import Reals
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.inputs.inputs import At, Inputs
from weakform.symbolic.atoms import (
    HEIGHT,
    SECOND,
    Coefficient,
    InverseJacobian,
    Marker,
    OnSide,
    Slot,
)
from weakform.symbolic.calculus import jets, nodes, substitute
from weakform.symbolic.sides import unsided
from weakform.symbolic.variables import Variables


class Now(NamedTuple):
    time: Reals = 0.0
    state: np.ndarray | None = None
    rate: np.ndarray | None = None


class Slots:
    """The derivatives of the components of one vector, at some sites."""

    def __init__(self, sites: Sites, dofmap: DofMap, vector: np.ndarray | None) -> None:
        self.sites, self.dofmap, self.vector = sites, dofmap, vector
        self._functions: dict[tuple[int, int], Callable[[Axes], np.ndarray]] = {}

    def __call__(self, slot: Slot) -> Reals:
        if self.vector is None:
            return np.float64(0)
        if (key := (slot.component, slot.side)) not in self._functions:
            nodal = self.vector[self.dofmap.blocks[slot.component]]
            element = self.dofmap.elements[slot.component]
            self._functions[key] = seen_from(self.sites, slot.side).function(element, nodal)
        return self._functions[key](slot.axes)


def seen_from(sites: Sites, side: int) -> Sites:
    return sites.other if sites.other and side == SECOND else sites


class Evaluator:
    """`further` are symbols whose values the caller gives."""

    def __init__(
        self,
        variables: Variables,
        expressions: Sequence[sp.Expr],
        further: Sequence[sp.Symbol] = (),
    ) -> None:
        found = list(nodes(*expressions))
        far = [node for node in found if isinstance(node, Coefficient) and node.side == SECOND]
        standing = {node: Marker(node.label, "second", k) for k, node in enumerate(far)}
        self.far = Evaluator(variables, [unsided(c, variables) for c in far]) if far else None
        """The coefficients of the second cells at inner facets."""
        self.places = [node for node in found if isinstance(node, OnSide) or node == HEIGHT]
        self.coordinates = variables.coordinates
        expressions = [substitute(e, standing) for e in expressions] if far else expressions
        self.slots = [jet.slot for jet in jets(*expressions)]
        inverses = [node for node in nodes(*expressions) if isinstance(node, InverseJacobian)]
        self.inverses, self.dim = [node.key for node in inverses], variables.dim
        self.parameters = [symbol.name for symbol in variables.parameters]
        arguments = [*variables.coordinates, *jets(*expressions), *inverses]
        arguments += [*self.places, *standing.values(), *further]
        self.formula = compiled(variables, expressions, arguments)

    def __call__(
        self,
        inputs: Inputs,
        dofmap: DofMap,
        sites: Sites | None,
        now: Now,
        further: Sequence[Reals] = (),
    ) -> list[Reals]:
        """With no sites, the expressions depend on time alone."""
        values: list[Reals] = [np.float64(inputs.constants[name]) for name in self.parameters]
        values += [np.float64(now.time), inputs.values[-1]]
        at = At(inputs, sites and sites.points, values, None)
        x: list[object] = [None] * self.dim
        if sites is not None:
            fields = Slots(sites, dofmap, now.state), Slots(sites, dofmap, now.rate)
            x = [*sites.points.x, *(fields[slot.rate](slot) for slot in self.slots)]
            x += [sites.points.inverse[key] for key in self.inverses]
            x += [self._place(sites, marker) for marker in self.places]
            x += self.far(inputs, dofmap, sites.other, now) if self.far else []
        vars(at)["x"] = [*x, *further]
        with np.errstate(all="ignore"):
            return self.formula(at)

    def _place(self, sites: Sites, marker: sp.Symbol) -> np.ndarray:
        plain, side = (marker.plain, marker.side) if isinstance(marker, OnSide) else (marker, 0)
        points = seen_from(sites, side).points
        if plain in self.coordinates:
            return points.x[self.coordinates.index(plain)]
        return points.height if plain == HEIGHT else points.h
