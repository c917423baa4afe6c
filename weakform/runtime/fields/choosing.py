"""Which unknown of a solution a user means."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from weakform.errors import UnknownNameError, WeakformError
from weakform.pointwise import name_of
from weakform.results.record import Choice


def chosen(
    given: Any,
    own: Sequence[Choice],
    whole: Sequence[Choice],
    time: str | None,
    others: Iterable[str],
) -> Choice:
    """One of a solution's `own` unknowns or components; or its rate, which the `whole` run has."""
    matrix = getattr(given, "is_Matrix", False)
    entries = list(given) if matrix else [given]
    if all(getattr(entry, "is_Derivative", False) for entry in entries):
        plain = given.applyfunc(lambda entry: entry.expr) if matrix else given.expr
        in_time = all([*map(str, entry.variables)] == [time] for entry in entries)
        return _rate(chosen(plain, own, whole, time, ()), whole, given, in_time)
    wanted = [name_of(entry) for entry in entries]
    for choice in own:
        record = choice.unknown
        if wanted == [record.name] or (tuple(wanted) == record.scalars and matrix):
            return choice
        if len(wanted) == 1 and wanted[0] in record.scalars:
            return choice.component(record.scalars.index(wanted[0]))
    known = (name for choice in own for name in (choice.unknown.name, *choice.unknown.scalars))
    raise UnknownNameError("unknown", ", ".join(wanted), dict.fromkeys([*known, *others]))


def _rate(of: Choice, whole: Sequence[Choice], written: object, in_time: bool) -> Choice:
    owner = [choice for choice in whole if choice.first <= of.first][-1]
    for rate in whole if in_time else ():
        if rate.unknown.rate_of == owner.unknown.name:
            return rate if of == owner else rate.component(of.entry or of.first - owner.first)
    raise WeakformError(
        f"{written} is no part of the solution, as the rate of an unknown of second order in time "
        "is. For any other derivative, call solution.derived(expression)."
    )
