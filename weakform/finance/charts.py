"""Pictures of prices."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from weakform.errors import WeakformError
from weakform.finance.contracts import Bermudan, Contract
from weakform.finance.levels.valuation import Solved
from weakform.finance.models import TwoAssets
from weakform.pictures import canvas
from weakform.runtime.fields import plotting as fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_region(
    times: np.ndarray, lowest: np.ndarray, highest: np.ndarray, ax: Axes | None
) -> Axes:
    """A line for each boundary, and if there are two, the region between them."""
    ax = canvas.axes(ax)
    bounds = [
        np.where((spots > 0) & (spots < np.inf), spots, np.nan) for spots in (highest, lowest)
    ]
    drawn = [bound for bound in bounds if np.isfinite(bound).any()] or bounds[:1]
    for bound in drawn:
        ax.plot(times, bound, color="C0")
    if len(drawn) == 2:
        ax.fill_between(times, drawn[0], drawn[1], color="C0", alpha=0.2, linewidth=0)
    ax.set(xlabel="$t$", ylabel="$S$ at which exercise begins")
    return ax


def plot_surface(
    contract: Contract,
    first: Solved,
    solved: list[Solved],
    logs: np.ndarray,
    error: bool,
    ax: Axes | None,
) -> Axes:
    """Over spot and time, or over the two spots; around the strike and the spots that were
    priced.
    """
    from weakform.finance.closed_forms import closed_form

    leg, strike = first.leg, first.leg.values["K"]

    def surface(logs: np.ndarray, time: float) -> np.ndarray:
        values = sum(part.leg.sign * part.values(logs, time) for part in solved)
        if not error:
            return values  # type: ignore[return-value]
        exact = None
        if not (leg.dates or isinstance(contract, Bermudan)):
            left = replace(contract, maturity=leg.maturity - time)
            exact = closed_form(left, leg.model, strike * np.exp(logs))
        if exact is None:
            raise WeakformError("This contract and model have no closed form to compare with.")
        return values - exact

    name = "error" if error else "V"
    if leg.equation.averages:
        raise WeakformError(
            "Later on, an Asian's value depends on the average too: it is no surface."
        )
    if isinstance(leg.model, TwoAssets):
        width = 0.9 * math.sqrt(leg.maturity) * min(leg.model.volatilities)
        x, y = (np.linspace(column.min() - width, column.max() + width, 21) for column in logs.T)
        values = surface(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), 0.0).reshape(
            len(y), -1
        )
        return fields.plot_surface(
            strike * np.exp(x), strike * np.exp(y), values, ["S_1", "S_2", name], ax
        )
    width = min(2 * leg.market.width(0.0), 1.0)
    x = np.linspace(min(logs.min(), 0) - width, max(logs.max(), 0) + width, 61)
    # In a moving frame, the mesh covers other spots at other times.
    low, high = first.resolution.lines[0][[0, -1]]
    shift = first.speeds[0] * leg.maturity
    x = (
        np.unique(x.clip(low - min(shift, 0), high - max(shift, 0)))
        if not leg.equation.barriers
        else x
    )
    times = np.linspace(0, leg.maturity, 17)[: -1 if error else None]
    values = np.array([surface(x[:, None], time) for time in times])
    return fields.plot_surface(strike * np.exp(x), times, values, ["S", "t", name], ax)
