"""The work that a `Solution` asks of the layers above it, such as generating a kernel.

The package's top level installs the way to them, and each is loaded when it is first called.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Service = Callable[..., Any]
_finders: list[Callable[[str], Service]] = []


def install(finder: Callable[[str], Service]) -> None:
    _finders.append(finder)


def service(name: str) -> Service:
    return _finders[-1](name)
