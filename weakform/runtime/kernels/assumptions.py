"""Checking on the mesh what the weak form took for granted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from weakform.elements.geometry import blocks
from weakform.errors import WeakformError, warn
from weakform.mesh.mesh import Mesh, cell_of, comm_of, entities_of, topology_of
from weakform.mesh.topology import Incidence, number_entities
from weakform.modules.findings import OpenCondition, Quantity
from weakform.modules.manifest import Formula
from weakform.pointwise import Names, hides_jump, unchecked
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.inputs.coefficients import Sampler
from weakform.runtime.inputs.inputs import Inputs
from weakform.runtime.kernels.edges import check_caveats
from weakform.runtime.kernels.seams import seam_codes

Sampled = Callable[[Points, np.ndarray], np.ndarray]
"""From points and times to values."""

_LEAST_JUMP = 1e-5
"""A smaller share of a coefficient is not looked for: it changes the solution by about as much."""
_HALVINGS, _LAST_HALVINGS = 22, 8
"""Of a segment. A jump is what keeps half of its size through the last of them."""
_MOST_SEGMENTS = 50_000
_INSET = 1e-3
"""Segments end this share of the way short of a vertex, which may lie on a cut or a pole."""
_TIMES = 5
_NEGLIGIBLE = 1e-12
"""A weight that is this share of its largest value is a zero with rounding in it."""


def check_assumptions(inputs: Inputs, mesh: Mesh) -> None:
    for text, function, in_time, advice in _continuous(inputs):
        with comm_of(mesh).agreeing():
            if (place := _jump(function, mesh, inputs.span, in_time)) is not None:
                names = [*inputs.manifest.coordinates, inputs.manifest.time]
                where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(names, place) if name)
                raise WeakformError(
                    f"{text} jumps at {where}, and the equation needs its derivative, which is "
                    f"ambiguous there: it holds a Dirac delta. {advice}"
                )
    for record in inputs.manifest.positive:
        _check_sign(record, inputs, mesh)
    _check_natural(inputs, mesh)
    check_caveats(inputs, mesh)


def _check_sign(record: Quantity, inputs: Inputs, mesh: Mesh) -> None:
    nodes = at_nodes(mesh, inputs.manifest.richest)
    for time in np.unique(np.linspace(*inputs.span, _TIMES)):
        if comm_of(mesh).max(np.any(inputs.call(record.function, nodes, time)[0] < 0)):
            raise WeakformError(
                f"The change of variables rewrote an obstacle for {record.text} > 0, but that "
                "is negative on this mesh, which turns the obstacle round. Scale the unknown by "
                f"sp.Abs({record.text}) instead."
            )


def _continuous(inputs: Inputs) -> Iterator[tuple[str, Sampled, bool, str]]:
    """What must not jump: its name, its values at points and times, along what, and advice."""
    manifest = inputs.manifest

    def formula(function: Formula, points: Points, times: np.ndarray) -> np.ndarray:
        return inputs.call(function, points, times)[0]

    def supplied(sample: Sampler, names: Names, points: Points, times: np.ndarray) -> np.ndarray:
        known = dict(zip((*manifest.coordinates, manifest.time), (*points.x, times)))
        return sample(points, (), [known[name] for name in names])

    for record in manifest.continuous:
        yield record.text, partial(formula, record.function), record.in_time, record.advice
    for (name, coefficient), sample in zip(manifest.coefficients.items(), inputs.samplers):
        names = coefficient.arguments
        plain = None not in names and set(names) <= {*manifest.coordinates, manifest.time}
        if (
            coefficient.continuous
            and plain
            and hides_jump(inputs.supplied[name], names, inputs.constants)
        ):
            advice = "Write the continuous flux inside div: div(k * grad(u))."
            yield f"The coefficient {name}", partial(supplied, sample, names), False, advice


def _segments(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells, starts and ends: from a point in each cell to its corners, and into its neighbours."""
    corners = mesh.points[topology_of(mesh).corners]
    count, width, dim = corners.shape
    # Irrational weights keep the segments off the points at which formulas are often singular.
    weights = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:width])
    inner = np.einsum("k,ckd->cd", weights / weights.sum(), corners)
    ends = corners + _INSET * (inner[:, None] - corners)
    numbers = number_entities(topology_of(mesh).corners, cell_of(mesh).facets)[0]
    order = np.argsort(numbers.ravel(), kind="stable")
    shared = np.flatnonzero(np.diff(numbers.ravel()[order]) == 0)
    first, second = (order[shared + side] // numbers.shape[1] for side in (0, 1))
    cells = np.append(np.repeat(np.arange(count), width), first)
    return cells, inner[cells], np.vstack([ends.reshape(-1, dim), inner[second]])


def _jump(
    function: Sampled, mesh: Mesh, span: tuple[float, float], in_time: bool
) -> np.ndarray | None:
    """The coordinates and the time of a jump, or None."""

    def value(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
        points = Points(mesh, cells, cell_of(mesh).centre[None, None])
        points.x = tuple(rows.T[:-1, None])
        return np.broadcast_to(
            function(points, rows.T[-1:] if in_time else rows[0, -1]), points.shape
        )[0]

    cells, starts, ends = _segments(mesh)
    times = np.unique(np.linspace(*span, _TIMES))
    for first, last in zip(times, times[1:] if in_time else times):
        for block in blocks(len(cells), _MOST_SEGMENTS):
            a, b = (
                np.column_stack([x[block], np.full(len(x[block]), time)])
                for x, time in ((starts, first), (starts if in_time else ends, last))
            )
            with unchecked(), np.errstate(all="ignore"):
                if (place := _bisected(value, cells[block], a, b)) is not None:
                    return place
    return None


def _bisected(
    value: Callable[[np.ndarray, np.ndarray], np.ndarray],
    cells: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
) -> np.ndarray | None:
    """Halve each segment on which the middle value is not the mean of those at the ends."""
    fa, fb = value(cells, a), value(cells, b)
    usual = np.median(np.nan_to_num(np.abs(fa)))
    earlier = np.zeros(len(cells))
    for left in range(_HALVINGS, -1, -1):
        middle = (a + b) / 2
        fm = value(cells, middle)
        least = _LEAST_JUMP * (usual + np.fmin(np.abs(fa), np.abs(fb)))
        spread = np.ptp([fa, fm, fb], axis=0)
        earlier = spread if left == _LAST_HALVINGS else earlier
        # Close to the jump of a quotient, rounding makes it 0 / 0.
        lost = ~np.isfinite(fm) & (np.abs(fa - fb) > least) & (left < _HALVINGS - _LAST_HALVINGS)
        kept = np.flatnonzero(np.isfinite(spread) & (np.abs(fa + fb - 2 * fm) > least))
        kept = kept[np.argsort(-spread[kept])[:_MOST_SEGMENTS]]
        if lost.any() or not (left and len(kept)):
            break
        halves = ((cells, cells), (earlier, earlier), (a, middle), (middle, b), (fa, fm), (fm, fb))
        cells, earlier, a, b, fa, fb = (np.concatenate([p[kept], q[kept]]) for p, q in halves)
    lasting = [*np.flatnonzero(lost), *kept[(spread[kept] > earlier[kept] / 2) & (left == 0)]]
    return middle[lasting[0]] if lasting else None


def _check_natural(inputs: Inputs, mesh: Mesh) -> None:
    """Warn if a natural condition applies that the equation, as it was written, leaves open."""
    manifest = inputs.manifest
    imposed: dict[str, None] = {}
    terms: dict[str, None] = {}
    for record in manifest.ambiguous:
        natural = _natural_facets(record, inputs, mesh)
        if comm_of(mesh).max(len(natural) > 0):
            names = [
                repr(name)
                for name in mesh.boundaries
                if comm_of(mesh).max(
                    np.isin(entities_of(mesh, [name], mesh.dim - 1)[0].codes, natural).any()
                )
            ]
            where = ", ".join(names) or "the boundary that has no condition"
            imposed[f"for {manifest.names[record.component]} on {where}, {record.flux} = 0"] = None
            terms[record.term] = None
    if imposed:
        warn(
            f"The natural boundary condition is ambiguous: the terms in {', '.join(terms)} stand "
            "outside any div, and more than one flux expands to them. With the normal n, this was "
            f"imposed: {'; '.join(imposed)}. To state the condition that you mean, write the "
            "equation with its flux, as omega.div(stress), or give it on those boundaries, as "
            "sp.Eq(stress * omega.normal, sp.zeros(2, 1)) or sp.Eq(omega.dn(u), 0)."
        )


def _natural_facets(record: OpenCondition, inputs: Inputs, mesh: Mesh) -> np.ndarray:
    """The codes of the facets on which the ambiguity changes the condition."""
    outer: Incidence = topology_of(mesh).exterior
    open_ = ~np.isin(outer.codes, seam_codes(inputs, mesh, [record.component]))
    for k in record.settled_by:
        stated = entities_of(mesh, inputs.manifest.conditions[k].parts, mesh.dim - 1)[0]
        open_ &= ~np.isin(outer.codes, stated.codes)
    sizes = np.zeros(len(open_))
    if open_.any():
        centres = cell_of(mesh).on_facets(cell_of(mesh).shape(mesh.dim - 1).centre[None])[:, 0]
        points = Points(mesh, outer.cells, centres[outer.local][None], outer.local)
        for time in np.unique(np.linspace(*inputs.span, _TIMES)):
            with unchecked():
                weight = inputs.call(record.weight, points, time)[0]
            sizes = np.fmax(sizes, np.abs(np.broadcast_to(weight, points.shape)[0]))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    return outer.codes[open_ & (sizes > _NEGLIGIBLE * largest)]
