"""The functions of a case as source text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from weakform.compiler.backends.templates import render
from weakform.compiler.code.printers import Op, operations
from weakform.compiler.code.program import straight_line
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Convolution, Delta, Marker, Measure
from weakform.symbolic.calculus import nodes
from weakform.symbolic.kinds.parts import Splitter
from weakform.symbolic.variables import Variables
from weakform.verification.cases.languages import JULIA, PARTIAL, PYTHON, Language, SafeNames
from weakform.verification.supplied import numbers_of, with_formulas

_NUMPY = {"abs": "absolute", "max": "maximum", "min": "minimum", "pow": "power"}


class Function(NamedTuple):
    name: str
    about: str
    values: Sequence[sp.Expr]
    with_normal: bool = False


class _Body(NamedTuple):
    name: str
    about: str
    arguments: list[str]
    unused: list[str]
    statements: list[tuple[str, str]]
    results: list[tuple[str, ...]]
    """Each is a real value, or the two parts of a complex one."""


def source_text(
    language: Language,
    head: Sequence[str],
    functions: Sequence[Function],
    variables: Variables,
    given: Mapping[str, object],
) -> str:
    closed = [
        each._replace(values=[with_formulas(e, variables, given) for e in each.values])
        for each in functions
    ]
    everything = sp.Tuple(*(e for each in closed for e in each.values))
    numbers = numbers_of(everything, variables, given)
    moving = [x for x in (*variables.coordinates, variables.time) if x is not None]
    _require_closed(everything, {*moving, *variables.normal, *numbers})
    safe = SafeNames(each.name.lower() for each in functions)
    names = {s: safe.fresh(s.name) for s in (*moving, *variables.normal, *sorted(numbers, key=str))}
    bodies = [_body(language, each, names, numbers, variables) for each in closed]
    renamed = [f"{s.name} is called {name}." for s, name in names.items() if s.name != name]
    used = {name for body in bodies for name in re.findall(r"\b_(\w+)\(", repr(body[4:]))}
    library = [
        (name, name in ("max", "min"), _NUMPY.get(name) or re.sub("^a", "arc", name))
        for name in sorted(used - {"where", "divide"})
    ]
    return render(
        language.template,
        head=[*head, *[""] * bool(renamed), *renamed],
        functions=bodies,
        used=used,
        library=library,
        partial=PARTIAL,
        complex=variables.complex,
        continued=_continued,
    )


def _require_closed(everything: sp.Tuple, known: set[sp.Expr]) -> None:
    for node in nodes(everything):
        if isinstance(node, Convolution):
            raise WeakformError(
                f"The source holds an integral from {node.written}, so the case cannot be "
                "written. Use case.source itself, or case.problem."
            )
        if isinstance(node, Coefficient):
            raise WeakformError(
                f"The coefficient {node.label} has no formula, so the case cannot be written. "
                "Give it as a number or a SymPy expression, in parameters=."
            )
    for node in (n for n in nodes(everything) if n.is_Symbol and n not in known):
        if isinstance(node, Delta | Measure | Marker):
            raise WeakformError(
                f"The source holds {node}, which has no value at a point, so the case cannot be "
                "written. Leave that term out of the problem, or use case.source itself."
            )
        raise WeakformError(f"No value was given for the parameter {node}. Pass it in parameters=.")


def _body(
    language: Language,
    function: Function,
    names: Mapping[sp.Expr, str],
    numbers: Mapping[sp.Expr, sp.Expr],
    variables: Variables,
) -> _Body:
    split, width = Splitter(), 1 + variables.complex
    values = [part for e in function.values for part in (split(e) if width > 1 else [e])]

    def leaf(e: sp.Expr, variable: Callable[[sp.Expr], str]) -> tuple[str, str]:
        return "", names[e]

    program = straight_line(values, leaf, [*variables.coordinates, variables.time])
    if "where" in operations(program) and language in (PYTHON, JULIA):
        # Every branch is worked out, so one that is not taken must not raise an error.
        guarded = {"divide": "_divide({}, {})"} if language is PYTHON else {}
        guarded |= {name: f"_{name}({{}})" for name in PARTIAL}
        language = replace(language, spellings={**language.spellings, **guarded})
    held = set(nodes(*values))
    arguments = [x for x in (*variables.coordinates, variables.time) if x is not None]
    arguments += variables.normal * function.with_normal
    constants = [(names[p], float(numbers[p])) for p in names if p in numbers and p in held]
    results = [language.text(result, width > 1 and 3) for result in program.results]
    statements: list[tuple[str, str | float | Op]] = [*constants, *program.statements]  # type: ignore[list-item]
    return _Body(
        function.name,
        function.about,
        [names[x] for x in arguments],
        [names[x] for x in arguments if any(x not in set(nodes(e)) for e in values)],
        [(name, language.text(value)) for name, value in statements],
        [tuple(results[k : k + width]) for k in range(0, len(results), width)],
    )


def _continued(statement: str) -> str:
    """A Fortran statement in lines that fit."""
    lines = textwrap.wrap(statement, 90, break_long_words=False, break_on_hyphens=False)
    return " &\n        ".join(lines)
