"""A problem on one mesh, with values for its parameters."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from weakform.elements.element import Shared
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import SingularSystemError, WeakformError, warn
from weakform.mesh.mesh import Mesh, comm_of
from weakform.modules.manifest import Manifest
from weakform.modules.module import Compiled
from weakform.results.record import Frame, Labels
from weakform.runtime.equations.constraints import Constraints
from weakform.runtime.equations.poles import Poles
from weakform.runtime.equations.stability import unsuited_pair
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.assembly import Assembler, separate_terms
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.floating.gauge import Gauge
from weakform.runtime.linalg.solver import Factorisation, MatrixHints
from weakform.runtime.linalg.supplied import UserSolver

_ROUGH = 1e-3
"""The relative residual of a rough solve. Krylov methods cost by the digit, so it hardly matters
how many outer steps share those digits, and none is spent on a step that leads astray."""

FAR_APART = (
    "Terms or coefficients may also lie so many orders of magnitude apart that rounding loses "
    "the smaller."
)


@dataclass(frozen=True)
class Settings:
    compiled: Compiled
    linear_solver: str | UserSolver = "auto"
    lumped: bool = False
    again: bool = False
    """Whether the problem has been solved, so that the user has heard of all findings."""


class System:
    def __init__(self, inputs: Inputs, mesh: Mesh, settings: Settings) -> None:
        self.inputs, self.mesh, self.settings, self.manifest = (
            inputs,
            mesh,
            settings,
            inputs.manifest,
        )
        self.assembler = Assembler(inputs, mesh, settings.compiled, settings.again)
        self.dofmap, self.comm = self.assembler.dofmap, comm_of(mesh)
        self.constraints = Constraints(inputs, mesh, self.dofmap)
        self.poles = Poles(inputs, mesh)
        numbers = itertools.count()
        groups = [[next(numbers) for _ in u.names] for u in self.manifest.unknowns]
        self.vectors = [group for group in groups if len(group) > 1]
        self.pattern = self.assembler.pattern
        manifest, tying = self.manifest, self.constraints.tying
        self.ties = tying.ties if tying else None
        if self.ties:
            self.assembler.linked = ~self.ties.following
        self.vectors = [group for group in self.vectors if group[0] not in manifest.uniform]
        kinds = self.ties, manifest.rates, manifest.imaginary, manifest.uniform
        bends = manifest.bends
        space = Discretisation(mesh, self.dofmap, self.pattern, self.vectors, *kinds, bends=bends)
        self.algebra = Algebra(space, settings.linear_solver)
        components, steady = self.manifest.components, self.manifest.time is None
        self.algebraic = not steady and not all(c.evolves and c.has_rate for c in components)
        bodies_in_time = {k for k in manifest.uniform if components[k].evolves}
        self.starts_untied = any(bodies_in_time & {*tie.components} for tie in manifest.ties)
        """Whether a field follows a lumped body. If the two start apart, they meet at once, and
        share what they hold by their masses.
        """
        valued = {c.component for c in self.manifest.conditions if c.value is not None}
        loose = {
            unknown.name: group
            for unknown, group in zip(self.manifest.unknowns, groups)
            if all(components[k].linear and (steady or not components[k].evolves) for k in group)
            # The zero modes of an eigenproblem are among its answers.
            if not unknown.uniform and not any(components[k].weighed for k in group)
            if not unknown.entries and manifest.shifted.isdisjoint(group)
        }
        tied = {k for tie in manifest.ties for k in tie.components}
        scalars = [k for g in loose.values() if len(g) == 1 or tied >= {*g} for k in g]
        # A body that is held in part, and can still move, is more likely a mistake than free.
        bodies = {
            name: group
            for name, group in loose.items()
            if len(group) == mesh.dim > 1 and valued.isdisjoint(group)
            if tied.isdisjoint(group) or not manifest.uniform
        }
        bodies = {} if self.constraints.bounded else bodies
        self.gauge = Gauge(self.algebra, scalars, self.manifest.names, bodies)
        self.gauge.sliding = tying.sliding if tying else None
        self.gauge.pressures = [k for k, c in enumerate(components) if c.multiplier]
        self.hints = MatrixHints(repeated=not steady, regular=not steady and not self.algebraic)
        self._unchecked = replace(self.hints, checked_later=True)
        self.economical = True
        """Whether Newton's method may use rough solves and old matrices: until that has failed."""
        self.resolution = np.zeros(len(components))
        """The change in each component that Newton's method found to be lost in rounding."""
        self.latest: tuple[np.ndarray, np.ndarray, Factorisation] | None = None
        """In a steady problem: the latest matrix, its fixed unknowns and its solver."""
        self._recent: tuple[weakref.ref, weakref.ref, np.ndarray, float | None] | None = None
        self.compiled_solves = 0
        """How many problems with obstacles the compiled method has solved."""
        self.cautions: dict[str, str] = {}

    def expect(self, solves: float) -> None:
        """Hear how many solves a matrix will serve. With obstacles, each has other unknowns."""
        self.hints = replace(
            self.hints, solves=1 if self.constraints.bounded else solves, related=True
        )
        self._unchecked = replace(self.hints, checked_later=True)

    def refuse_kinds(self, what: str) -> None:
        """For what covers only real equations of first order in time, with plain conditions."""
        manifest = self.manifest
        self.refuse_integrals(what)
        for kind, present in (
            ("an eigenvalue", manifest.eigenvalue),
            ("complex values", manifest.imaginary),
            ("a second derivative in time", manifest.rates),
            ("global unknowns", manifest.uniform),
            ("periodic conditions", any(tie.images for tie in manifest.ties)),
            ("slip conditions", manifest.ties),
        ):
            if present:
                raise WeakformError(f"{what} is not supported for a problem with {kind}.")

    def refuse_integrals(self, what: str) -> None:
        """For what needs the whole Jacobian as a matrix."""
        for each in (e for e in self.manifest.integrals.values() if e.component is not None):
            raise WeakformError(f"{what} is not supported for a problem with {each.text}.")

    def require_lagrange(self, what: str) -> None:
        for element in (e for e in self.manifest.elements if e.shared is not Shared.VALUE):
            raise WeakformError(f"{what} is not supported for the element {element.name}.")
        if self.assembler.pairs:
            raise WeakformError(f"{what} is not supported at fourth order, or with dS.")

    def operator(self, *parts: str) -> Operator:
        return Operator(self.assembler, parts, self.settings.lumped)

    @cached_property
    def labels(self) -> Labels:
        manifest = self.manifest
        return Labels(
            manifest.unknowns,
            manifest.elements,
            manifest.coordinates,
            manifest.time,
            self.inputs.constants,
        )

    def frame(self, time: float | None, state: np.ndarray) -> Frame:
        return Frame(time, self.mesh, state, self.contact(time or 0.0, state))

    def contact(self, time: float, state: np.ndarray) -> np.ndarray | None:
        bounds = self.constraints.bounds(time)
        return None if bounds is None else (state <= bounds[0]) | (state >= bounds[1])

    def factorise(
        self,
        data: np.ndarray,
        fixed: np.ndarray | None = None,
        *,
        checked_later: bool = False,
        solves: float | None = None,
        rough: bool = False,
    ) -> Factorisation:
        """`solves` are to come, if not one to a step. They may be `rough` within an iteration."""
        hints = self._unchecked if checked_later else self.hints
        if solves is not None:
            accuracy = _ROUGH if rough and self.economical else None
            hints = replace(hints, solves=solves, related=False, accuracy=accuracy)
        fixed, self.latest = self.constraints.fixed if fixed is None else fixed, None
        if rough and (known := self._recalled(data, fixed, hints)):
            return known
        self._recent = None
        try:
            solve = self.gauge.factorise(data, fixed, hints)
        except SingularSystemError as error:
            raise self.explained(error) from None
        if not self.hints.repeated:
            self.latest = data, fixed, solve
        elif rough:
            self._recent = weakref.ref(data), weakref.ref(solve), fixed, hints.accuracy
        return solve

    def _recalled(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation | None:
        """A step that fails with its first Jacobian starts Newton's method with that very one."""
        if self._recent is None:
            return None
        old, solve, held, accuracy = self._recent
        if (known := old()) is None or held is not fixed or accuracy != hints.accuracy:
            return None
        return solve() if np.array_equal(known, data) else None

    def explained(self, error: SingularSystemError) -> SingularSystemError:
        """With the likely cause, if it is a linear solver's bare finding."""
        if not str(error)[:1].islower():
            return error
        return SingularSystemError(
            f"The system is singular: {error}. {self._likely_cause()} {FAR_APART}"
        )

    def caution(self, subject: str, message: str) -> None:
        """Warn, once to a subject, and keep the message for the solution's notes."""
        if subject not in self.cautions:
            self.cautions[subject] = message
            if self.comm.rank == 0 and not self.settings.again:
                warn(message)

    def notes(self) -> list[str]:
        """One for each component that floats, and for free bodies; then the cautions."""
        floating = (
            f"{self.manifest.names[k]} is fixed only up to a constant; the one with mean zero was "
            "taken."
            for k in self.gauge.floating
        )
        return [*floating, *self.free_bodies(), *self.cautions.values()]

    def loads(self, time: float, state: np.ndarray) -> Iterator[np.ndarray]:
        """What each term without a rate adds to the residual."""
        assembler = self.assembler
        for kernel in self.manifest.kernels:
            if kernel.role in ("load", "residual", "stiffness"):
                factor = (
                    self.inputs.call(kernel.factor.function, None, time)[0] if kernel.factor else 1
                )
                for data in separate_terms(assembler, [kernel], time, state):
                    yield factor * (data if kernel.rank == 1 else self.algebra.product(data, state))

    def free_bodies(self) -> list[str]:
        spread = self.gauge.spread
        return [
            f"{name} is fixed only up to a rigid motion; the one with no mean translation or "
            "rotation was taken."
            + (f" A slight imbalance was spread: {spread[name]}." if name in spread else "")
            for name in self.gauge.bodies
        ]

    def _likely_cause(self) -> str:
        manifest = self.manifest
        held = {c.component for c in manifest.conditions if c.value or c.weak}
        multipliers = [k for k, c in enumerate(manifest.components) if c.multiplier]
        if message := unsuited_pair(manifest):
            return message
        for name, element in zip(manifest.names, manifest.elements):
            if element.shared is Shared.TANGENT:
                return (
                    f"curl(curl({name})) leaves every gradient free. Add a term in {name} itself, "
                    f'or a multiplier with the equation div({name}) = 0 and the element "P'
                    f'{element.degree}". A parameter may also sit on an eigenvalue.'
                )
        if manifest.bends:
            return (
                "The conditions may leave the beam or plate free to shift or to tilt. Or the cells "
                "are too many, since the condition grows with their fourth power: use fewer, and a "
                "higher degree."
            )
        nodal = all(isinstance(element, Lagrange) for element in manifest.elements)
        if nodal and multipliers and manifest.degrees[multipliers[0]] >= max(manifest.degrees):
            return (
                f"The degrees are not inf-sup stable: give {manifest.names[multipliers[0]]} one "
                "degree less than the other unknowns, as in degree=[2, 1] (Taylor-Hood)."
            )
        if self.vectors:
            return (
                "Most likely the boundary conditions leave a rigid motion, a translation or a "
                "rotation, free. Fix more components on the boundary."
                + " The mesh may also be too coarse to determine the pressure."
                * bool(multipliers)
            )
        loose = [name for k, name in enumerate(manifest.names) if k not in held]
        return (
            (f"No boundary value fixes {', '.join(loose)}. " if loose else "")
            + "A piece of the mesh may lack a Dirichlet condition, a coefficient may vanish, "
            "or a parameter may sit on an eigenvalue."
        )


def declared_name(manifest: Manifest, component: int) -> str:
    """For a part of a complex unknown, the name of the whole."""
    return (*manifest.owners[component].part_of, manifest.names[component])[0]
