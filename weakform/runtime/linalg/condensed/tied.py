"""Pᵀ A P, where P sets the followers from the other unknowns."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.runtime.dofs.pattern import DerivedPattern
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.condensed.layer import Layer, Through
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, Solve


class _Additions(NamedTuple):
    pattern: DerivedPattern
    old: np.ndarray
    """Which of its entries the pattern had before."""
    changed: np.ndarray
    added: sparse.csr_array
    """From the old data to what the `changed` entries gain."""
    emptied: np.ndarray
    """The columns of followers in other rows, whose sums would else count them twice."""


class Tied(Layer):
    """The followers stay in the matrix, as fixed unknowns."""

    @cached_property
    def ties(self) -> Ties:
        """A correction is zero where values are given, so it obeys what test functions do."""
        given = self.space.ties
        assert given is not None
        return Ties(given.followers, given.test, given.test)

    @cached_property
    def _additions(self) -> _Additions:
        pattern, ties, size = self.space.pattern, self.ties, self.space.dofmap.size
        leaders, links = np.flatnonzero(~ties.following), ties.test.tocoo()
        places = np.append(leaders, ties.followers[links.row]), np.append(leaders, links.col)
        whole = sparse.csr_array(
            (np.append(np.ones(len(leaders)), links.data), places), (size,) * 2
        )
        following = (
            np.repeat(ties.following, np.diff(pattern.indptr)) | ties.following[pattern.indices]
        )
        sources = np.flatnonzero(following)
        left = whole[np.searchsorted(pattern.indptr, sources, "right") - 1].tocoo()
        right = whole[pattern.indices[sources][left.row]].tocoo()
        rows, columns = left.col[right.row], right.col
        extra = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (size,) * 2)
        union = sparse.csr_array(
            pattern.matrix(np.ones(pattern.count, np.int8)) + 2 * extra.astype(np.int8)
        )
        union.sort_indices()
        old, changed = union.data % 2 == 1, np.flatnonzero(union.data > 1)
        keys = (np.searchsorted(union.indptr, changed, "right") - 1) * size + union.indices[changed]
        targets = (
            np.searchsorted(keys, rows.astype(np.int64) * size + columns),
            sources[left.row][right.row],
        )
        added = sparse.csr_array(
            (left.data[right.row] * right.data, targets), (len(changed), pattern.count)
        )
        derived = DerivedPattern(
            self.space.dofmap, pattern.coupled, union.indptr, union.indices, False
        )
        own = np.repeat(ties.following, np.diff(union.indptr))
        emptied = np.flatnonzero(ties.following[union.indices] & ~own)
        return _Additions(derived, old, changed, added, emptied)

    def smaller(self) -> Discretisation:
        return replace(self.space, pattern=self._additions.pattern, ties=None, folded=self.ties)

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        (pattern, old, changed, added, emptied), ties = self._additions, self.ties
        tied = np.zeros((*data.shape[:-1], pattern.count), dtype=data.dtype)
        for index in np.ndindex(data.shape[:-1]):
            tied[index][old] = data[index]
            tied[index][changed] += added @ data[index]
        tied[..., emptied] = 0

        def way(solve: Solve, right: np.ndarray, _: bool) -> np.ndarray:
            return ties.expanded(solve(ties.condensed(right)))

        held = fixed | np.resize(ties.following, len(fixed))
        return Through(self.inner.prepared(tied, held, hints), way)
