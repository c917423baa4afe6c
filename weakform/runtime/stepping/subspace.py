"""M δ' + K δ = f(t), solved exactly in time within a rational Krylov space.

With C = M/γ + K and B = C⁻¹M/γ, the equation reads γ B δ' + (I - B) δ = C⁻¹f. The space starts from
the vectors C⁻¹f and grows by B, so one factorisation serves steps of any length, and the size of
the space does not depend on the mesh (van den Eshof and Hochbruck). Vectors whose image under B is
not yet known form the frontier. The residual lies in those, and bounds the error of a step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from weakform.mesh.communicator import Communicator
from weakform.native.algebra.vectors import combine, dots
from weakform.runtime.linalg.solver import Solve

MOST_VECTORS = 100
_DEPENDENT = 1e-13
"""A vector of which no more than this share is new lies in the span."""
_CANCELLED = 0.1
"""Gram-Schmidt is repeated on a vector of which less than this share is new."""
_LEAST_ANGLE = 0.25
_RADII = np.array([0, *np.geomspace(0.4, 1e4, 16), 1e5, 1e6, 1e8])


class Unfit(Exception):
    """The space is full, or the equation is not one that it suits."""


class Span:
    """An orthonormal basis, under an inner product `x · weigh(y)` that is summed over the ranks."""

    def __init__(self, size: int, weigh: Solve, comm: Communicator) -> None:
        self.weigh, self.comm, self.count = weigh, comm, 0
        self._vectors = np.empty((MOST_VECTORS, size))  # Only those that are used take memory.

    @property
    def vectors(self) -> np.ndarray:
        return self._vectors[: self.count]

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """Those of x, in a basis that grows if it must. They are padded with zeros."""
        result, unit = np.zeros(MOST_VECTORS), self.comm.max(np.abs(x).max(initial=0))
        if not unit:
            return result
        x, first = x / unit, 0.0
        for _ in range(3):
            weighed = self.weigh(x)
            square = float(self.comm.sum(dots(x[None], weighed))[0])
            if not 0 <= square < np.inf:
                raise Unfit
            if square <= _DEPENDENT**2 * (first := first or square):
                return result * unit
            shares = self.comm.sum(dots(self.vectors, weighed))
            result[: self.count] += shares
            combine(x, -shares, self.vectors)
            if (rest := square - shares @ shares) > _CANCELLED**2 * square:
                break
        if self.count == MOST_VECTORS or not rest > 0:
            raise Unfit
        result[self.count] = rest**0.5
        np.divide(x, rest**0.5, out=self._vectors[self.count])
        self.count += 1
        return result * unit


class Advance(NamedTuple):
    coordinates: np.ndarray
    errors: np.ndarray
    """A bound on the error of the step, by the vector of the frontier that causes it."""
    growth: float
    """The logarithm of the most by which the step can magnify anything."""


class Subspace:
    def __init__(self, span: Span, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        """`apply` is B."""
        self.span, self.apply = span, apply
        self.images = np.zeros((MOST_VECTORS, MOST_VECTORS))
        """Column k holds the coordinates of B times vector k, if that is `known`."""
        self.known = np.zeros(MOST_VECTORS, dtype=bool)

    def grow(self, vector: int) -> None:
        self.images[:, vector] = self.span.coordinates(self.apply(self.span.vectors[vector]))
        self.known[vector] = True

    def advance(self, start: np.ndarray, forcing: np.ndarray, ratio: float) -> Advance:
        """Over a step of length `ratio` γ, in whose share s the forcing is Σ forcing[j] sʲ."""
        inner, powers = np.flatnonzero(self.known), len(forcing)
        frontier, size = np.flatnonzero(~self.known[: self.span.count]), len(inner)
        unit = max(np.abs(start).max(), np.abs(forcing).max()) or 1.0
        # The powers of s join the unknowns, which makes the equation homogeneous.
        inverse = np.linalg.inv(self.images[np.ix_(inner, inner)])
        decay, system = ratio * (inverse - np.eye(size)), np.zeros((size + powers,) * 2)
        system[:size] = np.hstack([-decay, ratio * inverse @ forcing[:, inner].T / unit])
        system[size:, size:] = np.diag(np.arange(1.0, powers), -1)
        angle, growth = _sector(decay)
        before = np.concatenate([start[inner] / unit, np.eye(powers)[0]])
        after = linalg.expm(system) @ before
        # The residual in the frontier is this matrix times the unknowns.
        residual = self.images[np.ix_(frontier, inner)] @ (
            system[:size] / ratio - np.eye(size, size + powers)
        )
        residual[:, size:] -= forcing[:, frontier].T / unit
        # A mode that decays by exp(-z) gets the error (ratio + z) ∫ exp(-z (1 - s)) residual ds.
        # That is greatest on the rim of a sector that holds all z.
        z = _RADII * np.exp(1j * angle) - 1
        shifted = system + z[:, None, None] * np.eye(len(system))
        integrals = np.linalg.solve(shifted, (after - np.exp(-z)[:, None] * before)[..., None])
        errors, coordinates = np.zeros((2, MOST_VECTORS))
        errors[frontier] = np.abs(residual @ integrals[..., 0].T * (ratio + z)).max(axis=1)
        coordinates[inner] = after[:size]
        return Advance(coordinates * unit, errors * unit, growth)


def _sector(decay: np.ndarray) -> tuple[float, float]:
    """The angle under which the numerical range is seen from -1, and how far it lies below 0."""
    if not len(decay):
        return _LEAST_ANGLE, 0.0
    values, vectors = np.linalg.eigh((decay + decay.T) / 2)
    if not values[0] > -1 / 2:
        raise Unfit
    vectors /= np.sqrt(values + 1)
    slope = np.linalg.norm(vectors.T @ (decay - decay.T) @ vectors, 2) / 2
    angle = np.arctan(slope)
    return angle + _LEAST_ANGLE * (1 - angle / (np.pi / 2)), max(-values[0], 0.0)
