"""Equations of fourth order with continuous elements: the C0 interior penalty method.

By parts, the boundary has two terms: the shear times v, and the moment times its slope. Of each
pair, a part of the boundary takes one: a value or a shear, and a slope or a moment.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from weakform.elements.domains import Facets
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import WeakformError
from weakform.symbolic.atoms import CURVED, HEIGHT, Average, Image, Jet, Jump, Measure, Parts, Slot
from weakform.symbolic.boundary import Stated
from weakform.symbolic.calculus import at_zero, derivative, differentiator, jets, substitute
from weakform.symbolic.methods.draft import Draft, dot, penalty, slopes_in, without_cancelled
from weakform.symbolic.model import Caveat, Condition
from weakform.symbolic.sides import alike, plainly, require_inner
from weakform.symbolic.variables import Variables, quoting
from weakform.symbolic.weak import whole_flux


def condition_order(condition: Stated, k: int, variables: Variables) -> int | None:
    """That of its highest derivative, if it is a condition on component k, and not periodic."""
    with quoting(condition, "the condition"):
        residual = condition.lowered(variables)
        require_inner(residual, Facets())
    found = jets(residual, test=False)
    order = max((len(jet.slot.axes) for jet in found), default=0)
    own = any((jet.slot.component, len(jet.slot.axes)) == (k, order) for jet in found)
    return order if own and not residual.has(Image, Measure) else None


def laplacian_share(stated: Sequence[Stated], k: int, variables: Variables) -> sp.Expr:
    """The ν in (1 - ν) ∇∇u + ν Δu I, the moment of Δ²u that suits the conditions.

    Any would be consistent. But the one with fewest terms on the boundary has the best order.
    """
    orders = [(condition_order(each, k, variables), each) for each in stated]
    present, dims = {order for order, _ in orders}, range(variables.dim)
    if 1 in present and present.isdisjoint({0, 2}):
        return sp.S.One
    for (low, moment), (high, shear) in itertools.product(orders, repeat=2):
        if (low, high) != (2, 3) or not _meet(moment.parts, shear.parts):
            continue
        for axis in dims:
            normal = {n: sp.S(int(a == axis)) for a, n in enumerate(variables.normal)}
            bent, sheared = (substitute(c.lowered(variables), normal) for c in (moment, shear))
            factors = [derivative(bent, variables.jet(Slot(False, k, (a, a)))) for a in dims]
            third = derivative(sheared, variables.jet(Slot(False, k, (axis,) * 3)))
            if third != 0 and factors[axis] != 0:
                share = sp.cancel(factors[axis - 1] / factors[axis])
                return share if share.free_symbols <= {*variables.parameters} else sp.S.Zero
    return sp.S.Zero


class Bending:
    """Equation k, whose moment the user has `written` or else has left to be inferred."""

    def __init__(self, draft: Draft, k: int, written: bool) -> None:
        self.draft, self.k, self.written, self.variables = draft, k, written, draft.variables
        element, dim, equation = draft.elements[k], draft.variables.dim, draft.equations[k]
        if not isinstance(element, Lagrange) or element.degree < 2:
            raise WeakformError(
                f"The equation for {draft.name(k)} is of fourth order, which {element.name} cannot "
                'carry. Use degree=2 or more, that is, element="P2" or higher.'
            )
        self.rows = [equation.moment[dim * a : dim * (a + 1)] for a in range(dim)]
        self.turning = list(map(draft.outward, self.rows))
        self.moment, self.shear = (
            sp.Add(
                *(
                    e * m * n
                    for r, m in zip(self.rows, draft.variables.normal)
                    for e, n in zip(r, draft.variables.normal)
                )
            ),
            -draft.outward(whole_flux(equation, self.variables)),
        )
        seconds = slopes_in(*equation.moment, order=2)
        if not seconds or any(jet.slot.component != k for jet in seconds):
            raise WeakformError(
                f"The equation in the place of {draft.name(k)} must hold fourth derivatives of "
                "that unknown, and of no other. List the equations in the order of the unknowns."
            )
        self.rates = sorted({jet.slot.rate for jet in seconds})
        self.slope = draft.outward(self.variables.gradient(k, True))
        self.size = penalty(element, 2)

    def _along(self, e: sp.Expr, order: int, rate: int = 0) -> sp.Expr:
        """The derivative of `e` by the normal derivative of this order."""

        def rule(jet: sp.Symbol) -> sp.Expr | int:
            slot = jet.slot if isinstance(jet, Jet) else None
            if not slot or (slot.component, len(slot.axes), slot.rate) != (self.k, order, rate):
                return 0
            return sp.Mul(*(self.variables.normal[a] for a in slot.axes))

        return plainly(differentiator(rule)(e), self.variables)

    def _response(self, rate: int) -> sp.Expr:
        """What a unit of curvature across a facet adds to the integrand over cells."""
        draft, equation, dims = self.draft, self.draft.equations[self.k], range(self.variables.dim)
        tests = [*itertools.product(dims, dims), *((a,) for a in dims), ()]
        parts = zip((*equation.moment, *equation.flux, equation.rest), tests)
        return sp.Add(*(self._along(e, 2, rate) * draft.test(self.k, *axes) for e, axes in parts))

    def join_cells(self) -> None:
        terms = [-Average(self.moment) * Jump(self.slope)]
        for rate in self.rates:
            slopes = (replace(jet.slot, rate=rate) for jet in self.variables.gradient(self.k))
            kink = Jump(self.draft.outward(map(self.variables.jet, slopes)))
            stiffness = Average(self._along(self.moment, 2, rate) / HEIGHT)
            terms += [-Average(self._response(rate)) * kink]
            terms += [self.size * stiffness * kink * Jump(self.slope)]
        self.draft.on_inner_facets(sp.Add(*terms))
        self.draft.say("C0 interior penalty; h_n is the height of a cell over the facet.")

    def apply(self, stated: Sequence[Stated]) -> list[Stated]:
        """Returns the values, and the conditions on other unknowns."""
        orders = [condition_order(each, self.k, self.variables) for each in stated]
        own = [(each, order) for each, order in zip(stated, orders) if order is not None]
        for condition, order in own:
            beside = {
                n: c for c, n in own if c is not condition and _meet(c.parts, condition.parts)
            }
            with quoting(condition, "the condition"):
                if order > 3 or order in beside or 3 - order in beside:
                    raise WeakformError(
                        "an equation of fourth order takes two conditions to a boundary: the "
                        "value or the shear (a third derivative), and the slope, omega.dn(u), or "
                        "the moment (a second derivative)."
                    )
                if order:
                    self._impose(condition, order, beside)
                elif 1 not in beside and not (2 in beside and self._is_laplacian(beside[2])):
                    told = self.written or 2 in beside
                    self._caveat("kinked" if told else "rounded", condition.parts)
        if not self.written:
            self._caveat("bare", ())
        return [each for each, order in zip(stated, orders) if not order]

    def _normalised(self, condition: Stated, order: int) -> tuple[sp.Expr, int]:
        """With a factor of one for its normal derivative; and the order in time of that."""
        residual = condition.lowered(self.variables)
        rate = min(jet.slot.rate for jet in slopes_in(residual, order=order))
        factor = self._along(residual, order, rate)
        if alike(factor, 0, self.variables) or slopes_in(factor, order=max(order, 2)):
            raise WeakformError("it must be linear in a normal derivative of its highest order.")
        return residual / plainly(factor, self.variables), rate

    def _is_laplacian(self, condition: Stated) -> bool:
        residual, dims = self._normalised(condition, 2)[0], range(self.variables.dim)
        factors = (derivative(residual, self.draft.unknown(self.k, a, a)) for a in dims)
        return all(alike(factor, 1, self.variables) for factor in factors)

    def _impose(self, condition: Stated, order: int, beside: dict[int, Stated]) -> None:
        draft, (gap, rate) = self.draft, self._normalised(condition, order)
        if order == 1:
            term = -self.moment * self.slope + self._held(gap, rate)
        elif order == 2:
            if 0 not in beside and self.variables.dim > 1 and self._is_laplacian(condition):
                raise WeakformError(
                    "with no value there, a condition on the Laplacian leaves all harmonic "
                    "functions free. A free edge takes the moment u_nn + ν u_tt, with ν < 1."
                )
            moment = self._replaced(self.moment, gap, 2, rate)
            term = -(self._supported(moment, beside[0]) if 0 in beside else moment) * self.slope
        else:
            shear = self._informed(self._replaced(self.shear, gap, 3, rate), beside)
            term = self._sheared(shear, beside.get(1))
            draft.corners += [(self._natural_shear - term, condition.parts)] * (
                self.variables.dim > 1
            )
        draft.on_boundary(condition.parts, term)
        draft.conditions.append(
            Condition(condition.parts, self.k, None, str(condition), slope=order < 3)
        )

    def _held(self, gap: sp.Expr, first: int) -> sp.Expr:
        """Nitsche's terms, for the slope and for its rates."""
        terms = []
        for rate in range(first, max(self.rates) + 1):
            stiffness = 2 * self.size * self._along(self.moment, 2, rate) / HEIGHT
            terms.append((stiffness * self.slope - self._response(rate)) * gap)
            gap = self.variables.total(gap, self.variables.time) if rate < max(self.rates) else gap
        if first > max(self.rates):
            raise WeakformError("give the slope itself, not its rate.")
        return sp.Add(*terms)

    def _replaced(self, natural: sp.Expr, gap: sp.Expr, order: int, first: int) -> sp.Expr:
        """The moment or the shear, with its normal derivative taken from a condition."""
        left = natural
        for rate in range(first, max(first, *self.rates) + 1):
            # With damping, a condition that leaves the rates out holds for them as well.
            if alike(factor := self._along(left, order, rate), 0, self.variables):
                break
            left -= factor * (
                gap if rate == first else self.variables.total(gap, self.variables.time)
            )
        return without_cancelled(left, jets(left), lambda a, b: alike(a, b, self.variables))

    def _supported(self, moment: sp.Expr, value: Stated) -> sp.Expr:
        """Along a flat facet the value gives second derivatives, better than its interpolant."""
        residual, u = value.lowered(self.variables), self.draft.unknown(self.k)
        if jets(residual) != [u] or jets(factor := derivative(residual, u)):
            return moment
        known = {}
        for jet in (j for j in slopes_in(moment, order=2) if j.slot.component == self.k):
            along = [self.variables.coordinates[axis] for axis in jet.slot.axes]
            along += [self.variables.time] * jet.slot.rate
            given = reduce(derivative, along, -at_zero(residual, [u]) / factor)
            known[jet] = given + CURVED * (jet - given)
        return substitute(moment, known)

    def _informed(self, shear: sp.Expr, beside: dict[int, Stated]) -> sp.Expr:
        """With the lower normal derivatives that the other condition tells, or lets be mended."""
        for order in beside.keys() & {1, 2}:
            gap, rate = self._normalised(beside[order], order)
            shear -= self._along(shear, order, rate) * gap
            if order == 1:
                shear -= self._along(shear, 2, rate) * 2 * self.size / HEIGHT * gap
        return without_cancelled(shear, jets(shear), lambda a, b: alike(a, b, self.variables))

    def _tangential(self, vector: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [e - n * self.draft.outward(vector) for e, n in zip(vector, self.variables.normal)]

    def _sheared(self, shear: sp.Expr, slope: Stated | None) -> sp.Expr:
        """Third derivatives that are left run along the boundary, and go to the test function."""
        variables, normal, dims = self.variables, self.variables.normal, range(self.variables.dim)
        thirds, v = slopes_in(shear, order=3), self.draft.test(self.k)
        rest, twist = at_zero(shear, thirds), [-entry for entry in self.turning]
        if variables.dim == 1:
            return rest * v
        for jet in thirds:
            factor, (a, b, c) = derivative(shear, jet), jet.slot.axes

            def second(i: int, j: int, jet: Jet = jet) -> sp.Expr:
                return variables.jet(replace(jet.slot, axes=tuple(sorted((i, j)))))

            across = [self.draft.outward(second(i, j) for i in dims) for j in dims]
            slopes = self._tangential([variables.total(factor, x) for x in variables.coordinates])
            for axis, part in (
                (a, second(b, c)),
                (b, normal[a] * across[c]),
                (c, normal[a] * normal[b] * self.draft.outward(across)),
            ):
                twist[axis] -= factor * part
                rest -= slopes[axis] * part
        twist = self._tangential(twist)
        if slope is not None and not all(alike(entry, 0, variables) for entry in twist):
            twist = self._untwisted(twist, self._normalised(slope, 1)[0])
            self._caveat("bent", slope.parts)
        return rest * v + dot(twist, variables.gradient(self.k, True))

    def _untwisted(self, twist: list[sp.Expr], gap: sp.Expr) -> list[sp.Expr]:
        """Where the slope is given, so is its derivative along a straight boundary."""
        variables, normal, dims = self.variables, self.variables.normal, range(self.variables.dim)
        factor = sp.S.Zero
        for a, entry in enumerate(twist):
            along = self._tangential([sp.S(int(a == b)) for b in dims])
            for b, c in itertools.combinations_with_replacement(dims, 2):
                weight = along[b] * normal[c] + along[c] * normal[b]
                factor += derivative(entry, self.draft.unknown(self.k, b, c)) * weight
        known = self._tangential([variables.total(gap, x) for x in variables.coordinates])
        return [entry - factor / (variables.dim - 1) * k for entry, k in zip(twist, known)]

    def _caveat(self, kind: str, parts: Parts) -> None:
        if self.variables.dim > 1:
            self.draft.caveats.append(Caveat(kind, self.k, parts))

    @property
    def _natural_shear(self) -> sp.Expr:
        twist = dot(self._tangential(self.turning), self.variables.gradient(self.k, True))
        return self.shear * self.draft.test(self.k) - twist

    def note_natural(self) -> None:
        draft = self.draft
        draft.natural.append((self._natural_shear, draft.governed(self.k)))
        draft.natural.append((-self.moment * self.slope, draft.governed(self.k, slope=True)))


def _meet(first: Parts, second: Parts) -> bool:
    return first == second or bool(set(first) & set(second))
