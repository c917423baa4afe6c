"""Functions that the user supplies at run time, in any of the forms that they may take."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from weakform.elements.lagrange import Axes
from weakform.errors import NotFiniteError, WeakformError
from weakform.pointwise import Function, Names, as_function, is_symbolic
from weakform.runtime.points import Points

Arguments = Sequence[Any]
Sampler = Callable[[Points, Axes, Arguments], np.ndarray]
"""The function, or its derivative along some of its arguments, at the given points."""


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

    def ambiguous(self) -> WeakformError:
        return WeakformError(
            f"{self.what} jumps, and the equation needs its derivative: in front of a bare second "
            "derivative a jump is ambiguous. Write the continuous flux inside div: div(k * "
            "grad(u))."
        )


@dataclass(frozen=True)
class Stored:
    """A default from a generated module: its formulas by derivative, and the parameters' values."""

    derivatives: Mapping[Axes, Callable[[Any], list[Any]]]
    values: np.ndarray


def sampler(value: Any, context: Context) -> Sampler:
    if hasattr(value, "_sampler"):
        return value._sampler(context)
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
        return _differenced(functions[()], context)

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


def _by_region(values: Mapping[Any, Any], context: Context) -> Sampler:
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
        for mask, own in zip(masks, samplers):
            if mask.any():
                some = points.select(mask)
                coordinates = {id(x): chosen for x, chosen in zip(points.x, some.x)}
                given = [
                    coordinates.get(
                        id(a), np.broadcast_to(a, points.shape)[:, mask] if np.ndim(a) else a
                    )
                    for a in arguments
                ]
                result[:, mask] = own(some, axes, given)
        return result

    return sample


def _differenced(function: Function, context: Context) -> Sampler:
    """A callable gives only values, so its derivatives are central differences."""
    checked: set[int] = set()

    def sample(points: Points, axes: Axes, arguments: Arguments, order: int = 0) -> np.ndarray:
        if not axes:
            return function(*arguments)
        if context.continuous and points is not None and points.cells[0] not in checked:
            checked.add(points.cells[0])
            if _jumps(function, arguments):
                raise context.ambiguous()
        axis, order = axes[0], order or len(axes)
        x = np.asarray(arguments[axis], dtype=float)
        extent = np.ptp(x, axis=0) if x.ndim else 0.0
        if points is not None and any(arguments[axis] is own for own in points.x):
            extent = points.h
        step = np.maximum(1e-4 * extent, 1e-7 * np.abs(x))
        step = np.where(step > 0, step, 1e-7) * 30 ** (order - 1)
        ends = x + step, x - step
        above, below = (
            sample(points, axes[1:], [*arguments[:axis], end, *arguments[axis + 1 :]], order)
            for end in ends
        )
        return (above - below) / (ends[0] - ends[1])

    return sample


def _jumps(function: Function, arguments: Arguments) -> bool:
    """Bisect between neighbouring points: only across a jump does the difference persist."""
    chain = np.array([a.T.ravel() for a in np.broadcast_arrays(*arguments)], dtype=float)
    chain = chain[:, :: 1 + chain.shape[1] // 2000]

    def value(x: np.ndarray) -> np.ndarray:
        own = (row if np.ndim(a) else a for row, a in zip(x, arguments))
        return np.broadcast_to(function(*own), x.shape[1])

    try:
        a, b, along = chain[:, :-1], chain[:, 1:], value(chain)
        fa, fb = along[:-1], along[1:]
        for _ in range(36):
            middle = (a + b) / 2
            fm = value(middle)
            left = np.abs(fm - fa) > np.abs(fb - fm)
            a, fa = np.where(left, a, middle), np.where(left, fa, fm)
            b, fb = np.where(left, middle, b), np.where(left, fm, fb)
    except NotFiniteError:
        return False
    return bool(np.abs(fb - fa).max(initial=0) > 1e-4 * np.abs(along).max())
