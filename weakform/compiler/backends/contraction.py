"""The C statements that add a term's factors into the local array."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from weakform.compiler.code.printers import c_text
from weakform.compiler.kernels.plan import Block, Term
from weakform.compiler.options import Options

_MOST_UNROLLED = 2500
_MOST_KEPT = 4000


class Contraction(NamedTuple):
    """Statements before the loop over the points, in it, and after it."""

    before: list[str]
    inside: list[str]
    after: list[str]


def c_contraction(term: Term, options: Options) -> Contraction:
    """`local` holds the test functions by rows. `row` counts the points of all facets."""
    count = len(term.program.results)
    places = [_Place(block, options) for block in term.blocks]
    large = min(min(place.rows, place.columns) for place in places) >= 15
    if large and not term.method.exact and term.points * count <= _MOST_KEPT:
        kept = [
            f"G_[point][{k}] = {c_text(result)};" for k, result in enumerate(term.program.results)
        ]
        sums = (_in_registers(*pair, term.points) for pair in zip(term.blocks, places))
        return Contraction(
            [f"vec G_[{term.points}][{count}];"], kept, [line for own in sums for line in own]
        )
    tensors = [block.tensor.numerators for block in term.blocks if block.tensor is not None]
    unroll = all(t.shape[:2] == (1, 1) for t in tensors)
    unroll = unroll and sum(map(np.count_nonzero, tensors)) <= _MOST_UNROLLED
    lines = []
    for block in term.blocks:
        factors = [c_text(term.program.results[k]) for k in block.factors]
        place = _Place(block, options)
        if block.tensor is None:
            lines += _by_quadrature(block, factors, place)
        else:
            lines += (_unrolled if unroll else _by_tensor)(block, factors, place)
    layout: dict[str, Any] = {"subsequent_indent": " " * 12, "break_long_words": False}
    return Contraction(
        [], [part for line in lines for part in textwrap.wrap(line, 90, **layout)], []
    )


class _Place:
    """Where a block lies in the local array."""

    def __init__(self, block: Block, options: Options) -> None:
        sizes = [options.elements[component].size for component in block.components]
        offsets = [options.offset(component) for component in block.components]
        self.rows, self.columns = ([1, 1] + sizes)[-2:]
        self.stride = options.offset(len(options.degrees))
        first, second = ([0, 0] + offsets)[-2:]
        self.start = first * self.stride + second

    def loops(self, setup: Sequence[str], addend: str) -> list[str]:
        """i runs over the rows, and j over the columns of a matrix or the entries of a vector."""
        return [
            f"for (int i = 0; i < {self.rows}; i++) {{",
            *(f"    {line}" for line in setup),
            f"    UNROLL({min(self.columns, 10)}) for (int j = 0; j < {self.columns}; j++)",
            f"        local[{self.start} + {self.stride} * i + j] += {addend};",
            "}",
        ]


def _unrolled(block: Block, factors: list[str], place: _Place) -> list[str]:
    assert block.tensor is not None
    lines = []
    for entry, weights in enumerate(block.tensor.numerators[0, 0].T.tolist()):
        if not any(weights):
            continue
        divisor = math.gcd(*weights, block.tensor.denominator)
        text = " ".join(
            f"{'-' if w < 0 else '+'} {f'{abs(w) // divisor}.0 * ' * (abs(w) != divisor)}{factor}"
            for w, factor in zip(weights, factors)
            if w
        ).removeprefix("+ ")
        if (denominator := block.tensor.denominator // divisor) > 1:
            text = f"1.0 / {denominator}.0 * ({text})"
        i, j = divmod(entry, place.columns)
        lines.append(f"local[{place.start + place.stride * i + j}] += {text};")
    return lines


def _by_tensor(block: Block, factors: list[str], place: _Place) -> list[str]:
    size = place.rows * place.columns
    start = f"{block.table} + {size * len(factors)} * row + {place.columns} * i"
    addend = " + ".join(f"R_[{size * k} + j] * {factor}" for k, factor in enumerate(factors))
    return place.loops([f"const double *R_ = {start};"], addend)


def _by_quadrature(block: Block, factors: list[str], place: _Place) -> list[str]:
    """Two steps: the factors times the test functions, then those sums times the trial ones."""
    sums: dict[str, list[str]] = {}
    for factor, shapes in zip(factors, block.shapes):
        last = f"{shapes[-1]}[{place.columns} * row + j] * " if shapes else ""
        first = f"{shapes[0]}[{place.rows} * row + i] * " if len(shapes) == 2 else ""
        sums.setdefault(last, []).append(first + factor)
    setup = [f"const vec F_{k} = {' + '.join(terms)};" for k, terms in enumerate(sums.values())]
    return place.loops(setup, " + ".join(f"{last}F_{k}" for k, last in enumerate(sums)))


def _in_registers(block: Block, place: _Place, points: int) -> list[str]:
    """A large local matrix outgrows the cache, so a few entries at a time sum over all points."""
    width = max(k for k in range(1, 11) if place.columns % k == 0)
    sums: dict[str, list[str]] = {}
    for factor, (test, trial) in zip(block.factors, block.shapes):
        sums.setdefault(trial, []).append(f"{test}[{place.rows} * row + i] * G_[point][{factor}]")
    products = set(zip(block.factors, block.shapes))
    symmetric = len(set(block.components)) == 1 and products == {(k, s[::-1]) for k, s in products}
    each_point = (
        f"for (int64_t point = 0, row = {points} * facet; point < {points}; point++, row++)"
    )
    each_entry, stride = f"UNROLL({width}) for (int j = 0; j < {width}; j++)", place.stride
    mirror = (
        f"        if (j0 > i) {each_entry} local[{place.start} + {stride} * (j0 + j) + i] += "
        "sum[j];"
    )
    return [
        f"for (int i = 0; i < {place.rows}; i++) {{",
        f"    vec F_[{points}][{len(sums)}];",
        f"    {each_point} {{",
        *(f"        F_[point][{k}] = {' + '.join(own)};" for k, own in enumerate(sums.values())),
        "    }",
        f"    for (int j0 = {f'i - i % {width}' if symmetric else 0}; j0 < {place.columns}; j0 "
        f"+= {width}) {{",
        f"        vec sum[{width}] = {{{{0}}}};",
        f"        {each_point} {{",
        *(
            f"            {each_entry} sum[j] += {trial}[{place.columns} * row + j0 + j] * "
            f"F_[point][{k}];"
            for k, trial in enumerate(sums)
        ),
        "        }",
        f"        {each_entry} local[{place.start} + {stride} * i + j0 + j] += sum[j];",
        *[mirror] * symmetric,
        "    }",
        "}",
    ]
