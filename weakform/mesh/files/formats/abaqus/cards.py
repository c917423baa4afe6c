"""The keywords of a deck, with their parameters and lines of data."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext
from weakform.mesh.files.includes import Expanded
from weakform.mesh.files.stream import quoted

_PARAMETERS = {
    "node": ("nset", "system", "input"),
    "element": ("type", "elset", "input", "offset", "solidelementnumbering", "file"),
    "nset": ("nset", "elset", "instance", "generate", "unsorted", "internal", "input"),
    "elset": ("elset", "instance", "generate", "unsorted", "internal", "input"),
    "surface": ("name", "type", "combine", "crop", "internal", "input"),
    "instance": ("name", "part", "instance", "library"),
    "include": ("input",),
    "part": ("name",),
    "ngen": ("line", "nset", "system"),
    "nfill": ("bias", "nset", "singular", "twostep"),
    "elgen": ("elset", "allnodes"),
    **dict.fromkeys(("system", "assembly", "nmap", "ncopy", "elcopy"), ()),
}
"""Abaqus takes any beginning of these words that is not ambiguous."""

_HEAD = (
    r"(?im)^[ \t]*\*(?!\*)((?:.*,[ \t]*\n(?:[ \t]*(?:\*\*.*)?\n)*"
    r"(?=[ \t]*(?:[a-z][a-z ]*=|(?:generate|internal|unsorted)[ \t]*[,\n])))*.*)\n"
)
_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*")
_FIELD = re.compile(r'\s*((?:"[^"]*"|[^,\s])*)\s*(?:,|(?<=\s)|$)')


@dataclass(frozen=True)
class Card:
    keyword: str
    """In small letters, without blanks, as are the names of `options`."""
    options: dict[str, str]
    data: str
    line: int
    data_line: int
    deck: Expanded

    @property
    def place(self) -> str:
        return f"*{self.keyword} at {self.deck.place(self.line)}"

    def fail(self, cause: str, line: int | None = None) -> WeakformError:
        return WeakformError(f"*{self.keyword} at {self.deck.place(line or self.line)} {cause}.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the fields of each line. A last comma leaves an empty field."""
        for number, line in enumerate(self.data.split("\n"), self.data_line):
            if line := line.strip():
                fields = [word.strip() for word in line.split(",")]
                if '"' in line or any(" " in word or "\t" in word for word in fields):
                    fields = [word.replace('"', "") for word in _FIELD.findall(line)][:-1]
                    fields += [""] * line.endswith(",")
                yield number, fields

    def numbers(self, fields: list[str], line: int, count: int, integral: bool = False) -> list:
        """The first fields of a line. Those that are empty or left out are zero."""
        convert, values = plaintext.whole if integral else plaintext.real, [0] * count
        for k, word in enumerate(fields[:count]):
            try:
                values[k] = convert(word) if word else 0  # type: ignore[assignment]
            except ValueError:
                wanted = "a whole number" if integral else "a number"
                advice = ". Parameters are not supported: put their values in" * ("<" in word)
                cause = f"has {quoted(word)} in the place of {wanted}{advice}"
                raise self.fail(cause, line) from None
        return values

    def table(self, dtype: type) -> np.ndarray | None:
        """The data at once, if they are plain numbers and all lines have as many."""
        if not self.data.strip():
            return None
        try:
            return np.loadtxt(self.data.split("\n"), dtype, comments=None, delimiter=",", ndmin=2)
        except (ValueError, OverflowError, DeprecationWarning):
            return None


def _completed(word: str, choices: tuple[str, ...], least: int) -> str:
    word = "".join(word.lower().split())
    fitting = [choice for choice in choices if choice.startswith(word)]
    return fitting[0] if len(fitting) == 1 and len(word) >= least else word


def _head(text: str) -> tuple[str, dict[str, str]]:
    keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', _COMMENT.sub("", text)) or [""]
    keyword = _completed(keyword, tuple(_PARAMETERS), 3)
    pairs = (word.partition("=") for word in words)
    known = _PARAMETERS.get(keyword, ())
    return keyword, {_completed(key, known, 1): value.strip().strip('"') for key, _, value in pairs}


def _included(match: re.Match[str]) -> tuple[str, str | None]:
    keyword, options = _head(match[1])
    if keyword == "include":
        return "", options.get("input", "")
    return match[0], options.get("input") if keyword in _PARAMETERS else None


def cards(data: bytes, path: Path) -> tuple[list[Card], str]:
    """The cards of a deck and of the files that it includes, and the place of its end."""
    deck = Expanded(plaintext.normalised(data), path, _HEAD, _included)
    heads, found, line, position = list(re.finditer(_HEAD, deck.text)), [], 1, 0
    for head, end in zip(heads, [*(head.start() for head in heads[1:]), len(deck.text)]):
        line += deck.text.count("\n", position, head.start())
        position, body = head.start(), deck.text[head.end() : end]
        body = _COMMENT.sub("", body) if "**" in body else body
        found.append(Card(*_head(head[1]), body, line, line + head[0].count("\n"), deck))
    return found, deck.end()
