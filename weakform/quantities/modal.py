"""The derivatives of an eigenvalue, and of an integral of its mode."""

from __future__ import annotations

import numpy as np

from weakform.errors import SingularSystemError, WeakformError
from weakform.quantities.dependence import Dependence
from weakform.quantities.evaluation import Now
from weakform.results.record import Frame
from weakform.runtime.dofs.gram import gram
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.solving.modes import normalised_components
from weakform.runtime.solving.origin import Eigenpair
from weakform.runtime.spectra.pencil import Pencil


def add_modal(dependence: Dependence, pair: Eigenpair, frame: Frame, effect: np.ndarray) -> None:
    """A(λ) δu + δλ A'(λ) u = -δA u, with δu zero at the pin; and then u is normalised again."""
    system, totals = dependence.system, dependence.ledger.gradient.totals
    pencil, name = Pencil(system), str(system.manifest.eigenvalue)
    value = pair.value if pair.value.imag else pair.value.real
    mode, effect = pair.vector(frame.state, pencil.size), pair.vector(effect, pencil.size).conj()
    by_value = totals[name,] - 1j * totals.get((f"im({name})",), 0.0)
    normalised = mode * np.isin(pencil.components, normalised_components(pencil))
    mass = Matrix(pencil.scales, gram(system.mesh, system.dofmap, system.pattern))
    effect = effect - (effect @ mode).real * pencil.times(mass, normalised).conj()
    try:
        if pair.multiple:
            raise SingularSystemError
        solve = pencil.inverse(pair.value, 2, pair.pin)[1]
    except SingularSystemError:
        raise WeakformError(
            f"The eigenvalue {value:.8g} is multiple, so neither it nor its mode has a derivative: "
            "a change may split it. Break the symmetry a little."
        ) from None
    unit = pencil.tied(1.0 * (np.arange(pencil.size) == pair.pin), True)
    left, test = unit - solve(pencil.at(value, unit, True)), solve(effect)
    slope = pencil.at(value, mode, slope=True)
    test = test + left * (by_value - test @ slope) / (left @ slope)
    for share in dependence.shares:
        for each in pencil.pairs(value**share.kernel.power * test, mode):
            share.add(Now(), -1.0, *each)
    for effects, state in pencil.pairs(effect - pencil.at(value, test, True), mode):
        dependence.tied.add_trial(0.0, effects, state)
    for tested, residual in pencil.pairs(test, pencil.at(value, mode)):
        dependence.tied.add_test(tested, residual)
