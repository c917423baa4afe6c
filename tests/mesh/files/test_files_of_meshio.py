"""Meshes that meshio holds, and the formats that it reads for us."""

import meshio
import numpy as np
import pytest
from samples import unit
from shapes import SHAPES, saved, size, sizes

import weakform as wf
from weakform.mesh.files.formats.others import read_with_meshio

POINTS = [[0.0, 0], [2, 0], [2, 1], [0, 1]]
CELLS = [("line", [[0, 1], [1, 2]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]


def test_sets_and_named_tags():
    held = meshio.Mesh(
        POINTS,
        CELLS,
        cell_data={"marker": [[1, 2], [1, 5]], "density": [[0, 0], [0.5, 0.7]]},
        field_data={"floor": np.array([1, 1]), "steel": np.array([1, 2]), "time": np.array([0.5])},
        cell_sets={"both": [[0, 1], None]},
        point_sets={"top": [2, 3]},
    )
    regions, boundaries = sizes(wf.mesh.read(held))
    assert regions == pytest.approx({"steel": 1, 5: 1})
    assert boundaries == pytest.approx({"floor": 2, 2: 1, "both": 3, "top": 2})


def test_the_callers_arrays_are_left_alone():
    held = meshio.Mesh(np.array(POINTS), [("quad", np.array([[0, 1, 2, 3]], dtype=np.int32))])
    mesh = wf.mesh.read(held)
    held.points[:], held.cells[0].data[:] = 0, 0
    assert size(mesh) == pytest.approx(2)


def test_families_of_med(tmp_path):
    with SHAPES[0].meshed():
        SHAPES[0].check(wf.mesh.read(meshio.read(saved(tmp_path / "a.med"))), ["name"])
    held = meshio.Mesh(
        POINTS, CELLS, {"point_tags": [0, 0, 3, 3]}, {"cell_tags": [[-6, -7], [0, 0]]}
    )
    held.cell_tags, held.point_tags = {-6: ["Floor", "Wall"], -7: ["Wall"]}, {3: ["Top"]}
    held.write(tmp_path / "b.med")
    for mesh in (wf.mesh.read(held), wf.mesh.read(tmp_path / "b.med")):
        assert sizes(mesh)[1] == pytest.approx({"Floor": 2, "Wall": 3, "Top": 2})
        assert size(mesh, "boundary", -7) == pytest.approx(1)


@pytest.mark.parametrize("name", ["a.node", "a.xml", "a.avs", "a.cgns", "a.mdpa"])
def test_other_formats(name, tmp_path):
    cube = unit("tetrahedron", 1)
    meshio.write_points_cells(tmp_path / name, cube.points, [("tetra", cube.cells)])
    assert size(wf.mesh.read(tmp_path / name)) == pytest.approx(1)


def test_zones_that_meshio_would_drop_are_refused(tmp_path):
    meshio.write_points_cells(tmp_path / "a.dat", np.pad(POINTS, ((0, 0), (0, 1))), CELLS[1:])
    text = (tmp_path / "a.dat").read_text()
    (tmp_path / "a.dat").write_text(text + text[text.index("ZONE") :])
    with pytest.raises(wf.WeakformError, match="2 zones"):
        wf.mesh.read(tmp_path / "a.dat")


def test_no_warning_of_meshio_is_lost(tmp_path, monkeypatch):
    path = tmp_path / "a.xml"
    meshio.write_points_cells(path, POINTS, CELLS[1:])
    path.write_text(path.read_text().replace("</mesh>", "<domains/></mesh>"))
    with pytest.warns(wf.WeakformWarning, match="Unknown entry domains"):
        wf.mesh.read(path)

    def skipping(name):
        meshio._common.warn("Skipping 3 cells.")
        return meshio.Mesh(POINTS, CELLS)

    monkeypatch.setitem(meshio._helpers.reader_map, "dolfin-xml", skipping)
    with pytest.raises(wf.WeakformError, match="would leave some of it out: Skipping 3 cells"):
        read_with_meshio(path.read_bytes(), path)


def test_a_reader_that_runs_for_ever_is_stopped(tmp_path):
    (tmp_path / "a.ply").write_text("ply\n")
    with pytest.raises(wf.WeakformError, match="ran on without end"):
        wf.mesh.read(tmp_path / "a.ply")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (meshio.Mesh(np.eye(6, 3), [("wedge", [range(6)])]), "prisms"),
        (meshio.Mesh(POINTS, [("triangle", [[0, 1, 4]])]), "index 4"),
        (meshio.Mesh(POINTS, CELLS, cell_sets={"a": [[2], []]}), "set 'a'.*index 2"),
        (meshio.Mesh, "path of a file, a meshio.Mesh, a Netgen mesh or gmsh.model"),
        (None, "path of a file"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.mesh.read(source)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"zone": [1, 2], "error_estimate": [0.0, 0.0], "voltage": [4.0, 5.0]}, [1, 2]),
        ({"level": [7, 7], "crank_material": [1, 2]}, [1, 2]),
        ({"rank": [0, 0], "vtkOriginalCellIds": [8, 9], "body": [1, 2]}, [1, 2]),
        ({"GlobalElementId": [1, 2], "voltage": [4.0, 5.0]}, []),
        ({"Material": [1.0, 2.0]}, [1, 2]),
    ],
)
def test_which_array_holds_the_tags(data, expected):
    held = meshio.Mesh(POINTS, CELLS[1:], cell_data={name: [own] for name, own in data.items()})
    assert list(wf.mesh.read(held).regions) == expected


def test_hanging_nodes_are_found():
    points = [(0, 0), (2, 0), (2, 2), (0, 2), (3, 0), (3, 1), (2, 1), (3, 2)]
    held = meshio.Mesh(points, [("quad", [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]])])
    with pytest.warns(wf.WeakformWarning, match="3 facets.*hanging nodes"):
        wf.mesh.read(held)


@pytest.mark.parametrize("name", ["a.vol", "a.bdf", "a.med"])
@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[9]], ids=str)
def test_dialects_of_meshio(name, shape, tmp_path):
    with shape.meshed():
        held = meshio.gmsh.read(saved(tmp_path / "a.msh", MshFileVersion=2.2))
    tags = {"nastran:ref": held.cell_data["gmsh:physical"]}
    meshio.write_points_cells(tmp_path / name, held.points, held.cells, cell_data=tags)
    shape.check(wf.mesh.read(tmp_path / name), ["tag"])


def test_groups_of_flac3d_beside_faces(tmp_path):
    grid = "".join(f"G {k + 1} {k % 3} {k // 3 % 2} {k // 6}\n" for k in range(12))
    zones = 'Z B8 1 1 2 4 7 5 10 8 11\nZ B8 2 2 3 5 8 6 11 9 12\nZGROUP "rock" SLOT 1\n1\n'
    (tmp_path / "a.f3grid").write_text(f"{grid}{zones}* FACES\nF Q4 1 1 4 10 7\n")
    assert {k: own.tolist() for k, own in wf.mesh.read(tmp_path / "a.f3grid").regions.items()} == {
        "zone:rock:1": [0]
    }


def test_a_flat_stl_file_as_text(tmp_path):
    flat = meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), CELLS[1:])
    flat.write(tmp_path / "a.stl", binary=False)
    assert size(wf.mesh.read(tmp_path / "a.stl")) == pytest.approx(2)


@pytest.mark.parametrize("shape", [SHAPES[7], SHAPES[9]], ids=str)
def test_kratos_in_the_order_of_meshio(shape, tmp_path):
    with shape.meshed():
        held = meshio.gmsh.read(saved(tmp_path / "a.msh", MshFileVersion=2.2))
    meshio.write_points_cells(tmp_path / "a.mdpa", held.points, held.cells[-1:])
    shape.check(wf.mesh.read(tmp_path / "a.mdpa"), [])
