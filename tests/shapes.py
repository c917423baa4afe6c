"""A few shapes with known sizes, as Gmsh meshes them, and checks of a mesh against those sizes."""

from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

import gmsh
import numpy as np
import pytest

from weakform.elements.families.lagrange import lagrange
from weakform.mesh.mesh import cell_of, entities_of, geometry_of, topology_of


def size(mesh, kind=None, key=None):
    """The volume of a mesh or a region, or the area of a boundary. No module is generated."""
    cell, element, dim = cell_of(mesh), geometry_of(mesh), mesh.dim
    rows = mesh.cells[mesh.regions[key]] if kind == "region" else mesh.cells
    if kind == "boundary":
        dim = max(mesh.boundaries.piece(key))
        found, _ = entities_of(mesh, [key], dim)
        rows = mesh.cells[found.cells[:, None], element.closures[dim][found.local]]
        if dim == 0:
            return len(rows)
        element = lagrange(cell.shape(dim), element.degree)
    places, weights = gauss(dim, cell.simplex)
    slopes = np.array([element.tabulate(places, (axis,)) for axis in range(dim)])
    tangents = np.einsum("aqn,cni->cqai", slopes, mesh.points[rows])
    return (np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) * weights).sum()


def gauss(dim, simplex):
    line, weight = np.polynomial.legendre.leggauss(4)
    places = (np.stack(np.meshgrid(*[line] * dim), -1).reshape(-1, dim) + 1) / 2
    weights = np.prod(np.meshgrid(*[weight / 2] * dim), axis=0).ravel()
    for axis in range(1, dim) if simplex else ():
        rest = 1 - places[:, :axis].sum(axis=1)
        places[:, axis] *= rest
        weights *= rest
    return places, weights


def sizes(mesh):
    """The size of each part that the mesh lists: its regions, and its boundaries."""
    return tuple(
        {key: size(mesh, kind, key) for key in parts}
        for kind, parts in (("region", mesh.regions), ("boundary", mesh.boundaries))
    )


@dataclass(frozen=True)
class Shape:
    """The box (0, 3) x (0, 1) x (0, 2), or its base, as the regions x < 1 and x > 1.

    At second order it is bent by y -> y (1 + x² / 9), which such cells follow only if each point is
    in its right place. A simplex follows it up to a small error.
    """

    dim: int
    simplex: bool
    order: int
    incomplete: bool = False

    def __str__(self):
        name = (("quad", "hex"), ("triangle", "tet"))[self.simplex][self.dim - 2]
        return f"{name}{self.order}{'s' * self.incomplete}"

    @property
    def regions(self):
        """By name: the tag and the size."""
        areas = (1 + 1 / 27, 2 + 26 / 27) if self.order == 2 else (1, 2)
        return {"Soft": (7, areas[0] * (self.dim - 1)), "Hard": (8, areas[1] * (self.dim - 1))}

    @property
    def boundaries(self):
        lengths = {"Left": (11, 1), "Right": (12, self.order), "Floor": (13, 3)}
        return {name: (tag, own * (self.dim - 1)) for name, (tag, own) in lengths.items()}

    @contextmanager
    def meshed(self, **options):
        with session(**options) as model:
            if self.dim == 2:
                bodies = [model.occ.addRectangle(x, 0, 0, 1 + x, 1) for x in (0, 1)]
            else:
                bodies = [model.occ.addBox(x, 0, 0, 1 + x, 1, 2) for x in (0, 1)]
            model.occ.fragment([(self.dim, bodies[0])], [(self.dim, bodies[1])])
            model.occ.synchronize()
            self._name_parts(model)
            model.mesh.setSize(model.getEntities(0), 0.9)
            if not self.simplex:
                model.mesh.setTransfiniteAutomatic()
            model.mesh.generate(self.dim)
            gmsh.option.setNumber("Mesh.SecondOrderIncomplete", self.incomplete)
            model.mesh.setOrder(self.order)
            numbers, points, _ = model.mesh.getNodes()
            for number, (x, y, z) in zip(numbers, points.reshape(-1, 3)) if self.order > 1 else ():
                model.mesh.setNode(number, [x, y * (1 + x**2 / 9), z], [])
            yield model

    def _name_parts(self, model):
        spans = {"Soft": (0, 1, 1), "Hard": (1, 3, 1), "Left": (0, 0, 1), "Right": (3, 3, 1)}
        for name, (low, high, top) in {**spans, "Floor": (0, 3, 0)}.items():
            dim = self.dim - (name in self.boundaries)
            found = model.getEntitiesInBoundingBox(low - 0.1, -1, -1, high + 0.1, top + 0.1, 3, dim)
            tag = (self.regions | self.boundaries)[name][0]
            model.addPhysicalGroup(dim, [own for _, own in found], tag, name)

    def check(self, mesh, keys=("name", "tag"), tolerance=1e-9):
        """The measure of the whole and of each part, found by each of `keys`."""
        assert (mesh.dim, cell_of(mesh).simplex, mesh.curved) == (
            self.dim,
            self.simplex,
            self.order > 1,
        )
        inexact = 1e-3 if self.simplex and self.order > 1 else tolerance
        assert size(mesh) == pytest.approx(
            sum(own for _, own in self.regions.values()), rel=inexact
        )
        for key, (kind, parts) in product(
            keys, (("region", self.regions), ("boundary", self.boundaries))
        ):
            for name, (tag, exact) in parts.items():
                found = size(mesh, kind, name if key == "name" else tag)
                assert found == pytest.approx(exact, rel=inexact if kind == "region" else tolerance)
        # Pieces that were not joined would leave more facets outside.
        outer = mesh.points[topology_of(mesh).vertices_of(mesh.dim - 1, topology_of(mesh).exterior)]
        x, y = outer[..., 0], outer[..., 1] / (1 + (self.order - 1) * outer[..., 0] ** 2 / 9)
        planes = [x, x - 3, y, y - 1] + [outer[..., -1], outer[..., -1] - 2] * (self.dim - 2)
        assert (np.abs(planes) < 1e-4).all(axis=2).any(axis=0).all()


SHAPES = [Shape(*own) for own in product((2, 3), (True, False), (1, 2))]
SHAPES += [Shape(dim, False, 2, True) for dim in (2, 3)]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)


@contextmanager
def session(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        set_options(**options)
        yield gmsh.model
    finally:
        gmsh.finalize()


def set_options(**options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def saved(path, **options):
    set_options(**options)
    gmsh.write(str(path))
    return path
