"""Finding the cell and the reference coordinates of many points at once."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from weakform.elements.families.lagrange import Lagrange
from weakform.elements.geometry import blocks, combine, diameters, invert, jacobian
from weakform.memo import per_object
from weakform.mesh.topology import Topology

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

_TOLERANCE = 1e-10
"""How far outside a cell a point may lie, in reference coordinates, beside rounding."""
_ROUNDING = 16 * float(np.finfo(float).eps)
_LEAF = 4
_CONVERGED = 1e-13
"""The step, in reference coordinates, at which Newton's method stops."""
_BEYOND = 0.25
"""How far beyond its cell a polynomial is continued, in reference coordinates."""
_BULGE = 0.3
"""How far a curved cell may reach out of the box of its nodes, relative to that box."""


class Locator:
    """A balanced tree of bounding boxes, searched level by level for all points together."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, geometry: Lagrange) -> None:
        self.points, self.cells, self.geometry = points, cells, geometry

    def find(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (n, dim): a cell that holds each (-1 if none does), and where in it."""
        cells, reference = np.full(len(x), -1), np.zeros(x.shape)
        for block in blocks(len(x), 20_000):
            asked, candidates = self._candidates(x[block])
            asked += block.start
            xi, outside = self._pull_back(x[asked], candidates)
            inside = np.flatnonzero(outside <= 0)
            # Of several cells, the last written is the one that the point is deepest in.
            inside = inside[np.argsort(-outside[inside], kind="stable")]
            cells[asked[inside]], reference[asked[inside]] = candidates[inside], xi[inside]
        return cells, reference

    def nearest(self, x: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """As `find`, for points outside the mesh by at most `reach` times the size of a cell."""
        count = min(12, len(self.cells))
        near = self._centres.query(x, count)[1].reshape(len(x), count)
        corners = self.points[self.cells[near.ravel(), : len(self.geometry.cell.corners)]]
        xi = self._pull_back(np.repeat(x, count, axis=0), near.ravel())[0]
        xi = np.nan_to_num(xi)
        inside = np.clip(xi, 0, 1)
        if self.geometry.cell.simplex:
            inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
        nodes = self.points.T[:, self.cells[near.ravel()].T]
        foot = combine(self.geometry, nodes, inside[None], ())[:, 0].T
        gaps = np.linalg.norm(foot - np.repeat(x, count, axis=0), axis=1)
        best = np.arange(len(x)) * count + gaps.reshape(near.shape).argmin(axis=1)
        close = gaps[best] <= reach * diameters(corners[best].T)
        mild = self.geometry.cell.distance_outside(xi[best]) < _BEYOND
        return np.where(close, near.ravel()[best], -1), np.where(
            mild[:, None], xi[best], inside[best]
        )

    @cached_property
    def _centres(self) -> cKDTree:
        from scipy.spatial import cKDTree

        return cKDTree(self.points[self.cells].mean(axis=1))

    @cached_property
    def _boxes(self) -> np.ndarray:
        """(low, -high) of each cell, so that one comparison and one minimum serve both sides."""
        boxes = np.empty((len(self.cells), 2, self.points.shape[1]))
        for block in blocks(len(self.cells), 50_000):
            nodes = self.points[self.cells[block].T]
            low, high = nodes.min(axis=0), nodes.max(axis=0)
            bulge = _BULGE if self.geometry.degree > 1 else 10 * _TOLERANCE
            margin = bulge * (high - low) + 4 * _ROUNDING * np.maximum(-low, high)
            boxes[block, 0], boxes[block, 1] = low - margin, -high - margin
        return boxes.reshape(len(boxes), -1)

    @cached_property
    def _tree(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The boxes of each level, the range of each leaf, and the cells in the tree's order."""
        from scipy.spatial import cKDTree

        boxes, dim = self._boxes, self.points.shape[1]
        order = cKDTree(boxes[:, :dim] - boxes[:, dim:], _LEAF, compact_nodes=False).indices
        bounds = np.array([0, len(boxes)])
        while np.diff(bounds).max() > _LEAF:
            middles = (bounds[:-1] + bounds[1:]) // 2
            bounds = np.append(np.column_stack([bounds[:-1], middles]).ravel(), len(boxes))
        levels = [np.minimum.reduceat(boxes[order], bounds[:-1])]
        while len(levels[0]) > 1:
            levels.insert(0, np.minimum(levels[0][::2], levels[0][1::2]))
        return levels, bounds, order

    def _candidates(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a point and a cell whose box holds it."""
        if x.shape[1] == 1:
            order, starts = self._line
            after = np.searchsorted(starts, x[:, 0], side="right")
            neighbours = order[np.clip([after - 2, after - 1], 0, len(order) - 1)]
            return np.tile(np.arange(len(x)), 2), neighbours.ravel()
        levels, bounds, order = self._tree
        signed = np.hstack([x, -x])

        def holding(boxes: np.ndarray, asked: np.ndarray, which: np.ndarray) -> np.ndarray:
            within = boxes.take(which, axis=0) <= signed.take(asked, axis=0)
            return np.flatnonzero(np.logical_and.reduce(list(within.T)))

        asked, nodes = np.arange(len(x)), np.zeros(len(x), dtype=int)
        for boxes in levels[1:]:
            asked, nodes = np.repeat(asked, 2), np.repeat(2 * nodes, 2)
            nodes[1::2] += 1
            keep = holding(boxes, asked, nodes)
            asked, nodes = asked[keep], nodes[keep]
        places = bounds[nodes, None] + np.arange(_LEAF)
        rows, columns = np.nonzero(places < bounds[nodes + 1, None])
        asked, cells = asked[rows], order[places[rows, columns]]
        keep = holding(self._boxes, asked, cells)
        return asked[keep], cells[keep]

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self._boxes[:, 0])
        return order, self._boxes[order, 0]

    def _pull_back(self, x: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reference coordinates, and how far outside the cell they are, less the tolerance."""
        cell = self.geometry.cell
        nodes = self.points.T[:, self.cells[cells].T]
        target, offsets = x.T - nodes[:, 0], nodes - nodes[:, :1]
        affine = cell.simplex and self.geometry.degree == 1
        xi = np.tile(0 * cell.centre if affine else cell.centre, (len(x), 1))
        with np.errstate(all="ignore"):
            for _ in range(1 if affine else 25):
                inverse = invert(jacobian(self.geometry, offsets, xi[None]))[0][:, :, 0]
                reached = 0 if affine else combine(self.geometry, offsets, xi[None], ())[:, 0]
                step = (inverse * (target - reached)).sum(axis=1).T
                xi = xi + step if affine else (xi + np.nan_to_num(step)).clip(-_BEYOND, 1 + _BEYOND)
                missed = 0.0 if affine else np.abs(step).max(axis=1, initial=0)
                if not np.any((missed > _CONVERGED) & (cell.distance_outside(xi) < _BEYOND)):
                    break
            if affine and cell.dim > 1:
                # The inverse of a thin cell's Jacobian is inexact; one correction mends that.
                left = target - (offsets[:, 1:] * xi.T).sum(axis=1)
                xi = xi + (inverse * left).sum(axis=1).T
            slack = _TOLERANCE + _ROUNDING * (np.abs(inverse) * np.abs(nodes).max(axis=1)).sum(
                axis=(0, 1)
            )
            outside = cell.distance_outside(xi) - np.minimum(slack, 0.1)
            return xi, np.where(missed > slack, 1.0, outside)


@per_object
def locator(topology: Topology) -> Locator:
    return Locator(topology.points, topology.cells, topology.geometry)
