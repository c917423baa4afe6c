"""What a user should know about a price, beyond its error."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from weakform.finance.levels.valuation import Solved
from weakform.finance.market import Market

_MINUTES = 60 * 24 * 365.25


def assumptions(market: Market) -> tuple[str, ...]:
    return tuple(
        f"The {curve.name} is a callable, and was read every "
        f"{_MINUTES * curve.maturity / curve.readings:.3g} minutes. A shorter pulse can be missed; "
        "in a SymPy expression it is found."
        for curve in market.curves.values()
        if curve.opaque
    )


def caveats(
    level: list[Solved], logs: np.ndarray, allowed: np.ndarray, tol: float, reached: float
) -> list[str]:
    """The warnings for a price from this level, whose relative error is `reached`."""
    causes = _unresolved(level, tol)
    if reached > tol:
        causes.insert(
            0, f"tol={tol:g} was not reached: the estimated relative error is {reached:.1e}."
        )
        if level[0].jumps_move:
            causes.append("A jump in the volatility that moves with time converges slowly.")
    said = (
        f"In the problem behind the price: {text}" for solved in level for text in solved.warned
    )
    found = [" ".join(causes), _bubble(level, logs, allowed), *said]
    return [message for message in dict.fromkeys(found) if message]


def _unresolved(level: list[Solved], tol: float) -> list[str]:
    """Where the market data do more than the steps and the mesh follow."""
    market, found = level[0].leg.market, []
    for name, pieces in market.pieces.items():
        curve, jumps = market.curves[name], pieces.cuts[:-1][pieces.slivers]
        brief = np.diff(jumps) < curve.maturity / curve.readings
        if pieces.hidden > tol / 10:
            found.append(
                f"The {curve.name} is unbounded or changes too often to be followed, near t = "
                f"{pieces.worst:.6g}. Put its mean over short periods in its place."
            )
        elif curve.opaque and brief.any():
            found.append(
                f"The {curve.name} has a pulse at t = {jumps[brief.argmax()]:.6g} that is shorter "
                "than the time between two readings of a callable, so others may have been missed. "
                "Give it as a SymPy expression."
            )
    if places := [
        solved.resolution.lost_at for solved in level if solved.resolution.lost_at is not None
    ]:
        found.append(
            "The volatility changes too often to be followed, near S = "
            f"{market.strike * math.exp(places[0]):.6g}. Smooth it there."
        )
    return found


def _bubble(level: list[Solved], logs: np.ndarray, allowed: np.ndarray) -> str:
    """Where the pricing equation has more than one solution, by how much they differ."""
    gap = np.zeros(len(logs))
    for solved in (solved for solved in level if solved.resolution.explodes):
        gap += solved.leg.sign * (replace(solved, stopped=True).values(logs) - solved.values(logs))
    if (np.abs(gap) <= allowed).all():
        return ""
    return (
        "The volatility grows so fast with S that the discounted spot is a strict local "
        "martingale, and put-call parity fails. The value is the discounted expectation of the "
        f"payoff; the one that keeps parity differs by {gap[np.abs(gap).argmax()]:+.6g}. To get "
        "that one, cap the volatility."
    )
