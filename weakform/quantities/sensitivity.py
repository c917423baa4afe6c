"""The derivatives of an integral of a solution by the data of its problem, from one adjoint."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, cast

import numpy as np

from weakform.compiler.options import Options
from weakform.errors import NotFiniteError, SingularSystemError, WeakformError, warn
from weakform.mesh.mesh import comm_of
from weakform.native import blas
from weakform.pointwise import Parameters
from weakform.quantities.amplitudes import Amplitudes
from weakform.quantities.backward import TOO_LONG, Backward
from weakform.quantities.dependence import Dependence
from weakform.quantities.evaluation import Now
from weakform.quantities.gradient import Gradient
from weakform.quantities.integrals import Integration
from weakform.quantities.modal import add_modal
from weakform.quantities.partials import Ledger
from weakform.quantities.scope import Scope
from weakform.quantities.shares import Plans, Share, plans_of
from weakform.results.record import Frame
from weakform.runtime.equations.system import System
from weakform.runtime.fields.field import Field, with_values
from weakform.runtime.fields.run import Instant
from weakform.runtime.fields.solution import follows_time
from weakform.runtime.inputs.coefficients import Context, in_each_region
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.floating.bordered import Bordered
from weakform.runtime.linalg.solver import Factorisation
from weakform.runtime.solving.origin import Origin, origin_for
from weakform.symbolic.calculus import jets
from weakform.symbolic.model import Model

_CELLS_FOR_THREADS = 1000
_UNBALANCING = 0.03
"""The share of a parameter's effect on the equations that may add up, by discretisation alone."""
_NOISE = 1e-6
"""Equations that count for so little in the balance are in it only by the errors of a solve."""
_NO_FORCE, _FELT = 1e-11, 1e-6
"""An obstacle's force that rounding explains; and the share of all effects at such nodes that
is worth a warning."""


def sensitivity(
    instant: Instant, integral: object, parameters: Parameters | None
) -> dict[str, object]:
    mesh = instant.frame.mesh
    threaded = len(mesh.cells) > _CELLS_FOR_THREADS
    with comm_of(mesh).together(), blas.one_thread() if threaded else nullcontext():
        origin = origin_for(instant, "A sensitivity", whole_run=True)
        if not isinstance(origin.source, tuple):
            raise WeakformError(
                "A sensitivity is derived from the symbolic problem, and a stored module holds "
                "only code. Solve with solve(problem, ...) or generate(problem, ...)."
            )
        for term in origin.manifest.integrals.values():
            raise WeakformError(f"sensitivity is not supported for a problem with {term.text}.")
        integration = Integration(instant, integral, parameters, compiling=False)
        reading = integration.reading
        for jet in (jet for jet in jets(*reading.entries) if jet.slot.rate):
            raise WeakformError(
                f"sensitivity does not cover an integral that holds a rate, here "
                f"{reading.variables.restore(jet)}. Replace that by means of the equation."
            )
        each = [_of_entry(origin, integration, k) for k in range(len(reading.entries))]
    if reading.complex:
        each = [*map(_joined, each[: len(each) // 2], each[len(each) // 2 :])]
    return _stacked(each, reading.shape) if reading.shape else each[0]  # type: ignore[return-value]


def effect_of(integration: Integration, entry: int, gradient: Gradient) -> np.ndarray:
    """The derivative of an entry by the state. Those by its own data go to the gradient."""
    scope, functional, assembler = integration.scope, integration.functional, integration.assembler
    plans = plans_of(functional.module.manifest, functional.model, functional.options)
    ledger = Ledger(gradient, assembler.inputs, assembler.dofmap, [assembler.zeros(1)])
    for number in (k for k, own in enumerate(functional.entries) if own == entry):
        share = Share(plans, number, assembler, ledger, False)
        share.add(Now(scope.time, scope.frame.state), 1.0, None, None)
    return ledger.by_state[0]


def _of_entry(origin: Origin, integration: Integration, entry: int) -> dict[str, object]:
    scope, frame = integration.scope, integration.scope.frame
    model, options = cast(tuple[Model, Options], origin.source)
    amplitudes, course = Amplitudes(model, origin.inputs()), origin.course
    if course is None:
        system = amplitudes.system(origin, frame)
    else:
        system, course, frame = amplitudes.run(origin, frame)
    own, values = integration.assembler.inputs, {**scope.solved, **scope.extra}
    own.probe = Amplitudes(integration.functional.model, own).probe
    for inputs in (own, system.inputs):
        for name, context in inputs.contexts.items():
            values[name] = in_each_region(_at_one_time, inputs.supplied[name], context)
    gradient = Gradient(values, system.comm, _labels(scope, values))
    dependence = Dependence(plans_of(origin.manifest, model, options), system, gradient)
    effect = effect_of(integration, entry, gradient)
    try:
        if origin.eigenpair:
            add_modal(dependence, origin.eigenpair, frame, effect)
        elif course is None:
            _steady(dependence, frame, effect)
        else:
            Backward(dependence, course).run(frame, effect)
    except (SingularSystemError, NotFiniteError) as error:
        if course and course.balanced:
            raise type(error)(f"The derivatives are lost in rounding: {TOO_LONG}") from None
        raise type(error)(
            "No derivative exists: at this solution the linearised equations are singular, as at "
            f"a fold, or are not finite. {error}"
        ) from None
    dependence.finish()
    return gradient.result()


def _labels(scope: Scope, values: Mapping[str, object]) -> dict[str, str | None]:
    """What the user calls the parts of a complex coefficient; None for what has no derivative."""
    eigenvalue = scope.origin.manifest.eigenvalue if scope.origin else None
    found: dict[str, str | None] = dict.fromkeys(
        [eigenvalue, f"im({eigenvalue})"] if eigenvalue else []
    )
    for name, (real, imaginary) in scope.halves.items():
        leaves = Gradient({"": values.get(imaginary, 0)}, comm_of(scope.frame.mesh)).leaves()
        given = any(isinstance(value, Field) or value != 0 for _, value in leaves)
        found |= {real: name, imaginary: f"im({name})" if given else None}
    return found


def _at_one_time(value: object, context: Context) -> object:
    """A solution that is followed in time has no nodal values of its own, just as a function."""
    return value.__call__ if isinstance(value, Field) and follows_time(value, context) else value


def _steady(dependence: Dependence, frame: Frame, effect: np.ndarray) -> None:
    system, state = dependence.system, frame.state
    constraints, operator, sides = system.constraints, system.operator("implicit"), None
    if (bounds := constraints.bounds(0.0)) is not None:
        lower = state <= bounds[0]
        sides = np.array([lower, ~lower & (state >= bounds[1])]) & ~constraints.fixed
    held = constraints.fixed if sides is None else constraints.fixed | sides.any(axis=0)
    matrix = Matrix(system.algebra.scales, operator.jacobian(0.0, state))
    factors = system.factorise(matrix.data, held)
    multiplier = factors.solve_transposed(effect)
    left = effect - matrix.transposed_times(multiplier)
    dependence.equations(Now(0.0, state), multiplier, -1.0)
    dependence.held(0.0, left, sides, state)
    if system.ties:
        dependence.tied.add_test(multiplier, operator.residual(0.0, state))
    if sides is not None:
        _check_contact(system, matrix, operator.residual(0.0, state), state, sides, effect, left)
    _check_balance(dependence, matrix, factors, state)


def _check_contact(
    system: System,
    matrix: Matrix,
    residual: np.ndarray,
    state: np.ndarray,
    sides: np.ndarray,
    effect: np.ndarray,
    left: np.ndarray,
) -> None:
    total, comm = system.algebra.total, system.comm
    terms = total(system.algebra.magnitudes_times(matrix.data, np.abs(state)))
    idle = sides.any(axis=0) & (np.abs(total(residual)) <= _NO_FORCE * terms)
    felt = comm.sum(np.abs(total(left))[idle].sum()) > _FELT * comm.sum(np.abs(effect).sum())
    if felt and comm.rank == 0:
        warn(
            "The solution touches an obstacle that exerts no force on it, so no derivative exists "
            "by what would lift it off. These are for changes that keep it in contact."
        )


def _check_balance(
    dependence: Dependence, matrix: Matrix, factors: Factorisation, state: np.ndarray
) -> None:
    """Where nothing fixes a level, a change of the data may leave the problem with no solution."""
    if not isinstance(factors, Bordered):
        return
    system, plans = dependence.system, dependence.plans
    scales, sums = system.algebra.scales, factors.transposed.lifts
    sizes = system.comm.max(np.abs(sums).max(axis=1))
    summing = np.sqrt(2 + np.arange(len(sums))) / sizes @ sums
    magnitudes = Matrix(scales, np.abs(matrix.data))
    terms = scales.sizes(scales.total(magnitudes.transposed_times(np.abs(summing))))
    for k, inside in enumerate(scales.components == k for k in range(scales.count)):
        own = scales.total(magnitudes.transposed_times(np.abs(summing) * inside))
        if scales.sizes(own)[k] < _NOISE * terms[k]:
            summing[inside] = 0
    # With mixed signs nothing cancels, which gives the scale.
    net, gross = (
        _tested(plans, system, dependence.ledger.gradient.values, matrix, state, test)
        for test in (summing, summing * scales.signs(len(state)))
    )
    names = []
    for key, value in net.leaves():
        size = system.comm.sum(gross.gross.get(key[:1], 0.0))
        if system.comm.max(np.abs(net.total(key, value)).sum()) > _UNBALANCING * size:
            names.append(str(key[0]))
    if names and system.comm.rank == 0:
        warn(
            f"A change of {', '.join(dict.fromkeys(names))} alone would unbalance the data, and "
            "the problem would then have no solution. The derivatives hold only for combined "
            "changes that keep the balance."
        )


def _tested(
    plans: Plans,
    system: System,
    values: Mapping[str, object],
    matrix: Matrix,
    state: np.ndarray,
    test: np.ndarray,
) -> Gradient:
    """That of the tested residual, with the free unknowns as they are."""
    dependence = Dependence(plans, system, Gradient(values, system.comm))
    dependence.equations(Now(0.0, state), test)
    dependence.held(0.0, matrix.transposed_times(test))
    dependence.finish()
    return dependence.ledger.gradient


def _joined(real: Any, imaginary: Any) -> Any:
    """The derivatives of a complex integral, from those of its parts."""
    if isinstance(real, Mapping):
        return {key: _joined(real[key], imaginary[key]) for key in real}
    if isinstance(real, Field):
        return with_values(real, real.values + 1j * imaginary.values)
    return complex(real, imaginary)


def _stacked(each: Sequence[object], shape: tuple[int, ...]) -> object:
    """The derivatives of all entries, in the shape of the integral."""
    if isinstance(first := each[0], Mapping):
        return {key: _stacked([one[key] for one in each], shape) for key in first}  # type: ignore[index]
    if isinstance(first, Field):
        rows = np.array([one.values for one in each if isinstance(one, Field)])
        return Field(first.space, rows.reshape(*shape, -1), first.name)
    return np.array(each).reshape(shape)
