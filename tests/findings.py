"""Solving a problem that must say what is wrong with it, or must say nothing."""

import re
import warnings

import weakform as wf


def solved(problem, mesh, *parameters, **options):
    """pytest turns any warning into an error."""
    return wf.solve(problem, mesh, *parameters, backend="numpy", **options)


def findings(pattern, *arguments, **options):
    """The solution, or None after an error. A warning or the error must match the pattern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wf.WeakformWarning)
        try:
            solution, said = solved(*arguments, **options), []
        except wf.WeakformError as error:
            solution, said = None, [str(error)]
    said += [str(warning.message) for warning in caught]
    assert any(re.search(pattern, text) for text in said), said
    assert solution is None or any(re.search(pattern, note) for note in solution.notes)
    return solution
