"""Caches that belong to the function which fills them, and last as long as an argument does."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def per_object(
    function: Callable[Concatenate[Owner, Arguments], Result],
    lifetime: Callable[[Owner], object] = lambda owner: owner,
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Keep each result while the first argument lives. The others are hashable and positional.

    That argument is known by its identity, whatever it says of equality. A result must not hold
    it, or neither would ever be freed.
    """
    results: dict[int, dict[tuple, Result]] = {}

    @wraps(function)
    def cached(owner: Owner, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if named:
            raise TypeError(f"{function.__name__} takes its arguments by position")
        key = id(living := lifetime(owner))
        known = results.get(key)
        if known is None:
            weakref.finalize(living, results.pop, key, None).atexit = False
            known = results[key] = {}
        if arguments not in known:
            known[arguments] = function(owner, *arguments, **named)
        return known[arguments]

    return cached
