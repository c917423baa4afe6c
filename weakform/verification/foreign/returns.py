"""What `code(case, mesh)` may return, as rows of values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from weakform.errors import UnknownNameError, WeakformError
from weakform.pointwise import name_of
from weakform.runtime.fields.solution import Solution, fields_of
from weakform.verification.foreign.levels import Truth

_AT_ONCE = 1500
"""Points to a call. Some libraries search for them with the square of this in memory."""
_FORMS = (
    "It must return the values at mesh.points, in their order, or a function of the coordinates; "
    "for a system, a list or a dict of those."
)


class Returned:
    def __init__(self, value: object, truth: Truth) -> None:
        self.truth, names = truth, [unknown.name for unknown in truth.fields]
        self.given = list(range(len(names)))
        """The fields that it holds."""
        value = fields_of(value) if isinstance(value, Solution) else value
        if isinstance(value, Mapping):
            keys = {_name(key, truth): entry for key, entry in value.items()}
            for name in keys.keys() - set(names):
                raise UnknownNameError("unknown", name, names)
            self.given = [k for k in self.given if names[k] in keys]
            value = [keys[names[k]] for k in self.given]
        self._entries = list(_entries(value))
        self.is_function = bool(self._entries) and all(map(callable, self._entries))

    def at(self, points: np.ndarray) -> np.ndarray:
        """With zeros for the fields that it lacks."""
        parts = [
            _called(entry, points) if callable(entry) else _rows(entry, len(points))
            for entry in self._entries
        ]
        wanted = np.concatenate([np.r_[self.truth.rows[k]] for k in self.given] or [[]])
        if not parts or sum(map(len, parts)) != len(wanted):
            names = ", ".join(f.name for k in self.given for f in self.truth.fields[k].functions)
            raise WeakformError(
                f"code returned {sum(map(len, parts))} component(s), for {names or 'no unknown'}. "
                + _FORMS
            )
        values = np.zeros((len(self.truth.components), len(points)), np.result_type(*parts))
        values[wanted] = np.concatenate(parts)
        return values


def _name(key: Any, truth: Truth) -> str:
    """A vector may be keyed by its matrix."""
    entries = tuple(key) if getattr(key, "is_Matrix", False) else ()
    whole = (unknown.name for unknown in truth.fields if entries == unknown.functions)
    return next(whole, None) or name_of(key)


def _entries(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple) and not all(np.isscalar(entry) for entry in value):
        for entry in value:
            yield from _entries(entry)
    else:
        yield value


def _rows(value: object, count: int) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiuc":
        raise WeakformError(f"code returned {repr(value)[:80]}. {_FORMS}")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if array.ndim in (1, 2) and count in array.shape:
        return np.atleast_2d(array if array.shape[-1] == count else array.T)
    raise WeakformError(
        f"code returned an array of the shape {array.shape} for {count} points. {_FORMS}"
    )


def _called(function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    """With arrays if it takes them, and else point by point."""

    def at_once(block: np.ndarray) -> np.ndarray:
        value = function(*np.ascontiguousarray(block.T))
        return np.concatenate([_rows(entry, len(block)) for entry in _entries(value)])

    blocks = np.array_split(points, 1 + len(points) // _AT_ONCE)
    try:
        first = at_once(blocks[0])
    except Exception as error:
        try:
            return _rows([np.ravel(function(*point)) for point in points.tolist()], len(points))
        except Exception:
            raise WeakformError(
                f"The function that code returned fails when it is called with {points.shape[1]} "
                f"coordinate(s): {type(error).__name__}: {error}"
            ) from error
    return np.concatenate([first, *map(at_once, blocks[1:])], axis=1)
