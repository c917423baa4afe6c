"""Exodus, as VTK and netCDF4 write it."""

import sys

import netCDF4
import numpy as np
import pytest
from shapes import Shape, every_shape, saved, size, sizes
from vtkmodules.vtkIOExodus import vtkExodusIIWriter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader

import weakform as wf
from weakform.mesh.files import building
from weakform.mesh.files.formats.exodus import read_exodus

CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
SQUARE = [own[:2] for own in CUBE[:4]]


def in_this_process(path):
    return building.build(read_exodus(path.read_bytes(), path))


def written(path, points, blocks, sides=(), nodes=(), form="NETCDF3_64BIT_OFFSET"):
    """Each block or set is a name, an id, and its data. Nodes and elements count from 1."""
    with netCDF4.Dataset(path, "w", format=form) as file:

        def put(name, values, dtype="i4"):
            axes = [f"{name}_{k}" for k in range(np.ndim(values))]
            for axis, length in zip(axes, np.shape(values)):
                file.createDimension(axis, length)
            file.createVariable(name, dtype, axes)[:] = values
            return file[name]

        for axis, values in zip("xyz", np.transpose(points)):
            put(f"coord{axis}", values, "f8")
        for prefix, entries in (("eb", blocks), ("ss", sides), ("ns", nodes)):
            if entries:
                put(f"{prefix}_prop1", [own[1] for own in entries])
                names = np.array([own[0].encode() for own in entries], "S33")
                put(f"{prefix}_names", names.view("S1").reshape(-1, 33), "S1")
        for k, (_, _, kind, rows) in enumerate(blocks, 1):
            put(f"connect{k}", rows).elem_type = kind
        for k, (_, _, pairs) in enumerate(sides, 1):
            put(f"elem_ss{k}", [cell for cell, _ in pairs])
            put(f"side_ss{k}", [side for _, side in pairs])
        for k, (_, _, members) in enumerate(nodes, 1):
            put(f"node_ns{k}", members)
    return path


def strip(path, form):
    points = [(x, y) for y in (0, 1) for x in (0, 1, 3)]
    blocks = [("côté", 10, "QUAD4", [[1, 2, 5, 4]]), ("", 20, "quad", [[2, 3, 6, 5]])]
    sides = [("floor", 1, [(1, 1), (2, 1)]), ("", 2, [(2, 2)])]
    return written(path, points, blocks, sides, [("", 1, [4, 5]), ("pin", 7, [1])], form)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_blocks_and_sets(form, tmp_path):
    mesh = wf.mesh.read(strip(tmp_path / "a.e", form))
    assert sizes(mesh)[0] == pytest.approx({"côté": 1, 20: 2})
    assert sizes(mesh)[1] == pytest.approx({"floor": 3, 2: 1, "nodes 1": 1, "pin": 1})
    assert size(mesh, "region", 10) == pytest.approx(1) and size(
        mesh, "boundary", 1
    ) == pytest.approx(3)


def test_only_the_rarest_kind_needs_netcdf4(tmp_path, monkeypatch):
    paths = [
        strip(tmp_path / form, form)
        for form in ("NETCDF3_64BIT_OFFSET", "NETCDF4", "NETCDF3_64BIT_DATA")
    ]
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert [size(in_this_process(path)) for path in paths[:2]] == pytest.approx([3, 3])
    with pytest.raises(wf.WeakformError, match=r"needs netCDF4.*pip install.*formats"):
        in_this_process(paths[2])


@pytest.mark.parametrize(
    ("kind", "points", "nodes", "planes"),
    [
        ("HEX8", CUBE, range(1, 9), {1: "y0", 2: "x1", 3: "y1", 4: "x0", 5: "z0", 6: "z1"}),
        ("TETRA", CUBE, (1, 2, 4, 5), {1: "y0", 3: "x0", 4: "z0"}),
        ("SHELL4", CUBE, range(1, 5), {3: "y0", 4: "x1", 5: "y1", 6: "x0"}),
        ("TRI3", SQUARE, (1, 2, 4), {1: "y0", 3: "x0"}),
        ("TRI3", CUBE, (1, 2, 4), {1: "y0", 3: "x0"}),
        ("TRI3", CUBE, (1, 2, 4), {3: "y0", 5: "x0"}),
    ],
)
def test_numbers_of_sides(kind, points, nodes, planes, tmp_path):
    sides = [(name, side, [(1, side)]) for side, name in planes.items()]
    mesh = in_this_process(written(tmp_path / "a.e", points, [("", 1, kind, [nodes])], sides))
    for plane in planes.values():
        assert (mesh.points[mesh.boundaries[plane], "xyz".index(plane[0])] == int(plane[1])).all()


@pytest.mark.parametrize("first", [(1, 2, 3), (2, 3, 1)])
def test_a_lone_side_three_is_the_outer_one(first, tmp_path):
    second = (3, 1, 4) if first == (2, 3, 1) else (1, 3, 4)
    cell = 2 if first == (2, 3, 1) else 1
    blocks = [("", 1, "TRI3", [first, second])]
    mesh = in_this_process(written(tmp_path / "a.e", CUBE, blocks, [("a", 1, [(cell, 3)])]))
    assert size(mesh, "boundary", "a") == pytest.approx(1)


def test_the_nodes_of_a_hex27(tmp_path):
    """Raising the centre of the top by 0.09 adds 0.09 (2/3)² to the volume."""
    parts = "01 12 23 30 04 15 26 37 45 56 67 74 06 02 46 07 16 05 27"
    points = np.array(
        CUBE + [np.mean([CUBE[int(k)] for k in own], axis=0) for own in parts.split()]
    )
    points[22, 2] += 0.09
    mesh = in_this_process(written(tmp_path / "a.e", points, [("", 1, "HEX27", [range(1, 28)])]))
    assert size(mesh) == pytest.approx(1.04)


@every_shape
def test_as_vtk_writes_it(shape: Shape, tmp_path):
    with shape.meshed() as model:
        model.removePhysicalGroups(model.getPhysicalGroups(shape.dim - 1))
        reader = vtkUnstructuredGridReader()
        reader.SetFileName(str(saved(tmp_path / "a.vtk")))
    reader.Update()
    writer = vtkExodusIIWriter()
    writer.SetInputData(reader.GetOutput())
    writer.SetBlockIdArrayName("CellEntityIds")
    writer.SetIgnoreMetaDataWarning(True)
    writer.SetStoreDoubles(1)
    writer.SetFileName(str(tmp_path / "a.exo"))
    writer.Write()
    del writer
    mesh = in_this_process(tmp_path / "a.exo")
    shape.check(mesh, [])
    assert size(mesh, "region", 7) == pytest.approx(shape.regions["Soft"][1], rel=1e-3)


def test_refusals(tmp_path):
    with pytest.raises(wf.WeakformError, match="prisms.*block roof"):
        in_this_process(written(tmp_path / "a.e", CUBE, [("roof", 1, "WEDGE6", [range(1, 7)])]))
    data = strip(tmp_path / "a.e", "NETCDF3_CLASSIC").read_bytes()
    (tmp_path / "a.e").write_bytes(data[:-40])
    with pytest.raises(wf.WeakformError, match="damaged or truncated"):
        wf.mesh.read(tmp_path / "a.e")
