"""Finite element spaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from weakform.elements.lagrange import checked_degree
from weakform.mesh.mesh import Mesh, require_mesh
from weakform.pointwise import Names, by_name, meanings_in
from weakform.runtime.dofs.gram import gram
from weakform.runtime.dofs.layout import layout_of, points_of
from weakform.runtime.dofs.moments import moments
from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.fields.field import Field, pointwise
from weakform.runtime.inputs.coordinate_names import check_meanings, lambda_advice
from weakform.runtime.linalg.algebra import Use
from weakform.runtime.linalg.selection import algebra_for


class Space:
    """Continuous Lagrange elements of one degree. Vertices come first, in the mesh's order."""

    def __init__(self, mesh: Mesh, degree: int = 1) -> None:
        self.mesh = require_mesh(mesh)
        self.degree = checked_degree(mesh._cell, degree)
        self._coordinates: Names = ()
        """Those of the problem, if this is the space of its solution."""

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.mesh._numbering(self.degree).size

    @property
    def points(self) -> np.ndarray:
        """The node of each unknown, one to a row."""
        return points_of(self.mesh, self.degree)

    def interpolate(self, f: Any, parameters: Mapping[Any, float] | None = None) -> Field:
        """The field that equals `f` at the nodes.

        `f` is a number, an expression in x, y and z, a callable, a dict of those by region, or a
        field on any mesh that covers this one; or a list of them, for a vector.
        """
        nodes = at_nodes(self.mesh, self.degree)
        return self._field(f, parameters, lambda function: function(nodes)[0])

    def project(self, f: Any, parameters: Mapping[Any, float] | None = None) -> Field:
        """The field that is closest to `f` in the L2 norm. `f` is as for `interpolate`."""
        layout = layout_of(self.mesh, (self.degree,))
        solve = algebra_for(self.mesh, layout).factorise(
            gram(self.mesh, layout), np.zeros(self.size, dtype=bool), Use(regular=True, mass=True)
        )
        return self._field(f, parameters, lambda g: solve(moments(self.mesh, self.degree, g)))

    def _field(self, f: Any, parameters: Any, values: Callable[[Any], np.ndarray]) -> Field:
        constants = by_name(parameters)
        if isinstance(f, list | tuple):
            f = [entry._taken_at(constants) if isinstance(entry, Field) else entry for entry in f]
        elif isinstance(f, Field):
            f = f._taken_at(constants)
        functions, vector = pointwise(f, [None] * self.mesh.dim, constants, "The function")
        rows = np.array([values(function) for function in functions])
        nodal = rows if vector else rows[0]
        if isinstance(f, Field):
            return f._sibling(self, nodal, f.name)
        field, names = Field(self, nodal), self._coordinates
        field._meanings = meanings_in(f, self.mesh.dim, constants)
        advice = lambda_advice(names, "expression")
        check_meanings(field._meanings, names, "In an expression that a space is given", advice)
        return field

    def __repr__(self) -> str:
        return f"Space of degree {self.degree} with {self.size} unknowns on {self.mesh.cell} cells"
