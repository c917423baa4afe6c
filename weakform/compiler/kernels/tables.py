"""The constant arrays of a module. The first axis of each runs over the facets, if any."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from weakform.compiler.code.printers import Code, literal
from weakform.elements.element import Element
from weakform.elements.exact import RationalArray
from weakform.elements.families.lagrange import Lagrange
from weakform.elements.polynomials import Axes


class Tables:
    """Gives each distinct table a name, and holds the source that defines it."""

    def __init__(self) -> None:
        self.sources: dict[str, str] = {}
        self._names: dict[Any, str] = {}

    def _add(self, kind: str, key: Any, source: Callable[[], str]) -> str:
        if (kind, key) not in self._names:
            text = source()
            name = f"{kind}_{1 + sum(known == kind for known, _ in self._names)}"
            self._names[kind, key], self.sources[name] = name, text
        return self._names[kind, key]

    def array(self, kind: str, values: np.ndarray) -> str:
        def source() -> str:
            rows = literal(values.ravel().tolist(), 0, 60)
            return f"np.reshape({rows}, {values.shape})"

        return self._add(kind, (values.shape, values.tobytes()), source)

    def shapes(self, element: Element, points: str, axes: Axes) -> str:
        """Shape functions, or a derivative of them: (facets, points, functions)."""
        assert isinstance(element, Lagrange)
        factors = self.array("FACTORS", element.factors)
        source = f"tabulate({factors}, {points}, {axes})"
        return self._add("SHAPES", source, lambda: source)

    def tensor(self, tensor: RationalArray) -> str:
        numerators = [int(value) for value in tensor.numerators.flat]

        def source() -> str:
            arguments = [Code(literal(numerators, 4)), tensor.denominator, tensor.numerators.shape]
            lines = "".join(f"    {getattr(a, 'text', a)},\n" for a in arguments)
            return f"fractions(\n{lines})"

        key = (tuple(numerators), tensor.denominator, tensor.numerators.shape)
        return self._add("TENSOR", key, source)
