"""Exact local matrices, for vertices that may be symbols."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp
from numpy.typing import ArrayLike

from weakform.compiler.kernels.method import Degrees
from weakform.compiler.kernels.terms import Entries, form_operators
from weakform.compiler.options import Options, checked_options
from weakform.elements.cells import CELLS, Cell
from weakform.elements.exact import reference_tensor
from weakform.elements.families.lagrange import lagrange
from weakform.errors import WeakformError
from weakform.symbolic.atoms import CELL_SIZE
from weakform.symbolic.calculus import substitute
from weakform.symbolic.form import Form, model_of_form
from weakform.symbolic.intake import as_tensor
from weakform.symbolic.variables import Variables


def element_matrix(
    form: Form, vertices: ArrayLike | sp.MatrixBase, degree: int | Sequence[int] = 1
) -> sp.Matrix:
    """The exact local matrix of a form on one affine cell; for a linear form, a column.

    `vertices` has one row to a vertex, and may hold symbols. On an interval the nodes run from
    the first vertex to the second; elsewhere, vertices come first, then edges, faces and interior.
    """
    model = model_of_form(form)
    variables = model.variables
    corners = _rational(sp.Matrix(as_tensor(vertices)))
    cell = _cell(corners, variables.dim)
    options = checked_options(variables, cell.name, degree)
    for element in (element for element in options.elements if element.value_shape):
        raise WeakformError(f"element_matrix is not supported for {element.name}. Use assemble.")
    size = options.offset(len(options.degrees))
    result = sp.zeros(size if variables.tests else 1, size if variables.unknowns else 1)
    for operator in form_operators(model):
        integral = operator.integral
        if integral.domain.sides > 1:
            raise WeakformError("A single cell has no inner facets, so it takes no dS.")
        if integral.parts:
            raise WeakformError(f"A single cell has no part {integral.parts[0]!r}.")
        for facet in integral.domain.facets(cell):
            _add(result, operator.entries, corners, facet, variables, options)
    if cell.dim == 1 and size:
        order = [
            options.offset(k) + int(node)
            for k, element in enumerate(options.elements)
            for node in element.nodes[:, 0].argsort()
        ]
        result = result.extract(order, order if variables.unknowns else [0])
    return result.applyfunc(sp.factor)


def _rational(value: sp.Basic) -> sp.Basic:
    return value.xreplace({f: sp.Rational(repr(float(f))) for f in value.atoms(sp.Float)})


def _cell(corners: sp.Matrix, dim: int) -> Cell:
    for cell in CELLS.values():
        if corners.shape == (len(cell.corners), dim) and cell.dim == dim:
            spanned = sp.Matrix(cell.vertices) * _jacobian(corners, cell).T
            if (
                not (spanned + sp.ones(corners.rows, 1) * corners[0, :] - corners)
                .expand()
                .is_zero_matrix
            ):
                raise WeakformError(f"The {cell.name} is not affine, so it has no exact matrix.")
            return cell
    raise WeakformError(f"No cell in {dim} dimensions has vertices of the shape {corners.shape}.")


def _jacobian(corners: sp.Matrix, cell: Cell) -> sp.Matrix:
    return sp.Matrix([corners[k, :] - corners[0, :] for k in cell.spanning]).T


def _length(square: sp.Expr) -> sp.Expr:
    """The square root. Symbols of no stated sign count as positive lengths."""
    plain = (s for s in square.free_symbols if s.is_positive is None)
    positive = {s: sp.Dummy(positive=True) for s in plain}
    root = sp.sqrt(sp.factor(square.xreplace(positive)))
    return root.xreplace({dummy: s for s, dummy in positive.items()})


def _add(
    result: sp.Matrix,
    entries: Entries,
    corners: sp.Matrix,
    facet: int | None,
    variables: Variables,
    options: Options,
) -> None:
    cell = options.cell
    jacobian = _jacobian(corners, cell)
    determinant = sp.factor(jacobian.det())
    if determinant == 0:
        raise WeakformError(f"The cell with the vertices {corners.tolist()} has zero size.")
    inverse, scale = jacobian.adjugate() / determinant, _length(determinant**2)
    edges = (a - b for a, b in itertools.combinations(map(corners.row, range(corners.rows)), 2))
    values = {CELL_SIZE: sp.Max(*(_length(edge.dot(edge)) for edge in edges))}
    domain, (origin, axes) = cell, cell.embedding(cell.dim, 0)
    if facet is not None:
        normal = inverse.T * sp.Matrix(cell.normals[facet])
        length = _length(normal.dot(normal))
        values |= dict(zip(variables.normal, normal / length))
        scale *= length
        domain, (origin, axes) = cell.shape(cell.dim - 1), cell.embedding(cell.dim - 1, facet)
    for slots, coefficient in entries.items():
        degrees = Degrees(variables, options)
        degree = degrees(coefficient) if domain.dim else 0
        if degrees.obstacle is not None or degree > 24:
            raise WeakformError(
                f"{degrees.obstacle or coefficient} is not a polynomial of moderate degree, so "
                "the form has no exact matrix."
            )
        written = _rational(variables.restore(coefficient))
        samples = []
        for node in lagrange(domain, degree).lattice:
            xi = sp.Matrix(origin) + sp.Matrix(node @ axes) / max(degree, 1)
            x = corners[0, :].T + jacobian * xi
            samples.append(substitute(written, values | dict(zip(variables.domain.coordinates, x))))
        along = [itertools.product(range(cell.dim), repeat=len(slot.axes)) for slot in slots]
        for chosen in itertools.product(*along):
            chain = sp.Mul(
                *(inverse[a, i] for s, c in zip(slots, chosen) for a, i in zip(c, s.axes))
            )
            key = tuple(
                (options.elements[s.component], tuple(sorted(c))) for s, c in zip(slots, chosen)
            )
            tensor = reference_tensor(cell, degree, key, facet)
            for index in itertools.product(*map(range, tensor.numerators.shape[1:])):
                place = [options.offset(s.component) + i for s, i in zip(slots, index)]
                total = sum(int(tensor.numerators[(k, *index)]) * c for k, c in enumerate(samples))
                result[tuple((*place, 0, 0)[:2])] += scale * chain * total / tensor.denominator
