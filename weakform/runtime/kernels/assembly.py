"""Running a kernel over the mesh, in C or in NumPy."""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from weakform.elements.geometry import blocks
from weakform.errors import NotFiniteError, WeakformError
from weakform.mesh.mesh import Mesh, sweep_of
from weakform.modules.manifest import Kernel, Local, Term
from weakform.modules.module import Compiled, c_tables
from weakform.native.threads import side_by_side
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.pairs import PairMap, gathered, oriented, pairmap_of
from weakform.runtime.dofs.pattern import BlockPattern, pattern_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.coordinate_names import check_parts
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.assumptions import check_assumptions
from weakform.runtime.kernels.calls import KernelCall
from weakform.runtime.kernels.concentrated import add_concentrated, add_links, concentrated_sites
from weakform.runtime.kernels.interfaces import check_integral, check_one_valued, check_values
from weakform.runtime.kernels.seams import joined_sides, seam_codes
from weakform.runtime.kernels.visits import Visit, among, rounds, visits, visits_of_pairs
from weakform.runtime.roughness.composite import CompositeQuadrature
from weakform.runtime.roughness.subcells import Subcells

_ARRAYS = "cells points geometry dofs starts offsets state rate values samples tables result turns"
_ENTRIES_IN_A_BLOCK = 150_000
_ENTRIES_FOR_A_THREAD = 200_000
_ENTRIES_BETWEEN_INTERRUPTS = 100_000_000

Arrays = dict[str, np.ndarray | None]


class _Job(ctypes.Structure):
    _fields_ = [
        ("count", ctypes.c_int64),
        ("facet", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    ]


class Assembler:
    def __init__(self, inputs: Inputs, mesh: Mesh, compiled: Compiled, again: bool = False) -> None:
        """If this is done `again`, the data are known to suit the mesh."""
        manifest = inputs.manifest
        if mesh.cell != manifest.cell:
            raise WeakformError(
                f"The solver was generated for {manifest.cell} cells, but the mesh has "
                f'{mesh.cell} cells. Generate it with cell="{mesh.cell}".'
            )
        if mesh.curved != manifest.curved:
            raise WeakformError(
                f"The mesh is {'curved' if mesh.curved else 'straight'}, and the module is not "
                f"made for that. Generate it with curved={mesh.curved}."
            )
        if not again:
            check_parts(manifest, inputs.supplied, mesh)
            check_values(inputs, mesh)
        self.inputs, self.mesh, self.compiled = inputs, mesh, compiled
        self.dofmap = dofmap_of(mesh, manifest.elements)
        self.composite = CompositeQuadrature(inputs, mesh, self.dofmap)
        self.pairs: PairMap | None = None
        if any(kernel.domain.sides > 1 for kernel in manifest.kernels):
            self.pairs = pairmap_of(mesh, manifest.elements, joined_sides(inputs, mesh))
        self._calls: dict[str, tuple[int, int]] = {}
        self._again = again
        if not again:
            check_assumptions(inputs, mesh)

    @cached_property
    def pattern(self) -> BlockPattern:
        manifest = self.inputs.manifest
        joined = any(kernel.domain.sides > 1 and kernel.rank == 2 for kernel in manifest.kernels)
        return pattern_of(self.dofmap, manifest.blocks, self.pairs if joined else None)

    @cached_property
    def linked(self) -> np.ndarray:
        """The unknowns at which this process states that a rate is one."""
        return self.dofmap.owners == self.dofmap.comm.rank

    def zeros(self, rank: int) -> np.ndarray:
        """Matrix data, a vector, or for a number, the share of each cell."""
        if rank == 2:
            return np.zeros(self.pattern.count)
        return np.zeros(self.dofmap.size if rank else len(self.mesh.cells))

    def add(
        self,
        result: np.ndarray,
        kernel: Kernel,
        time: float = 0.0,
        state: np.ndarray | None = None,
        rate: np.ndarray | None = None,
        within: np.ndarray | None = None,
    ) -> np.ndarray:
        """Add the kernel's integral to `result`, which came from `zeros`.

        `within` are the codes of the only facets to count.
        """
        fields, size = {"state": state, "rate": rate}, self.dofmap.size
        for name in kernel.reads:
            field = np.zeros(size) if fields[name] is None else fields[name]
            fields[name] = np.ascontiguousarray(field, dtype=float).reshape(size)
        layout = self.pairs if self.pairs and kernel.domain.sides > 1 else self.dofmap
        call = KernelCall(kernel, self.inputs, self.dofmap, time, layout=layout, **fields)
        if kernel.links:
            add_links(result, call, self.pattern, self.linked)
            return result
        for sites in concentrated_sites(self.mesh, self.inputs, kernel, time):
            with self.dofmap.comm.agreeing():
                add_concentrated(result, call, sites, self.pattern if kernel.rank == 2 else None)
        planned, whole = self.visits(kernel), result
        planned = planned if within is None else among(self.mesh, planned, within)
        if isinstance(layout, PairMap) and not kernel.rank:
            result = np.zeros(len(layout.nodes))
        with self.dofmap.comm.agreeing():
            for visit in planned:
                if kernel.name not in self.compiled:
                    for groups in self._rounds(call, visit):
                        shares = [Visit(rows, visit.facet) for rows in groups]
                        side_by_side(partial(self._in_numpy, result, call), shares)
                elif not self._in_c(result, call, visit):
                    # NumPy finds the term and the cell.
                    self._in_numpy(result, call, visit)
                    raise NotFiniteError(f"An integrand of {kernel.name} is not finite.")
            for term in kernel.terms:
                for subcells in self.composite.of(kernel, term, time) if term.divisible else ():
                    self._on_pieces(result, call, term, subcells)
        if kernel.domain.on_facets and (kernel.parts or kernel.one_valued) and not self._again:
            self._check_sides(call)
        for rows in layout.pairs.rows if isinstance(layout, PairMap) and not kernel.rank else ():
            whole += np.bincount(rows, result / 2, len(whole))
        return whole

    def visits(self, kernel: Kernel) -> list[Visit]:
        """A periodic seam that is joined like inner facets is no part of the outer boundary."""
        domain, mesh = kernel.domain, self.mesh
        if self.pairs and domain.sides > 1:
            return visits_of_pairs(mesh, self.pairs, domain.parts)
        planned = visits(mesh, domain, kernel.one_sided)
        if not self.inputs.manifest.seams or domain.parts or not domain.on_facets:
            return planned
        return among(mesh, planned, self._seams, invert=True)

    @cached_property
    def _seams(self) -> np.ndarray:
        return seam_codes(self.inputs, self.mesh, ())

    def _check_sides(self, call: KernelCall) -> None:
        """A jump may grow with time or with the unknown: look at the calls 1, 4, 16 and so on."""
        calls, due = self._calls.get(call.kernel.name, (0, 1))
        if calls + 1 == due and call.kernel.domain.sides > 1:
            for visit in self.visits(call.kernel):
                check_one_valued(call, self.mesh, visit.rows)
            due *= 4
        elif calls + 1 == due:
            due = 0 if check_integral(call, self.mesh) else 4 * due
        self._calls[call.kernel.name] = calls + 1, due

    def _on_pieces(
        self, result: np.ndarray, call: KernelCall, term: Term, subcells: Subcells
    ) -> None:
        """Add the term's integral over some pieces, with their signs."""
        cells, rows = call.block(subcells.nodes, subcells.facet, None), subcells.rows
        cells.samples = call.samples(term, subcells.facet, subcells.pieces.points)
        with np.errstate(all="ignore"):
            found = subcells.integrate(term, cells, call.read.values())
        for components, local in found.items():
            if not np.isfinite(local.sum()):
                raise self._not_finite(call, term, local, rows)
            self._scatter(result, call, components, local, rows, rows)

    def _samples(self, call: KernelCall, term: Term, visit: Visit) -> np.ndarray | None:
        if call.kernel.domain.sides > 1:
            return call.samples_of_pairs(term, self.mesh, visit.rows)

        def place(reference: np.ndarray) -> Points:
            return Points(self.mesh, sweep_of(self.mesh).cells[visit.rows], reference[:, None])

        return call.samples(term, visit.facet, place)

    def _in_c(self, result: np.ndarray, call: KernelCall, visit: Visit) -> bool:
        layout, kernel = call.layout, call.kernel
        arrays = {
            "points": self.mesh.points,
            "geometry": self._nodes(call),
            "dofs": layout.dofs,
            "values": self.inputs.at_time(call.time),
            "result": result,
            "turns": self.dofmap.turns if layout.mixed else None,
            **call.read,
        }
        if kernel.rank == 2:
            arrays |= dict(zip(("starts", "offsets"), self.pattern.local(kernel.domain.sides)))
        # Taken here, since two threads would each make the tables, and one would free its own.
        arrays["tables"] = c_tables(self.inputs.manifest)[1]
        sampled, entries = any(term.samples for term in kernel.terms), max(layout.width, 2) ** 2
        apart = isinstance(layout, PairMap) and layout.mixed
        size = 4096 if sampled else _ENTRIES_BETWEEN_INTERRUPTS // entries
        size = min(size, _ENTRIES_IN_A_BLOCK // entries + 4) if apart else size

        def run(rows: np.ndarray) -> bool:
            for block in blocks(len(rows), size):
                share = Visit(rows[block], visit.facet)
                own = {**arrays, "cells": share.rows}
                if sampled:
                    parts = (self._samples(call, term, share) for term in kernel.terms)
                    own["samples"] = np.concatenate([p.ravel() for p in parts if p is not None])
                if not (
                    self._apart(result, call, own) if apart else self._run(call, own, visit.facet)
                ):
                    return False
            return True

        return all(all(side_by_side(run, groups)) for groups in self._rounds(call, visit))

    def _run(self, call: KernelCall, arrays: Arrays, facet: int = 0) -> bool:
        addresses = {name: a.ctypes.data for name, a in arrays.items() if a is not None}
        job = _Job(count=len(np.asarray(arrays["cells"])), facet=facet, **addresses)
        if (status := self.compiled[call.kernel.name](ctypes.byref(job))) < 0:
            raise MemoryError(call.kernel.name)
        return not status

    def _apart(self, result: np.ndarray, call: KernelCall, arrays: Arrays) -> bool:
        """Relabelling a cell mixes the moments of a vector. That is done around the kernel, which
        gets pairs that share no unknown.
        """
        layout, rows, rank = call.layout, np.asarray(arrays["cells"]), call.kernel.rank
        count, width = len(rows), layout.width
        local = np.zeros((count, *[width] * rank))
        dofs = np.arange(count * width, dtype=np.int32)
        own = {"cells": dofs[:count], "geometry": self._nodes(call)[rows], "dofs": dofs}
        own |= {"starts": width * dofs, "result": local}
        own["offsets"] = np.tile(np.arange(width, dtype=np.uint16), count * width * (rank == 2))
        for name, field in call.read.items():
            own |= {} if field is None else {name: gathered(layout, field, rows).T.copy()}
        finite = self._run(call, {**arrays, **own})
        pairs = itertools.product(range(len(layout.local)), repeat=rank)
        for components in pairs if finite else ():
            if rank < 2 or self.pattern.coupled[components[0] // 2, components[1] // 2]:
                block = local[(slice(None), *(layout.local[k] for k in components))]
                self._scatter(result, call, components, block, rows, rows)
        return finite

    def _nodes(self, call: KernelCall) -> np.ndarray:
        return call.layout.nodes if isinstance(call.layout, PairMap) else sweep_of(self.mesh).nodes

    def _rounds(self, call: KernelCall, visit: Visit) -> list[list[np.ndarray]]:
        if any(term.samples for term in call.kernel.terms):
            return [[visit.rows]]  # Users' callables need not be safe to call from several threads.
        least = _ENTRIES_FOR_A_THREAD // max(call.layout.width, 2) ** 2 + 1
        return rounds(call.layout, visit, least)

    def _in_numpy(self, result: np.ndarray, call: KernelCall, visit: Visit) -> None:
        size = _ENTRIES_IN_A_BLOCK // max(call.layout.width, 4) ** 2 + 8
        for block in blocks(len(visit.rows), size):
            share = Visit(visit.rows[block], visit.facet)
            first, last = share.rows[[0, -1]]
            rows = slice(first, last + 1) if last - first + 1 == len(share.rows) else share.rows
            corners = self.mesh.points.take(self._nodes(call)[rows].T, axis=0)
            cells = call.block(np.ascontiguousarray(corners.transpose(2, 0, 1)), visit.facet, rows)
            sums: Local = {}
            for term in call.kernel.terms:
                cells.samples = self._samples(call, term, share)
                with np.errstate(all="ignore"):
                    for components, local in term.function(cells).items():
                        if not np.isfinite(local.sum()):
                            raise self._not_finite(call, term, local, share.rows)
                        sums[components] = local + sums[components] if components in sums else local
            for components, local in sums.items():
                self._scatter(result, call, components, local, rows, share.rows)

    def _scatter(
        self,
        result: np.ndarray,
        call: KernelCall,
        key: int | tuple[int, ...],
        local: np.ndarray,
        rows: np.ndarray | slice,
        listed: np.ndarray,
    ) -> None:
        """Add local arrays, a row to a member. `rows` may be a slice for those `listed`."""
        layout, components = call.layout, (key,) if isinstance(key, int) else key
        spans, places = [layout.local[k] for k in components], listed
        if len(spans) == 2:
            places = self.pattern.places(rows, spans[0], spans[1], call.kernel.domain.sides)
        elif spans:
            places = layout.dofs[rows, spans[0]]
        np.add.at(result, places.ravel(), oriented(layout, components, local, rows).ravel())

    def _not_finite(
        self, call: KernelCall, term: Term, local: np.ndarray, rows: np.ndarray
    ) -> NotFiniteError:
        row = rows[np.argmin(np.isfinite(local.reshape(len(rows), -1)).all(axis=1))]
        paired = call.layout if isinstance(call.layout, PairMap) else None
        cell = paired.cells[0, row] if paired else sweep_of(self.mesh).cells[row]
        centre = ", ".join(f"{x:.6g}" for x in self.mesh.points[self.mesh.cells[cell]].mean(axis=0))
        return NotFiniteError(
            f"The term {term.text} is not finite on cell {cell}, near ({centre}). Look for a "
            "division by zero, an overflow, or a root or logarithm of a negative number."
        )


def separate_terms(
    assembler: Assembler,
    kernels: Sequence[Kernel],
    time: float = 0.0,
    state: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """The matrix or the vector of each term by itself, where a larger one cannot absorb it.

    A term holds derivatives of one order: diffusion, convection and reaction are apart.
    """
    for kernel in kernels:
        for k in range(len(kernel.terms) or 1):
            alone = replace(kernel, name="", terms=kernel.terms[k : k + 1])
            yield assembler.add(assembler.zeros(kernel.rank), alone, time, state)
