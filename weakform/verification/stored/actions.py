"""What the kernels of a module do to some smooth functions, term by term."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from weakform.modules.manifest import Kernel, Manifest
from weakform.runtime.dofs.interpolation import interpolant
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System

_WHOLE = ("implicit", "explicit", "convection")


class Trial(NamedTuple):
    time: float
    state: np.ndarray
    rate: np.ndarray
    direction: np.ndarray


class Action(NamedTuple):
    kernel: Kernel
    text: str
    values: np.ndarray
    sizes: np.ndarray
    """Those of the numbers that were added up for each value."""

    @property
    def where(self) -> str:
        if self.kernel.measure not in ("ds", "dS"):
            return "In the equation"
        place = ", ".join(map(repr, self.kernel.parts))
        inner = self.kernel.measure == "dS"
        return "On the inner facets" if inner else f"In the condition on {place or 'the boundary'}"


def outline(manifest: Manifest) -> list[tuple]:
    """If that of two modules is the same, they must give the same numbers."""
    return [
        (k.role, k.part, k.measure, k.parts, k.power, [(t.text, t.method) for t in k.terms])
        for k in manifest.kernels
    ]


def wave(system: System, box: np.ndarray, seed: int) -> np.ndarray:
    """A smooth function of size one in every component, with no symmetry."""
    chance, mesh, rows = np.random.default_rng(seed), system.mesh, []
    for element, owner in zip(system.dofmap.elements, system.manifest.owners):

        def entry(numbers: np.ndarray, points: Points) -> np.ndarray:
            unit = ((x - low) / (high - low) for x, low, high in zip(points.x, *box))
            return np.sin(numbers[0] + sum(k * x for k, x in zip(numbers[1:], unit)))

        each = chance.uniform(1, 2.5, (mesh.dim if element.value_shape else 1, mesh.dim + 1))
        each[:, 1:] *= not owner.uniform
        rows.append(interpolant(mesh, element, [lambda p, n=n: entry(n, p) for n in each])[0])  # type: ignore[misc]
    return np.concatenate(rows)


def actions(system: System, trial: Trial, whole: bool = False) -> dict[str, list[Action]]:
    """For the residual, and for each matrix times a direction. Terms run in NumPy; a `whole`
    kernel runs as it would in a solve.
    """
    assembler, found = system.assembler, defaultdict(list)
    for kernel in system.manifest.kernels:
        factor = (
            system.inputs.call(kernel.factor.function, None, trial.time)[0] if kernel.factor else 1
        )
        for part in [kernel] if whole else _terms(kernel):
            data = factor * assembler.add(assembler.zeros(kernel.rank), part, *trial[:3])
            texts = [term.text for term in part.terms] or [
                getattr(part.concentrated, "text", "u' = w")
            ]
            for total, vector in _uses(kernel, trial):
                values, sizes = -data if kernel.role == "load" else data, np.abs(data)
                if vector is not None:
                    values = system.pattern.product(data, vector)
                    sizes = system.pattern.product(np.abs(data), np.abs(vector))
                found[total].append(Action(kernel, " + ".join(texts), values, sizes))
    return found


def _terms(kernel: Kernel) -> Iterator[Kernel]:
    for k in range(len(kernel.terms) or 1):
        yield replace(kernel, name="", terms=kernel.terms[k : k + 1])


def _uses(kernel: Kernel, trial: Trial) -> Iterator[tuple[str, np.ndarray | None]]:
    """The sums that it enters, each with the vector that its matrix multiplies there."""
    if kernel.part not in _WHOLE:
        yield f"{kernel.part} {kernel.power}", trial.direction if kernel.rank == 2 else None
    elif kernel.rank == 1:
        yield "residual", None
    else:
        yield "mass" if kernel.role == "mass" else "jacobian", trial.direction
        if kernel.linear and kernel.role != "jacobian":
            yield "residual", trial.rate if kernel.role == "mass" else trial.state
