"""Access to the routines of the C files in this folder."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from weakform.native.toolchain import CompilerError, library

INDEX_LIMIT = 2**31 - 4
"""Indices are 32-bit: no array of them may be longer than this, nor hold a larger value."""

_WORTH_COMPILING = 20_000


@cache
def _library() -> ctypes.CDLL | None:
    try:
        return library(
            "\n".join(path.read_text() for path in sorted(Path(__file__).parent.glob("*.c")))
        )
    except CompilerError:
        return None


def available(work: int = _WORTH_COMPILING) -> bool:
    """Whether to use the compiled routines on `work` items; small jobs do not start a build."""
    loaded = _library.cache_info().currsize > 0
    return (loaded or work >= _WORTH_COMPILING) and _library() is not None


def call(name: str, *arguments: np.ndarray | int) -> int:
    """Call a routine on contiguous arrays and integers."""
    converted: list[object] = []
    for argument in arguments:
        if not isinstance(argument, np.ndarray):
            converted.append(ctypes.c_int64(argument))
        elif argument.flags.c_contiguous:
            converted.append(ctypes.c_void_p(argument.ctypes.data))
        else:
            raise ValueError(f"{name} was given an array that is not contiguous")
    function = getattr(_library(), name)
    function.restype = ctypes.c_int64
    result = int(function(*converted))
    if result < 0:
        raise MemoryError(name)
    return result
