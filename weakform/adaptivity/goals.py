"""The error of one number, by dual-weighted residuals.

The problem and its dual are solved on the mesh with every edge halved. What that changes of the
number is most of its error, and the dual solution times the residual tells where it arises. The
dual is linearised halfway between the two solutions: at the coarse one, the residual would be blind
to the error of an energy.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from weakform.adaptivity.refined import Refined, Resolve
from weakform.errors import WeakformError
from weakform.mesh.mesh import dofs_of, lagrange_on, sweep_of
from weakform.pointwise import components, matched
from weakform.quantities.gradient import Gradient, is_number
from weakform.quantities.integrals import Integration, integrate
from weakform.quantities.sensitivity import effect_of
from weakform.results.record import Frame
from weakform.runtime.fields.run import Instant
from weakform.runtime.fields.solution import Solution, instant_of
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.solving.origin import origin_for
from weakform.symbolic.intake import as_tensor
from weakform.symbolic.model import Model

_BEYOND = 4 / 3
"""The error over what halving the edges takes away. That ratio lies between 1, for a smooth
solution at a high degree, and 2, at the tip of a crack."""


class GoalEstimator:
    def __init__(self, model: Model, goal: object, solve: Resolve) -> None:
        self.model, self.goal, self.solve = model, as_tensor(goal), solve
        if self.goal.is_Matrix and len(self.goal) > 1:
            raise WeakformError(f"goal= takes one number, not the integrals {self.goal.tolist()}.")
        if any(e is not None for e in (*model.lower, *model.upper)):
            raise WeakformError("goal= does not cover obstacles. Leave it out, to adapt in H1.")
        self._best: list[float] = []
        self._spread = np.inf

    def __call__(self, solution: Solution) -> tuple[float, np.ndarray]:
        """The estimate, and how much of it each cell holds, whatever the sign."""
        labels, frame, _ = instant = instant_of(solution)
        coarse, refined = Integration(instant, self.goal, None), Refined(frame, labels.elements)
        system, state = origin_for(instant, "A goal").system(refined.mesh), refined.state
        operator, constraints = system.operator("implicit"), system.constraints
        imposed = constraints.impose(state, 0.0)
        better = imposed if operator.linear else refined.solved(self.solve)
        matrix = Matrix(system.algebra.scales, operator.jacobian(0.0, (state + better) / 2))
        factors = system.factorise(matrix.data)
        if operator.linear:
            system.gauge.centre(better := imposed - factors(operator.residual(0.0, imposed)))
        fine, halfway, finer = (
            Integration(instant._replace(frame=Frame(None, refined.mesh, each)), self.goal, None)
            for each in (state, (state + better) / 2, better)
        )
        effect = effect_of(halfway, 0, gradient := Gradient(fine.scope.solved, system.comm))
        gradient.require_smooth()
        dual = factors.solve_transposed(effect)
        residual = -operator.residual(0.0, state) * ~constraints.fixed
        missed = (effect - matrix.transposed_times(dual)) * (imposed - state)
        # The vertices' shape functions add up to one, and keep most of the cancelling local.
        linear, mesh = lagrange_on(frame.mesh, 1), frame.mesh
        vertices = dofs_of(mesh, linear)
        shares = np.zeros(vertices.max() + 1)
        for element, block in zip(labels.elements, refined.blocks):
            nodal = refined.coarsened(element, dual[block])
            local = (dual[block] - refined.carried(element, nodal)) * residual[block] + missed[
                block
            ]
            shares += refined.gathered(linear, element, local)
            # Coarse test functions see a residual only where geometry or quadrature differ.
            seen = nodal * refined.gathered(element, element, residual[block])
            shares += refined.to_vertices(element, seen)
        values = coarse.shares()[0][sweep_of(mesh).rows]
        moved = np.bincount(refined.parents, fine.shares()[0][sweep_of(refined.mesh).rows]) - values
        shares += np.bincount(vertices.ravel(), np.repeat(moved, linear.size)) / linear.size
        estimate = _BEYOND * (finer.shares().sum() - values.sum())
        self._spread = _BEYOND * np.abs(shares).sum()
        self._best.append(values.sum() + estimate)
        return abs(estimate), (np.abs(shares) / np.bincount(vertices.ravel()))[vertices].sum(axis=1)

    def trusted(self, tol: float) -> bool:
        """Shares of both signs may cancel by chance. Then the last two meshes do not agree."""
        agreeing = len(self._best) > 1 and abs(self._best[-1] - self._best[-2]) <= tol
        return agreeing or self._spread <= tol

    def error(self, solution: Solution, exact: object) -> float:
        """`exact` is the true value of the goal, or the true solution."""
        if is_number(exact) and not isinstance(exact, list | tuple):
            return abs(solution.integrate(self.goal) - float(exact))  # type: ignore[arg-type]
        variables = self.model.variables
        functions = variables.functions[False]
        values = matched(exact, [f.name for f in functions], "exact=") or _flat(exact)
        if len(values) != len(functions):
            raise WeakformError(f"exact= needs one entry for each of {functions}.")
        names = {f: sp.Function(f"exact {f.name}")(*f.args) for f in functions}
        used = {names[f].name: value for f, value in zip(functions, values) if self.goal.has(f)}
        labels, frame, origin = instant_of(solution)
        finer = Instant(labels, Refined(frame, labels.elements).frame, origin)
        true = integrate(finer, self.goal.xreplace(names), used)
        return float(abs(solution.integrate(self.goal) - true))


def _flat(value: object) -> list[object]:
    if isinstance(value, list | tuple | sp.MatrixBase):
        return [entry for item in value for entry in _flat(item)]
    return list((components(value) or {"": value}).values())
