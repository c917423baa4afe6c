"""One way to call whatever a user gives as a function: a number, a callable or an expression.

The run-time half must not import SymPy. Expressions are turned into callables by a translator
that the package's top level installs here, and that loads SymPy only when it meets one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import ComplexValueError, NotFiniteError, WeakformError, require_real

Value = TypeVar("Value")


class Symbol(Protocol):
    """A SymPy symbol, as far as this half knows it."""

    name: str


class Expression(Protocol):
    """A SymPy expression, as far as this half knows it."""

    @property
    def free_symbols(self) -> Set[Symbol]: ...

    @property
    def args(self) -> tuple[Expression, ...]: ...

    @property
    def is_number(self) -> bool: ...

    def xreplace(self, rule: Mapping[Symbol, Symbol], /) -> Expression: ...


Function = Callable[..., np.ndarray]
Parameters = Mapping[Any, object]
"""Keyed by symbols, applied functions or names."""
Names = Sequence[str | None]
Meanings = Mapping[str, Sequence[int]]
"""For the name of a coordinate, the axis that it stood for, then others that would do as well."""
Translator = Callable[[Expression, Names, Mapping[str, float], tuple[int, ...], bool], Function]

_translators: list[Translator] = []
_jump_finders: list[Callable[..., bool]] = []

_checking = ContextVar("checking", default=True)

DEFAULT_COORDINATES = ("x", "y", "z")

# NumPy may round an entry of a long array otherwise than one alone.
_SAME_VALUE = 1e-8
_ROUNDING_OF_THE_LARGEST = 1e-12


class UnknownSymbolError(WeakformError):
    """An expression holds a symbol that is neither an argument nor a parameter."""


class Solved(NamedTuple):
    """A solution at one time, as the symbolic half may know it."""

    unknowns: Sequence[Function]
    nodes: np.ndarray
    constants: Mapping[str, float]


@singledispatch
def solved(value: object) -> Solved | None:
    """None for what is no solution. The runtime registers its own."""
    return None


@singledispatch
def components(value: object) -> dict[str, object] | None:
    """By name, the scalar fields of a field that has several. The runtime registers its own."""
    return None


def matched(
    value: object, names: Sequence[str], what: str, strictly: bool = False
) -> list[object] | None:
    """The `components` for these names: those that are called so, or else all, in their order.
    If `strictly`, only the former.
    """
    if (found := components(value)) is None:
        return None
    if found.keys() >= set(names):
        return [found[name] for name in names]
    if strictly:
        return None
    if len(found) != len(names):
        raise WeakformError(
            f"{what} has the components {', '.join(found)}, which do not match {', '.join(names)}. "
            "Give a list with one entry to an unknown, such as solution[name]."
        )
    return list(found.values())


def install(translator: Translator, jump_finder: Callable[..., bool]) -> None:
    _translators.append(translator)
    _jump_finders.append(jump_finder)


def hides_jump(value: object, names: Names, constants: Mapping[str, float]) -> bool:
    """Whether the value is an expression such as acot(x), which jumps on some domains."""
    return is_symbolic(value) and _jump_finders[-1](value, tuple(names), tuple(sorted(constants)))


def is_symbolic(value: object) -> TypeGuard[Expression]:
    return hasattr(value, "free_symbols") and not isinstance(value, type)


def meanings_in(value: object, dim: int, constants: Iterable[str] = ()) -> dict[str, list[int]]:
    """The axes that x, y and z stand for in an expression. Symmetry, as in x * y, gives several."""
    if isinstance(value, Mapping | list | tuple):
        merged: dict[str, list[int]] = {}
        for item in value.values() if isinstance(value, Mapping) else value:
            for name, axes in meanings_in(item, dim, constants).items():
                merged[name] = [axis for axis in axes if axis in merged.get(name, axes)]
        return merged
    if dim == 1 or not is_symbolic(value):
        return {}
    usual = DEFAULT_COORDINATES[:dim]
    free = (s for s in value.free_symbols if s.name in usual and s.name not in constants)
    symbols = {usual.index(symbol.name): symbol for symbol in free}
    return {
        a.name: [i, *(j for j, b in symbols.items() if j != i and _is_symmetric_in(value, a, b))]
        for i, a in sorted(symbols.items())
    }


def _is_symmetric_in(value: Expression, a: Symbol, b: Symbol) -> bool:
    return bool(value.xreplace({a: b, b: a}) == value)


def name_of(key: object) -> str:
    """The name of a symbol or of a function, applied or not."""
    name = key if isinstance(key, str) else getattr(key, "name", None)
    if not isinstance(name, str):
        raise WeakformError(f"Expected a symbol, a function or a name, not {key!r}.")
    return name


def by_name(parameters: Mapping[Any, Value] | None) -> dict[str, Value]:
    """Values keyed by symbols, functions or names, as values keyed by names."""
    if parameters is not None and not isinstance(parameters, Mapping):
        raise WeakformError(f"Parameters are given as a dict, not as {parameters!r}.")
    values: dict[str, Value] = {}
    for key, value in (pair for item in (parameters or {}).items() for pair in _entries(*item)):
        if name_of(key) in values:
            raise WeakformError(f"The parameter {name_of(key)} is given twice.")
        values[name_of(key)] = value
    return values


def _entries(key: Any, value: Any) -> Iterable[tuple[Any, Any]]:
    """A tuple of functions takes a field with as many components, or a list of values."""
    if not isinstance(key, tuple) and not getattr(key, "is_Matrix", False):
        return [(key, value)]
    listed = isinstance(value, list | tuple) or getattr(value, "is_Matrix", False)
    values = list(value if listed else (components(value) or {}).values())
    if len(values) != len(key):
        raise WeakformError(f"{key} takes a field of {len(key)} components, or a list of as many.")
    return zip(key, values)


def as_function(
    value: object,
    arguments: int | Names,
    what: str,
    constants: Mapping[str, float] | None = None,
    axes: tuple[int, ...] = (),
    across: bool = False,
    *,
    finite: bool = True,
) -> Function:
    """A function of arrays that returns finite floats of their common shape.

    `arguments` are the names by which an expression refers to them, or their number if the usual
    names apply. `axes` asks for a derivative, which only numbers and expressions can give.
    With `across`, an expression that jumps is refused; else the derivative holds between jumps.
    Without `finite`, infinities and NaN are let through.
    """
    names = [None] * arguments if isinstance(arguments, int) else arguments
    if is_symbolic(value):
        try:
            function = _translators[-1](value, names, constants or {}, axes, across)
        except UnknownSymbolError as error:
            raise UnknownSymbolError(f"{what}: {error}") from None
    elif callable(value):
        function = _vectorised(value, what)
    else:
        number = require_real(what, value) * (not axes)

        def function(*_: ArrayLike) -> Any:
            return number

    def checked(*arrays: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = np.asarray(function(*arrays))
        if result.dtype.kind not in "fiub":
            kind = ComplexValueError if result.dtype.kind == "c" else WeakformError
            raise kind(f"{what} must give real numbers, not values of {result.dtype}.")
        shape = np.broadcast(*arrays).shape if arrays else ()
        if result.shape not in ((), shape):
            raise WeakformError(
                f"{what} gave the shape {result.shape} for arguments of shape {shape}."
            )
        values = np.broadcast_to(result.astype(float), shape)
        return require_finite(values, what, arrays) if finite else values

    return checked


def formula_of(expression: Any, names: Names, constants: Mapping[str, float]) -> Function:
    """An expression as plain NumPy code, with no checks, so that intervals can pass through it."""
    return _translators[-1](expression, names, constants, (), False)


def require_finite(values: np.ndarray, what: str, points: Sequence[ArrayLike]) -> np.ndarray:
    finite = np.isfinite(values)
    if not finite.all() and _checking.get():
        where = np.unravel_index(np.argmin(finite), values.shape)
        point = ", ".join(f"{np.broadcast_to(x, values.shape)[where]:.6g}" for x in points)
        raise NotFiniteError(f"{what} is {values[where]}" + (f" at ({point})." if point else "."))
    return values


@contextmanager
def unchecked() -> Iterator[None]:
    """Let functions return values that are not finite, for a caller that looks into them."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def _vectorised(function: Callable[..., ArrayLike], what: str) -> Function:
    """Call with flat arrays; if the function only takes numbers, call it point by point."""

    takes_arrays, calls = True, 0

    def at_once(arguments: Sequence[ArrayLike], arrays: Sequence[np.ndarray]) -> np.ndarray | None:
        nonlocal takes_arrays, calls
        try:
            flat = (a.flatten() if np.ndim(given) else given for a, given in zip(arrays, arguments))
            result = np.asarray(function(*flat))
            if arrays and arrays[0].size > 1:
                # Mixing may not show at first, as in a state that starts from rest.
                calls += 1
                if calls.bit_count() == 1 or _reduces_to_one_number(
                    function, arguments, arrays, result
                ):
                    takes_arrays = _acts_pointwise(function, arguments, result)
        except (TypeError, ValueError):
            return None
        return result if takes_arrays else None

    def call(*arguments: ArrayLike) -> np.ndarray:
        arrays = np.broadcast_arrays(*arguments)
        result = at_once(arguments, arrays) if takes_arrays else None
        if result is None:
            try:
                values = [function(*point) for point in zip(*(a.ravel().tolist() for a in arrays))]
            except (TypeError, ValueError, ArithmeticError) as error:
                raise WeakformError(
                    f"{what} failed when called with {len(arrays)} argument(s): {error}"
                ) from error
            result = np.asarray(values)
        fits = bool(arrays) and result.shape == (arrays[0].size,)
        return result.reshape(arrays[0].shape) if fits else result

    return call


def _reduces_to_one_number(
    function: Callable[..., ArrayLike],
    arguments: Sequence[ArrayLike],
    arrays: Sequence[np.ndarray],
    result: np.ndarray,
) -> bool:
    """Whether the result is a single number that the first or the last point does not share."""
    for end in () if result.shape else (slice(1), slice(-1, None)):
        point = (a.flat[end] if np.ndim(given) else given for a, given in zip(arrays, arguments))
        with suppress(IndexError):
            if np.any(function(*point) != result):
                return True
    return False


def _acts_pointwise(
    function: Callable[..., ArrayLike], arguments: Sequence[ArrayLike], result: np.ndarray
) -> bool:
    """A function such as np.max([x, y]) takes arrays, but mixes their entries."""
    arrays = np.broadcast_arrays(*arguments)
    if result.dtype.kind not in "fiub" or result.shape not in ((), (arrays[0].size,)):
        return True
    together = np.broadcast_to(result, arrays[0].size).astype(float)
    noise = _ROUNDING_OF_THE_LARGEST * np.abs(together[np.isfinite(together)]).max(initial=0)
    extremes = (pick(a) for a in (together, *arrays) for pick in (np.argmin, np.argmax))
    for k in {*np.linspace(0, arrays[0].size - 1, 5).astype(int), *extremes}:
        try:
            alone = function(
                *(a.flat[k : k + 1] if np.ndim(g) else g for a, g in zip(arrays, arguments))
            )
        except (TypeError, ValueError, IndexError):
            return True
        if not np.allclose(alone, together[k], _SAME_VALUE, noise, equal_nan=True):
            return False
    return True
