"""Tables of numbers in text, as programs and spreadsheets save them."""

from __future__ import annotations

import csv
import re

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([edED][-+]?\d+)?|(?i:nan|inf|infinity))")
_LAYOUTS = ((";", ","), ("\t", ","), (",", "."), ("|", ","), (None, ","))
"""Separators, and the decimal sign that may go with each besides the point."""
_COMMENT = re.compile(r"\s*[\"']?(#|%|!|//)+")


def read_columns(data: bytes) -> tuple[list[str] | None, np.ndarray]:
    """The names of the columns, if the last line above the numbers has one for each; and those."""
    if not plaintext.is_text(data):
        raise WeakformError("it is no text, and its extension is that of no other format.")
    text = plaintext.normalised(data).decode()
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    plain = [(k, line) for k, line in lines if not _COMMENT.match(line)]

    def tried(layout: tuple[str | None, str]) -> int:
        return sum(len(_numbers(line, *layout) or ()) > 1 for _, line in plain[-20:])

    separator, decimal = max(_LAYOUTS, key=tried)
    rows = [(k, line, _numbers(line, separator, decimal)) for k, line in plain]
    start = next((j for j, (_, _, row) in enumerate(rows) if row and len(row) > 1), None)
    if start is None:
        raise WeakformError("it holds no rows of numbers.")
    width = len(rows[start][2] or ())
    for k, line, row in rows[start:]:
        if row is None or len(row) != width:
            raise WeakformError(f"line {k} is no row of {width} numbers: {line.strip()[:60]!r}.")
    above = [line for k, line in lines if k < rows[start][0]]
    heads = (_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line for line in above[::-1])
    names = (_cells(head, each) for head in heads for each in (separator, ",", None))
    found = next((each for each in names if len(each) == width), None)
    return found, np.array([row for _, _, row in rows[start:]])


def _cells(line: str, separator: str | None) -> list[str]:
    reader = csv.reader([line], delimiter=separator or " ", skipinitialspace=True)
    cells = [cell.strip() for cell in (next(reader) if separator else line.split())]
    filled = [k for k, cell in enumerate(cells) if cell]
    return [cell.strip("\"'") for cell in cells[filled[0] : filled[-1] + 1]] if filled else []


def _numbers(line: str, separator: str | None, decimal: str) -> list[float] | None:
    try:
        cells = [cell.replace(decimal, ".") for cell in _cells(line, separator)]
    except csv.Error:
        return None
    if not all(map(_NUMBER.fullmatch, cells)):
        return None
    return [float(cell.lower().replace("d", "e")) for cell in cells]
