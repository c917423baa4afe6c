"""How ties depend on a problem's data, as a Bloch condition does on its wave vector."""

from __future__ import annotations

import numpy as np
import sympy as sp

from weakform.quantities.evaluation import Now
from weakform.quantities.partials import Ledger
from weakform.quantities.shares import Plans
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.equations.system import System
from weakform.runtime.equations.tying import Rows
from weakform.symbolic.atoms import Coefficient, Image
from weakform.symbolic.calculus import derivative, nodes


class TiedDependence:
    """The conditions read C x + g = 0, and test functions obey C v = 0."""

    def __init__(self, plans: Plans, system: System, ledger: Ledger) -> None:
        self.plans, self.ledger, self.tying = plans, ledger, system.constraints.tying
        model = plans.model
        for tie in model.ties:
            places = (e for value in tie.values if isinstance(value, Image) for e in value.key[1])
            self._lacks(sp.Tuple(*places), f"it moves a side of {tie.text} off the mesh")
            if system.manifest.time is not None:
                factors = sp.Tuple(*(derivative(tie.residual, value) for value in tie.values))
                self._lacks(factors, f"in time, the factors in {tie.text} are not covered")
        for reaction in model.reactions:
            self._lacks(reaction.integrand, "it weights a flux; divide that equation by it")

    def _lacks(self, e: sp.Basic, cause: str) -> None:
        for node in nodes(e):
            if isinstance(node, Coefficient) or node in self.plans.model.variables.parameters:
                name = node.label if isinstance(node, Coefficient) else node.name
                self.ledger.gradient.lacks((name,), cause)

    def _add(self, rows: Rows, datum: sp.Expr, time: float, weights: np.ndarray) -> None:
        self.plans.of(datum).add(
            self.ledger, Sites(rows.points, np.ones(1)), Now(time), weights[None]
        )

    def _add_factors(self, rows: Rows, weights: np.ndarray, x: np.ndarray) -> None:
        tie = self.plans.model.ties[rows.number]
        for value, columns in zip(tie.values, rows.columns):
            self._add(rows, derivative(tie.residual, value), 0.0, weights * x[columns])

    def add_trial(self, time: float, effect: np.ndarray, state: np.ndarray | None = None) -> None:
        """Of the followers' own values: through g, and if the `state` is given, through C."""
        for rows, weights in (
            zip(self.tying.rows, self.tying.multipliers(effect)) if self.tying else ()
        ):
            self._add(rows, self.plans.model.ties[rows.number].offset, time, -weights)
            if state is not None:
                self._add_factors(rows, -weights, state)

    def add_test(self, test: np.ndarray, residual: np.ndarray) -> None:
        """Of the way in which the followers' equations are added to the others."""
        for rows, weights in (
            zip(self.tying.rows, self.tying.multipliers(residual)) if self.tying else ()
        ):
            self._add_factors(rows, weights, test * ~self.tying.uniform)  # type: ignore[union-attr]

    def passed_on(self, effect: np.ndarray) -> np.ndarray:
        """With that of each follower handed to those that it follows."""
        return effect if self.tying is None else self.tying.ties.transposed.condensed(effect)
