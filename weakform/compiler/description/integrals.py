"""What a module says about its nonlocal integrals."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.compiler.kernels.plan import PlannedKernel
from weakform.compiler.kernels.separation import separated
from weakform.modules.integrals import Distant, NonlocalIntegral, Product
from weakform.symbolic.atoms import SHIFT, Coefficient, Convolution
from weakform.symbolic.calculus import contains, convolutions, derivative, jets, nodes, substitute
from weakform.symbolic.model import Condition, Model
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import rough_parts


def supplied_in(e: sp.Expr) -> tuple[str, ...]:
    found = (n for n in nodes(e) if isinstance(n, Coefficient) and not isinstance(n, Convolution))
    return tuple(sorted({node.label for node in found}))


def records_of(formulas: Formulas) -> dict[str, NonlocalIntegral]:
    """Those of all that the `formulas` ask for."""
    return {label: _record(node, formulas) for label, node in [*formulas.convolutions.items()]}


def _record(node: Convolution, formulas: Formulas) -> NonlocalIntegral:
    variables, (unknown, function, density, *limits) = formulas.variables, node.spread
    names = [each.name for each in variables.functions[False]]
    record = NonlocalIntegral(
        node.written,
        formulas.add("density", f"The density {brief(density)}.", [density], [SHIFT]),
        formulas.add("limits", "Those of the shift in a nonlocal integral.", limits),
        None if unknown is None else names.index(unknown),
        coefficients=supplied_in(density),
    )
    if function == 1:
        return record
    about, along = f"{brief(function)}, against a density.", [*variables.coordinates, SHIFT]
    return replace(record, function=formulas.add("integrand", about, [function], along))


def beyond(condition: Condition, model: Model, formulas: Formulas) -> tuple[Product, ...]:
    variables, value = model.variables, condition.value
    shifted = {node.spread.unknown for node in convolutions(*model.expressions)}
    if value is None or variables.functions[False][condition.component].name not in shifted:
        return ()
    about = "A term of the value beyond an end of the mesh."
    products = {sp.S.One: value} if variables.time is None else separated(value, variables)
    return tuple(
        Product(
            formulas.add("beyond", about, [shape]),
            None if factor in (None, 1) else formulas.add("beyond_factor", "Its factor.", [factor]),
            factor is None,
        )
        for factor, shape in (products or {sp.S.One: sp.S.Zero}).items()
    )


def distant(kernel: PlannedKernel, formulas: Formulas) -> Distant | None:
    operator, variables = kernel.operator, formulas.variables
    found = convolutions(*operator.entries.values(), known=False)
    if not found or (operator.rank == 2 and not operator.linear) or operator.role == "product":
        return None
    marks = {node: sp.Dummy(real=True) for node in found}
    back, rough = {mark: node for node, mark in marks.items()}, False
    slopes: dict[tuple[str, int, int, int], sp.Expr] = {}
    for (test, *trial), entry in operator.entries.items():
        term = substitute(entry, marks) * operator.factor * (-1 if operator.role == "load" else 1)
        for slot in trial:
            term *= variables.jet(replace(slot, rate=int(operator.role == "mass")))
        rough |= bool(rough_parts(term, list(back)))
        for node, mark in marks.items():
            key = node.label, test.component, test.order, len(node.axes)
            slopes[key] = slopes.get(key, 0) + substitute(derivative(term, mark), back)
    factors = sp.Tuple(*slopes.values())
    about = f"The derivatives of {kernel.name} by its nonlocal integrals."
    return Distant(
        tuple(key[1:] for key in slopes),
        tuple(key[0] for key in slopes),
        formulas.add(f"{kernel.name}_distant", about, list(factors)),
        not (rough or jets(factors) or convolutions(factors, known=False)),
        contains(factors, [variables.time]),
    )
