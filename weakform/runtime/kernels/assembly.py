"""Running a kernel over the mesh, in C or in NumPy."""

from __future__ import annotations

import ctypes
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
from weakform.runtime.dofs.pattern import BlockPattern, pattern_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.coordinate_names import check_parts
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.assumptions import check_assumptions
from weakform.runtime.kernels.calls import KernelCall
from weakform.runtime.kernels.concentrated import add_concentrated, add_links, concentrated_sites
from weakform.runtime.kernels.interfaces import check_integral, check_values
from weakform.runtime.kernels.visits import Visit, rounds, visits
from weakform.runtime.roughness.composite import CompositeQuadrature
from weakform.runtime.roughness.subcells import Subcells

_ARRAYS = "cells points geometry dofs starts offsets state rate values samples tables result"
_ENTRIES_IN_A_BLOCK = 150_000
_ENTRIES_FOR_A_THREAD = 200_000
_ENTRIES_BETWEEN_INTERRUPTS = 100_000_000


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
        self._calls: dict[str, tuple[int, int]] = {}
        self._again = again
        if not again:
            check_assumptions(inputs, mesh)

    @cached_property
    def pattern(self) -> BlockPattern:
        return pattern_of(self.dofmap, self.inputs.manifest.blocks)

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
    ) -> np.ndarray:
        """Add the kernel's integral to `result`, which came from `zeros`."""
        fields, size = {"state": state, "rate": rate}, self.dofmap.size
        for name in kernel.reads:
            field = np.zeros(size) if fields[name] is None else fields[name]
            fields[name] = np.ascontiguousarray(field, dtype=float).reshape(size)
        call = KernelCall(kernel, self.inputs, self.dofmap, time, **fields)
        if kernel.links:
            add_links(result, call, self.pattern, self.linked)
            return result
        for sites in concentrated_sites(self.mesh, self.inputs, kernel, time):
            with self.dofmap.comm.agreeing():
                add_concentrated(result, call, sites, self.pattern if kernel.rank == 2 else None)
        planned = visits(self.mesh, kernel.domain, kernel.one_sided)
        with self.dofmap.comm.agreeing():
            for visit in planned:
                if kernel.name not in self.compiled:
                    for groups in self._rounds(kernel, visit):
                        shares = [Visit(rows, visit.facet) for rows in groups]
                        side_by_side(partial(self._in_numpy, result, call), shares)
                elif not self._in_c(result, call, visit):
                    # NumPy finds the term and the cell.
                    self._in_numpy(result, call, visit)
                    raise NotFiniteError(f"An integrand of {kernel.name} is not finite.")
            for term in kernel.terms:
                for subcells in self.composite.of(kernel, term, time) if term.divisible else ():
                    self._on_pieces(result, call, term, subcells)
        if kernel.domain.on_facets and kernel.domain.parts and not self._again:
            self._check_sides(call)
        return result

    def _check_sides(self, call: KernelCall) -> None:
        """A jump may grow with time or with the unknown: look at the calls 1, 4, 16 and so on."""
        calls, due = self._calls.get(call.kernel.name, (0, 1))
        if calls + 1 == due:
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
                raise self._not_finite(term, local, rows)
            np.add.at(result, self._places(components, rows, rows).ravel(), local.ravel())

    def _samples(self, call: KernelCall, term: Term, visit: Visit) -> np.ndarray | None:
        def place(reference: np.ndarray) -> Points:
            return Points(self.mesh, sweep_of(self.mesh).cells[visit.rows], reference[:, None])

        return call.samples(term, visit.facet, place)

    def _in_c(self, result: np.ndarray, call: KernelCall, visit: Visit) -> bool:
        mesh, dofmap, kernel = self.mesh, self.dofmap, call.kernel
        arrays = {
            "points": mesh.points,
            "geometry": sweep_of(mesh).nodes,
            "dofs": dofmap.dofs,
            "values": self.inputs.at_time(call.time),
            "result": result,
            **call.read,
        }
        if kernel.rank == 2:
            arrays |= dict(zip(("starts", "offsets"), self.pattern.local))
        addresses = {name: a.ctypes.data for name, a in arrays.items() if a is not None}
        addresses["tables"] = ctypes.addressof(c_tables(self.inputs.manifest)[1])
        sampled = [term for term in kernel.terms if term.samples]
        entries = max(dofmap.width, 2) ** 2

        def run(rows: np.ndarray) -> bool:
            job = _Job(facet=visit.facet, **addresses)
            size = 4096 if sampled else _ENTRIES_BETWEEN_INTERRUPTS // entries
            for block in blocks(len(rows), size):
                share = Visit(rows[block], visit.facet)
                job.count, job.cells = len(share.rows), share.rows.ctypes.data
                if sampled:
                    parts = (self._samples(call, term, share) for term in sampled)
                    samples = np.concatenate([part.ravel() for part in parts if part is not None])
                    job.samples = samples.ctypes.data
                if status := self.compiled[kernel.name](ctypes.byref(job)):
                    if status < 0:
                        raise MemoryError(kernel.name)
                    return False
            return True

        return all(all(side_by_side(run, groups)) for groups in self._rounds(kernel, visit))

    def _rounds(self, kernel: Kernel, visit: Visit) -> list[list[np.ndarray]]:
        if any(term.samples for term in kernel.terms):
            return [[visit.rows]]  # Users' callables need not be safe to call from several threads.
        least = _ENTRIES_FOR_A_THREAD // max(self.dofmap.width, 2) ** 2 + 1
        return rounds(self.dofmap, visit, least)

    def _in_numpy(self, result: np.ndarray, call: KernelCall, visit: Visit) -> None:
        size = _ENTRIES_IN_A_BLOCK // max(self.dofmap.width, 4) ** 2 + 8
        for block in blocks(len(visit.rows), size):
            share = Visit(visit.rows[block], visit.facet)
            first, last = share.rows[[0, -1]]
            rows = slice(first, last + 1) if last - first + 1 == len(share.rows) else share.rows
            corners = self.mesh.points.take(sweep_of(self.mesh).nodes[rows].T, axis=0)
            cells = call.block(np.ascontiguousarray(corners.transpose(2, 0, 1)), visit.facet, rows)
            sums: Local = {}
            for term in call.kernel.terms:
                cells.samples = self._samples(call, term, share)
                with np.errstate(all="ignore"):
                    for components, local in term.function(cells).items():
                        if not np.isfinite(local.sum()):
                            raise self._not_finite(term, local, share.rows)
                        sums[components] = local + sums[components] if components in sums else local
            for components, local in sums.items():
                np.add.at(result, self._places(components, rows, share.rows).ravel(), local.ravel())

    def _places(
        self, components: int | tuple[int, ...], rows: np.ndarray | slice, listed: np.ndarray
    ) -> np.ndarray:
        """Where local arrays belong in the result. `rows` may be a slice for those `listed`."""
        dofmap = self.dofmap
        if isinstance(components, int):
            return dofmap.dofs[rows, dofmap.local[components]]
        if not components:
            return listed
        test, trial = (dofmap.local[component] for component in components)
        return self.pattern.places(rows, test, trial)

    def _not_finite(self, term: Term, local: np.ndarray, rows: np.ndarray) -> NotFiniteError:
        finite = np.isfinite(local.reshape(len(rows), -1)).all(axis=1)
        cell = sweep_of(self.mesh).cells[rows[np.argmin(finite)]]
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
