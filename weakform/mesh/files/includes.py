"""Files that name other files."""

from __future__ import annotations

import bisect
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext
from weakform.mesh.files.contents import check_generated

MAX_DEPTH = 50
MAX_REPEATS = 1000
"""How often one file may be included. A few files that each name the next twice are endless."""


def companion(name: str, place: str, *folders: Path) -> Path:
    """The file that another names. Names written on Windows may differ in slashes and case."""
    for folder in folders:
        try:
            for spelling in (name, name.replace("\\", "/")):
                if (folder / spelling).is_file():
                    return (folder / spelling).resolve()
            path = folder / name.replace("\\", "/")
            alike = [
                sibling
                for sibling in path.parent.iterdir()
                if sibling.name.lower() == path.name.lower()
            ]
            if len(alike) == 1 and alike[0].is_file():
                return alike[0].resolve()
        except (OSError, ValueError):
            continue
    raise WeakformError(
        f"it needs the file {name[:200]!r} ({place}), which is not in {folders[0]}. "
        "Put it there, or correct the name."
    )


class Nesting:
    """Refuses files that include themselves, or each other without end."""

    def __init__(self) -> None:
        self._visits: Counter[Path] = Counter()
        self._generated = 0

    def generate(self, count: int, place: str) -> None:
        """Count the points of a structured grid, towards the limit for all files together."""
        self._generated += count
        check_generated(self._generated, place)

    def enter(self, path: Path, chain: tuple[Path, ...], place: str) -> tuple[Path, ...]:
        if path in chain:
            names = " -> ".join(link.name for link in (*chain[chain.index(path) :], path))
            raise WeakformError(f"its includes form a loop ({place}): {names}.")
        self._visits[path] += 1
        if len(chain) > MAX_DEPTH or self._visits[path] > MAX_REPEATS:
            raise WeakformError(
                f"it includes {path.name} more than {MAX_REPEATS} times, or more than {MAX_DEPTH} "
                f"files deep ({place})."
            )
        return (*chain, path)


Inclusion = Callable[[re.Match[str]], tuple[str, str | None]]
"""From a statement: the text that stays in its place, and the file that follows, if any."""


class Expanded:
    """The text of a deck with its included files in place, and the origin of each line."""

    def __init__(self, data: bytes, path: Path, statement: str, inclusion: Inclusion) -> None:
        self._statement, self._inclusion = re.compile(statement), inclusion
        self._nesting, self._folder = Nesting(), path.parent
        self._parts: list[str] = []
        self._starts, self._origins = [1], [(1, "")]
        self._expand(data.decode(), path.parent, (path.resolve(),))
        self.text = "".join(self._parts)
        self._parts.clear()

    def place(self, line: int) -> str:
        """A line of `text`, as the user finds it."""
        part = bisect.bisect_right(self._starts, line) - 1
        first, file = self._origins[part]
        return f"line {first + line - self._starts[part]}{file}"

    def end(self) -> str:
        return f"up to its end at {self.place(self._starts[-1] - 1)}"

    def _append(self, text: str, line: int, file: str) -> None:
        self._parts.append(text)
        self._origins[-1:] = [(line, file)] * 2
        self._starts.append(self._starts[-1] + text.count("\n"))

    def _expand(self, text: str, folder: Path, chain: tuple[Path, ...]) -> None:
        file, position, line = f" of {chain[-1].name}" * (len(chain) > 1), 0, 1
        for match in self._statement.finditer(text):
            kept, name = self._inclusion(match)
            if name is None:
                continue
            self._append(text[position : match.start()] + kept, line, file)
            line += text.count("\n", position, match.end())
            place, position = f"line {line - 1}{file}", match.end()
            path = companion(name, place, folder, self._folder)
            inner = self._nesting.enter(path, chain, place)
            self._expand(plaintext.normalised(path.read_bytes()).decode(), path.parent, inner)
        self._append(text[position:], line, file)
