"""Gauss rules of any degree: products on cubes, collapsed products on simplices."""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from weakform.elements.cells import Cell


class Rule(NamedTuple):
    points: np.ndarray
    weights: np.ndarray


@cache
def _line(count: int, power: int) -> Rule:
    """The Gauss rule on (0, 1) for the weight (1 - s) ** power.

    Newton's method in plain arithmetic gives the same bits on every machine, which library
    routines that call LAPACK do not; generated modules must not depend on the machine.
    """
    roots: list[float] = []
    weights = []
    for k in range(count):
        x = round(-math.cos(math.pi * (k + 0.75) / (count + 0.5 + power / 2)), 6)
        for _ in range(30):
            value, slope = _jacobi(count, power, x)
            x -= value / (slope - value * math.fsum(1 / (x - root) for root in roots))
        roots.append(x)
        slope = _jacobi(count, power, x)[1]
        weights.append(1 / ((1 - x) * (1 + x) * slope * slope))
    return Rule((np.array(roots) + 1) / 2, np.array(weights))


def _jacobi(degree: int, a: int, x: float) -> tuple[float, float]:
    """The Jacobi polynomial P_degree^(a, 0) and its derivative at x."""
    before, value = 1.0, ((a + 2) * x + a) / 2
    for n in range(2, degree + 1):
        c = 2 * n + a
        ahead = (c - 1) * (c * (c - 2) * x + a * a) * value - 2 * (n + a - 1) * (n - 1) * c * before
        before, value = value, ahead / (2 * n * (n + a) * (c - 2))
    c = 2 * degree + a
    return value, degree * ((a - c * x) * value + 2 * (degree + a) * before) / (c * (1 - x * x))


@cache
def gauss_rule(cell: Cell, degree: int) -> Rule:
    """A rule that is exact up to `degree` (on a cube, in each variable)."""
    lines = [
        _line(degree // 2 + 1, cell.dim - 1 - axis if cell.simplex else 0)
        for axis in range(cell.dim)
    ]
    points = np.array(list(itertools.product(*(line.points for line in lines))))
    weights = np.prod(list(itertools.product(*(line.weights for line in lines))), axis=1)
    if cell.simplex:
        for axis in range(1, cell.dim):
            points[:, axis] *= 1 - points[:, :axis].sum(axis=1)
    return Rule(points, weights)
