"""[[P, -Q], [Q, P]], the real form of a complex matrix, solved as P + iQ: a quarter of the work."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np

from weakform.runtime.linalg.condensed.layer import Layer, Some, Through
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, Solve, probe

_ROWS = 2048
_ROUNDED = 1e-13
"""By this share of its terms, the matrix may fail to commute with multiplying by i."""


class AsComplex(Layer):
    """For a system that is complex throughout. Its real parts come first."""

    @cached_property
    def some(self) -> Some:
        return Some(self.space, list(self.space.imaginary))

    def smaller(self) -> Discretisation:
        return self.some.space

    def _pieces(self, data: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Places in the smaller data, with P and -Q there. Fresh memory would cost more time."""
        half, inner = self.space.dofmap.size // 2, self.some.space.pattern.indptr
        for first in range(0, half, _ROWS):
            ends = [first, min(first + _ROWS, half)]
            whole = slice(*self.space.pattern.indptr[ends])
            own = self.some.entries[whole]
            yield slice(*inner[ends]), data[whole][own], data[whole][~own]

    @cached_property
    def _paired(self) -> bool:
        """Whether Q has the pattern of P."""
        half, pieces = self.space.dofmap.size // 2, self._pieces(self.space.pattern.indices)
        return all(np.array_equal(p + half, q) for _, p, q in pieces)

    def _folded(self, data: np.ndarray, sign: int) -> np.ndarray:
        """P + sign iQ."""
        found = np.empty(self.some.space.pattern.count, dtype=complex)
        for place, p, minus_q in self._pieces(data):
            np.multiply(minus_q, -sign * 1j, out=found[place])
            found[place] += p
        return found

    def _is_complex(self, data: np.ndarray, free: np.ndarray) -> bool:
        """Terms such as Abs(u)**2 * u have no complex derivative."""
        pattern, x = self.space.pattern, probe(len(free)) * free

        def turned(vector: np.ndarray) -> np.ndarray:
            real, imaginary = np.split(vector, 2)
            return np.concatenate([-imaginary, real])

        x = x.astype(data.dtype)
        gaps = np.abs(pattern.product(data, turned(x)) - turned(pattern.product(data, x)))
        return bool((gaps <= _ROUNDED * pattern.magnitudes_times(data, free * 1.0))[free].all())

    def factorise(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation | None:
        held, others = np.split(fixed, 2)
        if data.ndim > 1 or (held != others).any() or not self._paired:
            return None
        if not self._is_complex(data, ~fixed):
            return None
        if not any(minus_q.any() for _, _, minus_q in self._pieces(data)):
            return Through(self.inner.prepared(data[self.some.entries], held, hints), _each_part)
        if data.dtype.kind == "f":
            return Through(self.inner.prepared(self._folded(data, 1), held, hints), _together)
        return _BothSigns(
            cache(lambda sign: self.inner.prepared(self._folded(data, sign), held, hints))
        )


def _each_part(solve: Solve, right: np.ndarray, _: bool) -> np.ndarray:
    return np.concatenate([solve(part) if part.any() else part for part in np.split(right, 2)])


def _together(solve: Solve, right: np.ndarray, transposed: bool) -> np.ndarray:
    sign, (real, imaginary) = -1 if transposed else 1, np.split(right, 2)
    found = solve(real + sign * 1j * imaginary)
    return np.concatenate([found.real, sign * found.imag])


class _BothSigns(Factorisation):
    """P and Q are complex themselves, as in Radau's steps. That takes P + iQ and P - iQ."""

    def __init__(self, factors: Callable[[int], Factorisation]) -> None:
        self.factors, first = factors, factors(1)
        self.direct, self.method = first.direct, first.method
        self.fallback = lambda: _BothSigns(cache(lambda sign: _slower(factors(sign))))

    def _solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        (real, imaginary), turn, found = np.split(right, 2), -1j if transposed else 1j, []
        for sign in (1, -1):
            if (part := real + sign * turn * imaginary).any():
                factors = self.factors(sign)
                part = factors.solve_transposed(part) if transposed else factors.solve(part)
            found.append(part)
        return np.concatenate([found[0] + found[1], (found[0] - found[1]) / turn]) / 2

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solve(right, False)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._solve(right, True)


def _slower(factors: Factorisation) -> Factorisation:
    return factors.fallback() if factors.fallback else factors
