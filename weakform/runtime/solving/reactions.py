"""The flux through a part that carries values, from what is left of the equations there."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from weakform.elements.gauss import gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of, comm_of, dofs_of, entities_of, facets_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.modules.manifest import Manifest
from weakform.results.record import Choice, choices
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.runtime.fields.run import Instant
from weakform.runtime.posedness.terms import NONE, Snapshot, centres, named
from weakform.runtime.solving.origin import origin_for
from weakform.runtime.solving.rates import residuals_of, time_of
from weakform.runtime.spectra.pencil import Pencil

Names = tuple[Name, ...]


class _Support(NamedTuple):
    """Some of the members of one dimension that carry values, as seen from each node."""

    sizes: np.ndarray
    """The measure of those that hold the node; of edges and points, their number."""
    fluxes: np.ndarray
    """The flux through them, times its shape function."""


def reaction(instant: Instant, boundary: object, choice: Choice | None) -> float | np.ndarray:
    frame, parts = instant.frame, _parts(boundary)
    with comm_of(frame.mesh).together():
        for name in parts:
            frame.mesh.boundaries.piece(name)
        origin = origin_for(instant, "A reaction")
        residuals = residuals_of(origin, frame)
        system = residuals.system
        unknown, first, imaginary, _ = _chosen(system, parts, choice)
        if pair := origin.eigenpair:
            pencil = Pencil(system)
            mode = pair.vector(frame.state, pencil.size)
            value = pair.value if pair.value.imag else pair.value.real
            state, residual = map(pencil.real_form, (mode, pencil.at(value, mode)))
        else:
            state, residual = frame.state, system.dofmap.total(residuals.residual(frame))

        def share(now: Snapshot, k: int, part: Callable[[np.ndarray], np.ndarray]) -> float:
            if not system.manifest.components[k].upwinded:
                return _share(now, k, parts, part(residual))
            rate = None if frame.time is None else residuals.rate(frame)
            return _weak_share(now, k, parts, rate)

        def sums(start: int, part: Callable[[np.ndarray], np.ndarray] = np.real) -> np.ndarray:
            now = Snapshot(system, time_of(frame), part(state))
            own = [(k + start, k + first) for k in range(len(unknown.names))]
            return np.array(
                [
                    _sign(now, real) * share(now, k, part) if _held(system, k, parts) else 0.0
                    for k, real in own
                ]
            )

        found = sums(first)
        if imaginary is not None or state.dtype.kind == "c":
            found = found + 1j * (sums(first, np.imag) if imaginary is None else sums(imaginary))
    return found if unknown.components else found[0].item()


def _valued(manifest: Manifest, k: int) -> list[Names]:
    """The parts on which a component has a value, slides, or follows a global unknown."""
    values = (c.parts for c in manifest.conditions if c.component == k and (c.value or c.weak))
    return [*values, *(t.parts for t in manifest.ties if k in t.components and not t.images)]


def _parts(boundary: object) -> Names:
    if getattr(domain := getattr(boundary, "domain", None), "on_facets", False):
        return tuple(getattr(domain, "parts", ()))
    names = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary,)
    if not names or not all(isinstance(name, str | int | np.integer) for name in names):
        raise WeakformError(
            "reaction takes the name or the tag of a boundary, a tuple of them, or omega.ds for "
            f"the whole of it; not {boundary!r}."
        )
    return tuple(name if isinstance(name, str) else int(name) for name in names)


def _chosen(system: System, parts: Names, choice: Choice | None) -> Choice:
    """Each of the named parts must carry a value of it."""
    manifest = system.manifest
    declared = {c.unknown.name: c for c in choices(manifest.unknowns)}
    fields = [c for c in declared.values() if not c.unknown.uniform and not c.unknown.rate_of]
    if choice and choice.unknown.rate_of:
        raise WeakformError(f"{choice.unknown.name} is a rate, and has no reaction of its own.")
    if choice and not manifest.imaginary:
        choice = choice._replace(imaginary=None)

    if vectors := [
        c for c in ([choice] if choice else fields) if c.unknown.entries or c.entry is not None
    ]:
        fields = [c for c in fields if c not in vectors]
        if choice or not any(_valued(manifest, c.first) for c in fields):
            raise WeakformError(
                f"A reaction is not supported for {manifest.elements[vectors[0].first].name}. A "
                "flux that is an unknown needs none: integrate its normal part over omega.ds(name)."
            )

    def held(each: Choice, where: Names) -> bool:
        return any(_held(system, each.first + k, where) for k in range(len(each.unknown.names)))

    candidates = [each for each in ([choice] if choice else fields) if held(each, parts)]
    if len(candidates) > 1:
        listing = " and ".join(each.unknown.name for each in candidates)
        raise WeakformError(
            f"{named(parts)} carries values of {listing}. Name one: reaction(boundary, unknown)."
        )
    bare = [name for name in parts if not candidates or not held(candidates[0], (name,))]
    if bare or not candidates:
        of = next(iter(candidates), choice)
        valued = dict.fromkeys(named(c.parts) for c in manifest.conditions if c.value or c.weak)
        raise WeakformError(
            f"{named(bare)} carries no values{f' of {of.unknown.name}' if of else ''}, so it has "
            f"no reaction. Values are given on: {'; '.join(valued) or 'no part'}. For the flux "
            "through another part, integrate it over omega.ds(name)."
        )
    return candidates[0]


def _members(system: System, k: int, parts: Names, dim: int) -> tuple[np.ndarray, Incidence]:
    """The members of a dimension that carry values of component k, and which are in `parts`."""
    mesh = system.mesh

    def of(names: Names) -> Incidence:
        if dim == mesh.dim - 1:
            return facets_of(mesh, names)[0]
        return entities_of(mesh, names, dim)[0]

    none = np.zeros(0, dtype=int)
    valued = Incidence(
        *map(np.concatenate, zip((none, none), *map(of, _valued(system.manifest, k))))
    )
    once = np.unique(valued.codes, return_index=True)[1]
    valued = Incidence(valued.cells[once], valued.local[once])
    return np.isin(valued.codes, of(parts).codes), valued


def _held(system: System, k: int, parts: Names) -> bool:
    chosen = (_members(system, k, parts, dim)[0] for dim in range(system.mesh.dim))
    return bool(system.comm.max(any(mask.any() for mask in chosen)))


def _weak_share(now: Snapshot, k: int, parts: Names, rate: np.ndarray | None) -> float:
    """Where values are imposed weakly: the flux that their terms put through the facets."""
    system, assembler = now.system, now.system.assembler
    weak = {c.parts for c in system.manifest.conditions if c.component == k and c.weak}
    within, total = facets_of(system.mesh, parts)[0].codes, 0.0
    for kernel in system.manifest.kernels:
        matters = kernel.role in ("load", "stiffness", "residual") or (
            kernel.role == "mass" and kernel.linear
        )
        if kernel.measure != "ds" or kernel.parts not in weak or not matters:
            continue
        found = assembler.add(
            assembler.zeros(kernel.rank), kernel, now.time, now.state, rate, within
        )
        if kernel.rank == 2:
            found = system.pattern.product(
                found, now.state if kernel.role != "mass" or rate is None else rate
            )
        factor = (
            now.call(kernel.factor.function, centres(system.mesh), 1)[0] if kernel.factor else 1
        )
        if kernel.power and (name := system.manifest.eigenvalue):
            factor = system.inputs.constants[name] ** kernel.power
        total += (
            (1 if kernel.role == "load" else -1) * factor * found[system.dofmap.blocks[k]].sum()
        )
    return total


def _share(now: Snapshot, k: int, parts: Names, residual: np.ndarray) -> float:
    """Each node counts once, among the members of the highest dimension that hold it.

    Where parts meet, each takes the flux of the solution through its own facets. What the residual
    has beyond those goes by their sizes. So the shares add up, and are exact for a uniform flux.
    """
    system = now.system
    dofmap, block = system.dofmap, system.dofmap.blocks[k]
    left, total = dofmap.owners[block] == system.comm.rank, 0.0
    for dim in reversed(range(system.mesh.dim)):
        chosen, members = _members(system, k, parts, dim)
        own, other = (
            _support(now, k, dim, Incidence(members.cells[mask], members.local[mask]))
            for mask in (chosen, ~chosen)
        )
        touched = left & (own.sizes > 0)
        alone, shared = touched & (other.sizes == 0), touched & (other.sizes > 0)
        rest = (residual[block] - own.fluxes - other.fluxes)[shared]
        weights = own.sizes[shared] / (own.sizes + other.sizes)[shared]
        total += residual[block][alone].sum() + own.fluxes[shared].sum() + rest @ weights
        left = left & (own.sizes + other.sizes == 0)
    return float(system.comm.sum(total))


def _support(now: Snapshot, k: int, dim: int, members: Incidence) -> _Support:
    system = now.system
    mesh, element = system.mesh, system.dofmap.elements[k]
    sums, cell = np.zeros((2, system.dofmap.numberings[k].size)), cell_of(mesh)
    dofs, sizes = dofs_of(mesh, element, members.cells), np.ones(len(members.cells))
    if dim == mesh.dim - 1 and len(members.cells):
        rule = gauss_rule(cell.shape(dim), 2 * element.polynomial_degree)
        reference = cell.on_facets(rule.points).astype(float)[members.local].swapaxes(0, 1)
        points = Points(mesh, members.cells, reference, members.local)
        weights = rule.weights[:, None] * points.scale
        sizes = weights.sum(axis=0)
        if formula := system.manifest.components[k].flux:
            flux = now.call(formula, points, mesh.dim)
            outward = sum(entry * n for entry, n in zip(flux, points.normal))
            # Inside the domain the flux leaves on both sides, and only the sizes count.
            outer = np.isin(members.codes, facets_of(mesh, ())[0].codes)
            density = np.nan_to_num(outward * weights, posinf=0, neginf=0) * outer
            np.add.at(sums[1], dofs, np.einsum("qc,qcn->cn", density, element.tabulate(reference)))
    nodes = np.take_along_axis(dofs, element.closures[dim][members.local], axis=1)
    np.add.at(sums[0], nodes, sizes[:, None])
    return _Support(*system.comm.total((element,), sums))


def _sign(now: Snapshot, k: int) -> float:
    """Whichever way the equation is written, the flux is the one that grows with the gradient."""
    system, points = now.system, centres(now.system.mesh)
    component, name = system.manifest.components[k], system.manifest.names[k]
    if not component.flux and not component.diffuses and not component.bends:
        raise WeakformError(
            f"The equation of {name} is of first order, so it has no flux and no reaction. "
            "Integrate what it carries across the boundary, over omega.ds(name)."
        )
    terms = now.terms(k, points)
    diffusion = {t: f for t, f in terms.items() if t.test == t.axis != NONE}
    own = {t: f for t, f in diffusion.items() if t.unknown == k and not t.rate}
    for factors in (own, diffusion):
        trace = np.broadcast_to(sum(factors.values()), points.shape)
        if total := system.comm.sum(float(np.sign(trace).sum())):
            return float(np.sign(total))
    if terms:
        return 1.0
    # A module of format 1 does not list its terms, nor does one of fourth order.
    data = system.operator("implicit").jacobian(now.time, now.state)
    diagonal = data[system.pattern.diagonal][system.dofmap.blocks[k]]
    return -1.0 if system.comm.sum(diagonal.sum()) < 0 else 1.0
