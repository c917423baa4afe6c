"""The text of a problem file, in whichever encoding an editor or a shell saved it."""

from __future__ import annotations

import codecs
import io
import tokenize
from pathlib import Path

from weakform.errors import WeakformError, warn

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it comes first.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_MARK = "\ufeff"


def source_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise WeakformError(f"Cannot read {path}: {error.strerror}.") from error
    text = _decoded(data, path).lstrip(_MARK).rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, path: Path) -> str:
    encoding = _wide_encoding(data) or _declared_encoding(data, path)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        if encoding != "utf-8":
            raise WeakformError(
                f"{path} looks like {encoding.upper()} text, but is not: {error}. Save it as UTF-8."
            ) from None
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if line := _first_line_that_matters(text):
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252, which decides what line {line} "
            "says. Save it as UTF-8, or name its encoding in the first line: # coding: latin-1"
        )
    return text


def _wide_encoding(data: bytes) -> str | None:
    """By the byte-order mark; or by the zero bytes in the first character, if that is Latin."""
    for encoding in _WIDE:
        first = data[: len(_MARK.encode(encoding))].decode(encoding, errors="replace")
        if first == _MARK or "\0" < first <= "\xff":
            return encoding
    return None


def _declared_encoding(data: bytes, path: Path) -> str:
    """What a comment in the first two lines names, as Python reads it."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    lines = (line.decode("ascii", "replace").encode() for line in data.splitlines(keepends=True))
    try:
        return tokenize.detect_encoding(lines.__next__)[0]
    except SyntaxError as error:
        raise WeakformError(f"{path} declares an {error}. Save it as UTF-8.") from None


def _first_line_that_matters(text: str) -> int | None:
    """The first line with a character beyond ASCII that is not in a comment."""
    try:
        for token in tokenize.generate_tokens(io.StringIO(text, newline=None).readline):
            if token.type != tokenize.COMMENT and not token.string.isascii():
                return token.start[0]
    except (SyntaxError, tokenize.TokenError):
        return next(k for k, line in enumerate(text.split("\n"), 1) if not line.isascii())
    return None
