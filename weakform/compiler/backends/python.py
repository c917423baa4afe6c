"""The NumPy module."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from weakform.compiler.backends.templates import render
from weakform.compiler.code.formulas import Formulas
from weakform.compiler.code.functions import FUNCTIONS
from weakform.compiler.code.literals import WIDTH, Code, array_literal, literal
from weakform.compiler.code.names import Names
from weakform.compiler.code.printers import Operand, Program, numpy_text, operations
from weakform.compiler.kernels.plan import Block, PlannedKernel, PlannedTerm
from weakform.compiler.kernels.tables import AXES, Constant, Tables, Tabulated
from weakform.elements.element import Element
from weakform.modules.manifest import FORMAT, Manifest
from weakform.modules.records import as_plain

_EXACT_INTEGERS = 2**53
_STEMS = ("phi", "psi", "chi")


class Function(NamedTuple):
    name: str
    about: str
    statements: Sequence[tuple[str, Operand]]
    result: str


def render_module(
    heading: Sequence[str],
    manifest: Manifest,
    kernels: Sequence[PlannedKernel],
    formulas: Formulas,
    tables: Tables,
) -> str:
    terms = [term for kernel in kernels for term in kernel.terms]
    programs = [*(t.program for t in terms), *(p for _, p in formulas.programs.values())]
    return render(
        "module.py.j2",
        heading=heading,
        special=_needs_scipy(programs),
        format=FORMAT,
        constants=[(constant, _source(constant)) for constant in tables.constants.values()],
        terms=list(map(_term, terms)),
        formulas=_formulas(formulas),
        manifest=literal(as_plain(manifest), 0, len("MANIFEST = ")),
    )


def render_formulas(formulas: Formulas) -> str:
    """Formulas outside any module."""
    special = _needs_scipy([program for _, program in formulas.programs.values()])
    return render("formulas.py.j2", special=special, formulas=_formulas(formulas))


def _needs_scipy(programs: Sequence[Program]) -> bool:
    used = {name for program in programs for name in operations(program)} & FUNCTIONS.keys()
    return any(FUNCTIONS[name].numpy.startswith("special.") for name in used)


def _source(constant: Constant) -> str:
    values, denominator = constant.values, constant.denominator
    if denominator is None:
        return f"np.array({array_literal(values)})"
    large = max(denominator, *map(abs, values.flat), 0) > _EXACT_INTEGERS
    closing = ", float)" if large else ")"
    if denominator > 1:
        closing += f" / float({denominator})" if large else f" / {denominator}"
    used = len(f"{constant.name} = np.array({closing}")
    return f"np.array({array_literal(values, 0, used)}{closing}"


def _formulas(formulas: Formulas) -> list[Function]:
    return [
        Function(
            name,
            about,
            program.statements,
            literal([Code(numpy_text(r)) for r in program.results], 4, 7),
        )
        for name, (about, program) in formulas.programs.items()
    ]


def _term(term: PlannedTerm) -> Function:
    statements = list(term.program.statements)
    if term.points is not None:
        place = "at" if term.method.exact else "quadrature"
        statements.insert(0, ("at", f"cell.{place}({term.points.name})"))
    names, stems = (
        Names(name for name, _ in statements),
        itertools.chain(_STEMS, itertools.repeat("phi")),
    )
    families: dict[Element, str] = {}
    shapes: dict[Tabulated, str] = {}
    for block in term.blocks:
        for product in block.products:
            for component, table in zip(block.components, product.shapes):
                if table.element not in families:
                    families[table.element] = next(stems)
                if table not in shapes:
                    words = [families[table.element], *(AXES[axis] for axis in table.axes)]
                    shapes[table] = names.fresh("_".join(words))
                    arguments = ", ".join(map(str, (component, *table.axes)))
                    statements.append((shapes[table], f"at.shapes({arguments})"))
    method = (
        "at.integrate"
        if not term.method.exact
        else "at.contract"
        if term.method.degree
        else "cell.contract"
    )
    values = [*(value for _, value in term.program.statements), *term.program.results]
    if method == "cell.contract" and not any("at." in numpy_text(value) for value in values):
        # A constant that is supplied at run time has points, but only to be sampled at.
        statements = list(term.program.statements)

    def call(block: Block, indent: int, used: int) -> Code:
        products = []
        for product in block.products:
            tables = [shapes[table] for table in product.shapes]
            if tensor := product.tensor:
                tables = [tensor.name + "[cell.facet]" * tensor.by_facet]
            factor = numpy_text(term.program.results[product.factor])
            products.append(tuple(map(Code, [factor, *tables])))
        listed = literal(products, indent, used + len(method))
        return Code(f"{method}({listed[1:-1]})")

    keys = [
        block.components[0] if len(block.components) == 1 else block.components
        for block in term.blocks
    ]
    if (
        len(keys) == 1
        and "\n" not in (only := call(term.blocks[0], 4, len(f"return {{{keys[0]}: "))).text
    ):
        return Function(term.name, term.title, statements, f"{{{keys[0]}: {only.text}}}")
    calls = {key: call(block, 8, len(f"{key}: ")) for key, block in zip(keys, term.blocks)}
    return Function(term.name, term.title, statements, literal(calls, 4, WIDTH))
