"""Plain data and arrays as Python source, in lines that fit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

WIDTH = 100


class Code:
    """Source text inside a literal."""

    def __init__(self, text: str) -> None:
        self.text = text


def columns(text: str) -> int:
    """Its width on a screen."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def literal(value: object, indent: int = 0, used: int = 0) -> str:
    """`used` columns precede the first line, after the indent. A comma may follow the last."""
    flat = _flat(value)
    if indent + used + columns(flat) < WIDTH:
        return flat
    room = WIDTH - indent - 5
    if isinstance(value, str):
        return _bracketed("()", _pieces(value, room), indent)
    if isinstance(value, dict):
        keys = [literal(key, indent + 4, 8) for key in value]
        lines = [
            f"{key}: {literal(item, indent + 4, columns(key.splitlines()[-1]) + 2)},"
            for key, item in zip(keys, value.values())
        ]
    elif not isinstance(value, list | tuple):
        return flat
    elif all(isinstance(item, int | float | Code) for item in value):
        lines = _filled([f"{_flat(item)}," for item in value], room + 1)
    else:
        lines = [literal(item, indent + 4) + "," for item in value]
    return _bracketed(flat[0] + flat[-1], lines, indent)


def array_literal(values: np.ndarray, indent: int = 0, used: int = 0) -> str:
    """Nested lists, with a line to each row and the columns aligned, where the rows fit."""
    if values.ndim < 2:
        return literal(values.tolist(), indent, used)
    if values.ndim > 2:
        return _bracketed("[]", [f"{array_literal(part, indent + 4)}," for part in values], indent)
    texts = [[repr(entry) for entry in row] for row in values.tolist()]
    widths = [max(map(len, column)) for column in zip(*texts)]
    if indent + 5 + sum(width + 2 for width in widths) > WIDTH:
        return _bracketed("[]", [f"{literal(row, indent + 4)}," for row in values.tolist()], indent)
    if values.dtype.kind == "f":
        rows = [" ".join(f"{t},".ljust(w + 1) for t, w in zip(row, widths)) for row in texts]
        return _bracketed("[]", [f"[{row.rstrip(', ')}]," for row in rows], indent)
    rows = [", ".join(map(str.rjust, row, widths)) for row in texts]
    return _bracketed("[]", [f"[{row}]," for row in rows], indent)


def _bracketed(brackets: str, lines: Iterable[str], indent: int) -> str:
    inner = "".join(f"{' ' * (indent + 4)}{line}\n" for line in lines)
    return f"{brackets[0]}\n{inner}{' ' * indent}{brackets[1]}"


def _filled(words: Iterable[str], room: int) -> list[str]:
    lines = [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + 1 + len(word) > room:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
    return lines


def _pieces(text: str, room: int) -> list[str]:
    """Literals that add up to the text. They end after a space where they can."""
    pieces = [""]
    for word in re.findall(r"\S*\s|\S+", text):
        for part in [word] if columns(_flat(word)) <= room else word:
            if pieces[-1] and columns(_flat(pieces[-1] + part)) > room:
                pieces.append("")
            pieces[-1] += part
    return list(map(_flat, pieces))


def _flat(value: object) -> str:
    if isinstance(value, Code):
        return value.text
    if isinstance(value, str):
        text = repr(value)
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
