"""One way of making a matrix smaller, and what all such ways share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.pattern import DerivedPattern
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import ESTIMATE, Factorisation, MatrixHints, Solve


class Inner(Protocol):
    """What solves the smaller matrix. Its results are not checked: those of the whole are."""

    @property
    def effort(self) -> float: ...

    def note(self) -> list[str]: ...

    def prepared(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation: ...


class Layer(ABC):
    def __init__(self, space: Discretisation, make: Callable[[Discretisation], Inner]) -> None:
        self.space, self._make = space, make

    @abstractmethod
    def smaller(self) -> Discretisation: ...

    @cached_property
    def inner(self) -> Inner:
        return self._make(self.smaller())

    @abstractmethod
    def factorise(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation | None:
        """None if this matrix lacks the structure."""


class Through(Factorisation):
    """`way(solve, right, transposed)` solves the whole, given a solver of the smaller matrix."""

    def __init__(
        self, inner: Factorisation, way: Callable[[Solve, np.ndarray, bool], np.ndarray]
    ) -> None:
        self.inner, self.way, self.direct, self.method = inner, way, inner.direct, inner.method
        if slower := inner.fallback:
            self.fallback = lambda: Through(slower(), way)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.way(self.inner.solve, right, False)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        return self.way(lambda each: self.inner.estimate(each, accuracy), right, False)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.way(self.inner.solve_transposed, right, True)


class Some:
    """Some components of a discretisation, as one of their own."""

    def __init__(self, whole: Discretisation, components: Sequence[int]) -> None:
        self.whole, self.components = whole, components
        dofmap, pattern = whole.dofmap, whole.pattern
        self.unknowns = np.flatnonzero(self._marked(components))
        self.entries = self.between(components, components)
        own = dofmap_of(whole.mesh, tuple(dofmap.elements[k] for k in components))
        numbers = (np.cumsum(self._marked(components)) - 1).astype(np.int32)
        lengths = np.add.reduceat(self.entries, pattern.indptr[:-1], dtype=np.int32)[self.unknowns]
        coupled = pattern.coupled[np.ix_(components, components)]
        arrays = np.append(0, np.cumsum(lengths)), numbers[pattern.indices[self.entries]]
        place = {k: n for n, k in enumerate(components)}

        def among(pairs: Mapping[int, int]) -> dict[int, int]:
            return {place[a]: place[b] for a, b in pairs.items() if {a, b} <= place.keys()}

        self.space = Discretisation(
            whole.mesh,
            own,
            DerivedPattern(own, coupled, *arrays, pattern.local_only),
            [[place[k] for k in vector] for vector in whole.vectors if vector[0] in place],
            whole.ties and whole.ties.among(self.unknowns),
            among(whole.rates),
            among(whole.imaginary),
            folded=whole.folded and whole.folded.among(self.unknowns),
            bends=whole.bends,
        )

    def _marked(self, components: Sequence[int]) -> np.ndarray:
        return self.whole.dofmap.spread(
            [k in components for k in range(len(self.whole.dofmap.blocks))]
        )

    def between(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """Which entries of the whole pattern lie in those blocks."""
        pattern, marked = self.whole.pattern, self._marked(columns)
        found = np.zeros(pattern.count, dtype=bool)
        for block in (self.whole.dofmap.blocks[k] for k in rows):
            own = slice(pattern.indptr[block.start], pattern.indptr[block.stop])
            found[own] = marked[pattern.indices[own]]
        return found

    def taken(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self.whole.dofmap.size)[:, self.unknowns].ravel()

    def put(self, x: np.ndarray) -> np.ndarray:
        """With zeros for the other components."""
        copies = x.reshape(-1, len(self.unknowns))
        result = np.zeros((len(copies), self.whole.dofmap.size), dtype=x.dtype)
        result[:, self.unknowns] = copies
        return result.ravel()
