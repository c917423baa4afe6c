"""The C file, whose kernels work on four cells at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from weakform.compiler.backends.contraction import Contraction, contraction_of
from weakform.compiler.backends.factorisation import (
    Factorised,
    Interpolation,
    LineTable,
    interpolation_of,
)
from weakform.compiler.backends.templates import render
from weakform.compiler.code.functions import FUNCTIONS, LIBM
from weakform.compiler.code.printers import Op, Operand, c_text, operations
from weakform.compiler.kernels.plan import PlannedKernel, PlannedTerm
from weakform.compiler.kernels.tables import Constant, Tabulated
from weakform.compiler.options import Options
from weakform.elements.families.vectors import VectorElement

_LARGEST_ON_STACK = 1024
_GEOMETRY = {"inverse_jacobian", "other_inverse_jacobian", "normal", "scale", "weighted_scale"}
_BUILT_ON = {
    "sign": ["heaviside"],
    "heaviside": ["less", "pick"],
    **{name: ["truth"] for name in ("less", "at_most", "equal", "unequal")},
    **{name: ["pick"] for name in ("where", "max", "min")},
}
"""The functions of `vectors.c.j2` that call others. Each comes before those that it calls."""
_IN_GLIBC = dict.fromkeys(("sin", "cos", "exp", "log", "pow"), 222)
_IN_GLIBC |= {
    name: 235 for name in (*LIBM, "erf", "erfc", "atan2") if name not in (*_IN_GLIBC, "floor")
}
"""The version from which the GNU C library has a function for four numbers at once."""


class LibraryFunction(NamedTuple):
    name: str
    arguments: str
    """A letter to each."""
    glibc: int | None


class CTable(NamedTuple):
    """An entry of the manifest's tables."""

    name: str
    shape: tuple[int, ...]
    by_facet: bool
    """Whether it has one more axis in front."""


@dataclass(frozen=True)
class CTerm:
    name: str
    title: str
    points: int
    """0 if it needs no loop over them."""
    tangents: Sequence[str]
    """The tables from which the Jacobian at a point follows, where it is not constant."""
    interpolations: Sequence[Interpolation]
    """What is found at all points beforehand."""
    jacobian_interpolated: bool
    """Whether those begin with the Jacobian, row by row. If so, there are no `tangents`."""
    reads_block: bool
    reads_cell: bool
    reads_other: bool
    """Whether it needs the geometry of the second cell at an inner facet."""
    statements: Sequence[str]
    factors: Sequence[str]
    contraction: Contraction
    samples: range
    """Its own among those of the kernel."""

    @property
    def scratch(self) -> int:
        """What sum factorisation holds for all points, which may be too much for the stack."""
        factors = len(self.factors) if self.contraction.factorised else 0
        return self.points * (len(self.interpolations) + factors)

    @property
    def lines(self) -> list[LineTable]:
        users: list[Interpolation | Factorised] = [
            *self.interpolations,
            *self.contraction.factorised,
        ]
        return [table for each in users for table in each.tables]


@dataclass(frozen=True)
class CKernel:
    name: str
    rank: int
    on_facets: bool
    paired: bool
    """Whether its members are the pairs of cells at inner facets."""
    reads: Sequence[str]
    blocks: Sequence[Sequence[tuple[int, int]]]
    """For each, where the unknowns of its components begin and end."""
    terms: Sequence[CTerm]
    entries: int
    samples: int

    @property
    def scratch(self) -> int:
        return max((term.scratch for term in self.terms), default=0)

    @property
    def on_heap(self) -> bool:
        return self.entries + self.samples + self.scratch > _LARGEST_ON_STACK


class CFile:
    """`tables` are those that the module must list for it."""

    def __init__(self, kernels: Sequence[PlannedKernel], options: Options) -> None:
        self.options, self.size = options, options.offset(len(options.elements))
        self.tables: dict[str, Constant | Tabulated] = {}
        self.operations: set[str] = set()
        self.kernels = [self._kernel(kernel) for kernel in kernels if not kernel.not_in_c]

    def _kernel(self, kernel: PlannedKernel) -> CKernel:
        operator, domain, terms, samples = kernel.operator, kernel.operator.integral.domain, [], 0
        offset = self.options.on(domain).offset
        for term in kernel.terms:
            terms.append(self._term(term, samples))
            samples = terms[-1].samples.stop
        blocks = [[(offset(k), offset(k + 1)) for k in block] for block in kernel.blocks]
        kind = operator.rank, domain.on_facets, domain.sides > 1
        entries = (domain.sides * self.size) ** operator.rank
        return CKernel(c_name(kernel), *kind, kernel.reads, blocks, terms, entries, samples)

    def _term(self, term: PlannedTerm, first_sample: int) -> CTerm:
        options, program, used = (
            self.options.on(term.domain),
            term.program,
            operations(term.program),
        )
        contraction, tangents = contraction_of(term, options), []
        if used & _GEOMETRY and not options.affine:
            assert term.points is not None
            axes, domain = range(options.cell.dim), type(term.domain)()
            tangents = [Tabulated(options.geometry, (a,), term.points, domain) for a in axes]
        rows = (f"nodes[{i}]" for i in range(options.cell.dim))
        jacobian = [each for row in rows for t in tangents if (each := interpolation_of(row, t))]
        tangents = [] if jacobian else tangents
        interpolations, statements, read = _interpolated(term, jacobian)
        rule = [term.points] if term.points and "weighted_scale" in used else []
        tables: list[Constant | Tabulated] = [*rule, *tangents, *read, *contraction.tables]
        self.tables |= {table.name: table for table in tables}
        self.operations |= used
        self.operations |= {
            str(value.operands[2])
            for _, value in statements
            if isinstance(value, Op) and value.name == "function"
        }
        points = 0 if term.points is None else len(term.points.values)
        return CTerm(
            term.name,
            term.title,
            points,
            [table.name for table in tangents],
            interpolations,
            bool(jacobian),
            bool(tables or interpolations or used & {"parameter", "h", "other_h"}),
            options.affine and bool(used & _GEOMETRY),
            "other_inverse_jacobian" in used,
            [_statement(*statement) for statement in statements],
            list(map(c_text, program.results)),
            contraction,
            range(first_sample, first_sample + len(term.samples) * points),
        )

    def render(self, heading: Sequence[str]) -> str:
        options, used = self.options, self.operations
        used |= {"h"} if "other_h" in used else set()
        called = {str(FUNCTIONS[name].c).partition("(")[0][2:] for name in used & FUNCTIONS.keys()}
        on_facets = any(kernel.on_facets for kernel in self.kernels)
        called |= {"abs", *(used & {"power", "evaluate", "slope"})}
        called |= {
            *["sqrt"] * on_facets,
            *["sqrt", "max"] * ("h" in used),
            *["slope"] * (not options.affine),
        }
        for name, others in _BUILT_ON.items():
            called.update(others if name in called else ())
        library = [
            LibraryFunction(name, "ab" if name in ("pow", "atan2") else "a", _IN_GLIBC.get(name))
            for name in sorted(called & {*_IN_GLIBC, "floor", "ceil", "tgamma"})
        ]
        terms = [term for kernel in self.kernels for term in kernel.terms]
        lines = {table.name: table for term in terms for table in term.lines}
        return render(
            "kernels.c.j2",
            heading=heading,
            cell=options.cell,
            affine=options.affine,
            nodes=options.geometry.size,
            size=self.size,
            on_facets=on_facets,
            diameter="h" in used,
            called=called,
            library=library,
            tables=list(map(_declared, self.tables.values())),
            lines=[lines[name] for name in sorted(lines)],
            numbered=list({t.grid.numbers: t.grid for t in lines.values()}.values()),
            interpolated=list(dict.fromkeys(each.grid for t in terms for each in t.interpolations)),
            kernels=self.kernels,
            members=[
                (paired, any(k.reads for k in some), any(k.rank == 2 for k in some))
                for paired in (False, True)
                if (some := [k for k in self.kernels if k.paired == paired])
            ],
            paired=any(kernel.paired for kernel in self.kernels),
            turns=_turns(options) if any(_turns(options)) else None,
            # Small cells go by quickly, so their rows must be asked for many cells ahead.
            ahead=32 if self.size < 7 else 8 if self.size < 20 else 2,
            rows_unrolled=self.size if self.size < 7 else 1,
        )


def _turns(options: Options) -> list[int]:
    """For each unknown of a cell, what `turn` in the template does with it."""
    found: list[int] = []
    for element in options.elements:
        own = np.arange(element.size)
        partners = element.partners if isinstance(element, VectorElement) else own
        shared = element.value_shape and element.size - element.per_entity[-1]
        found += np.where(partners == own, own < (shared or 0), 2 * (partners > own)).tolist()
    return found


def c_name(kernel: PlannedKernel) -> str:
    return f"assemble_{kernel.name}"


def _interpolated(
    term: PlannedTerm, first: Sequence[Interpolation]
) -> tuple[list[Interpolation], list[tuple[str, Operand]], list[Tabulated]]:
    """What is found at all points at once; the statements, which look that up; and the tables
    that they still read.
    """
    tables = {table.name: table for table in term.tables}
    columns, statements, read = {each: k for k, each in enumerate(first)}, [], set()
    for name, value in term.program.statements:
        if isinstance(value, Op) and value.name == "function":
            table, array = map(str, value.operands[3:5])
            if each := interpolation_of(array, tables[table]):
                value = f"interpolated[point][{columns.setdefault(each, len(columns))}]"
            else:
                read.add(table)
        statements.append((name, value))
    return list(columns), statements, [table for table in term.tables if table.name in read]


def _statement(name: str, value: Operand) -> str:
    if isinstance(value, Op) and value.name.endswith("inverse_jacobian"):
        return f"const vec (*{name})[DIM] = {c_text(value)};"
    return f"const vec {name} = {c_text(value)};"


def _declared(table: Constant | Tabulated) -> CTable:
    if isinstance(table, Constant):
        return CTable(table.name, table.values.shape[table.by_facet :], table.by_facet)
    shape = len(table.points.values), table.element.size
    return CTable(table.name, shape, table.domain.on_facets)
