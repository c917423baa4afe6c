"""Integrals with a test function, a trial function, both or neither."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from sympy.printing.printer import Printer

from weakform.complex_values import is_complex_value
from weakform.elements.domains import IntegrationDomain, Point
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Measure
from weakform.symbolic.calculus import at_zero, derivative, jets, nodes
from weakform.symbolic.intake import Functions, Unknown, as_scalar, as_unknowns
from weakform.symbolic.kinds.points import with_points
from weakform.symbolic.model import Integral, Model
from weakform.symbolic.printing import as_folded, integrals_text
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine, merged, read_integrals


class Form:
    """A sum of integrals: a matrix with `trial` and `test`, a vector with `test`, else a number."""

    def __init__(
        self,
        expression: sp.Expr | sp.MatrixBase | float,
        *,
        trial: Functions | None = None,
        test: Functions | None = None,
    ) -> None:
        expression = as_scalar(expression)
        if trial is not None and test is None:
            raise WeakformError("A form with one function takes it as test=, not as trial=.")
        trials = () if trial is None else as_unknowns(trial, "trial function")
        tests = () if test is None else as_unknowns(test, "test function")
        if trials and [len(u.functions) for u in trials] != [len(v.functions) for v in tests]:
            raise WeakformError(f"The trial and test functions differ in shape: {trial}, {test}.")
        measures = [node for node in nodes(expression) if isinstance(node, Measure)]
        if not measures and not tests:
            raise WeakformError(f"The form {expression} has no measure, such as Domain(x).dx.")
        coordinates = tests[0].functions[0].args if tests else measures[0].key[1]
        variables = Variables(
            coordinates, None, trials, tests, complex=is_complex_value(expression)
        )
        integrals = read_integrals(expression, variables, bilinear=True)
        self._hold(variables, with_points(integrals, variables), False)

    def _hold(self, variables: Variables, integrals: Sequence[Integral], equation: bool) -> None:
        self._variables, self._integrals, self._equation = variables, merged(integrals), equation

    @property
    def expression(self) -> sp.Expr:
        """The form as a SymPy expression, with its measures."""
        return with_measures(self._integrals, self._variables)

    @property
    def trial(self) -> Functions | None:
        """The trial function, or a list of them, or None."""
        return _as_given(self._variables.unknowns)

    @property
    def test(self) -> Functions | None:
        """The test function, or a list of them, or None."""
        return _as_given(self._variables.tests)

    def _sides(self) -> list[Sequence[Integral]]:
        return weak_sides(self._integrals) if self._equation else [self._integrals]

    def __repr__(self) -> str:
        return " = ".join(integrals_text(side, self._variables, False) for side in self._sides())

    def _latex(self, printer: Printer | None = None) -> str:
        return " = ".join(integrals_text(side, self._variables, True) for side in self._sides())

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex()}$"


def with_measures(integrals: Sequence[Integral], variables: Variables) -> sp.Expr:
    """In the user's own symbols."""

    def measure(domain: IntegrationDomain) -> sp.Expr:
        if not isinstance(domain, Point):
            return Measure.over(domain, variables.domain.coordinates)
        return deltas_at(domain, variables) * variables.domain.dx if domain.place else sp.S.One

    shown = (as_folded(i, variables) or i.integrand for i in integrals)
    return sp.Add(*(variables.restore(e) * measure(i.domain) for e, i in zip(shown, integrals)))


def deltas_at(point: Point, variables: Variables) -> sp.Expr:
    gaps = (variables.restore(x - at) for x, at in zip(variables.coordinates, point.place))
    return sp.Mul(*map(sp.DiracDelta, gaps))


def weak_sides(integrals: Sequence[Integral]) -> list[Sequence[Integral]]:
    """Of a linear equation, the terms with the unknown and the negative of the others."""
    left, right = [], []
    for integral in integrals:
        unknowns = jets(integral.integrand, test=False)
        slopes = [derivative(integral.integrand, jet) for jet in unknowns]
        if not is_affine(integral.integrand, unknowns, slopes):
            return [integrals, []]
        if integral.folded is not None and at_zero(integral.integrand, unknowns) == 0:
            left.append(integral)
            continue
        left.append(replace(integral, integrand=sum(s * j for s, j in zip(slopes, unknowns))))
        right.append(replace(integral, integrand=-at_zero(integral.integrand, unknowns)))
    return [merged(left), merged(right)]


def form_of_equation(variables: Variables, integrals: Sequence[Integral]) -> Form:
    """The residual of a problem, which prints as an equation."""
    form = Form.__new__(Form)
    form._hold(variables, integrals, True)
    return form


def model_of_form(form: object) -> Model:
    """A model with no equations."""
    if not isinstance(form, Form):
        raise WeakformError(f"Expected a weakform.Form, not {type(form).__name__}.")
    if form._equation:
        raise WeakformError(
            "This is the weak form of a whole problem. For its matrices and its load, "
            "call generate(problem, ...).matrices(mesh)."
        )
    return Model(form._variables, (), form._integrals)


def _as_given(unknowns: Sequence[Unknown]) -> Functions | None:
    given = [sp.Matrix(u.functions) if u.vector else u.functions[0] for u in unknowns]
    return given if len(given) > 1 else given[0] if given else None
