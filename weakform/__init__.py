"""SymPy equations in, fast verified finite element solvers out.

The names in `__all__`, with those of `weakform.mesh` and `weakform.finance`, are the public
interface; everything else is internal. They load on first use, so that a program that only opens
a stored module never imports SymPy or Jinja.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from weakform import pointwise as _pointwise
from weakform import services as _services
from weakform.errors import ConvergenceError, WeakformError, WeakformWarning

if TYPE_CHECKING:
    from weakform import finance, mesh
    from weakform.adaptivity.loop import adapt
    from weakform.compiler.element_matrix import element_matrix
    from weakform.driver.assembling import assemble
    from weakform.driver.generating import generate, solve
    from weakform.mesh.mesh import Mesh
    from weakform.parallel.partition import distribute
    from weakform.runtime.fields.field import Field, Space
    from weakform.runtime.fields.remeshing import Remesh, remesh
    from weakform.runtime.fields.solution import Solution, load_solution
    from weakform.runtime.solving.modes import Modes
    from weakform.runtime.solving.solver import Solver, load
    from weakform.runtime.stepping.schemes import (
        Characteristics,
        EnergyConserving,
        Leapfrog,
        Radau,
        Theta,
    )
    from weakform.symbolic.domain import Domain, explicit, inner
    from weakform.symbolic.form import Form
    from weakform.symbolic.problem import Problem
    from weakform.verification.cases.case import manufacture
    from weakform.verification.extrapolation.study import converge
    from weakform.verification.study import verify

__version__ = "0.1.0"

_HOMES = {
    "adaptivity.loop": ["adapt"],
    "compiler.element_matrix": ["element_matrix"],
    "driver.assembling": ["assemble"],
    "driver.generating": ["generate", "solve"],
    "mesh.mesh": ["Mesh"],
    "parallel.partition": ["distribute"],
    "runtime.fields.field": ["Field", "Space"],
    "runtime.fields.remeshing": ["Remesh", "remesh"],
    "runtime.stepping.schemes": [
        "Characteristics",
        "EnergyConserving",
        "Leapfrog",
        "Radau",
        "Theta",
    ],
    "runtime.fields.solution": ["Solution", "load_solution"],
    "runtime.solving.modes": ["Modes"],
    "runtime.solving.solver": ["Solver", "load"],
    "symbolic.domain": ["Domain", "explicit", "inner"],
    "symbolic.form": ["Form"],
    "symbolic.problem": ["Problem"],
    "verification.cases.case": ["manufacture"],
    "verification.extrapolation.study": ["converge"],
    "verification.study": ["verify"],
}

__all__ = [
    "Characteristics", "ConvergenceError", "Domain", "EnergyConserving", "Field", "Form",
    "Leapfrog", "Mesh", "Modes", "Problem", "Radau", "Remesh", "Solution", "Solver", "Space",
    "Theta", "WeakformError", "WeakformWarning", "adapt", "assemble", "converge", "distribute",
    "element_matrix", "explicit", "finance", "generate", "inner", "load", "load_solution",
    "manufacture", "mesh", "remesh", "solve", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("finance", "mesh"):
        return importlib.import_module(f"weakform.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"weakform.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'weakform' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


def _translate(*arguments: object) -> _pointwise.Function:
    return importlib.import_module("weakform.compiler.expressions").translate(*arguments)


def _hides_jump(*arguments: object) -> bool:
    return importlib.import_module("weakform.compiler.expressions").hides_jump(*arguments)


_SERVICES = {
    "derived": "quantities.derived",
    "expression_parts": "symbolic.kinds.parts",
    "integrate": "quantities.integrals",
    "reaction": "runtime.solving.reactions",
    "sensitivity": "quantities.sensitivity",
}

_pointwise.install(_translate, _hides_jump)
_services.install(
    lambda name: getattr(importlib.import_module(f"weakform.{_SERVICES[name]}"), name)
)
