"""Finite element spaces, and the functions in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from weakform.complex_values import is_complex_value, parts_of
from weakform.elements.choice import checked_element, elements_asked
from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import Lagrange
from weakform.elements.families.vectors import Entry, entries_of, unwrapped
from weakform.elements.polynomials import Axes
from weakform.errors import ComplexValueError, WeakformError, require_real, warn
from weakform.mesh.cutting import same_shapes
from weakform.mesh.mesh import Mesh, cell_of, comm_of, numbering_of, require_mesh
from weakform.pointwise import (
    Meanings,
    Names,
    Parameters,
    by_name,
    components,
    is_symbolic,
    meanings_in,
    require_finite,
)
from weakform.results.record import Labels, Record, choices, record_of_values
from weakform.runtime.dofs.dofmap import dofmap_of, points_of, refuse_distributed
from weakform.runtime.dofs.evaluation import evaluate
from weakform.runtime.dofs.gram import gram
from weakform.runtime.dofs.interpolation import all_moments, interpolant
from weakform.runtime.dofs.norms import error_norm
from weakform.runtime.dofs.pattern import pattern_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.fields.drawn import Drawn, drawn
from weakform.runtime.fields.shown import Shown
from weakform.runtime.inputs.coefficients import Context, Nodal, Sampler, sampler
from weakform.runtime.inputs.coordinate_names import check_meanings, lambda_advice
from weakform.runtime.inputs.limits import with_limits
from weakform.runtime.inputs.sampling import check_order, nodal_sampler
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import MatrixHints


class Space:
    """Lagrange elements of one degree, with the vertices first, in the mesh's order; or in place of
    the degree, an element such as "DG0" or "RT1".
    """

    def __init__(
        self, mesh: Mesh, degree: int | str | Element = 1, *, element: str | None = None
    ) -> None:
        self.mesh = require_mesh(mesh)
        self._element = checked_element(cell_of(mesh), elements_asked(degree, element))
        refuse_distributed(mesh, [self._element])
        self._coordinates: Names = ()
        """Those of the problem, if this is the space of its solution."""

    @property
    def degree(self) -> int:
        """That of the shape functions."""
        return self._element.degree

    @degree.setter
    def degree(self, degree: int) -> None:
        self._element = checked_element(cell_of(self.mesh), degree)

    @property
    def element(self) -> str:
        """Its name, such as "P2"."""
        return self._element.name

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return numbering_of(self.mesh, self._element).size

    @property
    def points(self) -> np.ndarray:
        """The node of each unknown, one to a row; for a moment, the middle of where it is taken."""
        return points_of(self.mesh, self._element)

    def interpolate(self, f: object, parameters: Parameters | None = None) -> Field:
        """The field that equals `f` at the nodes, or for a vector element, has its moments.

        `f` is a number, an expression in x, y and z, a callable, a dict of those by region, or a
        field on any mesh that covers this one; or a list of them, for a vector.
        """
        return self._field(f, parameters, partial(interpolant, self.mesh, self._element))

    def project(self, f: object, parameters: Parameters | None = None) -> Field:
        """The field that is closest to `f` in the L2 norm. `f` is as for `interpolate`."""
        dofmap = dofmap_of(self.mesh, (self._element,))
        pattern = pattern_of(dofmap, ())
        solve = Algebra(Discretisation(self.mesh, dofmap, pattern)).factorise(
            gram(self.mesh, dofmap, pattern),
            np.zeros(self.size, dtype=bool),
            MatrixHints(regular=True, mass=True),
        )
        return self._field(
            f,
            parameters,
            lambda g: np.array([*map(solve, all_moments(self.mesh, self._element, g))]),
        )

    def _field(
        self,
        f: object,
        parameters: Parameters | None,
        values: Callable[[list[Callable[..., np.ndarray]]], np.ndarray],
    ) -> Field:
        constants, element = by_name(parameters), self._element
        if isinstance(element, Entry):
            raise WeakformError(f"{element.name} is one entry of a vector. Use the vector's space.")
        if isinstance(f, list | tuple):
            f = [entry._taken_at(constants) if isinstance(entry, Field) else entry for entry in f]
        elif isinstance(f, Field):
            f = f._taken_at(constants)

        def nodal_values(part: object) -> tuple[np.ndarray, bool]:
            functions, vector = pointwise(part, [None] * self.mesh.dim, constants, "The function")
            if not element.value_shape:
                return values(functions), vector
            functions *= self.mesh.dim if isinstance(part, int | float) and not part else 1
            if len(functions) != self.mesh.dim:
                raise WeakformError(
                    f"{element.name} holds vectors: give {self.mesh.dim} entries, in a list."
                )
            return values(functions), False

        try:
            rows, vector = nodal_values(f)
        except ComplexValueError:
            (real, vector), (imaginary, _) = map(nodal_values, parts_of(f))
            rows = real + 1j * imaginary
        nodal = rows if vector else rows[0]
        if isinstance(f, Field):
            return f._sibling(
                self, nodal if element.value_shape else rows.reshape(*f._shape, -1), f.name
            )
        field, names = Field(self, nodal), self._coordinates
        field._meanings = meanings_in(f, self.mesh.dim, constants)
        advice = lambda_advice(names, "expression")
        check_meanings(field._meanings, names, "In an expression that a space is given", advice)
        return field

    def __repr__(self) -> str:
        kind = f"degree {self.degree}" if isinstance(self._element, Lagrange) else self.element
        return f"Space of {kind} with {self.size} unknowns on {self.mesh.cell} cells"


class Field(Nodal, Shown):
    """A function in a `Space`, by its values at the nodes: a row of them to each component."""

    _whole: Mesh | None = None
    """The mesh that its own was cut from, if it jumps between regions."""
    _entries: tuple[str, ...] = ()
    """Their names, if it has a vector element."""

    def __init__(self, space: Space, values: ArrayLike, name: str = "u") -> None:
        if not isinstance(space, Space):
            raise WeakformError(f"A field lives in a Space, not in {type(space).__name__}.")
        values = np.asarray(values)
        if (
            values.dtype.kind not in "fiubc"
            or values.ndim > (1 if space._element.value_shape else 3)
            or values.shape[-1:] != (space.size,)
        ):
            raise WeakformError(
                f"A field on this space needs {space.size} numbers, or rows of that many; "
                f"not an array of {values.dtype} with the shape {values.shape}."
            )
        values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
        self._space, self._values, self.name = space, values, str(name)
        self._coordinates: Sequence[str | None] = [None] * space.mesh.dim
        self._constants: Mapping[str, float] = {}
        self._time: float | None = None
        self._meanings: Meanings = {}

    def _take_names(self, labels: Labels, time: float | None) -> None:
        """Those of a solve, for a field of that time."""
        now = {} if labels.time is None or time is None else {labels.time: time}
        self._coordinates, self._constants = labels.coordinates, {**labels.constants, **now}
        self._time, self._clock = time, labels.time
        self._meanings = {name: [k] for k, name in enumerate(labels.coordinates) if name}

    @property
    def space(self) -> Space:
        """The space that the field lives in."""
        return self._space

    @property
    def values(self) -> np.ndarray:
        """The values at `space.points`; for a vector, one row to a component."""
        return self._values

    @property
    def _rows(self) -> np.ndarray:
        return self.values.reshape(-1, self.space.size)

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of its value at a point."""
        return *self.values.shape[:-1], *self.space._element.value_shape

    def __call__(self, *coordinates: ArrayLike) -> Any:
        """The values at the points. Coordinates broadcast; a vector's components come first."""
        result = self._at(coordinates, [()]).take(0, axis=len(self._shape))
        return result if np.ndim(result) else result.item()

    def gradient(self, *coordinates: ArrayLike) -> np.ndarray:
        """The gradient, of shape (dim, ...); for a vector, (components, dim, ...)."""
        return self._at(coordinates, [(axis,) for axis in range(self.space.mesh.dim)])

    def _at(self, coordinates: Sequence[ArrayLike], derivatives: Sequence[Axes]) -> np.ndarray:
        return evaluate(self.space.mesh, self.space._element, self.values, coordinates, derivatives)

    def error(self, exact: object, norm: str = "L2", *, points: int | None = None) -> float:
        """The distance to `exact` in the norm "L2", "H1", "H1_semi" or "Linf".

        `exact` is a number, an expression, a callable or a field; for a vector, a list of them.
        `points` sets the Gauss points along each axis of a cell, or for "Linf", the evenly spaced
        samples along an edge.
        """
        space, rows, count = self.space, self._rows, math.prod(self._shape)
        for entry in exact if isinstance(exact, list | tuple) else [exact]:
            if isinstance(entry, Field) and entry._is_earlier(self._time):
                warn(
                    f"{self.name} at the time {self._time:g} is compared with {entry.name} at its "
                    f"last time, {entry._time:g}. Choose the time with solution.at(time)."
                )
        paired, functions = is_complex_value(self) or is_complex_value(exact), []
        for part in parts_of(exact) if paired else [exact]:
            found, vector = pointwise(
                part, self._coordinates, self._constants, "The exact solution"
            )
            found *= count if not vector and isinstance(part, int | float) else 1
            if len(found) != count:
                raise WeakformError(
                    f"{self.name} has {count} component(s), but the exact solution {len(found)}."
                )
            functions += found
        rows = np.vstack([rows.real, rows.imag]) if paired else rows
        return error_norm(space.mesh, space._element, rows, functions, norm, points, paired)

    def _parts_of(self) -> tuple[object, object]:
        if self.values.dtype.kind != "c":
            return self, 0.0
        real, imaginary = (
            self._sibling(self.space, f(self.values).copy(), self.name) for f in (np.real, np.imag)
        )
        return real, imaginary

    def _on_cells_of(self, mesh: Mesh) -> Field:
        if comm_of(mesh).max(not same_shapes(self.space.mesh, mesh)):
            degree = min(self.space.degree, cell_of(mesh).max_degree)
            continuous = unwrapped(self.space._element)[0].shared is Shared.VALUE
            return Space(mesh, degree if continuous else f"DG{degree}").interpolate(self)
        return self

    def _named(self, name: str) -> Field:
        return self._sibling(self.space, self.values, name)

    def _frozen(self) -> Field:
        return self._sibling(self.space, self.values.copy(), self.name)

    def _drawn(self) -> Drawn:
        return drawn(
            self.space.mesh, self.space._element, self.values, self.name, self._coordinates
        )

    def _record(self, series: bool = False) -> Record:
        """With all its times, at least if they are for a `series`."""
        known = self.name, self.space._element, self._entries, self._coordinates, self._constants
        record = record_of_values(self.space.mesh, self.values, *known)
        return record._replace(meanings=self._meanings)

    def __repr__(self) -> str:
        return f"Field {self.name} in a {self.space!r}"

    def _component(self, k: int, name: str) -> Field:
        if (element := self.space._element).value_shape:
            return self._sibling(Space(self.space.mesh, entries_of(element)[k]), self.values, name)
        return self._sibling(self.space, self._rows[k], name)

    def _components(self) -> dict[str, object] | None:
        if not self._shape:
            return None
        names = choices(self._record().labels.unknowns)[0].unknown.scalars
        return {name: self._component(k, name) for k, name in enumerate(names)}

    def _sibling(self, space: Space, values: np.ndarray, name: str) -> Field:
        """Another field that knows the same names of coordinates and values of parameters."""
        field = Field(space, values, name)
        field._coordinates, field._constants = self._coordinates, self._constants
        field._time, field._meanings, field._entries = self._time, self._meanings, self._entries
        if self._whole is not None and space.mesh is self.space.mesh:
            field._whole = self._whole
        return field

    def _is_earlier(self, time: float | None) -> bool:
        """Whether this is the last of several times, and `time` lies among those before."""
        return False

    def _taken_at(self, parameters: Mapping[str, object]) -> Field:
        """The field at the time that the parameters name, if it has several times."""
        return self

    def _sampler(self, context: Context) -> Sampler:
        mesh, element, values = self.space.mesh, self.space._element, self.values
        if self._shape or not np.isfinite(values).all():
            raise WeakformError(f"{context.what} must be a field of one finite component.")
        if values.dtype.kind == "c":
            raise ComplexValueError(f"{context.what} must be real, and {self.name} is not.")
        check_order(self.name, self._meanings, mesh.dim, context)
        return nodal_sampler(mesh, element, values, context)


@sampler.register
def _(field: Field, context: Context) -> Sampler:
    return field._sampler(context)


@components.register
def _(field: Field) -> dict[str, object] | None:
    return field._components()


@parts_of.register
def _(field: Field) -> tuple[object, object]:
    return field._parts_of()


@is_complex_value.register
def _(field: Field) -> bool:
    return field.values.dtype.kind == "c"


def element_of(space: Space) -> Element:
    return space._element


def frozen(field: Field) -> Field:
    """A copy that later changes do not reach, and that keeps no solve alive."""
    return field._frozen()


def joined(field: Field) -> Field:
    """The field on a mesh that is not cut between regions."""
    if field._whole is None:
        return field
    return Space(field._whole, field.space._element).interpolate(field)


def with_values(field: Field, values: np.ndarray) -> Field:
    """A field like this one in all but its values."""
    return field._sibling(field.space, values.reshape(field.values.shape), field.name)


def derivatives_at(field: Field, x: Sequence[np.ndarray], wanted: Sequence[Axes]) -> np.ndarray:
    """Shape (*components, derivatives, *points)."""
    return field._at(x, wanted)


def in_terms_of(field: Field, f: object, what: str) -> list[Callable[..., np.ndarray]]:
    """`pointwise`, with the names and the parameters that the field knows."""
    return pointwise(f, field._coordinates, field._constants, what)[0]


def pointwise(
    f: Any, names: Names, constants: Mapping[str, object], what: str
) -> tuple[list[Callable[..., np.ndarray]], bool]:
    """For each component of `f`, a function of points and axes; and whether `f` is a vector."""
    if isinstance(f, list) and len(f) == 1 and isinstance(f[0], Field) and f[0]._shape:
        (f,) = f
    if isinstance(f, Field) and f._shape:
        f = [f._component(k, f.name) for k in range(math.prod(f._shape))]
    vector = isinstance(f, list | tuple) or (is_symbolic(f) and getattr(f, "is_Matrix", False))
    constants = {n: require_real(f"The parameter {n}", value) for n, value in constants.items()}

    def function(entry: object) -> Callable[..., np.ndarray]:
        sample = sampler(entry, Context(what, names, constants))

        def values(points: Points, axes: Axes = ()) -> np.ndarray:
            if isinstance(entry, Field | int | float):
                return np.broadcast_to(sample(points, axes, points.x), points.shape)
            found = with_limits(lambda at, _: sample(at, axes, at.x), points)
            return require_finite(found, what, points.x)

        return values

    return [function(entry) for entry in (f if vector else [f])], vector
