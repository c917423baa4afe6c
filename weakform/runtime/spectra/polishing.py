"""Eigenvalues of fourth order, freed of the rounding in their matrix."""

from __future__ import annotations

from functools import partial

import numpy as np

from weakform.runtime.equations.refining import accurate_product
from weakform.runtime.spectra.pencil import Pencil

_DOUBTFUL = 1e-5
"""The relative error of an eigenvalue from which it is warned of."""


def polished(
    pencil: Pencil, values: np.ndarray, vectors: list[np.ndarray]
) -> tuple[np.ndarray, list[str]]:
    """Rayleigh's quotients, where the problem is Hermitian; and a note if they are still off."""
    if (product := accurate_product(pencil.system)) is None or not len(values):
        return values, []
    (power, mass), plain = max(pencil.matrices.items()), len(pencil.matrices) == 2
    times, gaps = partial(pencil.applied, partial(product, 0.0)), []
    for value, x in zip(values, vectors):
        lost = np.vdot(x, times(x) - pencil.times(pencil.matrices[0], x))
        own = np.vdot(x, pencil.at(value, x)) if plain else 0
        gaps.append(-(lost + own) / np.vdot(x, pencil.times(mass, x)))
    powers, shifts = values**power, np.array(gaps)
    # A rigid motion is judged by the other modes.
    rigid = np.abs(powers + shifts) < np.abs(shifts) * _DOUBTFUL**0.5
    errors = np.abs(shifts) / np.where(rigid, np.abs(powers).max(), np.abs(powers + shifts))
    if plain and pencil.is_hermitian and values.dtype.kind == "f":
        better = powers + shifts.real
        better = (
            better
            if power == 1
            else np.sign(values + (values == 0)) * np.abs(better) ** (1 / power)
        )
        values, errors = better, errors**2
    if errors.max() <= _DOUBTFUL or rigid.all():
        return values, []
    return values, [
        f"Rounding errors may have changed the eigenvalue {values[errors.argmax()]:.6g} by "
        f"{min(errors.max(), 1):.0e} of its size: at fourth order they grow with the fourth power "
        "of the number of cells. Use fewer cells, and a higher degree."
    ]
