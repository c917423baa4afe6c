"""The error of another program on one mesh."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.spatial import KDTree, QhullError

from weakform.elements.gauss import gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, cell_of, geometry_of
from weakform.runtime.dofs.points import Points, largest_diameter
from weakform.runtime.fields.field import Field, Space
from weakform.symbolic.atoms import Coefficient
from weakform.verification.sampling import Sample
from weakform.verification.sizes import Sizes
from weakform.verification.supplied import with_values

_SAME_POINT = 1e-4
"""As a share of the cell size."""


class Truth:
    """The exact solution at the last time. Rows are the scalar components of the fields."""

    def __init__(self, solution: Sequence[sp.Expr], sizes: Sizes) -> None:
        variables, self.sizes = sizes.variables, sizes
        self.fields = [unknown for unknown in variables.unknowns if not unknown.uniform]
        self.components = [k for k, owner in enumerate(variables.owners) if not owner.uniform]
        self._entries = [with_values(solution[k], variables, sizes.given) for k in self.components]
        ends = list(itertools.accumulate(len(unknown.functions) for unknown in self.fields))
        self.rows = [slice(start, end) for start, end in zip([0, *ends], ends)]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        variables = self.sizes.variables
        known = {**dict(zip(variables.coordinates, points.T)), variables.time: self.sizes.span[1]}

        def leaf(e: sp.Expr, sample: Sample) -> np.ndarray:
            if isinstance(e, Coefficient) or e not in known:
                raise WeakformError(f"No value was given for the parameter {e}.")
            return known[e]

        sample = Sample(leaf)
        values = np.array([np.broadcast_to(sample(e), len(points)) for e in self._entries])
        if not np.isfinite(values).all():
            place = points[np.argmin(np.isfinite(values).all(axis=0))]
            raise WeakformError(f"The exact solution is not finite at {place.tolist()}.")
        return values


@dataclass
class Level:
    points: np.ndarray
    errors: np.ndarray
    """At those, a row to a component. That of an unknown which was not given is zero."""
    exact: np.ndarray
    h: float
    norms: dict[int, dict[str, float]]
    """By the number of each field that was given."""
    volume: float
    precision: float = 0.0
    """The share of the largest value that the file's digits leave open."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The errors at other points; linearly between its own, where those differ."""
        from scipy.interpolate import griddata

        gaps, nearest = self._tree.query(points)
        values = self.errors[:, nearest]
        if (apart := gaps > _SAME_POINT * self.h).any():
            own, wanted = (x if x.shape[1] > 1 else x[:, 0] for x in (self.points, points[apart]))
            try:
                between = griddata(own, self.errors.T, wanted, rescale=True).T
            except QhullError:
                return values
            values[:, apart] = np.where(np.isfinite(between), between, values[:, apart])
        return values


class Freedoms(NamedTuple):
    """What the problem leaves open, by the rows of the errors."""

    constants: Sequence[int] = ()
    bodies: Sequence[slice] = ()
    """Vectors that are fixed only up to a rigid motion."""

    def removed(self, errors: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        errors, dim = errors.copy(), points.shape[1]
        for row in (*self.constants, *(k for body in self.bodies for k in np.r_[body])):
            errors[row] -= errors[row] @ weights / weights.sum()
        x = (points - weights @ points / weights.sum()).T
        for body in self.bodies:
            turns = np.zeros((dim * (dim - 1) // 2, *x.shape))
            for turn, (a, b) in zip(turns, itertools.combinations(range(dim), 2)):
                turn[a], turn[b] = -x[b], x[a]
            gram = np.einsum("iap,jap,p->ij", turns, turns, weights)
            angles = np.linalg.solve(gram, np.einsum("iap,ap,p->i", turns, errors[body], weights))
            errors[body] -= np.tensordot(angles, turns, 1)
        return errors


def _volumes(mesh: Mesh) -> np.ndarray:
    rule = gauss_rule(cell_of(mesh), 2)
    return rule.weights @ np.broadcast_to(
        Points(mesh, np.arange(len(mesh.cells)), rule.points[:, None]).scale,
        (len(rule.weights), len(mesh.cells)),
    )


def at_vertices(
    mesh: Mesh, values: np.ndarray, given: Sequence[int], truth: Truth, free: Freedoms
) -> Level:
    """The norms are those of the errors' interpolant."""
    exact, volumes = truth(mesh.points), _volumes(mesh)
    weights = np.bincount(mesh.cells.ravel(), volumes.repeat(mesh.cells.shape[1]), len(mesh.points))
    errors = free.removed(_gaps(values, exact, given, truth), mesh.points, weights)
    level = Level(mesh.points, errors, exact, largest_diameter(mesh), {}, volumes.sum())
    space = Space(mesh, geometry_of(mesh).degree)
    for k in given:
        field = Field(space, level.at(space.points)[truth.rows[k]])
        level.norms[k] = {norm: field.error(0, norm, points=3) for norm in ("L2", "H1_semi")}
        level.norms[k]["Linf"] = float(np.abs(errors[truth.rows[k]]).max())
    return level


def _gaps(values: np.ndarray, exact: np.ndarray, given: Sequence[int], truth: Truth) -> np.ndarray:
    gaps = np.zeros(exact.shape, np.result_type(values, exact))
    for k in given:
        gaps[truth.rows[k]] = (values - exact)[truth.rows[k]]
    return gaps


def inner_points(mesh: Mesh, degree: int) -> tuple[Points, np.ndarray]:
    """Where a function is asked for its values, and their weights. None is on a facet."""
    rule = gauss_rule(cell_of(mesh), 2 * degree + 3)
    points = Points(mesh, np.arange(len(mesh.cells)), rule.points[:, None])
    return points, rule.weights[:, None] * points.scale


def listed(points: Points) -> np.ndarray:
    """One to a row, a cell after another."""
    return np.array(points.x).transpose(2, 1, 0).reshape(-1, points.mesh.dim)


def in_cells(
    mesh: Mesh,
    degree: int,
    values: np.ndarray,
    given: Sequence[int],
    truth: Truth,
    free: Freedoms,
) -> Level:
    """From values at the `inner_points`. A polynomial through the errors of each cell gives their
    gradient, and their values at its vertices.
    """
    points, weights = inner_points(mesh, degree)
    gaps = _gaps(values, truth(rows := listed(points)), given, truth)
    gaps = free.removed(gaps, rows, weights.T.ravel())
    gaps = gaps.reshape(len(values), *weights.T.shape).transpose(0, 2, 1)
    powers = np.array(list(itertools.product(range(degree + 2), repeat=mesh.dim)))
    powers = powers[powers.sum(axis=1) <= degree + 1] if cell_of(mesh).simplex else powers

    def monomials(reference: np.ndarray, lowered: np.ndarray | int = 0) -> np.ndarray:
        return ((reference[:, None] - 0.4) ** np.maximum(powers - lowered, 0)).prod(axis=2)

    reference = points.reference[:, 0]
    fitted = np.linalg.pinv(monomials(reference)) @ gaps
    along = [(monomials(reference, a) * (powers @ a)) @ fitted for a in np.eye(mesh.dim, dtype=int)]
    slopes = (np.array(along)[:, None] * points.inverse[:, :, None]).sum(axis=0)
    nodal, errors = (
        monomials(geometry_of(mesh).nodes) @ fitted,
        np.zeros_like(truth(mesh.points), gaps.dtype),
    )
    for row, local in zip(errors, nodal):
        np.add.at(row, mesh.cells.T, local)
    errors /= np.maximum(np.bincount(mesh.cells.ravel(), minlength=len(mesh.points)), 1)
    norms = {
        k: {
            "L2": float(np.sqrt((weights * np.abs(gaps[truth.rows[k]]) ** 2).sum())),
            "H1_semi": float(np.sqrt((weights * np.abs(slopes[:, truth.rows[k]]) ** 2).sum())),
            "Linf": float(np.abs(gaps[truth.rows[k]]).max()),
        }
        for k in given
    }
    return Level(
        mesh.points, errors, truth(mesh.points), largest_diameter(mesh), norms, weights.sum()
    )


def scattered(
    points: np.ndarray,
    values: np.ndarray,
    given: Sequence[int],
    truth: Truth,
    free: Freedoms,
) -> Level:
    """With no cells: a point counts half on each side of the box, as in the trapezoidal rule."""
    box, lengths = truth.sizes.box, truth.sizes.lengths
    distinct = np.unique(points, axis=0)
    # In the units of the box, so that the spacing is that of all axes.
    spacing = float(KDTree(distinct / lengths).query(distinct / lengths, 2)[0][:, 1].mean())
    outer = (np.abs(points[:, None] - box) / lengths < _SAME_POINT * spacing).any(axis=1)
    weights, exact = 0.5 ** outer.sum(axis=1), truth(points)
    errors = free.removed(_gaps(values, exact, given, truth), points, weights)
    volume, squares = float(lengths.prod()), np.abs(errors) ** 2 @ weights / weights.sum()
    norms = {
        k: {
            "L2": float(np.sqrt(volume * squares[truth.rows[k]].sum())),
            "Linf": float(np.abs(errors[truth.rows[k]]).max()),
        }
        for k in given
    }
    return Level(points, errors, exact, spacing * float(lengths.max()), norms, volume)
