"""Arrays as a mesh of NGSolve."""

import numpy as np


def ngsolve_mesh(points, cells, boundaries):
    import netgen.meshing
    import ngsolve

    dim = points.shape[1]
    own = netgen.meshing.Mesh(dim=dim)
    own.AddPoints(np.pad(points, ((0, 0), (0, 3 - dim))))
    region = own.AddRegion("all", dim=dim)
    if cells.shape[1] == 8:
        for cell in cells.tolist():
            own.Add(netgen.meshing.Element3D(region, [k + 1 for k in cell]))
        return ngsolve.Mesh(own)
    own.AddElements(dim=dim, index=region, data=cells.copy(), base=0)
    for name, facets in boundaries.items():
        side = own.AddRegion(name, dim=dim - 1)
        own.AddElements(dim=dim - 1, index=side, data=facets.astype(np.int32), base=0)
    return ngsolve.Mesh(own)
