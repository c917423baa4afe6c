"""Running the tasks of the C files in this folder on the pool of threads."""

from __future__ import annotations

import ctypes
import struct
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from weakform.native.threads import thread_count
from weakform.native.toolchain import CompilerError, library

_SOURCES = ("pool", "matrices", "smoothing", "vectors", "cells")
_WORTH_COMPILING = 50_000
_FOR_A_THREAD = 20_000
"""Entries of a matrix or a vector; fewer take less time than handing them over."""


class Rows(NamedTuple):
    """The `csr` of the C files. Without `indices`, a task only counts."""

    size: int
    indptr: np.ndarray | None
    indices: np.ndarray | None = None
    data: np.ndarray | None = None


Argument = np.ndarray | int | float | tuple | None


@cache
def _library() -> ctypes.CDLL | None:
    folder = Path(__file__).parent
    try:
        loaded = library("\n".join((folder / f"{name}.c").read_text() for name in _SOURCES))
    except CompilerError:
        return None
    loaded.run.argtypes = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64
    loaded.run.restype = None
    return loaded


def compiled(entries: int) -> bool:
    """Whether tasks on so many entries run in C. Small ones do not start a build."""
    return entries >= _WORTH_COMPILING and struct.calcsize("P") == 8 and _library() is not None


def parts_for(entries: int) -> int:
    return 1 if entries < 2 * _FOR_A_THREAD else min(thread_count(), entries // _FOR_A_THREAD)


def _packed(argument: Argument) -> bytes:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("A task was given an array that is not contiguous")
        return struct.pack("Q", argument.ctypes.data)
    if isinstance(argument, tuple):
        return b"".join(map(_packed, argument))
    return struct.pack("d" if isinstance(argument, float) else "q", argument or 0)


class Task:
    """A task with its arguments, which it keeps alive. It can be run again and again."""

    def __init__(self, name: str, parts: int, *arguments: Argument) -> None:
        loaded = _library()
        assert loaded is not None
        self._arguments, self._run = arguments, loaded.run
        self._call = getattr(loaded, name), _packed(arguments), parts

    def __call__(self) -> None:
        self._run(*self._call)
