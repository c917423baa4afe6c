"""Words and numbers from a file, with errors that give the line or the offset."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext

_WORD = re.compile(rb"\s*(\S*)")
_BLANK = re.compile(rb"\s")
_CHUNK = 2**20
"""Bytes of text to split at once, so that the words of a large file never all exist together."""


def quoted(word: str | bytes) -> str:
    return repr((word if isinstance(word, str) else plaintext.decoded(word[:40]))[:40])


class Stream:
    """A position in a file. Numbers are text, or binary once `byte_order` is "<" or ">"."""

    def __init__(self, data: bytes, byte_order: str | None = None, first_line: int = 1) -> None:
        self.data, self.position, self.byte_order = data, 0, byte_order
        self._counted = self._first = 0, first_line

    def place(self, position: int | None = None) -> str:
        position = min(self.position if position is None else position, len(self.data) - 1)
        if self.byte_order:
            return f"offset {position}"
        start, line = self._counted if self._counted[0] <= position else self._first
        self._counted = position, line + self.data.count(b"\n", start, position)
        return f"line {self._counted[1]}"

    def end(self) -> str:
        return f"up to its end at {self.place(len(self.data))}"

    def damaged(self, cause: str, position: int | None = None) -> WeakformError:
        return WeakformError(f"it is damaged at {self.place(position)}: {cause}.")

    def truncated(self, wanted: str) -> WeakformError:
        here = self.place()
        return WeakformError(
            f"it is truncated or damaged: {wanted} should follow {here}, but it ends at "
            f"{self.place(len(self.data))}."
        )

    def word(self) -> str:
        """The next word in small letters; empty at the end."""
        match = _WORD.match(self.data, self.position)
        assert match is not None
        self.position = match.end()
        return match[1].decode("latin-1").lower()

    def peek(self) -> str:
        position, word = self.position, self.word()
        self.position = position
        return word

    def expect(self, wanted: str) -> None:
        word = self.word()
        if not word:
            raise self.truncated(wanted)
        if word != wanted.lower():
            raise self.damaged(f"{quoted(word)} stands where {wanted} should")

    def line(self) -> str:
        """The rest of this line."""
        end = self.data.find(b"\n", self.position)
        end = len(self.data) if end < 0 else end
        start, self.position = self.position, min(end + 1, len(self.data))
        return plaintext.decoded(self.data[start:end]).strip()

    def seek(self, pattern: bytes) -> re.Match[bytes] | None:
        """Go to where the pattern next begins, in any case of letters; or to the end."""
        match = re.compile(pattern, re.IGNORECASE | re.MULTILINE).search(self.data, self.position)
        self.position = match.start() if match else len(self.data)
        return match

    def written_count(self) -> int:
        return self._counting(int(self.written(1, True)[0]))

    def count(self, dtype: str = "i4") -> int:
        return self._counting(int(self.take(1, dtype)[0]))

    def _counting(self, value: int) -> int:
        if value < 0:
            raise self.damaged(f"the count {value} is negative")
        return value

    def take(self, count: int, dtype: str) -> np.ndarray:
        """Numbers, as floats or integers of 64 bits. `dtype` is how a binary file stores them."""
        if self.byte_order is None:
            return self.written(count, dtype[0] != "f")
        return _widened(self._binary(count, np.dtype(self.byte_order + dtype)))

    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        """Rows made of fields, each a type and a width: one table to a field."""
        if self.byte_order is not None:
            layout = [(str(k), self.byte_order + code, (n,)) for k, (code, n) in enumerate(fields)]
            rows = self._binary(count, np.dtype(layout))
            return [_widened(rows[name]) for name, _, _ in layout]
        start, ends = self.position, np.cumsum([width for _, width in fields]).tolist()
        table = self.written(count * ends[-1], False).reshape(count, ends[-1])
        tables = np.split(table, ends[:-1], axis=1)
        return [
            column if dtype[0] == "f" else self.integers(column, start)
            for column, (dtype, _) in zip(tables, fields)
        ]

    def integers(self, values: np.ndarray, start: int) -> np.ndarray:
        """Values that were read as floats from the table at `start`, and must be whole."""
        exact = (np.abs(values) < 2**53) & (values == np.floor(values))
        if not exact.all():
            raise self.damaged(
                f"row {np.argwhere(~exact)[0, 0] + 1} of the table there has "
                f"{values[~exact][0]} in the place of a whole number",
                start,
            )
        return values.astype(np.int64)

    def until(self, end: int, dtype: str) -> np.ndarray:
        """All numbers before an offset."""
        if self.byte_order is not None:
            return self.take((end - self.position) // np.dtype(dtype).itemsize, dtype)
        parts = [self.take(0, dtype)]
        while self.position < end:
            stop = min(self._after_word(self.position + _CHUNK), end)
            parts.append(self._converted(self.data[self.position : stop].split(), dtype[0] != "f"))
            self.position = stop
        return np.concatenate(parts)

    def lines(self, count: int) -> Ragged:
        """The numbers on the next lines that are not empty."""
        self._require(count, 2 * count - 1, "lines")
        start, lengths = self.position, np.empty(count, dtype=np.int64)
        match = None
        for row, match in zip(range(count), re.compile(rb"\S.*").finditer(self.data, start)):
            lengths[row] = len(match[0].split())
        if count and (match is None or row < count - 1):
            raise self.truncated(f"{count:,} lines")
        return Ragged(self.until(match.end() if match else start, "f8"), lengths, self, start)

    def _require(self, count: int, size: int, what: str = "numbers") -> None:
        """Nothing is allocated on the word of a header."""
        if size > len(self.data) - self.position:
            raise self.truncated(f"{count:,} {what}")

    def _binary(self, count: int, dtype: np.dtype) -> np.ndarray:
        self._require(count, count * dtype.itemsize)
        values = np.frombuffer(self.data, dtype, count, self.position)
        self.position += values.nbytes
        return values

    def _after_word(self, position: int) -> int:
        blank = _BLANK.search(self.data, min(position, len(self.data)))
        return blank.start() if blank else len(self.data)

    def written(self, count: int, integral: bool) -> np.ndarray:
        """Numbers that are text, even among binary ones."""
        self._require(count, 2 * count - 1)
        values, start, done = np.empty(count, np.int64 if integral else float), self.position, 0
        while done < count:
            if self.position == len(self.data):
                self.position = start
                raise self.truncated(f"{count:,} numbers")
            stop = self._after_word(self.position + min(32 * (count - done), _CHUNK))
            chunk = self.data[self.position : stop]
            words = chunk.split(None, count - done)
            if len(words) >= count - done:
                rest = len(words.pop()) if len(words) > count - done else 0
                stop = self.position + len(chunk[: len(chunk) - rest].rstrip())
            values[done : done + len(words)] = self._converted(words, integral)
            self.position, done = stop, done + len(words)
        return values

    def _converted(self, words: list[bytes], integral: bool) -> np.ndarray:
        """The values of the words that begin at the position."""
        dtype = np.int64 if integral else float
        try:
            return np.fromiter(map(int if integral else float, words), dtype, len(words))
        except (ValueError, OverflowError):
            pass
        convert, values = plaintext.whole if integral else plaintext.real, []
        for word, match in zip(words, _WORD.finditer(self.data, self.position)):
            try:
                values.append(convert(word.decode("latin-1")))
            except ValueError:
                wanted = "a whole number" if integral else "a number"
                cause = f"{quoted(word)} stands where {wanted} should"
                raise self.damaged(cause, match.start(1)) from None
        return np.array(values, dtype=dtype)


def _widened(values: np.ndarray) -> np.ndarray:
    return values.astype(float if values.dtype.kind == "f" else np.int64)


class Ragged:
    """Lines of numbers that may differ in length."""

    def __init__(self, values: np.ndarray, lengths: np.ndarray, stream: Stream, start: int) -> None:
        self._values, self._stream, self._start = values, stream, start
        self.lengths, self._offsets = lengths, np.cumsum(lengths) - lengths
        self.place = f"from {stream.place(start)}"

    def reals(self, first: int, width: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        short = np.arange(len(self.lengths))[rows][self.lengths[rows] < first + width]
        if len(short):
            cause = f"row {short[0] + 1} of the table there has fewer than {first + width} numbers"
            raise self._stream.damaged(cause, self._start)
        return gathered(self._values, self._offsets[rows] + first, width)

    def integers(
        self, first: int, width: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        return self._stream.integers(self.reals(first, width, rows), self._start)


def gathered(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The `width` values from each start, as rows."""
    if not len(starts):
        return np.zeros((0, width), dtype=values.dtype)
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def record_starts(
    values: np.ndarray, keys: Sequence[int], length: Callable[..., int], place: str
) -> np.ndarray:
    """Where each record begins, in a list of records whose `keys` entries give their `length`.

    Runs of records with the same keys are passed over at once.
    """
    starts, position, reach = [], 0, max(keys)
    while position + reach < len(values):
        head = [int(values[position + key]) for key in keys]
        step, run = length(*head), 1
        if step <= reach or position + step > len(values):
            break
        while (more := min(run, (len(values) - position) // step - run)) > 0:
            ahead = values[position + run * step :][: more * step].reshape(more, step)
            same = (ahead[:, keys] == head).all(axis=1)
            if not same.all():
                run += int(same.argmin())
                break
            run += more
        starts.append(np.arange(position, position + run * step, step))
        position += run * step
    found = np.concatenate([np.zeros(0, dtype=np.int64), *starts])
    if position != len(values):
        raise WeakformError(
            f"it is damaged ({place}): entry {len(found) + 1} of the list of cells there is cut "
            "short, or has a wrong length."
        )
    return found
