"""[[P, -Q], [Q, P]], the real form of a complex matrix, solved as P + iQ: a quarter of the work."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from weakform.runtime.linalg.condensed.layer import Layer, Some, Through
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, Solve, probe

_ROUNDED = 1e-13
"""By this share of its terms, the matrix may fail to commute with multiplying by i."""


class AsComplex(Layer):
    """For a system that is complex throughout. Its real parts come first."""

    @cached_property
    def some(self) -> Some:
        return Some(self.space, list(self.space.imaginary))

    def smaller(self) -> Discretisation:
        return self.some.space

    @cached_property
    def _of_imaginary(self) -> np.ndarray | None:
        """The entries of -Q, if it has the pattern of P."""
        some, half = self.some, self.space.dofmap.size // 2
        entries = some.between(some.components, list(self.space.imaginary.values()))
        alike = np.array_equal(
            self.space.pattern.indices[entries] - half, some.space.pattern.indices
        )
        return entries if alike else None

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
        if data.ndim > 1 or (held != others).any() or self._of_imaginary is None:
            return None
        if not self._is_complex(data, ~fixed):
            return None
        p, minus_q = data[self.some.entries], data[self._of_imaginary]
        if not minus_q.any():
            return Through(self.inner.prepared(p, held, hints), _each_part)
        if data.dtype.kind == "f":
            p = p - 1j * minus_q
            del minus_q
            return Through(self.inner.prepared(p, held, hints), _together)
        return _BothSigns(
            cache(lambda sign: self.inner.prepared(p - sign * 1j * minus_q, held, hints))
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
