"""What `solve` prints and writes: the quantities and fields that a problem file names."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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


def _called(given: object, solution: object) -> object:
    plain = callable(given) and not is_symbolic(given) and not isinstance(given, wf.Field)
    return given(solution) if plain and callable(given) else given


def _of_each(
    given: object, solution: wf.Solution | wf.Modes, take: Callable[[wf.Solution, Any], Any]
) -> Any:
    if isinstance(solution, wf.Modes):
        return [take(solution.mode(k), given) for k in range(len(solution))]
    return take(solution, given)


def global_unknowns(solution: wf.Solution) -> dict[str, object]:
    from weakform.results.record import choices
    from weakform.runtime.fields.solution import labels_of

    names = (c.unknown.name for c in choices(labels_of(solution).unknowns) if c.unknown.uniform)
    return {name: np.asarray(solution[name]).tolist() for name in names}


def quantities(given: Mapping[str, object], solution: wf.Solution | wf.Modes) -> dict[str, object]:
    """As numbers, lists and dicts. Of modes, an integral has a value to each."""

    def plain(value: object) -> object:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if _is_result(value):
            value = _of_each(value, solution, wf.Solution.integrate)
        kind = np.asarray(value).dtype.kind
        return np.asarray(value, dtype=None if kind in "bic" else float).tolist()

    found = {}
    for name, quantity in given.items():
        with _about("quantity", name):
            found[name] = plain(_called(quantity, solution))
    return found


def write(given: Mapping[str, object], solution: wf.Solution | wf.Modes, path: Path) -> None:
    """A field that fails does not cost the solution, nor the other fields."""
    fields: dict[str, wf.Field] = {}
    failures = []
    for name, expression in given.items():
        try:
            with _about("field", name):
                value = _called(expression, solution)
                found = (
                    value
                    if isinstance(value, wf.Field)
                    else _of_each(value, solution, wf.Solution.derived)
                )
                fields |= (
                    {f"{name}_mode{k}": f for k, f in enumerate(found)}
                    if isinstance(found, list)
                    else {name: found}
                )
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
    return f"{value:.10g}" if isinstance(value, float | complex) else str(value)


def as_json(found: Mapping[str, object], solution: wf.Solution | wf.Modes) -> str:
    """What is not finite becomes null, and a complex number {"real": ..., "imag": ...}."""
    record: dict[str, object] = {"quantities": found, "time": None, "notes": solution.notes}
    if isinstance(solution, wf.Modes):
        record |= {"eigenvalues": solution.eigenvalues.tolist(), "residuals": solution.residuals}
    else:
        record |= {"time": float(solution.times[-1])} if len(solution.times) else {}
        record |= {"unknowns": numbers} if (numbers := global_unknowns(solution)) else {}
    text = json.dumps(record, default=lambda z: {"real": z.real, "imag": z.imag})
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2)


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
