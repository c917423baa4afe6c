"""Netgen's meshes, as files and in memory."""

from dataclasses import replace

import numpy as np
import pytest
from netgen import meshing, occ
from netgen.csg import unit_cube
from netgen.geom2d import SplineGeometry
from shapes import SHAPES, size, sizes

import weakform as wf

PLANES = {"Left": (0, 0), "Right": (0, 3), "Floor": (1, 0)}


def meshed(shape):
    if shape.dim == 2:
        bodies = [occ.MoveTo(x, 0).Rectangle(1 + x, 1).Face() for x in (0, 1)]
    else:
        bodies = [occ.Box((x, 0, 0), (1 + 2 * x, 1, 2)) for x in (0, 1)]
    for body, name in zip(bodies, ("Soft", "Hard")):
        body.name = name
    whole = occ.Glue(bodies)
    for side in whole.edges if shape.dim == 2 else whole.faces:
        for name, (axis, value) in PLANES.items():
            if abs(side.center[axis] - value) < 1e-9:
                side.name = name
    mesh = occ.OCCGeometry(whole, dim=shape.dim).GenerateMesh(
        maxh=0.5, quad_dominated=not shape.simplex
    )
    if shape.order == 2:
        mesh.SecondOrder()
        points = mesh.Coordinates()
        points[:, 1] *= 1 + points[:, 0] ** 2 / 9
    return mesh


@pytest.mark.parametrize("shape", SHAPES[:6], ids=str)
@pytest.mark.parametrize("name", [None, "a.vol", "a.vol.gz"])
def test_shapes(shape, name, tmp_path):
    source = meshed(shape)
    if name:
        source.Save(str(tmp_path / name))
    mesh = wf.mesh.read(tmp_path / name if name else source)
    # Netgen leaves some triangles among its quadrilaterals.
    replace(shape, simplex=True).check(mesh, ["name"])
    assert ("quadrilaterals were split" in repr(mesh)) != shape.simplex
    assert (set(mesh.regions), set(mesh.boundaries)) == ({"Soft", "Hard"}, {*PLANES, "default"})


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[4]], ids=str)
@pytest.mark.parametrize("form", ["Gmsh2", "Abaqus"])
def test_exports(shape, form, tmp_path):
    meshed(shape).Export(str(tmp_path / "a.mesh"), f"{form} Format")
    shape.check(wf.mesh.read(tmp_path / "a.mesh"), [])


def test_a_hexahedron_of_second_order():
    source = meshing.Mesh(dim=3)
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (0, 1), (1, 1), (1, 0))]
    points = [source.Add(meshing.MeshPoint(meshing.Pnt(*own))) for own in corners]
    source.Add(meshing.Element3D(source.AddRegion("block", dim=3), points))
    source.SecondOrder()
    points = source.Coordinates()
    points[:, 1] *= 1 + points[:, 0] ** 2
    assert size(wf.mesh.read(source), "region", "block") == pytest.approx(4 / 3)


def test_a_name_for_several_sides_leaves_each_its_number(tmp_path):
    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), (2, 1), bcs=["wall", "outlet", "wall", "inlet"])
    mesh = wf.mesh.read(geometry.GenerateMesh(maxh=0.5))
    wf.Space(mesh).interpolate(1).write(tmp_path / "a.npz")
    for own in (mesh, mesh.refine(), wf.load_solution(tmp_path / "a.npz").space.mesh):
        assert sizes(own)[1] == pytest.approx({"wall": 4, "outlet": 1, "inlet": 1})
        assert [size(own, "boundary", k) for k in (1, 2, 3, 4)] == pytest.approx([2, 1, 2, 1])
        assert (own.points[own.boundaries[3], 1] == 1).all()


def test_named_edges_and_corners_stay_apart_from_default_faces():
    box = occ.Box((0, 0, 0), (1, 2, 3))
    box.faces.Min(occ.X).name = "left"
    box.faces.Max(occ.X).edges.Max(occ.Y).name = "rim"
    box.vertices.Max(occ.X + occ.Y + occ.Z).name = "tip"
    mesh = wf.mesh.read(occ.OCCGeometry(box).GenerateMesh(maxh=2))
    assert sizes(mesh)[1] == pytest.approx({"left": 6, "default": 16, "rim": 3, "tip": 1})
    assert list(mesh.boundaries.piece("default")) == [2]
    assert mesh.points[mesh.boundaries["tip"][0, 0]].tolist() == [1, 2, 3]


def test_constructive_geometry_and_a_line():
    cube = wf.mesh.read(unit_cube.GenerateMesh(maxh=1))
    names = ("left", "right", "bottom", "top", "back", "front")
    assert sizes(cube)[1] == pytest.approx(dict.fromkeys(names, 1))
    rod = meshing.Mesh(dim=1)
    points = [rod.Add(meshing.MeshPoint(meshing.Pnt(x * 1e-12 / 3, 0, 0))) for x in range(3)]
    for k, name in enumerate(("near", "far")):
        rod.Add(meshing.Element1D(points[k : k + 2], index=rod.AddRegion(name, dim=1)))
    rod.Add(meshing.Element0D(points[2], index=rod.AddRegion("end", dim=0)))
    mesh = wf.mesh.read(rod)
    assert sizes(mesh)[0] == pytest.approx({"near": 1e-12 / 3, "far": 1e-12 / 3}, rel=1e-14, abs=0)
    assert mesh.boundaries["end"].tolist() == [[2]]


def test_curved_cells():
    def disk():
        return occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.5)

    source = disk()
    source.SecondOrder()
    assert size(wf.mesh.read(source)) == pytest.approx(np.pi, rel=1e-3)
    source = disk()
    source.Curve(3)
    if hasattr(source, "GetCurveOrder"):
        with pytest.raises(wf.WeakformError, match=r"Curve\(3\).*SecondOrder"):
            wf.mesh.read(source)
