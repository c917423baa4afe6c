"""Linear steady problems that lie closer to an eigenvalue than the mesh can tell.

The matrix is A = K + N, where N holds the terms with no derivative of the unknown. The distance
from resonance is the smallest μ for which A - μ N is singular: a share of N, so it has no units.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from weakform.errors import SingularSystemError, WeakformError
from weakform.mesh.mesh import cell_of, lagrange_on, projection_of, sweep_of
from weakform.modules.manifest import Manifest
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.equations.system import System, declared_name
from weakform.runtime.linalg.solver import Solve, probe
from weakform.runtime.posedness.terms import NONE, Snapshot, anywhere, centres, listed

_ROUNDING = 1e-13
"""A row that sums to less than this share of its diagonal has no term of order zero."""
_NEAR = 0.25
"""Discretisation that moves an eigenvalue by more than this share resolves nothing anyway."""
_MOVED = 0.4
"""At resonance, halving the cells takes at least half of μ away; elsewhere μ hardly changes."""
_UNSETTLED = 30
"""The last step of the iteration makes μ smaller by less than this factor."""
_EXCITED = 0.25
"""The share of the solution from which a mode, or a change on refining, spoils it."""
_CORNERS = 0.1
"""Corners and curved walls move an eigenvalue by less than this, times k h / p, of its spacing."""
_SPARSE = 0.06
"""The relative spacing of the lowest dozen eigenvalues, which a coarse mesh too keeps apart."""
_SMALL = {1: math.inf, 2: 20_000, 3: 3_000}
"""By dimension, the most unknowns for which a matrix is factorised on a finer mesh."""


class Mode(NamedTuple):
    distance: float
    """μ, with its sign."""
    shape: np.ndarray
    component: int
    """Where it shows most clearly."""


class Reaction:
    """N, lumped. K takes constants to zero, so the row sums of A are those of N."""

    def __init__(self, system: System, data: np.ndarray) -> None:
        self.system, self.data, dofmap = system, data, system.dofmap
        self.diagonal = system.algebra.total(data[system.pattern.diagonal])
        self.sums: dict[tuple[int, int], np.ndarray] = {}
        """By equation and unknown, where they are not all zero."""
        components = system.manifest.components
        self.members = [k for k, c in enumerate(components) if c.diffuses]
        for j in self.members:
            one = np.zeros(dofmap.size)
            one[dofmap.blocks[j]] = 1
            sums = system.algebra.total(system.algebra.product(data, one))
            scale = (
                np.abs(self.diagonal)
                if len(components) == 1
                else system.algebra.total(system.algebra.magnitudes_times(data, one))
            )
            sums[(np.abs(sums) <= _ROUNDING * scale) | system.constraints.fixed] = 0
            for k in self.members:
                if anywhere(system, sums[dofmap.blocks[k]]):
                    self.sums[k, j] = sums[dofmap.blocks[k]]

    def may_cancel(self, now: Snapshot) -> bool:
        """Whether N works against K anywhere."""
        system, blocks = self.system, self.system.dofmap.blocks
        for (k, j), sums in self.sums.items():
            if k == j:
                signs = self._signs(now, k)
                if anywhere(system, sums * signs < 0) and anywhere(
                    system, self._smoothed(k, sums * signs) < 0
                ):
                    return True
        if all(k == j for k, j in self.sums):
            return False
        # Coupled, it is the eigenvalues of K⁻¹N that count; each is summed over the mesh.
        size, matrix = len(self.members), system.pattern.matrix(self.data)
        stiffness, reaction = np.zeros((2, size, size))
        for a, k in enumerate(self.members):
            for b, j in enumerate(self.members):
                if system.dofmap.elements[k] == system.dofmap.elements[j]:
                    band = matrix.diagonal(blocks[j].start - blocks[k].start)
                    first = min(blocks[k].start, blocks[j].start)
                    stiffness[a, b] = band[first : first + blocks[k].stop - blocks[k].start].sum()
                reaction[a, b] = np.sum(self.sums.get((k, j), 0.0))
        stiffness, reaction = system.comm.sum(np.array([stiffness, reaction]))
        try:
            values = np.linalg.eigvals(np.linalg.solve(stiffness, reaction))
        except np.linalg.LinAlgError:
            return True
        return bool((values.real < -(_ROUNDING**0.5) * np.abs(values).max()).any())

    def _signs(self, now: Snapshot, k: int) -> np.ndarray:
        """Those of the diffusion. The diagonal has them too, unless N outweighs K in it."""
        signs = np.sign(self.diagonal[self.system.dofmap.blocks[k]])
        magnitudes = np.abs(self.diagonal[self.system.dofmap.blocks[k]])
        if anywhere(self.system, np.abs(self.sums[k, k]) > magnitudes):
            diffusion = now.transport(k, centres(self.system.mesh))[2]
            sign = np.sign(self.system.comm.sum(np.sum(diffusion[0][0])))
            return np.full_like(signs, sign) if sign else signs
        return signs

    def _smoothed(self, k: int, sums: np.ndarray) -> np.ndarray:
        """Averages over cells, since a shape function may have a negative integral."""
        dofmap = self.system.dofmap
        if dofmap.elements[k].polynomial_degree == 1:
            return sums
        dofs, total = (
            dofmap.numberings[k].dofs,
            dofmap_of(self.system.mesh, dofmap.elements[k : k + 1]).total,
        )
        counts = total(np.bincount(dofs.ravel(), minlength=len(sums)).astype(float))
        means = (sums / counts)[dofs].mean(axis=1)
        return total(np.bincount(dofs.ravel(), np.repeat(means, dofs.shape[1]), len(sums)))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """N x, as an additive vector."""
        system, dofmap = self.system, self.system.dofmap
        result = np.zeros(dofmap.size)
        for (k, j), sums in self.sums.items():
            values, element = x[dofmap.blocks[j]], dofmap.elements[k]
            if dofmap.elements[j] != element:
                values = at_nodes(system.mesh, element).evaluate(dofmap.elements[j], values)[0]
            result[dofmap.blocks[k]] += sums * values
        return result * (dofmap.owners == system.comm.rank)

    def products(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """x·y for each component. A complex μ mixes the parts of one, so they count together."""
        found = self.system.comm.sum(np.array([x[b] @ y[b] for b in self.system.dofmap.blocks]))
        partners = self.system.algebra.scales.partners
        return found if partners is None else (found + found[partners]) / 2

    def nearest(self, solve: Solve) -> Mode:
        """By inverse iteration, which at resonance needs no more than one step."""
        algebra = self.system.algebra
        if (x := algebra.weakest) is None:
            x = solve(self(algebra.total(probe(self.system.dofmap.size))))
        return self.improved(Mode(0.0, x, 0), solve)

    def improved(self, mode: Mode, solve: Solve) -> Mode:
        before = mode.shape / (self.system.algebra.largest(mode.shape) or 1)
        x = solve(self(before))
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(self.products(x, x) / self.products(before, before), posinf=0)
        k = int(np.argmax((gains == gains.max()) * self.system.algebra.scales.highest(np.abs(x))))
        if gains[k] * _NEAR**2 < 1:
            return Mode(math.inf, x, k)
        return Mode(math.copysign(gains[k] ** -0.5, self.products(x, before)[k]), x, k)


def resonance(now: Snapshot) -> list[str]:
    system, manifest = now.system, now.system.manifest
    linear = not any(kernel.role == "jacobian" for kernel in manifest.kernels)
    if system.latest is None or not linear or system.constraints.bounded:
        return []
    if system.assembler.pairs or system.dofmap.mixed:
        return []
    robin = any(kernel.domain.on_facets and kernel.rank == 2 for kernel in manifest.kernels)
    if not robin and not any(_reacts(manifest, k) for k in range(len(manifest.names))):
        return []
    data, _, solve = system.latest
    reaction = Reaction(system, data)
    if not reaction.may_cancel(now):
        return []
    free, dim = now.state * ~system.constraints.fixed, system.mesh.dim
    size = system.dofmap.global_size
    try:
        mode = reaction.nearest(solve.estimate)
        for margin in (_UNSETTLED, 1):
            if abs(mode.distance) > _NEAR:
                return []
            smooth, rough, spacing = _shifts(system, mode.shape, mode.component)
            if abs(mode.distance) * _MOVED > margin * max(smooth, rough, _rounding(reaction, mode)):
                return []
            mode = reaction.improved(mode, solve.estimate) if margin > 1 else mode
        if abs(mode.distance) > _rounding(reaction, mode):
            apart = spacing > min(smooth, _SPARSE)
            confirmed = _on_a_finer_mesh(now, mode, apart) if size <= _SMALL[dim] else None
            if confirmed is None:
                response = mode.distance * solve(reaction(free))
                shares = [reaction.products(x, x)[mode.component] for x in (response, free)]
                confirmed = abs(mode.distance) < 2 * smooth and shares[0] > _EXCITED**2 * shares[1]
            if not confirmed:
                return []
    except SingularSystemError as error:
        raise system.explained(error) from None
    except WeakformError:
        # The solver gave the solution, and cannot be made to give more.
        return [
            f"The problem for {', '.join(manifest.names)} may be at resonance: the linear solver "
            "converged for its data, but not for others. On an eigenvalue there is no solution, or "
            'more than one. linear_solver="direct" tells.'
        ]
    name = declared_name(manifest, mode.component)
    return [
        f"The problem for {name} is at resonance, as far as this mesh can tell: its "
        f"terms without a derivative lie within a relative {abs(mode.distance):.1e} of an "
        "eigenvalue, which is about the error of the discretisation. On an eigenvalue there is no "
        "solution, or more than one. Move the coefficient away or add damping; if it is meant to "
        "lie this close, refine the mesh or raise the degree."
    ]


def _reacts(manifest: Manifest, k: int) -> bool:
    """Whether equation k may hold an unknown with no derivative, other than a pressure."""
    if terms := listed(manifest)[k]:
        return any(t.axis == NONE and manifest.components[t.unknown].diffuses for t in terms)
    return manifest.components[k].reacts


def _rounding(reaction: Reaction, mode: Mode) -> float:
    """The μ that rounding the entries of K can make."""
    x, k, system = mode.shape, mode.component, reaction.system
    entries = reaction.products(
        np.abs(x), system.algebra.magnitudes_times(reaction.data, np.abs(x))
    )
    reactions = reaction.products(np.abs(x), np.abs(reaction(x)))[k]
    return 10 * float(np.finfo(float).eps) * entries[k] / reactions if reactions else 0.0


def _shifts(system: System, x: np.ndarray, k: int) -> tuple[float, float, float]:
    """Generous estimates of the relative error in the eigenvalue of the mode x: that of a smooth
    wave, and that which corners may add. Then the relative spacing of eigenvalues there.
    """
    mesh, p, comm = system.mesh, system.dofmap.elements[k].degree, system.comm
    cell, mode = cell_of(mesh), Snapshot(system, 0.0, x)
    points = Points(mesh, sweep_of(mesh).cells, (cell.vertices + cell.centre)[:, None] / 2)
    weights = np.broadcast_to(points.scale, points.shape) / points.shape[0]
    energy = (weights * sum(mode.values(k, points, (a,)) ** 2 for a in range(mesh.dim))).sum(axis=0)
    mass = (weights * mode.values(k, points) ** 2).sum()
    total, mass, volume, moment, length = comm.sum(
        np.array(
            [energy.sum(), mass, weights.sum(), energy @ points.h ** (2 * p), energy @ points.h]
        )
    )
    if not total or not mass:
        return 0.0, 0.0, 0.0
    number = math.sqrt(total / mass)
    volume /= math.factorial(mesh.dim) if cell.simplex else 1
    # The dispersion of degree p (Ainsworth), and the count of lower eigenvalues (Weyl).
    dispersion = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (2 * p + 1)
    count = (2, math.pi, 4 * math.pi / 3)[mesh.dim - 1] * volume * (number / math.tau) ** mesh.dim
    spacing = 2 / (mesh.dim * max(count, 1))
    smooth = dispersion * number ** (2 * p) * moment / total
    if projection_of(mesh) is not None and not mesh.curved:
        # Straight facets cut this share off a round domain.
        smooth += (length / total) ** 2 / volume ** (2 / mesh.dim) / 2
    return smooth, _CORNERS * spacing * number * length / (total * p), spacing


def _on_a_finer_mesh(now: Snapshot, mode: Mode, apart: bool) -> bool | None:
    """Whether halving all cells takes μ towards zero, or changes the solution much. The first tells
    nothing unless the mesh keeps eigenvalues `apart`. None where no finer mesh can be tried.
    """
    system, k = now.system, mode.component
    if system.comm.distributed or not system.dofmap.elements[k].per_entity[0]:
        return None
    method = "banded" if system.mesh.dim == 1 else "direct"
    settings = replace(system.settings, linear_solver=method)
    try:
        finer = System(system.inputs, system.mesh.refine(), settings)
        operator = finer.operator("implicit")
        data, lifted = operator.jacobian(0.0), np.zeros(finer.dofmap.size)
        solve = finer.factorise(data)
        limit = (1 - _MOVED) * abs(mode.distance)
        if apart:
            reaction = Reaction(finer, data)
            if abs(reaction.improved(reaction.nearest(solve), solve).distance) < limit:
                return True
        lifted = finer.constraints.impose(lifted, 0.0)
        state = lifted - solve(operator.residual(0.0, lifted))
    except SingularSystemError:
        return True
    except WeakformError:
        return None
    # The vertices of the finer mesh are the nodes of second order, and come first.
    nodes, partners = (
        at_nodes(system.mesh, lagrange_on(system.mesh, 2)),
        system.algebra.scales.partners,
    )
    parts = [k] if partners is None else [k, int(partners[k])]
    coarse = np.array([now.values(j, nodes)[0] for j in parts])
    fine = np.array([state[finer.dofmap.blocks[j]][: coarse.shape[1]] for j in parts])
    return bool(np.linalg.norm(fine - coarse) > _EXCITED * np.linalg.norm(fine))
