"""Where in a problem an integral of the shifted unknown may stand."""

from __future__ import annotations

from weakform.elements.domains import Cells
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Slot
from weakform.symbolic.calculus import convolutions, derivative
from weakform.symbolic.model import Model


def check_places(model: Model) -> None:
    """An integral of an unknown may stand in the equation of a field alone."""
    variables = model.variables
    tests = [variables.jet(Slot(True, k)) for k, own in enumerate(variables.owners) if own.uniform]
    in_cells = [each.integrand for each in model.integrals if isinstance(each.domain, Cells)]
    elsewhere = [e for e in model.expressions if e not in in_cells]
    elsewhere += [derivative(e, test) for e in in_cells for test in tests]
    for node in convolutions(*elsewhere, known=False):
        raise WeakformError(
            f"{node.written} may stand in the equation of a field, but not in a condition, in "
            "data, at a point, or in the equation of a global unknown."
        )
    for node in convolutions(*model.expressions):
        if variables.complex or (node.spread.unknown and model.eigenvalue is not None):
            kind = "complex values" if variables.complex else "an eigenvalue"
            raise WeakformError(f"{node.written} is not supported in a problem with {kind}.")
