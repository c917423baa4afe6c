"""The dates on which something happens to a contract or to its asset."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from weakform.finance.contracts import SAME_DATE, Barrier, Bermudan, Contract
from weakform.finance.models import Model, drops_of


@dataclass(frozen=True)
class Date:
    """The spot drops first. Then the barrier is watched, or the holder may exercise."""

    time: float
    cash: float = 0.0
    """Over the strike."""
    fraction: float = 0.0
    exercise: bool = False
    watched: bool = False

    @property
    def drops(self) -> bool:
        return bool(self.cash or self.fraction)

    def after(self, logs: np.ndarray) -> np.ndarray:
        """Log-spots once they have dropped. One below the dividend becomes all but zero."""
        if not self.cash:
            return logs + np.log1p(-self.fraction)
        return np.log(np.maximum((1 - self.fraction) * np.exp(logs) - self.cash, 1e-100))

    def before(self, logs: np.ndarray) -> np.ndarray:
        return np.log(np.exp(logs) + self.cash) - np.log1p(-self.fraction)


def dates_of(contract: Contract, model: Model, strike: float, watched: bool) -> tuple[Date, ...]:
    """From maturity back to today. Times that differ by rounding alone are one date."""
    maturity = contract.maturity
    events = [Date(time, cash / strike, part) for time, cash, part in drops_of(model, maturity)]
    if isinstance(contract, Bermudan):
        events += [Date(time, exercise=True) for time in contract.dates[:-1]]
    if watched and isinstance(contract, Barrier):
        events += [Date(time, watched=True) for time in contract.monitoring or ()]
    found = [Date(maturity)]
    for event in sorted(events, key=lambda event: -event.time):
        last = found[-1]
        if last.time - event.time > SAME_DATE * maturity:
            found.append(event)
            continue
        found[-1] = replace(
            last,
            cash=last.cash + event.cash,
            fraction=last.fraction + event.fraction * (1 - last.fraction),
            exercise=last.exercise or event.exercise,
            watched=last.watched or event.watched,
        )
    return tuple(date for date in found if date != Date(maturity))
