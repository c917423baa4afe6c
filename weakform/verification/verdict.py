"""Which orders theory promises, and whether a table shows them."""

from __future__ import annotations

import math

from weakform.elements.element import Shared
from weakform.modules.manifest import Manifest
from weakform.results.record import choices
from weakform.verification.reports.report import Table

_SLACK = {"L2": 0.2, "H1": 0.2, "Linf": 0.4}
"""By how much a rate of up to 4 may fall short; a higher one, in proportion."""
NO_ORDER, _STALLED = 0.3, 0.1
"""Below the one rate an error does not really fall; below the other it does not move."""
_STEADY = 0.3
"""Two rates in a row that differ by less have settled."""
_CLOSING = 1.5
_CLIFF = 5
"""A rate so far above theory comes from a mesh that has only begun to resolve the solution."""


def expected_rates(manifest: Manifest, k: int, limited: bool) -> dict[str, float]:
    """For component k. A `limited` solution has second derivatives that jump."""
    component = manifest.components[k]
    # The energy error of a system is that of its weakest part.
    fields = [j for j, owner in enumerate(manifest.owners) if not owner.uniform]
    order = min(_energy_order(manifest, j) for j in fields)
    if (rate := _beyond_lagrange(manifest, k, order)) is not None:
        rate = min(rate, 2 + (not manifest.elements[k].value_shape)) if manifest.curved else rate
        rate = min(rate, 1) if limited else rate
        if component.bends:
            gradient = 2 if manifest.curved else manifest.degrees[k]
            return {"L2": rate, "H1": min(rate, gradient), "Linf": rate}
        return {"L2": rate, "H1": rate - 1, "Linf": rate - 0.5}
    order = min(order, 2) if manifest.curved else order
    if component.multiplier:
        return {"L2": order, "H1": order - 1, "Linf": order - 0.5}
    if limited:
        return {"L2": 2, "H1": min(order, 1.5), "Linf": 2}
    several = (
        len(
            [
                c
                for c in choices(manifest.unknowns)
                for _ in c.unknown.names
                if not c.unknown.uniform and not c.unknown.rate_of
            ]
        )
        > 1
    )
    if not component.diffuses and (component.convects or several):
        return {"L2": order, "H1": order - 1, "Linf": order - 0.5}
    return {"L2": order + 1, "H1": order, "Linf": order + 1}


def _energy_order(manifest: Manifest, k: int) -> float:
    """A pressure or a potential counts one higher, and a discontinuous transport a half."""
    component, element = manifest.components[k], manifest.elements[k]
    if element.value_shape:
        return element.degree
    if element.shared is Shared.NOTHING and not component.diffuses:
        return element.degree + (0.5 if component.convects else 1)
    return element.degree + component.multiplier


def _beyond_lagrange(manifest: Manifest, k: int, order: float) -> float | None:
    """The rate in L2, where it does not follow from the energy as for Lagrange's elements."""
    component, element = manifest.components[k], manifest.elements[k]
    if component.bends:
        return min(order + 1, 2 * element.degree - 2)
    if element.name.startswith("BDM") and order == element.degree:
        # It holds all polynomials of its degree. Through a coefficient, its partner's error counts.
        return order + all(kernel.linear for kernel in manifest.kernels)
    broken = element.shared is Shared.NOTHING and not component.diffuses
    return order if broken or any(each.value_shape for each in manifest.elements) else None


def is_exact(table: Table) -> bool:
    return len(table.counts) > 1 and all(e <= f for e, f in zip(table.errors["L2"], table.floors))


def is_erratic(table: Table) -> bool:
    """An error as large as the solution, or one that falls off a cliff, shows no order."""
    last = table.usable - 1
    return (
        table.errors["L2"][last] > table.scale / 3
        or table.rate("L2", last) > table.expected["L2"] + _CLIFF
    )


def reaches(table: Table, loosely: bool = False) -> bool:
    """Whether the last rates are high enough; `loosely` also accepts their mean over more
    levels.
    """
    last = table.usable - 1
    backs = range(1, min(last, 3) + 1) if loosely else [1]
    return (
        is_exact(table)
        or not is_erratic(table)
        and all(
            any(table.rate(norm, last, back) >= rate - _slack(table, norm) for back in backs)
            or _is_closing_in(table, norm)
            for norm, rate in table.expected.items()
        )
    )


def _slack(table: Table, norm: str) -> float:
    """At degree 1, the largest error has the factor |log h|, which grows by one with each level."""
    logarithm = norm == "Linf" and table.expected["L2"] == 2 and table.counted != "steps"
    slack = _SLACK[norm] * max(table.expected[norm] / 4, 1)
    return slack + (math.log2(1 + 1 / max(table.usable, 1)) if logarithm else 0)


def _is_closing_in(table: Table, norm: str) -> bool:
    """A rate that is near, and makes up much of what it lacks with every level. With a fault of
    lower order, rates fall instead.
    """
    last = table.usable - 1
    first, second, third = (table.expected[norm] - table.rate(norm, last - k) for k in (2, 1, 0))
    return third < 2 * _slack(table, norm) and _CLOSING * third < second < first


def has_settled(table: Table) -> bool:
    """Whether a finer level would add nothing."""
    if table.usable < len(table.counts):
        return len(table.counts) > 1
    last = table.usable - 1
    steady = all(
        abs(table.rate(n, last) - table.rate(n, last - 1)) < _STEADY
        for n in ("L2", "H1")
        if n in table.errors
    )
    close = all(
        table.rates[norm] >= rate - (_slack(table, norm) if norm == "Linf" else _SLACK[norm] / 2)
        for norm, rate in table.expected.items()
    )
    return steady and close and not is_erratic(table)


def has_stalled(table: Table) -> bool:
    last = table.usable - 1
    return all(abs(table.rate("L2", level)) < _STALLED for level in (last, last - 1))


def praise(tables: list[Table]) -> str:
    """The cause of a pass."""
    if all(map(is_exact, tables)):
        return "The solution is exact: it lies in the element space, and only round-off remains."
    if any(table.usable < len(table.counts) for table in tables):
        return "The errors fall at the expected rates, until round-off takes over."
    return "The errors fall at the expected rates."


def leave_out_ringing(table: Table, floor: float) -> None:
    """The first error below the floor still bounds the true one, and so its rate from below."""
    before, table.floors = table.floors, [floor] * len(table.floors)
    if 0 < (first := table.usable) < len(before) and not reaches(table):
        table.floors[first] = before[first]
        if not reaches(table):
            table.floors[first] = floor
