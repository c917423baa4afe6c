"""The eigenpairs that were asked for: ordered, real where they are, and checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.errors import ConvergenceError, SingularSystemError
from weakform.runtime.linalg.backward_error import ACCEPTED
from weakform.runtime.linalg.scales import ROUNDING
from weakform.runtime.spectra.gradients import gradients_of
from weakform.runtime.spectra.pencil import Linear, Pencil
from weakform.runtime.spectra.search import Inverted, Wanted, nearest

_BESIDE = {True: 1e-7, False: 1e-4}
"""The shift keeps this share of a low eigenvalue away from the target, which may be an eigenvalue
itself. By whether values hold each unknown, so that zero is unlikely to be one.
"""
_BESIDE_GRADIENTS = 1e-3
"""A solve magnifies what rounding leaves of them by the inverse of this."""
_SHARE_OF_THE_TARGET = 1e-6
_ATTEMPTS = 3
MULTIPLE = 1e-9
"""Eigenvalues that differ by this share are one."""
_REPRODUCED = 1e-5


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: list[np.ndarray]
    residuals: list[float]
    notes: list[str]
    dynamic: bool = False
    """Whether the static modes were left out."""


def eigenpairs(pencil: Pencil, count: int, target: complex) -> Eigenpairs:
    powers = [power for power in pencil.matrices if power]
    power, mesh = powers[0] if len(powers) == 1 else 1, pencil.system.mesh
    across = max(n.size for n in pencil.system.dofmap.numberings) ** (1 / mesh.dim)
    # Eigenvalues of the second order grow with the square of the nodes across the domain.
    lowest = pencil.highest**power / across ** (2 * power / max(powers))
    wanted = Wanted(count, target, power, abs(target) ** power or lowest)
    held = np.logical_or.reduceat(
        pencil.system.constraints.fixed, [b.start for b in pencil.system.dofmap.blocks]
    )
    held |= [component.multiplier for component in pencil.system.manifest.components]
    beside = _BESIDE[bool(held.all())] ** (power / max(powers)) * lowest
    beside = max(
        beside + _SHARE_OF_THE_TARGET * abs(target) ** power, 1e3 * ROUNDING * pencil.highest**power
    )
    gradients, worst = gradients_of(pencil), np.inf
    beside = max(beside, _BESIDE_GRADIENTS * lowest) if gradients else beside
    for attempt in range(_ATTEMPTS):
        shift = complex(target**power - _side(pencil) * beside)
        try:
            solvers = _solvers(pencil, shift, wanted)
        except SingularSystemError:
            if attempt == _ATTEMPTS - 1:
                raise
            beside *= 300
            continue
        if gradients:
            solvers = gradients.after(solvers[0], False), gradients.after(solvers[1], True)
        values, vectors = nearest(Inverted(pencil, wanted, shift, solvers[0]), wanted)
        found = _tidied(pencil, wanted, values, vectors)
        if (worst := max(found.residuals, default=0.0)) <= ACCEPTED:
            if not pencil.is_hermitian or len(powers) > 1:
                turned = Inverted(pencil, wanted, shift, solvers[1], True)
                found.notes.extend(
                    _doubts(pencil, found.values, wanted.eigenvalues(nearest(turned, wanted)[0]))
                )
            return found._replace(dynamic=gradients is not None)
        # An eigenvalue that is far nearer than the others has drowned them in its rounding.
        beside = max(30 * beside, 0.02 * float(np.abs(found.values**power - shift).max()))
        del solvers
    raise ConvergenceError(
        f"The eigenpairs leave a residual of {worst:.1e}, relative to their equations' terms. "
        'Give another near=, or linear_solver="direct".'
    )


def _solvers(pencil: Pencil, shift: complex, wanted: Wanted) -> tuple[Linear, Linear]:
    return pencil.inverse(shift, 4 * wanted.count + 40, power=wanted.power)


def _side(pencil: Pencil) -> float:
    """The sign that most eigenvalues have. The shift goes to the other side."""
    diagonal, matrices = pencil.system.pattern.diagonal, pencil.matrices
    products = matrices[0].data[diagonal] * matrices[max(matrices)].data[diagonal]
    return -1.0 if np.sign(products).sum() > 0 else 1.0


def noise_of(pencil: Pencil, power: int = 1) -> float:
    """What rounding the matrices may do to an eigenvalue, or to that power of it."""
    return 4 * ROUNDING * pencil.highest**power


def _tidied(pencil: Pencil, wanted: Wanted, values: np.ndarray, vectors: np.ndarray) -> Eigenpairs:
    noise, power = noise_of(pencil, wanted.power), wanted.power
    distances = np.abs(wanted.eigenvalues(values + 0j) - wanted.target)
    kept = np.argsort(distances, kind="stable")[: 2 * wanted.count + 6]
    values, rows = values[kept] + 0j, list(vectors[kept])
    apart = np.abs(values[:, None] - values) > MULTIPLE * np.abs(values) + noise
    linear = len(pencil.matrices) == 2
    for first in np.unique(apart.argmin(axis=1) if len(values) else []).astype(int):
        own = np.flatnonzero(apart.argmin(axis=1) == first)
        nearly_real = (np.abs(values[own].imag) <= MULTIPLE * np.abs(values[own]) + noise).all()
        better = _orthogonal(
            pencil, np.array([rows[k] for k in own]), nearly_real and not pencil.is_complex
        )
        mended = values[own].real + 0j if nearly_real and not pencil.is_complex else values[own]
        if linear and pencil.is_hermitian:
            mended, better = _ritz(pencil, better) or (mended, better)
        roots = wanted.eigenvalues(mended + 0j)
        if len(better) == len(own) and max(map(pencil.backward_error, roots, better)) <= ACCEPTED:
            values[own] = mended
            for k, row in zip(own, better):
                rows[k] = row
    if power > 1:
        values[(values.real < 0) & (np.abs(values) <= noise)] = 0
    roots = wanted.eigenvalues(values)
    distances = np.abs(roots - wanted.target)
    # Of a conjugate pair, the one above the axis comes first.
    order = np.argsort(distances * (1 - MULTIPLE * np.sign(roots.imag)), kind="stable")[
        : wanted.count
    ]
    roots, rows = roots[order], [rows[k] for k in order]
    residuals = list(map(pencil.backward_error, roots, rows))
    return Eigenpairs(roots if roots.imag.any() else roots.real, rows, residuals, [])


def _orthogonal(pencil: Pencil, rows: np.ndarray, real: bool) -> np.ndarray:
    """As many rows that span the same space, and are orthogonal by the weights."""
    count, rows = len(rows), rows / np.abs(rows).max(axis=1, keepdims=True)
    rows = np.vstack([rows.real, rows.imag]) if real else rows
    turns = np.linalg.svd(rows * np.sqrt(pencil.weights()), full_matrices=False)[0]
    return turns[:, :count].conj().T @ rows


def _ritz(pencil: Pencil, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Real values, and vectors that the second matrix makes orthogonal, if that is definite."""
    from scipy.linalg import eigh

    stiffness, mass = (
        rows.conj() @ np.array([pencil.times(m, row) for row in rows]).T
        for m in pencil.matrices.values()
    )
    sign = np.sign(mass[0, 0].real)
    try:
        values, turns = eigh(-sign * (stiffness + stiffness.conj().T) / 2, sign * mass)
    except np.linalg.LinAlgError:
        return None
    return values, turns.T @ rows


def _doubts(pencil: Pencil, values: np.ndarray, again: np.ndarray) -> list[str]:
    """The transposed problem has the same eigenvalues, and other rounding errors."""
    gaps = np.abs(values[:, None] - again).min(axis=1, initial=np.inf)
    # The last may have a twin that is as near, which the other search took in its place.
    radius = np.abs(again - values[0]).max(initial=0) if len(values) else 0
    gaps[len(values) - 1 :] *= bool(len(values)) and abs(values[-1] - values[0]) < radius
    scale = np.maximum(np.abs(values), _REPRODUCED**0.5 * np.abs(values).max(initial=0))
    if not (doubtful := gaps > _REPRODUCED * scale + noise_of(pencil)).any():
        return []
    k = int(np.argmax(doubtful))
    return [
        f"The eigenvalue {values[k]:.6g} is so sensitive that rounding moves it, by about "
        f"{gaps[k]:.1e}: the modes are nearly parallel, as under strong convection. Take a growing "
        "factor out of the unknown, to bring the problem nearer to a symmetric one."
    ]
