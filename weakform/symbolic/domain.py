"""Vector calculus and measures for a set of coordinates."""

from __future__ import annotations

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.elements.domains import Cells, Facets, InnerFacets
from weakform.elements.element import Shared
from weakform.elements.families.vectors import exterior_derivative
from weakform.errors import WeakformError
from weakform.symbolic.atoms import (
    CELL_SIZE,
    EXPLICIT,
    Average,
    Div,
    Jump,
    Marker,
    Measure,
    Normal,
    real_diff,
)
from weakform.symbolic.intake import Tensor, TensorLike, as_tensor
from weakform.symbolic.smoothness import jump, may_jump, rough_parts


class Domain:
    """Differential operators and measures in the given coordinates."""

    def __init__(self, *coordinates: sp.Symbol) -> None:
        plain = all(isinstance(x, sp.Symbol) and not isinstance(x, Marker) for x in coordinates)
        if not plain or not 1 <= len(coordinates) == len({x.name for x in coordinates}) <= 3:
            raise WeakformError(
                "A domain has one to three coordinates, each a different symbol, not "
                f"{coordinates}."
            )
        self.coordinates = coordinates

    def __repr__(self) -> str:
        return f"Domain({', '.join(map(str, self.coordinates))})"

    @property
    def dx(self) -> Measure:
        """Integration over all cells; `dx(region)` over some of them."""
        return Measure.over(Cells(), self.coordinates)

    @property
    def ds(self) -> Measure:
        """Integration over the outer boundary; `ds(name)` over a named part."""
        return Measure.over(Facets(), self.coordinates)

    @property
    def dS(self) -> Measure:
        """Integration over the facets between two cells; `dS(name)` over a named part."""
        return Measure.over(InnerFacets(), self.coordinates)

    @property
    def normal(self) -> sp.Matrix:
        """The unit normal, as a column: outward, or from the first cell to the second."""
        return sp.Matrix([Normal.along(x) for x in self.coordinates])

    @property
    def h(self) -> sp.Symbol:
        """The size of the cell: the largest distance between two of its vertices.

        With `dS` and outside `jump` and `average`, it is the mean of that of the two cells.
        """
        return CELL_SIZE

    def grad(self, e: TensorLike) -> sp.Matrix:
        """The gradient as a column; for a vector, the Jacobian, with one row to a component."""
        e = as_tensor(e)
        if not isinstance(e, sp.MatrixBase):
            return sp.Matrix([_partial(e, x) for x in self.coordinates])
        if 1 not in e.shape:
            raise WeakformError(
                f"grad takes a scalar or a vector, not a matrix of shape {e.shape}."
            )
        return sp.Matrix([[_partial(entry, x) for x in self.coordinates] for entry in e])

    def div(self, e: TensorLike) -> Tensor:
        """The divergence of a vector, or of each row of a matrix. The flux stays as written."""
        e, dim = as_tensor(e), len(self.coordinates)
        e = e if isinstance(e, sp.MatrixBase) else sp.Matrix([e])
        if e.shape in ((dim, 1), (1, dim)):
            return Div(list(e), self.coordinates)
        if e.cols != dim:
            raise WeakformError(
                f"div in {self} takes a vector of {dim} entries or a matrix of {dim} columns, "
                f"not {e.tolist()}."
            )
        return sp.Matrix([Div(row, self.coordinates) for row in e.tolist()])

    def curl(self, e: TensorLike) -> Tensor:
        """In 3D a vector. In 2D, a scalar for a vector, and (∂e/∂y, -∂e/∂x) for a scalar."""
        e, dim = as_tensor(e), len(self.coordinates)
        entries = list(e) if isinstance(e, sp.MatrixBase) else [e]
        column = not isinstance(e, sp.MatrixBase) or 1 in e.shape
        if not column or (dim, len(entries)) not in ((3, 3), (2, 2), (2, 1)):
            raise WeakformError(
                f"curl takes a vector in 3D, and a vector or a scalar in 2D; not {e} in {self}."
            )
        signs = exterior_derivative(Shared.TANGENT, dim)
        signs = signs if len(entries) > 1 else -signs.swapaxes(0, 1)
        rows = (sp.Matrix([entries]) * sp.Matrix(each.tolist()) for each in signs)
        # As in div, a flux stays as it was written.
        flux = any(f.has(AppliedUndef) and not isinstance(f, AppliedUndef) for f in entries)
        found = [
            Div(row, self.coordinates) if flux else sp.Add(*map(_partial, row, self.coordinates))
            for row in rows
        ]
        return sp.Matrix(found) if len(found) > 1 else found[0]

    def jump(self, e: TensorLike) -> Tensor:
        """On an inner facet, the value in the first cell less that in the second."""
        e = as_tensor(e)
        return sp.Matrix(e).applyfunc(Jump) if isinstance(e, sp.MatrixBase) else Jump(e)

    def average(self, e: TensorLike) -> Tensor:
        """On an inner facet, the mean of the values in its two cells."""
        e = as_tensor(e)
        return sp.Matrix(e).applyfunc(Average) if isinstance(e, sp.MatrixBase) else Average(e)

    def laplacian(self, e: TensorLike) -> Tensor:
        """`div(grad(e))`, of a scalar or of each component of a vector."""
        e = as_tensor(e)
        if isinstance(e, sp.MatrixBase):
            return sp.Matrix(e).applyfunc(self.laplacian)
        return self.div(self.grad(e))

    def dn(self, e: TensorLike) -> Tensor:
        """The derivative along the outward normal, of a scalar or of each component."""
        e = as_tensor(e)
        if isinstance(e, sp.MatrixBase):
            return self.grad(e) * self.normal
        return inner(self.grad(e), self.normal)


def _partial(e: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative, left unevaluated where SymPy would lose a jump or take a value as complex."""
    rough = rough_parts(e, [x])
    jumps = rough and (jump(e, [x]) is not None or may_jump(e, [x]))
    if jumps or any(part.has(AppliedUndef) for part in rough):
        return sp.Derivative(e, x)
    return real_diff(e, x)


def inner(a: TensorLike, b: TensorLike) -> sp.Expr:
    """The full contraction of two scalars, vectors or matrices of the same shape."""
    first, second = (
        t if isinstance(t, sp.MatrixBase) else sp.Matrix([t]) for t in (as_tensor(a), as_tensor(b))
    )
    vectors = 1 in first.shape and first.shape == second.shape[::-1]
    if first.shape != second.shape and not vectors:
        raise WeakformError(f"inner needs equal shapes, not {first.shape} and {second.shape}.")
    return sp.Add(*(p * q for p, q in zip(first, second)))


def explicit(term: TensorLike) -> Tensor:
    """Mark a term of an equation, so that `Theta` takes it from the old time level."""
    return EXPLICIT * as_tensor(term)
