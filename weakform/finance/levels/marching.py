"""Solving a leg on a grid, from maturity back to today, with the terms of its generated module."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from weakform.errors import NotFiniteError
from weakform.finance.levels.resolution import Resolution
from weakform.finance.problems.legs import Leg
from weakform.native import blas
from weakform.runtime.grids.grid import Grid
from weakform.runtime.grids.krylov import leap
from weakform.runtime.grids.obstacles import ExactContact, SplitContact
from weakform.runtime.grids.operators import Operators
from weakform.runtime.grids.radau import RadauSteps


class Course(NamedTuple):
    grid: Grid
    state: np.ndarray
    """Today's."""
    contacts: np.ndarray
    """After each step, the nodes at which the value is the payoff; empty with no early exercise."""


def marched(leg: Leg, chosen: Resolution, given: dict[str, Any], slack: float) -> Course:
    """`slack` is the error that an iteration may leave, over the size of the payoff."""
    grid, equation = Grid(chosen.lines, chosen.degree), leg.equation
    plane = len(grid.axes) == 2
    manifest = equation.manifest("quadrilateral" if plane else "interval", chosen.degree)
    operators, contacts = Operators(manifest, grid, given, -1.0), np.zeros((0, grid.size), bool)
    with np.errstate(all="ignore"), blas.one_thread() if plane else nullcontext():
        state = _initial(leg, operators)
        if equation.american:
            obstacle = _obstacle(operators)
            steps = (
                SplitContact(operators, obstacle)
                if plane
                else ExactContact(operators, obstacle, slack / len(chosen.times))
            )
            state, contacts = steps(state, chosen.times)
        else:
            span = chosen.times[0] - chosen.times[-1]
            found = leap(operators, state, span, slack * leg.size) if plane else None
            radau = RadauSteps(operators, chosen.stages, slack / len(chosen.times))
            state = radau(state, chosen.times) if found is None else found
    if not np.isfinite(state).all():
        raise NotFiniteError(
            "The value overflows: a rate, a volatility or the payoff is too large."
        )
    return Course(grid, state, contacts)


def _initial(leg: Leg, operators: Operators) -> np.ndarray:
    """Projection keeps the moments of a payoff that has kinks, or is smooth but steep."""
    grid, start = operators.grid, operators.manifest.components[0].initial
    assert start is not None
    first, last = grid.axes[0], grid.axes[-1]

    def payoff(*x: np.ndarray) -> np.ndarray:
        return operators.call(start.function, x)[0] + np.zeros(np.broadcast(*x).shape)

    if leg.assets == 1:
        return first.projected(payoff, leg.kinks).repeat(grid.size // first.size)
    return first.projected(
        lambda x: last.projected(lambda y: payoff(x, y[:, None])).T,
    ).ravel()


def _obstacle(operators: Operators) -> np.ndarray:
    """Nobody exercises for nothing, if nothing is the least that can be had."""
    obstacle = operators.obstacle
    return np.where(obstacle > 0, obstacle, -np.inf) if obstacle.min() >= 0 else obstacle
