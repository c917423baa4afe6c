"""From a form to a matrix, a vector or a number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from weakform.compiler.options import Options, checked_options
from weakform.compiler.pipeline import source_of
from weakform.driver.specialising import signature, specialised
from weakform.elements.element import Element
from weakform.errors import WeakformError, warn
from weakform.memo import per_object
from weakform.mesh.mesh import Mesh, comm_of
from weakform.modules.module import Module, cached_module
from weakform.pointwise import Parameters, by_name
from weakform.runtime.fields.field import Space, element_of
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.kernels.features import narrow_features
from weakform.symbolic.form import Form, model_of_form
from weakform.symbolic.kinds.real_form import form_parts, halved
from weakform.symbolic.methods.packing import packed
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.model import Model


def assemble(
    form: Form,
    space: Space | Sequence[Space],
    parameters: Parameters | None = None,
    *,
    integration: str = "auto",
    backend: str = "auto",
    quadrature_degree: int | None = None,
) -> Any:
    """A `scipy.sparse.csr_array` whose rows belong to the test function, a vector, or a float.

    The components of a vector follow one another. For several unknowns, `space` may be a list.
    A second call reuses the kernel and the sparsity pattern, and integrates again.
    """
    model = model_of_form(form)
    variables = model.variables
    mesh, degree = _mesh_and_degree(space, bool(variables.tests))
    elements = chosen_elements(variables, mesh.cell, degree)
    parts = _parts(form, tuple((name, e) for name, e in elements.items() if e.value_shape))
    given = mesh.cell, [*elements.values()], integration, quadrature_degree, mesh.curved
    options = checked_options(parts[0].variables, *given)
    real, *imaginary = (
        _assembled(part, options, halved(by_name(parameters), part.variables), mesh, backend)
        for part in parts
    )
    return real + 1j * imaginary[0] if imaginary else real


def _assembled(
    model: Model, options: Options, given: dict[str, object], mesh: Mesh, backend: str
) -> sparse.csr_array | np.ndarray | float:
    variables, known = model.variables, _modules(model)
    coefficients = {name: value for name, value in given.items() if name in variables.arguments}
    key = options, signature(coefficients, mesh)
    if key not in known:
        known[key] = cached_module(source_of(*specialised(model, options, given, mesh)))
    module = known[key]
    assembler = Assembler(Inputs(module.manifest, given), mesh, module.compiled(backend))
    rank = bool(variables.tests) + bool(variables.unknowns)
    if rank:
        comm_of(mesh).refuse("assemble, for a matrix or a vector,")
    result = assembler.zeros(rank)
    for kernel in module.manifest.kernels:
        assembler.add(result, kernel)
    for note in narrow_features(assembler) if options.quadrature_degree is None else ():
        warn(note)
    if rank == 2:
        return assembler.pattern.detached(result)
    return result if rank else float(comm_of(mesh).sum(result.sum()))


@per_object
def _parts(form: Form, vectors: tuple[tuple[str, Element], ...]) -> list[Model]:
    return [packed(part, dict(vectors)) for part in form_parts(model_of_form(form))]


@per_object
def _modules(model: Model) -> dict[tuple, Module]:
    """Those generated so far, by their options and the kinds of their coefficients."""
    return {}


def _mesh_and_degree(space: Any, has_functions: bool) -> tuple[Mesh, object]:
    if isinstance(space, Mesh) and not has_functions:
        return space, 1
    spaces = space if isinstance(space, list | tuple) else [space]
    if not spaces or not all(isinstance(s, Space) and s.mesh is spaces[0].mesh for s in spaces):
        raise WeakformError(
            f"assemble takes a Space(mesh, degree), or a list of them on one mesh, not {space!r}."
        )
    return spaces[0].mesh, [*map(element_of, spaces)] if spaces is space else element_of(spaces[0])
