"""Rewriting a problem in new coordinates, a new time and rescaled unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import Cells, Facets
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Jet, Slot
from weakform.symbolic.boundary import Stated
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes, substitute
from weakform.symbolic.identity import identical, sample
from weakform.symbolic.intake import TensorLike, as_tensor
from weakform.symbolic.model import Equation, Integral, Model
from weakform.symbolic.printing import is_short
from weakform.symbolic.smoothness import rough_parts
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import by_parts, equations_of, is_affine, merged


def _simple(e: sp.Expr, variables: Variables) -> sp.Expr:
    plain = not any(
        isinstance(node, Coefficient | sp.Piecewise | sp.Max | sp.Min) for node in nodes(e)
    )
    if not plain or not is_short(e, 2000):
        return e
    return _keeping_offsets(lambda e: sp.factor(sp.powsimp(sp.cancel(sp.expand(e)))), e, variables)


def _keeping_offsets(
    rewrite: Callable[[sp.Expr], sp.Expr], e: sp.Expr, variables: Variables
) -> sp.Expr:
    """A distance from some origin stays whole: if that is far, its expanded powers cancel."""
    factors = (factor for node in nodes(e) if node.is_Mul or node.is_Pow for factor in node.args)
    offsets = {factor: sp.Dummy(real=True) for factor in factors if _is_offset(factor, variables)}
    return substitute(rewrite(substitute(e, offsets)), {d: factor for factor, d in offsets.items()})


def _is_offset(e: sp.Expr, variables: Variables) -> bool:
    """Whether the node is a sum such as x - x0."""
    along = [x for x in (*variables.coordinates, variables.time) if x is not None]
    slopes = (derivative(e, x) for x in along)
    return e.is_Add and contains(e, along) and not jets(e) and is_affine(e, along, slopes)


def _tidy(e: sp.Expr, variables: Variables) -> sp.Expr:
    """Simplify the factor of each derivative by itself."""
    found = jets(e)
    slopes = [derivative(e, jet) for jet in found]
    if not is_affine(e, found, slopes):
        return _keeping_offsets(sp.expand, e, variables) if is_short(e) else e
    terms = (_simple(slope, variables) * jet for slope, jet in zip(slopes, found))
    return sp.Add(_simple(at_zero(e, found), variables), *terms)


class Change:
    """Old variables as lowered expressions in the new ones: u = scale * w + shift."""

    def __init__(
        self, old: Variables, new: Variables, mapping: Mapping[sp.Expr | sp.MatrixBase, TensorLike]
    ) -> None:
        self.old, self.new = old, new
        given: dict[sp.Expr, sp.Expr] = {}
        for key, value in mapping.items():
            value = as_tensor(value)
            given |= dict(zip(key, value)) if isinstance(key, sp.MatrixBase) else {key: value}
        independent = [old.originals[x.name] for x in (*old.coordinates, old.time) if x is not None]
        if stray := [key for key in given if key not in (*independent, *old.functions[False])]:
            raise WeakformError(
                f"{stray[0]} is not a coordinate, the time or an unknown of the problem."
            )
        if (new.dim, new.size) != (old.dim, old.size):
            raise WeakformError(
                "The new unknowns must have as many components and coordinates as the old."
            )
        for name, thing in old.originals.items():
            if thing not in independent and name not in (
                f.name for fs in old.functions.values() for f in fs
            ):
                new.claim(name, thing)
        new.arguments.update(old.arguments)
        self.values = {old.lower(x): new.lower(given.get(x, x)) for x in independent}
        for x in independent:
            if x not in given and new.lower(x) not in (*new.coordinates, new.time):
                raise WeakformError(
                    f"Give {x} in the new variables, or keep it among those of the new unknown."
                )
        self.positions = [self.values[x] for x in old.coordinates]
        jacobian = sp.Matrix([[derivative(x, y) for y in new.coordinates] for x in self.positions])
        self.determinant = jacobian.det()
        self.pace = sp.S.One if old.time is None else derivative(self.values[old.time], new.time)
        mixed = old.time is not None and contains(self.values[old.time], new.coordinates)
        if (
            mixed
            or jets(*self.values.values())
            or identical(self.determinant * self.pace, sp.S.Zero)
        ):
            raise WeakformError(
                "The change of variables must be invertible, hold no unknown in the coordinates, "
                "and give the old time by the new time alone."
            )
        self.inverse = jacobian.adjugate() / self.determinant
        self.scales, self.shifts = [], []
        for k, function in enumerate(old.functions[False]):
            unknown = new.jet(Slot(False, k))
            value = new.lower(given[function]) if function in given else unknown
            scale = derivative(value, unknown)
            if jets(value) != [unknown] or not is_affine(value, [unknown], [scale]):
                raise WeakformError(
                    f"{function} must be a multiple of {unknown} plus a known function, not "
                    f"{given[function]}."
                )
            self.scales.append(scale)
            self.shifts.append(at_zero(value, [unknown]))
        normal = self.inverse.T * sp.Matrix(new.normal)
        self.stretch = sp.Abs(self.inverse[0, 0]) if new.dim == 1 else sp.sqrt(normal.dot(normal))
        self.values |= dict(zip(old.normal, normal / self.stretch))

    def _along(self, e: sp.Expr, axis: int) -> sp.Expr:
        return sp.Add(
            *(
                self.inverse[a, axis] * self.new.total(e, y)
                for a, y in enumerate(self.new.coordinates)
            )
        )

    def _jet(self, jet: Jet) -> sp.Expr:
        slot, new = jet.slot, self.new
        k = slot.component
        plain = new.jet(Slot(slot.test, k))
        # This weight on the test function keeps the factor of the derivative in time as it was.
        e = (
            plain * self.pace / self.scales[k]
            if slot.test
            else self.scales[k] * plain + self.shifts[k]
        )
        if slot.rate:
            drift = (
                derivative(x, new.time) * self._along(e, i) for i, x in enumerate(self.positions)
            )
            e = (new.total(e, new.time) - sp.Add(*drift)) / self.pace
        for axis in slot.axes:
            # The test function also holds 1 / det, which the measure cancels but for this term.
            e = (
                self._along(e, axis)
                - int(slot.test) * e * self._along(self.determinant, axis) / self.determinant
            )
        return e

    def expression(self, e: sp.Expr) -> sp.Expr:
        return substitute(e, {**self.values, **{jet: self._jet(jet) for jet in jets(e)}})

    def datum(self, value: sp.Expr | None, k: int) -> sp.Expr | None:
        return None if value is None else (self.expression(value) - self.shifts[k]) / self.scales[k]

    def model(self, model: Model) -> Model:
        new, integrals = self.new, []
        for integral in model.integrals:
            integrand = self.expression(integral.integrand)
            if integral.domain.on_facets:
                integrals.append(replace(integral, integrand=integrand * self.stretch))
            elif integral.parts or any(len(jet.slot.axes) > 1 for jet in jets(integrand)):
                integrals.append(replace(integral, integrand=integrand))
            else:
                integrals += self._in_standard_form(Integral(Cells(), integrand))
        conditions = [replace(c, value=self.datum(c.value, c.component)) for c in model.conditions]
        conditions = [
            c
            if c.value is None
            else replace(
                c,
                text=str(Stated(c.parts, new.jet(Slot(False, c.component)) - c.value)),
            )
            for c in conditions
        ]
        initial, lower, upper = (
            [self.datum(value, k) for k, value in enumerate(data)]
            for data in (model.initial, model.lower, model.upper)
        )
        positive = [self.expression(e) for e in model.positive]
        for k, scale in enumerate(self.scales):
            if lower[k] is None and upper[k] is None:
                continue
            # Only a guess, unless SymPy knows the sign. The runtime checks it on the mesh.
            if sample(scale, 0).real < 0:
                lower[k], upper[k], scale = upper[k], lower[k], -scale
            positive += [] if scale.is_nonnegative else [scale]
        for (e, in_time), advice in self.old.continuous.items():
            new.continuous[self.expression(e), in_time] = advice
        data = tuple(initial), tuple(lower), tuple(upper)
        return Model(
            new,
            equations_of(merged(integrals), new),
            merged(integrals),
            tuple(conditions),
            *data,
            dict(model.defaults),
            tuple(replace(a, weight=self.expression(a.weight)) for a in model.ambiguities),
            tuple(positive),
        )

    def _in_standard_form(self, integral: Integral) -> list[Integral]:
        """Leave only gradients in the flux.

        What leaves it goes to the boundary, so the natural condition stays.
        """
        new, equations, boundary = self.new, [], sp.S.Zero
        for k, equation in enumerate(equations_of([integral], new)):
            flux = [_tidy(entry, new) for entry in equation.flux]
            gradient = [jet for jet in jets(*flux) if jet.slot.axes]
            low = sp.Tuple(*(at_zero(entry, gradient) for entry in flux))
            opaque = any(isinstance(node, Coefficient) for node in nodes(low)) or low.has(
                sp.nan, sp.zoo
            )
            if (
                opaque
                or rough_parts(low, new.coordinates)
                or any(jet.slot.component != k for jet in jets(low))
            ):
                low = sp.Tuple(*[0] * new.dim)
            rest = _tidy(equation.rest - new.divergence(low), new)
            equations.append(Equation(tuple(a - b for a, b in zip(flux, low)), rest))
            boundary += sum(entry * n for entry, n in zip(low, new.normal)) * new.jet(Slot(True, k))
        return [by_parts(equations, new), Integral(Facets(), boundary)]
