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
"""The share of a vector that rounding may leave outside a span in which it lies."""
_CANCELLED = 0.7
"""Gram-Schmidt is repeated on a vector of which less than this share is new."""
_MARGIN = 10
"""By this factor the error of an image may exceed the relative residual of its solve."""
_LEAST_ANGLE, _FARTHEST_APEX = 0.25, 8
_RADII = np.array([0, *np.geomspace(0.5, 1e4, 13), 1e5, 1e6, 1e8])


class Unfit(Exception):
    """The space is full, or the equation is not one that it suits."""


class Span:
    """An orthonormal basis, under an inner product `x · weigh(y)` that is summed over the ranks."""

    def __init__(self, size: int, weigh: Solve, comm: Communicator, lost: float = 0) -> None:
        """A vector of which no more than the share `lost` is new counts as lying in the span."""
        self.lost = max(lost, _DEPENDENT)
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
        for _ in range(4):
            weighed = self.weigh(x)
            square = float(self.comm.sum(dots(x[None], weighed))[0])
            if not 0 <= square < np.inf:
                raise Unfit
            if square <= self.lost**2 * (first := first or square):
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
    """A bound on the error of the step, by the vector that causes it."""
    decay: np.ndarray
    """Without forcing, the step multiplies by the exponential of minus this."""

    @property
    def growth(self) -> float:
        """The logarithm of the factor by which the fastest mode grows in the step, or zero."""
        return float(-np.linalg.eigvals(self.decay).real.min(initial=0))


class Subspace:
    def __init__(self, span: Span, apply: Callable[[np.ndarray, float], np.ndarray]) -> None:
        """`apply` is B. It may leave that relative residual, if that is more than its usual one."""
        self.span, self.apply = span, apply
        self.images = np.zeros((MOST_VECTORS, MOST_VECTORS))
        """Column k holds the coordinates of B times vector k, if that is `known`."""
        self.known = np.zeros(MOST_VECTORS, dtype=bool)
        self.slack = np.zeros(MOST_VECTORS)
        """The error that each of those may have from a rough solve."""

    def grow(self, vector: int, accuracy: float = 0.0) -> None:
        """Find an image; or find it again, as well as can be."""
        accuracy *= not self.known[vector]
        image = self.apply(self.span.vectors[vector], accuracy)
        self.images[:, vector] = self.span.coordinates(image)
        self.known[vector], self.slack[vector] = True, _MARGIN * accuracy

    def advance(
        self, start: np.ndarray, impulse: np.ndarray, forcing: np.ndarray, ratio: float
    ) -> Advance:
        """Over a step of length `ratio` γ, in whose share s the forcing is Σ forcing[j] sʲ.

        At its beginning, B δ jumps by `impulse`.
        """
        inner, powers = np.flatnonzero(self.known), len(forcing)
        frontier, size = np.flatnonzero(~self.known[: self.span.count]), len(inner)
        unit = max(np.abs(each).max() for each in (start, impulse, forcing)) or 1.0
        start, impulse, forcing = start / unit, impulse / unit, forcing / unit
        # The powers of s join the unknowns, which makes the equation homogeneous.
        inverse = np.linalg.inv(self.images[np.ix_(inner, inner)])
        decay, system = ratio * (inverse - np.eye(size)), np.zeros((size + powers,) * 2)
        system[:size] = np.hstack([-decay, ratio * inverse @ forcing[:, inner].T])
        system[size:, size:] = np.diag(np.arange(1.0, powers), -1)
        jump, z = inverse @ impulse[inner], _rim(decay)
        before = np.concatenate([start[inner] + jump, np.eye(powers)[0]])
        after = linalg.expm(system) @ before
        # The residual in the frontier is this matrix times the unknowns, and an impulse.
        # What a rough image lacks counts like a vector of the frontier.
        beyond = np.vstack([self.images[np.ix_(frontier, inner)], np.diag(self.slack[inner])])
        residual = beyond @ (system[:size] / ratio - np.eye(size, size + powers))
        residual[: len(frontier), size:] -= forcing[:, frontier].T
        kick = (beyond @ jump - np.append(impulse[frontier], np.zeros(size))) / ratio
        # A mode that decays by exp(-z) gets the error (ratio + z) ∫ exp(-z (1 - s)) residual ds.
        shifted, left = system + z[:, None, None] * np.eye(len(system)), np.exp(-z)[:, None]
        integrals = np.linalg.solve(shifted, (after - left * before)[..., None])[..., 0]
        by_mode = (integrals @ residual.T + left * kick) * (ratio + z)[:, None]
        errors, coordinates = np.zeros((2, MOST_VECTORS))
        errors[np.append(frontier, inner)] = np.abs(by_mode).max(axis=0)
        coordinates[inner] = after[:size]
        return Advance(coordinates * unit, errors * unit, decay)


def _rim(decay: np.ndarray) -> np.ndarray:
    """Points on the rim of a sector that holds the numerical range. The error is greatest there."""
    values, vectors = np.linalg.eigh((decay + decay.T) / 2)
    apex = 1 - values.min(initial=0)
    if not apex < _FARTHEST_APEX:
        raise Unfit
    vectors /= np.sqrt(values + apex)
    skew = vectors.T @ (decay - decay.T) @ vectors / 2
    angle = np.arctan(np.abs(np.linalg.eigvalsh(1j * skew)).max(initial=0))
    return apex * (_RADII * np.exp(1j * (angle + _LEAST_ANGLE * (1 - angle / (np.pi / 2)))) - 1)
