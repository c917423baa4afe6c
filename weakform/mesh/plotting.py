"""Pictures of meshes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from weakform.mesh.parts import Parts
from weakform.mesh.topology import Topology
from weakform.pictures.canvas import axes, frame_body, frame_plane, name_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _outlines(topology: Topology, dim: int, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The points along some edges, or around some faces: (entities, points, coordinates)."""
    shape = topology.cell.shape(dim)
    corners = shape.vertices[[*range(len(shape.corners)), 0] if dim == 2 else slice(None)]
    steps = np.linspace(0, 1, 7 if topology.curved else 2)[1:, None]
    path = np.vstack([corners[:1], *(a + steps * (b - a) for a, b in zip(corners, corners[1:]))])
    embeddings = (topology.cell.embedding(dim, k) for k in range(len(topology.cell.entities(dim))))
    weights = np.array(
        [topology.geometry.tabulate(origin + path @ along) for origin, along in embeddings]
    )
    return weights[local] @ topology.points[topology.cells[cells]]


def outline(topology: Topology) -> np.ndarray:
    """The outer edges of a plane mesh."""
    return _outlines(topology, 1, *topology.exterior)


def plot_mesh(topology: Topology, boundaries: Parts, ax: Any) -> Axes:
    ax = axes(ax, topology.dim == 3)
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if topology.dim == 1:
        x = np.sort(topology.points[topology.is_vertex, 0])
        ax.plot(x, 0 * x, "|-", color="0.4")
        ax.set_yticks([])
    elif topology.dim == 2:
        cells = np.arange(len(topology.cells))
        ax.add_collection(
            LineCollection(
                list(_outlines(topology, 2, cells, 0 * cells)), colors="0.55", linewidths=0.4
            )
        )
        frame_plane(ax, topology.points)
    else:
        outer = topology.exterior
        keys = outer.codes
        colours = np.full(len(keys), "0.9", dtype=object)
    for k, name in enumerate(boundaries):
        piece = boundaries.piece(name)
        dim, style = max(piece), {"color": f"C{k % 10}", "label": plain(str(name))}
        found, _ = boundaries.locate(topology, (name,), dim)
        if dim == 2:
            colours[np.isin(keys, found.codes)] = style["color"]
            ax.plot([], [], [], "s", **style)
        elif dim == 1:
            lines = np.pad(
                _outlines(topology, 1, *found), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan
            )
            ax.plot(
                *lines.reshape(-1, topology.dim).T, "--" if k >= 10 else "-", linewidth=2, **style
            )
        else:
            points = topology.points[piece[0][:, 0]]
            ax.plot(*points.T, *[0 * points[:, 0]] * (topology.dim == 1), "o", **style)
    if topology.dim == 3:
        faces = _outlines(topology, 2, *outer)
        ax.add_collection3d(
            Poly3DCollection(faces, facecolors=list(colours), edgecolors="0.25", linewidths=0.3)
        )
        frame_body(ax, topology.points)
    if boundaries:
        ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    name_axes(ax, [None] * topology.dim)
    return ax
