"""XDMF, as VTK and meshio write it, and in the layouts of FEniCS."""

import h5py
import meshio
import numpy as np
import pytest
from shapes import SHAPES, saved, size, sizes
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfWriter

import weakform as wf
from weakform.mesh.files import building
from weakform.mesh.files.formats.xdmf.grids import read_xdmf


def item(values, kind="Int"):
    shape, words = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{words}</DataItem>'


def geometry(points):
    return f'<Geometry GeometryType="XY">{item(points, "Float")}</Geometry>'


def grid(name, kind, cells, rest, options=""):
    topology = f'<Topology TopologyType="{kind}" {options}>{item(cells)}</Topology>'
    return f'<Grid Name="{name}">{topology}{rest}</Grid>'


def tags(name, values):
    return (
        f'<Attribute Name="{name}" AttributeType="Scalar" Center="Cell">{item(values)}</Attribute>'
    )


SQUARE = np.array([[0, 0], [2, 0], [2, 1], [0, 1]])
MESH = grid("mesh", "Triangle", [[0, 1, 2], [0, 2, 3]], geometry(SQUARE))
SAME_POINTS = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'


@pytest.fixture
def read(tmp_path):
    def file(*grids):
        head = '<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude">'
        (tmp_path / "a.xdmf").write_text(f"{head}<Domain>{chr(10).join(grids)}</Domain></Xdmf>")
        return wf.mesh.read(tmp_path / "a.xdmf")

    return file


def in_this_process(path):
    return building.build(read_xdmf(path.read_bytes(), path))


@pytest.mark.parametrize("shape", [own for own in SHAPES if str(own) != "hex2"], ids=str)
@pytest.mark.parametrize("form", ["XML", "Binary", "HDF"])
def test_as_meshio_writes_it(shape, form, tmp_path):
    with shape.meshed():
        held = meshio.gmsh.read(saved(tmp_path / "a.msh", MshFileVersion=2.2))
    meshio.xdmf.write(tmp_path / "a.xdmf", held, data_format=form)
    shape.check(
        (wf.mesh.read if shape == SHAPES[4] else in_this_process)(tmp_path / "a.xdmf"), ["tag"]
    )


@pytest.mark.parametrize("shape", SHAPES[:8:2], ids=str)
def test_as_vtk_writes_it(shape, tmp_path):
    """VTK's writer gives wrong codes to cells of second order, and to mixed kinds."""
    with shape.meshed() as model:
        model.removePhysicalGroups(model.getPhysicalGroups(shape.dim - 1))
        reader = vtkUnstructuredGridReader()
        reader.SetFileName(str(saved(tmp_path / "a.vtk")))
    reader.Update()
    writer = vtkXdmfWriter()
    writer.SetInputData(reader.GetOutput())
    writer.SetFileName(str(tmp_path / "a.xmf"))
    writer.Write()
    del writer
    expected = dict(shape.regions.values())
    assert sizes(in_this_process(tmp_path / "a.xmf"))[0] == pytest.approx(expected)


def test_tags_in_grids_of_their_own(read):
    facets = grid(
        "ft",
        "PolyLine",
        [[1, 0], [2, 1]],
        SAME_POINTS + tags("ft", [[3], [4]]),
        'NodesPerElement="2"',
    )
    cells = grid("ct", "Triangle", [[2, 3, 0]], SAME_POINTS + tags("ct", [9]))
    points = '<Geometry Reference="XML">/Xdmf/Domain/Grid[@Name="mesh"]/Geometry</Geometry>'
    mesh = read(MESH, facets, cells, grid("loads", "PolyLine", [[2, 3]], points + tags("f", [3])))
    assert len(mesh.cells) == 2 and mesh.regions[9].tolist() == [1]
    assert sizes(mesh)[1] == pytest.approx({3: 2, 4: 1, "loads 3": 2})


def test_tags_of_no_stated_type(read):
    attribute = tags("mat", [1, 2]).replace("Scalar", "None")
    assert list(read(MESH.replace("</Grid>", f"{attribute}</Grid>")).regions) == [1, 2]


def test_a_series_in_time(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "a.xdmf", data_format="XML") as writer:
        writer.write_points_cells(SQUARE * 1.0, [("quad", [[0, 1, 2, 3]])])
        for time in range(3):
            writer.write_data(time, point_data={"u": np.ones(4)})
    assert size(wf.mesh.read(tmp_path / "a.xdmf")) == pytest.approx(2)


def test_pieces_sets_and_offsets(read):
    sets = f'<Set Name="end" SetType="Node">{item([1, 2])}</Set>'
    sets += f'<Set Name="tip" SetType="Cell">{item([0])}</Set>'
    beside = grid(
        "beside",
        "Triangle",
        [[1, 2, 3]],
        geometry([[2, 1], [2, 0], [3, 0]]) + sets,
        'BaseOffset="1"',
    )
    mesh = read(f'<Grid GridType="Collection" CollectionType="Spatial">{MESH}{beside}</Grid>')
    assert len(mesh.points) == 5
    assert sizes(mesh) == (
        pytest.approx({"mesh": 2, "beside": 0.5, "tip": 0.5}),
        pytest.approx({"end": 1}),
    )
    with pytest.raises(wf.WeakformError, match="several meshes, at line 2 and line 3"):
        read(MESH, beside)
    with pytest.warns(wf.WeakformWarning, match="changes with time"):
        read(f'<Grid GridType="Collection" CollectionType="Temporal">{MESH}{beside}</Grid>')


def test_a_structured_grid(read):
    points = f'<Geometry GeometryType="VXVY">{item([0, 1, 3])}{item([0, 2])}</Geometry>'
    topology = '<Topology TopologyType="2DRectMesh" Dimensions="2 3"/>'
    mesh = read(f"<Grid>{topology}{points}{tags('m', [[5, 6]])}</Grid>")
    assert sizes(mesh)[0] == pytest.approx({5: 2, 6: 4})


def test_refusals(read, tmp_path):
    topology = (
        '<Topology TopologyType="Triangle"><DataItem Format="HDF">b.h5:/cells</DataItem></Topology>'
    )
    with pytest.raises(wf.WeakformError, match="needs the file 'b.h5'"):
        read(f"<Grid>{topology}{geometry(SQUARE)}</Grid>")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("cells", (10**11, 3), "i8", chunks=(10, 3))
    with pytest.raises(wf.WeakformError, match="announces 300,000,000,000 numbers"):
        read(f"<Grid>{topology}{geometry(SQUARE)}</Grid>")
    with pytest.raises(wf.WeakformError, match="loop"):
        read('<Grid GridType="Tree"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid)"/></Grid>')
