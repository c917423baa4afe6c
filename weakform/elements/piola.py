"""How vectors are carried from the reference cell. It takes symbols and arrays alike.

With K the inverse of the Jacobian J, a vector of H(curl) is Kᵀ ŵ, and one of H(div) is J ŵ / det J,
which is adj(K) ŵ. The determinant keeps its sign, so moments do not depend on the geometry.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any

from weakform.elements.element import Element, Shared
from weakform.elements.families.vectors import DERIVED
from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError

Number = Any
"""An expression or an array."""


class Piola:
    """`inverse(a, i)` is ∂ξ_a/∂x_i. `keep` may give a name to a value that is used again."""

    def __init__(
        self,
        dim: int,
        inverse: Callable[[int, int], Number],
        keep: Callable[[str, Number], Number] = lambda _, value: value,
    ) -> None:
        self.dim, self.inverse, self.keep = dim, inverse, keep

    def adjugate(self, i: int, a: int) -> Number:
        k = self.inverse
        if self.dim < 3:
            return 1 if self.dim == 1 else k(1 - a, 1 - i) * (1 if a == i else -1)
        b, c, j, m = (a + 1) % 3, (a + 2) % 3, (i + 1) % 3, (i + 2) % 3
        return self.keep(f"A{i}{a}", k(b, j) * k(c, m) - k(b, m) * k(c, j))

    @property
    def determinant(self) -> Number:
        """That of K."""
        products = (self.inverse(0, i) * self.adjugate(i, 0) for i in range(self.dim))
        return self.keep("det_K", sum(products))

    def weights(
        self, element: Element, axes: Axes, bends: Callable[[Axes], Mapping[Axes, Number]] | None
    ) -> dict[Axes, Number]:
        """An entry, or a derivative of it, as a combination of those on the reference cell.

        Where cells are not affine, `bends` is the chain rule of a scalar.
        """
        (i, *along), dims = axes, range(self.dim)
        covariant = element.shared is Shared.TANGENT
        if len(along) + (i >= DERIVED) > 1:
            raise WeakformError(f"{element.name} has first derivatives only.")
        if i >= DERIVED and covariant and self.dim == 3:
            return {(DERIVED + a,): self.adjugate(i - DERIVED, a) for a in dims}
        if i >= DERIVED:
            return {(DERIVED,): self.determinant}
        values = [self.inverse(a, i) if covariant else self.adjugate(i, a) for a in dims]
        if not along:
            return {(a,): values[a] for a in dims}
        (j,), pairs = along, list(itertools.product(dims, dims))
        found: dict[Axes, Number] = {(a, b): values[a] * self.inverse(b, j) for a, b in pairs}
        if bends is None:
            return found
        slopes = [bends((min(m, j), max(m, j))) for m in dims]
        if covariant:
            return found | {(a,): slopes[i][a,] for a in dims}
        adjugate = self.adjugate
        for a in dims:
            terms = (
                slopes[m][b,] * (adjugate(m, b) * values[a] - values[b] * adjugate(m, a))
                for b, m in pairs
            )
            found[a,] = sum(terms) / self.determinant
        return found
