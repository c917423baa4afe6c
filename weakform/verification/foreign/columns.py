"""Tables of numbers in text, as programs and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections import Counter

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([edED][-+]?\d+)?|(?i:nan|inf|infinity))")
_LAYOUTS = ((";", ","), ("\t", ","), (",", "."), ("|", ","), (None, ","))
"""Separators, and the decimal sign that may go with each besides the point."""
_COMMENT = re.compile(r"\s*[\"']?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)+")
"""A spreadsheet's errors begin like one."""


def read_columns(data: bytes) -> tuple[list[str] | None, np.ndarray]:
    """The names of the columns, if the last line above the numbers has one for each; and those."""
    if not plaintext.is_text(data):
        raise WeakformError("it is no text, and its extension is that of no other format.")
    text = plaintext.normalised(data).decode()
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    plain = [(k, line) for k, line in lines if not _COMMENT.match(line)]

    def numbers_in(layout: tuple[str | None, str]) -> int:
        rows = (_numbers(line, *layout) for _, line in plain[-20:])
        return sum(count for row in rows if (count := len(row) - row.count(None)) > 1)

    if not numbers_in(layout := max(_LAYOUTS, key=numbers_in)):
        raise WeakformError("it holds no rows of numbers.")
    rows = [(k, line, _numbers(line, *layout)) for k, line in plain]
    # Columns of text, and empty ones, are passed by.
    filled = [row for _, _, row in rows if len(row) - row.count(None) > 1]
    later = filled[(len(filled) - 1) // 2 :]
    columns = sorted({j for row in later for j, value in enumerate(row) if value is not None})
    found = [[row[j] if j < len(row) else None for j in columns] for _, _, row in rows]
    start = next(j for j, row in enumerate(found) if 2 * row.count(None) <= len(row))
    widths = Counter(len(row) for _, _, row in rows[start:])
    for (k, line, whole), row in zip(rows[start:], found[start:]):
        if None in row or len(whole) > widths.most_common(1)[0][0]:
            raise WeakformError(f"line {k} is no row of {len(row)} numbers: {line.strip()[:60]!r}.")
    above = [line for k, line in lines if k < rows[start][0]]
    heads = (_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line for line in above[::-1])
    names = (_cells(head, each) for head in heads for each in (layout[0], ",", None))
    head = next((each for each in names if columns[-1] < len(each) and len(each) in widths), None)
    return head and [head[j] for j in columns], np.array(found[start:])


def _cells(line: str, separator: str | None) -> list[str]:
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator
            else line.split()
        )
    except csv.Error:
        return [line]
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(line: str, separator: str | None, decimal: str) -> list[float | None]:
    cells = (cell.replace(decimal, ".").lower() for cell in _cells(line, separator))
    return [float(cell.replace("d", "e")) if _NUMBER.fullmatch(cell) else None for cell in cells]
