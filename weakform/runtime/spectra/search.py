"""The eigenvalues nearest to a target, by ARPACK on the shifted and inverted problem.

One Krylov space holds one vector of each eigenspace, and finds the others by rounding alone. So
what is found is projected out, and the search starts afresh until it meets nothing that is nearer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from weakform import progress
from weakform.errors import ConvergenceError
from weakform.runtime.spectra.pencil import Linear, Pencil

_DENSE = 120
"""With so few unknowns, all eigenvalues are computed."""
_INFINITE = 1e-13
"""An inverse this far below the largest is that of no eigenvalue: of a constraint, say."""
_ACCURATE, _ROUGH = 1e-12, 1e-2
_NEW = 1e-6
"""The share of a vector that must lie outside of what has been found."""
_EQUAL = 1e-9
_SPARE, _MOST_RESTARTS = 1, 300


@dataclass(frozen=True)
class Wanted:
    """The search is for μ = λ**power, in units in which a polynomial is balanced."""

    count: int
    target: complex
    power: int
    unit: float

    def eigenvalues(self, values: np.ndarray) -> np.ndarray:
        """Of the roots, that with the largest real part; or the real one, of an odd power."""
        if self.power == 1:
            return values
        flipped = (values.real < 0) & (values.imag == 0) & bool(self.power % 2)
        roots = np.where(
            flipped, -(np.abs(values) ** (1 / self.power)), (values + 0j) ** (1 / self.power)
        )
        return -roots if self.target.real < 0 and not self.power % 2 else roots

    def reach(self, values: np.ndarray, shift: complex) -> float:
        """How far from the shift the `count` nearest of them might have a nearer rival."""
        radius = np.sort(np.abs(self.eigenvalues(values) - self.target))[self.count - 1]
        size, centre = abs(self.target), self.target**self.power
        return float((size + radius) ** self.power - size**self.power + abs(shift - centre))


class Inverted:
    """T, whose eigenvalues are unit / (μ - shift). It acts on the unknowns that μ multiplies, each
    scaled by its weight; for a polynomial, on those times each lower power of μ.
    """

    def __init__(
        self,
        pencil: Pencil,
        wanted: Wanted,
        shift: complex,
        solve: Linear,
        transposed: bool = False,
    ) -> None:
        self.pencil, self.solve, self.transposed, self.unit = pencil, solve, transposed, wanted.unit
        self.shift = shift if shift.imag else shift.real
        self.matrices = {k // wanted.power: m for k, m in pencil.matrices.items() if k}
        weights = pencil.weights(transposed)
        self.active, self.degree = np.flatnonzero(weights), max(self.matrices)
        self.scale, self.size = np.sqrt(weights[self.active]), self.degree * len(self.active)
        self.dtype = complex if pencil.is_complex or shift.imag else float
        self.solves = 0

    def both(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T y, and the whole vector that its first part belongs to."""
        pencil, shift, self.solves = self.pencil, self.shift / self.unit, self.solves + 1
        progress.reached(title=f"Eigenvalues, solve {self.solves}")
        sums = [np.zeros(len(self.active), self.dtype)]
        for part in y.reshape(self.degree, -1):
            sums.append(shift * sums[-1] + part)
        right = np.zeros(pencil.size, self.dtype)
        for k, matrix in self.matrices.items():
            x = np.zeros(pencil.size, self.dtype)
            x[self.active] = sums[k] / self.scale
            right -= self.unit**k * pencil.times(
                matrix, pencil.tied(x, self.transposed), self.transposed
            )
        whole = self.solve(right)
        first = whole[self.active] * self.scale
        return np.concatenate([shift**k * first + sums[k] for k in range(self.degree)]), whole


def nearest(inverted: Inverted, wanted: Wanted) -> tuple[np.ndarray, np.ndarray]:
    """Values of μ, and their vectors as rows: at least all that are wanted, if so many exist."""
    size, random = inverted.size, np.random.default_rng(0)
    found = _Subspace(inverted)
    if size <= max(_DENSE, 3 * wanted.count + 10):
        found.extend(np.eye(size))
        return found.pairs()

    def deflated(y: np.ndarray) -> np.ndarray:
        return found.outside(inverted.both(found.outside(y))[0])

    missing, start = wanted.count + _SPARE, deflated(random.standard_normal(size))
    while missing and len(found.basis) + missing + 2 < size:
        known = len(found.basis)
        inverses, vectors = _largest(deflated, start, missing, _ACCURATE)
        found.extend(vectors.T)
        values = found.pairs(vectors=False)[0]
        if len(found.basis) == known or len(values) < len(found.basis):
            break  # No finite eigenvalue is left.
        start, missing = deflated(random.standard_normal(size)), wanted.count - len(values)
        if missing <= 0:
            least = inverted.unit / wanted.reach(values, inverted.shift)
            if known and np.abs(inverses).max() < least * (1 + _EQUAL):
                break
            rough = _largest(deflated, start, 1, _ROUGH)[0]
            missing = int(np.abs(rough).max() * (1 + 2 * _ROUGH) > least) * max(
                wanted.count // 4, 1
            )
    return found.pairs()


def _largest(
    f: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    operator = LinearOperator((len(start),) * 2, f, dtype=start.dtype)
    room = min(max(2 * count + 8, 20) if tol < _ROUGH else 10, len(start) - 1)
    try:
        return eigs(operator, count, v0=start, ncv=room, tol=tol, maxiter=_MOST_RESTARTS)
    except ArpackNoConvergence as error:
        if len(error.eigenvalues):
            return error.eigenvalues, error.eigenvectors
        raise ConvergenceError(
            "The eigenvalues did not converge: very many are about as near as those that were "
            "asked for. Give near=, close to the ones that you want."
        ) from None
    except ArpackError:  # The operator has nothing left but zero.
        return np.zeros(1), np.zeros((len(start), 0))


class _Subspace:
    """An invariant one of T, with an orthonormal basis as rows."""

    def __init__(self, inverted: Inverted) -> None:
        self.inverted, self.basis = inverted, np.zeros((0, inverted.size), inverted.dtype)
        self._images: list[tuple[np.ndarray, np.ndarray]] = []

    def outside(self, y: np.ndarray) -> np.ndarray:
        return y - (self.basis @ y.conj()).conj() @ self.basis

    def extend(self, vectors: np.ndarray) -> None:
        for vector in vectors:
            parts = [vector] if self.inverted.dtype is complex else [vector.real, vector.imag]
            for part in parts:
                new = self.outside(self.outside(part))
                if (length := np.linalg.norm(new)) > _NEW * np.linalg.norm(vector):
                    self.basis = np.vstack([self.basis, new / length])
                    self._images.append(self.inverted.both(self.basis[-1]))

    def pairs(self, vectors: bool = True) -> tuple[np.ndarray, np.ndarray]:
        if not self._images:
            return np.zeros(0), np.zeros((0, self.inverted.pencil.size))
        small = np.array([self.basis.conj() @ image for image, _ in self._images]).T
        inverses, combinations = np.linalg.eig(small)
        order = np.argsort(-np.abs(inverses), kind="stable")
        order = order[np.abs(inverses[order]) > _INFINITE * np.abs(inverses).max()]
        values = self.inverted.shift + self.inverted.unit / inverses[order]
        if not vectors:
            return values, combinations
        return values, combinations[:, order].T @ np.array([whole for _, whole in self._images])
