"""A step of a second-order equation, with the rates eliminated: half the unknowns, and symmetric.

The row of a rate w reads a u + b w = r at each node.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from weakform.runtime.linalg.condensed.layer import Layer, Some, Through
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, Solve


class WithoutRates(Layer):
    @cached_property
    def some(self) -> Some:
        rates = self.space.rates.values()
        return Some(self.space, [k for k in range(len(self.space.dofmap.blocks)) if k not in rates])

    def smaller(self) -> Discretisation:
        return self.some.space

    @cached_property
    def _columns(self) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """For each unknown of second order: its entries in the smaller data, and those of its rate
        in the whole. None if the two differ in pattern.
        """
        some = self.some
        masks = [
            (some.between(some.components, [u])[some.entries], some.between(some.components, [w]))
            for u, w in self.space.rates.items()
        ]
        return masks if all(np.count_nonzero(a) == np.count_nonzero(b) for a, b in masks) else None

    def _factors(self, data: np.ndarray, fixed: np.ndarray) -> tuple[complex, complex] | None:
        """a and b, if the rows of the rates are such, and u and w are held alike."""
        dofmap, pattern, found, fitting = self.space.dofmap, self.space.pattern, [], True
        for u, w in self.space.rates.items():
            own, other = dofmap.blocks[w], dofmap.blocks[u]
            pair = np.zeros((2, dofmap.size), dtype=data.dtype)
            pair[:, own] = [data[pattern.diagonal_of(w, k)] for k in (u, w)]
            rows = data[pattern.indptr[own.start] : pattern.indptr[own.stop]]
            fitting &= np.count_nonzero(rows) == np.count_nonzero(pair)
            fitting &= np.array_equal(fixed[own], fixed[other])
            found.append(dofmap.total(pair)[:, own][:, ~fixed[own]])
        pairs = np.hstack(found)
        firsts = dofmap.comm.gathered([tuple(pair) for pair in pairs.T[:1]])
        fitting = fitting and self._columns is not None and bool(firsts) and any(firsts[0])
        return (
            None
            if dofmap.comm.max(not fitting or np.not_equal(pairs.T, firsts[0]).any())
            else firsts[0]
        )

    def _combined(
        self, data: np.ndarray, free: tuple[complex, complex], lift: tuple[complex, complex]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The smaller matrix and the coupling: the columns of u and w, weighted by each pair."""
        smaller = data[self.some.entries]
        coupling = np.zeros_like(smaller)
        for own, of_rate in self._columns or ():
            pair = smaller[own], data[of_rate]
            smaller[own], coupling[own] = (f * pair[0] + g * pair[1] for f, g in (free, lift))
        return smaller, coupling

    def factorise(
        self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation | None:
        if data.ndim > 1 or (factors := self._factors(data, fixed)) is None:
            return None
        (a, b), some, dofmap = factors, self.some, self.space.dofmap
        # The pair (u, w) is a multiple of `free`, plus r times `lift`.
        free, lift = ((1, -a / b), (0, 1 / b)) if b else ((0, 1), (1 / a, 0))
        smaller, coupling = self._combined(data, free, lift)
        pattern, blocks = some.space.pattern, some.space.dofmap.blocks
        parts = [
            (blocks[some.components.index(u)], dofmap.blocks[u], dofmap.blocks[w])
            for u, w in self.space.rates.items()
        ]
        held = some.taken(fixed)

        def way(solve: Solve, right: np.ndarray, transposed: bool) -> np.ndarray:
            own, known = some.taken(right), np.zeros(len(held), dtype=right.dtype)
            if transposed:
                for here, u, w in parts:
                    own[here] = free[0] * right[u] + free[1] * right[w]
                x = some.put(found := solve(own))
                back = -(pattern.matrix(coupling).T @ found)
                for here, u, w in parts:
                    back[here] += lift[0] * right[u] + lift[1] * right[w]
                back = some.space.dofmap.total(back) * ~held
                for here, _, w in parts:
                    x[w] = back[here]
                return x
            for here, _, w in parts:
                known[here] = right[w]
            known = some.space.dofmap.total(known) * ~held
            x = some.put(found := solve(own - pattern.product(coupling, known)))
            for here, u, w in parts:
                x[u], x[w] = (f * found[here] + g * known[here] for f, g in zip(free, lift))
            return x

        return Through(self.inner.prepared(smaller, held, replace(hints, mass=False)), way)
