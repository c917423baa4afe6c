"""The arrays of VTK's XML files: text, base64 or raw, and compressed in blocks."""

from __future__ import annotations

import binascii
import bisect
import lzma
import re
import zlib

import numpy as np

from weakform.errors import optional_import
from weakform.mesh.files import markup
from weakform.mesh.files.markup import Node

TYPES = {
    **{f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
    "float32": "f4",
    "float64": "f8",
}
_LZ4_RATIO = 256
"""No block of LZ4 grows by more."""


class Arrays:
    """A parsed file. What follows <AppendedData> is no XML, and is cut off before parsing."""

    def __init__(self, data: bytes) -> None:
        start = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        self._raw = start is not None and b"raw" in start[1].lower()
        self._appended = memoryview(data)[start.end() :] if start else memoryview(b"")
        if start and not self._raw:
            self._appended = self._appended[: data.find(b"<", start.end()) - start.end()]
        self.root = markup.parse(data[: start.start()] + b"</VTKFile>" if start else data)
        order = ">" if self.root.word("byte_order") == "bigendian" else "<"
        self._order, self._header = (
            order,
            order + ("u8" if "64" in self.root.word("header_type") else "u4"),
        )
        offsets = {
            node.count("offset") for node in self.root.descendants() if "offset" in node.attributes
        }
        self._offsets = [*sorted(offsets), len(self._appended)]

    def values(self, node: Node, count: int | None = None) -> np.ndarray:
        """The numbers of an array, as floats or integers of 64 bits."""
        if node.word("type") not in TYPES:
            raise node.damaged(f"its type {node.word('type')!r} is no type of number")
        dtype, form = TYPES[node.word("type")], node.word("format")
        if form in ("binary", "appended"):
            try:
                values = np.frombuffer(self._unpacked(self._bytes(node)), self._order + dtype)
            except (ValueError, OverflowError, zlib.error, lzma.LZMAError) as error:
                raise node.damaged(
                    f"its data are cut short or cannot be decoded ({error})"
                ) from None
            values = values.astype(float if dtype[0] == "f" else np.int64, copy=False)
        else:
            # Large unsigned numbers are hashes or the like, and no index.
            values = node.numbers("f8").astype(np.int64) if dtype == "u8" else node.numbers(dtype)
        if count is not None and len(values) != count:
            raise node.damaged(f"it holds {len(values):,} numbers, where {count:,} are announced")
        return values

    def _bytes(self, node: Node) -> bytes | memoryview:
        if node.word("format") == "binary":
            return _base64(node.text.encode())
        start = node.count("offset")
        if self._raw:
            return self._appended[start:]
        following = bisect.bisect_right(self._offsets, start, hi=len(self._offsets) - 1)
        return _base64(bytes(self._appended[start : self._offsets[following]]))

    def _unpacked(self, data: bytes | memoryview) -> bytes | memoryview:
        """The header is a size; or if compressed, a count of blocks and all their sizes."""
        unit, compressor = np.dtype(self._header).itemsize, self.root.word("compressor")
        first = int(np.frombuffer(data, self._header, 1)[0])
        if not compressor:
            if unit + first > len(data):
                raise ValueError(f"{first:,} bytes are announced")
            return memoryview(data)[unit : unit + first]
        _, full, last, *packed = np.frombuffer(data, self._header, 3 + first).tolist()
        position, blocks = unit * (3 + first), []
        for k, length in enumerate(packed):
            size = last if last and k == first - 1 else full
            blocks.append(_decompressed(compressor, data[position : position + length], size))
            if len(blocks[-1]) != size:
                raise ValueError(f"block {k} has not the size that is announced")
            position += length
        return b"".join(blocks)


def _base64(text: bytes) -> bytes:
    """A header and its data may be encoded one after the other, each with its own padding."""
    parts, start = [], 0
    while start < len(text):
        end = text.find(b"=", start)
        end = len(text) if end < 0 else end
        if text[start:end].strip():
            parts.append(binascii.a2b_base64(text[start:end] + b"=="))
        start = end + 1
    return b"".join(parts)


def _decompressed(compressor: str, block: bytes | memoryview, size: int) -> bytes:
    if "zlib" in compressor:
        decoder = zlib.decompressobj()
        data = decoder.decompress(block, size + 1)
        if not decoder.eof:
            raise ValueError("a block does not end")
        return data
    if "lzma" in compressor:
        return lzma.LZMADecompressor(memlimit=2**30).decompress(block, size + 1)
    if "lz4" not in compressor or size > _LZ4_RATIO * len(block):
        raise ValueError(f"{compressor} cannot give {size:,} bytes")
    lz4 = optional_import("lz4.block", "formats", "Reading data compressed with LZ4")
    try:
        return bytes(lz4.decompress(block, uncompressed_size=size))
    except lz4.LZ4BlockError as error:
        raise ValueError(error) from None
