"""What a solution keeps of its solve, so that results can be taken from it later."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of
from weakform.runtime.equations.system import System
from weakform.runtime.fields.field import Field, frozen
from weakform.runtime.fields.run import Instant
from weakform.runtime.inputs.coefficients import in_each_region
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.linalg.floating.bordered import Border
from weakform.runtime.stepping.course import Course


class Eigenpair(NamedTuple):
    value: complex
    pin: int
    """The unknown at which its mode was made real and positive."""
    multiple: bool

    @staticmethod
    def vector(state: np.ndarray, size: int) -> np.ndarray:
        """A state of twice the size holds real parts, and then imaginary parts."""
        return state if len(state) == size else state[:size] + 1j * state[size:]


class Origin:
    """It holds no matrix, and no solution that the solve was given."""

    def __init__(self, system: System, source: object) -> None:
        inputs = system.inputs
        self.manifest, self.span, self.given = inputs.manifest, inputs.span, inputs.given
        self.settings = replace(system.settings, again=True)
        self.source = source
        """The model and the options of the module, if it was generated in this process."""
        self.course: Course | None = None
        self.rigid: Border | None = None
        """The motions that were taken out of free bodies."""
        self.eigenpair: Eigenpair | None = None
        self.solved = True
        """Whether its states are known to solve the equations."""
        self.remembered: dict[str, object] = {}
        """What results have prepared, and would need again at another time."""
        self._witnesses = {name: context.witnesses for name, context in inputs.contexts.items()}

    def freeze(self, system: System) -> None:
        """The solve is over, and the user may go on to change what it was given."""
        self.rigid = system.gauge.rigid
        self.given = {name: in_each_region(_frozen, value) for name, value in self.given.items()}
        self.remembered.clear()
        for witnesses in self._witnesses.values():
            for witness in witnesses:
                witness.thin()

    def of_mode(self, pair: Eigenpair) -> Origin:
        own = copy.copy(self)
        own.eigenpair, own.given = (
            pair,
            {**self.given, str(self.manifest.eigenvalue): pair.value.real},
        )
        return own

    def inputs(self) -> Inputs:
        start, end = self.span
        return Inputs(self.manifest, self.given, end - start, start)

    def system(self, mesh: Mesh) -> System:
        return System(self.inputs(), mesh, self.settings)

    def check(self, mesh: Mesh, names: Iterable[str]) -> None:
        """Refuse those of the coefficients that are no longer what they were in the solve."""
        for name in names:
            witnesses = self._witnesses.get(name)
            if witnesses and comm_of(mesh).max(any(each.changed for each in witnesses)):
                raise WeakformError(
                    f"The function that was given for {name} no longer returns what it did in the "
                    "solve. A lambda reads its variables when it is called: bind them, as in "
                    "lambda x, a=a: a * x, or take the result before they change."
                )


def _frozen(value: object) -> object:
    if isinstance(value, Field):
        return frozen(value)
    return float(value) if getattr(value, "shape", None) == () else value  # type: ignore[arg-type]


def origin_for(instant: Instant, what: str, whole_run: bool = False) -> Origin:
    """That of a solution, for a result that needs its equations, or even its `whole_run`."""
    origin = instant.origin
    if not isinstance(origin, Origin):
        raise WeakformError(
            f"{what} needs the equations that were solved, and a solution that was loaded or "
            "unpickled holds only values. Take the result before saving, or solve again from this "
            "solution, with guess= or initial=."
        )
    if not origin.solved:
        raise WeakformError(
            f"{what} needs a solution that solve returned, not one made of a vector of values."
        )
    names = origin.manifest.names
    starting = () if whole_run else [f"initial{r}_{name}" for name in names for r in ("", "_rate")]
    origin.check(instant.frame.mesh, [n for n in origin.manifest.coefficients if n not in starting])
    return origin
