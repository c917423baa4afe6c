"""Every format and option in which VTK writes the same shapes."""

from functools import cache
from itertools import product

import meshio
import numpy as np
import pytest
from shapes import SHAPES, every_shape, saved, size, sizes
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkTriangleFilter
from vtkmodules.vtkFiltersGeneral import vtkShrinkFilter
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkFiltersSources import vtkCellTypeSource, vtkPlaneSource
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter, vtkUnstructuredGridReader
from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter

import weakform as wf


@pytest.fixture(scope="module")
def grid_of(tmp_path_factory):
    @cache
    def grid(shape):
        with shape.meshed():
            path = saved(tmp_path_factory.mktemp("grid") / "a.vtk")
        return run(vtkUnstructuredGridReader(), FileName=str(path)).GetOutput()

    return grid


def configured(algorithm, **settings):
    for name, value in settings.items():
        getattr(algorithm, f"Set{name}")(*value if isinstance(value, tuple) else [value])
    return algorithm


def run(algorithm, **settings):
    configured(algorithm, **settings).Update()
    return algorithm


def through(writer, path, **settings):
    assert configured(writer, FileName=str(path), **settings).Write()
    return wf.mesh.read(path)


def with_data(grid, **arrays):
    for name, values in arrays.items():
        grid.GetCellData().AddArray(
            configured(numpy_to_vtk(np.array(values), deep=True), Name=name)
        )
    return grid


def unstructured(points, *cells):
    grid = model.vtkUnstructuredGrid()
    grid.SetPoints(configured(vtkPoints(), Data=numpy_to_vtk(np.array(points, float), deep=True)))
    for code, *nodes in cells:
        grid.InsertNextCell(code, len(nodes), nodes)
    return grid


def both_kinds(grid, folder):
    """The mesh from an XML file, and from legacy files of each version and encoding."""
    yield through(vtkIOXML.vtkXMLDataSetWriter(), folder / "a.xml", InputData=grid)
    for version, binary in product((42, 51), (1, 2)):
        settings = {"InputData": grid, "FileVersion": version, "FileType": binary}
        yield through(vtkDataSetWriter(), folder / "a.vtk", **settings)


@every_shape
def test_shapes(shape, grid_of, tmp_path):
    for mesh in both_kinds(grid_of(shape), tmp_path):
        shape.check(mesh, ["tag"])


@pytest.mark.parametrize(("mode", "encoded"), [(0, 0), (1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("compressor", range(4), ids=["none", "zlib", "lz4", "lzma"])
def test_encodings(mode, encoded, compressor, grid_of, tmp_path):
    for bits, order, block in [(32, 0, 64), (64, 1, 256), (32, 1, 2**15), (64, 0, 2**15)]:
        writer = configured(vtkIOXML.vtkXMLUnstructuredGridWriter(), CompressorType=compressor)
        configured(writer, HeaderType=bits, IdType=bits, ByteOrder=order, BlockSize=block)
        configured(writer, DataMode=mode, EncodeAppendedData=encoded, InputData=grid_of(SHAPES[1]))
        SHAPES[1].check(through(writer, tmp_path / "a.vtu"), ["tag"])


@every_shape
@pytest.mark.parametrize("ghosts", [0, 1])
def test_pieces(shape, ghosts, grid_of, tmp_path):
    pieces = configured(vtkExtractUnstructuredGridPiece(), InputData=grid_of(shape))
    settings = {
        "InputConnection": pieces.GetOutputPort(),
        "NumberOfPieces": 3,
        "GhostLevel": ghosts,
    }
    mesh = through(vtkIOXML.vtkXMLUnstructuredGridWriter(), tmp_path / "a.vtu", **settings)
    assert (tmp_path / "a.vtu").read_bytes().count(b"<Piece") == 3
    parallel = through(vtkXMLPUnstructuredGridWriter(), tmp_path / "a.pvtu", EndPiece=2, **settings)
    # VTK's pieces are of single precision.
    for own in (mesh, parallel):
        shape.check(own, ["tag"], tolerance=1e-6)


def test_cells_with_points_of_their_own(grid_of, tmp_path):
    apart = run(vtkShrinkFilter(), InputData=grid_of(SHAPES[4]), ShrinkFactor=1).GetOutput()
    for mesh in both_kinds(apart, tmp_path):
        SHAPES[4].check(mesh, ["tag"], tolerance=1e-6)
        assert "were joined" in repr(mesh)


def test_a_crack_inside_a_piece_stays_open(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0)]
    cracked = unstructured(points, (5, 0, 1, 2), (5, 0, 2, 3), (5, 0, 3, 4), (5, 0, 4, 5))
    blocks = model.vtkMultiBlockDataSet()
    for k, grid in enumerate(
        [cracked, unstructured([(0, 1, 0), (-1, 1, 0), (-1, 0, 0)], (5, 0, 1, 2))]
    ):
        blocks.SetBlock(k, grid)
        blocks.GetMetaData(k).Set(blocks.NAME(), ("cracked plate", "corner")[k])
    mesh = through(vtkIOXML.vtkXMLMultiBlockDataWriter(), tmp_path / "a.vtm", InputData=blocks)
    assert len(mesh.points) == 7 and sizes(mesh)[0] == pytest.approx(
        {"cracked plate": 2, "corner": 0.5}
    )


def test_a_hexahedron_beside_a_voxel(tmp_path):
    points = [(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1, 3, 6)]
    voxel, brick = np.array([0, 1, 4, 5, 8, 9, 12, 13]), np.array([1, 2, 6, 5, 9, 10, 14, 13])
    grid = with_data(
        unstructured(points, (11, *voxel), (12, *brick), (11, *voxel + 2)), id=[4, 5, 6]
    )
    for mesh in both_kinds(grid, tmp_path):
        assert sizes(mesh)[0] == pytest.approx({4: 1, 5: 2, 6: 3})
        assert mesh.points[mesh.cells, 0].min(axis=1).tolist() == [0, 1, 3]


def test_pixels_strips_polygons_and_chains(tmp_path):
    points = [(x, y, 0) for y in (0, 1) for x in range(5)]
    cells = (8, 0, 1, 5, 6), (6, 1, 6, 2, 7, 3, 8), (7, 3, 4, 9, 8), (4, 0, 1, 2, 3), (2, 5, 9)
    for mesh in both_kinds(with_data(unstructured(points, *cells), tag=[1, 2, 3, 4, 5]), tmp_path):
        assert sizes(mesh) == (pytest.approx({1: 1, 2: 2, 3: 1}), pytest.approx({4: 3, 5: 2}))
    with pytest.raises(wf.WeakformError, match="polygons.*not supported"):
        next(both_kinds(unstructured(points, (7, 0, 1, 2, 7, 5)), tmp_path))


@pytest.mark.parametrize("code", range(68, 73))
@pytest.mark.parametrize("order", [1, 2, 3])
def test_lagrange_cells(code, order, tmp_path):
    settings = {"CellType": code, "CellOrder": order, "BlocksDimensions": (1, 1, 1)}
    grid = run(vtkCellTypeSource(), OutputPrecision=1, **settings).GetOutput()
    for mesh in both_kinds(grid, tmp_path):
        assert size(mesh) == pytest.approx(1) and mesh.curved == (order == 2)
    if (code, order) == (72, 2):
        held = meshio.read(tmp_path / "a.vtk")
        held.cells[0].data[:, [18, 19]] = held.cells[0].data[:, [19, 18]]
        assert size(wf.mesh.read(held)) == pytest.approx(1)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    points[:, int(code > 68)] += points[:, 0] ** 2 / 4
    if order == 3:
        with pytest.raises(wf.WeakformError, match="third or higher order"):
            next(both_kinds(grid, tmp_path))


@pytest.mark.parametrize("depth", [0, 2])
def test_structured_grids(depth, tmp_path):
    image = configured(
        model.vtkImageData(), Extent=(1, 4, 0, 2, 0, depth), Spacing=(0.5, 2, 3), Origin=(5, 0, 0)
    )
    lines = [
        numpy_to_vtk(np.array(own, float), deep=True)
        for own in ([5.5, 6, 6.5, 7], [0, 2, 4], [0, 3, 6][: depth + 1])
    ]
    bricks = configured(model.vtkRectilinearGrid(), Extent=image.GetExtent())
    configured(bricks, XCoordinates=lines[0], YCoordinates=lines[1], ZCoordinates=lines[2])
    points = run(vtkAppendFilter(), InputData=image).GetOutput().GetPoints()
    for grid in (
        image,
        bricks,
        configured(model.vtkStructuredGrid(), Extent=image.GetExtent(), Points=points),
    ):
        with_data(grid, material=np.arange(grid.GetNumberOfCells()) % 3 // 2)
        for mesh in both_kinds(grid, tmp_path):
            assert size(mesh) == pytest.approx(36 if depth else 6)
            assert set(mesh.points[mesh.cells[mesh.regions[1]], 0].ravel()) == {6.5, 7}


def test_polygonal_data(tmp_path):
    plane = run(vtkPlaneSource(), Resolution=(2, 3)).GetOutput()
    for grid in (plane, run(vtkTriangleFilter(), InputData=plane).GetOutput()):
        assert [size(mesh) for mesh in both_kinds(grid, tmp_path)] == pytest.approx([1] * 5)


def test_other_data_are_passed_over(tmp_path):
    grid = unstructured([(0, 0, 0), (1, 0, 0), (0, 1, 0), (2, 1, 0)], (5, 0, 1, 2), (5, 1, 3, 2))
    words = configured(vtkStringArray(), Name="notes")
    for word in ("", "POINTS 3 " * 20):
        words.InsertNextValue(word)
    grid.GetCellData().AddArray(words)
    with_data(
        grid,
        stress=np.ones((2, 6)),
        GlobalElementId=[1, 2],
        colour=[3, 3],
        level=[0, 1],
        **{"#near": [1, 1], "mat id": [4.0, 5.0]},
    )
    grid.GetCellData().SetActiveTensors("stress")
    grid.GetCellData().GetArray("stress").SetComponentName(0, "normals")
    grid.GetPointData().SetScalars(numpy_to_vtk(np.ones((4, 3), np.uint8), deep=True))
    grid.GetPoints().GetData().GetRange(-1)
    for mesh in both_kinds(grid, tmp_path):
        assert sizes(mesh)[0] == pytest.approx(
            {4: 0.5, 5: 1}
        ) and "'colour', 'level', '#near' are not used" in repr(mesh)


def test_vtk_reads_its_hdf_files_for_us(grid_of, tmp_path):
    SHAPES[5].check(
        through(vtkHDFWriter(), tmp_path / "a.vtkhdf", InputData=grid_of(SHAPES[5])), ["tag"]
    )


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.meshb"])
def test_files_of_meshio(name, grid_of, tmp_path):
    through(vtkDataSetWriter(), tmp_path / "b.vtk", InputData=grid_of(SHAPES[4]))
    held = meshio.read(tmp_path / "b.vtk")
    held.cell_data = {"tag": [own.ravel() for own in held.cell_data["CellEntityIds"]]}
    held.write(tmp_path / name)
    SHAPES[4].check(wf.mesh.read(tmp_path / name), ["tag"])


def test_a_ring_is_closed_and_a_blanked_point_hides_its_cells(tmp_path):
    angles, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 7), [1, 2])
    points = np.column_stack([own.ravel() for own in (np.cos(angles), np.sin(angles), 0 * radii)])
    ring = configured(model.vtkStructuredGrid(), Dimensions=(7, 2, 1))
    ring.SetPoints(unstructured(points * radii.reshape(-1, 1)).GetPoints())
    assert [len(mesh.points) for mesh in both_kinds(ring, tmp_path)] == [12] * 5
    ring.BlankPoint(2)
    assert [size(mesh) for mesh in both_kinds(ring, tmp_path)] == pytest.approx([3 * 3**0.5] * 5)


def test_a_legacy_file_with_an_extent(tmp_path):
    image = configured(model.vtkImageData(), Extent=(2, 4, 0, 1, 0, 0), Spacing=(0.5, 2, 1))
    mesh = through(vtkDataSetWriter(), tmp_path / "a.vtk", InputData=image)
    text = (tmp_path / "a.vtk").read_text().replace("DIMENSIONS 3 2 1", "EXTENT 2 4 0 1 0 0")
    (tmp_path / "b.vtk").write_text(text.replace("ORIGIN 1 0 0", "ORIGIN 0 0 0"))
    for own in (mesh, wf.mesh.read(tmp_path / "b.vtk")):
        assert own.points[[0, -1]].tolist() == [[1, 0], [2, 2]]
