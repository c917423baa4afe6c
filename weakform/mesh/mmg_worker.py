"""Runs Mmg, as a script in a process of its own: pickled jobs come in, and their results go out.

Mmg takes over the signals of the process that calls it, and ends that process on Ctrl-C.
"""

from __future__ import annotations

import os
import pickle
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    # The worker may import only the standard library until it has been sent sys.path.
    import numpy as np

    Entities = dict[int, tuple[np.ndarray, np.ndarray]]
    """By dimension, rows of vertices and their references."""

_ENTITIES = {1: "edges", 2: "triangles", 3: "tetrahedra"}


def remeshed(
    points: np.ndarray,
    entities: Entities,
    pinned: np.ndarray,
    metric: np.ndarray,
    options: dict[str, float],
) -> tuple[np.ndarray, Entities]:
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
            answer: tuple[np.ndarray, Entities] | str = remeshed(*job)
        except Exception as error:
            answer = str(error) or type(error).__name__
        pickle.dump(answer, results)
        results.flush()


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        main()
