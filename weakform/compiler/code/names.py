"""Users' names as identifiers and comments that are safe in both Python and C."""

from __future__ import annotations

import itertools
import keyword
import re
import textwrap
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence

from weakform.compiler.code.literals import columns

_RESERVED = frozenset(
    """asm auto bool char const default do double enum extern float goto inline int long register
    restrict short signed sizeof static struct switch typedef typeof union unsigned void volatile
    case linux unix sun i386 true false alignas alignof nullptr constexpr I O l
    np special at cell block samples local point vec bits splat evaluate slope diameter i j j0 sum
    geometry_at on_facet factors partial interpolated other""".split()  # noqa: SIM905
) | frozenset(keyword.kwlist)


class Names:
    """Hands out the identifiers of one function."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = {*_RESERVED, *taken}
        self.counts: dict[str, Iterator[int]] = {}

    def numbered(self, stem: str) -> str:
        numbers = self.counts.setdefault(stem, itertools.count())
        name = next(name for k in numbers if (name := f"{stem}{k}") not in self.taken)
        self.taken.add(name)
        return name

    def fresh(self, wish: str) -> str:
        name = identifier(wish)
        # C's macros are in capitals, and this package's own C functions begin with v_.
        if not name[:1].isalpha() or re.match(r"[A-Z][A-Z_]|v_[a-z]{3}|SNAN", name):
            name = f"a_{name[:10]}"
        if name in self.taken:
            return self.numbered(f"{name}_")
        self.taken.add(name)
        return name


def identifier(wish: str) -> str:
    """Its letters and digits, of which there may be none."""
    return re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(_spelt, wish))).strip("_")[:12].rstrip("_")


def unused(wish: str, taken: Container[str]) -> str:
    """The wish, or else with the first free number from 2 on."""
    numbered = (f"{wish}_{k}" for k in itertools.count(2))
    return next(name for name in itertools.chain([wish], numbered) if name not in taken)


def _spelt(character: str) -> str:
    if character in "⁺⁻":
        return "_first" if character == "⁺" else "_second"
    name = unicodedata.name(character, "")
    return name.split()[-1].lower() if name.startswith("GREEK") else character


def comment_lines(text: str | Sequence[str], width: int = 92) -> list[str]:
    """Lines that can neither end a docstring nor a C comment."""
    lines = []
    for line in [text] if isinstance(text, str) else text:
        line = "".join(c if c.isprintable() else " " for c in line)
        line = line.replace("\\", "⧵").replace('"', "'").replace("??", "? ?")
        line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", line)
        indent = " " * 8 * line.startswith("    ")
        wide = columns(line) > len(line)
        lines += textwrap.wrap(line, width // (1 + wide), subsequent_indent=indent) or [""]
    return lines
