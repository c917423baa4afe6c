"""The nonlocal integrals of a module, for given parameters, as its formulas ask for them."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.errors import NotFiniteError, WeakformError
from weakform.intervals import Interval
from weakform.mesh.mesh import Mesh, comm_of, entities_of, per_mesh
from weakform.modules.integrals import NonlocalIntegral, Product
from weakform.modules.manifest import Formula, Manifest
from weakform.pointwise import formula_of, is_symbolic, unchecked
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.inputs.coefficients import Sampler, Stored
from weakform.runtime.integrals.density import Density
from weakform.runtime.integrals.legendre import analysis, basis, gauss
from weakform.runtime.integrals.line import Line
from weakform.runtime.integrals.marks import marks_by_point

_TIMES_REMEMBERED = 8


class Cells:
    """Those of a mesh in one dimension, from left to right."""

    def __init__(self, mesh: Mesh) -> None:
        ends = mesh.points[mesh.cells[:, :2], 0]
        self.order = np.argsort(ends.min(axis=1))
        self.rank, self.turned = np.argsort(self.order), ends[:, 0] > ends[:, 1]
        low, high = np.sort(ends[self.order], axis=1).T
        self.edges, self.joined = np.append(low, high[-1]), np.array_equal(low[1:], high[:-1])

    def shares(self, points: Points) -> np.ndarray:
        """How far along its cell each point lies, from the left: (points, cells or 1)."""
        turned, reference = self.turned[points.cells], points.reference[..., 0]
        return np.where(turned, 1 - reference, reference) if turned.any() else reference

    def sites(self, mesh: Mesh, count: int) -> Sites:
        """Gauss points, all in rising order."""
        (shares, weights), turned = gauss(count), self.turned[self.order]
        reference = np.where(turned, 1 - shares[:, None], shares[:, None])
        points = Points(
            mesh, self.order, (reference if turned.any() else reference[:, :1])[..., None]
        )
        return Sites(points, weights[:, None] * np.diff(self.edges))


@per_mesh
def cells_of(mesh: Mesh) -> Cells:
    return Cells(mesh)


def at_sites(sites: Sites, element: Element, order: int, count: int) -> sparse.csr_array:
    """From `count` nodal values to that derivative at the sites, cell after cell."""
    shapes = sites.shapes(element, (0,) * order).swapaxes(0, 1)
    columns = np.broadcast_to(sites.dofs(element).T[:, None], shapes.shape)
    starts = np.arange(0, shapes.size + 1, element.size)
    return sparse.csr_array((shapes.ravel(), columns.ravel(), starts), (len(starts) - 1, count))


@dataclass(frozen=True, eq=False)
class Integrals:
    manifest: Manifest
    values: np.ndarray
    supplied: Mapping[str, object]
    samplers: Sequence[Sampler]
    _bound: dict[str, OnMesh] = field(default_factory=dict)
    _densities: dict[tuple[Formula, Formula], tuple[Density, float]] = field(default_factory=dict)
    _values: dict[tuple[str, bytes, bytes], np.ndarray] = field(default_factory=dict)
    """Those of known functions, the latest last."""

    def at(
        self,
        label: str,
        points: Points,
        axes: Axes,
        arguments: Sequence[Any],
        state: np.ndarray | None,
    ) -> Any:
        record = self.manifest.integrals[label]
        if record.component is None:
            return self._known(label, record, *arguments)
        if state is None:
            raise WeakformError(f"This is not supported for a problem with {record.text}.")
        bound = self.on(label, points.mesh)
        series = bound.of_state(state, float(arguments[1]) if arguments[1:] else 0.0)
        return bound.evaluated(series, points, len(axes))

    def on(self, label: str, mesh: Mesh) -> OnMesh:
        """Those of the latest mesh are kept."""
        if label not in self._bound or self._bound[label].mesh is not mesh:
            self._bound[label] = OnMesh(self, self.manifest.integrals[label], mesh)
        return self._bound[label]

    def call(self, formula: Formula, x: Sequence[Any] = (), time: Any = 0.0, **more: Any) -> list:
        """At places that need not lie on the mesh."""

        def coefficient(index: int, axes: Axes, *arguments: Any) -> Any:
            return self.samplers[index](None, axes, arguments)  # type: ignore[arg-type]

        def integral(label: str, axes: Axes, *arguments: Any) -> Any:
            return self._known(label, self.manifest.integrals[label], *arguments)

        values = [*self.values[:-2], np.float64(time), self.values[-1]]
        given = {"coefficient": coefficient, "integral": integral, **more}
        with np.errstate(all="ignore"):
            return formula(SimpleNamespace(x=x, values=values, **given))

    def density(self, record: NonlocalIntegral, length: float = 1.0) -> tuple[Density, float]:
        """It is surveyed from its lower limit to its upper one; so also the integral's sign."""
        if (key := (record.density, record.limits)) not in self._densities:
            ends = [float(end) for end in self.call(record.limits)]
            if np.isnan(ends).any():
                raise WeakformError(f"In {record.text}: a limit is not a number.")
            low, high = sorted(ends)
            if record.coefficients:
                found = replace(self._with_coefficients(record, low, high), length=length)
            else:
                found = plain_density(record.density, self.values, low, high, record.text)
            self._densities[key] = found, 1.0 if ends[0] <= ends[1] else -1.0
        return self._densities[key]

    def _with_coefficients(self, record: NonlocalIntegral, low: float, high: float) -> Density:
        given = {name: self.supplied[name] for name in record.coefficients}
        if not all(isinstance(v, numbers.Real | Stored) or is_symbolic(v) for v in given.values()):
            return Density(
                lambda z: self.call(record.density, [z])[0], low, high, record.text, True
            )
        return Density(lambda z: self.bounded(record.density, [z]), low, high, record.text)

    def bounded(self, formula: Formula, x: Sequence[Any], time: float = 0.0, **more: Any) -> Any:
        """Its one value, on intervals too. A TypeError says that it must be probed instead."""

        def coefficient(index: int, axes: Axes, *arguments: Any) -> Any:
            name, own = [*self.manifest.coefficients.items()][index]
            if isinstance(value := self.supplied[name], Stored) and not axes:
                return self.call(value.derivatives[()], arguments)[0]
            if isinstance(value, numbers.Real):
                return value * (not axes)
            if is_symbolic(value) and not axes:
                constants = dict(zip(self.manifest.parameters, self.values))
                return formula_of(value, own.arguments, constants)(*arguments)
            if any(isinstance(argument, Interval) for argument in arguments):
                raise TypeError(f"{name} takes no intervals")
            with unchecked():
                return self.samplers[index](None, axes, arguments)  # type: ignore[arg-type]

        return self.call(formula, x, time, coefficient=coefficient, **more)[0]

    def _marks(
        self, function: Formula, density: Density, x: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """A row to each pair of a place and a time."""
        groups = {time: np.flatnonzero(times == time) for time in np.unique(times)}
        found = [
            marks_by_point(
                lambda *at, time=time: self.bounded(function, at, time), x[rows], density
            )  # type: ignore[misc]
            for time, rows in groups.items()
        ]
        marks = np.zeros((len(x), max(each.shape[1] for each in found)))
        for rows, each in zip(groups.values(), found):
            marks[rows, : each.shape[1]] = each
        return marks

    def _known(self, label: str, record: NonlocalIntegral, x: Any = 0.0, time: Any = 0.0) -> Any:
        """By quadrature at each point, which shares no code with the convolution of an unknown."""
        (density, sign), function = self.density(record), record.function
        if function is None:
            return sign * density.total
        places, times = (each.ravel() for each in np.broadcast_arrays(x, time))
        key = label, places.tobytes(), times.tobytes()
        if (found := self._values.pop(key, None)) is None:
            low, high = (np.full(len(places), end) for end in (-np.inf, np.inf))
            found = density.integrals(
                lambda k, z: self.call(function, [places[k], z], times[k])[0],
                low,
                high,
                "the function",
                self._marks(function, density, places, times) if len(places) else None,
            )
        self._values[key] = found
        if len(self._values) > _TIMES_REMEMBERED * len(self.manifest.integrals):
            del self._values[next(iter(self._values))]
        return sign * found.reshape(np.broadcast(x, time).shape)


class _Reads(dict):
    """Notes which values a formula asks for."""

    def __missing__(self, index: int) -> np.float64:
        self[index] = np.float64(1)
        return self[index]


def plain_density(formula: Formula, values: Any, low: float, high: float, text: str) -> Density:
    """One with no coefficient. Its survey serves until one of its own parameters changes."""
    with np.errstate(all="ignore"):
        formula(SimpleNamespace(x=[np.ones(1)], values=(read := _Reads())))
    return _surveyed(formula, tuple((k, np.float64(values[k])) for k in read), low, high, text)


@lru_cache(maxsize=32)
def _surveyed(
    formula: Formula, values: tuple[tuple[int, Any], ...], low: float, high: float, text: str
) -> Density:
    own = dict(values)
    return Density(lambda z: formula(SimpleNamespace(x=[z], values=own))[0], low, high, text)


class OnMesh:
    """The integral of one component. Its result is a polynomial on each cell: (cells, size)."""

    def __init__(self, integrals: Integrals, record: NonlocalIntegral, mesh: Mesh) -> None:
        assert record.component is not None
        comm_of(mesh).refuse(record.text)
        self.integrals, self.record, self.mesh, self.cells = integrals, record, mesh, cells_of(mesh)
        if not self.cells.joined:
            raise WeakformError(f"{record.text} needs a mesh of one interval, with no gaps.")
        manifest, edges, k = integrals.manifest, self.cells.edges, record.component
        dofmap = dofmap_of(mesh, manifest.elements)
        self.block, self.size = dofmap.blocks[k], max(manifest.degrees) + 2
        count = self.block.stop - self.block.start
        self._values = at_sites(self.cells.sites(mesh, self.size), dofmap.elements[k], 0, count)
        density, self.sign = integrals.density(record, edges[-1] - edges[0])
        self.line = Line(edges, self.size, density, self._is_periodic())
        self._products = [(s, p) for s in (-1, 1) if self.line.reaches(s) for p in self._beyond(s)]
        self._steady: dict[tuple[int, Product], np.ndarray] = {}
        self._recent: dict[float, np.ndarray | float] = {}
        self._seen = self._state = self._inside = np.zeros(0)
        self._whole = np.nan, self._inside

    def _is_periodic(self) -> bool:
        manifest, edges = self.integrals.manifest, self.cells.edges
        for tie in (t for t in manifest.ties if t.images and self.record.component in t.components):
            factors = self.integrals.call(tie.factors, [edges[[0, -1]]])
            if len(factors) == 2 and not np.any(factors[0] + factors[1]) and tie.offset is None:
                return True
            raise WeakformError(f"{self.record.text} is not supported with {tie.text}.")
        return False

    def _beyond(self, side: int) -> tuple[Product, ...]:
        """The later condition holds, as it does on the mesh."""
        mesh, manifest, k = self.mesh, self.integrals.manifest, self.record.component
        end = self.cells.edges[-(side > 0)]
        for condition in sorted(manifest.conditions, key=lambda each: not each.elsewhere)[::-1]:
            facets = entities_of(mesh, condition.parts, 0)[0]
            vertices = mesh.points[mesh.cells[facets.cells], 0]
            outer = np.asarray(manifest.geometry.cell.facets)[facets.local, 0]
            if (
                condition.component == k
                and condition.beyond
                and end in vertices[np.arange(len(outer)), outer]
            ):
                return condition.beyond
        name = manifest.names[k or 0]
        raise WeakformError(
            f"{self.record.text} needs {name} beyond {manifest.coordinates[0]} = {end:g}. Give "
            f"that end a value, sp.Eq({name}, formula), with continuous elements: the formula "
            "then holds beyond it too."
        )

    def product(self, change: np.ndarray) -> np.ndarray:
        """The share of a vector of all unknowns, with nothing beyond the mesh."""
        values = (self._values @ change[self.block]).reshape(-1, self.size)
        found = self.line.within((values @ analysis(self.size)).ravel())
        return self.sign * found.reshape(-1, self.size)

    def of_state(self, state: np.ndarray, time: float) -> np.ndarray:
        """A kernel asks once to a block of cells, so the same array is only glanced at."""
        same, stride = self._seen is state, 1 + len(state) // 256 * (self._seen is state)
        if not np.array_equal(self._state[::stride], state[::stride]):
            self._state, self._inside, same = state.copy(), self.product(state), False
        if time not in self._recent:
            if len(self._recent) == _TIMES_REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[time] = sum(self._outside(*each, time) for each in self._products)
        if not same or self._whole[0] != time:
            self._seen, self._whole = state, (time, self._inside + self._recent[time])
        return self._whole[1]

    def _outside(self, side: int, product: Product, time: float) -> np.ndarray:
        call = self.integrals.call

        def value(y: np.ndarray) -> np.ndarray:
            return call(product.shape, [y], time, normal=[float(side)])[0]

        def formula(y: Any) -> Any:
            return self.integrals.bounded(product.shape, [y], time, normal=[float(side)])

        if product.varies or (side, product) not in self._steady:
            what = f"the value beyond the {'right' if side > 0 else 'left'} end"
            found = self.line.beyond(side, _tolerant(value), what, formula)
            self._steady[side, product] = self.sign * found.reshape(-1, self.size)
        factor = call(product.factor, (), time)[0] if product.factor else 1.0
        return factor * self._steady[side, product]

    def evaluated(self, series: np.ndarray, points: Points, order: int = 0) -> np.ndarray:
        rows, shares = self.cells.rank[points.cells], self.cells.shares(points)
        table = basis(shares, self.size, order)
        if shares.shape[1] == 1:
            found = table[:, 0] @ series[rows].T
        else:
            found = np.einsum("qcn,cn->qc", table, series[rows])
        return found / np.diff(self.cells.edges)[rows] ** order if order else found


def _tolerant(value: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """A user's function raises where it overflows, which may be where the density is nothing."""

    def tolerant(y: np.ndarray) -> np.ndarray:
        try:
            return value(y) + np.zeros(y.shape)
        except NotFiniteError:
            if len(y) == 1:
                return np.full(y.shape, np.nan)
            return np.concatenate([tolerant(half) for half in np.array_split(y, 2)])

    return tolerant
