"""Errors and warnings that a user can cause."""

from __future__ import annotations

import difflib
import importlib
import inspect
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any


class WeakformError(Exception):
    """The base of every error that a user can cause.

    If it ended a run in time, `solution` holds the times that were kept, and the last one reached.
    """

    solution: Any = None


class UnknownNameError(WeakformError, KeyError):
    """A look-up by name failed; the message lists the names that exist."""

    def __init__(self, kind: str, name: object, known: Iterable[object]) -> None:
        names = list(known)
        close = difflib.get_close_matches(str(name), [str(each) for each in names], n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        listing = ", ".join(map(repr, names)) or "none"
        super().__init__(f"There is no {kind} {name!r}.{hint} Known: {listing}.")

    def __str__(self) -> str:
        return str(self.args[0])


class NotFiniteError(WeakformError):
    """An integrand or a datum evaluated to NaN or infinity."""


class SingularSystemError(WeakformError):
    """A linear system has no solution, or more than one."""


class ComplexValueError(WeakformError):
    """A complex value stands where a real one is needed."""

    def __str__(self) -> str:
        return (
            f"{super().__str__()} A problem is complex if sp.I stands in an equation, a condition "
            "or an initial value, or if a default is complex. Its functions may then be complex; "
            "symbols stay real."
        )


class ConvergenceError(WeakformError):
    """An iteration gave up. `history` holds the norm of its residual at each step."""

    def __init__(self, message: str, history: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.history = tuple(history)


class WeakformWarning(UserWarning):
    """The result is usable, but there is something to know about it."""


def warn(message: str) -> None:
    """Issue a `WeakformWarning` that points at the first caller outside this package.

    Generated code, and the wrappers of the standard library, count as inside.
    """
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("weakform_generated", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WeakformWarning, stacklevel=level)


@contextmanager
def unwarned() -> Iterator[None]:
    """For solves of our own, whose findings would not be about the user's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WeakformWarning)
        yield


def optional_import(name: str, extra: str, purpose: str) -> ModuleType:
    """A module that one of the package's extras installs."""
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        raise WeakformError(
            f"{purpose} needs {name.partition('.')[0]}, which cannot be imported ({error}). In a "
            f'clone of weakform, run: pip install ".[{extra}]"'
        ) from error


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value of the option `name` that is not among `choices`."""
    allowed = list(choices)
    if not any(type(value) is type(choice) and value == choice for choice in allowed):
        raise WeakformError(
            f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}."
        )


def require_callable(name: str, function: Callable[..., object], *arguments: str) -> None:
    """Refuse what cannot be called with the named arguments."""
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise WeakformError(f"{name} must be a function of ({', '.join(arguments)}).") from None
    except ValueError:
        pass  # Some built-in functions do not tell their signature.


def require_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it if it is not a whole number in range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise WeakformError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def require_real(name: str, value: Any, *, positive: bool = False) -> float:
    """Return `value` as a float, or refuse it if it is not a finite real number."""
    number = float("nan")
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    if not isinstance(value, str | bytes) and kind in "fiub" and not getattr(value, "ndim", 0):
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = float("nan")
    if not abs(number) < float("inf") or (positive and number <= 0):
        wanted = "a positive finite number" if positive else "a finite real number"
        datum = isinstance(value, complex) and name.startswith("The ")
        raise (ComplexValueError if datum else WeakformError)(
            f"{name} must be {wanted}, not {value!r}."
        )
    return number
