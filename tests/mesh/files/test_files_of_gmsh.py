"""Every format and option in which Gmsh writes the same shapes."""

from itertools import product

import gmsh
import meshio
import numpy as np
import pytest
from shapes import SHAPES, Shape, every_shape, saved, session, set_options, size, sizes

import weakform as wf
from weakform.mesh.files import building
from weakform.mesh.files.formats.med import read_med

VERSIONS = [(1, 0), (2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]


def check_versions(shape, path, versions=VERSIONS):
    for version, binary in versions:
        mesh = wf.mesh.read(saved(path, MshFileVersion=version, Binary=binary))
        shape.check(mesh, ["tag"] + ["name"] * (version > 1))
        if version > 1:
            assert (set(mesh.regions), set(mesh.boundaries)) == (
                set(shape.regions),
                set(shape.boundaries),
            )


@every_shape
@pytest.mark.parametrize("parametric", [0, 1])
def test_versions(shape, parametric, tmp_path):
    with shape.meshed(SaveParametric=parametric):
        check_versions(shape, tmp_path / "a.msh")


@pytest.mark.parametrize("first", [100, 99_999_990])
def test_tag_offsets(first, tmp_path):
    with SHAPES[1].meshed(FirstNodeTag=first, FirstElementTag=first):
        assert gmsh.model.mesh.getNodes()[0].min() == first
        check_versions(SHAPES[1], tmp_path / "a.msh")


def test_tags_beyond_32_bits_in_any_order(tmp_path):
    with SHAPES[4].meshed() as model:
        old = model.mesh.getNodes()[0]
        model.mesh.renumberNodes(
            old, 2**40 + 10**6 * np.random.default_rng(0).permutation(len(old))
        )
        check_versions(SHAPES[4], tmp_path / "a.msh", VERSIONS[-2:])


@every_shape
@pytest.mark.parametrize(("ghosts", "topology"), [(0, 1), (1, 1), (1, 0)])
def test_partitions(shape, ghosts, topology, tmp_path):
    with shape.meshed(PartitionCreateGhostCells=ghosts, PartitionCreateTopology=topology) as model:
        model.mesh.partition(3)
        check_versions(shape, tmp_path / "a.msh", VERSIONS[1:])
        shape.check(wf.mesh.read(model))
        set_options(PartitionOldStyleMsh2=0)
        check_versions(shape, tmp_path / "a.msh", VERSIONS[1:2])


@pytest.mark.parametrize(("version", "ghosts"), [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_one_file_of_several_is_refused(version, ghosts, tmp_path):
    with SHAPES[0].meshed(PartitionCreateGhostCells=ghosts) as model:
        model.mesh.partition(2)
        saved(tmp_path / "a.msh", MshFileVersion=version, PartitionSplitMeshFiles=1)
    with pytest.raises(wf.WeakformError, match="only partition 2.*PartitionSplitMeshFiles"):
        wf.mesh.read(tmp_path / "a_2.msh")


def test_saving_all_elements(tmp_path):
    with SHAPES[4].meshed(SaveAll=1):
        check_versions(SHAPES[4], tmp_path / "a.msh", VERSIONS[3:])
        with pytest.warns(wf.WeakformWarning, match="'Left'.*no elements.*SaveAll"):
            mesh = wf.mesh.read(saved(tmp_path / "a.msh", MshFileVersion=2.2))
    SHAPES[4].check(mesh, [])


@every_shape
def test_the_model_itself(shape):
    with shape.meshed() as model:
        shape.check(wf.mesh.read(model))


@every_shape
def test_abaqus(shape, tmp_path):
    with shape.meshed():
        for nodes in (0, 1):
            mesh = wf.mesh.read(saved(tmp_path / "a.inp", SaveGroupsOfNodes=nodes))
            shape.check(mesh, ["name"])


@every_shape
def test_vtk(shape, tmp_path):
    with shape.meshed():
        for binary in (0, 1):
            shape.check(wf.mesh.read(saved(tmp_path / "a.vtk", Binary=binary)), ["tag"])


@every_shape
def test_medit(shape, tmp_path):
    with shape.meshed():
        shape.check(wf.mesh.read(saved(tmp_path / "a.mesh", SaveElementTagType=2)), ["tag"])


@every_shape
def test_nastran(shape, tmp_path):
    """A small field has room for six digits."""
    with shape.meshed(SaveElementTagType=2):
        for form in (0, 1, 2):
            mesh = wf.mesh.read(saved(tmp_path / "a.bdf", BdfFieldFormat=form))
            shape.check(mesh, ["tag"], tolerance=1e-7 if form == 2 else 1e-5)


@every_shape
def test_su2(shape, tmp_path):
    with shape.meshed():
        mesh = wf.mesh.read(saved(tmp_path / "a.su2"))
    shape.check(mesh, [])
    assert sizes(mesh)[1] == pytest.approx(
        {name: own for name, (_, own) in shape.boundaries.items()}
    )


@every_shape
def test_med(shape, tmp_path):
    with shape.meshed():
        path = saved(tmp_path / "a.med")
    # Starting a process for each would take longer than all else here.
    mesh = (
        wf.mesh.read(path)
        if shape == SHAPES[5]
        else building.build(read_med(path.read_bytes(), path))
    )
    shape.check(mesh, ["name"])
    assert (set(mesh.regions), set(mesh.boundaries)) == (set(shape.regions), set(shape.boundaries))


@every_shape
def test_universal_files(shape, tmp_path):
    with shape.meshed():
        for nodes in (0, 1):
            shape.check(wf.mesh.read(saved(tmp_path / "a.unv", SaveGroupsOfNodes=nodes)))


def test_gmsh_reads_cgns_for_us(tmp_path):
    with SHAPES[5].meshed():
        path = saved(tmp_path / "a.cgns")
    SHAPES[5].check(wf.mesh.read(path), ["name"])


@every_shape
def test_through_meshio(shape, tmp_path):
    with shape.meshed():
        for version in (2.2, 4.1):
            held = meshio.gmsh.read(saved(tmp_path / "a.msh", MshFileVersion=version))
            shape.check(wf.mesh.read(held))


def test_binary_version_four_and_runs_of_elements(tmp_path):
    """Gmsh no longer writes the first, and gives each element of version 2 its own header."""
    with SHAPES[5].meshed():
        held = meshio.gmsh.read(saved(tmp_path / "a.msh", MshFileVersion=2.2))
    meshio.gmsh.write(tmp_path / "b.msh", held, "2.2", binary=True)
    SHAPES[5].check(wf.mesh.read(tmp_path / "b.msh"))
    meshio.gmsh.write(tmp_path / "b.msh", meshio.Mesh(held.points, held.cells), "4.0", binary=True)
    SHAPES[5].check(wf.mesh.read(tmp_path / "b.msh"), [])


@pytest.mark.parametrize("suffix", ["msh", "inp", "vtk", "bdf", "su2", "med", "unv", None])
def test_prisms_are_refused_by_name(suffix, tmp_path):
    with session(MeshSizeMin=1) as model:
        model.occ.extrude(
            [(2, model.occ.addRectangle(0, 0, 0, 1, 1))], 0, 0, 1, [1], recombine=True
        )
        model.occ.synchronize()
        model.mesh.generate(3)
        with pytest.raises(wf.WeakformError, match="prisms.*not supported.*tetrahedra only"):
            wf.mesh.read(saved(tmp_path / f"a.{suffix}") if suffix else model)


@pytest.mark.parametrize(("suffix", "binary"), [*product(["msh"], [0, 1]), ("mesh", 0)])
def test_third_order_is_refused(suffix, binary, tmp_path):
    with Shape(2, True, 3).meshed(), pytest.raises(wf.WeakformError, match="third or higher order"):
        wf.mesh.read(saved(tmp_path / f"a.{suffix}", Binary=binary))


def test_shells_and_forgotten_groups(tmp_path):
    with session(MeshSizeMin=1) as model:
        model.occ.addBox(0, 0, 0, 1, 1, 1)
        fin = model.occ.addRectangle(2, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.generate(3)
        with pytest.raises(wf.WeakformError, match="no faces of its volume cells. Shells"):
            wf.mesh.read(saved(tmp_path / "a.msh"))
        model.addPhysicalGroup(2, [fin])
        with pytest.warns(wf.WeakformWarning, match="only the elements of physical groups"):
            assert size(wf.mesh.read(saved(tmp_path / "a.msh"))) == pytest.approx(1)
        model.addPhysicalGroup(2, [1, 2, 3])
        with pytest.raises(wf.WeakformError, match="not flat.*Shells.*physical group"):
            wf.mesh.read(saved(tmp_path / "a.msh"))


def test_bodies_that_only_touch_and_lines_beside_them():
    with session(MeshSizeMin=1) as model:
        for x in (0, 1):
            model.occ.addRectangle(x, 0, 0, 1, 1)
        line = model.occ.addLine(model.occ.addPoint(0, 2, 0), model.occ.addPoint(1, 2, 0))
        model.occ.synchronize()
        model.addPhysicalGroup(1, [line], name="guide")
        with pytest.raises(wf.WeakformError, match="generate"):
            wf.mesh.read(model)
        model.mesh.generate(2)
        with pytest.warns(wf.WeakformWarning) as said:
            mesh = wf.mesh.read(model)
    assert "'guide') are no edges" in str(said[0].message) and "touch" in str(said[1].message)
    assert size(mesh) == pytest.approx(2) and "not connected" in repr(mesh)


@pytest.mark.parametrize("corner", [(0.3, 1), (0.3, 0.3), (0.9, 0.3)])
def test_a_forgotten_fragment(corner):
    """A small square on, in or across a large one, with no point in common."""
    with session(MeshSizeMin=1) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        small = model.occ.addRectangle(*corner, 0, 0.17, 0.17)
        model.occ.synchronize()
        model.mesh.generate(2)
        with pytest.warns(wf.WeakformWarning, match="touch or overlap.*fragment"):
            wf.mesh.read(model)
        model.occ.translate([(2, small)], 0, 0.71, 0)
        model.occ.synchronize()
        model.mesh.generate(2)
        assert size(wf.mesh.read(model)) == pytest.approx(1 + 0.17**2)


def test_negative_groups(tmp_path):
    with session(MeshSizeMin=1, MshFileVersion=4.1) as model:
        model.occ.addRectangle(0, 0, 0, 2, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(1, [-1, 2], name="wall")
        model.addPhysicalGroup(2, [1])
        model.mesh.generate(2)
        for source in (model, saved(tmp_path / "a.msh"), meshio.gmsh.read(tmp_path / "a.msh")):
            assert sizes(wf.mesh.read(source))[1] == pytest.approx({"wall": 3})
