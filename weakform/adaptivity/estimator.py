"""The residual error estimator, generated from a problem's own strong form."""

from __future__ import annotations

import numpy as np
import sympy as sp

from weakform.compiler.expressions import compiled
from weakform.elements.families.lagrange import lagrange
from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import blocks
from weakform.mesh.mesh import cell_of, facets_of, sweep_of, topology_of
from weakform.mesh.topology import number_entities
from weakform.results.record import Frame
from weakform.runtime.dofs.points import Points, in_blocks, quadrature
from weakform.runtime.equations.system import System
from weakform.runtime.fields.solution import Solution, instant_of
from weakform.runtime.solving.origin import origin_for
from weakform.symbolic.atoms import CELL_SIZE, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import derivative
from weakform.symbolic.model import Model
from weakform.symbolic.transport import transport
from weakform.symbolic.weak import strong_residual

_CALIBRATION = 1 / 25
"""Brings the square of the estimate close to that of the error, for Poisson's equation."""
_LEAST_SIZE = 1e-8
"""Relative to the mean. The residual is divided by the size, which may vanish on a cell."""
_WEIGHT_OF_A_VALUE = 10
"""A gap in a boundary value counts as a flux of this many times gap * k * p / h."""


class Estimator:
    """eta² = sum of (h / p)² |R|² / k on cells and (h / p) |jump of the flux|² / k on facets.

    k is the local size of the coefficients. Dividing by its mean gives the units of the H1 error.
    """

    def __init__(self, model: Model) -> None:
        variables, equation = model.variables, model.equations[0]
        test, unknown = (variables.jet(Slot(flag, 0)) for flag in (True, False))
        _, velocity, diffusion = transport(equation, 0, variables)
        sizes = [
            sp.sqrt(sum(entry**2 for entry in diffusion) / variables.dim),
            CELL_SIZE * sp.sqrt(sum(entry**2 for entry in velocity)),
            CELL_SIZE**2 * derivative(equation.rest, unknown),
        ]
        self.sizes = compiled(variables, sizes)
        self.residual = compiled(variables, [strong_residual(equation, variables)])
        self.flux = compiled(variables, [normal_flux(equation, variables)])
        self.on_boundary = [
            (integral.parts, compiled(variables, [derivative(integral.integrand, test)]))
            for integral in model.integrals
            if integral.domain.on_facets
        ]

    def __call__(self, solution: Solution) -> tuple[float, np.ndarray]:
        """The estimate, and its square on each cell."""
        instant = instant_of(solution)
        squares = self._squares(
            origin_for(instant, "adapt").system(instant.frame.mesh), instant.frame
        )
        return float(np.sqrt(squares.sum())), squares

    def trusted(self, tol: float) -> bool:
        return True

    def error(self, solution: Solution, exact: object) -> float:
        return solution.error(exact, "H1_semi")

    def _squares(self, system: System, frame: Frame) -> np.ndarray:
        mesh, degree, state = system.mesh, system.dofmap.elements[0].degree, frame.state
        size, volume, squares = np.zeros((3, len(mesh.cells)))
        for points in in_blocks(mesh, cell_of(mesh).centre[None]):
            values = np.broadcast_arrays(
                *system.inputs.call(self.sizes, points, 0.0, state), points.x[0]
            )
            size[points.cells] = np.nan_to_num(np.abs(values[:-1])).max(axis=0)[0]
            volume[points.cells] = points.scale[0]
        mean = (size @ volume) / volume.sum() or 1.0
        size = np.maximum(size, _LEAST_SIZE * mean)
        for points, weights in quadrature(mesh, 2 * degree + 2):
            (residual,) = system.inputs.call(self.residual, points, 0.0, state)
            squares[points.cells] = (points.h / degree) ** 2 * (weights * residual**2).sum(axis=0)
        squares = (squares / size + self._facets(system, state, size)) * _CALIBRATION / mean
        if frame.contact is not None:
            # Where the obstacle carries the solution, the residual is its force, not an error.
            squares[frame.contact[system.dofmap.dofs[sweep_of(mesh).rows]].all(axis=1)] = 0
        return squares

    def _facets(self, system: System, state: np.ndarray, size: np.ndarray) -> np.ndarray:
        mesh, element, call = system.mesh, system.dofmap.elements[0], system.inputs.call
        degree = element.degree
        cell, shape = cell_of(mesh), cell_of(mesh).shape(mesh.dim - 1)
        rule = gauss_rule(shape, 2 * degree + 2)
        barycentric = lagrange(shape, 1).tabulate(rule.points) if shape.dim else np.ones((1, 1))
        numbers, count = number_entities(topology_of(mesh).corners, cell.facets)

        def on(cells: np.ndarray, local: np.ndarray) -> Points:
            """Ordered by global vertex, so that both sides agree; and just inside the cell."""
            vertices = np.array(cell.facets)[local]
            order = np.argsort(mesh.cells[cells[:, None], vertices], axis=1)
            corners = cell.vertices[np.take_along_axis(vertices, order, axis=1)]
            reference = np.einsum("qv,cvd->qcd", barycentric, corners)
            depth = Points(mesh, cells, cell.centre[None, None]).least_depth[:, None]
            return Points(mesh, cells, reference + depth * (cell.centre - reference), local)

        jumps, weights = np.zeros((2, count, len(rule.weights)))
        largest, h = np.zeros(count), np.zeros(len(mesh.cells))
        for block in blocks(numbers.size, 20_000):
            cells, local = np.divmod(np.arange(block.start, block.stop), numbers.shape[1])
            points, facet_numbers = on(cells, local), numbers[cells, local]
            np.add.at(
                jumps,
                facet_numbers,
                np.broadcast_to(call(self.flux, points, 0.0, state)[0], points.shape).T,
            )
            np.maximum.at(largest, facet_numbers, size[cells])
            weights[facet_numbers], h[cells] = (rule.weights[:, None] * points.scale).T, points.h
        for parts, formula in self.on_boundary:
            found, _ = facets_of(mesh, parts)
            points = on(*found)
            jumps[numbers[found]] += np.broadcast_to(
                call(formula, points, 0.0, state)[0], points.shape
            ).T
        for condition in system.manifest.conditions:
            found, _ = facets_of(mesh, condition.parts)
            if condition.value is not None and len(found.cells):
                # In place of the flux: how much of the boundary value the elements miss.
                points = on(*found)
                gap = call(condition.value.function, points)[0] - points.evaluate(element, state)
                slope = _WEIGHT_OF_A_VALUE * gap * degree / points.h
                jumps[numbers[found]] = (slope * size[found.cells]).T
        shared = (weights * jumps**2).sum(axis=1) / largest / np.bincount(numbers.ravel())
        return h / degree * shared[numbers].sum(axis=1)
