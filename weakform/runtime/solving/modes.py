"""What an eigenproblem returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from weakform.complex_values import is_complex_value
from weakform.errors import SingularSystemError, WeakformError, require_count, require_real, warn
from weakform.files import PathLike
from weakform.results.record import Frame, in_two_parts
from weakform.runtime.dofs.points import quadrature
from weakform.runtime.equations.system import System
from weakform.runtime.fields.field import Field
from weakform.runtime.fields.run import Run
from weakform.runtime.fields.solution import Solution, fields_of
from weakform.runtime.inputs.inputs import symbols_in
from weakform.runtime.kernels.features import narrow_features
from weakform.runtime.posedness.locking import locking
from weakform.runtime.posedness.saddle import unstable_pairs
from weakform.runtime.posedness.terms import Snapshot
from weakform.runtime.solving.origin import Eigenpair, Origin
from weakform.runtime.spectra.eigenpairs import MULTIPLE, eigenpairs, noise_of
from weakform.runtime.spectra.gradients import NOTE, static_modes
from weakform.runtime.spectra.pencil import Pencil
from weakform.runtime.spectra.polishing import polished

_COUNT = 6
_AS_LARGE = 1 - 1e-6
"""Of the values of a mode that are as large as any, the first is made positive."""


class Modes:
    """`eigenvalues` in the order of their distance from `near`, each as often as it occurs.

    `residuals` holds the backward error of each pair, and `notes` what was assumed on the way.
    """

    def __init__(
        self,
        eigenvalues: np.ndarray,
        modes: list[Solution],
        residuals: list[float],
        notes: list[str],
    ) -> None:
        self.eigenvalues, self.residuals, self.notes = eigenvalues, tuple(residuals), tuple(notes)
        self._modes = modes

    def __len__(self) -> int:
        return len(self._modes)

    def mode(self, k: int) -> Solution:
        """That of `eigenvalues[k]`. Its L2 norm is one, and its largest value is positive."""
        if isinstance(k, bool) or not isinstance(k, Integral) or not -len(self) <= k < len(self):
            raise WeakformError(
                f"There are {len(self)} modes, from mode(0) on, and no mode({k!r}). For more, pass "
                "count= to solve."
            )
        return self._modes[k]

    def write(self, path: PathLike, *, fields: Mapping[str, Field] | None = None) -> None:
        """As `Solution.write`: the first mode, and each other one as a field such as u_mode1."""
        named = {
            f"{field.name}_mode{k}": field
            for k, mode in enumerate(self._modes[1:], 1)
            for field in fields_of(mode)
        }
        self._modes[0].write(path, fields={**named, **(fields or {})})

    def __repr__(self) -> str:
        lines = [f"Modes of {self._modes[0].name}, with their eigenvalues and residuals:"]
        lines += [
            f"  {k}: {value:.10g}  ({error:.0e})"
            for k, (value, error) in enumerate(zip(self.eigenvalues, self.residuals))
        ]
        return "\n".join([*lines, *(f"  note: {note}" for note in self.notes)])


def solve_modes(origin: Origin, system: System, count: object, near: object) -> Modes:
    name = str(system.manifest.eigenvalue)
    given = system.inputs.given
    if name in given or any(name in symbols_in(value) for value in given.values()):
        raise WeakformError(
            f"{name} is the eigenvalue, so it takes no value and cannot stand in one. Write the "
            "dependence on it into the equation; to look near a value, pass near=."
        )
    wanted = _COUNT if count is None else require_count("count", count)
    pencil = Pencil(system)
    if not pencil.weights().any():
        raise WeakformError(f"On this mesh, and with these values, {name} multiplies nothing.")
    try:
        found = eigenpairs(pencil, wanted, _target(near))
    except SingularSystemError as error:
        raise system.explained(error) from None
    if len(found.values) < (1 if count is None else wanted):
        raise WeakformError(
            f"count is {wanted}, but on this mesh there are only {len(found.values)} eigenvalues."
        )
    values, lost = polished(pencil, found.values, found.vectors)
    found = found._replace(values=values, notes=[*found.notes, *lost])
    now = Snapshot(system, 0.0, pencil.real_form(found.vectors[0]).real)
    doubts = [*found.notes, *unstable_pairs(now), *locking(now), *narrow_features(system.assembler)]
    doubts += [] if found.dynamic else static_modes(pencil, found.values, found.vectors)
    notes = [*system.notes(), *[NOTE] * found.dynamic, *doubts, *system.algebra.note()]
    origin.freeze(system)
    gaps = np.abs(found.values[:, None] - found.values) <= MULTIPLE * np.abs(
        found.values
    ) + noise_of(pencil)
    modes = [
        _mode(origin, pencil, complex(value), vector, int(alike) > 1)
        for value, vector, alike in zip(found.values, found.vectors, gaps.sum(axis=1))
    ]
    for mode, residual in zip(modes, found.residuals):
        mode.notes, mode.residuals = tuple(notes), (residual,)
    for note in doubts:
        warn(note)
    return Modes(found.values, modes, found.residuals, notes)


def _target(near: object) -> complex:
    if is_complex_value(near) and not np.ndim(near):  # type: ignore[arg-type]
        number = complex(near)  # type: ignore[call-overload]
        return complex(require_real("near", number.real), require_real("near", number.imag))
    return complex(0.0 if near is None else require_real("near", near))


def normalised_components(pencil: Pencil) -> list[int]:
    """All fields but pressures."""
    manifest = pencil.system.manifest
    own = range(len(manifest.names) // (1 + pencil.is_complex))
    return [k for k in own if k not in manifest.uniform and not manifest.components[k].multiplier]


def _mode(
    origin: Origin, pencil: Pencil, value: complex, x: np.ndarray, multiple: bool
) -> Solution:
    system, components = pencil.system, normalised_components(pencil)
    dofmap, name = system.dofmap, str(system.manifest.eigenvalue)
    sizes = np.abs(x) * (np.isin(pencil.components, components) & pencil.free)
    sizes = sizes if sizes.any() else np.abs(x) * pencil.free
    pin = int(np.argmax(sizes >= _AS_LARGE * sizes.max()))
    x, square = x / x[pin], 0.0
    x = x if pencil.is_complex or value.imag else x.real
    for k in components:
        element = dofmap.elements[k]
        degree = (
            2 * element.polynomial_degree
            + (not system.manifest.geometry.cell.simplex or system.mesh.curved)
            * 2
            * system.mesh.dim
        )
        for points, weights in quadrature(system.mesh, degree):
            square += float(
                (weights * np.abs(points.entries(element, x[dofmap.blocks[k]])) ** 2).sum()
            )
    x = x / np.sqrt(square)
    constants = {**system.labels.constants, name: value.real}
    labels = replace(
        system.labels, constants=constants | ({f"im({name})": value.imag} if value.imag else {})
    )
    state = np.concatenate([x.real, x.imag]) if x.dtype.kind == "c" else x
    labels = in_two_parts(labels) if len(state) > dofmap.size else labels
    own = origin.of_mode(Eigenpair(value, pin, multiple))
    return Solution(Run(labels, [Frame(None, system.mesh, state)], None, own))
