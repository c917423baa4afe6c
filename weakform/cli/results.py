"""What `solve` prints and writes: the quantities and fields that a problem file names."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import weakform as wf
from weakform.errors import WeakformError, warn
from weakform.pointwise import is_symbolic


def named(names: Mapping[str, object], kind: str) -> dict[str, object]:
    """The file's dict of `quantities` or of `fields`. It may use those words for other things."""
    given = names.get(kind, {})
    if isinstance(given, Mapping) and all(map(_is_result, given.values())):
        return {str(name): value for name, value in given.items()}
    warn(
        f"`{kind}` is left out, since it is no dict from names to expressions or to functions of "
        f"the solution: {given!r}."
    )
    return {}


def _is_result(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_result, value))
    return is_symbolic(value) or callable(value)


@contextmanager
def _about(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        label = "" if isinstance(error, WeakformError) else f"{type(error).__name__}: "
        raise WeakformError(f"The {kind} {name!r}: {label}{error}") from None


def _called(given: object, solution: wf.Solution) -> object:
    plain = callable(given) and not is_symbolic(given) and not isinstance(given, wf.Field)
    return given(solution) if plain and callable(given) else given


def quantities(given: Mapping[str, object], solution: wf.Solution) -> dict[str, object]:
    """As numbers, lists and dicts."""

    def plain(value: object) -> object:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if _is_result(value):
            value = solution.integrate(value)
        kind = np.asarray(value).dtype.kind
        return np.asarray(value, dtype=None if kind in "bi" else float).tolist()

    found = {}
    for name, quantity in given.items():
        with _about("quantity", name):
            found[name] = plain(_called(quantity, solution))
    return found


def write(given: Mapping[str, object], solution: wf.Solution, path: Path) -> None:
    """A field that fails does not cost the solution, nor the other fields."""
    fields, failures = {}, []
    for name, expression in given.items():
        try:
            with _about("field", name):
                value = _called(expression, solution)
                fields[name] = value if isinstance(value, wf.Field) else solution.derived(value)
        except WeakformError as error:
            failures.append(error)
    solution.write(path, fields=fields)
    if failures:
        raise WeakformError(f"{failures[0]} {path} was written without it.")


def as_text(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def as_json(found: Mapping[str, object], solution: wf.Solution) -> str:
    """What is not finite becomes null."""
    time = float(solution.times[-1]) if len(solution.times) else None
    record = {"quantities": found, "time": time, "notes": solution.notes}
    return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), indent=2)


@contextmanager
def rescuing(path: Path | None) -> Iterator[None]:
    """A block whose run in time is written if it ends early; but never over an older file."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        partial = getattr(error, "solution", None)
        if path is not None and isinstance(partial, wf.Solution):
            path = path.with_stem(f"{path.stem}.partial") if path.exists() else path
            partial.write(path)
            print(f"{partial.notes[0]} Wrote {path}", file=sys.stderr)
        raise
