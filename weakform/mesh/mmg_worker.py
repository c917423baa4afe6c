"""Runs Mmg, as a script in a process of its own: pickled jobs come in, and their results go out.

Mmg takes over the signals of the process that calls it, and ends that process on Ctrl-C.
"""

from __future__ import annotations

import os
import pickle
import sys
from contextlib import suppress
from typing import Any

_ENTITIES = {1: "edges", 2: "triangles", 3: "tetrahedra"}


def remeshed(points: Any, entities: dict, pinned: Any, metric: Any, options: dict) -> tuple:
    """`entities` and the result hold, by dimension, rows of vertices and their references."""
    import mmgpy

    work = mmgpy.MmgMesh2D() if points.shape[1] == 2 else mmgpy.MmgMesh3D()
    counts = {_ENTITIES[dim]: len(rows) for dim, (rows, _) in entities.items()}
    work.set_mesh_size(vertices=len(points), **counts)
    work.set_vertices(points)
    for dim, (rows, references) in entities.items():
        getattr(work, f"set_{_ENTITIES[dim]}")(rows, references)
    if len(pinned):
        work.set_corners(pinned)
        work.set_required_vertices(pinned)
    work.set_field("tensor", metric)
    work.remesh(**options)
    found = {dim: getattr(work, f"get_{_ENTITIES[dim]}_with_refs")() for dim in entities}
    return work.get_vertices(), found


def main() -> None:
    # Whatever Mmg prints must stay out of the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.path[:] = pickle.load(sys.stdin.buffer)
    while True:
        job = pickle.load(sys.stdin.buffer)
        try:
            answer: Any = remeshed(*job)
        except Exception as error:
            answer = str(error) or type(error).__name__
        pickle.dump(answer, results)
        results.flush()


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        main()
