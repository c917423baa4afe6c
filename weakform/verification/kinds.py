"""What a study does about terms at points, global unknowns, ties and eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from weakform.elements.domains import Cells, Facets, Point
from weakform.errors import WeakformError, unwarned
from weakform.mesh.mesh import Mesh
from weakform.runtime.fields.solution import instant_of
from weakform.runtime.linalg.backward_error import ACCEPTED, Matrix, backward_errors
from weakform.runtime.solving.modes import Modes
from weakform.runtime.solving.solver import Solver, system_of
from weakform.symbolic.atoms import Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import at_zero, convolutions, derivative, jets
from weakform.symbolic.identity import identical
from weakform.symbolic.kinds.ties import levelled
from weakform.symbolic.kinds.totals import uniform_components, with_reactions
from weakform.symbolic.model import Integral, Model
from weakform.symbolic.weak import merged

_BELOW = 0.4
"""The share of the lowest eigenvalue, other than zero, at which a source problem is solved."""
_ZERO = 1e-4


def apart(model: Model) -> tuple[Model, tuple[Integral, ...]]:
    """The model without its terms at points and its equations of integrals; and those."""
    variables, plain, others = model.variables, [], []
    tests = [variables.jet(Slot(True, k)) for k in uniform_components(variables)]
    for each in model.integrals:
        if isinstance(each.domain, Point):
            others.append(each)
            continue
        plain.append(replace(each, integrand=at_zero(each.integrand, tests)))
        own = sp.Add(*(derivative(each.integrand, test) * test for test in tests))
        others.append(Integral(each.domain, own))
    return replace(model, integrals=merged(plain)), merged(others)


def rejoined(
    model: Model, others: Sequence[Integral], exact: Callable[[sp.Expr], sp.Expr]
) -> Model:
    """With those, and with its ties, each shifted to hold for the exact solution."""
    variables = model.variables
    added = [replace(each, integrand=each.integrand - exact(each.integrand)) for each in others]
    # Where a field follows a global unknown, its flux is an outcome, and no datum.
    for k, parts in levelled(model.ties, variables).items():
        flux = exact(normal_flux(model.equations[k], variables)) * variables.jet(Slot(True, k))
        named = sorted((part for part in parts if part is not None), key=str)
        added.append(Integral(Facets(() if None in parts else tuple(named)), flux))
    # A nonlocal integral goes round a period only where the two ends are plainly equal.
    wraps = convolutions(*model.expressions, known=False)
    ties = tuple(
        tie if wraps and identical(gap, sp.S.Zero) else replace(tie, residual=tie.residual - gap)
        for tie in model.ties
        for gap in [exact(tie.residual)]
    )
    return replace(model, integrals=merged([*model.integrals, *added]), ties=ties)


def takes_gradients(model: Model) -> bool:
    """Whether a global unknown follows a gradient on a boundary or at a point, which costs all the
    unknowns an order in L2. A flux that comes from a residual does not.
    """
    others = apart(with_reactions(model))[1]
    tests = [model.variables.jet(Slot(True, k)) for k in uniform_components(model.variables)]
    factors = (
        derivative(i.integrand, v) for i in others if not isinstance(i.domain, Cells) for v in tests
    )
    return any(jet.slot.axes for jet in jets(*factors))


@contextmanager
def quietly(doomed: bool) -> Iterator[None]:
    """A form that is known to be wrong may well have no proper modes."""
    with unwarned() if doomed else nullcontext(), suppress(*[WeakformError] * doomed):
        yield


def regular_value(modes: Modes) -> float:
    """One that is no eigenvalue, and is as far from all as from zero."""
    sizes = np.abs(modes.eigenvalues)
    return float(f"{_BELOW * sizes[sizes >= _ZERO * sizes.max()].min():.2g}") or 1.0


def unsatisfied(
    modes: Modes, plain: Solver, mesh: Mesh, given: dict[str, object], name: str
) -> list[str]:
    """The real eigenpairs that do not solve the problem in which the eigenvalue is a parameter."""
    lines = []
    for k in np.flatnonzero(np.imag(modes.eigenvalues) == 0)[-1:]:
        value, state = float(modes.eigenvalues[k].real), instant_of(modes.mode(k)).frame.state
        system = system_of(plain, mesh, {**given, name: value})
        scales, operator = system.algebra.scales, system.operator("implicit")
        sizes = np.maximum(scales.sizes(state), _ZERO * np.abs(state).max())
        terms = Matrix(scales, operator.jacobian(0.0)).terms(sizes)
        held = system.constraints.fixed | system.dofmap.spread(
            [c.multiplier for c in system.manifest.components]
        )
        if (
            backward_errors(scales, operator.residual(0.0, state), terms, held).max()
            > 100 * ACCEPTED
        ):
            lines.append(f"The mode of {name} = {value:.8g} does not solve the equation.")
    return lines
