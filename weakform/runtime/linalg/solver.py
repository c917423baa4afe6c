"""What every linear solver offers: analyse once, factorise, solve, solve transposed.

A matrix is data on the pattern: one array, or (k, k) of them for k coupled copies of the unknowns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from weakform.runtime.linalg.discretisation import Discretisation

_PERIOD = 20_011
"""A prime. Cosines of larger squares are slow."""

Solve = Callable[[np.ndarray], np.ndarray]
"""From an additive right-hand side to a consistent solution, zero at the fixed unknowns."""
Analysis = TypeVar("Analysis")

SMALL = 1000
"""So many unknowns are simply factorised, by SuperLU, whose pivots may come from anywhere."""
KRYLOV_TOLERANCE = 1e-11
"""Of one Krylov solve, relative to its right-hand side. Each equation is checked afterwards."""
ESTIMATE = 1e-6


def probe(size: int) -> np.ndarray:
    """A vector with no pattern to it, and the same in every run."""
    if size <= _PERIOD:
        return np.cos(np.arange(size) ** 2.0)
    periods = np.outer(2 + probe(size // _PERIOD + 1), probe(_PERIOD))
    return periods.ravel()[:size] / 3


@dataclass(frozen=True)
class Structure:
    constraints: tuple[int, ...]
    """The components that act as multipliers, as a pressure does."""
    groups: tuple[tuple[int, ...], ...]
    """The others. Those of a group depend on one another, and else only on earlier groups."""


@dataclass(frozen=True)
class MatrixHints:
    """What is known about a matrix beforehand."""

    repeated: bool = False
    regular: bool = False
    """Whether it cannot be singular, short of a zero pivot."""
    mass: bool = False
    checked_later: bool = False
    """Whether the caller checks what it makes of the solutions, and refines that."""
    units: np.ndarray | None = None
    """The factors by which its columns were multiplied, if they were."""
    incidental: bool = False
    """Whether it serves a first guess or a check, and is not that of the user's equations."""
    solves: float = 1
    """How many are to come with it."""
    related: bool = False
    """Whether each of their solutions will be much like those before it."""
    accuracy: float | None = None
    """The relative residual that is enough, if the caller iterates itself."""
    structure: Structure | None = None


class Factorisation(ABC):
    """One matrix, ready to be solved with: by its factors, or by a preconditioned iteration."""

    direct = True
    """Whether it solves to rounding, and cheaply."""
    method = ""
    """What it is, for the user."""
    fallback: Callable[[], Factorisation] | None = None
    """Prepares a slower way, for when this one fails."""

    @abstractmethod
    def solve(self, right: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        """With the transpose, which is not conjugated."""

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        """To this relative residual, or better, and unchecked: for a correction or a check."""
        return self.solve(right)

    def roughly(self, right: np.ndarray, accuracy: float) -> np.ndarray:
        """The same, but if `solve` checks its results, this does too, to that accuracy."""
        return self.solve(right)

    def __call__(self, right: np.ndarray) -> np.ndarray:
        return self.solve(right)


class TransposedAnew(Factorisation):
    """One that prepares the transpose apart, when that is first asked for."""

    def __init__(self, transpose: Callable[[], Factorisation]) -> None:
        self._transpose = transpose

    @cached_property
    def _transposed(self) -> Factorisation:
        return self._transpose()

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._transposed.solve(right)


class Transpose(Factorisation):
    def __init__(self, inner: Factorisation) -> None:
        self.inner, self.direct = inner, inner.direct
        if slower := inner.fallback:
            self.fallback = lambda: Transpose(slower())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.inner.solve_transposed(right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.inner.solve(right)


class Rescaled(Factorisation):
    """A matrix, by the factorisation of diag(rows) A diag(columns)."""

    def __init__(self, inner: Factorisation, rows: np.ndarray, columns: np.ndarray) -> None:
        self.inner, self.rows, self.columns, self.direct = inner, rows, columns, inner.direct
        self.method = inner.method
        if slower := inner.fallback:
            self.fallback = lambda: Rescaled(slower(), rows, columns)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.columns * self.inner.solve(self.rows * right)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        return self.columns * self.inner.estimate(self.rows * right, accuracy)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.rows * self.inner.solve_transposed(self.columns * right)


class LinearSolver(ABC, Generic[Analysis]):
    """One method, for all matrices of one discretisation."""

    def __init__(self, space: Discretisation) -> None:
        self.space = space
        self._latest: tuple[bytes, Analysis] | None = None

    @abstractmethod
    def analyse(self, fixed: np.ndarray) -> Analysis:
        """The work that depends on the pattern and on which unknowns are fixed, not on values."""

    @abstractmethod
    def decompose(self, analysis: Analysis, data: np.ndarray, hints: MatrixHints) -> Factorisation:
        """The rest of it."""

    def analysis(self, fixed: np.ndarray) -> Analysis:
        """It is done again only when other unknowns are fixed."""
        key = fixed.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # The old one is freed first.
            self._latest = key, self.analyse(fixed)
        return self._latest[1]

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        return self.decompose(self.analysis(fixed), data, hints)
