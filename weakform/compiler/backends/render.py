"""Filling the templates."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from weakform.compiler.backends.contraction import c_contraction
from weakform.compiler.code.formulas import Formulas
from weakform.compiler.code.functions import FUNCTIONS, LIBM
from weakform.compiler.code.names import comment_lines
from weakform.compiler.code.printers import (
    Code,
    c_text,
    lacking_in_c,
    literal,
    numpy_text,
    operations,
)
from weakform.compiler.code.program import Program
from weakform.compiler.kernels.plan import Kernel, Term
from weakform.compiler.kernels.tables import Tables
from weakform.compiler.options import Options
from weakform.elements.families.lagrange import tabulate

_PACKAGE = Path(__file__).parents[2]
_SHIPPED = _PACKAGE / "_templates"
TEMPLATES = _SHIPPED if _SHIPPED.is_dir() else _PACKAGE.parent / "templates"

_LARGEST_ON_STACK = 1024


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": comment_lines,
        "literal": literal,
        "numpy": numpy_text,
        "c": c_text,
        "results": lambda p: literal([Code(numpy_text(r)) for r in p.results], 4, 7),
    }
    return environment


def _needs_scipy(programs: Sequence[Program]) -> bool:
    used = {name for program in programs for name in operations(program)} & FUNCTIONS.keys()
    return any(FUNCTIONS[name].numpy.startswith("special.") for name in used)


def render_formulas(formulas: Formulas) -> str:
    special = _needs_scipy([program for _, program in formulas.programs.values()])
    text = _environment().get_template("formulas.py.j2").render(formulas=formulas.programs)
    return "import numpy as np\n" + "from scipy import special\n" * special + text


def _numpy_blocks(term: Term) -> list[tuple[tuple[int, ...], str, str]]:
    """For each block: its components, the function that contracts it, and the operands."""
    blocks = []
    for block in term.blocks:
        factors = [Code(numpy_text(term.program.results[k])) for k in block.factors]
        if block.tensor is None:
            products = [(f, *map(Code, shapes)) for f, shapes in zip(factors, block.shapes)]
            call = "integrate(nodes, facet, ", literal(products, 4, 52)
        else:
            call = f"contract(nodes, {block.table}[facet], ", literal(factors, 4, 60)
        blocks.append((block.components, *call))
    return blocks


def render_python(
    header: str, data: dict[str, Any], kernels: Sequence[Kernel], formulas: Formulas, tables: Tables
) -> str:
    terms = [term for kernel in kernels for term in kernel.terms]
    programs = [*(t.program for t in terms), *(p for _, p in formulas.programs.values())]
    shapes = any(name.startswith("SHAPES") for name in tables.sources)
    return (
        _environment()
        .get_template("module.py.j2")
        .render(
            header=header,
            special=_needs_scipy(programs),
            tabulate=inspect.getsource(tabulate) if shapes else "",
            exact=any(term.method.exact for term in terms),
            quadrature=not all(term.method.exact for term in terms),
            slopes=any("slope" in operations(term.program) for term in terms),
            tables=tables.sources,
            terms=[(term, _numpy_blocks(term)) for term in terms],
            formulas=formulas.programs,
            data={**data, "TABLES": [Code(name) for name in _shared(tables)]},
        )
    )


def _shared(tables: Tables) -> list[str]:
    """The tables that the C kernels read."""
    return [name for name in tables.sources if not name.startswith(("POINTS", "FACTORS"))]


def render_c(header: str, kernels: Sequence[Kernel], options: Options, tables: Tables) -> str:
    kernels = [k for k in kernels if not any(lacking_in_c(term.program) for term in k.terms)]
    used = {name for k in kernels for term in k.terms for name in operations(term.program)}
    called = {str(FUNCTIONS[name].c).partition("(")[0][2:] for name in used & FUNCTIONS.keys()}
    size = options.offset(len(options.degrees))
    return (
        _environment()
        .get_template("kernels.c.j2")
        .render(
            header=header,
            dim=options.cell.dim,
            nodes=options.geometry.size,
            size=size,
            tables=_shared(tables),
            unary=sorted(called & {*LIBM, "ceil", "erf", "erfc", "tgamma"}),
            binary=sorted(called & {"pow", "atan2"}),
            kernels=[_c_kernel(kernel, options, size) for kernel in kernels],
        )
    )


def _c_kernel(kernel: Kernel, options: Options, size: int) -> dict[str, Any]:
    blocks = sorted({block.components for term in kernel.terms for block in term.blocks})
    entries = size**kernel.operator.rank
    samples = [len(term.samples) * term.points for term in kernel.terms]
    return {
        "name": kernel.name,
        "rank": kernel.operator.rank,
        "entries": entries,
        "unrolled": entries if entries <= 100 else 4,
        "rows_unrolled": size if size < 7 else 1,
        "ahead": 32 if size < 7 else 8 if size < 20 else 2,
        "samples": sum(samples),
        "on_heap": entries + sum(samples) > _LARGEST_ON_STACK,
        "reads": sorted({array for term in kernel.terms for array in term.arrays} - {"nodes"}),
        "blocks": [[(options.offset(c), options.offset(c + 1)) for c in b] for b in blocks],
        "terms": [
            (term, c_contraction(term, options), sum(samples[:k]))
            for k, term in enumerate(kernel.terms)
        ],
    }
