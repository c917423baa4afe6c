"""The two texts of a generated module, tied together by a checksum."""

from __future__ import annotations

from typing import NamedTuple

from weakform.native.cache import digest


def _seal(python: str, body: str) -> str:
    return f"/* Checksum of this file and its Python module: {digest(python, body)} */"


class Source(NamedTuple):
    python: str
    c: str | None

    @staticmethod
    def sealed(python: str, body: str) -> Source:
        return Source(python, f"{_seal(python, body)}\n{body}")

    @property
    def matches(self) -> bool:
        """Whether the C text was generated with this Python text, and neither was changed."""
        seal, _, body = (self.c or "").partition("\n")
        return seal == _seal(self.python, body)
