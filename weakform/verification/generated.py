"""Verifying the code that is generated for a problem, or a module that stands in for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from weakform.driver.generating import generate
from weakform.mesh.mesh import Mesh, comm_of
from weakform.modules.manifest import Kernel
from weakform.parallel.partition import distribute
from weakform.runtime.solving.solver import Solver, manifest_of, with_manifest
from weakform.symbolic.atoms import EXPLICIT
from weakform.symbolic.calculus import contains, jets
from weakform.symbolic.methods.derivation import Elements, for_elements
from weakform.symbolic.model import Model
from weakform.symbolic.problem import Problem, model_of, statement_of, with_model
from weakform.symbolic.smoothness import switches
from weakform.verification import kinds, loads
from weakform.verification.comparing.comparison import Comparison, compare
from weakform.verification.comparing.readings import Against
from weakform.verification.judging import Outcome, judge
from weakform.verification.manufacturing import manufactured_model
from weakform.verification.refinement import Study
from weakform.verification.reports.report import Report
from weakform.verification.reports.statement import readable, statement_lines
from weakform.verification.setting import Target, sizes_of, target_of
from weakform.verification.sizes import Sizes


@dataclass
class StandIn:
    """A module whose kernels take the place of the generated ones."""

    solver: Solver
    joined: Callable[[Solver, Solver], Solver]
    """From the solvers of the manufactured and of the plain problem, the one to run."""
    differences: list[str] = field(default_factory=list)


@dataclass
class Verification:
    problem: Problem
    elements: Elements
    mesh: Mesh
    given: dict[str, object]
    generating: dict[str, Any]
    solving: dict[str, Any]
    levels: int | None

    def __post_init__(self) -> None:
        model = for_elements(statement_of(self.problem), self.elements)
        self.model = replace(model, variables=model.variables.copy())
        self.variables = self.model.variables

    def solver_of(self, model: Model) -> Solver:
        names = [each.name for each in self.elements.values()]
        options = {"curved": self.mesh.curved, **self.generating}
        return generate(with_model(self.problem, model), self.mesh.cell, element=names, **options)

    def sizes(self, exact: object) -> Sizes:
        plain = replace(model_of(self.problem), variables=self.variables)
        plain = replace(plain, defaults=self.model.defaults)
        return sizes_of(plain, self.mesh, self.given, self.solving, exact is None)

    def compared(self, against: Against, sizes: Sizes) -> Comparison:
        statement = replace(statement_of(self.problem), model=sizes.model)
        elements = [self.elements[owner.name] for owner in self.variables.owners]
        return compare(statement, against, elements, sizes, self.mesh)

    def run(
        self, exact: object, against: Against | None = None, stand_in: StandIn | None = None
    ) -> Report:
        compared, whole = None, self.mesh
        if isinstance(against, Problem):
            data = tuple(f"{role}_" for role in ("initial", "lower", "upper"))
            theirs = {n: v for n, v in model_of(against).defaults.items() if not n.startswith(data)}
            self.model = replace(self.model, defaults={**theirs, **self.model.defaults})
        sizes = self.sizes(exact)
        if against is not None:
            compared = self.compared(against, sizes)
            self._forget_others(against)
        differences = [*(compared.differences if compared else ())]
        differences += stand_in.differences if stand_in else ()
        if (comm := self.solving.pop("comm", None)) is not None:
            self.mesh = distribute(whole, comm)
        faults = self._fix_eigenvalue(stand_in, bool(differences))
        sizes = self.sizes(exact) if sizes.model.eigenvalue is not None else sizes
        if self.variables.time is not None:
            self.solving["t_span"] = tuple(map(float, sizes.span))
        target = target_of(exact, sizes)
        usable = compared if compared is None or compared.usable else None
        outcome, source = self._studied(target, sizes, usable, stand_in, bool(differences))
        if not outcome.solved and target.milder and not differences:
            target = target.milder
            outcome, source = self._studied(target, sizes, usable, stand_in, False)
        cause = faults[0] if faults else outcome.cause
        cause = "The weak form differs from the intended problem." if differences else cause
        exacts, sources = target.in_terms_of(self.variables), readable(source, self.variables)
        return Report(
            outcome.passed and not differences and not faults,
            cause + (f" {outcome.where}" if outcome.where else ""),
            exacts if len(exacts) > 1 else exacts[0],
            sources if len(sources) > 1 else sources[0],
            outcome.tables,
            differences,
            [*(compared.notes if compared else ())],
            statement_lines(against if isinstance(against, Problem) else self.problem),
        )

    def _forget_others(self, against: Against) -> None:
        """The values of names that only the intended problem has, as in its initial value."""
        theirs = model_of(against).variables.originals if isinstance(against, Problem) else {}
        others = theirs.keys() - self.variables.originals.keys()
        defaults = {n: v for n, v in self.model.defaults.items() if n not in others}
        self.model = replace(self.model, defaults=defaults)
        self.given = {name: value for name, value in self.given.items() if name not in others}

    def _fix_eigenvalue(self, stand_in: StandIn | None, doomed: bool) -> list[str]:
        """Both matrices are tested at once, as a source problem with it for a parameter."""
        if self.model.eigenvalue is None:
            return []
        name, finer, solving = self.model.eigenvalue.name, self.mesh.refine(), self.solving
        asked = {key: solving.pop(key, None) for key in ("count", "near")}
        others = {key: value for key, value in self.given.items() if key != name}
        solver = stand_in.solver if stand_in and not doomed else self.solver_of(self.model)
        self.model = replace(self.model, eigenvalue=None)
        with kinds.quietly(doomed):
            modes = solver.solve(finer, others, **asked, **solving)
            self.given = {name: kinds.regular_value(modes), **self.given}
            return kinds.unsatisfied(modes, self.solver_of(self.model), finer, others, name)
        self.given = {name: 1.0, **self.given}
        return []

    def _studied(
        self,
        target: Target,
        sizes: Sizes,
        compared: Comparison | None,
        stand_in: StandIn | None,
        doomed: bool,
    ) -> tuple[Outcome, list[sp.Expr]]:
        model, variables = self.model, self.variables
        statement = replace(statement_of(self.problem), model=model)
        made, source = manufactured_model(statement, self.elements, target, self.given, compared)

        terms = sp.Tuple(*(integral.integrand for integral in sizes.model.integrals))
        values = [jet for jet in jets(terms, test=False) if not jet.slot.axes]
        switching = bool(switches(terms, values))

        def solver_of(change: Callable[[Model], Model]) -> Solver:
            own = self.solver_of(change(made))
            own = stand_in.joined(own, self.solver_of(change(model))) if stand_in else own
            return _undivided(own) if switching else own

        solver = implicit = solver_of(lambda each: each)
        if variables.time is not None and any(contains(e, [EXPLICIT]) for e in made.expressions):
            implicit = solver_of(loads.without_marks)
        bounded = any(bound is not None for bound in (*model.lower, *model.upper))
        limited = bounded or any(switches(e, variables.coordinates) for e in target.solution)
        exacts, reach = target.in_terms_of(variables), _driven_sizes(sizes, target.solution)
        study = Study(solver, implicit, exacts, self.given, self.solving, limited, reach)
        study.loses_an_order, study.bold = kinds.takes_gradients(model), target.milder is not None
        study.switching = switching
        rule = self.generating.get("quadrature_degree")
        with comm_of(self.mesh).together():
            return judge(study, self.mesh, self.levels, sizes, rule, doomed), source


def _undivided(solver: Solver) -> Solver:
    """The kinks of the source cancel those of the equation at the points of any one rule, so the
    cells and steps that they cross need not be divided.
    """

    def plain(kernel: Kernel) -> Kernel:
        terms = (replace(t, data=(), timing=(), divisible=None) for t in kernel.terms)
        return kernel if kernel.linear else replace(kernel, terms=tuple(terms))

    manifest = manifest_of(solver)
    return with_manifest(
        solver, replace(manifest, kernels=(*map(plain, manifest.kernels),)), solver
    )


def _driven_sizes(sizes: Sizes, solution: list[sp.Expr]) -> list[float]:
    """For each component, the size of what the others hand on to it, their rounding included."""
    largest = [sizes.largest(e) for e in solution] if len(solution) > 1 else [0.0]
    return [sizes.driven(k, largest) for k in range(len(largest))]
