"""Global unknowns, whose rows and columns are dense. They never enter the sparse matrix.

It is solved once for the column of each, which leaves a small dense system: the Schur complement.
Without them it may be singular, as when a mean value fixes a level. So whatever no value holds,
a constant or a rigid motion, is pinned and joins the border.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from weakform.errors import SingularSystemError
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.condensed.layer import Layer, Some, Through
from weakform.runtime.linalg.conditioning import SINGULAR
from weakform.runtime.linalg.discretisation import FREE_MOTION, Discretisation
from weakform.runtime.linalg.scales import Scales
from weakform.runtime.linalg.solver import (
    Factorisation,
    MatrixHints,
    Transpose,
    TransposedAnew,
)


class WithBorder(Layer):
    @cached_property
    def some(self) -> Some:
        uniform = self.space.uniform
        return Some(
            self.space, [k for k in range(len(self.space.dofmap.blocks)) if k not in uniform]
        )

    def smaller(self) -> Discretisation:
        return self.some.space

    def _loose(self, fixed: np.ndarray, ties: Ties) -> Iterator[tuple[int, np.ndarray]]:
        """In one copy of the unknowns: each mode that nothing holds, after the one that pins it."""
        space, blocks = self.space, self.space.dofmap.blocks
        held = fixed.copy()
        inner = self.some.space.ties
        if inner is not None:
            held[self.some.unknowns[inner.followers[np.diff(inner.test.indptr) == 0]]] = True
        loose = [k for k in self.some.components if not held[blocks[k]].any()]
        bodies = [list(vector) for vector in space.vectors if {*vector} <= {*loose}]
        for group in (*bodies, *([k] for k in loose if not any(k in body for body in bodies))):
            modes = space.modes(None, group, slice(None)).T
            candidates = np.flatnonzero(modes.any(axis=0) & ~ties.involved)
            if len(candidates) >= len(modes):
                pins = qr(modes[:, candidates], mode="r", pivoting=True)[1][: len(modes)]
                yield from zip(candidates[pins], modes)

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        some, dofmap, ties = self.some, self.space.dofmap, self.space.ties
        assert ties is not None
        held, modes = fixed.copy(), []
        for start in range(0, len(fixed), dofmap.size):
            own = fixed[start:][: dofmap.size]
            firsts = (dofmap.blocks[k].start for k in self.space.uniform)
            units = [(k, 1.0 * (np.arange(dofmap.size) == k)) for k in firsts if not own[k]]
            for pin, mode in (*units, *(() if hints.mass else self._loose(own, ties))):
                held[start + pin] = True
                modes.append(np.pad(mode, (start, len(fixed) - start - dofmap.size)))
        hints = replace(hints, solves=hints.solves + len(modes))
        inner = self.inner.prepared(data[..., some.entries], some.taken(held), hints)
        fields = Through(inner, lambda solve, right, _: some.put(solve(some.taken(right))))
        if not modes:
            return fields
        matrix = Matrix(Scales(dofmap, self.space.pattern), data)
        return _Bordered(
            matrix, [*map(ties.expanded, modes)], [*map(ties.transposed.expanded, modes)], fields
        )


class _Bordered(TransposedAnew):
    """The solution is that of the `fields`, plus a combination of `trials`."""

    def __init__(
        self,
        matrix: Matrix,
        trials: list[np.ndarray],
        tests: list[np.ndarray],
        fields: Factorisation,
        transposed: bool = False,
    ) -> None:
        super().__init__(
            lambda: _Bordered(matrix, tests, trials, Transpose(fields), not transposed)
        )
        self.fields, self.direct, self.method = fields, fields.direct, fields.method
        if slower := fields.fallback:
            self.fallback = lambda: _Bordered(matrix, trials, tests, slower(), transposed)
        sizes = Matrix(matrix.scales, np.abs(matrix.data))

        def product(x: np.ndarray, turned: bool) -> np.ndarray:
            """Zero in a block that only rounding would fill, which saves a solve."""
            found, terms = (
                m.transposed_times(v) if turned != transposed else m.times(v)
                for m, v in ((matrix, x.astype(matrix.data.dtype)), (sizes, np.abs(x)))
            )
            real = matrix.scales.highest(np.abs(found) - FREE_MOTION / 8 * terms) > 0
            return found * matrix.scales.spread(real, len(found))

        self.tests, self.rows = np.array(tests), np.array([product(test, True) for test in tests])
        columns = (product(trial, False) for trial in trials)
        self.responses = np.array(
            [x - fields.solve(c) if c.any() else x + 0 * c for x, c in zip(trials, columns)]
        )
        complement = self.rows @ self.responses.T
        terms = np.abs(self.rows) @ np.abs(self.responses).T
        self.inverse = _inverse(complement, terms)

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = self.fields.solve(right)
        return x + self.inverse @ (self.tests @ right - self.rows @ x) @ self.responses


def _inverse(matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """`terms` are the sums of the magnitudes that went into its entries."""
    rows, columns = np.ones((2, len(matrix)))
    with np.errstate(all="ignore"):
        for _ in range(8):
            rows = 1 / (np.abs(matrix) @ columns)
            columns = 1 / (rows @ np.abs(matrix))
        try:
            inverse = columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows
            if np.abs(np.linalg.eigvals(np.abs(inverse) @ terms)).max() < SINGULAR / 100:
                return inverse
        except np.linalg.LinAlgError:
            pass
    raise SingularSystemError("the equations do not determine the global unknowns, or a level")
