"""The matrices of an eigenproblem, A(λ) = Σ λᵏ Aₖ, as they act on real or complex vectors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.operators import KernelSum
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.scales import UNDERFLOW
from weakform.runtime.linalg.solver import probe

_HERMITIAN = 1e-14
"""The asymmetry that rounding explains, relative to the terms."""
_ANTILINEAR = 1e-12
_DRIVEN = 1e-4
"""A component that the eigenvalue does not multiply may be zero, as a moment in a rigid motion."""

Linear = Callable[[np.ndarray], np.ndarray]


class Pencil:
    """A vector has one entry to each declared unknown: half as many as a complex problem's real
    form has. Transposes are not conjugated.
    """

    def __init__(self, system: System) -> None:
        self.system, manifest, self.scales = system, system.manifest, system.algebra.scales
        system.comm.refuse("An eigenproblem")
        self.is_complex = bool(manifest.imaginary)
        if self.is_complex and 2 * len(manifest.imaginary) != len(manifest.names):
            raise WeakformError("In a complex eigenproblem no unknown can be declared real.")
        self.size = system.dofmap.size // (1 + self.is_complex)
        self.matrices = {
            power: Matrix(self.scales, KernelSum(system.assembler, 2, kernels)(0.0))
            for power in sorted({0, *(kernel.power for kernel in manifest.kernels)})
            for kernels in [
                [kernel for kernel in manifest.kernels if (kernel.power, kernel.rank) == (power, 2)]
            ]
        }
        system.pattern.lighten()
        following = system.ties.following if system.ties else False
        self.free = ~(system.constraints.fixed | following)[: self.size]
        self._check_linear()

    def _check_linear(self) -> None:
        ties, x = self.system.ties, probe(self.size) * (1 + 0j)
        for matrix in self.matrices.values() if self.is_complex else ():
            gap = np.abs(self.times(matrix, 1j * x) - 1j * self.times(matrix, x))
            if ties:
                gap += np.abs(self.tied(1j * x) - 1j * self.tied(x)) * self._sums(matrix)
            if (gap > _ANTILINEAR * self._sums(matrix)).any():
                raise WeakformError("An eigenproblem must not hold the conjugate of its unknown.")

    def _sums(self, matrix: Matrix) -> np.ndarray:
        return matrix.sums.sum(axis=0)[: self.size]

    def real_form(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x.real, x.imag]) if self.is_complex else x

    def applied(
        self, f: Linear, x: np.ndarray, real: bool = True, transposed: bool = False
    ) -> np.ndarray:
        """`f` acts on the system's vectors; on `real` ones, or else on complex ones."""
        sign = -1 if transposed else 1
        if not self.is_complex:
            if real and x.dtype.kind == "c":
                return f(np.ascontiguousarray(x.real)) + 1j * f(np.ascontiguousarray(x.imag))
            return f(np.ascontiguousarray(x, dtype=float if real else complex))
        if not real:
            return f(np.concatenate([x, -sign * 1j * x]))[: self.size]
        first, second = np.split(f(np.concatenate([x.real, sign * x.imag])), 2)
        return first + sign * 1j * second

    def times(self, matrix: Matrix, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        f = matrix.transposed_times if transposed else matrix.times
        return self.applied(f, x, True, transposed)

    def at(
        self, value: complex, x: np.ndarray, transposed: bool = False, slope: bool = False
    ) -> np.ndarray:
        """A(value) x; or with `slope`, the derivative of that by the value."""
        terms = (
            (k * value ** (k - 1) if slope else value**k) * self.times(matrix, x, transposed)
            for k, matrix in self.matrices.items()
            if k or not slope
        )
        return sum(terms, np.zeros(self.size))

    def tied(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        """With the followers set from the others."""
        if (ties := self.system.ties) is None:
            return x
        return self.applied((ties.transposed if transposed else ties).expanded, x, True, transposed)

    def inverse(
        self, value: complex, solves: int, pin: int | None = None, power: int = 1
    ) -> tuple[Linear, Linear]:
        """Solvers for A(λ) and its transpose, where `value` is that `power` of λ. With a `pin`,
        that unknown is held at zero.
        """
        value = value if value.imag else value.real
        data = sum(value ** (k // power) * matrix.data for k, matrix in self.matrices.items())
        system, fixed, real = self.system, self.system.constraints.fixed.copy(), not value.imag
        fixed[[] if pin is None else slice(pin, None, self.size)] = True
        system.hints = replace(system.hints, regular=self.is_complex and not real and pin is None)
        found = system.factorise(np.asarray(data), fixed, solves=solves, checked_later=pin is None)
        system.latest = None
        return (
            lambda x: self.applied(found.solve, x, real),
            lambda x: self.applied(found.solve_transposed, x, real, True),
        )

    def weights(self, transposed: bool = False) -> np.ndarray:
        """For each free unknown, the size of what the eigenvalue multiplies it by."""
        found, ties = np.zeros(self.system.dofmap.size), self.system.ties
        for matrix in (matrix for power, matrix in self.matrices.items() if power):
            sizes = Matrix(self.scales, np.abs(matrix.data))
            own = (sizes.times if transposed else sizes.transposed_times)(np.ones(len(found)))
            found += own / (own.max() or 1)
        if ties:
            found = (ties if transposed else ties.transposed).magnitudes.condensed(found)
        return found[: self.size] * self.free

    @cached_property
    def components(self) -> np.ndarray:
        return self.scales.components[: self.size]

    @cached_property
    def highest(self) -> float:
        """About the largest eigenvalue that the mesh has."""
        (power, top), rows = max(self.matrices.items()), self.weights(True) > 0
        stiffness, mass = (self._sums(matrix)[rows] for matrix in (self.matrices[0], top))
        ratios = stiffness[(mass > 0) & (stiffness > 0)] / mass[(mass > 0) & (stiffness > 0)]
        return float(np.median(ratios) ** (1 / power)) if len(ratios) else 1.0

    @cached_property
    def is_hermitian(self) -> bool:
        """Whichever sign the equation of a pressure has."""
        own = [not component.multiplier for component in self.system.manifest.components]
        x, y = (
            self.tied(v * self.free * np.array(own)[self.components])
            for v in probe(2 * self.size).reshape(2, -1)
        )
        return all(
            abs(np.vdot(y, self.times(matrix, x)) - np.vdot(self.times(matrix, y), x))
            <= _HERMITIAN * np.linalg.norm(self._sums(matrix))
            for matrix in self.matrices.values()
        )

    def backward_error(self, value: complex, x: np.ndarray) -> float:
        """The worst residual of an equation, relative to its terms. A component counts as no
        smaller than those that weigh as much in the mode.
        """
        sizes, units = np.maximum.reduceat(np.abs(x), self._starts), self._units
        sizes = np.maximum(sizes, (sizes * units).max() / np.where(units > 0, units, np.inf))
        sizes = np.tile(sizes, 1 + self.is_complex)
        sizes = np.maximum(sizes, self._driven(sizes) * np.resize(units == 0, len(sizes)))
        terms = sum(abs(value) ** k * matrix.terms(sizes) for k, matrix in self.matrices.items())
        residual = self.applied(self.scales.net, self.at(value, x))
        for mode in self._levels:
            weights = self.applied(self.scales.net, self.system.gauge.weights[: self.size] * mode)
            residual = residual - weights * (residual @ mode) / (weights @ mode)
        return float((np.abs(residual) / (terms + UNDERFLOW)[: self.size])[self.free].max())  # type: ignore[index]

    def _driven(self, sizes: np.ndarray) -> np.ndarray:
        """For each component, a small share of the size at which it would balance the others."""
        blocks = np.add.reduceat(self.matrices[0].sums[:, : self.size], self._starts, axis=1)
        others = sizes @ blocks - sizes[:, None] * blocks
        with np.errstate(all="ignore"):
            ratios = np.where((blocks > 0) & (others > 0), others / blocks, np.inf).min(axis=1)
        return _DRIVEN * np.nan_to_num(ratios, posinf=0)

    @property
    def _levels(self) -> list[np.ndarray]:
        """Those of pressures that float, whose equations need not quite add up to zero."""
        floating = (k for k in self.system.gauge.floating if k < len(self._starts))
        return [(self.components == k) * 1.0 for k in floating]

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.components, prepend=-1))

    @cached_property
    def _units(self) -> np.ndarray:
        return np.sqrt(np.add.reduceat(self.weights(), self._starts))

    def pairs(self, test: np.ndarray, trial: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Vectors of the system, such that Re(testᵀ A trial) is the sum of their products."""
        if self.is_complex:
            return [(self.real_form(test.conj()), self.real_form(trial))]
        found = [(test.real, trial.real), (-test.imag, trial.imag)]
        return [(a.copy(), b.copy()) for a, b in found if a.any() and b.any()]
