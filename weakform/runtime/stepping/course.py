"""What a run in time did, so that it can be gone through again."""

from __future__ import annotations

import bisect
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from weakform.results.record import Frame
from weakform.runtime.fields.remeshing import Remesh
from weakform.runtime.fields.solution import Solution
from weakform.runtime.stepping.schemes import Scheme
from weakform.runtime.stepping.time_grid import TimeGrid

CLIP, SETTLE = -1, -2
"""In place of the number of a step, for the moves of `jumps`."""
_CHECKPOINT_BYTES, _FEWEST_CHECKPOINTS, _MOST_CHECKPOINTS = 32_000_000, 4, 32


class Move(NamedTuple):
    """A call of `Stepper.step`; or one of `jumps`, whose `end` is then a length of time."""

    start: float
    end: float
    number: int


class Trail:
    """The moves so far, which follow the path `before`. Plain steps of the grid take no memory."""

    def __init__(self, grid: TimeGrid | None = None, before: Path | None = None) -> None:
        self.grid, self.before, self.size = grid, before, 0
        self._places, self._moves, self._number = array("q"), array("d"), CLIP

    def add(self, start: float, end: float, number: int) -> None:
        follows = number == self._number + 1 > 0 and self.grid is not None and self.grid.count
        if not follows or self._of_grid(number)[:2] != (start, end):
            self._places.append(self.size)
            self._moves.extend((start, end, number))
        self.size, self._number = self.size + 1, number

    def _of_grid(self, number: int) -> tuple[float, float, int]:
        assert self.grid is not None
        return self.grid.time(number), self.grid.time(number + 1), number

    def move(self, k: int) -> Move:
        row = bisect.bisect_right(self._places, k) - 1
        start, end, number = self._moves[3 * row : 3 * row + 3]
        if later := k - self._places[row]:
            return Move(*self._of_grid(int(number) + later))
        return Move(start, end, int(number))

    @property
    def path(self) -> Path:
        return Path(self, self.size)


class Path(NamedTuple):
    """A trail up to its first `size` moves."""

    trail: Trail
    size: int

    @property
    def length(self) -> int:
        return self.size + (self.trail.before.length if self.trail.before else 0)

    def move(self, k: int) -> Move:
        before, first = self.trail.before, self.length - self.size
        return before.move(k) if before and k < first else self.trail.move(k - first)

    @property
    def trunk(self) -> Path:
        """Its share of the run itself, where it leads to a time between steps."""
        return self.trail.before.trunk if self.trail.before else self


@dataclass(frozen=True)
class TimeOptions:
    """The options of a run in time, as `Solver.solve` describes them."""

    scheme: Scheme | None = None
    tol: float | None = None
    start: str = "auto"
    keep: object = None
    callback: Callable[[float, Solution], object] | None = None
    remesh: Remesh | None = None


@dataclass
class Course:
    grid: TimeGrid
    options: TimeOptions
    """Such that it can be run again, with nothing kept or called."""
    scheme: Scheme
    tol: float
    """That by which steps were chosen, or zero if they were given."""
    state_bytes: int
    """The mean over all ranks, which must thin their checkpoints alike."""
    times: Sequence[float] = ()
    """Those at which data were looked at for narrow features."""
    exponential: bool = False
    balanced: bool = False
    """Whether steps had to state the balance of a component apart."""
    frames: list[Frame] = field(default_factory=list)
    """Those that the user keeps."""
    checkpoints: list[tuple[Path, np.ndarray]] = field(default_factory=list)
    stride: int = 1
    """In steps, from one checkpoint to the next."""
    first: np.ndarray | None = None
    """The state at the start."""

    @property
    def remeshed(self) -> bool:
        return self.options.remesh is not None

    def keep(self, path: Path, state: np.ndarray) -> None:
        """Of the state after a multiple of `stride` steps."""
        self.first = state if self.first is None else self.first
        if self.remeshed or self.exponential:
            return
        self.checkpoints.append((path, state))
        most = min(_MOST_CHECKPOINTS, _CHECKPOINT_BYTES // self.state_bytes)
        if len(self.checkpoints) > max(most, _FEWEST_CHECKPOINTS):
            self.checkpoints, self.stride = self.checkpoints[::2], 2 * self.stride

    def states(self, path: Path) -> dict[int, np.ndarray]:
        """Those that are known along a path, by the number of moves that lead to them."""
        trunk, known = path.trunk, [*self.checkpoints, *((f.path, f.state) for f in self.frames)]
        return {
            on.size: state
            for on, state in known
            if isinstance(on, Path) and on.trail is trunk.trail and on.size <= trunk.size
        }
