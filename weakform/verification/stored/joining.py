"""A module's own kernels, joined with the loads that make a chosen function their solution.

The loads are those of the manufactured problem less those of the plain one, both generated afresh.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Factor, Formula, HoldsData, Kernel, Local, Term
from weakform.runtime.inputs.inputs import At
from weakform.runtime.solving.solver import Solver, manifest_of, with_manifest

Holder = TypeVar("Holder", bound=HoldsData)


def joined(stored: Solver, factors: Sequence[float], made: Solver, plain: Solver) -> Solver:
    """`factors` are those by which the module's equations are multiples of the plain ones."""
    theirs, whole, bare = map(manifest_of, (stored, made, plain))
    own = [_shifted(kernel, len(whole.data) + len(bare.data)) for kernel in theirs.kernels]
    if all(kernel.part != "explicit" for kernel in whole.kernels):
        own = [replace(k, part="implicit") if k.part == "explicit" else k for k in own]
    if theirs.eigenvalue is not None:
        place = list(theirs.parameters).index(theirs.eigenvalue)
        own = [_at_a_value(kernel, place) for kernel in own if kernel.part != "refinement"]
    loads = [
        _scaled(_shifted(kernel, offset), [sign * factor for factor in factors])
        for manifest, offset, sign in ((whole, 0, 1), (bare, len(whole.data), -1))
        for kernel in manifest.kernels
        if kernel.role in ("load", "residual")
    ]
    manifest = replace(
        whole,
        kernels=(*own, *loads),
        blocks=tuple(sorted({*whole.blocks, *theirs.blocks})),
        data=(*whole.data, *bare.data, *theirs.data),
        tables=theirs.tables,
        integrals={**whole.integrals, **bare.integrals, **theirs.integrals},
    )
    return with_manifest(stored, manifest, made)


def _shifted(kernel: Kernel, by: int) -> Kernel:
    """Its known functions come after so many others."""

    def moved(holder: Holder) -> Holder:
        names = ("data", "timing", *["conductivities"] * isinstance(holder, Term))
        return replace(holder, **{n: tuple(k + by for k in getattr(holder, n)) for n in names})

    return replace(
        kernel,
        terms=tuple(map(moved, kernel.terms)),
        factor=kernel.factor and moved(kernel.factor),
        concentrated=kernel.concentrated and moved(kernel.concentrated),
    )


def _at_a_value(kernel: Kernel, place: int) -> Kernel:
    """With the eigenvalue as a parameter."""
    if not (power := kernel.power):
        return kernel
    factor = Factor("the eigenvalue", lambda at: [at.values[place] ** power])
    return replace(kernel, part="implicit", power=0, factor=factor)


def _scaled(kernel: Kernel, factors: Sequence[float]) -> Kernel:
    """With no name, so that it runs in NumPy."""

    def local(term: Term, block: CellBlock) -> Local:
        found = term.function(block).items()
        rows = (key if isinstance(key, int) else key[0] for key, _ in found)
        return {k: factors[row // kernel.domain.sides] * v for row, (k, v) in zip(rows, found)}

    def at_points(formula: Formula, entries: Sequence[Sequence[int]], at: At) -> list:
        return [factors[entry[0]] * value for entry, value in zip(entries, formula(at))]

    terms = tuple(replace(term, function=partial(local, term)) for term in kernel.terms)
    if (points := kernel.concentrated) is not None:
        points = replace(points, factors=partial(at_points, points.factors, points.entries))
    return replace(kernel, name="", terms=terms, concentrated=points)
