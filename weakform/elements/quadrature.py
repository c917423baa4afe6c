"""The quadrature rules that the generator writes into modules."""

from __future__ import annotations

from functools import cache

import modepy

from weakform.elements.cells import Cell
from weakform.elements.gauss import Rule, gauss_rule

MAX_DEGREE = 40


@cache
def quadrature_rule(cell: Cell, degree: int) -> Rule:
    """The rule with the fewest points that is exact up to `degree`; all points are interior."""
    if cell.simplex and cell.dim > 1:
        try:
            rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), cell.dim)
        except modepy.QuadratureRuleUnavailable:
            pass
        else:
            return Rule((rule.nodes.T + 1) / 2, rule.weights / 2**cell.dim)
    return gauss_rule(cell, degree)
