"""Integrals of a solution, by kernels that are generated for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from weakform.compiler.options import Options
from weakform.compiler.pipeline import source_of
from weakform.elements.domains import Point
from weakform.errors import WeakformError, warn
from weakform.memo import per_object
from weakform.mesh.mesh import cell_of, comm_of
from weakform.modules.module import Module, cached_module
from weakform.pointwise import Parameters
from weakform.quantities.scope import Reading, Scope
from weakform.runtime.fields.run import Instant
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.kernels.features import narrow_features
from weakform.symbolic.atoms import Delta, Measure, Normal, RaisedMeasure
from weakform.symbolic.calculus import at_zero, contains, jets, nodes
from weakform.symbolic.kinds.points import at_points
from weakform.symbolic.model import Integral, Model
from weakform.symbolic.printing import text
from weakform.symbolic.variables import Variables, quoting
from weakform.symbolic.weak import linear_parts

_CELLS_WORTH_COMPILING = 20_000
"""On fewer, NumPy has run the kernel many times over before the C compiler would be done."""


@dataclass(frozen=True, eq=False)
class Functional:
    """One kernel to each entry and measure."""

    model: Model
    options: Options
    module: Module
    entries: tuple[int, ...]
    """The one that each kernel adds to."""


class Integration:
    """An integral of one instant, ready to be evaluated."""

    def __init__(
        self,
        instant: Instant,
        integral: object,
        parameters: Parameters | None,
        compiling: bool = True,
    ) -> None:
        self.scope = scope = Scope(instant, parameters)
        self.reading, mesh = scope.read(integral, "the integral"), instant.frame.mesh
        options = Options(cell_of(mesh), tuple(instant.labels.elements), curved=mesh.curved)
        eigenvalue = scope.origin.manifest.eigenvalue if scope.origin else None
        self.functional = _functional(self.reading, options, eigenvalue)
        module = self.functional.module
        in_c = scope.origin is None or bool(scope.origin.settings.compiled)
        in_c &= compiling and len(mesh.cells) > _CELLS_WORTH_COMPILING
        in_c &= any(not kernel.domain.on_facets for kernel in module.manifest.kernels)
        inputs = scope.inputs(module.manifest, self.reading.variables)
        self.assembler = Assembler(inputs, mesh, module.compiled("auto" if in_c else "numpy"))

    def shares(self) -> np.ndarray:
        """What each cell of this rank's sweep adds to each entry: (entries, cells)."""
        scope, assembler = self.scope, self.assembler
        shares = np.zeros((len(self.reading.entries), len(assembler.mesh.cells)))
        now = scope.time, scope.frame.state, scope.rate(self.reading)
        for entry, kernel in zip(self.functional.entries, assembler.inputs.manifest.kernels):
            assembler.add(shares[entry], kernel, *now)
        notes = narrow_features(assembler, [scope.time])
        for note in notes if comm_of(assembler.mesh).rank == 0 else ():
            warn(note)
        return shares


def integrate(
    instant: Instant, integral: object, parameters: Parameters | None
) -> complex | np.ndarray:
    comm = comm_of(instant.frame.mesh)
    with comm.together():
        integration = Integration(instant, integral, parameters)
        values = integration.reading.joined(comm.sum(integration.shares().sum(axis=1)))
    shape = integration.reading.shape
    return values.reshape(shape) if shape else values[0].item()


@per_object
def _functional(reading: Reading, options: Options, eigenvalue: str | None) -> Functional:
    integrals, entries, variables = [], [], reading.variables
    for entry, (written, lowered) in enumerate(zip(reading.written, reading.entries)):
        measures = [node for node in nodes(lowered) if isinstance(node, Measure)]
        with quoting(text(written), "the integral"):
            once = at_zero(lowered, measures)
            if _is_number(once, variables, eigenvalue):
                integrals.append(Integral(Point(), once))
                entries.append(entry)
                lowered = lowered - once
            if not lowered.has(Measure, RaisedMeasure) and lowered != 0:
                raise WeakformError(
                    "there is no measure. Multiply by one, such as omega.dx or omega.ds(name)."
                )
            if (integrands := linear_parts(lowered, measures)) is None:
                raise WeakformError(
                    "every term needs exactly one measure, such as dx or ds. For a function of "
                    "integrals, take each by itself and combine the numbers."
                )
            for measure, integrand in zip(measures, integrands):
                if not measure.domain.on_facets and integrand.has(Normal):
                    raise WeakformError("the normal exists only on the boundary; use ds for dx.")
                for each in at_points(Integral(measure.domain, integrand), variables):
                    integrals.append(each)
                    entries.append(entry)
    model = Model(reading.variables, (), tuple(integrals), solved=True)
    return Functional(model, options, cached_module(source_of(model, options)), tuple(entries))


def _is_number(e: sp.Expr, variables: Variables, eigenvalue: str | None) -> bool:
    """Whether it is a function of global unknowns or of the eigenvalue, and of no field."""
    held, names = jets(e), {symbol.name for symbol in e.free_symbols}
    return (
        bool(held or names & {eigenvalue, f"im({eigenvalue})"})
        and all(variables.owners[jet.slot.component].uniform for jet in held)
        and not contains(e, variables.coordinates)
        and not e.has(Normal, Delta, sp.nan, sp.zoo)
    )
