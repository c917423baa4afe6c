"""A solution that another program can meet with a source and boundary data alone.

So it must be periodic where the problem is, and its flux must not jump where a coefficient does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, locator_of
from weakform.symbolic.atoms import Coefficient, Image, Jet, Region
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.model import Tie
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import fronts, jump, kink
from weakform.verification.exact import chosen_solution, given_solution
from weakform.verification.loads import Exact
from weakform.verification.sampling import Sample, crossings
from weakform.verification.setting import Target, target_of
from weakform.verification.sizes import Sizes
from weakform.verification.supplied import with_values

_POINTS, _BESIDE, _JUMP = 300, 1e-10, 1e-6


def conforming(exact: object, sizes: Sizes, mesh: Mesh) -> Target:
    variables = sizes.variables
    fluxes = [
        [with_values(e, variables, sizes.given) for e in q.flux] for q in sizes.model.equations
    ]
    _require_known_interfaces(fluxes, sizes.given)
    if exact is not None:
        options = [lambda: Target(given_solution(exact, variables, kinks=True))]
    else:
        options = [lambda s=shapes: _chosen(s, sizes) for shapes in _shapes(fluxes, sizes)]  # type: ignore[misc]
    for option in options:
        target = option()
        closed = [with_values(e, variables, sizes.given) for e in target.solution]
        if (fault := _at_interfaces(closed, fluxes, sizes, mesh)) is None:
            _require_periodic(closed, sizes)
            return replace(target, kinked=kink(sp.Add(*closed), variables.coordinates) is not None)
    raise WeakformError(
        f"{fault}, so the source would hold a Dirac delta. Give an exact solution that is "
        "continuous, and that has a kink only where and as its flux needs one."
    )


def _require_known_interfaces(fluxes: list[list[sp.Expr]], given: Mapping[str, object]) -> None:
    for node in nodes(*itertools.chain(*fluxes)):
        by_region = isinstance(node, Coefficient) and isinstance(given.get(node.label), Mapping)
        if by_region or isinstance(node, Region):
            raise WeakformError(
                f"{node} differs by region, and a manufactured solution must know where it jumps. "
                "Write it as an sp.Piecewise of the coordinates."
            )


def _periods(sizes: Sizes) -> dict[tuple[int, int], tuple[sp.Expr, sp.Expr]]:
    """By component and axis: the period, and the factor by which a value grows over it."""
    variables, found = sizes.variables, {}
    for tie in (t for t in sizes.model.ties if t.periodic and len(set(t.components)) == 1):
        ends = [v.key[1] if isinstance(v, Image) else variables.coordinates for v in tie.values]
        moved = [axis for axis, (a, b) in enumerate(zip(*ends)) if a != b]
        if len(moved) == 1:
            axis, (first, second) = moved[0], (derivative(tie.residual, v) for v in tie.values)
            shift = with_values(sp.S(ends[1][axis] - ends[0][axis]), variables, sizes.given)
            if shift.free_symbols:  # One end is fixed, and the other is the opposite side.
                shift = sp.Rational(f"{sizes.lengths[axis]:.15g}") * sp.sign(_middle(shift, sizes))
            growth = with_values(-first / second, variables, sizes.given)
            found[tie.components[0], axis] = abs(shift), growth ** sp.sign(shift)
    return found


def _middle(e: sp.Expr, sizes: Sizes) -> float:
    return sizes.value(e, (), 0.5)


def _shapes(fluxes: list[list[sp.Expr]], sizes: Sizes) -> list[list[sp.Expr]]:
    """Those to try. With φ = 0 on the interfaces, φ w / k has the flux of φ w; φ² w has none."""
    variables, coordinates = sizes.variables, sizes.variables.coordinates
    periods = {axis: period for (_, axis), (period, _) in _periods(sizes).items()}
    shapes = chosen_solution(variables, sizes.box, sizes.span, periods)
    steps = (jump(entry, coordinates) for entry in itertools.chain(*fluxes))
    whole = sp.Tuple(*itertools.chain(*fluxes)) if any(s is not None for s in steps) else sp.S.One
    levels = [f for f in fronts(whole, coordinates) if not jets(f)]
    levels = [f for k, f in enumerate(levels) if -f not in levels[:k] and sizes.largest(f)]
    if not levels:
        return [shapes]
    level = sp.Mul(*levels)
    level /= sp.Rational(f"{sizes.largest(level):.1g}")
    slopes = [derivative(flux[0], variables.gradient(k)[0]) for k, flux in enumerate(fluxes)]
    slopes = [substitute(k, dict.fromkeys(jets(k), sp.S.Zero)) for k in slopes]
    least = [abs(_least(k, sizes)) for k in slopes]
    kinked = [
        sp.S.Half + level * shape * (sp.Rational(f"{low:.1g}") / (3 * k) if low else level)
        for shape, k, low in zip(shapes, slopes, least)
    ]
    return [kinked, [sp.S.Half + level**2 * shape for shape in shapes]]


def _least(e: sp.Expr, sizes: Sizes) -> float:
    return float(np.nan_to_num(np.abs(_sample(_scattered(sizes, 0), sizes)(e)).min()))


def _chosen(shapes: list[sp.Expr], sizes: Sizes) -> Target:
    target = target_of(None, sizes, shapes)
    solution = list(target.solution)
    for (k, axis), (period, growth) in _periods(sizes).items():
        share = sizes.variables.coordinates[axis] / period
        if growth == -1:
            solution[k] *= sp.cos(sp.pi * share + 1)
        elif growth != 1:
            solution[k] *= sp.exp(sp.log(growth).expand(complex=True) * share)
    return replace(target, solution=solution, milder=None)


def _scattered(sizes: Sizes, seed: int) -> np.ndarray:
    shares = np.random.default_rng(seed).random((_POINTS, sizes.variables.dim))
    return (sizes.box[0] + shares * sizes.lengths).T


def _sample(x: np.ndarray, sizes: Sizes) -> Sample:
    """What has no value counts as 1."""
    known = dict(zip(sizes.variables.coordinates, x))
    known[sizes.variables.time] = np.linspace(sizes.span[0], sizes.span[1], _POINTS)
    return Sample(lambda e, _: known.get(e, 1.0))


def _at_interfaces(
    solution: list[sp.Expr], fluxes: list[list[sp.Expr]], sizes: Sizes, mesh: Mesh
) -> str | None:
    """What jumps, if anything does."""
    variables, start, end = sizes.variables, _scattered(sizes, 0), _scattered(sizes, 1)
    exact = Exact(solution, variables)
    met = [[exact(entry) for entry in flux] for flux in fluxes]

    def along(e: sp.Expr) -> Callable[[np.ndarray], np.ndarray]:
        return lambda shares: _sample(start + shares * (end - start), sizes)(e)

    for front in fronts(sp.Tuple(*solution, *itertools.chain(*met)), variables.coordinates):
        if (shares := crossings(along(front), _POINTS)) is None:
            continue
        for step in (-_JUMP, _JUMP):  # The box is more than the domain, as beside a slit.
            there = start + np.nan_to_num(shares + step) * (end - start)
            shares = np.where(locator_of(mesh).find(there.T)[0] >= 0, shares, np.nan)
        normal = [derivative(front, x) for x in variables.coordinates]
        across = [sp.Add(*(entry * n for entry, n in zip(flux, normal))) for flux in met]
        for what, entries in (("solution", solution), ("flux of the solution", across)):
            for value in map(along, entries):
                gaps = np.abs(value(shares + _BESIDE) - value(shares - _BESIDE) + 0 * shares)
                if np.nanmax(gaps, initial=0) > _JUMP * np.nanmax(np.abs(value(np.zeros(1)))):
                    return f"The {what} jumps at the kink or interface {brief(front)} = 0"
    return None


def _require_periodic(solution: Sequence[sp.Expr], sizes: Sizes) -> None:
    """A condition may be given a jump in the value, but not one in the flux."""
    variables = sizes.variables
    for tie in (tie for tie in sizes.model.ties if tie.periodic):
        if len(set(tie.components)) == 1 and not any(
            _repeats(tie, solution, sizes, s) for s in (0, 1)
        ):
            names = ", ".join(variables.functions[False][k].name for k in set(tie.components))
            raise WeakformError(
                f"The gradient of the exact {names} does not obey {tie.text}, and no data could "
                "make up for that. Give an exact solution that is periodic as the problem is."
            )


def _repeats(tie: Tie, solution: Sequence[sp.Expr], sizes: Sizes, side: int) -> bool:
    """Whether the derivative across the period does, from the lower or the upper side."""
    variables, x = sizes.variables, _scattered(sizes, 0)
    images = [value.key[1] for value in tie.values if isinstance(value, Image)]
    moved = {a for end in images for a, own in enumerate(variables.coordinates) if end[a] != own}
    if len(moved) > 1:
        return True  # A rotation turns the gradient too.
    axis = moved.pop()
    x[axis] = sizes.box[side, axis]
    slope = Exact([derivative(e, variables.coordinates[axis]) for e in solution], variables)
    terms = [derivative(tie.residual, value) * value for value in tie.values]
    values = [_sample(x, sizes)(with_values(slope(e), variables, sizes.given)) for e in terms]
    largest = np.abs(_sample(_scattered(sizes, 1), sizes)(slope.solution[tie.components[0]])).max()
    own = any(isinstance(value, Jet) for value in tie.values)
    same = own and all(abs(sizes.value(sp.S(e[axis]), (), side) - x[axis, 0]) == 0 for e in images)
    return not same and bool(np.abs(sum(values)).max() <= _JUMP * largest)
