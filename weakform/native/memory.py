"""How much more memory this process may take before the system ends it."""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from weakform.errors import WeakformError

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_TRIFLE = 50e6
"""Bytes that are not worth asking for."""
_FOR_A_THREAD = 40e6
"""Addresses that are kept back. With its heap, a new thread may reserve four times as many."""
_USABLE = 0.85
"""The share of what is left that one job may plan on: estimates err, and the rest needs room."""


class TooLargeError(WeakformError):
    """A job was refused before it started, since it would not fit in memory."""


def available() -> float:
    """Bytes: the least that the machine, a container or batch job, and ulimit leave."""
    import psutil

    left = psutil.virtual_memory().available, *_left_by_groups(), _addresses() - _FOR_A_THREAD
    return float(max(min(left), 0))


def _addresses() -> float:
    """What `ulimit -v` leaves."""
    if sys.platform == "win32":
        return math.inf
    import resource

    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    import psutil

    return limit - psutil.Process().memory_info().vms


def room_for_threads(count: int, needed: float = 0) -> bool:
    """Whether so many more threads can reserve their stacks and heaps, beside what is `needed`."""
    return _addresses() * _USABLE > needed + 4 * _FOR_A_THREAD * count


def _left_by_groups() -> Iterator[int]:
    """By each control group of this process, of either version. Files in the cache give way."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            names = ("limit_in_bytes", "usage_in_bytes") if controllers else ("max", "current")
            group = Path(place.lstrip("/"))
            for folder in (_GROUPS / controllers / each for each in (group, *group.parents)):
                with suppress(OSError, ValueError):
                    limit, used = (int((folder / f"memory.{n}").read_text()) for n in names)
                    counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    cached = counts.get("total_inactive_file", counts.get("inactive_file", 0))
                    yield limit - used + int(cached)


def give_back() -> None:
    """The GNU C library keeps the pages of freed arrays, which a factorisation cannot reuse."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def fits(needed: float) -> bool:
    return (needed < _TRIFLE and room_for_threads(1)) or needed <= _USABLE * available()


def require(needed: float, what: str) -> None:
    if not fits(needed):
        raise TooLargeError(
            f"{what} would take about {needed / 1e9:.3g} GB of memory, and {available() / 1e9:.3g} "
            "GB are free. Use a coarser mesh or a lower degree, or divide the mesh among MPI ranks."
        )
