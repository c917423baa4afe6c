"""Adding what a weighted sum of an expression's values owes to each thing that it holds."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import cast

import numpy as np
import sympy as sp

from weakform.compiler.expressions import in_arguments
from weakform.elements.polynomials import Axes
from weakform.intervals import Reals
from weakform.pointwise import is_symbolic, unchecked
from weakform.quantities.evaluation import Evaluator, Now, seen_from
from weakform.quantities.gradient import STATE, Gradient, Key, is_number
from weakform.quantities.slopes import Slope, slopes
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites
from weakform.runtime.fields.field import Field, element_of
from weakform.runtime.fields.solution import follows_time
from weakform.runtime.inputs.coefficients import Arguments, Context, in_cells
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.inputs.limits import with_limits
from weakform.runtime.inputs.sampling import scatter_nodal, spatial_arguments
from weakform.symbolic.atoms import Coefficient, Jet, Marker
from weakform.symbolic.calculus import derivative
from weakform.symbolic.printing import brief
from weakform.symbolic.variables import Variables


@dataclass
class Ledger:
    """Where derivatives go, and what they are evaluated with."""

    gradient: Gradient
    inputs: Inputs
    dofmap: DofMap
    by_state: list[np.ndarray] = field(default_factory=list)
    """Additive vectors for those by the state and by its rate, if they are wanted."""


class Partials:
    """Of the sum of the expressions, each times a factor. The caller gives the `arguments`."""

    def __init__(
        self,
        variables: Variables,
        expressions: Sequence[sp.Expr],
        by_state: bool = False,
        real: Container[sp.Expr] | None = None,
        arguments: Sequence[sp.Symbol] = (),
    ) -> None:
        factors = [Marker("factor", k) for k in range(len(expressions))]
        whole = sp.Add(*(f * e for f, e in zip(factors, expressions)))
        self.slopes = list(slopes(whole, variables, by_state, real))
        self.text = brief(expressions[0]) if len(set(expressions)) == 1 else "a term"
        wanted: list[sp.Expr | None] = []
        for slope in self.slopes:
            given = slope.by.arguments if isinstance(slope.by, Coefficient) else ()
            wanted += [slope.value, slope.gap, *slope.fronts, *given]
        outputs = list(dict.fromkeys(e for e in wanted if e is not None))
        self._places = {e: k for k, e in enumerate(outputs)}
        self._fronts = {front: brief(front) for slope in self.slopes for front in slope.fronts}
        self.used = [k for k, f in enumerate(factors) if any(e.has(f) for e in outputs)]
        """The factors that matter."""
        further = [*arguments, *(factors[k] for k in self.used)]
        self._evaluate = Evaluator(variables, outputs, further) if self.slopes else None

    def matters(self, inputs: Inputs) -> bool:
        """Whether it holds anything that has a derivative."""
        return any(
            not isinstance(s.by, Coefficient) or _varies(inputs.supplied[s.by.label])
            for s in self.slopes
        )

    def add(
        self,
        ledger: Ledger,
        sites: Sites | None,
        now: Now,
        weights: np.ndarray,
        further: Sequence[Reals] = (1.0,),
        limits: bool = False,
    ) -> None:
        """`further` are the arguments and the factors that are `used`.

        With `limits`, a slope that is 0 / 0 is approached, as data at nodes are.
        """
        evaluate, gradient = self._evaluate, ledger.gradient
        if evaluate is None or not weights.size:
            return
        with unchecked():
            found = evaluate(ledger.inputs, ledger.dofmap, sites, now, further)

        def shares_of(e: sp.Expr) -> np.ndarray:
            k = self._places[e]
            if np.isfinite((shares := found[k] * weights).sum()):
                return shares

            def near(points: Points, time: Reals) -> np.ndarray:
                there = Sites(points, weights), Now(time)
                return np.asarray(evaluate(ledger.inputs, ledger.dofmap, *there, further)[k])

            values = (
                with_limits(near, sites.points, float(now.time)) if sites and limits else found[k]
            )
            return np.where(weights == 0, 0.0, values * weights)

        with np.errstate(all="ignore"):
            for slope in self.slopes:
                key = _key(slope)
                for front in slope.fronts:
                    values = found[self._places[front]]
                    gradient.front(key, slope.rough, self._fronts[front], values)
                if slope.lacking:
                    gradient.lacks(key, slope.lacking)
                if slope.gap is not None:
                    gradient.kink(key, slope.rough, found[self._places[slope.gap]] * weights)
                if slope.value is None:
                    continue
                if not gradient.finite(key, shares := shares_of(slope.value), self.text):
                    continue
                if isinstance(by := slope.by, Coefficient):
                    given = [found[self._places[argument]] for argument in by.arguments]
                    value, context = (
                        ledger.inputs.supplied[by.label],
                        ledger.inputs.contexts[by.label],
                    )
                    own = sites and seen_from(sites, by.side)
                    if sites and own and own is not sites:
                        there = dict(zip(map(id, sites.points.x), own.points.x))
                        given = [there.get(id(argument), argument) for argument in given]
                    _to_coefficient(ledger, key, value, context, own, by.axes, given, shares)
                elif isinstance(by, Jet):
                    assert sites is not None
                    k, vector = by.slot.component, ledger.by_state[by.slot.rate]
                    element, block = ledger.dofmap.elements[k], ledger.dofmap.blocks[k]
                    seen_from(sites, by.slot.side).scatter(
                        vector[block], element, by.slot.axes, shares
                    )
                else:
                    gradient.totals[key] += shares.sum()


def _key(slope: Slope) -> Key:
    by = slope.by
    return STATE if isinstance(by, Jet) else (by.label if isinstance(by, Coefficient) else by.name,)


def _varies(value: object) -> bool:
    if isinstance(value, Mapping):
        return any(map(_varies, value.values()))
    return isinstance(value, Field) or is_symbolic(value) or not callable(value)


def _to_coefficient(
    ledger: Ledger,
    key: Key,
    value: object,
    context: Context,
    sites: Sites | None,
    axes: Axes,
    arguments: Arguments,
    shares: np.ndarray,
) -> None:
    """The transpose of sampling: from the samples of a coefficient to whatever gave them."""
    totals = ledger.gradient.totals
    if isinstance(value, Mapping):
        assert sites is not None
        for part, item in value.items():
            mask = sites.points.inside(part if isinstance(part, tuple) else (part,))
            if mask.any():
                points, given = in_cells(sites.points, arguments, mask)
                own = np.broadcast_to(shares, sites.points.shape)[:, mask]
                there = Sites(points, own), axes, given, own
                _to_coefficient(ledger, (*key, part), item, context, *there)
    elif isinstance(value, Field):
        if not follows_time(value, context):
            mesh, place = value.space.mesh, cast(Points, sites and sites.points)
            used = spatial_arguments(context, mesh.dim, place, arguments)
            element = element_of(value.space)
            scatter_nodal(mesh, element, totals[key], sites, axes, arguments, used, shares)
    elif is_number(value):
        totals[key] += 0.0 if axes else shares.sum()
    elif isinstance(value, sp.Basic):
        partials = _of_formula(value, tuple(context.names), tuple(context.constants), axes)
        partials.add(ledger, None, Now(), shares, [*arguments, *[1.0] * len(partials.used)])


@lru_cache(maxsize=128)
def _of_formula(
    value: sp.Basic, names: tuple[str | None, ...], known: tuple[str, ...], axes: Axes
) -> Partials:
    expression, arguments = in_arguments(value, names, known)
    for axis in axes:
        expression = derivative(expression, arguments[axis])
    variables = Variables([sp.Dummy()])
    for symbol in sorted(expression.free_symbols - set(arguments), key=str):
        variables.lower(symbol)
    return Partials(variables, [expression], arguments=arguments)
