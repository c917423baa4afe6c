"""A generated module in memory, with its compiled kernels."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable, Mapping
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np

from weakform.elements.domains import integration_domain
from weakform.elements.element import element_named
from weakform.errors import WeakformError, require_choice, warn
from weakform.files import PathLike
from weakform.memo import per_object
from weakform.modules.blocks import shape_table
from weakform.modules.manifest import FORMAT, Manifest, ShapeTable
from weakform.modules.records import from_plain
from weakform.modules.upgrade import upgraded
from weakform.native.source import Source
from weakform.native.toolchain import CompilerError, library

Compiled = Mapping[str, Callable[[object], int]]
"""By name, the C function of each kernel that has one."""


class Module:
    """Of any format, with its `manifest` in the present one."""

    def __init__(self, source: Source, origin: str = "<generated module>") -> None:
        self.source, self.origin = source, origin
        stated = re.search(r"^FORMAT = (\d+)\s*$", source.python, re.MULTILINE)
        if not stated:
            raise WeakformError(f"{origin} is not a module that weakform generated.")
        if int(stated[1]) > FORMAT:
            raise WeakformError(
                f"{origin} has format {stated[1]}, and this version of weakform reads formats up "
                f"to {FORMAT}. Upgrade weakform, or generate the module again."
            )
        names: dict[str, object] = {"__name__": "weakform_generated"}
        try:
            # Format 1 needs its docstrings, even under python -OO.
            exec(compile(source.python, origin, "exec", optimize=0), names)
            plain = upgraded(names) if int(stated[1]) == 1 else names["MANIFEST"]
            self.manifest = from_plain(Manifest, plain, "MANIFEST")
        except Exception as error:
            raise WeakformError(
                f"{origin} is damaged ({type(error).__name__}: {error}). Generate it again."
            ) from error
        try:
            _check_supported(self.manifest)
        except WeakformError as error:
            raise WeakformError(
                f"{origin} needs more than this version of weakform has. {error} Upgrade "
                "weakform, or generate the module again."
            ) from None

    def compiled(self, backend: str) -> Compiled:
        """The kernels that run in C under this choice of back end."""
        require_choice("backend", backend, ("auto", "c", "numpy"))
        if backend == "numpy":
            return {}
        kernels = self.manifest.kernels
        lacking = sorted({name for kernel in kernels for name in kernel.not_in_c})
        if lacking and backend == "c":
            raise WeakformError(f'C has no function {lacking[0]}. Use backend="auto" or "numpy".')
        if not self._intact:
            fault = f"The C file of {self.origin} is missing."
            if self.source.c is not None:
                fault = (
                    f"{self.origin} was edited after it was generated, or its C file was: the C "
                    "file does not match it."
                )
            if backend == "c":
                raise CompilerError(fault)
            warn(
                f"{fault} Its NumPy terms are run as they now stand, and more slowly. Check them "
                "with verify(solver, against=problem), or generate the module again."
            )
            return {}
        try:
            binary = library(str(self.source.c))
        except CompilerError as error:
            if backend == "c":
                raise
            _say_once(f"{error} Assembly uses NumPy, which gives the same results more slowly.")
            return {}
        functions = {k.name: getattr(binary, k.name) for k in kernels if k.terms and not k.not_in_c}
        for function in functions.values():
            function.restype = ctypes.c_int64
        return functions

    @cached_property
    def _intact(self) -> bool:
        return self.source.matches


def _check_supported(manifest: Manifest) -> None:
    require_choice("The scalar type", manifest.scalar, ["float64"])
    order = (manifest.time is not None) + bool(manifest.rates)
    require_choice("The order in time", manifest.order_in_time, [order])
    for component in manifest.components:
        element_named(manifest.cell, component.element)
    for kernel in manifest.kernels:
        integration_domain(kernel.measure)


@per_object
def c_tables(manifest: Manifest) -> tuple[list[np.ndarray], np.ndarray]:
    """The arrays that the C kernels read, and their addresses."""

    def array(table: np.ndarray | ShapeTable) -> np.ndarray:
        if isinstance(table, np.ndarray):
            return np.ascontiguousarray(table, dtype=float)
        element = element_named(manifest.geometry.cell, table.element)
        return shape_table(element, integration_domain(table.measure), table.points, table.axes)

    arrays = [array(table) for table in manifest.tables]
    return arrays, np.array([a.ctypes.data for a in arrays], dtype=np.uintp)


@cache
def _say_once(message: str) -> None:
    warn(message)


@lru_cache(maxsize=128)
def cached_module(source: Source) -> Module:
    return Module(source)


def read_module(path: PathLike) -> Module:
    try:
        python = Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise WeakformError(f"Cannot read the module {path}: {reason}.") from error
    try:
        c = Path(path).with_suffix(".c").read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        c = None
    return Module(Source(python, c), str(path))
