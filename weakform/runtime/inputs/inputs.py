"""The values of a module's parameters and coefficients, and calls of its formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from weakform.complex_values import parts_of
from weakform.elements.polynomials import Axes
from weakform.errors import UnknownNameError, WeakformError, require_real
from weakform.intervals import Reals
from weakform.modules.manifest import Default, Formula, Manifest
from weakform.pointwise import is_symbolic, require_finite
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.coefficients import Context, Stored, as_data, in_each_region, sampler
from weakform.runtime.inputs.integrals import Integrals
from weakform.runtime.inputs.limits import with_limits


class Inputs:
    """`values` holds the parameters, then the time, then the direction in which it runs.

    `span` is the last time less the first, where those are known.
    """

    def __init__(
        self, manifest: Manifest, given: Mapping[str, object], span: float = 0.0, start: float = 0.0
    ) -> None:
        given = _in_parts(manifest, given)
        self.manifest, self.given = manifest, given
        self.span = (start, start + span)
        """The first and the last time."""
        self.probe: Inputs | None = None
        """Other values, whose narrow features and switches are to be followed too."""
        known = [*manifest.parameters, *manifest.coefficients]
        mentioned = {name for value in given.values() for name in symbols_in(value)}
        mentioned -= {*manifest.coordinates, manifest.time}
        wholes = {name: c.part_of or name for name, c in manifest.coefficients.items()}
        told = list(dict.fromkeys(wholes.get(n, n) for n in known if n != manifest.eigenvalue))
        for name in given:
            if name not in known and name not in mentioned:
                raise UnknownNameError("parameter", name, told)
        stored = {n: c.default for n, c in manifest.coefficients.items() if c.default}
        defaults = {**manifest.parameters, **stored}
        if missing := [name for name in known if name not in given and defaults.get(name) is None]:
            raise WeakformError(
                "No value was given for the parameter "
                f"{', '.join(dict.fromkeys(wholes.get(name, name) for name in missing))}. "
                f"Known: {', '.join(map(repr, told))}."
            )
        numbers = {
            **manifest.parameters,
            **{n: v for n, v in given.items() if n not in manifest.coefficients},
        }
        self.constants = {name: self._number(name, value) for name, value in numbers.items()}
        direction = -1.0 if span < 0 else 1.0
        self.values = np.array([*(self.constants[n] for n in manifest.parameters), 0.0, direction])
        self.supplied = {
            name: given[name] if name in given else self._stored(stored[name])
            for name in manifest.coefficients
        }
        self.contexts = {
            name: Context(
                f"The coefficient {wholes[name]}",
                record.arguments,
                self.constants,
                record.continuous,
                manifest.coordinates,
                manifest.time,
                abs(span),
                record.broken,
            )
            for name, record in manifest.coefficients.items()
        }
        for name, context in self.contexts.items():
            self.supplied[name] = in_each_region(as_data, self.supplied[name], context)
            self.given |= {name: self.supplied[name]} if name in given else {}
        self.samplers = [sampler(self.supplied[name], c) for name, c in self.contexts.items()]
        self.integrals = Integrals(manifest, self.values, self.supplied, self.samplers)

    def _number(self, name: str, value: object) -> float:
        if (
            getattr(value, "free_symbols", None)
            or isinstance(value, Mapping)
            or (callable(value) and not is_symbolic(value))
        ):
            raise WeakformError(
                f"The parameter {name} is a symbol, so it takes a number. For a value that "
                "varies, declare it as "
                f'sp.Function("{name}")({", ".join(self.manifest.coordinates)}).'
            )
        try:
            return require_real(f"The parameter {name}", value)
        except WeakformError as error:
            known = ", ".join(map(repr, [*self.manifest.parameters, *self.manifest.coefficients]))
            raise WeakformError(f"{error} Known: {known}.") from None

    def _stored(self, default: Default) -> object:
        if default.regions:
            return {parts: self._stored(value) for parts, value in default.regions.items()}
        return Stored(default.derivatives, self.values) if default.derivatives else default.number

    def at_time(self, time: float) -> np.ndarray:
        values = self.values.copy()
        values[-2] = time
        return values

    def call(
        self,
        formula: Formula,
        points: Points | None,
        time: Reals = 0.0,
        state: np.ndarray | None = None,
        rate: np.ndarray | None = None,
    ) -> list[Any]:
        """`time` is a number, or an array that broadcasts against the points."""
        values = [*self.values[:-2], np.float64(time), self.values[-1]]
        with np.errstate(all="ignore"):
            return formula(At(self, points, values, state, rate))

    def datum(
        self, formula: Formula, points: Points, time: Any, what: str, lasting: bool = False
    ) -> np.ndarray:
        """The one finite value of a formula at each point, or its limit there.

        Data that are `lasting` hold at all times, and so may have a limit in time.
        """
        span = self.span if lasting else (time, time)
        values = with_limits(lambda *at: self.call(formula, *at)[0], points, time, span)
        return require_finite(values, what, points.x)


def entry_of(formula: Formula, index: int) -> Formula:
    """The formula of one entry of a vector."""
    return lambda at: formula(at)[index : index + 1]


def _in_parts(manifest: Manifest, given: Mapping[str, object]) -> dict[str, object]:
    """With the value of each complex coefficient in its two parts."""
    found, wholes = dict(given), {c.part_of for c in manifest.coefficients.values()}
    split = {name: parts_of(found.pop(name)) for name in given if name in wholes}
    for name, record in manifest.coefficients.items():
        if record.part_of in split:
            found[name] = split[record.part_of][record.imaginary]
    return found


def symbols_in(value: object) -> Iterator[str]:
    for item in value.values() if isinstance(value, Mapping) else ():
        yield from symbols_in(item)
    if is_symbolic(value):
        yield from (symbol.name for symbol in value.free_symbols)


class At:
    """What a module's formulas may ask about a set of points. This is part of the format."""

    def __init__(
        self,
        inputs: Inputs,
        points: Any,
        values: Sequence[object],
        state: np.ndarray | None,
        rate: np.ndarray | None = None,
    ) -> None:
        self._inputs, self._points, self.values = inputs, points, values
        self._state, self._rate = state, rate

    def __getattr__(self, name: str) -> Any:
        """`x`, `normal` and `h`."""
        return getattr(self._points, name)

    def inside(self, parts: tuple) -> np.ndarray:
        return self._points.inside(parts).astype(float)

    def unknown(self, component: int, axes: Axes) -> np.ndarray:
        return self._of(self._state, component, axes)

    def unknown_rate(self, component: int, axes: Axes) -> np.ndarray:
        return self._of(self._rate, component, axes)

    def _of(self, vector: np.ndarray | None, component: int, axes: Axes) -> np.ndarray:
        assert vector is not None
        dofmap = dofmap_of(self._points.mesh, self._inputs.manifest.elements)
        return self._points.evaluate(
            dofmap.elements[component], vector[dofmap.blocks[component]], axes
        )

    def coefficient(self, index: int, axes: Axes, *arguments: Reals) -> np.ndarray:
        return self._inputs.samplers[index](self._points, axes, arguments)

    def integral(self, label: str, axes: Axes, *arguments: Reals) -> np.ndarray:
        """The arguments are the coordinate and the time, as far as it depends on them."""
        return self._inputs.integrals.at(label, self._points, axes, arguments, self._state)
