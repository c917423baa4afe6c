"""On which side of the poles of its terms a solution lies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.errors import NotFiniteError
from weakform.mesh.mesh import Mesh, comm_of
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.inputs.inputs import Inputs

_ROUNDING = 1e-9
"""A divisor below this share of its largest value has no sign, as 1/u where u is held at 0."""
_ATTEMPTS = 8
"""After so many solves in a row that found nothing on their own side, no more are repeated."""


class _Nodes(Points):
    """The nodes of one degree, at which a function of that degree needs no evaluation."""

    element: Element

    def evaluate(self, element: Element, values: np.ndarray, axes: Axes = ()) -> np.ndarray:
        """The columns of `values` are several functions, and become the rows of the result."""
        if element == self.element and not axes:
            return values.T
        rows = [Points.evaluate(self, element, column, axes) for column in values.T]
        return np.concatenate(rows)


class Poles:
    """The module's divisors at the nodes. Arrays have a row for each divisor."""

    def __init__(self, inputs: Inputs, mesh: Mesh) -> None:
        self.inputs, self.mesh, self.records = inputs, mesh, inputs.manifest.divisors
        self.failures = 0

    @property
    def guarded(self) -> bool:
        return bool(self.records) and self.failures < _ATTEMPTS

    @cached_property
    def nodes(self) -> _Nodes:
        element = self.inputs.manifest.richest
        plain = at_nodes(self.mesh, element)
        nodes = _Nodes(self.mesh, plain.cells, plain.reference)
        nodes.x, nodes.element = plain.x, element
        return nodes

    def values(self, time: float, state: np.ndarray) -> np.ndarray:
        result = np.empty((len(self.records), self.nodes.shape[1]))
        state = state[:, None]
        for k, record in enumerate(self.records):
            try:
                result[k : k + 1] = self.inputs.call(record.function, self.nodes, time, state)[0]
            except NotFiniteError:
                result[k] = 0
        return result

    def clear(self, times: Sequence[float], states: np.ndarray) -> bool:
        """Whether each divisor has one sign in all these states, as it nearly always does."""
        inputs, ends = self.inputs, []
        if inputs.manifest.coefficients:  # Supplied functions take one state at a time.
            found = list(np.hstack([self.values(*moment) for moment in zip(times, states)]))
        else:
            at = self.nodes, np.array(times)[:, None], states.T
            found = [inputs.call(record.function, *at)[0] for record in self.records]
        for values in found:
            ends += [np.count_nonzero(values > 0), np.count_nonzero(values < 0)]
        ends = comm_of(self.mesh).max(np.array(ends)).tolist()
        return not any(above and below for above, below in zip(ends[::2], ends[1::2]))

    def signs(self, time: float, state: np.ndarray, least: float = _ROUNDING) -> np.ndarray:
        """1 or -1; and 0 below the share `least` of the largest value."""
        values = self.values(time, state)
        floor = least * comm_of(self.mesh).max(np.fmax.reduce(np.abs(values), axis=1))[:, None]
        return (values > floor).view(np.int8) - (values < -floor).view(np.int8)

    def sides(self, time: float, state: np.ndarray) -> np.ndarray:
        """The signs to be kept. A divisor that has both has no side."""
        signs, comm = self.signs(time, state), comm_of(self.mesh)
        both = comm.max(signs.max(axis=1)) + comm.max(-signs.min(axis=1)) == 2
        signs[both] = 0
        return signs

    def crossed(self, sides: np.ndarray, times: Sequence[float], x: np.ndarray) -> bool:
        """Whether any of the states in `x`, one for each time, has left these sides."""
        states = zip(times, x.reshape(len(times), -1))
        left = any(np.count_nonzero(self.values(*moment) * sides < 0) for moment in states)
        return bool(comm_of(self.mesh).max(left))
