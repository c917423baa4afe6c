"""Functions that the user supplies at run time, in any of the forms that they may take."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from types import SimpleNamespace
from typing import Any

import numpy as np

from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError
from weakform.mesh.parts import Name
from weakform.modules.manifest import Formula
from weakform.pointwise import Function, Names, as_function, is_symbolic
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs import differences
from weakform.runtime.inputs.witness import Witness

Arguments = Sequence[Any]
Sampler = Callable[[Points, Axes, Arguments], np.ndarray]
"""The function, or its derivative along some of its arguments, at the given points."""

_RESOLVED_IN_TIME = 1e-2
"""The share of the span that is to time what a cell is to space."""
_VISITS_CHECKED = {16**k for k in range(8)}


@dataclass(frozen=True)
class Context:
    what: str
    names: Names
    """How an expression refers to the arguments."""
    constants: Mapping[str, float] = field(default_factory=dict)
    continuous: bool = False
    """Whether a jump would put a Dirac delta into the form."""
    coordinates: Sequence[str] = ()
    time: str | None = None
    """The names that the problem uses, if the function is one of its coefficients."""
    span: float = 0.0
    """The length of the run in time, or 0 if that is not known."""
    broken: bool = False
    """Whether a field that jumps is differentiated cell by cell, as in a form by hand."""
    witnesses: list[Witness] = field(default_factory=list)
    """Gets one for each Python function within the value."""

    def ambiguous(self) -> WeakformError:
        return WeakformError(
            f"{self.what} jumps, and the equation needs its derivative: in front of a bare second "
            "derivative a jump is ambiguous. Write the continuous flux inside div: div(k * "
            "grad(u))."
        )


@dataclass(frozen=True)
class Stored:
    """A default from a generated module: its formulas by derivative, and the parameters' values."""

    derivatives: Mapping[Axes, Formula]
    values: np.ndarray


@dataclass(frozen=True)
class Resolved:
    """A coefficient that the mesh and the steps were made for, so the solver need not survey it."""

    function: Function


class Nodal(ABC):
    """A function that is given by its values at nodes. Its class registers its own `sampler`."""

    @property
    @abstractmethod
    def values(self) -> np.ndarray: ...


def in_each_region(change: Callable[..., object], value: object, *further: object) -> object:
    """The value changed; or, of a dict by region, each entry."""
    if isinstance(value, Mapping):
        return {key: in_each_region(change, item, *further) for key, item in value.items()}
    return change(value, *further)


@singledispatch
def as_data(value: object, context: Context) -> object:
    """What stands for the value as that coefficient. A class may register something else."""
    return value


@singledispatch
def sampler(value: object, context: Context) -> Sampler:
    if isinstance(value, Resolved):
        return lambda _points, _axes, arguments: value.function(*arguments)
    if isinstance(value, Mapping):
        return _by_region(value, context)
    if isinstance(value, np.ndarray | list | tuple) and np.ndim(value):
        raise WeakformError(
            f"{context.what} is an array. Give a number, an expression, a callable, a dict by "
            "region, or nodal values as a Field(space, values)."
        )
    if isinstance(value, Stored):
        return _stored(value, context)
    functions = {(): as_function(value, context.names, context.what, context.constants)}
    if callable(value) and not is_symbolic(value):
        context.witnesses.append(witness := Witness(functions[()]))
        return _differenced(witness, context)

    def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        if axes not in functions:
            given = context.names, context.what, context.constants
            functions[axes] = as_function(value, *given, axes, context.continuous)  # type: ignore[index]
        return functions[axes](*arguments)  # type: ignore[index]

    return sample


def _stored(value: Stored, context: Context) -> Sampler:
    def formula(axes: Axes) -> Function:
        return lambda *x: value.derivatives[axes](SimpleNamespace(x=x, values=value.values))[0]

    differenced = _differenced(formula(()), context)

    def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        if axes in value.derivatives:
            return formula(axes)(*arguments)
        return differenced(points, axes, arguments)

    return sample


def in_cells(points: Points, arguments: Arguments, mask: np.ndarray) -> tuple[Points, Arguments]:
    """The points of some cells and the arguments there, in which coordinates stay recognisable."""
    some = points.select(mask)
    coordinates = {id(x): chosen for x, chosen in zip(points.x, some.x)}
    return some, [
        coordinates.get(id(a), np.broadcast_to(a, points.shape)[:, mask] if np.ndim(a) else a)
        for a in arguments
    ]


def _by_region(values: Mapping[Name | tuple[Name, ...], object], context: Context) -> Sampler:
    keys = [key if isinstance(key, tuple) else (key,) for key in values]
    samplers = [sampler(value, context) for value in values.values()]
    plain = all(isinstance(value, numbers.Real) for value in values.values())
    if context.continuous and len(set(values.values()) if plain else values) > 1:
        raise context.ambiguous()

    def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        if points is None:
            raise WeakformError(f"{context.what} depends on time alone, so it has no regions.")
        masks = np.array([points.inside(key) for key in keys]).reshape(len(keys), -1)
        claims = masks.sum(axis=0)
        if (claims != 1).any():
            cell = int(np.argmax(claims != 1))
            fault = "no value" if claims[cell] == 0 else "more than one value"
            raise WeakformError(
                f"{context.what} has {fault} on cell {points.cells[cell]}. It is given on "
                f"{list(values)}, and the mesh has the regions {list(points.mesh.regions)}."
            )
        result = np.empty(points.shape)
        for mask, piece_sampler in zip(masks, samplers):
            if mask.any():
                some, given = in_cells(points, arguments, mask)
                result[:, mask] = piece_sampler(some, axes, given)
        return result

    return sample


def _differenced(function: Function, context: Context) -> Sampler:
    """A callable gives only values, so its derivatives are central differences."""
    visits: Counter[int] = Counter()
    last: list[np.ndarray] = []
    at_zero: dict[int, float | None] = {}

    def check(points: Points, arguments: Arguments) -> None:
        """A block of cells is joined to the one before. A jump may open later, so look again."""
        visits[points.cells[0]] += 1
        if visits[points.cells[0]] in _VISITS_CHECKED:
            chain = np.hstack([*last, differences.chain_of(arguments)])
            last[:] = [chain[:, -1:]]
            if differences.jumps(function, arguments, chain):
                raise context.ambiguous()

    def step_along(axis: int, order: int, points: Points, arguments: Arguments) -> np.ndarray:
        x = np.asarray(arguments[axis], dtype=float)
        if points is not None and any(arguments[axis] is entry for entry in points.x):
            return differences.step_for(x, points.h, order)
        if context.span and context.names[axis] == context.time:
            return differences.step_for(x, _RESOLVED_IN_TIME * context.span, order)
        step = differences.step_for_values(x, order)
        if step.all():
            return step
        if not at_zero.get(axis):
            full = np.broadcast_arrays(*arguments)
            zeros = [f[full[axis] == 0] if np.ndim(a) else a for f, a in zip(full, arguments)]
            at_zero[axis] = differences.step_at_zero(function, zeros, axis)
        longer = differences.LONGER_FOR_EACH_ORDER ** (order - 1)
        return np.where(step > 0, step, longer * (at_zero[axis] or np.finfo(float).eps))

    def difference(axes: Axes, steps: Mapping[int, np.ndarray], arguments: Arguments) -> np.ndarray:
        if not axes:
            return function(*arguments)
        axis = axes[0]
        ends = arguments[axis] + steps[axis], arguments[axis] - steps[axis]
        above, below = (
            difference(axes[1:], steps, [*arguments[:axis], end, *arguments[axis + 1 :]])
            for end in ends
        )
        return (above - below) / (ends[0] - ends[1])

    def sample(points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        if axes and context.continuous and points is not None:
            check(points, arguments)
        steps = {axis: step_along(axis, len(axes), points, arguments) for axis in set(axes)}
        return difference(axes, steps, arguments)

    return sample
