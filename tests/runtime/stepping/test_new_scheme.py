"""A scheme that is written as the manual says is right, or says why it cannot be."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x

import weakform as wf
from weakform.elements.gauss import Rule
from weakform.runtime.equations.newton import Equations
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.stepping import choice
from weakform.runtime.stepping.stepper import Stepper

u, _, _ = setting(1, t)


class Euler:
    pass


class EulerStepper(Stepper):
    rule_in_time = Rule(np.array([[1.0]]), np.array([1.0]))

    def __init__(self, system, scheme):
        super().__init__(system, system.operator("implicit", "convection"))

    def step(self, start, state, end, number):
        self.guard(start, state, end)
        operator, length = self.operator, self.length(start, end)

        def residual(new):
            return operator.residual(end, new, (new - state) / length)

        def jacobian(new):
            return operator.mass(end, new) / length + operator.jacobian(end, new)

        equations, guess = (
            Equations(residual, jacobian, self.fixed, operator.linear),
            self.imposed(state, end),
        )
        return self.solve(
            equations, guess, (length, 0), lambda: Matrix(self.scales, jacobian(guess))
        )

    def inverse(self, matrix, key):
        return self.system.factorise(matrix.data, checked_later=True)


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setitem(choice.STEPPERS, Euler, EulerStepper)

    def run(rate, initial):
        problem = wf.Problem(sp.Eq(u.diff(t), rate), u, time=t, initial=initial)
        options = {"t_span": (0, 1), "steps": 5, "scheme": Euler(), "backend": "numpy"}
        return wf.solve(problem, unit("interval", 8), **options)

    return run


def test_it_takes_its_steps(solve):
    assert solve(u.diff(x, 2) - u, 1)(0.3) == pytest.approx(1.2**-5, rel=1e-12)


def test_explicit_terms_are_not_dropped(solve):
    with pytest.raises(wf.WeakformError, match="Euler treats every term implicitly"):
        solve(u.diff(x, 2) + wf.explicit(u), 1)


def test_a_drift_of_the_mean_is_warned_of(solve):
    with pytest.warns(wf.WeakformWarning, match="Rounding errors may have changed u"):
        solve(1e13 * u.diff(x, 2), x)
