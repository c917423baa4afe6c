"""Programs and data as Python or C text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from weakform.compiler.code.functions import FUNCTIONS, Spelling
from weakform.compiler.code.program import Op, Program

_INFIX = {"add": ("+", 1), "subtract": ("-", 1), "multiply": ("*", 2), "divide": ("/", 2)}
_ATOM = 5

# Inputs take literal operands: tables, arrays, offsets and sizes.
_INPUTS = {
    "pi": Spelling("np.pi", "M_PI"),
    "infinity": Spelling("np.inf", "INFINITY"),
    "nan": Spelling("np.nan", "NAN"),
    "parameter": Spelling("values[{0}]", "splat(values[{0}])"),
    "node": Spelling("nodes[{0}]", "nodes[{0}]"),
    "sample": Spelling("samples[{0}]", "samples[{0} * {1} + point]"),
    "weight": Spelling("{0}[facet]", "splat({0}[row])"),
    "facet_normal": Spelling("{0}[facet, {1}]", "splat({0}[facet * {2} + {1}])"),
    "evaluate": Spelling("{0}[facet] @ {1}[{2}:{3}]", "evaluate({0} + {4} * row, {1} + {2}, {4})"),
    "slope": Spelling("slope({0}[facet], {1}[{2}:{3}])", "slope({0} + {4} * row, {1} + {2}, {4})"),
    "at": Spelling("at.{0}"),
}


def _operations(value: Any) -> Iterator[str]:
    if isinstance(value, Op):
        yield value.name
        for operand in value.operands:
            yield from _operations(operand)


def operations(program: Program) -> set[str]:
    values = [*(value for _, value in program.statements), *program.results]
    return {name for value in values for name in _operations(value)}


def lacking_in_c(program: Program) -> list[str]:
    return sorted(name for name in operations(program) & FUNCTIONS.keys() if not FUNCTIONS[name].c)


def _is_scalar(value: Any) -> bool:
    """Whether C takes the value for a double, not for a vector."""
    if isinstance(value, Op):
        plain = value.name in (*_INFIX, "negate", "pi", "infinity", "nan")
        return plain and all(map(_is_scalar, value.operands))
    return not isinstance(value, str)


def numpy_text(value: Any) -> str:
    return _text(value, False)[0]


def c_text(value: Any) -> str:
    """An expression of the vector type."""
    text = _text(value, True)[0]
    return f"splat({text})" if _is_scalar(value) else text


def _text(value: Any, c: bool) -> tuple[str, int]:
    """The text, and how tightly it binds."""

    def operand(part: Any, least: int) -> str:
        text, binding = _text(part, c)
        return text if binding >= least else f"({text})"

    if isinstance(value, str):
        return value, _ATOM
    if isinstance(value, Fraction) and value.denominator > 1:
        return f"{value.numerator}{'.0' * c} / {value.denominator}", 2
    if not isinstance(value, Op):
        return repr(float(value)), 2 if value < 0 else _ATOM
    name, parts = value
    if name in _INFIX:
        sign, binding = _INFIX[name]
        return f"{operand(parts[0], binding)} {sign} {operand(parts[1], binding + 1)}", binding
    if name == "negate":
        return f"-{operand(parts[0], 3)}", 2
    if name == "power":
        if c:
            return f"v_power({c_text(parts[0])}, {parts[1]})", _ATOM
        return f"{operand(parts[0], _ATOM)} ** {parts[1]}", 4
    if name in _INPUTS:
        return str(_INPUTS[name][c]).format(*parts), _ATOM
    return str(FUNCTIONS[name][c]).format(*map(c_text if c else numpy_text, parts)), _ATOM


@dataclass(frozen=True)
class Code:
    """Source text inside a literal."""

    text: str


def literal(value: Any, indent: int = 0, used: int = 0) -> str:
    """Python source for plain data, in lines that fit; `used` columns precede the first."""
    flat = _flat(value)
    if indent + used + len(flat) < 98:
        return flat
    inner = " " * (indent + 4)
    if isinstance(value, str):
        pieces = [_flat(value[k : k + 6]) for k in range(0, len(value), 6)]
        return "(\n" + "".join(f"{inner}{piece}\n" for piece in pieces) + " " * indent + ")"
    if isinstance(value, dict):
        keys = [literal(key, indent + 4, 8) for key in value]
        lines = [
            f"{key}: {literal(item, indent + 4, len(key.split(chr(10))[-1]) + 2)},"
            for key, item in zip(keys, value.values())
        ]
    elif not isinstance(value, list | tuple):
        return flat
    elif all(isinstance(item, int | float | Code) for item in value):
        lines = [""]
        for text in (f"{_flat(item)}," for item in value):
            if lines[-1] and len(inner + lines[-1] + text) > 98:
                lines.append("")
            lines[-1] = f"{lines[-1]} {text}".lstrip()
    else:
        lines = [literal(item, indent + 4) + "," for item in value]
    return flat[0] + "\n" + "".join(f"{inner}{line}\n" for line in lines) + " " * indent + flat[-1]


def _flat(value: Any) -> str:
    if isinstance(value, Code):
        return value.text
    if isinstance(value, str):
        text = ascii(value)
        return text if '"' in value or "'" in value else f'"{text[1:-1]}"'
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flat(k)}: {_flat(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flat, value)) + "]"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(_flat, value)) + "," * (len(value) == 1) + ")"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    return repr(value)
