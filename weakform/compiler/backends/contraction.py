"""How a C kernel adds a term's factors into the local array. `contractions.c.j2` has the loops."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from weakform.compiler.backends.factorisation import Factorised, factorised
from weakform.compiler.code.printers import c_text
from weakform.compiler.kernels.plan import Block, PlannedTerm
from weakform.compiler.kernels.tables import Constant, Tabulated
from weakform.compiler.options import Options

_MOST_UNROLLED = 2500
_MOST_KEPT = 4000
_LEAST_IN_REGISTERS = 15
_REGISTERS = 10
_LEAST_GAIN = 1.5
"""By which sum factorisation must lower the count of operations, to pay for its shorter loops."""


class Span(NamedTuple):
    """The shape functions of one component, among the unknowns of a cell."""

    counter: str
    start: int
    size: int

    def at(self, index: str) -> str:
        return f"[{self.start} + {index}]" if self.start else f"[{index}]"


@dataclass(frozen=True)
class Loops:
    """local[spans] += addend, after the `partial` sums that do not depend on the last index."""

    spans: Sequence[Span]
    partial: Sequence[str]
    addend: str

    @property
    def entry(self) -> str:
        return "local" + ("".join(span.at(span.counter) for span in self.spans) or "[0]")


@dataclass(frozen=True)
class Tiles:
    """A large local matrix outgrows the cache, so a few entries at a time sum over all points."""

    rows: Span
    columns: Span
    width: int
    partial: Mapping[str, str]
    """By the table of trial functions, the factors times the test functions."""
    symmetric: bool


@dataclass(frozen=True)
class Contraction:
    """One of the four ways."""

    statements: Sequence[str] = ()
    """With the numbers of exact tensors written in."""
    loops: Sequence[Loops] = ()
    tiles: Sequence[Tiles] = ()
    factorised: Sequence[Factorised] = ()
    tables: Sequence[Constant | Tabulated] = ()
    """Those of the module that it reads."""
    operations: int = 0
    """The multiplications for one cell, if it is by quadrature."""


def contraction_of(term: PlannedTerm, options: Options) -> Contraction:
    factors = list(map(c_text, term.program.results))
    blocks = [(block, _spans(block, options)) for block in term.blocks]
    products = [product for block in term.blocks for product in block.products]
    tensors = [product.tensor for product in products if product.tensor]
    if tensors:
        constant = not term.method.degree and not any(t.by_facet for t in tensors)
        if constant and sum(np.count_nonzero(t.values) for t in tensors) <= _MOST_UNROLLED:
            return Contraction([line for pair in blocks for line in _unrolled(*pair, factors)])
        by_point = bool(term.method.degree)
        return Contraction(
            loops=[_by_tensor(*pair, factors, by_point) for pair in blocks], tables=tensors
        )
    direct, by_direction = _over_all_points(term, blocks), _by_direction(blocks)
    if by_direction and _LEAST_GAIN * by_direction.operations <= direct.operations:
        return by_direction
    return direct


def _over_all_points(term: PlannedTerm, blocks: Sequence[tuple[Block, list[Span]]]) -> Contraction:
    assert term.points is not None
    factors, points = list(map(c_text, term.program.results)), len(term.points.values)
    tables = [table for block, _ in blocks for p in block.products for table in p.shapes]
    large = all(
        len(spans) == 2 and min(s.size for s in spans) >= _LEAST_IN_REGISTERS for _, spans in blocks
    )
    if large and points * len(factors) <= _MOST_KEPT:
        tiles = [_in_tiles(*pair) for pair in blocks]
        count = sum(_at_a_point(*pair, each.symmetric) for pair, each in zip(blocks, tiles))
        return Contraction(tiles=tiles, tables=tables, operations=points * count)
    loops = [_by_quadrature(*pair, factors) for pair in blocks]
    count = sum(_at_a_point(*pair, False) for pair in blocks)
    return Contraction(loops=loops, tables=tables, operations=points * count)


def _at_a_point(block: Block, spans: Sequence[Span], halved: bool) -> int:
    """The operations of `Loops` or `Tiles`."""
    sizes = [span.size for span in spans]
    count = len(block.products) * math.prod(sizes[:1])
    if len(spans) == 2:
        count += len({p.shapes[1] for p in block.products}) * math.prod(sizes) // (1 + halved)
    return count


def _by_direction(blocks: Sequence[tuple[Block, list[Span]]]) -> Contraction | None:
    """Of two blocks that are each other's transposes, only the upper one is summed."""
    by_components, found = {block.components: block for block, _ in blocks}, []
    for block, spans in blocks:
        opposite = by_components.get(block.components[::-1])
        mirrored = len(spans) == 2 and opposite is not None and _transposes(block, opposite)
        if mirrored and spans[0].start > spans[1].start:
            continue
        each = factorised(block, [span.start for span in spans], mirrored)
        if each is None or each.kept > _MOST_KEPT:
            return None
        found.append(each)
    return Contraction(factorised=found, operations=sum(each.operations for each in found))


def _transposes(first: Block, second: Block) -> bool:
    products = {(product.factor, product.shapes) for product in first.products}
    return products == {(product.factor, product.shapes[::-1]) for product in second.products}


def _spans(block: Block, options: Options) -> list[Span]:
    return [
        Span(index, options.offset(k), options.elements[k].size)
        for index, k in zip("ij", block.components)
    ]


def _unrolled(block: Block, spans: Sequence[Span], factors: Sequence[str]) -> Iterator[str]:
    tensors = [cast(Constant, product.tensor) for product in block.products]
    for index in np.ndindex(*(span.size for span in spans)):
        weights = [
            Fraction(int(tensor.values[index]), tensor.denominator or 1) for tensor in tensors
        ]
        terms = [(w, factors[p.factor]) for w, p in zip(weights, block.products) if w]
        if terms:
            entry = "".join(f"[{span.start + k}]" for span, k in zip(spans, index)) or "[0]"
            sign, text = _combination(terms)
            yield f"local{entry} {sign}= {text};"


def _combination(terms: Sequence[tuple[Fraction, str]]) -> tuple[str, str]:
    """The sign of the first term, and the sum without it, with a common fraction taken out."""
    over = math.lcm(*(weight.denominator for weight, _ in terms))
    common = Fraction(math.gcd(*(int(weight * over) for weight, _ in terms)), over)
    sign = 1 if terms[0][0] > 0 else -1
    wholes = [(sign * weight / common, factor) for weight, factor in terms]
    text = " ".join(
        f"{'-' if whole < 0 else '+'} {f'{abs(whole)}.0 * ' * (abs(whole) != 1)}{factor}"
        for whole, factor in wholes
    ).removeprefix("+ ")
    if common != 1:
        number = f"{common.numerator}.0" + f" / {common.denominator}.0" * (common.denominator > 1)
        text = f"{number} * ({text})" if len(terms) > 1 else f"{number} * {text}"
    return "+" if sign > 0 else "-", text


def _by_tensor(
    block: Block, spans: Sequence[Span], factors: Sequence[str], by_point: bool
) -> Loops:
    indices = "[point]" * by_point + "".join(f"[{span.counter}]" for span in spans)
    named = ((cast(Constant, p.tensor).name, factors[p.factor]) for p in block.products)
    return Loops(spans, (), " + ".join(f"{name}{indices} * {factor}" for name, factor in named))


def _by_quadrature(block: Block, spans: Sequence[Span], factors: Sequence[str]) -> Loops:
    """Two steps: the factors times the test functions, then those sums times the trial ones."""
    if len(spans) < 2:
        each = (
            [*(f"{t.name}[point][i]" for t in p.shapes), factors[p.factor]] for p in block.products
        )
        return Loops(spans, (), " + ".join(map(" * ".join, each)))
    sums = _partial_sums(block, factors)
    addend = " + ".join(f"{trial}[point][j] * partial[{k}]" for k, trial in enumerate(sums))
    return Loops(spans, list(sums.values()), addend)


def _partial_sums(block: Block, factors: Mapping[int, str] | Sequence[str]) -> dict[str, str]:
    sums: dict[str, list[str]] = {}
    for product in block.products:
        test, trial = product.shapes
        sums.setdefault(trial.name, []).append(f"{test.name}[point][i] * {factors[product.factor]}")
    return {trial: " + ".join(terms) for trial, terms in sums.items()}


def _in_tiles(block: Block, spans: Sequence[Span]) -> Tiles:
    rows, columns = spans
    width = max(k for k in range(1, _REGISTERS + 1) if columns.size % k == 0)
    kept = {p.factor: f"factors[point][{p.factor}]" for p in block.products}
    symmetric = len(set(block.components)) == 1 and _transposes(block, block)
    return Tiles(rows, columns, width, _partial_sums(block, kept), symmetric)
