"""A generated module in memory, with its compiled kernels."""

from __future__ import annotations

import ctypes
import re
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from weakform.elements.cells import named
from weakform.elements.domains import integration_domain
from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.errors import WeakformError, require_choice, warn
from weakform.files import PathLike
from weakform.native.source import Source
from weakform.native.toolchain import CompilerError, library

NEWEST_FORMAT = 1

Kernel = Any
"""An entry of a module's KERNELS, with its keys as attributes."""


class Module:
    def __init__(self, source: Source, origin: str = "<generated module>") -> None:
        self.source, self.origin = source, origin
        stated = re.search(r"^FORMAT = (\d+)$", source.python, re.MULTILINE)
        if not stated:
            raise WeakformError(f"{origin} is not a module that weakform generated.")
        if int(stated[1]) > NEWEST_FORMAT:
            raise WeakformError(
                f"{origin} has format {stated[1]}, and this version of weakform reads formats up "
                f"to {NEWEST_FORMAT}. Upgrade weakform, or generate the module again."
            )
        data: dict[str, Any] = {"__name__": "weakform_generated"}
        try:
            exec(compile(source.python, origin, "exec"), data)
            self._adopt(data)
        except Exception as error:
            raise WeakformError(
                f"{origin} is damaged ({type(error).__name__}: {error}). Generate it again."
            ) from error

    def _adopt(self, data: dict[str, Any]) -> None:
        self.cell, self.curved = named(data["CELL"]), bool(data["CURVED"])
        self.stabilised = bool(data["STABILISED"])
        self.coordinates: tuple[str, ...] = tuple(data["COORDINATES"])
        self.time: str | None = data["TIME"]
        self.parameters: dict[str, float | None] = data["PARAMETERS"]
        self.coefficients: dict[str, dict[str, Any]] = data["COEFFICIENTS"]
        self.unknowns: list[dict[str, Any]] = data["UNKNOWNS"]
        self.components = [SimpleNamespace(**record) for record in data["COMPONENTS"]]
        self.conditions = [SimpleNamespace(**record) for record in data["CONDITIONS"]]
        self.kernels: list[Kernel] = [SimpleNamespace(**record) for record in data["KERNELS"]]
        for record in (*self.conditions, *self.kernels):
            record.parts = tuple(record.parts)
        for kernel in self.kernels:
            kernel.domain = integration_domain(kernel.measure, kernel.parts)
        # Modules of the first release have none of these.
        self.data: list[dict[str, Any]] | None = data.get("DATA")
        self.responses: list[dict[str, Any]] = data.get("RESPONSES", [])
        self.jumps_with_state = bool(data.get("JUMPS_WITH_STATE"))
        self.continuous: list[dict[str, Any]] = data.get("CONTINUOUS", [])
        self.ambiguous: list[dict[str, Any]] = data.get("AMBIGUOUS", [])
        self.positive: list[dict[str, Any]] = data.get("POSITIVE", [])
        self.divisors: list[dict[str, Any]] = data.get("DIVISORS", [])
        for component in self.components:
            component.element = lagrange(self.cell, component.degree)
        self.elements: tuple[Element, ...] = tuple(c.element for c in self.components)
        self.degrees = tuple(element.degree for element in self.elements)
        self.names: list[str] = [name for u in self.unknowns for name in u["components"]]
        self._tables = [np.ascontiguousarray(table, dtype=float) for table in data["TABLES"]]

    @property
    def richest(self) -> Element:
        """The element with the most nodes."""
        return max(self.elements, key=lambda element: element.size)

    @cached_property
    def tables(self) -> Any:
        """The addresses of the tables, for C."""
        return (ctypes.c_void_p * (len(self._tables) + 1))(*(t.ctypes.data for t in self._tables))

    def compiled(self, backend: str) -> dict[str, Any]:
        """The C function of each kernel that runs in C under this choice of back end."""
        require_choice("backend", backend, ("auto", "c", "numpy"))
        if backend == "numpy":
            return {}
        lacking = sorted({name for kernel in self.kernels for name in kernel.not_in_c})
        if lacking and backend == "c":
            raise WeakformError(f'C has no function {lacking[0]}. Use backend="auto" or "numpy".')
        try:
            if not self._intact:
                state = "is missing" if self.source.c is None else "does not match it"
                raise CompilerError(f"The C file of {self.origin} {state}.")
            binary = library(str(self.source.c))
        except CompilerError as error:
            if backend == "c":
                raise
            _say_once(f"{error} Assembly uses NumPy, which gives the same results more slowly.")
            return {}
        functions = {k.name: getattr(binary, k.name) for k in self.kernels if not k.not_in_c}
        for function in functions.values():
            function.restype = ctypes.c_int64
        return functions

    @cached_property
    def _intact(self) -> bool:
        return self.source.matches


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
