"""Straight-line programs that belong to no language, and their text in NumPy and in C."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from weakform.compiler.code.functions import FUNCTIONS, Spelling


class Op(NamedTuple):
    """An operation on operands. Those of an input are literal: names, offsets and sizes."""

    name: str
    operands: tuple[Operand, ...] = ()


Operand = Op | str | int | float | Fraction
"""A string is the name of a variable."""


@dataclass(frozen=True)
class Program:
    statements: tuple[tuple[str, Operand], ...]
    results: tuple[Operand, ...]


_INFIX = {"add": ("+", 1), "subtract": ("-", 1), "multiply": ("*", 2), "divide": ("/", 2)}
_ATOM = 5

INPUTS = {
    "inverse_jacobian": Spelling("{0}.inverse_jacobian", "{0}.inverse_jacobian"),
    "other_inverse_jacobian": Spelling("{0}.other.inverse_jacobian", "other.inverse_jacobian"),
    "normal": Spelling("{0}.normal[{1}]", "{0}.normal[{1}]"),
    "h": Spelling("cell.h", "diameter(block)"),
    "other_h": Spelling("cell.other.h", "diameter(block->other)"),
    "parameter": Spelling("cell.values[{0}]", "splat(block->values[{0}])"),
    "sample": Spelling("cell.samples[{0}]", "samples[{0} * {1} + point]"),
    # The method of a CellBlock with its arguments; a C function, its table, array and length.
    "function": Spelling("at.{0}({1})", "{2}({3}[point], block->{4}, {5})"),
    "at": Spelling("at.{0}"),
    "scale": Spelling("{0}.scale", "{0}.scale"),
    "weighted_scale": Spelling("at.weight * {0}.scale", "{1}[point][{2}] * {0}.scale"),
}
"""What depends on no variable of a program, in the order in which a program reads them."""
_ATOMS = {
    **INPUTS,
    "pi": Spelling("np.pi", "M_PI"),
    "infinity": Spelling("np.inf", "INFINITY"),
    "nan": Spelling("np.nan", "NAN"),
    "entry": Spelling("{0}[{1}, {2}]", "{0}[{1}][{2}]"),
    "coefficient": Spelling("at.coefficient({0})"),
    "integral": Spelling("at.integral({0})"),
}


def _operations(value: Operand) -> Iterator[Op]:
    if isinstance(value, Op):
        yield value
        for operand in value.operands:
            yield from _operations(operand)


def operations(program: Program) -> set[str]:
    values = [*(value for _, value in program.statements), *program.results]
    return {op.name for value in values for op in _operations(value)}


def lacking_in_c(program: Program) -> list[str]:
    return sorted(name for name in operations(program) & FUNCTIONS.keys() if not FUNCTIONS[name].c)


def _is_scalar(value: Operand) -> bool:
    """Whether C takes the value for a double, not for a vector."""
    if isinstance(value, Op):
        plain = value.name in (*_INFIX, "negate", "pi", "infinity", "nan")
        return plain and all(map(_is_scalar, value.operands))
    return not isinstance(value, str)


def numpy_text(value: Operand) -> str:
    return _text(value, False)[0]


def c_text(value: Operand) -> str:
    """An expression of the vector type."""
    text = _text(value, True)[0]
    return f"splat({text})" if _is_scalar(value) else text


def _text(value: Operand, c: bool) -> tuple[str, int]:
    """The text, and how tightly it binds."""

    def operand(part: Operand, least: int) -> str:
        text, binding = _text(part, c)
        if isinstance(part, Fraction) and not c:
            text = text.removesuffix(".0")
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
        text = operand(parts[0], 2)
        return f"-({text})" if text.startswith("-") else f"-{text}", 2
    if name == "power":
        if c:
            return f"v_power({c_text(parts[0])}, {parts[1]})", _ATOM
        return f"{operand(parts[0], _ATOM)}**{parts[1]}", 4
    if name in _ATOMS:
        return str(_ATOMS[name][c]).format(*parts), _ATOM
    return str(FUNCTIONS[name][c]).format(*map(c_text if c else numpy_text, parts)), _ATOM
