"""A module's ties on one mesh: a condition to each node, solved for the unknowns that follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, facets_of
from weakform.modules.manifest import Formula, Tie
from weakform.pointwise import require_finite
from weakform.runtime.dofs.dofmap import DofMap, boundary_nodes
from weakform.runtime.dofs.normals import Normals, nodal_normals, normal_moments
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.dofs.ties import Ties, pivots_of
from weakform.runtime.equations.sealing import Wall, mixing
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.seams import as_place, check_factors, other_side, partners
from weakform.runtime.linalg.scales import UNDERFLOW

_INDEPENDENT = {True: 1e-9, False: 0.3}
"""The least pivot, by whether a tie is periodic. A direction within 17 degrees of those that are
held already is one of them, as far as the facets of a curved wall can tell.
"""
_VANISHING = 1e-12
_SAME_SIZE = 1e-8
_ACROSS, _ALONG_THE_NORMAL = np.cos(np.radians(25)), 1 - 1e-9
_CONSISTENT = 1e-7


class _WallPoints(Points):
    """Nodes, each with a normal of its own."""

    directions: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.directions[:, None]


def _on_wall(points: Points, directions: np.ndarray) -> Points:
    wall = _WallPoints(points.mesh, points.cells, points.reference)
    wall.x, wall.directions = points.x, directions
    return wall


@dataclass(frozen=True)
class Rows:
    """The conditions of one tie. Arrays have a row to each of its values."""

    tie: Tie
    number: int
    """That of the tie in the manifest."""
    points: Points
    columns: np.ndarray
    factors: np.ndarray
    scales: np.ndarray
    """Each condition is multiplied by its own, so that its factors on fields have length one."""
    wall: Wall | None = None
    """If the conditions are along the normal. Its rows count from the first of them."""


def _without(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    result = sparse.csr_array(matrix, copy=True)
    result.data[columns[result.indices]] = 0
    result.eliminate_zeros()
    return result


class Tying:
    def __init__(self, inputs: Inputs, mesh: Mesh, dofmap: DofMap, fixed: np.ndarray) -> None:
        self.inputs, self.mesh, self.dofmap, manifest = inputs, mesh, dofmap, inputs.manifest
        for tie in manifest.ties:
            comm_of(mesh).refuse(
                f"The {'periodic' if tie.images else 'slip or tied'} condition {tie.text}"
            )
        for k in manifest.uniform:
            comm_of(mesh).refuse(f"The global unknown {manifest.names[k]}")
        self.uniform = dofmap.spread([owner.uniform for owner in manifest.owners])
        self.sliding = np.zeros(dofmap.size, dtype=bool)
        """The unknowns of the nodes that are held along their normal."""
        ordered = sorted(enumerate(manifest.ties), key=lambda pair: not pair[1].images)
        self.rows = [self._rows(tie, number) for number, tie in ordered]
        self._starts = np.cumsum([0, *(len(rows.scales) for rows in self.rows)])
        """Where the conditions of each of `rows` start among all; then their count."""
        self.moves = any(tie.offset and tie.offset.varies for tie in manifest.ties)
        self._offsets: np.ndarray | None = None
        matrix, least, preference = self._matrix()
        self.pivots = pivots_of(_without(matrix, fixed | self.uniform), least, preference)
        self._check_periods(matrix, least, preference)
        self._implied = self._find_implied(matrix, fixed)
        self.ties = self._ties(self._sealed(matrix, fixed), fixed)

    @property
    def _periodic(self) -> list[Rows]:
        """They are the first of `rows`."""
        return [rows for rows in self.rows if rows.tie.images]

    def _contradiction(self, row: int) -> WeakformError:
        k = np.searchsorted(self._starts, row, "right") - 1
        place = as_place(np.array(self.rows[k].points.x)[:, 0, row - self._starts[k]])
        return WeakformError(
            f"The condition {self.rows[k].tie.text} contradicts another periodic one, at {place}. "
            "One condition serves both sides, and jumps must agree at corners."
        )

    def _check_periods(
        self, matrix: sparse.csr_array, least: np.ndarray, preference: np.ndarray
    ) -> None:
        """Conditions between the same two sides must leave the values of one side free."""
        groups: dict[bytes, list[np.ndarray]] = {}
        for rows, start in zip(self._periodic, self._starts):
            nodes = rows.columns - [[self.dofmap.blocks[k].start] for k in rows.tie.components]
            nodes = nodes[[k not in self.inputs.manifest.uniform for k in rows.tie.components]]
            # On an axis of rotation, a node is its own image.
            apart = np.flatnonzero((nodes != nodes[0]).any(axis=0))
            groups.setdefault(np.unique(nodes).tobytes(), []).append(start + apart)
        for chosen in (np.concatenate(group) for group in groups.values() if len(group) > 1):
            part = _without(matrix[chosen], self.uniform)
            found = pivots_of(part, least[chosen], preference).rows
            if 2 * len(found) > len(np.unique(part.indices)):
                raise self._contradiction(chosen[found.max()])

    def _find_implied(
        self, matrix: sparse.csr_array, fixed: np.ndarray
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """The periodic conditions that follow from the kept ones alone, and with which factors."""
        count, pivots = self._starts[len(self._periodic)], self.pivots
        dropped = np.setdiff1d(np.arange(count), pivots.rows)
        factors = sparse.csr_array(matrix[dropped][:, pivots.columns] @ pivots.inverse)
        left = abs(matrix[dropped] - factors @ matrix[pivots.rows])
        alone = left @ (fixed * 1.0) <= _CONSISTENT
        largest = abs(matrix).max(axis=0).toarray().ravel() if len(dropped) else np.ones(len(fixed))
        if (wrong := alone & (left @ (self.uniform / (largest + UNDERFLOW)) > _CONSISTENT)).any():
            raise self._contradiction(dropped[np.argmax(wrong)])
        return dropped[alone], factors[np.flatnonzero(alone)]

    def _sealed(self, matrix: sparse.csr_array, fixed: np.ndarray) -> sparse.csr_array:
        """The kept conditions, solved for the followers."""
        kept, inverse = matrix[self.pivots.rows], self.pivots.inverse
        starts, held = self._starts, fixed.copy()
        walls = [w._replace(rows=w.rows + k) for r, k in zip(self.rows, starts) if (w := r.wall)]
        if not walls:
            return inverse @ kept
        for rows in self._periodic:
            held[rows.columns] = True
        mixed, added = mixing(walls, matrix, self.pivots, held)
        self.pivots = self.pivots._replace(inverse=sparse.csr_array(inverse @ mixed))
        return inverse @ (mixed @ kept + added)

    def _values(self, formula: Formula, points: Points, time: float, what: str) -> np.ndarray:
        values = [np.broadcast_to(v, points.shape) for v in self.inputs.call(formula, points, time)]
        return np.array([require_finite(value, what, points.x)[0] for value in values], dtype=float)

    def _rows(self, tie: Tie, number: int) -> Rows:
        mesh, dofmap, manifest = self.mesh, self.dofmap, self.inputs.manifest
        on_field = np.array([k not in manifest.uniform for k in tie.components])
        fields = np.array(tie.components)[on_field].tolist()
        if len({dofmap.elements[k] for k in fields}) > 1:
            raise WeakformError(f"The unknowns in the condition {tie.text} must have one degree.")
        element = dofmap.elements[fields[0]]
        nodes, normals, wall = boundary_nodes(mesh, element, tie.parts), None, None
        self._check_alone(tie, fields)
        places = [nodes] * len(tie.components)
        if tie.images:
            images = partners(self.inputs, mesh, tie, element)[1]
            places = [nodes if k < 0 else images[k] for k in tie.at]
            check_factors(self.inputs, mesh, tie)
        elif tie.sided or (len(fields) == mesh.dim and len(facets_of(mesh, tie.parts)[0].cells)):
            normals = self._normals(tie, fields, nodes)
            nodes = normals[0] if normals is not None and tie.sided else nodes
            places = [nodes] * len(tie.components)
        points = at_nodes(mesh, element, nodes)
        if normals is not None and tie.sided:
            points = _on_wall(points, normals[1])
        factors = self._values(tie.factors, points, self.inputs.span[0], f"A factor in {tie.text}")
        starts = np.array([dofmap.blocks[k].start for k in tie.components])[:, None]
        columns = starts + np.array(places) * on_field[:, None]
        lengths = np.linalg.norm(factors[on_field], axis=0)
        scales = 1 / np.where(
            lengths > _VANISHING * max(lengths.max(initial=0), tie.sided), lengths, np.inf
        )
        if tie.images:
            self._check_sizes(tie, factors * on_field[:, None] * scales, points)
        elif normals is not None and len(fields) == mesh.dim:
            own = np.arange(len(nodes)) if tie.sided else np.searchsorted(nodes, normals[0])
            directions = (factors * scales)[on_field][:, own]
            cosines = np.abs((directions * normals.directions).sum(axis=0))
            self.sliding[columns[on_field][:, own[cosines > _ACROSS]]] = True
            if tie.sided and mesh.dim > 1 and (cosines > _ALONG_THE_NORMAL).all():
                at, facets = normals.of_facets, facets_of(mesh, tie.parts)[0]
                moments = normal_moments(mesh, element, facets)
                wall = Wall(at, columns[on_field][:, at], directions[:, at], moments)
        return Rows(tie, number, points, columns, factors * scales, scales, wall)

    def _normals(self, tie: Tie, fields: list[int], nodes: np.ndarray) -> Normals | None:
        """Parts that continue one another are one wall, whatever conditions they have."""
        mesh, walls = (
            self.mesh,
            [
                t.parts
                for t in self.inputs.manifest.ties
                if t.sided or t is tie
                if {*t.components} & {*fields}
            ],
        )
        facets, sides = facets_of(
            mesh, () if () in walls else dict.fromkeys(n for parts in walls for n in parts)
        )
        if sides.max(initial=1) > 1 or not len(facets_of(mesh, tie.parts)[0].cells):
            if not tie.sided:
                return None
            raise WeakformError(
                f"The condition {tie.text} needs a normal, which only the facets of the outer "
                "boundary have."
            )
        own, directions, _ = nodal_normals(mesh, self.dofmap.elements[fields[0]], facets)
        # At a corner with another part, this one has only the normal that is nearest to its own.
        near, theirs, places = nodal_normals(
            mesh, self.dofmap.elements[fields[0]], facets_of(mesh, tie.parts)[0]
        )
        order = np.argsort(own, kind="stable")
        first, last = (np.searchsorted(own[order], near, side) for side in ("left", "right"))
        options = order[np.minimum(first + np.arange((last - first).max())[:, None], last - 1)]
        best = (directions[:, options] * theirs[:, None]).sum(axis=0).argmax(axis=0)
        return Normals(near, directions[:, options[best, np.arange(len(near))]], places)

    def _check_alone(self, tie: Tie, fields: list[int]) -> None:
        """A vector may have other conditions beside one along a direction, but not all values."""
        mesh, manifest = self.mesh, self.inputs.manifest
        sides = (
            other_side(self.inputs, mesh, tie) if tie.images else [facets_of(mesh, tie.parts)[0]]
        )
        codes, alone = (
            np.concatenate([side.codes for side in sides]),
            bool(tie.images) or len(fields) == 1,
        )
        taken = np.zeros((len(fields), len(codes)), dtype=bool)
        for c in (c for c in manifest.conditions if c.component in fields and (alone or c.value)):
            taken[fields.index(c.component)] |= np.isin(codes, facets_of(mesh, c.parts)[0].codes)
        if (taken.any(axis=0) if alone else taken.all(axis=0)).any():
            raise WeakformError(
                f"The condition {tie.text} governs facets that have another condition for the "
                f"same unknown{', on one of its two sides' * bool(tie.images)}. Keep one of them."
            )

    def _check_sizes(self, tie: Tie, factors: np.ndarray, points: Points) -> None:
        """Only then do fluxes that balance have the factor that the values have."""
        first = np.array(tie.at) == tie.at[0]
        sizes = [np.linalg.norm(factors[side], axis=0) for side in (first, ~first)]
        if (wrong := np.abs(sizes[0] - sizes[1]) > _SAME_SIZE).any():
            place = as_place(np.array(points.x)[:, 0, np.argmax(wrong)])
            raise WeakformError(
                f"In the condition {tie.text}, the factor must have the modulus one, as -1, "
                f"exp(I*k) or a rotation has; at {place} it has not. Take a growing part out of "
                "the unknown, as in u = exp(a*x) * w."
            )

    def _matrix(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        size, blocks, least = self.dofmap.size, [], [np.zeros(0)]
        nodes = np.concatenate([np.arange(each.size) for each in self.dofmap.numberings])
        preference = 1 + 1e-3 * nodes / size
        for rows in self.rows:
            width, count = rows.columns.shape
            arrays = rows.factors.T.ravel(), rows.columns.T.ravel(), width * np.arange(count + 1)
            blocks.append(sparse.csr_array(arrays, shape=(count, size)))
            least.append(np.full(count, _INDEPENDENT[bool(rows.tie.images)]))
        matrix = sparse.csr_array(sparse.vstack([sparse.csr_array((0, size)), *blocks]))
        matrix.sum_duplicates()
        return matrix, np.concatenate(least), preference

    def _ties(self, conditions: sparse.csr_array, fixed: np.ndarray) -> Ties:
        dofmap, manifest, solved = self.dofmap, self.inputs.manifest, self.pivots.columns

        trial = _without(-conditions, np.bincount(solved, minlength=dofmap.size) > 0)
        test = _without(trial, fixed | self.uniform) + self._reactions()
        blocks = [dofmap.blocks[k] for k in manifest.uniform]
        others = np.concatenate([solved[:0], *(np.arange(b.start + 1, b.stop) for b in blocks)])
        firsts = dofmap.spread([block.start for block in dofmap.blocks])[others]
        equal = sparse.csr_array(
            (np.ones(len(others)), firsts, np.arange(len(others) + 1)), (len(others), dofmap.size)
        )
        return Ties(
            np.concatenate([solved, others]),
            *(sparse.csr_array(sparse.vstack([m, equal])) for m in (trial, test)),
        )

    def _reactions(self) -> sparse.csr_array:
        """The weights with which the equations of followers enter those of global unknowns."""
        dofmap, solved, names = self.dofmap, self.pivots.columns, self.inputs.manifest.names
        rows, result = np.full(dofmap.size, -1), sparse.csr_array((len(solved), dofmap.size))
        rows[solved] = np.arange(len(solved))
        for reaction in self.inputs.manifest.reactions:
            for entry, (total, k) in enumerate(reaction.pairs):
                nodes = boundary_nodes(self.mesh, dofmap.elements[k], reaction.parts)
                points, own = (
                    at_nodes(self.mesh, dofmap.elements[k], nodes),
                    rows[dofmap.blocks[k]][nodes],
                )
                if (own < 0).any():
                    raise WeakformError(
                        f"Where {names[k]} follows a global unknown, it also has a value, at "
                        f"{as_place(np.array(points.x)[:, 0, np.argmin(own)])}. The flux that the "
                        f"equation of {names[total]} asks for may be infinite there. Keep the two "
                        "parts of the boundary apart."
                    )
                if self.mesh.dim == 1:
                    points = _on_wall(points, np.sign(points.x[0] - points.nodes[0].mean(axis=0)))
                weights = self._values(reaction.weights, points, 0.0, "A weight of a flux")[entry]
                places = own, np.full(len(own), dofmap.blocks[total].start)
                result = result + sparse.csr_array((weights, places), shape=result.shape)
        return result

    def offsets(self, time: float) -> np.ndarray:
        """What the followers are while all other unknowns are zero."""
        if self._offsets is None or self.moves:
            each = [
                rows.scales
                * (
                    self._values(given.function, rows.points, time, rows.tie.text)[0]
                    if (given := rows.tie.offset)
                    else 0
                )
                for rows in self.rows
            ]
            added, (implied, factors) = np.concatenate([np.zeros(0), *each]), self._implied
            gaps = np.abs(added[implied] - factors @ added[self.pivots.rows])
            if (gaps > _CONSISTENT * np.abs(added).max(initial=0)).any():
                raise self._contradiction(implied[np.argmax(gaps)])
            solved = -self.pivots.inverse @ added[self.pivots.rows]
            self._offsets = np.pad(solved, (0, len(self.ties.followers) - len(solved)))
        return self._offsets

    def multipliers(self, forces: np.ndarray) -> list[np.ndarray]:
        """For each of `rows`: how much of its conditions balances those on the followers."""
        found = np.zeros(self._starts[-1])
        found[self.pivots.rows] = self.pivots.inverse.T @ forces[self.pivots.columns]
        return [
            part * rows.scales for part, rows in zip(np.split(found, self._starts[1:]), self.rows)
        ]
