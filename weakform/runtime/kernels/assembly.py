"""Running a kernel over the mesh, in C or in NumPy."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from weakform.elements.geometry import blocks
from weakform.errors import NotFiniteError, WeakformError
from weakform.mesh.mesh import Mesh, cell_of, comm_of, sweep_of
from weakform.modules.module import Kernel
from weakform.native.threads import side_by_side
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.inputs.coordinate_names import check_parts
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.assumptions import check_premises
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
    def __init__(self, inputs: Inputs, mesh: Mesh, compiled: dict[str, Any]) -> None:
        module = inputs.module
        if cell_of(mesh) is not module.cell:
            raise WeakformError(
                f"The solver was generated for {module.cell.name} cells, but the mesh has "
                f'{mesh.cell} cells. Generate it with cell="{mesh.cell}".'
            )
        if mesh.curved != module.curved:
            raise WeakformError(
                f"The mesh is {'curved' if mesh.curved else 'straight'}, and the module is not "
                f"made for that. Generate it with curved={mesh.curved}."
            )
        check_parts(module, inputs.supplied, mesh)
        check_values(inputs, mesh)
        self.inputs, self.mesh, self.compiled = inputs, mesh, compiled
        self.dofmap = dofmap_of(mesh, module.elements)
        self.composite = CompositeQuadrature(inputs, mesh, self.dofmap)
        self._calls: dict[str, tuple[int, int]] = {}
        check_premises(inputs, mesh)

    def zeros(self, rank: int) -> np.ndarray:
        """Matrix data, a vector, or for a number, the share of each cell."""
        if rank == 2:
            return np.zeros(self.dofmap.pattern.count)
        return np.zeros(self.dofmap.size if rank else len(self.mesh.cells))

    def add(
        self,
        result: np.ndarray,
        kernel: Kernel,
        time: float = 0.0,
        state: Any = None,
        rate: Any = None,
    ) -> np.ndarray:
        """Add the kernel's integral to `result`, which came from `zeros`."""
        fields = {"state": state, "rate": rate}
        for name in kernel.reads:
            field = np.zeros(self.dofmap.size) if fields[name] is None else fields[name]
            fields[name] = np.ascontiguousarray(field, dtype=float).reshape(self.dofmap.size)
        planned = visits(self.mesh, kernel.domain, kernel.one_sided)
        with comm_of(self.mesh).agreeing():
            for visit in planned:
                if kernel.name not in self.compiled:
                    for groups in self._rounds(kernel, visit):
                        own = [Visit(rows, visit.facet) for rows in groups]
                        side_by_side(lambda v: self._in_numpy(result, kernel, v, time, fields), own)
                elif not self._in_c(result, kernel, visit, time, fields):
                    # NumPy finds the term and the cell.
                    self._in_numpy(result, kernel, visit, time, fields)
                    raise NotFiniteError(f"An integrand of {kernel.name} is not finite.")
            for term in kernel.terms:
                if term.get("divisible"):
                    for subcells in self.composite.of(kernel, term, time):
                        self._on_pieces(result, kernel, term, subcells, time, fields)
        if kernel.domain.on_facets and kernel.domain.parts:
            self._check_sides(kernel, time, fields)
        return result

    def _check_sides(self, kernel: Kernel, time: float, fields: dict) -> None:
        """A jump may grow with time or with the unknown: look at the calls 1, 4, 16 and so on."""
        calls, due = self._calls.get(kernel.name, (0, 1))
        if calls + 1 == due:
            due = 0 if check_integral(self.inputs, self.mesh, kernel, time, fields) else 4 * due
        self._calls[kernel.name] = calls + 1, due

    def _on_pieces(
        self,
        result: np.ndarray,
        kernel: Kernel,
        term: dict,
        own: Subcells,
        time: float,
        fields: dict,
    ) -> None:
        """Add the term's integral over some pieces, with their signs."""
        samples = None
        if term["samples"] is not None:
            points = own.pieces.points(term["points"][own.facet])
            samples = self._sampled(term, points, time, fields["state"])
        given = [fields[name] if name in kernel.reads else None for name in ("state", "rate")]
        with np.errstate(all="ignore"):
            found = own.integrate(term["function"], given, samples, self.inputs.at_time(time))
        for components, local in found.items():
            if not np.isfinite(local.sum()):
                raise self._not_finite(term, local, own.rows)
            places = self._places(kernel.rank, components, own.rows, Visit(own.rows))
            np.add.at(result, places.ravel(), local.ravel())

    def _samples(self, term: dict, visit: Visit, time: float, state: Any) -> np.ndarray | None:
        if term["samples"] is None:
            return None
        points = Points(
            self.mesh, sweep_of(self.mesh).cells[visit.rows], term["points"][visit.facet, :, None]
        )
        return self._sampled(term, points, time, state)

    def _sampled(self, term: dict, points: Points, time: float, state: Any) -> np.ndarray:
        values = self.inputs.call(term["samples"], points, time, state)
        return np.array([np.broadcast_to(value, points.shape) for value in values], dtype=float)

    def _in_c(
        self, result: np.ndarray, kernel: Kernel, visit: Visit, time: float, fields: dict
    ) -> bool:
        mesh, dofmap = self.mesh, self.dofmap
        arrays = {
            "points": mesh.points,
            "geometry": sweep_of(mesh).nodes,
            "dofs": dofmap.dofs,
            "values": self.inputs.at_time(time),
            "result": result,
            **{name: fields[name] for name in kernel.reads},
        }
        if kernel.rank == 2:
            arrays |= {"starts": dofmap.pattern.starts, "offsets": dofmap.pattern.offsets}
        addresses = {name: array.ctypes.data for name, array in arrays.items()}
        addresses["tables"] = ctypes.addressof(self.inputs.module.tables)
        sampled = [term for term in kernel.terms if term["samples"]]
        entries = max(dofmap.width, 2) ** 2

        def run(rows: np.ndarray) -> bool:
            job = _Job(facet=visit.facet, **addresses)
            size = 4096 if sampled else _ENTRIES_BETWEEN_INTERRUPTS // entries
            for block in blocks(len(rows), size):
                own = Visit(rows[block], visit.facet)
                job.count, job.cells = len(own.rows), own.rows.ctypes.data
                if sampled:
                    parts = (self._samples(term, own, time, fields["state"]) for term in sampled)
                    samples = np.concatenate([np.ravel(part) for part in parts])  # type: ignore[arg-type]
                    job.samples = samples.ctypes.data
                if status := self.compiled[kernel.name](ctypes.byref(job)):
                    if status < 0:
                        raise MemoryError(kernel.name)
                    return False
            return True

        return all(all(side_by_side(run, groups)) for groups in self._rounds(kernel, visit))

    def _rounds(self, kernel: Kernel, visit: Visit) -> list[list[np.ndarray]]:
        if any(term["samples"] for term in kernel.terms):
            return [[visit.rows]]  # Users' callables need not be safe to call from several threads.
        return rounds(
            self.dofmap, visit, _ENTRIES_FOR_A_THREAD // max(self.dofmap.width, 2) ** 2 + 1
        )

    def _in_numpy(
        self, result: np.ndarray, kernel: Kernel, visit: Visit, time: float, fields: dict
    ) -> None:
        mesh, dofmap, values = self.mesh, self.dofmap, self.inputs.at_time(time)
        for block in blocks(len(visit.rows), _ENTRIES_IN_A_BLOCK // max(dofmap.width, 4) ** 2 + 8):
            own = Visit(visit.rows[block], visit.facet)
            first, last = own.rows[[0, -1]]
            rows: Any = slice(first, last + 1) if last - first + 1 == len(own.rows) else own.rows
            corners = mesh.points.take(sweep_of(mesh).nodes[rows].T, axis=0)
            nodes = corners.transpose(2, 0, 1).reshape(-1, len(own.rows))
            state, rate = (
                fields[name][dofmap.dofs[rows].T] if name in kernel.reads else None
                for name in ("state", "rate")
            )
            sums: dict[Any, np.ndarray] = {}
            for term in kernel.terms:
                samples = self._samples(term, own, time, fields["state"])
                with np.errstate(all="ignore"):
                    found = term["function"](nodes, state, rate, samples, values, visit.facet)
                    for components, local in found.items():
                        if not np.isfinite(local.sum()):
                            raise self._not_finite(term, local, own.rows)
                        sums[components] = local + sums[components] if components in sums else local
            for components, local in sums.items():
                np.add.at(
                    result, self._places(kernel.rank, components, rows, own).ravel(), local.ravel()
                )

    def _places(self, rank: int, components: Any, rows: Any, visit: Visit) -> np.ndarray:
        dofmap = self.dofmap
        if rank < 2:
            return dofmap.dofs[rows, dofmap.local[components]] if rank else visit.rows
        test, trial = (dofmap.local[component] for component in components)
        starts = dofmap.pattern.starts[rows, test].astype(np.intp)
        return starts[:, :, None] + dofmap.pattern.offsets[rows, test, trial]

    def _not_finite(self, term: dict, local: np.ndarray, rows: np.ndarray) -> NotFiniteError:
        finite = np.isfinite(local.reshape(len(rows), -1)).all(axis=1)
        cell = sweep_of(self.mesh).cells[rows[np.argmin(finite)]]
        centre = ", ".join(f"{x:.6g}" for x in self.mesh.points[self.mesh.cells[cell]].mean(axis=0))
        text = " ".join((term["function"].__doc__ or "").partition("\n\n")[0].split())
        return NotFiniteError(
            f"The term {text} is not finite on cell {cell}, near ({centre}). Look for a division "
            "by zero, an overflow, or a root or logarithm of a negative number."
        )


def separate_terms(
    assembler: Assembler,
    kernels: Sequence[Kernel],
    time: float = 0.0,
    state: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """The matrix of each term by itself, where a larger one cannot absorb it.

    A term holds derivatives of one order: diffusion, convection and reaction are apart.
    """
    for kernel in kernels:
        for term in kernel.terms:
            alone = SimpleNamespace(**{**vars(kernel), "name": "", "terms": [term]})
            yield assembler.add(assembler.zeros(2), alone, time, state)
