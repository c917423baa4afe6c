"""Whatever a user gives as a complex function, as two real ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import singledispatch

import numpy as np

from weakform.pointwise import is_symbolic
from weakform.services import service

_COMPLEX_NODES = {"ImaginaryUnit", "hankel1", "hankel2"}


@singledispatch
def is_complex_value(value: object) -> bool:
    """Whether it is so on the face of it, which a callable never is. Fields register their own."""
    if isinstance(value, Mapping | list | tuple):
        return any(map(is_complex_value, value.values() if isinstance(value, Mapping) else value))
    if not is_symbolic(value):
        return isinstance(value, complex | np.complexfloating | np.ndarray) and np.iscomplexobj(
            value
        )
    seen, stack = set(), list(value) if getattr(value, "is_Matrix", False) else [value]  # type: ignore[call-overload]
    while stack:
        if id(node := stack.pop()) not in seen:
            if type(node).__name__ in _COMPLEX_NODES:
                return True
            seen.add(id(node))
            stack.extend(node.args)
    return False


@singledispatch
def parts_of(value: object) -> tuple[object, object]:
    """The real and the imaginary part. Fields register their own."""
    if isinstance(value, Mapping):
        pairs = {key: parts_of(item) for key, item in value.items()}
        return {k: pair[0] for k, pair in pairs.items()}, {k: pair[1] for k, pair in pairs.items()}
    if (
        isinstance(value, list | tuple)
        or len(getattr(value, "flat", list)() if is_symbolic(value) else ()) > 1
    ):
        entries = [parts_of(entry) for entry in value]  # type: ignore[attr-defined]
        return [pair[0] for pair in entries], [pair[1] for pair in entries]
    if is_symbolic(value):
        return service("expression_parts")(value) if is_complex_value(value) else (value, 0.0)
    if callable(value):
        return _Part(value, np.real), _Part(value, np.imag)
    if is_complex_value(value) and not np.ndim(value):  # type: ignore[arg-type]
        number = complex(value)  # type: ignore[call-overload]
        return number.real, number.imag
    return value, 0.0


class _Part:
    def __init__(self, function: Callable[..., complex], part: Callable[..., object]) -> None:
        self.function, self.part = function, part

    def __call__(self, *arguments: object) -> object:
        return self.part(self.function(*arguments))
