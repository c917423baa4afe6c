"""How a problem's equations, boundary values, obstacles and initial values depend on its data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from weakform.elements.families.vectors import VectorElement
from weakform.mesh.topology import Incidence
from weakform.quantities.evaluation import Now
from weakform.quantities.gradient import Gradient
from weakform.quantities.partials import Ledger, Partials
from weakform.quantities.shares import Plans, Share
from weakform.quantities.tied import TiedDependence
from weakform.runtime.dofs.dofmap import boundary_nodes
from weakform.runtime.dofs.interpolation import Moments, moments_of
from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.equations.initial import Projection, Start
from weakform.runtime.equations.system import System
from weakform.runtime.stepping.adjoint import Further, Stage
from weakform.symbolic.calculus import contains


class _AtNodes:
    """A datum that some unknowns take. Unless it changes, their effects are added up first."""

    def __init__(
        self,
        plans: Plans,
        ledger: Ledger,
        system: System,
        k: int,
        datum: sp.Expr,
        nodes: np.ndarray,
    ) -> None:
        self.partials: Partials = plans.of(datum)
        self.ledger, self.dofs = ledger, nodes + system.dofmap.blocks[k].start
        self.sites = Sites(at_nodes(system.mesh, system.dofmap.elements[k], nodes), np.ones(1))
        self.varies = contains(datum, [plans.model.variables.time])
        self._sum = np.zeros((1, len(nodes)))

    def add(self, time: float, effect: np.ndarray) -> None:
        self._sum += effect[self.dofs]
        if self.varies:
            self.finish(time)

    def finish(self, time: float) -> None:
        weights, self._sum = self._sum, np.zeros_like(self._sum)
        self.partials.add(self.ledger, self.sites, Now(time), weights, limits=True)


class _ByMoments:
    """The same for a vector element. It counts the unknowns that are not yet `taken`."""

    def __init__(
        self,
        plans: Plans,
        ledger: Ledger,
        datum: sp.Tuple,
        moments: Moments,
        start: int,
        taken: np.ndarray,
    ) -> None:
        self.partials, self.ledger, self.moments = list(map(plans.of, datum)), ledger, moments
        own = moments.dofs
        self.dofs, self.counts = own + start, np.zeros(own.shape, dtype=bool)
        self.counts[:, np.unique(own.min(axis=0), return_index=True)[1]] = True
        self.counts &= ~taken[own]
        taken[own] = True
        self.varies = contains(datum, [plans.model.variables.time])
        self._sum = np.zeros(own.shape)

    def add(self, time: float, effect: np.ndarray) -> None:
        self._sum += effect[self.dofs] * self.counts
        if self.varies:
            self.finish(time)

    def finish(self, time: float) -> None:
        weights, self._sum = self.moments.weights(self._sum), np.zeros_like(self._sum)
        for partials, own in zip(self.partials, weights):
            partials.add(self.ledger, Sites(self.moments.points, own), Now(time), own, limits=True)


class Dependence:
    """Adds to a gradient. An effect is the number's derivative by a vector, and is additive."""

    def __init__(self, plans: Plans, system: System, gradient: Gradient) -> None:
        self.plans, self.system = plans, system
        self.ledger = Ledger(gradient, system.inputs, system.dofmap)
        self.timed, self.lumped = system.manifest.time is not None, system.settings.lumped
        numbers = (
            k
            for k, kernel in enumerate(system.manifest.kernels)
            if kernel.part != "correction"
            and kernel.role not in ("jacobian", "product")
            and not kernel.links
            # The rate is within a residual, unless the mass is lumped.
            if kernel.linear or kernel.role != "mass" or self.lumped
        )
        shares = (Share(plans, k, system.assembler, self.ledger, self.timed) for k in numbers)
        self.shares = [share for share in shares if share.matters]
        self.values = self._boundary_values()
        self.obstacles = [self._everywhere(data) for data in (plans.model.lower, plans.model.upper)]
        self.tied = TiedDependence(plans, system, self.ledger)
        self._ones, blocks = np.ones(system.dofmap.size), system.dofmap.blocks
        self._of_mass = np.arange(system.dofmap.size)
        """The unknown whose rate the lumped mass of each equation belongs to."""
        for k, rate in system.manifest.rates.items():
            self._of_mass[blocks[k]] += blocks[rate].start - blocks[k].start

    def _boundary_values(self) -> list[_AtNodes | _ByMoments]:
        """Where two conditions meet, the later one holds."""
        system, found = self.system, list[_AtNodes | _ByMoments]()
        taken = [np.zeros(numbering.size, dtype=bool) for numbering in system.dofmap.numberings]
        pairs = zip(self.plans.model.conditions, system.manifest.conditions)
        for condition, record in reversed([pair for pair in pairs if not pair[0].elsewhere]):
            value, k = condition.value, condition.component
            if isinstance(value, sp.Tuple):
                found += self._by_moments(k, value, taken[k], system.constraints.facets(record))
            elif value is not None:
                nodes = boundary_nodes(system.mesh, system.dofmap.elements[k], condition.parts)
                nodes = nodes[~taken[k][nodes]]
                taken[k][nodes] = True
                if len(nodes) and self.plans.of(value).matters(system.inputs):
                    found.append(_AtNodes(self.plans, self.ledger, system, k, value, nodes))
        return found

    def _by_moments(
        self, k: int, datum: sp.Tuple, taken: np.ndarray, facets: Incidence | None = None
    ) -> list[_ByMoments]:
        system = self.system
        element, start = system.dofmap.elements[k], system.dofmap.blocks[k].start
        assert isinstance(element, VectorElement)
        each = moments_of(system.mesh, element, facets)
        return [_ByMoments(self.plans, self.ledger, datum, own, start, taken) for own in each]

    def _everywhere(self, data: tuple[sp.Expr | None, ...]) -> list[_AtNodes | _ByMoments]:
        system, found = self.system, list[_AtNodes | _ByMoments]()
        for k, (datum, numbering) in enumerate(zip(data, system.dofmap.numberings)):
            if isinstance(datum, sp.Tuple):
                found += self._by_moments(k, datum, np.zeros(numbering.size, dtype=bool))
            elif datum is not None and self.plans.of(datum).matters(system.inputs):
                nodes = np.arange(numbering.size)
                found.append(_AtNodes(self.plans, self.ledger, system, k, datum, nodes))
        return found

    def equations(
        self, now: Now, test: np.ndarray, weight: float = 1.0, explicit: bool = False
    ) -> None:
        """Of `weight` times the residual, tested."""
        for share in self.shares:
            kernel = share.kernel
            if (kernel.part == "explicit") != explicit:
                continue
            if kernel.role == "mass":
                pair = test, now.rate
                if self.lumped and now.rate is not None:
                    pair = test * now.rate[self._of_mass], self._ones
                share.add(now, weight, *pair)
            elif kernel.role == "residual":
                share.add(now._replace(rate=None) if self.lumped else now, weight, test, None)
            elif kernel.role == "load":
                share.add(now, -weight, test, None)
            else:
                share.add(now, weight, test, now.state)

    def held(
        self,
        time: float,
        effect: np.ndarray,
        sides: np.ndarray | None = None,
        state: np.ndarray | None = None,
    ) -> None:
        """Of the unknowns that have a value, follow others, or lie on one of the two `sides` of
        the obstacles. The factors of ties need the `state`.
        """
        self.tied.add_trial(time, effect, state)
        effect = self.tied.passed_on(effect)
        for datum in self.values:
            datum.add(time, effect)
        self.on_obstacles(time, effect, sides)

    def on_obstacles(self, time: float, effect: np.ndarray, sides: np.ndarray | None) -> None:
        for side, data in zip(() if sides is None else sides, self.obstacles):
            for datum in data:
                datum.add(time, effect * side)

    def initial(self, time: float, start: Start, effect: np.ndarray) -> None:
        system, data = self.system, self.plans.model.initial
        dofmap, fixed = system.dofmap, system.constraints.fixed
        if start.projected:
            projection = Projection(system, start.projected)
            tested = projection.solve(effect)
            effect = effect - system.algebra.product(projection.mass, tested)
        for k, places in start.projected.items():
            partials, nodal = self.plans.of(data[k]), tested[dofmap.blocks[k]]
            for sites in places() if partials.matters(system.inputs) else ():
                weights = sites.weights * sites.function(dofmap.elements[k], nodal)(())
                partials.add(self.ledger, sites, Now(time), weights, limits=True)
        self.held(time, effect * fixed if system.starts_untied else effect)
        effect = effect if system.starts_untied else self.tied.passed_on(effect)
        interpolated = tuple(None if k in start.projected else e for k, e in enumerate(data))
        for datum in self._everywhere(interpolated):
            datum.add(time, effect * ~fixed)
            datum.finish(time)

    def finish(self) -> None:
        for share in self.shares:
            share.finish()
        for datum in (*self.values, *self.obstacles[0], *self.obstacles[1]):
            if not datum.varies:
                datum.finish(0.0)

    def of_lumped_mass(self) -> Further | None:
        """If that depends on the state, no matrix of the module has its derivative."""
        system, size = self.system, self.system.dofmap.size
        kernels = enumerate(system.manifest.kernels if self.lumped else ())
        numbers = [k for k, kernel in kernels if kernel.role == "mass" and kernel.holds_unknown]
        if not numbers:
            return None
        aside = Gradient(self.ledger.gradient.values, system.comm)
        ledger = replace(self.ledger, gradient=aside, by_state=list(np.zeros((2, size))))
        shares = [Share(self.plans, k, system.assembler, ledger, True) for k in numbers]

        def further(stage: Stage, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_state, by_rate = ledger.by_state[:] = np.zeros((2, size))
            assert stage.rate is not None
            for share in shares:
                share.add(
                    Now(stage.time, stage.state, stage.rate),
                    1,
                    test * stage.rate[self._of_mass],
                    self._ones,
                )
            return by_state, by_rate

        return further
