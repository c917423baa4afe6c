"""Data that are switched off by a factor of exactly zero, as where an optimiser starts.

The solve sees nothing of their narrow features and switches, and takes no steps for them. A
derivative by that factor needs all of those, so it is taken as the limit from a tiny factor.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from weakform.compiler.expressions import in_arguments
from weakform.errors import WeakformError, warn
from weakform.mesh.mesh import comm_of
from weakform.quantities.gradient import is_number
from weakform.results.record import Frame
from weakform.runtime.equations.system import System
from weakform.runtime.fields.field import Field, with_values
from weakform.runtime.inputs.coefficients import in_each_region
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.solving.evolution import Evolution
from weakform.runtime.solving.origin import Origin
from weakform.runtime.stepping.course import Course
from weakform.runtime.stepping.switches import Timeline
from weakform.symbolic.atoms import Coefficient, Marker
from weakform.symbolic.calculus import contains, derivative, nodes, substitute
from weakform.symbolic.model import Model
from weakform.symbolic.variables import real
from weakform.symbolic.weak import is_affine

_TINY, _HUGE = 1e-30, 1e30
"""The first changes no digit. With the second, such data stand out from all that is beside them."""
_NOISE = 1e-11
"""What an unknown that starts from zero may pick up of the others, by rounding alone."""


class Amplitudes:
    """The parameters and coefficients that are zero, and on which the problem depends linearly."""

    def __init__(self, model: Model, inputs: Inputs) -> None:
        self.model, self.inputs = model, inputs
        self.values = {**inputs.constants, **inputs.supplied}
        zeros = (name for name, value in self.values.items() if any(map(_is_zero, _leaves(value))))
        self.names = list(filter(self._linear, zeros))

    def _linear(self, name: str) -> bool:
        model, values = self.model, self.values
        places = [e for i in model.integrals for e in getattr(i.domain, "place", ())]
        expressions = model.expressions
        if name == str(model.eigenvalue) or any(name == str(n) for n in nodes(*places)):
            return False
        symbol, found = real(sp.Symbol(name)), []
        for label, names in model.variables.arguments.items():
            formulas = [
                in_arguments(value, names, values)[0]
                for value in _leaves(values[label])
                if isinstance(value, sp.Basic)
            ]
            if label == name or any(contains(formula, [symbol]) for formula in formulas):
                found += [(formula, symbol) for formula in formulas]
                uses = (n for n in nodes(*expressions) if isinstance(n, Coefficient))
                for use in (use for use in uses if use.label == label):
                    sample = Marker(label, "sample")
                    found += [(substitute(e, {use: sample}), sample) for e in expressions]
        found += [(e, symbol) for e in expressions]
        return all(_is_affine(e, by) for e, by in found)

    def _inputs(self, size: float) -> Inputs:
        start, end = self.inputs.span
        raised = {name: in_each_region(_raised, self.values[name], size) for name in self.names}
        return Inputs(self.inputs.manifest, {**self.inputs.given, **raised}, end - start, start)

    @property
    def probe(self) -> Inputs | None:
        return self._inputs(_HUGE) if self.names else None

    def system(self, origin: Origin, frame: Frame, size: float = 0.0) -> System:
        """One that looks for features in the data that are switched off, too."""
        inputs = self._inputs(size)
        inputs.probe = self.probe
        return System(inputs, frame.mesh, origin.settings)

    def run(self, origin: Origin, frame: Frame) -> tuple[System, Course, Frame]:
        """The run in time that leads to the frame: that of the solve, if its steps will do."""
        system = self.system(origin, frame)
        course = origin.course
        assert course is not None and frame.time is not None
        if self.names and not course.remeshed and self._other_steps(system, course, frame):
            origin, system = copy.copy(origin), self.system(origin, frame, _TINY)
            evolution = Evolution(origin, system, course.grid, course.options)
            frame, course = evolution.repeated_to(frame.time), evolution.course
        if _stands_still(system, course, frame) and system.comm.rank == 0:
            warn(
                "The steps were chosen for a solution that stands still, so they may be far too "
                "long for its derivatives. Give steps=, and see that more of them change nothing."
            )
        return system, course, frame

    def _other_steps(self, system: System, course: Course, frame: Frame) -> bool:
        starting = [e for e in self.model.initial if e is not None]
        names = {n.label if isinstance(n, Coefficient) else str(n) for n in nodes(*starting)}
        supplied = any(isinstance(self.values.get(name), sp.Basic | Mapping) for name in names)
        if supplied or names & set(self.names) or _stands_still(system, course, frame):
            return True
        plain = System(self.inputs, frame.mesh, system.settings)
        return Timeline(system, course.grid).marks != Timeline(plain, course.grid).marks


def _is_affine(expression: sp.Expr, symbol: sp.Symbol) -> bool:
    try:
        return is_affine(expression, [symbol], [derivative(expression, symbol)])
    except WeakformError:
        return False


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, Mapping):
        yield from (leaf for item in value.values() for leaf in _leaves(item))
    else:
        yield value


def _is_zero(value: object) -> bool:
    if isinstance(value, Field):
        moves = len(getattr(value, "times", ())) > 1
        return not moves and not comm_of(value.space.mesh).max(bool(value.values.any()))
    return is_number(value) and float(value) == 0  # type: ignore[arg-type]


def _raised(value: object, size: float) -> object:
    if not _is_zero(value):
        return value
    return with_values(value, value.values + size) if isinstance(value, Field) else size


def _stands_still(system: System, course: Course, frame: Frame) -> bool:
    """Whether steps were chosen, and no unknown that evolves changed by their tolerance."""
    if not course.tol or course.first is None or frame.time == system.inputs.span[0]:
        return False
    scales, states = system.algebra.scales, [frame.state, *(s for _, s in course.checkpoints)]
    change = np.max([scales.sizes(state - course.first) for state in states], axis=0)
    evolving = np.array([component.evolves for component in system.manifest.components])
    sizes = scales.sizes(course.first)
    return bool(
        (change <= np.where(sizes, course.tol * sizes, _NOISE * sizes.max()))[evolving].all()
    )
